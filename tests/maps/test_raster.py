import numpy as np
import pytest

from pyquad import Density, tiles
from pyquad.core.raster import Frame, PixelWindow, cell_zoom, render
from pyquad.estimators.multiscale.pinpoints import Pinpoints, pinpointed
from pyquad.maps.generalisation import Pyramid
from pyquad.maps.scale import Scale, home_frame
from tests.oracle import CHICAGO, DEPTH, random_pair


def window_of(root, depth):
    return PixelWindow(root.z + depth, root.x << depth, root.y << depth, 2**depth, 2**depth)


@pytest.mark.parametrize("seed", range(5))
def test_pixels_hold_the_mean_value_over_their_ground(seed):
    density, grid = random_pair(seed)
    fine = render(density.pieces(), window_of(CHICAGO, DEPTH + 1))
    np.testing.assert_allclose(fine, grid.values.repeat(2, 0).repeat(2, 1), rtol=1e-8)

    def pooled(cells):
        return cells.reshape(4, 8, 4, 8).sum(axis=(1, 3))

    expected = pooled(grid.values * grid.areas) / pooled(grid.areas)
    np.testing.assert_allclose(render(density.pieces(), window_of(CHICAGO, 2)), expected, rtol=1e-8)


def test_a_window_may_start_anywhere():
    density, grid = random_pair(1)
    zoom, x, y, _, _ = window_of(CHICAGO, DEPTH)
    part = render(density.pieces(), PixelWindow(zoom, x + 3, y + 7, 12, 9))
    np.testing.assert_allclose(part, grid.values[7:16, 3:15], rtol=1e-8)


def test_a_window_all_round_the_world_keeps_the_mass():
    density = Density.from_tiles([0, 1, 3], [0, 0, 7], [0, 1, 2], [1, 2, 30])
    window = PixelWindow(3, 3, 0, 8, 8)
    assert (render(density.pieces(), window) * window.areas_km2()).sum() == pytest.approx(1)


def test_frames_cross_the_antimeridian():
    pieces = Density.from_tiles([8, 8], [255, 0], [140, 140], [1, 3]).pieces()
    assert Frame.around(pieces) == home_frame([pieces])
    assert Frame.around(pieces) == (255 / 256, 140 / 256, 257 / 256, 141 / 256)
    ((west, east),) = render(pieces, PixelWindow.covering(Frame.around(pieces), 8))
    assert east == pytest.approx(3 * west)


def test_a_stray_tile_changes_neither_frame_nor_scale():
    density, _ = random_pair(2)
    stray = Density.from_tiles([20], *map(np.atleast_1d, tiles.xy_at(0, 0, 20)), [1])
    clean, spoilt = density.pieces(), density.union(stray, 1, 1e-4).pieces()
    assert home_frame([spoilt]) == home_frame([clean])
    assert Scale.fitting([spoilt]).high == pytest.approx(Scale.fitting([clean]).high, rel=1e-3)


@pytest.mark.parametrize("ends", [(1, 10), (4.8, 6151), (1e-9, 1e12), (1.1, 1.2), (1e-299, 1e299)])
def test_a_scale_has_a_few_ticks_inside_it(ends):
    ticks = Scale(*ends).ticks()
    assert 2 <= len(ticks) <= 6
    assert ends[0] <= ticks[0] < ticks[-1] <= ends[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_pyramid_has_the_means_over_the_cells_of_each_zoom(seed):
    density, grid = random_pair(seed)
    for depth in range(DEPTH + 1):
        side = 2 ** (DEPTH - depth)

        def pooled(cells, side=side):
            return cells.reshape(-1, side, 2**DEPTH // side, side).sum(axis=(1, 3))

        means = (pooled(grid.values * grid.areas) / pooled(grid.areas)).repeat(side, 0)
        drawn = render(Pyramid(density.pieces()).at(CHICAGO.z + depth), window_of(CHICAGO, DEPTH))
        np.testing.assert_allclose(drawn, means.repeat(side, 1), rtol=1e-8)


def test_a_surface_keeps_small_cells_and_points_get_large_ones():
    x, y = np.indices((64, 64)).reshape(2, -1)
    heights = np.random.default_rng(0).uniform(1, 2, len(x))
    chosen = {}
    for name, kept in {"surface": x >= 0, "street": y == 9, "points": (x | y) % 16 == 0}.items():
        zooms, rows = np.full(kept.sum(), 20), 2**19 + y[kept]
        pyramid = Pyramid(Density.from_tiles(zooms, x[kept], rows, heights[kept]).pieces())
        chosen[name] = round(pyramid.dimension(19), 1), pyramid.zoom_for(20), pyramid.zoom_for(23)
    assert chosen == {"surface": (2, 19, 20), "street": (1, 17, 20), "points": (0, 17, 20)}


def test_pinpoints_are_drawn_as_their_cells_but_a_truly_fine_density_is_not():
    corner = np.array([[525 << 14], [761 << 14]])
    cells = Density.from_tiles([21] * 3, *((corner >> 4) + np.arange(3)), [1, 2, 3])
    points = Pinpoints(tiles.to_key(25, *(corner + 5)), np.array([0.9]))
    pyramid = Pyramid(pinpointed(cells, points).pieces())
    assert (pyramid.finest, pyramid.zoom_for(30)) == (25, 21)
    np.testing.assert_allclose(pyramid.at(21).value, cells.pieces().value)
    x, y = corner + np.indices((16, 16)).reshape(2, -1)
    assert cell_zoom(Density.from_tiles([25] * 256, x, y, np.arange(256) + 1).pieces()) == 25
