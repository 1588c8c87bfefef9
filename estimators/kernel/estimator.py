"""The usual baseline: a Gaussian kernel estimate, stored as its best tiles."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyquad import tiles
from pyquad.core.density import Density
from pyquad.estimators.base import DensityEstimator
from pyquad.estimators.fit_plan import FitPlan
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.resolution import CLOSE_TOLERANCE, zoom_for_outline
from pyquad.estimators.kernel.bandwidth import check_bandwidth, settle_bandwidth
from pyquad.estimators.kernel.gaussian import GaussianKernel, side_m
from pyquad.estimators.kernel.grid import KernelGrid
from pyquad.estimators.points import Points
from pyquad.estimators.study_area.polygons import world_size
from pyquad.estimators.study_area.strays import Footprint

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

log = logging.getLogger(__name__)

# Counting events on cells of a fifth of the bandwidth moves under 3% of the mass. On cells of half
# the bandwidth it may move over 5%.
_CELLS_IN_BANDWIDTH, _TOO_FEW_CELLS = 5, 2

# The outline of a study area may take a fifth of the most tiles.
_MOST_EDGE_CELLS = 40_000


@dataclass(kw_only=True, eq=False, repr=False)
class KernelDensity(DensityEstimator):
    """f(p) ∝ Σ weight(i) exp(-distance(p, i)² / (2 bandwidth²)), with distances on the ground.

    `bandwidth` is in metres. If None, it is the one under which each event is likeliest when left
    out. If you give it, the fit takes enough tiles to match the exact kernel estimate to 95%,
    unless you give `zoom` or `max_tiles` too.

    After `fit`, `bandwidth_` is the bandwidth used.
    """

    bandwidth: float | None = None

    bandwidth_: float = field(init=False)

    def check_parameters(self) -> None:
        super().check_parameters()
        check_bandwidth(self.bandwidth)

    def _zoom_for(
        self, counts: Cells, events: int, footprint: Footprint, polygon: BaseGeometry | None
    ) -> int:
        """Make the cells small beside a stated bandwidth, as far as the work allows."""
        usual = super()._zoom_for(counts, events, footprint, polygon)
        if self.bandwidth is None or self.max_tiles is not None:
            return usual
        cells_wide = self.bandwidth / float(side_m(counts.zoom, counts.xy()[1]).max())
        zoom = counts.zoom + math.ceil(math.log2(_CELLS_IN_BANDWIDTH / cells_wide))
        zoom = min(zoom, tiles.MAX_ZOOM)
        if zoom <= usual:
            return usual
        codes = counts.codes << 2 * (tiles.MAX_ZOOM - counts.zoom) >> 2 * (tiles.MAX_ZOOM - zoom)
        zoom = GaussianKernel.working_zoom(
            Cells(zoom, codes, counts.mass), self.bandwidth, math.inf
        )
        if polygon is not None:
            zoom = min(zoom, zoom_for_outline(world_size(polygon)[1], _MOST_EDGE_CELLS))
        zoom = max(zoom, usual)
        if cells_wide * 2.0 ** (zoom - counts.zoom) < _TOO_FEW_CELLS:
            log.warning(
                "Over so much ground the cells are too wide for a bandwidth of %g m, and may "
                "misplace over 5%% of the mass: fit a smaller area, or raise `bandwidth`.",
                self.bandwidth,
            )
        return zoom

    def _estimate(self, points: Points, plan: FitPlan) -> tuple[Density, dict[str, Any]]:
        self.bandwidth_ = settle_bandwidth(
            self.bandwidth, points, plan, quiet=self.collection is not None
        )
        if self.bandwidth is not None or np.ptp(points.cells) == 0:  # there is no error to hide in
            plan = replace(plan, tolerance=min(plan.tolerance, CLOSE_TOLERANCE))
        grid = KernelGrid.for_tiles(points, plan, self.bandwidth_)
        params = {"bandwidth": self.bandwidth_, "kernel_zoom": grid.zoom}
        tiled = plan.tile(grid.cells(points.weight))
        return tiled.density, plan.params(tiled) | params
