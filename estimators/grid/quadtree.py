"""A quadtree in flat arrays, split only where it has to be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints, distinct
from pyquad.errors import InputError
from pyquad.estimators.grid.tile_set import TileSet

LEAF = -1
MAX_NODES = 12_000_000

_Value = TypeVar("_Value", np.float64, np.bool_)


@dataclass(frozen=True, eq=False)
class Quadtree:
    """Tiles that nest, from the whole world down, listed by zoom and then in Z-order.

    A node is a leaf or has all four children, which lie side by side. The leaves cover the world.
    """

    keys: Ints
    first_child: Ints  # or LEAF
    area: Floats  # km²
    starts: Ints  # each zoom's first node, then the number of nodes

    @classmethod
    def splitting(cls, wanted: list[Ints]) -> Quadtree:
        """Give the smallest tree that splits the tiles `wanted[z]` of each zoom z."""
        split = [np.zeros(0, np.int64)]
        for codes in reversed(wanted):
            split.insert(0, distinct(codes, split[0] >> 2))
            check_size(4 * sum(map(len, split)), len(wanted))
        starts = np.cumsum([0, 1, *(4 * len(codes) for codes in split[:-1])])
        keys, first_child = np.empty(starts[-1], np.int64), np.full(starts[-1], LEAF)
        area = np.empty(starts[-1])
        level, area[0] = np.zeros(1, np.int64), tiles.row_area_km2(0, 0)
        for z, codes in enumerate(split):
            keys[starts[z] : starts[z + 1]] = level << 2 * (tiles.MAX_ZOOM - z) + 5 | z
            parents = starts[z] + np.searchsorted(level, codes)
            first_child[parents] = starts[z + 1] + 4 * np.arange(len(codes))
            level = (codes[:, None] << 2 | np.arange(4)).ravel()
        parent = tiles.from_key(keys[first_child != LEAF])
        rows = tiles.row_area_km2(parent.z[:, None] + 1, 2 * parent.y[:, None] + np.arange(2))
        area[1:] = np.repeat(rows.ravel(), 2)
        return cls(keys, first_child, area, starts)

    @classmethod
    def holding(cls, *keys: Ints) -> Quadtree:
        """Give the smallest tree that has all these tiles."""
        joined = np.concatenate(keys)
        return cls.splitting(_parents_of(joined, int((joined & 31).max())))

    @property
    def zoom(self) -> int:
        """The finest zoom."""
        return len(self.starts) - 2

    def find(self, zoom: int, codes: Ints) -> Ints:
        """Give the nodes of some tiles of one zoom, which must be in the tree."""
        level = self.keys[self.starts[zoom] : self.starts[zoom + 1]]
        found = np.searchsorted(level, codes << 2 * (tiles.MAX_ZOOM - zoom) + 5)
        return np.asarray(self.starts[zoom] + found)

    def carried_up(self, values: NDArray[_Value]) -> NDArray[_Value]:
        """Give every split node the sum of its leaves' values (their `or`, for truth), in place."""
        for z in reversed(range(self.zoom)):
            start, middle, end = self.starts[z : z + 3]
            split = start + np.flatnonzero(self.first_child[start:middle] != LEAF)
            a, b, c, d = (values[middle + child : end : 4] for child in range(4))
            values[split] = a + b + c + d
        return values

    def leaves_on(self, ground: TileSet) -> Bools:
        """Mark the leaves on some ground whose tiles are all in the tree."""
        return ground.holds(tiles.MAX_ZOOM, self.keys >> 5) & (self.first_child < 0)


def check_size(nodes: int, zoom: int) -> None:
    """Refuse a tree that would not fit in memory."""
    if nodes > MAX_NODES:
        raise InputError(
            f"At zoom {zoom} the data is spread over more than {MAX_NODES:,} tiles: lower `zoom`."
        )


def parents_by_zoom(zoom: int, codes: Ints, *covers: TileSet) -> list[Ints]:
    """Give the tiles to split so that a tree has these cells and the tiles of these covers."""
    wanted = _parents_of(np.concatenate([codes[:0], *(cover.keys for cover in covers)]), zoom)
    if zoom:
        wanted[-1] = np.concatenate([wanted[-1], codes >> 2])
    return wanted


def _parents_of(keys: Ints, zoom: int) -> list[Ints]:
    zooms = keys & 31
    return [keys[zooms == z + 1] >> 2 * (tiles.MAX_ZOOM - z) + 5 for z in range(zoom)]


def around(zoom: int, codes: Ints) -> Ints:
    """Give the 3 × 3 tiles around each, by rows. They wrap at 180° and stop at the map's edge."""
    x, y = tiles.deinterleave(codes)
    side, steps = 1 << zoom, np.arange(-1, 2)
    columns = tiles.interleave((x[:, None] + steps) % side, 0)
    rows = tiles.interleave(0, np.clip(y[:, None] + steps, 0, side - 1))
    return (rows[:, :, None] | columns[:, None, :]).reshape(-1, 9)
