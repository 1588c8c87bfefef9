"""Commands that fit and score collections."""

import json
import logging
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import typer

from pyquad import Database, Score, Table, connect
from pyquad.cli import options, output
from pyquad.cli.options import argument, option
from pyquad.errors import InputError
from pyquad.estimators import METHODS
from pyquad.jobs.fit.reports import DEFAULT_FLOOR

app = typer.Typer()

_PASSED_ON = """into method since until pool validate_on validate_since update jobs scheduler zoom
    max_tiles within random_state bandwidth alpha solver folds border snap"""

By = Annotated[
    list[str] | None,
    option(
        "LABEL",
        "Fit a density for each category, hour, hour:N, weekday, week, month, month_of_year, "
        "year, or value of an attribute. May be repeated.",
    ),
]
Method = Annotated[str | None, option("NAME", f"{', '.join(METHODS)}. Default: multiscale.")]
Pool = Annotated[
    bool | None,
    typer.Option(
        "--pool/--no-pool", help="Let slices borrow from each other's events. Default: they do."
    ),
]
Update = Annotated[
    bool,
    typer.Option(
        "--update",
        help="Fit only the slices whose events changed. Options not given are the last fit's.",
    ),
]
Settings = Annotated[
    list[str] | None,
    option("NAME=VALUE", "Any other parameter of the estimator. May be repeated.", "--set"),
]


@app.command()
def fit(
    dataset: Annotated[str, argument("DATASET", "The events to fit.")],
    by: By = None,
    into: Annotated[str | None, option("NAME", "The collection. Default: DATASET.")] = None,
    method: Method = None,
    zoom: Annotated[
        int | None, option("Z", "The zoom of the finest tiles. Default: from the data.")
    ] = None,
    max_tiles: Annotated[
        int | None,
        option("N", "The most tiles in a density. With it, the densities share no base."),
    ] = None,
    within: Annotated[Path | None, option("FILE", "The study area, as polygons.")] = None,
    since: options.Since = None,
    until: options.Until = None,
    where: options.Where = None,
    pool: Pool = None,
    update: Update = False,
    jobs: Annotated[int | None, option("N", "The cores to use. Default: all.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Fit on this Dask cluster.")] = None,
    random_state: Annotated[
        int | None, option("N", "The seed of the folds. Default: 0.", "--random-state", "--seed")
    ] = None,
    bandwidth: Annotated[
        float | None, option("METRES", "kde, lasso: the kernel's standard deviation.")
    ] = None,
    penalty: Annotated[
        str | None,
        option("X", "lasso, tv, voronoi, h1, nonlocal: the penalty. Default: from the data."),
    ] = None,
    nonlocal_penalty: Annotated[
        str | None, option("X", "nonlocal: the penalty for not following the covariate.")
    ] = None,
    alpha: Annotated[
        float | None, option("X", "lasso: the power of a tile's area in the penalty.")
    ] = None,
    solver: Annotated[str | None, option("NAME", "lasso, tv: the algorithm.")] = None,
    folds: Annotated[int | None, option("N", "The folds of cross-validation.")] = None,
    border: Annotated[str | None, option("NAME", "tv: neumann or dirichlet.")] = None,
    snap: Annotated[
        int | None, option("CELLS", "tv, h1, nonlocal: move events this far to possible ground.")
    ] = None,
    covariate: Annotated[
        Path | None, option("FILE", "tv, h1, nonlocal: a raster or shapes that guide the fit.")
    ] = None,
    covariate_column: Annotated[str | None, option("NAME", "The covariate's column.")] = None,
    covariate_kind: Annotated[
        str | None, option("KIND", "The covariate's kind: level or count.")
    ] = None,
    validate_on: Annotated[
        str | None, option("DATASET", "Choose the penalty on these events instead of on folds.")
    ] = None,
    validate_since: Annotated[
        str | None,
        option("DATE", "Fit the events before this, and choose the penalty on the rest."),
    ] = None,
    settings: Settings = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Fit a density to each slice of a dataset.

    They are stored as a collection, which replaces any collection of that name.
    """
    given = _settings(settings) | options.passed_on(locals(), _PASSED_ON.split())
    penalties = options.passed_on(locals(), ["penalty", "nonlocal_penalty"])
    given |= {name: _value(text) for name, text in penalties.items()}
    if (guide := _covariate(covariate, covariate_column, covariate_kind)) is not None:
        given["covariate"] = guide
    # Dask logs a traceback for a lost scheduler, of which the fit's own error tells.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    with connect(db) as database:
        report = database.fit(dataset, by or None, where=where or None, **given)
    output.result(report.to_dict(), str(report), as_json=as_json)


@app.command()
def score(
    collection: Annotated[str, argument("COLLECTION", "The densities to score, or one's name.")],
    on: Annotated[
        str | None, option("DATASET", "The held-out events. Default: the dataset fitted.")
    ] = None,
    since: options.Since = None,
    until: options.Until = None,
    where: options.Where = None,
    within: Annotated[
        Path | None,
        option("FILE", "The area for hit rates. Default: the ground that the events cover."),
    ] = None,
    floor: Annotated[
        float, option("SHARE", "Mass spread over the area, so that no value is 0.")
    ] = DEFAULT_FLOOR,
    zoom: Annotated[
        int | None, option("Z", "Score the mean over tiles of this zoom. Use it to compare fits.")
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Tell how well densities foretell held-out events.

    It gives the mean log value at the events, and the share of them on the densest ground.
    """
    with connect(db) as database:
        report = database.score(
            collection,
            on,
            since=since,
            until=until,
            where=where,
            within=within,
            floor=floor,
            zoom=zoom,
        )
    if as_json:
        print(output.to_json(report.to_dict()))
        return
    scores = [*report.densities, report.overall._replace(name="overall")]
    rows = [(*row[:3], *(x if x is None else round(x, 3) for x in row[3:])) for row in scores]
    units = {"mean_log_value": "per km²"}
    output.table(Table(list(Score._fields), rows), as_json=False, units=units)


def _value(text: str) -> object:
    """Read a number, true, false, null or a list as JSON does, and anything else as text."""
    for read in (json.loads, float):
        try:
            return read(text)
        except ValueError:
            continue
    return text


def _settings(items: list[str] | None) -> dict[str, Any]:
    pairs = options.pairs(items, "--set")
    settings = {name.replace("-", "_"): _value(values[-1]) for name, values in pairs.items()}
    if taken := settings.keys() & signature(Database.fit).parameters:
        raise InputError(f"{min(taken)} is no parameter of an estimator: see pyquad fit --help.")
    return settings


def _covariate(path: Path | None, column: str | None, kind: str | None) -> object:
    if path is None:
        if column or kind:
            raise InputError("--covariate-column and --covariate-kind need --covariate FILE.")
        return None
    from pyquad.loaders.covariates import read_covariate

    return read_covariate(path, column=column, kind=kind)
