"""Watches on stored events and on tables, through the client, SQL and the command line."""

import datetime as dt
import itertools
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import geopandas as gpd
import mercantile
import numpy as np
import pandas as pd
import pytest
import shapely

import pyquad
from pyquad import InputError, UnknownNameError
from pyquad.core.period import Every
from pyquad.store.watches.reports import Alarm

MONDAY = pd.Timestamp("2021-01-04")  # of week 1
GRID = [mercantile.Tile(4200 + x, 6090 + y, 14) for x in range(6) for y in range(6)]
BLOCK = [GRID[n] for n in (14, 15, 20, 21)]
STRICT = {"false_alarm_rate": 1e-4}
THEFT = "THEFT's $100%"


def draw(rng, tiles, category, weeks, rate):
    """Draw events at `rate` a week in each tile."""
    boxes = np.repeat(
        [mercantile.bounds(t) for t in tiles], rng.poisson(rate * len(weeks), len(tiles)), axis=0
    )
    seconds = rng.integers(weeks.start * 604800, weeks.stop * 604800, len(boxes))
    lon, lat = rng.uniform(boxes[:, :2], boxes[:, 2:]).T
    time = MONDAY + pd.to_timedelta(seconds, "s")
    return pd.DataFrame({"lon": lon, "lat": lat, "time": time, "category": category})


@pytest.fixture(scope="module")
def events():
    """30 weeks. From week 21 thefts treble in four tiles; from week 26 an empty tile fills."""
    rng = np.random.default_rng(1)
    parts = [draw(rng, GRID, category, range(30), 5) for category in (THEFT, "FRAUD")]
    parts.append(draw(rng, BLOCK, THEFT, range(20, 30), 10))
    parts.append(draw(rng, [mercantile.Tile(4207, 6090, 14)], "FRAUD", range(25, 30), 12))
    parts.append(draw(rng, GRID, "ARSON", range(16, 30), 1))
    return pd.concat(parts, ignore_index=True)


def week(number):
    return MONDAY + pd.Timedelta(weeks=number - 1)


def load(db, frame, name="city"):
    db.load(frame, name=name, timezone="UTC")


def place(tile):
    return f"{tile.z}/{tile.x}/{tile.y}"


def rows(db, watch):
    query = """SELECT alarm, period, start, category, place, observed, expected, score
               FROM pyquad.alarms WHERE watch = %s ORDER BY alarm, place"""
    return db.query(query, [watch]).rows


def test_alarms_are_told_stored_and_saved_without_postgis(wheel_db, events):
    db = wheel_db
    load(db, events)
    report = db.watch("city", **STRICT)
    assert (report.periods, report.params["zoom"]) == (30, 14)
    theft, fraud = report.alarms
    assert (theft.category, theft.start) == (THEFT, week(21).date())
    assert set(theft.places) == set(map(place, BLOCK))
    assert (fraud.category, fraud.start, fraud.places) == (
        "FRAUD",
        week(26).date(),
        ["14/4207/6090"],
    )
    assert str(theft).startswith(
        f"Since the week of 2021-05-24, {THEFT} in 4 tiles around -87.649, 41.8"
    )

    during = events[
        events.time.between(week(21), pd.Timestamp(theft.period) + pd.Timedelta(weeks=1))
    ]
    during = during[during.category == THEFT]
    for observed, shape in db.query(
        "SELECT observed, geojson FROM pyquad.alarms WHERE alarm = 1"
    ).rows:
        assert (
            observed
            == shapely.contains_xy(shapely.geometry.shape(shape), during.lon, during.lat).sum()
        )

    density = db.watch_hotspots("city", week(28), category=THEFT)
    assert sum(density.tile_mass(t.z, t.x, t.y) for t in BLOCK) > 0.75  # not only alarms
    assert density.total == pytest.approx(40, rel=0.25)
    assert len(db.watch_hotspots("city", week(15))) == 0
    with pytest.raises(InputError, match="has handled the periods from 2021-01-04"):
        db.watch_hotspots("city", "2020")
    assert db.alarms("city", since=week(25)) == db.alarms(category="FRAUD") == [fraud]
    assert report.to_frame().sentence.tolist() == [str(theft), str(fraud)]


