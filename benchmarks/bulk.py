"""Questions about whole collections, on Chicago's default fits, beside tables of cells and rasters.

The peers hold the same densities, averaged over the fit's own cells. Each has several forms, and
keeps its quickest. Everything runs on one core, without JIT, and the answers are compared.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psycopg
import shapely

import pyquad
from benchmarks import released, surfaces
from benchmarks.common import data_folder, print_table, scratch_server
from benchmarks.racing import Way, copy, figure, race
from pyquad import Database, Density, tiles
from pyquad.core.density import base_and_factor
from pyquad.core.raster import Frame, PixelWindow, render
from pyquad.loaders.regions import read_each_shape
from pyquad.server import EmbeddedServer

ZOOM = 21
LOOP = "-87.63, 41.88"
THEFT, BATTERY, LATE = "'crimes/THEFT'", "'crimes/BATTERY'", "'crossed/THEFT/Sat/23'"
SAMPLE = 40  # a peer that would take minutes does one in so many of its rows, and is scaled

POINTS = """(SELECT array_agg(id) AS ids, array_agg(lon) AS lons, array_agg(lat) AS lats{}
             FROM points{}) AS given"""
REGIONS = "(SELECT array_agg(id) AS ids, array_agg(geom) AS shapes FROM {}) AS given"
CELL = f"""floor((lon / 360 + 0.5) * {2**ZOOM})::bigint * {2**ZOOM}
           + floor((0.5 - asinh(tan(radians(lat))) / (2 * pi())) * {2**ZOOM})::bigint"""

FILL_RELEASE = """
import sys, pyquad
from pyquad.server import EmbeddedServer
with pyquad.connect(EmbeddedServer(sys.argv[1]).start()) as db:
    db.import_(sys.argv[2])
"""


class Contest(NamedTuple):
    """Queries that each give one number, in which ours and the peers' agree to `tolerance`."""

    work: str
    ours: str
    reading: str
    peers: Mapping[str, str]
    tolerance: float | None
    scale: float = 1  # how many times its work the peer would have to do
    is_pyquad: bool = False  # the peer asks one question at a time, as an earlier release can too


def fill(db: Database) -> None:
    """Fit three years by category, and by category, weekday and hour."""
    db.load(f"{data_folder()}/chicago/crimes_201?.csv.gz", "crimes")
    db.fit("crimes", "category")
    db.fit("crimes", ["category", "weekday", "hour"], into="crossed")
    store_inputs(str(db.url), db)


def store_inputs(url: str, events: Database) -> None:
    """Store 100,000 of the events as points with their weekday and hour, and the regions."""
    points = events.query(
        """SELECT row_number() OVER (), lon, lat, jsonb_build_object(
               'weekday', to_char(local_time, 'Dy'), 'hour', to_char(local_time, 'HH24'))::text
           FROM (SELECT * FROM pyquad.events ORDER BY hashint8(line * 4 + load_id)
                 LIMIT 100000) AS sample"""
    )
    with psycopg.connect(url, autocommit=True) as connection:
        copy(connection, "points", "id bigint, lon float8, lat float8, labels jsonb", points.rows)
        for table, file in (("areas", "community_areas"), ("tracts", "tracts_2010")):
            shapes = shapely.set_srid(shapes_in(file), 4326)
            texts = shapely.to_wkb(shapes, hex=True, include_srid=True)
            copy(connection, table, "id bigint, geom geometry", enumerate(texts, 1))
        connection.execute("VACUUM ANALYZE")


def shapes_in(file: str) -> np.ndarray:
    return read_each_shape(data_folder() / f"chicago-geo/{file}.geojson", None).shapes


def classes(db: Database) -> dict[str, Density]:
    return {name: db[name].fetch() for name in db.names("crimes")}


def cell_masses(densities: Mapping[str, Density], zoom: int, x: np.ndarray, y: np.ndarray):
    keys = tiles.to_key(np.full_like(x, zoom), x, y)
    return np.transpose([base_and_factor(d).masses(keys) for d in densities.values()])


