"""Installing and upgrading the schema without CREATE EXTENSION, from the same SQL files."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import resources
from typing import Any

import psycopg
from psycopg import sql
from psycopg.pq import TransactionStatus
from psycopg.rows import tuple_row

from pyquad.errors import DatabaseError

log = logging.getLogger(__name__)

VERSION = 3
_OWN_WARNING = "01Q00"  # the SQLSTATE of a warning in sql/ that is meant for the user


def install_script() -> str:
    """Give the SQL that installs pyquad into an empty schema `pyquad`. sql/Makefile does too."""
    return _read("tables") + _functions()


def _functions() -> str:
    before, marker, after = _read("core").partition("-- @postgis@\n")
    if not marker:
        raise DatabaseError("pyquad's SQL files lack the line '-- @postgis@': install it again.")
    return before + _read("postgis") + after


def installed_version(connection: psycopg.Connection[Any]) -> int | None:
    """Give the version of the database's schema, or None if it has none. Refuse a newer one."""
    # to_regprocedure would answer from a cache that may predate another session's install.
    present = """SELECT EXISTS (
        SELECT FROM pg_proc JOIN pg_namespace schema ON schema.oid = pronamespace
        WHERE nspname = 'pyquad' AND proname = 'schema_version')"""
    if not _ask(connection, present):
        return None
    version: int = _ask(connection, "SELECT pyquad.schema_version()")
    if version > VERSION:
        raise DatabaseError(
            f"This database has pyquad schema {version}, and this client knows only up to "
            f"{VERSION}: install a newer pyquad. Nothing was changed."
        )
    return version


def install_as_of(connection: psycopg.Connection[Any], version: int) -> None:
    """Give a database that has no schema the one of this version, or of an earlier one."""
    _try_to_add_postgis(connection)
    if not _ask(connection, "SELECT to_regnamespace('pyquad') IS NOT NULL"):
        connection.execute("CREATE SCHEMA pyquad")
    script = install_script() if version == VERSION else _read(f"upgrades/pyquad--{version}.sql")
    _change_functions(connection, script)


def install(connection: psycopg.Connection[Any], local: Mapping[str, str] | None = None) -> None:
    """Bring the schema to this client's version in one transaction, whatever was there before.

    That includes the geometry layer, if PostGIS is in the database or this role may add it.
    `local` holds settings for the rest of the transaction.
    """
    with connection.transaction():
        for setting in (local or {}).items():
            connection.execute("SELECT set_config(%s, %s, true)", setting)
        connection.execute("SELECT pg_advisory_xact_lock(hashtext('pyquad.install'), 0)")
        _warn_of_rounding(connection)
        version = installed_version(connection)
        if version is None:
            install_as_of(connection, VERSION)
            log.info("Installed pyquad schema %d.", VERSION)
            return
        _try_to_add_postgis(connection)
        if version < VERSION:
            _upgrade(connection, version)
            log.info("Upgraded the pyquad schema from %d to %d.", version, VERSION)
        _change_functions(connection, "SELECT pyquad.enable_postgis(), pyquad.enable_native()")
        if not is_distributed(connection):
            return
        distribute(connection)  # the workers need what is new
    enable_native_on_workers(connection)


def enable_native_on_workers(connection: psycopg.Connection[Any]) -> None:
    """Have each worker use its own kernel. That takes other connections, so only after a commit."""
    if connection.info.transaction_status == TransactionStatus.IDLE:
        with connection.transaction():
            connection.execute("SELECT run_command_on_workers('SELECT pyquad.enable_native()')")


def is_extension(connection: psycopg.Connection[Any]) -> bool:
    """Tell whether the schema came from CREATE EXTENSION."""
    return bool(
        _ask(connection, "SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'pyquad')")
    )


def enable_native(connection: psycopg.Connection[Any]) -> None:
    """Declare the native kernel, if the server has it and the database does not use it yet."""
    with suppress(psycopg.ProgrammingError, psycopg.InternalError), connection.transaction():
        connection.execute("SELECT pyquad.enable_native()")  # all works without, so it may fail


def is_distributed(connection: psycopg.Connection[Any]) -> bool:
    """Tell whether the store is spread over a Citus cluster."""
    spread = """SELECT EXISTS (
        SELECT FROM pg_dist_partition
        WHERE logicalrelid = 'pyquad.densities'::regclass AND partmethod = 'h')"""
    return _has_citus(connection) and bool(_ask(connection, spread))


def _has_citus(connection: psycopg.Connection[Any]) -> bool:
    return bool(_ask(connection, "SELECT to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL"))


def distribute(connection: psycopg.Connection[Any]) -> None:
    """Spread whatever is not spread yet. It must follow `install`, in the same transaction."""
    with _telling_what_is_in_the_way(connection):
        _change_functions(connection, _functions() + _read("citus"))


