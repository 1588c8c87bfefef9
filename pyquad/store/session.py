"""Running statements on one connection: what every part of the store stands on."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any

import psycopg
from psycopg import errors, sql
from psycopg.abc import Params
from psycopg.abc import QueryNoTemplate as Query
from psycopg.pq import TransactionStatus
from psycopg.rows import tuple_row

from pyquad.errors import DatabaseError, InputError
from pyquad.store import schema
from pyquad.store.bases import FetchedBases
from pyquad.store.connection import Link, translated_errors
from pyquad.store.table import Table, fetch_table

NO_SCHEMA = "This database has no pyquad schema: run pyquad db install."
# Citus then passes the transaction's SET commands on. Any other server ignores it.
ON_WORKERS = "SET LOCAL citus.propagate_set_commands = 'local';"
_EVERY_DIGIT = "3"  # of extra_float_digits, in any version
_USABLE = TransactionStatus.IDLE, TransactionStatus.INTRANS
_UNDEFINED = errors.UndefinedFunction, errors.UndefinedObject, errors.UndefinedTable
_GEOMETRY_LAYER = re.compile(
    r"\bst_|geometr|geography|pyquad\.(mvt|\w+_polygons|mass(es)?\([^,]+, (unknown|text)\b)"
)


class Session:
    """A connection to a database that has, or can be given, pyquad's schema. See `Database`."""

    def __init__(self, link: Link) -> None:
        self._link, self.url = link, link.url
        self._schema_checked = self._has_installed = self._closed = False
        self.bases = FetchedBases()
        self._lock = threading.RLock()  # a connection has one transaction at a time

    @property
    def connection(self) -> psycopg.Connection[Any]:
        if self._closed:  # a pool may have given it to someone else
            raise DatabaseError(
                "This Database is closed: connect again, or fetch() before closing."
            )
        return self._link.connection

    @property
    def is_embedded(self) -> bool:
        return self._link.embedded

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._link.release()

    def install(self) -> None:
        with self._lock, translated_errors():
            is_ours = self.connection.info.transaction_status == TransactionStatus.IDLE
            schema.install(self.connection, self._no_time_outs if is_ours else None)
            self._has_installed = True

    @property
    def has_postgis(self) -> bool:
        return bool(self.scalar("SELECT pyquad.has_postgis()"))

    @property
    def has_native(self) -> bool:
        return bool(self.scalar("SELECT pyquad.has_native()"))

    def require_postgis(self, purpose: str) -> None:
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
        with self._lock, translated_errors():
            if not self._has_schema(may_install=write or self._link.embedded):
                raise DatabaseError(NO_SCHEMA)
            rounds_floats = self._rounds_floats  # asked first, as `snapshot` must precede any query
            with (
                self.connection.transaction(),
                psycopg.Cursor(self.connection, row_factory=tuple_row) as cursor,
            ):
                if rounds_floats:
                    cursor.execute(_set_local({"extra_float_digits": _EVERY_DIGIT}))
                yield cursor

    @contextmanager
    def maintenance(self) -> Iterator[psycopg.Cursor[tuple[Any, ...]]]:
        """Give a transaction of its own, with no time-outs, on a schema of any version or none."""
        with self._lock, translated_errors():
            if self.connection.info.transaction_status != TransactionStatus.IDLE:
                raise InputError("This needs a transaction of its own: commit yours first.")
            self._schema_checked = False
            with (
                self.connection.transaction(),
                psycopg.Cursor(self.connection, row_factory=tuple_row) as cursor,
            ):
                # Not on Citus's workers: with that, it cannot create PostGIS there.
                lifted = {**self._no_time_outs, "row_security": "off"}
                cursor.execute(_set_local(lifted, on_workers=False))
                yield cursor

    @contextmanager
    def long_transaction(self) -> Iterator[psycopg.Cursor[tuple[Any, ...]]]:
        """Write for as long as it takes, which a host's time-outs would take for a fault."""
        with self.transaction(write=True) as cursor, settings(cursor, **self._no_time_outs):
            yield cursor

    @contextmanager
    def long_read(self) -> Iterator[psycopg.Cursor[tuple[Any, ...]]]:
        """Do the same for one statement that reads a whole dataset."""
        with self.transaction() as cursor, settings(cursor, **self._no_time_outs):
            yield cursor

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Read everything as it was at one moment, unless the caller has a transaction open."""
        on_its_own = self.connection.info.transaction_status == TransactionStatus.IDLE
        with self.transaction() as cursor:
            if on_its_own:
                cursor.execute(f"{ON_WORKERS} SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield

    def query(self, query: Query, params: Params | None = None) -> Table:
        with self.transaction() as cursor:
            return fetch_table(cursor.execute(query, params, binary=True))

    def scalar(self, query: Query, params: Params | None = None) -> Any:
        return self.query(query, params).rows[0][0]

    def run_script(self, query: Query, params: Params | None = None) -> Table:
        """Run a user's statements. They need no schema, so that they may prepare for it."""
        with self._lock, translated_errors():
            has_schema = self._has_schema(may_install=self._link.embedded)
            # Under autocommit a script is a transaction by itself, and may be VACUUM or the like.
            guard = nullcontext() if self.connection.autocommit else self.connection.transaction()
            try:
                with (
                    guard,
                    self._every_digit(),
                    psycopg.Cursor(self.connection, row_factory=tuple_row) as cursor,
                ):
                    cursor.execute(query, params)
                    while cursor.nextset():
                        pass
                    return fetch_table(cursor)
            except psycopg.ProgrammingError as error:
                self._explain(error, has_schema=has_schema)
                raise

    @property
    def _no_time_outs(self) -> dict[str, str]:
        names = ["statement_timeout", "idle_in_transaction_session_timeout"]
        if self.connection.info.server_version >= 170000:
            names.append("transaction_timeout")
        return dict.fromkeys(names, "0")

    @cached_property
    def _rounds_floats(self) -> bool:
        """Whether the server writes a float as text with too few digits, as Supabase's do."""
        with self.connection.transaction():
            return schema.float_digits(self.connection) < 1

    @contextmanager
    def _every_digit(self) -> Iterator[None]:
        """A user's script may have no transaction to hold a setting, so the session holds it."""
        if not self._rounds_floats:
            yield
            return
        change = "SELECT set_config('extra_float_digits', %s, false)"
        before = str(schema.float_digits(self.connection))
        self.connection.execute(change, [_EVERY_DIGIT])
        try:
            yield
        finally:
            if self.connection.info.transaction_status in _USABLE:
                self.connection.execute(change, [before])

    def _explain(self, error: psycopg.ProgrammingError, *, has_schema: bool) -> None:
        """Raise a better error, if a user's statement failed for want of something of ours."""
        message = error.diag.message_primary or ""
        if error.sqlstate is None and "COPY" in str(error):
            raise InputError(
                "COPY to or from the client needs psql: pyquad db url gives the address."
            )
        if not has_schema and "pyquad" in message:
            raise DatabaseError(NO_SCHEMA)
        if has_schema and isinstance(error, _UNDEFINED) and _GEOMETRY_LAYER.search(message):
            self.require_postgis("This statement")

    def _has_schema(self, *, may_install: bool) -> bool:
        """Tell whether the schema is there, or has now been put there. Refuse another version."""
        if self._schema_checked:
            return True
        with self.connection.transaction():
            version = schema.installed_version(self.connection)
        if version is None and not may_install:
            return False
        if version not in (None, schema.VERSION) and not self._link.embedded:
            raise DatabaseError(
                f"This database has pyquad schema {version}, and this client needs "
                f"{schema.VERSION}: run pyquad db upgrade."
            )
        if version != schema.VERSION:
            self.install()
        elif self._link.embedded:  # its server may have got the kernel since
            schema.enable_native(self.connection)
        # What this session has installed, an open transaction may yet roll back.
        is_idle = self.connection.info.transaction_status == TransactionStatus.IDLE
        self._schema_checked = is_idle or not self._has_installed
        return True


@contextmanager
def settings(cursor: psycopg.Cursor[Any], **values: str) -> Iterator[None]:
    """Change settings for a while, and not for the rest of what may be the caller's transaction."""
    query = "SELECT name, current_setting(name) FROM unnest(%s::text[]) AS name"
    before = dict(cursor.execute(query, [list(values)]).fetchall())
    cursor.execute(_set_local(values))
    yield
    cursor.execute(_set_local(before))


def _set_local(values: dict[str, str], *, on_workers: bool = True) -> sql.Composed:
    change = sql.SQL("SET LOCAL {} = {};")
    changes = (change.format(sql.Identifier(name), value) for name, value in values.items())
    return sql.Composed([sql.SQL(ON_WORKERS if on_workers else ""), *changes])
