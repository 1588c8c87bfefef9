"""`streets`, on towns whose true rates are known."""

import numpy as np
import pandas as pd
import pytest
import shapely

from pyquad import StreetsReport
from pyquad.errors import InputError
from tests.maps.conftest import map_server
from tests.streets import town

GRID = town.grid().assign(code=np.arange(144) + 1000)
LINES = GRID.to_crs(4326).geometry.to_numpy()
KM = 14.4 / 0.9996
BUSY = 27  # D Road from Avenue 3 to Avenue 4
MAIN = slice(112, 118)  # Avenue 5 from A Road to G Road


def shapes(report):
    return town.in_metres([row["geojson"] for row in report.rows])


def by_line(report):
    return report.to_frame().sort_values("id").reset_index()


def loaded(db, *frames, **options):
    town.load(db, "a", *frames, **options)
    return lambda network=GRID, **asked: db.streets("a", network, **asked)


@pytest.fixture(scope="module")
def events(shared):
    """Two years, with a busy side, a busy avenue, a busy crossing and some back yards."""
    rng = np.random.default_rng(2)
    found = pd.concat(
        [
            town.along(rng, GRID, 700, days=731),
            town.along(rng, GRID[BUSY : BUSY + 1], 90, days=731),
            town.along(rng, GRID[MAIN], 300, days=731),
            town.at(rng, rng.normal((100, 600), 4, (90, 2)), days=731),
            town.at(rng, rng.integers(0, 8, (40, 2)) * 100 + 50, days=731),
        ]
    )
    town.load(shared, "crashes", found)
    return found


def test_the_first_segment_has_its_names_and_its_figures(shared, events):
    report = shared.streets("crashes", GRID, id_column="code")
    first = report.rows[0]
    assert isinstance(report, StreetsReport)
    assert len(report.rows) == 20
    assert first["place"] == "D Road from Avenue 3 to Avenue 4"
    assert (first["street"], first["from_street"], first["id"]) == ("D Road", "Avenue 3", "1027")
    assert first["observed"] == town.counts(events, LINES)[BUSY]
    assert first["low"] < first["expected"] < first["high"]
    assert first["expected"] == pytest.approx((90 + 700 / 144) / 2, rel=0.25)
    assert first["score"] == first["per_km"] == first["expected"] / first["length_km"]
    assert (report.params["beyond_reach"], report.params.get("cautions", [])) == (40, [])
    assert "Left out 40 events (3.3%) over 30 m from a street" in str(report)


@pytest.mark.parametrize("options", [{}, {"piece": 30}, {"of": "corridors", "shortest": 200}])
def test_all_the_rows_cover_the_network_once(shared, events, options):
    report = shared.streets("crashes", GRID, all=True, **options)
    rows, lines = report.to_frame(), shapes(report)
    assert rows.place.is_unique
    assert rows.score.is_monotonic_decreasing
    assert rows.length_km.sum() == pytest.approx(KM)
    assert shapely.length(lines) == pytest.approx(rows.length_km * 999.6, abs=0.03)
    assert shapely.union_all(shapely.buffer(lines, 0.1)).covers(
        shapely.union_all(town.in_metres(LINES))
    )
    assert rows.observed.tolist() == town.counts(events, rows.geometry).tolist()
    assert rows.expected.sum() == pytest.approx(1180 * 365.25 / 731)
    assert rows.length_km.max() <= options.get("piece", 1000) / 1000


def test_junctions_are_points_with_the_streets_that_meet(shared, events):
    report = shared.streets("crashes", GRID, of="junctions", all=True, reach=20)
    assert len(report.rows) == 77
    assert set(report.rows[0]["place"].split(" & ")) == {"G Road", "Avenue 1"}
    assert shapes(report)[0].distance(shapely.Point(100, 600)) < 0.05
    x, y = shapely.get_coordinates(town.in_metres(shapely.points(events[["lon", "lat"]]))).T
    assert report.rows[0]["observed"] == np.sum((abs(x - 100) < 20) & (abs(y - 600) < 20))
    assert report.rows[0]["length_km"] == pytest.approx(0.08)


def test_a_budget_gives_whole_corridors_within_it(shared, events):
    report = shared.streets("crashes", GRID, of="corridors", shortest=200, length_km=0.85)
    assert {row["street"] for row in report.rows} == {"Avenue 5", "D Road"}
    assert "Avenue 5 from A Road to G Road" in [row["place"] for row in report.rows]
    assert report.params["listed_km"] == pytest.approx(0.8, rel=1e-3)
    assert len(shared.streets("crashes", GRID, length_km=1.05).rows) == 10


