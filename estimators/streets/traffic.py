"""The events that traffic would bring: a safety performance function, a × length × trafficᵇ."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax

from pyquad._util.arrays import Floats

# Below 0, more traffic would bring fewer events. At 2, they go with the pairs of vehicles.
_EXPONENTS = (0.0, 2.0)


def by_traffic(events: Floats, length: Floats, traffic: Floats) -> tuple[Floats, float]:
    """Fit it by Poisson regression. Give its events, with NaN where the traffic is, and b."""
    known = ~np.isnan(traffic)
    count, offset, level = events[known], np.log(length[known]), np.log(traffic[known])

    def loss(exponent: float) -> float:
        return float(count.sum() * logsumexp(offset + exponent * level) - exponent * count @ level)

    exponent = float(minimize_scalar(loss, bounds=_EXPONENTS, method="bounded").x)
    expected = np.full(len(events), np.nan)
    expected[known] = count.sum() * softmax(offset + exponent * level)
    return expected, exponent
