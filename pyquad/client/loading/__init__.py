"""Loading events into datasets, listing them and their rejects, and dropping them.

The modules that read and write rows are imported when a load starts, as Polars is slow to import.
"""

from __future__ import annotations

from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Any, Unpack

from pyquad import checks
from pyquad.client.densities import Densities
from pyquad.client.events.selection import Selection
from pyquad.client.literals import MAX_INTEGER
from pyquad.client.loading.options import LoadOptions, make_request
from pyquad.client.loading.reports import LoadReport, Preview
from pyquad.client.session import settings
from pyquad.client.table import Table
from pyquad.errors import DatabaseError, InputError
from pyquad.loaders.source import Source, named_in_errors
from pyquad.names import check_name, check_text

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["LoadReport", "Loading", "Preview"]

_EVENTS_WORTH_ANALYSING = 1000


class Loading(Densities):
    """The part of `Database` for loading events into datasets."""

    def load(
        self,
        source: Any = None,
        name: str | None = None,
        *,
        table: str | None = None,
        query: str | None = None,
        replace: bool = False,
        **options: Unpack[LoadOptions],
    ) -> LoadReport:
        """Add events to a dataset, in one transaction. `replace` empties it first.

        `source` is a path, folder, pattern, URL, preset, open file or data frame, or a list of
        those. Instead, `table` or `query` takes the rows from this database.
        """
        from pyquad.client.loading.sources import default_name
        from pyquad.client.loading.writer import DatasetWriter

        request = make_request(options)
        checks.boolean(replace, "replace")
        with ExitStack() as stack:
            sources = [stack.enter_context(closing(s)) for s in self._sources(source, table, query)]
            name = check_name(default_name(sources) if name is None else name, "dataset")
            with (
                self.transaction(write=True) as cursor,
                settings(cursor, idle_in_transaction_session_timeout="0"),  # a download is slow
            ):
                writer = DatasetWriter(cursor, name, empty_first=replace)
                for opened in sources:
                    with named_in_errors(opened.identity):
                        writer.write(opened, request)
                report = writer.finish()
            for opened in sources:
                opened.committed()
        self._update_statistics(report.loaded)
        return report

    def preview(
        self,
        source: Any = None,
        *,
        table: str | None = None,
        query: str | None = None,
        **options: Unpack[LoadOptions],
    ) -> list[Preview]:
        """Show what `load` would recognise in each source, and its first rows. Store nothing."""
        from pyquad.client.loading.preview import preview

        request = make_request(options)
        return [preview(opened, request) for opened in self._sources(source, table, query)]

    def datasets(self) -> pd.DataFrame:
        """List the datasets, with their counts and their first and last times."""
        return self._datasets().to_frame()

    def _datasets(self) -> Table:
        return self.query(
            """SELECT name, events, rejects, first_time, last_time, timezone
               FROM pyquad.datasets ORDER BY name"""
        )

    def rejects(self, dataset: str, *, limit: int | None = None) -> pd.DataFrame:
        """List the rows that were read into a dataset and did not become events."""
        return self._rejects(dataset, limit).to_frame()

    def _rejects(self, dataset: str, limit: int | None) -> Table:
        if limit is not None:
            checks.whole(limit, "--limit", 0, MAX_INTEGER)
        return self.query(
            """SELECT concat_ws('/', nullif(source, ''), nullif(part, '')) AS source,
                      line, reason, jsonb_strip_nulls(record) AS record
               FROM pyquad.rejects r JOIN pyquad.loads l ON l.id = r.load_id
               WHERE r.dataset_id = %s ORDER BY load_id, line LIMIT %s""",
            [Selection(dataset).dataset_id(self), limit],
        )

    def drop_dataset(self, dataset: str) -> int:
        """Remove a dataset, and count the events that it had. Densities fitted to it stay."""
        return int(self.scalar("SELECT pyquad.drop_dataset(%s)", [check_text(dataset, "dataset")]))

    def _sources(self, source: Any, table: str | None, query: str | None) -> list[Source]:
        from pyquad.client.loading.query_source import QuerySource
        from pyquad.client.loading.sources import open_sources

        if sum(given is not None for given in (source, table, query)) != 1:
            raise InputError("Give one thing to load: files, a URL, a preset, --table or --query.")
        if source is None and not isinstance(query if table is None else table, str):
            raise InputError("table takes a name and query takes SQL, both as text.")
        if table is not None:
            return [QuerySource.of_table(self.connection, table)]
        sources = open_sources(source) if query is None else [QuerySource(self.connection, query)]
        if not sources:
            raise InputError("The list of things to load is empty.")
        return list(sources)

    def _update_statistics(self, loaded: int) -> None:
        """Index the new pages and tell the planner, without waiting for autovacuum to do so."""
        if loaded < _EVENTS_WORTH_ANALYSING or self.connection.info.transaction_status:
            return
        with suppress(DatabaseError), self.transaction() as cursor:  # only the owner may
            cursor.execute("SET LOCAL lock_timeout = '2s'")
            cursor.execute("SELECT brin_summarize_new_values('pyquad.packed_events_dataset')")
            cursor.execute("ANALYZE pyquad.packed_events (dataset_id, load_id)")
