"""What every spatial estimator has in common."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin, clone
from sklearn.utils.validation import check_is_fitted

from pyquad import checks, tiles
from pyquad.arrays import Floats
from pyquad.density import Density
from pyquad.errors import InputError
from pyquad.estimators import area, parameters, resolution
from pyquad.estimators.cells import Cells
from pyquad.estimators.plan import FLOOR, Plan
from pyquad.estimators.points import NO_EVENTS, NoEventsError, Points, check_lonlat, check_weights
from pyquad.estimators.pool import Pool
from pyquad.estimators.strays import Body
from pyquad.wording import counted

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

log = logging.getLogger(__name__)

Estimator = TypeVar("Estimator", bound="DensityEstimator")

# An automatic zoom is at least this much finer than the tiles that link the body: about 300 m.
_LEVELS_BELOW_BODY = 7

_NONE_INSIDE = "No event lies in the study area (--within): is it in longitude and latitude?"


class DensityEstimator(DensityMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """Turns events into a `Density`.

    Every estimator takes these, and chooses the first two from the data if they are None:

    - `zoom`: that of the finest tiles.
    - `max_tiles`: the most tiles that the density may have.
    - `within`: the study area, a polygon in degrees. Events outside are left out, and the density
      is 0 beyond the cells on its edge. Without one, strays are left out instead.
    - `random_state`: seeds the folds, in the methods that have any. The others draw nothing.
    - `collection`: what the slices of a collection share. `for_collection` sets it.

    After `fit`, `density_` is the estimate, whose total is the weight of the events fitted, and
    `params_` holds the values actually used, as plain JSON.
    """

    zoom: int | None
    max_tiles: int | None
    within: BaseGeometry | None
    random_state: parameters.Seed
    collection: Pool | None

    density_: Density
    params_: dict[str, Any]

    def fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to an (n, 2) array of longitudes and latitudes."""
        self.check_parameters()
        points, plan = self._plan(Points.checked(X, sample_weight))
        self.density_, params = self._estimate(points, plan)
        self.params_ = plan.params(self.density_) | params
        return self

    def score_samples(self, X: ArrayLike) -> Floats:
        """Give the log of the value per km² at each point."""
        check_is_fitted(self)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.density_.value(*check_lonlat(X))))

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Give the mean log value. Higher is better.

        Points outside the study area do not count. One with value 0, such as a stray, counts as
        if the floor were spread over the whole world, so that it cannot make every score -inf.
        """
        logs = np.maximum(self.score_samples(X), np.log(FLOOR / tiles.row_area_km2(0, 0)))
        weight = check_weights(sample_weight, len(logs))
        if (polygon := self._polygon()) is not None:
            weight = weight * area.contains(polygon, *check_lonlat(X))
        if not weight.any():
            raise NoEventsError(
                "There are no events to score: give some with a weight above 0, in the study area "
                "if there is one."
            )
        return float(np.average(logs, weights=weight))

    def for_collection(
        self, X: ArrayLike, sample_weight: ArrayLike | None = None, *, pool: bool = True
    ) -> Self:
        """Give a copy with which to fit each slice of a collection, at one zoom and on one floor.

        `X` holds the events of all the slices. With `pool`, a method that can do so lets each
        slice learn from the others.
        """
        self.check_parameters()
        points = Points.checked(X, sample_weight)
        counts = Cells.count(points, resolution.counting_zoom(self.zoom))
        return for_counted_collection(self, counts, len(points), pool=pool)

    def check_parameters(self) -> None:
        """Raise an `InputError` for a parameter that no data could suit. `fit` begins with this."""
        if self.zoom is not None:
            resolution.check_zoom(self.zoom)
        if self.max_tiles is not None:
            resolution.check_max_tiles(self.max_tiles)
        self._polygon()
        parameters.generator(self.random_state)
        if self.collection is None:
            return
        if not isinstance(self.collection, Pool):
            raise checks.refusal("collection", "None or set by for_collection", self.collection)
        if self.zoom not in (None, self.collection.counts.zoom):
            raise InputError(
                f"The collection has zoom {self.collection.counts.zoom}, not {self.zoom}: "
                "set the zoom before calling for_collection."
            )

    @abstractmethod
    def _estimate(self, points: Points, plan: Plan) -> tuple[Density, dict[str, Any]]:
        """Give the density, and the values used beyond those of the plan."""

    def _finest_zoom(self, counts: Cells) -> int:
        """Give the finest zoom that this method should choose by itself for these events."""
        return resolution.COUNTING_ZOOM

    def _plan(self, given: Points) -> tuple[Points, Plan]:
        """Give the events to fit, and how."""
        polygon, fine = self._polygon(), resolution.counting_zoom(self.zoom)
        inside = given if polygon is None else given[area.contains(polygon, given.lon, given.lat)]
        if not len(inside):
            raise NoEventsError(_NONE_INSIDE)
        pool = self._pool_for(inside)
        body = pool.body if pool else Body.of(Cells.count(inside, fine), strays=polygon is None)
        points = inside[body.holds(tiles.MAX_ZOOM, inside.cells)]
        if self.collection is not None:
            zoom = self.collection.counts.zoom
        elif self.zoom is not None:
            zoom = int(self.zoom)
        else:
            zoom = self._zoom_for(Cells.count(points, fine), len(points), body)
        study = None if polygon is None else area.study_area(polygon, zoom)
        strays = len(inside) - len(points)
        if study is not None:  # an event on the outline may belong to the cell beyond it
            points = points[study.cover.holds(tiles.MAX_ZOOM, points.cells)]
            if not len(points):
                raise NoEventsError(_NONE_INSIDE)
        max_tiles = int(self.max_tiles or 0) or min(
            resolution.tiles_for_events(len(points)) + (study.outline_tiles if study else 0),
            resolution.MAX_TILES,
        )
        outside = len(given) - len(points) - strays
        plan = Plan(zoom, max_tiles, study, body, pool, len(points), points.total, strays, outside)
        if self.collection is None:
            self._report(plan)
        return points, plan

    def _polygon(self) -> BaseGeometry | None:
        return None if self.within is None else area.check_polygon(self.within)

    def _pool_for(self, points: Points) -> Pool | None:
        """Give the pool, unless most of this slice is among the collection's strays."""
        if self.collection is None:
            return None
        in_body = points.weight[self.collection.body.holds(tiles.MAX_ZOOM, points.cells)].sum()
        return self.collection if 2 * in_body > points.total else None

    def _zoom_for(self, counts: Cells, events: int, body: Body) -> int:
        if self.zoom is not None:
            return int(self.zoom)
        zoom = resolution.zoom_for_events(counts, events, body.zoom + _LEVELS_BELOW_BODY)
        if (polygon := self._polygon()) is not None:
            zoom = resolution.zoom_for_area(zoom, *area.world_size(polygon), self.max_tiles)
        return min(zoom, self._finest_zoom(counts))

    def _report(self, plan: Plan) -> None:
        if plan.strays:
            log.warning(
                "Left out %s, far from the rest; --within sets the area to fit.",
                counted(plan.strays, "stray event"),
            )
        if plan.outside:
            log.info("Left out %s outside the study area.", counted(plan.outside, "event"))
        if self.zoom is None:
            log.info("Chose zoom %d; --zoom changes it.", plan.zoom)
        if self.max_tiles is None:
            log.info("Chose at most %s tiles; --max-tiles changes it.", f"{plan.max_tiles:,}")


def for_counted_collection(
    estimator: Estimator, counts: Cells, events: int, *, pool: bool
) -> Estimator:
    """Do `for_collection` for events that need not be in memory together.

    `counts` is the weight of all the `events` by cell, at `resolution.counting_zoom`.
    """
    estimator.check_parameters()
    borrow, counts = checks.boolean(pool, "pool"), counts[counts.mass > 0]
    if not len(counts):
        raise NoEventsError(NO_EVENTS)
    weight, polygon = counts.mass.sum(), estimator._polygon()
    if polygon is not None:
        counts = counts[area.touches(polygon, counts)]
        if not len(counts):
            raise NoEventsError(_NONE_INSIDE)
    body = Body.of(counts, strays=polygon is None)
    counts = counts[body.holds(counts.zoom, counts.codes)]
    events = max(round(events * counts.mass.sum() / weight), 1)
    zoom = estimator._zoom_for(counts, events, body)
    shared: Estimator = clone(estimator)
    shared.set_params(zoom=zoom, collection=Pool(counts.coarsened(zoom), events, body, borrow))
    return shared
