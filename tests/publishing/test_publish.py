"""What `publish` stores and says, and what it refuses."""

import json
import math
import sys

import numpy as np
import pandas as pd
import pytest
import shapely

import pyquad
from pyquad import InputError, MissingExtraError, tiles
from pyquad.cli import app
from pyquad.estimators.privacy import curator, mechanism
from pyquad.estimators.privacy.area_raster import Rasters
from pyquad.estimators.privacy.contributions import Contributions, addresses_of
from pyquad.estimators.study_area.polygons import check_polygon
from pyquad.store.entries import read_entries
from tests.publishing.conftest import AT_HOME, HOME, QUARTER, TOWN, town_events


def around(point, degrees):
    return shapely.Point(point).buffer(degrees).bounds


@pytest.fixture
def seeded_noise(monkeypatch):
    """Draw the same law from a seed, for the tests of accuracy."""
    draw = np.random.default_rng(0)

    def with_noise(counts, scale):
        up, down = draw.geometric(-math.expm1(-1 / scale), (2, len(counts)))
        return counts + up - down

    monkeypatch.setattr(curator, "with_noise", with_noise)


def private_map(points, area, epsilon=1.0):
    asked = curator.Curator(Contributions.of_events([addresses_of(*points.T)]), epsilon)
    return next(mechanism.private_maps(asked, Rasters(area)))


def test_the_map_shows_the_quarter_and_hides_the_home(town):
    town.fit("town")
    report = town.publish("town", within=TOWN)
    public, events = town["town_public"].fetch(), town_events()
    west, south, east, north = box = around(QUARTER, 0.008)
    there = (events.lon.between(west, east) & events.lat.between(south, north)).sum()
    assert public.total * public.mass(*box) == pytest.approx(there, rel=0.25)
    assert public.total * public.mass(*around(HOME, 0.001)) < AT_HOME / 4
    assert public.value(2.2, 48.85) == 0
    assert public.parent is None
    addresses = len(set(zip(*tiles.xy_at(events.lon, events.lat, 21), strict=True)))
    assert (report.events, report.counted) == (len(events), addresses)
    assert abs(public.total - addresses) < 8 * report.maps[0].total_error
    assert f"leaves {addresses:,}" in str(report)


def test_the_event_unit_counts_every_event_and_says_what_it_exposes(town):
    report = town.publish("town", within=TOWN, unit="event")
    assert report.counted == report.events
    assert "one with many may show on the map" in str(report)
    assert town.publish(
        "town", within=TOWN, per_address=AT_HOME, epsilon=10, budget=11
    ).counted == (report.events)


def test_all_that_is_stored_comes_from_the_arguments_and_the_noisy_answers(town, monkeypatch):
    def stored():
        draw = np.random.default_rng(0)
        monkeypatch.setattr(curator, "with_noise", lambda counts, _: draw.poisson(99, len(counts)))
        where = {"category": ["theft", "fraud", "arson"]}
        town.publish("town", "category", within=TOWN, where=where, since="2024", until="2025")
        return list(read_entries(town._session, town.names("town_public")))

    first = stored()
    # One event of another category, far away and in another year, is all that is left.
    lone = {"lon": [2.0], "lat": [48.0], "time": ["2023-05-06 07:08"], "category": ["thefts"]}
    town.load(pd.DataFrame(lone), "town", replace=True)
    assert stored() == first
    assert [entry.labels["category"] for entry in first] == ["arson", "fraud", "theft"]
    assert town.releases()["epsilon"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("by", "where", "names"),
    [
        ("hour:12", None, ["00", "12"]),
        ("hour:6", ["hour=7", "hour=9", "hour=10"], ["06"]),
        ("weekday", ["weekday=sunday", "weekday=Sat"], ["Sat", "Sun"]),
        ("week", None, ["2024-W05", "2024-W06"]),
        ("month", None, ["2024-01", "2024-02"]),
        (["year", "Category"], "CATEGORY=theft", ["2024/theft"]),
    ],
)
def test_the_slices_are_those_that_a_fit_would_name(town, by, where, names):
    chosen = {"where": where, "since": "2024-01-30", "until": "2024-02-12"}
    report = town.publish("town", by, within=TOWN, unit="event", epsilon=10, budget=10, **chosen)
    town.fit("town", by, method="kde", bandwidth=500, zoom=13, jobs=1, **chosen)
    fitted = town.densities("town")
    assert [m.name for m in report.maps] == [f"town_public/{name}" for name in names]
    assert [m.events for m in report.maps] == fitted["total"].tolist()
    assert town.densities("town_public")["labels"].tolist() == fitted["labels"].tolist()


def test_a_slice_without_events_gets_a_map_and_the_report_doubts_it(town, seeded_noise):
    where = {"category": ["theft", "arson"]}
    report = town.publish("town", "category", within=TOWN, where=where, unit="event")
    assert "nothing but noise in town_public/arson." in str(report)
    assert town.classify("town_public", *QUARTER)["name"][0] == "town_public/theft"
    assert all(m.total >= 1 and m.square_m < 6000 for m in report.maps)  # the town's width


