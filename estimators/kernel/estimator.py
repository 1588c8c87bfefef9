"""The usual baseline: a Gaussian kernel estimate, stored as its best tiles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyquad.density import Density
from pyquad.estimators.base import DensityEstimator
from pyquad.estimators.kernel.bandwidth import check_bandwidth, settle_bandwidth
from pyquad.estimators.kernel.grid import KernelGrid
from pyquad.estimators.parameters import Seed
from pyquad.estimators.plan import Plan
from pyquad.estimators.points import Points
from pyquad.estimators.pool import Pool

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry


class KernelDensity(DensityEstimator):
    """f(p) ∝ Σ weight(i) exp(-distance(p, i)² / (2 bandwidth²)), with distances on the ground.

    `bandwidth` is in metres. If None, it is the one under which each event is likeliest when left
    out. docs/estimators.md has the parameters that all estimators take.

    After `fit`, `bandwidth_` is the bandwidth used.
    """

    bandwidth_: float

    def __init__(
        self,
        *,
        bandwidth: float | None = None,
        zoom: int | None = None,
        max_tiles: int | None = None,
        within: BaseGeometry | None = None,
        random_state: Seed = 0,
        collection: Pool | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self.zoom = zoom
        self.max_tiles = max_tiles
        self.within = within
        self.random_state = random_state
        self.collection = collection

    def check_parameters(self) -> None:
        super().check_parameters()
        check_bandwidth(self.bandwidth)

    def _estimate(self, points: Points, plan: Plan) -> tuple[Density, dict[str, Any]]:
        self.bandwidth_ = settle_bandwidth(
            self.bandwidth, points, plan, quiet=self.collection is not None
        )
        grid = KernelGrid.for_tiles(points, plan, self.bandwidth_)
        params = {"bandwidth": self.bandwidth_, "kernel_zoom": grid.zoom}
        return plan.tile(grid.cells(points.weight)), params
