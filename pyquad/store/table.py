"""Fetching the rows that a statement gives."""

from typing import Any, Protocol

import psycopg
from psycopg.abc import Params

from pyquad.results.table import Table as Table


class StatementRunner(Protocol):
    """What answers a statement: a session, a `Database`, or the map server's connections."""

    def query(self, query: str, params: Params | None = None) -> Table: ...


def fetch_table(cursor: psycopg.Cursor[tuple[Any, ...]]) -> Table:
    """Fetch what a cursor holds. A statement that returns nothing gives no columns."""
    if cursor.description is None:
        return Table([], [])
    return Table([column.name for column in cursor.description], cursor.fetchall())