def test_weekly_runs_give_the_alarms_of_one_run_and_need_only_the_new_events(db, events):
    load(db, events, "whole")
    db.watch("whole", **STRICT)
    cuts = [week(1), week(15) + pd.Timedelta(days=3), week(23), week(27), week(31)]
    handled = []
    for number, end in enumerate(cuts[1:]):
        begin = cuts[number].to_period("W").start_time
        db.load(events[events.time.between(begin, end)], name="city", timezone="UTC", replace=True)
        handled.append(db.watch("city", **({} if number else STRICT)).periods)
    assert handled == [14, 8, 4, 4]  # the half week waited
    assert rows(db, "city") == rows(db, "whole") != []
    again = db.watch("city")
    assert (again.periods, again.alarms, again.last_period) == (0, [], week(30).date())


def test_two_runs_at_once_raise_each_alarm_once(db, url, events):
    load(db, events)
    for until in (week(19), None):
        barrier = threading.Barrier(2)

        def run(_, until=until, barrier=barrier):
            with pyquad.connect(url) as other:
                barrier.wait()
                return other.watch("city", until=until, **STRICT)

        with ThreadPoolExecutor(2) as pool:
            reports = list(pool.map(run, range(2)))
        assert sorted(report.periods for report in reports) == [0, 18 if until else 12]
    assert sorted(len(report.alarms) for report in reports) == [0, 2]
    assert len(db.alarms()) == 2


def test_gaps_strays_and_events_without_times_raise_no_alarm(db, events, caplog):
    quiet = events[(events.time < week(21)) & ~events.time.between(week(14), week(17))].copy()
    odd = quiet.head(4).assign(
        time=pd.to_datetime(["1970-01-02", "2021-09-09", "2099-01-01", None])
    )
    load(db, pd.concat([quiet, odd]))
    report = db.watch("city", direction="both", **STRICT)
    assert (report.alarms, report.periods, report.last_period) == ([], 20, week(20).date())
    assert (
        "Skipped 3 weeks without any data, the first of them the week of 2021-04-05" in caplog.text
    )
    assert "Left out 1 event without a time" in caplog.text
    assert db.scalar("SELECT count(*) FROM pyquad.watch_periods WHERE total IS NULL") == 3


def test_regions_are_stored_with_the_watch(postgis_db, events, tmp_path):
    db = postgis_db
    load(db, events)
    features = [
        mercantile.feature(tile, props={"ward": f"Ward {n}"}) for n, tile in enumerate(GRID)
    ]
    file = tmp_path / "wards.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    db.watch("city", regions=file, region_column="ward", until=week(18), **STRICT)
    file.unlink()
    (alarm,) = db.watch("city").alarms
    assert sorted(alarm.places) == ["Ward 14", "Ward 15", "Ward 20", "Ward 21"]
    area = "SELECT ST_AsText(ST_Union(geom)), min(ST_SRID(geom)) FROM pyquad.alarm_geometries"
    text, srid = db.query(area).rows[0]
    block = shapely.union_all([shapely.box(*mercantile.bounds(tile)) for tile in BLOCK])
    assert srid == 4326
    assert shapely.from_wkt(text).symmetric_difference(block).area < 1e-9 * block.area
    assert db.watch_hotspots("city", category=THEFT).mass(block) > 0.9


def test_hindsight_has_a_watch_of_its_own_and_replaces_it(db, events):
    load(db, events[events.category == THEFT])
    first, second = (db.watch("city", hindsight=True, by="none") for _ in range(2))
    assert first.alarms == second.alarms == db.alarms("city_hindsight")
    assert {p for alarm in first.alarms for p in alarm.places} == set(map(place, BLOCK))
    assert "the level in" in str(first.alarms[0])
    with pytest.raises(InputError, match="is retrospective"):
        db.watch("city", "city_hindsight")


def test_listing_and_dropping(db, events):
    load(db, events)
    db.watch("city", until=week(24), **STRICT)
    with pytest.raises(InputError, match="began with another `zoom`"):
        db.watch("city", zoom=13)
    with pytest.raises(InputError, match="takes 12 whole periods"):
        db.watch("city", every="month", restart=True)  # and loses nothing
    assert db.watches().to_numpy().tolist() == [["city", "city", "week", week(23).date(), 36, 1]]
    db.drop_alarm("city", 1)
    assert [(a.alarm, a.category) for a in db.watch("city").alarms] == [(2, "FRAUD")]
    db.drop_watch("city")
    for table in (
        "watches",
        "watch_states",
        "watch_places",
        "watch_periods",
        "watch_hotspots",
        "watch_alarms",
    ):
        assert db.scalar(f"SELECT count(*) FROM pyquad.{table}") == 0
    for attempt in (db.drop_watch, db.alarms, db.watch_hotspots, lambda n: db.drop_alarm(n, 2)):
        with pytest.raises(UnknownNameError, match="city"):
            attempt("city")


