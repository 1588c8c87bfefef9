"""Writing sources into one dataset, inside one transaction."""

import hashlib
import logging
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import psycopg
from psycopg import sql
from psycopg.types.json import Jsonb

from pyquad._util.wording import counted
from pyquad.errors import InputError
from pyquad.loaders.events.layout import Layout
from pyquad.loaders.events.pipeline import Events, Part, read_parts
from pyquad.loaders.limits import check_columns
from pyquad.loaders.source import Hints, Request, Source
from pyquad.store.loads import binary_copy
from pyquad.store.loads.counts import LoadCounts
from pyquad.store.loads.merging import Merge
from pyquad.store.loads.reports import LoadReport
from pyquad.store.loads.strays import find_strays

log = logging.getLogger(__name__)


@dataclass
class _Dataset:
    """A row of pyquad.datasets, as the load will leave it. It has no id until a table is read."""

    id: int = 0
    timezone: str | None = None
    attributes: list[str] = field(default_factory=list)
    key: list[str] = field(default_factory=list)
    events: int = 0


class DatasetWriter:
    """Takes the dataset's lock, so that two loads of one name take turns."""

    def __init__(self, cursor: psycopg.Cursor[Any], name: str, *, empty_first: bool) -> None:
        self._cursor, self._name = cursor, name
        self._counts = LoadCounts()
        cursor.execute("SELECT pyquad._lock_dataset(%s)", [name])
        found = cursor.execute(
            "SELECT id, timezone, attributes, key, events FROM pyquad.datasets WHERE name = %s",
            [name],
        ).fetchone()
        if found and empty_first:
            dropped = cursor.execute("SELECT pyquad.drop_dataset(%s)", [name])
            self._counts.deleted, found = dropped.fetchall()[0][0], None
        self._dataset = _Dataset(*found) if found else _Dataset()
        self._is_new = found is None
        self._loads: dict[int, str] = {}  # where each was read from
        self._layout: Layout | None = None  # of the last table
        self._first_summary: dict[str, Any] = {}
        self._day_first: bool | None = None
        self._extreme_times: list[Any] = []  # each batch's first and last
        self._first_without_time: tuple[int, int] | None = None  # its line and its load
        self._lost_events = self._incremental = False

    def write(self, source: Source, request: Request) -> None:
        """Add a source's rows, in place of those that they supersede."""
        dataset, zone = self._dataset, request.hints.timezone
        if zone and dataset.timezone and zone != dataset.timezone:
            raise InputError(
                f"The dataset {self._name!r} is in the time zone {dataset.timezone}: leave out "
                "`timezone`, or start it afresh with `replace`."
            )
        stamp = source.stamp and hashlib.sha256(f"{source.stamp} {request}".encode()).hexdigest()
        if stamp and not request.full and self._count_as_unchanged(source, stamp):
            return
        remembered = Hints(timezone=dataset.timezone, key=tuple(dataset.key) or None)
        request = replace(request, hints=request.hints.over(remembered), state=self._state(source))
        added_before = self._counts.added
        with closing(read_parts(source, request, self._day_first)) as parts:
            loads = [self._write_part(source, part) for part in parts]
        self._incremental |= source.state is not None
        if not loads and source.state is None:
            log.warning("%s has no rows.", source.identity or "The input")
        if not dataset.id:
            return
        loads = loads or [self._new_load(source, "")]
        if source.identity and not self._is_new:
            self._settle_unseen(source, loads[0], request, self._counts.added - added_before)
        self._remember(source, loads, stamp)

    def finish(self) -> LoadReport:
        """Bring the dataset's row up to date, and say what deserves a look."""
        counts, dataset = self._counts, self._dataset
        # A refresh may bring only rejects. A file that does has been misread.
        misread = counts.rejected and not (counts.filtered or self._incremental)
        if not counts.kept and (self._is_new or misread):
            raise InputError(_why_no_events(counts))
        scan = sql.SQL("SELECT local_time FROM pyquad.packed_events WHERE dataset_id = {}")
        known = sql.SQL(
            """SELECT unnest({}::timestamp[] || first_time || last_time)
               FROM pyquad.datasets WHERE id = {}"""
        )
        times = scan.format(dataset.id)
        if not self._lost_events:
            times = known.format(self._extreme_times, dataset.id)
        span = sql.SQL("SELECT min(t), max(t) FROM ({}) AS times (t)").format(times)
        first, last = self._cursor.execute(span).fetchall()[0]
        count = "SELECT count(*) FROM pyquad.rejects WHERE dataset_id = %s"
        rejects = self._cursor.execute(count, [dataset.id]).fetchall()[0][0]
        self._cursor.execute(
            """UPDATE pyquad.datasets
               SET attributes = %s, key = %s, events = %s, rejects = %s,
                   first_time = %s, last_time = %s
               WHERE id = %s""",
            [dataset.attributes, dataset.key, dataset.events, rejects, first, last, dataset.id],
        )
        self._warn()
        return LoadReport(
            dataset=self._name,
            events=dataset.events,
            strays=self._count_strays(),
            layout=self._first_summary,
            **asdict(counts),
        )

    def _write_part(self, source: Source, part: Part) -> int:
        self._adopt(part.layout)
        self._warn_if_uncounted(part.layout)
        load, counts = self._new_load(source, part.name), LoadCounts()
        ids = self._dataset.id, load
        with binary_copy.background_copy(self._cursor) as send:
            for batch in part:
                columns = self._arrange(batch)
                events = binary_copy.event_rows(batch, columns, ids)
                rejects = binary_copy.reject_rows(batch, columns, ids)
                self._count(batch, counts, load)
                send({"packed_events": events, "rejects": rejects})
        merge = self._merge(part.layout.count)
        merge.reject_repeats(load, counts)
        self._lost_events |= bool(self._dataset.key and counts.rejected)
        self._dataset.events += counts.added
        self._lose(merge.supersede(load, source.identity, part.name, part.digest, counts))
        if part.layout.count:
            self._dataset.events += merge.repeat_counted(load, counts)
            self._lost_events |= bool(counts.filtered)
        self._counts.add(counts)
        self._cursor.execute(
            "UPDATE pyquad.loads SET digest = %s, report = %s WHERE id = %s",
            [part.digest, Jsonb(asdict(counts) | {"layout": part.layout.summary()}), load],
        )
        return load

    def _adopt(self, layout: Layout) -> None:
        """Report what is new in a table's layout. The first one makes the dataset."""
        dataset, said = self._dataset, self._layout.notes() if self._layout else []
        for note in layout.notes():
            if note not in said:
                log.info("%s", note)
        self._layout, self._first_summary = layout, self._first_summary or layout.summary()
        dataset.timezone, dataset.key = dataset.timezone or layout.timezone, list(layout.key)
        if layout.time.day_first is not None:
            self._day_first = layout.time.day_first
        if not dataset.id:
            dataset.id = self._cursor.execute(
                "INSERT INTO pyquad.datasets (name, timezone) VALUES (%s, %s) RETURNING id",
                [self._name, dataset.timezone],
            ).fetchall()[0][0]

    def _new_load(self, source: Source, part: str) -> int:
        self._cursor.execute(
            "INSERT INTO pyquad.loads (dataset_id, source, part) VALUES (%s, %s, %s) RETURNING id",
            [self._dataset.id, source.identity, part],
        )
        load: int = self._cursor.fetchall()[0][0]
        self._loads[load] = "/".join(filter(None, [source.identity, part]))
        return load

    def _arrange(self, batch: Events) -> list[str | None]:
        """Give the batch's column for each attribute, adding those that the dataset lacks."""
        attributes = self._dataset.attributes
        columns = {name.casefold(): name for name in batch.attributes.columns}
        arranged = [columns.pop(name.casefold(), None) for name in attributes]
        attributes.extend(columns.values())
        check_columns(len(attributes))
        return [*arranged, *columns.values()]

    def _count(self, batch: Events, counts: LoadCounts, load: int) -> None:
        times = batch.events["local_time"]
        counts.add(
            LoadCounts(
                added=batch.events.height,
                rejected=batch.rejects.height,
                filtered=batch.filtered,
                without_time=times.null_count(),
                reasons=dict(batch.rejects["reason"].value_counts(sort=True).iter_rows()),
            )
        )
        if times.has_nulls() and not self._first_without_time:
            self._first_without_time = batch.events["line"].filter(times.is_null())[0], load
        self._extreme_times += filter(None, [times.min(), times.max()])

    def _settle_unseen(self, source: Source, first_load: int, request: Request, added: int) -> None:
        """Delete the source's earlier events that it has not sent again, or else point them out."""
        merge = self._merge()
        if source.complete:
            deleted = merge.delete_unseen(source.identity, first_load, request)
            self._counts.deleted += deleted
            self._lose(deleted)
            return
        may_be_edited = added and not self._dataset.key
        if may_be_edited and (unseen := merge.count_unseen(source.identity, first_load, request)):
            log.warning(
                "Kept %s that %s no longer has: an edited row is now there twice, unless you "
                "load it again with `full`.",
                counted(unseen, "earlier event"),
                source.identity,
            )

    def _merge(self, count: str | None = None) -> Merge:
        dataset = self._dataset
        return Merge(self._cursor, dataset.id, dataset.attributes, dataset.key, count)

    def _lose(self, events: int) -> None:
        self._dataset.events -= events
        self._lost_events |= bool(events)

    def _remember(self, source: Source, loads: list[int], stamp: str | None) -> None:
        """Move the source's stamp and state from its earlier loads to these."""
        self._cursor.execute(
            """UPDATE pyquad.loads
               SET stamp = CASE WHEN id = ANY (%(loads)s) THEN %(stamp)s END,
                   state = CASE WHEN id = %(last)s THEN %(state)s::jsonb END
               WHERE dataset_id = %(dataset)s AND source = %(source)s
                 AND (id = ANY (%(loads)s) OR stamp IS NOT NULL OR state IS NOT NULL)""",
            {
                "dataset": self._dataset.id,
                "source": source.identity,
                "loads": loads,
                "last": loads[-1],
                "stamp": stamp,
                "state": None if source.state is None else Jsonb(dict(source.state)),
            },
        )

    def _state(self, source: Source) -> dict[str, Any]:
        found = self._cursor.execute(
            """SELECT state FROM pyquad.loads
               WHERE dataset_id = %s AND source = %s AND state IS NOT NULL""",
            [self._dataset.id, source.identity],
        ).fetchone()
        return found[0] if found else {}

    def _count_as_unchanged(self, source: Source, stamp: str) -> bool:
        """Take over the counts of the source's last load if it had this stamp, and say so."""
        reports = self._cursor.execute(
            "SELECT report FROM pyquad.loads WHERE dataset_id = %s AND source = %s AND stamp = %s",
            [self._dataset.id, source.identity, stamp],
        ).fetchall()
        for (stored,) in reports:
            summary = stored.pop("layout", {})
            self._first_summary = self._first_summary or summary
            then = LoadCounts(**stored)
            self._counts.add(replace(then, added=0, updated=0, deleted=0, unchanged=then.kept))
        return bool(reports)

    def _count_strays(self) -> int:
        """Count those of the whole dataset, as a fit does, and point them out if any is new."""
        strays, one = find_strays(self._cursor, self._dataset.id)
        if one and one.load in self._loads:
            log.warning(
                "The dataset has %s, far from the rest, which a fit leaves out: one is at "
                "longitude %.5f, latitude %.5f (%s).",
                *(counted(strays, "stray event"), one.lon, one.lat, self._line(one.line, one.load)),
            )
        return strays

    def _warn_if_uncounted(self, layout: Layout) -> None:
        earlier = self._cursor.execute(
            """SELECT report #>> '{layout,count}' FROM pyquad.loads
               WHERE dataset_id = %s AND report ? 'layout' ORDER BY id DESC LIMIT 1""",
            [self._dataset.id],
        ).fetchone()
        if earlier and earlier[0] and not layout.count:
            log.warning(
                "Each row is now one event, though the last load counted by %r (`count`).", *earlier
            )

    def _warn(self) -> None:
        counts, has_time = self._counts, self._layout and self._layout.time.roles
        if counts.without_time and self._first_without_time and has_time:
            log.warning(
                "Kept %s with no usable time, the first on %s (`time`, `time_format`).",
                counted(counts.without_time, "event"),
                self._line(*self._first_without_time),
            )
        if counts.added and not (self._is_new or self._dataset.key):
            duplicates = min(self._merge().count_duplicates(min(self._loads)), counts.added)
            if duplicates:
                log.warning(
                    "Added %s identical to events from another source: if they are the same "
                    "events, load everything again with `replace` and `key`.",
                    counted(duplicates, "row"),
                )

    def _line(self, line: int, load: int) -> str:
        origin = self._loads[load]
        return f"line {line} of {origin}" if origin and len(self._loads) > 1 else f"line {line}"


def _why_no_events(counts: LoadCounts) -> str:
    reasons = [f"{count:,} {reason}" for reason, count in counts.reasons.items()]
    reasons += [f"{counts.filtered:,} filtered out"] if counts.filtered else []
    if not reasons:
        return "There are no rows to load."
    return (
        f"No row is an event ({', '.join(reasons)}), so nothing was loaded: `preview` shows how "
        "the rows are read."
    )
