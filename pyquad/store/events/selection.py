"""Choosing events: a dataset, a time range and attribute values, as SQL on pyquad.events."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from psycopg import sql

from pyquad.core.names import check_text
from pyquad.core.period import Moment, parse_moment
from pyquad.errors import InputError, UnknownNameError
from pyquad.store.session import Session

Where: TypeAlias = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class Selection:
    """Events of a dataset from `since` up to, but not including, `until`.

    Times without a zone are on the city's clock. `where` maps `category` or an attribute to the
    value that it must have, or to a list of those that it may have.
    """

    dataset: str
    since: Moment = None
    until: Moment = None
    where: Where = field(default_factory=dict)

    @property
    def heading(self) -> str:
        """The dataset and the chosen values, such as "crimes, BATTERY or THEFT"."""
        return ", ".join([self.dataset, *map(" or ".join, plain_where(self.where).values())])

    @property
    def wanted(self) -> str:
        """`where`, as it stands in an error."""
        where = plain_where(self.where).items()
        return ", ".join(f"{name} {' or '.join(map(repr, values))}" for name, values in where)

    def dataset_id(self, session: Session) -> int:
        name = check_text(self.dataset, "dataset")
        found = session.query("SELECT id FROM pyquad.datasets WHERE name = %s", [name])
        if not found.rows:
            raise UnknownNameError(f"There is no dataset named {self.dataset!r}: see pyquad ls.")
        return int(found.rows[0][0])

    def condition(self, session: Session) -> sql.Composable:
        """Give a WHERE condition on pyquad.events. Values are literals, so COPY can take it."""
        dataset_id = self.dataset_id(session)
        parts = [sql.SQL("dataset_id = {}").format(dataset_id)]
        for moment, comparison in ((self.since, sql.SQL(">=")), (self.until, sql.SQL("<"))):
            if moment is not None:
                time = parse_moment(moment)
                clock = sql.Identifier("time" if time.tzinfo else "local_time")
                parts.append(sql.SQL("{} {} {}").format(clock, comparison, time))
        for name, values in plain_where(self.where).items():
            column = text_column(session, dataset_id, name)
            parts.append(sql.SQL("{} = ANY ({}::text[])").format(column, values))
        return sql.SQL(" AND ").join(parts)


def text_column(session: Session, dataset_id: int, name: str) -> sql.Composable:
    """Give the SQL for `category` or an attribute, whose name may be in any letter case."""
    if name.casefold() == "category":
        return sql.SQL("category")
    known = attribute_names(session, dataset_id)
    matches = [name] if name in known else [k for k in known if k.casefold() == name.casefold()]
    if not matches:
        raise InputError(
            f"The dataset has no attribute {name!r}: it has {', '.join(['category', *known])}."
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


def plain_where(where: Where) -> dict[str, list[str]]:
    """Give each name a sorted list of texts."""
    if not isinstance(where, Mapping):
        raise InputError(f'where is a dict such as {{"category": "THEFT"}}, not {where!r}.')
    return {str(name): sorted(as_texts(allowed)) for name, allowed in where.items()}


def as_texts(given: object) -> list[str]:
    """Give one value, or several, as a list of texts."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [str(value) for value in several]
