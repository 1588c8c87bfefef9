"""Events against each kind of exposure, in a town whose truth is known."""

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pytest
import rasterio
import shapely

import pyquad
from pyquad import InputError
from pyquad.estimators import MultiscaleDensity
from tests.contrast import town
from tests.contrast.town import DISTRICTS, SPOT

_RNG = np.random.default_rng(0)
PLAIN, EXTRA = town.scattered(_RNG, 2000), town.around(_RNG, 80)
PEOPLE = {"per": DISTRICTS, "per_column": "people"}
BY_DISTRICT = {"regions": DISTRICTS, "region_column": "name"}


@pytest.fixture(scope="module")
def city(shared):
    town.load(shared, "plain", PLAIN)
    town.load(shared, "spot", PLAIN, EXTRA)
    town.load(shared, "far", PLAIN.assign(lon=PLAIN.lon + 1))
    town.load(shared, "trips", town.scattered(np.random.default_rng(1), 20_000))
    return shared


@pytest.fixture(params=["polygons", "points", "raster", "dataset", "density"])
def exposure(request, tmp_path):
    """The same residents in each form."""
    if request.param == "polygons":
        DISTRICTS.to_crs(2154).to_file(tmp_path / "a.gpkg")
        return {"per": tmp_path / "a.gpkg", "per_column": "people"}
    across, down = np.indices((16, 16)).reshape(2, -1)
    if request.param == "points":
        lon, lat = (across + 0.5) * town.WIDTH / 4, (down + 0.5) * town.HEIGHT / 4
        table = {"lon": town.WEST + lon, "lat": town.SOUTH + lat, "n": 1 + across // 4}
        pd.DataFrame(table).to_csv(tmp_path / "a.csv", index=False)
        return {"per": tmp_path / "a.csv", "per_column": "n"}
    if request.param == "raster":
        return {"per": raster(tmp_path, np.tile(1.0 + np.arange(16) // 4, (16, 1)))}
    if request.param == "dataset":
        return {"per": "trips"}
    trips = town.scattered(np.random.default_rng(1), 100_000)[["lon", "lat"]]
    area = DISTRICTS.union_all()
    return {"per": MultiscaleDensity(zoom=18, within=area).fit(trips).density_}


def all_at_the_spot(report):
    """Tell whether there are areas, and each holds some of the planted ground."""
    ground = shapely.MultiPoint(EXTRA[["lon", "lat"]].to_numpy()).envelope
    return {town.shape(row).intersects(ground) for row in report.rows} == {True}


def raster(folder, counts, **more):
    north = town.SOUTH + 4 * town.HEIGHT
    place = rasterio.Affine(town.WIDTH / 4, 0, town.WEST, 0, -town.HEIGHT / 4, north)
    with rasterio.open(
        folder / "a.tif", "w", "GTiff", 16, 16, 1, "EPSG:4326", place, "float32", **more
    ) as file:
        file.write(counts, 1)
    return folder / "a.tif"


def test_every_kind_of_exposure_finds_the_spot_and_nothing_else(city, exposure):
    assert city.risk("plain", zoom=17, **exposure).rows == []
    report = city.risk("spot", zoom=17, **exposure)
    row = report.rows[0]
    assert town.shape(row).contains(SPOT)
    assert all_at_the_spot(report)
    assert row["area_km2"] < 1
    assert (row["direction"], row["p"] < 0.01) == ("high", True)
    assert 1 < row["low"] < row["ratio"] < row["observed"] / row["expected"] < row["high"]
    assert report.surface.intensity(SPOT.x, SPOT.y) > 3
    assert report.surface.intensity(2.35, 48.83) == pytest.approx(1, abs=0.25)
    assert report.params["unexposed"]["events"] < 20

    regions = city.risk("spot", zoom=15, **exposure, **BY_DISTRICT)
    assert [row["place"] for row in regions.rows if row["significant"]] == ["d5"]
    expected = [town.by_place(regions)[name]["expected"] for name in DISTRICTS.name]
    np.testing.assert_allclose(expected, 2080 * DISTRICTS.people / 40_000, rtol=0.12)


def test_the_counts_of_an_area_are_those_of_its_shape(city):
    row = city.risk("spot", **PEOPLE).rows[0]
    assert row["observed"] == town.inside(row, PLAIN, EXTRA)
    people = shapely.area(DISTRICTS.geometry.values.intersection(town.shape(row))) / (
        town.WIDTH * town.HEIGHT
    )
    assert row["expected"] == pytest.approx(2080 * people @ DISTRICTS.people / 40_000, rel=1e-3)


def test_points_stand_for_the_ground_nearest_to_them(city):
    centres = DISTRICTS.to_crs(2154).centroid
    report = city.risk("spot", per=DISTRICTS.set_geometry(centres), per_column="people", zoom=18)
    (row,) = report.rows
    assert (town.shape(row) ^ DISTRICTS.geometry[5]).area < 0.2 * town.WIDTH * town.HEIGHT
    assert row["area_km2"] == pytest.approx(1.22, rel=0.15)
    assert row["expected"] == pytest.approx(2080 * 2000 / 40_000)


def test_points_may_be_a_series_an_array_or_a_plain_frame(city):
    centres = shapely.centroid(DISTRICTS.geometry.values)
    lon, lat = (array := shapely.get_coordinates(centres)).T
    columns = {"Longitude": lon, "Latitude": lat, "n": np.full(16, 2.5)}
    reports = [
        city.risk("spot", per=geopandas.GeoSeries(centres, crs=4326).to_crs(2154), zoom=15),
        city.risk("spot", per=array, zoom=15),
        city.risk("spot", per=pd.DataFrame(columns), per_column="n", zoom=15),
        city.risk("spot", per=pl.DataFrame(columns), per_column="n", zoom=15),
    ]
    assert [report.params["exposure"] for report in reports] == [16, 16, 40, 40]
    assert len({report.rows[0]["observed"] for report in reports}) == 1


def test_a_density_on_a_shared_base_is_an_exposure_like_any_other(db):
    trips = town.scattered(np.random.default_rng(1), 30_000)
    trips["category"] = np.resize(["bus", "tram"], len(trips))
    town.load(db, "trips", trips)
    town.load(db, "spot", PLAIN, EXTRA)
    db.fit("trips", by="category", into="fitted", zoom=17)
    bus = db["fitted/bus"].fetch()
    assert bus.parent is not None
    by_name, flat, collection = (
        db.risk("spot", per=per, zoom=16)
        for per in ("fitted/bus", pyquad.Density.from_tiles(*bus.coefficients()), "fitted")
    )
    assert all_at_the_spot(by_name)
    assert all_at_the_spot(collection)
    assert by_name.rows[0]["ratio"] == pytest.approx(flat.rows[0]["ratio"], rel=1e-3)


def test_regions_and_a_study_area_may_be_series_in_any_crs(city):
    west = DISTRICTS.set_index("name").to_crs(2154).geometry[:8]
    report = city.risk("spot", zoom=15, regions=west, within=west, **PEOPLE)
    assert report.params["exposure"] == pytest.approx(12_000, rel=1e-3)
    assert [row["place"] for row in report.rows if row["direction"] == "high"] == ["d5"]


def test_counts_may_be_text_and_a_missing_one_is_no_exposure(city):
    text = DISTRICTS.assign(people=DISTRICTS.people.astype(str).where(DISTRICTS.name != "d0", None))
    report = city.risk("plain", per=text, per_column="people", zoom=15)
    assert report.params["exposure"] == pytest.approx(39_000, rel=1e-3)
    in_d0 = town.inside({"geojson": DISTRICTS.geometry[0].__geo_interface__}, PLAIN)
    assert report.params["unexposed"]["events"] == in_d0


def test_a_few_regions_are_judged_by_the_rate_of_the_whole_exposure(city):
    halves = {"west": shapely.box(2.30, 48.80, 2.3225, 48.82), "d15": DISTRICTS.geometry[15]}
    rows = town.by_place(city.risk("spot", zoom=15, regions=halves, **PEOPLE))
    assert rows["west"]["expected"] == pytest.approx(2080 * 4000 / 40_000, rel=1e-3)
    assert rows["d15"]["expected"] == pytest.approx(2080 * 4000 / 40_000, rel=1e-3)
    assert [row["observed"] for row in rows.values()] == [
        town.inside(row, PLAIN, EXTRA) for row in rows.values()
    ]


def test_the_level_sets_the_intervals_and_nothing_else(city):
    narrow, wide = (city.risk("spot", zoom=16, level=n, **PEOPLE).rows[0] for n in (0.5, 0.99))
    assert wide["low"] < narrow["low"] < narrow["high"] < wide["high"]
    assert narrow | {"low": 0, "high": 0} == wide | {"low": 0, "high": 0}


def test_without_an_exposure_even_events_have_no_hot_spot(db, rng):
    even = town.scattered(rng, 6000, np.ones(16))
    town.load(db, "even", even, pd.DataFrame({"lon": [40], "lat": [10], "time": even.time[:1]}))
    report = db.risk("even", zoom=17)
    assert (report.rows, report.params["unexposed"]["events"]) == ([], 1)
    town.load(db, "even", town.around(rng, 120))
    assert all_at_the_spot(db.risk("even", zoom=17, significance=0.01))


def test_events_without_exposure_are_reported_and_never_infinite(city, caplog):
    park = DISTRICTS.assign(people=DISTRICTS.people.where(DISTRICTS.name != "d5", 0))
    in_park = town.inside({"geojson": park.geometry[5].__geo_interface__}, PLAIN, EXTRA)
    report = city.risk("spot", per=park, per_column="people", zoom=17, **BY_DISTRICT)
    row = town.by_place(report)["d5"]
    assert (row["observed"], row["expected"], row["ratio"]) == (in_park, 0, None)
    assert report.params["unexposed"]["events"] == in_park
    most = report.params["unexposed"]["places"][0]
    assert SPOT.distance(shapely.Point(most["lon"], most["lat"])) < 0.004
    assert f"Left out {in_park} of 2,080 events, on ground with no exposure" in caplog.text
    assert city.risk("spot", per=park, per_column="people", zoom=17).rows == []
    assert report.surface.intensity(SPOT.x, SPOT.y) == 0


def test_one_burst_is_no_lasting_risk(db, rng):
    town.load(db, "a", PLAIN, town.around(rng, 80, days=1))
    assert db.risk("a", zoom=17, **PEOPLE).rows == []


def test_weights_have_no_scale(db, city):
    town.load(db, "a", pd.concat([PLAIN, EXTRA]).assign(harm=250.0), weight="harm")
    plain, weighted = city.risk("spot", zoom=16, **PEOPLE), db.risk("a", zoom=16, **PEOPLE)
    assert weighted.rows[0]["observed"] == 250 * plain.rows[0]["observed"]
    assert weighted.rows[0]["low"] == pytest.approx(plain.rows[0]["low"], rel=1e-3)


def test_untimed_counts_at_the_centres_of_regions_are_separate_events(db):
    centres = shapely.get_coordinates(shapely.centroid(DISTRICTS.geometry.values))
    counts = DISTRICTS.people // 20 * np.where(DISTRICTS.name == "d5", 2, 1)
    db.load(pd.DataFrame({"lon": centres[:, 0], "lat": centres[:, 1], "n": counts}), "a", count="n")
    report = db.risk("a", zoom=15, **PEOPLE, **BY_DISTRICT)
    assert report.params["blocks"] == "event"
    assert [row["place"] for row in report.rows if row["significant"]] == ["d5"]
    assert db.risk("a", zoom=17, **PEOPLE).rows == []  # a centre is no hot-spot


def test_a_town_on_the_antimeridian(db):
    shift = 180 - SPOT.x
    events = pd.concat([PLAIN, EXTRA])
    town.load(db, "a", events.assign(lon=(events.lon + shift + 180) % 360 - 180))
    people = DISTRICTS.set_geometry(DISTRICTS.translate(shift))
    report = db.risk("a", per=people, per_column="people", zoom=17)
    (row,) = report.rows
    assert (report.params["events"], row["observed"] >= 75) == (2080, True)
    assert town.shape(row).area < 1e-4


def test_exposure_beyond_the_events_is_warned_of_and_can_be_cut_off(city, caplog):
    suburb = geopandas.GeoDataFrame(
        {"people": [40_000]}, geometry=[shapely.box(2.37, 48.8, 2.4, 48.84)], crs=4326
    )
    wider = {"per": pd.concat([DISTRICTS, suburb]), "per_column": "people", "zoom": 16}
    city.risk("plain", **wider)
    assert "50% of the exposure lies beyond all the events" in caplog.text
    assert city.risk("plain", within=DISTRICTS, **wider).rows == []


FAR = DISTRICTS.set_geometry(DISTRICTS.translate(30))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": DISTRICTS.assign(people=-1), "per_column": "people"}, "0 or more.* has -1"),
        ({"per": DISTRICTS.assign(people=0), "per_column": "people"}, "0 wherever the events"),
        ({"per": FAR, "per_column": "people"}, "lies elsewhere"),
        (
            {"per": DISTRICTS.set_geometry(DISTRICTS.translate(0.07)), "per_column": "people"},
            "lies else",
        ),
        ({"per": geopandas.GeoSeries(shapely.centroid(FAR.geometry.values))}, "lies elsewhere"),
        ({"per": "far"}, "lies elsewhere"),
        ({"per": pyquad.Density.from_tiles([10], [0], [500], [1])}, "lies elsewhere"),
        ({"per": pyquad.Density.from_tiles([], [], [], [])}, "0 wherever the events"),
        ({"per": pd.DataFrame({"people": [1, 2]})}, "neither shapes nor positions"),
        ({"per": [SPOT, SPOT.buffer(0.01)]}, "all polygons, all lines or all points"),
        ({"per": DISTRICTS, "per_column": "jobs"}, "jobs"),
        ({"per": DISTRICTS}, "Say with `per_column`"),
        ({"per": DISTRICTS, "per_column": "name"}, "`per_column` can be people"),
        ({"per": "trips", "per_column": "people"}, "`per_column` goes with"),
        ({"per_where": {"category": "a"}}, "must name a dataset"),
        ({"per": "nobody"}, "no file, dataset or density named 'nobody'"),
        ({"regions": FAR, **PEOPLE}, "`regions` have no exposure"),
        ({"regions": {"all": DISTRICTS.union_all(), "d0": DISTRICTS.geometry[0]}}, "lies under"),
        ({"within": FAR}, "No event of 'spot' is in the study area"),
        ({"since": "2020"}, "has no events from 2020"),
        ({"level": 95}, "`level` must be"),
        ({"zoom": 24}, "lower `zoom`"),
    ],
)
def test_bad_input_gets_one_sentence(city, options, message):
    with pytest.raises(pyquad.PyquadError, match=message):
        city.risk("spot", **{"zoom": 15} | options)


def test_a_raster_must_mark_its_gaps(city, tmp_path):
    counts = np.where(np.arange(16) < 4, -9999.0, 1) * np.ones((16, 1))
    with pytest.raises(InputError, match="has -9999: if that means no data"):
        city.risk("spot", per=raster(tmp_path, counts))
    report = city.risk("spot", per=raster(tmp_path, counts, nodata=-9999), zoom=15)
    assert report.params["exposure"] == pytest.approx(12 * 16)
    assert report.params["unexposed"]["events"] == (PLAIN.lon < 2.315).sum()


def test_the_command_prints_stores_and_draws(db, cli, tmp_path):
    town.load(db, "spot", PLAIN, EXTRA)
    DISTRICTS.to_file(file := tmp_path / "districts.geojson")
    command = "risk", "spot", "--per", file, "--per-column", "people", "--zoom", 16
    printed = cli.json(*command, "--save", "a", "-o", tmp_path / "a.png", "--boundary", file)
    assert {"place", "geojson", "observed", "expected", "ratio", "low", "high", "p"} <= set(
        printed["rows"][0]
    )
    in_python = db.risk("spot", per=file, per_column="people", zoom=16)
    assert printed == db.result("a").to_dict() == in_python.to_dict()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_folder_does_not_hide_a_dataset_of_its_name(city, tmp_path, monkeypatch):
    expected = city.risk("spot", per="trips")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trips").mkdir()
    assert city.risk("spot", per="trips").to_dict() == expected.to_dict()


def test_an_exposure_with_a_name_too_long_for_a_file_is_unknown(city):
    with pytest.raises(pyquad.UnknownNameError, match="no file, dataset or density"):
        city.risk("spot", per="x" * 300)
