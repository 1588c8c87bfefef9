"""The weights of a mixture whose components are known."""

import math

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.estimators.compiled import inlined, vectorised

# The objective is flat near its maximum, and the rest of the way there foretells no better.
_STEPS = 25


def mixture_weights(likelihoods: Floats, counts: Floats, prior: Floats) -> Floats:
    """Maximise Σᵢ countsᵢ log Σₖ wₖ likelihoodsᵢₖ + Σₖ priorₖ log wₖ over weights that sum to 1.

    This is EM with its step raised to a power, which grows for as long as the objective does
    (Salakhutdinov and Roweis, "Adaptive overrelaxed bound optimization methods").
    """
    weights, plain = prior / prior.sum(), np.empty(len(prior))
    _climb(likelihoods, counts, prior, weights, plain, np.empty(len(prior)))
    return plain


@vectorised
def _climb(
    likelihoods: Floats, counts: Floats, prior: Floats, weights: Floats, plain: Floats, new: Floats
) -> None:
    """Step from `weights`, and keep in `plain` the ordinary EM step from the best of them."""
    power, best = 1.0, -1e300
    for _ in range(_STEPS):
        objective = _em_step(likelihoods, counts, prior, weights, new)
        if objective < best:
            power, best = 1.0, -1e300
            for k in range(len(prior)):
                weights[k] = plain[k]
            continue
        total = 0.0
        for k in range(len(prior)):
            plain[k] = new[k]
            if prior[k] > 0:
                step = power * math.log(new[k] / weights[k])
                weights[k] *= math.exp(min(max(step, -5.0), 5.0))
            total += weights[k]
        for k in range(len(prior)):
            weights[k] /= total
        power, best = 1.5 * power, objective


@inlined  # or else fresh and cached machine code would sum in different orders
def _em_step(
    likelihoods: Floats, counts: Floats, prior: Floats, weights: Floats, new: Floats
) -> float:
    """Give the objective at `weights`, and put the next weights in `new`."""
    objective = total = 0.0
    for k in range(len(prior)):
        new[k] = 0.0
    for i in range(len(counts)):
        mixed = 1e-300
        for k in range(len(prior)):
            mixed += weights[k] * likelihoods[i, k]
        objective += counts[i] * math.log(mixed)
        share = counts[i] / mixed
        for k in range(len(prior)):
            new[k] += share * likelihoods[i, k]
    for k in range(len(prior)):
        new[k] = new[k] * weights[k] + prior[k]
        total += new[k]
        if prior[k] > 0:
            objective += prior[k] * math.log(weights[k])
    for k in range(len(prior)):
        new[k] /= total
    return objective
