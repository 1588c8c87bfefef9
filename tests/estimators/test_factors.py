"""Slices as factors on a shared base."""

import numpy as np
import pytest
from scipy.ndimage import correlate

from benchmarks import accuracy
from pyquad import tiles
from pyquad.estimators import MultiscaleDensity
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.pyramid import TilePyramid
from tests.estimators.helpers import CHICAGO, at_addresses, cloud, collection
from tests.fitting.common import box_around, moved

OTHERS = at_addresses(20_000, 5)
MIDDLE = float(tiles.bounds(*tiles.locate(*CHICAGO, z=17))[0])  # a meridian that cuts no cell


def own_tiles(density):
    return len(density.factor().z)


def mostly_east(count, seed):
    """Draw from the same addresses, with a fifth as much risk in the west."""
    events = at_addresses(3 * count, seed)
    kept = (events[:, 0] > MIDDLE) | (np.arange(len(events)) % 5 == 0)
    return events[kept][:count]


def test_neighbourhood_sums_are_those_of_a_dense_grid():
    dense = np.random.default_rng(0).poisson(0.1, (32, 32)).astype(float)
    cells = Cells.from_xy(5, *np.nonzero(dense), dense[dense > 0])
    everywhere = np.arange(32 * 32)
    occupied, asked = TilePyramid.of(5, cells.codes), TilePyramid.of(5, everywhere)
    around = occupied.around(asked.keys, occupied.sums(cells.mass[:, None]))[:, 0]
    found = around[asked.above(everywhere, 4).T[::-1]]
    x, y = tiles.deinterleave(everywhere)
    for zoom, sums in enumerate(found, start=2):
        side, shift = 2**zoom, 5 - zoom
        coarse = dense.reshape(side, -1, side, 2**shift).sum(axis=(1, 3))
        wrapped = correlate(coarse, [[0.5], [1], [0.5]], mode="wrap")
        expected = correlate(wrapped, [[0.5, 1, 0.5]], mode="constant")
        assert sums == pytest.approx(expected[x >> shift, y >> shift])


@pytest.mark.parametrize("count", [1, 40, 2_000])
def test_a_slice_like_the_rest_is_the_base(count):
    events, later = at_addresses(count, 0), at_addresses(5_000, 1)
    model = collection(events, OTHERS).fit(events)
    assert own_tiles(model.density_) == model.params_["tiles"] <= 8
    assert model.density_.total == count
    assert model.score(later) > np.log(model.density_.parent.value(*later.T)).mean() - 0.01


def test_a_factor_takes_tiles_as_its_evidence_grows():
    def fitted(count):
        events = mostly_east(count, 0)
        return collection(events, OTHERS).fit(events).density_

    few, many = fitted(5), fitted(3_000)
    assert own_tiles(few) < own_tiles(many) < len(many.parent) / 5
    east = np.mean(mostly_east(50_000, 1)[:, 0] > MIDDLE)
    assert many.mass(MIDDLE, 41, -87, 43) == pytest.approx(east, abs=0.05)
    assert many.parent.mass(MIDDLE, 41, -87, 43) < east - 0.2


def test_a_thin_slice_borrows_from_its_category():
    category, later = mostly_east(3_000, 0), mostly_east(5_000, 1)
    shared = collection(category, OTHERS)
    crossed = shared.for_group(category).fit(category[:10])
    assert crossed.density_.parent.parent is shared.fit(category[:10]).density_.parent
    assert crossed.score(later) > shared.score(later) + 0.05


@pytest.mark.parametrize(("count", "busy"), [(50, 2_000), (200, 500), (200, 5_000)])
def test_a_rare_class_does_not_inherit_a_busy_address(count, busy):
    address = moved(CHICAGO, [500, 300])
    common, rare = np.vstack([cloud(5_000), [address] * busy]), cloud(count, seed=9)
    shared, block = collection(common, rare), box_around(address, 250)
    assert shared.fit(rare).density_.mass(*block) < 0.015  # the truth is 0.01
    at_block = (np.abs(common - address) < np.subtract(block[2:], address)).all(axis=1)
    assert shared.fit(common).density_.mass(*block) == pytest.approx(at_block.mean(), rel=0.05)


@pytest.mark.parametrize("count", [50, 3_000])
@pytest.mark.parametrize("centre", [CHICAGO, (-87.55, 41.95)])
def test_an_unlike_slice_loses_nothing_by_the_base(count, centre):
    events, later = cloud(count, centre), cloud(5_000, centre, seed=1)
    pooled, alone = (
        collection(events, OTHERS, pool=pool, zoom=18).fit(events) for pool in (True, False)
    )
    assert pooled.score(later) > alone.score(later) - 0.02


def test_an_unlike_category_stays_on_the_one_base():
    events, later = cloud(2_000), cloud(5_000, seed=1)
    shared = collection(events, OTHERS, zoom=18)
    alone, crossed = shared.fit(events), shared.for_group(events).fit(events[:100])
    assert alone.density_.parent is None
    assert crossed.density_.parent.parent is shared.collection.parent.density
    assert crossed.score(later) > alone.score(later) - 0.02


def test_a_burst_at_one_new_address_is_no_reason_to_leave_the_base():
    burst = np.array([moved(CHICAGO, [777, 333])] * 3)
    assert collection(burst, OTHERS).fit(burst).density_.parent is not None


@pytest.mark.parametrize("options", [{"max_tiles": 50}, {"pool": False}])
def test_a_stated_size_or_no_pool_stands_alone(options):
    shared = collection(OTHERS, **options)
    for estimator in (shared, shared.for_group(OTHERS[:2_000])):
        density = estimator.fit(OTHERS[:500]).density_
        assert density.parent is None
        assert len(density) <= options.get("max_tiles", np.inf)


def test_the_unit_of_weight_does_not_matter():
    events = np.vstack([mostly_east(500, 0), OTHERS[:3_000]])
    weights = np.random.default_rng(0).exponential(size=len(events))

    def fitted(scale):
        shared = MultiscaleDensity().for_collection(events, weights * scale)
        return shared.fit(events[:500], sample_weight=weights[:500] * scale).density_

    assert fitted(1).parent is not None
    assert fitted(1).distance(fitted(2.0**-70)) < 1e-9


def test_real_slices_are_small_and_forecast_well(data):
    for trial, least_score, most_tiles in [
        (accuracy.chicago(), -5.20, 200),
        (accuracy.uber(), -3.68, 1_000),
    ]:
        score, mean_tiles = trial.result()
        assert score > least_score
        assert mean_tiles <= most_tiles
    thin = accuracy.thin()
    score, mean_tiles = thin.result()
    assert score > thin.result(200)[0] + 0.4
    assert mean_tiles <= 16


def test_the_busiest_addresses_keep_their_counts(data):
    crimes = accuracy.crimes(2016)
    thefts = accuracy.fit_all(crimes, ["THEFT"])["THEFT"]
    cells = np.column_stack(tiles.xy_at(*crimes["THEFT"].T, accuracy.ZOOM))
    cells, counts = np.unique(cells, axis=0, return_counts=True)
    for i in np.argsort(-counts)[:10]:
        fitted = thefts.total * thefts.tile_mass(accuracy.ZOOM, *cells[i].tolist())
        assert fitted == pytest.approx(counts[i], abs=2.5 * np.sqrt(counts[i]))
