"""The weights of a mixture whose components are known."""

import math

import numpy as np
from numba import njit

from pyquad.arrays import Floats

_STEPS = 25


@njit(cache=True, fastmath=True)
def mixture_weights(likelihoods: Floats, counts: Floats, prior: Floats) -> Floats:
    """Maximise Σᵢ countsᵢ log Σₖ wₖ likelihoodsᵢₖ + Σₖ priorₖ log wₖ over weights that sum to 1.

    This is EM with its step raised to a power, which grows for as long as the objective does
    (Salakhutdinov and Roweis, "Adaptive overrelaxed bound optimization methods").
    """
    size = len(prior)
    weights, plain, claimed = prior / prior.sum(), np.empty(size), np.empty(size)
    power, best = 1.0, -1e300
    for _ in range(_STEPS):
        objective = _expect(likelihoods, counts, prior, weights, claimed)
        if objective < best:
            weights, power, best = plain.copy(), 1.0, -1e300
            continue
        best, total = objective, claimed.sum()
        for k in range(size):
            plain[k] = claimed[k] / total
            if prior[k] > 0:
                step = power * math.log(plain[k] / weights[k])
                weights[k] *= math.exp(min(max(step, -5.0), 5.0))
        weights /= weights.sum()
        power *= 1.5
    return plain


@njit(cache=True, fastmath=True)
def _expect(
    likelihoods: Floats, counts: Floats, prior: Floats, weights: Floats, claimed: Floats
) -> float:
    """Give the objective, and put the events that each component claims in `claimed`."""
    objective = 0.0
    for k in range(len(prior)):
        claimed[k] = 0.0
    for i in range(len(counts)):
        mixed = 1e-300
        for k in range(len(prior)):
            mixed += weights[k] * likelihoods[i, k]
        objective += counts[i] * math.log(mixed)
        share = counts[i] / mixed
        for k in range(len(prior)):
            claimed[k] += share * likelihoods[i, k]
    for k in range(len(prior)):
        claimed[k] = claimed[k] * weights[k] + prior[k]
        if prior[k] > 0:
            objective += prior[k] * math.log(weights[k])
    return objective
