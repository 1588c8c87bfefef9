"""The ground on which events may fall, and drawing a mass that is spread evenly over it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.estimators.compiled import compiled, inlined
from pyquad.estimators.grid import quadtree
from pyquad.estimators.grid.pyramid import (
    AROUND_WORLD,
    CENTRE,
    INNER,
    KERNEL,
    NONE,
    OUTER,
    Rows,
    TilePyramid,
    child_key,
    kernel_sums,
    quarter_of,
)
from pyquad.estimators.grid.quadtree import LEAF, Quadtree, parents_by_zoom
from pyquad.estimators.study_area.polygons import StudyArea
from pyquad.estimators.study_area.strays import Footprint

_FINEST = tiles.MAX_ZOOM

# The kernel leaves a quarter of a tile's mass on the tile, and less on each neighbour. So a spread
# is drawn only if it has this many times the lightest mass worth drawing.
_SPREAD = 4

# A lighter one is laid on the tile two zooms up, which is about as wide and needs no new nodes.
# This share stays behind, and with its sixteenth of the rest the tile has its quarter.
_STAYING = 0.2


class Drawing(NamedTuple):
    """A mass on the leaves of a tree in which a node's four children lie side by side, after it."""

    keys: Ints
    first_child: Ints  # or LEAF
    area: Floats  # km²
    mass: Floats
    barred: Bools  # the leaves outside the study area


class _Nodes(NamedTuple):
    """A tree that grows, in arrays with room to spare."""

    keys: Ints
    first_child: Ints
    inside: Floats  # the share of the node that is ground
    received: Floats  # the mass that it would have to spread evenly, were it all ground
    size: Ints  # one number: how many there are


@dataclass(frozen=True, eq=False)
class Support:
    """The study area, or else the events' footprint with its margin."""

    tree: Quadtree
    inside: Floats  # the share of each node that is ground
    is_closed: bool  # whether a density must be 0 beyond it, as it must beyond a study area
    coarsest: int  # the zoom of the widest spread

    @staticmethod
    @lru_cache(maxsize=2)  # the slices of a collection share one
    def of(zoom: int, footprint: Footprint, area: StudyArea | None) -> Support:
        """Give the ground for a fit at this zoom."""
        if area is None:
            cover = footprint.with_margin.widened(zoom)
            tree = Quadtree.holding(cover.keys)
            km2 = tree.area * tree.leaves_on(cover)
        else:
            tree = Quadtree.splitting(parents_by_zoom(area.zoom, area.edge.codes, area.cover))
            km2 = tree.area * tree.leaves_on(area.cover)
            km2[tree.find(area.zoom, area.edge.codes)] *= area.edge.mass
        coarsest = max(min(footprint.zoom, zoom), 1)
        return Support(tree, tree.carried_up(km2) / tree.area, area is not None, coarsest)

    @property
    def km2(self) -> float:
        return float(self.inside[0] * self.tree.area[0])

    def share_of(self, cells: Ints) -> Floats:
        """Give the share of ground in some tiles, by their keys. None is wider than a leaf."""
        keys, inside = self._leaves
        return np.asarray(inside[np.searchsorted(keys, cells, side="right") - 1])

    def around(self, pyramid: TilePyramid) -> Floats:
        """Give the ground under the kernel on each tile of a pyramid, in tiles."""
        return kernel_sums(pyramid.keys, self._children, np.append(self.inside, 0))

    def draw(self, pyramid: TilePyramid, kept: Floats, sent: Floats, lightest: float) -> Drawing:
        """Draw the mass that is `kept` on each cell, and that `sent` evenly around each tile.

        The world sends its mass over all the ground. No detail is drawn for a mass up to
        `lightest`, so the work follows the tiles that can matter.
        """
        on_rows = np.column_stack([sent, sent])
        on_rows[pyramid.cells, 0] += kept
        held, spread = pyramid.carried_up(on_rows).T
        known = len(self.tree.keys)
        # A tile splits its own node, and one that spreads splits at most three more.
        most = (
            known + 4 * np.count_nonzero(held) + 12 * np.count_nonzero(spread > _SPREAD * lightest)
        )
        (keys, first_child), (inside, received) = np.zeros((2, most), np.int64), np.zeros((2, most))
        keys[:known], first_child[:known] = self.tree.keys, self.tree.first_child
        inside[:known] = self.inside
        nodes = _Nodes(keys, first_child, inside, received, np.array([known]))
        _grow(nodes, pyramid.keys, held - sent, spread.copy(), sent, self.coarsest, lightest)
        used = slice(nodes.size[0])
        keys, first_child, inside, received = (
            keys[used],
            first_child[used],
            inside[used],
            received[used],
        )
        quadtree.check_size(len(keys), pyramid.zoom)
        area = tiles.key_area_km2(keys)
        mass = _handed_down(first_child, received / area) * area * inside
        return Drawing(keys, first_child, area, mass, (inside == 0) & self.is_closed)

    @cached_property
    def _leaves(self) -> tuple[Ints, Floats]:
        leaves = np.flatnonzero(self.tree.first_child == LEAF)
        leaves = leaves[np.argsort(self.tree.keys[leaves])]
        return self.tree.keys[leaves], self.inside[leaves]

    @cached_property
    def _children(self) -> Rows:
        """The tree as a pyramid's `children`, in which a leaf stands for all the tiles inside."""
        first, node = self.tree.first_child[:, None], np.arange(len(self.inside))[:, None]
        children = np.where(first == LEAF, node, first + np.arange(4))
        return np.vstack([children, [NONE] * 4]).astype(np.int32)


