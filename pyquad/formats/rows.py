"""Rows that each have a place on the map, as a GIS file or a spreadsheet."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import shapely

from pyquad.core.shapes import from_geojson
from pyquad.formats import layers
from pyquad.formats.coefficients import guarded
from pyquad.formats.destination import replacing


def write(
    rows: Sequence[Mapping[str, Any]],
    columns: Sequence[str],
    path: str | os.PathLike[str],
    format: str,
) -> None:
    """Write the rows' `columns` and their "geojson", whole or not at all."""
    shapes = shapely.orient_polygons(from_geojson(row["geojson"] for row in rows))
    values = {name: [row.get(name) for row in rows] for name in columns}
    with replacing(path) as draft:
        if format == "csv":
            wkt = shapely.to_wkt(shapes, rounding_precision=-1).tolist()
            write_csv(values | {"wkt": wkt}, draft)
        else:
            layers.WRITERS[format](_layer(values, shapes), draft)


def write_csv(columns: Mapping[str, list[Any]], file: Path) -> None:
    """Write text so that no spreadsheet takes it for a formula."""
    cells = {
        guarded(name): [guarded(v) if isinstance(v, str) else v for v in column]
        for name, column in columns.items()
    }
    pyarrow.csv.write_csv(layers.typed(cells), file)


def _layer(values: dict[str, list[Any]], shapes: Any) -> layers.FeatureLayer:
    """A GIS shows a layer of one type best, so polygons become multipolygons."""
    shapes = np.array(
        [shapely.MultiPolygon([s]) if isinstance(s, shapely.Polygon) else s for s in shapes], object
    )
    types = {shape.geom_type for shape in shapes if shape is not None} or {"MultiPolygon"}
    wkb = pa.array(shapely.to_wkb(shapes), pa.binary())
    table = layers.typed(values).append_column("geometry", wkb)
    return layers.FeatureLayer("result", table.schema, min(types) * (len(types) == 1), [table])
