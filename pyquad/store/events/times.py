"""What a dataset's times can tell: how fine they are, and which days they cover."""

import datetime as dt
from functools import partial

import numpy as np
from psycopg import sql

from pyquad.core.coverage import Coverage, TimePart
from pyquad.core.period import Period, PeriodLike, parse_moment
from pyquad.errors import InputError
from pyquad.store.events.selection import Selection, unlocated_events
from pyquad.store.session import Session

_WITHOUT = {
    "month": "no month, and are stored as in January",
    "day": "no day, and are stored as on the 1st of their month",
    "hour": "no time of day, and are stored as at midnight",
}

# An hour is fine enough to show a last day that is cut short. Its events count at its latest time.
_BY_HOUR = sql.SQL("""
    SELECT string_agg(point_send(point(date_part('epoch', latest), events)), '')
    FROM (SELECT max(local_time), count(*) FROM {events}
          WHERE {condition} AND local_time IS NOT NULL
          GROUP BY date_bin('1 hour', local_time, TIMESTAMP '0001-01-01')
         ) AS hours (latest, events)""")


def read_coverage(
    session: Session, selection: Selection, *, by_position: bool = True
) -> Coverage | None:
    """Give the coverage of the selected events, or None if none has a time.

    Unless `by_position`, an event without a position counts like any other.
    """
    condition = selection.condition(session)
    located, unlocated = (
        np.frombuffer(
            session.scalar(_BY_HOUR.format(events=events, condition=condition)) or b"", ">f8"
        ).reshape(-1, 2)
        for events in (sql.SQL("pyquad.events"), unlocated_events(session))
    )
    time, events = np.concatenate([located, unlocated], dtype=np.float64).T
    counts = (np.arange(len(time)) < len(located)) | (not by_position)
    parts = time_parts(session, selection.dataset)
    return Coverage.of(time, events * counts, events * ~counts, parts)


def time_parts(session: Session, dataset: str) -> list[TimePart]:
    """List the parts of their times that all of a dataset's sources gave."""
    return list(session.scalar("SELECT pyquad.time_parts(%s)", [dataset]))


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


def read_period(session: Session, dataset: str, given: PeriodLike, name: str) -> Period:
    """Read the parameter `name` on a dataset's clock. It may be no finer than the times are."""
    dataset_id = Selection(dataset).dataset_id(session)
    period = Period.parse(given, name, partial(on_local_clock, session, dataset))
    if period.since.month != 1 or period.until.month != 1:
        require_time_part(session, dataset_id, "month", f"the period {period.label}")
    if period.since.day != 1 or period.until.day != 1:
        require_time_part(session, dataset_id, "day", f"the period {period.label}")
    return period


def on_local_clock(session: Session, dataset: str, moment: str | dt.date) -> dt.datetime:
    """Give a moment on a dataset's clock."""
    time = parse_moment(moment)
    if time.tzinfo is None:
        return time
    query = "SELECT %s AT TIME ZONE timezone FROM pyquad.datasets WHERE id = %s"
    local: dt.datetime = session.scalar(query, [time, Selection(dataset).dataset_id(session)])
    return local
