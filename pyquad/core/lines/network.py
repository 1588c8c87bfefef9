"""A network of streets as routes: links joined end to end for as long as they run straight on.

Segments, pieces, junctions and corridors are all stretches of those routes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.lines.links import Links, groups
from pyquad.core.lines.polylines import Polylines, Positions, Stretches, numbered_runs

NO_JUNCTION = -1

# Metres. A shorter line is a part of a junction or of the next line, and no place of its own.
STUB = 20.0
# Nodes so close are one junction, as where dual carriageways cross.
_ONE_JUNCTION = 25.0

_HEADING_METRES = 15.0  # a link's direction is taken over this length, past any kink at its end
# Degrees. A route takes a turn that is nearer to straight on than to a corner. Keeping the name, or
# having no other way to go, each excuse some more.
_SHARPEST_TURN, _FOR_THE_NAME, _FOR_NO_CHOICE = 45.0, 25.0, 30.0
_NO_PARTNER = -1


@dataclass(frozen=True, eq=False)
class Network:
    """Routes, and the links that make them up, in order along each route."""

    routes: Polylines
    links: Stretches
    nodes: Ints  # a row for each link: the node at its start, and that at its end
    source: Ints  # the line that each link is from

    @classmethod
    def of(cls, lines: Polylines, links: Links, street: Ints) -> Network:
        """Join the links of some lines. `street` numbers each line's name, or is -1 for none."""
        parts = links.cut(lines)
        partner = _partners(parts, links.nodes.ravel(), street[links.stretches.line])
        entry, is_first = _walk(partner)
        link, is_reversed = entry // 2, entry % 2 == 1
        counts = np.diff(parts.first)[link]
        run, number = numbered_runs(counts)
        number = np.where(is_reversed[run], counts[run] - 1 - number, number)
        first = np.append(0, np.cumsum(counts))
        routes = Polylines(
            lines.plane,
            parts.xy[parts.first[link[run]] + number],
            first[np.append(is_first, True)],
        )
        end = routes.along[first[1:] - 1]
        along = Stretches(np.cumsum(is_first) - 1, np.where(is_first, 0, np.roll(end, 1)), end)
        nodes = links.nodes.ravel()[np.column_stack([entry, entry ^ 1])]
        return cls(routes, along, nodes, links.stretches.line[link])

    @cached_property
    def segments(self) -> Stretches:
        """The lines as they were given, cut at junctions. A stub is joined to its neighbour."""
        route, start, end = self.links
        is_first = np.diff(route, prepend=-1) > 0
        is_cut = (self._degree[self.nodes[:, 0]] > 2) | (np.diff(self.source, prepend=-1) != 0)
        is_cut &= self.routes.lengths[route] - start >= STUB
        begins, latest = [], 0.0
        for link in np.flatnonzero(is_first | is_cut).tolist():
            if is_first[link] or start[link] - latest >= STUB:
                begins.append(link)
                latest = start[link]
        return Stretches(
            route[begins], start[begins], end[np.append(begins[1:], 0).astype(int) - 1]
        )

    @cached_property
    def ends(self) -> Positions:
        """The start and the end of each link in turn, as in `nodes.ravel()`."""
        route, start, end = self.links
        return Positions(np.repeat(route, 2), np.column_stack([start, end]).ravel())

    @cached_property
    def junction(self) -> Ints:
        """The junction at each of the `ends`, where three links or more meet, or `NO_JUNCTION`."""
        node = self.nodes.ravel()
        meeting, first = np.unique(node, return_index=True)
        is_met = self._degree[meeting] > 2
        meeting, xy = meeting[is_met], self.routes.points(self.ends)[first[is_met]]
        # Only nodes that short links join are one, so a flyover's stay apart from those below.
        index = np.full(len(self._degree), NO_JUNCTION)
        short = self.nodes[self.links.lengths <= _ONE_JUNCTION]
        joined = groups(short[:, 0], short[:, 1], len(self._degree))
        index[meeting] = _clusters(xy, joined[meeting])
        return np.asarray(index[node])

    @cached_property
    def _degree(self) -> Ints:
        return np.bincount(self.nodes.ravel())


def _clusters(xy: Floats, joined: Ints) -> Ints:
    """Group close points that are `joined`. Each group keeps near its first, so none can sprawl."""
    cluster = np.arange(len(xy))
    pairs = KDTree(xy).query_pairs(
        1.5 * _ONE_JUNCTION, output_type="ndarray"
    )  # a square's diagonal
    pairs = pairs[joined[pairs[:, 0]] == joined[pairs[:, 1]]]
    for a, b in pairs[np.lexsort(pairs.T[::-1])].tolist():
        if cluster[a] == a and cluster[b] == b:
            cluster[b] = a
    return np.asarray(np.unique(cluster, return_inverse=True)[1])


def _partners(links: Polylines, node: Ints, street: Ints) -> Ints:
    """Pair the ends of links at each node, the straightest first. Link i has ends 2i and 2i + 1."""
    link, is_last = np.divmod(np.arange(len(node)), 2)
    length = links.lengths[link]
    inward = np.minimum(length, _HEADING_METRES)
    tip, inner = (
        links.points(Positions(link, np.where(is_last, length - metres, metres))) @ [1, 1j]
        for metres in (np.zeros(len(link)), inward)
    )
    order, degree = np.argsort(node, kind="stable"), np.bincount(node)
    later = np.cumsum(degree)[node[order]] - 1 - np.arange(len(node))
    a, step = numbered_runs(later)
    a, b = order[a], order[a + 1 + step]
    turn = np.abs(np.angle((tip - inner)[a] * np.conj(inner - tip)[b], deg=True))
    turn -= _FOR_THE_NAME * ((street[link[a]] == street[link[b]]) & (street[link[a]] >= 0))
    turn -= _FOR_NO_CHOICE * (degree[node[a]] == 2)
    allowed = np.flatnonzero(turn <= _SHARPEST_TURN)
    allowed = allowed[np.argsort(turn[allowed], kind="stable")]
    partner = [_NO_PARTNER] * len(node)
    for one, other in zip(a[allowed].tolist(), b[allowed].tolist(), strict=True):
        if partner[one] == partner[other] == _NO_PARTNER:
            partner[one], partner[other] = other, one
    return np.array(partner)


def _walk(partner: Ints) -> tuple[Ints, Bools]:
    """List the ends by which routes enter their links, and mark each route's first."""
    onward, seen = partner.tolist(), [False] * (len(partner) // 2)
    entries, is_first = [], []
    loose = np.flatnonzero(partner == _NO_PARTNER).tolist()
    for start in [*loose, *range(0, len(partner), 2)]:  # what the first leave over are rings
        end = start
        while end != _NO_PARTNER and not seen[end // 2]:
            seen[end // 2] = True
            entries.append(end)
            is_first.append(end == start)
            end = onward[end ^ 1]
    return np.array(entries), np.array(is_first)
