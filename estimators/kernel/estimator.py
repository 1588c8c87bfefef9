"""The usual baseline: a Gaussian kernel estimate, stored as its best tiles."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

from pyquad.density import Density
from pyquad.estimators.base import DensityEstimator
from pyquad.estimators.kernel.bandwidth import check_bandwidth, choose_bandwidth
from pyquad.estimators.kernel.grid import KernelGrid
from pyquad.estimators.plan import Plan
from pyquad.estimators.points import Points
from pyquad.estimators.pool import Pool

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

log = logging.getLogger(__name__)


class KernelDensity(DensityEstimator):
    """f(p) ∝ Σ weight(i) exp(-distance(p, i)² / (2 bandwidth²)), with distances on the ground.

    `bandwidth` is in metres. If None, it is the one under which each event is likeliest when left
    out. Nothing is drawn at random, so every `random_state` gives the same fit. The other
    parameters are those of `DensityEstimator`.

    After `fit`, `bandwidth_` is the bandwidth used.
    """

    def __init__(
        self,
        *,
        bandwidth: float | None = None,
        zoom: int | None = None,
        max_tiles: int | None = None,
        within: BaseGeometry | None = None,
        random_state: int | None = None,
        pool: Pool | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self.zoom = zoom
        self.max_tiles = max_tiles
        self.within = within
        self.random_state = random_state
        self.pool = pool

    def _estimate(self, points: Points, plan: Plan) -> tuple[Density, dict[str, Any]]:
        self.bandwidth_ = settle_bandwidth(self.bandwidth, points, plan, quiet=bool(self.pool))
        grid = KernelGrid.for_tiles(points, plan, self.bandwidth_)
        params = {"bandwidth": self.bandwidth_, "kernel_zoom": grid.zoom}
        return plan.tile(grid.cells(points.weight)), params


def settle_bandwidth(given: float | None, points: Points, plan: Plan, *, quiet: bool) -> float:
    """Check the user's bandwidth, or choose one and say so."""
    if given is not None:
        return check_bandwidth(given)
    bandwidth = choose_bandwidth(points, plan)
    if not quiet:
        log.info("Chose a bandwidth of %g m; --bandwidth changes it.", bandwidth)
    return bandwidth