@compiled
def _grow(
    nodes: _Nodes,
    keys: Ints,
    inner: Floats,
    spread: Floats,
    sent: Floats,
    coarsest: int,
    lightest: float,
) -> None:
    """Give the nodes their mass, and split them as that needs.

    For each tile of a pyramid, `inner` is all the mass that comes from inside it, and `spread` is
    what it and the tiles inside it send around them.
    """
    near, deepest = np.empty((_FINEST + 1, 9), np.int64), 0
    for row in range(len(keys)):
        z, quarter = keys[row] & 31, quarter_of(keys[row])
        if z > deepest:
            continue
        if z == 0:
            near[0, CENTRE] = 0
        else:
            near[z, CENTRE] = _child(nodes, near[z - 1, CENTRE], quarter)
        if spread[row] > _SPREAD * lightest:
            _send_around(nodes, near, z, quarter, sent[row])
        else:
            own, wide = near[z, CENTRE], near[max(z - 2, 0), CENTRE]
            nodes.received[own] += _STAYING * sent[row] / nodes.inside[own]
            nodes.received[wide] += (1 - _STAYING) * sent[row] / nodes.inside[wide]
        deepest = z + (inner[row] > (lightest if z >= coarsest else 0.0))
        if deepest == z or row + 1 == len(keys) or keys[row + 1] & 31 <= z:
            node = near[z, CENTRE]
            nodes.received[node] += max(inner[row], 0.0) / nodes.inside[node]


@inlined
def _send_around(nodes: _Nodes, near: Ints, z: int, quarter: int, mass: float) -> None:
    """Find the nine nodes around a tile from those around its parent, and share a mass out."""
    room = 0.0
    for side in range(9):
        node = AROUND_WORLD[side]
        if z > 0:
            node = _child(nodes, near[z - 1, OUTER[quarter, side]], INNER[quarter, side])
        near[z, side] = node
        if node != NONE:
            room += KERNEL[side] * nodes.inside[node]
    for side in range(9):
        if near[z, side] != NONE:
            nodes.received[near[z, side]] += KERNEL[side] * mass / room


@inlined
def _child(nodes: _Nodes, node: int, quarter: int) -> int:
    """Give a quarter of a node that has some ground, and split the node if it is a leaf."""
    if node == NONE or nodes.inside[node] == 0:
        return NONE
    if nodes.first_child[node] == LEAF:
        first = nodes.first_child[node] = nodes.size[0]
        nodes.size[0] += 4
        for child in range(4):
            nodes.keys[first + child] = child_key(nodes.keys[node], child)
            nodes.first_child[first + child], nodes.inside[first + child] = LEAF, nodes.inside[node]
    return int(nodes.first_child[node] + quarter)


@compiled
def _handed_down(first_child: Ints, values: Floats) -> Floats:
    """Add each node's value to those of all the nodes inside it, in place."""
    for node in range(len(values)):
        if first_child[node] != LEAF:
            for child in range(first_child[node], first_child[node] + 4):
                values[child] += values[node]
    return values
