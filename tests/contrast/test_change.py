"""One period against another, in a town whose truth is known."""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd
import pytest
import shapely

import pyquad
from tests.contrast import town
from tests.contrast.town import DISTRICTS

EVEN = np.ones(16)
YEARS = {"before": "2016", "after": "2017", "zoom": 17}

# The district that each is in the middle of, and its events in the two years.
SPOTS = {
    "new": (0, 0, 90),
    "intensifying": (3, 70, 260),
    "persistent": (10, 150, 150),
    "fading": (12, 130, 5),
}


def middle(kind):
    return DISTRICTS.geometry[SPOTS[kind][0]].centroid


def year(rng, number):
    spots = [
        town.around(rng, counts[number - 2016], middle(kind), year=number)
        for kind, (_, *counts) in SPOTS.items()
    ]
    return pd.concat([town.scattered(rng, 2500, EVEN, year=number), *spots])


_RNG = np.random.default_rng(0)
BEFORE, AFTER = year(_RNG, 2016), year(_RNG, 2017)


@pytest.fixture(scope="module")
def city(shared):
    town.load(shared, "town", BEFORE, AFTER)
    town.load(shared, "untimed", BEFORE.drop(columns="time"))
    return shared


def test_each_area_says_what_kind_of_hot_spot_it_is(city):
    report = city.change("town", **YEARS, persistent=True)
    kinds = {row["hotspot"]: row for row in report.rows}
    assert len(report.rows) == len(kinds) == 4
    for kind, row in kinds.items():
        assert town.shape(row).contains(middle(kind))
        assert (row["before"], row["observed"]) == (
            town.inside(row, BEFORE),
            town.inside(row, AFTER),
        )
        assert row["expected"] == pytest.approx(row["before"] * len(AFTER) / len(BEFORE))
        assert row["significant"] == (kind != "persistent") != (row["low"] < 1 < row["high"])
    assert [kinds[kind]["direction"] for kind in SPOTS] == ["rise", "rise", None, "fall"]
    assert city.change("town", **YEARS).rows == report.rows[:3]
    assert "1 hot-spot persists" in str(report)
    ratios = {kind: report.surface.intensity(middle(kind)) for kind in SPOTS}
    assert ratios["fading"] < 0.5 < ratios["persistent"] < 1.5 < ratios["new"]


def test_every_region_has_a_row(city):
    report = city.change("town", **YEARS, regions=DISTRICTS, region_column="name")
    assert {row["place"]: row["direction"] for row in report.rows if row["significant"]} == {
        "d0": "rise",
        "d3": "rise",
        "d12": "fall",
    }
    frame = report.to_frame()
    assert sorted(frame.place) == sorted(DISTRICTS.name)
    assert frame.expected.sum() == pytest.approx(frame.observed.sum()) == len(AFTER)
    assert ((frame.low < frame.ratio) & (frame.ratio < frame.high)).all()


def test_regions_and_a_study_area_come_from_geopandas_in_any_crs(city):
    projected = DISTRICTS.set_index("name").to_crs(2154)
    west = projected.geometry[:8]
    report = city.change(
        "town", before=2016, after=2017, zoom=15, regions=west, within=projected[:8]
    )
    rows = town.by_place(report)
    assert sorted(rows) == list(west.index)
    assert report.params["after"]["events"] == (AFTER.lon < 2.33).sum()
    assert [row["observed"] for row in rows.values()] == [
        town.inside(row, AFTER) for row in rows.values()
    ]


def test_ground_in_two_regions_counts_for_the_first(city, caplog):
    d0, d1, d2 = DISTRICTS.geometry[:3]
    report = city.change("town", **YEARS | {"zoom": 15}, regions={"a": d0 | d1, "b": d1 | d2})
    second = town.by_place(report)["b"]
    assert town.shape(second).equals(d2)
    assert second["observed"] == town.inside(second, AFTER)
    assert "Regions overlap" in caplog.text


def test_periods_in_the_wrong_order_are_warned_of(city, caplog):
    report = city.change("town", before=2017, after=2016, zoom=16)
    (row,) = (row for row in report.rows if town.shape(row).contains(middle("fading")))
    assert row["direction"] == "rise"
    assert "`after` is earlier than `before`" in caplog.text


def test_a_busy_address_does_not_drown_a_rise_around_it(db, rng):
    def busy(number):
        return town.dated(rng, [town.SPOT.x] * 1500, [town.SPOT.y] * 1500, number)

    usual = [town.scattered(rng, 600, EVEN, year=number) for number in (2016, 2017)]
    town.load(db, "a", *usual, busy(2016), busy(2017), town.around(rng, 130, year=2017))
    rows = db.change("a", **YEARS).rows
    assert {row["direction"] for row in rows} == {"rise"}
    assert all(row["observed"] > row["expected"] and row["low"] >= 1 for row in rows)


def test_a_trend_and_unequal_lengths_are_no_change(db, rng):
    town.load(
        db, "a", town.scattered(rng, 1830, days=366), town.scattered(rng, 900, year=2017, days=90)
    )
    report = db.change("a", before=2016, after=("2017", dt.date(2017, 4, 1)), zoom=17)
    assert report.rows == []
    assert report.params["trend"] == pytest.approx(2)
    assert report.to_frame().query("ratio > 2 and hotspot == 'new'").empty
    assert "1,830 events in 366 days, then 900 events in 90 days (daily rate +100.0%)" in str(
        report
    )


def test_a_period_that_outlasts_the_data_is_as_long_as_they_are(db, rng, caplog):
    town.load(
        db, "a", town.scattered(rng, 1830, days=366), town.scattered(rng, 500, year=2017, days=100)
    )
    assert db.change("a", **YEARS).params["trend"] == pytest.approx(1)
    assert "covers only 100 of the 365 days of 2017" in caplog.text


