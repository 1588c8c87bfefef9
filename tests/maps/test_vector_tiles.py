import json

import mapbox_vector_tile
import mercantile
import numpy as np
import pytest
import shapely
from mapbox_vector_tile.Mapbox import vector_tile_pb2

import pyquad
from pyquad import Density, InputError, UnknownNameError
from tests.oracle import CHICAGO, box_km2

THEFT, BATTERY = "town/THEFT/00", "town/BATTERY/08"


@pytest.fixture(scope="module")
def db(postgis_server, town_url):
    with pyquad.connect(town_url) as database:
        database.connection.execute("SET search_path = ''")
        yield database


def fetch(db, tile, **query):
    statement = "SELECT pyquad.mvt(%s::int, %s::int, %s::int, %s::json)"
    return db.scalar(statement, [tile.z, tile.x, tile.y, json.dumps(query)])


def decode(data):
    """Give the polygons, with y running south, and their properties."""
    layers = mapbox_vector_tile.decode(data, default_options={"y_coord_down": True})
    features = layers["density"]["features"]
    polygons = np.array([shapely.geometry.shape(feature["geometry"]) for feature in features])
    return polygons, [feature["properties"] for feature in features]


def painted(data, side, field="value"):
    """Add the squares up on a grid, so that any overlap shows."""
    grid = np.zeros((side, side))
    for polygon, properties in zip(*decode(data), strict=True):
        left, top, right, bottom = (int(edge * side / 4096) for edge in polygon.bounds)
        grid[top:bottom, left:right] += properties[field]
    return grid


def mass_of(data, tile):
    mass = 0
    for polygon, properties in zip(*decode(data), strict=True):
        left, top, right, _ = map(int, polygon.bounds)
        side, across = right - left, 4096 // (right - left)
        zoom = tile.z + across.bit_length() - 1
        x, y = tile.x * across + left // side, tile.y * across + top // side
        mass += properties["value"] * box_km2(*mercantile.bounds(x, y, zoom))
    return mass


def test_a_tile_holds_disjoint_squares_with_the_oracles_values(db, town):
    _, grid = town["THEFT", "00"]
    data = fetch(db, CHICAGO, name=THEFT)
    np.testing.assert_allclose(painted(data, 32), grid.values, rtol=1e-8)
    np.testing.assert_allclose(painted(data, 32, "intensity"), grid.values * grid.total, rtol=1e-8)
    # The format asks that an outer ring have a positive area in the tile's own coordinates.
    assert shapely.is_ccw(shapely.get_exterior_ring(decode(data)[0])).all()


def test_unions_and_intersections(db, town):
    a, b = town["THEFT", "00"][1], town["BATTERY", "08"][1]
    pooled = a | town["THEFT", "08"][1] | town["THEFT", "16"][1]
    for query, expected in [
        ({"union": [THEFT, BATTERY]}, a | b),
        ({"intersection": [THEFT, BATTERY]}, a & b),
        ({"collection": "town", "labels": {"category": "THEFT"}}, pooled),
    ]:
        data = fetch(db, CHICAGO, **query)
        np.testing.assert_allclose(painted(data, 32), expected.values, rtol=1e-8)
        assert ("intensity" in decode(data)[1][0]) == (expected.total is not None)


@pytest.mark.parametrize("depth", [1, 2])
def test_neighbouring_tiles_join_into_the_whole_along_their_seams(db, town, depth):
    _, grid = town["THEFT", "00"]
    side = 32 >> depth
    mosaic = np.zeros((32, 32))
    for tile in mercantile.children(CHICAGO, zoom=CHICAGO.z + depth):
        if data := fetch(db, tile, name=THEFT):
            assert (
                0
                <= shapely.bounds(decode(data)[0]).min()
                < shapely.bounds(decode(data)[0]).max()
                <= 4096
            )
            row, column = tile.y % 2**depth * side, tile.x % 2**depth * side
            mosaic[row : row + side, column : column + side] = painted(data, side)
    np.testing.assert_allclose(mosaic, grid.values, rtol=1e-8)


