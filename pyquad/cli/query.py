"""Commands that ask about stored densities."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from pyquad import Database, StoredDensity, Table, connect
from pyquad.cli import options, output
from pyquad.cli.options import argument, option
from pyquad.errors import InputError

app = typer.Typer()

UNITS = {"value": "per km²", "intensity": "events per km²"}


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise InputError("A longitude and a latitude must be finite numbers.")
    return number


Name = Annotated[str, argument("NAME", "A density, such as crimes/THEFT.")]
Lon = Annotated[float, typer.Option(metavar="DEGREES", help="Longitude.", callback=_finite)]
Lat = Annotated[float, typer.Option(metavar="DEGREES", help="Latitude.", callback=_finite)]


@app.command("intensity", hidden=True)
@app.command()
def value(
    name: Name, lon: Lon, lat: Lat, db: options.Db = None, as_json: options.Json = False
) -> None:
    """Give a density's value and intensity at a point."""
    with connect(db) as database:
        density = database[name]
        here, total = density.value(lon, lat), density.total
        if not here:
            _say_where(density)
    intensity = None if total is None else here * total
    text = f"value      {here:.6g} per km²"
    if intensity is not None:
        text += f"\nintensity  {intensity:.6g} events per km²"
    document = {"name": name, "lon": lon, "lat": lat, "value": here, "intensity": intensity}
    output.result(document, text, as_json=as_json)


@app.command("masses", hidden=True)
@app.command()
def mass(
    name: Annotated[str, argument("NAME", "A density, or a collection for each of its densities.")],
    region: Annotated[
        Path | None, option("FILE", "A file of polygons: a row for each.", "--region", "--regions")
    ] = None,
    region_column: Annotated[
        str | None, option("COLUMN", "The column that names them. Default: found.")
    ] = None,
    box: Annotated[options.Box | None, option("W S E N", "A box, in degrees, instead.")] = None,
    labels: options.Labels = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Give the probability of regions, and their events."""
    regions, wanted = _regions(region, region_column, box), options.pairs(labels, "--label")
    with connect(db) as database:
        if not wanted and ("/" in name or name in database):
            found = _masses_of_one(database[name], regions)
        else:
            found = _masses_of_each(database, name, wanted, regions)
    output.table(found if as_json else found.without({"labels"}), as_json=as_json)


@app.command()
def classify(
    collection: Annotated[str, argument("COLLECTION", "A collection, such as crimes.")],
    lon: Lon,
    lat: Lat,
    labels: options.Labels = None,
    top: Annotated[int | None, option("N", "Only the N likeliest. Default: all.")] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say which kind of event is likeliest at a point."""
    wanted = options.pairs(labels, "--label")
    with connect(db) as database:
        ranked = database.tables.classify(
            collection, lon, lat, labels=wanted, top=top, mark_floor=as_json
        )
        if not ranked.rows:
            database.names(collection, wanted)
            output.note("No density is above 0 at this point: are --lon and --lat swapped?")
    output.table(ranked if as_json else ranked.without({"labels"}), as_json=as_json, units=UNITS)


def _regions(
    file: Path | None, column: str | None, box: options.Box | None
) -> list[tuple[str, Any]]:
    """Give each region with its name."""
    if box is not None and file is None:
        return [(" ".join(map(str, box)), box)]
    if box is not None or file is None:
        raise InputError("Give either --region FILE or --box WEST SOUTH EAST NORTH.")
    from pyquad.loaders.regions import read_each_polygon

    regions = read_each_polygon(file, column)
    return list(zip(regions.names, regions.shapes, strict=True))


def _masses_of_one(density: StoredDensity, regions: list[tuple[str, Any]]) -> Table:
    names, shapes = zip(*regions, strict=True)
    masses = [density.mass(shapes[0])] if len(shapes) == 1 else density.mass(shapes).tolist()
    if not any(masses):
        _say_where(density)
    total = density.total
    events = [None if total is None else share * total for share in masses]
    return Table(["region", "mass", "events"], list(zip(names, masses, events, strict=True)))


def _masses_of_each(
    database: Database, collection: str, labels: dict[str, Any], regions: list[tuple[str, Any]]
) -> Table:
    database.names(collection, labels)
    rows = [
        (name, *row)
        for name, shape in regions
        for row in database.tables.masses(collection, shape, labels=labels).rows
    ]
    return Table(["region", "name", "labels", "mass", "events"], rows)


def _say_where(density: StoredDensity) -> None:
    """Explain a 0, which is what swapped coordinates give."""
    about = density.summary()
    if about.tiles:
        output.note(
            f"The density is 0 there. It lies between longitudes {about.west:.3f} and "
            f"{about.east:.3f}, and latitudes {about.south:.3f} and {about.north:.3f}."
        )
