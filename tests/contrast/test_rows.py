"""What a row says: never against itself, by slice, by an attribute's regions, and where."""

import numpy as np
import pandas as pd
import pytest
import shapely

import pyquad
from tests.contrast import town
from tests.contrast.town import DISTRICTS, SPOT

YEARS = {"before": "2016", "after": "2017"}
BY_DISTRICT = {"regions": DISTRICTS, "region_column": "name"}


def check_rows(report):
    for row in report.rows:
        if row["ratio"] is None:
            continue
        crude = row["observed"] / row["expected"] if row["expected"] else None
        assert row["crude_ratio"] == pytest.approx(crude)
        assert 0 <= row["low"] <= row["ratio"] <= row["high"] < 10_000, row
        if crude is not None:
            assert min(crude, 1) - 1e-9 <= row["ratio"] <= max(crude, 1) + 1e-9, row
        if row["significant"]:
            more = row["direction"] in ("rise", "high")
            assert (row["low"] > 1) if more else (row["high"] < 1), row


def year(rng, number):
    """Thefts rise around the spot. In the later year's export, districts are padded with zeros."""
    frames = [town.scattered(rng, 1500, year=number).assign(category=c) for c in ("THEFT", "FRAUD")]
    frames.append(town.around(rng, 120 * (number - 2016), year=number).assign(category="THEFT"))
    events = pd.concat(frames, ignore_index=True)
    column, row = (events.lon - town.WEST) // town.WIDTH, (events.lat - town.SOUTH) // town.HEIGHT
    district = (4 * column + row).astype(int).astype(str).str.zfill(3 * (number - 2016))
    return events.assign(District=district, number=district.astype(int))


_RNG = np.random.default_rng(3)
EVENTS = pd.concat([year(_RNG, 2016), year(_RNG, 2017)], ignore_index=True)
LOST = (EVENTS.number == 12) & (EVENTS.time.dt.year == 2016) & (EVENTS.index % 4 > 0)


@pytest.fixture(scope="module")
def city(shared):
    town.load(shared, "town", EVENTS, category="category")
    town.load(shared, "lost", EVENTS.assign(lon=EVENTS.lon.mask(LOST)), category="category")
    return shared


@pytest.mark.parametrize("options", [BY_DISTRICT | {"zoom": 15}, {"zoom": 16}])
def test_each_slice_gets_the_rows_that_it_would_get_alone(city, options):
    people = {"per": DISTRICTS, "per_column": "people"}
    for ask, more in ((city.change, YEARS), (city.risk, people)):
        report = ask("town", "category", **options, **more)
        check_rows(report)
        for name in ("FRAUD", "THEFT"):
            alone = ask("town", where={"category": name}, **options, **more)
            own = [row for row in report.rows if row["part"] == name]
            assert own == [{"part": name} | row for row in alone.rows]
        assert {row["part"] for row in report.rows if row["significant"]} == {"THEFT"}
        assert any("Each of the 2 slices is tested by itself" in text for text in report.cautions)


def test_an_attributes_regions_count_the_events_without_a_position(city):
    on_map = city.change("lost", **YEARS, **BY_DISTRICT, zoom=15)
    assert town.by_place(on_map)["d12"]["direction"] == "rise"
    assert "have no position in 2016, and 0.0% in 2017" in on_map.cautions[0]
    assert "3,000 events in 366 days, then 3,120 events in 365 days" in str(on_map)

    report = city.change("lost", **YEARS, regions="attribute:district")
    check_rows(report)
    counts = pd.crosstab(EVENTS.number, EVENTS.time.dt.year)
    found = {int(row["place"]): [row["before"], row["observed"]] for row in report.rows}
    assert found == dict(zip(counts.index, counts.to_numpy().tolist(), strict=True))
    assert [int(row["place"]) for row in report.rows if row["significant"]] == [5]
    assert (report.params["cautions"], report.rows[0]["geojson"]) == ([], None)
    city.save_result("a", report)
    assert city.result("a") == report


