"""Choosing events: a dataset, a time range and `where`, as SQL on pyquad.events."""

import difflib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

from psycopg import sql

from pyquad._util.wording import counted
from pyquad.core.coverage import TimePart
from pyquad.core.names import check_text
from pyquad.core.period import Moment, Period, parse_moment
from pyquad.core.where import NUMBER, Criterion, Where, criteria, in_words, likely_meant
from pyquad.errors import InputError, UnknownNameError
from pyquad.store.session import Session

log = logging.getLogger(__name__)

_WITHOUT = {
    "month": "no month, and are stored as in January",
    "day": "no day, and are stored as on the 1st of their month",
    "hour": "no time of day, and are stored as at midnight",
}
_MOST_SUGGESTED = 10_000  # distinct values, among which to look for the one that was meant


@dataclass(frozen=True)
class Selection:
    """Events of a dataset from `since` up to, but not including, `until`, that meet `where`.

    Times without a zone are on the city's clock. `during` keeps to some periods within that.
    """

    dataset: str
    since: Moment = None
    until: Moment = None
    where: Where = field(default_factory=dict)
    during: Sequence[Period] = ()

    @property
    def heading(self) -> str:
        """The dataset and the chosen values, such as "crimes, BATTERY or THEFT"."""
        return ", ".join([self.dataset, *in_words(self.where)])

    @property
    def wanted(self) -> str:
        """`where`, as it stands in an error."""
        return ", ".join(in_words(self.where, quoted=True))

    def dataset_id(self, session: Session) -> int:
        name = check_text(self.dataset, "dataset")
        found = session.query("SELECT id FROM pyquad.datasets WHERE name = %s", [name])
        if not found.rows:
            raise UnknownNameError(f"There is no dataset named {self.dataset!r}: see pyquad ls.")
        return int(found.rows[0][0])

    def condition(self, session: Session) -> sql.Composable:
        """Give a WHERE condition on pyquad.events. Values are literals, so COPY can take it."""
        dataset_id = self.dataset_id(session)
        parts = [sql.SQL("dataset_id = {}").format(dataset_id), *in_time(self.since, self.until)]
        if ranges := [sql.SQL(" AND ").join(in_time(p.since, p.until)) for p in self.during]:
            parts.append(sql.SQL("({})").format(sql.SQL(" OR ").join(ranges)))
        for criterion in self._criteria(session, dataset_id):
            if criterion.on_clock:
                part: TimePart = "hour" if criterion.name == "hour" else "day"
                require_time_part(session, dataset_id, part, f"choosing by {criterion.name}")
                parts.append(meeting(criterion, sql.SQL("local_time")))
            else:
                parts.append(meeting(criterion, text_column(session, dataset_id, criterion.name)))
        return sql.SQL(" AND ").join(parts)

    def check_values(self, session: Session) -> None:
        """Point out a value that no event has, and the values that a comparison cannot read."""
        dataset_id = self.dataset_id(session)
        for criterion in self._criteria(session, dataset_id):
            if not criterion.on_clock:
                values = sql.SQL(
                    "(SELECT {} FROM pyquad.events WHERE dataset_id = {}) AS known (value)"
                ).format(text_column(session, dataset_id, criterion.name), dataset_id)
                check = _check_spelling if criterion.is_textual else _check_numbers
                check(session, criterion, values)

    def _criteria(self, session: Session, dataset_id: int) -> list[Criterion]:
        return criteria(self.where, attribute_names(session, dataset_id)) if self.where else []


def in_time(since: Moment, until: Moment) -> list[sql.Composable]:
    """Give the conditions for a time range."""
    parts: list[sql.Composable] = []
    for moment, comparison in ((since, sql.SQL(">=")), (until, sql.SQL("<"))):
        if moment is not None:
            time = parse_moment(moment)
            clock = sql.Identifier("time" if time.tzinfo else "local_time")
            parts.append(sql.SQL("{} {} {}").format(clock, comparison, time))
    return parts


