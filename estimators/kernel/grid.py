"""A kernel estimate on cells, corrected at the border of the study area."""

from __future__ import annotations

import math

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints, distinct
from pyquad.errors import InputError
from pyquad.estimators.fit_plan import FitPlan
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.quadtree import around
from pyquad.estimators.grid.resolution import MAX_CELLS
from pyquad.estimators.grid.tile_set import TileSet
from pyquad.estimators.kernel.gaussian import REACH, GaussianKernel, side_m
from pyquad.estimators.points import Points

# One event on a sliver of a cell must not make the whole cell dense.
_LEAST_FRACTION = 0.25


class KernelGrid:
    """Smooths any weights on one set of events.

    In a study area, the value on a cell is the smoothed weight over the share of the kernel around
    the cell that is inside. So an even pattern keeps its level up to the border.
    """

    def __init__(self, points: Points, plan: FitPlan, bandwidth: float, widest: float) -> None:
        """`widest` is the most cells in a standard deviation: coarser cells are used beyond it."""
        self._plan, self._bandwidth = plan, bandwidth
        self.zoom = GaussianKernel.working_zoom(Cells.count(points, plan.zoom), bandwidth, widest)
        codes, self._cell = np.unique(
            points.cells >> 2 * (tiles.MAX_ZOOM - self.zoom), return_inverse=True
        )
        self._kernel = GaussianKernel(self.zoom, codes, bandwidth)
        self._inside = None if plan.area is None else self._kernel_shares_inside()

    @classmethod
    def for_tiles(cls, points: Points, plan: FitPlan, bandwidth: float) -> KernelGrid:
        """Use cells finer than the plan's tiles would be, were all spent on a single kernel."""
        widest = math.sqrt(0.8 / plan.tolerance if plan.tolerance else plan.max_tiles / 16)
        return cls(points, plan, bandwidth, min(max(widest, 4), 32))

    def cells(self, weight: Floats) -> Cells:
        """Give the estimate, of mass 1. In a study area its cells are the plan's."""
        smooth = self._kernel.smooth(self._by_cell(weight / weight.sum()))
        if self._inside is None:
            return smooth
        ground = TileSet.of_cells(self.zoom, smooth.codes) & self._plan.ground
        if (count := ground.count(self._plan.zoom)) > MAX_CELLS:
            raise InputError(
                f"The kernels cover {count:,} cells of the study area at zoom {self._plan.zoom}, "
                f"and the limit is {MAX_CELLS:,}: lower `zoom`."
            )
        codes = ground.codes(self._plan.zoom)
        coarse = codes >> 2 * (self._plan.zoom - self.zoom)
        mass = smooth.at(coarse) / self._inside.at(coarse)
        mass *= _areas(self._plan.zoom, codes) / _areas(self.zoom, coarse)
        return Cells(self._plan.zoom, codes, mass / mass.sum())

    def left_out_values(self, weight: Floats, left_out: Floats) -> Floats:
        """Give the value per km² at each event, were the weight `left_out` taken from its place.

        Several rows of `left_out` give as many rows of values.
        """
        kernel, mass = self._kernel, self._by_cell(weight)
        areas, total = _areas(self.zoom, kernel.codes), weight.sum()
        if self._inside is None:
            smooth = kernel.smooth_in_place(mass)
        else:
            whole = kernel.smooth(mass)
            fractions = self._fractions(whole.codes)
            kept = fractions > 0
            scale = (
                (whole.mass * fractions)[kept] @ (1 / self._inside.at(whole.codes[kept])) / total
            )
            smooth, areas = whole.at(kernel.codes), areas * scale * self._inside.at(kernel.codes)
        others = np.maximum(smooth[self._cell] - left_out * kernel.staying()[self._cell], 0)
        rest = np.maximum(total - left_out, 1e-9 * total)
        return np.asarray(others / (rest * areas[self._cell]))

    def _by_cell(self, weight: Floats) -> Floats:
        return np.asarray(np.bincount(self._cell, weight), np.float64)

    def _kernel_shares_inside(self) -> Cells:
        """Smooth the study area itself, as far as two kernels reach from the events."""
        sides = side_m(self.zoom, tiles.deinterleave(self._kernel.codes)[1])
        levels = min(
            math.ceil(2 * REACH * self._bandwidth / sides.min() + 1).bit_length(), self.zoom
        )
        zoom = self.zoom - levels
        near = around(zoom, distinct(self._kernel.codes >> 2 * levels)).ravel()
        codes = (TileSet.of_cells(zoom, near) & self._plan.ground).codes(self.zoom)
        shares = GaussianKernel(self.zoom, codes, self._bandwidth).smooth_in_place(
            self._fractions(codes)
        )
        return Cells(self.zoom, codes, shares)

    def _fractions(self, codes: Ints) -> Floats:
        """Give the share of each cell that is inside the study area."""
        area = self._plan.area
        assert area is not None
        shift = 2 * (tiles.MAX_ZOOM - self.zoom)
        covered = _run_before(area.cover, codes + 1 << shift) - _run_before(
            area.cover, codes << shift
        )
        beyond = Cells(area.zoom, area.edge.codes, 1 - np.maximum(area.edge.mass, _LEAST_FRACTION))
        per_cell = 4.0 ** (area.zoom - self.zoom)
        return np.asarray(covered / 2.0**shift - beyond.coarsened(self.zoom).at(codes) / per_cell)


def _run_before(cover: TileSet, cells: Ints) -> Ints:
    """Count the cover's cells that come before each of these on the curve."""
    lengths = np.append(0, np.cumsum(cover.end - cover.first))
    begun = np.searchsorted(cover.first, cells)
    return np.asarray(lengths[begun] - np.maximum(np.append(0, cover.end)[begun] - cells, 0))


def _areas(zoom: int, codes: Ints) -> Floats:
    return tiles.row_area_km2(zoom, tiles.deinterleave(codes)[1])
