"""Commands that ask about stored densities."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pyquad.cli import options, output
from pyquad.cli.options import option
from pyquad.client import Database, StoredDensity, connect
from pyquad.client.choosing import check_labels
from pyquad.client.table import Table
from pyquad.errors import InputError

app = typer.Typer()

UNITS = {"value": "per km²", "intensity": "events per km²"}


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise InputError("A longitude and a latitude must be finite numbers.")
    return number


Name = Annotated[str, typer.Argument(help="A density, such as crimes/THEFT.")]
Names = Annotated[list[str], typer.Argument(help="Densities, such as crimes/THEFT crimes/BATTERY.")]
Lon = Annotated[float, typer.Option(help="Longitude, in degrees east.", callback=_finite)]
Lat = Annotated[float, typer.Option(help="Latitude, in degrees north.", callback=_finite)]
Save = Annotated[str | None, typer.Option(metavar="NAME", help="Store the result under this name.")]
MaxTiles = Annotated[int | None, typer.Option(help="Simplify the result to this many tiles.")]


@app.command()
def value(
    name: Name, lon: Lon, lat: Lat, db: options.Db = None, as_json: options.Json = False
) -> None:
    """Give a density's value and intensity at a point."""
    with connect(db) as database:
        density = database[name]
        here, total = density.value(lon, lat), density.total
    intensity = None if total is None else here * total
    text = f"value      {here:.6g} per km²"
    if intensity is not None:
        text += f"\nintensity  {intensity:.6g} events per km²"
    document = {"name": name, "lon": lon, "lat": lat, "value": here, "intensity": intensity}
    output.result(document, text, as_json=as_json)


@app.command()
def mass(
    name: Name,
    region: Annotated[
        Path | None, option("FILE", "A file of polygons: a row for each.", "--region", "--regions")
    ] = None,
    region_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The column that names them. Default: found."),
    ] = None,
    box: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="W S E N", help="A box, in degrees, instead."),
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Give the probability of each region, and the number of events that this stands for."""
    names, regions = _regions(region, region_column, box)
    with connect(db) as database:
        density = database[name]
        masses, total = np.atleast_1d(density.mass(regions)).tolist(), density.total
    events = [None if total is None else share * total for share in masses]
    rows = list(zip(names, masses, events, strict=True))
    output.table(Table(["region", "mass", "events"], rows), as_json=as_json)


@app.command()
def classify(
    collection: Annotated[str, typer.Argument(help="A collection, such as crimes.")],
    lon: Lon,
    lat: Lat,
    labels: options.Labels = None,
    top: Annotated[int | None, typer.Option(help="Only this many rows. Default: all.")] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say which kind of event is likeliest at a point."""
    wanted = options.pairs(labels, "--label")
    with connect(db) as database:
        ranked = database._classify(collection, [lon], [lat], wanted, top)
        if not ranked.rows:
            check_labels(database, collection, wanted)
            output.note("No density is above 0 at this point. Longitude is --lon, latitude --lat.")
    hidden = {"point"} if as_json else {"point", "labels"}
    output.table(ranked.without(hidden), as_json=as_json, units=UNITS)


@app.command()
def hotspots(
    name: Name,
    mass: Annotated[
        float | None, typer.Option(help="The probability to hold, such as 0.5.")
    ] = None,
    area_km2: Annotated[float | None, typer.Option(help="The area to cover, instead.")] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """List the tiles of the smallest area that holds a mass, or of the densest area of a size."""
    if (mass is None) == (area_km2 is None):
        raise InputError("Give either --mass or --area-km2.")
    with connect(db) as database:
        query = "SELECT * FROM pyquad.hotspots(%s::text, %s::float8, %s::float8)"
        found = database.query(query, [name, mass, area_km2])
    output.table(found, as_json=as_json, units=UNITS)
    columns = found.to_arrays()
    output.note(
        f"{columns['mass'].sum():.1%} of the mass is in {columns['area_km2'].sum():.4g} km²."
    )


@app.command()
def union(
    names: Names,
    weights: Annotated[
        list[float] | None,
        typer.Option("--weight", help="A weight, once for each density. Default: their totals."),
    ] = None,
    max_tiles: MaxTiles = None,
    save: Save = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Unite densities, as if their events were pooled."""
    with connect(db) as database:
        _finish(database, database.union(names, weights or None), max_tiles, save, as_json)


@app.command()
def intersect(
    names: Names,
    max_tiles: MaxTiles = None,
    save: Save = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Intersect densities: where all of them are likely."""
    with connect(db) as database:
        _finish(database, database.intersection(names), max_tiles, save, as_json)


def _regions(
    file: Path | None, column: str | None, box: tuple[float, ...] | None
) -> tuple[list[str], object]:
    """Give the regions' names, and the regions as `mass` takes them."""
    if box is not None and file is None:
        return [" ".join(map(str, box))], box
    if box is not None or file is None:
        raise InputError("Give either --region FILE or --box WEST SOUTH EAST NORTH.")
    from pyquad.loaders.features import read_features

    features = read_features(file).polygons()
    return features.names(column), features.geometries


def _finish(
    database: Database,
    density: StoredDensity,
    max_tiles: int | None,
    save: str | None,
    as_json: bool,
) -> None:
    if max_tiles is not None:
        density = density.simplify(max_tiles)
    if save is not None:
        density = database.save(save, density)
    summary = density.summary()
    lines = [f"Saved as {save}." if save else "Not saved: --save NAME keeps it."]
    if summary.tiles:
        lines.append(f"tiles  {summary.tiles:,}")
        place = f"{summary.peak_lon:.5f}, {summary.peak_lat:.5f}"
        lines.append(f"peak   {summary.peak:.6g} per km² at {place}")
    else:
        lines.append("It is empty: its value is 0 everywhere.")
    if summary.total is not None:
        lines.append(f"total  {summary.total:,.10g} events")
    output.result({"name": save, **summary._asdict()}, "\n".join(lines), as_json=as_json)
