"""What `fit` and `score` return."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from pyquad._util.wording import counted
from pyquad.core.period import during
from pyquad.store.table import Table

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_FLOOR = 0.001


@dataclass(frozen=True)
class FitReport:
    """What a fit did. Each density's own choices are in its params.

    `method` fitted the `events` chosen from `dataset` into `collection`, at `zoom`, with the labels
    `by`. Of its `densities`, some were `fitted` and the rest `unchanged`; `removed` counts those
    that it has lost. `tiles` counts the fitted densities' own tiles, and `shared_tiles` those of
    their parents. `misplaced` is the mean share of the mass that compressing an estimate moved.
    The `period` of the events, if they have times, has `since`, `until` and its `days` with data.

    Left out were the `strays`, the events `outside` the study area, and the `skipped` slices, in
    which no event could be fitted. `missing` counts, by label, the events without a value.
    """

    collection: str
    dataset: str
    method: str
    by: list[str]
    zoom: int
    events: int
    densities: int
    fitted: int
    unchanged: int
    removed: int
    tiles: int
    strays: int  # in the slices fitted, as are the next
    outside: int
    missing: dict[str, int]
    skipped: list[str]
    shared_tiles: int = 0
    misplaced: float | None = None
    period: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Give what `pyquad fit --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        text = f"Fitted {counted(self.fitted, 'density', 'densities')} into {self.collection}"
        others = {"unchanged": self.unchanged, "removed": self.removed}
        if listed := ", ".join(f"{count:,} {fate}" for fate, count in others.items() if count):
            text += f" ({listed})"
        if self.fitted:
            text += f": {self.method} at zoom {self.zoom}, {counted(self.tiles, 'tile')}"
            if self.shared_tiles:
                whose = "its" if self.fitted == 1 else "their"
                text += f" of {whose} own and {self.shared_tiles:,} shared"
        read = f"Read {counted(self.events, 'event')}{during({'period': self.period})}."
        if not self.fitted or self.misplaced is None:
            return f"{text}. {read}"
        if "period" not in vars(self):  # release 2 pickled it, and it reads as it did
            return f"{text}, which misplace {self.misplaced:.0%} of the mass. {read}"
        match = f"The stored tiles match the full estimate to {1 - self.misplaced:.0%}."
        return f"{text}. {read} {match}"


class Score(NamedTuple):
    """How well one density, or all together, foretold some events.

    The density `name` is 0 at `zeros` of the `events`. `mean_log_value` is the natural log of a
    value per km². `hit_rate_1`, `hit_rate_5` and `hit_rate_10` are the shares of events in the
    densest 1%, 5% and 10% of the area. Those four are by weight, and None where there is none.
    """

    name: str
    events: int
    zeros: int
    mean_log_value: float | None
    hit_rate_1: float | None
    hit_rate_5: float | None
    hit_rate_10: float | None


@dataclass(frozen=True)
class ScoreReport:
    """The scores of a `collection` on the events of a `dataset`: `overall`, and by `densities`.

    Hit rates are on shares of `area_km2`, and log values have the share `floor` spread over it.
    Events `outside` the study area, or `unmatched` as their slice has no density, are not scored.
    """

    collection: str
    dataset: str
    area_km2: float
    floor: float
    unmatched: int
    outside: int
    overall: Score
    densities: list[Score] = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each density."""
        return Table(list(Score._fields), list(self.densities)).to_frame()

    def to_dict(self) -> dict[str, Any]:
        """Give what `pyquad score --json` prints."""
        densities = [score._asdict() for score in self.densities]
        return vars(self) | {"overall": self.overall._asdict(), "densities": densities}
