"""Merging a load into its dataset.

New rows are always copied straight into the table. What they supersede is then deleted, so the
first load of a dataset costs one COPY and nothing more. Last, a row with a count is repeated for
each of its events, so that no reader of events needs to know about counts.

A statement names its dataset on each table of events or rejects. Citus then sends it to one shard,
and only within that is a ctid unique.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import psycopg
from psycopg import sql

from pyquad.core.where import criteria
from pyquad.loaders.column_names import find_column
from pyquad.loaders.source import Request
from pyquad.store.events.selection import in_time, meeting
from pyquad.store.loads.counts import LoadCounts
from pyquad.store.session import settings

REPEATED_KEY = "a later row has the same key"

_CONTENT = sql.SQL(
    r"""hashtextextended(rtrim(fields, E'\x1f') COLLATE "C",
                         hashfloat8extended(lon, hashfloat8extended(lat, 0)))"""
)

# A new row, even a reject, replaces the old event that has
#   1. its key, or
#   2. its line, if the two tables have the same digest, or else
#   3. its content, if they have the same source. As identical rows are separate events, the nth
#      copy of a row matches only the nth.
# The event is unchanged if its content and its meaning (weight, time and category) are the same.
# Old events that share a load and a line are those of one row with a count, and go together.
_SUPERSEDE = """
WITH candidates AS MATERIALIZED (
    SELECT ctid AS tid, load_id, line, {key} AS key, {content} AS content,
           hash_record_extended((weight, time, category), 0) AS meaning,
           CASE WHEN load_id = {load} THEN {count} END AS events
    FROM pyquad.packed_events
    WHERE dataset_id = {dataset} AND ({keyed} OR load_id = ANY ({related}::int[]))
), old AS NOT MATERIALIZED (
    SELECT * FROM candidates WHERE load_id < {load}
), new AS NOT MATERIALIZED (
    SELECT line, key, content, meaning, events FROM candidates WHERE load_id = {load}
    UNION ALL
    SELECT line, key, NULL, NULL, 0 FROM pyquad.rejects
    WHERE dataset_id = {dataset} AND load_id = {load} AND reason <> {repeated}
), certain AS MATERIALIZED (
    SELECT tid, load_id, new.line, new.events,
           (old.content, old.meaning) = (new.content, new.meaning) AS same
    FROM old JOIN new USING (key) WHERE {keyed}
    UNION ALL
    SELECT tid, load_id, line, new.events,
           (old.content, old.meaning) = (new.content, new.meaning)
    FROM old JOIN new USING (line)
    WHERE load_id = ANY ({same_content}::int[]) AND (old.key = new.key) IS NOT TRUE
), matches AS MATERIALIZED (
    SELECT * FROM certain
    UNION ALL
    SELECT tid, load_id, new.line, new.events, old.meaning = new.meaning
    FROM (SELECT *, dense_rank() OVER (PARTITION BY content ORDER BY load_id, line) AS copy
          FROM old
          WHERE load_id = ANY ({same_source}::int[]) AND key IS NULL
            AND NOT EXISTS (SELECT FROM certain WHERE certain.tid = old.tid)) AS old
    JOIN (SELECT *, row_number() OVER (PARTITION BY content) AS copy FROM new
          WHERE key IS NULL
            AND NOT EXISTS (SELECT FROM certain WHERE certain.line = new.line)) AS new
    USING (content, copy)
), gone AS (
    DELETE FROM pyquad.packed_events
    WHERE dataset_id = {dataset} AND ctid = ANY (ARRAY(SELECT tid FROM matches)) RETURNING 1
), old_rejects AS NOT MATERIALIZED (
    SELECT ctid AS tid, * FROM pyquad.rejects WHERE dataset_id = {dataset} AND load_id < {load}
), settled AS (
    DELETE FROM pyquad.rejects WHERE dataset_id = {dataset} AND ctid = ANY (ARRAY(
        SELECT tid FROM old_rejects WHERE {keyed} AND key IN (SELECT key FROM new)
        UNION ALL
        SELECT tid FROM old_rejects
        WHERE load_id = ANY ({same_content}::int[]) AND line IN (SELECT line FROM new)
        UNION ALL
        SELECT tid FROM old_rejects
        WHERE load_id = ANY ({same_source}::int[]) AND jsonb_strip_nulls(record) IN (
            SELECT jsonb_strip_nulls(record) FROM pyquad.rejects
            WHERE dataset_id = {dataset} AND load_id = {load})))
)
SELECT (SELECT count(*) FROM gone), coalesce(sum(least(before, now)), 0)::bigint,
       count(*) FILTER (WHERE now > 0), count(*) FILTER (WHERE same AND before = now),
       ARRAY(SELECT DISTINCT load_id FROM matches)
FROM (SELECT count(*) AS before, max(events) AS now, bool_or(same) AS same
      FROM matches GROUP BY line) AS lines
