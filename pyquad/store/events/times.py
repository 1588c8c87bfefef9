"""What a dataset's times can tell: how fine they are, and which days they cover."""

import datetime as dt
import logging
from dataclasses import replace
from functools import partial

import numpy as np
from psycopg import sql

from pyquad._util.wording import counted
from pyquad.core.coverage import Coverage, TimePart, positions_matter
from pyquad.core.period import Period, PeriodLike, from_seconds, parse_moment
from pyquad.store.events.selection import Selection, require_time_part, unlocated_events
from pyquad.store.session import Session, settings

log = logging.getLogger(__name__)

_FEW_UNTIMED = 0.01  # of the events: so few cannot move a trend by more than a point or two

# An hour is fine enough to show a last day that is cut short. Its events count at its latest time.
_BY_HOUR = sql.SQL("""
    SELECT string_agg(point_send(point(coalesce(date_part('epoch', latest), 'NaN'), events)), '')
    FROM (SELECT max(local_time), count(*) FROM {events}
          WHERE {condition}
          GROUP BY date_bin('1 hour', local_time, TIMESTAMP '0001-01-01')
         ) AS hours (latest, events)""")


def read_coverage(
    session: Session, selection: Selection, *, by_position: bool = True
) -> Coverage | None:
    """Give the coverage of the selected events, or None if none has a time.

    Unless `by_position`, an event without a position counts like any other.
    """
    condition = selection.condition(session)
    # The planner takes each event for an hour of its own, and would sort them all.
    with session.transaction() as cursor, settings(cursor, enable_sort="off", jit="off"):
        located, unlocated = (
            session.scalar(_BY_HOUR.format(events=events, condition=condition)) or b""
            for events in (sql.SQL("pyquad.events"), unlocated_events(session))
        )
    time, events = np.frombuffer(located + unlocated, ">f8").astype(np.float64).reshape(-1, 2).T
    counts = (np.arange(len(time)) < len(located) // 16) | (not by_position)
    parts = time_parts(session, selection.dataset)
    return Coverage.of(time, events * counts, events * ~counts, parts)


def covered_period(session: Session, selection: Selection) -> tuple[Coverage, Period] | None:
    """Give the period that a selection's counts are for, and warn of what it lacks.

    It runs from the first day that the dataset covers between `since` and `until` to the last.
    """
    if (coverage := read_coverage(session, replace(selection, where={}))) is None:
        return None
    since, until = (
        on_local_clock(session, selection.dataset, given) if given else from_seconds(edge)
        for given, edge in zip(
            (selection.since, selection.until), coverage.edges[[0, -1]], strict=True
        )
    )
    found = coverage.stretches(Period(since, until)) or [Period(since, until)]
    period = Period(found[0].since, found[-1].until)
    asked = Period(
        since if selection.since else period.since, until if selection.until else period.until
    )
    for caution in filter(None, [coverage.about_gaps(asked), coverage.about_others(period)]):
        log.warning("%s", caution)
    return coverage, period


def count_unlocated(session: Session, selection: Selection) -> int:
    """Count the selected events that have no position."""
    query = sql.SQL("SELECT count(*) FROM {} WHERE {}")
    return int(
        session.scalar(query.format(unlocated_events(session), selection.condition(session)))
    )


def note_unlocated(located: float, unlocated: float) -> None:
    """Warn if so many events lack a position that a map of the others may mislead."""
    if positions_matter(share := unlocated / (located + unlocated)):
        log.warning(
            "The counts leave out %s (%.0f%%) without a position, which may be from some places "
            "more than from others.",
            counted(round(unlocated), "event"),
            100 * share,
        )


def note_untimed(session: Session, selection: Selection) -> None:
    """Warn if a selection by time must pass over many events, because they have none."""
    condition = Selection(selection.dataset, where=selection.where).condition(session)
    query = sql.SQL("SELECT count(*), count(*) - count(local_time) FROM {} WHERE {}")
    located, unlocated = (
        session.query(query.format(events, condition)).rows[0]
        for events in (sql.SQL("pyquad.events"), unlocated_events(session))
    )
    untimed = located[1] + unlocated[1]
    if untimed > _FEW_UNTIMED * (events := located[0] + unlocated[0]):
        remedy = " If they were loaded before an upgrade, load them again with `full`."
        log.warning(
            "Left out %s (%.0f%%) without a time%s, which may be from some periods more than from "
            "others.%s",
            counted(untimed, "event"),
            100 * untimed / events,
            " or a position" * (not located[1]),
            remedy * (not located[1]),
        )


def time_parts(session: Session, dataset: str) -> list[TimePart]:
    """List the parts of their times that all of a dataset's sources gave."""
    return list(session.scalar("SELECT pyquad.time_parts(%s)", [dataset]))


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
