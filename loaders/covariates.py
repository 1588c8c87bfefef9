"""Reading a covariate: something known about the ground, such as housing or a satellite image.

Each kind gives its values on any rectangle of map cells, which is all that an estimator asks.
"""

from __future__ import annotations

import hashlib
import logging
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

from pyquad import tiles
from pyquad.arrays import Floats, Ints
from pyquad.errors import InputError
from pyquad.extras import needs_extra
from pyquad.loaders.features import Features, read_features

log = logging.getLogger(__name__)

KINDS = ("level", "count")
MAX_BANDS = 16

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PROBES = 3  # polygons are probed at this many points along each side of a cell
_WORLD_METRES = 2000 * math.pi * tiles.EQUATOR_RADIUS_KM


def read_covariate(
    path: str | os.PathLike[str], column: str | None = None, kind: str | None = None
) -> RasterCovariate | ShapeCovariate:
    """Read a GeoTIFF, or a file of polygons or points whose `column` holds their values.

    Without a column each shape has the value 1. See `ShapeCovariate` for `kind`.
    """
    file = Path(path)
    if not file.exists():
        raise InputError(f"There is no file {file}.")
    if _is_tiff(file):
        if column is not None or kind is not None:
            raise InputError(
                f"{file} is a GeoTIFF, whose bands are all used as they are: leave out "
                "--covariate-column and --covariate-kind."
            )
        return RasterCovariate.open(file)
    features = read_features(file)
    name = file.name if column is None else f"{file.name}:{column}"
    return ShapeCovariate.of(features.geometries, _values(features, column, file), kind, name)


@dataclass(frozen=True)
class RasterCovariate:
    """A GeoTIFF in any projection. Only the part that a fit needs is read."""

    name: str
    path: Path
    modified: int  # so that a rewritten file is not taken for the one in a cache

    @classmethod
    def open(cls, file: Path) -> RasterCovariate:
        with _geotiff(file) as raster:
            if raster.crs is None or raster.transform.is_identity:
                raise InputError(
                    f"{file} does not say where it lies: give it a projection and a position, "
                    "for example with gdal_translate -a_srs."
                )
            if raster.count > MAX_BANDS:
                raise InputError(
                    f"A covariate may have {MAX_BANDS} bands, and {file} has {raster.count}: "
                    "choose some with gdal_translate -b."
                )
        return cls(file.name, file.resolve(), file.stat().st_mtime_ns)

    def on_cells(self, zoom: int, x: Ints, y: Ints) -> Floats:
        """Give each band's mean on the cells of columns `x` and rows `y`: NaN without data."""
        runs = np.split(x, np.flatnonzero(np.diff(x) != 1) + 1)  # two across the antimeridian
        with _geotiff(self.path) as raster:
            return np.concatenate([_warp(raster, zoom, run, y) for run in runs], axis=2)


@dataclass(frozen=True)
class ShapeCovariate:
    """Polygons or points in longitude and latitude, each with a value.

    A value of kind `level` holds all over its polygon, where later polygons lie on earlier ones,
    or wherever its point is the nearest. Values of kind `count` add up, and become counts per km².
    """

    name: str
    kind: str
    digest: str
    geometries: NDArray[Any] = field(compare=False, repr=False)
    values: Floats = field(compare=False, repr=False)

    @classmethod
    def of(
        cls, geometries: ArrayLike, values: ArrayLike, kind: str | None = None, name: str = "shapes"
    ) -> ShapeCovariate:
        """Check the shapes. Polygons hold levels and points hold counts, unless `kind` says."""
        shapes, numbers = np.asarray(geometries, object), np.asarray(values, np.float64)
        if shapes.ndim != 1 or numbers.shape != shapes.shape:
            raise InputError("A covariate needs one value for each of its shapes.")
        known = np.isfinite(numbers) & shapely.is_geometry(shapes) & ~shapely.is_empty(shapes)
        shapes, numbers = shapes[known], numbers[known]
        dimensions = set(shapely.get_dimensions(shapes).tolist())
        if dimensions not in ({0}, {2}):
            raise InputError(f"The covariate {name} must hold only polygons or only points.")
        if kind is None:
            kind = "level" if dimensions == {2} else "count"
            log.info("Each value of %s is taken as a %s (--covariate-kind).", name, kind)
        if kind not in KINDS:
            raise InputError(f"--covariate-kind must be level or count, not {kind!r}.")
        digest = hashlib.sha256(b"".join([*shapely.to_wkb(shapes), numbers.tobytes()]))
        return cls(name, kind, digest.hexdigest(), shapes, numbers)

    def on_cells(self, zoom: int, x: Ints, y: Ints) -> Floats:
        """Give the one band on the cells of columns `x` and rows `y`: NaN without data."""
        if shapely.get_dimensions(self.geometries[0]) == 2:
            return self._paint(zoom, x, y)[None]
        lonlat, owner = shapely.get_coordinates(self.geometries, return_index=True)
        if self.kind == "level":
            return _nearest(lonlat, self.values[owner], zoom, x, y)[None]
        return _per_km2(lonlat, (self.values / np.bincount(owner))[owner], zoom, x, y)[None]

    def _paint(self, zoom: int, x: Ints, y: Ints) -> Floats:
        lons, lats = _probes(zoom, x, y, _PROBES)
        counting = self.kind == "count"
        values = self.values / _areas_km2(self.geometries) if counting else self.values
        canvas = np.full((len(lats), len(lons)), 0.0 if counting else np.nan)
        unseen = np.ones(len(values), bool)
        for number, polygon in enumerate(self.geometries):
            inside = _probes_inside(polygon, lons, lats)
            canvas[inside] = values[number] + (canvas[inside] if counting else 0)
            unseen[number] = not len(inside[0])
        probes = canvas.reshape(len(y), _PROBES, len(x), _PROBES)
        with np.errstate(invalid="ignore"):
            image = np.nansum(probes, axis=(1, 3)) / np.isfinite(probes).sum(axis=(1, 3))

        # A polygon that slips between the probes still counts, in the cell that holds it.
        lonlat = shapely.get_coordinates(shapely.point_on_surface(self.geometries[unseen]))
        if counting:
            return np.asarray(image + _per_km2(lonlat, self.values[unseen], zoom, x, y))
        with np.errstate(invalid="ignore"):
            level = _per_km2(lonlat, values[unseen], zoom, x, y) / _per_km2(
                lonlat, np.ones(len(lonlat)), zoom, x, y
            )
        return np.where(np.isnan(image), level, image)


