"""`Database.forecast` and `pyquad forecast`, on a real server."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import pyquad
from tests.forecasting.town import EAST, HALVES, WEST, day, events, town

TODAY = day(140)


@pytest.fixture
def loaded(db):
    db.load(town(), "town")
    return db


def stored(db, collection="town_forecast"):
    return {name: db[name].fetch() for name in db.names(collection)}


def test_the_stored_intensities_are_those_of_the_span(any_db):
    any_db.load(town(), "town")
    report = any_db.forecast("town", "category", from_=TODAY, days=10, regions=HALVES)
    rows = report.to_frame().set_index(["name", "place"])
    assert rows.expected.tolist() == pytest.approx([0, 50, 200, 0], rel=0.1, abs=1)
    assert ((rows.low <= rows.expected.round()) & (rows.expected.round() <= rows.high)).all()
    for (name, place), row in rows.iterrows():
        density = any_db[name].fetch()
        assert density.total * density.mass(HALVES[place]) == pytest.approx(row.expected, abs=1e-3)
        assert row.geometry.equals(HALVES[place])
    assert any_db.classify(report.collection, *EAST).labels[0] == {"category": "FIRE"}
    assert report.params["total"]["expected"] == pytest.approx(rows.expected.sum(), rel=0.01)


def test_later_events_and_the_order_of_loading_never_change_a_forecast(loaded):
    asked = {"from_": TODAY, "regions": HALVES, "backtest": 2}
    before = loaded.forecast("town", "category", **asked), stored(loaded)
    after_today = np.repeat([0, 300], [140, 10])
    at_midnight = events([50], EAST, category="THEFT").assign(time=pd.Timestamp(TODAY))
    later = [
        events(after_today, EAST, category="THEFT"),
        events(after_today, (-70, 40), 0.0001, category="NEW"),
        at_midnight,
    ]
    shuffled = pd.concat([town(), *later]).sample(frac=1, random_state=0)
    loaded.load(shuffled, "town", replace=True)
    assert (loaded.forecast("town", "category", **asked), stored(loaded)) == before
    loaded.forecast("town", "category", from_=day(141))
    assert stored(loaded)["town_forecast/THEFT"].mass(HALVES["east"]) > 0.05


def test_a_backtest_checks_the_forecasts_that_would_have_been_made(loaded):
    asked = {"regions": HALVES, "level": 0.5}
    found = loaded.forecast("town", "category", from_=TODAY, backtest=3, **asked).backtest
    frame = town().assign(place=lambda f: np.where(f.lon > 10, "east", "west"))
    errors, plain, covered = [], [], []
    for first in (119, 126, 133):
        for row in loaded.forecast("town", "category", from_=day(first), **asked).rows:
            own = frame[("town_forecast/" + frame.category == row["name"])]
            times = own.time[own.place == row["place"]]
            came = times.between(day(first), day(first + 7), "left").sum()
            month = own.time.between(day(first - 28), day(first), "left").sum()
            share = (times < day(first)).sum() / (own.time < day(first)).sum()
            errors.append(abs(came - row["expected"]))
            plain.append(abs(came - share * month / 4))
            covered.append(row["low"] <= came <= row["high"])
    assert (found["spans"], found["from"]) == (3, day(119))
    assert found["events"] == (frame.time >= day(119)).sum()
    assert found["forecast"]["error"] == pytest.approx(np.mean(errors), rel=1e-3)
    assert found["baseline"]["error"] == pytest.approx(np.mean(plain))
    assert found["forecast"]["coverage"] == pytest.approx(np.mean(covered))
    assert found["forecast"]["hit_rate_5"] > found["forecast"]["hit_rate_1"] > 0.02
    assert [of["name"] for of in found["densities"]] == list(stored(loaded))


def test_days_after_the_data_ends_are_not_taken_for_quiet_ones(loaded, caplog):
    report = loaded.forecast("town", from_=day(160))
    assert report.rows[0]["expected"] == pytest.approx(175, rel=0.07)
    assert f"end on {TODAY}, 20 days before the span" in caplog.text


def test_a_missing_stretch_is_not_taken_for_a_quiet_one(db):
    db.load(events(np.repeat([30, 0, 30], [100, 60, 5])), "town")
    assert db.forecast("town").rows[0]["expected"] == pytest.approx(210, rel=0.07)


def test_the_span_begins_by_default_after_the_last_whole_day(db):
    frame = events(np.full(41, 80))
    misdated = frame[:1].assign(time=pd.Timestamp("2023-05-05"))
    db.load(pd.concat([frame[frame.time < f"{day(40)} 11:00"], misdated]), "town")
    report = db.forecast("town")
    assert (report.params["from"], report.params["until"]) == (day(40), day(47))
    assert (report.rows[0]["name"], report.rows[0]["place"]) == ("town_forecast", "all")


def test_a_slice_that_has_stopped_is_foretold_to_stay_quiet(db):
    stopped = events(np.repeat([10, 0], [60, 80]), EAST, category="FIRE")
    db.load(pd.concat([events(np.full(140, 20), WEST, category="THEFT"), stopped]), "town")
    report = db.forecast("town", where={"category": "FIRE"})
    assert report.params["from"] == TODAY
    assert report.rows[0]["expected"] < 5


def test_a_span_may_begin_at_any_moment_on_any_clock(loaded):
    local = loaded.forecast("town", from_=f"{day(130)}T06:00", days=1)
    assert loaded.forecast("town", from_=f"{day(130)}T04:00Z", days=1) == local  # Germany, in May
    assert local.params["until"] == f"{day(131)}T06:00:00"


def test_weights_scale_a_forecast_and_its_intervals(db):
    db.load(town(), "plain")
    db.load(town().assign(tonnes=0.125), "weighed", weight="tonnes")
    plain, weighed = (db.forecast(n, regions=HALVES).to_frame() for n in ("plain", "weighed"))
    figures = ["expected", "low", "high"]
    np.testing.assert_allclose(weighed[figures] * 8, plain[figures])


def test_a_forecast_replaces_only_a_forecast(loaded):
    loaded.fit("town", "category")
    loaded.fit("town", into="town_forecast")
    fitted = stored(loaded, "town"), stored(loaded)
    for into in (None, "town"):
        with pytest.raises(pyquad.InputError, match="no forecast made"):
            loaded.forecast("town", into=into)
    loaded.forecast("town", "category", into="next")
    loaded.forecast("town", into="next")
    assert loaded.names("next") == ["next"]
    assert (stored(loaded, "town"), stored(loaded)) == fitted


def test_ground_in_two_regions_counts_once(loaded, caplog):
    regions = {"west": HALVES["west"], "all": shapely.union_all(list(HALVES.values()))}
    expected = loaded.forecast("town", regions=regions).to_frame().expected
    assert expected.tolist() == pytest.approx([140, 35], rel=0.12)
    assert "Regions overlap" in caplog.text


def test_bad_requests_get_one_sentence_and_lose_nothing(loaded):
    loaded.load(town().drop(columns="time"), "timeless")
    loaded.load(town().assign(time=lambda f: f.time.dt.strftime("%Y-%m")), "monthly")
    loaded.load(pd.concat([town(), events([3], (100, 10), category="FAR")]), "astray")
    loaded.forecast("town")
    kept = stored(loaded)
    for asked, sentence in [
        ({"from_": day(13)}, "needs 14 days of events to learn from, and there are 13"),
        ({"days": 80}, "needs 160 days"),
        ({"zoom": 27}, "`zoom` must be"),
        ({"since": day(130)}, "there are 10"),
        ({"from_": "2020"}, "no events with a time before"),
        ({"from_": day(300)}, "end 160 days before `from_`"),
        ({"from_": "9999-12-31"}, "days before `from_`"),
        ({"from_": "soon"}, "not a date"),
        ({"since": day(100), "from_": day(90)}, "from `since` up to `from_`"),
        ({"days": 0}, "`days` must be"),
        ({"days": 1.5}, "`days` must be"),
        ({"level": 95}, "`level` must be"),
        ({"backtest": -1}, "`backtest` must be"),
        ({"backtest": 19}, "replay 18 spans of 7 days, not 19"),
        ({"by": "month"}, "cannot be sliced by month"),
        ({"by": "weekday", "days": 2}, "raise `days` to 7"),
        ({"dataset": "astray", "where": {"category": "FAR"}}, "all strays"),
        ({"regions": {"all": shapely.box(9, 49, 11, 51), **HALVES}}, "lies under 'all'"),
        ({"by": "colour"}, "cannot be sliced by 'colour'"),
        ({"where": {"category": "ARSON"}}, "no events with category 'ARSON'"),
        ({"regions": {"far": shapely.box(0, 0, 1, 1)}}, "No event lies in any"),
        ({"region_column": "name"}, "give those too"),
        ({"into": "a/b"}, "has no '/'"),
        ({"dataset": "timeless"}, "needs the day of each event"),
        ({"dataset": "monthly"}, "needs the day of each event"),
        ({"dataset": "nothing"}, "no dataset named"),
    ]:
        with pytest.raises(pyquad.PyquadError, match=sentence):
            loaded.forecast(**{"dataset": "town", "into": "town_forecast"} | asked)
    assert stored(loaded) == kept


def test_the_command_prints_stores_and_writes(loaded, cli, tmp_path):
    features = [
        {"type": "Feature", "properties": {"side": name}, "geometry": shape.__geo_interface__}
        for name, shape in HALVES.items()
    ]
    regions, written = tmp_path / "halves.geojson", tmp_path / "next.geojson"
    regions.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    asked = "forecast", "town", "--by", "category", "--from", TODAY
    printed = cli.json(*asked, "--regions", regions, "--save", "next", "-o", written)
    assert printed == loaded.forecast("town", "category", from_=TODAY, regions=HALVES).to_dict()
    assert list(printed["rows"][0]) == ["name", "place", "expected", "low", "high"]
    assert loaded.result("next").to_table().to_records() == printed["rows"]
    shapes = json.loads(written.read_text())["features"]
    assert [shape["properties"] for shape in shapes] == printed["rows"]

    text = cli(*asked, "--backtest", 1, "-o", tmp_path / "next.png", "--boundary", regions)
    assert "Expect 1" in text
    assert "baseline" in text
    assert (tmp_path / "next.png").read_bytes().startswith(b"\x89PNG")
    assert "choose an earlier --from" in cli.fails("forecast", "town", "--from", "2030")


def test_without_regions_a_gis_file_gets_the_densities(loaded, cli, tmp_path):
    found = cli.json("forecast", "town", "--by", "category", "-o", tmp_path / "next.gpkg")
    pieces = gpd.read_file(tmp_path / "next.gpkg")
    expected = (pieces.intensity * pieces.mass / pieces.value).groupby(pieces.name).sum()
    assert expected.to_dict() == pytest.approx({r["name"]: r["expected"] for r in found["rows"]})


def test_regions_may_be_a_geoseries_in_any_projection(loaded):
    projected = gpd.GeoSeries(HALVES, crs=4326).to_crs(3857)
    plain, found = (loaded.forecast("town", regions=r).to_frame() for r in (HALVES, projected))
    assert found.place.tolist() == list(HALVES)
    assert found.expected.tolist() == pytest.approx(plain.expected.tolist(), rel=1e-4)


def test_a_month_of_real_reports_is_enough(db, data):
    """The export has the reports of 30 days, and the times at which their events happened."""
    db.load(data / "dc/crime_30days_2019.csv", "dc")
    report = db.forecast("dc")
    assert (report.params["events_from"], report.params["from"]) == ("2019-09-02", "2019-10-01")
    (row,) = report.rows
    assert row["expected"] == pytest.approx(7 * 99, rel=0.05)  # the mean of those days
    assert row["high"] < 2 * row["low"]


def test_the_picture_of_regions_adds_up_the_slices(loaded):
    report = loaded.forecast("town", "category", regions=HALVES)
    picture = pyquad.maps.plot_result(report)
    assert len(picture.axes[0].collections[0].get_paths()) == len(HALVES)
    busiest = report.to_frame().groupby("place").expected.sum().max()
    assert picture.axes[1].get_xlim() == pytest.approx((0, busiest))