def test_a_weekday_is_counted_by_its_own_days(city):
    saturdays = city.change("town", before="2016-07", after="2017-02", where="weekday=Sat", zoom=15)
    assert [saturdays.params[name]["days"] for name in YEARS] == [5, 4]


@pytest.mark.parametrize(
    ("ask", "options", "message"),
    [
        ("risk", {"regions": "attribute:District"}, "no exposure: give `regions` as shapes"),
        ("change", YEARS | {"regions": "attribute:Distrikt"}, "did you mean 'District'"),
        ("change", YEARS | {"by": "year"}, "No slice has events in both periods"),
    ],
)
def test_bad_input_gets_one_sentence(city, ask, options, message):
    with pytest.raises(pyquad.InputError, match=message):
        getattr(city, ask)("town", **options)


def test_the_command_shows_what_stands_out_and_each_slices_trend(db, cli):
    town.load(db, "town", EVENTS, category="category")
    asked = [
        "--by",
        "category",
        "--before",
        "2016-Q1",
        "--after",
        "2017",
        "--regions",
        "attribute:District",
    ]
    text = cli("change", "town", *asked)
    assert text.startswith("town, Q1 2016, then 2017: ")
    assert [line.split()[0] for line in text.splitlines()[-2:]] == ["FRAUD", "THEFT"]


def test_a_row_says_when_its_events_share_a_coordinate(db, rng):
    station = town.dated(rng, [SPOT.x] * 400, [SPOT.y] * 400, 2017)
    town.load(db, "a", EVENTS[EVENTS.category == "FRAUD"], station)
    for options in ({}, BY_DISTRICT):
        report = db.change("a", **YEARS, zoom=17, **options)
        share = 400 / report.rows[0]["observed"]
        assert report.rows[0]["note"] == f"{share:.0%} at one coordinate: 2.32250, 48.81500"
        assert [row["note"] for row in report.rows[1:] if row["note"]] == []
        assert "police station" in report.cautions[0]
        check_rows(report)


def test_an_area_keeps_the_cells_that_hold_its_events(city):
    report = city.change("town", **YEARS, zoom=18)
    lon, lat = np.transpose(report.params["spots"][report.rows[0]["place"]])
    assert shapely.contains_xy(town.shape(report.rows[0]), lon, lat).all()
    assert np.mean(shapely.distance(SPOT, shapely.points(lon, lat)) < 0.003) > 0.7


def test_persistent_hot_spots_follow_the_significance(db, rng):
    even = [town.scattered(rng, 1500, np.ones(16), year=n) for n in (2016, 2017)]
    town.load(db, "a", *even, *(town.around(rng, 24, year=n) for n in (2016, 2017)))
    found = [
        db.change("a", **YEARS, zoom=17, persistent=True, significance=s) for s in (0.005, 0.5)
    ]
    assert [sum(row["hotspot"] == "persistent" for row in r.rows) for r in found] == [0, 1]


def test_no_row_of_a_real_city_contradicts_itself(db, data):
    files = [data / f"chicago/crimes_{year}.csv.gz" for year in (2016, 2017)]
    db.load(files, "crimes", where={"category": ["NARCOTICS", "HOMICIDE"]})
    tracts = data / "chicago-geo/tracts_2010.geojson"
    check_rows(db.change("crimes", "category", **YEARS, regions=tracts))
    check_rows(db.change("crimes", **YEARS, where="category=NARCOTICS", zoom=17))


def test_satscans_second_new_york_cluster_is_there_at_a_tenth(db, data):
    tracts = pd.read_csv(data / "ny-leukemia/tracts.csv")
    db.load(tracts, "cases", count="cases")
    report = db.risk("cases", per=tracts, per_column="population", significance=0.1)
    first, second = (row for row in report.rows if row["direction"] == "high")
    assert town.shape(first).contains(shapely.Point(-75.99, 42.08))
    assert town.shape(second).distance(shapely.Point(-76.10, 42.63)) < 0.02
    assert first["p"] < 0.01 < second["p"]
    check_rows(report)
