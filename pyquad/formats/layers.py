"""Writing features in EPSG:4326 as GeoJSON, GeoPackage or GeoParquet."""

import json
import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet
import shapely

from pyquad._util.extras import needs_extra
from pyquad.errors import PyquadError


@dataclass(frozen=True)
class FeatureLayer:
    """Features in at least one batch. Their column `geometry` holds WKB."""

    name: str  # a plain word
    schema: pa.Schema
    geometry_type: str  # empty if they are of several
    batches: Iterable[pa.Table]


def write_geojson(layer: FeatureLayer, file: Path) -> None:
    with file.open("w", encoding="utf-8") as stream:
        stream.write('{"type": "FeatureCollection", "features": [')
        separator = "\n"
        for table in layer.batches:
            geometries = shapely.to_geojson(shapely.from_wkb(table["geometry"].to_numpy()))
            rows = table.drop_columns("geometry").to_pylist()
            for geometry, row in zip(geometries, rows, strict=True):
                properties = json.dumps(row, ensure_ascii=False)
                stream.write(
                    f'{separator}{{"type": "Feature", "properties": {properties}, '
                    f'"geometry": {geometry or "null"}}}'
                )
                separator = ",\n"
        stream.write("\n]}\n")


def write_geoparquet(layer: FeatureLayer, file: Path) -> None:
    # With no "crs", GeoParquet means longitude and latitude on WGS 84.
    types = [layer.geometry_type] if layer.geometry_type else []
    column = {"encoding": "WKB", "geometry_types": types, "orientation": "counterclockwise"}
    geo = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
    schema = layer.schema.with_metadata({"geo": json.dumps(geo)})
    with pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for table in layer.batches:
            writer.write_table(table)


def write_geopackage(layer: FeatureLayer, file: Path) -> None:
    with needs_extra("gis", "Writing a GeoPackage"):
        import pyogrio
        from pyogrio.errors import DataLayerError, DataSourceError

    failure, located = PyquadError(f"{file.name} could not be written: is the disk full?"), 0
    try:
        for number, table in enumerate(layer.batches):
            pyogrio.write_arrow(
                table,
                file,
                layer=layer.name,
                driver="GPKG",
                geometry_name="geometry",
                geometry_type=layer.geometry_type or "Unknown",
                crs="EPSG:4326",
                append=number > 0,
                layer_options={"GEOMETRY_NAME": "geom"},
                dataset_options={"VERSION": "1.2"},  # older GDAL and QGIS warn of anything newer
            )
            located += len(table) - table["geometry"].null_count
        # GDAL writes the index as it closes the file, and then keeps a failure to itself.
        with closing(sqlite3.connect(file)) as written:
            count = f"SELECT count(*) FROM rtree_{layer.name}_geom_rowid"
            (indexed,) = written.execute(count).fetchone()
    except (DataLayerError, DataSourceError, sqlite3.Error) as error:
        raise failure from error
    if indexed != located:
        raise failure


WRITERS = {"geojson": write_geojson, "geopackage": write_geopackage, "geoparquet": write_geoparquet}


def typed(columns: Mapping[str, list[Any]]) -> pa.Table:
    """Let Arrow choose each column's type, unless there is no value to choose by."""
    return pa.table(
        {
            name: pa.array(values, None if any(v is not None for v in values) else pa.string())
            for name, values in columns.items()
        }
    )
