"""The defaults against counting, at the scale where people act. Nothing here is timed.

python -m benchmarks.address [chicago] [boxes] [portland]
"""

import datetime as dt
import logging
import sys

import numpy as np

from benchmarks.accuracy import CLASSES
from benchmarks.address import yardsticks
from benchmarks.address.records import PORTLAND_FEET, between, places
from benchmarks.common import print_table
from pyquad.estimators import Forecaster, MultiscaleDensity

YEARS = 2015, 2016
DENSEST = 730
BOX_M, BUSIEST = 280, 200

# The NIJ's challenge allowed 0.25 to 0.75 square miles, in cells of 250 by 250 ft or more.
SQUARES, SIDE_FEET, PORTLAND_MI2, PLACINGS = 112, 250, 147.7, 12


def year_of_chicago(year):
    return between("Chicago", f"{year}-01-01", f"{year + 1}-01-01")


def fitted(rows, categories):
    shared = MultiscaleDensity().for_collection(places(rows))
    return {name: shared.fit(places(rows, name)).density_ for name in categories}


def chicago():
    """Six classes, fitted on one year and scored on the next."""
    table = []
    for year in YEARS:
        earlier, later = year_of_chicago(year), year_of_chicago(year + 1)
        candidates = np.unique(yardsticks.tile_keys(places(earlier), 20))
        km2, scores = yardsticks.box_km2(places(earlier)), []
        for name, density in fitted(earlier, CLASSES).items():
            past, next_ = places(earlier, name), places(later, name)
            for mass_of in (
                lambda zoom, density=density: yardsticks.masses_of(density),
                lambda zoom, past=past: yardsticks.counting(past, zoom),
            ):
                logs = (yardsticks.log_values(mass_of(z), next_, z, km2).mean() for z in (18, 20))
                hits = yardsticks.caught_on_tiles(mass_of(20), candidates, next_, DENSEST)
                scores.append([hits / len(next_), *logs])
        ours, counted = np.reshape(scores, (-1, 2, 3)).mean(axis=0)
        for name, (hits, coarse, fine) in ("Default", ours), ("Counting", counted):
            figures = f"{hits:.1%}", f"{hits / counted[0]:.3f}", f"{coarse:.3f}", f"{fine:.3f}"
            table.append([f"{year} to {year + 1}", name, *figures])
    headings = "Hit rate", "Over counting", "Log value, zoom 18", "Log value, zoom 20"
    print_table(["Years", "Estimate", *headings], table)


def boxes():
    """The busiest boxes of 280 m: is the fitted number of thefts that which was counted?"""
    table = []
    for year in (*YEARS, YEARS[-1] + 1):
        rows = year_of_chicago(year)
        thefts, density = places(rows, "THEFT"), fitted(rows, ["THEFT"])["THEFT"]
        side = BOX_M / 111_200 / np.array([np.cos(np.radians(thefts[:, 1].mean())), 1])
        close, worst = [], []
        for offset in np.random.default_rng(0).random((PLACINGS, 2)):
            corners, counts = np.unique(
                np.floor(thefts / side - offset), axis=0, return_counts=True
            )
            busiest = np.argsort(-counts)[:BUSIEST]
            corners, counts = (corners[busiest] + offset) * side, counts[busiest]
            errors = [len(thefts) * density.mass(*at, *(at + side)) for at in corners] - counts
            close.append(np.abs(errors) <= np.maximum(0.15 * counts, 3 * np.sqrt(counts)))
            worst.append(abs(errors[0]) / counts[0])
        table.append(
            [year, f"{np.mean(close):.1%}", f"{np.mean(close, 1).min():.1%}", f"{max(worst):.1%}"]
        )
    print_table(
        ["Year", "Close", "In the worst placing", "The busiest box is off by at most"], table
    )


def contest(name, starts, categories):
    """Give a row for each category: the PAI of the forecast and of counting, over some starts."""
    offsets = np.random.default_rng(0).random((PLACINGS, 2))
    grids = [yardsticks.Squares(PORTLAND_FEET, SIDE_FEET, offset) for offset in offsets]
    found = {category: [] for category in categories}
    for start in starts:
        earlier = between(name, "2000-01-01", start)
        days = min(92, (start - earlier["time"].min().date()).days // 2)
        later, model = (
            between(name, start, start + dt.timedelta(days)),
            Forecaster(days=days, start=start),
        )
        densities = model.fit(places(earlier), earlier["time"], earlier["category"]).densities_
        if None in categories:
            densities = densities | model.fit(places(earlier), earlier["time"]).densities_
        for category in categories:
            past, next_ = places(earlier, category), places(later, category)
            ours = np.mean([grid.caught(densities[category], next_, SQUARES) for grid in grids])
            counted = np.mean([grid.caught_by_counting(past, next_, SQUARES) for grid in grids])
            found[category].append([len(next_), ours, counted])
    share_of_city = SQUARES * (SIDE_FEET / 5280) ** 2 / PORTLAND_MI2
    for category, by_start in found.items():
        events, ours, counted = np.array(by_start).T
        pais = (f"{hits.sum() / events.sum() / share_of_city:.1f}" for hits in (ours, counted))
        ahead = f"{np.sum(ours > counted)} of {len(starts)}"
        yield [
            name,
            (category or "all calls").capitalize(),
            *pais,
            f"{ours.sum() / counted.sum():.3f}",
            ahead,
        ]


def portland():
    """The NIJ's challenge: the share of later events on 112 squares, over that of the area."""
    fortnights = [dt.date(2016, 10, 15) + dt.timedelta(14 * n) for n in range(8)]
    quarters = [dt.date(year, month, 1) for year in (2014, 2015, 2016) for month in (3, 6, 9, 12)]
    rare = ["BURGLARY", "MOTOR VEHICLE THEFT"]
    print_table(
        ["Record", "Class", "Forecast", "Counting", "Ratio", "Ahead in"],
        [
            *contest("Portland's calls", fortnights, [None, "STREET CRIMES", *rare]),
            *contest("Portland's five years", quarters, rare),
        ],
    )


def main():
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (chicago, boxes, portland)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {unknown.pop()}: choose from {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        print(parts[name].__doc__, end="\n\n")
        parts[name]()


if __name__ == "__main__":
    main()
