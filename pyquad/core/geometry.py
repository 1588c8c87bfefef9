"""Points and regions as users hold them: numbers, arrays, shapely geometries or data frames."""

import os
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Protocol, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

from pyquad import tiles
from pyquad._util import checks
from pyquad._util.arrays import Floats
from pyquad.errors import InputError

_COLUMN_PAIRS = (("lon", "lat"), ("longitude", "latitude"))


class GeoInterface(Protocol):
    """A shapely geometry, a GeoSeries, a GeoDataFrame, or whatever else can give GeoJSON."""

    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


Shapes: TypeAlias = str | os.PathLike[str] | GeoInterface | Mapping[Any, Any] | Iterable[Any]


def check_region_column(
    regions: Shapes | None, region_column: str | None, reach: float | None = None
) -> None:
    """Refuse the options that say how to read regions, if there are none."""
    for name, given in (("region_column", region_column), ("reach", reach)):
        if regions is None and given is not None:
            raise InputError(f"`{name}` goes with `regions`: give those too.")


def as_points(lon: Any, lat: Any = None, srid: int | None = None) -> tuple[Floats, Floats]:
    """Give longitudes and latitudes, with NaN for a missing point.

    Without `lat`, the first argument is an (n, 2) array, a data frame with columns lon and lat,
    or point geometries.
    """
    srid = _checked_srid(srid)
    if lat is None:
        lon, lat, srid = _split(lon, srid)
    if srid not in (None, 4326):
        from pyquad.core.polygon_mass import DEGREES, transformer

        lon, lat = transformer(srid, DEGREES).transform(*tiles.paired(lon, lat))
    return tiles.check_points(lon, lat)


def as_box(region: tuple[Any, ...], srid: int | None) -> tuple[float, float, float, float] | None:
    """Read the arguments that give a region: four edges, or geometry, which gives None."""
    if len(region) == 1:
        if not _is_numbers(region[0]):
            return None
        region = tuple(region[0])
    try:
        west, south, east, north = map(float, region)
    except (TypeError, ValueError):
        raise InputError("A region is a geometry, or west, south, east and north.") from None
    if _checked_srid(srid) not in (None, 4326):
        raise InputError("A box is in degrees: for another SRID, give a shapely box.")
    return west, south, east, north


def as_geometries(given: Any, srid: int | None = None) -> NDArray[Any]:
    """Give an array of shapely geometries, or None, each marked with its SRID.

    That is `srid`, else the CRS of a GeoSeries or GeoDataFrame, else the geometry's own SRID, else
    longitude and latitude.
    """
    import shapely

    srid = _checked_srid(srid)
    if srid is None and getattr(given, "crs", None) is not None:
        srid = given.crs.to_epsg()
        given = given if srid else given.to_crs(4326)
    geometries = np.asarray(getattr(given, "geometry", given), dtype=object)
    if not np.all(shapely.is_valid_input(geometries)):
        raise InputError("Shapely geometries are needed here, or coordinates as separate numbers.")
    own = shapely.get_srid(geometries)
    return np.asarray(shapely.set_srid(geometries, srid or np.where(own > 0, own, 4326)), object)


def in_degrees(given: Any) -> NDArray[Any]:
    """Give geometries as a flat array in longitude and latitude, whatever their CRS or SRID."""
    import shapely

    from pyquad.core.polygon_mass import DEGREES, transformer

    geometries = as_geometries(given).ravel()
    srids = shapely.get_srid(geometries)
    for srid in set(srids.tolist()) - {DEGREES, -1}:
        project: Any = transformer(srid, DEGREES).transform
        chosen = geometries[srids == srid]
        geometries[srids == srid] = shapely.transform(chosen, project, interleaved=False)
    return np.asarray(shapely.set_srid(geometries, 0), object)


def is_geopandas(given: object) -> TypeGuard[Any]:
    """Tell a GeoDataFrame, a GeoSeries or their array, without importing geopandas."""
    return hasattr(type(given), "to_crs") and hasattr(given, "crs")


def ewkb(geometries: NDArray[Any]) -> list[str]:
    """Write geometries as text that PostGIS reads exactly, with their SRIDs."""
    import shapely

    return list(shapely.to_wkb(geometries, hex=True, include_srid=True))


def _is_numbers(given: Any) -> bool:
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    return isinstance(listed, list | tuple) and any(isinstance(item, Real) for item in listed)


def _checked_srid(srid: object) -> int | None:
    """Read 3857 or "EPSG:3857"."""
    if isinstance(srid, str) and (match := re.fullmatch(r"(?:EPSG:)?([0-9]{1,6})", srid.upper())):
        return int(match[1])
    return None if srid is None else checks.whole(srid, "srid", 1, 999_999)


def _holds_objects(points: Any) -> bool:
    """Tell geometries from numbers."""
    try:
        return bool(np.asarray(points).dtype == object)
    except ValueError:  # rows of different lengths
        return False


def _split(points: Any, srid: int | None) -> tuple[Any, Any, int | None]:
    if hasattr(points, "columns") and not hasattr(points, "geometry"):
        columns = {str(column).lower(): column for column in points.columns}
        for lon, lat in _COLUMN_PAIRS:
            if lon in columns and lat in columns:
                return points[columns[lon]], points[columns[lat]], srid
        raise InputError("The data frame needs columns lon and lat, or longitude and latitude.")
    if not hasattr(points, "geometry") and not _holds_objects(points):
        array = checks.floats(points, "An array of points")
        if array.shape[-1:] != (2,):
            raise InputError("Give longitudes and latitudes, or an array with a column for each.")
        return array[..., 0], array[..., 1], srid

    import shapely

    geometries = as_geometries(points, srid)
    srids = set(np.ravel(shapely.get_srid(geometries)).tolist()) - {-1}
    if np.any(shapely.get_type_id(geometries) > shapely.GeometryType.POINT) or len(srids) > 1:
        raise InputError("Points of one SRID are needed here: for a region, use mass.")
    corners = shapely.bounds(geometries)  # unlike get_x, NaN for an empty point
    return corners[..., 0], corners[..., 1], min(srids, default=None)
