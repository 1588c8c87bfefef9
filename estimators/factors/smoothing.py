"""The compiled loops behind `shares`."""

import math
from typing import NamedTuple

import numpy as np

from pyquad._util.arrays import Floats, Ints
from pyquad.estimators.compiled import compiled, inlined, vectorised
from pyquad.estimators.grid.pyramid import CENTRE, NONE, Rows, child_key, kernel_sum
from pyquad.estimators.grid.quadtree import LEAF


@inlined
def _shrunk(part: float, whole: float, prior: float, strength: float) -> float:
    """Give part / whole, drawn towards `prior` as if that had `strength` events of the part."""
    return (part + strength) * prior / (whole * prior + strength)


@vectorised
def shares_around(part: Floats, whole: Floats, overall: float, strength: float) -> Floats:
    """Give the share on each cell that its surroundings suggest, from the widest inwards."""
    shares = np.full(part.shape[1], overall)
    for level in range(len(part)):
        for i in range(len(shares)):
            shares[i] = _shrunk(part[level, i], whole[level, i], shares[i], strength)
    return shares


@vectorised
def on_cells(part: Floats, whole: Floats, around: Floats, strength: float) -> Floats:
    """Give the share on each cell, given its own events too."""
    shares = np.empty(len(part))
    for i in range(len(part)):
        shares[i] = _shrunk(part[i], whole[i], around[i], strength)
    return shares


@vectorised
def left_out_likelihood(
    part: Floats, whole: Floats, one: Floats, stands_for: Floats, around: Floats, strength: float
) -> float:
    """Give the log likelihood of which events are in the part, each judged by all the others."""
    total = 0.0
    for i in range(len(part)):
        others = whole[i] - part[i]
        if part[i] > 0:
            share = _shrunk(part[i] - one[i], whole[i] - one[i], around[i], strength)
            total += stands_for[i] * part[i] * math.log(share)
        if others > 0:
            share = _shrunk(part[i], whole[i] - min(one[i], others), around[i], strength)
            total += stands_for[i] * others * math.log(max(1 - share, 1e-12))
    return total


class Side(NamedTuple):
    """The events of the part or of the whole, on the tiles of their pyramid."""

    children: Rows
    weight: Floats
    damped: Floats  # what they count for in a neighbourhood


@compiled
def draw(
    part: Side,
    whole: Side,
    zoom: int,
    coarsest: int,
    overall: float,
    strength: float,
    lightest: float,
) -> tuple[Ints, Ints, Floats, Ints, Floats]:
    """Grow a tree from the world down, and give each node the share that its surroundings suggest.

    A tile stays whole if it has none of the part's events, and at most `lightest` are expected.
    One with none of the whole's has its parent's share.
    Give the keys, first children and shares. Then give the nodes that are cells of the whole, in
    order, with the part's and the whole's weight on each. A cell is not among its own surroundings.
    """
    most = 1 + 4 * len(whole.weight)
    keys, first_child, shares = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    cells, on_cells = np.empty(len(whole.weight), np.int64), np.empty((len(whole.weight), 2))
    near_part, near_whole = np.empty((2, zoom + 1, 9), np.int64)
    found_around, among_around = np.empty((2, zoom + 1))
    part_children, part_weight, part_damped = part
    whole_children, whole_weight, whole_damped = whole
    stack, waiting, count, cell = np.zeros(4 * zoom + 4, np.int64), 1, 1, 0
    keys[0], first_child[0], shares[0] = 0, LEAF, overall
    while waiting:
        waiting -= 1
        node = stack[waiting]
        z, share = keys[node] & 31, shares[node]
        found_around[z] = kernel_sum(keys[node], part_children, part_damped, near_part)
        among_around[z] = kernel_sum(keys[node], whole_children, whole_damped, near_whole)
        in_part, in_whole = near_part[z, CENTRE], near_whole[z, CENTRE]
        if z >= coarsest:
            share = _shrunk(found_around[z], among_around[z], share, strength)
        if z == zoom:
            found, damped = (0.0, 0.0)
            if in_part != NONE:
                found, damped = part_weight[in_part], part_damped[in_part]
            share = overall
            for above in range(coarsest, zoom + 1):
                others = max(among_around[above] - whole_damped[in_whole], 0.0)
                share = _shrunk(max(found_around[above] - damped, 0.0), others, share, strength)
            cells[cell], on_cells[cell, 0], on_cells[cell, 1] = node, found, whole_weight[in_whole]
            cell += 1
        elif in_part != NONE or whole_weight[in_whole] * share > lightest:
            first_child[node] = count
            for child in range(3, -1, -1):
                keys[count + child] = child_key(keys[node], child)
                shares[count + child], first_child[count + child] = share, LEAF
                stack[waiting] = count + child
                waiting += whole_children[in_whole, child] != NONE
            count += 4
        shares[node] = share
    return keys[:count], first_child[:count], shares[:count], cells[:cell], on_cells[:cell]
