"""Reading and writing the tables of sql/tables/40_watches.sql."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import psycopg
from psycopg import sql
from psycopg.types.json import Jsonb

from pyquad._util import checks
from pyquad.core.period import Every, Moment, parse_moment
from pyquad.errors import DatabaseError, UnknownNameError
from pyquad.store.literals import MAX_INTEGER
from pyquad.store.session import Session
from pyquad.store.table import StatementRunner
from pyquad.store.watches.reports import Alarm

Geometry = dict[str, Any] | None  # GeoJSON


@dataclass(frozen=True)
class Watch:
    """A row of pyquad.watches."""

    name: str
    dataset: str | None
    every: Every
    last_period: dt.date
    alarms_raised: int
    params: dict[str, Any]

    def period_of(self, moment: Moment) -> dt.date:
        """Give the first day of the period that holds a moment: by default, of the last handled."""
        if moment is None:
            return self.last_period
        return self.every.first_day(self.every.number(parse_moment(moment)))


def find_watch(session: StatementRunner, name: str) -> Watch | None:
    found = session.query("SELECT * FROM pyquad.watches WHERE name = %s", [name]).to_records()
    return Watch(**{**found[0], "every": Every(found[0]["every"])}) if found else None


def get_watch(session: StatementRunner, name: str) -> Watch:
    if (watch := find_watch(session, name)) is None:
        raise UnknownNameError(f"There is no watch named {name!r}: see pyquad watches.")
    return watch


def read_places(session: StatementRunner, name: str) -> dict[str, Geometry]:
    query = "SELECT place, geojson FROM pyquad.watch_places WHERE watch = %s ORDER BY place_number"
    if not (places := dict(session.query(query, [name]).rows)):
        raise _incomplete(name)
    return places


def read_state(session: Session, name: str) -> tuple[list[str | None], bytes]:
    """Give a monitor's categories, in its order, and what it remembers."""
    query = "SELECT categories, state FROM pyquad.watch_states WHERE watch = %s"
    for categories, state in session.query(query, [name]).rows:
        return categories, state
    raise _incomplete(name)


def _incomplete(name: str) -> DatabaseError:
    return DatabaseError(
        f"Part of the watch {name!r} is missing, as a parallel restore of pyquad 1.0.0's "
        "extension leaves it: restore that dump with one job, or begin again with `restart`."
    )


def read_alarms(session: StatementRunner, name: str | None, *, after: int = 0) -> list[Alarm]:
    """Give the alarms of one watch or of all, that are numbered above `after`."""
    found = session.query(
        """SELECT watch, alarm, period, start, category, direction,
                  array_agg(place ORDER BY abs(observed - expected) DESC, place),
                  sum(observed), sum(expected), score, every, (params ->> 'zoom')::int,
                  sum(adjusted)
           FROM pyquad.alarms JOIN pyquad.watches w ON w.name = watch
           WHERE (watch = %(name)s::text) IS NOT FALSE AND alarm > %(after)s
           GROUP BY watch, alarm, period, start, category, direction, score, every, params
           ORDER BY watch, alarm""",
        {"name": name, "after": after},
    )
    alarms = [Alarm(*row) for row in found.rows]
    km = _street_lengths(session, alarms) if alarms else {}
    return [
        replace(alarm, length_km=sum(km.get((alarm.watch, p), 0) for p in alarm.places) or None)
        for alarm in alarms
    ]


def _street_lengths(session: StatementRunner, alarms: list[Alarm]) -> dict[tuple[str, str], float]:
    """Give the km of those of some alarms' places that are lines, by watch and place."""
    found = session.query(
        """SELECT watch, place, geojson FROM pyquad.watch_places
           WHERE watch = ANY(%s) AND place = ANY(%s) AND geojson ->> 'type' LIKE '%%LineString'""",
        [list({a.watch for a in alarms}), list({place for a in alarms for place in a.places})],
    ).rows
    if not found:
        return {}
    from pyquad.core.shapes import from_geojson, lengths_km

    lengths = lengths_km(from_geojson(shape for *_, shape in found))
    return {(watch, place): km for (watch, place, _), km in zip(found, lengths, strict=True)}


def choose_alarms(
    session: Session, watch: str | None, since: Moment, category: str | None
) -> list[Alarm]:
    if watch is not None:
        get_watch(session, watch)
    day = dt.date.min if since is None else parse_moment(since).date()
    return [
        alarm
        for alarm in read_alarms(session, watch)
        if category in (None, alarm.category)
        and Every(alarm.every).number(alarm.period) >= Every(alarm.every).number(day)
    ]


def read_hotspots(
    session: Session, name: str, period: dt.date, category: str | None
) -> list[tuple[Any, ...]]:
    """Give the name and the excess of each place that is hot in a period."""
    return session.query(
        """SELECT place, sum(abs(excess)) FROM pyquad.watch_hotspots h
           JOIN pyquad.watch_places p USING (watch, place_number)
           WHERE h.watch = %(watch)s AND period = %(period)s
               AND (%(category)s::text IS NULL OR category = %(category)s)
           GROUP BY p.watch, p.place_number ORDER BY p.place_number""",
        {"watch": name, "period": period, "category": category},
    ).rows


def read_chart(session: StatementRunner, name: str) -> list[tuple[Any, ...]]:
    query = """SELECT period, statistic, control_limit FROM pyquad.watch_periods
               WHERE watch = %s ORDER BY period"""
    return session.query(query, [name]).rows


def lock_watch(session: Session, name: str) -> None:
    session.query("SELECT pyquad._lock_watch(%s)", [name])


def drop_watch(session: Session, name: str) -> None:
    session.query("SELECT pyquad.drop_watch(%s)", [name])


def drop_alarm(session: Session, name: str, alarm: int) -> None:
    number = checks.whole(alarm, "alarm", 1, MAX_INTEGER)
    session.query("SELECT pyquad.drop_alarm(%s, %s::int)", [name, number])


def write_watch(cursor: psycopg.Cursor[Any], watch: Watch) -> None:
    cursor.execute(
        """INSERT INTO pyquad.watches AS w VALUES (%s, %s, %s, %s, %s, %s)
           ON CONFLICT (name) DO UPDATE SET (last_period, alarms_raised, params)
               = (excluded.last_period, excluded.alarms_raised, excluded.params)""",
        [
            watch.name,
            watch.dataset,
            watch.every.value,
            watch.last_period,
            watch.alarms_raised,
            Jsonb(watch.params),
        ],
    )


def write_state(
    cursor: psycopg.Cursor[Any], name: str, categories: list[str | None], state: bytes
) -> None:
    cursor.execute(
        """INSERT INTO pyquad.watch_states VALUES (%s, %s::text[], %b)
           ON CONFLICT (watch) DO UPDATE
           SET (categories, state) = (excluded.categories, excluded.state)""",
        [name, categories, state],
    )


def append(
    cursor: psycopg.Cursor[Any], table: str, name: str, rows: Iterable[tuple[Any, ...]]
) -> None:
    """Add rows to one of a watch's tables, whose first column is the watch's name."""
    statement = sql.SQL("COPY {} FROM STDIN").format(sql.Identifier("pyquad", table))
    with cursor.copy(statement) as copy:
        for row in rows:
            copy.write_row((name, *row))
