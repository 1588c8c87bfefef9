"""Commands that unite and intersect densities."""

from typing import Annotated

import typer

from pyquad import Database, StoredDensity, connect
from pyquad.cli import choosing, options, output
from pyquad.cli.options import option
from pyquad.cli.saving import warn_if_among_fitted

app = typer.Typer()

Save = Annotated[str | None, option("NAME", "Store the result under this name.")]
MaxTiles = Annotated[int | None, option("N", "Simplify the result to this many tiles.")]


@app.command()
def union(
    names: choosing.Names,
    labels: options.Labels = None,
    top: choosing.Top = None,
    weights: Annotated[
        list[float] | None,
        option("X", "A weight, once for each density. Default: their totals.", "--weight"),
    ] = None,
    max_tiles: MaxTiles = None,
    save: Save = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Unite densities, as if their events were pooled."""
    with connect(db) as database:
        density = database.union(_operands(database, names, labels, top), weights or None)
        _finish(database, density, max_tiles, save, as_json)


@app.command("intersection", hidden=True)
@app.command()
def intersect(
    names: choosing.Names,
    labels: options.Labels = None,
    top: choosing.Top = None,
    max_tiles: MaxTiles = None,
    save: Save = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Intersect densities: where all of them are likely."""
    with connect(db) as database:
        density = database.intersection(_operands(database, names, labels, top))
        _finish(database, density, max_tiles, save, as_json)


def _operands(
    database: Database, names: list[str], labels: list[str] | None, top: int | None
) -> list[str]:
    """Densities count as often as they are named, in the order that --weight follows."""
    if not labels and top is None and all("/" in name or name in database for name in names):
        return names
    return database.names(names, options.pairs(labels, "--label"), top=top)


def _finish(
    database: Database,
    density: StoredDensity,
    max_tiles: int | None,
    save: str | None,
    as_json: bool,
) -> None:
    if max_tiles is not None:
        density = density.simplify(max_tiles)
    period = density.period
    if save is not None:
        density = database.save(save, density)
        warn_if_among_fitted(database, save)
    summary = density.summary()
    lines = [f"Saved as {save}." if save else "Not saved: --save NAME keeps it."]
    if summary.tiles:
        lines.append(f"tiles   {summary.tiles:,}")
        place = f"{summary.peak_lon:.5f}, {summary.peak_lat:.5f}"
        if summary.total is None:
            lines.append(f"peak    {summary.peak:.6g} of the probability per km², at {place}")
        else:
            intensity = f"{summary.peak * summary.total:,.6g} events per km² {period}".rstrip()
            lines.append(f"peak    {intensity}, at {place}")
    else:
        lines.append("It is empty: its value is 0 everywhere.")
    if summary.total is not None:
        lines.append(f"events  {summary.total:,.10g} {period}".rstrip())
    document = {"name": save, **summary._asdict(), "period": period or None}
    output.result(document, "\n".join(lines), as_json=as_json)
