"""Commands that watch for emerging hot-spots."""

from pathlib import Path
from typing import Annotated

import typer

from pyquad import Database, connect
from pyquad.cli import options, output
from pyquad.cli.options import argument, option
from pyquad.cli.saving import warn_if_among_fitted
from pyquad.errors import InputError
from pyquad.jobs.watch.request import WatchOptions

app = typer.Typer()

Plot = Annotated[
    Path | None, option("FILE", "Draw the control chart and a map, as PNG, SVG or PDF.")
]
Save = Annotated[str | None, option("NAME", "Save the last period's hot-spots as a density.")]


@app.command()
def watch(
    source: Annotated[
        str, argument("DATASET", "A dataset, or a file with place, category, period and value.")
    ],
    name: Annotated[
        str | None, option("NAME", "The watch's name. Default: the dataset's.", "--name")
    ] = None,
    every: Annotated[
        str | None, option("PERIOD", "day, week (default), month, quarter or year.")
    ] = None,
    zoom: Annotated[
        int | None, option("N", "The places are tiles of this zoom. Default: by the counts.")
    ] = None,
    regions: Annotated[
        Path | None,
        option("FILE", "The places are these polygons or streets.", "--regions", "--region"),
    ] = None,
    region_column: options.RegionColumn = None,
    reach: options.Reach = None,
    by: Annotated[
        str | None, option("COLUMN", "category (default), an attribute, or none to pool them.")
    ] = None,
    since: options.Since = None,
    until: options.Until = None,
    where: options.Where = None,
    direction: Annotated[str | None, option("WAY", "up (default), down or both.")] = None,
    false_alarm_rate: Annotated[
        str | None, option("RATE", "The share of periods with a false alarm. Default: 1/200.")
    ] = None,
    baseline: Annotated[
        int | None,
        option("N", "The first periods, which show what is usual. Default: 12, or 28 days."),
    ] = None,
    retrospective: Annotated[
        bool,
        typer.Option(
            "--retrospective", "--hindsight", help="Judge all past periods at once, with hindsight."
        ),
    ] = False,
    restart: Annotated[
        bool, typer.Option("--restart", help="Drop the watch and its alarms first.")
    ] = False,
    plot: Plot = None,
    save: Save = None,
    place_column: Annotated[
        str | None, option("COLUMN", "For a table of values: the column of places.")
    ] = None,
    period_column: Annotated[
        str | None, option("COLUMN", "For a table: the column of periods.")
    ] = None,
    value_columns: Annotated[
        list[str] | None,
        option(
            "COLUMN",
            "For a table: the column of values. If repeated, each is a category.",
            "--value-column",
        ),
    ] = None,
    skip_places: Annotated[
        list[str] | None,
        option("PLACE", "For a table: a place to leave out. May be repeated.", "--skip-place"),
    ] = None,
    fill_zeros: Annotated[
        bool,
        typer.Option(
            "--fill-zeros", help="For a table: take a row that it lacks as 0, not as missing."
        ),
    ] = False,
    family: Annotated[
        str | None,
        option("KIND", "For a table: counts or gaussian. Default: counts if they are whole."),
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say when, where and in which category hot-spots emerge.

    The first run fixes the watch's settings. A later one handles only the new periods.
    """
    names = "until", "retrospective", "restart", *WatchOptions.__annotations__
    given = options.passed_on(locals(), names)
    given |= {"where": where or None, "fill_zeros": fill_zeros or None}
    if false_alarm_rate is not None:
        given["false_alarm_rate"] = _rate(false_alarm_rate)
    if plot is not None:
        from pyquad.maps.pictures import check_picture_name

        check_picture_name(plot)
    # One transaction, so that a run whose --plot or --save fails tells its alarms next time.
    with connect(db) as database, database.transaction(write=True):
        report = database.watch(source, name, **given)
        _keep(database, report.watch, plot, save)
    output.result(report.to_dict(), str(report), as_json=as_json)


@app.command()
def watches(db: options.Db = None, as_json: options.Json = False) -> None:
    """List the watches."""
    with connect(db) as database:
        output.table(database.tables.watches(), as_json=as_json)


@app.command()
def alarms(
    name: Annotated[str | None, argument("WATCH", "A watch. Default: all of them.")] = None,
    since: Annotated[
        str | None, option("DATE", "Only alarms from the period of this date on.")
    ] = None,
    category: Annotated[str | None, option("NAME", "Only this category.")] = None,
    plot: Plot = None,
    save: Save = None,
    period: Annotated[
        str | None, option("DATE", "With --save: the period of this date instead.")
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """List alarms, draw them, or save hot-spots as a density."""
    if name is None and (plot or save):
        raise InputError("--plot and --save need a watch's name: see pyquad watches.")
    if period and not save:
        raise InputError("--period goes with --save: to list alarms from a date on, use --since.")
    with connect(db) as database:
        found = database.alarms(name, since=since, category=category)
        if as_json:
            print(output.to_json([alarm.to_dict() for alarm in found]))
        else:
            for alarm in found:
                print(output.printable(("" if name else f"{alarm.watch} ") + alarm.to_line()))
        if not found:
            others = sorted({str(alarm.category) for alarm in database.alarms(name, since=since)})
            output.note(
                f"Only these have alarms: {', '.join(others)}."
                if others
                else "There are no alarms."
            )
        if name is not None:
            _keep(database, name, plot, save, period=period, since=since, category=category)


def _rate(text: str) -> float:
    above, _, below = text.partition("/")
    try:
        return float(above) / float(below or 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"--false-alarm-rate is such as 0.005 or 1/200, not {text!r}.") from None


def _keep(
    database: Database,
    name: str,
    plot: Path | None,
    save: str | None,
    *,
    period: str | None = None,
    since: str | None = None,
    category: str | None = None,
) -> None:
    """Do what --plot and --save ask."""
    if save is not None:
        density = database.watch_hotspots(name, period, category=category)
        database.save(save, density)
        warn_if_among_fitted(database, save)
        size = f"with an excess of {density.total:,.4g} in the period" if len(density) else "empty"
        output.note(f"Saved the hot-spots as {save!r}, {size}.")
    if plot is not None:
        from pyquad.maps import plot_watch

        plot_watch(database, name, plot, since=since, category=category)
        output.note(f"Wrote {plot}.")
