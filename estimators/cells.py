"""A sparse grid: mass on the tiles of one zoom. Its cost follows the data, not their extent."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyquad import tiles
from pyquad.arrays import Floats, Ints
from pyquad.density import Density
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
        codes, position = np.unique(tiles.interleave(x, y).ravel(), return_inverse=True)
        return cls(zoom, codes, np.bincount(position, np.ravel(mass), len(codes)))

    @classmethod
    def count(cls, points: Points, zoom: int) -> Cells:
        """Give the weight of the events in each cell."""
        return cls.from_xy(zoom, *tiles.locate(points.lon, points.lat, zoom), points.weight)

    def xy(self) -> tuple[Ints, Ints]:
        return tiles.deinterleave(self.codes)

    def areas_km2(self) -> Floats:
        return tiles.area_km2(self.zoom, self.xy()[1])

    def to_density(self, total: float | None = None) -> Density:
        """Give the density with one tile for each cell."""
        x, y = self.xy()
        zooms = np.full(len(x), self.zoom)
        return Density.from_tiles(zooms, x, y, self.mass / self.areas_km2(), total)
