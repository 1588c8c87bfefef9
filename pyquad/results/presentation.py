"""A result as people see it, wherever it is shown: its places in order, and the words for them."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from pyquad.errors import InputError, UnknownNameError
from pyquad.results.kind import Chart, Column, Params, Row, kind_named
from pyquad.results.table import Table

if TYPE_CHECKING:
    from pyquad.results.result import Result

T = TypeVar("T")

NUMBERED = 20  # as many numbers as one map can carry


class Place(NamedTuple):
    """A row to be shown. Its `number` is its rank in its part, and `is_numbered` on a map."""

    row: Row
    number: int
    is_numbered: bool
    stands_out: bool


class Description(NamedTuple):
    """A place in words: its name, its main figure, and a line of the others."""

    heading: str
    figure: str
    line: str


class Presentation:
    """What a result's kind makes of its params and its rows.

    `name_area` gives the regions around a shape, from that and from where its events are.
    """

    def __init__(
        self, result: Result, name_area: Callable[[Any, Any], str | None] | None = None
    ) -> None:
        self._name_area = name_area
        self.result, self.kind, params = result, kind_named(result.kind), result.params
        self.title: str = params.get("title") or self.kind.heading
        self.note: str = params.get("note", "")
        self.headline = self._from_params(self.kind.headline)
        self.period = self._from_params(self.kind.period)
        self.chart: Chart | None = self._from_params(self.kind.chart)
        self.appendix = self._from_params(self.kind.appendix)
        # Where the places are the user's regions, their own figures are drawn instead.
        self.surface = None if params.get("regions") else result.surface
        self.has_nameless_places = self.kind.finds_areas and not params.get("regions")
        is_weighted = params.get("weighted") or params.get("unit") == "in weight"
        self._fields = params | {
            "events": "weight" if is_weighted else "events",
            "level": f"{100 * params.get('level', 0.95):g}%",
        }

    @cached_property
    def columns(self) -> dict[str, Column]:
        """The declared columns, and then any others that the rows have."""
        declared = {column.name: column for column in self.kind.columns}
        others = (name for name in self.result.columns if name not in declared)
        return declared | {name: Column(name, name, is_ratio=name == "ratio") for name in others}

    def drawn(self, name: str | None = None) -> Column:
        """Give the column of a name, or else the one whose values colour the places."""
        rows = self.result.rows
        for candidate in self.kind.drawn if name is None else [name]:
            if any(row.get(candidate) is not None for row in rows):
                return self.columns[candidate]
        if name is not None and rows:
            raise InputError(f"The rows have no values named {name!r}: choose another `column`.")
        name = name or self.kind.drawn[0]
        return self.columns.get(name) or Column(name, name)

    def unit(self, column: Column) -> str:
        """Say what a legend of a column measures."""
        unit = self.words(column.unit or column.heading, column.name)
        return (
            f"{unit} in {self.period}"
            if self.period and (column.is_count or column.adds_up)
            else unit
        )

    def words(self, template: str | None, otherwise: str = "", value: str = "") -> str:
        """Fill in a column's template. A result that was made by hand may lack what it names."""
        fields = self._fields | {"value": value}
        with suppress(KeyError):
            return re.sub(r"^1 events\b", "1 event", (template or otherwise).format_map(fields))
        return otherwise

    @cached_property
    def parts(self) -> dict[str, str]:
        """The values that tell the parts apart, with their words. Most results have none."""
        name = self.kind.part or ""
        values = dict.fromkeys(row[name] for row in self.result.rows if name in row)
        return {value: self.columns[name].write(value) for value in values}

    def part_of(self, row: Row) -> str:
        """Give the words for a row's part, if there are several."""
        return self.parts.get(row.get(self.kind.part or "", ""), "") * (len(self.parts) > 1)

    @property
    def adds_up(self) -> bool:
        """Whether one map shows all the rows: counts can be summed by place, but ratios cannot."""
        return len(self.parts) < 2 or self.drawn().adds_up

    def places(self, part: str | None = None) -> list[Place]:
        """Give the places of one part, or of all together. Counts come largest first."""
        if part is not None and part not in self.parts:
            raise UnknownNameError(f"This result has no part named {part!r}.")
        rows = self.result.rows if part is None else self._rows_of_part[part]
        if part is None and len(self.parts) > 1 and self.adds_up:
            rows = self._summed(rows)
        if (drawn := self.drawn()).adds_up:
            rows = sorted(rows, key=lambda row: -(row.get(drawn.name) or 0))
        places = []
        for number, row in enumerate(rows, 1):
            stands_out = self.kind.stands_out(row)
            is_numbered = number <= NUMBERED and (stands_out or self.kind.is_ranked)
            places.append(Place(row, number, is_numbered and bool(row["geojson"]), stands_out))
        return places

    def listed(self, most: int | None = None) -> list[Place]:
        """Give every row, part by part, or the first `most` of each part."""
        parts: list[str | None] = [*self.parts] or [None]
        return [place for part in parts for place in self.places(part)[:most]]

    def table(self, places: list[Place]) -> Table:
        """Give places as text under the analyst's headings, without the columns that are blank."""
        cells = {"": [str(place.number) for place in places]} if self.has_shapes else {}
        for column in self.tabled(places):
            heading = self.words(column.heading, column.name)
            cells[heading] = [self.cell(column, place.row) for place in places]
            if column.name == "place":
                cells[heading] = [self._placed(p.row["place"], p.row) for p in places]
        return Table(list(cells), list(zip(*cells.values(), strict=True)))

    def tabled(self, places: list[Place]) -> list[Column]:
        """List the columns of a table of places."""
        return [
            column
            for column in self.columns.values()
            if column.heading
            and (column.name != self.kind.part or len(self.parts) > 1)
            and any(self.cell(column, place.row) for place in places)
        ]

    def cell(self, column: Column, row: Row) -> str:
        """Write one figure, or an interval. It is blank if the row has none."""
        values = [row.get(name) for name in (column.name, column.upper) if name]
        return "" if None in values else " to ".join(map(column.write, values))

    def describe(self, row: Row) -> Description:
        """Put a row into words."""
        drawn = self._drawn
        phrases = {
            column.name: self.words(column.phrase or "{value}", text, text)
            for column in self.columns.values()
            if (column.phrase or column is drawn) and (text := self.cell(column, row))
        }
        figure, place = phrases.pop(drawn.name, ""), self._placed(self.kind.label(row), row)
        return Description(place[:1].upper() + place[1:], figure, " · ".join(phrases.values()))

    def region_of(self, row: Row) -> str | None:
        """Say where a place is that has no name of its own, if there are regions to say it by."""
        if not (self._name_area and self.has_nameless_places and row["geojson"]):
            return None
        spots = self.result.params.get("spots", {}).get(row["place"])
        return self._name_area(row["geojson"], spots)

    def _placed(self, name: str, row: Row) -> str:
        """Add the region to a place's name. It says more than a pair of coordinates does."""
        if not (region := self.region_of(row)):
            return name
        return f"in {region}" if name.startswith("around ") else f"{name} · {region}"

    @cached_property
    def _drawn(self) -> Column:
        return self.drawn()

    @cached_property
    def has_shapes(self) -> bool:
        return any(row["geojson"] for row in self.result.rows)

    @cached_property
    def _rows_of_part(self) -> dict[str, list[Row]]:
        found: dict[str, list[Row]] = {part: [] for part in self.parts}
        for row in self.result.rows:
            found[row[self.kind.part or ""]].append(row)
        return found

    def _summed(self, rows: list[Row]) -> list[Row]:
        """Give each place once. Intervals do not add up, so only the whole can have its own."""
        names = [name for name in self.result.columns if self.columns[name].adds_up]
        kept = [name for name in ("place", "length_km", "geojson") if name in rows[0]]
        sums: dict[str, Row] = {}
        for row in rows:
            start = {name: row[name] for name in kept} | dict.fromkeys(names, 0)
            total = sums.setdefault(row["place"], start)
            for name in names:
                total[name] += row.get(name) or 0
        if not self.has_shapes:
            return [row | self.result.params.get("total", {}) for row in sums.values()]
        return list(sums.values())

    def _from_params(self, write: Callable[[Params], T | None]) -> T | None:
        with suppress(KeyError):  # a result that was made by hand may lack what its kind says
            return write(self.result.params)
        return None


def figure_columns(table: Table) -> list[bool]:
    """Tell which columns of text hold figures, which line up on the right."""
    figure = r"(×?-?[0-9][0-9.,e+-]*%?( to |$))*"
    columns = ([row[position] for row in table.rows] for position in range(len(table.columns)))
    return [all(re.fullmatch(figure, cell) for cell in column) for column in columns]