def test_mistakes_with_a_dataset_are_named(db, events):
    load(db, events.head(3000))
    load(db, events.head(50).drop(columns="time"), "timeless")
    far = {"a": shapely.box(0, 0, 1, 1), "b": shapely.box(1, 1, 2, 2)}
    for source, options, message in [
        ("timeless", {}, "have no times"),
        ("nowhere", {}, "no dataset or file"),
        ("city", {"every": "fortnight"}, "`every` must be year"),
        ("city", {"zoom": 2}, "in one place"),
        ("city", {"zoom": 40}, "`zoom` must be a whole number from 0 to 26"),
        ("city", {"zoom": 14, "regions": far}, "not both"),
        ("city", {"regions": far}, "check `regions`"),
        ("city", {"where": {"category": "NONE"}}, "has no events"),
        ("city", {"until": week(5)}, "there are 4"),
        ("city", {"family": "gaussian"}, "only to a table"),
        ("city", {"false_alarm_rate": 0}, "`false_alarm_rate`"),
        ("city", {"colour": "red"}, "no option 'colour'"),
    ]:
        with pytest.raises(pyquad.PyquadError, match=message):
            db.watch(source, **options)
    assert db.watches().empty


@pytest.fixture
def rates():
    rng = np.random.default_rng(2)
    index = pd.MultiIndex.from_product(
        [[f"S{n}" for n in range(20)], range(1980, 2010)], names=["State", "Year"]
    )
    level = np.repeat(rng.uniform(20, 90, 20), 30)
    table = pd.DataFrame(
        {"murder": rng.normal(level), "theft": rng.normal(10 * level, 5)}, index
    ).reset_index()
    table.loc[(table.State == "S7") & (table.Year >= 2000), "theft"] += 60
    return table[(table.Year != 1995) & ~((table.State == "S3") & table.Year.between(1985, 1997))]


def test_a_table_works_long_or_wide_and_a_missing_row_is_not_zero(db, rates, tmp_path):
    rates.to_csv(tmp_path / "rates.csv", index=False)
    wide = db.watch(
        tmp_path / "rates.csv", value_columns=["murder", "theft"], direction="both", **STRICT
    )
    (alarm,) = wide.alarms
    assert (alarm.watch, alarm.every, alarm.start.year) == ("rates", "year", 2000)
    assert (alarm.category, alarm.places) == ("theft", ["S7"])
    long = rates.melt(["State", "Year"], var_name="category")
    db.watch(long[long.Year < 1999], "long", direction="both", **STRICT)
    assert db.watch(long, "long").periods == 11
    assert rows(db, "long") == rows(db, "rates")
    with pytest.raises(InputError, match="no area"):
        db.watch_hotspots("rates")


def test_a_tables_unfinished_period_waits(db):
    months = pd.period_range(end=dt.date.today(), periods=14, freq="M").astype(str)
    table = pd.DataFrame(
        [(p, m, 9, 10 + p, 50) for p in range(4) for m in months],
        columns=["place", "month", "count", "lon", "lat"],
    )
    report = db.watch(table, "months")
    assert (report.periods, str(report.last_period)[:7]) == (13, months[-2])
    assert db.scalar("SELECT geojson FROM pyquad.watch_places WHERE place = '1'")[
        "coordinates"
    ] == [11, 50]


