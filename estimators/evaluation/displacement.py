"""Wheeler and Ratcliffe's test, from "A simple weighted displacement difference test"."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pyquad._util.arrays import Floats


class Difference(NamedTuple):
    """The `change` in events beyond that in the controls. It is negative if some were prevented."""

    change: float
    variance: float
    low: float
    high: float
    p: float


def displacement_difference(treated: Floats, controls: Floats, level: float) -> Difference:
    """Compare two sets of events, each given by its weight: negative before, and positive after.

    Every event is taken to come by itself, so the variance is that of Poisson counts.
    """
    change = float(treated.sum() - controls.sum())
    variance = float(np.square(treated).sum() + np.square(controls).sum())
    error = math.sqrt(variance)
    reach = float(ndtri((1 + level) / 2)) * error
    p = float(2 * ndtr(-abs(change) / error)) if error else 1.0
    return Difference(change, variance, change - reach, change + reach, p)
