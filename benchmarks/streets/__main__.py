"""`streets` on later events, and its speed. The peers need R with spatstat.linnet.

python -m benchmarks.streets [ranking] [severity] [intervals] [speed]
"""

import logging
import sys

import numpy as np

import pyquad
from benchmarks.common import print_table, scratch_server
from benchmarks.streets import peers
from benchmarks.streets.cities import GRADE, caught, chicago, leeds, scores
from benchmarks.streets.speed import speed

EARLIER, LATER = range(2009, 2012), range(2012, 2015)
HEAT_METRES = {"leeds": (15, 30, 60, 120, 240, 480), "crimes": (50, 100, 200, 400, 800)}
WEIGHTS = (
    {"Fatal": 100, "Serious": 10, "Slight": 1},
    {"Fatal": 10, "Serious": 5, "Slight": 1},
    {"Fatal": 1, "Serious": 1, "Slight": 0},
)
FEWEST_EXPECTED = 5


def ranking(db):
    """Each peer has its best setting in hindsight, for each figure by itself."""
    cases = [("Leeds, pieces of 25 m", leeds(db), EARLIER, LATER, None, {"piece": 25})]
    for category in ("ROBBERY", "BURGLARY", "HOMICIDE"):
        options = {"where": {"category": category}}
        cases.append(
            (f"Chicago, {category.lower()}", chicago(db), [2016], [2017], category, options)
        )
    table, halves = [], []
    for name, city, before, after, category, options in cases:
        rows, params = city.ranked(db, before, **options)
        earlier = city.events(db, before, category)
        later = city.counts(rows, city.events(db, after, category))
        sigmas = HEAT_METRES[city.dataset]
        for method, estimates in {
            "pyquad": [rows.expected],
            "Counting": [city.counts(rows, earlier)],
            "Empirical Bayes": peers.empirical_bayes(city, rows, earlier),
            "spatstat's heat kernel": peers.spatstat(city, rows, earlier, "heat", sigmas)[0],
        }.items():
            few, tenth, log = np.max([scores(e, rows.length_km, later) for e in estimates], axis=0)
            table.append([name, method, f"{few:.1%}", f"{tenth:.1%}", f"{log:.3f}"])
        length = np.cumsum(rows.length_km) / rows.length_km.sum()
        truth = np.interp(0.5, np.cumsum(later) / later.sum(), length)
        said = params["concentration"]
        halves.append([name, *(f"{x:.1%}" for x in (said["half_by_counts"], said["half"], truth))])
    print_table(["Events", "Estimate", "Best 1%", "Best 10%", "Log value"], table)
    print_table(["Length with half of the events", "By counts", "As reported", "Later"], halves)


def severity(db):
    """The share of later points on the best tenth of the length."""
    city, table = leeds(db), []
    for before, after in ((EARLIER, LATER), (range(2009, 2014), range(2014, 2016))):
        (plain, _), events = city.ranked(db, before), city.events(db, after)
        for weights in WEIGHTS:
            weighted, _ = city.ranked(db, before, severity=GRADE, weights=weights)
            points = events.grade.map(weights).to_numpy()
            shares = [
                caught(score, rows.length_km, city.counts(rows, events, points), 0.1)
                for rows, score in (
                    (weighted, weighted.score),
                    (plain, plain.score),
                    (weighted, weighted.observed_points / weighted.length_km),
                )
            ]
            table.append(
                [
                    ", ".join(map(str, weights.values())),
                    f"{before[0]} to {before[-1]}",
                    *map("{:.1%}".format, shares),
                ]
            )
    print_table(
        ["Fatal, serious, slight", "Fitted on", "Weighted", "Unweighted", "Counted points"], table
    )


def intervals(db):
    """How often a later year's count is in its 90% interval, where five or more are expected."""
    cases = [("Leeds, corridors", leeds(db), EARLIER, range(2012, 2016), None, "corridors")]
    for before in ([2015], [2016], [2015, 2016]):
        for category, kind in (
            (None, "segments"),
            ("THEFT", "segments"),
            ("BATTERY", "junctions"),
            ("ROBBERY", "corridors"),
            ("BURGLARY", "corridors"),
        ):
            name = f"Chicago, {(category or 'all').lower()}, {kind}"
            cases.append((name, chicago(db), before, [before[-1] + 1], category, kind))
    table = []
    for name, city, before, after, category, kind in cases:
        options = {"of": kind, "where": category and {"category": category}}
        rows, _ = city.ranked(db, before, **options)
        if kind == "junctions":  # whose rows are points, and do not show what they own
            counts = [city.ranked(db, after, **options)[0].set_index("place").observed[rows.place]]
        else:
            counts = [city.counts(rows, city.events(db, [year], category)) for year in after]
        busy = rows.expected.to_numpy() >= FEWEST_EXPECTED
        later, rows = np.array(counts)[:, busy], rows[busy]
        held = (later >= rows.low.to_numpy()) & (later <= rows.high.to_numpy())
        years = " to ".join(map(str, sorted({before[0], before[-1]})))
        ratio = later.mean() / rows.expected.mean()
        table.append([name, years, f"{held.size:,}", f"{held.mean():.1%}", f"{ratio:.2f}"])
    print_table(["Places", "Fitted on", "Counts", "Covered", "Later over expected"], table)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (ranking, severity, intervals, speed)}
    with scratch_server() as url, pyquad.connect(url) as database:
        for asked in sys.argv[1:] or parts:
            parts[asked](database)