def classify(db: Database) -> Iterator[Contest]:
    """The peers have only the cells that hold a point, as if a larger index cost nothing."""
    cells = np.array(db.scalar(f"SELECT array_agg(DISTINCT {CELL}) FROM points"))
    densities = classes(db)
    events = cell_masses(densities, ZOOM, *np.divmod(cells, 2**ZOOM))
    events *= [density.total for density in densities.values()]
    rows = zip(cells.tolist(), events.tolist(), strict=True)
    copy(db.connection, "cell_lists", "cell bigint PRIMARY KEY, events float8[]", rows)
    named = ((n, name, f'{{"category": "{name}"}}') for n, name in enumerate(densities, 1))
    copy(db.connection, "names", "number int PRIMARY KEY, name text, labels jsonb", named)
    db.connection.execute(
        """CREATE TABLE cell_rows AS SELECT cell, number::int, n
           FROM cell_lists, unnest(events) WITH ORDINALITY AS e (n, number) ORDER BY 1, 3 DESC;
           CREATE INDEX ON cell_rows (cell, n DESC) INCLUDE (number)"""
    )
    db.connection.execute("VACUUM ANALYZE cell_rows")
    answer = "SELECT sum(probability), count(name), count(labels) FROM"
    peers = {
        "A row for each cell and density": f"""{answer}
            (SELECT {CELL} AS here FROM points OFFSET 0) AS p,
            LATERAL (SELECT number,
                            n / (SELECT sum(n) FROM cell_rows WHERE cell = here) AS probability
                     FROM cell_rows WHERE cell = here ORDER BY n DESC LIMIT 1) AS best
            JOIN names USING (number)""",
        "A row for each cell": f"""{answer} (
            SELECT array_position(events, most) AS number, most / whole AS probability
            FROM points JOIN cell_lists ON cell = {CELL},
                LATERAL (SELECT max(n) AS most, sum(n) AS whole
                         FROM (SELECT unnest(events)) AS e (n)) AS sums
            OFFSET 0) AS best JOIN names USING (number)""",
    }
    given = POINTS.format("", "")
    ours = f"{answer} {given}, pyquad.classify_points('crimes', ids, lons, lats)"
    reading = f"""{answer} (SELECT unnest(lons) + unnest(lats) AS probability FROM {given}) AS p,
                  names WHERE number = 1"""
    yield Contest("Classify 100,000 points, 33 densities", ours, reading, peers, 0.05)

    given = POINTS.format(", jsonb_agg(labels) AS wanted", "")
    ours = f"{answer} {given}, pyquad.classify_points('crossed', ids, lons, lats, wanted)"
    reading = f"""{answer} (SELECT unnest(lons) + unnest(lats) AS probability,
                  jsonb_array_elements(wanted) AS labels, 'a' AS name FROM {given}) AS p"""
    some = f"(SELECT lon, lat, labels AS wanted FROM points WHERE id % {SAMPLE} = 0) AS p"
    peers = {
        "`classify` for each": f"{answer} {some}, pyquad.classify('crossed', lon, lat, wanted, 1)"
    }
    work = "The same with each point's weekday and hour, of 4,386"
    yield Contest(work, ours, reading, peers, 0.05, SAMPLE, is_pyquad=True)


def grouped_for_release(contest: Contest) -> Contest:
    """Release 2.0.0 is quickest with one call for all the points that have one filter."""
    if "weekday" not in contest.work:
        return contest
    given = POINTS.format(", labels AS wanted", " WHERE id % 5 = 0 GROUP BY labels")
    calls = f"{given}, pyquad.classify_points('crossed', ids, lons, lats, wanted)"
    peers = {"`classify_points` for each hour": f"SELECT sum(probability) FROM {calls}"}
    return contest._replace(peers=peers, scale=5)


def masses(db: Database) -> Iterator[Contest]:
    """The peer has a column for each density. At the fit's zoom, it has a sample of the tracts."""
    densities, tracts = classes(db), shapes_in("tracts_2010")
    ours = "SELECT sum(mass) FROM {}, pyquad.masses_by_region('{}', ids, shapes)"
    reading = """SELECT sum(length(name) + id) FROM {} r, (SELECT name FROM pyquad.members('{}')) m
                 WHERE ST_NPoints(geom) > 0"""
    for zoom, step in ((ZOOM, SAMPLE), (18, 1)):
        near = []
        for west, south, east, north in shapely.bounds(tracts[step - 1 :: step]):
            (x0, x1), (y1, y0) = tiles.xy_at([west, east], [south, north], zoom)
            near.append(np.mgrid[x0 : x1 + 1, y0 : y1 + 1].reshape(2, -1))
        x, y = np.unique(np.hstack(near), axis=1)
        rows = np.column_stack([*tiles.center(zoom, x, y), cell_masses(densities, zoom, x, y)])
        columns = [f"m{number}" for number in range(len(densities))]
        typed = ", ".join(f"{column} float8" for column in ("lon", "lat", *columns))
        copy(db.connection, f"given_{zoom}", typed, rows.tolist())
        db.connection.execute(
            f"""CREATE TABLE cells_{zoom} AS
                SELECT ST_Point(lon, lat, 4326) AS centre, * FROM given_{zoom} ORDER BY 1;
                CREATE INDEX ON cells_{zoom} USING gist (centre); ANALYZE cells_{zoom}"""
        )
        peer = f"""SELECT sum(mass) FROM tracts, LATERAL (
                       SELECT {" + ".join(f"sum({column})" for column in columns)} AS mass
                       FROM cells_{zoom} WHERE ST_Contains(geom, centre)) AS sums
                   WHERE id % {step} = 0"""
        ground = shapely.area(tracts)
        yield Contest(
            "801 tracts by 33",
            ours.format(REGIONS.format("tracts"), "crimes"),
            reading.format("tracts", "crimes"),
            {f"A row for each cell of zoom {zoom}, by centres": peer},
            0.01 if step == 1 else None,
            ground.sum() / ground[step - 1 :: step].sum(),
        )
    each = "SELECT sum(mass) FROM areas, pyquad.masses('crossed', geom)"
    yield Contest(
        "77 areas by 4,386",
        ours.format(REGIONS.format("areas"), "crossed"),
        reading.format("areas", "crossed"),
        {"`masses` for each": each},
        1e-9,
        is_pyquad=True,
    )


