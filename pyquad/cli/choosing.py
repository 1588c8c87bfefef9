"""How the commands that draw and export are told which densities to take."""

from typing import Annotated

import typer

from pyquad.client import Database, StoredDensity
from pyquad.errors import InputError

Names = Annotated[
    list[str], typer.Argument(metavar="NAME...", help="Densities, or whole collections.")
]
Top = Annotated[int | None, typer.Option(metavar="N", help="Only the N with the most events.")]
Union = Annotated[bool, typer.Option("--union", help="Take their union instead of each one.")]
Intersection = Annotated[
    bool, typer.Option("--intersection", help="Take their intersection instead of each one.")
]


def combined(
    database: Database, names: list[str], *, union: bool, intersection: bool
) -> tuple[str, StoredDensity]:
    """Give the union or the intersection, and a heading for it."""
    if union and intersection:
        raise InputError("Give --union or --intersection, not both.")
    kind, sign = ("union", " ∪ ") if union else ("intersection", " ∩ ")
    heading = sign.join(names) if len(names) <= 3 else f"{kind} of {len(names):,} densities"
    return heading, (database.union if union else database.intersection)(names)
