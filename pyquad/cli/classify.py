"""The command that ranks a collection's densities at a point, or at each point of a file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pyquad import Database, Table, connect
from pyquad._util.wording import counted
from pyquad.cli import options, output, reading
from pyquad.cli.options import argument, option
from pyquad.cli.query import UNITS, finite
from pyquad.errors import InputError
from pyquad.jobs.load.options import LoadOptions

app = typer.Typer()


@app.command("classify-points", hidden=True)
@app.command()
def classify(
    collection: Annotated[str, argument("COLLECTION", "A collection, such as crimes.")],
    lon: Annotated[
        str | None, option("DEGREES", "Longitude. With --points, the column that has it.")
    ] = None,
    lat: Annotated[
        str | None, option("DEGREES", "Latitude. With --points, the column that has it.")
    ] = None,
    points: Annotated[
        str | None,
        option("FILE", "A file of points instead. It is read as load reads, with the same flags."),
    ] = None,
    by: Annotated[
        list[str] | None,
        option(
            "LABEL",
            "With --points: only densities with each point's own label, such as its weekday or "
            "hour. May be repeated.",
        ),
    ] = None,
    file: Annotated[
        Path | None,
        option("FILE", "Write the points: .csv, .geojson, .gpkg, .geoparquet.", "--output", "-o"),
    ] = None,
    labels: options.Labels = None,
    top: Annotated[
        int | None, option("N", "Only the N likeliest. Default: all, or 1 with --points.")
    ] = None,
    point: reading.Point = None,
    crs: reading.Crs = None,
    swap: reading.Swap = None,
    time: reading.Time = None,
    time_format: reading.TimeFormat = None,
    day_first: reading.DayFirst = None,
    timezone: reading.Timezone = None,
    source_timezone: reading.SourceTimezone = None,
    ignore_offsets: reading.IgnoreOffsets = None,
    category: reading.Category = None,
    decimal: reading.Decimal = None,
    near: reading.Near = None,
    encoding: reading.Encoding = None,
    delimiter: reading.Delimiter = None,
    header_line: reading.HeaderLine = None,
    layer: reading.Layer = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Say which kind of event is likeliest at a point, or at many."""
    hints = options.passed_on(locals(), locals().keys() & LoadOptions.__annotations__)
    wanted = options.pairs(labels, "--label")
    if points is None:
        if lon is None or lat is None:
            raise InputError("Give either --lon and --lat, or --points FILE.")
        if by or file or hints.keys() - {"lon", "lat"}:
            raise InputError("--by, --output and the flags for reading go with --points FILE.")
        place = _degrees(lon), _degrees(lat)
        with connect(db) as database:
            _rank_at(database, collection, place, wanted, top, as_json)
        return
    format = file and _format_of(file)
    with connect(db) as database:
        most = 1 if top is None else top
        frame = database.classify_points(
            collection, points, by=by, labels=wanted, top=most, **hints
        )
    cells = frame.astype(object).where(frame.notna(), None)
    found = Table(list(frame.columns), list(cells.itertuples(index=False, name=None)))
    if file and format:
        _write_points(found, file, format, as_json)
    else:
        output.table(found, as_json=as_json)


def _degrees(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        raise typer.BadParameter(f"--lon and --lat take degrees, not {text!r}.") from None
    return finite(number)


def _rank_at(
    database: Database,
    collection: str,
    place: tuple[float, float],
    labels: dict[str, Any],
    top: int | None,
    as_json: bool,
) -> None:
    ranked = database.tables.classify(
        collection, *place, labels=labels, top=top, mark_floor=as_json
    )
    if not ranked.rows:
        database.names(collection, labels)
        output.note("No density is above 0 at this point: are --lon and --lat swapped?")
    output.table(ranked if as_json else ranked.without({"labels"}), as_json=as_json, units=UNITS)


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
