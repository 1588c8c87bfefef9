"""Scores against sums over a dense grid."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from pyquad import Density, InputError, UnknownNameError, tiles
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.points import Points
from pyquad.jobs.score.areas import CoveredArea, PolygonArea
from pyquad.jobs.score.hits import hit_shares
from tests.fitting.common import CHICAGO, load, town

Z = 11
X, Y = map(int, tiles.xy_at(*CHICAGO, Z))


def dense_hit_rate(density, events, polygon, share):
    """Rank the cells of a fine grid, and take the last value's cells in proportion."""
    x, y = np.indices((512, 512)).reshape(2, -1) + np.array([[X], [Y]]) * 512
    west, south, east, north = tiles.bounds(Z + 9, x, y)
    lon, lat = (west + east) / 2, (south + north) / 2
    areas = tiles.row_area_km2(Z + 9, y) * shapely.contains_xy(polygon, lon, lat)
    by_value = pd.Series(areas).groupby(density.value(lon, lat)).sum()[::-1]
    taken = ((share * areas.sum() - by_value.cumsum() + by_value) / by_value).clip(0, 1)
    return np.average(taken[density.value(events.lon, events.lat)], weights=events["size"])


def test_scores_are_those_of_a_dense_grid(db):
    west, south, east, north = tiles.bounds(Z, X, Y)
    middle = np.array([west + east, south + north]) / 2
    triangle = shapely.Polygon([(west, south), (east, south), (middle[0], north)])
    training, later = town(), town(seed=1).assign(size=lambda frame: 1 + frame.index % 4)
    for frame, name, weight in ((training, "town", None), (later, "later", "size")):
        frame[["lon", "lat"]] += middle - CHICAGO
        load(db, frame, name, weight=weight)
    db.fit("town", by="category", zoom=17)
    report = db.score("town", "later", within=triangle)

    inside = later[shapely.contains_xy(triangle, later.lon, later.lat)]
    assert 0 < report.outside == len(later) - len(inside)
    assert report.area_km2 == pytest.approx(tiles.row_area_km2(Z, Y) / 2, rel=1e-3)
    for score, (_, events) in zip(report.densities, inside.groupby("category"), strict=True):
        density = db[score.name].fetch()
        logs = np.log(0.999 * density.value(events.lon, events.lat) + 0.001 / report.area_km2)
        assert score.events == len(events)
        assert score.mean_log_value == pytest.approx(np.average(logs, weights=events["size"]))
        expected = [dense_hit_rate(density, events, triangle, s) for s in (0.01, 0.05, 0.1)]
        assert score[-3:] == pytest.approx(expected, abs=0.005)
    weights = inside.groupby("category")["size"].sum()
    overall = np.average(report.to_frame().iloc[:, 3:], axis=0, weights=weights)
    assert report.overall[3:] == pytest.approx(overall)


def test_level_ground_and_zeros(db, caplog):
    west, south, east, north = tiles.bounds(Z, X, Y)
    lon, lat = np.random.default_rng(0).uniform((west, south), (east, north), (4000, 2)).T
    load(db, pd.DataFrame({"lon": lon, "lat": lat}), "even")
    db["corner"] = corner = Density.from_tiles([Z + 2], [4 * X], [4 * Y], [1], 1)
    caught = np.mean(corner.value(lon, lat) > 0)

    with caplog.at_level("INFO"):
        report = db.score("corner", "even")
    assert report.area_km2 == pytest.approx(tiles.row_area_km2(Z, Y), rel=0.01)
    assert report.overall.zeros == round(4000 * (1 - caught))
    assert "`floor`" in caplog.text
    # The corner is a sixteenth of the area, so a tenth takes it all and some empty ground.
    rates = 0.16 * caught, 0.8 * caught, caught + (1 - caught) * (0.1 - 1 / 16) / (15 / 16)
    assert report.overall[-3:] == pytest.approx(rates, rel=0.02)
    assert np.isfinite(report.overall.mean_log_value)
    assert db.score("corner", "even", floor=0).overall.mean_log_value == -np.inf


@pytest.mark.parametrize("events", [150, 1500])
@pytest.mark.parametrize("towns", [[(-0.09, 51.51)], [(180, -16.8)], [(18.9, 69.6), (19.9, 69.6)]])
def test_the_default_area_of_small_towns_is_their_own(towns, events):
    random, ground = np.random.default_rng(2), pyproj.Geod(ellps="WGS84")
    lon, lat = np.repeat(towns, events, axis=0).T
    metres = 1000 * np.sqrt(random.random(len(lon)))
    lon, lat, _ = ground.fwd(lon, lat, random.uniform(0, 360, len(lon)), metres)
    counts = Cells.count(Points.checked(np.column_stack([[*lon, 0], [*lat, 0]])), 20)
    assert CoveredArea(counts).km2 == pytest.approx(np.pi * len(towns), rel=0.1)


