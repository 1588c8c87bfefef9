"""How far counts stray from their forecast, learned from how far they strayed in earlier spans.

A count is negative binomial, with variance μ + `clustering` μ + (`variation` μ)². The first comes
of events that arrive together, and the second of changes in the rate that nothing foretold.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, nbdtrik, softmax

from pyquad._util.arrays import Floats

# The values that are weighed, all equally likely beforehand. With few spans to go by, large ones
# keep some weight, and the intervals are the wider for it.
_CLUSTERING = np.geomspace(0.02, 40, 12)[:, None, None]
_VARIATION = np.geomspace(0.015, 1.0, 14)[None, :, None]

# Each count is weighed at every pair of those values, so a sample is drawn. It favours the large
# forecasts, which tell most.
_MOST_COUNTS = 1_500

# A place's own dispersion is believed by half after this many spans.
_SPANS_TO_BELIEVE = 30


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The dispersion of one slice's counts in some places."""

    clustering: float
    variation: float
    by_place: Floats  # each place's variance, as a multiple of that of places like it

    @classmethod
    def learn(cls, expected: Floats, observed: Floats) -> Dispersion:
        """Learn from what was foretold and what came, each by place and span."""
        expected = np.maximum(expected, 1e-9)
        telling = np.cumsum(np.sqrt(expected))
        chosen = np.unique(np.searchsorted(telling, np.linspace(0, telling[-1], _MOST_COUNTS)))
        mean, count = expected.ravel()[chosen], observed.ravel()[chosen]
        excess = _CLUSTERING + _VARIATION**2 * mean
        size = mean / excess
        logs = gammaln(count + size) - gammaln(size) + count * np.log(excess)
        belief = softmax((logs - (size + count) * np.log1p(excess)).sum(axis=2))[:, :, None]
        clustering = float((belief * _CLUSTERING).sum())
        variation = float((belief * _VARIATION**2).sum() ** 0.5)

        variance = expected * (1 + clustering + variation**2 * expected)
        ratio = ((observed - expected) ** 2).sum(axis=1) / variance.sum(axis=1)
        spans = expected.shape[1] / (1 + 1 / expected.mean(axis=1))  # small counts say less
        return cls(clustering, variation, 1 + (ratio - 1) * spans / (spans + _SPANS_TO_BELIEVE))

    def interval(self, expected: Floats, unknown: Floats, level: float) -> tuple[Floats, Floats]:
        """Give the least and the most events in each place, leaving equal chances on both sides.

        `unknown` is a further variance of `expected` itself.
        """
        mean = np.maximum(expected, 1e-9)
        variance = self.by_place * mean * (1 + self.clustering + self.variation**2 * mean) + unknown
        excess = np.maximum(variance / mean - 1, 1e-3)
        tails = np.array([[1 - level], [1 + level]]) / 2
        low, high = np.ceil(nbdtrik(tails, mean / excess, 1 / (1 + excess)))
        return low, high
