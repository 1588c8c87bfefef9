"""What every spatial estimator has in common."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin, clone
from sklearn.utils.validation import check_is_fitted

from pyquad import tiles
from pyquad._util import checks
from pyquad._util.arrays import Floats
from pyquad._util.wording import counted
from pyquad.core.density import Density
from pyquad.errors import InputError
from pyquad.estimators import parameters
from pyquad.estimators.fit_plan import FLOOR, FitPlan
from pyquad.estimators.grid import resolution
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.points import (
    NoEventsError,
    Points,
    check_counts,
    check_lonlat,
    check_weights,
)
from pyquad.estimators.pooled_events import PooledEvents
from pyquad.estimators.study_area import polygons
from pyquad.estimators.study_area.strays import Footprint

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

log = logging.getLogger(__name__)

Estimator = TypeVar("Estimator", bound="DensityEstimator")


# A limit on the tiles that misplaces more than this share of the mass is worth a warning.
MUCH_MISPLACED = 0.05

_NONE_INSIDE = "No event lies in the study area (`within`): is it in longitude and latitude?"


@dataclass(kw_only=True, eq=False, repr=False)
class DensityEstimator(DensityMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """Turns events into a `Density`.

    Every estimator takes these:

    - `zoom`: the zoom of the finest tiles. If None, it is chosen from the data.
    - `max_tiles`: the most tiles that the density may have. If None, it gets enough that the error
      of compressing it is small compared with the error of estimating it.
    - `within`: the study area, a polygon in degrees. Events outside are left out, and the density
      is 0 beyond the tiles on its edge. Without one, events far from all others are left out.
    - `random_state`: seeds the folds, in the methods that have any. The others are not random.
    - `collection`: what the slices of a collection share. `for_collection` sets it.

    After `fit`, `density_` is the estimate, whose total is the weight of the events fitted, and
    `params_` holds the values actually used, as plain JSON. Among them, `misplaced` is the share
    of the estimate's mass that the tiles put in the wrong place, `lost` is what that costs in mean
    log value, and `floor` is the value per km² at or under which a point is far from all events.
    """

    zoom: int | None = None
    max_tiles: int | None = None
    within: BaseGeometry | None = None
    random_state: parameters.Seed = 0
    collection: PooledEvents | None = None

    density_: Density = field(init=False)
    params_: dict[str, Any] = field(init=False)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        parameters.inherit_docstring(cls)

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        counts: ArrayLike | None = None,
    ) -> Self:
        """Fit to an (n, 2) array of longitudes and latitudes.

        A row with a count of 5 is five events, just as if it were listed five times. One with a
        `sample_weight` of 5 is one event that matters five times as much, and is weaker evidence.
        """
        self.check_parameters()
        points, plan = self._plan(self._points(X, sample_weight, counts), self._polygon())
        return self._keep(*self._estimate(points, plan))

    def score_samples(self, X: ArrayLike) -> Floats:
        """Give the log of the value per km² at each point."""
        check_is_fitted(self)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.density_.value(*check_lonlat(X))))

    def score(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        counts: ArrayLike | None = None,
    ) -> float:
        """Give the mean log value. Higher is better.

        Points outside the study area do not count. One with value 0, such as a stray, counts as
        if the floor were spread over the whole world, so that it cannot make every score -inf.
        """
        logs = np.maximum(self.score_samples(X), np.log(FLOOR / tiles.row_area_km2(0, 0)))
        weight = check_weights(sample_weight, len(logs)) * check_counts(counts, len(logs))
        if (polygon := self._polygon()) is not None:
            weight = weight * polygons.contains(polygon, *check_lonlat(X))
        if not weight.any():
            raise NoEventsError(
                "There are no events to score: give some with a weight above 0, in the study area "
                "if there is one."
            )
        return float(np.average(logs, weights=weight))

    def for_collection(
        self,
        X: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        counts: ArrayLike | None = None,
        pool: bool = True,
    ) -> Self:
        """Give a copy with which to fit each slice of a collection, at one zoom and on one floor.

        `X` holds the events of all the slices. With `pool`, a method that can do so lets each
        slice learn from the others.
        """
        self.check_parameters()
        points = Points.checked(X, sample_weight, counts)
        return for_counted_collection(self, partial(EventCounts.of, points), pool=pool)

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
        if not isinstance(self.collection, PooledEvents):
            raise checks.refusal("collection", "None or set by for_collection", self.collection)
        if self.zoom not in (None, self.collection.counts.zoom):
            raise InputError(
                f"The collection has zoom {self.collection.counts.zoom}, not {self.zoom}: "
                "set the zoom before calling for_collection."
            )

    @abstractmethod
    def _estimate(self, points: Points, plan: FitPlan) -> tuple[Density, dict[str, Any]]:
        """Give the density, and the values used: those of `plan.params`, and the method's own."""

    def _share(self, pool: PooledEvents, count: Callable[[int], EventCounts]) -> PooledEvents:
        """Add to a collection's pool whatever else this method's slices share."""
        return pool

    def _keep(self, density: Density, params: dict[str, Any]) -> Self:
        self.density_, self.params_ = density, params
        if self.collection is None:
            if self.max_tiles is None:
                log.info("Chose %s; `max_tiles` changes it.", counted(params["tiles"], "tile"))
            note_misplaced([params["misplaced"]], self._remedy(params["tiles"]))
        return self

    def _remedy(self, most_tiles: int) -> str | None:
        """Tell how to misplace less mass, unless the size was free to follow the error."""
        if self.max_tiles is not None and self.max_tiles < resolution.MAX_TILES:
            return "raise `max_tiles` or leave it out"
        if most_tiles >= 0.98 * resolution.MAX_TILES:
            return f"a density has at most {resolution.MAX_TILES:,} tiles, so fit a smaller area"
        return None

    def _finest_zoom(self, counts: Cells, polygon: BaseGeometry | None) -> int:
        """Give the finest zoom that this method should choose by itself for these events."""
        return tiles.MAX_ZOOM

    def _points(
        self, X: ArrayLike, sample_weight: ArrayLike | None, counts: ArrayLike | None
    ) -> Points:
        """Check the events. A collection has already reported those that are off the map."""
        return Points.checked(X, sample_weight, counts, quiet=self.collection is not None)

    def _plan(self, given: Points, polygon: BaseGeometry | None) -> tuple[Points, FitPlan]:
        """Give the events to fit, and how."""
        inside = (
            given if polygon is None else given[polygons.contains(polygon, given.lon, given.lat)]
        )
        if not len(inside):
            raise NoEventsError(_NONE_INSIDE)
        if pool := self._pool_for(inside):
            footprint = pool.footprint
        else:
            alone = polygon is None and self.collection is None  # else the strays are settled
            footprint = Footprint.of(Cells.count(inside, resolution.COUNTING_ZOOM), strays=alone)
        points = inside[footprint.holds(tiles.MAX_ZOOM, inside.cells)]
        zoom, area_zoom = self._settle_zooms(partial(EventCounts.of, points), footprint, polygon)
        study = None if polygon is None else polygons.study_area(polygon, area_zoom)
        strays = len(inside) - len(points)
        if study is not None:  # an event on the outline may belong to the cell beyond it
            points = points[study.cover.holds(tiles.MAX_ZOOM, points.cells)]
            if not len(points):
                raise NoEventsError(_NONE_INSIDE)
        outside = len(given) - len(points) - strays
        if self.collection is None:
            note_left_out(strays, outside)
            if self.zoom is None:
                log.info("Chose zoom %d; `zoom` changes it.", zoom)
        elif pool is None:  # a slice of strays is fitted all the same
            strays = int((~self.collection.footprint.holds(tiles.MAX_ZOOM, points.cells)).sum())
        return points, FitPlan(
            polygon, zoom, *self._size(len(points)), study, footprint, pool,
            len(points), points.total, strays, outside,
        )  # fmt: skip

    def _size(self, events: int) -> tuple[int, float]:
        """Give the most tiles, and the mean log value that fewer may lose."""
        if self.max_tiles is None:
            return resolution.MAX_TILES, resolution.tolerance_for_events(events)
        return int(self.max_tiles), 0.0

    def _polygon(self) -> BaseGeometry | None:
        return None if self.within is None else polygons.check_polygon(self.within)

    def _pool_for(self, points: Points) -> PooledEvents | None:
        """Give the pool, unless most of this slice is among the collection's strays."""
        if self.collection is None:
            return None
        in_footprint = points.weight[
            self.collection.footprint.holds(tiles.MAX_ZOOM, points.cells)
        ].sum()
        return self.collection if 2 * in_footprint > points.total else None

    @property
    def _follows_evidence(self) -> bool:
        """Whether cells go on down to the address, since only those that pay will be tiles."""
        return False

    def _settle_zooms(
        self,
        count: Callable[[int], EventCounts],
        footprint: Footprint,
        polygon: BaseGeometry | None,
        kept: int | None = None,
    ) -> tuple[int, int]:
        """Give the zoom of the cells, and the one at which a study area is drawn.

        They are the collection's, or that which was stated, or else those that suit the events.
        """
        if (pool := self.collection) is not None:
            return pool.counts.zoom, pool.counts.zoom if pool.area_zoom is None else pool.area_zoom
        stated = kept if self.zoom is None else int(self.zoom)
        if stated is not None and not self._follows_evidence:
            return stated, stated
        events = count(resolution.COUNTING_ZOOM)
        if resolution.are_crowded(events.cells, events.count):
            events = count(tiles.MAX_ZOOM)
        zoom = filled = self._zoom_for(events.cells, events.count, footprint, polygon)
        if stated is not None:
            zoom = stated
        elif self._follows_evidence:
            zoom = resolution.zoom_for_evidence(count(resolution.FINEST_ADDRESS_ZOOM), filled)
        return zoom, min(zoom, filled)

    def _zoom_for(
        self, counts: Cells, events: int, footprint: Footprint, polygon: BaseGeometry | None
    ) -> int:
        """Choose the zoom from the events."""
        zoom = resolution.zoom_that_is_filled(counts, events, footprint.zoom)
        if polygon is not None:
            zoom = resolution.zoom_for_area(zoom, *polygons.world_size(polygon), self.max_tiles)
        return min(zoom, self._finest_zoom(counts, polygon))


