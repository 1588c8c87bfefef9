"""Densities as disjoint rectangles in EPSG:4326: GeoJSON, GeoPackage and GeoParquet."""

import json
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from pyquad import tiles
from pyquad._util.wording import rounded
from pyquad.core.density import Density, own_surface
from pyquad.core.entry import Entry
from pyquad.errors import InputError
from pyquad.formats import layers

log = logging.getLogger(__name__)

SCHEMA = pa.schema(
    {
        "name": pa.string(),
        "labels": pa.string(),
        "z": pa.int32(),
        "x": pa.int32(),
        "y": pa.int32(),
        "value": pa.float64(),
        "intensity": pa.float64(),
        "mass": pa.float64(),
        "geometry": pa.binary(),
    }
)
ROWS_PER_BATCH = 100_000

# A city's 33 classes down to the address have about 20 million, and are allowed. A crossed fit has
# a hundred times as many, which no GIS would open.
MAX_RECTANGLES = 50_000_000
BYTES_PER_RECTANGLE = {"geojson": 480, "geopackage": 290, "geoparquet": 26}  # measured on Chicago
NOTED_BYTES = 10**9


def check_size(entries: Iterable[Entry], count: int, format: str) -> None:
    """Estimate the file of `count` densities, and refuse one that is past the limit."""
    seen = rectangles = 0
    for entry in entries:
        seen, rectangles = seen + 1, rectangles + _rectangles(entry.density)
        if rectangles > MAX_RECTANGLES:
            rectangles = rectangles * count // seen
            break
    size = rectangles * BYTES_PER_RECTANGLE[format]
    about = f"about {rounded(rectangles / 1e6)} million rectangles and {rounded(size / 1e9)} GB"
    if rectangles > MAX_RECTANGLES:
        raise InputError(
            f"As polygons these densities would be {about}, and the limit is "
            f"{MAX_RECTANGLES // 10**6} million: choose some with `labels` or `top`, pool them "
            "with `union`, or write their coefficients to a .parquet file, which holds a base once."
        )
    if size >= NOTED_BYTES:
        log.info("Writing %s.", about)


def write(entries: Iterable[Entry], file: Path, format: str) -> None:
    layers.WRITERS[format](_layer(entries), file)


def _rectangles(density: Density) -> int:
    """Add up the pieces of each link, which is near enough without multiplying them out."""
    own = int(np.count_nonzero(own_surface(density).partition.levels))
    return own if density.parent is None else own + _rectangles(density.parent)


def _layer(entries: Iterable[Entry]) -> layers.FeatureLayer:
    return layers.FeatureLayer("density", SCHEMA, "Polygon", _tables(entries))


def _tables(entries: Iterable[Entry]) -> Iterator[pa.Table]:
    """Yield the rectangles in at least one batch."""
    waiting, rows = [SCHEMA.empty_table()], 0
    for entry in entries:
        if rows >= ROWS_PER_BATCH:
            yield pa.concat_tables(waiting)
            waiting, rows = [], 0
        waiting.append(_table(entry))
        rows += len(waiting[-1])
    yield pa.concat_tables(waiting)


def _table(entry: Entry) -> pa.Table:
    z, x, y, value = entry.density.pieces()
    total = entry.density.total
    columns = [
        pa.repeat(entry.name, len(z)),
        pa.repeat(json.dumps(dict(entry.labels), ensure_ascii=False), len(z)),
        *(part.astype(np.int32) for part in (z, x, y)),
        value,
        pa.nulls(len(z), pa.float64()) if total is None else value * total,
        value * tiles.area_km2(z, x, y),
        pa.array(shapely.to_wkb(shapely.box(*tiles.bounds(z, x, y))), pa.binary()),
    ]
    return pa.table(columns, schema=SCHEMA)
