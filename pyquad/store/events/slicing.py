"""What `by` means: the SQL that groups events, and the label that each group gets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from psycopg import sql

from pyquad.core.coverage import TimePart
from pyquad.core.names import WEEKDAYS
from pyquad.core.period import Every, Period
from pyquad.errors import InputError
from pyquad.store.events.selection import attribute_names, require_time_part, text_column
from pyquad.store.session import Session

LabelValues: TypeAlias = tuple[str | None, ...]

ATTRIBUTE_PREFIX = "attribute:"

# Events are grouped by a number, which is cheap, and only each group's number is spelt out.
_CALENDAR: dict[str, tuple[str, Callable[[int], str]]] = {
    "weekday": ("date_part('isodow', local_time)", lambda day: WEEKDAYS[day - 1]),
    "week": (
        "date_part('isoyear', local_time) * 100 + date_part('week', local_time)",
        lambda week: f"{week // 100:04}-W{week % 100:02}",
    ),
    "month": (
        "date_part('year', local_time) * 100 + date_part('month', local_time)",
        lambda month: f"{month // 100:04}-{month % 100:02}",
    ),
    "month_of_year": ("date_part('month', local_time)", "{:02}".format),
    "year": ("date_part('year', local_time)", "{:04}".format),
}
_NEEDS: dict[str, TimePart] = {
    "hour": "hour",
    "weekday": "day",
    "week": "day",
    "month": "month",
    "month_of_year": "month",
}


@dataclass(frozen=True)
class Slicer:
    """One `by`."""

    term: str  # as it is recorded with the fit, so that it means the same on any dataset
    key: sql.Composable
    spell: Callable[[Any], str] = str

    @property
    def label(self) -> str:
        return label_of(self.term)

    def value(self, key: object) -> str | None:
        return None if key is None else self.spell(key)


def period_of(labels: Mapping[str, str | None], terms: Sequence[str]) -> Period | None:
    """Give the shortest of the weeks, months and years that a slice's labels name, if any."""
    named = (
        Period.named(labels[term] or "") for term in ("week", "month", "year") if term in terms
    )
    return next(named, None)


def label_of(term: str) -> str:
    """Give the name of the label that a term of `by` gives."""
    return "hour" if term.startswith("hour:") else term.removeprefix(ATTRIBUTE_PREFIX)


def parse_slicers(session: Session, dataset_id: int, by: Sequence[str]) -> list[Slicer]:
    """Read the terms of `by` for one dataset."""
    slicers = [_parse(session, dataset_id, term) for term in by]
    labels = [slicer.label for slicer in slicers]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"`by` names {label} twice.")
    for slicer in slicers:
        if part := part_needed(slicer.term):
            require_time_part(session, dataset_id, part, f"slicing by {slicer.label}")
    return slicers


def period_slicer(session: Session, dataset_id: int, every: Every) -> Slicer:
    """Slice by the periods of one length, each under its number."""
    if every is not Every.YEAR:
        part: TimePart = "day" if every in (Every.DAY, Every.WEEK) else "month"
        require_time_part(session, dataset_id, part, f"counting every {every}")
    start = sql.SQL("date_trunc({}, local_time)::date").format(every.value)
    return Slicer(every.value, start, lambda day: str(every.number(day)))


def is_on_the_clock(term: str) -> bool:
    return _on_the_clock(term) is not None


def part_needed(term: str) -> TimePart | None:
    """Give the part of a time without which a term of `by` would mislead."""
    return _NEEDS.get(term.partition(":")[0])


def on_the_clock(session: Session, term: str, times: Sequence[Any]) -> list[str | None]:
    """Give the label that a term of `by` gives each of some times on the city's clock."""
    slicer = _on_the_clock(term)
    assert slicer is not None
    query = sql.SQL("SELECT ARRAY(SELECT {} FROM unnest(%s::timestamp[]) AS local_time)")
    return list(map(slicer.value, session.scalar(query.format(slicer.key), [list(times)])))


def _parse(session: Session, dataset_id: int, term: str) -> Slicer:
    """Take a word for the clock in lower case first, then an attribute, then any letter case."""
    if slicer := _on_the_clock(term):
        return slicer
    name = term.removeprefix(ATTRIBUTE_PREFIX)
    known = attribute_names(session, dataset_id)
    alike = [other for other in known if other.casefold() == name.casefold()]
    if name.casefold() == "category":
        return Slicer("category", text_column(session, dataset_id, name))
    if name == term and name not in known and (slicer := _on_the_clock(term.lower())):
        return slicer
    if not alike:
        raise InputError(
            f"Events cannot be sliced by {name!r}: `by` takes category, hour, hour:N, "
            f"{', '.join(_CALENDAR)} or an attribute ({', '.join(known) or 'there are none'})."
        )
    name = name if name in known else alike[0]
    return Slicer(ATTRIBUTE_PREFIX + name, text_column(session, dataset_id, name))


def _on_the_clock(term: str) -> Slicer | None:
    if term in _CALENDAR:
        number, spell = _CALENDAR[term]
        return Slicer(term, sql.SQL(f"({number})::int"), spell)
    word, colon, width = term.partition(":")
    if word != "hour":
        return None
    if colon and width not in map(str, range(1, 25)):
        raise InputError(
            f"In `by`, hour:N takes a whole number of hours from 1 to 24, not {width!r}."
        )
    hours = int(width or 1)
    start = sql.SQL("date_part('hour', local_time)::int / {0} * {0}").format(hours)
    return Slicer(term if hours > 1 else word, start, "{:02}".format)
