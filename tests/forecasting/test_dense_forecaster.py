"""The forecaster against its page, as `dense_forecaster` reads it.

The counts and their intervals agree to the precision of an optimiser. The patterns' components
agree to rounding, and the patterns as far as 25 steps of EM and the tiles allow.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import shapely

from pyquad import tiles
from pyquad.core.period import DAY
from pyquad.estimators import Forecaster
from pyquad.estimators.forecasting import measures, pattern
from pyquad.estimators.forecasting.anomalies import without_surges
from pyquad.estimators.forecasting.dispersion import Dispersion
from pyquad.estimators.forecasting.history import Calendar, DailyCounts
from pyquad.estimators.forecasting.model import SpanModel
from pyquad.estimators.forecasting.past import Occurrences, Past
from pyquad.estimators.forecasting.totals import Totals
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.multiscale.ground import Support
from pyquad.estimators.points import Points
from pyquad.estimators.study_area.strays import Footprint
from tests.estimators.dense_multiscale import Grid, best_weights, log_posterior, loss, unit
from tests.estimators.helpers import CHICAGO, cloud
from tests.forecasting import dense_forecaster as dense

ZOOM = 12
FIRST_DAY = np.datetime64("2020-01-01")


def series(today, rate=20, *, busy=(), hole=(0, 0), seed=0):
    """Give daily counts with weekdays, a season and noise, and which days were recorded.

    The rate is three times as high in each of the `busy` ranges of days.
    """
    day, random = np.arange(today), np.random.default_rng(seed)
    rates = rate * (1 + 0.2 * np.sin(day / 58.1)) * np.where(day % 7 > 4, 0.6, 1)
    for first, end in busy:
        rates[first:end] *= 3
    recorded = (day < hole[0]) | (day >= hole[1])
    return random.poisson(rates * random.gamma(20, 1 / 20, today)) * 1.0 * recorded, recorded


@pytest.mark.parametrize(
    ("today", "busy", "hole", "surges"),
    [
        (91, [(0, 14)], (0, 0), 1),
        (83, [(20, 34)], (0, 0), 0),
        (400, [(100, 128), (390, 400)], (110, 113), 1),
        (800, [(100, 121), (300, 314), (475, 496)], (0, 0), 1),
        (300, [(40, 54), (140, 154)], (0, 0), 0),
    ],
    ids=["13 weeks", "too short", "one goes on", "one recurs", "too many"],
)
def test_one_off_surges(today, busy, hole, surges):
    y, recorded = series(today, busy=busy, hole=hole)
    expected = dense.surge_weights(y, recorded)
    assert without_surges(y, recorded) == pytest.approx(expected)
    assert sum((expected[first:end] < 1).any() for first, end in busy) == surges


def test_the_usual_count_is_mirrored_in_a_record_shorter_than_its_window():
    for weeks in range(12, 16):
        y, recorded = np.repeat(np.arange(weeks) + 100.0, 7), np.ones(7 * weeks, bool)
        y[:7] = 300
        assert without_surges(y, recorded) == pytest.approx(dense.surge_weights(y, recorded))


@pytest.mark.parametrize(
    ("today", "days", "lead", "shape"),
    [
        (14, 7, 0, {}),
        (100, 2, 3, {"rate": 0.3}),
        (150, 7, 0, {"busy": [(133, 150)]}),
        (200, 7, 0, {"busy": [(0, 170)], "hole": (180, 184)}),
        (480, 30, 10, {"hole": (70, 72)}),
        (1_130, 3, 0, {"hole": (500, 560)}),
    ],
    ids=["two spans", "thin", "a rise", "a fall by a hole", "a month ahead", "three years"],
)
def test_how_many(today, days, lead, shape):
    y, recorded = series(today, **shape)
    everyone = y + series(today, 50, seed=1)[0] * recorded
    calendar = Calendar(recorded, lead, days)
    slow = dense.Totals(y, recorded, days, lead, dense.Totals(everyone, recorded, days, lead))
    fast = Totals.learn(y, calendar, Totals.learn(everyone, calendar))
    assert fast.profile == pytest.approx(slow.profile)
    expected = [slow.combination(o) for o in slow.origins[:730]]
    assert fast.combined[slow.origins[:730]] == pytest.approx(expected, rel=1e-4)
    assert (fast.expected, fast.shift_variance) == pytest.approx(slow.forecast(), rel=1e-4)


@pytest.mark.parametrize("spans", [1, 60])
def test_the_dispersion_and_the_intervals(spans):
    random = np.random.default_rng(0)
    foretold = random.uniform(0.7, 1.3, (spans, 1)) * [2, 20, 300]
    came = random.poisson(foretold * random.gamma(30, 1 / 30, foretold.shape)) * 1.1
    fast, (c, v2, rho) = Dispersion.learn(foretold.T, came.T), dense.dispersion(foretold, came)
    assert [fast.clustering, fast.variation**2, *fast.by_place] == pytest.approx([c, v2, *rho])
    mu, U = foretold[0], np.array([0, 4, 90])
    assert np.array_equal(fast.interval(mu, U, 0.9), dense.interval(mu, U, foretold, came, 0.9))


class City(NamedTuple):
    """Events of three categories, the largest first. The last began ten days ago."""

    points: np.ndarray
    day: np.ndarray
    category: np.ndarray
    weight: np.ndarray
    today: int
    grid: Grid

    def table(self, category):
        """Give its events by day and cell, in events of their mean weight."""
        own, table = self.category == category, np.zeros((self.today, len(self.grid.cells)))
        cells, weight = self.grid.index(self.points[own]), self.weight[own]
        np.add.at(table, (self.day[own], cells), weight / weight.mean())
        return table


@cache
def city(today, centre=CHICAGO):
    """Give a city whose busy addresses drift, in which the second category has had a surge."""
    random, addresses = np.random.default_rng(0), cloud(60, centre, km=12)
    rates = np.zeros((3, today, 60))
    for rate, daily in zip(rates, (9, 2, 1), strict=True):
        drift = np.cumsum(random.normal(0, 0.08, (today, 60)), axis=0)
        risk = random.gamma(0.5, size=60) * np.exp(drift)
        rate[:] = daily * risk / risk.sum(axis=1, keepdims=True)
    rates[1, today // 3 : today // 3 + 14, 0] += 8
    rates[2, :-10] = 0
    counts = random.poisson(rates)
    category, day, address = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0).T
    weight = random.uniform(1, 3, len(day)) * (category + 1)
    points = addresses[address]
    return City(points, day, category, weight, today, Grid.of_footprint(points, ZOOM))


def both_patterns(given, category, days, lead):
    """Give the slow pattern of a category, the fast learner, and the category's counts for that."""
    grid, tables = given.grid, [given.table(category) for category in range(3)]
    codes, groups = tiles.interleave(grid.x, grid.y), []
    for table in tables:
        day, cell = np.nonzero(table)
        groups.append(DailyCounts.of(codes[cell], day, table[day, cell], given.today))
    footprint = Footprint.of(Cells.count(Points.checked(given.points), ZOOM), strays=False)
    calendar = Calendar(np.ones(given.today, bool), lead, days)
    fast = pattern.Patterns(calendar, Support.of(ZOOM, footprint, None), ZOOM, groups)
    return dense.Pattern(grid, tables[category], tables, days, lead), fast, groups[category]


