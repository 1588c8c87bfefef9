"""Convex sets of cells, and the mass and area of many of them at once.

An octagon is a row of eight whole numbers: how far its cells reach along each of `DIRECTIONS`.
Sides may vanish, so boxes, diamonds and triangles are octagons too.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.raster import coarsened
from pyquad.core.results import Pieces

if TYPE_CHECKING:
    import shapely

DIRECTIONS = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)])
EAST, SOUTHEAST, SOUTH, SOUTHWEST, WEST, NORTHWEST, NORTH, NORTHEAST = range(8)
_LENGTHS = np.hypot(*DIRECTIONS.T)

MAX_ELONGATION = 3.0  # length over width
_ROWS_AT_ONCE = 100_000  # each takes some 300 bytes while it is measured


class Measured(NamedTuple):
    """Octagons whose every side touches a cell, with their masses and their areas in km².

    `piece` numbers the density's piece that is under the middle of each.
    """

    reach: Ints
    mass: Floats
    area: Floats
    piece: Ints

    def take(self, which: Ints | Bools) -> Measured:
        return Measured._make(column[which] for column in self)

    @staticmethod
    def joined(lists: Sequence[Measured]) -> Measured:
        return Measured._make(map(np.concatenate, zip(*lists, strict=True)))

    def gain(self, price: float) -> Floats:
        """Give the mass that is left once each km² is paid for."""
        return self.mass - price * self.area


class RowSums:
    """A density's running mass along some rows of cells. Its size follows the pieces."""

    def __init__(self, pieces: Pieces, zoom: int, rows: Ints) -> None:
        self.zoom = zoom
        self._rows = np.unique(rows.clip(0, 2**zoom - 1))
        self._cell_km2 = tiles.row_area_km2(zoom, self._rows)
        z, x, y, value = coarsened(pieces, zoom)
        side = 1 << zoom - z
        first, end = np.searchsorted(self._rows, [y * side, (y + 1) * side])
        piece, row = ranges(first, end)
        start = (row << zoom) + (x * side)[piece]  # the rows are laid end to end
        order = np.argsort(start)
        piece, row, start = piece[order], row[order], start[order]
        self._start, self._length = np.append(-1, start), np.append(0, side[piece])
        self._piece = np.append(0, piece)
        self._cell_mass = np.append(0, value[piece] * self._cell_km2[row])
        self._before = np.append(0, np.cumsum(self._cell_mass * self._length))

    def measure(self, reach: Ints) -> tuple[Ints, Measured]:
        """Give the positions of the octagons that are compact and on the rows, and measure them."""
        rows = np.cumsum(reach[:, NORTH] + reach[:, SOUTH] + 1).clip(0)
        cuts = np.flatnonzero(np.diff(np.maximum.accumulate(rows) // _ROWS_AT_ONCE)) + 1
        batches = [self._measure(batch) for batch in np.split(reach, cuts)]
        positions = [first + found for first, (found, _) in zip([0, *cuts], batches, strict=True)]
        return np.concatenate(positions), Measured.joined([measured for _, measured in batches])

    def _measure(self, reach: Ints) -> tuple[Ints, Measured]:
        top, bottom = -reach[:, NORTH], reach[:, SOUTH]
        first, end = np.searchsorted(self._rows, [top, bottom + 1])
        known = np.flatnonzero(end - first == bottom + 1 - top)
        octagon, y, west, east = spans(reach[known], self.zoom)
        which, heads = np.unique(octagon, return_index=True)
        row = first[known][octagon] + y - top[known][octagon]
        mass = self._running((row << self.zoom) + east + 1) - self._running(
            (row << self.zoom) + west
        )
        area = (east + 1 - west) * self._cell_km2[row]
        farthest = [east, east + y, y, y - west, -west, -west - y, -y, east - y]
        tight = np.column_stack([np.maximum.reduceat(side, heads) for side in farthest])
        across = tight[:, :4] + tight[:, 4:]
        widths = across / _LENGTHS[:4] + 1
        # A line of cells on a diagonal would touch only at corners.
        is_joined = across[:, 1::2].all(axis=1) | ~across.any(axis=1)
        compact = is_joined & (widths.max(axis=1) <= MAX_ELONGATION * widths.min(axis=1))
        middle = (heads + np.append(heads[1:], len(row))) // 2
        piece = self._piece_at((row[middle] << self.zoom) + (west + east)[middle] // 2)
        found = Measured(tight, np.add.reduceat(mass, heads), np.add.reduceat(area, heads), piece)
        return known[which[compact]], found.take(compact)

    def _piece_at(self, position: Ints) -> Ints:
        """Ground without a piece gets a number of its own, below 0."""
        run = np.searchsorted(self._start, position, side="right") - 1
        is_on_it = position - self._start[run] < self._length[run]
        return np.where(is_on_it, self._piece[run], -1 - position)

    def _running(self, position: Ints) -> Floats:
        run = np.searchsorted(self._start, position, side="right") - 1
        cells = np.minimum(position - self._start[run], self._length[run])
        return np.asarray(self._before[run] + cells * self._cell_mass[run])


def regular(x: Floats, y: Floats, radii: Floats) -> Ints:
    """Give the nearly round octagon of each radius about each point, in cells."""
    centres = np.column_stack([x, y]) @ DIRECTIONS.T
    reach = np.floor(centres[:, None] + radii[:, None] * _LENGTHS)
    return np.asarray(reach, np.int64).reshape(-1, 8)


def clashing(some: Measured, others: Measured, gap: int) -> Bools:
    """Tell, for each of some octagons and each of the others, whether the two are one place.

    They are unless a side parts them by `gap` cells, and their middles are on different pieces.
    """
    met = np.ones((len(some.mass), len(others.mass)), np.bool_)
    for side, steps in enumerate(np.ceil(gap * _LENGTHS)):
        met &= some.reach[:, side, None] + steps >= -others.reach[:, side - 4]
    return np.asarray(met | (some.piece[:, None] == others.piece))


def spans(reach: Ints, zoom: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Cut octagons into rows: for each its octagon, its y, and its first and last x on the map."""
    octagon, y = ranges(-reach[:, NORTH], reach[:, SOUTH] + 1)
    to = reach.T[:, octagon]
    east = np.minimum(np.minimum(to[SOUTHEAST] - y, to[NORTHEAST] + y), to[EAST])
    west = -np.minimum(np.minimum(to[SOUTHWEST] - y, to[NORTHWEST] + y), to[WEST])
    west, east = np.maximum(west, 0), np.minimum(east, 2**zoom - 1)
    filled = west <= east
    return octagon[filled], y[filled], west[filled], east[filled]


def outline(reach: Ints, zoom: int) -> shapely.Polygon:
    """Give the edge of one octagon's cells in degrees, anticlockwise."""
    import shapely

    _, y, west, east = spans(reach[None], zoom)
    v = np.column_stack([y, y + 1]).ravel()
    ring = np.column_stack([np.append(west.repeat(2), east[::-1].repeat(2) + 1), [*v, *v[::-1]]])
    corners = shapely.get_coordinates(shapely.Polygon(ring).simplify(0))
    return shapely.Polygon(np.column_stack(tiles.to_degrees(*corners.T / 2**zoom)))


def ranges(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """List the numbers from each `first` up to its `end`, after the position of their range."""
    counts = np.maximum(end - first, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first + counts - np.cumsum(counts))[owner]
