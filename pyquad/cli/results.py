"""Results with a row for each place: keeping them, listing them and reading them back."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from pyquad import Database, Result, Table, connect
from pyquad._util import checks
from pyquad._util.extras import needs_extra
from pyquad.cli import options, output
from pyquad.cli.options import argument, option
from pyquad.cli.output import note
from pyquad.errors import InputError
from pyquad.formats.destination import check_destination
from pyquad.results.presentation import Presentation, figure_columns
from pyquad.results.result import DRAWN_SUFFIXES, SUFFIXES

log = logging.getLogger(__name__)
app = typer.Typer()

ROWS_SHOWN = 20

Save = Annotated[
    str | None, option("NAME", "Store the rows under this name, for SQL and the map.", "--save")
]
Output = Annotated[
    Path | None,
    option(
        "FILE",
        "Write a report (html), a picture (png, svg, pdf) or the rows (geojson, gpkg, geoparquet, "
        "csv).",
        "--output",
        "-o",
    ),
]
Boundary = Annotated[Path | None, option("FILE", "Shapes to draw on the picture.")]
Level = Annotated[float, option("SHARE", "The confidence level of the intervals.", "--level")]


@app.command()
def results(
    name: Annotated[str | None, argument("NAME", "Show this result's rows instead.")] = None,
    file: Output = None,
    boundary: Boundary = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """List the stored results, or show, draw or export one."""
    if name is None and file is not None:
        raise InputError("-o needs a result's name: see pyquad results.")
    check_output(file)
    with connect(db) as database:
        if name is None:
            listed = database.tables.results()
            output.table(listed if as_json else listed.without({"params"}), as_json=as_json)
            return
        result = database.result(name)
        keep(database, result, output=file, boundary=boundary)
    for caution in result.params.get("cautions", []):
        log.warning("%s", caution)
    if as_json or file is None:
        show(result, as_json=as_json, most=None)


def check_output(path: Path | None) -> None:
    """Refuse, before the work is done, a file that could not be written after it."""
    if path is None:
        return
    check_destination(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"-o takes a name that ends in {checks.either(SUFFIXES)}, unlike {path}.")
    if path.suffix.lower() in DRAWN_SUFFIXES:
        with needs_extra("plot", "Drawing a picture"):
            import matplotlib  # noqa: F401


def keep(
    database: Database,
    result: Result,
    *,
    save: str | None = None,
    output: Path | None = None,
    boundary: Path | None = None,
) -> None:
    """Do what --save, -o and --boundary ask."""
    if output is not None:
        result.export(output, boundary=boundary)
        note(f"Wrote {output}.")
    if save is not None:
        database.save_result(save, result)
        note(f"Saved the result as {save!r}.")


def show(result: Result, *, as_json: bool, most: int | None = ROWS_SHOWN) -> None:
    """Print a result: its document, or its summary and the first `most` rows of each part."""
    output.result(result.to_dict(), str(result), as_json=as_json)
    if as_json:
        return
    shown = Presentation(result)
    if places := shown.listed(most):
        print()
        _print_words(shown.table(places))
    if len(places) < len(result.rows) and most != 0:
        note(f"These are {len(places):,} of the {len(result.rows):,} rows: --json or -o gives all.")
    if shown.appendix:
        caption, table = shown.appendix
        print(f"\n{output.printable(caption)}")
        _print_words(table)


def _print_words(table: Table) -> None:
    output.aligned(table, figure_columns(table))
