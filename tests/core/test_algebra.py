"""SQL, Density and a dense grid agree on random nested and signed tiles."""

import mercantile
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.oracle import CHICAGO, Grid, random_pair, random_tiles

ROOTS = [
    CHICAGO,
    mercantile.Tile(0, 0, 0),
    mercantile.Tile(2**14 - 1, 9000, 14),
    mercantile.Tile(0, 700, 12),
]


def assert_same(density, grid, rng):
    assert_allclose(density.value(*grid.centres()), grid.values, rtol=1e-9, atol=0)
    west, south, east, north = mercantile.bounds(grid.root)
    for _ in range(3):
        (w, e), (s, n) = np.sort([rng.uniform(west, east, 2), rng.uniform(south, north, 2)])
        assert density.mass(w, s, e, n) == pytest.approx(grid.mass(w, s, e, n), abs=1e-9)
    child = mercantile.children(grid.root)[rng.integers(4)]
    expected = grid.mass(*mercantile.bounds(child))
    assert density.tile_mass(child.z, child.x, child.y) == pytest.approx(expected, abs=1e-9)
    assert density.total == grid.total


def test_memory_sql_and_grid_agree(any_db):
    for seed in range(16):
        rng, root = np.random.default_rng(seed), ROOTS[seed % len(ROOTS)]
        (a, grid_a), (b, grid_b) = random_pair(2 * seed, root), random_pair(2 * seed + 1, root)
        any_db["a"], any_db["b"] = a, b
        for x, y in ((a, b), (any_db["a"], any_db["b"]), (any_db["a"], b)):
            assert_same(x, grid_a, rng)
            assert_same(x | y, grid_a | grid_b, rng)
            assert_same(x & y, grid_a & grid_b, rng)
            assert_same((x | y) & x, (grid_a | grid_b) & grid_a, rng)
            for combined in (x | y, x & y):
                assert len(combined.fetch()) <= len(a) + len(b)


def test_sql_builds_saves_and_reads_by_name(any_db):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        tiles, values = random_tiles(rng)
        any_db.query("SELECT pyquad.save('a', pyquad.from_tiles(%s, %s, %s, %s, 3))", tiles)
        grid = Grid(CHICAGO, values, 3)
        assert_same(any_db["a"], grid, rng)
        by_name = any_db.query(
            """SELECT pyquad.value('a', lon, lat), pyquad.intensity('a', lon, lat)
               FROM unnest(%s::float8[], %s::float8[]) AS p (lon, lat)""",
            [part.ravel().tolist() for part in grid.centres()],
        )
        assert_allclose(by_name.rows, np.outer(grid.values, [1, 3]), rtol=1e-9, atol=0)
