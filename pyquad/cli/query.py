"""Commands that ask about stored densities."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from pyquad import Database, StoredDensity, Table, connect, tiles
from pyquad._util.wording import rounded
from pyquad.cli import options, output, periods
from pyquad.cli.options import argument, option
from pyquad.core.geometry import check_region_column
from pyquad.errors import InputError
from pyquad.results.street_masses import along_streets

app = typer.Typer()

UNITS = {"value": "per km²", "mass": "share of its events"}

# A point's value is set beside that of its tile of this zoom, which is about a block, if one is so
# many times the other.
BLOCK_ZOOM, _UNLIKE = 18, 3


def finite(number: float) -> float:
    if not math.isfinite(number):
        raise InputError("A longitude and a latitude must be finite numbers.")
    return number


Name = Annotated[str, argument("NAME", "A density, such as crimes/THEFT.")]
Lon = Annotated[float, typer.Option(metavar="DEGREES", help="Longitude.", callback=finite)]
Lat = Annotated[float, typer.Option(metavar="DEGREES", help="Latitude.", callback=finite)]


@app.command("intensity", hidden=True)
@app.command()
def value(
    name: Name, lon: Lon, lat: Lat, db: options.Db = None, as_json: options.Json = False
) -> None:
    """Give a density's value and its events per km² at a point."""
    with connect(db) as database:
        density = database[name]
        here, total, period = density.value(lon, lat), density.total, density.period
        if here:
            _say_if_unlike_its_block(density, lon, lat, here)
        else:
            _say_where(density)
    intensity = None if total is None else here * total
    text = f"value      {here:.6g} per km², as a share of all its events"
    if intensity is not None:
        text += f"\nintensity  {intensity:.6g} events per km² {period}".rstrip()
    document = {"name": name, "lon": lon, "lat": lat, "value": here, "intensity": intensity}
    output.result(document | {"period": period or None}, text, as_json=as_json)


def _say_if_unlike_its_block(density: StoredDensity, lon: float, lat: float, here: float) -> None:
    """A busy address has its events on a square metre, and the ground beside it has few."""
    block = tiles.locate(lon, lat, BLOCK_ZOOM)
    km2 = float(tiles.area_km2(*block))
    mean = density.mass(*map(float, tiles.bounds(*block))) / km2
    if not mean / _UNLIKE < here < mean * _UNLIKE:
        side, what = 1000 * math.sqrt(km2), "value" if density.total is None else "intensity"
        output.note(
            f"This describes the very point. The square of {side:.0f} m that holds it has a mean "
            f"{what} of {rounded(mean * (density.total or 1))} per km²."
        )


@app.command("masses-by-region", hidden=True)
@app.command("masses", hidden=True)
@app.command()
def mass(
    name: Annotated[str, argument("NAME", "A density, or a collection for each of its densities.")],
    region: Annotated[
        Path | None, option("FILE", "Polygons or streets: a row for each.", "--region", "--regions")
    ] = None,
    region_column: Annotated[
        str | None, option("COLUMN", "The column that names the regions.")
    ] = None,
    reach: options.Reach = None,
    box: Annotated[options.Box | None, option("W S E N", "A box, in degrees, instead.")] = None,
    labels: options.Labels = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Estimate the events in regions, and their share of all."""
    if (region is None) == (box is None):
        raise InputError("Give either --region FILE or --box WEST SOUTH EAST NORTH.")
    check_region_column(region, None, reach)
    wanted = options.pairs(labels, "--label")
    with connect(db) as database:
        if not wanted and ("/" in name or name in database):
            found = _masses_of_one(database[name], region, region_column, reach, box)
            covered = {"": database[name].period}
        else:
            database.names(name, wanted)
            found = _masses_of_each(database, name, wanted, region, region_column, reach, box)
            covered = periods.of_each(database.tables.densities(name, wanted))
    if not as_json:
        found = found.without({"labels", "geojson"})
        found = periods.shown(found, "events", "estimated events", covered)
    output.table(found, as_json=as_json, units=UNITS)


@app.command()
def similar(
    name: Name,
    collection: Annotated[
        str | None, argument("COLLECTION", "The collection to look in. Default: its own.")
    ] = None,
    labels: options.Labels = None,
    top: Annotated[int, option("N", "How many to list.")] = 10,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """List the densities that are most like one, nearest first.

    The distance is the share of one's events that would have to move for the two to match: 0 for
    equal densities, and 1 for those with no ground in common.
    """
    wanted = options.pairs(labels, "--label")
    with connect(db) as database:
        found = database.tables.similar(name, collection, labels=wanted, top=top)
        if not found.rows:
            database.names(collection or name.partition("/")[0], wanted)
    units = {"distance": "0 if equal, 1 if apart"}
    output.table(found if as_json else found.without({"labels"}), as_json=as_json, units=units)


def _masses_of_one(
    density: StoredDensity,
    file: Path | None,
    column: str | None,
    reach: float | None,
    box: options.Box | None,
) -> Table:
    if file is None:
        regions, names, masses = None, [_name_of(box)], [density.mass(box)]
    else:
        from pyquad.loaders.regions import read_each_shape

        regions = read_each_shape(file, column, reach)
        names, masses = regions.names, density.mass(regions.shapes).tolist()
    if not any(masses):
        _say_where(density)
    total = density.total
    events = [None if total is None else share * total for share in masses]
    found = Table(["region", "mass", "events"], list(zip(names, masses, events, strict=True)))
    return found if regions is None else along_streets(found, regions)


def _masses_of_each(
    database: Database,
    collection: str,
    labels: dict[str, Any],
    file: Path | None,
    column: str | None,
    reach: float | None,
    box: options.Box | None,
) -> Table:
    if file is not None:
        return database.tables.masses_by_region(
            collection, file, region_column=column, reach=reach, labels=labels
        )
    found = database.tables.masses(collection, box, labels=labels)
    return Table(["region", *found.columns], [(_name_of(box), *row) for row in found.rows])


def _name_of(box: options.Box | None) -> str:
    return " ".join(map(str, box or ()))


def _say_where(density: StoredDensity) -> None:
    """Explain a 0, which is what swapped coordinates give."""
    about = density.summary()
    if about.tiles:
        output.note(
            f"The density is 0 there. It lies between longitudes {about.west:.3f} and "
            f"{about.east:.3f}, and latitudes {about.south:.3f} and {about.north:.3f}."
        )
