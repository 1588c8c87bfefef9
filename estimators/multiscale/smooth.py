"""A Gaussian kernel estimate to mix into the pilot, whose own smooths are made of squares."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.estimators.fit_plan import FitPlan
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.kernel.bandwidth import SEARCH_CELLS, choose_bandwidth
from pyquad.estimators.kernel.gaussian import side_m
from pyquad.estimators.kernel.grid import KernelGrid
from pyquad.estimators.multiscale.mixture import mixture_weights
from pyquad.estimators.multiscale.pilot import Weights
from pyquad.estimators.points import Points

# A kernel is tried only where the pilot has this much weight on even spreads, and a choice to make.
_LEAST_EVEN = 0.75
_FEWEST_EVENTS = 30

# It is kept only with this share of the mixture, since smooth slopes take many tiles.
_LEAST_SHARE = 0.5

# The pilot's weights were chosen on the same events, which flatters its log likelihood by about
# their effective number, as in Akaike's rule. The prior of the two shares is in events, and leans
# to the kernel, which has one setting to overfit where the pilot has dozens.
_FLATTERY, _PRIOR = 3.0, np.array([0.3, 2.0])


@dataclass(frozen=True)
class Smooth:
    """The estimate with the likeliest bandwidth, and its share of the mixture."""

    points: Points
    bandwidth: float
    share: float
    on_cells: Floats  # two rows: the mass on each occupied cell, and that without one event there

    @classmethod
    def beside(
        cls, weights: Weights, pilot: Floats, events: EventCounts, plan: FitPlan
    ) -> Smooth | None:
        """Fit one, unless it adds little to a pilot that gives the cells `pilot` when left out."""
        even = weights.places + weights.events[:, 0]
        if even.sum() < _LEAST_EVEN or events.effective_events < _FEWEST_EVENTS:
            return None
        cells, (x, y) = events.cells, events.cells.xy()
        shares, one = cells.mass / events.total, events.one / events.total
        points = Points(*tiles.center(cells.zoom, x, y), shares)
        per_value = cells.areas_km2() * _share_inside(cells, plan)

        plan, pilot = _on_cells_of_area(plan), pilot * np.exp(-_FLATTERY / events.effective_events)

        def tried(bandwidth: float) -> Smooth:
            grid = KernelGrid(points, plan, bandwidth, 2 * SEARCH_CELLS)
            on_cells = per_value * grid.left_out_values(shares, np.stack([0 * one, one]))
            likelihoods = np.column_stack([pilot, on_cells[1]])
            share = mixture_weights(likelihoods, shares * events.effective_events, _PRIOR)[1]
            return cls(points, bandwidth, float(share), on_cells)

        # The side of the pilot's usual tile is a close guess, which spares most searches in vain.
        level = np.average(np.arange(len(even)), weights=even)
        guess = float(np.median(side_m(cells.zoom, y)) * 2**level)
        if tried(guess).share < 0.8 * _LEAST_SHARE:
            return None
        best = tried(choose_bandwidth(points, one, plan, least=guess / 3))
        return best if best.share >= _LEAST_SHARE else None

    def cells(self, plan: FitPlan) -> Cells:
        """Give the estimate, on cells as fine as the plan's tiles need."""
        grid = KernelGrid.for_tiles(self.points, _on_cells_of_area(plan), self.bandwidth)
        cells = grid.cells(self.points.weight)
        return replace(cells, mass=cells.mass * _share_inside(cells, plan))


def _share_inside(cells: Cells, plan: FitPlan) -> Floats | float:
    """As in the pilot, a cell on the study area's edge holds only the mass of its inner part."""
    if plan.area is None:
        return 1.0
    return plan.area.fractions(cells.codes >> 2 * (cells.zoom - plan.area.zoom))


def _on_cells_of_area(plan: FitPlan) -> FitPlan:
    """A kernel is corrected at the border on the study area's own cells."""
    return plan if plan.area is None else replace(plan, zoom=plan.area.zoom)
