"""Questions about one density or two, with the native kernel and without, beside PostGIS rasters.

Each peer is tried with several tilings and keeps its best. Everything runs on one core, without
JIT, and the answers are compared. benchmarks/bulk.py has the questions about whole collections.
"""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

import pyquad
from benchmarks import surfaces
from benchmarks.common import data_folder, print_table, scratch_server, stored_bytes
from benchmarks.racing import Way, copy, figure, race
from benchmarks.surfaces import NORTH_ROW, WEST_COLUMN, ZOOM
from pyquad import Database, Density, tiles
from pyquad.core.entry import Entry
from pyquad.loaders.features import read_features
from pyquad.store.entries import save_entries

TILINGS = (16, 32, 64, 128, 512)
LOOP = (-87.63, 41.88)
HERE = "{}, {}".format(*LOOP)
THERE = f"ST_Transform(ST_Point({HERE}, 4326), 3857)"
KINDS = {"alone": "200 tiles", "based": "shared base"}  # the rasters hold the first
THEFT, BATTERY = "'crimes/THEFT'", "'crimes/BATTERY'"
READ_PAIR = "SELECT pyquad.total(pyquad._stored('{c}/0')) + pyquad.total(pyquad._stored('{c}/1'))"


class Contest(NamedTuple):
    """Queries that each give one number. In ours, {c} stands for a collection."""

    work: str
    ours: str
    reading: str
    peers: Mapping[str, str]
    rounds: int
    scale: float = 1  # how many times its work the peer would have to do
    kinds: Sequence[str] = tuple(KINDS)


def store_rasters(db: Database, table: str, grids: Sequence[np.ndarray], size: int) -> None:
    surfaces.store_rasters(db, table, (surfaces.raster_tiles(grid, size) for grid in grids))


def points(db: Database, events: pd.DataFrame, pool: list[Density]) -> Iterator[Contest]:
    sample = events.sample(200_000, random_state=0)
    copy(db.connection, "given", "lon float8, lat float8", zip(sample.lon, sample.lat, strict=True))
    db.connection.execute(
        """CREATE TABLE points AS
           SELECT *, ST_Transform(ST_Point(lon, lat, 4326), 3857) AS mercator FROM given;
           CREATE INDEX ON points USING gist (mercator); ANALYZE points"""
    )
    values = surfaces.grid(pool[0])
    rows, columns = np.nonzero(values)
    numbers = (columns + WEST_COLUMN) * 2**ZOOM + rows + NORTH_ROW
    cells = zip(numbers.tolist(), values[rows, columns].tolist(), strict=True)
    copy(db.connection, "cells", "cell bigint PRIMARY KEY, value float8", cells)
    work = "Value at 200,000 points"
    ours = "SELECT sum(pyquad.value(d, lon, lat)) FROM points, pyquad.get('{c}/0') d"
    reading = "SELECT sum(lon + lat) FROM points, pyquad._stored('{c}/0')"
    peers = {}
    for size in (8, 16):
        store_rasters(db, f"one_{size}", [values], size)
        peers[f"`ST_Value`, {size}²"] = f"""
            SELECT sum(ST_Value(rast, mercator))
            FROM points JOIN one_{size} ON ST_ConvexHull(rast) && mercator"""
    yield Contest(work, ours, reading, peers, rounds=2)
    join = f"""SELECT sum(value) FROM points JOIN cells
        ON cell = floor((lon / 360 + 0.5) * {2**ZOOM})::bigint * {2**ZOOM}
            + floor((0.5 - asinh(tan(radians(lat))) / (2 * pi())) * {2**ZOOM})::bigint"""
    yield Contest(work, ours, reading, {"A row per cell": join}, rounds=2)


def pairs(db: Database, events: pd.DataFrame, pool: list[Density]) -> Iterator[Contest]:
    """Both sides give their value in the Loop. The peer is spared normalising its product."""
    share = pool[0].total / (pool[0].total + pool[1].total)
    mass = pool[0].value(*LOOP) * pool[1].value(*LOOP) / (pool[0] & pool[1]).value(*LOOP)
    grids = [surfaces.grid(density) for density in pool[:2]]
    for size in TILINGS[:3]:
        store_rasters(db, f"pair_{size}", grids, size)
    for function, formula in (
        ("union", f"{share} * [rast1] + {1 - share} * [rast2]"),
        ("intersection", f"[rast1] * [rast2] / {mass}"),
    ):
        peers = {
            f"`ST_MapAlgebra`, {size}²": surfaces.map_algebra(f"pair_{size}", formula, THERE)
            for size in TILINGS[:3]
        }
        ours = f"SELECT pyquad.value(d, {HERE}) FROM pyquad.{function}('{{c}}/0', '{{c}}/1') d"
        yield Contest(
            f"{function.capitalize()} of two", ours, READ_PAIR, peers, 12, kinds=["alone"]
        )


