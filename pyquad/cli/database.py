"""Commands for the database itself."""

import sys
from typing import Annotated

import typer

from pyquad.cli import options, output
from pyquad.client import connect, schema
from pyquad.client.connection import resolve_url
from pyquad.errors import InputError

app = typer.Typer()
db_app = typer.Typer(help="Install, upgrade, reach or stop the database.")
app.add_typer(db_app, name="db")


@app.command()
def sql(
    statement: Annotated[str, typer.Argument(help="SQL, or - to read it from standard input.")],
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Run SQL and print the last statement's rows."""
    with connect(db) as database:
        found = database._run_script((sys.stdin.read() if statement == "-" else statement).encode())
    output.table(found, as_json=as_json)


@db_app.command()
def url(db: options.Db = None, as_json: options.Json = False) -> None:
    """Print a URL for psql or psycopg, starting the embedded server if need be."""
    with connect(db) as database:
        database.scalar("SELECT 1")
    address = resolve_url(db)
    output.result({"url": address}, address, as_json=as_json)


@db_app.command()
def install(db: options.Db = None, as_json: options.Json = False) -> None:
    """Install the schema, and the geometry functions if PostGIS can be had. Safe to repeat."""
    with connect(db) as database:
        database.install()
        postgis = database.has_postgis
    text = f"pyquad schema {schema.VERSION}, {'with' if postgis else 'without'} PostGIS."
    output.result({"schema_version": schema.VERSION, "postgis": postgis}, text, as_json=as_json)


@db_app.command()
def upgrade(db: options.Db = None, as_json: options.Json = False) -> None:
    """Bring the schema to this client's version, in one transaction."""
    install(db, as_json)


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
