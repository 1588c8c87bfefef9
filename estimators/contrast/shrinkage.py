"""Each region's ratio, drawn toward its neighbours' as far as its evidence is thin.

It is empirical Bayes. A region's log ratio is what its neighbours suggest, plus a departure from a
mixture of normal distributions whose weights all the regions settle, as in Stephens, "False
discovery rates: a new deal". The mixture may have heavy tails, so a lone extreme region with many
events keeps its ratio. The prior knows how many regions were looked at, so the interval of one that
is picked for being extreme needs no further allowance.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from pyquad._util.arrays import Floats
from pyquad.estimators.contrast import likelihood

NEIGHBOURS = 8
FEWEST_FOR_NEIGHBOURS = 20

_SPREADS = 0.05 * 2.0 ** np.arange(7)  # of a log ratio
_PRIOR_STEPS = 0.01 * 1.3 ** np.arange(29)
_LIKELIHOOD_STEPS = np.linspace(-6, 6, 49)
_ROUNDS = 200
_WIDEST_ERRORS = 4  # standard errors, as at the highest level that an interval may have


def shrunk_ratios(
    observed: Floats,
    reference: Floats,
    odds: float,
    dispersion: Floats,
    centres: Floats,
    level: float,
    side: Floats | float = 0.0,
) -> Floats:
    """Give the lower bounds, the medians and the upper bounds. `centres` has a row for each.

    Where a test has shown on which `side` of 1 a ratio lies, that is 1 or -1, and is believed.
    """
    observed, reference = observed / dispersion, reference / dispersion
    # Half an event, shared out as the odds are, keeps the logarithms finite.
    padded = observed + 0.5, reference + 0.5 / odds
    own, error = np.log(padded[0] / padded[1] / odds), np.sqrt(1 / padded[0] + 1 / padded[1])
    suggested = _suggested(own, error, centres)[:, None]

    # Bins of the log ratio that are fine wherever the prior or the likelihood is narrow.
    near_own = own[:, None] + error[:, None] * _LIKELIHOOD_STEPS
    near_prior = suggested - _PRIOR_STEPS, suggested + _PRIOR_STEPS
    edges = np.sort(np.hstack([near_own, *near_prior, np.zeros_like(suggested)]))
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    fit = likelihood.log_likelihood(observed[:, None], reference[:, None], odds * np.exp(middles))
    fit = np.exp(fit - fit.max(axis=1, keepdims=True))

    def joint(spread: float) -> Floats:
        return np.asarray(fit * np.diff(ndtr((edges - suggested) / spread)))

    weights = _mixture_weights(np.column_stack([joint(s).sum(axis=1) for s in _SPREADS]))
    posterior = sum(w * joint(s) for w, s in zip(weights, _SPREADS, strict=True))
    posterior = posterior * (middles * np.reshape(side, (-1, 1)) >= 0)
    below = np.pad(np.cumsum(posterior, axis=1), ((0, 0), (1, 0)))
    shares = np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
    bounds = [np.interp(shares * b[-1], b, e) for b, e in zip(below, edges, strict=True)]
    return np.asarray(np.exp(bounds).T)


def within_counts(bounds: Floats, observed: Floats, expected: Floats, half_event: float) -> Floats:
    """Keep lower bounds, ratios and upper bounds to what a place's own counts can bear out.

    Its neighbours may draw a ratio from the crude one towards 1, but not past either. And with next
    to nothing `expected` a bound would be in the millions, so at least `half_event` is assumed.
    """
    low, ratio, high = bounds
    with np.errstate(divide="ignore", invalid="ignore"):
        crude = np.where(observed == expected, 1, observed / expected)
    ratio = ratio.clip(np.minimum(crude, 1), np.maximum(crude, 1))
    if half_event:
        halves = np.maximum(observed / half_event, 2)
        ratio = np.minimum(ratio, halves)
        # The square root of a count has a standard error of 1/2.
        high = np.minimum(high, (np.sqrt(halves) + _WIDEST_ERRORS / np.sqrt(2)) ** 2)
    return np.stack([np.minimum(low, ratio), ratio, np.maximum(high, ratio)])


def _suggested(own: Floats, error: Floats, centres: Floats) -> Floats:
    """Regress each log ratio on the mean of its neighbours'."""
    if len(own) < FEWEST_FOR_NEIGHBOURS:
        return np.zeros(len(own))
    precision = error**-2
    between = max(np.average(own**2 - error**2, weights=precision), _SPREADS[0] ** 2)
    weight = 1 / (error**2 + between)
    near = KDTree(centres).query(centres, NEIGHBOURS + 1)[1][:, 1:]
    around = np.average(own[near], axis=1, weights=weight[near])
    around -= np.average(around, weights=weight)
    slope = (weight * around) @ own / ((weight * around) @ around or 1)
    return np.asarray(np.average(own, weights=weight) + np.clip(slope, 0, 1) * around)


def _mixture_weights(evidence: Floats) -> Floats:
    """Run EM. One imaginary region is shared among the parts, so that none is ruled out."""
    evidence = evidence + np.finfo(float).tiny
    parts = evidence.shape[1]
    weights = np.full(parts, 1 / parts)
    for _ in range(_ROUNDS):
        members = weights * (evidence.T @ (1 / (evidence @ weights)))
        weights = (members + 1 / parts) / (len(evidence) + 1)
    return weights
