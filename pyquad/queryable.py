"""The questions that every density answers, whether it is in memory or in a database."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from pyquad import tiles
from pyquad.arrays import Floats
from pyquad.errors import InputError
from pyquad.results import Coefficients, Pieces

if TYPE_CHECKING:
    from collections.abc import Callable

    from pyquad.density import Density

NO_TOTAL = (
    "This density has no total, as is the case for an intersection: "
    "it has no intensity, and a union with it needs explicit weights."
)


class Queryable(ABC):
    """The methods that `Density` and `StoredDensity` share. Both give the same numbers."""

    @property
    @abstractmethod
    def total(self) -> float | None:
        """The weight of the events behind the density. An intersection has none."""

    @abstractmethod
    def fetch(self) -> Density:
        """Give the density in memory."""

    @abstractmethod
    def coefficients(self) -> Coefficients:
        """Give the nested tiles and their signed heights."""

    @abstractmethod
    def pieces(self) -> Pieces:
        """Give disjoint tiles and their values, wherever the density is above 0."""

    @overload
    def value(self, lon: float, lat: float) -> float: ...
    @overload
    def value(self, lon: ArrayLike, lat: ArrayLike) -> Floats: ...
    def value(self, lon: Any, lat: Any) -> Any:
        """Give the probability per km² at each point. A missing point (NaN) gives NaN."""
        return _at_points(self._values, lon, lat)

    @overload
    def intensity(self, lon: float, lat: float) -> float: ...
    @overload
    def intensity(self, lon: ArrayLike, lat: ArrayLike) -> Floats: ...
    def intensity(self, lon: Any, lat: Any) -> Any:
        """Give the events per km² at each point: the value times the total."""
        return _at_points(self._intensities, lon, lat)

    def mass(self, west: float, south: float, east: float, north: float) -> float:
        """Give the probability of a box."""
        return self._box_mass(west, south, east, north)

    @abstractmethod
    def tile_mass(self, z: int, x: int, y: int) -> float:
        """Give the probability of a tile."""

    def union(
        self, other: Queryable, weight_a: float | None = None, weight_b: float | None = None
    ) -> Self:
        """Give the weighted sum, also written `a | b`. Weights default to the totals."""
        if weight_a is None and weight_b is None:
            return self._union(other, None)
        if weight_a is None or weight_b is None:
            raise InputError("Give a weight for both densities or for neither.")
        return self._union(other, (weight_a, weight_b))

    def intersection(self, other: Queryable) -> Self:
        """Give the normalised product, also written `a & b`."""
        return self._intersection(other)

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the density. The arguments are those of `pyquad.maps.plot`."""
        from pyquad.maps import plot

        return plot(self, *args, **options)

    def _repr_png_(self) -> bytes | None:
        from pyquad.maps import notebook_png

        return notebook_png(self)

    def __or__(self, other: Queryable) -> Self:
        return self.union(other) if isinstance(other, Queryable) else NotImplemented

    def __and__(self, other: Queryable) -> Self:
        return self.intersection(other) if isinstance(other, Queryable) else NotImplemented

    @abstractmethod
    def _values(self, lons: Floats, lats: Floats) -> Floats: ...
    @abstractmethod
    def _intensities(self, lons: Floats, lats: Floats) -> Floats: ...
    @abstractmethod
    def _box_mass(self, west: float, south: float, east: float, north: float) -> float: ...
    @abstractmethod
    def _union(self, other: Queryable, weights: tuple[float, float] | None) -> Self: ...
    @abstractmethod
    def _intersection(self, other: Queryable) -> Self: ...


def _at_points(
    evaluate: Callable[[Floats, Floats], Floats], lon: ArrayLike, lat: ArrayLike
) -> Floats | float:
    lons, lats = tiles.check_points(lon, lat)
    known = ~(np.isnan(lons) | np.isnan(lats))
    result = np.full(lons.shape, np.nan)
    result[known] = evaluate(lons[known], lats[known])
    return result if result.ndim else float(result)
