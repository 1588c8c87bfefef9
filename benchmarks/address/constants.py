"""What each constant and mechanism of the two models is worth. It takes ten minutes.

python -m benchmarks.address.constants [fit] [pattern] [totals]

Each constant is halved and doubled, and each mechanism switched off. A cell has the greatest loss
and the greatest gain on any data set, and names the set of the loss. None of the sets is one that
another benchmark scores on, but for Portland, of which there is no more.
"""

import datetime as dt
import logging
import sys
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from unittest import mock

import numpy as np
import polars as pl

from benchmarks import accuracy, smooth_truth
from benchmarks.address import yardsticks
from benchmarks.address.records import between, places, records
from benchmarks.common import print_table
from pyquad.estimators import Forecaster, MultiscaleDensity
from pyquad.estimators.factors import parent
from pyquad.estimators.forecasting import anomalies, totals
from pyquad.estimators.forecasting.history import Calendar

ZOOMS = 18, 20
CLOUD = np.array([-87.68, 41.85]), np.array([0.024, 0.018])


def scores(densities, earlier, later):
    """Give the mean log value at each of `ZOOMS`, averaged over the slices."""
    km2, (low, high) = yardsticks.box_km2(earlier), (earlier.min(axis=0), earlier.max(axis=0))
    inside = {n: at[((at >= low) & (at <= high)).all(axis=1)] for n, at in later.items()}
    masses = {name: yardsticks.masses_of(densities[name]) for name in later}
    return np.mean(
        [
            [yardsticks.log_values(masses[n], inside[n], z, km2).mean() for z in ZOOMS]
            for n in later
        ],
        axis=0,
    )


def fit_of(name, dates, categories=None):
    earlier, later = between(name, *dates[:2]), between(name, *dates[1:])
    large = earlier["category"].value_counts().filter(pl.col("count") >= 150)["category"]
    categories = categories or sorted(set(large) & set(later["category"]))
    model = MultiscaleDensity()
    model = model.for_collection(places(earlier)) if len(large) > 1 else model
    fits = {category: model.fit(places(earlier, category)).density_ for category in categories}
    return scores(fits, places(earlier), {c: places(later, c) for c in categories})


def thin_slices():
    """Vancouver's three largest classes, for each weekday."""
    earlier, later = (
        between("Vancouver", *dates).with_columns(weekday=pl.col("time").dt.weekday())
        for dates in (("2020-01-01", "2020-07-01"), ("2020-07-01", "2021-01-01"))
    )
    shared, fits, wanted = MultiscaleDensity().for_collection(places(earlier)), {}, {}
    for category in "Theft from Vehicle", "Mischief", "Other Theft":
        group = shared.for_group(places(earlier, category))
        for day in range(1, 8):
            fits[category, day] = group.fit(places(earlier.filter(weekday=day), category)).density_
            wanted[category, day] = places(later.filter(weekday=day), category)
    return scores(fits, places(earlier), wanted)


def unlike_slices():
    """Clouds among real crimes, and a rare cloud beside an address with 2,000 other events."""
    random = np.random.default_rng(0)
    crimes = places(between("Chicago", "2015-01-01", "2015-02-01"))
    clouds, later = random.normal(*CLOUD, (5_000, 2)), random.normal(*CLOUD, (4_000, 2))
    fits = {}
    for count, others in (60, crimes), (1_000, crimes), (50, [*clouds, *[CLOUD[0]] * 2_000]):
        own = random.normal(*CLOUD, (count, 2))
        fits[count] = MultiscaleDensity().for_collection(np.vstack([own, others])).fit(own).density_
    return scores(fits, crimes, dict.fromkeys(fits, later))


def gaussians():
    def drawn(count, seed):
        km = smooth_truth.SPREAD_KM * np.random.default_rng(seed).normal(size=(count, 2))
        return smooth_truth.CENTRE + km / smooth_truth.KM_PER_DEGREE

    fits = {n: MultiscaleDensity().fit(drawn(n, n)).density_ for n in (100, 150, 300, 1_000)}
    return scores(fits, drawn(5_000, 0), dict.fromkeys(fits, drawn(5_000, 0)))


FITS = {
    "Chicago": lambda: fit_of(
        "Chicago", ["2015-01-01", "2015-07-01", "2016-01-01"], accuracy.CLASSES
    ),
    "Uber": lambda: fit_of("Uber", ["2014-04-01", "2014-04-08", "2014-04-15"], ["2", "8", "18"]),
    "Portland": lambda: fit_of("Portland's five years", ["2012-03-01", "2014-03-01", "2015-03-01"]),
    "Berlin": lambda: fit_of("Berlin", ["2019-01-01", "2019-07-01", "2020-01-01"]),
    "Vancouver": lambda: fit_of("Vancouver", ["2020-01-01", "2020-07-01", "2021-01-01"]),
    "San Francisco": lambda: fit_of("San Francisco", ["2018-12-01", "2018-12-16", "2019-01-01"]),
    "thin": thin_slices,
    "unlike": unlike_slices,
    "Gaussian": gaussians,
}


