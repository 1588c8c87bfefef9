"""The multiscale pilot: a mixture of estimates of where a slice's next event will fall.

Its components, each of mass 1:

- The events on their own cells, less the first 0, 1, 4 or 16 of each cell.
- The occupied cells, or *places*, spread evenly at each level.
- The events, spread at each level along each reference measure.
- Each reference measure itself. That of the ground is the floor.

The weights maximise the leave-one-out likelihood. docs/methods/multiscale.md has the equations.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pyquad._util.arrays import Floats, Ints, distinct
from pyquad.estimators.fit_plan import FitPlan
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.event_counts import EventCounts, evenly_drawn
from pyquad.estimators.grid.pyramid import TilePyramid
from pyquad.estimators.multiscale.ground import Support
from pyquad.estimators.multiscale.mixture import mixture_weights
from pyquad.estimators.multiscale.spreading import Measures, Mixture, Sources, Spreading, inverse

# With a weight for each, a busy cell can keep nearly all its events and a lone event very little.
DISCOUNTS = np.array([0, 1, 4, 16])

# A few dozen weights are settled well enough on this many cells.
MOST_LEFT_OUT = 4_000

# Equal weights count for as much as this many events, which decides for the smallest slices.
PSEUDO_EVENTS = 2.0


class Weights(NamedTuple):
    """The mixture's weights, which sum to 1."""

    kept: Floats  # by discount
    everywhere: Floats  # by measure
    places: Floats  # by level
    events: Floats  # by level and measure

    @property
    def flat(self) -> Floats:
        """All of them, in the order of the components."""
        return np.concatenate([part.ravel() for part in self])

    def by_name(self) -> dict[str, float]:
        """Give them summed over the levels."""
        named = {
            "events": self.kept[0],
            "repeats": self.kept[1:].sum(),
            "places": self.places.sum(),
        }
        measures = "ground", "pool", "flattened_pool"
        return named | dict(zip(measures, self.everywhere + self.events.sum(axis=0), strict=False))


