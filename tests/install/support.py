"""A populated database, a query for every reading function, and dump and restore."""

import subprocess

from psycopg import sql

from tests.oracle import random_pair

CORE_QUERIES = [
    "SELECT pyquad.schema_version(), pyquad.has_postgis(), pyquad.has_native() IS NULL",
    "SELECT pyquad.value('c/a', -87.7, 41.9), pyquad.intensity('c/a', -87.7, 41.9)",
    """SELECT pyquad.value(d, -87.7, 41.9), pyquad.intensity(d, -87.7, 41.9)
       FROM pyquad.get('c/a') d""",
    "SELECT pyquad.mass('c/a', -88, 41, -87.7, 42), pyquad.tile_mass('c/a', 11, 524, 760)",
    "SELECT * FROM pyquad.coefficients(pyquad.from_tiles('{1}', '{0}', '{0}', '{1}', 2))",
    "SELECT * FROM pyquad.pieces(pyquad.simplify(pyquad.union('c/a', 'c/b'), max_tiles => 5))",
    "SELECT pyquad.total(pyquad.union('c/a', 'c/b', 1, 2))",
    "SELECT * FROM pyquad.summary(pyquad.intersection('c/a', 'c/b'))",
    """SELECT pyquad.distance(pyquad.union_agg(name), pyquad.intersection_agg(name)),
              pyquad.distance(pyquad.union_agg(pyquad.get(name), 1), pyquad.union_of('c'))
       FROM pyquad.members('c')""",
    "SELECT * FROM pyquad.classify('c', -87.7, 41.9, labels => '{\"kind\": \"a\"}')",
    "SELECT * FROM pyquad.classify_points('c', '{1, 2}', '{-87.7, -87.6}', '{41.9, 41.9}')",
    """SELECT * FROM pyquad.classify_points('c', array_fill(1, '{9}'), array_fill(-87.7, '{9}'),
           array_fill(41.9, '{9}'), to_jsonb(array_fill('{"kind": "a"}'::jsonb, '{9}')))""",
    "SELECT * FROM pyquad.similar('c/a', 'c'), pyquad.distance('c/a', 'c/b') AS to_b",
    "SELECT * FROM pyquad.similar(pyquad.get('c/a'), 'c', top => 2)",
    """SELECT pyquad.value(d, -87.7, 41.9), pyquad.mass(d, -88, 41, -87.7, 42)
       FROM jsonb_build_object('intersection', ARRAY['c/a', 'c/b']) AS d""",
    "SELECT pyquad.total(pyquad.union_agg(name, 2)) FROM pyquad.members('c')",
    "SELECT pyquad.only_floor('c', -87.7, 41.9), pyquad.total(pyquad.intersect('c/a', 'c/b'))",
    "SELECT name FROM pyquad.ls('c') JOIN pyquad.densities('c') USING (name) ORDER BY 1",
    "SELECT * FROM pyquad.masses('c', -88, 41, -87.7, 42)",
    "SELECT * FROM pyquad.hotspots('c/a', mass => 0.3)",
    "SELECT * FROM pyquad.compare('c/a', 'c/b')",
    "SELECT * FROM pyquad.sample('c/a', 3, seed => 1)",
    """SELECT pyquad.tile_bounds(z, x, y)::text, pyquad.tile_center(z, x, y)::text,
              pyquad.tile_area_km2(z, x, y), pyquad.from_quadkey(pyquad.to_quadkey(z, x, y))::text
       FROM pyquad.locate(1, 2, 3)""",
    "SELECT pyquad.time_parts(NULL)",
    "SELECT * FROM pyquad.tiles ORDER BY 1, 2, 3, 4",
]
POSTGIS_QUERIES = [
    "SELECT pyquad.value('c/a', {point}), pyquad.intensity(pyquad.get('c/a'), {point})",
    "SELECT * FROM pyquad.classify('c', {point})",
    "SELECT pyquad.mass('c/a', {region}), pyquad.mass('c/a', {region}::{postgis}.geography)",
    "SELECT pyquad.mass('c/a', {postgis}.ST_Transform({region}, 3435))",
    "SELECT pyquad.mass('c/a', 'SRID=3832;POLYGON((0 0, 9e6 0, 9e6 9e6, 0 0))')",
    "SELECT * FROM pyquad.masses('c', {region})",
    """SELECT * FROM pyquad.masses_by_region('c', '{{7, 8}}', ARRAY[{region}, {region}])
       ORDER BY 1, 2""",
    "SELECT geom::text FROM pyquad.tile_polygons ORDER BY id",
    "SELECT geom::text FROM pyquad.piece_polygons ORDER BY id",
    'SELECT pyquad.mvt(10, 262, 380, \'{{"name": "c/a"}}\')',
    "SELECT pyquad.mvt_tileserv(10, 262, 380, 'c/a'), pyquad.tile_geometry(0, 0, 0)::text",
]


def populate(db):
    for kind, seed in (("a", 1), ("b", 2)):
        db.save(f"c/{kind}", random_pair(seed)[0], labels={"kind": kind})


def queries(postgis=None):
    """Give a query for every reading function. `postgis` is PostGIS's schema, as SQL."""
    parts = {
        "postgis": postgis,
        "point": f"{postgis}.ST_Transform({postgis}.ST_Point(-87.7, 41.9, 4326), 3857)",
        "region": "pyquad.tile_geometry(11, 524, 760)",
    }
    return CORE_QUERIES + [query.format(**parts) for query in POSTGIS_QUERIES if postgis]


def answers(db, postgis=None):
    """Run every query with an empty search_path."""
    db.connection.execute("SET search_path = ''")
    found = [db.query(query).rows for query in queries(postgis)]
    assert all(found)
    db.connection.execute("RESET search_path")
    return found


def contents(db):
    """Give every row of every table of the schema."""
    tables = db.scalar(
        "SELECT array_agg(tablename::text) FROM pg_tables WHERE schemaname = 'pyquad'"
    )
    query = sql.SQL("SELECT t::text FROM {} t ORDER BY 1")
    return {name: db.query(query.format(sql.Identifier("pyquad", name))).rows for name in tables}


def run(server, program, *arguments, stdin=None):
    done = subprocess.run(
        [server.programs.folder / program, *arguments], input=stdin, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout


def copy_database(server, source, target):
    dump = run(server, "pg_dump", "--format=custom", source)
    run(server, "pg_restore", "--exit-on-error", "--dbname", target, stdin=dump)
