"""A table of points, as a spreadsheet or a GIS file."""

import os
from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import shapely

from pyquad.formats import layers
from pyquad.formats.destination import replacing
from pyquad.formats.rows import write_csv


def write(columns: Mapping[str, list[Any]], path: str | os.PathLike[str], format: str) -> None:
    """Write columns among which are lon and lat, whole or not at all."""
    with replacing(path) as draft:
        if format == "csv":
            write_csv(columns, draft)
            return
        places = zip(columns["lon"], columns["lat"], strict=True)
        shapes = [None if lon is None else shapely.Point(lon, lat) for lon, lat in places]
        table = layers.typed(columns).append_column(
            "geometry", pa.array(shapely.to_wkb(shapes), pa.binary())
        )
        layers.WRITERS[format](layers.FeatureLayer("points", table.schema, "Point", [table]), draft)
