"""Saying where and since when: from a window that crossed the limit to the series that changed."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from pyquad.arrays import Bools, Floats, Ints
from pyquad.estimators.monitoring.baseline import Model
from pyquad.estimators.monitoring.bases import smoothed, whitened
from pyquad.estimators.monitoring.families import ratio
from pyquad.estimators.monitoring.levels import Record, detrended_sums
from pyquad.estimators.monitoring.noise import OUTLIER_SDS

JOIN_RATIO = 4.0  # the log-likelihood ratio at which a neighbour joins a hot-spot
FALSE_DISCOVERIES = 0.1
MAX_HOTSPOTS = 32


class Span:
    """The latest periods, set against the levels from just before them.

    A hot-spot pulls the trend towards itself, which hides part of it and of others nearby. So the
    trend is corrected as series are `set_aside`. Shifts here are in the trend's units.
    """

    def __init__(self, model: Model, periods: int) -> None:
        family, past = model.family, Record.stack(model.history[-periods:])
        expected = family.expected(past.level[0], past.trend)
        known = np.isfinite(past.values + expected) & (past.support[0] > 0)
        variance = model.noise.variance(family, expected)
        clipped = family.clip(past.values, expected, variance, OUTLIER_SDS)
        slope = family.slope(expected)
        # The level's own error is the same in every period, so it does not average out.
        exposure = detrended_sums(family, past.values, past.trend)[1]
        share = ratio(past.support[0], past.support[0] + exposure, 0)

        def total(parts: Floats) -> Floats:
            return np.asarray(np.where(known & np.isfinite(parts), parts, 0).sum(axis=0))

        self._model = model
        self._score = share * total((clipped - expected) * slope / variance)
        self._expected, self._count = total(expected), np.maximum(known.sum(axis=0), 1)
        self._correction = np.zeros_like(share)
        self._kept = model.windows.kept.copy()
        self.information = share * total(slope**2 / variance)
        self.observed = total(past.values)
        self.aside = np.zeros(share.shape, bool)

    def set_aside(self, category: int, places: Ints) -> None:
        """Fit a category's trend without some more of its places."""
        self.aside[category, places] = True
        weight = np.where(self.aside, 0, self.information)[[category]]
        q = whitened(self._model.basis, weight, self._model.family.ridge)
        shift = ratio(self._score[[category]], weight, 0)
        self._correction[category] = smoothed(q, weight, shift)[0]
        self._kept[category] = self._model.windows.share_kept(q[0], weight[0])

    @property
    def score(self) -> Floats:
        return self._score - self.information * self._correction

    @property
    def expected(self) -> Floats:
        mean = self._model.family.expected(self._expected / self._count, self._correction)
        return np.where(self.information > 0, mean * self._count, self._expected)

    @property
    def excess(self) -> Floats:
        """How much more than expected each series had, in a period."""
        return np.asarray((self.observed - self.expected) / self._count)

    def shift(self, category: int, places: Ints) -> float:
        information = np.maximum(self.information[category, places].sum(), 1e-200)
        return float(self._model.family.best_shift(self.score[category, places].sum(), information))

    def window_ratios(self, category: int) -> Floats:
        """Give the signed log-likelihood ratio of each window that has no place set aside."""
        windows = self._model.windows
        information = windows.sums(self.information[category]) * self._kept[category]
        ratios = self._model.family.log_ratio(windows.sums(self.score[category]), information)
        return np.where(windows.sums(self.aside[category]) > 0, 0, ratios)

    def outline(self, sign: int, category: int, window: Ints) -> Ints:
        """Drop the places of a window that did not change, add the neighbours that did, and set
        them all aside."""
        family, windows = self._model.family, self._model.windows
        free = ~self.aside[category]
        self.set_aside(category, window)
        shift, score = np.array(self.shift(category, window)), self.score[category]
        support = shift * score - family.price(shift) * self.information[category]
        support = np.where(sign * score > 0, support, 0)
        places = window[support[window] > 0] if (support[window] > 0).any() else window
        while len(places) < len(free) // 3:
            near = np.flatnonzero(windows.touching(places) & free & (support > JOIN_RATIO))
            if np.isin(near, places).all():
                break
            places = np.union1d(places, near)
        self.aside[category] = ~free
        self.set_aside(category, places)
        return np.sort(places)


def likeliest_age(model: Model, sign: int, category: int, places: Ints, oldest: int) -> int:
    """Give for how many periods, the latest included, some series have most likely been changed."""
    family, past = model.family, Record.stack(model.history[-oldest:])
    expected = past.expected(family)
    variance = model.noise.variance(family, expected) * past.inflation(family)
    clipped = family.clip(past.values, expected, variance, OUTLIER_SDS)
    score, information = (
        np.cumsum(part[::-1, category, places].sum(axis=1))
        for part in family.evidence(clipped, expected, variance)
    )
    return int(np.argmax(sign * family.log_ratio(score, information))) + 1


def changed_series(model: Model, span: Span, sign: int, known: int) -> Bools:
    """Pick windows, best first, while they pass Benjamini and Hochberg's rule.

    `known` hot-spots have raised alarms, and count as discoveries from the start.
    """
    ratios = sign * np.stack([span.window_ratios(category) for category in range(len(span.aside))])
    for rank in range(1, MAX_HOTSPOTS + 1):
        category, anchor, size = map(int, np.unravel_index(ratios.argmax(), ratios.shape))
        tail = min(FALSE_DISCOVERIES * max(rank, known) / span.aside.size, 0.01)
        if ratios[category, anchor, size] < ndtri(tail) ** 2 / 2:
            break
        span.outline(sign, category, model.windows.places(anchor, size))
        ratios[category] = sign * span.window_ratios(category)
    return span.aside & (sign * span.excess > 0)