def rasters(db: Database) -> Iterator[Contest]:
    """The rasters hold the tiles that touch the city. Their product is not normalised."""
    db.connection.execute("CREATE EXTENSION postgis_raster")
    city = shapely.union_all(shapes_in("community_areas"))
    window = PixelWindow.covering(Frame.of_box(*city.bounds), ZOOM)
    theft, battery = db["crimes/THEFT"].fetch(), db["crimes/BATTERY"].fetch()
    values = [render(density.pieces(), window) for density in (theft, battery)]
    grids = [*values, values[0] * window.areas_km2()]
    for size in (32, 128, 256):
        layers = (surfaces.raster_tiles(grid, size, window, city) for grid in grids)
        surfaces.store_rasters(db, f"city_{size}", layers)
    peers = {
        f"`ST_Clip`, {size}²": f"""
            SELECT sum((ST_SummaryStats(ST_Clip(rast, region))).sum)
            FROM (SELECT ST_Transform(geom, 3857) AS region FROM areas OFFSET 0) AS a
            JOIN city_{size} ON ST_ConvexHull(rast) && region AND id = 2"""
        for size in (128, 256)
    }
    reading = f"SELECT sum(ST_NPoints(geom)) FROM areas, pyquad._factored_name({THEFT}, true)"
    for how, ours in {
        "by name": f"SELECT sum(pyquad.mass({THEFT}, geom)) FROM areas",
        "as a value": f"SELECT sum(pyquad.mass(d, geom)) FROM areas, pyquad.get({THEFT}) d",
    }.items():
        yield Contest(f"Mass of one density in 77 areas, {how}", ours, reading, peers, 0.01)

    share = theft.total / (theft.total + battery.total)
    there = f"ST_Transform(ST_Point({LOOP}, 4326), 3857)"
    for function, formula in (
        ("union", f"{share} * [rast1] + {1 - share} * [rast2]"),
        ("intersection", "[rast1] * [rast2]"),
    ):
        peers = {
            f"`ST_MapAlgebra`, {size}²": surfaces.map_algebra(f"city_{size}", formula, there)
            for size in (32, 128)
        }
        query = f"jsonb_build_object('{function}', ARRAY[{THEFT}, {BATTERY}])"
        whole = f"pyquad.{function}({THEFT}, {BATTERY})"
        for how, ours, read in (
            (
                "by name",
                f"SELECT pyquad.value({query}, {LOOP})",
                "(pyquad._factored_name({})).base",
            ),
            ("as a value", f"SELECT pyquad.value(d, {LOOP}) FROM {whole} d", "pyquad._stored({})"),
        ):
            reading = f"SELECT num_nulls({read.format(THEFT)}, pyquad._factored_name({BATTERY}))"
            work = f"{function.capitalize()} of two, {how}, then a value"
            yield Contest(work, ours, reading, peers, None)


def similar(db: Database) -> Iterator[Contest]:
    ours = f"SELECT sum(distance) FROM pyquad.similar({LATE}, 'crossed', top => NULL)"
    reading = """SELECT sum(heights[1] + sizes[1]) FROM pyquad.members('crossed') m
                 JOIN pyquad.packed_tiles t ON t.collection = 'crossed' AND density_id = m.id"""
    each = f"""SELECT sum(pyquad.distance({LATE}, name))
               FROM pyquad.members('crossed') WHERE id % {SAMPLE} = 0"""
    peers = {"`distance` for each": each}
    yield Contest("`similar` over 4,386", ours, reading, peers, 0.1, SAMPLE, is_pyquad=True)