def many(db: Database, events: pd.DataFrame, pool: list[Density]) -> Iterator[Contest]:
    part, peers = 20, {}
    grids = [surfaces.grid(density) * density.total for density in pool[:part]]
    for size in TILINGS[:2]:
        store_rasters(db, f"many_{size}", grids, size)
        peers[f"`ST_Union`, {size}²"] = f"""
            SELECT sum(ST_Width(rast))
            FROM (SELECT ST_Union(rast, 'SUM') AS rast FROM many_{size} GROUP BY part) AS parts"""
    ours = "SELECT pyquad.total(pyquad.union_of('{c}'))"
    reading = """SELECT sum(tiles[1] + heights[1])
                 FROM pyquad.members('{c}') m JOIN pyquad.packed_tiles t ON t.density_id = m.id
                 WHERE t.collection = '{c}'"""
    yield Contest("Union of 1,000", ours, reading, peers, rounds=3, scale=len(pool) / part)


def regions(db: Database, events: pd.DataFrame, pool: list[Density]) -> Iterator[Contest]:
    areas = read_features(data_folder() / "chicago-geo/community_areas.geojson").geometries
    texts = shapely.to_wkb(shapely.set_srid(areas, 4326), hex=True, include_srid=True)
    copy(db.connection, "areas", "geom geometry", zip(texts))
    cell_km2 = tiles.row_area_km2(ZOOM, NORTH_ROW + np.arange(surfaces.SIDE))[:, None]
    for size in TILINGS[1:]:
        store_rasters(db, f"mass_{size}", [surfaces.grid(pool[0]) * cell_km2], size)
    peers = {
        f"`ST_Clip`, {size}²": f"""
            SELECT sum((ST_SummaryStats(ST_Clip(rast, region))).sum)
            FROM (SELECT ST_Transform(geom, 3857) AS region FROM areas OFFSET 0) AS a
            JOIN mass_{size} ON ST_ConvexHull(rast) && region"""
        for size in TILINGS[1:]
    }
    ours = "SELECT sum(pyquad.mass(d, geom)) FROM areas, pyquad.get('{c}/0') d"
    reading = "SELECT sum(ST_NPoints(geom)) FROM areas, pyquad._stored('{c}/0')"
    yield Contest("Mass in 77 areas", ours, reading, peers, rounds=3, kinds=["alone"])


def classify(db: Database, events: pd.DataFrame, pool: list[Density]) -> Iterator[Contest]:
    """The peer's table holds only the raster tile at the point, as if its index cost nothing."""
    count, peers = 10_000, {}
    for kind, densities in zip(KINDS, (pool, fitted(db)), strict=True):
        store(db, f"{kind}_big", densities, count)
    x, y = map(int, tiles.xy_at(*LOOP, ZOOM))
    for size in TILINGS[:2]:
        west, north = x - x % size, y - y % size
        rows, columns = np.mgrid[north : north + size, west : west + size]
        centres = tiles.center(ZOOM, columns, rows)
        parts = [surfaces.raster(d.value(*centres), west, north) for d in pool]
        copy(
            db.connection,
            f"here_{size}",
            "name text, total float8, rast raster",
            ((f"big/{i}", pool[i % len(pool)].total, parts[i % len(pool)]) for i in range(count)),
        )
        peers[f"`ST_Value`, {size}²"] = f"""
            WITH here AS MATERIALIZED (
                SELECT name, total * ST_Value(rast, {THERE}) AS n FROM here_{size})
            SELECT n / (SELECT sum(n) FROM here), name FROM here ORDER BY n DESC LIMIT 10"""
    ours = f"SELECT probability, name FROM pyquad.classify('{{c}}_big', {HERE}, top => 10)"
    reading = f"""SELECT sum(levels[1]) FROM pyquad.packed_steps
                  WHERE collection = '{{c}}_big' AND density_id > 0
                      AND -page = ANY (pyquad._tiles_around(pyquad._cell({HERE})))"""
    yield Contest("`classify`, top 10 of 10,000", ours, reading, peers, rounds=7)


def fitted(db: Database) -> list[Density]:
    """Give the ten main classes of the default fit."""
    query = "SELECT name FROM pyquad.members('crimes') ORDER BY total DESC LIMIT 10"
    return [db[name].fetch() for (name,) in db.query(query).rows]


def store(db: Database, collection: str, densities: Sequence[Density], count: int) -> None:
    entries = (Entry(f"{collection}/{i}", densities[i % len(densities)]) for i in range(count))
    save_entries(db._session, entries)
    db.connection.execute("VACUUM ANALYZE")