@pytest.mark.parametrize(
    ("given", "category", "days", "lead", "sample"),
    [
        ((400,), 1, 3, 2, 8_000),
        ((400,), 2, 7, 0, 8_000),
        ((120, (179.98, -17)), 0, 2, 0, 60),
        ((60,), 0, 30, 0, 8_000),
    ],
    ids=["season and weekday", "a new slice", "a sample at the antimeridian", "two spans"],
)
def test_the_components_on_earlier_spans_and_today(
    monkeypatch, given, category, days, lead, sample
):
    monkeypatch.setattr(pattern, "_ENOUGH_EVENTS", sample)
    slow, fast, counts = both_patterns(city(*given), category, days, lead)
    values, events = slow.validation(sample)
    found = fast._validation(counts, fast._sources(counts), slow.kinship)
    assert np.allclose(found[0], values, rtol=1e-7, atol=1e-14)
    assert found[1] == pytest.approx(events)

    weights = np.random.default_rng(0).dirichlet(np.ones(values.shape[1]))
    learned, grid = pattern.SliceWeights(slow.kinship, weights), slow.grid
    drawn = fast.spread(counts, learned).draw(fast._ground, 0)
    leaf = grid.leaves(drawn.keys, drawn.first_child)
    assert (drawn.mass / drawn.area)[leaf] * grid.cell_km2 == pytest.approx(slow.mixture(weights))
    names = {7: "week", 42: "month", 250: "quarter", 1500: "years", "places": "years"}
    kernels = np.array([names.get(key[-1], key[-1]) for key in slow.components(slow.T)])
    by_kernel = {name: weights[kernels == name].sum() for name in set(kernels) - {None}}
    assert fast.by_kernel(learned) == pytest.approx(by_kernel)