def one_tile(db: Database) -> Iterator[Contest]:
    """A tile in the Loop that the base has, of a coarse zoom and of the fit's own."""
    for zoom in (14, ZOOM):
        (tile,) = db.query(
            f"""SELECT z, x, y FROM pyquad.stored_tiles,
                    LATERAL (SELECT x AS column, y AS row FROM pyquad.locate({LOOP}, %s)) AS loop
                WHERE z = %s AND collection = 'crossed' AND parent_id IS NULL
                ORDER BY abs(x - loop.column) + abs(y - loop.row) LIMIT 1""",
            [zoom, zoom],
        ).rows
        ask = f"SELECT sum(height) FROM pyquad.{{}} WHERE (z, x, y) = {tile}"
        peers = {"`stored_tiles`": ask.format("stored_tiles")}
        work = f"One tile of zoom {zoom} in `tiles`, of 4,419"
        yield Contest(work, ask.format("tiles"), ask.format("stored_tiles"), peers, None)


def run(contest: Contest, native: Way, plain: Way, theirs: Way, rounds: int) -> list[str]:
    trial = race({name: (theirs, query) for name, query in contest.peers.items()}, 1, repeats=1)
    peer = min(trial, key=trial.__getitem__)
    rivals = {"peer": (theirs, contest.peers[peer]), "reading": (native, contest.reading)}
    rivals |= {"native": (native, contest.ours), "plain": (plain, contest.ours)}
    times = race(rivals, rounds, repeats=1)
    ours = native.answers[contest.ours]
    np.testing.assert_allclose(ours, plain.answers[contest.ours], rtol=1e-9)
    if contest.tolerance is not None:
        scaled = theirs.answers[contest.peers[peer]] * contest.scale
        np.testing.assert_allclose(scaled, ours, rtol=contest.tolerance)
    slowest = min(times["peer"], trial[peer]) * contest.scale
    figures = slowest, times["reading"], times["native"], times["plain"]
    ratios = slowest / times["native"], slowest / times["plain"]
    return [contest.work, peer, *map(figure, (*figures, *ratios))]


def print_growth(native: Way, plain: Way, rounds: int) -> None:
    """Ten times the points or the regions, on the same collections."""
    points = "SELECT count(*) FROM {}, pyquad.classify_points('{}', ids, lons, lats{})"
    regions = "SELECT count(*) FROM {}, pyquad.masses_by_region('crimes', ids, shapes)"
    asks: dict[str, Callable[[str], str]] = {
        "10,000 to 100,000 points": lambda some: points.format(
            POINTS.format("", some), "crimes", ""
        ),
        "The same with their own labels": lambda some: points.format(
            POINTS.format(", jsonb_agg(labels) AS wanted", some), "crossed", ", wanted"
        ),
        "80 to 801 tracts": lambda some: regions.format(REGIONS.format(f"tracts{some}")),
    }
    rows = []
    for work, ask in asks.items():
        sizes = {"few": ask(" WHERE id % 10 = 0"), "many": ask("")}
        times = [
            race({n: (way, q) for n, q in sizes.items()}, rounds, 1) for way in (native, plain)
        ]
        rows.append([work, *(figure(time["many"] / time["few"]) for time in times)])
    print_table(["Times as long", "Native", "Plain"], rows)


@contextmanager
def release_with(db: Database) -> Iterator[Way]:
    """Run release 2.0.0 with its own kernel, on the same densities."""
    with tempfile.TemporaryDirectory(prefix="pyquad-benchmark-") as folder:
        file, server = Path(folder, "all.parquet"), EmbeddedServer(Path(folder, "home"))
        db.export(["crimes", "crossed"], file)
        try:
            released.run(released.unpack(folder), FILL_RELEASE, server.folder.parent, file)
            store_inputs(server.url, db)
            yield Way(server.url, "on")
        finally:
            server.stop()


def main() -> None:
    parts = {part.__name__: part for part in (classify, masses, rasters, similar, one_tile)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*parts, "growth"], default=[*parts, "growth"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--released", action="store_true", help="Let 2.0.0 ask one at a time too.")
    options = parser.parse_args()
    with scratch_server() as url, pyquad.connect(url) as db, ExitStack() as stack:
        if not db.has_native:
            parser.exit(1, "This benchmark needs the native kernel: see pyquad db install.\n")
        fill(db)
        old = stack.enter_context(release_with(db)) if options.released else None
        native, plain = Way(url, "on"), Way(url, "off")

        def rows() -> Iterator[list[str]]:
            for name in filter(parts.__contains__, options.only):
                for contest in parts[name](db):
                    yield run(contest, native, plain, native, options.rounds)
                    if old and contest.is_pyquad:
                        _, peer, *rest = run(grouped_for_release(contest), native, plain, old, 1)
                        yield ["", f"2.0.0's {peer}", *rest]

        headings = ["Work", "Peer", "Peer's time", "Reading", "Native", "Plain"]
        print_table([*headings, "Ratio, native", "Ratio, plain"], rows())
        if "growth" in options.only:
            print_growth(native, plain, options.rounds)


if __name__ == "__main__":
    main()
