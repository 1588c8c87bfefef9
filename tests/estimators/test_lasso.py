"""The paper's pipeline, from pilot to threshold."""

import numpy as np
import pytest

from pyquad import InputError, tiles
from pyquad.estimators import QuadtreeLasso
from pyquad.estimators.lasso.selection import one_standard_error
from tests.fitting.common import CHICAGO, cloud


def tile_masses(density):
    z, _, y, height = density.coefficients()
    return height * tiles.row_area_km2(z, y)


def uniform_on(z, x, y, count, rng):
    west, south, east, north = tiles.bounds(z, x, y)
    return rng.uniform((west, south), (east, north), (count, 2))


@pytest.mark.parametrize("solver", ["tree", "glmnet"])
def test_a_density_made_of_tiles_is_recovered(solver):
    rng = np.random.default_rng(0)
    x, y = map(int, tiles.xy_at(*CHICAGO, 12))
    truth = {(12, x, y): 0.5, (14, 4 * x + 1, 4 * y + 2): 0.3, (16, 16 * x + 13, 16 * y): 0.2}
    events = np.vstack([uniform_on(*tile, int(20_000 * mass), rng) for tile, mass in truth.items()])
    model = QuadtreeLasso(pilot="counts", zoom=16, solver=solver).fit(events)
    addresses = zip(*model.density_.coefficients()[:3], strict=True)
    found = dict(zip(addresses, tile_masses(model.density_), strict=True))
    assert {tile: m for tile, m in found.items() if m > 0.001} == pytest.approx(truth, abs=0.01)


def test_both_solvers_give_the_same_density():
    tree, glmnet = (
        QuadtreeLasso(zoom=15, solver=solver).fit(cloud(2000)).density_
        for solver in ("tree", "glmnet")
    )
    assert tree.distance(glmnet) < 0.01


@pytest.mark.parametrize("min_mass", [0.002, 0.05, 1])
def test_every_tile_but_the_floor_holds_the_least_mass(min_mass):
    model = QuadtreeLasso(zoom=18, min_mass=min_mass).fit(cloud(5000))
    masses = tile_masses(model.density_)
    heavy = masses >= min_mass * (1 - 2e-4)
    assert (masses > 0).all()
    assert masses[~heavy].sum() <= 1.001e-4


def test_a_higher_penalty_gives_fewer_tiles():
    sizes = [
        len(QuadtreeLasso(zoom=17, penalty=penalty, min_mass=0).fit(cloud(3000)).density_)
        for penalty in (1e9, 0.03, 0.003)
    ]
    assert sizes[0] < sizes[1] < sizes[2]


def test_a_seed_repeats_the_fit_in_any_order_of_rows():
    events = cloud(1000)
    first, second = (QuadtreeLasso(random_state=3).fit(rows) for rows in (events, events[::-1]))
    assert first.params_ == pytest.approx(second.params_)
    assert first.density_.distance(second.density_) < 1e-9


def test_the_one_standard_error_rule():
    # The least mean is 1, with a standard error of 0.5.
    errors = np.array([[3, 1.6, 1.4, 0.5, 2], [3, 1.6, 1.4, 1.5, 2]])
    assert one_standard_error(errors) == 2


@pytest.mark.parametrize(
    "bad",
    [
        {"alpha": 1.5},
        {"alpha": np.nan},
        {"pilot": "other"},
        {"pilot": "counts", "bandwidth": 100},
        {"penalty": -1},
        {"folds": 1},
        {"folds": 10**9},
        {"min_mass": 2},
        {"solver": "magic"},
    ],
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(InputError, match=list(bad)[-1]):
        QuadtreeLasso(**bad).fit(cloud(10))
