"""The kernel gives what the plain SQL gives, which tests/core holds to an independent oracle."""

import json
import re

import mercantile
import numpy as np
import psycopg
import pytest
import shapely
from numpy.testing import assert_allclose

import pyquad
from tests.core.test_algebra import ROOTS
from tests.core.test_shared_base import family, store

# Each is asked of pairs of names a and b. Densities are compared by their coefficients.
DENSITIES = [
    "pyquad.get(a)",
    "pyquad.union(a, b)",
    "pyquad.union(pyquad.get(a), pyquad.get(b), 0.3, 5)",
    "pyquad.union(a, b, 0, 1)",
    "pyquad.intersection(a, b)",
    "pyquad.intersection(pyquad.get(a), pyquad.get(b))",
    "(SELECT pyquad.intersection_agg(name) FROM unnest(ARRAY[a, b, a]) AS name)",
    "(SELECT pyquad.union_agg(pyquad.get(name)) FROM unnest(ARRAY[a, b, 'c/alone']) AS name)",
    "pyquad.union_of('c', jsonb_build_object('kind', ARRAY[substr(a, 3, 1), substr(b, 3, 1)]))",
    "pyquad.simplify(a, max_tiles => length(b))",
    "pyquad.simplify(a, min_mass => 0.002 * length(b))",
]
CORE = [
    *(f"pyquad.coefficients({density})" for density in DENSITIES),
    "LATERAL (SELECT (_lons || _lats || _lon_bits || _lat_bits)::text FROM pyquad.union(a, b))",
    "pyquad.pieces(a)",
    "pyquad.summary(a)",
    "pyquad.distance(a, b)",
    "pyquad.distance(pyquad.get(a), pyquad.get(b))",
    "LATERAL (SELECT name, distance FROM pyquad.similar(a, 'c') ORDER BY name)",
    "LATERAL (SELECT name, distance FROM pyquad.similar(pyquad.get(a), 'c') ORDER BY name)",
    """LATERAL (SELECT z, x, y, height FROM pyquad.tiles JOIN pyquad.densities ON id = density_id
                WHERE name = a AND abs(height) > 1e-18 ORDER BY 1, 2, 3)""",
    """LATERAL (SELECT c.* FROM (
                    SELECT array_agg(1) AS ids, array_agg(lon) AS lons, array_agg(lat) AS lats
                    FROM pyquad.sample('c/alone', 20, seed => length(a))) AS points,
                    pyquad.classify_points('c', ids, lons, lats, top => length(b) - 2) c)""",
    "pyquad.hotspots(a, mass => 1.0 / length(b))",
    "pyquad.hotspots(a, area_km2 => 7 * length(b))",
    "pyquad.mass(a, {box})",
    "pyquad.masses('c', {box})",
    "pyquad.mass(jsonb_build_object('intersection', ARRAY[a, b]), {box})",
    """LATERAL (SELECT pyquad.value(jsonb_build_object('intersection', ARRAY[a, b]), lon, lat)
                FROM pyquad.sample('c/a', 3, seed => 1))""",
    """LATERAL (SELECT pyquad.value(d, lon, lat), pyquad.value(d, lon + 720, -lat)
                FROM pyquad.get(a) d, pyquad.sample('c/alone', 20, seed => 1))""",
    """LATERAL (SELECT c.* FROM pyquad.sample('c/alone', 2, seed => length(a)),
                    pyquad.classify('c', lon, lat, top => nullif(length(b), 3) - 2) c)""",
]
POSTGIS = [
    "pyquad.mass(a, {region})",
    "pyquad.mass(a, ST_Scale({region}, ST_Point(0.02, 0.02), ST_Centroid({region})))",
    "pyquad.masses('c', {region})",
    "pyquad.mvt({tile}, json_build_object('name', a))",
    "pyquad.mvt({above}, json_build_object('intersection', ARRAY[a, b]))",
]
PAIRS = """(VALUES ('c/a', 'c/b'), ('c/a/1', 'c/a/2'), ('c/b', 'c/other base'), ('c/alone', 'c/a'),
                   ('c/alone', 'c/alone')) AS pair (a, b)"""


def places(root, rng):
    west, south, east, north = mercantile.bounds(root)
    corner, size = np.array([west, south]), np.array([east - west, north - south])
    discs = shapely.buffer(shapely.points(rng.uniform(0.2, 0.8, (5, 2))), rng.uniform(0.03, 0.2, 5))
    shape = shapely.union_all(discs[1:]).difference(discs[0]) - discs[1].centroid.buffer(0.01)
    region = shapely.transform(shape, lambda xy: corner + xy * size)
    above = mercantile.parent(root, zoom=max(root.z - 4, 0)) if root.z else root
    return {
        "box": ", ".join(map(str, region.bounds)),
        "region": f"'SRID=4326;{region.wkt}'::geometry",
        "tile": f"{root.z}, {root.x}, {root.y}",
        "above": f"{above.z}, {above.x}, {above.y}",
    }


def both_ways(db, query):
    for setting in (True, False):
        db.connection.execute(f"SET pyquad.native = {setting}")
        assert db.has_native is setting
        try:
            yield db.connection.execute(query, prepare=False).fetchall()
        except psycopg.Error as error:
            yield error.sqlstate, error.diag.message_primary


