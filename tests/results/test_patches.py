"""Patches: their shapes and figures against pyproj and `mass`, and what they find."""

import itertools
import json
import tracemalloc

import geopandas as gpd
import mercantile
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from pyquad import Density, InputError, tiles
from pyquad.maps import plot_result

CITY = (12, 1050, 1522)
GEOD = pyproj.Geod(ellps="WGS84")


def spotted(seed, city=CITY, total=1000):
    """A city with busy spots of many sizes."""
    random, (z, x, y) = np.random.default_rng(seed), city
    finer = random.integers(2, 9, 150)
    xs, ys = ((corner << finer) + random.integers(0, 2**finer) for corner in (x, y))
    heights = random.exponential(1.8**finer)
    return Density.from_tiles([z, *(z + finer)], [x, *xs], [y, *ys], [1, *heights], total)


def block(x, y, width, height):
    """The tiles of zoom 18 in a box, counted from the city's corner."""
    return [
        (18, (CITY[1] << 6) + x + i, (CITY[2] << 6) + y + j)
        for i in range(width)
        for j in range(height)
    ]


@pytest.mark.parametrize(
    ("seed", "city", "count", "budget"),
    [
        (0, CITY, 20, 3),
        (1, CITY, 1, 2),
        (2, CITY, 5, 0.05),
        (3, CITY, 8, 30),
        (4, (12, 0, 2250), 6, 8),  # at the antimeridian
        (5, (12, 4095, 0), 6, 0.1),  # in the corner of the map
        (6, (2, 1, 1), 10, 1e6),
    ],
)
def test_patches_are_compact_apart_and_within_the_budget(seed, city, count, budget):
    density = spotted(seed, city)
    found = density.hotspots(area_km2=budget, patches=count)
    shapes = found.geometry.to_numpy()
    assert found["rank"].tolist() == list(range(1, count + 1))
    assert found.mass.is_monotonic_decreasing
    assert all(s.geom_type == "Polygon" and s.is_valid and not s.interiors for s in shapes)
    assert shapely.union_all(shapes).area == pytest.approx(shapely.area(shapes).sum(), rel=1e-9)
    area, edge = np.transpose([GEOD.geometry_area_perimeter(s.segmentize(0.01)) for s in shapes])
    assert found.area_km2.to_numpy() == pytest.approx(area / 1e6, rel=1e-4)
    side = (budget / count) ** 0.5  # km
    nearest = [shapely.shortest_line(*pair) for pair in itertools.combinations(shapes, 2)]
    assert min(map(GEOD.geometry_length, nearest), default=np.inf) > 1000 * side / 4
    assert 0.93 * budget < found.area_km2.sum() <= budget
    assert (4 * np.pi * area / edge**2).min() > 0.3  # a square has 0.79
    assert found.mass.to_numpy() == pytest.approx(density.mass(shapes), rel=1e-6)
    assert found.mass.sum() <= density.hotspots(area_km2=budget).mass.sum() * (1 + 1e-6)


def test_planted_blocks_are_found_before_a_denser_speck():
    blocks = [block(5, 5, 9, 4), block(40, 11, 5, 5), block(21, 47, 3, 6)]
    hot = [tile for tiles_of_one in blocks for tile in tiles_of_one]
    z, x, y = zip(CITY, *hot, *block(60, 60, 1, 1), strict=True)
    density = Density.from_tiles(z, x, y, [1, *[50] * len(hot), 150])
    budget = 1.001 * tiles.area_km2(*zip(*hot, strict=True)).sum()
    found = density.hotspots(area_km2=budget, patches=3)
    for shape, planted in zip(found.geometry, blocks, strict=True):
        truth = shapely.union_all(shapely.box(*tiles.bounds(*zip(*planted, strict=True))))
        assert (shape ^ truth).area < 0.02 * truth.area


def test_patches_are_whole_cells_and_never_share_one(caplog):
    hot = [block(5 + 4 * i, 9 * (i % 3), 1, 1)[0] for i in range(8)]
    density = Density.from_tiles(*zip(CITY, *hot, strict=True), [1, *range(100, 900, 100)])
    cell = tiles.area_km2(*hot[0])
    found = density.hotspots(area_km2=5.5 * cell, patches=20)
    assert shapely.equals(
        found.geometry, shapely.box(*tiles.bounds(*np.transpose(hot[:2:-1])))
    ).all()
    assert "114 m wide, so the area has room for 5 patches" in caplog.text


@pytest.mark.parametrize("zoom", [0, 1, 2, 6, 12, 18])
def test_an_area_under_one_cell_gets_the_densest_cell_and_a_warning(zoom, caplog):
    cells = [(zoom, *map(int, tiles.xy_at(lon, 41.9, zoom))) for lon in (-87.7, 2.3)]
    density = Density.from_tiles(*zip(*cells, strict=True), [2, 1])
    found = density.hotspots(area_km2=tiles.area_km2(*cells[0]) / 50, patches=3)
    assert [shape.bounds for shape in found.geometry] == [pytest.approx(tiles.bounds(*cells[0]))]
    assert "the answer is one whole cell, which is larger than the area" in caplog.text


def test_a_level_tile_is_one_place_though_finer_tiles_lie_elsewhere():
    level = (15, CITY[1] - 1 << 3, CITY[2] << 3)
    density = spotted(0) | Density.from_tiles(*zip(level), [1], total=5000)
    found = density.hotspots(area_km2=0.2, patches=10)
    middles = shapely.centroid(found.geometry.to_numpy())
    assert shapely.contains(shapely.box(*tiles.bounds(*level)), middles).sum() == 1