def test_the_kin_and_the_weights_are_nearly_the_best():
    slow, fast, counts = both_patterns(city(200), 1, 7, 0)
    first, second = fast.learn(counts), fast.learn(counts)
    assert first.kinship == pytest.approx(slow.kinship, abs=0.001)
    # 25 steps of EM come this near to the maximum. Chance moves it by several.
    for before, found in (None, first.mixture), (first.mixture, second.mixture):
        problem = slow.problem(before)
        best = log_posterior(best_weights(*problem), *problem)
        assert log_posterior(found, *problem) == pytest.approx(best, abs=0.3)


@cache
def slow_forecasts(today, days, lead):
    """Give each category's mean weight, table without surges, and totals."""
    given, recorded = city(today), np.ones(today, bool)
    tables = [given.table(category) for category in range(3)]
    tables = [t * dense.surge_weights(t.sum(axis=1), recorded)[:, None] for t in tables]
    dataset = dense.Totals(sum(tables).sum(axis=1), recorded, days, lead)
    totals = [dense.Totals(t.sum(axis=1), recorded, days, lead, dataset) for t in tables]
    return [given.weight[given.category == c].mean() for c in range(3)], tables, totals


@pytest.mark.parametrize(
    ("today", "days", "lead", "converged", "allowed"),
    [
        # With EM run to its end only the tiles lose anything, and a thin slice's cost more.
        (120, 10, 5, True, [0.0001, 0.0002, 0.003]),
        # After 25 steps the weights are still on a ridge, along which the patterns differ a little.
        (200, 7, 0, False, [0.001, 0.003, 0.01]),
    ],
)
def test_the_forecaster_from_end_to_end(monkeypatch, today, days, lead, converged, allowed):
    if converged:
        monkeypatch.setattr(pattern, "mixture_weights", best_weights)
        monkeypatch.setattr(measures, "mixture_weights", best_weights)
    given, (means, tables, totals) = city(today), slow_forecasts(today, days, lead)
    model = Forecaster(days=days, start=str(FIRST_DAY + today + lead), level=0.9, zoom=ZOOM)
    model.fit(given.points, FIRST_DAY + given.day, given.category, given.weight)
    assert model.params_["learned"][1]["surges"]
    weights = None
    for category in range(3):
        density, (mu, U) = model.densities_[category], totals[category].forecast()
        ends = dense.interval(mu, U, *dense.record(totals[category]), 0.9)
        assert density.total == pytest.approx(means[category] * mu, rel=1e-4)
        assert model.intervals_[category] == pytest.approx(means[category] * np.array(ends))
        slow = dense.Pattern(given.grid, tables[category], tables, days, lead)
        weights = best_weights(*slow.problem(weights))
        lost = loss(slow.mixture(weights), given.grid.masses_of(density))
        assert lost == pytest.approx(0, abs=allowed[category])


def test_the_intervals_of_regions():
    given, (means, tables, totals) = city(200), slow_forecasts(200, 7, 0)
    grid = given.grid
    # The regions are the two busiest columns of cells, so that the tables can tell their events.
    columns = np.argsort(-np.bincount(grid.x, tables[0].sum(axis=0)))[:2]
    region = np.select([grid.x == x for x in columns], [0, 1], -1)
    west, _, east, _ = tiles.bounds(ZOOM, columns, 0)
    boxes, places = shapely.box(west, 40, east, 44), region[grid.index(given.points)]
    events = Occurrences(given.day * 1.0 * DAY, tiles.cell(*given.points.T), given.weight, places)
    slices = [events.chosen(given.category == c).in_order() for c in range(3)]
    outlook = SpanModel(Past.of(slices, 200 * DAY, 7, zoom=ZOOM), slices).outlooks(0.9, boxes)[0]
    members = region[:, None] == [0, 1, -1]
    masses = grid.masses_of(outlook.density) @ members
    ends = dense.regional_intervals(totals[0], tables[0] @ members, unit(masses), 0.9)
    assert outlook.by_region[1:] == pytest.approx(means[0] * np.array(ends))