def note_misplaced(shares: Sequence[float], remedy: str | None) -> None:
    """Warn if the tiles of some densities put much of their mass in the wrong place."""
    much = [share for share in shares if share > MUCH_MISPLACED]
    if remedy and much:
        log.warning(
            "The stored tiles match the full estimate to %s %.0f%%%s: %s.",
            "as little as" if much[1:] else "only",
            100 * (1 - max(much)),
            f", in {counted(len(much), 'density', 'densities')}" if shares[1:] else "",
            remedy,
        )


def note_left_out(strays: int, outside: int, *, sliced: bool = False) -> None:
    if strays:
        log.warning(
            "Left out %s, far from the rest%s; `within` sets the area to fit.",
            counted(strays, "stray event"),
            ", except from slices that have few others" if sliced else "",
        )
    if outside:
        log.info("Left out %s outside the study area.", counted(outside, "event"))


def for_counted_collection(
    estimator: Estimator,
    count: Callable[[int], EventCounts],
    *,
    pool: bool,
    zoom: int | None = None,
) -> Estimator:
    """Do `for_collection` for events that need not be in memory together.

    `count` counts them at any zoom. `zoom` is that of the slices that an update keeps.
    """
    estimator.check_parameters()
    borrow, polygon = checks.boolean(pool, "pool"), estimator._polygon()
    first_zoom = max(int(estimator.zoom or zoom or 0), resolution.FINEST_ADDRESS_ZOOM)

    @cache
    def inside(zoom: int) -> EventCounts:
        events = count(zoom)
        if polygon is not None:
            events = events[polygons.touches(polygon, events.cells)]
        if not len(events):
            raise NoEventsError(_NONE_INSIDE)
        return events

    footprint = Footprint.of(inside(first_zoom).cells, strays=polygon is None)

    @cache
    def kept(zoom: int) -> EventCounts:
        events = inside(max(zoom, first_zoom))
        return events[footprint.holds(events.cells.zoom, events.cells.codes)].coarsened(zoom)

    zoom, area_zoom = estimator._settle_zooms(kept, footprint, polygon, zoom)
    events = kept(zoom)
    pooled = PooledEvents(
        events.cells,
        events.count,
        footprint,
        borrow,
        area_zoom=area_zoom,
        is_zoom_stated=estimator.zoom is not None,
    )
    shared: Estimator = clone(estimator)
    shared.set_params(zoom=zoom, collection=pooled)
    shared.set_params(collection=shared._share(pooled, kept))
    return shared
