"""Telling the user once what the slices of a collection chose, instead of once for each."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

from pyquad.client.fitting.reports import FitReport
from pyquad.estimators.base import DensityEstimator
from pyquad.wording import counted, rounded

log = logging.getLogger(__name__)

NAMES_SHOWN = 3
_FLAGS = ("zoom", "max_tiles", "bandwidth", "penalty", "nonlocal_penalty")


class _Tally(NamedTuple):
    lowest: float
    highest: float
    total: float


class Choices:
    """The range and the sum of each number in the slices' params."""

    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = {}

    def add(self, params: Mapping[str, Any]) -> None:
        for name, value in params.items():
            if isinstance(value, int | float):
                lowest, highest, total = self._tallies.get(name, (value, value, 0))
                self._tallies[name] = _Tally(min(lowest, value), max(highest, value), total + value)

    def highest(self, name: str) -> int:
        return int(self._tallies[name].highest)

    def total(self, name: str) -> int:
        return int(self._tallies[name].total) if name in self._tallies else 0

    def explain(self, estimator: DensityEstimator) -> None:
        """Log each parameter that was left to the data."""
        given = estimator.get_params(deep=False)
        for name, chosen in self._tallies.items():
            if name in given and not isinstance(given[name], Real):
                ends = " to ".join(dict.fromkeys(map(rounded, (chosen.lowest, chosen.highest))))
                flag = f"--{name.replace('_', '-')}" if name in _FLAGS else f"--set {name}="
                log.info("Chose %s %s; %s changes it.", name, ends, flag)
        if self.total("moved") or self.total("dropped"):
            log.warning(
                "Of the events on ground that the covariate rules out, %s were moved and %s left "
                "out; --snap changes that.",
                f"{self.total('moved'):,}",
                f"{self.total('dropped'):,}",
            )
        if "converged" in self._tallies and not self._tallies["converged"].lowest:
            log.warning(
                "Some slices did not converge (their params say which): raise --set max_iter=N."
            )


def explain_left_out(report: FitReport) -> None:
    """Log the events and slices that have no part in the collection."""
    if report.strays:
        strays = counted(report.strays, "stray event")
        log.warning("Left out %s, far from the rest; --within sets the area to fit.", strays)
    if report.outside:
        log.info("Left out %s outside the study area.", counted(report.outside, "event"))
    if report.skipped:
        log.warning(
            "Skipped %s with no event that can be fitted: %s.",
            counted(len(report.skipped), "slice"),
            some_of(report.skipped),
        )


def some_of(names: Collection[str]) -> str:
    return ", ".join(sorted(names)[:NAMES_SHOWN]) + " and others" * (len(names) > NAMES_SHOWN)