def _change_functions(connection: psycopg.Connection[Any], script: str) -> None:
    if _has_citus(connection):
        # Without this setting it cannot change functions and shards in one transaction.
        prepare = "SET LOCAL citus.multi_shard_modify_mode = sequential;"
        script = f"{prepare}{_read('citus/00_bodies.sql')}{script};{_read('citus/00_bodies.sql')}"
    connection.execute(script.encode())


def _upgrade(connection: psycopg.Connection[Any], version: int) -> None:
    with _telling_what_is_in_the_way(connection):
        if is_extension(connection):
            connection.execute(sql.SQL("ALTER EXTENSION pyquad UPDATE TO {}").format(str(VERSION)))
            return
        changes, fillings = (
            "".join(_read(f"upgrades/{step}_{new}") for new in range(version + 1, VERSION + 1))
            for step in ("to", "after")
        )
        _change_functions(connection, _read("upgrades/begin.sql") + changes + _functions())
        _change_functions(connection, fillings + _read("upgrades/end.sql"))


@contextmanager
def _telling_what_is_in_the_way(connection: psycopg.Connection[Any]) -> Iterator[None]:
    """Pass on a script's own warnings, and name the user's objects that stop it."""

    def warn(notice: psycopg.errors.Diagnostic) -> None:
        if notice.sqlstate == _OWN_WARNING:
            log.warning("%s", notice.message_primary)

    connection.add_notice_handler(warn)
    try:
        yield
    except psycopg.errors.DependentObjectsStillExist as error:
        theirs = dict.fromkeys(
            re.findall(r"(?m)^(.*?) depends on", error.diag.message_detail or "")
        )
        raise DatabaseError(
            f"Nothing was changed, as your {' and '.join(theirs) or 'objects'} would lose a part "
            "of pyquad that must be replaced: drop that, and try again."
        ) from error
    except psycopg.errors.FeatureNotSupported as error:
        if not (cycle := re.match(r'"(.*)" circularly depends', error.diag.message_detail or "")):
            raise
        raise DatabaseError(
            f"Nothing was changed, as Citus cannot replace the {cycle[1]} while one of your views "
            "uses it: drop that view, try again, and then create it again."
        ) from error
    finally:
        connection.remove_notice_handler(warn)


def _try_to_add_postgis(connection: psycopg.Connection[Any]) -> None:
    missing = """SELECT EXISTS (
        SELECT FROM pg_available_extensions WHERE name = 'postgis' AND installed_version IS NULL)"""
    if not _ask(connection, missing):
        return
    has_own_schema = _ask(connection, "SELECT to_regnamespace('extensions') IS NOT NULL")
    home = sql.Identifier("extensions" if has_own_schema else "public")  # Supabase has the first
    try:
        with connection.transaction():
            connection.execute(sql.SQL("CREATE EXTENSION postgis SCHEMA {}").format(home))
    except (psycopg.errors.InsufficientPrivilege, psycopg.errors.InvalidSchemaName):
        log.warning(
            "This role cannot add PostGIS. For the geometry functions, have an administrator run "
            "CREATE EXTENSION postgis, then run pyquad db install again."
        )
    except psycopg.errors.FeatureNotSupported as error:
        log.warning(
            "This server does not allow PostGIS (%s). For the geometry functions, allow it in the "
            "host's settings, which on Azure are azure.extensions, then run pyquad db install "
            "again.",
            error.diag.message_primary,
        )


def float_digits(connection: psycopg.Connection[Any]) -> int:
    """Give extra_float_digits. Below 1, the server rounds each float that it writes as text."""
    return int(_ask(connection, "SELECT current_setting('extra_float_digits')"))


def _warn_of_rounding(connection: psycopg.Connection[Any]) -> None:
    query = "SELECT reset_val::integer FROM pg_settings WHERE name = 'extra_float_digits'"
    if (digits := _ask(connection, query)) < 1:
        log.warning(
            "This server sets extra_float_digits to %d, which spoils a pyquad.density that is read "
            "as text. pyquad allows for that. For other clients, run ALTER ROLE ... SET "
            "extra_float_digits = 3.",
            digits,
        )


def _ask(connection: psycopg.Connection[Any], query: str) -> Any:
    return connection.cursor(row_factory=tuple_row).execute(query.encode()).fetchall()[0][0]


def _read(name: str) -> str:
    """Give a file under sql/, or a folder's files in order. A missing folder has none."""
    found = resources.files("pyquad.sql") / name
    files = sorted(found.iterdir(), key=lambda file: file.name) if found.is_dir() else [found]
    return "".join(file.read_text(encoding="utf-8") for file in files if file.name.endswith(".sql"))
