"""What a monitor is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pyquad._util.arrays import Floats

SIGNS = {"up": (1,), "down": (-1,), "both": (1, -1)}


@dataclass(frozen=True)
class Settings:
    """The checked parameters that both modes share. `HotspotMonitor` explains them."""

    family: str
    direction: str
    false_alarm_rate: float
    baseline: int
    season: int | None
    bandwidth: float | None
    seed: int

    @property
    def signs(self) -> tuple[int, ...]:
        return SIGNS[self.direction]


class Detection(NamedTuple):
    """An alarm, whose periods, category and places are indices into the array that was fitted.

    `observed` and `expected` have a sum for each of `places`, over the periods from `start` through
    `period`. `score` is the log-likelihood ratio of the change against none.
    """

    period: int
    start: int
    category: int
    direction: str
    places: tuple[int, ...]
    observed: tuple[float, ...]
    expected: tuple[float, ...]
    score: float


@dataclass(frozen=True)
class Finding:
    """What one period showed. `hotspots` is the excess of each series in a period, or 0."""

    expected: Floats
    hotspots: Floats
    statistic: float = float("nan")
    limit: float = float("nan")
    alarms: list[Detection] = field(default_factory=list)
    adjusted: list[tuple[float, ...]] = field(default_factory=list)  # for each alarm, or for none


def direction_of(sign: float) -> str:
    return "up" if sign > 0 else "down"
