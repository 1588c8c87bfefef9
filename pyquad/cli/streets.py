"""The command that ranks streets."""

from pathlib import Path
from typing import Annotated

import typer

from pyquad import connect
from pyquad.cli import options, results
from pyquad.cli.options import argument, option
from pyquad.errors import InputError
from pyquad.jobs.streets.request import DEFAULT_SHORTEST, DEFAULT_STREET_LEVEL, DEFAULT_TOP

app = typer.Typer()

_PLACES = "network", "of", "piece", "shortest", "reach", "within", "name_column", "id_column"
_EVENTS = "since", "until", "where", "once", "severity"
_LIST = "traffic", "rank", "top", "length_km", "level"


@app.command()
def streets(
    dataset: Annotated[str, argument("DATASET", "The events.")],
    network: Annotated[
        Path, option("FILE", "The streets' centrelines, or an OpenStreetMap .osm.pbf.")
    ],
    of: Annotated[str, option("KIND", "Rank segments, junctions or corridors.")] = "segments",
    piece: Annotated[
        float | None, option("METRES", "Cut each segment into equal pieces up to this long.")
    ] = None,
    shortest: Annotated[
        float | None, option("METRES", f"The shortest corridor. Default: {DEFAULT_SHORTEST:g}.")
    ] = None,
    top: Annotated[int | None, option("N", f"List so many. Default: {DEFAULT_TOP}.")] = None,
    length_km: Annotated[
        float | None, option("KM", "List the first places, up to this length in all.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="List every place.")] = False,
    since: options.Since = None,
    until: options.Until = None,
    where: options.Where = None,
    once: Annotated[
        str | None, option("COLUMN", "Count rows that share this id as one event.")
    ] = None,
    severity: Annotated[
        str | None, option("COLUMN", "The column that holds each event's grade.")
    ] = None,
    weights: Annotated[
        list[str] | None,
        option("GRADE=WEIGHT,...", "The points for each grade: Fatal=10,Serious=5,Slight=1."),
    ] = None,
    traffic: Annotated[
        str | None, option("COLUMN", "The network's column of traffic. Ranks by the excess.")
    ] = None,
    rank: Annotated[
        str | None, option("BY", "With --traffic: rank by the excess, or by the expected.")
    ] = None,
    reach: options.Reach = None,
    within: Annotated[Path | None, option("FILE", "Only the streets in these polygons.")] = None,
    name_column: Annotated[
        str | None, option("COLUMN", "The column that names the streets. Default: found by itself.")
    ] = None,
    id_column: Annotated[
        str | None, option("COLUMN", "A column of the network to copy to each row as its id.")
    ] = None,
    level: results.Level = DEFAULT_STREET_LEVEL,
    file: results.Output = None,
    boundary: results.Boundary = None,
    save: results.Save = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Rank streets or junctions by the events to expect there.

    A short street's own count is mostly luck, so the estimate also draws on the streets around it
    and on the dataset's other classes.
    """
    given = options.passed_on(locals(), (*_PLACES, *_EVENTS, *_LIST))
    results.check_output(file)
    with connect(db) as database:
        report = database.streets(dataset, all=every, weights=_weights(weights), **given)
        results.keep(database, report, save=save, output=file, boundary=boundary)
    results.show(report, as_json=as_json, most=top or results.ROWS_SHOWN)


def _weights(items: list[str] | None) -> dict[str, float] | None:
    """A grade may hold commas, so only a comma after a weight ends a pair."""
    if not items:
        return None
    weights = {}
    for item in items:
        rest = item
        while rest:
            grade, _, rest = rest.partition("=")
            weight, _, rest = rest.partition(",")
            try:
                weights[grade.strip()] = float(weight)
            except ValueError:
                raise InputError(
                    f"--weights takes pairs such as Fatal=10,Serious=5,Slight=1, not {item!r}."
                ) from None
    return weights