def test_within_takes_a_part_of_both(shared, events):
    south = town.frame([shapely.box(-50, -50, 850, 350)])
    report = shared.streets("crashes", GRID, within=south, all=True)
    assert report.params["network_km"] == pytest.approx(4 * 0.8 + 9 * 0.35, rel=1e-3)
    assert report.params["beyond_reach"] < 30


def test_even_events_are_not_called_concentrated(db, rng):
    report = loaded(db, town.along(rng, GRID, 200))(piece=25, all=True)
    found, rows = report.params["concentration"], report.to_frame()
    assert found["half_by_counts"] < 0.15
    assert found["half"] == pytest.approx(0.5, abs=0.1)
    assert rows.per_km.max() < 2.5 * 200 / KM


def test_it_beats_counting_and_its_intervals_hold(db, rng):
    rate = np.repeat(rng.lognormal(1.5, 0.7, 18), 8) * rng.gamma(10, 0.1, 144)
    past = town.along(rng, GRID, round(rate.sum()), rate)
    rows = by_line(loaded(db, past)(all=True, id_column="code"))
    assert ((rows.expected - rate) ** 2).mean() < 0.8 * ((rows.observed - rate) ** 2).mean()
    later = rng.poisson(rate, (200, 144))
    held = (later >= rows.low.to_numpy()) & (later <= rows.high.to_numpy())
    assert 0.87 < held[:, rows.expected >= 5].mean() < 0.98


def test_a_rare_class_borrows_from_the_class_that_is_like_it(db, rng):
    rate, unlike = rng.lognormal(0, 1.3, (2, 144))
    classes = ("rare", 60, rate), ("like", 3000, rate), ("unlike", 3000, unlike)
    frames = [
        town.along(rng, GRID, count, weights, category=name) for name, count, weights in classes
    ]
    rows = by_line(loaded(db, *frames)(where="category=rare", all=True, id_column="code"))
    truth = 60 * rate / rate.sum()
    assert ((rows.expected - truth) ** 2).mean() < 0.5 * ((rows.observed - truth) ** 2).mean()


def test_the_rows_of_one_crash_are_no_evidence_of_each_other(db, rng, caplog):
    crashes = town.along(rng, GRID, 300).assign(crash=np.arange(300) % 100)  # ids start again
    roles = [crashes.assign(category=role) for role in ("walker", "driver", "driver")]
    ask = loaded(db, *roles)
    for options in ({}, {"where": "category=walker"}):
        found = ask(piece=25, **options).params["concentration"]
        assert found["half"] == pytest.approx(0.5, abs=0.1)
    assert "give the column of its id as `once`" in caplog.text
    assert ask(once="crash").params["events"] == 300


def test_severity_finds_the_deadly_street_and_not_the_one_death(db, rng):
    grades = {"a": ["Slight", "Serious"], "p": [0.9, 0.1]}
    deaths = town.at(rng, [(750, 1)], grade="FATAL", crash="x")
    ask = loaded(
        db,
        town.along(rng, GRID, 600, grade=rng.choice(size=600, **grades)),
        town.along(rng, GRID[BUSY : BUSY + 1], 60, grade="Slight"),
        town.along(rng, GRID[MAIN], 200, grade=rng.choice(["Slight", "Serious"], 200)),
        deaths,
        deaths.assign(grade="Slight"),
    )
    weights = {"fatal": 1000, "serious": 20, "slight": 1}
    report = ask(severity="grade", weights=weights, once="crash", all=True, id_column="code")
    assert ask().rows[0]["street"] == "D Road"
    assert {row["street"] for row in report.rows[:4]} == {"Avenue 5"}
    rows = by_line(report)
    assert rows.observed_points.argmax() == 7
    assert rows.observed_points[7] >= 1000
    assert rows["index"][7] > 6
    assert rows.points.sum() == pytest.approx(rows.observed_points.sum(), rel=0.01)
    with pytest.raises(InputError, match="there is none for 'FATAL'"):
        ask(severity="grade", weights={"Slight": 1, "Serious": 5})


def test_grades_that_fall_at_random_leave_the_order_as_it_is(db, rng):
    grades = rng.choice(["1", "2", "3"], 1000, p=[0.01, 0.15, 0.84])
    ask = loaded(db, town.along(rng, GRID, 1000, rng.gamma(2, 1, 144), grade=grades))
    weighted = ask(severity="grade", weights={1: 100, 2: 10, 3: 1})
    assert weighted.to_frame().place.equals(ask().to_frame().place)
    assert "no more than by chance" in str(weighted)


