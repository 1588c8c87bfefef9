"""What the spatial estimators of this family share: a window, a later period and a report."""

from __future__ import annotations

import logging
from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike

from pyquad.density import Density
from pyquad.errors import InputError
from pyquad.estimators import area
from pyquad.estimators.base import DensityEstimator
from pyquad.estimators.cells import Cells
from pyquad.estimators.cover import Cover
from pyquad.estimators.folds import check_folds
from pyquad.estimators.penalized.ground import Ground
from pyquad.estimators.penalized.outcome import Outcome
from pyquad.estimators.penalized.solution import Stopping
from pyquad.estimators.penalized.validation import UNIFORM_SHARE, check_later, thread_count
from pyquad.estimators.penalized.window import Extent, Window
from pyquad.estimators.plan import Plan
from pyquad.estimators.points import Points
from pyquad.estimators.resolution import COUNTING_ZOOM
from pyquad.estimators.strays import Body
from pyquad.wording import counted

log = logging.getLogger(__name__)


class PenalizedEstimator(DensityEstimator, Outcome):
    """Maximises the likelihood less a penalty, on a rectangle around the events or the study area.

    Beside those of `DensityEstimator`, each takes:

    - `folds`: of the cross-validation that chooses the penalties not given.
    - `n_jobs`: how many folds run at once. None is all cores.
    - `tol`, `max_iter`: when the solver stops. Cross-validation works to 3 × `tol`.

    After `fit`, `cells_` is the estimate before it became tiles: the `mass` on the cells `xy()`
    of its `zoom`. See `Outcome` for how the solver ended.
    """

    folds: int
    n_jobs: int | None
    tol: float
    max_iter: int

    cells_: Cells

    _automatic_cells = 1 << 16

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        X_val: ArrayLike | None = None,
        sample_weight_val: ArrayLike | None = None,
    ) -> Self:
        """Fit to an (n, 2) array of longitudes and latitudes.

        `X_val` holds the events of a later period. They choose the penalty in place of the folds
        or a rule, and are not fitted.
        """
        self.check_parameters()
        check_later(X_val, sample_weight_val)
        later = None if X_val is None else Points.checked(X_val, sample_weight_val)
        if later is not None and (polygon := self._polygon()) is not None:
            later = later[area.contains(polygon, later.lon, later.lat)]
        points, plan = self._plan(Points.checked(X, sample_weight))
        self.density_, params = self._estimate(points, plan, later)
        self.params_ = plan.params(self.density_) | params
        return self

    def check_parameters(self) -> None:
        super().check_parameters()
        check_folds(self.folds)
        thread_count(self.n_jobs)
        Stopping.checked(self.tol, self.max_iter)

    def _estimate(
        self, points: Points, plan: Plan, later: Points | None = None
    ) -> tuple[Density, dict[str, Any]]:
        window = self._window(points, plan)
        if plan.area is None and (far := int((~window.holds(points)).sum())):
            if self.collection is None:
                log.warning(
                    "Left out %s that would stretch the grid; --within sets the area to fit.",
                    counted(far, "event"),
                )
            points = points[window.holds(points)]
            plan = replace(plan, total=points.total, strays=plan.strays + far)
        density, params = self._estimate_in(window, points, plan, later)
        return density, {"events": len(points), "strays": plan.strays} | params

    @abstractmethod
    def _estimate_in(
        self, window: Window, points: Points, plan: Plan, later: Points | None
    ) -> tuple[Density, dict[str, Any]]:
        """Give the density of the events in the window, and the values used."""

    @abstractmethod
    def _bytes_per_cell(self) -> int:
        """Give the most memory that a fit takes for each cell of its window."""

    def _zoom_for(self, counts: Cells, events: int, body: Body) -> int:
        """Go finer than the events can fill, since an edge can be placed between two of them."""
        zoom = super()._zoom_for(counts, events, body)
        if self.zoom is not None or self.max_tiles is not None:  # few tiles cannot draw it anyway
            return zoom
        return min(zoom + 2, self._finest_zoom(counts), COUNTING_ZOOM)

    def _finest_zoom(self, counts: Cells) -> int:
        return self._extent(counts).finest_zoom(self._automatic_cells)

    def _extent(self, counts: Cells) -> Extent:
        polygon = self._polygon()
        return Extent.of_cells(counts) if polygon is None else Extent.of_polygon(polygon)

    def _window(self, points: Points, plan: Plan) -> Window:
        """Give the window, which is the same for all the slices of a collection."""
        if plan.pool is not None:
            common = self._extent(plan.pool.counts).checked_window(
                plan.zoom, self._bytes_per_cell()
            )
            if 2 * points.weight[common.holds(points)].sum() > points.total:
                return common
        extent, zoom = self._extent(Cells.count(points, plan.zoom)), plan.zoom
        if (
            self.collection is not None
        ):  # a slice that lies apart must not stop the others by its size
            zoom = min(zoom, extent.finest_zoom(self._automatic_cells))
        return extent.checked_window(zoom, self._bytes_per_cell())

    def _tile(self, ground: Ground, plan: Plan, allowed: Cover | None = None) -> Density:
        """Give the tiles of `cells_`, mixed with the uniform density as the trials were."""
        uniform = ground.window.cells(ground.areas * (UNIFORM_SHARE / ground.total_km2))
        return plan.tile(self.cells_ + uniform, allowed)

    def _usable(self, later: Points | None) -> Points | None:
        """Give the later events that are left to score on. A slice without any uses folds."""
        if later is None or len(later):
            return later
        if self.collection is None:
            raise InputError(
                "No event of the later period lies where the density is fitted: give other events, "
                "or leave them out to use folds."
            )
        return None
