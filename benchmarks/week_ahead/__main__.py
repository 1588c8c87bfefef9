"""Every week of a year in Chicago, foretold from the events before it.

python -m benchmarks.week_ahead [2017]     scores, in about half an hour; nothing is timed
python -m benchmarks.week_ahead speed      time and memory, beside a fit's
"""

import sys

import numpy as np
import polars as pl

from benchmarks.common import print_table
from benchmarks.week_ahead import peers, speed
from benchmarks.week_ahead.chicago import (
    CLASSES,
    RASTER,
    Series,
    areas,
    crimes,
    fine_tiles,
    mondays,
)
from pyquad import tiles
from pyquad.core.density import base_and_factor
from pyquad.core.period import DAY
from pyquad.estimators.forecasting.model import SpanModel
from pyquad.estimators.forecasting.past import Occurrences, Past

LEVEL = 0.9
BUSY = 15


def by_category():
    slices = {}
    for (category,), rows in (
        crimes().sort("category", "day").group_by("category", maintain_order=True)
    ):
        day, lon, lat = rows.select("day", "lon", "lat").to_numpy().T
        cell, area = tiles.cell(lon, lat), areas().locate(lon, lat)
        slices[category] = Occurrences(np.round(day * DAY), cell, np.ones(len(day)), area)
    return slices


def by_area(events, first, end):
    region = events.between(first * DAY, end * DAY).region
    return np.bincount(region + 1, minlength=len(areas()) + 1)


def replay(year):
    """Do what `pyquad forecast --by category --regions` does for each week, less the database."""
    slices = by_category()
    series = {category: (Series(category), Series(category, fine=True)) for category in CLASSES}
    names, events = list(slices), list(slices.values())
    scores, counts = {category: [] for category in CLASSES}, []
    for week, monday in reversed(list(enumerate(mondays(year)))):
        model = SpanModel(Past.of(events, monday * DAY, 7), events)
        for i, outlook in model.outlooks(LEVEL, areas().shapes).items():
            if names[i] in CLASSES:
                masses = base_and_factor(outlook.density).masses
                later, fine = (part.between(monday, monday + 7) for part in series[names[i]])
                hits = fine_tiles().hits(masses(fine_tiles().keys), monday, fine)
                scores[names[i]].insert(0, [*RASTER.score(masses(RASTER.keys), later), hits])
            last_year = by_area(events[i], monday - 365, monday)
            month = by_area(events[i], monday - 28, monday).sum() / 4
            columns = {
                "observed": by_area(events[i], monday, monday + 7)[1:],
                "baseline": month * last_year[1:] / max(last_year.sum(), 1),
                **outlook.by_region._asdict(),
            }
            counts.append(pl.DataFrame(columns).with_columns(week=week, category=pl.lit(names[i])))
    return np.array(list(scores.values())), pl.concat(counts)


def with_error(by_week, digits, scale=1):
    """Write the sum of the weeks' differences, with its standard error."""
    error = by_week.std(ddof=1) * np.sqrt(len(by_week))
    return f"{scale * by_week.sum():+.{digits}f} ± {scale * error:.{digits}f}"


def print_places(ours, year):
    """Scores are by class, week and measure. The first measure is the number of events."""
    rivals = [np.array([peer(c, year) for c in CLASSES]) for peer in (peers.kernel, peers.boosting)]
    parts = [s[:, :, 1:] / s[:, :, :1].sum(axis=1, keepdims=True) for s in (ours, *rivals)]
    means = np.array(parts).sum(axis=2)  # by method, class and measure

    def row(name, figures):
        logs, hits = figures[:, 0], figures[:, 1]
        return [name, *(f"{log:.3f}" for log in logs), *(f"{hit:.1%}" for hit in hits)]

    methods = ["Forecast", "Kernel", "Boosting"]
    print_table(
        ["Class", *(f"Log value: {m}" for m in methods), *(f"Hit rate: {m}" for m in methods)],
        [row(c.capitalize(), means[:, i]) for i, c in enumerate(CLASSES)]
        + [row("Mean", means.mean(axis=1))],
    )
    leads = {name: (parts[0] - parts[i]).mean(axis=0) for i, name in enumerate(methods) if i}
    print_table(
        ["The forecast's lead over", "Log value", "Hit rate on 1%, in points", "On 5%"],
        [
            [name, with_error(lead[:, 0], 3), *(with_error(lead[:, m], 2, 100) for m in (1, 2))]
            for name, lead in leads.items()
        ],
    )


def print_addresses(ours, year):
    events = ours[:, :, :1].sum(axis=1)
    rivals = [
        np.array([peer(c, year) for c in CLASSES]) for peer in (peers.fine_boosting, peers.counting)
    ]
    rates = np.array([ours[:, :, -1], *rivals]) / events  # by method, class and week
    means, lead = rates.sum(axis=2), (rates[0] - rates[1:]).mean(axis=1)
    print_table(
        ["Hit rate at zoom 20", "Forecast", "Boosting", "Counting"],
        [[c.capitalize(), *(f"{rate:.1%}" for rate in means[:, i])] for i, c in enumerate(CLASSES)]
        + [["Mean", *(f"{rate:.1%}" for rate in means.mean(axis=1))]]
        + [["The forecast's lead, in points", "", *(with_error(of, 2, 100) for of in lead)]],
    )


def print_counts(counts):
    observed, busy = pl.col("observed"), pl.col("expected") >= BUSY
    counts = counts.with_columns(
        error=(pl.col("expected") - observed).abs(),
        plain=(pl.col("baseline") - observed).abs(),
        covered=observed.is_between("low", "high"),
    )

    def row(name, rows):
        saved = rows.group_by("week").agg(saved=(pl.col("plain") - pl.col("error")).sum())["saved"]
        some = rows.filter(busy)["covered"]
        return [
            name,
            f"{rows['error'].mean():.3f}",
            f"{rows['plain'].mean():.3f}",
            with_error(saved.to_numpy(), 1, 100 / rows["plain"].sum()),
            f"{rows['covered'].mean():.1%}",
            f"{some.mean():.1%} of {len(some):,}" if len(some) else "",
        ]

    print_table(
        [
            "Class",
            "Error",
            "Baseline's",
            "Less by, %",
            "Covered",
            f"Where {BUSY} or more are expected",
        ],
        [row(c.capitalize(), counts.filter(category=c)) for c in CLASSES]
        + [row(f"All {counts['category'].n_unique()} classes", counts)],
    )


def main():
    if sys.argv[1:] == ["speed"]:
        return speed.main()
    year = int(sys.argv[1]) if sys.argv[1:] else 2017
    scores, counts = replay(year)
    print_counts(counts)
    print_places(scores[:, :, :-1], year)
    return print_addresses(scores, year)


if __name__ == "__main__":
    main()
