"""Commands that publish private maps, and list what they have spent."""

import shutil
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from pyquad import Database, PublishReport, connect
from pyquad._util import checks
from pyquad._util.extras import needs_extra
from pyquad.cli import options, output
from pyquad.cli.options import argument, option
from pyquad.core.names import readable
from pyquad.errors import InputError
from pyquad.formats.destination import check_destination
from pyquad.formats.files import FORMAT_OF_SUFFIX
from pyquad.jobs.publish.request import DEFAULT_BUDGET, DEFAULT_EPSILON, UNITS

app = typer.Typer()

_PICTURES = ".png", ".svg", ".pdf"
_WIDEST = 100  # columns of the report


@app.command()
def publish(
    dataset: Annotated[str, argument("DATASET", "The events to map.")],
    within: Annotated[
        Path | None, option("FILE", "The study area, as public polygons. It is required.")
    ] = None,
    epsilon: Annotated[
        float, option("X", "How much a release may reveal. Less is safer, and coarser.")
    ] = DEFAULT_EPSILON,
    unit: Annotated[
        str, option("NAME", "What to protect: an address with all its events, or one event.")
    ] = UNITS[0],
    per_address: Annotated[
        int | None, option("N", "The most events that count at an address. Default: 1.")
    ] = None,
    by: Annotated[
        list[str] | None,
        option(
            "LABEL",
            "Make a map for each hour, week, category and so on, as fit does. State the categories "
            "or an attribute's values with --where. May be repeated.",
        ),
    ] = None,
    into: Annotated[
        str | None, option("NAME", "The collection. Default: DATASET_public.", "--into", "--save")
    ] = None,
    since: options.Since = None,
    until: options.Until = None,
    where: options.Where = None,
    budget: Annotated[
        float | None,
        option(
            "X",
            "The most that the releases of any date may add up to. It is kept for later ones, and "
            f"starts at {DEFAULT_BUDGET:g}.",
        ),
    ] = None,
    file: Annotated[
        Path | None,
        option("FILE", "Also draw the maps (png, svg, pdf) or export them.", "--output", "-o"),
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Store a map that gives nobody's address away.

    It is differentially private, and is an ordinary collection. The same request on the same events
    gives the same map, and spends nothing.
    """
    names = "within epsilon unit per_address by into since until where budget"
    given = options.passed_on(locals(), names.split())
    if file is not None:
        _check_output(file)
    with connect(db) as database:
        report = database.publish(dataset, **given)
        # The report comes first, since ε is spent even if the file cannot be written.
        width = min(shutil.get_terminal_size().columns, _WIDEST)
        lines = (
            textwrap.fill(line, width, break_long_words=False) for line in str(report).split("\n")
        )
        output.result(report.to_dict(), "\n".join(lines), as_json=as_json)
        if file is not None:
            _write(database, report, file)


@app.command()
def releases(
    dataset: Annotated[str | None, argument("DATASET", "List only this dataset's.")] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """List what has been published, and the ε that it spent."""
    with connect(db) as database:
        listed = database.tables.releases(dataset)
    output.table(listed if as_json else listed.without({"request"}), as_json=as_json)


def _check_output(path: Path) -> None:
    check_destination(path)
    if path.suffix.lower() not in (suffixes := [*_PICTURES, *FORMAT_OF_SUFFIX]):
        raise InputError(f"-o takes a name that ends in {checks.either(suffixes)}, unlike {path}.")
    if path.suffix.lower() in _PICTURES:
        with needs_extra("plot", "Drawing a picture"):
            import matplotlib  # noqa: F401


def _write(database: Database, report: PublishReport, path: Path) -> None:
    names = [published.name for published in report.maps]
    if path.suffix.lower() in _PICTURES:
        from pyquad.maps import pictures

        pictures.plot({readable(name): database.get(name) for name in names}, path)
    else:
        database.export(names, path)
    output.note(f"Wrote {path}.")
