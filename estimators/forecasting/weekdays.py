"""What each weekday brings, as a multiple of an average day."""

import numpy as np
from scipy.special import gammaln, softmax

from pyquad._util.arrays import Bools, Floats
from pyquad.core.period import WEEK

_HALF_LIFE = 26 * WEEK  # days: habits change more slowly than rates do

# The gamma prior's shapes, all equally likely: from weekdays that may be shut to none that differ.
_SHAPES = np.geomspace(0.1, 10_000, 11)[:, None]


def weekday_profile(daily: Floats, recorded: Bools, prior: Floats) -> Floats:
    """Give seven multiples whose mean is 1, shrunk towards `prior` by empirical Bayes.

    They begin with the weekday of the series' first day.
    """
    weekday = np.arange(len(daily)) % WEEK
    faded = recorded * 0.5 ** (np.arange(len(daily))[::-1] / _HALF_LIFE)
    found, due = (
        np.bincount(weekday, faded * daily, WEEK),
        np.bincount(weekday, faded, WEEK) * prior,
    )
    due = np.maximum(due * found.sum() / due.sum(), 1e-9)
    found, due = np.array([found, due]) / _overdispersion(daily, recorded)
    evidence = gammaln(found + _SHAPES) - gammaln(_SHAPES) + _SHAPES * np.log(_SHAPES)
    evidence -= (found + _SHAPES) * np.log(due + _SHAPES)
    profile = prior * (softmax(evidence.sum(axis=1)) @ ((found + _SHAPES) / (due + _SHAPES)))
    return np.asarray(profile / profile.mean())


def _overdispersion(daily: Floats, recorded: Bools) -> float:
    """Give Pearson's ratio, at least 1, for the table of whole weeks by weekdays."""
    start = len(daily) % WEEK
    table = daily[start:].reshape(-1, WEEK)[recorded[start:].reshape(-1, WEEK).all(axis=1)]
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return 1.0
    due = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return max(float(((table - due) ** 2 / due).sum() / np.prod(np.subtract(table.shape, 1))), 1.0)
