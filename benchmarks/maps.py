"""Vector tiles against a row per cell, and the map server under load.

python -m benchmarks.maps [tiles] [load]
"""

import itertools
import json
import math
import random
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import httpx
import mapbox_vector_tile
import mercantile
import numpy as np
import shapely

import pyquad
from benchmarks.common import best_times, data_folder, print_table, scratch_server
from pyquad.core.raster import PixelWindow, render

CITY = (-87.94, 41.64, -87.52, 42.03)
LOOP = (-87.63, 41.88)
ADDRESS_ZOOM, ROW_ZOOM = 21, 18  # a row for each cell of 14 m would be millions of rows
CLIENTS, SECONDS, STORED = 16, 20, 100_000

RIVALS = {
    "pyquad.mvt": """SELECT pyquad.mvt(%(z)s, %(x)s, %(y)s, '{"name": "crimes/THEFT"}')""",
    # The usual recipe, with nothing left to do that can be done beforehand: the polygons are in
    # EPSG:3857, indexed and clustered, and need no buffer and no clipping.
    "polygons": """
        SELECT ST_AsMVT(feature, 'density') FROM (
            SELECT ST_AsMVTGeom(geom, ST_TileEnvelope(%(z)s, %(x)s, %(y)s), 4096, 0, false) AS geom,
                   value, intensity
            FROM cells
            WHERE geom && ST_Expand(ST_TileEnvelope(%(z)s, %(x)s, %(y)s), -10)) feature""",
    # pyquad's own short cut applied to the rows: no stored geometry, and no ST_AsMVTGeom.
    "integers": """
        SELECT ST_AsMVT(feature, 'density') FROM (
            SELECT ST_MakeEnvelope(west, north + %(side)s, west + %(side)s, north) AS geom,
                   value, intensity
            FROM (SELECT x %% %(across)s * %(side)s, y %% %(across)s * %(side)s, value, intensity
                  FROM cells WHERE code >= %(first)s AND code < %(end)s)
                AS square (west, north, value, intensity)) feature""",
}


def fit_chicago(db: pyquad.Database) -> None:
    db.load(data_folder() / "chicago/crimes_2016.csv.gz", name="crimes")
    db.fit("crimes", by="category", zoom=ADDRESS_ZOOM)


def store_cells(db: pyquad.Database, density: pyquad.Density, zoom: int) -> None:
    """Keep the surface as a row per cell of a zoom, on the city's tiles of zoom 10."""
    db.connection.execute("CREATE TABLE plain (code bigint, x int, y int, value float8)")
    depth = zoom - 10
    with db.connection.cursor().copy("COPY plain FROM STDIN") as copy:
        for tile in mercantile.tiles(*CITY, 10):
            window = PixelWindow(zoom, tile.x << depth, tile.y << depth, 2**depth, 2**depth)
            values = render(density.pieces(), window)
            rows, columns = np.nonzero(values)
            x, y = window.x + columns, window.y + rows
            parts = pyquad.tiles.interleave(x, y), x, y, values[rows, columns]
            for row in zip(*(part.tolist() for part in parts), strict=True):
                copy.write_row(row)
    for statement in (
        f"""CREATE TABLE cells AS SELECT *, value * {density.total} AS intensity,
            ST_TileEnvelope({zoom}, x, y) AS geom FROM plain ORDER BY code""",
        "CREATE INDEX ON cells USING gist (geom)",
        "CREATE INDEX ON cells (code)",
        "VACUUM ANALYZE cells",
        "SET jit = off",
        "SET max_parallel_workers_per_gather = 0",
    ):
        db.connection.execute(statement)


