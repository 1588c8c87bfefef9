"""Lines as `regions`."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from pyquad.errors import InputError
from pyquad.loaders.regions import read_regions
from tests.streets import town

GRID = town.grid()
LINES = GRID.to_crs(4326).geometry.to_numpy()
BUSY = 27  # a side of D Road
UTM_SCALE = 0.9996


@pytest.fixture(scope="module")
def events(shared):
    """Two years, with a side that is busy in the second, and some events in back yards."""
    rng = np.random.default_rng(1)
    found = pd.concat(
        [
            town.along(rng, GRID, 6000, days=730),
            town.along(rng, GRID[BUSY : BUSY + 1], 200, year=2017),
            town.at(rng, rng.integers(0, 8, (100, 2)) * 100 + 50, days=730),
        ]
    )
    town.load(shared, "crashes", found)
    return found


def test_events_and_ground_go_to_the_nearest_line_within_the_reach(rng):
    bent = [
        np.cumsum(rng.normal(0, 60, (4, 2)), axis=0) + rng.uniform(0, 500, 2) for _ in range(25)
    ]
    lines = town.frame([*bent, bent[0][::-1]]).to_crs(4326)
    points = town.at(rng, rng.uniform(-100, 600, (4000, 2)))
    streets = read_regions(lines, reach=20)
    truth = town.nearest(points, lines.geometry[:-1], 20 * UTM_SCALE)
    assert np.array_equal(streets.locate(points.lon, points.lat), truth)
    inside = shapely.contains_xy(streets.shapes[:, None], points.lon, points.lat)
    assert inside.sum(axis=0).max() == 1
    assert np.mean(np.where(inside.any(axis=0), inside.argmax(axis=0), -1) == truth) > 0.98
    assert streets.shapes[-1].is_empty
    assert streets.lengths_km == pytest.approx(lines.to_crs(town.UTM).length / UTM_SCALE / 1000)


def test_a_street_across_the_date_line_is_found_from_both_sides():
    streets = read_regions([shapely.LineString([(179.999, -17), (180.001, -17)])])
    assert streets.locate([179.9995, -179.9995, 0, np.nan], [-17, -17, 17, 0]).tolist() == [
        0,
        0,
        -1,
        -1,
    ]
    assert streets.lengths_km == pytest.approx([0.213], abs=1e-3)


def test_lines_are_named_by_their_street_and_a_column_joins_them():
    assert read_regions(GRID).names[BUSY] == "D Road (28)"
    whole = read_regions(GRID, "name")
    assert whole.names == town.ROADS + town.AVENUES
    assert whole.lengths_km == pytest.approx(0.8 / UTM_SCALE)


def test_a_layer_of_polygons_comes_before_one_of_lines(tmp_path):
    file = tmp_path / "city.gpkg"
    GRID.centroid.to_file(file, layer="lamps")
    GRID.to_file(file, layer="roads")
    assert len(read_regions(file).lengths_km) == len(GRID)
    geopandas.GeoSeries([GRID.union_all().envelope], crs=town.UTM).to_file(file, layer="outline")
    assert read_regions(file).lengths_km is None
    with pytest.raises(InputError, match="`reach` goes with `regions` that are lines"):
        read_regions(file, reach=20)


def test_an_extract_gives_its_streets_and_not_its_pavements(data):
    streets = read_regions(data / "helsinki/Helsinki.osm.pbf", "name")
    assert "Mannerheimintie" in streets.names
    assert not {"footway", "cycleway", "steps"} & set(streets.features.attributes["highway"])


def test_risk_is_against_length(shared, events):
    report = shared.risk("crashes", regions=GRID)
    first, observed = report.rows[0], town.counts(events, LINES)
    assert (first["place"], first["direction"]) == ("D Road (28)", "high")
    assert sum(row["significant"] for row in report.rows) == 1
    assert first["observed"] == observed[BUSY]
    assert first["expected"] == pytest.approx(observed.mean())
    assert first["per_km"] == pytest.approx(observed[BUSY] / 0.1, rel=1e-3)
    assert shapely.geometry.shape(first["geojson"]).equals_exact(LINES[BUSY], 1e-9)
    assert report.params["unexposed"]["events"] == 100


def test_traffic_that_explains_a_busy_street_clears_it(shared, events):
    roads = GRID.assign(cars=np.where(np.arange(len(GRID)) == BUSY, 5800, 1000))
    report = shared.risk("crashes", regions=GRID, per=roads, per_column="cars")
    assert not any(row["significant"] for row in report.rows)
    assert report.params["exposure"] == pytest.approx(roads.cars.sum() / 10, rel=1e-3)


def test_change_finds_the_street_that_rose(shared, events):
    first = shared.change("crashes", before="2016", after="2017", regions=GRID).rows[0]
    later = town.counts(events[events.time >= "2017"], LINES)[BUSY]
    assert (first["place"], first["hotspot"], first["observed"]) == ("D Road (28)", "new", later)
    assert first["per_km"] == pytest.approx(later / first["length_km"])
    assert first["geojson"]["type"] == "LineString"


def test_masses_and_forecasts_are_those_of_the_owned_ground(shared, events):
    shared.fit("crashes")
    found = shared.masses_by_region("crashes", GRID, region_column="name")
    observed = town.counts(events, LINES).reshape(-1, town.BLOCKS).sum(axis=1)
    assert found.events.to_numpy() == pytest.approx(observed, rel=0.15)
    assert found.per_km.to_numpy() == pytest.approx(found.events / 0.8, rel=1e-3)
    rows = shared.forecast("crashes", days=28, regions=GRID).to_frame()
    assert rows.per_km.argmax() == BUSY
    corners = [(300, 300), (330, 330), (370, 330), (400, 300), (370, 270), (330, 270)]
    owned, stored = town.frame([shapely.Polygon(corners)]), shared["crashes_forecast"]
    assert rows.expected[BUSY] == pytest.approx(stored.total * stored.mass(owned)[0], rel=0.01)
    assert set(shapely.get_type_id(rows.geometry)) == {shapely.GeometryType.LINESTRING}


def test_a_watch_on_streets_goes_on_and_gives_rates(db, events, tmp_path):
    town.load(db, "crashes", events)
    options = {"every": "month", "regions": GRID, "reach": 20, "baseline": 10}
    assert not db.watch("crashes", until="2017-01-01", **options).alarms
    GRID.to_crs(3857).to_file(tmp_path / "again.gpkg")
    alarm = db.watch("crashes", **options | {"regions": tmp_path / "again.gpkg"}).alarms[0]
    assert alarm.places == ["D Road (28)"]
    assert alarm.per_km == pytest.approx(alarm.observed / 0.1, rel=1e-3)
    middle = LINES[BUSY].centroid
    assert db.watch_hotspots("crashes", alarm.period).value(middle.x, middle.y) > 0


def test_the_mass_command_gives_lines_and_rates(cli, db, rng, tmp_path):
    town.load(db, "crashes", town.along(rng, GRID, 500))
    db.fit("crashes")
    GRID.to_file(file := tmp_path / "roads.gpkg")
    rows = cli.json("mass", "crashes", "--regions", file, "--reach", 50)
    assert sum(row["events"] for row in rows) == pytest.approx(500, rel=0.1)
    assert rows[0]["per_km"] == pytest.approx(rows[0]["events"] / rows[0]["length_km"])
    assert rows[0]["geojson"]["type"] == "LineString"
