"""The sets of units that a scan tries: discs of cells in many sizes, or each region alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints

# A wider window says little about where anything is.
LARGEST_SHARE = 0.05


def _disc(radius: float) -> Ints:
    """List the cells whose centres are this near the north-west corner of cell 0, 0."""
    offsets = np.indices((6, 6)).reshape(2, -1).T - 3
    return np.asarray(offsets[np.hypot(*(offsets + 0.5).T) <= radius])


# Of 1, 4, 12 and 24 cells. The last two are laid at every zoom, so each size is twice the last.
_SMALL_DISCS = (np.zeros((1, 2), np.int64), _disc(1))
_DISCS = (_disc(2), _disc(2.6))


@dataclass(frozen=True, eq=False)
class ScanWindows:
    """A window is a few tiles and a tile is some units, which keeps a wide window cheap."""

    tiles_of: sparse.csr_array  # windows × tiles
    units_of: sparse.csr_array  # tiles × units

    @classmethod
    def singly(cls, chosen: Bools) -> ScanWindows:
        """Make a window of each chosen unit."""
        identity = sparse.eye_array(len(chosen), dtype=np.float32, format="csr")
        return cls(identity[np.flatnonzero(chosen)], identity)

    @classmethod
    def joined(cls, parts: list[ScanWindows]) -> ScanWindows:
        return cls(
            sparse.block_diag([part.tiles_of for part in parts], format="csr"),
            sparse.vstack([part.units_of for part in parts], format="csr"),
        )

    def __len__(self) -> int:
        return int(self.tiles_of.shape[0])

    def __getitem__(self, which: Ints) -> ScanWindows:
        return ScanWindows(self.tiles_of[which], self.units_of)

    def sum(self, values: NDArray[Any]) -> Floats:
        """Add up each window's units. `values` has a row for each unit."""
        return np.asarray(self.tiles_of @ (self.units_of @ values))

    def holding(self, values: Floats) -> Floats:
        """Add up, for each unit, the values of the windows that hold it."""
        return np.asarray(self.units_of.T @ (self.tiles_of.T @ values))

    def weighted(self, weights: Floats, counts: Floats) -> ScanWindows:
        """Weigh the units, and scale each window so that its sum of `counts` scatters as one."""
        plain, squared = self.sum(weights * counts), self.sum(weights**2 * counts)
        scales = plain / np.where(squared > 0, squared, 1)
        by_window, by_unit = (sparse.diags_array(d, dtype=np.float32) for d in (scales, weights))
        return ScanWindows((by_window @ self.tiles_of).tocsr(), (self.units_of @ by_unit).tocsr())

    def members(self) -> sparse.csr_array:
        """Give windows × units, with 1 where a window holds a unit."""
        return self.tiles_of @ self.units_of

    def each_units(self) -> list[Ints]:
        members = self.members()
        return np.split(members.indices.astype(np.int64), members.indptr[1:])[:-1]

    def units(self, window: int) -> Ints:
        return np.asarray((self.tiles_of[[window]] @ self.units_of).indices, np.int64)


def discs_by_size(zoom: int, codes: Ints) -> list[ScanWindows]:
    """Lay discs on every one of some cells in Z-order, from the smallest size to the largest."""
    sizes: list[ScanWindows] = []
    for level in range(zoom + 1):
        coarse, tile = np.unique(codes >> 2 * level, return_inverse=True)
        units_of = _incidence(tile, np.arange(len(codes)), (len(coarse), len(codes)))
        for disc in _DISCS if level else _SMALL_DISCS + _DISCS:
            if sizes and len(disc) * 4**level > LARGEST_SHARE * len(codes):
                return sizes
            sizes.append(ScanWindows(_laid(disc, zoom - level, coarse), units_of))
    return sizes


def _laid(disc: Ints, zoom: int, codes: Ints) -> sparse.csr_array:
    x, y = tiles.deinterleave(codes)
    columns, rows = (x[:, None] + disc[:, 0]) % 2**zoom, y[:, None] + disc[:, 1]
    wanted = tiles.interleave(columns, np.maximum(rows, 0))
    position = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
    window, member = np.nonzero((codes[position] == wanted) & (rows >= 0))
    return _incidence(window, position[window, member], (len(codes), len(codes)))


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), np.float32), (rows, columns)), shape)
