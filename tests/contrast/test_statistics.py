"""The parts of estimators/contrast, against brute force, shapely and scipy."""

import numpy as np
import pyproj
import pytest
import shapely
from scipy import stats

from benchmarks.contrast import bursts
from pyquad import tiles
from pyquad.estimators.contrast import areas, likelihood, scan, shrinkage
from pyquad.estimators.contrast.design import AgainstExposure, BetweenPeriods
from pyquad.estimators.contrast.outline import outline
from pyquad.estimators.contrast.spread import Spread
from pyquad.estimators.contrast.surface import ratio_surface
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.contrast.windows import ScanWindows, discs_by_size

SIDE, WEEKS = 16, 30
CODES = np.arange(SIDE**2) + (5 << 20)
X, Y = (part % SIDE for part in tiles.deinterleave(CODES))
SIZES = discs_by_size(15, CODES)
DISCS = ScanWindows.joined(SIZES)
EVEN = np.ones(len(CODES))


def drawn(rng, means, burst=1.0):
    """Draw bursts, each in one cell and week, whose sizes have this mean."""
    cell = np.repeat(np.arange(len(means)), rng.poisson(means / burst))
    sizes = rng.geometric(1 / burst, len(cell))
    cell, week = np.repeat(cell, sizes), np.repeat(rng.integers(WEEKS, size=len(cell)), sizes)
    return Tally.of(cell, week, np.ones(len(cell)), len(means))


def km2(shape):
    dense = shapely.segmentize(shapely.orient_polygons(shape), 1e-3)
    return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(dense)[0] / 1e6


@pytest.mark.parametrize("lon", [2.3, 179.99])
def test_each_cell_gets_the_amount_that_lies_in_it(lon):
    ring = shapely.Point(lon, 48.8).buffer(0.02) - shapely.Point(lon + 0.004, 48.8).buffer(0.008)
    wedge = shapely.Polygon([(lon - 0.03, 48.79), (lon + 0.03, 48.795), (lon, 48.83)])
    speck = shapely.box(lon + 0.05, 48.8, lon + 0.0501, 48.8001)
    shapes, amounts = np.array([ring, wedge, speck]), np.array([1000.0, 300, 7])
    cells, _ = Spread.of_amounts(shapes, amounts).on_cells(16)
    west, south, east, north = tiles.bounds(16, *cells.xy())
    turn = 360 * (west < 0)
    boxes = shapely.box(west + turn, south, east + turn, north)
    parts = [[km2(box & shape) / km2(shape) for shape in shapes] for box in boxes]
    np.testing.assert_allclose(cells.mass, parts @ amounts, rtol=1e-3, atol=2e-3)
    assert cells.mass.sum() == pytest.approx(1307, rel=1e-4)


def test_the_outline_follows_the_points_and_leaves_out_strays():
    lon, lat = np.random.default_rng(0).uniform(0, 0.1, (2, 8000))
    kept = (lon < 0.05) | (lat < 0.05)
    found = outline(np.append(lon[kept] + 10, 0), np.append(lat[kept] + 40, 0))
    truth = shapely.box(10, 40, 10.1, 40.1) - shapely.box(10.05, 40.05, 11, 41)
    assert (found ^ truth).area < 0.03 * truth.area
    assert shapely.contains_xy(found, lon[kept] + 10, lat[kept] + 40).all()


def test_windows_are_compact_and_their_sums_are_their_cells():
    values = np.random.default_rng(0).random(len(CODES))
    sums = DISCS.sum(values)
    for window in range(0, len(DISCS), 7):
        cells = DISCS.units(window)
        assert sums[window] == pytest.approx(values[cells].sum())
        assert max(np.ptp(X[cells]), np.ptp(Y[cells])) < 4


def test_a_weighted_window_scatters_as_a_count_does():
    rng = np.random.default_rng(0)
    means = rng.lognormal(1, 1.5, len(CODES))
    sums = SIZES[-1].weighted(1 / (5 + means), means).sum(rng.poisson(means, (3000, len(means))).T)
    np.testing.assert_allclose(sums.var(axis=1), sums.mean(axis=1), rtol=0.12)
    alone = ScanWindows.singly(means > 0).weighted(1 / (5 + means), means)
    np.testing.assert_allclose(alone.sum(means), means, rtol=1e-6)


def test_the_statistic_is_the_g_test_of_a_two_by_two_table():
    table = np.array([[85.0, 15], [900, 1100]])
    g = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    assert likelihood.contrast_deviance(*table[0], *table.sum(axis=0)) == pytest.approx(g)


def test_a_ratio_at_two_standard_errors_is_near_the_exact_bound():
    exact = np.array(stats.binomtest(850, 1000).proportion_ci())
    one = np.ones(1)
    found = likelihood.ratio_at(850 * one, 150 * one, 2, one, np.array([-1.96, 1.96]))
    np.testing.assert_allclose(found, exact / (1 - exact) / 2, rtol=0.01)


def test_ruling_windows_out_never_loses_the_highest():
    rng = np.random.default_rng(1)
    wholes = rng.poisson(rng.lognormal(0, 1.5, len(CODES))).astype(float)
    events = rng.binomial(wholes.astype(int)[:, None], 0.15, (len(CODES), 40)).astype(float)
    dispersion = 1 + rng.random(len(DISCS))
    (found,) = scan.highest_deviances(DISCS, wholes, lambda runs: events, [dispersion], 40)
    everywhere = [scan.signed_deviance(DISCS, run, wholes - run) / dispersion for run in events.T]
    np.testing.assert_allclose(found, np.abs(everywhere).max(axis=1), rtol=1e-6)


