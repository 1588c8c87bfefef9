"""Events counted by unit and by block of time, and how far such counts scatter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyquad._util.arrays import Floats, Ints
from pyquad.estimators.contrast.windows import ScanWindows

_BLOCKS_AT_ONCE = 16  # with 200,000 windows, their sums then take 26 MB
_STRETCHES = 12


@dataclass(frozen=True, eq=False)
class Tally:
    """A unit is a cell or a region, and a block is as a rule a week.

    A *dispersion* is a count's variance over its mean: 1 for independent events, and about k for
    events that come k at a time. Here it is measured on each place's share of each block, so a
    week that is busy everywhere adds nothing to it.
    """

    counts: sparse.csc_array  # units × blocks
    grain: float = 1.0  # the dispersion that the events' weights alone give
    burst_blocks: int = 1  # the most that one burst lasts; 0 if the events were dealt at random

    @classmethod
    def of(
        cls, unit: Ints, block: Ints, weight: Floats, units: int, burst_blocks: int = 1
    ) -> Tally:
        """Count some events. Blocks without any are left out."""
        blocks, column = np.unique(block, return_inverse=True)
        counts = sparse.csc_array((weight, (unit, column)), (units, len(blocks)))
        return cls(counts, float(weight @ weight / weight.sum()), burst_blocks)

    @property
    def blocks(self) -> int:
        return int(self.counts.shape[1])

    @cached_property
    def totals(self) -> Floats:
        """Each unit's count."""
        return np.asarray(self.counts.sum(axis=1), np.float64)

    @cached_property
    def usual_dispersion(self) -> float:
        """The dispersion of all units together."""
        return self.pooled_dispersion(ScanWindows.singly(self.totals > 0))

    def pooled_dispersion(self, windows: ScanWindows) -> float:
        squares, independent = self._scatter(windows)
        return max(float(squares.sum() / (independent.sum() or 1)), self.grain)

    def dispersion(self, windows: ScanWindows) -> Floats:
        """Give each window's own dispersion, or the grain if that is more."""
        squares, independent = self._scatter(windows)
        return np.maximum(squares / np.where(independent > 0, independent, np.inf), self.grain)

    def residuals(self, windows: ScanWindows) -> Floats:
        """Give windows × blocks: each count less its share of the block, as if all were as busy."""
        shares = np.asarray(self.counts.sum(axis=0)) / self.totals.sum()
        by_block = (windows.tiles_of @ (windows.units_of @ self.counts)).toarray()
        by_block -= np.outer(by_block.sum(axis=1), shares)
        return np.asarray(by_block / np.sqrt(shares * self.blocks))

    def halves(self) -> Floats:
        """Give each unit's count in two halves, which take turns at stretches of the blocks."""
        half = np.arange(self.blocks) * min(self.blocks, _STRETCHES) // self.blocks % 2
        return np.stack([self.counts @ (half == side) for side in (0, 1)])

    def __add__(self, later: Tally) -> Tally:
        counts = sparse.hstack([self.counts, later.counts], format="csc")
        return Tally(counts, max(self.grain, later.grain), self.burst_blocks)

    def _scatter(self, windows: ScanWindows) -> tuple[Floats, Floats]:
        """Give each window's sum of squared residuals, and what independent events would give."""
        if not self.burst_blocks:
            return np.zeros(len(windows)), np.zeros(len(windows))
        count, whole = windows.sum(self.totals), self.totals.sum()
        shares = np.asarray(self.counts.sum(axis=0)) / whole
        squares, products = np.zeros((2, len(windows)))
        for start in range(0, self.blocks, _BLOCKS_AT_ONCE):
            some = slice(start, start + _BLOCKS_AT_ONCE)
            by_block = windows.sum(self.counts[:, some].toarray("C"))
            squares += np.einsum("ij,ij->i", by_block, by_block)
            products += by_block @ shares[some]
        overlap = shares @ shares
        independent = count * (1 - count / whole) * (1 - overlap)
        residuals = squares - 2 * count * products + count**2 * overlap
        return residuals, np.where(independent > 1e-9 * count, independent, 0)