def test_a_score_chooses_and_slices_events_as_the_release_did(town):
    report = town.publish("town", "hour:12", within=TOWN, where="category=theft")
    scores = town.score("town_public", within=TOWN).densities
    assert [score.events for score in scores] == [m.events for m in report.maps]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"within": None}, "needs a study area"),
        ({"within": shapely.Point(2.35, 48.85)}, "must be a polygon"),
        *(({"epsilon": e}, "`epsilon` must be") for e in (0, -1, math.nan, "1", True, None)),
        *(({"epsilon": e}, "would protect nobody") for e in (11, 1e9, math.inf)),
        ({"epsilon": 3.5}, "past the budget of 3"),
        ({"budget": -1}, "`budget` must be"),
        ({"unit": "person"}, "address or event"),
        ({"per_address": 0}, "`per_address` must be"),
        ({"per_address": 2, "unit": "event"}, "leave out `per_address`"),
        ({"by": "category"}, "state each category"),
        ({"by": "category", "where": "category!=theft"}, "state each category"),
        ({"by": "week", "since": "2024"}, "both `since` and `until`"),
        ({"by": "week", "since": "1900", "until": "2100"}, "at most 2,000 maps"),
        ({"since": "2025", "until": "2024"}, "period is empty"),
        ({"into": "a/b"}, "has no '/'"),
        ({"into": "mine"}, "not private"),
        ({"where": "category=thef"}, "too few events"),
        ({"since": "2024-01-01T10:00", "until": "2024-01-01T12:00"}, "too few events"),
        ({"within": shapely.box(10, 10, 11, 11)}, "too few events"),
        ({"within": shapely.box(*around(HOME, 1e-4))}, "too few events"),
        ({"dataset": "weighted"}, "have weights"),
    ],
)
def test_bad_input_gets_one_sentence_and_spends_nothing(refusing, seeded_noise, given, message):
    with pytest.raises(InputError, match=message) as caught:
        refusing.publish(**{"dataset": "town", "within": TOWN} | given)
    assert ". " not in str(caught.value)
    assert refusing.releases().empty
    assert list(refusing) == ["mine"]


@pytest.fixture(scope="module")
def refusing(server):
    with server.database() as url, pyquad.connect(url) as db:
        db.load(town_events(), "town")
        db.load(town_events().assign(weight=2.5), "weighted")
        db["mine"] = pyquad.Density.from_tiles([0], [0], [0], [1])
        yield db


def test_the_remedy_for_weights_works(db):
    weighted = town_events().assign(weight=2.5)
    db.load(weighted, "town")
    db.load(weighted, "town", weight="", replace=True)
    assert db.publish("town", within=TOWN).events == len(weighted)


def test_a_missing_extra_is_named_and_spends_nothing(refusing, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendp", None)
    with pytest.raises(MissingExtraError, match="'privacy' extra"):
        refusing.publish("town", within=TOWN)
    assert refusing.releases().empty


def test_the_refusal_of_few_events_is_noisy_too():
    def passes(events):
        counted = Contributions.of_events([np.arange(events)])
        return np.mean([mechanism.has_enough(curator.Curator(counted, 1.0)) for _ in range(400)])

    assert passes(3) < 0.05 < 0.3 < passes(49) < 0.7 < 0.99 < passes(250)


def test_level_ground_stays_level_and_the_total_is_as_exact_as_it_says(seeded_noise):
    points = np.random.default_rng(1).uniform(TOWN.bounds[:2], TOWN.bounds[2:], (1000, 2))
    maps = [private_map(points, TOWN) for _ in range(20)]
    assert 0.5 < np.std([(m.density.total - 1000) / m.total_error for m in maps]) < 1.5
    assert abs(np.mean([m.density.total for m in maps]) - 1000) < maps[0].total_error * 0.7
    others = np.random.default_rng(2).uniform(TOWN.bounds[:2], TOWN.bounds[2:], (2000, 2))
    assert np.mean([np.log(m.density.value(*others.T)).std() for m in maps]) < 0.35


@pytest.mark.parametrize(
    "area",
    [
        shapely.box(179.9, -17, 180.1, -16.8),
        shapely.box(179.9, -17, 180, -16.8) | shapely.box(-61, 14, -60.9, 14.1),
        shapely.LineString([(179.95, -16.9), (170, -10)]).buffer(0.04),
        shapely.box(-180, -90, 180, 90),
        shapely.box(179.9499, -16.9001, 179.9501, -16.8999),
    ],
    ids=["across 180°", "far islands", "a long strip", "the world", "one house"],
)
def test_any_study_area_gives_a_map_that_finds_the_events(area, seeded_noise):
    points = np.random.default_rng(0).normal((179.95, -16.9), 1e-5, (2000, 2))
    density = private_map(points, check_polygon(area)).density
    assert density.value(179.95, -16.9) > 0
    assert density.mass(160, -35, -160, 0) > 0.9


def test_the_command_reports_and_writes_what_it_stored(town, url, boundary, tmp_path, capsys):
    def run(*arguments):
        app([*map(str, arguments), "--db", url], standalone_mode=False)
        return capsys.readouterr().out

    publish = "publish", "town", "--within", boundary, "--where", "category=theft"
    first = json.loads(run(*publish, "--save", "public", "-o", tmp_path / "a.geojson", "--json"))
    assert (first["spent"], first["maps"][0]["total"]) == (1, town["public"].total)
    assert json.loads((tmp_path / "a.geojson").read_text())["features"]
    assert "Spent: nothing" in run(*publish, "-o", tmp_path / "a.png")
    assert (tmp_path / "a.png").exists()
    with pytest.raises(InputError, match="-o takes"):
        run(*publish, "--epsilon", 2, "-o", tmp_path / "report.html")
    assert [row["epsilon"] for row in json.loads(run("releases", "town", "--json"))] == [1, 0]
