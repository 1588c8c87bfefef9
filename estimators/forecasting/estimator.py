"""The forecaster as an estimator: arrays in, densities out, and no database."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.density import Density
from pyquad.core.period import from_seconds, parse_moment, to_seconds
from pyquad.errors import InputError
from pyquad.estimators.forecasting.model import Intervals, SpanModel, check_settings
from pyquad.estimators.forecasting.past import Occurrences, Past, end_of_record
from pyquad.estimators.points import (
    NO_EVENTS,
    NoEventsError,
    check_lonlat,
    check_weights,
    note_off_map,
)


@dataclass(kw_only=True, eq=False, repr=False)
class Forecaster(BaseEstimator):  # type: ignore[misc]
    """Foretells how many events a coming span will have, and where.

    The count is a combination of exponentially smoothed rates, with the weekdays and the season.
    The density is a mixture of the past events under temporal kernels, spread at many widths.
    Both are weighted by how they would have foretold earlier spans.

    - `days`: the length of the span. The events must cover at least twice as many.
    - `start`: when it begins. No event from then on is used. If None, it is where the events end.
    - `level`: the chance that a count falls within its interval.
    - `zoom`: the zoom of the cells. If None, they are as fine as the events support.

    After `fit`, `start_` is the span's beginning. `density_` is the forecast of all the events:
    its total is the weight expected in the span, and `interval_` has the low and the high end of
    that. `densities_` and `intervals_` have the same for each category, and `params_` has the zoom
    and what was learned of each.
    """

    days: int = 7
    start: str | dt.date | None = None
    level: float = 0.95
    zoom: int | None = None

    start_: dt.datetime = field(init=False)
    density_: Density = field(init=False)
    interval_: tuple[float, float] = field(init=False)
    densities_: dict[Any, Density] = field(init=False)
    intervals_: dict[Any, tuple[float, float]] = field(init=False)
    params_: dict[str, Any] = field(init=False)

    def fit(
        self,
        X: ArrayLike,
        times: ArrayLike,
        categories: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Learn from an (n, 2) array of longitudes and latitudes, and the date or time of each.

        Times are taken as the clock showed them, whatever their zone. Each of the `categories`
        gets a forecast if it has events to learn from, and learns from the others too. Without any,
        there is the one category None.
        """
        check_settings(self.days, self.level, self.zoom)
        cell = tiles.cell(*check_lonlat(X))
        time, weight = _seconds(times, len(cell)), check_weights(sample_weight, len(cell))
        number, names = _numbered(categories, len(cell))
        note_off_map(int((cell == tiles.OFF_MAP).sum()))
        usable = (cell != tiles.OFF_MAP) & (weight > 0)
        if not usable.any():
            raise NoEventsError(NO_EVENTS)
        events = Occurrences(time, cell, weight, np.zeros(len(cell), np.int64))
        slices = [events.chosen(usable & (number == n)).in_order() for n in range(len(names))]
        if self.start is None:
            start = end_of_record(slices)
        else:
            start = to_seconds(parse_moment(self.start).replace(tzinfo=None))
        try:
            past = Past.of(slices, start, int(self.days), zoom=self.zoom)
        except InputError as error:  # it has the name that `Database.forecast` gives the start
            raise InputError(str(error).replace("`from_`", "`start`")) from None
        model = SpanModel(past, slices)
        outlooks = {names[n]: outlook for n, outlook in model.outlooks(self.level).items()}
        self.start_, self.interval_ = from_seconds(start), _ends(model.overall(self.level))
        self.densities_ = {name: outlook.density for name, outlook in outlooks.items()}
        self.intervals_ = {name: _ends(outlook.whole) for name, outlook in outlooks.items()}
        self.density_ = Density.union_all(self.densities_.values())
        learned = {name: outlook.learned for name, outlook in outlooks.items()}
        self.params_ = {"zoom": model.past.zoom, "strays": model.strays, "learned": learned}
        return self


def _seconds(times: ArrayLike, count: int) -> Floats:
    given = pd.Index(times) if np.ndim(times) == 1 else pd.Index([0])  # type: ignore[arg-type]
    if len(given) != count or pd.api.types.is_numeric_dtype(given):
        raise InputError(f"`times` must have a date or a time for each of the {count:,} rows of X.")
    try:
        moments = pd.to_datetime(given, format="ISO8601").tz_localize(None)
    except (TypeError, ValueError):
        raise InputError(
            "`times` must be dates or times of one zone, or texts such as 2024-01-31T18:00."
        ) from None
    if moments.hasnans:
        raise InputError(f"Row {moments.isna().argmax()} has no time: drop the rows without one.")
    return np.asarray((moments.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def _numbered(categories: ArrayLike | None, count: int) -> tuple[Any, list[Any]]:
    """Give each event the number of its category, and list those. A missing one is None."""
    if categories is None:
        return np.zeros(count, np.int64), [None]
    if np.shape(categories) != (count,):
        raise InputError(f"`categories` must have a value for each of the {count:,} rows of X.")
    number, names = pd.factorize(np.asarray(categories, object), sort=True)
    return number % (len(names) + 1), [*names.tolist(), None]


def _ends(found: Intervals) -> tuple[float, float]:
    return float(found.low[0]), float(found.high[0])