def fetch(db: pyquad.Database, rival: str, zoom: int, tile: mercantile.Tile) -> bytes:
    x, y, z = tile
    across, code = 2 ** (zoom - z), int(pyquad.tiles.interleave(x, y))
    params = {"z": z, "x": x, "y": y, "across": across, "side": 4096 // across}
    params |= {"first": code * across**2, "end": (code + 1) * across**2}
    return db.connection.execute(RIVALS[rival], params, binary=True).fetchall()[0][0]


def measure(db: pyquad.Database, zoom: int, tile: mercantile.Tile) -> list[float]:
    """Give each rival's best milliseconds for a tile, then the kB of ours and of the rows'."""
    work = {rival: partial(fetch, db, rival, zoom, tile) for rival in RIVALS}
    sizes = [len(work[rival]()) / 1000 for rival in ("pyquad.mvt", "integers")]
    times = best_times(work, rounds=3 if tile.z < 13 else 9)
    return [1000 * seconds for seconds in times.values()] + sizes


def mean_value(tile: bytes) -> float:
    features = mapbox_vector_tile.decode(tile)["density"]["features"]
    areas = [shapely.geometry.shape(feature["geometry"]).area for feature in features]
    return float(np.dot(areas, [feature["properties"]["value"] for feature in features])) / 4096**2


def compare_tiles(db: pyquad.Database) -> None:
    density = db["crimes/THEFT"].fetch()
    zoom = ROW_ZOOM
    store_cells(db, density, zoom)
    means = [mean_value(fetch(db, rival, zoom, mercantile.tile(*LOOP, 11))) for rival in RIVALS]
    np.testing.assert_allclose(means, means[0], rtol=1e-9)
    print(f"{len(density)} tiles; {db.scalar('SELECT count(*) FROM cells')} cells of zoom {zoom}\n")
    rows = []
    for z in (10, 11, 13, 15):
        everywhere = list(mercantile.tiles(*CITY, z))
        wanted = random.Random(0).sample(everywhere, min(len(everywhere), 12))
        figures = np.mean([measure(db, zoom, tile) for tile in wanted], axis=0)
        ours, others, sizes = figures[0], figures[1:3], figures[3:]
        times = [f"{other:.2f} ({other / ours:.1f}×)" for other in others]
        rows.append([z, len(wanted), f"{ours:.2f}", *times, "{:.1f} / {:.1f}".format(*sizes)])
    print_table(["Zoom", "Tiles", *(f"{rival}, ms" for rival in RIVALS), "kB, ours / rows"], rows)


@contextmanager
def map_server(url: str) -> Iterator[str]:
    command = [sys.executable, "-m", "pyquad", "serve", "--db", url, "--basemap", "none"]
    with subprocess.Popen([*command, "--port", "0", "--json"], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout is not None
            yield json.loads(process.stdout.readline())["url"]
        finally:
            process.terminate()


def requests(seed: int) -> Iterator[tuple[str, str, dict[str, str | float]]]:
    """Yield what a page asks for, without a pause: mostly tiles, of names and of combinations."""
    rng = random.Random(seed)
    both = json.dumps(["crimes/THEFT", "crimes/BATTERY"])
    while True:
        query = rng.choice([{"name": "crimes/THEFT"}, {"union": both}, {"intersection": both}])
        lon, lat = rng.uniform(*CITY[::2]), rng.uniform(*CITY[1::2])
        x, y, z = mercantile.tile(lon, lat, rng.randint(10, 15))
        box = {"west": lon, "south": lat, "east": lon + 0.05, "north": lat + 0.05}
        choices = [
            ("PNG tile", f"tiles/{z}/{x}/{y}.png", query),
            ("vector tile", f"tiles/{z}/{x}/{y}.mvt", query),
            ("new layer", "api/layer", query),
            ("pointer", "api/readout", {**query, "lon": lon, "lat": lat, "zoom": z}),
            ("click", "api/point", {**query, "lon": lon, "lat": lat}),
            ("box", "api/mass", {**query, **box}),
            ("search", "api/densities", {"search": str(rng.randrange(1000))}),
        ]
        yield rng.choices(choices, [56, 10, 3, 20, 4, 4, 3])[0]


def run_client(address: str, deadline: float, seed: int) -> list[tuple[str, bool, float]]:
    log = []
    with httpx.Client(base_url=address, timeout=30, trust_env=False) as client:
        for kind, path, params in requests(seed):
            if (start := time.perf_counter()) > deadline:
                break
            try:
                good = client.get(path, params=params).status_code == 200
            except httpx.HTTPError:
                good = False
            log.append((kind, good, time.perf_counter() - start))
    return log


def time_alone(address: str) -> dict[str, float]:
    """Give the median milliseconds of each kind of request, with no other client."""
    times = defaultdict(list)
    for kind, _, seconds in run_client(address, time.perf_counter() + SECONDS / 2, seed=CLIENTS):
        times[kind].append(1000 * seconds)
    return {kind: float(np.median(ms)) for kind, ms in times.items()}


def apply_load(db: pyquad.Database, url: str) -> None:
    db.connection.execute(  # a search reads the names alone
        """INSERT INTO pyquad.densities (name, collection, total)
           SELECT 'many/' || n, 'many', n FROM generate_series(1, %s) AS n""",
        [STORED],
    )
    db.connection.execute("VACUUM ANALYZE")
    with map_server(url) as address, ThreadPoolExecutor(CLIENTS) as pool:
        alone = defaultdict(lambda: math.nan, time_alone(address))
        client = partial(run_client, address, time.perf_counter() + SECONDS)
        log = list(itertools.chain.from_iterable(pool.map(client, range(CLIENTS))))
    errors = Counter(kind for kind, good, _ in log if not good)
    times = defaultdict(list)
    for kind, _, seconds in log:
        times[kind].append(1000 * seconds)
    print_table(
        ["Request", "Alone, ms", f"{CLIENTS} clients, ms", "Count", "Errors"],
        (
            [kind, f"{alone[kind]:.0f}", f"{np.median(ms):.0f}", len(ms), errors[kind]]
            for kind, ms in sorted(times.items())
        ),
    )


def main(parts: list[str]) -> None:
    with scratch_server() as url, pyquad.connect(url) as db:
        db._session.require_postgis("This benchmark")
        fit_chicago(db)
        if "tiles" in parts:
            compare_tiles(db)
        if "load" in parts:
            apply_load(db, url)


if __name__ == "__main__":
    main(sys.argv[1:] or ["tiles", "load"])