def pattern_of(name, starts, days, categories, among=None):
    found = []
    for start in map(dt.date.fromisoformat, starts):
        earlier = between(name, "2000-01-01", start)
        earlier = earlier.filter(
            pl.col("category").is_in(among or earlier["category"].unique().to_list())
        )
        later = between(name, start, start + dt.timedelta(days))
        model = Forecaster(days=days, start=start)
        model.fit(places(earlier), earlier["time"], earlier["category"])
        found.append(
            scores(model.densities_, places(earlier), {c: places(later, c) for c in categories})
        )
    return np.mean(found, axis=0)


_FOUR = ["NARCOTICS", "BURGLARY", "ROBBERY", "WEAPONS VIOLATION"]
_SEASONAL = ["THEFT", "LIQUOR LAW VIOLATION", "GAMBLING"]
_RARE = ["BURGLARY", "MOTOR VEHICLE THEFT"]
PATTERNS = {
    "Chicago": lambda: pattern_of("Chicago", ["2016-05-02", "2016-10-03"], 14, _FOUR, _FOUR),
    "Chicago's summer": lambda: pattern_of("Chicago", ["2016-06-01"], 91, _SEASONAL, _SEASONAL),
    "Portland's calls": lambda: pattern_of(
        "Portland's calls", ["2016-12-01"], 56, ["STREET CRIMES", *_RARE]
    ),
    "Portland's years": lambda: pattern_of(
        "Portland's five years", ["2013-09-01", "2014-03-01", "2015-06-01"], 91, _RARE
    ),
    "Uber": lambda: pattern_of("Uber", ["2014-04-19"], 1, ["2"], ["2", "4"]),
}


@cache
def daily_series(name, count):
    rows = records(name)
    rows = rows.with_columns(
        day=(pl.col("time").dt.date() - rows["time"].min().date()).dt.total_days()
    )
    days = rows["day"].max() + 1
    series = [
        np.bincount(part["day"], minlength=days) * 1.0 for _, part in rows.group_by("category")
    ]
    return sorted(series, key=lambda daily: -daily.sum())[:count], sum(series)


def count_score(series, pool, origins, days):
    """Give the mean log likelihood of the counts, as a quasi-Poisson's with its variance fitted."""

    def learn(daily, calendar, pooled=None):
        known = daily[: calendar.today]
        return totals.Totals.learn(
            known * anomalies.without_surges(known, calendar.recorded), calendar, pooled
        )

    deviances = []
    for origin in origins:
        calendar = Calendar(np.ones(origin, bool), 0, days)
        pooled = None if pool is None else learn(pool, calendar)
        mean = np.array([learn(daily, calendar, pooled).expected for daily in series])
        count = np.array([daily[origin : origin + days].sum() for daily in series])
        deviances.append(2 * (count * np.log(np.maximum(count, 1e-9) / mean) - count + mean))
    return np.array([-0.5 * np.log(np.mean(deviances, axis=0)).mean()])


def simulated_counts(rates, origins):
    series = np.random.default_rng(0).poisson(rates, (12, len(rates))).astype(float)
    return count_score(series, None, origins, 7)


