"""The command that says how many events to expect, and where."""

from typing import Annotated

import typer

from pyquad import connect
from pyquad.cli import options, output, results
from pyquad.cli.options import argument, option
from pyquad.formats.files import ROW_FORMAT_OF_SUFFIX

app = typer.Typer()

_GIS_FILES = [suffix for suffix, format in ROW_FORMAT_OF_SUFFIX.items() if format != "csv"]


@app.command()
def forecast(
    dataset: Annotated[str, argument("DATASET", "The events to learn from.")],
    by: Annotated[
        list[str] | None,
        option("TERM", "category, hour, hour:N, weekday or an attribute. May be repeated."),
    ] = None,
    from_: Annotated[
        str | None,
        option(
            "DATE",
            "The first day to foretell. Only earlier events are used. Default: after the last.",
            "--from",
        ),
    ] = None,
    days: Annotated[int, option("N", "How many days to foretell.")] = 7,
    into: Annotated[
        str | None, option("NAME", "The collection to store. Default: DATASET_forecast.")
    ] = None,
    since: options.Since = None,
    where: options.Where = None,
    regions: options.Regions = None,
    region_column: options.RegionColumn = None,
    reach: options.Reach = None,
    level: results.Level = 0.95,
    backtest: Annotated[
        int, option("N", "Foretell the last N spans of as many days too, and report the errors.")
    ] = 0,
    zoom: Annotated[
        int | None, option("Z", "The zoom of the cells. Default: as fine as the events support.")
    ] = None,
    save: results.Save = None,
    file: results.Output = None,
    boundary: results.Boundary = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say how many events to expect in the coming days, and where.

    The forecast is also stored as a collection of densities. It foretells what will be recorded,
    which also reflects who reports and where patrols go.
    """
    names = "from_", "days", "into", "since", "regions", "region_column", "level", "backtest"
    given = options.passed_on(locals(), (*names, "reach", "zoom"))
    results.check_output(file)
    # One transaction, so that a run whose -o or --save fails leaves the last forecast as it was.
    with connect(db) as database, database.transaction(write=True):
        report = database.forecast(dataset, by, where=where, **given)
        if not regions and file is not None and file.suffix.lower() in _GIS_FILES:
            database.export(report.collection, file)  # the rows have no shapes
            output.note(f"Wrote {file}.")
            results.keep(database, report, save=save)
        else:
            results.keep(database, report, save=save, output=file, boundary=boundary)
    results.show(report, as_json=as_json, most=0 if file or backtest else None)
