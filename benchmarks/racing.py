"""Timing SQL statements side by side, on connections with and without the native kernel.

A time is the processor time that Linux charges to the server's process. On a shared machine that
varies far less than the clock does, and with all the data in memory it is the same thing.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import psycopg

from benchmarks.common import STATEMENT_TIMEOUT


class Way:
    """A connection on one core, and the answers that it gave."""

    def __init__(self, url: str, native: str) -> None:
        self.answers: dict[str, Any] = {}
        self.connection = psycopg.connect(url, autocommit=True, prepare_threshold=None)
        self.connection.execute(
            f"""SET statement_timeout = '{STATEMENT_TIMEOUT}'; SET pyquad.native = {native};
                SET max_parallel_workers_per_gather = 0"""
        )

    def ask(self, query: str) -> None:
        self.answers[query] = self.connection.execute(query).fetchall()[0][0]

    def milliseconds(self, query: str) -> float:
        start = self._used_ms()
        self.ask(query)
        return self._used_ms() - start

    def _used_ms(self) -> float:
        """The count is up to date only once the process has gone to sleep."""
        process = Path(f"/proc/{self.connection.info.backend_pid}")
        while (process / "stat").read_text().rpartition(")")[2].split()[0] == "R":
            time.sleep(1e-4)
        return int((process / "schedstat").read_text().split()[0]) / 1e6


def race(rivals: Mapping[str, tuple[Way, str]], rounds: int, repeats: int = 3) -> dict[str, float]:
    """Give each rival's best ms. It repeats at its turn, and so finds the caches its own."""
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, (way, query) in rivals.items():
            best[name] = min(best[name], *(way.milliseconds(query) for _ in range(repeats)))
    return best


def copy(
    connection: psycopg.Connection[Any], table: str, columns: str, rows: Iterable[Sequence[Any]]
) -> None:
    connection.execute(f"CREATE TABLE {table} ({columns})")
    with connection.cursor().copy(f"COPY {table} FROM STDIN") as stream:
        for row in rows:
            stream.write_row(row)
    connection.execute(f"VACUUM ANALYZE {table}")


def figure(number: float) -> str:
    return f"{number:,.{0 if number >= 100 else 1 if number >= 10 else 2}f}"