_DAY = np.arange(1_200)
TOTALS = {
    "Chicago, a week": lambda: count_score(*daily_series("Chicago", 8), range(200, 724, 19), 7),
    "Chicago, four weeks": lambda: count_score(
        *daily_series("Chicago", 8), range(200, 700, 41), 28
    ),
    "Chicago, two days": lambda: count_score(*daily_series("Chicago", 8), range(200, 724, 31), 2),
    "Vancouver": lambda: count_score(*daily_series("Vancouver", 6), range(50, 358, 11), 7),
    "Portland": lambda: count_score(
        *daily_series("Portland's five years", 2), range(400, 1_400, 31), 28
    ),
    "a surge": lambda: simulated_counts(10 + 30 * (np.abs(_DAY - 450) < 21), [795, 805, 815]),
    "a shift": lambda: simulated_counts(np.where(_DAY < 280, 20, 8), [301, 308, 322]),
    "a season": lambda: simulated_counts(np.where(_DAY % 365 // 60 == 1, 30, 10), [1_155, 1_170]),
}

# Under `pyquad.estimators`.
CONSTANTS = {
    "fit": """
        multiscale.alone.FLOOR multiscale.pilot.DISCOUNTS multiscale.pilot.PSEUDO_EVENTS
        multiscale.pilot.MOST_LEFT_OUT multiscale.alone._LIGHTEST multiscale.alone.LEAST_GAIN
        multiscale.alone._SHARE_OF_OPTIMISM multiscale.alone._TOLERANCES
        multiscale.smooth._FLATTERY multiscale.smooth._PRIOR multiscale.estimator.PRICE
        multiscale.estimator._WORTH_STANDING_ALONE
        multiscale.estimator._PROOF_OF_BEING_UNLIKE factors.shares._LOUDEST_CELL
        factors.shares._TYPICAL_LOGS factors.shares._SPREAD_OF_LOGS
        factors.shares._TYPICAL_BUSY_LOG factors.shares._LEFT_IF_CLOSED
        factors.shares._MOST_DRAWN grid.resolution._ADDRESS_KM
        grid.resolution._LEAST_GAIN_OF_ZOOM""",
    "pattern": """
        forecasting.kernels.HALF_LIVES forecasting.pattern.DISCOUNTS
        forecasting.pattern.BURST_POWER forecasting.pattern.PLACE
        forecasting.pattern._STEPS_IN_PAST forecasting.pattern._ENOUGH_EVENTS
        forecasting.pattern._MOST_SPANS forecasting.pattern._STALE_SHARE
        forecasting.pattern.PSEUDO_EVENTS forecasting.pattern.TAUGHT_EVENTS
        forecasting.compression.PRICE""",
    "totals": """
        forecasting.totals.HALF_LIVES forecasting.totals.SEASON_BANDWIDTH
        forecasting.totals.SEASON_EVENTS forecasting.totals.PRIOR_SPREAD
        forecasting.totals.SLIGHT forecasting.weekdays._HALF_LIFE
        forecasting.anomalies._WEEKS_AROUND forecasting.anomalies._HIGH
        forecasting.anomalies._SURGE forecasting.anomalies._WEEKS_BEFORE
        forecasting.anomalies._CHANCE_OF_SHIFT forecasting.anomalies._SIZE_OF_SHIFT
        forecasting.anomalies._DRIFT""",
}
SWITCHED_OFF = {
    "fit": {
        "Depth": {"grid.resolution._PROOF_OF_ZOOM": np.inf},
        "Discounts above 1": {"multiscale.pilot.DISCOUNTS": np.array([0, 1])},
        "The kernel estimate": {"multiscale.smooth._FEWEST_EVENTS": np.inf},
        "Its allowance for flattery": {"multiscale.smooth._FLATTERY": 0},
        "Closer tiles for a base": {"multiscale.alone._CLOSER_FOR_BASE": 1},
        "Closer tiles for a kernel": {"multiscale.alone._CLOSER_FOR_KERNEL": 1},
        "Standing alone": {"multiscale.estimator._PROOF_OF_BEING_UNLIKE": np.inf},
        "Damping of busy cells": {"factors.shares._LOUDEST_CELL": 1e12},
        "Closed addresses": {"factors.shares._LEFT_IF_CLOSED": 1},
    },
    "pattern": {
        "Discounts": {"forecasting.pattern.DISCOUNTS": np.full(3, 1e12)},
        "The season's kernel": {"forecasting.kernels._SEASON_BANDWIDTH": 0},
        "The weekday's kernel": {"forecasting.kernels.WEEK": 1},
        "Kin": {"forecasting.measures.MOST_KIN": 0},
        "Teaching": {"forecasting.pattern.TAUGHT_EVENTS": 0},
    },
    "totals": {
        "Surges": {"forecasting.anomalies._SURGE": np.inf},
        "Shifts": {"forecasting.anomalies._WEEKS_SHIFTED": ()},
        "The season": {"forecasting.totals.SEASON_EVENTS": 1e15},
        "Weekdays": {"forecasting.weekdays._SHAPES": np.array([[1e9]])},
    },
}
DATA_SETS = {"fit": FITS, "pattern": PATTERNS, "totals": TOTALS}


def scaled(value, factor):
    if isinstance(value, dict):
        return {name: scaled(part, factor) for name, part in value.items()}
    if isinstance(value, tuple):
        return tuple(scaled(part, factor) for part in value)
    return round(value * factor) if isinstance(value, int) else value * factor


def located(name):
    module, _, constant = name.rpartition(".")
    return import_module(f"pyquad.estimators.{module}"), constant


def measured(sets, changes):
    with ExitStack() as stack:
        for name, value in changes.items():
            stack.enter_context(mock.patch.object(*located(name), value))
        parent._prepared.cache_clear()
        return np.array([score() for score in sets.values()])


def sensitivity(part):
    sets = DATA_SETS[part]
    usual = measured(sets, {})

    def effect(changes):
        moved = measured(sets, changes) - usual
        worst = list(sets)[moved.min(axis=1).argmin()]
        loss, gain = abs(min(moved.min(), 0)), max(moved.max(), 0)
        return f"-{loss:.3f}, +{gain:.3f}" + (f" ({worst})" if loss >= 0.0005 else "")

    def row(name):
        value = getattr(*located(name))
        return [f"`{name}`", *(effect({name: scaled(value, factor)}) for factor in (0.5, 2))]

    off = ([name, effect(changes)] for name, changes in SWITCHED_OFF[part].items())
    print_table(["Mechanism", "Switched off"], off)
    print_table(["Constant", "Halved", "Doubled"], map(row, CONSTANTS[part].split()))


def main():
    logging.disable(logging.WARNING)
    if unknown := set(sys.argv[1:]) - set(DATA_SETS):
        sys.exit(f"There is no part {unknown.pop()}: choose from {', '.join(DATA_SETS)}.")
    for part in sys.argv[1:] or DATA_SETS:
        sensitivity(part)


if __name__ == "__main__":
    main()