def test_mistakes_with_a_table_are_named(db, rates):
    table = rates.rename(columns={"murder": "value"})
    for source, options, message in [
        (rates, {}, "`value_columns`"),
        (rates, {"value_columns": "murdr"}, "did you mean 'murder'"),
        (pd.concat([table, table.head(1)]), {}, "'S0' has several values"),
        (table.assign(Year="soon"), {}, "'soon' in the column 'Year' is not a period"),
        (table.assign(value="many"), {}, "'many' in the column 'value' is not a number"),
        (table, {"zoom": 3}, "only to a dataset"),
        (table, {"since": "2005"}, "there are 5"),
        (
            table,
            {"regions": {"S0": shapely.box(0, 0, 1, 1), "S1": shapely.box(1, 1, 2, 2)}},
            "No region is named",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            db.watch(source, "rates", **options)


@pytest.mark.parametrize("every", Every)
def test_periods_are_those_of_postgresql(db, every):
    days = """SELECT d::date, date_trunc(%s, d)::date
              FROM generate_series('2019-12-20'::timestamp, '2021-01-20', '1 day') d"""
    for day, first in db.query(days, [every.value]).rows:
        assert every.first_day(every.number(day)) == first


@pytest.mark.parametrize(
    ("direction", "places", "observed", "expected", "middle"),
    [
        ("up", "A", 48, 30, "A is up 60%"),
        ("down", "AB", 15, 30, "A and B is down 50%"),
        ("up", "ABCDEF", 12, 0.5, "A, B, C and 3 more is up 24-fold"),
        ("up", "ABC", 4, -2, "A, B and C is up by 3 a week"),
    ],
)
def test_an_alarm_is_a_sentence(direction, places, observed, expected, middle):
    days = dt.date(2021, 1, 4), dt.date(2020, 12, 28)
    alarm = Alarm(
        "w", 1, *days, "THEFT", direction, list(places), observed, expected, 9, "week", None
    )
    assert str(alarm) == (
        f"Since the week of 2020-12-28, THEFT in {middle} beyond the trend: a total of {observed} "
        f"against {expected} expected in 2 weeks."
    )


def test_an_adjusted_size_is_stored_and_told_except_in_retrospect(db, events):
    load(db, events)
    alarm = db.watch("city", **STRICT).alarms[0]
    assert alarm.expected < alarm.adjusted < alarm.observed
    stored = db.sql("SELECT sum(adjusted) FROM pyquad.alarms WHERE alarm = 1").iloc[0, 0]
    assert stored == pytest.approx(alarm.adjusted)
    told = str(replace(alarm, adjusted=1.25 * alarm.expected))
    assert told.endswith(". Allowing for luck and fading, it is up 25%.")
    assert {a.adjusted for a in db.watch("city", retrospective=True).alarms} == {None}


def test_a_watch_goes_on_with_the_same_regions_in_another_form(db, events):
    load(db, events)
    x, y = events.lon.median(), events.lat.median()
    corners = itertools.product((x - 1, x), (y - 1, y))
    wards = gpd.GeoSeries([shapely.box(w, s, w + 1, s + 1) for w, s in corners], list("abcd"), 4326)
    db.watch("city", regions=wards.to_dict(), until=week(18), **STRICT)
    assert db.watch("city", regions=wards.to_crs(3857)).periods
    with pytest.raises(pyquad.InputError, match="another `regions`"):
        db.watch("city", regions=wards.translate(0.01))


def test_the_picture_shows_the_chart_and_the_places(db, events):
    from pyquad.maps import plot_watch

    load(db, events)
    alarms = db.watch("city", **STRICT).alarms
    chart, _, ground = plot_watch(db, "city").axes
    marked = {line.get_label(): line for line in chart.lines}["alarm"].get_xdata()
    assert marked.tolist() == [alarm.period for alarm in alarms]
    assert [len(layer.get_paths()) for layer in ground.collections] == [37, 4, 1]
    assert [text.get_text() for text in ground.texts][:-1] == [str(a.alarm) for a in alarms]


def test_an_until_with_an_offset_does_not_end_a_period_early(db, events):
    load(db, events)
    monday = f"{week(15):%Y-%m-%d}T00:00"
    with pytest.raises(InputError, match="`zoom` must be a whole number"):
        db.watch("city", zoom=14.0)
    assert db.watch("city", by=["category"], until=f"{monday}+14:00").periods == 13
    assert db.watch("city", until=f"{monday}Z").periods == 1


def test_hindsight_warns_of_sparse_counts(db, events, caplog):
    load(db, events[events.category == "FRAUD"])
    with pytest.raises(InputError, match="use `every='week'`"):
        db.watch("city", by="week")
    db.watch("city", hindsight=True, zoom=13)
    assert "single ones" not in caplog.text
    db.watch("city", hindsight=True, zoom=15)
    assert "single ones" in caplog.text


def test_the_commands(db, cli, events, tmp_path):
    load(db, events)
    assert "no folder" in cli.fails("watch", "city", "--plot", tmp_path / "nowhere/city.png")
    assert db.watches().empty
    picture = tmp_path / "city.png"
    report = cli.json(
        "watch",
        "city",
        "--every",
        "week",
        "--false-alarm-rate",
        "1/10000",
        "--plot",
        picture,
        "--save",
        "hot",
    )
    assert [alarm["start"] for alarm in report["alarms"]] == ["2021-05-24", "2021-06-28"]
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert db["hot"].total > 30
    assert report["alarms"][1]["sentence"] in cli("alarms", "city", "--category", "FRAUD")
    assert "an alarm 9" in cli.fails("drop", "--watch", "city", "--alarm", 1, "--alarm", 9)
    assert cli.json("watches")[0]["alarms"] == 2
    cli("drop", "--watch", "city")
    assert db.alarms() == []
