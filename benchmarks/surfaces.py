"""Real surfaces for the query benchmarks, as densities and in the forms that the peers keep."""

import struct
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import shapely

from benchmarks.common import data_folder
from benchmarks.racing import copy
from pyquad import Database, Density, tiles
from pyquad.core.raster import WORLD_METRES, PixelWindow
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.tiling.tiler import best_tiles

ZOOM = 18
SIDE = 512
WEST_COLUMN, NORTH_ROW = 67_008, 97_280  # the corner of 512² cells that hold Chicago
WINDOW = PixelWindow(ZOOM, WEST_COLUMN, NORTH_ROW, SIDE, SIDE)


def chicago_events() -> pd.DataFrame:
    """Give the located crimes of 2016 that lie in the window: lon, lat, x, y, category."""
    names = {"Longitude": "lon", "Latitude": "lat", "Primary Type": "category"}
    file = data_folder() / "chicago/crimes_2016.csv.gz"
    events = pd.read_csv(file, usecols=list(names)).rename(columns=names).dropna()
    events["x"], events["y"] = tiles.xy_at(events.lon, events.lat, ZOOM)
    inside = events.x.between(WEST_COLUMN, WEST_COLUMN + SIDE - 1)
    return events[inside & events.y.between(NORTH_ROW, NORTH_ROW + SIDE - 1)]


def densities(events: pd.DataFrame, count: int, max_tiles: int) -> list[Density]:
    """Give different densities: each from a draw of 3,000 events of one of the ten main classes."""
    random = np.random.default_rng(0)
    classes = [
        events[events.category == name] for name in events.category.value_counts().index[:10]
    ]
    result = []
    for number in range(count):
        drawn = classes[number % 10].sample(3000, replace=True, random_state=random)
        cells = Cells.from_xy(ZOOM, drawn.x, drawn.y, np.ones(len(drawn)))
        result.append(best_tiles(cells, max_tiles, float(random.integers(1000, 5000))))
    return result


def grid(density: Density) -> np.ndarray:
    """Give the values on the window's cells, indexed [row, column]."""
    y, x = np.mgrid[:SIDE, :SIDE]
    return density.value(*tiles.center(ZOOM, x + WEST_COLUMN, y + NORTH_ROW))


def raster(values: np.ndarray, x: int, y: int, zoom: int = ZOOM) -> str:
    """Write cells, from the one at x and y, as a PostGIS raster of 32-bit floats, in hex."""
    side = WORLD_METRES / 2**zoom
    georeference = side, -side, x * side - WORLD_METRES / 2, WORLD_METRES / 2 - y * side, 0, 0, 3857
    header = struct.pack("<BHHddddddiHH", 1, 0, 1, *georeference, *values.shape[::-1])
    float32_with_nodata = 10 | 0x40
    band = struct.pack("<Bf", float32_with_nodata, -1) + values.astype("<f4").tobytes()
    return (header + band).hex()


def raster_tiles(
    values: np.ndarray,
    size: int,
    window: PixelWindow = WINDOW,
    near: shapely.Geometry | None = None,
) -> Iterator[tuple[int, str]]:
    """Cut a window into numbered rasters. Leave out those that are all 0, or away from a region."""
    for row in range(0, window.height, size):
        for column in range(0, window.width, size):
            part = values[row : row + size, column : column + size]
            block = PixelWindow(window.zoom, window.x + column, window.y + row, size, size)
            if part.any() and (near is None or near.intersects(shapely.box(*block.frame.box()))):
                yield row * window.width + column, raster(part, block.x, block.y, window.zoom)


def store_rasters(db: Database, table: str, layers: Iterable[Iterable[tuple[int, str]]]) -> None:
    rows = ((number, *part) for number, parts in enumerate(layers) for part in parts)
    copy(db.connection, table, "id int, part int, rast raster", rows)
    db.connection.execute(f"CREATE INDEX ON {table} USING gist (ST_ConvexHull(rast))")
    db.connection.execute(f"CREATE UNIQUE INDEX ON {table} (id, part); ANALYZE {table}")


def map_algebra(table: str, formula: str, point: str) -> str:
    """Give the query that combines a table's rasters 0 and 1, and reads the result at a point."""
    return f"""
        WITH result AS MATERIALIZED (
            SELECT ST_MapAlgebra(a.rast, b.rast, '{formula}') AS rast
            FROM {table} a JOIN {table} b USING (part) WHERE a.id = 0 AND b.id = 1)
        SELECT ST_Value(rast, {point}) FROM result WHERE ST_ConvexHull(rast) && {point}"""
