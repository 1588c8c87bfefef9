"""The share that some events, the *part*, have of more events, the *whole*, from place to place.

It starts as the overall share. At each zoom, from the coarsest, it moves towards the share in the
3 × 3 tiles around, as far as their events outweigh a prior: (part + k) / (whole + k / prior), the
mean of a gamma posterior. Last, a cell's own events move it in the same way. The two strengths k,
one for neighbourhoods and one for cells, are those under which the events are best told apart when
each is left out.

A busy address is often of one kind, such as a shop or a station. So the share is zero-inflated: a
cell without the part's events may be *closed* to them, at prior odds in proportion to its other
events. That rate is chosen in the same way. docs/methods/multiscale.md has the equations.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyquad._util.arrays import Floats, Ints
from pyquad.estimators.factors import smoothing
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.event_counts import EventCounts, evenly_drawn
from pyquad.estimators.grid.pyramid import TilePyramid, kernel_sums

# In its neighbourhood a cell counts for at most this many events, so that one busy address does
# not speak for all the ground around it.
_LOUDEST_CELL = 20.0

# The strengths' logarithms have a normal prior, which decides for the smallest parts.
_TYPICAL_LOGS = 3.0, 1.0
_SPREAD_OF_LOGS = 1.5

# The search ends within a factor of about 1.2 of each, which is less than the events can tell.
_STEPS_OF_LOGS = 1.5, 0.75, 0.375

# A cell is as likely closed as open at one of these numbers of events, with a prior like theirs.
_BUSY_LOGS = np.arange(2.0, 13.0)
_TYPICAL_BUSY_LOG = 6.0
_LEFT_IF_CLOSED = 0.02

# Two strengths are settled well enough on so many cells of each side.
_FEWEST_DRAWN, _MOST_DRAWN = 250, 3_000


class Whole:
    """The events of which shares are taken. One serves any number of parts.

    Shares are smoothed on the tiles from zoom `coarsest` to that of the cells.
    """

    def __init__(self, events: EventCounts, coarsest: int) -> None:
        self.cells = events.cells
        self.coarsest = min(coarsest, self.cells.zoom)
        self.total = events.total
        self.one = events.one
        self.event = 1 / events.effective_events  # as a share of the total
        self._loudest = _LOUDEST_CELL * events.total / events.effective_events
        self.side = self.side_of(self.cells, self.cells.mass)
        self.before = np.append(0, np.cumsum(self.cells.mass))

    def damping(self, weight: Floats) -> Floats:
        """Give what an event counts for in its neighbourhood, on cells with this much weight."""
        return self._loudest / (weight + self._loudest)

    def side_of(self, cells: Cells, among: Floats) -> smoothing.Side:
        """Prepare some of these events, which lie on cells that hold `among` of the whole."""
        weight = cells.mass / self.total
        pyramid = TilePyramid.of(cells.zoom, cells.codes)
        sums = pyramid.sums(np.column_stack([weight, weight * self.damping(among)]))
        return smoothing.Side(pyramid.children, *sums.T.copy())

    def holds(self, part: EventCounts) -> bool:
        """Tell whether some events can be among these."""
        return bool(np.all(part.cells.mass <= self.cells.at(part.cells.codes) * (1 + 1e-9)))


class ShareTree(NamedTuple):
    """Shares on the leaves of a quadtree. A node's four children lie side by side, after it."""

    keys: Ints
    first_child: Ints  # negative for a leaf
    shares: Floats
    left_out: Floats  # the share on each of the part's cells, were one of its events there unknown


class _Evidence(NamedTuple):
    """What is known on some cells and around them, as shares of the whole's weight."""

    part: Floats
    whole: Floats
    part_around: Floats  # a row for each zoom
    whole_around: Floats


class _Sample(NamedTuple):
    """Some cells of the part and some vacant ones, on which to choose the settings."""

    known: _Evidence
    one: Floats  # the weight of an event on each
    stands_for: Floats  # the events that a unit of its weight stands for


