"""A density in memory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Sized
from decimal import Decimal
from numbers import Real
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyquad import tiles
from pyquad._util import checks
from pyquad._util.arrays import Floats, Ints
from pyquad.core import analysis, box_mass, shared_base, simplification, surface
from pyquad.core.queryable import NO_TOTAL, Queryable, check_density
from pyquad.core.results import Coefficients, Pieces, Summary
from pyquad.core.shared_base import LEAST_BASE_LEVEL, Factored
from pyquad.errors import InputError

MAX_TILES = 2_000_000
MAX_MAGNITUDE = 1e100


@final
class Density(Queryable):
    """Probability per km² of ground, as the sum of the heights of nested map tiles.

    It is immutable. Build one with `from_tiles`, with an estimator, or by fetching a stored one.
    It may be held as a few tiles that multiply a `parent`, and answers every question alike.
    """

    def __init__(
        self, shape: surface.Surface, total: float | None, parent: Density | None = None
    ) -> None:
        self._own, self._total, self._parent = shape, total, parent

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 1.0.0 pickled the tiles as `_surface`, and no parent."""
        self._own = state["_own" if "_own" in state else "_surface"]
        self._total, self._parent = state["_total"], state.get("_parent")

    @classmethod
    def from_tiles(
        cls, z: ArrayLike, x: ArrayLike, y: ArrayLike, height: ArrayLike, total: float | None = None
    ) -> Density:
        """Check signed tiles and scale them to mass 1. The heights of a repeated tile add up."""
        shape = surface.from_heights(*_checked_tiles(z, x, y, height))
        return cls(shape, None if total is None else check_weight(total, "total"))

    @classmethod
    def from_factor(
        cls,
        parent: Queryable,
        z: ArrayLike,
        x: ArrayLike,
        y: ArrayLike,
        height: ArrayLike,
        total: float | None = None,
    ) -> Density:
        """Give a parent times the sum of some signed tiles, scaled to mass 1.

        Densities of one parent share it, in memory and in a collection. The tile 0/0/0 alone
        leaves the parent as it is.
        """
        above = _in_memory(parent)
        factor = shared_base.factor_for(above._factored, *_checked_tiles(z, x, y, height))
        total = None if total is None else check_weight(total, "total")
        if factor is None:
            return cls(surface.EMPTY, total)
        density = cls(factor, total, above)
        if above.parent is None and shared_base.least_level(above._own) < LEAST_BASE_LEVEL:
            return cls(density._surface, total)
        return density

    @classmethod
    def _of(cls, parts: Factored, total: float | None) -> Density:
        return cls(parts.factor, total, None if parts.base is None else cls(parts.base, None))

    @classmethod
    def union_all(
        cls, densities: Iterable[Queryable], weights: Sequence[float] | None = None
    ) -> Density:
        """Give the weighted sum. Weights default to the totals, which pools the events."""
        operands = list(map(_in_memory, checks.listed(densities, "densities")))
        check_operands(operands, weights)
        if weights is None:
            weights = [density._required_total() for density in operands]
        checked = [check_weight(weight, "weight") for weight in weights]
        total = sum(w for w, d in zip(checked, operands, strict=True) if len(d._own.keys))
        if 0 < total < 1 / MAX_MAGNITUDE:  # the weighted heights would underflow
            raise InputError(
                "A union's weights must sum to 0, or to 1e-100 or more: scale them up."
            )
        return cls._of(
            shared_base.weighted_sum([d._factored for d in operands], checked), float(total)
        )

    @classmethod
    def intersection_all(cls, densities: Iterable[Queryable]) -> Density:
        """Give the normalised product, which has no total."""
        operands = list(map(_in_memory, checks.listed(densities, "densities")))
        check_operands(operands, None)
        return cls._of(shared_base.product([density._factored for density in operands]), None)

    @property
    def total(self) -> float | None:
        return self._total

    @property
    def parent(self) -> Density | None:
        """The density that this one's `factor` multiplies, or None if it stands alone."""
        return self._parent

    def factor(self) -> Coefficients:
        """Give the density's own tiles. Without a parent, they are its coefficients."""
        return Coefficients(*tiles.from_key(self._own.keys), self._own.heights.copy())

    def fetch(self) -> Density:
        return self

    def coefficients(self) -> Coefficients:
        return Coefficients(*tiles.from_key(self._surface.keys), self._surface.heights.copy())

    def pieces(self) -> Pieces:
        keys, values = self._surface.pieces()
        return Pieces(*tiles.from_key(keys), values)

    def summary(self) -> Summary:
        return analysis.summary(self._surface, self._total)

    def simplify(self, max_tiles: int | None = None, min_mass: float | None = None) -> Density:
        return Density(simplification.simplify(self._surface, max_tiles, min_mass), self._total)

    def distance(self, other: Queryable) -> float:
        return analysis.distance(self._surface, _in_memory(other)._surface)

    def sample(self, n: int, seed: int | None = None) -> Floats:
        return analysis.sample(self._surface, n, seed)

    def __len__(self) -> int:
        return len(self._surface.keys)

    def __eq__(self, other: object) -> bool:
        """Equal densities have the same tiles, heights and total, bit for bit."""
        return isinstance(other, Density) and self._contents() == other._contents()

    def __hash__(self) -> int:
        return hash(self._contents())

    def __repr__(self) -> str:
        total = "no total" if self._total is None else f"total {self._total:,.10g}"
        shared = "" if self._parent is None else " on a shared base"
        return f"<Density of {len(self._own.keys):,} tiles{shared}, {total}>"

    @property
    def _factored(self) -> Factored:
        """The first of its parents, and the product of all the factors since."""
        if self._parent is None:
            return Factored(None, self._own)
        base, above = self._parent._factored
        if base is None:
            return Factored(above, self._own)
        return Factored(base, surface.multiplied(above, self._own))

    @property
    def _surface(self) -> surface.Surface:
        return self._factored.flat()

    def _at(self, cells: Ints) -> Floats:
        return self._own.at(cells) * (1.0 if self._parent is None else self._parent._at(cells))

    def _contents(self) -> tuple[bytes, bytes, float | None]:
        return self._surface.keys.tobytes(), self._surface.heights.tobytes(), self._total

    def _values(self, lons: Floats, lats: Floats) -> Floats:
        return self._at(tiles.cell(lons, lats))

    def _intensities(self, lons: Floats, lats: Floats) -> Floats:
        return self._required_total() * self._values(lons, lats)

    def _box_mass(self, west: float, south: float, east: float, north: float) -> float:
        return box_mass.in_degrees(self._surface, west, south, east, north)

    def _tile_mass(self, z: int, x: int, y: int) -> float:
        size = 0.5**z
        return box_mass.in_world(self._surface, x * size, (x + 1) * size, y * size, (y + 1) * size)

    def _region_masses(self, regions: NDArray[Any]) -> list[float]:
        from pyquad.core import polygon_mass

        return polygon_mass.masses(self._surface, regions)

    def _hotspots(self, mass: float | None, area_km2: float | None) -> analysis.Columns:
        return analysis.hotspots(self._surface, mass, area_km2)

    def _compare(self, other: Queryable) -> analysis.Columns:
        return analysis.compare(self._surface, _in_memory(other)._surface)

    def _union(self, other: Queryable, weights: tuple[float, float] | None) -> Density:
        return self.union_all([self, other], weights)

    def _intersection(self, other: Queryable) -> Density:
        return self.intersection_all([self, other])

    def _required_total(self) -> float:
        if self._total is None:
            raise InputError(NO_TOTAL)
        return self._total