def meeting(criterion: Criterion, column: sql.Composable) -> sql.Composable:
    """Give the condition that a text, or a local time if it is on the clock, meets a criterion."""
    if criterion.is_textual:
        values = sql.SQL("{}::text[]").format(criterion.values)
    else:
        values = sql.SQL("{}::float8[]").format(criterion.numbers())
        number = sql.SQL("CASE WHEN {0} ~ {1} THEN replace({0}, ',', '.')::float8 END")
        part = "hour" if criterion.name == "hour" else "isodow"
        clock = sql.SQL("date_part({}, {})").format(part, column)
        column = clock if criterion.on_clock else number.format(column, NUMBER)
    templates = {"=": "{} = ANY ({})", "!=": "({} = ANY ({})) IS NOT TRUE"}
    template = templates.get(criterion.operator, f"{{}} {criterion.operator} ALL ({{}})")
    return sql.SQL(template).format(column, values)


def text_column(session: Session, dataset_id: int, name: str) -> sql.Composable:
    """Give the SQL for `category` or an attribute, whose name may be in any letter case."""
    if name.casefold() == "category":
        return sql.SQL("category")
    known = attribute_names(session, dataset_id)
    matches = [name] if name in known else [k for k in known if k.casefold() == name.casefold()]
    if not matches:
        close = difflib.get_close_matches(name, ["category", *known], 1, 0.75)
        advice = f"did you mean {close[0]!r}? It" if close else "it"
        raise InputError(
            f"The dataset has no attribute {name!r}: {advice} has "
            f"{', '.join(['category', *known])}."
        )
    return sql.SQL("attribute_values[{}]").format(known.index(matches[0]) + 1)


def attribute_names(session: Session, dataset_id: int) -> list[str]:
    """List the attributes that a dataset's events may have."""
    query = "SELECT attributes FROM pyquad.datasets WHERE id = %s"
    return list(session.scalar(query, [dataset_id]))


def unlocated_events(session: Session) -> sql.Composable:
    """Give the SQL for the events without a position. A role that may not read them has none."""
    allowed = session.scalar(
        """SELECT has_table_privilege('pyquad.rejects', 'SELECT')
                  AND has_table_privilege('pyquad.unlocated_events', 'SELECT')"""
    )
    nothing = "(SELECT * FROM pyquad.events WHERE false) AS nothing"
    return sql.SQL("pyquad.unlocated_events" if allowed else nothing)


def require_time_part(session: Session, dataset_id: int, part: TimePart, purpose: str) -> None:
    """Refuse a `purpose`, such as "slicing by hour", that the times are too coarse for.

    A dataset with no times at all passes, as its caller has more to say about that.
    """
    timed = "SELECT name FROM pyquad.datasets WHERE id = %s AND first_time IS NOT NULL"
    found = session.query(timed, [dataset_id]).rows
    if found and not session.scalar("SELECT pyquad._has_time_part(%s, %s)", [dataset_id, part]):
        raise InputError(
            f"Times in {found[0][0]!r} have {_WITHOUT[part]}, so {purpose} would mislead: use a "
            f"longer period, or load them again with the column that holds the {part} (`time`)."
        )


def _check_spelling(session: Session, criterion: Criterion, values: sql.Composable) -> None:
    exists = sql.SQL("SELECT value FROM {} WHERE value = {} LIMIT 1")  # Citus fails on EXISTS here
    # One scan serves a long list, while a few values are each found near the top.
    if len(criterion.values) <= 3 and all(
        session.query(exists.format(values, value)).rows for value in criterion.values
    ):
        return
    distinct = sql.SQL(
        """SELECT value FROM {} WHERE value IS NOT NULL GROUP BY value
           ORDER BY value = ANY ({}::text[]) DESC, count(*) DESC LIMIT {}"""
    ).format(values, criterion.values, _MOST_SUGGESTED + len(criterion.values))
    known = {value for (value,) in session.query(distinct).rows}
    absent = [value for value in criterion.values if value not in known]
    none_is_left = criterion.operator == "=" and len(absent) == len(criterion.values)
    for value in absent[:3]:
        meant = likely_meant(value, known.difference(criterion.values))
        sentence = f"The dataset has no events with {criterion.name} {value!r} (`where`)"
        sentence += f": did you mean {meant!r}?" if meant else "."
        if not none_is_left:
            log.warning("%s", sentence)
        elif meant:
            raise InputError(sentence)


def _check_numbers(session: Session, criterion: Criterion, values: sql.Composable) -> None:
    unread = sql.SQL("SELECT count(*), min(value) FROM {} WHERE value !~ {}")
    count, example = session.query(unread.format(values, NUMBER)).rows[0]
    if count:
        log.warning(
            "`where` leaves out %s whose %s is not a number, such as %r.",
            *(counted(count, "event"), criterion.name, example),
        )
