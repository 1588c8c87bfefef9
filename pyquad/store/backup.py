"""Dumping and restoring a whole store.

A dump is a zip file with a manifest, and each table as COPY's text. It holds none of pyquad's SQL,
which a restore installs afresh. So it moves between major versions in either direction, between a
plain install and an extension, and between servers with and without PostGIS or Citus.
"""

import json
import logging
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any, TypeAlias

import psycopg
from psycopg import sql

from pyquad._util import progress
from pyquad.errors import DatabaseError, InputError
from pyquad.formats.destination import replacing
from pyquad.store import schema
from pyquad.store.session import NO_SCHEMA, ON_WORKERS, Session

log = logging.getLogger(__name__)

_Cursor: TypeAlias = psycopg.Cursor[tuple[Any, ...]]

_MANIFEST = "pyquad.json"
_CHUNK_BYTES = 1 << 20

# With these, any server reads back exactly what any other wrote.
_PORTABLE_TEXT = """
    SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres;
    SET LOCAL extra_float_digits = 3"""

# Tables or sequences: pyquad's, and the user's own. Those that others refer to come first.
_RELATIONS = r"""
    SELECT ARRAY[nspname::text, relname::text] FROM pg_class c
    JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind = %s AND nspname NOT LIKE 'pg\_%%' AND nspname <> 'information_schema'
        AND (nspname = 'pyquad' OR NOT EXISTS (
            SELECT FROM pg_depend
            WHERE (classid, objid, deptype) = ('pg_class'::regclass, c.oid, 'e')))
    ORDER BY EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'f'), 1"""

# The columns that hold data of their own.
_COLUMNS = """
    SELECT attname::text FROM pg_attribute
    WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    ORDER BY attnum"""


@dataclass
class _Manifest:
    """What a dump holds. The rows of table i are in the member `i.copy`."""

    schema_version: int
    tables: list[dict[str, Any]] = field(default_factory=list)  # name, columns, rows
    sequences: list[dict[str, Any]] = field(default_factory=list)  # name, value, is_called
    before_rows: str = ""  # the SQL of the user's own objects
    after_rows: str = ""

    def rows(self) -> dict[str, int]:
        return {".".join(table["name"]): table["rows"] for table in self.tables}


def dump(session: Session, path: str | os.PathLike[str]) -> dict[str, int]:
    """Do `Database.dump`. A schema of an older version is dumped as it is."""
    with session.maintenance():
        if session.is_embedded and schema.installed_version(session.connection) is None:
            schema.install(session.connection)
        if (version := schema.installed_version(session.connection)) is None:
            raise DatabaseError(NO_SCHEMA)
        is_distributed = schema.is_distributed(session.connection)
    with (
        replacing(path) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        session.maintenance() as cursor,
    ):
        cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        cursor.execute(ON_WORKERS + _PORTABLE_TEXT)
        if is_distributed:  # its nodes share no snapshot, so writers must wait
            cursor.execute(
                """LOCK pyquad.datasets, pyquad.loads, pyquad.packed_parents, pyquad.packed_steps,
                        pyquad.densities IN SHARE MODE"""
            )
        manifest = _Manifest(schema.installed_version(session.connection) or version)
        tables, sequences = (_relations(cursor, kind, own=session.is_embedded) for kind in "rS")
        if session.is_embedded:
            manifest.before_rows, manifest.after_rows = _own_definitions(cursor)
        elif tables != _relations(cursor, "r", own=True):
            log.info("The database also has tables outside the schema pyquad, which are left out.")
        with progress.task("Dumping", len(tables)) as advance:
            for number, name in enumerate(tables):
                manifest.tables.append(_copy_out(cursor, name, archive, f"{number}.copy"))
                advance(1)
        for name in sequences:
            query = sql.SQL("SELECT last_value, is_called FROM {}").format(sql.Identifier(*name))
            value, is_called = cursor.execute(query).fetchall()[0]
            manifest.sequences.append({"name": name, "value": value, "is_called": is_called})
        archive.writestr(_MANIFEST, json.dumps(asdict(manifest), indent=1))
    return manifest.rows()


