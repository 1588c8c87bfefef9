"""The default estimator against its page, as `dense_multiscale` reads it.

Where the fast code is exact, the two agree to rounding. It is not in three places: it takes 25
steps of EM, it searches the shares' strengths on a lattice, and it ends in tiles.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import shapely

from pyquad.estimators import MultiscaleDensity
from pyquad.estimators.factors.shares import Shares, Whole
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.multiscale import pilot
from pyquad.estimators.points import Points
from tests.estimators import dense_multiscale as dense
from tests.estimators.helpers import CHICAGO, at_addresses, cloud

ZOOM = 13

# After 25 steps of EM, the log posterior is within this of its maximum. Chance moves it by several.
SHORT_OF_BEST = 0.1

# That leaves the mixture this close to the best one, in mean log value.
NEAR_BEST = 0.0005

# An L with a lake, whose edges cut through the cells.
DISTRICT = (
    shapely.box(-87.93, 41.66, -87.45, 42.05)
    - shapely.box(-87.61, 41.88, -87.4, 42.1)
    - shapely.box(-87.84, 41.73, -87.73, 41.82)
)


class Case(NamedTuple):
    """A collection, whose first events are a slice."""

    points: np.ndarray
    weights: np.ndarray
    within: shapely.Geometry | None
    grid: dense.Grid
    size: int

    def events(self, size=None):
        return dense.Events(self.grid, self.points[:size], self.weights[:size])

    def counts(self, size=None):
        return EventCounts.of(Points.checked(self.points[:size], self.weights[:size]), ZOOM)

    def estimator(self, **parameters):
        return MultiscaleDensity(zoom=ZOOM, within=self.within, **parameters)

    def for_collection(self, **parameters):
        return self.estimator(**parameters).for_collection(self.points, self.weights)

    def fit(self, estimator):
        return estimator.fit(self.points[: self.size], sample_weight=self.weights[: self.size])


@cache
def case(name):
    """Give events at addresses of unequal risk, at some of which the slice is rare or absent."""
    random = np.random.default_rng(0)
    addresses = cloud(120, (179.98, -17) if name == "antimeridian" else CHICAGO, km=9)
    risk = random.gamma(0.4, size=120)
    taste = random.gamma(3, size=120) * np.exp(8 * (addresses[:, 1] - addresses[0, 1]))
    taste[np.argsort(-risk)[1:8:3]] = 0
    points = np.concatenate(
        [
            random.choice(addresses, 200, p=dense.unit(risk * taste)),
            random.choice(addresses, 1_000, p=dense.unit(risk)),
        ]
    )
    weights = random.lognormal(0, 1, 1_200) if name == "weights" else np.ones(1_200)
    if name != "study area":
        return Case(points, weights, None, dense.Grid.of_footprint(points, ZOOM), 200)
    inside = shapely.contains_xy(DISTRICT, *points.T)
    grid = dense.Grid.of_study_area(DISTRICT, ZOOM)
    return Case(points[inside], weights[inside], DISTRICT, grid, inside[:200].sum())


each_case = pytest.mark.parametrize("name", ["city", "weights", "study area", "antimeridian"])


def fast_pilot(given):
    points = Points.checked(given.points[: given.size], given.weights[: given.size])
    _, plan = given.for_collection(max_tiles=100)._plan(points, given.within)
    return pilot.Pilot(given.counts(given.size), plan, borrow=True)


@cache
def pilots(name):
    """Give the slow and the fast pilot of a slice that spreads along the other slices too."""
    given = case(name)
    events = given.events(given.size)
    others = dense.positive(given.events().n - events.n)
    return dense.Pilot(given.grid, events, others), fast_pilot(given)


def around_corners(metres):
    return at_addresses(3_000, 0) + cloud(3_000, km=metres / 1000) - CHICAGO


@pytest.mark.parametrize(
    "points",
    [
        at_addresses(40, 0),
        at_addresses(3_000, 0),
        at_addresses(3_000, 0) + np.array([0, 25]),
        *map(around_corners, [10, 25, 60]),
        cloud(30),
        cloud(5_000, km=1),
        np.tile(cloud(50, km=30), (5, 1)),
    ],
    ids=["few", "addresses", "north", "10 m", "25 m", "60 m", "thin", "smooth", "towns"],
)
def test_the_zoom_is_the_finest_that_pays(points):
    assert MultiscaleDensity().fit(points).params_["zoom"] == dense.choose_zoom(points)


@each_case
def test_leaving_one_out_equals_building_without_it(name):
    slow, fast = pilots(name)
    found = fast.left_out_likelihoods(np.arange(len(slow.left_out)))

    assert found == pytest.approx(slow.left_out, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("light", [cloud(1_000)[:800], cloud(30_000, seed=1)], ids=["on", "among"])
def test_events_of_next_to_no_weight_do_not_foretell_those_beside_them(light):
    heavy, later = cloud(1_000), cloud(5_000, seed=2)
    weights = np.repeat([1, 1e-6], [len(heavy), len(light)])
    both = MultiscaleDensity().fit(np.concatenate([heavy, light]), sample_weight=weights)
    assert both.score(later) == pytest.approx(MultiscaleDensity().fit(heavy).score(later), abs=0.02)


@each_case
def test_the_pilot_is_the_mixture_of_its_components(name):
    (slow, fast), grid = pilots(name), case(name).grid
    weights = np.random.default_rng(0).dirichlet(np.ones(len(slow.components)))
    expected, unpacked = slow.mixture(weights), fast.unpacked(weights)
    seen, left_out = fast.on_own_cells(unpacked)
    assert seen == pytest.approx(expected[slow.events.cells])
    assert left_out == pytest.approx(slow.left_out @ weights)
    drawn = fast.spread(unpacked).draw(fast.ground, 0)
    leaf = grid.leaves(drawn.keys, drawn.first_child)
    assert (drawn.mass / drawn.area)[leaf] * grid.cell_km2 == pytest.approx(dense.unit(expected))


@each_case
def test_the_weights_are_nearly_the_best(name):
    slow, fast = pilots(name)
    found = fast.best_weights(dense.FLOOR).flat
    best, reached = (dense.log_posterior(w, *slow.problem) for w in (slow.weights, found))
    assert reached == pytest.approx(best, abs=SHORT_OF_BEST)


def test_a_sample_of_the_cells_stands_for_them_all(monkeypatch):
    monkeypatch.setattr(pilot, "MOST_LEFT_OUT", 24)
    given, slow = case("city"), pilots("city")[0]
    cells, shares, likelihoods = fast_pilot(given).sample
    drawn = np.searchsorted(np.cumsum(dense.unit(slow.problem[1])), (np.arange(24) + 0.5) / 24)
    assert len(cells) < len(slow.left_out)
    assert np.bincount(cells, shares) == pytest.approx(np.bincount(drawn) / 24)
    assert likelihoods == pytest.approx(slow.left_out[cells])


@each_case
def test_with_tiles_to_spare_a_slice_is_its_pilot(name):
    (slow, _), given = pilots(name), case(name)
    model = given.fit(given.for_collection(max_tiles=10_000))
    found = given.grid.masses_of(model.density_)
    assert dense.loss(slow.mixture(), found) == pytest.approx(0, abs=NEAR_BEST)
    names = np.array([name for name, _ in slow.components])
    summed = {name: slow.weights[names == name].sum() for name in names}
    assert model.params_["weights"] == pytest.approx(summed, abs=0.1)  # the best is a flat ridge


@each_case
def test_the_tiles_lose_what_they_may_and_say_so(name):
    given = case(name)
    slow, model = dense.Pilot(given.grid, given.events(given.size)), given.fit(given.estimator())
    lost = dense.loss(slow.mixture(), given.grid.masses_of(model.density_))
    assert lost == pytest.approx(model.params_["lost"], abs=2 * NEAR_BEST)
    assert 0.7 < lost / slow.allowed_loss() < 1  # the search for a price stops when it is near


def test_pinpoints_take_their_share_of_the_cell():
    doors = at_addresses(2_000, 0) + 3e-5 * np.random.default_rng(0).poisson(0.7, (2_000, 2))
    model = MultiscaleDensity().fit(doors)
    zoom, density = model.params_["zoom"], model.density_
    shares = dense.pinpoints(doors, zoom)
    z, x, y, _ = density.coefficients()
    assert set(zip(x[z > zoom], y[z > zoom], strict=True)) == set(shares)
    for (x, y), share in shares.items():
        cell = x // 16, y // 16
        rest = 1 - sum(part for (i, j), part in shares.items() if (i // 16, j // 16) == cell)
        found = density.tile_mass(zoom + 4, x, y) / density.tile_mass(zoom, *cell)
        assert found == pytest.approx(share + rest / 256)


@cache
def both_shares(name):
    """Give the slow and the fast shares, and the strengths that the fast ones chose."""
    given = case(name)
    whole = Whole(given.counts(), dense.F)
    fast = Shares(given.counts(given.size), whole)
    strengths = np.log(
        [fast._near / fast._event, fast._own / fast._event, fast._busy / whole.event]
    )
    slow = dense.Shares(given.grid, given.events(given.size), given.events())
    return slow, fast, dense.Strengths(*strengths)


@each_case
def test_the_shares_take_the_four_steps(name):
    slow, fast, strengths = both_shares(name)
    tree = fast.tree(0)
    found = tree.shares[slow.grid.leaves(tree.keys, tree.first_child)]
    assert found == pytest.approx(slow.everywhere(strengths))
    assert tree.left_out == pytest.approx(slow.left_out(strengths)[slow.events.cells])


@each_case
def test_the_strengths_are_the_best_on_their_lattice(name):
    slow, _, found = both_shares(name)
    assert found[:2] == pytest.approx(slow.best_strengths()[:2], abs=0.375)
    assert found.closing == pytest.approx(slow.with_best_closing(found).closing)


@each_case
def test_a_slice_is_the_base_times_its_share(name):
    given, (shares, _, strengths) = case(name), both_shares(name)
    model, grid = given.fit(given.for_collection()), given.grid
    base, slow = grid.masses_of(model.density_.parent), dense.Pilot(grid, given.events())
    assert dense.loss(slow.mixture(), base) < slow.allowed_loss(closer=4) + NEAR_BEST
    lost = dense.loss(base * shares.everywhere(strengths), grid.masses_of(model.density_))
    assert lost == pytest.approx(model.params_["lost"], abs=0.001)


def test_a_crossed_slice_is_its_category_times_its_share_of_that():
    given, grid = case("city"), case("city").grid
    # The category is the first 600 events, and the slice is the first 200 of those.
    category = given._replace(points=given.points[:600], weights=given.weights[:600])
    model = given.fit(given.for_collection().for_group(category.points))
    shares = dense.Shares(grid, given.events(200), category.events())
    expected = grid.masses_of(model.density_.parent) * shares.everywhere(shares.best_strengths())
    lost = dense.loss(expected, grid.masses_of(model.density_))
    assert model.density_.parent.parent is not None
    assert lost == pytest.approx(model.params_["lost"], abs=0.003)  # the strengths differ a little


@pytest.mark.parametrize(("count", "alone"), [(3, False), (60, True)])
def test_a_slice_stands_alone_only_on_clear_evidence(count, alone):
    towns = np.repeat(cloud(40, km=6, seed=2), np.arange(40) + 1, axis=0)
    own = cloud(count, km=9)
    everyone = np.concatenate([own, towns])
    model = MultiscaleDensity(zoom=ZOOM).for_collection(everyone).fit(own)
    grid = dense.Grid.of_footprint(everyone, ZOOM)
    assert dense.stands_alone(grid, dense.Events(grid, own), dense.Events(grid, everyone)) == alone
    assert model.params_["pooled"] != alone
