"""The command that says whether a treatment worked."""

from pathlib import Path
from typing import Annotated

import typer

from pyquad import connect
from pyquad.cli import options, output, results
from pyquad.cli.options import argument, option
from pyquad.results.evaluation import DEFAULT_RING

app = typer.Typer()


@app.command()
def evaluate(
    dataset: Annotated[str, argument("DATASET", "The events, of the treated places and the rest.")],
    regions: Annotated[
        Path, option("FILE", "The polygons or streets that were treated.", "--regions", "--region")
    ],
    from_: Annotated[
        str, option("DATE", "When the treatment began, or the regions' column of dates.", "--from")
    ],
    until: Annotated[
        str | None, option("DATE", "Judge the time before this. Default: where the events end.")
    ] = None,
    since: options.Since = None,
    where: options.Where = None,
    region_column: options.RegionColumn = None,
    reach: options.Reach = None,
    ring: Annotated[
        float, option("METRES", "The width of the ring that events may move to. 0 gives none.")
    ] = DEFAULT_RING,
    controls: Annotated[
        Path | None, option("FILE", "Untreated places, for Wheeler and Ratcliffe's test.")
    ] = None,
    level: results.Level = 0.95,
    save: results.Save = None,
    file: results.Output = None,
    boundary: results.Boundary = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say whether a treatment of some places worked.

    It sets their events against those expected without it, allowing for the city's trend, the
    season, and their having been chosen for being high.
    """
    names = "regions", "from_", "until", "since", "where", "region_column", "reach", "ring"
    given = options.passed_on(locals(), (*names, "controls", "level"))
    results.check_output(file)
    with connect(db) as database:
        report = database.evaluate(dataset, **given)
        results.keep(database, report, save=save, output=file, boundary=boundary)
    results.show(report, as_json=as_json, most=0 if file else results.ROWS_SHOWN + 4)
    if not as_json:
        output.note(report.cautions[-1])
