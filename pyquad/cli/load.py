"""Commands that load datasets and show what was left out."""

import shlex
from typing import Annotated

import typer

import pyquad
from pyquad import Table
from pyquad.cli import options, output, reading
from pyquad.cli.flags import with_flags
from pyquad.cli.options import argument, option
from pyquad.jobs.load.options import LoadOptions

app = typer.Typer()


@app.command()
def load(
    sources: Annotated[
        list[str] | None,
        argument("SOURCE", "Files, a folder, - for standard input, a URL or a preset."),
    ] = None,
    name: Annotated[
        str | None, option("DATASET", "The dataset to load into. Default: the source's name.")
    ] = None,
    table: Annotated[str | None, option("NAME", "Load a table or view of the database.")] = None,
    query: Annotated[str | None, option("SQL", "Load the result of a query.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what is recognised, and the first rows.")
    ] = False,
    replace: Annotated[bool, typer.Option("--replace", help="Empty the dataset first.")] = False,
    full: Annotated[
        bool,
        typer.Option("--full", help="Read everything, and delete events that the source lacks."),
    ] = False,
    key: Annotated[
        list[str] | None,
        option("COLUMN", "The column that identifies a row, for updates. May be repeated."),
    ] = None,
    since: options.Since = None,
    until: options.Until = None,
    where: options.Where = None,
    lon: Annotated[str | None, option("COLUMN", "Longitude, or x.")] = None,
    lat: Annotated[str | None, option("COLUMN", "Latitude, or y.")] = None,
    point: reading.Point = None,
    crs: reading.Crs = None,
    swap: reading.Swap = None,
    time: reading.Time = None,
    time_format: reading.TimeFormat = None,
    day_first: reading.DayFirst = None,
    timezone: reading.Timezone = None,
    source_timezone: reading.SourceTimezone = None,
    ignore_offsets: reading.IgnoreOffsets = None,
    category: reading.Category = None,
    weight: Annotated[str | None, option("COLUMN", "How much an event matters; '' for 1.")] = None,
    count: Annotated[str | None, option("COLUMN", "How many events a row stands for.")] = None,
    decimal: reading.Decimal = None,
    near: reading.Near = None,
    encoding: reading.Encoding = None,
    delimiter: reading.Delimiter = None,
    header_line: reading.HeaderLine = None,
    layer: reading.Layer = None,
    allow_truncated: Annotated[
        bool,
        typer.Option(
            "--allow-truncated", help="Load a file that is cut off, up to its last whole row."
        ),
    ] = False,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Load events from files, a portal or a table. Columns are found unless you name them."""
    given = options.passed_on(locals(), LoadOptions.__annotations__)
    given["where"] = where
    if dry_run and sources and not (table or query):  # needs no database
        _show(pyquad.preview(sources, **given), as_json)
        return
    with pyquad.connect(db) as database:
        if dry_run:
            _show(database.preview(sources or None, table=table, query=query, **given), as_json)
            return
        report = database.load(
            sources or None, name, table=table, query=query, replace=replace, **given
        )
    output.result(report.to_dict(), str(report), as_json=as_json)
    if report.rejected:
        output.note(f"To list the rejects: pyquad rejects {shlex.quote(report.dataset)}")


@app.command()
def rejects(
    dataset: Annotated[str, argument("DATASET", "The dataset's name.")],
    limit: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="List only so many.")
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """List the rows that did not become events, and why."""
    with pyquad.connect(db) as database:
        output.table(database.tables.rejects(dataset, limit=limit), as_json=as_json)


@app.command()
def presets(db: options.Db = None, as_json: options.Json = False) -> None:
    """List the portals' data sets that `load` knows by name."""
    from pyquad.loaders import portals

    rows = [(p.name, p.title, p.timezone, p.url) for p in portals.presets().values()]
    output.table(Table(["name", "title", "timezone", "url"], rows), as_json=as_json)


def _show(previews: list[pyquad.Preview], as_json: bool) -> None:
    if as_json:
        print(output.to_json({"dry_run": True, "sources": [p.to_dict() for p in previews]}))
        return
    for preview in previews:
        notes = [with_flags(note, app, "load") for note in preview.notes]
        output.result({}, "\n".join(filter(None, [preview.source, *notes])), as_json=False)
        rows = [
            tuple(
                f"{v:.6f}" if n in ("lon", "lat") and v is not None else v for n, v in row.items()
            )
            for row in preview.rows
        ]
        output.table(Table(list(preview.rows[0]) if rows else [], rows), as_json=False)
    output.note("This was a dry run: nothing was stored.")
