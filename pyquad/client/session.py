"""Running statements on one connection: what every part of the client stands on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Self

import psycopg
from psycopg.abc import Params
from psycopg.abc import QueryNoTemplate as Query
from psycopg.rows import tuple_row

from pyquad.client import schema
from pyquad.client.connection import Link, translated_errors
from pyquad.client.table import Table, fetch_table
from pyquad.errors import DatabaseError, InputError

if TYPE_CHECKING:
    import pandas as pd


class Session:
    """A connection to a database that has, or can be given, pyquad's schema.

    On a connection that the caller lent, work joins the caller's open transaction if there is
    one, and is otherwise committed.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._schema_checked = False

    @property
    def connection(self) -> psycopg.Connection[Any]:
        """The psycopg connection underneath."""
        return self._link.connection

    def close(self) -> None:
        """Close the connection, unless it is the caller's."""
        self._link.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def install(self) -> None:
        """Install or upgrade the schema, with the geometry layer if PostGIS can be had."""
        with translated_errors():
            schema.install(self.connection)

    @property
    def has_postgis(self) -> bool:
        """Whether the geometry layer is installed."""
        return bool(self.scalar("SELECT pyquad.has_postgis()"))

    def _require_postgis(self, purpose: str) -> None:
        """Say what to install if the geometry layer is missing."""
        if not self.has_postgis:
            major = self.connection.info.server_version // 10000
            restart = "pyquad db stop and " if self._link.embedded else ""
            raise DatabaseError(
                f"{purpose} needs PostGIS: install it (package postgresql-{major}-postgis-3 on "
                f"Debian and Ubuntu), then run {restart}pyquad db install."
            )

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[psycopg.Cursor[tuple[Any, ...]]]:
        """Give a cursor whose work is all or nothing, and whose errors are pyquad's.

        Transactions nest. `write` installs the schema if the database has none.
        """
        with translated_errors():
            self._check_schema(may_install=write or self._link.embedded)
            with (
                self.connection.transaction(),
                psycopg.Cursor(self.connection, row_factory=tuple_row) as cursor,
            ):
                yield cursor

    def query(self, query: Query, params: Params | None = None) -> Table:
        """Run one statement. Results travel in binary, so that floats are exact."""
        with self.transaction() as cursor:
            return fetch_table(cursor.execute(query, params, binary=True))

    def scalar(self, query: Query, params: Params | None = None) -> Any:
        """Run a statement that gives one value."""
        return self.query(query, params).rows[0][0]

    def sql(self, query: Query, params: Params | None = None) -> pd.DataFrame:
        """Run your own SQL, with psycopg's %s parameters, and give the last statement's rows."""
        return self._run_script(query, params).to_frame()

    def _run_script(self, query: Query, params: Params | None = None) -> Table:
        with translated_errors():
            self._check_schema(may_install=self._link.embedded)
            # Under autocommit a script is a transaction by itself, and may be VACUUM or the like.
            guard = nullcontext() if self.connection.autocommit else self.connection.transaction()
            try:
                with guard, psycopg.Cursor(self.connection, row_factory=tuple_row) as cursor:
                    cursor.execute(query, params)
                    while cursor.nextset():
                        pass
                    return fetch_table(cursor)
            except (psycopg.errors.UndefinedFunction, psycopg.errors.UndefinedObject) as error:
                if re.search(r"\bst_|geometry|geography", error.diag.message_primary or ""):
                    self._require_postgis("This statement")
                raise
            except psycopg.ProgrammingError as error:
                if error.sqlstate is None and "COPY" in str(error):
                    raise InputError(
                        "COPY to or from the client needs psql: pyquad db url gives the address."
                    ) from None
                raise

    def _check_schema(self, *, may_install: bool) -> None:
        if self._schema_checked:
            return
        with self.connection.transaction():
            version = schema.installed_version(self.connection)
        if version is None and not may_install:
            raise DatabaseError("This database has no pyquad schema: run pyquad db install.")
        if version not in (None, schema.VERSION) and not self._link.embedded:
            raise DatabaseError(
                f"This database has pyquad schema {version}, and this client needs "
                f"{schema.VERSION}: run pyquad db upgrade."
            )
        if version != schema.VERSION:
            self.install()  # not remembered: the caller's transaction may yet roll it back
        self._schema_checked = version == schema.VERSION


@contextmanager
def settings(cursor: psycopg.Cursor[Any], **values: str) -> Iterator[None]:
    """Change settings for a while, and not for the rest of what may be the caller's transaction."""
    names = list(values)
    change = "SELECT set_config(n, v, true) FROM unnest(%s::text[], %s::text[]) AS setting (n, v)"
    before = cursor.execute("SELECT current_setting(unnest(%s::text[]))", [names]).fetchall()
    cursor.execute(change, [names, list(values.values())])
    yield
    cursor.execute(change, [names, [value for (value,) in before]])
