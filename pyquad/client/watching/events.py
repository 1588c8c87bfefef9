"""A dataset's events, counted by place, category and whole period."""

from __future__ import annotations

import datetime as dt
import logging
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from psycopg import sql

from pyquad.client.events.selection import Selection, parse_moment
from pyquad.client.events.slicing import LabelValues, Slicer, parse_slicers
from pyquad.client.events.spool import Spool, spooled
from pyquad.client.session import Session
from pyquad.client.watching import places
from pyquad.client.watching.periods import Every
from pyquad.client.watching.storage import Watch
from pyquad.client.watching.tensor import Tensor
from pyquad.errors import InputError
from pyquad.wording import counted

log = logging.getLogger(__name__)

SLOW_PLACES = 10_000
STRAY_SHARE = 0.1  # of a usual period's events: periods at either end with fewer are not data


@dataclass(frozen=True)
class Extent:
    """How far the selected events reach, on the city's clock. Those in the future do not count."""

    events: int
    untimed: int
    first: dt.datetime | None
    last: dt.datetime | None
    dates_only: bool
    months_only: bool
    now: dt.datetime

    @classmethod
    def of(cls, session: Session, selection: Selection) -> Extent:
        now = session.scalar(
            "SELECT now() AT TIME ZONE timezone FROM pyquad.datasets WHERE id = %s",
            [selection.dataset_id(session)],
        )
        query = sql.SQL("""
            SELECT count(local_time), count(*) - count(local_time),
                   min(local_time), max(local_time),
                   bool_and(local_time::time = '00:00'), bool_and(date_part('day', local_time) = 1)
            FROM pyquad.events WHERE {} AND (local_time <= {}) IS NOT FALSE""")
        row = session.query(query.format(selection.condition(session), now)).rows[0]
        return cls(*row, now=now)  # type: ignore[misc]

    def covers(self, every: Every, period: int, until: dt.datetime | None) -> bool:
        """Say whether a period is over, and the events reach as near its end as they should."""
        assert self.first and self.last  # noqa: PT018
        start, end = (
            dt.datetime.combine(every.first_day(n), dt.time()) for n in (period, period + 1)
        )
        if end > self.now or (until is not None and end > until):
            return False
        step = dt.timedelta(days=31 if self.months_only else 1) * self.dates_only
        lull = min(5 * ((self.last - self.first) / self.events), (end - start) / 4)
        return end == until or end - self.last <= max(step, lull, (end - start) / 50)


def count_events(
    session: Session,
    selection: Selection,
    params: dict[str, Any],
    watch: Watch | None,
    tensor: Tensor,
) -> None:
    """Fill the tensor with the whole periods that are new to the watch, and settle the zoom."""
    every = Every(params["every"])
    after = every.number(watch.last_period) if watch else None
    if after is not None:
        selection = replace(selection, since=every.first_day(after + 1))
    session.query("SELECT pyquad._lock_dataset(%s)", [selection.dataset])  # wait for a load to end
    extent = Extent.of(session, selection)
    _report_untimed(extent, selection.dataset)
    if watch and not extent.events:
        return
    with spooled(session, selection, _slicers(session, selection, every, params["by"])) as spool:
        slices: dict[int, list[LabelValues]] = defaultdict(list)
        for labels in spool:
            if labels[0] is not None:
                slices[int(labels[0])].append(labels)
        sizes = {period: sum(map(spool.count, group)) for period, group in slices.items()}
        params.setdefault("usual_events", _usual_size(list(sizes.values())))
        until = _local_until(session, selection)
        tensor.periods = _whole_periods(every, sizes, extent, until, after, params["usual_events"])
        chosen = {period: slices[period] for period in tensor.periods if period in slices}
        if chosen:
            _fill(tensor, spool, chosen, params)


def _local_until(session: Session, selection: Selection) -> dt.datetime | None:
    """Give the end of the selection on the city's clock, which the periods follow."""
    until = None if selection.until is None else parse_moment(selection.until)
    if until is not None and until.tzinfo is not None:
        query = "SELECT %s AT TIME ZONE timezone FROM pyquad.datasets WHERE name = %s"
        until = session.scalar(query, [until, selection.dataset])
    return until


