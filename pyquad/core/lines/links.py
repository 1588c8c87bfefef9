"""Where the lines of an untidy file meet, and the links into which that cuts them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.lines.polylines import Polylines, Positions, Stretches
from pyquad.errors import InputError

# Metres. A loose end so near a line was meant to touch it, and a line so near another repeats it.
# It is less than a lane's width, so the halves of a dual carriageway stay apart.
NEAR = 2.5
# An end that is not loose must be this near the middle of a line, or a bridge would join the road
# below it.
_TOUCHING = 0.05
_COMPARED = (0.25, 0.5, 0.75)  # the places along two links at which they are compared


@dataclass(frozen=True, eq=False)
class Links:
    """The stretches of some lines between the nodes where they end or meet, each taken once."""

    stretches: Stretches
    nodes: Ints  # a row for each link: the node at its start, and that at its end
    repeated_metres: float  # of the lines that were left out because they repeat others
    crossings_meet: bool  # whether lines that cross without a shared vertex were taken to meet

    @classmethod
    def of(cls, lines: Polylines) -> Links:
        """Lines meet at a vertex that they share, and where one ends on another or nearly does.

        Two that cross without a shared vertex are a bridge and the road below it. But if that
        would make more bridges than junctions, the file was drawn without regard to junctions.
        """
        stops, node = _shared_vertices(lines)
        touches, touched = _touches(lines, stops, node)
        links = cls._between(lines, stops, node, touches, touched)
        if not len(links.nodes):
            raise InputError(
                "The lines are too short to be streets: check their coordinate system."
            )
        junctions = np.count_nonzero(np.bincount(links.nodes.ravel()) > 2)
        crossings = _crossings(lines.cut(links.stretches), links.nodes)
        if len(crossings) <= junctions or len(crossings) < 2:
            return links
        crossing, at, _ = lines.within(crossings, _TOUCHING)
        touched = np.append(touched, node.max() + 1 + crossing)
        return cls._between(lines, stops, node, _joined(touches, at), touched, crossings_meet=True)

    def cut(self, lines: Polylines) -> Polylines:
        """Give each link as a line. Its ends are moved to the median of those at their node."""
        parts = lines.cut(self.stretches)
        ends = np.column_stack([parts.first[:-1], parts.first[1:] - 1]).ravel()
        xy = parts.xy.copy()
        xy[ends] = pd.DataFrame(xy[ends]).groupby(self.nodes.ravel()).transform("median")
        return replace(parts, xy=xy)

    @classmethod
    def _between(
        cls,
        lines: Polylines,
        stops: Positions,
        node: Ints,
        touches: Positions,
        touched: Ints,
        *,
        crossings_meet: bool = False,
    ) -> Links:
        """Cut the lines at their `stops`, and at the places where a node `touches` them."""
        line, along = _joined(stops, _snapped(touches, stops, lines.lengths))
        order = np.lexsort((along, line))
        line, along, node = line[order], along[order], np.append(node, touched)[order]
        goes_on, moves = line[1:] == line[:-1], along[1:] > along[:-1]
        same = goes_on & ~moves
        node = groups(node[:-1][same], node[1:][same], int(node.max()) + 1)[node]
        first = np.flatnonzero(goes_on & moves)
        found = Stretches(line[first], along[first], along[first + 1])
        nodes = np.column_stack([node[first], node[first + 1]])
        repeats = _are_repeats(lines, found, nodes)
        repeated = float(found.lengths[repeats].sum())
        repeats |= (nodes[:, 0] == nodes[:, 1]) & (found.lengths <= 2 * NEAR)  # within its node
        return cls(found.take(~repeats), nodes[~repeats], repeated, crossings_meet)


def groups(a: Ints, b: Ints, count: int) -> Ints:
    """Give each of `count` things a group, such that each of `a` is with its partner in `b`."""
    graph = sparse.coo_array((np.ones(len(a), np.bool_), (a, b)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def _shared_vertices(lines: Polylines) -> tuple[Positions, Ints]:
    """Give the vertices that end a line or occur twice, and a node for each distinct one."""
    along = lines.along
    is_end = np.zeros(len(along), np.bool_)
    is_end[lines.first[:-1]] = is_end[lines.first[1:] - 1] = True
    is_new = (np.diff(along, prepend=-1) != 0) & (along < lines.lengths[lines.line])
    counted = is_end | is_new  # a vertex that is written twice in a row meets nothing
    _, node, uses = np.unique(
        np.round(lines.xy[counted] @ [1, 1j], 2), return_inverse=True, return_counts=True
    )
    kept = is_end[counted] | (uses[node] > 1)
    return Positions(lines.line[counted][kept], along[counted][kept]), node[kept]


def _touches(lines: Polylines, stops: Positions, node: Ints) -> tuple[Positions, Ints]:
    """Give the nearest place on each other line that an end touches, and that end's node."""
    ends = np.flatnonzero((stops.along == 0) | (stops.along == lines.lengths[stops.line]))
    at_ends = stops.take(ends)
    end, at, metres = lines.within(lines.points(at_ends), NEAR)
    is_loose = np.bincount(node)[node[ends[end]]] == 1
    end_to_end = np.minimum(at.along, lines.lengths[at.line] - at.along) <= NEAR
    meets = is_loose | end_to_end | (metres <= _TOUCHING)
    kept = np.flatnonzero(meets & (at.line != at_ends.line[end]))
    kept = kept[np.argsort(metres[kept], kind="stable")]
    kept = kept[np.unique(end[kept] * len(lines) + at.line[kept], return_index=True)[1]]
    return at.take(kept), node[ends[end[kept]]]