def _is_tiff(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(4) in _TIFF_SIGNATURES


@contextmanager
def _geotiff(file: Path) -> Iterator[Any]:
    with needs_extra("gis", "Reading a GeoTIFF"):
        import rasterio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = rasterio.open(file.resolve(), driver="GTiff")
        with raster:
            yield raster
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
        raise InputError(f"{file} cannot be read as a GeoTIFF: {error}") from error


def _warp(raster: Any, zoom: int, x: Ints, y: Ints) -> Floats:
    from rasterio import Affine, enums, warp
    from rasterio import band as source

    side = _WORLD_METRES / 2**zoom
    west, north = x[0] * side - _WORLD_METRES / 2, _WORLD_METRES / 2 - y[0] * side
    roles = dict(zip(raster.indexes, raster.colorinterp, strict=True))
    alpha = next((index for index, role in roles.items() if role == enums.ColorInterp.alpha), 0)
    bands = [index for index in roles if index != alpha]
    image = np.full((len(bands), len(y), len(x)), np.nan)
    warp.reproject(
        source(raster, bands),
        image,
        src_alpha=alpha,
        dst_transform=Affine(side, 0, west, 0, -side, north),
        dst_crs="EPSG:3857",
        dst_nodata=np.nan,
        resampling=enums.Resampling.average,
    )
    return np.where(np.isfinite(image), image, np.nan)


def _values(features: Features, column: str | None, file: Path) -> Floats:
    if column is None:
        log.info("Each shape of %s has the value 1 (--covariate-column).", file.name)
        return np.ones(len(features.geometries))
    numbers = features.attributes.apply(pd.to_numeric, errors="coerce")
    usable = [str(name) for name in numbers if numbers[name].notna().any()]
    alike = [name for name in usable if name.casefold() == column.casefold()]
    if not alike:
        raise InputError(
            f"{file} has no column of numbers named {column!r}: "
            f"--covariate-column can be {', '.join(usable) or 'left out'}."
        )
    values = numbers[column if column in alike else alike[0]].to_numpy(np.float64, na_value=np.nan)
    if missing := int((~np.isfinite(values)).sum()):
        log.warning("Left out %d shapes of %s with no number in %r.", missing, file.name, column)
    return np.asarray(values)


def _probes(zoom: int, x: Ints, y: Ints, count: int) -> tuple[Floats, Floats]:
    """Give the longitudes and the latitudes of count × count points in each cell."""
    within = (np.arange(count) + 0.5) / count
    return tiles.to_degrees(*(np.add.outer(cells, within).ravel() / 2**zoom for cells in (x, y)))


def _probes_inside(polygon: shapely.Geometry, lons: Floats, lats: Floats) -> tuple[Ints, Ints]:
    west, south, east, north = polygon.bounds
    turned = (lons - west) % 360 + west
    columns, rows = (
        np.flatnonzero(turned <= east),
        np.flatnonzero((lats >= south) & (lats <= north)),
    )
    shapely.prepare(polygon)
    row, column = np.nonzero(shapely.intersects_xy(polygon, turned[columns], lats[rows, None]))
    shapely.destroy_prepared(polygon)
    return rows[row], columns[column]


def _areas_km2(polygons: NDArray[Any]) -> Floats:
    def equal_area(lon: Any, lat: Any) -> tuple[Floats, Floats]:
        u, v = tiles.to_world(lon, np.clip(lat, -tiles.MAX_LATITUDE, tiles.MAX_LATITUDE))
        return u, tiles.band_area_km2(v, 0.5)

    return np.asarray(shapely.area(shapely.transform(polygons, equal_area, interleaved=False)))


def _per_km2(lonlat: Floats, counts: Floats, zoom: int, x: Ints, y: Ints) -> Floats:
    at_x, at_y = tiles.locate(lonlat[:, 0], lonlat[:, 1], zoom)
    row, column = at_y - y[0], (at_x - x[0]) % 2**zoom
    inside = (row >= 0) & (row < len(y)) & (column < len(x))
    sums = np.bincount((row * len(x) + column)[inside], counts[inside], len(y) * len(x))
    return np.asarray(sums.reshape(len(y), len(x)) / tiles.area_km2(zoom, y)[:, None])


def _nearest(lonlat: Floats, levels: Floats, zoom: int, x: Ints, y: Ints) -> Floats:
    from scipy.spatial import KDTree

    if not _per_km2(lonlat, np.ones(len(lonlat)), zoom, x, y).any():
        return np.full((len(y), len(x)), np.nan)  # points of some other place say nothing here
    u, v = tiles.to_world(lonlat[:, 0], np.clip(lonlat[:, 1], -89, 89))
    across = (u * 2**zoom - x[0] + 2**zoom / 2) % 2**zoom - 2**zoom / 2
    tree = KDTree(np.column_stack([v * 2**zoom - y[0], across]))
    centres = np.stack(np.indices((len(y), len(x))), axis=-1) + 0.5
    return np.asarray(levels[tree.query(centres)[1]])
