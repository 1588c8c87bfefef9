"""Places with a season of their own, such as a beach: the trend cannot follow those."""

from __future__ import annotations

import numpy as np

from pyquad.arrays import Floats
from pyquad.estimators.monitoring.baseline import Model
from pyquad.estimators.monitoring.families import ratio
from pyquad.estimators.monitoring.levels import Record, detrended_sums

DOUBT_SDS = 2.5


def seasonal_lags(season: int | None) -> list[int]:
    """Say how many periods ago it was this time of the cycle.

    That is nine weeks of last year, the month in each of two years, or the day in four weeks.
    """
    if season is None:
        return []
    reach, cycles = season // 13, max(28 // season, 1)
    return [
        cycle * season + near for cycle in range(1, cycles + 1) for near in range(-reach, reach + 1)
    ]


def seasonal_level(model: Model, level: Floats, lags: list[int]) -> Floats:
    """Move each level to what this time of the cycle brought before, as far as that is certain."""
    records = [model.history[-lag] for lag in lags if lag <= len(model.history)]
    if not records:
        return level
    family, past = model.family, Record.stack(records)
    amount, exposure = detrended_sums(family, past.values, past.trend)
    variance = model.noise.variance(family, family.expected(level, past.trend))
    gap = amount - level * exposure
    trust = np.maximum(1 - ratio(DOUBT_SDS**2 * np.nansum(variance, axis=0), gap**2, 1), 0)
    return np.asarray(level + trust * ratio(gap, exposure, 0))
