"""Loading one table of a portal: checking its columns, sending the filters, giving the rows."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from pyquad.core.where import Criterion, criteria
from pyquad.errors import InputError, PortalError
from pyquad.loaders.batches import line_numbers
from pyquad.loaders.events import layout
from pyquad.loaders.portals.conditions import Clause, Condition, Field, OneOf, period
from pyquad.loaders.portals.preset import Preset
from pyquad.loaders.portals.quirks import apply_quirks, preset_hints
from pyquad.loaders.portals.refresh import LOOKBACK, RefreshPlan, make_plan, request_digest
from pyquad.loaders.portals.table import PortalTable
from pyquad.loaders.portals.table_download import as_text, download_table
from pyquad.loaders.positions.recognition import find_position, has_position
from pyquad.loaders.source import Batch, Hints, Request

SAMPLE_ROWS = 500

log = logging.getLogger(__name__)


class TableLoad:
    """Making one checks the columns against the table's metadata, before any long download."""

    def __init__(self, table: PortalTable, preset: Preset | None, request: Request) -> None:
        self.table, self._preset, self._request = table, preset, request
        self._stored = request.state.get(table.address.url, {})
        self._frames: Iterable[pl.DataFrame] = ()
        self._always = self._filters_of_url()
        self.complete = False  # earlier events that are not among the rows should be deleted
        self.state: dict[str, Any] = {}
        published = Hints(key=(table.key,) if table.key else None)
        known = preset_hints(preset, table.field).over(published)
        self._check(request.hints.over(known), known)
        found = self.state["found"] = self._stored.get("found") or self._recognise(known)
        self.hints = known.over(Hints(**found | {"time": tuple(found.get("time", ())) or None}))
        self._used = request.hints.over(self.hints)

    def fetch(self, folder: Path) -> None:
        """Bring the rows that the load needs into a folder."""
        request, filters = self._request, self._filters()
        if request.dry_run:
            self._frames = [as_text(self.table, self.table.sample(filters, SAMPLE_ROWS))]
            return
        hints = replace(self._used, timezone=None)
        asked = request_digest(
            request.since, request.until, request.where, hints, self.table.fields
        )
        same = self._stored.get("asked") == asked and not request.full
        snapshot, clock = self._stored["snapshot"] if same else None, self._clock()
        plan, spool = download_table(
            self.table, lambda: make_plan(self.table, filters, clock, snapshot), folder
        )
        if snapshot and snapshot.get("total") and plan.whole and not spool.rows:
            raise PortalError(
                f"{self.table.host} now has none of the {snapshot['total']:,} rows that were "
                "loaded, and may be reloading them: try again later, or pass `full` to delete them "
                "here too."
            )
        self._frames = spool.frames()
        # Without a key, a changed row can replace its old self only if all the old ones go.
        self.complete = plan.whole and (request.full or not self._used.key)
        counted = {"total": spool.rows} if plan.whole and plan.expected is None else {}
        self.state |= {"asked": asked, "snapshot": {**plan.snapshot, **counted}}
        if snapshot:
            self._explain(plan, spool.rows)

    def batches(self, label: str) -> Iterator[Batch]:
        """Give the fetched rows, without the portal's own columns."""
        line, used = 1, {name.casefold() for name in _columns(self._used)}
        for frame in filter(len, self._frames):
            own = [name for name in frame.columns if name.startswith(":")]
            own += [name for name in (self.table.row_id, self.table.point) if name]
            rows = frame.drop([name for name in own if name.casefold() not in used], strict=False)
            yield Batch(apply_quirks(rows, self._preset), line_numbers(line, len(rows)), label)
            line += len(rows)

    def _check(self, hints: Hints, known: Hints) -> None:
        chosen_by = [c.name for c in self._criteria() if not c.on_clock]
        wanted = [*_columns(hints), *(n for n in chosen_by if n.casefold() != "category")]
        row_id = (self.table.row_id or "").casefold()
        for name in wanted:
            if self.table.field(name) or name.casefold() == row_id:
                continue
            names = ", ".join(field.name for field in self.table.fields)
            if self._preset and name in _columns(known):
                raise PortalError(
                    f"The preset {self._preset.name} expects a column {name!r}, but "
                    f"{self.table.address.url} now has {names}: name the right one with `key`, "
                    "`time`, `category`, or `lon` and `lat`."
                )
            raise InputError(f"The data set has no column {name!r}: it has {names}.")

    def _recognise(self, known: Hints) -> dict[str, Any]:
        """Find the columns once, on the first rows: a later load may have too few to tell by."""
        hints, point = self._request.hints.over(known), self.table.point
        placed = hints.point or hints.lon
        if placed and hints.time is not None and hints.category is not None:
            return {}
        records = self.table.sample(self._always, SAMPLE_ROWS)
        if not records:
            return {}
        sample = as_text(self.table, records)[:, : len(self.table.fields)]
        if point and not placed and sample[point].count():
            hints = replace(hints, point=point)
        elif not has_position(sample, hints):
            find_position(sample, hints)  # for its error, which should not wait for the download
        found = {
            "point": None if placed else hints.point,
            "time": layout.time_columns(sample, hints),
            "category": layout.category_column(sample, hints),
        }
        return {role: columns for role, columns in found.items() if columns}

    def _filters_of_url(self) -> tuple[Condition, ...]:
        address = self.table.address
        filters: list[Condition] = [Clause(address.clause)] if address.clause else []
        unused = list(address.unused)
        for name in dict(address.equal):
            column = self.table.field(name) or Field(name)
            one_of = OneOf(column, tuple(value for key, value in address.equal if key == name))
            if self.table.can_filter(one_of):
                filters.append(one_of)
            else:
                unused.append(name)
        if unused:
            log.warning(
                "The URL's %s is not applied: choose rows with `since`, `until` and `where`.",
                ", ".join(unused),
            )
        return tuple(filters)

    def _filters(self) -> tuple[Condition, ...]:
        """Give the filters that the portal takes. The pipeline applies them all in any case."""
        request, wanted = self._request, list[Condition]()
        if request.since or request.until:
            other_clock = bool(self._used.source_timezone)
            wanted.append(period(self._time_fields(), request.since, request.until, other_clock))
        for name, comparison, values, on_clock in self._criteria():
            name = (self._used.category or "") if name.casefold() == "category" else name
            has_quirks = self._preset and name in {**self._preset.pad, **self._preset.trim}
            is_ours = has_quirks or on_clock or comparison != "="
            column = None if is_ours else self.table.field(name)
            wanted.append(OneOf(column or Field(name), tuple(values)))
        sent: list[Condition] = []
        for condition in filter(self.table.can_filter, wanted):
            if self.table.accepts([*self._always, *sent, condition]):
                sent.append(condition)
        if len(sent) < len(wanted):
            log.info("%s cannot apply every filter, so more rows are fetched.", self.table.host)
        return (*self._always, *sent)

    def _criteria(self) -> list[Criterion]:
        return criteria(self._request.where, [field.name for field in self.table.fields])

    def _time_fields(self) -> tuple[Field, ...]:
        names = [(self._used.time or [""])[0], *filter(None, [self._used.time_fallback])]
        return tuple(self.table.field(name) or Field(name) for name in names)

    def _clock(self) -> Field | None:
        """Give the column that shows which rows are new. It is of no use without a key."""
        return (self.table.edited or self._time_fields()[-1]) if self._used.key else None

    def _explain(self, plan: RefreshPlan, rows: int) -> None:
        title = self.table.title or self.table.host
        if self.complete:
            log.info("With no `key`, the rows of %s replace those loaded from it before.", title)
        elif plan.whole:
            log.info("Every row of %s was fetched again. `full` also finds deletions.", title)
        elif not rows:
            log.info("%s has nothing new. `full` checks every row.", title)
        elif self.table.edited:
            log.info("Fetched what is new or changed in %s. `full` also finds deletions.", title)
        else:
            log.info(
                "%s does not mark changed rows, so the last load's final %d days and all since "
                "were fetched. `full` checks every row.",
                title,
                LOOKBACK.days,
            )


def _columns(hints: Hints) -> list[str]:
    single = [hints.lon, hints.lat, hints.point, hints.time_fallback, hints.category, hints.weight]
    return [
        name for name in (*single, hints.count, *(hints.time or ()), *(hints.key or ())) if name
    ]
