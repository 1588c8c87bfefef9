"""A density that others multiply: a collection's base, or the density of a group of its slices."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from shapely.geometry.base import BaseGeometry

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.density import Density, base_and_factor, surface_of, values_on
from pyquad.core.shared_base import Factored
from pyquad.core.surface import Surface
from pyquad.estimators.factors.shares import Shares, ShareTree, Whole
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.grid.quadtree import LEAF, Quadtree
from pyquad.estimators.grid.resolution import MAX_TILES, zoom_for_events
from pyquad.estimators.tiling.tiler import Loss, Tiler

# A stored parent serves again while at most this share of the mass has moved between the cells
# that the events fill. Between addresses, some always has.
_MOST_MOVED = 0.1

# Recast as a factor, an estimate may lose this much mean log value, and take so many tiles.
_RECAST_LOSS = 0.015
_RECAST_TILES = 20_000

# So much of its mass may lie where the parent is 0, since coarse tiles reach beyond the floor.
_TAIL = 1e-3


class Estimate(NamedTuple):
    """A density, with what is known of its error."""

    density: Density
    loss: Loss
    left_out: Floats  # the mass that each of its events' cells would get without one event there
    floor: float  # the value per km² at or under which there is nothing but the floor


@dataclass(frozen=True, eq=False)
class Parent:
    """An estimate and its events, of which each slice is a share."""

    events: EventCounts
    estimate: Estimate
    polygon: BaseGeometry | None  # the study area
    coarsest: int  # the zoom from which shares vary
    stored: Density | None = None  # what factors multiply in place of the estimate, if anything

    @property
    def density(self) -> Density:
        """What the factors multiply."""
        return self.estimate.density if self.stored is None else self.stored

    def holds(self, events: EventCounts) -> bool:
        """Tell whether some events can be among the parent's."""
        return _prepared(self).whole.holds(events)

    def reusing(self, stored: Iterable[Density]) -> Parent:
        """Put factors on a density that is stored already, if one is close enough.

        The slices are estimated as before, and their factors make up the difference.
        """
        cells = self.events.cells
        blocks = cells.coarsened(min(zoom_for_events(cells, self.events.count, 0), cells.zoom))
        now = base_and_factor(self.estimate.density).masses(blocks.keys)
        moved = [
            (np.maximum(now - base_and_factor(d).masses(blocks.keys), 0).sum(), d)
            for d in stored
            if values_on(d, cells.keys >> 5).all()
        ]
        least, closest = min(moved, key=lambda pair: pair[0], default=(1.0, None))
        return replace(self, stored=closest) if least <= _MOST_MOVED else self

    def times_share(self, events: EventCounts, least_gain: float) -> Estimate:
        """Estimate some of the parent's events as the parent times their share of them.

        No tile of the factor adds less than `least_gain` to the mean log value.
        """
        whole, estimated, multiplied = _prepared(self)
        shares = Shares(events, whole)
        tree = shares.tree(least_gain)
        is_leaf = tree.first_child == LEAF
        leaves = tree.keys[is_leaf]
        room = multiplied.masses(leaves)
        mass = room if estimated is multiplied else estimated.masses(leaves) * (room > 0)
        mass = mass * tree.shares[is_leaf]
        factor, loss = _tiler(tree, room, mass).best(MAX_TILES, least_gain=least_gain)
        among = np.searchsorted(self.events.cells.codes, events.cells.codes)
        left_out = self.estimate.left_out[among] * tree.left_out / mass.sum()
        density = self._times(factor, events.total)
        return Estimate(density, loss, left_out * np.exp(-loss.log_value), self.estimate.floor)

    def recast(self, alone: Estimate) -> Estimate:
        """Give an estimate that stands alone as the parent times a factor, if that is affordable.

        The factor has to undo the parent's pattern, which takes more tiles. In return the
        collection stays on one base, and its unions stay quick.
        """
        wanted, multiplied = surface_of(alone.density), surface_of(self.density)
        tree = Quadtree.holding(wanted.keys, multiplied.keys)
        leaves = tree.first_child == LEAF
        room, mass = (
            s.at(tree.keys[leaves] >> 5) * tree.area[leaves] for s in (multiplied, wanted)
        )
        if mass[room == 0].sum() > _TAIL:
            return alone
        mass[room == 0] = 0.0
        factor, loss = _tiler(tree, room, mass).best(_RECAST_TILES, tolerance=_RECAST_LOSS)
        if loss.log_value > 1.2 * _RECAST_LOSS:
            return alone
        return Estimate(
            self._times(factor, alone.density.total),
            Loss(alone.loss.log_value + loss.log_value, math.hypot(alone.loss.mass, loss.mass)),
            alone.left_out * np.exp(-loss.log_value),
            self.estimate.floor,
        )

    def _times(self, factor: Surface, total: float | None) -> Density:
        return Density.from_factor(
            self.density, *tiles.from_key(factor.keys), factor.heights, total
        )


def _tiler(tree: ShareTree | Quadtree, room: Floats, mass: Floats) -> Tiler:
    """Prepare to find the tiles by which to multiply a parent so that it comes closest to a pilot.

    `room` is the parent's mass on each leaf of the tree, and `mass` the pilot's, in any unit.
    """
    leaves = tree.first_child == LEAF
    areas, masses = np.zeros((2, len(leaves)))
    areas[leaves], masses[leaves] = room, mass / mass.sum()
    return Tiler.for_factor(tree.keys, tree.first_child, areas, masses)


class _Prepared(NamedTuple):
    whole: Whole
    estimated: Factored
    multiplied: Factored


@lru_cache(maxsize=4)
def _prepared(parent: Parent) -> _Prepared:
    """Derive what is too large to keep for every group, or to send to workers."""
    estimated = base_and_factor(parent.estimate.density)
    multiplied = estimated if parent.stored is None else base_and_factor(parent.stored)
    return _Prepared(Whole(parent.events, parent.coarsest), estimated, multiplied)
