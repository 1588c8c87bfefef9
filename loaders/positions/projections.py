"""From projected coordinates to longitude and latitude. pyproj is imported only for those."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from pyquad.errors import InputError

if TYPE_CHECKING:
    import pyproj

_WGS84 = re.compile(r"(?i)(.*[:/])?(4326|CRS84)|WGS ?84")
_MARGIN_DEGREES = 3
_FARTHEST_NORTHING = 3e7  # in metres. Past it, a projection goes round the Earth and lands anywhere
_WORLD = (-180.0, -90.0, 180.0, 90.0)


def is_wgs84(crs: str) -> bool:
    return bool(_WGS84.fullmatch(crs))


def is_projected(crs: str) -> bool:
    return not is_wgs84(crs) and _system(crs).is_projected


def describe(crs: str) -> str:
    return "WGS 84" if is_wgs84(crs) else _system(crs).name


def to_degrees(points: pl.DataFrame, crs: str | None) -> pl.DataFrame:
    """Convert x and y from `crs`, or from the system that a row names in `srid`."""
    if "srid" not in points.columns or not (points["srid"] > 0).any():
        return _transform(points, crs)
    groups = points.with_row_index().partition_by("srid", as_dict=True)
    parts = [_transform(rows, str(srid) if srid else crs) for (srid,), rows in groups.items()]
    return pl.concat(parts).sort("index")


def from_degrees(lon: float, lat: float, crs: str) -> tuple[float, float]:
    x, y = transformer(crs).transform(lon, lat, direction="INVERSE")
    return float(x), float(y)


def in_area(degrees: pl.DataFrame, crs: str, margin: float = _MARGIN_DEGREES) -> pl.Series:
    """Tell which longitudes `x` and latitudes `y` are near the area that a system was made for."""
    system = _system(crs)
    west, south, east, north = system.area_of_use.bounds if system.area_of_use else _WORLD
    sideways = 2 * margin if system.utm_zone else margin  # a country may use one zone throughout
    width = east - west + 360 * (west > east) + 2 * sideways
    across = (degrees["x"] - west + sideways) % 360 <= width
    return (across & degrees["y"].is_between(south - margin, north + margin)).fill_null(False)


def fits_area(points: pl.DataFrame, crs: str) -> bool:
    """Tell whether most projected `x` and `y` are near the area of their system."""
    return 2 * in_area(_transform(points, crs), crs).sum() >= points.height


def _transform(points: pl.DataFrame, crs: str | None) -> pl.DataFrame:
    if crs is None or is_wgs84(crs):
        return points
    lon, lat = transformer(crs).transform(points["x"].to_numpy(), points["y"].to_numpy())
    if is_projected(crs):
        metres = points["y"].abs().to_numpy() * _system(crs).axis_info[0].unit_conversion_factor
        lat = np.where(metres > _FARTHEST_NORTHING, np.inf, lat)
    known = pl.col("x").is_not_null() & pl.col("y").is_not_null()
    return points.with_columns(
        x=pl.when(known).then(pl.Series(lon)), y=pl.when(known).then(pl.Series(lat))
    )


@lru_cache(maxsize=32)
def _system(crs: str) -> pyproj.CRS:
    import pyproj

    for spelling in (f"EPSG:{crs}", f"ESRI:{crs}") if crs.isdigit() else (crs,):
        with suppress(pyproj.exceptions.CRSError):
            system = pyproj.CRS(spelling)
            if system.is_projected or system.is_geographic:
                return system
    raise InputError(f"{crs[:60]!r} is not a coordinate system such as EPSG:3857 (`crs`).")


@lru_cache(maxsize=32)
def transformer(crs: str) -> pyproj.Transformer:
    """Give the conversion from x and y in a system to longitude and latitude."""
    import pyproj

    try:
        return pyproj.Transformer.from_crs(_system(crs), 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{describe(crs)!r} is not tied to the Earth: see `crs`.") from None
