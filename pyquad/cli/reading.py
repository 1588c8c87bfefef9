"""Options that say how to read a file of points, for each command that reads one."""

from typing import Annotated

import typer

from pyquad.cli.options import option

Point = Annotated[str | None, option("COLUMN", 'WKT, WKB, GeoJSON or "(lat, lon)".')]
Crs = Annotated[str | None, option("CODE", "The coordinates' system, as in EPSG:3435.")]
Swap = Annotated[
    bool | None, typer.Option("--swap/--no-swap", help="Exchange the coordinates, or do not.")
]
Time = Annotated[
    list[str] | None,
    option("COLUMN", "The event's time. Repeat it if that is in several columns; '' for none."),
]
TimeFormat = Annotated[
    str | None, option("FORMAT", "strftime codes, 'epoch', 'excel' or 'excel1904'.")
]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
]
Timezone = Annotated[str | None, option("ZONE", "The city's clock. Default: from the coordinates.")]
SourceTimezone = Annotated[
    str | None, option("ZONE", "The clock that the times are written in, if not the city's.")
]
IgnoreOffsets = Annotated[
    bool | None,
    typer.Option(
        "--ignore-offsets/--use-offsets",
        help="Keep times marked as UTC as they are written, or convert them.",
    ),
]
Category = Annotated[str | None, option("COLUMN", "The kind of event; '' for none.")]
Decimal = Annotated[str | None, option("MARK", "The decimal mark: . or ,")]
Near = Annotated[
    str | None, option("LON,LAT", "Roughly where the points lie, if their decimal marks are lost.")
]
Encoding = Annotated[str | None, option("CODEC", "Such as utf-8 or cp1250.")]
Delimiter = Annotated[str | None, option("CHARACTER", "Such as ';' or 'tab'.")]
HeaderLine = Annotated[
    int | None, option("LINE", "The line that names the columns; 0 if none does.")
]
Layer = Annotated[str | None, option("PATTERN", "Which sheets, layers or files of an archive.")]
