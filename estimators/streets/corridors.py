"""Cutting routes into corridors, each with about one rate of events along it.

The cuts maximise the Poisson likelihood of the expected events, less a price for each corridor:

    Σ over corridors  E log(E / length) − price
"""

import math

import numpy as np

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.lines.polylines import Stretches
from pyquad.estimators.compiled import compiled

# Half of Akaike's price for a cut and a rate, since the expected events are smoothed already.
_PRICE = 1.0
_LONGEST = 4  # times the shortest: a longer stretch is too much to treat as one
_NO_WAY = -math.inf  # the score of a stretch that is too short for a corridor


def corridors(parts: Stretches, expected: Floats, shortest: float) -> Ints:
    """Give the corridor of each of some stretches that cover the routes in order."""
    first = np.searchsorted(parts.line, parts.line)
    running = np.append(0, np.cumsum(expected))
    begins = np.zeros(len(expected), np.bool_)
    _cut(first, parts.start, parts.end, running, shortest, begins)
    return np.cumsum(begins) - 1


@compiled
def _cut(
    first: Ints, start: Floats, end: Floats, running: Floats, shortest: float, begins: Bools
) -> None:
    """Optimal partitioning: `best[j]` is the score of a route up to the end of its stretch j."""
    best, begin = np.empty(len(first)), first.copy()
    for last in range(len(first)):
        best[last] = _NO_WAY
        for head in range(last, first[last] - 1, -1):
            length = end[last] - start[head]
            if length > _LONGEST * shortest:
                break
            events = max(running[last + 1] - running[head], 1e-300)
            score = events * math.log(events / length) - _PRICE
            score += best[head - 1] if head > first[last] else 0.0
            if length >= shortest and score > best[last]:
                best[last], begin[last] = score, head
    last = len(first) - 1
    while last >= 0:
        begins[begin[last]] = True
        last = begin[last] - 1
