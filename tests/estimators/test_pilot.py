"""The compiled pilot against the obvious one, on a dense grid."""

import numpy as np
import pytest
from scipy import ndimage, optimize

from pyquad import Density, tiles
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.multiscale.mixture import mixture_weights
from pyquad.estimators.multiscale.pilot import Pilot
from pyquad.estimators.points import Points
from pyquad.estimators.tiling.tiler import Tiler
from tests.estimators.helpers import at_addresses, cloud, collection, value_on

ZOOM, LEVELS = 14, 5


class Dense:
    """A slice and its collection on the 3 × 3 or more tiles of zoom 10 that are their ground."""

    def __init__(self):
        mine = np.concatenate([at_addresses(25, 1), cloud(15, km=5)])
        estimator = collection(mine, at_addresses(500, 2), zoom=ZOOM)
        self.points, self.plan = estimator._plan(Points.checked(mine), None)
        self.pilot = Pilot(EventCounts.of(self.points, ZOOM), self.plan, borrow=True)
        self.x, self.y = tiles.deinterleave(self.plan.ground.codes(ZOOM))
        self.ground = self.grid(self.x, self.y, tiles.row_area_km2(ZOOM, self.y))
        self.counts = self.of_cells(Cells.count(self.points, ZOOM))
        everyone = self.of_cells(self.plan.pool.counts)
        self.guides = [self.ground, everyone - self.counts, np.sqrt(everyone - self.counts)]

    def grid(self, x, y, values):
        dense = np.zeros((np.ptp(self.y) + 1, np.ptp(self.x) + 1))
        dense[y - self.y.min(), x - self.x.min()] = values
        return dense

    def of_cells(self, cells):
        return self.grid(*cells.xy(), cells.mass)

    def components(self, counts):
        found = [*(np.maximum(counts - d, 0) for d in (0, 1, 4, 16)), *self.guides]
        found = [part / max(part.sum(), 1e-300) for part in found]
        places = (counts > 0) / np.sum(counts > 0)
        found += [self.spread(places, 0, level) for level in range(LEVELS)]
        for level, measure in np.ndindex(LEVELS, 3):
            found.append(self.spread(counts / counts.sum(), measure, level))
        return np.array(found)

    def spread(self, sent, measure, level):
        def blocks(grid):
            return grid.reshape(len(grid) >> level, 2**level, -1, 2**level).sum(axis=(1, 3))

        def blur(grid):
            return ndimage.convolve(grid, np.outer([1, 2, 1], [1, 2, 1]), mode="constant")

        def over(a, b):
            return np.divide(a, b, out=np.zeros(a.shape), where=b > 0)

        guide = self.guides[measure]
        size = blocks(guide) if measure else 1.0 * (blocks(guide) > 0)
        rates = over(size * blur(over(blocks(sent), blur(size))), blocks(guide))
        return guide * np.kron(rates, np.ones((2**level, 2**level)))


@pytest.fixture(scope="module")
def dense():
    return Dense()


def test_the_pilot_is_the_mixture_of_its_components(dense):
    components = dense.components(dense.counts)
    flat = np.random.default_rng(0).dirichlet(np.ones(len(components)))
    weights, expected = dense.pilot.unpacked(flat), np.tensordot(flat, components, 1)
    tiler = Tiler(*dense.pilot.spread(weights).draw(dense.pilot.ground, 0))
    density = Density(tiler.best(100_000, least_gain=0)[0], None)
    found = dense.grid(dense.x, dense.y, value_on(density, ZOOM, dense.x, dense.y)) * dense.ground
    assert found == pytest.approx(expected / expected.sum(), rel=1e-4)
    seen, left_out = dense.pilot.on_own_cells(weights)
    x, y = Cells.count(dense.points, ZOOM).xy()
    assert dense.grid(x, y, seen) == pytest.approx(expected * (dense.counts > 0))
    assert left_out == pytest.approx(dense.pilot.left_out_likelihoods(np.arange(len(x))) @ flat)


def test_leaving_one_out_equals_fitting_without_it(dense):
    cells = Cells.count(dense.points, ZOOM)
    found = dense.pilot.left_out_likelihoods(np.arange(len(cells)))
    for row, x, y in zip(found, *cells.xy(), strict=True):
        event = dense.grid(x, y, 1)
        expected = (dense.components(dense.counts - event) * event).sum(axis=(1, 2))
        assert row == pytest.approx(expected, rel=1e-7, abs=1e-13)


def test_the_weights_come_close_to_a_general_optimiser():
    rng = np.random.default_rng(1)
    likelihoods = rng.gamma(0.5, size=(500, 6)) * [1, 1, 0.9, 0.8, 0.5, 0.1]
    counts, prior = rng.integers(1, 4, 500).astype(float), np.full(6, 0.3)

    def loss(logs):
        weights = np.exp(logs) / np.exp(logs).sum()
        return -counts @ np.log(likelihoods @ weights) - prior @ np.log(weights)

    weights = mixture_weights(likelihoods, counts, prior)
    assert weights.sum() == pytest.approx(1)
    assert loss(np.log(weights)) == pytest.approx(
        optimize.minimize(loss, np.zeros(6)).fun, abs=0.01
    )
