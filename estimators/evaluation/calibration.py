"""Correcting a baseline by what became of the untreated tiles, with a Poisson regression."""

from typing import NamedTuple

import numpy as np

from pyquad._util.arrays import Bools, Floats
from pyquad.estimators.evaluation.baseline import Baseline

# The precision of the normal prior on each slope: a few thousand events believe a slope by half.
_RIDGE = 200.0

# A tile's count is negative binomial with this squared variation, so no one address decides.
_OVERDISPERSION = 0.05

_MOST_STEPS, _TOLERANCE = 25, 1e-3


class Calibrated(NamedTuple):
    """The events expected on every tile, and the covariance of the regression's slopes."""

    expected: Floats
    covariance: Floats


def calibrate(baseline: Baseline, observed: Floats, compared: Bools) -> Calibrated:
    """Fit on the `compared` tiles, whose expected events then add up to those observed there."""
    events, prior = observed[compared], baseline.share[compared]
    prior = prior * events.sum() / prior.sum()
    design = np.column_stack([np.ones(len(events)), baseline.covariates[compared]])
    ridge = np.append(0, np.full(design.shape[1] - 1, _RIDGE))
    slopes = np.zeros(design.shape[1])
    for _ in range(_MOST_STEPS):
        mean = prior * np.exp(design @ slopes)
        weight = 1 / (1 + _OVERDISPERSION * mean)
        scaled = design * np.sqrt(weight * mean)[:, None]
        information = scaled.T @ scaled + np.diag(ridge)
        step = np.linalg.solve(information, (weight * (events - mean)) @ design - ridge * slopes)
        # Fisher scoring overshoots where a rate is far too low, so none grows by more than e².
        slopes += step / max(1, np.abs(design @ step).max() / 2)
        if np.abs(step).max() < _TOLERANCE:
            break
    expected = baseline.share * np.exp(baseline.covariates @ slopes[1:])
    expected *= events.sum() / expected[compared].sum()
    return Calibrated(expected, np.linalg.inv(information)[1:, 1:])
