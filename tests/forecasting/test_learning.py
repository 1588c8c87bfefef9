"""The statistics, on simulated events whose true rates are known."""

import numpy as np
import pytest
import shapely
from scipy import stats

from pyquad.core.period import DAY
from pyquad.estimators.forecasting.dispersion import Dispersion
from pyquad.estimators.forecasting.history import Calendar
from pyquad.estimators.forecasting.model import SpanModel
from pyquad.estimators.forecasting.past import Past
from pyquad.estimators.forecasting.totals import Totals
from tests.forecasting.town import EAST, HALVES, WEST, events, occurrences


def total(rates, today, days, lead=0):
    daily = np.random.default_rng(0).poisson(rates[:today]).astype(float)
    return Totals.learn(daily, Calendar(np.ones(today, bool), lead, days))


def foretold(slices, today, days=7):
    forecaster = SpanModel(Past.of(slices, today * DAY, days), slices)
    return forecaster, forecaster.outlooks(0.9)


@pytest.mark.parametrize(("days", "lead"), [(1, 0), (1, 5), (2, 5), (3, 3), (7, 0), (9, 4)])
def test_the_total_follows_the_weekdays_of_the_span(days, lead):
    rates = np.tile([50, 50, 50, 50, 50, 200, 200], 40)
    true = rates[210 + lead : 210 + lead + days].sum()
    assert total(rates, 210, days, lead).expected == pytest.approx(true, rel=0.07)


def test_the_total_foresees_a_season_that_it_has_seen():
    rates = np.where(np.arange(1200) % 365 // 60 == 1, 300, 100)  # from day 60 of each year
    learned = total(rates, 3 * 365 + 60, 14)
    assert learned.expected == pytest.approx(14 * 300, rel=0.2)
    assert learned.season > 0.8


def test_the_total_follows_a_wandering_rate_and_averages_a_steady_one():
    wandering = 200 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.03, 340)))
    error = total(wandering, 330, 7).combined[200:] / 7 / wandering[199:330] - 1
    assert (
        np.abs(error).mean() < 0.1 < np.abs(wandering[:330].mean() / wandering[199:330] - 1).mean()
    )
    steady = total(np.full(330, 4), 330, 7).combined[200:]
    assert np.std(steady) < np.sqrt(28) / 3  # the last week's count alone would have √28


@pytest.mark.parametrize(("bursts", "swings"), [(0, 0), (3, 0), (0, 0.3)])
def test_intervals_cover_as_often_as_they_say(bursts, swings):
    random = np.random.default_rng(0)
    mean = np.tile(np.geomspace(20, 400, 40)[:, None], 550)
    counts = random.poisson(mean * random.lognormal(-(swings**2) / 2, swings, mean.shape))
    if bursts:  # events come in groups of 1 + bursts
        counts = (1 + bursts) * random.poisson(mean / (1 + bursts))
    low, high = Dispersion.learn(mean[:, :50], counts[:, :50]).interval(
        mean[:, 0], np.zeros(40), 0.9
    )
    assert (
        0.88 < np.mean((low[:, None] <= counts[:, 50:]) & (counts[:, 50:] <= high[:, None])) < 0.94
    )


def test_intervals_are_the_quantiles_of_a_negative_binomial():
    mean = np.array([0.001, 0.3, 4, 60, 1e6])
    found = Dispersion(0.5, 0.1, np.ones(5)).interval(mean, np.zeros(5), 0.8)
    chance = 1 / (1.5 + 0.01 * mean)
    law = stats.nbinom(mean * chance / (1 - chance), chance)
    np.testing.assert_array_equal(found, [law.ppf(0.1), law.ppf(0.9)])


def test_intervals_from_two_spans_allow_for_knowing_little():
    random, covered = np.random.default_rng(0), []
    for counts in random.poisson(1000 * random.lognormal(0, 0.15, (200, 3))):
        dispersion = Dispersion.learn(np.full((1, 2), 1000.0), counts[None, :2])
        low, high = dispersion.interval(np.array([1000.0]), np.zeros(1), 0.9)
        covered.append(low[0] <= counts[2] <= high[0])
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize("lasting", [True, False])
def test_recent_events_are_trusted_only_if_they_foretold_before(lasting):
    """The hot side changes every five weeks, or at random each day. It was the east of late."""
    east = np.arange(200) // 35 % 2 == 1 if lasting else np.random.default_rng(0).random(200) < 0.5
    east[-7:] = True
    slices = [occurrences(events(30 * east, EAST), events(30 * ~east, WEST, seed=1))]
    share = foretold(slices, 200)[1][0].density.mass(HALVES["east"])
    assert share > 0.7 if lasting else share < 0.65


def test_a_short_span_is_placed_by_its_weekday():
    weekend = np.arange(140) % 7 >= 5
    slices = [occurrences(events(30 * weekend, EAST), events(30 * ~weekend, WEST, seed=1))]
    saturday, monday = (foretold(slices, today, 1)[1][0].density for today in (138, 140))
    assert saturday.mass(HALVES["east"]) > 0.9 > 0.1 > monday.mass(HALVES["east"])


def test_a_thin_slice_borrows_the_addresses_of_its_kin_and_not_of_the_others():
    random = np.random.default_rng(0)
    bars, homes = random.normal(WEST, 0.02, (2, 300, 2))

    def at(addresses, rate, seed):
        frame = events(np.full(200, rate), seed=seed)
        frame[["lon", "lat"]] = random.choice(addresses, len(frame))
        return occurrences(frame)

    density = foretold([at(bars, 20, 1), at(homes, 40, 2), at(bars, 0.5, 3)], 200)[1][2].density
    assert np.median(density.value(*bars.T)) > 5 * np.median(density.value(*homes.T))


def test_the_coverage_gives_the_masses_that_a_density_gives():
    slices = [occurrences(events(np.full(40, 30), seed=seed)) for seed in (0, 1)]
    forecaster, outlooks = foretold(slices, 40)
    ring = shapely.Point(10, 50).buffer(0.006).difference(shapely.Point(10.001, 50).buffer(0.002))
    speck, far = shapely.Point(10, 50).buffer(1e-5), shapely.box(100, 0, 101, 1)
    regions = [ring, speck, far, shapely.box(0, 40, 10, 60), shapely.box(-180, -90, 180, 90)]
    density = outlooks[1].density
    found = forecaster.outlooks(0.9, regions)[1].by_region.expected / density.total
    assert found == pytest.approx([density.mass(region) for region in regions], rel=1e-4, abs=1e-7)
