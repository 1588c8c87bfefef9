"""What a table of masses has besides, if its regions are streets."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pyquad.results.table import Table

if TYPE_CHECKING:
    from pyquad.loaders.regions import Regions


def along_streets(masses: Table, regions: Regions) -> Table:
    """Add `length_km`, the events `per_km` and the line as `geojson`."""
    if regions.lengths_km is None:
        return masses
    from pyquad.core.shapes import to_geojson

    number = {name: position for position, name in enumerate(regions.names)}
    lines, events = list(map(to_geojson, regions.drawn)), masses.columns.index("events")
    rows = [
        (*row, *regions.per_km(number[row[0]], row[events]).values(), lines[number[row[0]]])
        for row in masses.rows
    ]
    return Table([*masses.columns, "length_km", "per_km", "geojson"], rows)
