"""Total variation at the data points (Sardy and Tseng): cells of any shape, each with events.

    minimise -Σ w log f + λ Σ length · |f(i) - f(j)| over edges,  subject to Σ a f = 1.

In the dual, a flow p of at most λ · length runs along each edge and z is the price of mass. Then
w / f = z a + outflow, and f steps only across edges whose flow is at its limit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyquad.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """Cells whose areas sum to 1, so that the uniform density is 1, and the edges between them.

    Lengths are divided by the same total area, so that λ keeps the units of the data.
    """

    events: float  # how many there are behind the weights, ties included
    weights: Floats
    areas: Floats
    tails: Ints
    heads: Ints
    lengths: Floats

    @classmethod
    def of(
        cls, events: float, weights: Floats, areas: Floats, edges: Ints, lengths: Floats
    ) -> Graph:
        """Build a graph from areas and lengths in the data's units, and an (n, 2) array."""
        tails, heads = np.ascontiguousarray(edges.T, np.int64)
        return cls(events, weights, areas / areas.sum(), tails, heads, lengths / areas.sum())

    def __len__(self) -> int:
        return len(self.weights)

    def variation(self, f: Floats) -> float:
        return float(self.lengths @ np.abs(f[self.tails] - f[self.heads]))

    def objective(self, f: Floats, penalty: float) -> float:
        return penalty * self.variation(f) - float(self.weights @ np.log(f))

    def outflow(self, flow: Floats) -> Floats:
        leaving, arriving = (np.bincount(end, flow, len(self)) for end in (self.tails, self.heads))
        return np.asarray(leaving - arriving, np.float64)

    def price_range(self) -> tuple[float, float]:
        """Bound z, which is Σ w / f, and also Σ w less the penalty."""
        return float((self.weights * self.areas).max()), float(self.weights.sum())
