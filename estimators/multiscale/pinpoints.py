"""Putting the mass of a busy address on its very point.

A border that crosses the address's cell would otherwise divide its events, where counting gives
them all to one side. That costs 4% of the hits on squares of 76 m.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.core.density import Density, surface_of, values_on
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.grid.resolution import zoom_of_address

# A point is a tile so many zooms below its cell: about a metre wide, in a cell of 15 m.
LEVELS = 4

# It has at least so many events, and this share of its cell's, which chance does not bring about.
_FEWEST_EVENTS, _LEAST_SHARE = 2, 0.25

# Half an event of each point is left to the rest of its cell, where later events may fall.
_DISCOUNT = 0.5

# Borders move few events at the points beyond these, and each point makes a base larger.
MOST = 5_000


class Pinpoints(NamedTuple):
    """Some tiles, each with the share of its cell's mass that it takes."""

    keys: Ints
    shares: Floats

    @classmethod
    def below(cls, cells: Cells, counted: Callable[[int], EventCounts]) -> "Pinpoints":
        """Find them if some cells are addresses. `counted` gives their events at any zoom."""
        if cells.zoom != zoom_of_address(cells):
            return NO_PINPOINTS
        events = counted(cells.zoom + LEVELS)
        points, count = events.cells, events.rows / events.copies
        cell = np.cumsum(np.diff(points.codes >> 2 * LEVELS, prepend=-1) > 0) - 1
        shares = points.mass / np.bincount(cell, points.mass)[cell]
        busy = np.flatnonzero((count >= _FEWEST_EVENTS) & (shares >= _LEAST_SHARE))
        busy = np.sort(busy[np.argsort(-count[busy], kind="stable")[:MOST]])
        return cls(points.keys[busy], shares[busy] * (1 - _DISCOUNT / count[busy]))


NO_PINPOINTS = Pinpoints(np.zeros(0, np.int64), np.zeros(0))


def pinpointed(density: Density, points: Pinpoints) -> Density:
    """Move mass within some cells to their points. The density has no tile finer than a cell.

    Its values are then the sums of its heights, as they will be when it is read back.
    """
    z, x, y = tiles.from_key(points.keys)
    cells = tiles.to_key(z - LEVELS, x >> LEVELS, y >> LEVELS)
    taken = points.shares * values_on(density, points.keys >> 5)
    given = taken * tiles.key_area_km2(cells) / tiles.key_area_km2(points.keys)
    shape = surface_of(density)
    keys = np.concatenate([shape.keys, cells, points.keys])
    heights = np.concatenate([shape.heights, -taken, given])
    return Density.from_tiles(*tiles.from_key(keys), heights, density.total)