def test_the_threshold_is_where_p_falls_to_the_significance():
    found = scan.Scan(np.zeros(0), np.random.default_rng(0).random(999))
    threshold = found.threshold(0.05)
    above, below = found.p(threshold * np.array([1 + 1e-9, 1 - 1e-9]))
    assert above <= 0.05 < below
    assert 0.03 < np.mean(found.highest > threshold) < 0.05


def test_dispersion_is_the_size_of_the_bursts():
    tally = drawn(np.random.default_rng(0), 200 * EVEN, burst=3)
    assert tally.usual_dispersion == pytest.approx(2 * 3 - 1, rel=0.05)  # E[k²] / E[k]
    assert np.median(tally.dispersion(SIZES[-1])) == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("burst", [1, 4])
@pytest.mark.parametrize("kind", ["change", "amounts", "events"])
def test_chance_is_seldom_taken_for_a_finding(kind, burst):
    rng = np.random.default_rng(burst)
    means, alarms, ordinary = 4 * rng.lognormal(0, 1, len(CODES)), 0, 0
    for _ in range(60):
        events, others = drawn(rng, means, burst), drawn(rng, 2 * means, burst)
        if kind == "change":
            design = BetweenPeriods(events, drawn(rng, means, burst))
        else:
            design = AgainstExposure(events, means if kind == "amounts" else others)
        found = design.scan(DISCS, 99)
        alarms += np.mean(found.highest >= np.abs(found.scores).max()) < 0.05
        ordinary += (np.abs(found.scores) > 1.96).any()
    assert alarms <= 6
    assert ordinary >= 55  # so there was much to allow for


def test_an_area_that_was_picked_does_not_overstate_its_ratio():
    rng = np.random.default_rng(2)
    means = 10 * np.where((abs(X - 7.5) < 2) & (abs(Y - 7.5) < 2), 1.35, 1)
    highest = AgainstExposure(drawn(rng, means), EVEN).scan(DISCS).highest
    figures = []
    for _ in range(120):
        design = AgainstExposure(drawn(rng, means), EVEN)
        found = scan.Scan(design.scan(DISCS, 0).scores, highest)
        chosen, ratios = areas.significant_areas(design, DISCS, found, 0.05, 0.95)
        if len(chosen):
            cells = DISCS.units(chosen[0])
            own = design.observed[cells].mean() / design.observed.mean()
            estimates = np.array([own, ratios.ratio[0], ratios.low[0], ratios.high[0]])
            figures.append(estimates / (means[cells].mean() / means.mean()))
    own, ratio, low, high = np.transpose(figures)
    assert len(own) > 30
    assert np.median(own) > 1.07
    assert abs(np.median(ratio) - 1) < 0.06
    assert np.mean((low <= 1) & (high >= 1)) > 0.9


def test_shrunk_ratios_are_nearer_the_truth_and_their_intervals_cover_it():
    rng = np.random.default_rng(3)
    centres, expected = rng.random((600, 2)), rng.lognormal(2, 1, 600)
    truth = np.exp(centres[:, 0] - 0.5 + rng.normal(0, 0.2, 600))
    truth[0], expected[0] = 12, 30
    observed = rng.poisson(truth * expected).astype(float)
    low, ratio, high = shrinkage.shrunk_ratios(
        observed, expected * 1e5, 1e-5, np.ones(600), centres, 0.9
    )
    assert np.mean((ratio - truth) ** 2) < 0.3 * np.mean((observed / expected - truth) ** 2)
    assert 0.86 < np.mean((low < truth) & (truth < high)) < 0.95
    assert ratio[0] == pytest.approx(observed[0] / 30, rel=0.03)


def test_the_surface_is_flat_by_chance_and_keeps_a_real_peak():
    rng = np.random.default_rng(4)
    flat = ratio_surface(AgainstExposure(drawn(rng, 5 * EVEN, burst=3), EVEN), SIZES)
    assert np.abs(np.log(flat)).max() < 0.25
    peak = (abs(X - 4.5) < 1) & (abs(Y - 4.5) < 1)
    found = ratio_surface(AgainstExposure(drawn(rng, 5 + 35 * peak), EVEN), SIZES)
    assert 5 < found[peak].mean() < 9
    elsewhere = 5 / np.mean(5 + 35 * peak)
    assert np.quantile(np.abs(np.log(found[~peak] / elsewhere)), 0.9) < 0.3


def test_bursts_of_two_weeks_are_no_change_and_hide_no_lasting_rise():
    rng, town = np.random.default_rng(0), bursts.Town(2000, 600, 6, 14, 0.01)

    def stands_out(rise, burst_blocks):
        cell, day = bursts.events(rng, town, rise)
        tallies = [
            Tally.of(
                cell[side], day[side] // 7, np.ones(side.sum()), len(bursts.CELLS), burst_blocks
            )
            for side in (day >= bursts.DAYS, day < bursts.DAYS)
        ]
        found = BetweenPeriods(*tallies, bursts.CELLS.discs).scan(bursts.WINDOWS, 39)
        return np.abs(found.scores).max() > np.sort(found.highest)[-2]

    assert sum(stands_out(0, 2) for _ in range(25)) <= 2
    assert sum(stands_out(0, 1) for _ in range(10)) >= 5  # so there was much to allow for
    assert sum(stands_out(100, 2) for _ in range(10)) >= 9
