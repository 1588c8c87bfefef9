"""The map server's only way to the database: pooled, read-only, and with a time-out."""

from __future__ import annotations

from typing import Any

import psycopg
from psycopg.abc import Params
from psycopg_pool import ConnectionPool, PoolTimeout

from pyquad.errors import DatabaseError
from pyquad.store.connection import CONNECT_TIMEOUT_SECONDS, translate
from pyquad.store.maps.served import Served
from pyquad.store.table import Table, fetch_table

CONNECTIONS = 4


class Reader:
    """Runs statements for many threads. It is a context manager.

    With `served`, the tables seem to hold nothing else.
    """

    def __init__(self, url: str, timeout: float, served: Served | None = None) -> None:
        self._timeout, self._served = timeout, served
        self._pool = ConnectionPool(
            url,
            min_size=1,
            max_size=CONNECTIONS,
            timeout=timeout + CONNECT_TIMEOUT_SECONDS,
            open=False,
            configure=lambda connection: connection.set_read_only(True),
            check=ConnectionPool.check_connection,
            kwargs={
                "client_encoding": "UTF8",
                "fallback_application_name": "pyquad serve",
                "prepare_threshold": None,
            },
        )

    def __enter__(self) -> Reader:
        self._pool.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.close()

    def rows(self, query: str, params: Params | None = None) -> list[dict[str, Any]]:
        return self.query(query, params).to_records()

    def query(self, query: str, params: Params | None = None) -> Table:
        # The settings last for one transaction, so that they hold behind PgBouncer too.
        settings = (
            "SELECT set_config('statement_timeout', %s, true), set_config('jit', 'off', true)"
        )
        if self._served is not None:
            query = self._served.restricted(query, has_params=params is not None)
        try:
            with self._pool.connection() as connection:
                connection.execute(settings, [f"{self._timeout * 1000:.0f}"])
                return fetch_table(connection.execute(query.encode(), params, binary=True))
        except psycopg.errors.QueryCanceled as error:
            raise DatabaseError(
                f"The database took over {self._timeout:g} s: ask for less, or raise `timeout`."
            ) from error
        except PoolTimeout as error:
            raise DatabaseError("The database is too busy or cannot be reached.") from error
        except psycopg.Error as error:
            refusal = translate(error)
            if self._served is not None:
                refusal = type(refusal)(self._served.undisguised(str(refusal)))
            raise refusal from error
