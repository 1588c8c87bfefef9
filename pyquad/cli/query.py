"""Commands that ask about stored densities."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from pyquad import Database, StoredDensity, Table, connect
from pyquad._util.wording import counted
from pyquad.cli import options, output, periods
from pyquad.cli.options import argument, option
from pyquad.errors import InputError

app = typer.Typer()

UNITS = {"value": "per km²", "mass": "share of its events"}


def _finite(number: float | None) -> float | None:
    if number is not None and not math.isfinite(number):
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
    """Give a density's value and its events per km² at a point."""
    with connect(db) as database:
        density = database[name]
        here, total, period = density.value(lon, lat), density.total, density.period
        if not here:
            _say_where(density)
    intensity = None if total is None else here * total
    text = f"value      {here:.6g} per km², as a share of all its events"
    if intensity is not None:
        text += f"\nintensity  {intensity:.6g} events per km² {period}".rstrip()
    document = {"name": name, "lon": lon, "lat": lat, "value": here, "intensity": intensity}
    output.result(document | {"period": period or None}, text, as_json=as_json)


@app.command("masses-by-region", hidden=True)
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
    """Estimate the events in regions, and their share of all."""
    if (region is None) == (box is None):
        raise InputError("Give either --region FILE or --box WEST SOUTH EAST NORTH.")
    wanted = options.pairs(labels, "--label")
    with connect(db) as database:
        if not wanted and ("/" in name or name in database):
            found = _masses_of_one(database[name], region, region_column, box)
            covered = {"": database[name].period}
        else:
            database.names(name, wanted)
            found = _masses_of_each(database, name, wanted, region, region_column, box)
            covered = periods.of_each(database.tables.densities(name, wanted))
    if not as_json:
        found = periods.shown(found.without({"labels"}), "events", "estimated events", covered)
    output.table(found, as_json=as_json, units=UNITS)


@app.command("classify-points", hidden=True)
@app.command()
def classify(
    collection: Annotated[str, argument("COLLECTION", "A collection, such as crimes.")],
    lon: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Longitude.", callback=_finite)
    ] = None,
    lat: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Latitude.", callback=_finite)
    ] = None,
    points: Annotated[
        str | None, option("FILE", "A file of points instead, in any form that load reads.")
    ] = None,
    by: Annotated[
        list[str] | None,
        option(
            "LABEL",
            "With --points: only densities with each point's own label, such as its weekday or "
            "hour. May be repeated.",
        ),
    ] = None,
    crs: Annotated[str | None, option("CODE", "The file's coordinates, as in EPSG:3435.")] = None,
    time: Annotated[
        list[str] | None, option("COLUMN", "The file's time. Default: found. May be repeated.")
    ] = None,
    file: Annotated[
        Path | None,
        option("FILE", "Write the points: .csv, .geojson, .gpkg, .geoparquet.", "--output", "-o"),
    ] = None,
    labels: options.Labels = None,
    top: Annotated[
        int | None, option("N", "Only the N likeliest. Default: all, or 1 with --points.")
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say which kind of event is likeliest at a point, or at many."""
    wanted, reading = options.pairs(labels, "--label"), options.passed_on(locals(), ["crs", "time"])
    if [lon is None, lat is None] != [points is not None] * 2:
        raise InputError("Give either --lon and --lat, or --points FILE.")
    if points is not None:
        format = file and _format_of(file)
        with connect(db) as database:
            most = 1 if top is None else top
            frame = database.classify_points(
                collection, points, by=by, labels=wanted, top=most, **reading
            )
        cells = frame.astype(object).where(frame.notna(), None)
        found = Table(list(frame.columns), list(cells.itertuples(index=False, name=None)))
        if file and format:
            _write_points(found, file, format, as_json)
        else:
            output.table(found, as_json=as_json)
        return
    if by or file or reading:
        raise InputError("--by, --crs, --time and --output go with --points FILE.")
    with connect(db) as database:
        ranked = database.tables.classify(
            collection, lon, lat, labels=wanted, top=top, mark_floor=as_json
        )
        if not ranked.rows:
            database.names(collection, wanted)
            output.note("No density is above 0 at this point: are --lon and --lat swapped?")
    output.table(ranked if as_json else ranked.without({"labels"}), as_json=as_json, units=UNITS)


@app.command()
def similar(
    name: Name,
    collection: Annotated[
        str | None, argument("COLLECTION", "The collection to look in. Default: its own.")
    ] = None,
    labels: options.Labels = None,
    top: Annotated[int, option("N", "How many to list. Default: 10.")] = 10,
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
    density: StoredDensity, file: Path | None, column: str | None, box: options.Box | None
) -> Table:
    if file is None:
        names, masses = [_name_of(box)], [density.mass(box)]
    else:
        from pyquad.loaders.regions import read_each_polygon

        regions = read_each_polygon(file, column)
        names, masses = regions.names, density.mass(regions.shapes).tolist()
    if not any(masses):
        _say_where(density)
    total = density.total
    events = [None if total is None else share * total for share in masses]
    return Table(["region", "mass", "events"], list(zip(names, masses, events, strict=True)))


def _masses_of_each(
    database: Database,
    collection: str,
    labels: dict[str, Any],
    file: Path | None,
    column: str | None,
    box: options.Box | None,
) -> Table:
    if file is not None:
        return database.tables.masses_by_region(
            collection, file, region_column=column, labels=labels
        )
    found = database.tables.masses(collection, box, labels=labels)
    return Table(["region", *found.columns], [(_name_of(box), *row) for row in found.rows])


def _name_of(box: options.Box | None) -> str:
    return " ".join(map(str, box or ()))


def _format_of(file: Path) -> str:
    from pyquad.formats.destination import check_destination
    from pyquad.formats.files import ROW_FORMAT_OF_SUFFIX

    check_destination(file)
    if file.suffix.lower() not in ROW_FORMAT_OF_SUFFIX:
        raise InputError(f"End the file's name in one of {' '.join(ROW_FORMAT_OF_SUFFIX)}.")
    return ROW_FORMAT_OF_SUFFIX[file.suffix.lower()]


def _write_points(found: Table, file: Path, format: str, as_json: bool) -> None:
    from pyquad.formats import points

    columns = {name: [row[i] for row in found.rows] for i, name in enumerate(found.columns)}
    points.write(columns, file, format)
    document = {"path": file, "rows": len(found.rows)}
    output.result(document, f"Wrote {counted(len(found.rows), 'row')} to {file}.", as_json=as_json)


def _say_where(density: StoredDensity) -> None:
    """Explain a 0, which is what swapped coordinates give."""
    about = density.summary()
    if about.tiles:
        output.note(
            f"The density is 0 there. It lies between longitudes {about.west:.3f} and "
            f"{about.east:.3f}, and latitudes {about.south:.3f} and {about.north:.3f}."
        )
