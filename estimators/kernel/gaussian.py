"""Gaussian smoothing of a sparse grid. Its cost follows the occupied cells, not their extent.

Cells are grouped in square blocks at least as wide as the kernel's reach, so that mass moves only
to the blocks next to its own. A kernel many cells wide is applied on coarser cells.
"""

import math

import numpy as np
from scipy.special import ndtr

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints, distinct
from pyquad.estimators.compiled import compiled
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.quadtree import around
from pyquad.estimators.grid.resolution import MAX_CELLS

REACH = 4.0  # standard deviations; the 0.01% of the mass beyond is shared among the rest


class GaussianKernel:
    """A kernel whose standard deviation is `bandwidth` metres of ground at every latitude."""

    def __init__(self, zoom: int, codes: Ints, bandwidth: float) -> None:
        """Prepare to smooth any mass on these cells, which ascend."""
        self.zoom, self.codes = zoom, codes
        x, y = tiles.deinterleave(codes)
        rows, self._row = np.unique(y, return_inverse=True)
        sigmas = bandwidth / side_m(zoom, rows)
        radius, self._levels = _reach(zoom, float(sigmas.max()))
        offsets = np.abs(np.arange(-radius, radius + 1))
        shares = ndtr((0.5 - offsets) / sigmas[:, None]) - ndtr((-0.5 - offsets) / sigmas[:, None])
        self._kernels = shares / shares.sum(axis=1, keepdims=True)

        size = 1 << self._levels
        self._x, self._y = x % size, y % size
        homes = distinct(codes >> 2 * self._levels)
        self._starts = np.searchsorted(codes, np.append(homes, homes[-1] + 1) << 2 * self._levels)
        near = around(zoom - self._levels, homes)  # at the map's edge it repeats the home's row
        self._blocks = distinct(near.ravel())
        self._targets = np.searchsorted(self._blocks, near)

    @staticmethod
    def working_zoom(cells: Cells, bandwidth: float, widest: float) -> int:
        """Give the finest zoom at which the kernel is at most `widest` cells and the work fits."""
        sigma = bandwidth / float(side_m(cells.zoom, cells.xy()[1]).min())
        for zoom in range(cells.zoom, 0, -1):
            if sigma <= widest:
                radius, levels = _reach(zoom, sigma)
                homes = distinct(cells.codes >> 2 * (cells.zoom - zoom + levels))
                if radius <= 1 or 9 * len(homes) << 2 * levels <= MAX_CELLS:
                    return zoom
                if len(distinct(around(zoom - levels, homes).ravel())) << 2 * levels <= MAX_CELLS:
                    return zoom
            sigma /= 2
        return 0

    def smooth(self, mass: Floats) -> Cells:
        """Spread the mass on each of the cells. None is lost."""
        blocks = self._spread(mass)
        x, y = tiles.deinterleave(np.arange(blocks[0].size))
        in_z_order = blocks[:, y, x].ravel()
        held = np.flatnonzero(in_z_order)
        block, within = np.divmod(held, len(x))
        return Cells(self.zoom, self._blocks[block] * len(x) + within, in_z_order[held])

    def smooth_in_place(self, mass: Floats) -> Floats:
        """Give the smoothed mass on the same cells only."""
        own_block = np.repeat(self._targets[:, 4], np.diff(self._starts))
        return np.asarray(self._spread(mass)[own_block, self._y, self._x])

    def staying(self) -> Floats:
        """Give the share of each cell's mass that stays on it."""
        return np.asarray(self._kernels[self._row, self._kernels.shape[1] // 2] ** 2)

    def _spread(self, mass: Floats) -> Floats:
        size = 1 << self._levels
        blocks = np.zeros((len(self._blocks), size, size))
        _convolve(
            self._starts, self._targets, self._x, self._y, mass, self._row, self._kernels, blocks
        )
        return blocks


def side_m(zoom: int, y: Ints) -> Floats:
    """Give the side of the cells in these rows, in metres."""
    return 1000 * np.sqrt(tiles.row_area_km2(zoom, y))


def _reach(zoom: int, sigma: float) -> tuple[int, int]:
    """Give the kernel's radius in cells, and how many zooms coarser than a cell a block is."""
    radius = min(max(math.ceil(REACH * sigma - 0.5), 1), 1 << zoom)
    return radius, (radius - 1).bit_length()


@compiled
def _convolve(
    starts: Ints,
    targets: Ints,
    x: Ints,
    y: Ints,
    mass: Floats,
    row: Ints,
    kernels: Floats,
    blocks: Floats,
) -> None:
    """Smooth each block along its rows, then down its columns into the nine blocks around it."""
    size, taps = blocks.shape[1], kernels.shape[1]
    margin = size - taps // 2
    lines, kernel_of = np.zeros((size, 3 * size)), np.full(size, -1)
    for home in range(len(targets)):
        for cell in range(starts[home], starts[home + 1]):
            kernel_of[y[cell]] = row[cell]
            line, kernel = lines[y[cell], margin + x[cell] :], kernels[row[cell]]
            for tap in range(taps):
                line[tap] += mass[cell] * kernel[tap]
        for source in range(size):
            if kernel_of[source] < 0:
                continue
            for tap in range(taps):
                down, target_row = divmod(margin + source + tap, size)
                if down != 1 and targets[home, 3 * down + 1] == targets[home, 4]:
                    target_row = size - 1 - target_row  # reflected at the edge of the map
                share = kernels[kernel_of[source], tap]
                for across in range(3):
                    target = blocks[targets[home, 3 * down + across], target_row]
                    part = lines[source, across * size :]
                    for column in range(size):
                        target[column] += share * part[column]
            lines[source], kernel_of[source] = 0.0, -1