"""

_REPEAT_COUNTED = """
WITH counted AS NOT MATERIALIZED (
    SELECT *, {count} AS events FROM pyquad.packed_events
    WHERE dataset_id = {dataset} AND load_id = {load}
), copies AS (
    INSERT INTO pyquad.packed_events ({columns})
    SELECT {columns} FROM counted, generate_series(2, events)
    RETURNING 1
), empty AS (
    DELETE FROM pyquad.packed_events
    WHERE dataset_id = {dataset} AND load_id = {load} AND {count} = 0 RETURNING time
)
SELECT (SELECT count(*) FROM copies), count(*), count(*) FILTER (WHERE time IS NULL) FROM empty
"""
_COLUMNS = sql.SQL(
    "lon, lat, weight, line, dataset_id, load_id, time, local_time, category, fields"
)

_REJECT_REPEATS = r"""
WITH repeats AS (
    DELETE FROM pyquad.packed_events WHERE dataset_id = {dataset} AND ctid = ANY (ARRAY(
        SELECT tid FROM (
            SELECT ctid AS tid, row_number() OVER (PARTITION BY {key} ORDER BY line DESC, ctid DESC)
            FROM pyquad.packed_events
            WHERE dataset_id = {dataset} AND load_id = {load} AND {key} IS NOT NULL
        ) AS numbered WHERE row_number > 1))
    RETURNING *, {key} AS key, string_to_array(fields, E'\x1f', '') AS texts
), rejected AS (
    INSERT INTO pyquad.rejects (line, dataset_id, load_id, reason, key, record)
    SELECT line, dataset_id, load_id, {repeated}, key,
           jsonb_build_object('lon', lon::text, 'lat', lat::text)
               || jsonb_object(({attributes}::text[])[1:cardinality(texts)], texts)
    FROM repeats
)
SELECT count(*), count(*) FILTER (WHERE time IS NULL) FROM repeats
"""

# Of the rows that share a key, one with a position counts, or else the last.
_UNCOUNT_REPEATS = """
WITH unlocated AS MATERIALIZED (
    SELECT ctid AS tid, key, row_number() OVER (PARTITION BY key ORDER BY line DESC)
    FROM pyquad.rejects
    WHERE dataset_id = {dataset} AND load_id = {load} AND events > 0 AND key IS NOT NULL
), uncounted AS (
    UPDATE pyquad.rejects SET events = NULL WHERE dataset_id = {dataset} AND ctid = ANY (ARRAY(
        SELECT tid FROM unlocated WHERE row_number > 1
        UNION ALL
        SELECT tid FROM pyquad.packed_events JOIN unlocated ON {key} = unlocated.key
        WHERE dataset_id = {dataset} AND load_id = {load}))
    RETURNING 1
)
SELECT count(*) FROM uncounted
"""

_COUNT_DUPLICATES = """
WITH events AS (
    SELECT {content} AS content, load_id >= {load} AS new,
           load_id = ANY (ARRAY(
               SELECT id FROM pyquad.loads WHERE source <> '' AND source IN (
                   SELECT source FROM pyquad.loads WHERE dataset_id = {dataset} AND id >= {load})
           )) AS same_source
    FROM pyquad.packed_events WHERE dataset_id = {dataset}
)
SELECT count(*) FROM events
WHERE new AND content IN (SELECT content FROM events WHERE NOT (new OR same_source))
"""


class Merge:
    """The statements that follow the COPY of a load, in its transaction."""

    def __init__(
        self,
        cursor: psycopg.Cursor[Any],
        dataset: int,
        attributes: list[str],
        key: Sequence[str],
        count: str | None = None,
    ) -> None:
        self._cursor, self._dataset, self._attributes = cursor, dataset, attributes
        self._keyed = bool(key)
        fields = [self._field(name) for name in key] or [sql.SQL("NULL::text")]
        self._key = sql.SQL('({}) COLLATE "C"').format(sql.SQL(r" || E'\x1f' || ").join(fields))
        self._count = sql.SQL("{}::int").format(self._field(count) if count else 1)

    def reject_repeats(self, load: int, counts: LoadCounts) -> None:
        """Keep the last of the load's rows that share a key, and make rejects of the others."""
        if not self._keyed:
            return
        if counts.rejected:
            self._run(_UNCOUNT_REPEATS, load=load)
        count, timeless = self._run(_REJECT_REPEATS, load=load, attributes=self._attributes)
        reasons = {REPEATED_KEY: count}
        counts.add(
            LoadCounts(added=-count, rejected=count, without_time=-timeless, reasons=reasons)
        )

    def supersede(
        self, load: int, source: str, part: str, digest: bytes, counts: LoadCounts
    ) -> int:
        """Delete the events and rejects that the load has brought again, and count the events."""
        earlier = self._cursor.execute(
            """SELECT id, digest = %s, source = %s AND source <> '' AND part = %s
               FROM pyquad.loads WHERE dataset_id = %s AND id < %s""",
            [digest, source, part, self._dataset, load],
        ).fetchall()
        same_content = [number for number, content, _ in earlier if content]
        same_source = [number for number, content, origin in earlier if origin and not content]
        if not (same_content or same_source or (self._keyed and earlier)):
            return 0
        gone, succeeded, replaced, same, touched = self._run(
            _SUPERSEDE,
            load=load,
            same_content=same_content,
            same_source=same_source,
            related=[load, *same_content, *same_source],
        )
        self._cursor.execute(
            """UPDATE pyquad.loads SET stamp = NULL
               WHERE dataset_id = %s AND stamp IS NOT NULL
                 AND source IN (SELECT source FROM pyquad.loads WHERE id = ANY (%s::int[]))""",
            [self._dataset, touched],
        )
        # The new row is a reject or counts fewer, or keys were shared.
        deleted = max(gone - succeeded, 0)
        counts.add(
            LoadCounts(added=-replaced, updated=replaced - same, unchanged=same, deleted=deleted)
        )
        return int(gone)

    def repeat_counted(self, load: int, counts: LoadCounts) -> int:
        """Store each row once for each of its events, and give the change in their number."""
        copies, empty, timeless = self._run(_REPEAT_COUNTED, load=load, columns=_COLUMNS)
        counts.add(LoadCounts(added=-empty, filtered=empty, without_time=-timeless))
        return int(copies - empty)

    def delete_unseen(self, source: str, first_load: int, request: Request) -> int:
        """Delete what a source gave earlier and, asked for everything, has not given again."""
        earlier, *filters = self._unseen(source, first_load, request)
        condition = sql.SQL(" AND ").join([earlier, *filters])
        self._cursor.execute(sql.SQL("DELETE FROM pyquad.rejects WHERE ") + condition)
        statement = sql.SQL("DELETE FROM pyquad.packed_events WHERE ") + condition
        return self._cursor.execute(statement).rowcount

    def count_unseen(self, source: str, first_load: int, request: Request) -> int:
        """Count the events that `delete_unseen` would delete."""
        earlier = "SELECT FROM pyquad.loads WHERE dataset_id = %s AND source = %s AND id < %s"
        if not self._cursor.execute(earlier, [self._dataset, source, first_load]).rowcount:
            return 0  # a new file costs no scan of the events
        condition = sql.SQL(" AND ").join(self._unseen(source, first_load, request))
        statement = sql.SQL(
            """SELECT (SELECT count(*) FROM pyquad.packed_events WHERE {0})
                      + (SELECT coalesce(sum(events), 0) FROM pyquad.rejects WHERE {0})"""
        ).format(condition)
        return int(self._cursor.execute(statement).fetchall()[0][0])

    def count_duplicates(self, first_load: int) -> int:
        """Count the events from this load on that are identical to those of other sources."""
        return int(self._run(_COUNT_DUPLICATES, load=first_load)[0])

    def _unseen(self, source: str, first_load: int, request: Request) -> Iterator[sql.Composable]:
        """Give the condition for the source's earlier loads, then one for each filter."""
        yield sql.SQL(
            """dataset_id = {dataset} AND load_id = ANY (ARRAY(
                   SELECT id FROM pyquad.loads
                   WHERE dataset_id = {dataset} AND source = {source} AND id < {load}
                     AND ({every_part} OR part IN (SELECT part FROM pyquad.loads
                                                   WHERE dataset_id = {dataset} AND id >= {load}))
               ))"""
        ).format(
            dataset=self._dataset,
            source=source,
            load=first_load,
            every_part=request.file_options.layer is None,
        )
        yield from in_time(request.since, request.until)
        for criterion in criteria(request.where, self._attributes):
            if criterion.on_clock or criterion.name.casefold() == "category":
                yield meeting(
                    criterion, sql.SQL("local_time" if criterion.on_clock else "category")
                )
            else:
                yield meeting(criterion, self._field(criterion.name))

    def _field(self, name: str) -> sql.Composable:
        position = self._attributes.index(find_column(name, self._attributes, "where")) + 1
        return sql.SQL(r"nullif(split_part(fields, E'\x1f', {}), '')").format(position)

    def _run(self, template: str, **values: Any) -> tuple[Any, ...]:
        statement = sql.SQL(template).format(
            dataset=self._dataset,
            key=self._key,
            keyed=self._keyed,
            count=self._count,
            content=_CONTENT,
            repeated=REPEATED_KEY,
            **values,
        )
        # With no statistics on rows just copied, the planner expects one where there are millions.
        with settings(self._cursor, enable_nestloop="off", jit="off", work_mem="64MB"):
            row: tuple[Any, ...] = self._cursor.execute(statement).fetchall()[0]
        return row
