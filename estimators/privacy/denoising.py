"""From noisy counts on tiles of many sizes to a smooth intensity.

The estimate is multiplied by one correction for each scale, from the whole area down to a part of
the smallest tile. A tile that expects μ events, and shows y with noise of variance v, has the score
s = w (y - μ) and the information I = w μ, where w = μ / (μ + v). With K a blur at that scale,

    correction = 1 + K s / (1 / τ² + K I).

That is the posterior mean of a local rate ratio under a gamma prior of mean 1 and variance τ², as
in Clayton and Kaldor's "Empirical Bayes Estimates of Age-standardized Relative Risks for Use in
Disease Mapping". τ² is estimated at each scale, so that level ground stays level.
"""

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.estimators.privacy.area_raster import AreaRaster
from pyquad.estimators.privacy.curator import NoisyCounts

# These were chosen on simulated cities, Chicago's crimes of 2015, Portland's and Vancouver's. The
# mean log value over those moves by under 0.005 when any is raised or lowered by a third.
_USUAL_VARIANCE = 1 / 3  # τ² in those cities, from one scale to the next
_VARIANCES = 0.015, 1.0  # the least and the greatest τ²
_PRIOR_WEIGHT = 3.0  # of the usual τ², in knots whose counts are as strong as the prior
_NOISE_LEFT = 0.5  # the share of the noise's energy that the coarser corrections have not fitted
_SIGNAL_SEEN = 0.3  # the share of τ² that shows, as the rate also varies within a blur

_FINEST_SPACING = 0.25  # of the side of the smaller tiles: a finer blur changes nothing
_LEAST_CORRECTION = 0.1  # noise can make a count negative, but no rate is


def corrected(raster: AreaRaster, expected: Floats, seen: NoisyCounts) -> Floats:
    """Give the events to expect on each pixel, from an earlier estimate and new counts.

    The counts' tiles must cover the raster.
    """
    first, end = raster.runs(seen.keys)
    pixels = end - first
    spacing = 2.0 ** (raster.extent.bit_length() - 1)
    while spacing >= max(_FINEST_SPACING * np.sqrt(np.percentile(pixels, 10)), 0.5):
        mean = np.add.reduceat(expected, first)
        weight = mean / (mean + seen.variance)
        share = expected / np.repeat(mean, pixels)
        score = share * np.repeat(weight * (seen.counts - mean), pixels)
        information = share * np.repeat(weight * mean, pixels)
        near_score, near_information = (raster.blurred(v, spacing) for v in (score, information))

        # τ² by the method of moments. A tile's pixels share its noise, as far as the blur reaches.
        overlap = np.repeat(1 / (1 + pixels / (2 * raster.blur_area(spacing))), pixels)
        gain = 1 / (1 / _USUAL_VARIANCE + near_information)
        excess = np.sum((score * near_score - _NOISE_LEFT * information * overlap) * gain)
        usual = _SIGNAL_SEEN * _USUAL_VARIANCE * np.sum(information * near_information * gain)
        ratio = (excess + _PRIOR_WEIGHT) / (usual + _PRIOR_WEIGHT)
        variance = np.clip(ratio * _USUAL_VARIANCE, *_VARIANCES)

        correction = 1 + near_score / (1 / variance + near_information)
        expected = expected * np.maximum(correction, _LEAST_CORRECTION)
        spacing /= 2
    return expected