def assert_agree(db, query):
    native, plain = both_ways(db, query)
    assert isinstance(plain, list), plain
    assert len(native) == len(plain) > 0, query
    for ours, theirs in zip(zip(*native, strict=True), zip(*plain, strict=True), strict=True):
        if isinstance(theirs[0], float):
            scale = 1 if "pyquad.mass" in query else np.abs(theirs).max()
            assert_allclose(ours, theirs, rtol=1e-12, atol=1e-12 * scale, err_msg=query)
        else:
            assert ours == theirs, query


@pytest.mark.parametrize("seed", range(4))
def test_every_operation_agrees_and_every_function_of_the_kernel_is_tried(any_db, seed):
    db, root = any_db, ROOTS[seed]
    db.connection.execute("SET track_functions = 'all'")
    store(db, family(seed, root))
    parts = places(root, np.random.default_rng(seed))
    for source in CORE + POSTGIS * db.has_postgis:
        assert_agree(db, f"SELECT answer.* FROM {PAIRS}, {source.format(**parts)} AS answer")
    db.connection.execute("SELECT pg_stat_force_next_flush()")
    idle = db.scalar(
        """SELECT array_agg(name ORDER BY name) FROM pyquad._kernel_signatures()
           WHERE '_pyquad_' || name NOT IN (SELECT funcname FROM pg_stat_user_functions)"""
    )
    assert idle == (
        None if db.has_postgis else ["multiplied_steps", "region_measure", "vector_tile"]
    )


@pytest.mark.parametrize(
    ("query", "says"),
    [
        ("pyquad.union('c/a', 'c/b', -1, 1)", "A weight must be"),
        ("pyquad.union('c/a', 'c/b', 1e-200, 0)", "scale them up"),
        ("pyquad.union('c/a', 'c/product')", "has no total"),
        ("pyquad.union('c/a', 'c/c')", "no density named"),
        ("pyquad.from_tiles('{0, 1}', '{0, 0}', '{0, 0}', '{1, -2}')", "negative value on tile"),
        ("pyquad.value(d, 0, 91) FROM pyquad.get('c/a') d", "swapped"),
        ("pyquad.value(d, 'NaN', 0) FROM pyquad.get('c/a') d", "finite"),
        ("pyquad.classify('c', lon, lat) FROM pyquad.sample('c/product', 1)", "no prior"),
        (
            """pyquad.classify_points('c', array_agg(1), array_agg(lon), array_agg(lat))
               FROM pyquad.sample('c/product', 20)""",
            "no prior",
        ),
    ],
)
def test_errors_agree(db, query, says):
    store(db, family(1))
    db.sql("SELECT pyquad.save('c/product', pyquad.intersection('c/a', 'c/a'))")
    native, plain = both_ways(db, f"SELECT {query}")
    assert native == plain
    assert re.search(says, native[1])


def test_nulls_and_empty_densities_agree(postgis_db):
    db = postgis_db
    store(db, family(1))
    db.sql("SELECT pyquad.save('c/none', pyquad.from_tiles('{}', '{}', '{}', '{}', 0))")
    operands = """(VALUES (NULL), (pyquad.get('c/none')), (pyquad.get('c/a')),
                          ('(,,,,,,,,)'::pyquad.density))"""
    for answer in (
        "pyquad.summary(pyquad.union(a, b))::text",
        "pyquad.summary(pyquad.intersection(a, b))::text",
        "pyquad.summary(pyquad.simplify(a, 3))::text",
        "round(pyquad.distance(a, b)::numeric, 12)",
        "(SELECT count(*) FROM pyquad.hotspots(a, 0.5))",
        "pyquad.value(a, 0, 90), pyquad.value(a, NULL, 0), pyquad.value(a, 180, -89)",
        "pyquad.mass(a, 0, 0, 1, 1), pyquad.mass(a, 'SRID=4326;POLYGON EMPTY')",
        "pyquad.mass(a, 'SRID=4326;POINT(1 1)'), pyquad.mass(a, 'POLYGON EMPTY'::geography)",
        "pyquad.union('c/none', 'c/none')::text, pyquad.intersection('c/none', 'c/a')::text",
        f"pyquad.mvt(0, 0, 0, '{json.dumps({'name': 'c/none'})}')",
    ):
        assert_agree(db, f"SELECT {answer} FROM {operands} AS a (a), {operands} AS b (b)")


def test_parallel_workers_use_it_as_the_first_thing_that_a_connection_does(url, db):
    store(db, family(1))
    expected = db.scalar("SELECT pyquad.distance('c/a', 'c/b')")
    forced = "force_parallel_mode" if db.connection.info.server_version < 160000 else None
    for statement in ("SELECT {}", "CREATE TABLE kept AS SELECT {}; TABLE kept"):
        with pyquad.connect(url) as fresh:
            fresh.connection.execute(f"SET {forced or 'debug_parallel_query'} = on")
            asked = "pyquad.distance('c/a', 'c/b'), pyquad._inlines_native()"
            cursor = fresh.connection.execute(statement.format(asked))
            cursor.nextset()
            assert cursor.fetchall() == [(expected, True)]