def _snapped(touches: Positions, stops: Positions, lengths: Floats) -> Positions:
    """Move places to a stop that is near, or else to the first of several that are close."""
    offset = np.cumsum(lengths + 2 * NEAR) - lengths  # lays the lines end to end, with gaps
    known, wanted = (offset[at.line] + at.along for at in (stops, touches))
    order = np.argsort(wanted)
    leads = np.diff(wanted[order], prepend=-np.inf) > NEAR
    along = np.empty(len(wanted))
    along[order] = touches.along[order][leads][np.cumsum(leads) - 1]
    after = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    nearest = after - (wanted - known[after - 1] < known[after] - wanted)
    is_near = np.abs(known[nearest] - wanted) <= NEAR
    return Positions(touches.line, np.where(is_near, stops.along[nearest], along))


def _crossings(links: Polylines, nodes: Ints) -> Floats:
    """Give the points at which links cross that share no node, away from their ends."""
    flat = links.flat()
    a, b = shapely.STRtree(flat).query(flat)
    kept = (a < b) & (nodes[a, :, None] != nodes[b, None, :]).all(axis=(1, 2))
    kept[kept] = shapely.crosses(flat[a[kept]], flat[b[kept]])
    a, b = a[kept], b[kept]
    xy, pair = shapely.get_coordinates(shapely.intersection(flat[a], flat[b]), return_index=True)
    ends = [links.first[link[pair] + last] - last for link in (a, b) for last in (0, 1)]
    apart = [np.hypot(*(links.xy[end] - xy).T) > NEAR for end in ends]
    return np.asarray(xy[np.all(apart, axis=0)])


def _are_repeats(lines: Polylines, links: Stretches, nodes: Ints) -> Bools:
    """Mark the links that run beside an earlier one from the same node to the same other."""
    pair = nodes.min(axis=1) * (nodes.max() + 1) + nodes.max(axis=1)
    order = np.argsort(pair, kind="stable")
    shape = np.stack(
        [lines.points(Positions(links.line, links.start + s * links.lengths)) for s in _COMPARED], 1
    )
    repeats = np.zeros(len(pair), np.bool_)
    waiting = order
    while len(waiting):  # each round sets the rest against the first of their pair of nodes
        leads = np.diff(pair[waiting], prepend=-1) != 0
        lead, waiting = waiting[leads][np.cumsum(leads) - 1][~leads], waiting[~leads]
        apart = [
            np.linalg.norm(shape[waiting] - other, axis=2).max(axis=1, initial=0)
            for other in (shape[lead], shape[lead, ::-1])
        ]
        repeats[waiting] = np.minimum(*apart) <= NEAR
        waiting = waiting[~repeats[waiting]]
    return repeats


def _joined(a: Positions, b: Positions) -> Positions:
    return Positions(np.append(a.line, b.line), np.append(a.along, b.along))
