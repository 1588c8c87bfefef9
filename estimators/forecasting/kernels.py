"""Temporal kernels: how much an event of each earlier day counts, seen from an origin."""

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.core.period import WEEK
from pyquad.estimators.forecasting.history import YEAR, Calendar

# Each is six times the last, and a mixture of two stands in for those between.
HALF_LIVES = {"week": 7, "month": 42, "quarter": 250, "years": 1500}

# In days. It is widened for a long span, and 0 leaves the kernel out to show what it is worth.
_SEASON_BANDWIDTH = 20


def temporal_kernels(calendar: Calendar, origin: int) -> dict[str, Floats]:
    """Give each kernel's weight for every day of the past. From the origin on, it is 0.

    The `HALF_LIVES` come last. The season is left out until a year has passed, and the weekday
    where the span holds every weekday about equally.
    """
    day, span = np.arange(calendar.today), calendar.span(origin)
    faded = {name: fading(calendar, origin, days) for name, days in HALF_LIVES.items()}
    longest = faded["years"]
    found = {}
    if calendar.today > YEAR and _SEASON_BANDWIDTH:
        years = (span.mean() - day) / YEAR
        apart = (years - np.maximum(np.round(years), 1)) * YEAR
        bandwidth = np.hypot(_SEASON_BANDWIDTH, calendar.days / 3)
        found["season"] = longest * (np.exp(-0.5 * (apart / bandwidth) ** 2) + 1e-6)
    if calendar.days % WEEK and calendar.days < 2 * WEEK:
        found["weekday"] = longest * np.bincount(span % WEEK, minlength=WEEK)[day % WEEK]
    return found | faded


def fading(calendar: Calendar, origin: int, half_life: float) -> Floats:
    """Give the weight of every day under a kernel that halves in `half_life` days."""
    age = origin - np.arange(calendar.today)
    return np.where(age > 0, 0.5 ** (np.abs(age) / half_life), 0.0)
