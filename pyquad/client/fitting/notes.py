"""Telling the user once what the slices of a collection chose, instead of once for each."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyquad.estimators.base import DensityEstimator

log = logging.getLogger(__name__)

NAMES_SHOWN = 3
_FLAGS = ("max_tiles", "bandwidth", "penalty", "alpha", "beta")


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

    def report(self, estimator: DensityEstimator, skipped: Sequence[str]) -> None:
        """Log each parameter that was left to the data, and what was left out."""
        for name, given in estimator.get_params(deep=False).items():
            chosen = self._tallies.get(name)
            if chosen and name != "zoom" and not isinstance(given, int | float):
                ends = dict.fromkeys(map(rounded, (chosen.lowest, chosen.highest)))
                flag = f"--{name.replace('_', '-')}" if name in _FLAGS else f"--set {name}="
                log.info("Chose %s by slice: %s; %s changes it.", name, " to ".join(ends), flag)
        if skipped:
            log.warning(
                "Slices with no event that can be fitted have no density (%s of them): %s%s.",
                f"{len(skipped):,}",
                ", ".join(skipped[:NAMES_SHOWN]),
                " and others" if len(skipped) > NAMES_SHOWN else "",
            )


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
