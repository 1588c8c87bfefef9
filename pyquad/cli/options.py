"""Options that several commands share."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from pyquad.errors import InputError


def option(metavar: str, meaning: str, *flags: str) -> Any:
    """Declare an option that takes a value. Its flag is the parameter's name, unless given."""
    return typer.Option(*flags, metavar=metavar, help=meaning)


def argument(metavar: str, meaning: str) -> Any:
    """Declare a positional argument."""
    return typer.Argument(metavar=metavar, help=meaning)


Box: TypeAlias = tuple[float, float, float, float]

Db = Annotated[
    str | None, option("URL", "The database. Default: PYQUAD_URL, or the embedded server.", "--db")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Since = Annotated[
    str | None, option("DATE", "Only events from this date or time, on the city's clock.")
]
Until = Annotated[str | None, option("DATE", "Only events before this date or time.")]
Where = Annotated[
    list[str] | None,
    option(
        "COLUMN=VALUE",
        "Only such events: category=THEFT, 'mag>=4.5', hour=22, weekday=Sat. May be repeated.",
    ),
]
Regions = Annotated[
    Path | None,
    option("FILE", "Give a row for each of these polygons or streets.", "--regions", "--region"),
]
RegionColumn = Annotated[str | None, option("COLUMN", "The column that names the regions.")]
Reach = Annotated[
    float | None, option("METRES", "How far from a street an event may lie. Default: 30.")
]
Labels = Annotated[
    list[str] | None,
    option("LABEL=VALUE", "Only densities with this label. May be repeated.", "--label"),
]


def pairs(items: list[str] | None, flag: str) -> dict[str, list[str]]:
    """Read repeated NAME=VALUE options. Several values of one name are alternatives."""
    values: dict[str, list[str]] = {}
    for item in items or []:
        name, equals, value = item.partition("=")
        if not (name and equals):
            raise InputError(f"{flag} takes a name, = and a value, not {item!r}.")
        values.setdefault(name, []).append(value)
    return values


def passed_on(arguments: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Pick from a command's `locals()` those that were given, and that go on under their names."""
    return {name: arguments[name] for name in names if arguments[name] is not None}
