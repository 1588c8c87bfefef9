"""A sparse grid: mass on the tiles of one zoom. Its cost follows the data, not their extent."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.estimators.points import Points


@dataclass(frozen=True, eq=False)
class Cells:
    """Mass, in any unit, on distinct cells listed in Z-order. Every other cell holds none."""

    zoom: int
    codes: Ints  # tiles.interleave(x, y), ascending
    mass: Floats

    @classmethod
    def from_xy(cls, zoom: int, x: ArrayLike, y: ArrayLike, mass: ArrayLike) -> Cells:
        """Gather masses by cell. Those of a repeated cell add up."""
        return cls.from_codes(zoom, tiles.interleave(x, y).ravel(), mass)

    @classmethod
    def from_codes(cls, zoom: int, codes: Ints, mass: ArrayLike) -> Cells:
        """Do the same for cells numbered in Z-order."""
        codes, position = np.unique(codes, return_inverse=True)
        return cls(zoom, codes, np.bincount(position, np.ravel(mass), len(codes)).astype(float))

    @classmethod
    def count(cls, points: Points, zoom: int) -> Cells:
        """Give the weight of the events in each cell."""
        return cls.from_codes(zoom, points.cells >> 2 * (tiles.MAX_ZOOM - zoom), points.weight)

    def coarsened(self, zoom: int) -> Cells:
        """Give the mass on the tiles of a zoom that is no finer."""
        codes = self.codes >> 2 * (self.zoom - zoom)
        first = np.flatnonzero(np.diff(codes, prepend=-1))
        return Cells(zoom, codes[first], np.add.reduceat(self.mass, first, dtype=float))

    def at(self, codes: Ints) -> Floats:
        """Give the mass on any cells."""
        if not len(self):
            return np.zeros(np.shape(codes))
        position = np.minimum(np.searchsorted(self.codes, codes), len(self) - 1)
        return np.where(self.codes[position] == codes, self.mass[position], 0.0)

    def xy(self) -> tuple[Ints, Ints]:
        return tiles.deinterleave(self.codes)

    @property
    def keys(self) -> Ints:
        return self.codes << 2 * (tiles.MAX_ZOOM - self.zoom) + 5 | self.zoom

    def areas_km2(self) -> Floats:
        return tiles.key_area_km2(self.keys)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, which: Bools) -> Cells:
        return Cells(self.zoom, self.codes[which], self.mass[which])

    def __add__(self, other: Cells) -> Cells:
        zoom = min(self.zoom, other.zoom)
        codes = np.concatenate([part.codes >> 2 * (part.zoom - zoom) for part in (self, other)])
        return self.from_codes(zoom, codes, np.concatenate([self.mass, other.mass]))
