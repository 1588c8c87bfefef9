"""Regions' shares of a slice, replayed over earlier spans to show how far their counts stray.

Drawing a whole pattern for every earlier span would cost too much. A blend of the regions' own
earlier shares stands in for it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyquad._util.arrays import Floats, Ints
from pyquad.estimators.forecasting.history import Calendar
from pyquad.estimators.forecasting.kernels import HALF_LIVES, fading
from pyquad.estimators.multiscale.mixture import mixture_weights


class ReplayedShares(NamedTuple):
    """Shares that were foretold, and the events that came, by region and earlier span."""

    earlier: Floats
    observed: Floats
    today: Floats


class RegionReplay:
    """Replays the spans of some origins."""

    def __init__(self, calendar: Calendar, origins: Ints) -> None:
        self._kernels = np.column_stack(
            [
                fading(calendar, origin, half_life)
                for origin in [calendar.today, *origins]
                for half_life in HALF_LIVES.values()
            ]
        )
        self._spans = np.zeros((calendar.today, len(origins)))
        for column, origin in enumerate(origins):
            span = calendar.span(origin)
            self._spans[span, column] = 1 / calendar.recorded[span].mean()

    def shares(self, region: Ints, day: Ints, weight: Floats, masses: Floats) -> ReplayedShares:
        """Replay a slice's events, whose region is -1 outside all. Its forecast has `masses`."""
        counts = csr_array((weight, (region + 1, day)), (len(masses) + 1, len(self._kernels)))
        masses = np.append(max(1 - masses.sum(), 0), masses)[:, None, None]
        faded = (counts @ self._kernels).reshape(len(masses), -1, len(HALF_LIVES))
        # Half an event for each region goes where the forecast has it, which steadies thin slices.
        prior = np.array([1e-6] * (len(HALF_LIVES) - 1) + [0.5 * len(masses)])
        guesses = (faded + prior * masses) / (faded.sum(axis=0) + prior)
        observed = counts @ self._spans
        seen = observed > 0
        even = np.ones(len(HALF_LIVES))
        blend = guesses @ mixture_weights(guesses[:, 1:][seen], observed[seen], even)
        return ReplayedShares(blend[1:, 1:], observed[1:], blend[1:, 0])
