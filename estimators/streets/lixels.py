"""A network cut into lixels, the short stretches on which events are counted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.lines.network import NO_JUNCTION, Network
from pyquad.core.lines.polylines import Positions, Stretches
from pyquad.estimators.streets.kernels import Kernel

# Metres: about a junction's width, and the error of a position in a crash report.
LONGEST = 25.0

# The knots' spacings in metres, from a building to a district. Steps of two foretell no better.
_IN_PLANE = (50, 200, 800, 3200)
_ON_ROUTES = (25, 100, 400, 1600, 6400)


class Incidents(NamedTuple):
    """Events in the order of their lixels. Those of one lixel and day are one incident.

    They may be the casualties of one crash, so none of them is evidence of the others.
    """

    lixel: Ints
    by_grade: Floats  # the weight, with a column for each grade of severity
    turn: Ints  # each one's number in the order of time

    @property
    def weight(self) -> Floats:
        return np.asarray(self.by_grade.sum(axis=1))

    def take(self, which: Bools) -> Incidents:
        return Incidents(self.lixel[which], self.by_grade[which], self.turn[which])

    def spans(self, count: int) -> Ints:
        """Number the incidents by spans of time that have equally many."""
        return self.turn * count // len(self.lixel)


@dataclass(frozen=True, eq=False)
class Lixels:
    """Lixels that cover a network, each within one of some longer stretches, its `whole`."""

    stretches: Stretches
    whole: Ints
    kernels: list[Kernel]
    at_junction: Bools
    at_end: Bools  # of a segment: a file of main roads is often cut where side streets join

    @classmethod
    def of(cls, network: Network, wholes: Stretches) -> Lixels:
        stretches, whole = wholes.divided(LONGEST)
        middles = stretches.middles
        xy = network.routes.points(middles)
        kernels = [Kernel.on_routes(middles, spacing) for spacing in _ON_ROUTES]
        kernels += [Kernel.in_plane(xy, spacing) for spacing in _IN_PLANE]
        junctions = network.ends.take(network.junction != NO_JUNCTION)
        route, start, end = network.segments
        ends = Positions(np.tile(route, 2), np.append(start, end))
        return cls(
            stretches, whole, kernels, _beside(stretches, junctions), _beside(stretches, ends)
        )

    def __len__(self) -> int:
        return len(self.whole)

    def sums(self, lixel: Ints, weight: Floats | None = None) -> Floats:
        return np.asarray(np.bincount(lixel, weight, len(self)), np.float64)

    def by_whole(self, amounts: Floats) -> Floats:
        return np.asarray(np.bincount(self.whole, amounts), np.float64)


def systematic_sample(weight: Floats, most: int) -> tuple[Ints, Floats]:
    """Choose at most so many things by their weight, and give the weight that each stands for."""
    if np.count_nonzero(weight) <= most:
        return np.flatnonzero(weight), weight[weight > 0]
    running = np.cumsum(weight)
    marks = (np.arange(most) + 0.5) * running[-1] / most
    chosen, times = np.unique(np.searchsorted(running, marks), return_counts=True)
    return chosen, times * running[-1] / most


def _beside(lixels: Stretches, at: Positions) -> Bools:
    """Mark the lixels within a metre of some places."""
    marked = np.zeros(len(lixels.line), np.bool_)
    for step in (-1, 1):
        marked[lixels.holding(Positions(at.line, at.along + step))] = True
    return marked
