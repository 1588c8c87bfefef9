"""Reading an exposure: polygons, lines, points or pixels, each with an amount such as residents."""

import itertools
import logging
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from pyquad._util.arrays import Floats
from pyquad._util.wording import counted
from pyquad.core.geometry import Shapes
from pyquad.errors import InputError
from pyquad.loaders.amounts import number_column, read_counts
from pyquad.loaders.column_names import find_column, has_column, listed
from pyquad.loaders.covariates.raster import RasterCovariate, is_tiff, open_geotiff
from pyquad.loaders.features import Features, NoShapesError, read_attributes, read_features
from pyquad.loaders.joining import join
from pyquad.loaders.regions import NOWHERE, Regions, united
from pyquad.loaders.source import named_in_errors
from pyquad.loaders.streets.centrelines import is_extract, read_centrelines

log = logging.getLogger(__name__)

_NAMES_SHOWN = 3
_MOST_PIXELS = 150_000  # more are added up in square blocks


class Amounts(NamedTuple):
    """Only polygons, only lines or only points, in degrees, each with an amount of 0 or more."""

    shapes: NDArray[Any]
    amounts: Floats


def read_exposure(source: Shapes, column: str | None, box: tuple[float, ...]) -> Amounts:
    """Read shapes, or the pixels of a GeoTIFF that are in a box (west, south, east, north)."""
    name = _name_of(source)
    if isinstance(source, str | os.PathLike) and is_tiff(Path(source)):
        if column is not None:
            raise InputError(f"{name} is a GeoTIFF, which has no columns: leave out `per_column`.")
        return _read_pixels(Path(source), box)
    try:
        if is_extract(source):
            features = read_centrelines(source)
        else:
            features = read_features(source, lambda found: _suits(found, column))
    except NoShapesError as error:
        raise InputError(
            f"{error} To join it to the `regions`, give the column that names them as `per_key`."
        ) from None
    dimensions = set(shapely.get_dimensions(features.geometries).tolist())
    if len(dimensions) != 1:
        raise InputError(f"The shapes of {name} must be all polygons, all lines or all points.")
    if column is None and dimensions == {2}:
        raise InputError(
            f"Say with `per_column` which column of {name} holds each polygon's count, or give "
            "the polygons as `within` to test against even ground."
        )
    if column is None:
        log.info(
            "Each %s of %s counts 1 (`per_column`).", "km" if 1 in dimensions else "point", name
        )
        return Amounts(features.geometries, np.ones(len(features)))
    with named_in_errors(name):
        values = number_column(features.attributes, column, "per_column")
        amounts = read_counts(values, features.names())
    known = ~np.isnan(amounts)
    return Amounts(features.geometries[known], amounts[known])


def join_exposure(source: Any, key: str, column: str | None, regions: Regions | None) -> Amounts:
    """Read a table's amounts, and give each the shapes of the regions that its `key` names."""
    if regions is None or column is None:
        raise InputError(
            "`per_key` joins a table of counts to regions: give `regions` and `per_column` too."
        )
    table = read_attributes(source, [key, column])
    with named_in_errors(_name_of(source)):
        keys = table[find_column(key, list(table.columns), "per_key")]
        values = number_column(table, column, "per_column")
        joined = join(keys, regions)
        names, matched = np.array(keys.astype(str).fillna(""), object), joined.rows != NOWHERE
        amounts = read_counts(values[matched], names[matched].tolist())
    if not matched.all():
        rows, shown = counted(int((~matched).sum()), "row"), names[~matched].tolist()
        log.info("Left out %s whose key names no region: %s.", rows, listed(shown, _NAMES_SHOWN))
    if (repeated := keys[matched].duplicated().to_numpy()).any():
        log.warning(
            "Rows with the same %r are added up, as those of %r are. If they are for several "
            "years, or hold totals beside their parts, keep only one kind.",
            *(keys.name, names[matched][repeated][0]),
        )
    if (bare := ~np.isin(joined.features, joined.rows[matched])).any():
        shown = [regions.names[n] for n in np.unique(regions.region_of_feature[bare])]
        log.warning(
            "The table has no row for %s, whose ground has no exposure: %s.",
            *(counted(int(bare.sum()), "shape"), listed(shown, _NAMES_SHOWN)),
        )
    groups, group = np.unique(joined.rows[matched], return_inverse=True)
    shapes = united(regions.features.geometries, joined.features)[groups]
    return Amounts(shapes, np.bincount(group, np.nan_to_num(amounts)).astype(np.float64))


def _name_of(source: object) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "`per`"


def _suits(features: Features, column: str | None) -> bool:
    if column is None:
        return bool((shapely.get_dimensions(features.geometries) == 0).any())
    return has_column(features.attributes, column)


def _checked(pixels: Floats, file: Path) -> Floats:
    if (wrong := (pixels < 0) | np.isinf(pixels)).any():
        raise InputError(
            f"An exposure is a count of 0 or more, and {file} has {pixels[wrong][0]:g}: if that "
            "means no data, say so with gdal_edit -a_nodata."
        )
    return pixels


def _read_pixels(file: Path, box: tuple[float, ...]) -> Amounts:
    RasterCovariate(file)  # which refuses one that does not say where it lies
    with open_geotiff(file) as raster:
        if raster.count != 1:
            raise InputError(
                f"An exposure has one band, and {file} has {raster.count}: choose one with "
                "gdal_translate -b."
            )
        to_degrees = pyproj.Transformer.from_crs(raster.crs.to_wkt(), 4326, always_xy=True)
        (left, right), (top, bottom) = _pixel_ranges(raster, to_degrees, box)
        if left >= right or top >= bottom:
            return Amounts(np.zeros(0, object), np.zeros(0))
        step = math.ceil(math.sqrt((right - left) * (bottom - top) / _MOST_PIXELS))
        columns, rows = (
            np.append(np.arange(a, b, step), b) for a, b in ((left, right), (top, bottom))
        )
        sums = np.zeros((len(rows) - 1, len(columns) - 1))
        for number, strip in enumerate(itertools.pairwise(rows)):
            pixels = raster.read(1, window=(strip, (left, right)), masked=True).astype(np.float64)
            pixels = (pixels * raster.scales[0] + raster.offsets[0]).filled(np.nan)
            pixels = _checked(pixels, file)
            sums[number] = np.add.reduceat(np.nansum(pixels, axis=0), columns[:-1] - left)
        lattice = np.dstack(
            to_degrees.transform(*_moved(raster.transform, *np.meshgrid(columns, rows)))
        )
    row, column = np.nonzero(sums)
    down, across = np.array([[0, 0, 1, 1], [0, 1, 1, 0]])
    corners = lattice[row[:, None] + down, column[:, None] + across]
    corners[..., 0] = np.unwrap(corners[..., 0], period=360)
    return Amounts(np.asarray(shapely.polygons(corners)), sums[row, column])


def _pixel_ranges(raster: Any, to_degrees: pyproj.Transformer, box: tuple[float, ...]) -> Any:
    """Give the first and the end of the columns, and of the rows, that a box covers."""
    lon, lat = np.meshgrid(np.linspace(box[0], box[2], 21), np.linspace(box[1], box[3], 21))
    x, y = to_degrees.transform((lon + 180) % 360 - 180, lat, direction="INVERSE")
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        return (0, 0), (0, 0)
    pixels = _moved(~raster.transform, x[known], y[known])
    return [
        (max(math.floor(part.min()), 0), min(math.ceil(part.max()), size))
        for part, size in zip(pixels, (raster.width, raster.height), strict=True)
    ]


def _moved(affine: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f
