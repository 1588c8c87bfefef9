"""What a smooth forecast would get wrong: a surge that is over, and a shift that lasts.

Both are judged on weekly counts under Anscombe's square root, which gives a Poisson count a
standard deviation of 1. Real counts vary more, so the scale is taken from the series itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import find_objects, label
from scipy.special import softmax

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.period import WEEK
from pyquad.estimators.forecasting.history import YEAR

# The usual level is the median of half a year, which a surge of up to three months cannot move.
_WEEKS_AROUND = 27

# A shorter record cannot tell a surge of a month or more from the usual level.
_FEWEST_WEEKS = 12

# A surge is a run of weeks that are each so many deviations high, and together so many.
_HIGH, _SURGE = 2.0, 5.0

# It is part of the season if another year has a week that is higher by one more deviation, within
# so many weeks of its date, as feasts move.
_SAME_SEASON = 3

# A shift is sought in the median of the last so many weeks, against the mean of those before.
_WEEKS_SHIFTED, _WEEKS_BEFORE = (3, 5, 9), 12

# Beforehand, each has this chance, which is about one shift a year, and changes the rate by half.
_CHANCE_OF_SHIFT, _SIZE_OF_SHIFT = 0.03, 0.5

# A rate may drift by this share in a few weeks without any shift, however short its record.
_DRIFT = 0.05

_MAD_TO_SD = 1.4826


class Shift(NamedTuple):
    """How likely it is that the rate has lately moved for good, and to what."""

    chance: float = 0.0
    rate: float = 0.0  # events a day
    days: float = 0.0  # from which that rate is known


class _Weeks(NamedTuple):
    """The weeks that end today and were recorded whole."""

    first_day: Ints
    counts: Floats

    @classmethod
    def of(cls, daily: Floats, recorded: Bools) -> "_Weeks":
        start = len(daily) % WEEK
        whole = recorded[start:].reshape(-1, WEEK).all(axis=1)
        counts = daily[start:].reshape(-1, WEEK).sum(axis=1)
        return cls(start + WEEK * np.flatnonzero(whole), counts[whole])


def without_surges(daily: Floats, recorded: Bools) -> Floats:
    """Give each day the factor that brings a one-off surge down to the usual level, or else 1.

    A surge is one-off if it is over, no other year has its like, and the slice has few others.
    """
    factors, weeks = np.ones(len(daily)), _Weeks.of(daily, recorded)
    if len(weeks.counts) < _FEWEST_WEEKS:
        return factors
    usual = _running_median(weeks.counts, _WEEKS_AROUND)
    excess = _root(weeks.counts) - _root(usual)
    excess /= max(_deviation(excess), 1)
    runs = [run for (run,) in find_objects(label(excess > _HIGH)[0])]
    runs = [run for run in runs if excess[run].sum() > _SURGE * np.sqrt(run.stop - run.start)]
    if len(runs) > 1 + len(daily) / YEAR:  # surges are then a part of what is to come
        return factors
    high = weeks.first_day[excess > _HIGH + 1]
    for run in runs:
        years = np.abs(high[:, None] - weeks.first_day[run]) / YEAR
        recurs = (years > 0.5) & (np.abs(years - years.round()) * YEAR <= _SAME_SEASON * WEEK)
        if run.stop < len(excess) and recurs.any(axis=0).mean() <= 0.5:
            days = weeks.first_day[run, None] + np.arange(WEEK)
            factors[days] = (np.maximum(usual[run], 1) / weeks.counts[run])[:, None]
    return factors


def latest_shift(daily: Floats, exposure: Floats) -> Shift:
    """Weigh a shift in each of `_WEEKS_SHIFTED` against none, by Bayes' rule.

    `exposure` is how many average days each day is worth, and 0 if it was not recorded.
    """
    counts = _Weeks.of(daily, exposure > 0).counts
    odds, since = [0.0], []
    for weeks in _WEEKS_SHIFTED:
        before = min(_WEEKS_BEFORE, len(counts) - weeks)
        if before < weeks:
            break
        windows = sliding_window_view(counts, before + weeks)
        old, new = windows[:, :before].mean(axis=1), np.median(windows[:, before:], axis=1)
        moves, level = _root(new) - _root(old), old[-1] + 1
        clustering = max(np.var(np.diff(counts[:-weeks])) / 2 / (counts[:-weeks].mean() + 1), 1)
        by_chance = np.sqrt(clustering * (np.pi / 2 / weeks + 1 / before) + _DRIFT**2 * level)
        steady = max(_deviation(moves[:-weeks]), by_chance)
        shifted = np.hypot(steady, _SIZE_OF_SHIFT * np.sqrt(max(level, new[-1])))
        evidence = moves[-1] ** 2 * (steady**-2 - shifted**-2) / 2 + np.log(steady / shifted)
        odds.append(np.log(_CHANCE_OF_SHIFT) + evidence)
        since.append(_since_the_shift(daily, exposure, weeks, level / WEEK))
    chances = softmax(odds)[1:]
    if not chances.any():
        return Shift()
    rate, known = np.average(since, axis=0, weights=chances)
    return Shift(float(chances.sum()), float(rate), float(known))


def _since_the_shift(
    daily: Floats, exposure: Floats, weeks: int, old: float
) -> tuple[float, float]:
    """Give the rate and the exposure since the likeliest day, half to all of so many weeks ago."""
    window = slice(weeks * WEEK // 2, weeks * WEEK)
    events, days = np.cumsum(daily[::-1])[window] + 0.5, np.cumsum(exposure[::-1])[window] + 1e-9
    best = np.argmax(events * np.log(events / (old * days)) - events + old * days)
    return float(events[best] / days[best]), float(days[best])


def _running_median(counts: Floats, size: int) -> Floats:
    """Mirror the series at its ends. scipy's filter errs if it is half as long as the window."""
    mirrored = np.pad(counts, (size // 2, (size - 1) // 2), "reflect")
    return np.asarray(np.median(sliding_window_view(mirrored, size), axis=1))


def _root(counts: Floats) -> Floats:
    return np.asarray(2 * np.sqrt(counts + 3 / 8))


def _deviation(errors: Floats) -> float:
    """Give a standard deviation about 0 that a few outliers do not move."""
    return float(_MAD_TO_SD * np.median(np.abs(errors))) if len(errors) else 0.0
