"""The questions that every density answers, whether it is in memory or in a database."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core import geometry
from pyquad.core.results import Coefficients, Pieces, Summary
from pyquad.errors import InputError, MissingExtraError

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping

    import pandas as pd

    from pyquad.core.density import Density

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

    @abstractmethod
    def summary(self) -> Summary:
        """Give the number of tiles, the bounds, the peak and the total."""

    @overload
    def value(self, lon: float, lat: float, *, srid: int | None = None) -> float: ...
    @overload
    def value(self, lon: Any, lat: ArrayLike | None = None, *, srid: int | None = None) -> Any: ...
    def value(self, lon: Any, lat: Any = None, *, srid: int | None = None) -> Any:
        """Give the probability per km² at each point. A missing point gives NaN.

        Points are two numbers or arrays, or one (n, 2) array, data frame or set of geometries.
        """
        return _at_points(self._values, *geometry.as_points(lon, lat, srid))

    @overload
    def intensity(self, lon: float, lat: float, *, srid: int | None = None) -> float: ...
    @overload
    def intensity(
        self, lon: Any, lat: ArrayLike | None = None, *, srid: int | None = None
    ) -> Any: ...
    def intensity(self, lon: Any, lat: Any = None, *, srid: int | None = None) -> Any:
        """Give the events per km² at each point: the value times the total."""
        return _at_points(self._intensities, *geometry.as_points(lon, lat, srid))

    @overload
    def mass(self, west: float, south: float, east: float, north: float, /) -> float: ...
    @overload
    def mass(self, region: Any, /, *, srid: int | None = None) -> Any: ...
    def mass(self, *region: Any, srid: int | None = None) -> Any:
        """Give the probability of a box (west, south, east, north), or of each shapely region.

        Regions are in longitude and latitude unless they, or `srid`, say otherwise.
        """
        if (box := geometry.as_box(region, srid)) is not None:
            return self._box_mass(*box)
        regions = geometry.as_geometries(region[0], srid)
        known = np.not_equal(regions, np.array(None))
        result = np.full(regions.shape, np.nan)
        result[known] = self._region_masses(regions[known])
        return result if result.ndim else float(result)

    def tile_mass(self, z: int, x: int, y: int) -> float:
        """Give the probability of a tile."""
        address = tiles.check_tiles(z, x, y)
        if address.z.ndim:
            raise InputError("tile_mass takes one tile: z, x and y are single numbers.")
        return self._tile_mass(*map(int, address))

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

    intersect = intersection

    @abstractmethod
    def simplify(self, max_tiles: int | None = None, min_mass: float | None = None) -> Self:
        """Give a density with at most `max_tiles` tiles, none of which has under `min_mass`."""

    def hotspots(
        self,
        mass: float | None = None,
        area_km2: float | None = None,
        *,
        patches: int | None = None,
    ) -> pd.DataFrame:
        """Give the smallest area that holds this mass, or the densest area of this size.

        The rows are disjoint tiles, densest first: z, x, y, value, area_km2, mass, geometry. With
        `patches`, the area is shared among so many compact polygons, and the one with most mass
        is first: rank, value, area_km2, mass, geometry.
        """
        if patches is None:
            return _tile_frame(self._hotspots(mass, area_km2))
        import pandas as pd

        from pyquad.core.patches.search import find_patches

        return pd.DataFrame(find_patches(self.fetch().pieces(), patches, mass, area_km2))

    def compare(self, other: Queryable) -> pd.DataFrame:
        """Give disjoint tiles wherever either density is above 0.

        The columns are z, x, y, value_a, value_b, difference, log_ratio and geometry.
        """
        return _tile_frame(self._compare(other))

    @abstractmethod
    def distance(self, other: Queryable) -> float:
        """Give the total variation distance: 0 for equal densities, 1 for disjoint ones.

        It is half the integral of their difference, and so ½ from the empty density.
        """

    @abstractmethod
    def sample(self, n: int, seed: int | None = None) -> Floats:
        """Draw an (n, 2) array of points. The same seed gives the same points."""

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the density. The arguments are those of `pyquad.maps.plot`."""
        from pyquad.maps import plot

        return plot(self, *args, **options)

    def _repr_png_(self) -> bytes | None:
        try:
            return bytes(self.plot(dpi=110)._repr_png_())
        except MissingExtraError:
            return None

    @abstractmethod
    def __len__(self) -> int:
        """Count the tiles."""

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
    def _tile_mass(self, z: int, x: int, y: int) -> float: ...
    @abstractmethod
    def _region_masses(self, regions: NDArray[Any]) -> list[float]: ...
    @abstractmethod
    def _union(self, other: Queryable, weights: tuple[float, float] | None) -> Self: ...
    @abstractmethod
    def _intersection(self, other: Queryable) -> Self: ...
    @abstractmethod
    def _hotspots(self, mass: float | None, area_km2: float | None) -> Mapping[str, Any]: ...
    @abstractmethod
    def _compare(self, other: Queryable) -> Mapping[str, Any]: ...


def check_density(given: object) -> Queryable:
    """Return what is to be combined or stored, if it is a density."""
    if not isinstance(given, Queryable):
        advice = (
            f"use db[{given!r}]" if isinstance(given, str) else "use db[name] or model.density_"
        )
        raise InputError(f"A density is needed here, not a {type(given).__name__}: {advice}.")
    return given


def _at_points(
    evaluate: Callable[[Floats, Floats], Floats], lons: Floats, lats: Floats
) -> Floats | float:
    known = ~(np.isnan(lons) | np.isnan(lats))
    result = np.full(lons.shape, np.nan)
    result[known] = evaluate(lons[known], lats[known])
    return result if result.ndim else float(result)


def _tile_frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    import pandas as pd
    import shapely

    frame = pd.DataFrame(dict(columns))
    frame["geometry"] = shapely.box(*tiles.bounds(*(columns[name] for name in "zxy")))
    return frame
