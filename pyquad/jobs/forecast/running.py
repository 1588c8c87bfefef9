"""One forecast: check the request, read the events once, foretell, and store the collection."""

import datetime as dt
import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyquad._util import checks, progress
from pyquad._util.wording import counted
from pyquad.core.entry import Entry
from pyquad.core.geometry import Shapes, check_region_column
from pyquad.core.names import check_name, density_name
from pyquad.core.period import DAY, WEEK, Moment, Period, plain_moment, to_seconds
from pyquad.core.shapes import to_geojson
from pyquad.errors import InputError
from pyquad.estimators.forecasting.model import Intervals, SpanModel, check_settings
from pyquad.estimators.forecasting.past import Past, end_of_record
from pyquad.jobs.fit.notes import some_of
from pyquad.jobs.forecast.backtest import Backtest
from pyquad.jobs.forecast.events import SlicedEvents, written
from pyquad.jobs.request import EventRequest
from pyquad.loaders.regions import NOWHERE, Regions, read_regions
from pyquad.results.forecast import EVERYWHERE, ForecastReport
from pyquad.store.densities import lock_collection
from pyquad.store.entries import save_entries
from pyquad.store.events.slicing import Slicer, parse_slicers
from pyquad.store.events.times import on_local_clock, time_parts
from pyquad.store.forecasts import holds_other_densities
from pyquad.store.session import Session

log = logging.getLogger(__name__)

METHOD = "forecast"
MOST_REPLAYS = 1_000

# The slices of these terms are periods, and the past has none of the span's.
_PERIODS = ("week", "month", "month_of_year", "year")


@dataclass(frozen=True, kw_only=True)
class ForecastRequest(EventRequest):
    """The arguments of `Database.forecast`."""

    from_: Moment
    days: int
    into: str | None
    regions: Shapes | None
    region_column: str | None
    reach: float | None
    level: float
    backtest: int
    zoom: int | None

    def __post_init__(self) -> None:
        check_settings(self.days, self.level, self.zoom)
        checks.whole(self.backtest, "backtest", 0, MOST_REPLAYS)
        check_region_column(self.regions, self.region_column, self.reach)

    @property
    def collection(self) -> str:
        default = f"{check_name(self.dataset, 'dataset')}_forecast"
        return check_name(default if self.into is None else self.into, "collection")


def run_forecast(session: Session, request: ForecastRequest) -> ForecastReport:
    """Do the work of `Database.forecast`."""
    collection, regions = request.collection, None
    slicers = _slicers(session, request)
    if request.regions is not None:
        regions = read_regions(request.regions, request.region_column, request.reach).disjoint()
    with session.long_transaction():
        with progress.task("Waiting for another writer of the collection"):
            lock_collection(session, collection)
        if holds_other_densities(session, collection):
            raise InputError(
                f"The collection {collection!r} has densities that no forecast made, and a "
                "forecast would replace them: choose another name with `into`, or drop it."
            )
        latest = dt.datetime.now(dt.UTC) if request.from_ is None else request.from_
        until = on_local_clock(session, request.dataset, latest)
        selection = replace(request.selection, until=until)
        events = SlicedEvents.read(session, selection, slicers, regions)
        start = end_of_record(events.everyone) if request.from_ is None else to_seconds(until)
        forecast = _Forecast(request, slicers, regions, events, start)
        report = forecast.report()
        save_entries(session, forecast.entries(), replace=collection)
    return report


def _slicers(session: Session, request: ForecastRequest) -> list[Slicer]:
    dataset_id = request.selection.dataset_id(session)
    if "day" not in time_parts(session, request.dataset):
        raise InputError(
            f"A forecast needs the day of each event, which {request.dataset!r} lacks: load them "
            "again with `time` naming a column that has it."
        )
    slicers = parse_slicers(session, dataset_id, request.terms)
    for slicer in slicers:
        if slicer.term in _PERIODS:
            raise InputError(
                f"A forecast cannot be sliced by {slicer.term}: leave out that `by`, and choose "
                "the period with `from_` and `days`."
            )
        if slicer.term == "weekday" and request.days < WEEK:
            raise InputError(
                "Slices by weekday need a span with every weekday in it: raise `days` to 7, or "
                "leave out that `by`, as a forecast heeds its span's weekdays anyway."
            )
    return slicers


