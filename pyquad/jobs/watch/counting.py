"""A dataset's events, counted by place, category and whole period."""

import datetime as dt
import logging
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from pyquad._util.wording import counted
from pyquad.core.coverage import Coverage
from pyquad.core.period import Every, Period, to_seconds
from pyquad.errors import InputError
from pyquad.jobs.watch import places
from pyquad.jobs.watch.tensor import Tensor
from pyquad.store.datasets import wait_for_loads
from pyquad.store.events.selection import Selection
from pyquad.store.events.slicing import LabelValues, parse_slicers, period_slicer
from pyquad.store.events.spool import Spool, spooled
from pyquad.store.events.times import on_local_clock, read_coverage, time_parts
from pyquad.store.session import Session
from pyquad.store.watches.storage import Watch

log = logging.getLogger(__name__)

SLOW_PLACES = 10_000
STRAY_SHARE = 0.1  # of a usual period's events: periods at either end with fewer are not data

# A period is over though the events stop this share of it short of its end: 3 hours of a week.
_SLACK = 0.02


def count_events(
    session: Session,
    selection: Selection,
    params: dict[str, Any],
    watch: Watch | None,
    tensor: Tensor,
) -> Coverage | None:
    """Fill the tensor with the whole periods that are new to the watch, and settle the zoom."""
    every = Every(params["every"])
    after = every.number(watch.last_period) if watch else None
    wait_for_loads(session, selection.dataset)
    now = on_local_clock(session, selection.dataset, dt.datetime.now(dt.UTC))
    until = on_local_clock(session, selection.dataset, selection.until) if selection.until else None
    latest = min(now, until) if until else now
    coverage = read_coverage(session, replace(selection, until=latest))
    if after is not None:
        selection = replace(selection, since=every.first_day(after + 1))
        if coverage is None or coverage.edges[-1] <= to_seconds(every.period(after).until):
            return None
    dataset_id = selection.dataset_id(session)
    slicers = [
        period_slicer(session, dataset_id, every),
        *parse_slicers(session, dataset_id, [] if params["by"] == "none" else [params["by"]]),
    ]
    with spooled(session, selection, slicers) as spool:
        if coverage is None:
            raise _none_is_dated(session, selection.dataset)
        slices = _by_period(spool)
        sizes = {period: sum(map(spool.count, group)) for period, group in slices.items()}
        recorded = {
            period: size
            for period, size in sizes.items()
            if _is_over(every, period, coverage, latest, until)
        }
        usual = params.setdefault("usual_events", _usual_size(list((recorded or sizes).values())))
        busy = [period for period, size in recorded.items() if size >= STRAY_SHARE * usual]
        if until and every.number(until) - 1 in recorded:
            busy.append(every.number(until) - 1)
        if busy:
            tensor.span(every, min(busy) if after is None else after + 1, max(busy))
        _note_left_out(every, sizes, tensor.periods, has_until=bool(until))
        chosen = {period: slices[period] for period in tensor.periods if period in recorded}
        if chosen:
            _fill(tensor, spool, chosen, params)
            handled = Period(every.period(min(chosen)).since, every.period(max(chosen)).until)
            if piles := coverage.about_piles([handled]):
                log.warning("%s", piles)
    return coverage


def _none_is_dated(session: Session, dataset: str) -> InputError:
    if time_parts(session, dataset):
        return InputError("All of the selected events are dated in the future.")
    return InputError(
        f"The events of {dataset!r} have no times, so they fall in no period: load them again "
        "with `time`."
    )


def _by_period(spool: Spool) -> dict[int, list[LabelValues]]:
    slices: dict[int, list[LabelValues]] = defaultdict(list)
    for labels in spool:
        if labels[0] is not None:
            slices[int(labels[0])].append(labels)
    if untimed := sum(spool.count(labels) for labels in spool if labels[0] is None):
        log.warning("Left out %s without a time.", counted(untimed, "event"))
    return slices


def _usual_size(sizes: list[int]) -> int:
    """Give the number of events in the period of the median event, which strays cannot move."""
    ordered = np.sort(sizes)
    return int(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])


def _is_over(
    every: Every, number: int, coverage: Coverage, latest: dt.datetime, until: dt.datetime | None
) -> bool:
    """Tell whether a period has recorded days, and the events reach as near its end as they should.

    `until` at its end is the user's word that they do.
    """
    if number >= every.number(latest):
        return False
    period = every.period(number)
    if period.until == until:
        return True
    short = (period.until - coverage.period.until) / dt.timedelta(days=1)
    lull = min(coverage.lull, period.days / 4) * (coverage.step is Every.DAY)
    return bool(coverage.stretches(period)) and short <= max(lull, _SLACK * period.days)


def _note_left_out(every: Every, sizes: dict[int, int], periods: range, *, has_until: bool) -> None:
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
            "" if has_until else "; `until` says that the data are complete up to a date",
        )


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
        log.info("The places are the tiles of zoom %d (`zoom`, or `regions`).", params["zoom"])
    ground = (
        places.RegionGrid(tensor.shapes, params.get("reach"))
        if params.get("regions")
        else places.TileGrid(params["zoom"])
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
        log.warning("With %s the watch is slow, and sees little in each: lower `zoom`.", many)
    if not weight["placed"]:
        raise InputError("No event with a weight above 0 is in any of the places: check `regions`.")
    if (lost := 1 - weight["placed"] / weight["selected"]) > 0.0005:
        log.info("%.1f%% of the events are in none of the places.", 100 * lost)