@pytest.mark.parametrize("zoom", [0, 3, 5, 7])
def test_coarsening_keeps_the_mass(db, zoom):
    tile = mercantile.parent(CHICAGO, zoom=zoom)
    assert mass_of(fetch(db, tile, name=THEFT), tile) == pytest.approx(1, rel=1e-7)


def test_a_tiles_size_is_bounded_whatever_the_density(db):
    x, y = np.indices((256, 256))[:, ::2].reshape(2, -1)
    heights = np.random.default_rng(0).uniform(1, 2, len(x))
    density = Density.from_tiles([18] * len(x), x + 262 * 256, y + 380 * 256, heights, 1)
    db["fine"] = density
    data = fetch(db, CHICAGO, name="fine")
    assert len(vector_tile_pb2.tile.FromString(data).layers[0].features) == 128**2
    assert len(data) < 1_000_000
    # A tile in the middle starts and ends inside rows of the stored steps.
    inner = mercantile.Tile(262 * 16 + 5, 380 * 16 + 9, 14)
    expected = density.tile_mass(inner.z, inner.x, inner.y)
    assert mass_of(fetch(db, inner, name="fine"), inner) == pytest.approx(expected, rel=1e-7)


def test_the_finest_tile_is_one_square_and_bare_ground_is_no_bytes(db):
    db["2016"] = Density.from_tiles([0], [0], [0], [1])
    # Martin turns ?name=2016 into a number.
    (polygon,), _ = decode(fetch(db, mercantile.Tile(2**26 - 1, 2**26 - 1, 26), name=2016))
    assert polygon.bounds == (0, 0, 4096, 4096)
    assert fetch(db, mercantile.Tile(0, 0, 10), name=THEFT) == b""


@pytest.mark.parametrize(
    ("query", "error", "message"),
    [
        ({}, InputError, "exactly one"),
        ({"name": THEFT, "union": [THEFT]}, InputError, "exactly one"),
        ({"name": THEFT, "labels": {}}, InputError, "goes with"),
        ({"union": THEFT}, InputError, "list of 1 to 100"),
        ({"union": []}, InputError, "list of 1 to 100"),
        ({"intersection": [THEFT, None]}, InputError, "list of 1 to 100"),
        ({"intersection": [[THEFT]]}, InputError, "list of 1 to 100"),
        ({"name": "nothing"}, UnknownNameError, "nothing"),
        ({"union": [THEFT, "nothing"]}, UnknownNameError, "nothing"),
    ],
)
def test_a_bad_query_is_explained(db, query, error, message):
    with pytest.raises(error, match=message):
        fetch(db, mercantile.Tile(0, 0, 10), **query)


def test_it_follows_martins_convention(db):
    ((arguments, result, comment),) = db.query(
        """SELECT pg_get_function_arguments(oid), pg_get_function_result(oid),
                  obj_description(oid, 'pg_proc')
           FROM pg_proc WHERE proname = 'mvt'"""
    ).rows
    assert (arguments, result) == ("z integer, x integer, y integer, query json", "bytea")
    (layer,) = json.loads(comment)["vector_layers"]
    assert layer["id"] == "density"
    assert set(layer["fields"]) == set(decode(fetch(db, CHICAGO, name=THEFT))[1][0])


def test_the_twin_takes_named_text_arguments_as_pg_tileserv_sends_them(db):
    call = "SELECT pyquad.mvt_tileserv(z => 10, x => 262, y => 380, {} => %s)"
    assert db.scalar(call.format("name"), [THEFT]) == fetch(db, CHICAGO, name=THEFT)
    assert db.scalar(call.format("collection"), ["town"]) == fetch(db, CHICAGO, collection="town")
    for kind in ("union", "intersection"):
        twin = db.scalar(call.format(f"{kind}_names"), [json.dumps([THEFT, BATTERY])])
        assert twin == fetch(db, CHICAGO, **{kind: [THEFT, BATTERY]})
