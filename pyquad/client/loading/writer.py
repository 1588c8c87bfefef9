"""Writing sources into one dataset, inside one transaction."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from typing import Any

import psycopg
from psycopg import sql
from psycopg.types.json import Jsonb

from pyquad.client.loading import binary_copy
from pyquad.client.loading.merging import Merge
from pyquad.client.loading.reports import Counts, LoadReport
from pyquad.errors import InputError
from pyquad.loaders.events.layout import Layout
from pyquad.loaders.events.pipeline import Events, Part, read_parts
from pyquad.loaders.events.strays import StrayFinder
from pyquad.loaders.limits import check_columns
from pyquad.loaders.source import Hints, Request, Source

log = logging.getLogger(__name__)

_BYTES_PER_WRITE = 1 << 17


class DatasetWriter:
    """Takes the dataset's lock, so that two loads of one name take turns."""

    def __init__(self, cursor: psycopg.Cursor[Any], name: str, *, start_afresh: bool) -> None:
        self._cursor = cursor
        self.report = LoadReport(dataset=name)
        cursor.execute("SELECT pyquad._lock_dataset(%s)", [name])
        found = cursor.execute(
            "SELECT id, timezone, attributes, key, events FROM pyquad.datasets WHERE name = %s",
            [name],
        ).fetchone()
        if found and start_afresh:
            cursor.execute("SELECT pyquad.drop_dataset(%s)", [name])
            self.report.deleted, found = found[4], None
        self._is_new = found is None
        self._id: int = found[0] if found else 0
        self._zone: str | None = found[1] if found else None
        self._attributes: list[str] = found[2] if found else []
        self._key: tuple[str, ...] = tuple(found[3]) if found else ()
        self.report.events = found[4] if found else 0
        self._loads: list[int] = []
        self._layout: Layout | None = None
        self._day_first: bool | None = None
        self._times: list[Any] = []
        self._lost_events = self._incremental = False
        self._strays = StrayFinder()

    def write(self, source: Source, request: Request) -> None:
        """Add a source's rows, in place of those that they supersede."""
        if request.hints.timezone not in (None, self._zone or request.hints.timezone):
            raise InputError(
                f"The dataset {self.report.dataset!r} is on the clock of {self._zone}: leave out "
                "--timezone, or start it afresh with --replace."
            )
        stamp = source.stamp and hashlib.sha256(f"{source.stamp} {request}".encode()).hexdigest()
        if stamp and not request.full and self._was_loaded(source, stamp):
            return
        hints = request.hints.over(Hints(timezone=self._zone, key=self._key or None))
        request = replace(request, hints=hints, state=self._state(source))
        with closing(read_parts(source, request, self._day_first)) as parts:
            loads = [self._write_part(source, part) for part in parts]
        self._incremental |= source.state is not None
        if not loads and source.state is None:
            log.warning("%s has no rows.", source.identity or "The input")
        if not self._id:
            return
        loads = loads or [self._new_load(source, "")]
        if source.complete and source.identity and not self._is_new:
            deleted = self._merge().delete_unseen(source.identity, loads[0], request)
            self.report.deleted += deleted
            self._lose(deleted)
        state = None if source.state is None else Jsonb(dict(source.state))
        self._cursor.execute(
            """UPDATE pyquad.loads
               SET stamp = CASE WHEN id = ANY (%(loads)s) THEN %(stamp)s END,
                   state = CASE WHEN id = %(last)s THEN %(state)s::jsonb END
               WHERE dataset_id = %(id)s AND source = %(source)s
                 AND (id = ANY (%(loads)s) OR stamp IS NOT NULL OR state IS NOT NULL)""",
            {"loads": loads, "last": loads[-1], "stamp": stamp, "state": state}
            | {"id": self._id, "source": source.identity},
        )

    def finish(self) -> LoadReport:
        """Bring the dataset's row up to date, and say what deserves a look."""
        report = self.report
        if not (report.loaded or report.unchanged) and (self._is_new or self._all_rejected()):
            raise InputError(_why_no_events(report))
        scan = sql.SQL("SELECT local_time FROM pyquad.packed_events WHERE dataset_id = d.id")
        known = sql.SQL("SELECT unnest({}::timestamp[] || d.first_time || d.last_time)")
        self._cursor.execute(
            sql.SQL(
                """UPDATE pyquad.datasets d
                   SET attributes = {}, key = {}, events = {},
                       rejects = (SELECT count(*) FROM pyquad.rejects WHERE dataset_id = d.id),
                       (first_time, last_time) = (SELECT min(t), max(t) FROM ({}) AS times (t))
                   WHERE id = {}"""
            ).format(
                self._attributes,
                list(self._key),
                report.events,
                scan if self._lost_events else known.format(self._times),
                self._id,
            )
        )
        self._warn()
        return report

    def _write_part(self, source: Source, part: Part) -> int:
        self._adopt(part.layout)
        load, counts = self._new_load(source, part.name), Counts()
        origin = "/".join(filter(None, [source.identity, part.name]))
        # The server takes in one batch while the next is being parsed.
        with ThreadPoolExecutor(1) as sender, self._cancelled_on_interrupt():
            sent: Future[None] | None = None
            for batch in part:
                ids = self._id, load
                events = binary_copy.event_rows(batch, self._arrange(batch), ids)
                rejects = binary_copy.reject_rows(batch.rejects, ids)
                self._count(batch, counts, origin)
                if sent:
                    _wait_for(sent)
                sent = sender.submit(self._copy, packed_events=events, rejects=rejects)
            if sent:
                _wait_for(sent)
        merge = self._merge()
        merge.reject_repeats(load, counts)
        self._lost_events |= bool(self._key and counts.rejected)
        self.report.events += counts.added
        self._lose(merge.supersede(load, source.identity, part.name, part.digest, counts))
        self.report.include(counts)
        self._cursor.execute(
            "UPDATE pyquad.loads SET digest = %s, report = %s WHERE id = %s",
            [part.digest, Jsonb(asdict(counts) | {"layout": part.layout.summary()}), load],
        )
        return load

    def _adopt(self, layout: Layout) -> None:
        said = self._layout.notes() if self._layout else []
        for note in layout.notes():
            if note not in said:
                log.info("%s", note)
        self.report.layout = self.report.layout or layout.summary()
        self._layout, self._zone, self._key = layout, self._zone or layout.timezone, layout.key
        if layout.timing.day_first is not None:
            self._day_first = layout.timing.day_first
        if not self._id:
            self._id = self._cursor.execute(
                "INSERT INTO pyquad.datasets (name, timezone) VALUES (%s, %s) RETURNING id",
                [self.report.dataset, self._zone],
            ).fetchall()[0][0]

    def _new_load(self, source: Source, part: str) -> int:
        self._cursor.execute(
            "INSERT INTO pyquad.loads (dataset_id, source, part) VALUES (%s, %s, %s) RETURNING id",
            [self._id, source.identity, part],
        )
        self._loads.append(self._cursor.fetchall()[0][0])
        return self._loads[-1]

    def _arrange(self, batch: Events) -> list[str | None]:
        """Give the batch's column for each attribute, adding those that the dataset lacks."""
        columns = {name.casefold(): name for name in batch.attributes.columns}
        arranged = [columns.pop(name.casefold(), None) for name in self._attributes]
        self._attributes.extend(columns.values())
        check_columns(len(self._attributes))
        return [*arranged, *columns.values()]

    def _count(self, batch: Events, counts: Counts, origin: str) -> None:
        times = batch.events["local_time"]
        counts.include(
            Counts(
                added=batch.events.height,
                rejected=batch.rejects.height,
                filtered=batch.filtered,
                without_time=times.null_count(),
                reasons=dict(batch.rejects["reason"].value_counts(sort=True).iter_rows()),
            )
        )
        self._times += filter(None, [times.min(), times.max()])
        self._strays.add(batch.events, origin)

    @contextmanager
    def _cancelled_on_interrupt(self) -> Iterator[None]:
        """Ctrl-C reaches only this thread, which would wait for ever on a COPY that is blocked."""
        try:
            yield
        except KeyboardInterrupt:
            self._cursor.connection.cancel_safe()
            raise

    def _copy(self, **tables: memoryview) -> None:
        for table, rows in tables.items():
            if not rows:
                continue
            statement = sql.SQL("COPY {} FROM STDIN (FORMAT binary)")
            with self._cursor.copy(statement.format(sql.Identifier("pyquad", table))) as copy:
                copy.write(binary_copy.HEADER)
                for start in range(0, len(rows), _BYTES_PER_WRITE):
                    copy.write(rows[start : start + _BYTES_PER_WRITE])
                copy.write(binary_copy.TRAILER)

    def _merge(self) -> Merge:
        return Merge(self._cursor, self._id, self._attributes, self._key)

    def _lose(self, events: int) -> None:
        self.report.events -= events
        self._lost_events |= bool(events)

    def _state(self, source: Source) -> dict[str, Any]:
        found = self._cursor.execute(
            """SELECT state FROM pyquad.loads
               WHERE dataset_id = %s AND source = %s AND state IS NOT NULL""",
            [self._id, source.identity],
        ).fetchone()
        return found[0] if found else {}

    def _was_loaded(self, source: Source, stamp: str) -> bool:
        reports = self._cursor.execute(
            "SELECT report FROM pyquad.loads WHERE dataset_id = %s AND source = %s AND stamp = %s",
            [self._id, source.identity, stamp],
        ).fetchall()
        for (stored,) in reports:
            layout = stored.pop("layout", {})
            self.report.layout = self.report.layout or layout
            then = Counts(**stored)
            kept = then.loaded + then.unchanged
            self.report.include(replace(then, added=0, updated=0, deleted=0, unchanged=kept))
        return bool(reports)

    def _all_rejected(self) -> bool:
        """A refresh may bring only rejects. A file that does has been misread."""
        return self.report.rejected == self.report.read > 0 and not self._incremental

    def _warn(self) -> None:
        report, layout = self.report, self._layout
        if report.without_time and layout and layout.timing.roles:
            log.warning("Kept with no usable time: %s of the events.", f"{report.without_time:,}")
        if strays := self._strays.strays():
            report.strays = strays.points
            log.warning(
                "Kept, but over %.0f km from the middle of the others: %s of the events. The "
                "farthest is at longitude %.5f, latitude %.5f (line %d%s).",
                *(strays.beyond_km, f"{strays.points:,}", strays.lon, strays.lat, strays.line),
                f" of {strays.origin}" if len(self._loads) > 1 else "",
            )
        if report.added and not (self._is_new or self._key):
            twins = min(self._merge().count_twins(self._loads[0]), report.added)
            if twins:
                log.warning(
                    "Added, but identical to events that came from elsewhere: %s of the rows. If "
                    "they are the same events, load again with --key or --replace.",
                    f"{twins:,}",
                )


def _wait_for(sent: Future[None]) -> None:
    """Wait in short spells: under Polars's signal handler, Ctrl-C does not end an untimed wait."""
    while not wait([sent], timeout=0.1).done:
        pass
    sent.result()


def _why_no_events(report: LoadReport) -> str:
    if not report.read:
        return "There are no rows to load."
    counts = [f"{count:,} {reason}" for reason, count in report.reasons.items()]
    counts += [f"{report.filtered:,} filtered out"] if report.filtered else []
    return (
        f"None of the {report.read:,} rows is an event ({', '.join(counts)}), so nothing was "
        "loaded: --dry-run shows how they are read."
    )
