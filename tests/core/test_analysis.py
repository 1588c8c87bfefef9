"""simplify, hotspots, distance, compare, sample and summary against the dense grid."""

import mercantile
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

from pyquad import Density, InputError, tiles
from tests.oracle import box_km2, random_pair

SEEDS = range(5)


def test_distance_and_compare(held):
    for seed in SEEDS:
        (a, grid_a), (b, grid_b) = random_pair(seed), random_pair(seed + 50)
        expected = (np.abs(grid_a.values - grid_b.values) * grid_a.areas).sum() / 2
        assert held(a).distance(b) == pytest.approx(expected, abs=1e-9)
        pieces = held(a).compare(b)
        centres = tiles.center(pieces.z, pieces.x, pieces.y)
        assert_allclose(pieces.value_a, a.value(*centres))
        assert_allclose(pieces.difference, a.value(*centres) - b.value(*centres))
        with np.errstate(divide="ignore"):
            assert_allclose(pieces.log_ratio, np.log(a.value(*centres) / b.value(*centres)))
        covered = grid_a.areas[grid_a.values + grid_b.values > 0].sum()
        assert sum(box_km2(*box.bounds) for box in pieces.geometry) == pytest.approx(covered)


def test_hotspots_are_the_smallest_area_for_their_mass(held):
    for seed in SEEDS:
        density, grid = random_pair(seed)
        order = np.argsort(-grid.values, axis=None)
        areas = np.append(0, grid.areas.ravel()[order].cumsum())
        masses = np.append(0, (grid.values * grid.areas).ravel()[order].cumsum())
        stored = held(density)
        half = stored.hotspots(mass=0.5)
        assert 0.5 - 1e-9 <= half.mass.sum() < 0.5 + 1e-4
        assert half.area_km2.sum() == pytest.approx(np.interp(half.mass.sum(), masses, areas))
        assert half.value.is_monotonic_decreasing
        densest = stored.hotspots(area_km2=20)
        assert densest.area_km2.sum() == pytest.approx(20, rel=1e-3)
        assert densest.mass.sum() == pytest.approx(np.interp(20, areas, masses), rel=1e-3)
        assert len(stored.hotspots(mass=1)) == len(density.pieces().z)
    for bad in ({}, {"mass": 0}, {"mass": 1.1}, {"mass": 0.5, "area_km2": 1}, {"area_km2": np.nan}):
        with pytest.raises(InputError, match="hotspots needs"):
            stored.hotspots(**bad)


def test_summary(held):
    for seed in SEEDS:
        density, grid = random_pair(seed)
        summary = held(density).summary()
        boxes = grid.boxes[grid.values > 0]
        assert_allclose(summary[1:5], [*boxes.min(axis=0)[:2], *boxes.max(axis=0)[2:]])
        assert summary.peak == pytest.approx(grid.values.max())
        assert density.value(summary.peak_lon, summary.peak_lat) == summary.peak
        assert (summary.tiles, summary.total) == (len(density), grid.total)


def test_simplify_gives_a_valid_density_that_is_nearer_with_more_tiles(held):
    for seed in SEEDS:
        density = Density.union_all([random_pair(10 * seed + i)[0] for i in range(6)])
        stored, distances = held(density), []
        for limit in (1, 5, 20, 50, len(density)):
            small = stored.simplify(max_tiles=limit).fetch()
            assert 0 < len(small) <= limit
            assert small.total == density.total
            assert Density.from_tiles(*small.coefficients()).distance(small) < 1e-12
            assert small.mass(-180, -90, 180, 90) == pytest.approx(1)
            assert small.distance(density.simplify(max_tiles=limit)) < 1e-9
            distances.append(small.distance(density))
        assert distances == sorted(distances, reverse=True)
        assert distances[-1] == 0
        z, _, y, height = stored.simplify(min_mass=0.02).coefficients()
        assert (np.abs(height) * tiles.row_area_km2(z, y)).min() >= 0.02
    for bad in ({}, {"max_tiles": 0}, {"min_mass": 2}):
        with pytest.raises(InputError, match="simplify needs"):
            stored.simplify(**bad).fetch()


def test_simplify_keeps_the_mass_in_the_tile_around(held):
    density = Density.from_tiles([2, 3, 4], [1, 2, 7], [1, 2, 7], [1, 50, 0.5])
    small = held(density).simplify(max_tiles=2)
    assert_array_equal(small.coefficients().z, [2, 3])
    assert small.tile_mass(3, 2, 2) == pytest.approx(density.tile_mass(3, 2, 2))


@pytest.fixture(params=["python", "sql"])
def sample(request, shared_db):
    def in_sql(density, n, seed=None):
        shared_db["sampled"] = density
        query = "SELECT * FROM pyquad.sample('sampled', %s, %s)"
        return np.array(shared_db.query(query, [n, seed]).rows)

    return in_sql if request.param == "sql" else Density.sample


def test_a_stored_density_gives_the_same_sample(held):
    density, _ = random_pair(2)
    assert_array_equal(held(density).sample(5, seed=-1), density.sample(5, seed=-1))


def test_samples_follow_the_density(sample):
    density, grid = random_pair(2)
    points = sample(density, 4000, seed=1)
    assert_array_equal(points, sample(density, 4000, seed=1))
    assert not np.array_equal(sample(density, 3), sample(density, 3))
    assert (density.value(points) > 0).all()
    children = mercantile.children(grid.root, zoom=grid.root.z + 2)
    expected = np.array([grid.mass(*mercantile.bounds(child)) for child in children])
    found = [mercantile.tile(lon, lat, grid.root.z + 2) for lon, lat in points]
    counts = np.array([found.count(child) for child in children])
    assert scipy.stats.chisquare(counts[expected > 0], 4000 * expected[expected > 0]).pvalue > 1e-3
    with pytest.raises(InputError, match="10,000,000"):
        sample(density, 10**7 + 1)
    with pytest.raises(InputError, match="empty"):
        sample(Density.from_tiles([], [], [], []), 1)


def test_samples_are_uniform_on_the_ground_not_the_map(sample):
    lat = sample(Density.from_tiles([0], [0], [0], [1]), 4000, seed=2)[:, 1]
    south = -tiles.MAX_LATITUDE
    shares = [box_km2(0, south, 1, north) / box_km2(0, south, 1, -south) for north in lat]
    assert scipy.stats.kstest(shares, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "call",
    [
        "simplify(d)",
        "simplify(d, max_tiles => 0)",
        "simplify(d, min_mass => 'NaN')",
        "hotspots(d)",
        "hotspots(d, mass => 1.5)",
        "hotspots(d, area_km2 => 'Infinity')",
        "hotspots(d, mass => 0.5, area_km2 => 1)",
    ],
)
def test_sql_refuses_what_python_refuses(shared_db, call):
    with pytest.raises(InputError, match=f"{call.partition('(')[0]} needs"):
        shared_db.query(
            f"SELECT pyquad.{call} FROM pyquad.from_tiles('{{0}}', '{{0}}', '{{0}}', '{{1}}') AS d"
        )
