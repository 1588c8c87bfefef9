"""One run of a watch: read the new periods, pass them to the monitor, and store what it finds."""

import datetime as dt
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import psycopg
from psycopg.types.json import Jsonb

from pyquad._util import progress
from pyquad._util.arrays import Floats
from pyquad._util.wording import counted
from pyquad.core.names import check_name
from pyquad.core.period import Every
from pyquad.errors import InputError, UnknownNameError
from pyquad.estimators.monitoring.estimator import HotspotMonitor
from pyquad.estimators.monitoring.tensor import check_enough_periods
from pyquad.jobs.watch import places
from pyquad.jobs.watch.counting import count_events
from pyquad.jobs.watch.doubts import warn_of_bursts, warn_of_positions
from pyquad.jobs.watch.request import WatchRequest, continued, given_settings
from pyquad.jobs.watch.tensor import Tensor
from pyquad.store.choosing import kinds
from pyquad.store.events.selection import Selection
from pyquad.store.session import Session
from pyquad.store.watches import storage
from pyquad.store.watches.reports import WatchReport
from pyquad.store.watches.storage import Watch

log = logging.getLogger(__name__)

FEW_EVENTS = 5

# The periods after which a place's own pattern comes round, and those that teach what is usual.
_SEASON = {Every.DAY: 7, Every.WEEK: 52, Every.MONTH: 12, Every.QUARTER: 4}
_BASELINE = dict.fromkeys(Every, 12) | {Every.DAY: 28}

_MONITOR_SETTINGS = ("false_alarm_rate", "direction", "baseline", "family", "hindsight")


@dataclass
class Rows:
    """What a run adds to the tables of these names, after the watch's own name."""

    alarms_raised: int
    periods: list[tuple[Any, ...]] = field(default_factory=list)
    hotspots: list[tuple[Any, ...]] = field(default_factory=list)
    alarms: list[tuple[Any, ...]] = field(default_factory=list)

    def take(
        self, monitor: HotspotMonitor, tensor: Tensor, periods: range, every: Every, origin: int
    ) -> None:
        """Add what the monitor found in its latest periods. Its own are counted from `origin`."""
        categories = list(tensor.categories)
        for position, period in enumerate(periods):
            day = every.first_day(period)
            chart = monitor.statistic_[position], monitor.limit_[position]
            self.periods.append(
                (day, tensor.total(period), *(None if np.isnan(v) else v for v in chart))
            )
            excess = monitor.hotspots_[..., position]
            self.hotspots += [
                (day, categories[c], p, excess[p, c]) for p, c in np.argwhere(excess).tolist()
            ]
        for number, found in enumerate(monitor.alarms_):
            adjusted = () if monitor.hindsight else monitor.adjusted_[number]
            self.alarms_raised += 1
            days = every.first_day(origin + found.period), every.first_day(origin + found.start)
            kind = categories[found.category], found.direction
            figures = found.observed, found.expected, [found.score] * len(found.places), adjusted
            for place, *sums in zip_longest(found.places, *figures):
                self.alarms.append((self.alarms_raised, place, *days, *kind, *sums))


def run_watch(session: Session, request: WatchRequest) -> WatchReport:
    """Do all of it in one transaction, for which other runs of the same watch wait."""
    source, until, retrospective = request.source, request.until, request.retrospective
    with session.transaction(write=True) as cursor:
        dataset = _dataset_named(session, source)
        name = _default_name(source, retrospective) if request.name is None else request.name
        check_name(name, "watch")
        given = given_settings(request.options, is_table=dataset is None)
        shapes = {}
        if "regions" in given:
            column = given.pop("region_column", None)
            shapes = places.region_shapes(given["regions"], column, given.get("reach"))
            given["regions"] = places.digest(shapes)
        watch = _claim(session, name, retrospective=retrospective, restart=request.restart)
        if watch:
            stored = storage.read_places(session, name)
            if shapes and watch.params.get("regions") and places.same_ground(shapes, stored):
                del given["regions"]
            params = continued(watch, dataset, given)
            categories, state = storage.read_state(session, name)
            tensor = Tensor(stored, {c: n for n, c in enumerate(categories)})
        else:
            params, tensor = _with_defaults(given, dataset, retrospective), Tensor(shapes)
        known_places = len(tensor.places) if watch else 0

        coverage = None
        if dataset is None:
            from pyquad.jobs.watch.tables import read_values

            read_values(source, until, params, watch, tensor)
        else:
            selection = Selection(dataset, params.get("since"), until, params.get("where", {}))
            coverage = count_events(session, selection, params, watch, tensor)
        every = Every(params["every"])
        if watch and not tensor.periods:
            return WatchReport(name, every.value, 0, watch.last_period, [], params)

        monitor = HotspotMonitor.from_bytes(state) if watch else _new_monitor(params, tensor)
        raised = watch.alarms_raised if watch else 0
        rows = _monitor_periods(monitor, tensor, params, raised, is_new=watch is None)
        watch = Watch(
            name, dataset, every, every.first_day(tensor.periods[-1]), rows.alarms_raised, params
        )
        _store(cursor, watch, monitor, tensor, rows, known_places)
        alarms = storage.read_alarms(session, name, after=raised)
        if coverage and alarms:
            warn_of_bursts(tensor, every)
            warn_of_positions(alarms, coverage, params["baseline"])
        return WatchReport(
            name, every.value, len(tensor.periods), watch.last_period, alarms, params
        )


def _dataset_named(session: Session, source: Any) -> str | None:
    """Give the source as a dataset's name, or None if it is a table."""
    if not isinstance(source, str):
        return None
    if "dataset" in kinds(session, source):
        return source
    if not os.path.isfile(source):  # noqa: PTH113  (Path raises on a name that is too long)
        raise UnknownNameError(f"There is no dataset or file named {source!r}: see pyquad ls.")
    return None


