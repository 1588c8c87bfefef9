"""How many events a span will have: a combination of plain forecasts, weighted by their record.

Each plain forecast is a recent rate, with or without what the same dates brought in earlier years,
times what the span's weekdays usually bring. A slice may also keep its share of the whole dataset.
Arrays by origin have an entry for every day from 0 through today.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls
from scipy.signal import lfilter

from pyquad._util.arrays import Floats
from pyquad.core.period import WEEK
from pyquad.estimators.forecasting.anomalies import Shift, latest_shift
from pyquad.estimators.forecasting.history import YEAR, Calendar
from pyquad.estimators.forecasting.weekdays import weekday_profile

# In days. Each is about four times the last, and two together stand in for those between.
HALF_LIVES = (4, 14, 60, 240)

SEASON_BANDWIDTH = 12  # days, which averages the weekdays out
SEASON_EVENTS = 5.0  # a season seen in no more events than this is believed by half
_MOST_ORIGINS = 730  # two years, so that every season counts alike

# Before any validation, each weight of the combination is an equal share, give or take this.
PRIOR_SPREAD = 0.3

# The noise is judged by the last round's combination, so one poor forecast does not drown the rest.
_ROUNDS = 3

# Added to counts, so that a slice that has fallen silent is not foretold to have exactly 0.
SLIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Totals:
    """The events foretold for the span of every origin."""

    daily: Floats
    profile: Floats  # of the weekdays
    weekdays: Floats  # by origin: how many average days the span's weekdays are worth
    rates: Floats  # by half-life and origin: the recent events on an average day
    combined: Floats  # by origin
    season: float  # the weight of the forecasts that heed the season
    shift: Shift

    @classmethod
    def learn(cls, daily: Floats, calendar: Calendar, pool: Totals | None = None) -> Totals:
        """Learn from the events of each day. `pool` is the same for the whole dataset."""
        daily, recorded = daily * calendar.recorded, calendar.recorded
        profile = weekday_profile(daily, recorded, np.ones(WEEK) if pool is None else pool.profile)
        worth = np.resize(profile, calendar.today + calendar.lead + calendar.days)
        weekdays = calendar.sums(worth, np.arange(calendar.today + 1))
        exposure = worth[: calendar.today] * recorded
        rates = _rates(daily, exposure)

        seasonal = (rates * _seasons(daily, rates, weekdays, calendar)).reshape(
            -1, calendar.today + 1
        )
        plain, seasonality = [rates, seasonal], [0.0] * len(rates) + [1.0] * len(seasonal)
        if pool:
            plain.append((rates / pool.rates)[1:] * pool.combined / pool.weekdays)
            seasonality += [pool.season] * len(plain[-1])
        forecasts, origins = np.vstack(plain) * weekdays, calendar.rolling_origins(1, _MOST_ORIGINS)
        weights = _combination(forecasts[:, origins], calendar.observed(daily, origins), calendar)
        season, shift = float(weights @ seasonality), latest_shift(daily, exposure)
        return cls(daily, profile, weekdays, rates, weights @ forecasts, season, shift)

    @property
    def expected(self) -> float:
        """The events in the real span."""
        return float(self.combined[-1] + self.shift.chance * self._moved)

    @property
    def shift_variance(self) -> float:
        """The variance from not knowing whether the rate has shifted, nor just how far."""
        chance, rate, days = self.shift
        noise = self.weekdays[-1] ** 2 * rate / max(days, 1)
        return float(chance * (noise + (1 - chance) * self._moved**2))

    @property
    def _moved(self) -> float:
        return float(self.shift.rate * self.weekdays[-1] - self.combined[-1])


def _rates(daily: Floats, exposure: Floats) -> Floats:
    """Give the exponentially smoothed events per unit of exposure, by half-life and origin."""

    def faded(values: Floats, half_life: float) -> Floats:
        return np.append(0, lfilter([1], [1, -(0.5 ** (1 / half_life))], values))

    mean = (np.append(0, np.cumsum(daily)) + SLIGHT) / np.append(1, np.cumsum(exposure).clip(1))
    return np.array(
        [(faded(daily, h) + SLIGHT * mean) / (faded(exposure, h) + SLIGHT) for h in HALF_LIVES]
    )


def _seasons(daily: Floats, rates: Floats, weekdays: Floats, calendar: Calendar) -> Floats:
    """Give how the span compared with each recent rate in earlier years, or 1 without any.

    The result is by bandwidth (the time of year, then the very dates), half-life and origin.
    """
    today, recorded = calendar.today, calendar.recorded
    reach = calendar.lead + calendar.days + 3 * SEASON_BANDWIDTH
    smooth, cover = (
        gaussian_filter1d(part * 1.0, SEASON_BANDWIDTH, mode="constant", truncate=3)
        for part in (daily, recorded)
    )
    smooth = recorded * smooth / np.maximum(cover, 1e-9)
    rates = np.array([_rates(smooth, recorded.astype(float)), rates]) * calendar.days
    spans, usual, complete = np.zeros((2, 1, today + 1)), np.zeros(rates.shape), calendar.complete()
    for years in range(int(reach / YEAR) + 1, int(today / YEAR) + 1):
        back = round(years * YEAR)
        then = complete[complete + back <= today]
        then = then[weekdays[then] > calendar.days / 4]  # a span of shut days says nothing
        spans[0, 0, then + back] += calendar.observed(smooth, then)
        spans[1, 0, then + back] += calendar.observed(daily, then) * calendar.days / weekdays[then]
        usual[..., then + back] += rates[..., then]
    return np.asarray((spans + SEASON_EVENTS) / (usual + SEASON_EVENTS))


def _combination(forecasts: Floats, observed: Floats, calendar: Calendar) -> Floats:
    """Give the weights, from 0 up and of sum 1, with the least squared error in units of its size.

    Each day is in as many of the spans as a span has days, so they count for that much less.
    """
    count = len(forecasts)
    even = weights = np.full(count, 1 / count)
    errors = (forecasts - observed) / np.sqrt(even @ forecasts + 1)
    # The rows are the errors, the prior, and one so heavy that it holds the sum at 1.
    goal = np.concatenate([0 * observed, even / PRIOR_SPREAD, [1e4]])
    for _ in range(_ROUNDS):
        noise = np.sqrt(calendar.days * (np.mean((weights @ errors) ** 2) + 0.1))
        design = np.vstack([errors.T / noise, np.eye(count) / PRIOR_SPREAD, np.full(count, 1e4)])
        weights = nnls(design, goal, maxiter=100 * count)[0]
    return np.asarray(weights / weights.sum())