def test_a_period_with_only_a_trickle_of_late_reports_gets_a_warning(db, rng, caplog):
    late = town.scattered(rng, 30, days=366)
    town.load(db, "a", late, town.scattered(rng, 3000, year=2017, days=59))
    db.change("a", before="2017-01", after="2017-02", zoom=15)
    assert "trickle" not in caplog.text
    db.change("a", before="2016-07/2017", after="2017-01", zoom=15)
    assert "trickle of events outside 2017-01-01 to 2017-02-28" in caplog.text
    assert "does not cover 2016-07/2017," in caplog.text


def test_weights_are_not_called_events(db, rng):
    events = pd.concat([town.scattered(rng, 100, year=number) for number in (2016, 2017)])
    town.load(db, "a", events.assign(weight=20))
    assert "a weight of 2,000 in 366 days" in str(db.change("a", **YEARS))
    assert "a weight of 4,000," in str(db.risk("a", zoom=15))


@pytest.mark.parametrize(("days", "found"), [(1, 0), (120, 1), (365, 1)])
def test_a_burst_is_no_change_and_a_rise_of_some_months_is(db, rng, days, found):
    usual = [town.scattered(rng, 2500, year=number) for number in (2016, 2017)]
    town.load(db, "a", *usual, town.around(rng, 90, year=2017, days=days))
    assert len(db.change("a", **YEARS).rows) == found


@pytest.mark.parametrize(
    ("before", "after", "blocks"),
    [
        ("2016-01/2016-04", "2017-01/2017-04", "week"),
        ("2016-12", "2017-01", "day"),
        ("2016-12-30", "2017-01-01T00:00+01:00/2017-01-02", "event"),
    ],
)
def test_short_periods_are_dealt_in_shorter_blocks(city, before, after, blocks):
    report = city.change("town", before=before, after=after, zoom=16)
    assert report.params["blocks"] == blocks
    since, until = report.params["after"]["since"], report.params["after"]["until"]
    assert report.params["after"]["events"] == AFTER.time.between(since, until, "left").sum()


def test_events_dated_by_month_are_compared_by_whole_months(db):
    town.load(db, "a", AFTER.assign(time=AFTER.time.dt.strftime("%Y-%m")))
    report = db.change("a", before="2017-01/2017-12", after="2017-12", zoom=15)
    assert report.params["after"]["days"] == 31
    with pytest.raises(pyquad.InputError, match="the period 2017-01-05/2017-02-05 would mislead"):
        db.change("a", before="2017-01-05/2017-02-05", after="2017-03")


def test_a_region_with_no_earlier_event_has_a_finite_ratio(db, rng):
    weights = np.where(np.arange(16) == 5, 0, 1)
    town.load(db, "a", town.scattered(rng, 900, weights), town.scattered(rng, 900, EVEN, year=2017))
    first = db.change("a", **YEARS, regions=DISTRICTS, region_column="name").rows[0]
    assert (first["place"], first["expected"], first["hotspot"]) == ("d5", 0, "new")
    assert 2 < first["low"] < first["ratio"] < first["high"] < 1e4
    area = db.change("a", **YEARS).rows[0]
    assert 1 < area["low"] < area["ratio"] < area["high"] < np.inf


def test_a_handful_of_events_at_one_address_is_no_error(db, rng):
    town.load(db, "a", town.dated(rng, [2.3] * 3, [48.8] * 3), town.dated(rng, [2.3], [48.8], 2017))
    assert db.change("a", before=2016, after=2017).rows == db.risk("a").rows == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"after": "2016-06/2017-06"}, "2016 and 2016-06/2017-06 overlap"),
        ({"after": "2017-06/2017-06"}, "is empty"),
        ({"after": "2019"}, "2019 has no events: the dataset runs from 2016-01-01 to 2017-12-31"),
        ({"after": "last year"}, "`after` is a period such as"),
        ({"before": "2016-13"}, "`before` is a period such as"),
        ({"where": {"category": "none"}}, "2016 has none of the chosen events"),
        ({"regions": {"far": shapely.box(0, 0, 1, 1)}}, "No event is in any of the `regions`"),
        ({"regions": {"all": DISTRICTS.union_all(), "d0": DISTRICTS.geometry[0]}}, "lies under"),
        ({"after": "2017-06/2017-01"}, "is empty"),
        ({"before": 2017}, "overlap"),
        ({"region_column": "name"}, "goes with `regions`"),
        ({"dataset": "untimed"}, "have no times"),
        ({"dataset": "nobody"}, "no dataset named"),
    ],
)
def test_bad_input_gets_one_sentence(city, options, message):
    with pytest.raises(pyquad.PyquadError, match=message):
        city.change(**{"dataset": "town"} | YEARS | options)


def test_an_empty_report_has_the_columns_of_a_full_one(city):
    for full in (city.change("town", **YEARS | {"zoom": 16}), city.risk("town", zoom=16)):
        assert full.rows
        assert dataclasses.replace(full, rows=[]).columns == full.columns


def test_the_command_prints_a_table_and_writes_a_layer(db, cli, tmp_path):
    import geopandas

    town.load(db, "town", BEFORE, AFTER)
    text = cli(
        "change", "town", "--before", 2016, "--after", 2017, "--zoom", 16, "-o", tmp_path / "a.gpkg"
    )
    assert "3 areas stand out beyond chance" in text
    assert set(geopandas.read_file(tmp_path / "a.gpkg").hotspot) == {
        "new",
        "intensifying",
        "fading",
    }
