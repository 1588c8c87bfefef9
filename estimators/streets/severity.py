"""Each grade's share of the events on each lixel, shrunk so that one death decides nothing.

With a kernel K scaled to 1 at its centre, a grade with a of the n events has the share

    s(i) = ((K a)(i) + κ) / ((K n)(i) + κ / s₀)

where s₀ is its share of all events. These and s₀ itself are mixed by leave-one-out likelihood.
The mixture is kept if it is clearly better than s₀ alone.
"""

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.estimators.multiscale.mixture import mixture_weights
from pyquad.estimators.streets.lixels import Incidents, Lixels, systematic_sample

# κ, in incidents of the grade. One death then raises the share of deaths by about a third at most.
_PSEUDO_COUNT = 3.0
# The overall share starts with as much weight as all the local ones together.
_PRIOR_EVENTS = 2.0
_SAMPLE = 3_000  # of the grade, and of the rest: hundreds for each weight
# The gain in log likelihood for which a share may vary at all. Choosing the weights gains 1 or 2 by
# chance, and shares that vary by chance make a worse list than none.
_EVIDENCE = 5.0


def grade_shares(lixels: Lixels, incidents: Incidents) -> Floats:
    """Give a row for each lixel and a column for each grade. A row sums to 1."""
    shares = np.column_stack([_share(lixels, incidents, of) for of in incidents.by_grade.T])
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def _share(lixels: Lixels, incidents: Incidents, of_grade: Floats) -> Floats:
    overall = of_grade.sum() / incidents.weight.sum()
    if not 0 < overall < 1:
        return np.full(len(lixels), overall)
    amounts = np.column_stack([of_grade, incidents.weight]) * of_grade.sum() / (of_grade @ of_grade)
    pseudo = _PSEUDO_COUNT * np.array([1, 1 / overall])
    hits, misses = (
        systematic_sample(weight, _SAMPLE)
        for weight in (amounts[:, 0], (amounts[:, 1] - amounts[:, 0]).clip(0))
    )
    sample, counts = np.append(hits[0], misses[0]), np.append(hits[1], misses[1])
    rows = incidents.lixel[sample]
    local, without = [np.full(len(lixels), overall)], [np.full(len(sample), overall)]
    for kernel in lixels.kernels:
        peak = kernel.diagonal.mean()
        sums = kernel.apply(amounts, incidents.lixel) / peak + pseudo
        rest = sums[rows] - amounts[sample] * kernel.diagonal[rows, None] / peak
        local.append(np.divide(*sums.T))
        without.append(np.divide(*rest.T))
    likelihoods = np.column_stack(without)
    likelihoods[len(hits[0]) :] = 1 - likelihoods[len(hits[0]) :]
    prior = np.append(1, np.full(len(local) - 1, 1 / (len(local) - 1))) * _PRIOR_EVENTS
    weights = mixture_weights(likelihoods, counts, prior)
    gain = counts @ np.log(likelihoods @ weights / likelihoods[:, 0])
    return np.asarray(weights @ np.array(local)) if gain >= _EVIDENCE else local[0]
