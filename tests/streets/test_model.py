"""The estimator on a network, against slow and obvious versions of its equations."""

from itertools import product

import numpy as np
import pytest
from sklearn.linear_model import PoissonRegressor

from pyquad.core.lines.polylines import Stretches
from pyquad.estimators.streets import model
from pyquad.estimators.streets.corridors import corridors
from pyquad.estimators.streets.lixels import Incidents, Lixels
from pyquad.estimators.streets.traffic import by_traffic
from pyquad.loaders.streets.network import read_network
from tests.streets import town

NETWORK = read_network(town.grid()[::3]).network
LIXELS = Lixels.of(NETWORK, NETWORK.segments)


def components(lixel, weight, measures, kernels):
    """Give every component as a column, from dense matrices."""
    count, amount = LIXELS.sums(lixel), LIXELS.sums(lixel, weight)
    own = [n * (1 - d / count.clip(1)).clip(0) for n in (count, amount) for d in (0, 1, 4, 16)]
    spreads = [g * (k @ (n / (k @ g))) for k, g, n in product(kernels, measures, (count, amount))]
    columns = np.column_stack([*own, *measures, *spreads])
    return columns / columns.sum(axis=0).clip(1e-300)


def test_the_mixture_is_that_of_refitting_without_each_incident(rng, monkeypatch):
    lixel = np.sort(np.append(rng.integers(len(LIXELS), size=25), [7] * 6))
    weight = rng.integers(1, 4, len(lixel)).astype(float)
    seen = []

    def weights_of(likelihoods, counts, prior):
        seen.extend([likelihoods, rng.dirichlet(np.ones(len(prior)))])
        return seen[1]

    monkeypatch.setattr(model, "mixture_weights", weights_of)
    shares = model.StreetModel(LIXELS).fit(Incidents(lixel, weight[:, None], np.arange(31))).shares

    length = LIXELS.stretches.lengths / LIXELS.stretches.lengths.sum()
    marks = [g for g in (length, LIXELS.at_junction, LIXELS.at_end) if g.any()]
    measures = [0.999 * g / g.sum() + 0.001 * length for g in marks]
    kernels = [(k.knots @ k.knots.T).toarray() for k in LIXELS.kernels]
    whole = components(lixel, weight, measures, kernels)
    without = [
        components(np.delete(lixel, n), np.delete(weight, n), measures, kernels)[lixel[n]]
        for n in range(len(lixel))
    ]
    assert seen[0] == pytest.approx(np.array(without)[:, whole.any(axis=0)], abs=1e-10)
    kish = weight.sum() ** 2 / (weight @ weight)
    mixed, counted = (
        whole[:, whole.any(axis=0)] @ seen[1],
        LIXELS.sums(lixel, weight / weight.sum()),
    )
    mixed *= np.minimum((kish * counted + 5) / (kish * mixed + 5), 1)
    assert shares == pytest.approx(0.9999 * mixed / mixed.sum() + 0.0001 * length)


def test_corridors_are_the_best_of_all_partitions(rng):
    for _ in range(8):
        edges = np.append(0, np.cumsum(rng.uniform(30, 200, 9)))
        expected = rng.gamma(0.5, 10, 9)

        def score(label, edges=edges, expected=expected):
            length, events = np.bincount(label, np.diff(edges)), np.bincount(label, expected)
            allowed = ((length >= 150) & (length <= 600)).all()
            return (events * np.log(events / length) - 1).sum() if allowed else -np.inf

        parts = Stretches(
            np.repeat([0, 1], [1, 9]), np.append(0, edges[:-1]), np.append(9, edges[1:])
        )
        found = corridors(parts, np.append(1, expected), 150.0)
        best = max(score(np.cumsum([0, *cuts])) for cuts in product([0, 1], repeat=8))
        assert found[:2].tolist() == [0, 1]
        assert score(found[1:] - 1) == pytest.approx(best)


def test_traffic_is_a_poisson_regression(rng):
    length, traffic = rng.uniform(5, 25, 2000), rng.lognormal(8, 1, 2000)
    events = rng.poisson(2e-4 * length * traffic**0.7).astype(float)
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10)
    peer.fit(np.log(traffic)[:, None], events / length, sample_weight=length)
    expected, exponent = by_traffic(
        np.append(events, 9), np.append(length, 9), np.append(traffic, np.nan)
    )
    assert exponent == pytest.approx(peer.coef_[0], abs=1e-4)
    assert expected[:-1] == pytest.approx(length * peer.predict(np.log(traffic)[:, None]), rel=1e-3)
    assert np.isnan(expected[-1])
