"""The scikit-learn estimator that joins the pilot, the base and the factors to the tiles."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from numpy.typing import ArrayLike

from pyquad._util.arrays import Floats
from pyquad.core.density import Density, surface_of
from pyquad.estimators.base import DensityEstimator
from pyquad.estimators.factors.parent import Estimate, Parent
from pyquad.estimators.fit_plan import FitPlan, Tiled
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.multiscale.alone import Alone
from pyquad.estimators.multiscale.pinpoints import NO_PINPOINTS, Pinpoints, pinpointed
from pyquad.estimators.points import Points
from pyquad.estimators.pooled_events import PooledEvents
from pyquad.estimators.study_area.polygons import study_area

# A slice stands alone if that is better by so much mean log value, and by so much log likelihood.
_WORTH_STANDING_ALONE = 0.01
_PROOF_OF_BEING_UNLIKE = 5.0

# A slice is seldom unlike its own group, but among thousands of thin ones some would seem so.
_FEWEST_TO_LEAVE_GROUP = 30

# A tile of a factor must add this much to the log likelihood of the slice's events. That is a
# little under Akaike's 1, since the shares are shrunk already.
PRICE = 0.7


@dataclass(kw_only=True, eq=False, repr=False)
class MultiscaleDensity(DensityEstimator):
    """An adaptive estimate that goes down to the address, stored as the tiles that suit it best.

    The *pilot* mixes the events on their cells, their smooths at every doubling of a cell's width,
    a floor and, for smooth data, a kernel estimate. The mixture's weights maximise the
    leave-one-out likelihood, so there is nothing to tune and nothing random. The tiles maximise
    Σ pilot × log value, less a price for each. Unless `zoom` or `max_tiles` is stated, cells are as
    fine as the events support, down to about 15 m, and the busiest addresses keep their mass on
    their very points.

    In a pooled collection that is the *base*, fitted once to all the events. A slice is the base
    times its share of those events, which takes few tiles. One that the base does not suit stands
    alone. So does every slice if `max_tiles` is stated, and its pilot then also spreads its events
    along those of the others. docs/methods/multiscale.md has the equations.

    A row of `X` is one event, and its weight is its size: scaling all weights changes only the
    total.
    """

    def for_group(
        self,
        X: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        counts: ArrayLike | None = None,
    ) -> Self:
        """Give a copy with which to fit the slices of one group, such as a category's hours.

        Call it on what `for_collection` gave, with the events of all the group's slices. Each is
        then the base, times the group's factor, times its own. If there is no base, this changes
        nothing.
        """
        self.check_parameters()
        if self._parent is None:
            return copy.copy(self)
        points, plan = self._plan(self._points(X, sample_weight, counts), self._polygon())
        events = EventCounts.of(points, plan.zoom)
        if not self._is_share(events, plan):
            return copy.copy(self)
        estimate, _ = _as_share(self._parent, events, plan)
        if estimate.density.parent is None:
            estimate = self._parent.recast(estimate)
        return self._on(replace(self._parent, events=events, estimate=estimate, stored=None))

    def _reusing(self, stored: Iterable[Density]) -> Self:
        """Give a copy whose slices multiply one of these densities, if it is close enough."""
        return self if self._parent is None else self._on(self._parent.reusing(stored))

    @property
    def _follows_evidence(self) -> bool:
        return self.zoom is None and self.max_tiles is None

    @property
    def _parent(self) -> Parent | None:
        """What a slice multiplies, unless a parameter has since been set that rules it out."""
        parent = None if self.collection is None else self.collection.parent
        suits = parent and self.max_tiles is None and parent.polygon == self._polygon()
        return parent if suits else None

    def _on(self, parent: Parent) -> Self:
        assert self.collection is not None
        twin = copy.copy(self)
        twin.collection = replace(self.collection, parent=parent)
        return twin

    def _share(self, pool: PooledEvents, count: Callable[[int], EventCounts]) -> PooledEvents:
        """Fit the base."""
        if not pool.borrow or self.max_tiles is not None:
            return pool
        polygon, zoom = self._polygon(), pool.counts.zoom
        events = count(zoom)
        area = None if polygon is None else study_area(polygon, pool.area_zoom or zoom)
        if area is not None:
            events = events[area.cover.holds(zoom, events.cells.codes)]
        if not len(events):
            return pool
        plan = FitPlan(
            polygon, zoom, *self._size(events.count), area, pool.footprint, pool,
            events.count, events.total, 0, 0,
        )  # fmt: skip
        base = Alone(events, plan, borrow=False).with_kernel.estimate(as_base=True)
        points = self._pinpoints(events, count, pool)
        base = base._replace(density=Density(surface_of(pinpointed(base.density, points)), None))
        return replace(pool, parent=Parent(events, base, polygon, pool.footprint.zoom))

    def _estimate(self, points: Points, plan: FitPlan) -> tuple[Density, dict[str, Any]]:
        events = EventCounts.of(points, plan.zoom)
        pooled = plan.pool is not None and plan.pool.borrow
        if self._parent is not None and self._is_share(events, plan):
            estimate, weights = _as_share(self._parent, events, plan)
            pooled = estimate.density.parent is not None
        else:
            alone = Alone(events, plan, borrow=pooled).with_kernel
            estimate, weights = alone.estimate(), alone.weights
        density = estimate.density
        if density.parent is None:
            count = partial(EventCounts.of, points)
            density = pinpointed(density, self._pinpoints(events, count, self.collection))
        params = plan.params(Tiled(density, estimate.loss), estimate.floor)
        return density, params | {"pooled": pooled, "weights": weights}

    def _pinpoints(
        self, events: EventCounts, count: Callable[[int], EventCounts], pool: PooledEvents | None
    ) -> Pinpoints:
        """Find the busiest points, if the evidence has led down to the address."""
        is_stated = self.zoom is not None if pool is None else pool.is_zoom_stated
        if is_stated or self.max_tiles is not None:
            return NO_PINPOINTS
        return Pinpoints.below(events.cells, count)

    def _is_share(self, events: EventCounts, plan: FitPlan) -> bool:
        """Tell whether the events are among the parent's, as those of a slice of strays are not."""
        return plan.pool is not None and self._parent is not None and self._parent.holds(events)


def _as_share(
    parent: Parent, events: EventCounts, plan: FitPlan
) -> tuple[Estimate, dict[str, float]]:
    """Give the parent times a factor, or the events' own estimate if that is clearly better."""
    count = events.effective_events
    shared = parent.times_share(events, PRICE / count)
    if parent.estimate.density.parent is not None and count < _FEWEST_TO_LEAVE_GROUP:
        return shared, {"pool": 1.0}

    def is_better(gains: Floats, bonus: float = 0.0) -> bool:
        gain = float(gains.sum()) + bonus
        proof = count * (gain - gains.max())  # one address, or one burst, proves nothing
        return gain > _WORTH_STANDING_ALONE and proof > _PROOF_OF_BEING_UNLIKE

    # A kernel is costly to try, and seldom adds more than 1 / √events.
    alone = Alone(events, plan, borrow=False)
    may_be_better = is_better(alone.rough_gains_over(shared.left_out), bonus=count**-0.5)
    if may_be_better and is_better(alone.with_kernel.gains_over(shared.left_out)):
        # Where the collection has no events, a thin slice's long tails say nothing either.
        estimate = alone.with_kernel.estimate()
        floor = max(estimate.floor, shared.floor)
        return estimate._replace(floor=floor), alone.with_kernel.weights
    return shared, {"pool": 1.0}
