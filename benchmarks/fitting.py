"""Fitting collections, from the events table to stored tiles, beside the last release and FFTKDE.

python -m benchmarks.fitting
"""

import json
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg
from KDEpy import FFTKDE
from psycopg.conninfo import make_conninfo

import pyquad
from benchmarks import accuracy, mixture, released
from benchmarks.common import best_times, data_folder, print_table, scratch_server
from pyquad import tiles
from pyquad._util.arrays import Floats

BANDWIDTHS = (0.5, 1, 2, 4, 8)  # in cells, of about 114 m

# A dataset, its `by`, the other arguments, and the times that it is fitted.
YEAR = {"since": "2016", "until": "2017"}
CHICAGO = {
    "Chicago 2016 by category": ("crimes", ["category"], YEAR, 3),
    "2015 to 2017 by category, weekday and hour": (
        "crimes",
        ["category", "weekday", "hour"],
        {},
        1,
    ),
}
SIMULATED = ((200, 30), (2_000, 30), (10, 10_000), (10, 100_000))  # slices, and events in each

LOAD = """
import sys, pyquad
with pyquad.connect(sys.argv[1]) as db:
    db.load(sys.argv[2] + "/crimes_201?.csv.gz", "crimes")
    db.connection.execute("VACUUM ANALYZE")
    db.fit("crimes", "category", until="2015-02")  # compiles the loops
"""

FIT = """
import contextlib, json, sys, threading, time, psutil, pyquad
dataset, by, options, rounds = json.loads(sys.argv[2])
sizes, times = [], []

def watch():
    while not time.sleep(0.1):
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            sizes.append(sum(member.memory_info().rss for member in family))

threading.Thread(target=watch, daemon=True).start()
with pyquad.connect(sys.argv[1]) as db:
    db.fit("crimes", "category", until="2015-01-03", into="warm")
    for _ in range(rounds):
        start = time.perf_counter()
        report = db.fit(dataset, by, **options)
        times.append(time.perf_counter() - start)
print(json.dumps([report.densities, report.events, min(times), max(sizes)]))
"""


class Rasters:
    """The peer: a kernel estimate on every cell of the city's box, kept in memory."""

    def __init__(self, slices: accuracy.Slices) -> None:
        cells = [np.column_stack(tiles.to_world(*e.T)) * 2**accuracy.ZOOM for e in slices.values()]
        corner = np.floor(np.concatenate(cells).min(axis=0)) - 1
        self.slices = [each - corner for each in cells]
        self.shape = tuple(int(side) + 2 for side in np.concatenate(self.slices).max(axis=0))
        self.grid = np.indices(self.shape).reshape(2, -1).T + 0.5

    def estimate(self, cells: Floats, bandwidth: float) -> Floats:
        return FFTKDE(bw=bandwidth).fit(cells).evaluate(self.grid).reshape(self.shape)

    def fit_all(self) -> list[Floats]:
        """Choose each bandwidth on one 80/20 split, the cheapest search there is, and fit again."""
        rasters = []
        for cells in self.slices:
            held = np.arange(len(cells)) % 5 == 4
            x, y = cells[held].astype(int).T
            scores = [np.log(self.estimate(cells[~held], b)[x, y] + 1e-9).sum() for b in BANDWIDTHS]
            rasters.append(self.estimate(cells, BANDWIDTHS[np.argmax(scores)]))
        return rasters


def timed(code: Path, url: str, fit: object) -> list[float]:
    """Fit in a new process. Give the densities, events, seconds and peak bytes of all workers."""
    return json.loads(released.run(code, FIT, url, json.dumps(fit)))


def row(name: str, now: list[float], then: float | None = None) -> list[str]:
    densities, events, seconds, memory = now
    ratio = "" if then is None else f"{seconds / then:.2f}"
    sizes = f"{densities:,}", f"{events:,}"
    return [name, *sizes, f"{seconds:.1f}", ratio, f"{memory / 1e6:,.0f} MB"]


def load_simulated(url: str, slices: int, each: int) -> str:
    lon, lat = mixture.sample(slices * each, seed=slices).T
    events = pd.DataFrame({"lon": lon, "lat": lat, "category": np.arange(len(lon)) % slices})
    with pyquad.connect(url) as db:
        db.load(events, name := f"simulated_{slices}_{each}")
    return name


def main() -> None:
    logging.disable(logging.WARNING)
    rows = []
    with scratch_server() as url, tempfile.TemporaryDirectory() as folder:
        with psycopg.connect(url, autocommit=True) as admin:
            admin.execute("CREATE DATABASE released")
        then = released.unpack(folder), make_conninfo(url, dbname="released")
        now = released.ROOT, url
        for code, database in (then, now):
            released.run(code, LOAD, database, data_folder() / "chicago")
        for name, fit in CHICAGO.items():
            rows.append(row(name, timed(*now, fit), timed(*then, fit)[2]))
        for size in SIMULATED:
            fit = load_simulated(url, *size), ["category"], {}, 1
            rows.append(row("Simulated", timed(*now, fit)))
    (seconds,) = best_times({"peer": Rasters(accuracy.crimes(2016)).fit_all}, 2).values()
    rows.insert(1, ["The same by FFTKDE", *rows[0][1:3], f"{seconds:.1f}", "", ""])
    print_table(
        ["Fit", "Densities", "Events", "Seconds", "Over the last release's", "Peak memory"], rows
    )


if __name__ == "__main__":
    main()