class Pilot:
    """The components for one slice. With `borrow`, the other slices' events are measures."""

    def __init__(self, events: EventCounts, plan: FitPlan, *, borrow: bool) -> None:
        self._effective_events = events.effective_events
        # By cell, as shares of the whole: all its events, one of them, and those beyond a discount
        self._events, self._one = events.cells.mass / events.total, events.one / events.total
        beyond = self._events[:, None] - self._one[:, None] * DISCOUNTS
        self._kept = np.where(events.rows[:, None] > events.copies * DISCOUNTS, beyond.clip(0), 0)
        self._kept_totals = self._kept.sum(axis=0)
        # A place weighs as much as one of its events, and without one no more than those left.
        self._place_lost = self._one - np.minimum(self._one, self._events - self._one)

        self.ground = Support.of(plan.zoom, plan.footprint, plan.area)
        pyramid = TilePyramid.of(plan.zoom, events.cells.codes)
        measures = Measures.none(pyramid)
        if borrow and plan.pool is not None:
            measures = _others(plan.pool.counts, events.cells, self.ground)
        self._spreading = Spreading(Sources(pyramid, self.ground, measures.pyramid), measures)
        self._mass = pyramid.sums(np.column_stack([self._one, self._events]))  # places, events
        self._shape = plan.zoom + 1 - self.ground.coarsest, 1 + measures.sums.shape[1]

    @cached_property
    def sample(self) -> tuple[Ints, Floats, Floats]:
        """Some cells, the share of the events that each stands for, and `left_out_likelihoods`."""
        cells, stands_for = evenly_drawn(np.append(0, np.cumsum(self._events)), MOST_LEFT_OUT)
        return cells, stands_for * self._events[cells], self.left_out_likelihoods(cells)

    def best_weights(self, floor: float) -> Weights:
        """Choose the weights by leaving one event out, and give the ground `floor` more."""
        cells, shares, likelihoods = self.sample
        counts = shares * self._effective_events
        if self._effective_events < 1 + 1e-6:  # nothing is left to predict a lone event from
            counts = np.zeros(len(cells))
        possible = np.ones(likelihoods.shape[1])
        possible[: len(DISCOUNTS)] = self._kept_totals > 0
        prior = PSEUDO_EVENTS * possible / possible.sum()
        flat = (1 - floor) * mixture_weights(likelihoods, counts, prior)
        flat[len(DISCOUNTS)] += floor
        return self.unpacked(flat)

    def unpacked(self, flat: Floats) -> Weights:
        """Name the parts of a row of weights."""
        levels, measures = self._shape
        *parts, events = np.split(flat, np.cumsum([len(DISCOUNTS), measures, levels]))
        return Weights(*parts, events.reshape(levels, measures))  # type: ignore[call-arg]

    def left_out_likelihoods(self, cells: Ints) -> Floats:
        """Give each component's mass on some occupied cells, without one of that cell's events."""
        one, place = self._one[cells, None], self._place_lost[cells, None]
        reached, staying = self._spreading.at(cells, self._mass), self._spreading.staying(cells)
        places = (reached[:, :, 0, 0] - place * staying[:, :, 0]).clip(0)
        events = (reached[..., 1] - one[:, None] * staying).clip(0).reshape(len(cells), -1)
        return np.hstack(
            [
                self._kept_without_one(cells),
                self._spreading.everywhere(cells),
                places * inverse(self._mass[0, 0] - place),
                events * inverse(1 - one),
            ]
        )

    def on_own_cells(self, weights: Weights) -> tuple[Floats, Floats]:
        """Give the mixture's mass on each occupied cell: as it is, and without one event there."""
        spreading, cells = self._spreading, np.arange(len(self._events))
        mixed = left_out = spreading.everywhere(cells) @ weights.everywhere
        mixed = mixed + self._kept @ (weights.kept * inverse(self._kept_totals))
        left_out = left_out + self._kept_without_one(cells) @ weights.kept
        for column, one in enumerate([self._place_lost, self._one]):
            by_level, total = self._by_column(weights)[..., column], self._mass[0, column]
            sent = spreading.sent(self._mass[:, [column]], by_level[..., None])
            reached = spreading.on_own_cells(sent)
            mixed += reached / total
            others = (reached - one * spreading.staying_on_own_cells(by_level)).clip(0)
            left_out += others * inverse(total - one)
        return mixed, left_out

    def spread(self, weights: Weights) -> Mixture:
        """Give the mixture."""
        sent = self._spreading.sent(self._mass, self._by_column(weights) / self._mass[0])
        kept = self._kept @ (weights.kept * inverse(self._kept_totals))
        return self._spreading.spread(kept, sent, weights.everywhere)

    def _kept_without_one(self, cells: Ints) -> Floats:
        kept = self._kept[cells]
        gone = np.minimum(self._one[cells, None], kept)
        return np.asarray((kept - gone) * inverse(self._kept_totals - gone))

    def _by_column(self, weights: Weights) -> Floats:
        """Give the weights of the spreads by level, measure and column of `_mass`."""
        by_column = np.zeros((*self._shape, 2))
        by_column[:, 0, 0], by_column[..., 1] = weights.places, weights.events
        return by_column


def _others(pool: Cells, own: Cells, ground: Support) -> Measures:
    """Give the other slices' events as two measures: as they are, and with hot-spots flattened."""
    codes = distinct(pool.codes, own.codes)
    pyramid = _pyramid_of(pool) if len(codes) == len(pool) else TilePyramid.of(pool.zoom, codes)
    everyone = pool.at(codes)
    others = everyone - own.at(codes)
    others[(others < 1e-9 * everyone) | (ground.share_of(pyramid.keys[pyramid.cells]) == 0)] = 0
    others /= pool.mass.sum()
    return Measures.of(pyramid, np.column_stack([others, np.sqrt(others)]))


@lru_cache(maxsize=1)
def _pyramid_of(pool: Cells) -> TilePyramid:
    return TilePyramid.of(pool.zoom, pool.codes)