def restore(session: Session, path: str | os.PathLike[str]) -> dict[str, int]:
    """Do `Database.restore`. The rows go into the schema that they left, which is then upgraded."""
    with _opened(path) as (archive, manifest), session.maintenance() as cursor:
        cursor.execute(_PORTABLE_TEXT)
        _prepare_empty_store(cursor, manifest.schema_version)
        _run_definitions(cursor, manifest.before_rows)
        with progress.task("Restoring", len(manifest.tables)) as advance:
            for number, table in enumerate(manifest.tables):
                _copy_in(cursor, table, archive, f"{number}.copy")
                advance(1)
        for sequence in manifest.sequences:
            name = sql.Identifier(*sequence["name"]).as_string()
            values = name, sequence["value"], sequence["is_called"]
            cursor.execute("SELECT setval(%s::regclass, %s, %s)", values)
        _run_definitions(cursor, manifest.after_rows)
        if not schema.is_distributed(session.connection):  # one that is has all it needs
            schema.install(session.connection)
    return manifest.rows()


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[tuple[zipfile.ZipFile, _Manifest]]:
    damaged = InputError(
        f"{path} is damaged, or is not from pyquad db dump: a file from pg_dump needs pg_restore."
    )
    try:
        with zipfile.ZipFile(path) as archive:
            try:
                described = json.loads(archive.read(_MANIFEST))
                if described["schema_version"] > schema.VERSION:
                    raise InputError(f"{path} is from a newer pyquad: install that to restore it.")
                manifest = _Manifest(**described)
            except (KeyError, TypeError, json.JSONDecodeError):
                raise damaged from None
            if archive.testzip() is not None:  # else the server might meet the damage first
                raise damaged
            yield archive, manifest
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise damaged from None


def _relations(cursor: _Cursor, kind: str, *, own: bool) -> list[list[str]]:
    return [name for (name,) in cursor.execute(_RELATIONS, [kind]) if own or name[0] == "pyquad"]


def _prepare_empty_store(cursor: _Cursor, version: int) -> None:
    installed = schema.installed_version(cursor.connection)
    if installed is None:
        schema.install_as_of(cursor.connection, version)
        return
    for name in _relations(cursor, "r", own=False):
        table = sql.Identifier(*name)
        cursor.execute(sql.SQL("LOCK {} IN EXCLUSIVE MODE").format(table))
        if cursor.execute(sql.SQL("SELECT 1 FROM {} LIMIT 1").format(table)).rowcount:
            raise InputError(
                "This store is not empty, and a restore overwrites nothing: give another "
                "database as `target`, or set PYQUAD_HOME to a new folder."
            )
    if installed != version:
        raise InputError(
            f"The dump has pyquad schema {version} and this database has {installed}: restore "
            "into a database where pyquad is not installed yet."
        )


def _copy_out(
    cursor: _Cursor, name: list[str], archive: zipfile.ZipFile, member: str
) -> dict[str, Any]:
    found = cursor.execute(_COLUMNS, [sql.Identifier(*name).as_string()])
    table: dict[str, Any] = {"name": name, "columns": [column for (column,) in found]}
    statement = sql.SQL("COPY {} TO STDOUT").format(_with_columns(table))
    with archive.open(member, "w", force_zip64=True) as file, cursor.copy(statement) as rows:
        chunk = bytearray()
        for row in rows:
            chunk += row
            if len(chunk) >= _CHUNK_BYTES:
                file.write(chunk)
                chunk.clear()
        file.write(chunk)
    return table | {"rows": cursor.rowcount}


def _copy_in(cursor: _Cursor, table: dict[str, Any], archive: zipfile.ZipFile, member: str) -> None:
    statement = sql.SQL("COPY {} FROM STDIN").format(_with_columns(table))
    with archive.open(member) as file, cursor.copy(statement) as rows:
        while chunk := file.read(_CHUNK_BYTES):
            rows.write(chunk)
    cursor.execute(sql.SQL("ANALYZE {}").format(sql.Identifier(*table["name"])))


def _with_columns(table: dict[str, Any]) -> sql.Composed:
    columns = sql.SQL(", ").join(map(sql.Identifier, table["columns"]))
    template = "{0} ({1})" if table["columns"] else "{0}"
    return sql.SQL(template).format(sql.Identifier(*table["name"]), columns)


def _own_definitions(cursor: _Cursor) -> tuple[str, str]:
    """Give the SQL of what the user made in the embedded database: before the rows, and after."""
    from pyquad.server import EmbeddedServer

    snapshot, extensions = cursor.execute(
        """SELECT pg_export_snapshot(), array_agg(extname::text) FROM pg_extension
           WHERE extname NOT IN ('postgis', 'pyquad')"""
    ).fetchall()[0]
    before, after = (
        _without_preamble(EmbeddedServer().definitions(section, snapshot, extensions))
        for section in ("pre-data", "post-data")
    )
    return before, after


def _without_preamble(script: str) -> str:
    """Leave out psql's own commands, and settings that an older server might not know."""
    first_object = re.search(r"^-- Name: ", script, re.MULTILINE)
    if first_object is None:
        return ""
    return re.sub(r"\\unrestrict \w+\s*\Z", "", script[first_object.start() :])


def _run_definitions(cursor: _Cursor, script: str) -> None:
    if script:
        cursor.execute("SET LOCAL check_function_bodies = off; SET LOCAL search_path = ''")
        cursor.execute(script.encode())
