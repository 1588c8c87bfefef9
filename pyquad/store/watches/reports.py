"""What a watch tells its user."""

from __future__ import annotations

import datetime as dt
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from pyquad import tiles
from pyquad._util.wording import counted
from pyquad.core.period import Every

if TYPE_CHECKING:
    import pandas as pd

MOST_NAMED = 4


@dataclass(frozen=True)
class Alarm:
    """A change in one category at some places. `str` gives it as a sentence.

    It is number `alarm` of its `watch`, whose period is `every`. The `direction` is "up" or "down",
    and `score` is the log-likelihood ratio. `zoom` is that of the `places`, if they are tiles.

    `period` and `start` are the first days of the period that raised it and of the one in which
    the change began. `observed` and `expected` are summed over those periods and the places.
    `adjusted` is `observed` less the part that is likely to be chance or to fade, so its ratio to
    `expected` estimates the coming change. A retrospective watch and release 1.0.0 leave it None.
    `length_km` is that of the places, if they are streets.
    """

    watch: str
    alarm: int
    period: dt.date
    start: dt.date
    category: str | None
    direction: str
    places: list[str]
    observed: float
    expected: float
    score: float
    every: str
    zoom: int | None
    adjusted: float | None = None
    length_km: float | None = None

    @property
    def per_km(self) -> float | None:
        """The observed events for each km, if the places are streets."""
        return self.length_km and self.observed / self.length_km

    def __str__(self) -> str:
        every = Every(self.every)
        periods = every.number(self.period) - every.number(self.start) + 1
        text = (
            f"Since {every.label(self.start)}, {self.category or 'the level'} in {self._where()} "
            f"is {self.direction} {self._size(self.observed, periods)} beyond the trend: a total "
            f"of {_figure(self.observed)} against {_figure(self.expected)} expected in "
            f"{counted(periods, every)}"
        )
        if self.per_km is not None:
            text += f", or {_figure(self.per_km)} per km"
        if self.adjusted is None:
            return f"{text}."
        lasting = self._size(self.adjusted, periods)
        return f"{text}. Allowing for luck and fading, it is {self.direction} {lasting}."

    def to_dict(self) -> dict[str, Any]:
        """Give the fields and the sentence, as `pyquad alarms --json` does."""
        return {**asdict(self), "per_km": self.per_km, "sentence": str(self)}

    def to_line(self) -> str:
        """Give the alarm as one line of a list."""
        return f"{self.alarm:>3}  {self.period}  {' '.join(str(self).split())}"

    def _size(self, total: float, periods: int) -> str:
        gap = abs(total - self.expected)
        if self.expected <= 0 or self.observed < 0:
            return f"by {_figure(gap / periods)} a {self.every}"
        if total >= 3 * self.expected:
            return f"{_figure(total / self.expected)}-fold"
        return f"{100 * gap / self.expected:.0f}%"

    def _where(self) -> str:
        if self.zoom is not None:
            _, x, y = zip(*(map(int, place.split("/")) for place in self.places), strict=True)
            side = 2**self.zoom
            east = [(column - x[0] + side // 2) % side - side // 2 for column in x]
            u, v = (x[0] + sum(east) / len(x) + 0.5) % side, sum(y) / len(y) + 0.5
            lon, lat = tiles.to_degrees(u / side, v / side)
            return f"{counted(len(x), 'tile')} around {lon:.3f}, {lat:.3f}"
        *names, last = self.places
        if len(self.places) > MOST_NAMED:
            names, last = names[: MOST_NAMED - 1], f"{len(self.places) - MOST_NAMED + 1} more"
        return f"{', '.join(names)} and {last}" if names else last


@dataclass(frozen=True)
class WatchReport:
    """One run of a `watch`: how many `periods` were new to it, and the `alarms` that they raised.

    `every` is the period's length, `last_period` the first day of the latest, and `params` the
    watch's settings.
    """

    watch: str
    every: str
    periods: int
    last_period: dt.date
    alarms: list[Alarm]
    params: dict[str, Any]

    def __str__(self) -> str:
        every = Every(self.every)
        summary = (
            f"Watch {self.watch!r}: {counted(len(self.alarms), 'new alarm')} in "
            f"{counted(self.periods, f'new {every}')}, through {every.label(self.last_period)}."
        )
        return "\n".join([*map(Alarm.to_line, self.alarms), summary])

    def to_dict(self) -> dict[str, Any]:
        """Give what `pyquad watch --json` prints."""
        return {**vars(self), "alarms": [alarm.to_dict() for alarm in self.alarms]}

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each new alarm."""
        import pandas as pd

        columns = [*Alarm.__annotations__, "per_km", "sentence"]
        return pd.DataFrame([alarm.to_dict() for alarm in self.alarms], columns=columns)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2g}"
