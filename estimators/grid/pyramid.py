"""The occupied tiles of every zoom, and sums over them. The cost follows the events.

The loops take any list of keys that ascends and has each tile's parent, so a tile comes just before
those inside it. What they need of its ancestors is then the last entry of each coarser zoom.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.estimators.compiled import compiled, inlined, vectorised
from pyquad.estimators.grid import quadtree

Rows = NDArray[np.int32]

NONE = -1

# The binomial kernel on the 3 × 3 tiles around a tile, row by row from the north-west.
KERNEL = np.outer([0.5, 1.0, 0.5], [0.5, 1.0, 0.5]).ravel()
CENTRE = 4

# A neighbour of the tile in some quarter of its parent is the `INNER` quarter of the parent's
# `OUTER` neighbour. Both tables are by quarter and side.
_X = np.arange(4)[:, None] % 2 + np.arange(9) % 3 + 1
_Y = np.arange(4)[:, None] // 2 + np.arange(9) // 3 + 1
OUTER, INNER = _Y // 2 * 3 + _X // 2, _Y % 2 * 2 + _X % 2

# The world is its own neighbour to the east and to the west.
AROUND_WORLD = np.array([NONE] * 3 + [0] * 3 + [NONE] * 3)

_FINEST = tiles.MAX_ZOOM


@dataclass(frozen=True, eq=False)
class TilePyramid:
    """Some cells of one zoom, and every tile above them. Each has a row, and the world has 0."""

    zoom: int
    keys: Ints  # ascending
    parent: Rows
    children: Rows  # four for each row, and `NONE` where a quarter is empty
    cells: Rows  # the row of each cell

    @classmethod
    def of(cls, zoom: int, codes: Ints) -> TilePyramid:
        """Build it on some cells, which ascend."""
        # A cell adds a tile for each zoom at which it differs from the cell before.
        added = (np.frexp(codes[1:] ^ codes[:-1])[1] + 1) // 2
        count = 1 + zoom + int(added.sum())
        quadtree.check_size(count, zoom)
        keys, parent = np.zeros(count, np.int64), np.full(count, NONE, np.int32)
        children, cells = np.full((count, 4), NONE, np.int32), np.empty(len(codes), np.int32)
        _build(zoom, codes, keys, parent, children, cells)
        return cls(zoom, keys, parent, children, cells)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def levels(self) -> Ints:
        """How many zooms each tile lies above the cells."""
        return np.asarray(self.zoom - (self.keys & 31))

    def sums(self, on_cells: Floats) -> Floats:
        """Give each tile the sum of the rows of its cells."""
        sums = np.zeros((len(self), on_cells.shape[1]))
        sums[self.cells] = on_cells
        return self.carried_up(sums)

    def carried_up(self, values: Floats) -> Floats:
        """Add each tile's row to those of all the tiles that hold it, in place."""
        _carry_up(self.parent, values)
        return values

    def inherited(self, values: Floats) -> Floats:
        """Give each cell the sum of the rows of all the tiles that hold it."""
        sums = np.empty((len(self.cells), values.shape[1]))
        _carry_down(self.keys, self.zoom, values, sums)
        return sums

    def above(self, cells: Ints, levels: int) -> Rows:
        """Give, for each of some cells, its row and then those of the tiles above it."""
        rows = [self.cells[cells]]
        for _ in range(levels - 1):
            rows.append(self.parent[rows[-1]])
        return np.column_stack(rows)[:, :levels]

    def rows_of(self, keys: Ints) -> Ints:
        """Give the rows of some tiles that are here."""
        return np.asarray(np.searchsorted(self.keys, keys))

    def around(self, keys: Ints, values: Floats) -> Floats:
        """Sum the rows of `values`, one for each tile here, under the kernel on each of `keys`."""
        sums = [kernel_sums(keys, self.children, column.copy()) for column in values.T]
        return np.column_stack(sums)

    def products_around(self, keys: Ints, first: Floats, second: Floats) -> Floats:
        """Do `around` for each column of `first` times each of `second`, with an axis for each."""
        sums = np.zeros((len(keys), first.shape[1], second.shape[1]))
        _products_around(keys, self.children, first, second, sums)
        return sums


@compiled
def kernel_sums(keys: Ints, children: Rows, values: Floats) -> Floats:
    """Sum the values on any tree under the kernel on each of `keys`. Its last row is a leaf."""
    near, sums = np.empty((_FINEST + 1, 9), np.int64), np.empty(len(keys))
    for i in range(len(keys)):
        sums[i] = kernel_sum(keys[i], children, values, near)
    return sums


@inlined
def quarter_of(key: int) -> int:
    """Tell which quarter of its parent a tile is."""
    return key >> 5 + 2 * (_FINEST - (key & 31)) & 3


@inlined
def kernel_sum(key: int, children: Rows, values: Floats, near: Ints) -> float:
    """Give one of `kernel_sums`. `near` has the nine rows around the latest tile of each zoom."""
    z, quarter, total = key & 31, quarter_of(key), 0.0
    for side in range(9):
        # NONE reads the last row, whose children are NONE. A test for it would be mispredicted.
        row = (
            children[near[z - 1, OUTER[quarter, side]], INNER[quarter, side]]
            if z
            else AROUND_WORLD[side]
        )
        near[z, side] = row
        total += KERNEL[side] * (row != NONE) * values[row]
    return total


@inlined
def child_key(key: int, quarter: int) -> int:
    return key + 1 + (quarter << 3 + 2 * (_FINEST - (key & 31)))


@compiled
def _build(zoom: int, codes: Ints, keys: Ints, parent: Rows, children: Rows, cells: Rows) -> None:
    count = 1
    for i in range(len(codes)):
        row = 0
        for z in range(1, zoom + 1):
            code = codes[i] >> 2 * (zoom - z)
            if children[row, code & 3] == NONE:
                children[row, code & 3], parent[count] = count, row
                keys[count] = code << 5 + 2 * (_FINEST - z) | z
                count += 1
            row = children[row, code & 3]
        cells[i] = row


@vectorised
def _carry_up(parent: Rows, sums: Floats) -> None:
    for row in range(len(sums) - 1, 0, -1):
        for k in range(sums.shape[1]):
            sums[parent[row], k] += sums[row, k]


@vectorised
def _carry_down(keys: Ints, zoom: int, values: Floats, sums: Floats) -> None:
    running, cell = np.zeros((zoom + 2, values.shape[1])), 0
    for row in range(len(keys)):
        z = keys[row] & 31
        for k in range(values.shape[1]):
            running[z + 1, k] = running[z, k] + values[row, k]
        if z == zoom:
            for k in range(values.shape[1]):
                sums[cell, k] = running[z + 1, k]
            cell += 1


@vectorised
def _products_around(
    keys: Ints, children: Rows, first: Floats, second: Floats, sums: Floats
) -> None:
    near, unused = np.empty((_FINEST + 1, 9), np.int64), first[:, 0]
    for i in range(len(keys)):
        kernel_sum(keys[i], children, unused, near)
        for side in range(9):
            row = near[keys[i] & 31, side]
            if row != NONE:
                for j in range(first.shape[1]):
                    weight = KERNEL[side] * first[row, j]
                    for k in range(second.shape[1]):
                        sums[i, j, k] += weight * second[row, k]
