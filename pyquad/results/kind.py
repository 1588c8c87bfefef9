"""What a kind of result declares about itself: its columns, their words and units, and its sums."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from pyquad._util.wording import rounded

if TYPE_CHECKING:
    from pyquad.results.result import Result
    from pyquad.results.table import Table

Row: TypeAlias = dict[str, Any]
Params: TypeAlias = Mapping[str, Any]


def plain(value: Any) -> str:
    """Write a number to about three digits, and anything else as it is."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return rounded(value) if isinstance(value, int | float) else str(value)


def percent(share: float) -> str:
    return f"{rounded(100 * share)}%"


@dataclass(frozen=True)
class Column:
    """One field of the rows, under the `name` that programs use, and the words that people see.

    The words are templates, filled in from the result's params. In them `{level}` is the level of
    the intervals, and `{events}` is "events" or "weight".
    """

    name: str
    heading: str | None = None  # in a table; without one, only programs see the column
    phrase: str | None = None  # in a line about one place, with the figure as {value}
    unit: str | None = None  # on a map's legend; by default the heading
    meaning: str | None = None  # under a report's table
    write: Callable[[Any], str] = plain
    upper: str | None = None  # the column where the interval ends that this one begins
    is_optional: bool = False  # the rows have it only if it was asked for
    adds_up: bool = False  # over the parts of a result
    is_count: bool = False  # and so its legend names the period
    is_ratio: bool = False  # and so drawn in two colours, on either side of 1


class Chart(NamedTuple):
    """Counts over time: a line for each of the `series`, with a value for each of the `dates`."""

    unit: str
    dates: Sequence[str]
    series: Mapping[str, Sequence[float | None]]
    band: tuple[Sequence[float | None], Sequence[float | None]] | None = None  # of the last line
    marks: Mapping[str, str] = {}  # words for some dates, such as that on which a measure began


@dataclass(frozen=True, kw_only=True)
class ResultKind:
    """A kind of result. Its rows' shapes may be polygons, lines or points."""

    name: str
    heading: str
    columns: Sequence[Column]  # in the order of a table
    # The first of these columns that has values gives the places their colours.
    drawn: Sequence[str]
    report: type[Result] | None = None  # the class, if it has more to offer than `Result`
    # If the rows come in parts, such as one for each category: the column that tells them apart.
    part: str | None = None
    # Whether its first places are numbered on a map, and whether a row is outlined and numbered.
    is_ranked: bool = False
    stands_out: Callable[[Row], bool] = lambda row: False
    # Whether its places, unless they are the user's regions, are areas without names of their own.
    finds_areas: bool = False
    label: Callable[[Row], str] = lambda row: row["place"]  # what a map calls a place
    headline: Callable[[Params], str | None] = lambda params: None  # the figures of the whole
    period: Callable[[Params], str | None] = lambda params: None  # that its counts cover
    cautions: Sequence[str] = ()  # that hold for every result of the kind
    chart: Callable[[Params], Chart | None] = lambda params: None
    appendix: Callable[[Params], tuple[str, Table] | None] = lambda params: None  # with a caption
    # The names of the stored densities that it was found on or has made, the most telling first.
    densities: Callable[[Result], list[str]] = lambda result: []


PART = Column("part", "of", is_optional=True)  # the words for a slice of the events, such as THEFT
PLACE = Column("place", "place")
AREA = Column("area_km2", "km²", "{value} km²")
# Of a place that is a street.
LENGTH = Column("length_km", "km", "{value} km", is_optional=True)
PER_KM = Column("per_km", "{events} per km", "{value} per km", is_optional=True)
INTERVAL = (Column("low", "{level} interval", "{level}: {value}", upper="high"), Column("high"))

_KINDS: dict[str, ResultKind] = {}


def declare(kind: ResultKind) -> ResultKind:
    _KINDS[kind.name] = kind
    return kind


def kind_named(name: str) -> ResultKind:
    """Give a kind. One that a user made up is shown with the names that its rows have."""
    if name in _KINDS:
        return _KINDS[name]
    return ResultKind(
        name=name, heading=name.capitalize(), columns=[PLACE], drawn=["ratio", "expected"]
    )
