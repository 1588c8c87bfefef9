"""Finding the shapes in a table: geometries, WKT, WKB or JSON in a column, or else positions."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import shapely
from numpy.typing import NDArray

from pyquad.errors import InputError
from pyquad.loaders.batches import values_text
from pyquad.loaders.files.shape_json import json_shape
from pyquad.loaders.positions import projections
from pyquad.loaders.positions.recognition import find_position, has_position
from pyquad.loaders.source import Hints

MALFORMED = (
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
    shapely.errors.ShapelyError,
)
NAME_THE_SYSTEM = (
    "save it in a format that names its projection, or put a .prj file of the same name beside "
    "it that holds a code such as EPSG:27700"
)

_WKT = re.compile(
    r"(?i)(?:SRID=(\d+);\s*)?((?:(?:MULTI)?(?:POLYGON|POINT|LINESTRING)|GEOMETRYCOLLECTION)"
    r"\s*Z?M?\s*(?:\(|EMPTY).*)",
    re.DOTALL,
)
_HEX = re.compile(
    r"(?i)(?:\\x|0x)?((?:01[0-9a-f]{2}0[0-9a-f]00[02468ace]0|00[02468ace]0000)\w{32,})"
)
_JSON = re.compile(r'\{.*?"(?:coordinates|geometries|rings|paths|x)"\s*:', re.DOTALL)
_JSON_KEYS = {"coordinates", "geometries", "geometry", "rings", "paths"}
_WKB = re.compile(rb"(?s)\x01.[\0-\x0f]\0.{5}|\0.\0[\0-\x0f].{5}")
_ROWS_SEARCHED = 100
_LONGEST_EXCEL_CELL = 32_767

_Found = tuple[NDArray[Any], pd.DataFrame]


def split_shapes(table: pd.DataFrame, crs: str | None) -> _Found | None:
    """Give a table's shapes in degrees, and its other columns. Give None if it has no shapes.

    Of several columns of shapes, polygons come before lines, and lines before points.
    """
    dimensions = {name: _dimension(values) for name, values in table.items()}
    names = sorted((name for name in table if dimensions[name] >= 0), key=lambda n: n != "geometry")
    if not names:
        return _points(table, crs)
    chosen = max(names, key=dimensions.__getitem__)
    return _in_degrees(_shapes(table[chosen]), crs), table.drop(columns=names)


def _shapes(values: pd.Series[Any]) -> NDArray[Any]:
    """A column of sound WKB is read at once, which is ten times quicker than row by row."""
    cells = values.to_numpy(object)
    if all(isinstance(cell, bytes) and _WKB.match(cell) for cell in cells):
        with suppress(*MALFORMED):
            return np.asarray(shapely.from_wkb(cells, on_invalid="fix"))
    return np.fromiter((_in_row(value, row) for row, value in enumerate(cells, 1)), object)


def _dimension(values: pd.Series[Any]) -> int:
    """Give 2 for a column of polygons, 0 for one of points, and -1 for one of anything else."""
    first = values.dropna().head(_ROWS_SEARCHED).tolist()
    for value in filter(_is_shape, first):
        try:
            return max(int(shapely.get_dimensions(_shape(value))), 0)
        except MALFORMED:
            return 2  # so that it is read, and refused with the row's number
    return -1


def _is_shape(value: object) -> bool:
    if isinstance(value, str):
        return any(pattern.match(value) for pattern in (_WKT, _HEX, _JSON))
    if isinstance(value, bytes):
        return bool(_WKB.match(value))
    if isinstance(value, Mapping):
        return not _JSON_KEYS.isdisjoint(value)
    return isinstance(value, shapely.Geometry)


def _shape(value: Any) -> shapely.Geometry | None:
    if isinstance(value, shapely.Geometry):
        return value
    if not _is_shape(value):
        return None
    if isinstance(value, bytes):
        return shapely.from_wkb(value, on_invalid="fix")
    if isinstance(value, Mapping):
        return json_shape(value)
    if wkt := _WKT.match(value):
        return shapely.set_srid(shapely.from_wkt(wkt[2], on_invalid="fix"), int(wkt[1] or 0))
    if hexadecimal := _HEX.match(value):
        return shapely.from_wkb(hexadecimal[1], on_invalid="fix")
    return json_shape(json.loads(value))


def _in_row(value: Any, row: int) -> shapely.Geometry | None:
    try:
        if (shape := _shape(value)) is None and isinstance(value, str) and _WKT.match(value):
            raise ValueError("GEOS could not mend it")
        return shape
    except MALFORMED as error:
        cause = "is incomplete or malformed: correct it"
        if isinstance(value, str) and _LONGEST_EXCEL_CELL - 10 <= len(value) <= _LONGEST_EXCEL_CELL:
            cause = "was cut to the length of a spreadsheet's cell: use the original file"
        elif isinstance(error, NotImplementedError):
            cause = "has curves: make them straight with ogr2ogr -nlt CONVERT_TO_LINEAR"
        raise InputError(f"The shape in row {row:,} {cause}.") from error


def _in_degrees(shapes: NDArray[Any], crs: str | None) -> NDArray[Any]:
    """Convert from `crs`, or from the system that a shape names."""
    srids, shapes = shapely.get_srid(shapes), np.asarray(shapely.force_2d(shapes))
    shapes[~np.isfinite(shapely.bounds(shapes)).any(axis=1)] = None  # NaN stands for no shape
    srids[shapely.is_missing(shapes)] = -1
    for srid in np.unique(srids[srids >= 0]):
        if (system := str(srid) if srid else crs) and not projections.is_wgs84(system):
            try:
                project: Any = projections.transformer(system).transform
            except InputError:
                raise InputError(
                    f"Its coordinate system, {system[:60]!r}, is unknown: save it in EPSG:4326."
                ) from None
            chosen = srids == srid
            shapes[chosen] = shapely.transform(shapes[chosen], project, interleaved=False)
    return np.asarray(shapely.set_srid(shapes, 0))


def _points(table: pd.DataFrame, crs: str | None) -> _Found | None:
    cells = table.astype(object).where(table.notna(), None)
    rows = pl.DataFrame({name: values_text(cells[name].tolist()) for name in table})
    if not has_position(rows, Hints()):
        return None
    try:
        position = find_position(rows.head(10_000), Hints(crs=crs))
    except InputError as error:
        raise InputError(
            f"The positions are not plain degrees: give it columns lon and lat, {NAME_THE_SYSTEM}."
        ) from error
    found = position.read(rows)
    points = np.asarray(shapely.points(found.select("lon", "lat").to_numpy()))
    points[found["reason"].is_not_null().to_numpy()] = None
    return points, table.drop(columns=list(position.columns))