@pytest.mark.parametrize("places", [[(1, 1)], [(1, 1), (1.01, 1), (1.02, 1)]])
def test_events_on_a_line_cover_their_cells(places):
    counts = Cells.count(Points.checked(places), 20)
    expected = tiles.area_km2(*tiles.locate(*np.transpose(places), 20)).sum()
    assert CoveredArea(counts).km2 == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_hit_rates_on_a_shared_base_are_those_of_a_dense_grid(seed):
    random = np.random.default_rng(seed)

    def some_tiles(count):
        finer = random.integers(1, 8, count)
        x, y = ((corner << finer) + random.integers(0, 2**finer) for corner in (X, Y))
        return [Z, *(Z + finer)], [X, *x], [Y, *y], [1, *random.choice([0.5, 1, 4], count)]

    density = Density.from_tiles(*some_tiles(60))
    for count in (20, 8):
        density = Density.from_factor(density, *some_tiles(count))
    west, south, east, north = tiles.bounds(Z, X, Y)
    triangle = shapely.Polygon([(west, south), (east, south), (west, north)])
    events = pd.DataFrame(density.sample(3000, seed), columns=["lon", "lat"]).assign(size=1)
    events = events[shapely.contains_xy(triangle, events.lon, events.lat)]
    hits = hit_shares(density, density.value(events), PolygonArea(triangle))
    expected = [dense_hit_rate(density, events, triangle, s) for s in (0.01, 0.05, 0.1)]
    assert hits.mean(axis=1) == pytest.approx(expected, abs=0.003)


def test_held_out_events_are_sliced_and_chosen_as_the_fit_was(db, caplog):
    events = town()
    early, north = events.time < "2024-01-22", events.Ward == "north"
    events.loc[~early & (events.category == "arson"), "category"] = "unseen"
    load(db, events)
    db.fit("town", by=["category", "hour:12"], until="2024-01-22", where={"ward": "north"})
    report = db.score("town", since="2024-01-22")
    later = events[~early & north]
    mornings = ((later.category == "theft") & (later.time.dt.hour < 12)).sum()
    scores = {score.name: score for score in report.densities}
    assert scores["town/theft/00"].events == mornings
    assert scores["town/arson/00"][1:] == (0, 0, None, None, None, None)
    assert report.unmatched == (later.category == "unseen").sum()
    assert db.score("town/theft/00", since="2024-01-22").overall == scores["town/theft/00"]
    assert "flatters" not in caplog.text
    db.score("town", since="2024-01-15")
    assert "flatters" in caplog.text


def test_a_mistake_gets_a_sentence(db):
    load(db, town(100))
    load(db, town(100, start="2025-01-01"), "later")
    db.fit("town", by="week")
    db["mine"] = db["town/2024-W01"]
    mistakes = {
        "same week": ("town", {"on": "later"}),
        "no events from": ("town", {"since": "2030"}),
        "`floor`": ("town", {"floor": 1}),
        "study area": ("town", {"within": shapely.box(0, 0, 1, 1)}),
        "`on`": ("mine", {}),
    }
    for message, (collection, options) in mistakes.items():
        with pytest.raises(InputError, match=message):
            db.score(collection, **options)
    for names in (("village", "town"), ("town", "village")):
        with pytest.raises(UnknownNameError, match="village"):
            db.score(*names)


def test_a_zoom_scores_the_mean_value_on_each_event_s_tile(db):
    tile = tiles.locate(*CHICAGO, z=16)
    west, south, east, north = map(float, tiles.bounds(*tile))
    db["spike"] = Density.from_tiles([22], *np.array(tiles.xy_at(*CHICAGO, 22))[:, None], [1])
    db.load({"lon": [CHICAGO[0], west + 1e-6], "lat": [CHICAGO[1], south + 1e-6]}, "later")
    asked = {"on": "later", "within": shapely.box(west, south, east, north), "floor": 0}
    assert db.score("spike", **asked).overall.mean_log_value == -np.inf
    found = db.score("spike", **asked, zoom=16).overall.mean_log_value
    assert found == pytest.approx(-np.log(tiles.area_km2(*tile)))
