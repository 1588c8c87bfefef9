"""The parts of an evaluation, against SciPy, simulation and a published example."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.sparse import csr_array

from pyquad import tiles
from pyquad.core.period import DAY
from pyquad.estimators.evaluation.baseline import Baseline
from pyquad.estimators.evaluation.calibration import calibrate
from pyquad.estimators.evaluation.displacement import displacement_difference
from pyquad.estimators.evaluation.effects import Expectations
from pyquad.estimators.evaluation.placebos import SELECTION_FACTOR, placebo_errors
from pyquad.estimators.evaluation.study import cohorts


def expecting(mean, clustering=0.3, variation=0.08):
    return Expectations(*np.array([[mean], [clustering], [variation]], float))


def drawn(rng, mean, clustering=0.3, variation=0.08):
    excess = clustering + variation**2 * mean
    return rng.poisson(rng.gamma(mean / excess, excess, 4000)).astype(float)


@pytest.mark.parametrize(("mean", "count"), [(400, 330), (400, 470), (3, 0), (0.2, 2)])
def test_p_is_the_mid_p_of_a_negative_binomial(mean, count):
    variance = 1.3 * mean + (0.08 * mean) ** 2
    law = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    tail = min(law.cdf(count - 1), law.sf(count)) + law.pmf(count) / 2
    assert expecting(mean).p(np.array([count], float)) == pytest.approx(2 * tail)


@pytest.mark.parametrize(("mean", "ratio"), [(400, 1), (400, 0.7), (40, 1.5)])
def test_intervals_cover_the_true_ratio_as_often_as_they_say(mean, ratio):
    counts, times = np.unique(drawn(np.random.default_rng(0), ratio * mean), return_counts=True)
    low, high = expecting(mean).ratios(counts, 0.9)
    assert np.average(low > ratio, weights=times) == pytest.approx(0.05, abs=0.015)
    assert np.average(high < ratio, weights=times) == pytest.approx(0.05, abs=0.015)
    assert (((low > 1) | (high < 1)) == (expecting(mean).p(counts) < 0.1)).all()


def test_the_detectable_fall_is_found_eight_times_in_ten():
    (fall,) = expecting(400).detectable(0.95)
    found = expecting(400).p(drawn(np.random.default_rng(0), 400 * (1 - fall))) <= 0.05
    assert found.mean() == pytest.approx(0.8, abs=0.03)
    assert np.isnan(expecting(2).detectable(0.95))


def test_the_displacement_difference_is_that_of_the_published_example():
    def signed(*counts):
        return np.repeat([-1.0, 1.0, -1.0, 1.0], counts)

    found = displacement_difference(signed(207, 110, 178, 157), signed(308, 318, 150, 140), 0.95)
    assert (found.change, found.variance) == (-118, 1568)
    assert found.p == pytest.approx(2 * stats.norm.cdf(-118 / 1568**0.5))
    assert (found.low, found.high) == pytest.approx(stats.norm(-118, 1568**0.5).interval(0.95))


def even_baseline(covariates):
    """Give a square of 128 × 128 cells of zoom 20, all alike."""
    keys = np.sort(tiles.to_key(20, *np.mgrid[:128, :128].reshape(2, -1)))
    return Baseline(20, keys, np.full(len(keys), 1 / len(keys)), covariates, keys[:0], keys[:0])


def test_the_calibration_maximises_its_penalised_likelihood():
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(128**2, 2))
    observed = rng.poisson(np.exp(covariates @ [0.5, -0.2])).astype(float)
    compared = covariates[:, 0] < 1

    def loss(slopes):
        mean = np.exp(slopes[0] + covariates[compared] @ slopes[1:])
        logs = stats.nbinom.logpmf(observed[compared], 20, 20 / (20 + mean))
        return 100 * slopes[1:] @ slopes[1:] - logs.sum()

    wanted = np.exp(covariates @ optimize.minimize(loss, np.zeros(3)).x[1:])
    wanted *= observed[compared].sum() / wanted[compared].sum()
    found = calibrate(even_baseline(covariates), observed, compared)
    assert found.expected == pytest.approx(wanted, rel=2e-3)


@pytest.mark.parametrize("drift", [0, 0.2])
def test_the_placebos_learn_how_far_districts_drift(drift):
    rng = np.random.default_rng(0)
    baseline, district = even_baseline(np.zeros((128**2, 1))), np.arange(128**2) // 16**2
    observed = rng.poisson(4 * (1 + drift * rng.normal(size=64))[district]).astype(float)
    compared = district > 0
    fit = calibrate(baseline, observed, compared)
    place = csr_array([fit.expected * ~compared])
    errors = placebo_errors(baseline, fit, observed, compared, place)
    spread = np.sqrt(errors.uncertainty[0] / SELECTION_FACTOR) / place.sum()
    assert spread == pytest.approx(drift, abs=0.05)


def test_starts_that_are_near_share_a_forecast_and_there_are_never_many():
    groups = list(cohorts(np.array([40, 0, 20, 45.0]) * DAY))
    assert [(first / DAY, members.tolist()) for first, members in groups] == [
        (0, [False, True, True, False]),
        (40, [True, False, False, True]),
    ]
    many = [members for _, members in cohorts(np.arange(1000.0) * DAY)]
    assert len(many) == 6
    assert (np.sum(many, axis=0) == 1).all()