class Shares:
    """A part's share of a whole that holds it. The cost follows the part's events."""

    def __init__(self, part: EventCounts, whole: Whole) -> None:
        self._part, self._whole = part, whole
        self._side = whole.side_of(part.cells, whole.cells.at(part.cells.codes))
        self.overall = min(part.total / whole.total, 1.0)
        self._event = self.overall / part.effective_events  # the unit of the strengths
        sample = self._sample()
        self._near, self._own = self._in_units(_maximise(self._posterior(sample), _TYPICAL_LOGS))
        self._busy = self._likeliest_busy(sample)

    def tree(self, lightest: float) -> ShareTree:
        """Give the shares everywhere. No tile is split for under `lightest` of the part."""
        whole = self._whole
        keys, first_child, shares, cells, weights = smoothing.draw(
            self._side, whole.side, whole.cells.zoom, whole.coarsest,
            self.overall, self._near, lightest * self.overall,
        )  # fmt: skip
        (part, among), around = weights.T.copy(), shares[cells]
        shares[cells], ours = self._shares(part, among, around, self._busy), part > 0
        rest = _without(self._part.one / whole.total, part[ours], among[ours])
        return ShareTree(keys, first_child, shares, self._shares(*rest, around[ours], self._busy))

    def _evidence(self, codes: Ints) -> _Evidence:
        zoom, whole = self._part.cells.zoom, self._whole
        among = whole.cells.at(codes)
        part, damping = self._part.cells.at(codes) / whole.total, whole.damping(among)
        among = np.maximum(among / whole.total, part)
        asked = TilePyramid.of(zoom, codes)
        above = asked.above(np.arange(len(codes)), zoom + 1 - whole.coarsest).T[::-1].copy()

        def around(side: smoothing.Side, own: Floats) -> Floats:
            sums = kernel_sums(asked.keys, side.children, side.damped)
            return np.asarray(np.maximum(sums[above] - own * damping, 0))

        return _Evidence(part, among, around(self._side, part), around(whole.side, among))

    def _around(self, known: _Evidence, strength: float) -> Floats:
        return smoothing.shares_around(
            known.part_around, known.whole_around, self.overall, strength
        )

    def _in_units(self, logs: tuple[float, float]) -> tuple[float, float]:
        return self._event * math.exp(logs[0]), self._event * math.exp(logs[1])

    def _shares(self, part: Floats, whole: Floats, around: Floats, busy: Floats | float) -> Floats:
        """Give the share on each cell. With a column of `busy`, there is a row for each."""
        if_open = smoothing.on_cells(part, whole, around, self._own)
        chance_of_none = (1 + whole * around / self._own) ** (-self._own / self._event)
        against = np.where(part > 0, 0.0, whole)
        closed = against / (against + busy * chance_of_none + 1e-300)
        return np.asarray(if_open * (1 - (1 - _LEFT_IF_CLOSED) * closed))

    def _sample(self) -> _Sample:
        part, whole = self._part, self._whole
        ours, ours_stand_for = evenly_drawn(np.append(0, np.cumsum(part.cells.mass)), _MOST_DRAWN)
        count = min(max(2 * len(part), _FEWEST_DRAWN), _MOST_DRAWN)
        others, others_stand_for = evenly_drawn(whole.before, count)
        vacant = part.cells.at(whole.cells.codes[others]) == 0
        codes = np.append(part.cells.codes[ours], whole.cells.codes[others[vacant]])
        order = np.argsort(codes, kind="stable")
        one = np.append(part.one[ours], whole.one[others[vacant]])[order] / whole.total
        stands_for = np.append(ours_stand_for, others_stand_for[vacant])[order] / self._event
        return _Sample(self._evidence(codes[order]), one, stands_for)

    def _posterior(self, sample: _Sample) -> Callable[[tuple[float, float]], float]:
        """Give the log posterior of the strengths' logarithms."""
        known, one, stands_for = sample

        def posterior(logs: tuple[float, float]) -> float:
            near, own = self._in_units(logs)
            around = self._around(known, near)
            surprise = math.dist(logs, _TYPICAL_LOGS) / _SPREAD_OF_LOGS
            return -(surprise**2) / 2 + smoothing.left_out_likelihood(
                known.part, known.whole, one, stands_for, around, own
            )

        return posterior

    def _likeliest_busy(self, sample: _Sample) -> float:
        """Weigh what closing gains on vacant cells against what it loses on lone events."""
        known, one, stands_for = sample
        busy = self._whole.event * np.exp(_BUSY_LOGS)
        rest = _without(one, known.part, known.whole)
        shares = self._shares(*rest, self._around(known, self._near), busy[:, None])
        ours = known.part > 0
        likelihoods = np.log(np.maximum(np.where(ours, shares, 1 - shares), 1e-300))
        surprise = (_BUSY_LOGS - _TYPICAL_BUSY_LOG) / _SPREAD_OF_LOGS
        posterior = likelihoods @ (stands_for * np.where(ours, known.part, known.whole))
        return float(busy[np.argmax(np.round(posterior - surprise**2 / 2, 6))])


def _without(one: Floats, part: Floats, whole: Floats) -> tuple[Floats, Floats]:
    """Leave an event of this weight out of each cell: one of the part's, if it has any."""
    return np.where(part - one > 1e-9 * part, part - one, 0.0), np.maximum(whole - one, 0)


def _maximise(
    objective: Callable[[tuple[float, float]], float], start: tuple[float, float]
) -> tuple[float, float]:
    """Climb along the axes in ever shorter steps. What it finds does not turn on rounding."""
    best, found = start, {start: objective(start)}
    for step in _STEPS_OF_LOGS:
        centre = None
        while centre != best:
            centre = x, y = best
            for trial in (x - step, y), (x + step, y), (x, y - step), (x, y + step):
                if trial not in found:
                    found[trial] = objective(trial)
                if found[trial] > found[best] + 1e-6:
                    best = trial
    return best
