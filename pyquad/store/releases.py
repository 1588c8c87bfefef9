"""The account of what has been published, in sql/tables/60_releases.sql."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from psycopg.types.json import Jsonb
from psycopg.types.range import TimestampRange

from pyquad import tiles
from pyquad._util import progress
from pyquad.core.density import Density, surface_of
from pyquad.core.names import check_text
from pyquad.store.datasets import wait_for_loads
from pyquad.store.session import Session
from pyquad.store.table import Table

METHOD = "publish"  # of a published density, and the key of its request among its params

_TILE = np.dtype([("key", ">i8"), ("height", ">f8")])

# The sum is greatest where some release, or the period itself, begins.
_SPENT = """
    SELECT coalesce(max(spent), 0) FROM (
        SELECT sum(r.epsilon) AS spent
        FROM (SELECT DISTINCT coalesce(lower(period * %(period)s), '-infinity') AS moment
              FROM pyquad.releases WHERE dataset = %(dataset)s AND period && %(period)s) AS starts
        JOIN pyquad.releases r ON r.dataset = %(dataset)s AND r.period @> moment
        GROUP BY moment) AS sums"""


class ReleasedMap(NamedTuple):
    """One slice of a release."""

    labels: dict[str, str]
    density: Density
    params: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Release:
    """A `request` that was made of the events with some `digest`."""

    request: Mapping[str, Any]
    digest: bytes
    since: dt.datetime | None
    until: dt.datetime | None
    unit: str

    @property
    def period(self) -> TimestampRange:
        return TimestampRange(self.since, self.until)


class AccountTotals(NamedTuple):
    """What a dataset's releases add up to, over all periods."""

    releases: int
    epsilon: Decimal
    of_events: int  # the releases that protect an event, and not an address


class Account:
    """One dataset's account. `opened` gives it."""

    def __init__(self, session: Session, dataset: str) -> None:
        self._session, self._dataset = session, dataset

    def budget(self) -> Decimal | None:
        query = "SELECT budget FROM pyquad.releases WHERE dataset = %s ORDER BY number DESC LIMIT 1"
        return next((row[0] for row in self._session.query(query, [self._dataset]).rows), None)

    def spent(self, release: Release) -> Decimal:
        """Give the most that has been spent on any moment of a release's period."""
        given = {"dataset": self._dataset, "period": release.period}
        return Decimal(self._session.scalar(_SPENT, given))

    def totals(self) -> AccountTotals:
        query = """SELECT count(*), coalesce(sum(epsilon), 0),
                          count(*) FILTER (WHERE unit = 'event')
                   FROM pyquad.releases WHERE dataset = %s AND epsilon > 0"""
        return AccountTotals(*self._session.query(query, [self._dataset]).rows[0])

    def has_answered(self, release: Release) -> bool:
        """Tell whether the same request was made before, of whatever events."""
        query = "SELECT EXISTS (SELECT FROM pyquad.releases WHERE dataset = %s AND request = %s)"
        return bool(self._session.scalar(query, [self._dataset, Jsonb(release.request)]))

    def maps(self, release: Release) -> list[ReleasedMap]:
        """Give the maps that this request got from these events, if it was made before."""
        found = self._session.query(
            """SELECT maps, tiles FROM pyquad.releases
               WHERE dataset = %s AND request = %s AND digest = %s AND maps IS NOT NULL""",
            [self._dataset, Jsonb(release.request), release.digest],
        )
        if not found.rows:
            return []
        records, packed = found.rows[0]
        ends = np.cumsum([record["tiles"] for record in records])[:-1]
        parts = np.split(np.frombuffer(packed, _TILE), ends)
        return [
            ReleasedMap(
                record["labels"],
                Density.from_tiles(*tiles.from_key(part["key"]), part["height"], record["total"]),
                record["params"],
            )
            for record, part in zip(records, parts, strict=True)
        ]

    def record(
        self,
        release: Release,
        maps: Sequence[ReleasedMap],
        *,
        collection: str,
        epsilon: Decimal,
        budget: Decimal,
    ) -> None:
        """Add a row: for new maps and what they spent, or for a repeat with neither."""
        shapes = [surface_of(released.density) for released in maps]
        records = [
            {"labels": labels, "total": density.total, "params": params, "tiles": len(density)}
            for labels, density, params in maps
        ]
        packed = b"".join(np.rec.fromarrays([s.keys, s.heights], _TILE).tobytes() for s in shapes)
        contents = (Jsonb(records), packed) if maps else (None, None)
        self._session.query(
            """INSERT INTO pyquad.releases
               SELECT %s, coalesce(max(number), 0) + 1, clock_timestamp(), %s, %s, %s, %s, %s, %s,
                      %s, %s::jsonb, %b::bytea
               FROM pyquad.releases WHERE dataset = %s""",
            [
                *(self._dataset, collection, epsilon, budget, release.unit, release.period),
                *(Jsonb(release.request), release.digest, *contents, self._dataset),
            ],
        )


@contextmanager
def opened(session: Session, dataset: str) -> Iterator[Account]:
    """Hold a dataset's account and its events, in a transaction that commits on leaving.

    It cannot be part of the caller's transaction, who could read the maps and then roll back what
    they spent. A policy that might hide some of the account is an error. Each statement has a new
    snapshot, so one that waited sees what the writer before it spent.
    """
    with session.maintenance() as cursor:
        cursor.execute("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
        cursor.execute(  # or else a crash could lose the row after the maps went out
            """SELECT set_config('synchronous_commit', 'on', true)
               WHERE current_setting('synchronous_commit') = 'off'"""
        )
        with progress.task("Waiting for another writer of the dataset"):
            wait_for_loads(session, dataset)
        yield Account(session, dataset)


def listing(session: Session, dataset: str | None) -> Table:
    return session.query(
        """SELECT dataset, number, date_trunc('second', released) AS released, collection,
                  epsilon::float8, unit, lower(period) AS since, upper(period) AS until,
                  budget::float8, request
           FROM pyquad.releases WHERE dataset = coalesce(%s, dataset) ORDER BY dataset, number""",
        [None if dataset is None else check_text(dataset, "dataset")],
    )


def weight_column(session: Session, dataset_id: int) -> str | None:
    """Name a column that some load of a dataset took for weights."""
    query = "SELECT min(report #>> '{layout,weight}') FROM pyquad.loads WHERE dataset_id = %s"
    name: str | None = session.scalar(query, [dataset_id])
    return name


def requests_behind(session: Session, collection: str) -> dict[str, dict[str, Any] | None]:
    """Give the request behind each density of a collection, or None if it was not published."""
    query = """SELECT name, CASE WHEN method = %(method)s THEN params -> %(method)s END
               FROM pyquad.densities WHERE collection = %(collection)s"""
    return dict(session.query(query, {"method": METHOD, "collection": collection}).rows)


def are_published(session: Session, names: Sequence[str]) -> bool:
    """Tell whether there are some names, and `publish` made the density of each."""
    query = "SELECT count(*) FROM pyquad.densities WHERE name = ANY (%s::text[]) AND method = %s"
    return bool(names) and session.scalar(query, [list(names), METHOD]) == len(set(names))
