"""Telling the user once what the slices of a collection chose, instead of once for each."""

import logging
from collections.abc import Collection, Mapping
from numbers import Real
from statistics import fmean
from typing import Any

from pyquad._util.wording import counted, rounded
from pyquad.estimators.base import DensityEstimator, note_left_out, note_misplaced
from pyquad.jobs.fit.reports import FitReport

log = logging.getLogger(__name__)

NAMES_SHOWN = 3


class Choices:
    """Each number in the slices' params."""

    def __init__(self) -> None:
        self._values: dict[str, list[float]] = {}

    def add(self, params: Mapping[str, Any]) -> None:
        for name, value in params.items():
            if isinstance(value, int | float):
                self._values.setdefault(name, []).append(value)

    def total(self, name: str) -> int:
        return int(sum(self._values.get(name, ())))

    def mean(self, name: str) -> float | None:
        values = self._values.get(name)
        return round(fmean(values), 4) if values else None

    def explain(self, estimator: DensityEstimator, *, on_base: bool) -> None:
        """Log each parameter that was left to the data."""
        given = estimator.get_params(deep=False)
        if on_base:  # a budget of tiles would not change those, but give up the base
            given.pop("max_tiles", None)
        for name, chosen in self._values.items():
            if name in given and not isinstance(given[name], Real):
                ends = " to ".join(dict.fromkeys(map(rounded, (min(chosen), max(chosen)))))
                log.info("Chose %s %s; `%s` changes it.", name, ends, name)
        most_tiles = int(max(self._values.get("tiles", [0])))
        note_misplaced(self._values.get("misplaced", []), estimator._remedy(most_tiles))
        if self.total("moved") or self.total("dropped"):
            log.warning(
                "Of the events on ground that the covariate rules out, %s were moved and %s left "
                "out; `snap` changes that.",
                f"{self.total('moved'):,}",
                f"{self.total('dropped'):,}",
            )
        if off_grid := self.total("off_grid"):
            log.warning(
                "Left out %s that would stretch the grid; `within` sets the area to fit.",
                counted(off_grid, "event"),
            )
        if not all(self._values.get("converged", ())):
            log.warning("Some slices did not converge (their params say which): raise `max_iter`.")


def explain_left_out(report: FitReport) -> None:
    """Log the events and slices that have no part in the collection."""
    note_left_out(report.strays, report.outside, sliced=True)
    if report.skipped:
        log.warning(
            "Skipped %s with no event that can be fitted: %s.",
            counted(len(report.skipped), "slice"),
            some_of(report.skipped),
        )


def some_of(names: Collection[str]) -> str:
    return ", ".join(sorted(names)[:NAMES_SHOWN]) + " and others" * (len(names) > NAMES_SHOWN)