def _default_name(source: Any, retrospective: bool) -> str:
    if not isinstance(source, str | os.PathLike):
        raise InputError("A watch on a data frame needs a name.")
    name = Path(source).name.partition(".")[0] if os.path.isfile(source) else str(source)  # noqa: PTH113
    return f"{name}_hindsight" if retrospective else name


def _claim(session: Session, name: str, *, retrospective: bool, restart: bool) -> Watch | None:
    """Wait for the watch to be free, and give it if it is to go on."""
    storage.lock_watch(session, name)
    watch = storage.find_watch(session, name)
    if watch and (restart or (retrospective and watch.params["hindsight"])):
        storage.drop_watch(session, name)
        return None
    if watch and retrospective:
        raise InputError(
            f"The watch {name!r} is a running monitor: give the retrospective one another `name`."
        )
    return watch


def _with_defaults(
    given: dict[str, Any], dataset: str | None, retrospective: bool
) -> dict[str, Any]:
    defaults = HotspotMonitor(hindsight=retrospective).get_params()
    chosen = {name: given[name] for name in _MONITOR_SETTINGS if name in given}
    HotspotMonitor(**defaults | chosen).check_parameters()
    params = {name: defaults[name] for name in _MONITOR_SETTINGS if name != "baseline"}
    if dataset is not None:
        every = Every(given.get("every", "week"))
        params |= {
            "every": every.value,
            "by": "category",
            "family": "counts",
            "baseline": _BASELINE[every],
        }
    return params | given


def _new_monitor(params: dict[str, Any], tensor: Tensor) -> HotspotMonitor:
    every = Every(params["every"])
    check_enough_periods(len(tensor.present()), params.setdefault("baseline", _BASELINE[every]))
    params["first_period"] = every.first_day(tensor.periods[0]).isoformat()
    if len(tensor.places) < 2:
        raise InputError(
            "Everything is in one place, so nothing can stand out: raise `zoom`, or add places."
        )
    learning = counted(params["baseline"], every), counted(len(tensor.places), "place")
    log.info("The first %s (`every`, `baseline`) teach what is usual in %s.", *learning)
    if not params["hindsight"]:
        between = counted(round(1 / params["false_alarm_rate"]), every)
        log.info("The limit is set for one false alarm in %s (`false_alarm_rate`).", between)
    return HotspotMonitor(
        season=_SEASON.get(every), **{name: params[name] for name in _MONITOR_SETTINGS}
    )


def _monitor_periods(
    monitor: HotspotMonitor, tensor: Tensor, params: dict[str, Any], raised: int, *, is_new: bool
) -> Rows:
    every, rows = Every(params["every"]), Rows(raised)
    origin = every.number(dt.date.fromisoformat(params["first_period"]))
    centres = places.positions(list(tensor.shapes.values()))
    if gaps := sorted(set(tensor.periods) - set(tensor.present())):
        first = every.label(every.first_day(gaps[0]))
        log.warning(
            "Skipped %s without any data, the first of them %s.", counted(len(gaps), every), first
        )
    with progress.task("Watching", len(tensor.periods)) as advance:
        for periods in _steps(tensor, params, is_new=is_new):
            block = tensor.dense(periods)
            positions = None if centres is None else centres[: len(block)]
            if monitor.hindsight:
                monitor.fit(block, positions=positions)
                _warn_if_sparse(block, monitor)
            else:
                monitor.partial_fit(block, positions=positions, were_zero=tensor.absent == 0)
            rows.take(monitor, tensor, periods, every, origin)
            advance(len(periods))
    if params["family"] == "auto":
        params["family"] = monitor.params_["family"]
        log.info("The values are taken as %s (`family`).", params["family"])
    params["monitor"] = monitor.params_
    return rows


def _warn_if_sparse(block: Floats, monitor: HotspotMonitor) -> None:
    """The paper's chart takes the noise for Gaussian, which a handful of events is not."""
    counts = block[block > 0]
    if (
        monitor.params_["family"] == "counts"
        and counts[counts < FEW_EVENTS].sum() > counts.sum() / 2
    ):
        log.warning(
            "Most events are among fewer than %d of their place, category and period, so in "
            "retrospect single ones raise alarms: try a lower `zoom` or a longer `every`.",
            FEW_EVENTS,
        )


def _steps(tensor: Tensor, params: dict[str, Any], *, is_new: bool) -> Iterator[range]:
    """Yield the baseline in one piece and then each period alone, or in retrospect all at once."""
    start = tensor.periods.start
    if is_new:
        last = (
            tensor.periods[-1] if params["hindsight"] else tensor.present()[params["baseline"] - 1]
        )
        yield range(start, last + 1)
        start = last + 1
    yield from (range(period, period + 1) for period in range(start, tensor.periods.stop))


def _store(
    cursor: psycopg.Cursor[Any],
    watch: Watch,
    monitor: HotspotMonitor,
    tensor: Tensor,
    rows: Rows,
    known_places: int,
) -> None:
    storage.write_watch(cursor, watch)
    if not monitor.hindsight:
        storage.write_state(cursor, watch.name, list(tensor.categories), monitor.to_bytes())
    shapes = [
        (number, place, shape and Jsonb(shape))
        for number, (place, shape) in enumerate(tensor.shapes.items())
    ]
    storage.append(cursor, "watch_places", watch.name, shapes[known_places:])
    storage.append(cursor, "watch_periods", watch.name, rows.periods)
    storage.append(cursor, "watch_hotspots", watch.name, rows.hotspots)
    storage.append(cursor, "watch_alarms", watch.name, rows.alarms)
