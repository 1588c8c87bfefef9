"""How far a place's count strays from its expectation, learned where nothing was done.

Every untreated square, of five sizes, is a placebo. Small ones show how single addresses come and
go, and large ones how whole districts drift. A place is given the variance of the size that is
worst for its shape.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.estimators.evaluation.baseline import Baseline
from pyquad.estimators.evaluation.calibration import Calibrated
from pyquad.estimators.forecasting.dispersion import Dispersion

# So many zooms above the cells: from an address to about 4 km.
_LEVELS = 0, 2, 4, 6, 8

# A size needs as much as this many equal squares. With fewer, the prior would decide their spread.
_FEWEST_PLACEBOS = 8

# Places are chosen for being unusual, and stray more than squares that were not chosen. On the
# placebos of benchmarks/evaluation, this much more variance holds the false alarms to their level.
SELECTION_FACTOR = 2.0


class Errors(NamedTuple):
    """A count about a mean μ has the variance (1 + `clustering`) μ + `uncertainty`."""

    clustering: float
    uncertainty: Floats  # of each place's expectation


def placebo_errors(
    baseline: Baseline, fit: Calibrated, observed: Floats, compared: Bools, places: csr_array
) -> Errors:
    """Give the errors of some `places`, each a row of the events that it expects on every tile."""
    totals, untreated = places.sum(axis=1), fit.expected * compared
    learned, variances = list[Dispersion](), []
    for squares in map(baseline.squares, _LEVELS):
        mean = np.bincount(squares, untreated).astype(float)
        count = np.bincount(squares, observed * compared).astype(float)
        if learned and mean.sum() ** 2 < _FEWEST_PLACEBOS * (mean @ mean):
            break
        placebos = mean > 0
        found = Dispersion.learn(mean[placebos, None], count[placebos, None])
        squared = _by_square(places, squares).power(2).sum(axis=1)
        variances.append(found.clustering * totals + found.variation**2 * squared)
        learned.append(found)
    clustering = learned[0].clustering
    unforeseen = np.max(variances, axis=0) - clustering * totals

    # The expectation is a multiple of the untreated events, and rests on the regression's slopes.
    of_total = (1 + learned[-1].clustering) * totals**2 / untreated.sum()
    contrast = places @ baseline.covariates
    contrast -= np.outer(totals, untreated @ baseline.covariates / untreated.sum())
    of_slopes = ((contrast @ fit.covariance) * contrast).sum(axis=1)
    return Errors(clustering, SELECTION_FACTOR * (unforeseen + of_slopes) + of_total)


def _by_square(places: csr_array, squares: Ints) -> csr_array:
    return places @ csr_array((np.ones(len(squares)), (np.arange(len(squares)), squares)))