def test_the_most_patches_take_little_memory():
    random = np.random.default_rng(0)
    x, y = (np.array(CITY[1:]) << 9)[:, None] + random.integers(0, 2**11, (2, 20_000))
    density = Density.from_tiles(np.full(len(x), 21), x, y, random.pareto(2, len(x)))
    tracemalloc.start()
    found = density.hotspots(area_km2=2, patches=200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(found), peak < 150e6) == (200, True)


def test_a_patch_says_where_it_is_and_what_it_has_had(db):
    random = np.random.default_rng(0)
    events = pd.DataFrame(random.normal((2.35, 48.85), 0.01, (4000, 2)), columns=["lon", "lat"])
    events.loc[:399, ["lon", "lat"]] = 2.36, 48.86
    events["Block"] = np.where(events.index < 400, "1  MAIN ST", "ELM ST")
    events["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(random.uniform(0, 91, 4000), "D")
    events["category"] = random.choice(["A", "B"], 4000)
    db.load(events, "town")
    db.fit("town", ["category", "hour:12"], until="2024-03", zoom=20, jobs=1)
    db.forecast("town", "category", from_="2024-03-01")
    fitted = events.query("category == 'A' and time < '2024-03'")
    for name, own in [
        ("town/A/12", fitted.query("time.dt.hour >= 12")),
        ("town_forecast/A", fitted),
    ]:
        found = db.hotspots(name, area_km2=0.5, patches=3).to_geopandas()
        assert found.observed.tolist() == [
            shapely.contains_xy(shape, own.lon, own.lat).sum() for shape in found.geometry
        ]
        assert found.near[found.contains(shapely.Point(2.36, 48.86))].tolist() == ["1 MAIN ST"]
        assert shapely.contains_xy(found.geometry, found.lon, found.lat).all()
    db.drop_dataset("town")
    assert db.hotspots("town/A/12", area_km2=0.5, patches=1).rows[0]["observed"] is None


def test_far_cities_share_the_patches():
    both = (spotted(0) | spotted(1, (12, 3768, 2457))).hotspots(area_km2=1, patches=10)
    assert {shape.centroid.x > 0 for shape in both.geometry} == {True, False}


def test_a_budget_beyond_the_density_takes_all_of_it():
    found = spotted(0).hotspots(area_km2=1e9, patches=4)
    assert found.mass.sum() == pytest.approx(1, abs=0.01)
    assert found.mass.min() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mass": 0.5, "patches": 3}, "give `area_km2`"),
        ({"area_km2": 1, "patches": 0}, "`patches` must be a whole number from 1 to 200"),
        ({"area_km2": -1, "patches": 3}, "`area_km2` must be"),
        ({"area_km2": 0, "patches": 3}, "raise `area_km2`"),
    ],
)
def test_what_cannot_be_patches_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        spotted(0).hotspots(**arguments)


def test_the_command_writes_stores_and_draws(postgis_db, cli, tmp_path):
    db = postgis_db
    db["city"] = density = spotted(0)
    asked = "hotspots", "city", "--area-km2", "3"
    done = cli.run(*asked, "--patches", "5", "-o", tmp_path / "a.gpkg", "--save", "beat", "--json")
    expected = 1000 * density.hotspots(area_km2=3, patches=5).mass.to_numpy()
    assert [row["expected"] for row in json.loads(done.stdout)["rows"]] == pytest.approx(expected)
    assert 1000 * density.mass(gpd.read_file(tmp_path / "a.gpkg")) == pytest.approx(expected)
    in_sql = db.sql(
        """SELECT expected, 1000 * pyquad.mass('city', geom) AS held
           FROM pyquad.result_geometries WHERE result = 'beat' ORDER BY position"""
    )
    np.testing.assert_allclose(in_sql, np.column_stack([expected, expected]), rtol=1e-6)
    picture = plot_result(db.result("beat"), over=density)
    assert [text.get_text() for text in picture.axes[0].texts][:5] == list("12345")

    cli.run(*asked, "-o", tmp_path / "tiles.geojson")
    loose = gpd.read_file(tmp_path / "tiles.geojson")
    assert loose.expected.to_numpy() == pytest.approx(1000 * density.mass(loose), rel=1e-5)
    assert loose.area_km2.sum() == pytest.approx(3, rel=1e-3)


def test_a_density_without_a_total_has_no_expected_events(db):
    db["both"] = spotted(0) & spotted(1)
    found = db.hotspots("both", area_km2=2, patches=3)
    assert db.hotspots(db["both"].fetch(), area_km2=2, patches=3).rows == found.rows
    assert [row["expected"] for row in found.rows] == [None] * 3
    assert plot_result(found).axes[1].get_xlabel() == "share of all events"
    db["none"] = spotted(0) & spotted(0, (12, 9, 9))
    assert db.hotspots("none", area_km2=2).rows == []
    with pytest.raises(InputError, match="empty density"):
        db.hotspots("none", area_km2=2, patches=3)


def test_a_listing_says_that_a_pinpoint_stands_for_an_address(db, cli):
    x, y = 16768 * 32, 24320 * 32
    db.save("cells", Density.from_tiles([21], [x], [y], [1], 50))
    db.save("spiked", Density.from_tiles([21, 25], [x, x * 16], [y, y * 16], [1, 999], 50))
    cells, spiked = (cli("hotspots", name, "--mass", "0.5") for name in ("cells", "spiked"))
    assert "m² hold" in cells
    assert "address" not in cells
    assert "finer than zoom 21 stands for one address" in spiked
    assert "0.59 m² hold" in spiked
    assert "longitude" in spiked
    first = db.hotspots("spiked", 0.5).rows[0]
    middle = mercantile.ul(2 * first["x"] + 1, 2 * first["y"] + 1, first["z"] + 1)
    assert (first["lon"], first["lat"]) == pytest.approx(middle, abs=1e-6)
