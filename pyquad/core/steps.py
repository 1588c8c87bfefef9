"""Nested tiles seen as a step function along the Z-order curve. Twin of sql/core/20_steps.sql."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints, distinct

NO_TILE = -1

# A sum this small beside the size of its terms is what rounding left of zero.
ROUNDING = 1e-12


class StepLayout(NamedTuple):
    """How a sorted set of tiles divides the curve.

    A step runs from its edge to the next, and lies on the *own ground* of one tile: the part
    that none of the tiles inside covers.
    """

    edges: Ints  # each step's first cell, from 0
    owners: Ints  # each step's innermost tile, or NO_TILE
    parents: Ints  # each tile's innermost enclosing tile, or NO_TILE


def layout(keys: Ints) -> StepLayout:
    """Lay out tiles, given their sorted and distinct keys."""
    first, end = tiles.cell_range(keys)
    edges = distinct(np.zeros(1, np.int64), first, end)
    starts, ends = np.searchsorted(edges, first), np.searchsorted(edges, end)
    owners = np.full(len(edges), NO_TILE)
    parents = np.full(len(keys), NO_TILE)
    for group in by_zoom(keys):
        parents[group] = owners[starts[group]]
        steps = ends[group] - starts[group]
        inside = np.arange(steps.sum()) + np.repeat(ends[group] - np.cumsum(steps), steps)
        owners[inside] = np.repeat(group, steps)
    return StepLayout(edges, owners, parents)


def by_zoom(keys: Ints) -> Iterator[Ints]:
    """Yield the positions of the tiles of each zoom, coarsest first."""
    zooms = keys & 31
    for zoom in np.flatnonzero(np.bincount(zooms)):
        yield np.flatnonzero(zooms == zoom)


def levels_from_heights(keys: Ints, heights: Floats, shape: StepLayout) -> Floats:
    """Give each step's sum of heights, with rounding's specks removed."""
    # The extra last slot is the bare ground, which NO_TILE indexes.
    sums, sizes = np.zeros(len(keys) + 1), np.zeros(len(keys) + 1)
    for group in by_zoom(keys):
        sums[group] = sums[shape.parents[group]] + heights[group]
        sizes[group] = sizes[shape.parents[group]] + np.abs(heights[group])
    sums[np.abs(sums) <= ROUNDING * sizes] = 0
    return sums[shape.owners]


def heights_from_levels(keys: Ints, levels: Floats, shape: StepLayout) -> Floats:
    """Give the heights that sum to each step's level. A tile with no own ground gets 0."""
    own = np.full(len(keys) + 1, np.nan)
    own[shape.owners] = levels
    own[NO_TILE] = 0
    for group in by_zoom(keys):
        covered = group[np.isnan(own[group])]
        own[covered] = own[shape.parents[covered]]
    return np.asarray(own[:-1] - own[shape.parents])


def level_at(edges: Ints, levels: Floats, cells: Ints) -> Floats:
    """Evaluate a step function."""
    return np.where(cells < 0, 0.0, levels[np.searchsorted(edges, cells, side="right") - 1])


def cut_into_tiles(edges: Ints, wanted: Bools) -> tuple[Ints, Ints]:
    """Cut the wanted steps into the fewest tiles: their sorted keys, and the step of each."""
    step = np.flatnonzero(wanted[:-1])  # the last step is past every tile
    first, end = edges[step], edges[step + 1]
    keys, steps = [step[:0]], [step[:0]]
    while len(step):
        # The largest tile that starts here is bounded by the room left and by alignment.
        room = np.minimum(end - first, np.where(first > 0, first & -first, end))
        depth = (np.frexp(room)[1].astype(np.int64) - 1) // 2
        keys.append(first << 5 | tiles.MAX_ZOOM - depth)
        steps.append(step)
        first = first + (1 << 2 * depth)
        step, first, end = (part[first < end] for part in (step, first, end))
    all_keys = np.concatenate(keys)
    order = np.argsort(all_keys, kind="stable")
    return all_keys[order], np.concatenate(steps)[order]
