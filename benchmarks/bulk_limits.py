"""What the questions about whole collections take in memory, and how soon they answer a cancel."""

import argparse
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import psutil
import psycopg

import pyquad
from benchmarks.bulk import LATE, POINTS, REGIONS, THEFT, fill
from benchmarks.common import print_table, scratch_server
from benchmarks.racing import Way, figure
from pyquad import Database
from pyquad.core.entry import Entry
from pyquad.store.entries import save_entries

MILLION = POINTS.format("", ", generate_series(1, 10)")
WITH_LABELS = POINTS.format(", jsonb_agg(labels) AS wanted", "")
WORKS = {
    "Classify 1,000,000 points, 33 densities": (
        f"{MILLION}, pyquad.classify_points('crimes', ids, lons, lats)"
    ),
    "Classify 100,000 with their own labels": (
        f"{WITH_LABELS}, pyquad.classify_points('crossed', ids, lons, lats, wanted)"
    ),
    "801 tracts by 33": (
        f"{REGIONS.format('tracts')}, pyquad.masses_by_region('crimes', ids, shapes)"
    ),
    "801 tracts by 4,386": (
        f"{REGIONS.format('tracts')}, pyquad.masses_by_region('crossed', ids, shapes)"
    ),
    "`similar` over 4,386": f"pyquad.similar({LATE}, 'crossed')",
    "The same from another base": (
        f"pyquad.similar(pyquad.intersection({THEFT}, {THEFT}), 'crossed', '{{\"hour\": 23}}')"
    ),
    "`tiles` of one density": (
        f"pyquad.tiles JOIN pyquad.densities ON id = density_id WHERE name = {THEFT}"
    ),
    "`union_of` 6,000 of 2,000 tiles each": "pyquad.union_of('many')",
}
CANCELS = 12


def store_many(db: Database) -> None:
    pool = [db[name].simplify(2000).fetch() for name in db.names("crimes", top=3)]
    save_entries(db._session, (Entry(f"many/{n}", pool[n % 3]) for n in range(6000)))


def peak_megabytes(url: str, native: str, query: str) -> float:
    """Give the most private memory that a new connection gains while it answers."""
    way, done = Way(url, native), threading.Event()
    backend = psutil.Process(way.connection.info.backend_pid)

    def private() -> int:
        memory = backend.memory_info()
        return int(memory.rss - memory.shared)

    sizes = [private()]

    def watch() -> None:
        while not done.wait(0.002):
            sizes.append(private())

    watcher = threading.Thread(target=watch)
    watcher.start()
    way.ask(query)
    done.set()
    watcher.join()
    way.connection.close()
    return (max(sizes) - sizes[0]) / 1e6


def cancel_delays(way: Way, query: str) -> Iterator[float]:
    """Yield the ms from a time-out to the error, for time-outs all through the query."""
    start = time.perf_counter()
    way.ask(query)
    for allowed in np.linspace(0, 1000 * (time.perf_counter() - start), CANCELS + 2)[1:-1]:
        with suppress(psycopg.errors.QueryCanceled), way.connection.transaction():
            way.connection.execute(f"SET LOCAL statement_timeout = {allowed:.0f}")
            start = time.perf_counter()
            way.ask(query)
        yield 1000 * (time.perf_counter() - start) - allowed


def measure(url: str) -> None:
    print_table(
        ["Work", "MB, native", "MB, plain", "Slowest cancel, native (ms)"],
        (
            [
                work,
                *(figure(peak_megabytes(url, native, query)) for native in ("on", "off")),
                figure(max(cancel_delays(Way(url, "on"), query))),
            ]
            for work, rows in WORKS.items()
            for query in [f"SELECT count(*) FROM {rows}"]
        ),
    )


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with scratch_server() as url, pyquad.connect(url) as db:
        fill(db)
        store_many(db)
        measure(url)


if __name__ == "__main__":
    main()
