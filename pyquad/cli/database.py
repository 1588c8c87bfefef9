"""Commands for the database itself."""

import itertools
import os
import sys
from pathlib import Path
from typing import Annotated

import psycopg
import typer

from pyquad import Table, connect
from pyquad._util.wording import counted
from pyquad.cli import options, output
from pyquad.cli.options import argument, option
from pyquad.errors import InputError

app = typer.Typer()
db_app = typer.Typer(help="Install, upgrade, back up or stop the database.")
app.add_typer(db_app, name="db")


@app.command()
def sql(
    statement: Annotated[str, argument("SQL", "SQL, or - to read it from standard input.")],
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Run SQL and print the last statement's rows."""
    with connect(db) as database:
        database.connection.add_notice_handler(_show_notice)
        found = database.tables.sql((sys.stdin.read() if statement == "-" else statement).encode())
    output.table(Table(_distinct(found.columns), found.rows), as_json=as_json, exact=True)


@db_app.command()
def url(db: options.Db = None, as_json: options.Json = False) -> None:
    """Print a URL for psql or psycopg. The embedded server starts if need be."""
    with connect(db) as database:
        _, address = database.schema_version, str(database.url)
    output.result({"url": address}, address, as_json=as_json)


@db_app.command()
def install(db: options.Db = None, as_json: options.Json = False) -> None:
    """Install the schema. The geometry functions and the native kernel come too, if they can."""
    with connect(db) as database:
        remedy = _provide_kernel(database.url)
        database.install()
        version, postgis = database.schema_version, database.has_postgis
        if database.has_native:
            output.note("The native kernel is in use.")
        else:
            output.note(f"Queries run as plain SQL. For the faster native kernel, {remedy}.")
    text = f"pyquad schema {version}, {'with' if postgis else 'without'} PostGIS."
    output.result({"schema_version": version, "postgis": postgis}, text, as_json=as_json)


@db_app.command()
def upgrade(db: options.Db = None, as_json: options.Json = False) -> None:
    """Bring the schema to this client's version, in one transaction."""
    install(db, as_json)


@db_app.command()
def dump(
    file: Annotated[Path, argument("FILE", "The file to write.")],
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Write the whole store to a file, which any server can restore."""
    with connect(db) as database:
        rows = database.dump(file)
    text = f"Dumped {_contents(rows)} to {file}."
    output.result({"file": file, "tables": rows}, text, as_json=as_json)


@db_app.command()
def restore(
    file: Annotated[Path, argument("FILE", "A file that pyquad db dump wrote.")],
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Fill an empty store from a dump, in one transaction."""
    with connect(db) as database:
        rows = database.restore(file)
    text = f"Restored {_contents(rows)} from {file}."
    output.result({"file": file, "tables": rows}, text, as_json=as_json)


@db_app.command()
def distribute(
    shards: Annotated[
        int | None, option("N", "Shards for densities, and for events. Default: Citus's, 32.")
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Spread the store over a Citus cluster, and list the workers. It may be run again."""
    with connect(db) as database:
        workers = database.distribute(shards=shards)
    output.table(workers, as_json=as_json)


@db_app.command()
def stop(db: options.Db = None, as_json: options.Json = False) -> None:
    """Stop the embedded server. The next command starts it again."""
    from pyquad.server import EmbeddedServer

    server = EmbeddedServer()
    if db not in (None, server.url):
        raise InputError("Only the embedded server can be stopped: leave out --db.")
    stopped = server.stop()
    text = "The embedded server has stopped." if stopped else "The embedded server was not running."
    output.result({"stopped": stopped}, text, as_json=as_json)


def _provide_kernel(address: str | None) -> str:
    """Build the kernel if the server is the embedded one. Give what to do if it is still off."""
    from pyquad.server import EmbeddedServer

    if os.name != "posix" or address != (server := EmbeddedServer()).url:
        return "run make -C sql install on the server, then this as a superuser"
    return f"{server.provide_kernel(retry=True) or 'reset pyquad.native'}, then run this again"


def _contents(rows: dict[str, int]) -> str:
    parts = [
        counted(rows["pyquad.packed_events"], "event"),
        counted(rows["pyquad.densities"], "density", "densities"),
        counted(rows["pyquad.watches"], "watch", "watches"),
    ]
    if own := sum(not table.startswith("pyquad.") for table in rows):
        parts.append(f"{counted(own, 'table')} of your own")
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def _show_notice(notice: psycopg.errors.Diagnostic) -> None:
    output.note(f"The database notes: {notice.message_primary}")


def _distinct(columns: list[str]) -> list[str]:
    """Number the columns that repeat a name, so that none is lost as a key in JSON."""
    names: list[str] = []
    for column in columns:
        others = (f"{column}_{number}" for number in itertools.count(2))
        free = (name for name in others if name not in columns and name not in names)
        names.append(next(free) if column in names else column)
    return names
