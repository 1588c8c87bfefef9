"""Timing SQL statements side by side, on connections with and without the native kernel."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import psycopg

from benchmarks.common import STATEMENT_TIMEOUT, best_times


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


def race(rivals: Mapping[str, tuple[Way, str]], rounds: int, repeats: int = 3) -> dict[str, float]:
    """Give each rival's best ms. It repeats at its turn, and so finds the caches its own."""
    turns = {
        f"{name}\n{again}": partial(way.ask, query)
        for name, (way, query) in rivals.items()
        for again in range(repeats)
    }
    times = best_times(turns, rounds)
    return {
        name: 1000 * min(times[f"{name}\n{again}"] for again in range(repeats)) for name in rivals
    }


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
