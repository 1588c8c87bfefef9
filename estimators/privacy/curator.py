"""The one door to the events: counts with discrete Laplace noise, until ε is used up."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Ints
from pyquad._util.extras import needs_extra
from pyquad.estimators.privacy.contributions import ADDRESS_ZOOM, Contributions

# Each scale is this much larger than it need be, so that no rounding can make it too small.
_MARGIN = 1 + 1e-12


class NoisyCounts(NamedTuple):
    """The counts of some disjoint tiles, each with noise of this scale."""

    keys: Ints
    counts: Ints
    scale: float

    @property
    def variance(self) -> float:
        """The variance of the noise on one count."""
        return 2 * math.exp(-1 / self.scale) / math.expm1(-1 / self.scale) ** 2


class Curator:
    """Answers questions about the events, all of which together are ε-differentially private.

    A question costs some per cent of ε. Each slice may be asked 100 in all, less what was asked of
    all the slices together. A question that would break the guarantee raises a ValueError.
    """

    def __init__(self, contributions: Contributions, epsilon: float) -> None:
        self._contributions, self.epsilon = contributions, epsilon
        self.slices = len(contributions.slices)
        self._spent = np.zeros(self.slices, np.int64)

    def scale(self, percent: int) -> float:
        """Give the scale of the noise on counts that cost so much."""
        return _MARGIN * self._contributions.sensitivity * 100 / (percent * self.epsilon)

    def has_units(self, least: float, percent: int) -> bool:
        """Tell whether the noisy number of events or addresses is at least so large."""
        self._spend(slice(None), percent)
        scale = _MARGIN * 100 / (percent * self.epsilon)
        return bool(with_noise(np.array([self._contributions.units]), scale)[0] >= least)

    def count(self, number: int, keys: Ints, percent: int) -> NoisyCounts:
        """Count one slice's events on disjoint tiles, which are listed in Z-order."""
        first, end = tiles.cell_range(keys)
        if (first[1:] < end[:-1]).any() or (keys & 31 > ADDRESS_ZOOM).any():
            raise ValueError("The tiles must be disjoint, and no finer than an address.")
        self._spend(number, percent)
        cells = self._contributions.slices[number] << 2 * (tiles.MAX_ZOOM - ADDRESS_ZOOM)
        exact = np.searchsorted(cells, end) - np.searchsorted(cells, first)
        return NoisyCounts(keys, with_noise(exact, self.scale(percent)), self.scale(percent))

    def _spend(self, slices: int | slice, percent: int) -> None:
        if percent <= 0 or (self._spent[slices] + percent > 100).any():
            raise ValueError("This question would spend more than ε.")
        self._spent[slices] += percent


def with_noise(counts: Ints, scale: float) -> Ints:
    """Add to each count a whole number k, with a probability proportional to exp(-|k| / scale).

    OpenDP draws it exactly, without floating point, from a cryptographic generator that takes no
    seed (Canonne, Kamath and Steinke, "The Discrete Gaussian for Differential Privacy").
    """
    return np.array(laplace_mechanism(scale)(np.ascontiguousarray(counts, np.int64)), np.int64)


def laplace_mechanism(scale: float) -> Any:
    """Give OpenDP's measurement for vectors of counts."""
    with needs_extra("privacy", "Publishing"):  # its prelude would import much that is not needed
        from opendp import domains, measurements, metrics, mod

    mod.enable_features("contrib")
    counts = domains.vector_domain(domains.atom_domain(T="i64"))
    return measurements.make_laplace(counts, metrics.l1_distance(T="i64"), scale)
