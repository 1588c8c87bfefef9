"""A density in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from pyquad import regions, steps, surface, tiles
from pyquad.arrays import Floats
from pyquad.errors import InputError
from pyquad.queryable import NO_TOTAL, Queryable
from pyquad.results import Coefficients, Pieces

MAX_TILES = 2_000_000
MAX_MAGNITUDE = 1e100


@final
class Density(Queryable):
    """Probability per km² of ground, as the sum of the heights of nested map tiles.

    It is immutable. Build one with `from_tiles`, with an estimator, or by fetching a stored one.
    """

    def __init__(self, shape: surface.Surface, total: float | None) -> None:
        self._surface = shape
        self._total = total

    @classmethod
    def from_tiles(
        cls, z: ArrayLike, x: ArrayLike, y: ArrayLike, height: ArrayLike, total: float | None = None
    ) -> Density:
        """Check signed tiles and scale them to mass 1. The heights of a repeated tile add up."""
        heights = np.asarray(height, np.float64)
        if heights.ndim != 1 or any(np.shape(part) != heights.shape for part in (z, x, y)):
            raise InputError("z, x, y and height must be lists of one length.")
        if len(heights) > MAX_TILES:
            raise InputError(f"A density may have at most {MAX_TILES:,} tiles.")
        if not (np.abs(heights) <= MAX_MAGNITUDE).all():
            raise InputError("Every height must be a number between -1e100 and 1e100.")
        shape = surface.from_heights(tiles.to_key(*tiles.check_tiles(z, x, y)), heights)
        return cls(shape, None if total is None else _check_weight(total, "total"))

    @classmethod
    def union_all(
        cls, densities: Sequence[Density], weights: Sequence[float] | None = None
    ) -> Density:
        """Give the weighted sum. Weights default to the totals, which pools the events."""
        if weights is None:
            weights = [density._required_total() for density in densities]
        if not densities or len(weights) != len(densities):
            raise InputError("A union needs at least one density, and one weight for each.")
        checked = [_check_weight(weight, "weight") for weight in weights]
        total = sum(w for w, d in zip(checked, densities, strict=True) if len(d._surface.keys))
        return cls(surface.weighted_sum([d._surface for d in densities], checked), float(total))

    @classmethod
    def intersection_all(cls, densities: Sequence[Density]) -> Density:
        """Give the normalised product, which has no total."""
        if not densities:
            raise InputError("An intersection needs at least one density.")
        return cls(surface.product([density._surface for density in densities]), None)

    @property
    def total(self) -> float | None:
        return self._total

    def fetch(self) -> Density:
        return self

    def coefficients(self) -> Coefficients:
        return Coefficients(*tiles.from_key(self._surface.keys), self._surface.heights.copy())

    def pieces(self) -> Pieces:
        keys, step = steps.cut_into_tiles(self._surface.edges, self._surface.levels > 0)
        return Pieces(*tiles.from_key(keys), self._surface.levels[step])

    def tile_mass(self, z: int, x: int, y: int) -> float:
        tiles.check_tiles(z, x, y)
        size = 0.5**z
        return regions.world_mass(self._surface, x * size, (x + 1) * size, y * size, (y + 1) * size)

    def __len__(self) -> int:
        return len(self._surface.keys)

    def __repr__(self) -> str:
        total = "no total" if self._total is None else f"total {self._total:,.10g}"
        return f"<Density of {len(self):,} tiles, {total}>"

    def _values(self, lons: Floats, lats: Floats) -> Floats:
        return self._surface.at(tiles.cell(lons, lats))

    def _intensities(self, lons: Floats, lats: Floats) -> Floats:
        return self._required_total() * self._values(lons, lats)

    def _box_mass(self, west: float, south: float, east: float, north: float) -> float:
        return regions.box_mass(self._surface, west, south, east, north)

    def _union(self, other: Queryable, weights: tuple[float, float] | None) -> Density:
        return self.union_all([self, other.fetch()], weights)

    def _intersection(self, other: Queryable) -> Density:
        return self.intersection_all([self, other.fetch()])

    def _required_total(self) -> float:
        if self._total is None:
            raise InputError(NO_TOTAL)
        return self._total


def _check_weight(weight: float, kind: str) -> float:
    if not 0 <= weight <= MAX_MAGNITUDE:
        raise InputError(f"A {kind} must be a number from 0 to 1e100, not {weight:g}.")
    return float(weight)
