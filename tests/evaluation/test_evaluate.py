"""`evaluate` on a simulated city, against its true rates and counts made by hand."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely

import pyquad
from tests.evaluation import city
from tests.evaluation.city import END, START, WEST

SQUARES = city.squares([(x, y) for x in (500, 2000, 3500) for y in (500, 2000, 3500)])
CONTROLS = city.squares([(x, y) for x in (1200, 2700, 4200) for y in (1300, 2800, 4300)])
TREATED = city.within(SQUARES)
RING = city.within(SQUARES, 100) & ~TREATED
EVENTS = city.events()
NEAR = 0.1  # over seeds, an expectation strays from the true mean by about 4%


@pytest.fixture(scope="module")
def untreated(server):
    with server.database() as url, pyquad.connect(url) as db:
        city.load(db, EVENTS)
        yield db


def judge(db, shapes=SQUARES, **options):
    regions = city.frame(shapes) if isinstance(shapes, np.ndarray) else shapes
    return db.evaluate("city", regions, **{"from_": START, "ring": 100} | options)


def count(table, addresses, since=START, until=END):
    return (addresses[table.address] & table.time.between(since, until, "left")).sum()


@pytest.mark.parametrize("since", ["2023-05", "2022-07"])
def test_places_chosen_for_being_high_fall_back_and_that_is_no_effect(untreated, caplog, since):
    shapes = city.busiest(EVENTS, 150, since)
    whole = judge(untreated, shapes, ring=0).rows[0]
    assert whole["expected"] == pytest.approx(city.truth(city.within(shapes)), rel=NEAR)
    assert not whole["significant"]
    assert not caplog.text

    one = city.frame([shapely.union_all(shapes)])
    periods = {"before": (since, START), "after": (START, END)}
    assert untreated.change("city", regions=one, **periods).rows[0]["direction"] == "fall"
    assert "use evaluate" in caplog.text


def test_change_says_nothing_of_regions_that_fell_from_an_ordinary_level(db, caplog):
    city.load(db, EVENTS[~city.hit(EVENTS, TREATED, 0.6)])
    report = db.change("city", before=2022, after=(START, END), regions=city.frame(SQUARES))
    assert "fall" in [row["direction"] for row in report.rows]
    assert "evaluate" not in caplog.text


def test_a_fall_is_found_and_leaves_the_expectation_as_it_was(db, untreated):
    table = EVENTS[~city.hit(EVENTS, TREATED, 0.4)]
    city.load(db, table)
    report = judge(db)
    whole, ring, net, *each = report.rows
    assert [row["role"] for row in report.rows] == ["treated", "ring", "net"] + ["treated"] * 9
    assert [row["expected"] for row in report.rows] == pytest.approx(
        [row["expected"] for row in judge(untreated).rows]
    )
    assert whole["expected"] == pytest.approx(city.truth(TREATED), rel=NEAR)
    assert whole["low"] < 0.6 < whole["high"] < 1
    assert whole["prevented_low"] < 0.4 * city.truth(TREATED) < whole["prevented_high"]
    assert [row["observed"] for row in each] == [count(table, city.within(s)) for s in SQUARES]
    assert (whole["observed"], ring["observed"]) == (count(table, TREATED), count(table, RING))
    assert whole["before"] == count(table, TREATED, START - (END - START), START)
    assert sum(row["expected"] for row in each) == pytest.approx(whole["expected"])
    assert net["prevented"] == pytest.approx(whole["prevented"] + ring["prevented"])
    assert "a fall beyond chance" in str(report)
    assert "cannot tell the treatment from anything else" in report.cautions[-1]


def test_events_that_move_next_door_are_reported_as_moved(db):
    table, moved = EVENTS.copy(), city.hit(EVENTS, TREATED, 0.5)
    table.loc[moved, "address"] = np.resize(np.flatnonzero(RING), moved.sum())
    city.load(db, table)
    report = judge(db)
    assert report.params["spillover"] == "moved"
    assert [row["significant"] for row in report.rows[:3]] == [True, True, False]


def test_a_fall_next_door_is_reported_and_does_not_hide_the_effect(db):
    city.load(db, EVENTS[~city.hit(EVENTS, TREATED | RING, 0.5)])
    report = judge(db)
    assert report.params["spillover"] == "fell too"
    assert report.rows[0]["expected"] == pytest.approx(city.truth(TREATED), rel=NEAR)


def test_each_region_is_judged_from_its_own_date(db, caplog):
    dates = pd.to_datetime(
        ["2023-03-01"] * 4 + ["2023-03-15"] + ["2023-08-10"] * 3 + ["2025-01-01"]
    )
    table = EVENTS
    for square, date in zip(SQUARES, dates, strict=True):
        table = table[~city.hit(table, city.within(square), 0.5, date)]
    city.load(db, table)
    report = judge(db, city.frame(SQUARES, began=dates), from_="began")
    whole, _, _, *each = report.rows
    begun = [(city.within(s), date) for s, date in zip(SQUARES[:8], dates, strict=False)]
    assert [row["observed"] for row in each] == [count(table, *place) for place in begun]
    assert [row["from"] for row in each] == list(dates[:8].strftime("%F"))
    assert whole["expected"] == pytest.approx(sum(city.truth(*p) for p in begun), rel=NEAR)
    assert whole["low"] < 0.5 < whole["high"] < 1
    assert "Left out 1 place" in caplog.text


def test_patches_can_be_judged_as_they_come(untreated):
    untreated.fit("city", until=START, zoom=16)
    patches = untreated.hotspots("city", area_km2=1, patches=3)
    rows = judge(untreated, patches).rows
    assert [row["place"] for row in rows[3:]] == [row["place"] for row in patches.rows]


def test_streets_are_treated_places(db):
    lines = np.array([shapely.LineString([(WEST, y), (WEST + 5000, y)]) for y in city.Y[5:50:10]])
    on_them = city.within(lines, 30)
    table = EVENTS[~city.hit(EVENTS, on_them, 0.4)]
    city.load(db, table)
    whole, ring, _, first, *_ = judge(db, lines).rows
    assert whole["observed"] == count(table, on_them)
    assert ring["observed"] == count(table, city.within(lines, 130) & ~on_them)
    assert whole["expected"] == pytest.approx(city.truth(on_them), rel=NEAR)
    assert whole["significant"]
    assert first["geojson"]["type"] == "LineString"


def test_controls_get_a_row_and_the_displacement_difference(untreated):
    report = judge(untreated, controls=city.frame(CONTROLS))
    control = city.within(CONTROLS)
    zones = TREATED, control, RING, city.within(CONTROLS, 100) & ~control
    before = np.array([count(EVENTS, zone, START - (END - START), START) for zone in zones])
    after = np.array([count(EVENTS, zone) for zone in zones])
    found = report.params["controls"]
    assert found["local"]["change"] == (after - before) @ [1, -1, 0, 0]
    assert found["net"]["change"] == (after - before) @ [1, -1, 1, -1]
    assert found["net"]["variance"] == (after + before).sum()
    assert (report.rows[3]["role"], report.rows[3]["observed"]) == ("control", after[1])


def test_the_chart_follows_the_trend_and_the_season_and_leaves_a_hole_empty(db):
    city.load(db, EVENTS[~EVENTS.time.between("2022-09", "2022-12")])
    course = judge(db).params["course"]
    days = 7 * int(course["step"].split()[0])
    table = pd.DataFrame(course).assign(middle=lambda t: pd.to_datetime(t.dates, format="ISO8601"))
    assert table[table.middle.between("2022-09", "2022-12")].observed.isna().all()
    table = table.dropna()
    starts = table.middle - pd.Timedelta(days=days / 2)
    ends = starts + pd.Timedelta(days=days)
    assert list(table.observed) == [
        count(EVENTS, TREATED, *s) for s in zip(starts, ends, strict=True)
    ]
    true = [
        city.truth(TREATED, a) - city.truth(TREATED, b) for a, b in zip(starts, ends, strict=True)
    ]
    assert list(table.expected) == pytest.approx(true, rel=0.2)
    assert table.observed.between(table.low, table.high).mean() > 0.85


def test_the_unit_of_the_weights_does_not_matter(db, untreated):
    city.load(db, EVENTS.assign(cost=250.0), weight="cost")
    weighted, plain = judge(db).rows[0], judge(untreated).rows[0]
    assert weighted["expected"] == pytest.approx(250 * plain["expected"])
    assert weighted["p"] == pytest.approx(plain["p"])


def test_times_that_are_months_are_judged_by_whole_months(db):
    table = EVENTS[~city.hit(EVENTS, TREATED, 0.4)]
    city.load(db, table.assign(time=table.time.dt.strftime("%Y-%m")))
    report = judge(db, from_="2023-07")
    assert report.rows[0]["low"] < 0.6 < report.rows[0]["high"] < 1
    assert report.params["course"]["step"] == "month"
    assert len(report.params["course"]["dates"]) == 24
    with pytest.raises(pyquad.InputError, match="no day"):
        judge(db, from_="2023-07-15")


def test_a_region_without_events_has_a_row_that_claims_nothing(untreated):
    report = judge(untreated, np.append(SQUARES[:1], city.squares([(9e5, 0), (10, 10)], 20)))
    for row in report.rows[-2:]:
        assert (row["observed"], row["significant"], row["detectable"]) == (0, False, None)
    json.dumps(report.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        ({"from_": "2022-02-01"}, "needs 84 days of events before the treatment, and there are 31"),
        ({"from_": "2020"}, "there are 0 before 2020-01-01"),
        ({"since": "2023-06"}, "there are 30 before"),
        ({"from_": "2024"}, "events end on 2023-12-31, so there is no time after it"),
        ({"until": "2023-07"}, "no time after it"),
        ({"since": "2030"}, "none is from `since` up to `until`"),
        ({"until": "2023-07-01T03:00"}, "too few to compare with"),
        ({"from_": "2023-13-01"}, "'2023-13-01' is neither. They have 'name'"),
        ({"from_": "name"}, "'place 0' has 'place 0' in the column 'name'"),
        ({"shapes": city.frame(SQUARES[:2], on=["2023", None]), "from_": "on"}, "has nothing in"),
        ({"shapes": city.squares([(0, 0)], 4700)}, "regions hold 9.% .* a wider area"),
        ({"ring": 1000}, "and their ring hold .* lower `ring`"),
        ({"ring": -1}, "`ring` must be"),
        ({"shapes": city.squares([(9000, 0)])}, "None of the chosen events is in the `regions`"),
        ({"controls": city.frame(city.squares([(9000, 0)]))}, "is in the `controls`"),
        ({"controls": city.frame(city.squares([(700, 500)]))}, "'place 0' overlaps .* 50%"),
        ({"controls": city.frame(city.squares([(910, 600)], 50))}, "lie within 100 m"),
        ({"where": "hour=25"}, "hour"),
    ],
)
def test_bad_input_gets_one_sentence(untreated, options, sentence):
    with pytest.raises(pyquad.InputError, match=sentence):
        judge(untreated, **options)


def test_doubtful_input_gets_a_caution(untreated):
    beside = city.frame(city.squares([(4000, 0)], 600))
    report = judge(untreated, city.squares([(0, 0)], 4000), since="2023", controls=beside)
    for words in ("less than a year", "a different kind of place", "not count as control"):
        assert words in " ".join(report.cautions)


def test_the_command_prints_draws_and_stores(db, cli, tmp_path):
    city.load(db, EVENTS)
    for name, shapes in (("treated", SQUARES), ("controls", CONTROLS)):
        city.frame(shapes, began="2023-07-01").to_file(tmp_path / f"{name}.gpkg")
    command = ["evaluate", "city", "--regions", tmp_path / "treated.gpkg", "--from", "began"]
    command += ["--controls", tmp_path / "controls.gpkg", "--ring", 100, "--save", "trial"]
    printed = cli(*command, "-o", tmp_path / "report.html")
    assert f"{count(EVENTS, TREATED)} events in 9 treated places" in printed
    assert "weighted displacement difference" in printed
    page = (tmp_path / "report.html").read_text()
    for words in ("would be detected 8 times in 10", "cannot tell the treatment", "all controls"):
        assert words in page
    stored = db.result("trial")
    assert isinstance(stored, pyquad.EvaluationReport)
    assert stored.rows[0]["p"] == pytest.approx(judge(db).rows[0]["p"])