class _Forecast:
    """The forecast of one span, from its events to its densities and its report."""

    def __init__(
        self,
        request: ForecastRequest,
        slicers: list[Slicer],
        regions: Regions | None,
        events: SlicedEvents,
        start: float,
    ) -> None:
        self._request, self._regions, self._events = request, regions, events
        self._shapes = None if regions is None else regions.shapes
        self._labels = [slicer.label for slicer in slicers]
        self._names = [density_name(request.collection, values) for values in events.labels]
        if regions is not None:
            _check_regions(events)
        past = Past.of(events.everyone, start, int(request.days), zoom=request.zoom)
        self._backtest = None
        if request.backtest:
            self._backtest = Backtest(events, past, request.backtest, request.zoom)
        with progress.task("Learning from earlier spans"):
            self._model = SpanModel(past, events.slices, events.others)
            self._outlooks = self._model.outlooks(request.level, self._shapes)
        self._span = Period.between(start, start + request.days * DAY)
        self._recipe = {
            "dataset": request.dataset,
            "by": [slicer.term for slicer in slicers],
            "where": request.selection.where,
            "since": plain_moment(request.since),
            "from": written(start),
            "until": written(start + request.days * DAY),
            "days": int(request.days),
            "level": float(request.level),
            "events_from": written(past.first),
            "events_until": written(past.end),
        }
        self._explain()

    def entries(self) -> list[Entry]:
        return [
            Entry(
                self._names[i],
                outlook.density,
                dict(zip(self._labels, self._events.labels[i], strict=True)),
                METHOD,
                {
                    "zoom": self._model.past.zoom,
                    "events": len(self._model.slices[i].time),
                    **_figures(outlook.whole)[0],
                    "learned": outlook.learned,
                    "period": self._span.to_dict(),
                    "forecast": self._recipe,
                },
            )
            for i, outlook in self._outlooks.items()
        ]

    def report(self) -> ForecastReport:
        request, regions, slices = self._request, self._regions, self._model.slices.values()
        places: list[tuple[str, Any]] = [(EVERYWHERE, None)]
        if regions is not None:
            places = list(zip(regions.names, map(to_geojson, regions.drawn), strict=True))
        rows = [
            {"name": self._names[i], "place": place, **figures, "geojson": shape}
            | (regions.per_km(number, figures["expected"]) if regions else {})
            for i, outlook in self._outlooks.items()
            for number, ((place, shape), figures) in enumerate(
                zip(places, _figures(outlook.by_region or outlook.whole), strict=True)
            )
        ]
        weighted = any((events.weight != 1).any() for events in slices)
        heading = request.selection.heading
        params = {
            "collection": request.collection,
            **self._recipe,
            "densities": len(self._outlooks),
            "events": sum(len(events.time) for events in slices),
            "strays": self._model.strays,
            "unit": "in weight" if weighted else "events",
            "total": _figures(self._model.overall(request.level))[0],
            "regions": regions is not None,
            "title": f"{heading}: {counted(request.days, 'day')} from {self._recipe['from']}",
            "note": "A forecast of what will be recorded, from the events before "
            f"{self._recipe['events_until']}.",
        }
        if self._backtest:
            params["backtest"] = self._backtest.run(self._names, self._shapes, request.level)
        densities = {self._names[i]: outlook.density for i, outlook in self._outlooks.items()}
        drawn = None if regions else densities
        return ForecastReport(METHOD, params, rows, densities=drawn, _is_fresh=True)

    def _explain(self) -> None:
        calendar, recipe = self._model.past.calendar, self._recipe
        if self._request.from_ is None:
            log.info(
                "The span begins on %s, where the events end; `from_` changes it.", recipe["from"]
            )
        if self._request.zoom is None:
            log.info("Chose zoom %d; `zoom` changes it.", self._model.past.zoom)
        self._explain_anomalies()
        if calendar.lead:
            log.warning(
                "The whole days of events end on %s, %s before the span, so the forecast looks "
                "that much further ahead.",
                recipe["events_until"],
                counted(calendar.lead, "day"),
            )
        if missing := int((~calendar.recorded).sum()):
            log.info("Took %s with next to no events as not recorded.", counted(missing, "day"))
        if strays := self._model.strays:
            log.warning("Left out %s, far from the rest.", counted(strays, "stray event"))

    def _explain_anomalies(self) -> None:
        learned = {self._names[i]: outlook.learned for i, outlook in self._outlooks.items()}
        if surged := [name for name, of in learned.items() if of["surges"]]:
            log.info(
                "Took a surge for a one-off, and does not expect it again, in %s. That of %s was "
                "in %s.",
                some_of(surged),
                surged[0],
                learned[surged[0]]["surges"][-1],
            )
        if shifted := [name for name, of in learned.items() if of["shift"] > 0.5]:
            log.warning(
                "The rate has shifted in the last weeks in %s, and the forecast takes that to "
                "last. Check that those weeks' events have all been loaded.",
                some_of(shifted),
            )


def _check_regions(events: SlicedEvents) -> None:
    outside = np.concatenate([part.region == NOWHERE for part in events.slices])
    if outside.all():
        raise InputError("No event lies in any of the `regions`: are they of the same city?")
    if outside.mean() > 0.05:
        log.info("The regions hold %.0f%% of the events.", 100 * (1 - outside.mean()))


def _figures(found: Intervals) -> list[dict[str, float]]:
    return [dict(zip(found._fields, row, strict=True)) for row in np.column_stack(found).tolist()]
