"""The guarantee, tried from outside: neighbouring datasets must be hard to tell apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.publishing.audit import (
    EPSILON,
    MISTAKEN,
    RASTERS,
    at_home,
    by_address,
    loss_shown,
    neighbourhood,
    releases,
    with_less_noise,
)
from pyquad import tiles
from pyquad.estimators.privacy import curator as curator_module
from pyquad.estimators.privacy import mechanism
from pyquad.estimators.privacy.contributions import Contributions
from pyquad.estimators.privacy.curator import Curator, laplace_mechanism, with_noise

WORLD = np.zeros(1, np.int64)
RUNS, FEW_RUNS = 150, 70  # the few are enough to show a mechanism that hides nothing


@pytest.fixture(scope="module")
def without():
    """No address has two events, so these are the releases of both units."""
    return releases(Contributions.of_events, 0, RUNS)


def test_an_event_cannot_be_told(without):
    assert loss_shown(without, releases(Contributions.of_events, 1, RUNS)) <= EPSILON


def test_an_address_with_many_events_cannot_be_told(without):
    assert loss_shown(without, releases(by_address, 30, RUNS)) <= EPSILON


def test_the_audit_catches_a_mechanism_that_does_not_bound_an_address(without):
    assert loss_shown(without, releases(Contributions.of_events, 30, FEW_RUNS)) > EPSILON


def test_the_audit_catches_a_mechanism_with_too_little_noise():
    with with_less_noise(20):
        pair = [releases(Contributions.of_events, events, FEW_RUNS) for events in (0, 1)]
    assert loss_shown(*pair) > EPSILON


@pytest.mark.parametrize("slices", [1, 2])
def test_the_noisy_counts_hide_as_much_as_promised_and_little_more(slices, monkeypatch):
    """Smoothing blurs what the audit sees, so this one reads the likelihood ratio of the draws."""
    asked = []
    monkeypatch.setattr(
        curator_module, "with_noise", lambda n, scale: asked.append((n, scale)) or 0 * n + 40
    )
    before = [np.append(neighbourhood(), at_home(9)), neighbourhood() - 64][:slices]
    after = [neighbourhood(), np.append(neighbourhood() - 64, at_home(9))][:slices]
    for dataset in (before, after):
        curator = Curator(Contributions.of_addresses(dataset, 3), EPSILON)
        mechanism.has_enough(curator)
        list(mechanism.private_maps(curator, RASTERS))
    first, second = asked[: len(asked) // 2], asked[len(asked) // 2 :]
    assert [scale for _, scale in first] == [scale for _, scale in second]
    loss = sum(
        np.abs(a - b).sum() / scale for (a, scale), (b, _) in zip(first, second, strict=True)
    )
    assert 0.89 * EPSILON < loss <= EPSILON


def test_the_maps_depend_on_the_events_only_through_the_noisy_answers(monkeypatch):
    def publish(addresses):
        draws = np.random.default_rng(0)
        answer = lambda n, scale: draws.poisson(60, len(n))  # noqa: E731
        monkeypatch.setattr(curator_module, "with_noise", answer)
        return list(mechanism.private_maps(Curator(by_address([addresses]), 2.0), RASTERS))

    assert publish(neighbourhood()) == publish(at_home(1000)) == publish(at_home(0))


EVENTS = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), max_size=30)  # slice, address


@given(EVENTS, st.lists(st.integers(0, 2), max_size=12), st.integers(1, 4), st.integers(1, 3))
def test_any_change_at_one_address_moves_the_counts_within_the_sensitivity(events, new, most, k):
    def counts(listed):
        slices = [np.array([a for s, a in listed if s % k == n], np.int64) for n in range(k)]
        bounded = Contributions.of_addresses(slices, most)
        found, true = ([np.bincount(s, minlength=4) for s in of] for of in (bounded.slices, slices))
        assert (np.array(found) <= true).all()
        assert (np.sum(found, axis=0) == np.minimum(np.sum(true, axis=0), most)).all()
        assert all((np.diff(s) >= 0).all() for s in bounded.slices)
        return np.array(found), bounded

    changed = [event for event in events if event[1] != 0] + [(s, 0) for s in new]
    (before, one), (after, other) = counts(events), counts(changed)
    assert np.abs(before - after)[:, 0].sum() <= one.sensitivity == other.sensitivity
    assert abs(one.units - other.units) <= 1


def test_an_address_keeps_each_slices_share_whatever_happens_elsewhere():
    slices = [np.repeat(np.arange(3000), 3), np.append(np.arange(3000), [5000] * 10_000)]
    kept = Contributions.of_addresses(slices, 1).slices
    assert stats.binomtest(len(kept[0]), 3000, 0.75).pvalue > MISTAKEN


def test_the_noise_is_discrete_laplace_and_never_the_same():
    np.random.seed(0)
    noise = with_noise(np.full(20_000, 7), 2.0) - 7
    np.random.seed(0)
    assert (with_noise(np.full(100, 7), 2.0) - 7 != noise[:100]).any()
    law = np.diff(stats.dlaplace(0.5).cdf(np.arange(-8, 8)), prepend=0, append=1)
    assert stats.chisquare(np.bincount(noise.clip(-8, 8) + 8), 20_000 * law).pvalue > MISTAKEN


@pytest.mark.parametrize("epsilon", [0.001, 0.1, 1 / 3, 1, 10])
def test_opendp_agrees_on_what_a_question_costs(epsilon):
    curator = Curator(Contributions.of_addresses([at_home(5)] * 2, 7), epsilon)
    for percent in (2, 10, 20, 68):
        cost = laplace_mechanism(curator.scale(percent)).map(14)
        assert 0.999 < cost / (epsilon * percent / 100) <= 1


def test_the_curator_refuses_what_would_break_the_guarantee():
    curator = Curator(by_address([neighbourhood(), at_home(1)]), 1.0)
    for keys in (tiles.to_key([0, 1], [0, 0], [0, 0]), tiles.to_key([22], [0], [0])):
        with pytest.raises(ValueError, match="disjoint"):
            curator.count(0, keys, 1)
    curator.has_units(1, 10)
    curator.count(0, WORLD, 90)
    curator.count(1, WORLD, 89)
    for ask in (lambda: curator.count(0, WORLD, 1), lambda: curator.has_units(1, 1)):
        with pytest.raises(ValueError, match="more than ε"):
            ask()