def _slicers(session: Session, selection: Selection, every: Every, by: str) -> list[Slicer]:
    start = sql.SQL("date_trunc({}, local_time)::date").format(every.value)
    period = Slicer(every.value, start, lambda day: str(every.number(day)))
    terms = [] if by == "none" else [by]
    return [period, *parse_slicers(session, selection.dataset_id(session), terms)]


def _report_untimed(extent: Extent, dataset: str) -> None:
    if extent.untimed and not extent.events:
        raise InputError(
            f"The events of {dataset!r} have no times, so they fall in no period: load them again "
            "with --time COLUMN."
        )
    if extent.untimed:
        log.warning("Left out %s without a time.", counted(extent.untimed, "event"))


def _usual_size(sizes: list[int]) -> int:
    """Give the number of events in the period of the median event, which strays cannot move."""
    ordered = np.sort(sizes)
    return int(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])


def _whole_periods(
    every: Every,
    sizes: dict[int, int],
    extent: Extent,
    until: dt.datetime | None,
    after: int | None,
    usual: int,
) -> range:
    """Give the periods to handle: not one that is unfinished, nor those of stray dates."""
    if not extent.events:
        raise InputError("All of the selected events are dated in the future.")
    whole = {
        period
        for period in sizes
        if period <= every.number(extent.now) and extent.covers(every, period, until)
    }
    busy = [period for period in whole if sizes[period] >= STRAY_SHARE * usual]
    if until is not None and every.number(until) - 1 in whole:
        busy.append(every.number(until) - 1)
    periods = every.span(min(busy) if after is None else after + 1, max(busy)) if busy else range(0)
    if strays := sum(size for period, size in sizes.items() if period < periods.start):
        first = every.label(every.first_day(periods.start))
        log.info(
            "Left out %s before %s, where the data begin.", counted(strays, "stray event"), first
        )
    if waiting := [period for period in sizes if period >= periods.stop]:
        log.info(
            "%s from %s on wait for a later run, as their %s is not over or has too few so far%s.",
            counted(sum(sizes[period] for period in waiting), "event"),
            every.label(every.first_day(min(waiting))),
            every,
            "" if until else "; --until says that the data are complete up to a date",
        )
    return periods


def _fill(
    tensor: Tensor, spool: Spool, slices: dict[int, list[LabelValues]], params: dict[str, Any]
) -> None:
    if not params.get("regions") and params.get("zoom") is None:
        early = list(slices.values())[: params["baseline"]]
        groups = defaultdict(list)
        for labels in (labels for group in early for labels in group):
            groups[labels[1:]].append(spool[labels])
        params["zoom"] = places.choose_zoom(
            [np.concatenate(g) for g in groups.values()], len(early)
        )
        log.info("The places are the tiles of zoom %d (--zoom, or --regions).", params["zoom"])
    ground = (
        places.Regions(tensor.shapes) if params.get("regions") else places.TileGrid(params["zoom"])
    )
    weight: Counter[str] = Counter()
    for period, group in slices.items():
        for labels in group:
            events = spool[labels]
            names, values = ground.count(events)
            weight.update(selected=events[:, 2].sum(), placed=values.sum())
            if names:
                tensor.add(period, labels[1] if len(labels) > 1 else None, names, values)
    tensor.absent = 0
    tensor.shapes |= {p: places.tile_shape(p) for p in tensor.places if p not in tensor.shapes}
    if len(tensor.places) > SLOW_PLACES and not params.get("regions"):
        many = counted(len(tensor.places), "place")
        log.warning("With %s the watch is slow, and sees little in each: lower --zoom.", many)
    if not weight["placed"]:
        raise InputError("No event with a weight above 0 is in any of the places: check --regions.")
    if (lost := 1 - weight["placed"] / weight["selected"]) > 0.0005:
        log.info("%.1f%% of the events are in none of the places.", 100 * lost)