def against_peer(contest: Contest, native: Way, plain: Way) -> Iterator[list[str]]:
    trial = race({name: (plain, query) for name, query in contest.peers.items()}, rounds=1)
    peer = min(trial, key=trial.__getitem__)
    rivals = {peer: (plain, contest.peers[peer])}
    for kind in contest.kinds:
        ours, reading = contest.ours.format(c=kind), contest.reading.format(c=kind)
        rivals |= {f"{kind} native": (native, ours), f"{kind} plain": (plain, ours)}
        rivals[f"{kind} reading"] = native, reading
    times = race(rivals, contest.rounds)
    theirs = min(times[peer], trial[peer]) * contest.scale
    for kind in contest.kinds:
        ours = contest.ours.format(c=kind)
        np.testing.assert_allclose(native.answers[ours], plain.answers[ours], rtol=1e-12)
        if kind == "alone" and contest.scale == 1:  # ST_Clip takes whole cells
            tolerance = 5e-3 if "ST_Clip" in peer else 1e-6
            np.testing.assert_allclose(
                plain.answers[rivals[peer][1]], plain.answers[ours], tolerance
            )
        fast, slow, reading = (times[f"{kind} {way}"] for way in ("native", "plain", "reading"))
        first = [contest.work, peer, figure(theirs)] if kind == "alone" else [""] * 3
        yield [
            *first,
            KINDS[kind],
            *map(figure, (reading, fast, slow, theirs / fast, theirs / slow)),
        ]


def on_the_default_fit(native: Way, plain: Way) -> Iterator[list[str]]:
    read = "pyquad.total(pyquad._stored({}))".format
    own = "pyquad.total((pyquad._factored_name({})).factor)".format
    works = {
        "`hotspots`, 6 km²": (
            f"count(*) FROM pyquad.hotspots({THEFT}, area_km2 => 6)",
            read(THEFT),
        ),
        "`distance`": (f"pyquad.distance({THEFT}, {BATTERY})", f"{own(THEFT)} + {own(BATTERY)}"),
        "`summary`": (f"peak FROM pyquad.summary({THEFT})", read(THEFT)),
    }
    for zoom in (4, 8, 10, 12, 14, 16, 18):
        x, y = map(int, tiles.xy_at(*LOOP, zoom))
        query = f"json_build_object('name', {THEFT})"
        works[f"Vector tile, zoom {zoom}"] = (
            f"length(pyquad.mvt({zoom}, {x}, {y}, {query}))",
            f"pyquad.total(pyquad._steps_around({query}::jsonb, pyquad._key({zoom}, {x}, {y})))",
        )
    for work, (ours, reading) in works.items():
        rivals = {"reading": (native, f"SELECT {reading}")}
        ways = {"native": native, "plain": plain}
        rivals |= {name: (way, f"SELECT {ours}") for name, way in ways.items()}
        yield [work, *map(figure, race(rivals, rounds=3).values())]


def print_sizes(db: Database, pool: list[Density], sizes: Mapping[str, float]) -> None:
    def size(table: str) -> int:
        return db.scalar("SELECT pg_total_relation_size(%s::text)", [table])

    db.connection.execute(
        """CREATE TABLE tile_rows AS
           SELECT t.* FROM pyquad.members('alone') m JOIN pyquad.tiles t ON t.density_id = m.id;
           ALTER TABLE tile_rows ADD PRIMARY KEY (density_id, z, x, y);
           CREATE INDEX ON tile_rows (z, x, y) INCLUDE (density_id, height)"""
    )
    grids = [surfaces.grid(density) for density in pool[:20]]
    for tiling in TILINGS[:3]:
        store_rasters(db, f"size_{tiling}", grids, tiling)
    stores = {
        **sizes,
        "200 tiles, a row for each": size("tile_rows") / len(pool),
        **{f"Raster, {t}² tiles": size(f"size_{t}") / len(grids) for t in TILINGS[:3]},
        "A row per cell": size("cells"),
    }
    print_table(["Store", "Bytes for each density"], [(k, f"{v:,.0f}") for k, v in stores.items()])


def main() -> None:
    contests = {work.__name__: work for work in (pairs, many, regions, classify, points)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*contests, "default"])
    chosen = parser.parse_args().only or [*contests, "default", "sizes"]
    events, file = surfaces.chicago_events(), data_folder() / "chicago/crimes_2016.csv.gz"
    pool = surfaces.densities(events, 1000, max_tiles=200)
    with scratch_server() as url, pyquad.connect(url) as db:
        if not db.has_native:
            parser.exit(1, "This benchmark needs the native kernel: see pyquad db install.\n")
        db.connection.execute("CREATE EXTENSION postgis_raster")
        db.load(file, "crimes")
        db.fit("crimes", "category")
        sizes = {}
        for kind, densities in zip(KINDS, (pool, fitted(db)), strict=True):
            before = stored_bytes(db.connection)
            store(db, kind, densities, len(pool))
            sizes[f"pyquad, {KINDS[kind]}"] = (stored_bytes(db.connection) - before) / len(pool)
        native, plain = Way(url, "on"), Way(url, "off")
        headings = ["Work", "Peer", "Peer's time", "Densities", "Reading", "Native", "Plain"]
        print_table(
            [*headings, "Ratio, native", "Ratio, plain"],
            (
                row
                for name in filter(contests.__contains__, chosen)
                for contest in contests[name](db, events, pool)
                for row in against_peer(contest, native, plain)
            ),
        )
        if "default" in chosen:
            print_table(["Work", "Reading", "Native", "Plain"], on_the_default_fit(native, plain))
        if "sizes" in chosen:
            print_sizes(db, pool, sizes)


if __name__ == "__main__":
    main()
