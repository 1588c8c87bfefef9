"""Loading against a bare COPY of the same file into an all-text table.

python -m benchmarks.loading               Chicago's and Uber's files, and each ten times over
python -m benchmarks.loading ten-million   Uber's rows, repeated until there are ten million
python -m benchmarks.loading ten-million chicago
"""

import gzip
import math
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psycopg

import pyquad
from benchmarks.common import data_folder, print_table, scratch_server

FILES = {"chicago": "chicago/crimes_2016.csv.gz", "uber": "uber-nyc/uber-raw-data-apr14.csv.gz"}
EMPTY = "TRUNCATE pyquad.datasets, pyquad.loads, pyquad.packed_events, pyquad.rejects"


def write_copies(city: str, path: Path, *, times: int = 1, at_least: int = 0) -> int:
    """Write a city's rows several times over as plain CSV, and count them."""
    header, _, body = gzip.decompress((data_folder() / FILES[city]).read_bytes()).partition(b"\n")
    rows = body.count(b"\n")
    times = max(times, math.ceil(at_least / rows))
    with path.open("wb") as file:
        file.writelines([header + b"\n", *[body] * times])
    return rows * times


def time_copy(url: str, path: Path) -> float:
    with psycopg.connect(url, autocommit=True) as connection, path.open("rb") as file:
        columns = ", ".join(f"c{n} text" for n in range(file.readline().count(b",") + 1))
        connection.execute(f"CREATE TABLE bare ({columns})")
        connection.execute("CHECKPOINT")
        start = time.perf_counter()
        with connection.cursor().copy("COPY bare FROM STDIN (FORMAT csv)") as copy:
            while chunk := file.read(1 << 17):
                copy.write(chunk)
        seconds = time.perf_counter() - start
        connection.execute("DROP TABLE bare")
    return seconds


def time_load(url: str, path: Path, rows: int) -> tuple[float, float]:
    """Give the seconds that a load takes, and this process's peak memory in MB."""
    with pyquad.connect(url) as db:
        db.load({"lon": [-87.6], "lat": [41.9], "time": ["2024-01-01"]}, name="imports")
        db.connection.execute("CHECKPOINT")
        start = time.perf_counter()
        report = db.load(path)
        seconds = time.perf_counter() - start
        assert report.read == rows
        db.connection.execute(EMPTY)
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def compare(url: str, path: Path, rows: int, rounds: int) -> tuple[float, float, float]:
    """Give the best times of COPY and of the load, which take turns, and the load's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        runs = [
            (time_copy(url, path), *fresh.submit(time_load, url, path, rows).result())
            for _ in range(rounds)
        ]
    copies, loads, memories = zip(*runs, strict=True)
    return min(copies), min(loads), max(memories)


def cases(arguments: list[str]) -> list[tuple[str, dict[str, int], int]]:
    if arguments[:1] == ["ten-million"]:
        return [(arguments[1] if arguments[1:] else "uber", {"at_least": 10_000_000}, 1)]
    return [(city, {"times": n}, 3 if n == 1 else 1) for city in FILES for n in (1, 10)]


def main() -> None:
    table = []
    with scratch_server() as url, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events.csv")
        for city, size, rounds in cases(sys.argv[1:]):
            rows = write_copies(city, path, **size)
            copy, load, memory = compare(url, path, rows, rounds)
            figures = (f"{value:.2f}" for value in (copy, load, load / copy))
            table.append([city, f"{rows:,}", *figures, f"{memory:.0f}"])
            print(*table[-1], file=sys.stderr)
    print_table(["File", "Rows", "COPY (s)", "Load (s)", "Ratio", "Peak memory (MB)"], table)


if __name__ == "__main__":
    main()
