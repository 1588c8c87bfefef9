"""The automatic size and zoom, what a fit says that its tiles lost, and where its floor is."""

import numpy as np
import pytest

from benchmarks import smooth_truth
from pyquad import tiles
from pyquad.estimators import KernelDensity, MultiscaleDensity, QuadtreeLasso, Sobolev
from pyquad.estimators.kernel import gaussian
from tests.estimators.helpers import at_addresses, collection
from tests.fitting.common import CHICAGO, cloud, metres_per_degree, moved


def misplaced_of_kernel(density, events, bandwidth):
    """Give the distance from the exact kernel estimate, by drawing points from that."""
    rng = np.random.default_rng(0)
    centres = (events - CHICAGO) * metres_per_degree(CHICAGO[1])
    drawn = rng.choice(centres, 10_000) + rng.normal(0, bandwidth, (10_000, 2))
    squares = ((drawn[:, None] - centres) ** 2).sum(axis=2) / bandwidth**2
    exact = np.exp(-squares / 2).mean(axis=1) / (2 * np.pi * (bandwidth / 1_000) ** 2)
    return np.maximum(1 - density.value(*moved(CHICAGO, drawn).T) / exact, 0).mean()


@pytest.mark.parametrize("count", [1_000, 10_000])
def test_a_gaussian_is_nearly_as_close_as_by_a_cross_validated_kernel(count):
    assert smooth_truth.divergence_ratio(count, range(3)) < 1.3


@pytest.mark.parametrize("kind", [MultiscaleDensity, KernelDensity])
def test_the_size_follows_the_shape_and_not_the_number_of_events(kind):
    def size(events):
        return len(kind(zoom=18).fit(events).density_)

    three_places = np.repeat(cloud(3), [3_000, 1_500, 500], axis=0)
    assert 5 * size(three_places) < size(at_addresses(5_000, 0))


@pytest.mark.parametrize(("count", "bandwidth"), [(1, 300), (30, 40), (300, 300), (300, 4_000)])
def test_a_stated_bandwidth_is_kept(count, bandwidth, caplog):
    events = cloud(count, 3_000)
    density = KernelDensity(bandwidth=bandwidth).fit(events).density_
    assert misplaced_of_kernel(density, events, bandwidth) < 0.05
    assert "misplace" not in caplog.text
    assert "match the full estimate" not in caplog.text


def test_too_few_tiles_are_reported_truly_and_warned_of(caplog):
    events = cloud(300, 3_000)
    model = KernelDensity(bandwidth=300, zoom=19, max_tiles=200).fit(events)
    measured = misplaced_of_kernel(model.density_, events, 300)
    assert model.params_["misplaced"] == pytest.approx(measured, abs=0.02)
    assert f"estimate to only {1 - model.params_['misplaced']:.0%}: raise" in caplog.text


def test_cells_too_wide_for_a_bandwidth_are_warned_of(caplog, monkeypatch):
    monkeypatch.setattr(gaussian, "MAX_CELLS", 10_000)
    KernelDensity(bandwidth=20).fit(cloud(1_000, 3_000))
    assert "too wide for a bandwidth of 20 m" in caplog.text


def test_the_lasso_says_that_it_does_not_keep_a_bandwidth(caplog):
    QuadtreeLasso(bandwidth=100, zoom=18).fit(cloud(300, 3_000))
    assert "the `method` kde keeps a bandwidth" in caplog.text


@pytest.mark.parametrize("model", [MultiscaleDensity(), KernelDensity(), Sobolev(penalty=30)])
def test_what_is_lost_is_what_a_smaller_size_costs(model):
    events = cloud(500)
    fine = model.set_params(zoom=16, max_tiles=50_000).fit(events).density_
    drawn = fine.sample(50_000, seed=0)
    model.set_params(max_tiles=20).fit(events)
    cost = np.log(fine.value(*drawn.T)).mean() - model.score(drawn)
    assert model.params_["lost"] == pytest.approx(cost, rel=0.15)
    assert model.params_["misplaced"] == pytest.approx(fine.distance(model.density_), rel=0.1)


@pytest.mark.parametrize("kind", [MultiscaleDensity, KernelDensity])
@pytest.mark.parametrize("count", [2_000, 50_000])
def test_towns_across_a_country_get_cells_that_suit_their_spacing(kind, count):
    rng = np.random.default_rng(0)
    towns = rng.uniform((-4, 43), (8, 50), (300, 2))  # about 25 km apart
    zoom = kind().fit(rng.choice(towns, count)).params_["zoom"]
    assert 3 < np.sqrt(tiles.row_area_km2(zoom, tiles.xy_at(2, 46.5, zoom)[1])) < 25


@pytest.mark.parametrize("metres", [2, 20])
def test_events_within_metres_get_cells_fine_enough(metres):
    events, later = cloud(1_000, metres), cloud(5_000, metres, seed=1)
    truth = -np.log(2 * np.pi * np.e * (metres / 1_000) ** 2)
    for model in (MultiscaleDensity(), KernelDensity(), collection(events)):
        assert model.fit(events).score(later) > truth - 0.1


@pytest.mark.parametrize(
    "model",
    [MultiscaleDensity(), MultiscaleDensity(max_tiles=200), KernelDensity(), QuadtreeLasso()],
)
def test_the_floor_parts_the_events_from_empty_ground(model):
    model.fit(cloud(1_000))
    floor, value = model.params_["floor"], model.density_.value
    assert 0 < value(*moved(CHICAGO, [20_000, 0])) <= floor
    assert np.mean(value(*cloud(2_000, seed=1).T) <= floor) < 0.02
