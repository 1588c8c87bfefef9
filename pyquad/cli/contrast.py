"""Commands that set events against a reference: an exposure, an earlier period or a density."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pyquad import Result, connect
from pyquad.cli import options, output, results
from pyquad.cli.options import argument, option
from pyquad.jobs.contrast.request import DEFAULT_LEVEL, DEFAULT_SIGNIFICANCE

app = typer.Typer()

Dataset = Annotated[str, argument("DATASET", "The events.")]
Within = Annotated[Path | None, option("FILE", "Only the ground inside these polygons.")]
Zoom = Annotated[int | None, option("N", "The zoom of the cells. Default: by the ground's size.")]
Significance = Annotated[float, option("P", "A place is significant if its p is at most this.")]
By = Annotated[
    list[str] | None,
    option("LABEL", "Answer for each category, hour:N, weekday or value of an attribute."),
]
RegionsOrAttribute = Annotated[
    Path | None,
    option(
        "FILE",
        "Give a row for each of these polygons or streets, or for each value of attribute:NAME.",
        "--regions",
        "--region",
    ),
]

_PLACES = "regions", "region_column", "reach", "within", "zoom"
_SHARED = "by", "where", *_PLACES, "level", "significance"


@app.command()
def risk(
    dataset: Dataset,
    per: Annotated[
        str | None,
        option(
            "EXPOSURE",
            "A file of polygons or points, a table or a GeoTIFF of counts, a dataset or a density. "
            "Default: even ground.",
        ),
    ] = None,
    per_column: Annotated[
        str | None, option("COLUMN", "The column of --per that holds the counts.")
    ] = None,
    per_key: Annotated[
        str | None,
        option("COLUMN", "If --per is a plain table, its column that names the regions."),
    ] = None,
    per_where: Annotated[
        list[str] | None, option("COLUMN=VALUE", "Only these events of the --per dataset.")
    ] = None,
    since: options.Since = None,
    until: options.Until = None,
    where: options.Where = None,
    by: By = None,
    regions: options.Regions = None,
    region_column: options.RegionColumn = None,
    reach: options.Reach = None,
    within: Within = None,
    zoom: Zoom = None,
    level: results.Level = DEFAULT_LEVEL,
    significance: Significance = DEFAULT_SIGNIFICANCE,
    file: results.Output = None,
    boundary: results.Boundary = None,
    save: results.Save = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say where events are high or low for their exposure.

    Records of crime show where crime was recorded, which also reflects reporting and patrols.
    """
    given = options.passed_on(
        locals(), ("per", "per_column", "per_key", "per_where", "since", "until", *_SHARED)
    )
    results.check_output(file)
    with connect(db) as database:
        report = database.risk(dataset, **given)
        results.keep(database, report, save=save, output=file, boundary=boundary)
    _show(report, as_json)


@app.command()
def change(
    dataset: Dataset,
    before: Annotated[
        str, option("PERIOD", "Such as 2016, 2016-Q1, 2016-03, 2016-W09 or FROM/UNTIL.")
    ],
    after: Annotated[str, option("PERIOD", "The period to compare with it.")],
    where: options.Where = None,
    by: By = None,
    regions: RegionsOrAttribute = None,
    region_column: options.RegionColumn = None,
    reach: options.Reach = None,
    within: Within = None,
    persistent: Annotated[
        bool, typer.Option("--persistent", help="Also find the hot-spots that did not change.")
    ] = False,
    zoom: Zoom = None,
    level: results.Level = DEFAULT_LEVEL,
    significance: Significance = DEFAULT_SIGNIFICANCE,
    file: results.Output = None,
    boundary: results.Boundary = None,
    save: results.Save = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say where events rose or fell beyond the overall trend."""
    given = options.passed_on(locals(), ("before", "after", "persistent", *_SHARED))
    results.check_output(file)
    with connect(db) as database:
        report = database.change(dataset, **given)
        results.keep(database, report, save=save, output=file, boundary=boundary)
    _show(report, as_json)


@app.command()
def compare(
    a: Annotated[str, argument("A", "A density.")],
    b: Annotated[str, argument("B", "The density to compare it with.")],
    regions: options.Regions = None,
    region_column: options.RegionColumn = None,
    reach: options.Reach = None,
    file: results.Output = None,
    boundary: results.Boundary = None,
    save: results.Save = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say where one density is higher than another.

    Nothing is tested against chance, as it is in risk and change.
    """
    results.check_output(file)
    with connect(db) as database:
        result = database.compare(a, b, regions=regions, region_column=region_column, reach=reach)
        results.keep(database, result, save=save, output=file, boundary=boundary)
    results.show(result, as_json=as_json)


def _show(report: Result, as_json: bool) -> None:
    """With --by, every region of every slice would bury the few that stand out."""
    telling = [row for row in report.rows if row["significant"]]
    if as_json or not (report.params["by"] and report.params["regions"]):
        results.show(report, as_json=as_json)
        return
    results.show(replace(report, rows=telling), as_json=False)
    output.note(f"Only rows that stand out are shown: --json or -o gives all {len(report.rows):,}.")