def test_traffic_explains_a_main_road_and_leaves_the_excess(db, rng):
    cars = rng.uniform(500, 2000, 144)
    cars[MAIN] = 30_000
    rate = cars**0.8 * np.where(np.arange(144) == BUSY, 8, 1)
    roads = GRID.assign(cars=np.append(cars[:-2], [0, np.nan]))
    ask = loaded(db, town.along(rng, GRID, 3000, rate))
    report = ask(roads, traffic="cars", all=True)
    first = report.rows[0]
    assert first["street"] == "D Road"
    assert first["excess"] == first["expected"] - first["by_traffic"]
    assert report.params["traffic_exponent"] == pytest.approx(0.8, abs=0.05)
    assert [row["excess"] is None for row in report.rows[-3:]] == [False, True, True]
    no_avenues = roads.assign(cars=roads.cars[:72])
    corner = ask(no_avenues, traffic="cars", of="junctions").rows[0]
    assert "D Road" in corner["street"]
    assert corner["excess"] > 0
    assert ask(roads, traffic="cars", rank="expected").rows[0]["street"] == "Avenue 5"
    assert ask(roads, traffic="cars", of="junctions").rows[0]["street"].count("D Road") == 1


def test_weights_are_counted_in_their_own_unit(db, rng):
    events = town.along(rng, GRID, 500, np.arange(144))
    plain = loaded(db, events)().to_frame()
    heavy = loaded(db, events.assign(cost=1000), weight="cost", replace=True)().to_frame()
    figures = ["observed", "expected", "low", "high"]
    assert heavy[figures].to_numpy() == pytest.approx(1000 * plain[figures].to_numpy(), rel=0.02)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda rng: town.along(rng, GRID, 99).drop(columns="time"), "not for a year"),
        (lambda rng: town.along(rng, GRID, 300, days=30), "scaled up from 30 days"),
        (
            lambda rng: town.at(rng, rng.uniform(0, 1600, (300, 2))),
            r"Most events \(\d+%\) are over",
        ),
        (lambda rng: town.along(rng, GRID[:24], 300), "lie beyond all the events"),
        (lambda rng: town.at(rng, 100 * rng.integers(9, size=(300, 2))), "recorded at a junction"),
        (lambda rng: town.at(rng, [(50, 5)] * 30), "share one coordinate"),
    ],
)
def test_what_could_mislead_is_said(db, rng, make, words):
    assert pd.Series(loaded(db, make(rng))().cautions).str.contains(words).any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"network": GRID.translate(60_000)},
            "No event is within 30 m.* 59.5 km from their middle",
        ),
        ({"network": GRID.set_crs(32731, allow_override=True)}, "of the same city"),
        ({"network": GRID[:8], "of": "junctions"}, "it has no junctions"),
        ({"of": "roads"}, "segments, junctions or corridors"),
        ({"of": "junctions", "piece": 25}, "`piece` goes with segments"),
        ({"top": 5, "all": True}, "only one of"),
        ({"top": 0}, "`top`"),
        ({"length_km": 0.01}, "more than `length_km`"),
        ({"rank": "excess"}, "column of `traffic`"),
        ({"traffic": "name"}, "no column of numbers"),
        ({"weights": {"a": 1}}, "go with `severity`"),
        ({"severity": "category", "weights": {"a": -1}}, "The weight of 'a'"),
        ({"once": "crash"}, "no attribute 'crash'"),
        ({"until": "2016-01-02"}, "too few to rank"),
    ],
)
def test_a_mistake_gets_one_sentence(shared, events, options, words):
    with pytest.raises(InputError, match=words):
        shared.streets("crashes", **{"network": GRID} | options)


def test_the_command_stores_draws_and_serves_a_ranking(cli, db, events, tmp_path):
    town.load(db, "a", events.assign(grade="Slight, or none"))
    GRID.assign(name=GRID.name + " <b>").to_file(file := tmp_path / "roads.gpkg")
    graded = "--severity", "grade", "--weights", "Fatal=9,Slight, or none=2"
    printed = cli(
        "streets", "a", "--network", file, *graded, "--save", "worst", "-o", tmp_path / "a.html"
    )
    assert "1  D Road <b> from Avenue 3 <b> to Avenue 4 <b>" in printed
    page = (tmp_path / "a.html").read_text()
    assert "D Road &lt;b&gt; from" in page
    assert "Road <b>" not in page
    stored = db.result("worst")
    assert isinstance(stored, StreetsReport)
    assert stored.rows[0]["points"] == pytest.approx(2 * stored.rows[0]["expected"])
    assert db.scalar("SELECT count(*) FROM pyquad.result_rows WHERE kind = 'streets'") == 20
    with map_server(cli.environment["PYQUAD_URL"]) as site:
        layer = site.get("/api/result?result=worst")
        assert "expected points per km a year" in layer.text
        assert "LineString" in layer.text