# The rest of the package reaches a density's arrays through these, which are not promised to users.


def surface_of(density: Density) -> surface.Surface:
    """Give a density's tiles and steps, with its parents multiplied out."""
    return density._surface


def own_surface(density: Density) -> surface.Surface:
    """Give the tiles and steps by which a density multiplies its parent, or else all of them."""
    return density._own


def base_and_factor(density: Density) -> Factored:
    """Give a density's first parent, and the product of all the factors since."""
    return density._factored


def values_on(density: Density, cells: Ints) -> Floats:
    """Give the value on some cells of the finest zoom, without multiplying anything out."""
    return density._at(cells)


def _checked_tiles(
    z: ArrayLike, x: ArrayLike, y: ArrayLike, height: ArrayLike
) -> tuple[Ints, Floats]:
    try:
        z, x, y, heights = (np.asarray(part, np.float64) for part in (z, x, y, height))
    except (TypeError, ValueError):
        raise InputError("z, x, y and height must be lists of numbers.") from None
    if heights.ndim != 1 or any(np.shape(part) != heights.shape for part in (z, x, y)):
        raise InputError("z, x, y and height must be lists of one length.")
    if len(heights) > MAX_TILES:
        raise InputError(f"A density may have at most {MAX_TILES:,} tiles.")
    if not (np.abs(heights) <= MAX_MAGNITUDE).all():
        raise InputError("Every height must be a number between -1e100 and 1e100.")
    return tiles.to_key(*tiles.check_tiles(z, x, y)), heights


def check_operands(densities: Sized, weights: Sequence[float] | None) -> None:
    if not len(densities):
        raise InputError("A union or an intersection needs at least one density.")
    if weights is not None and len(checks.listed(weights, "weights")) != len(densities):
        raise InputError(f"Give a weight for each of the {len(densities)} densities, or none.")


def _in_memory(density: Queryable) -> Density:
    return check_density(density).fetch()


def check_weight(weight: float, kind: str) -> float:
    if not (isinstance(weight, Real | Decimal) and 0 <= float(weight) <= MAX_MAGNITUDE):
        raise InputError(f"A {kind} must be a number from 0 to 1e100, not {weight}.")
    return float(weight)
