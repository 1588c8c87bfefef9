"""One run of `change`: read two periods' events, test each slice, and report."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyquad._util.wording import counted
from pyquad.core.coverage import Coverage
from pyquad.core.period import Period, PeriodLike
from pyquad.core.where import criteria
from pyquad.errors import InputError
from pyquad.jobs.change import trend
from pyquad.jobs.change.places import assess_change
from pyquad.jobs.change.trend import ComparedPeriod
from pyquad.jobs.contrast.events import Sample
from pyquad.jobs.contrast.parts import Assessment, assess_each, joined, part_name
from pyquad.jobs.contrast.request import ContrastRequest, Question
from pyquad.results.contrast import ChangeReport
from pyquad.store.events.reader import EventArrays, read_events
from pyquad.store.events.selection import Selection
from pyquad.store.events.slicing import parse_slicers
from pyquad.store.events.times import note_untimed, read_coverage, read_period
from pyquad.store.session import Session

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ChangeRequest(ContrastRequest):
    """The arguments of `Database.change`."""

    before: PeriodLike
    after: PeriodLike
    persistent: bool


def run_change(session: Session, request: ChangeRequest) -> ChangeReport:
    """Do the work of `Database.change`."""
    dataset, selection, question = request.dataset, request.selection, request.question()
    columns = [] if question.attribute is None else [question.attribute]
    with session.snapshot():
        coverage = read_coverage(session, Selection(dataset), by_position=not columns)
        if coverage is None:
            raise InputError(
                f"The events of {dataset!r} have no times: load them again with `time`."
            )
        periods = _periods(session, request)
        slicers = parse_slicers(session, selection.dataset_id(session), request.terms)
        during = replace(selection, during=periods)
        found = read_events(session, during, slicers, columns=columns, unlocated=True)
        if coverage.untimed:
            note_untimed(session, selection)
    sides = [
        ComparedPeriod.of(
            period, coverage, has_events=any(period.holds(e.time).any() for e in found.values())
        )
        for period in periods
    ]
    slices = {part_name(slicers, labels): found.pop(labels) for labels in list(found)}
    comparison = _Comparison(request, question, coverage, sides, slices)
    title = f"{selection.heading}, {periods[0]}, then {periods[1]}"
    asked = {"title": title, "dataset": dataset, "where": selection.where}
    return comparison.report(asked | {"by": [slicer.label for slicer in slicers]})


def _periods(session: Session, request: ChangeRequest) -> list[Period]:
    before = read_period(session, request.dataset, request.before, "before")
    after = read_period(session, request.dataset, request.after, "after")
    if before & after:
        raise InputError(
            f"The periods {before.label} and {after.label} overlap: `before` and `after` must "
            "share no time."
        )
    if after.since < before.since:
        log.warning("`after` is earlier than `before`, so each rise here is a fall over time.")
    return [before, after]


def _cut(events: EventArrays, sides: list[ComparedPeriod]) -> list[EventArrays]:
    return [events[side.holds(events.time)] for side in sides]


class _Comparison:
    """The slices of a run, each cut into the two periods. It empties `slices` as it goes."""

    def __init__(
        self,
        request: ChangeRequest,
        question: Question,
        coverage: Coverage,
        sides: list[ComparedPeriod],
        slices: dict[str, EventArrays],
    ) -> None:
        self._request, self._question, self._sides = request, question, sides
        chosen_by = [*request.terms, *(c.name for c in criteria(request.where, ()))]
        self._weekdays = {
            name: trend.weekdays_of(events) if "weekday" in chosen_by else None
            for name, events in slices.items()
        }
        trend.warn_of_dates(slices, sides, coverage)
        halves = {}
        for name in list(slices):
            halves[name] = _cut(slices.pop(name), sides)
        for number, side in enumerate(sides):
            if not any(len(by_side[number]) for by_side in halves.values()):
                raise InputError(
                    f"The period {side.period.label} has none of the chosen events: check "
                    "`before`, `after` and `where`."
                )
        in_both = {name: by_side for name, by_side in halves.items() if all(map(len, by_side))}
        if not in_both:
            raise InputError("No slice has events in both periods: check `by`.")
        # Without a study area, an attribute's regions count the events that have no position.
        self._counts_all = question.attribute is not None and question.within is None
        if not self._counts_all:
            trend.warn_of_positions(in_both, sides)
        self._shifted = {name for name, by_side in in_both.items() if trend.is_shifted(by_side)}
        self._unlocated = {
            name: [float(events.weight[~events.is_located].sum()) for events in by_side]
            for name, by_side in halves.items()
        }
        del in_both  # so that each slice's arrays go as its samples are made
        self._samples = {name: self._on_ground(halves.pop(name)) for name in list(halves)}

    def report(self, asked: dict[str, Any]) -> ChangeReport:
        is_sliced = bool(self._request.terms)
        found = assess_each(self._samples, self._assess)
        fell_from_high = [part.figures.pop("fell_from_high", False) for part in found.values()]
        rows, params = joined(found, self._question, is_sliced=is_sliced)
        if any(fell_from_high):  # after the cautions on the data, which may explain the fall
            log.warning(
                "Regions that fell were unusually high in the earlier period. If they were chosen "
                "for that, they would have fallen back by themselves: to judge a treatment, use "
                "evaluate."
            )
        if lasting := sum(row["hotspot"] == "persistent" for row in rows):
            params["note"] += f" {counted(lasting, 'hot-spot persists', 'hot-spots persist')}."
        by_days = any(part.figures["blocks"] == "day" for part in found.values())
        if by_days and any(row["significant"] for row in rows):
            params["note"] += " In periods this short, a burst of a week or two counts as a change."
        samples = [sample for of_part in self._samples.values() for sample in of_part if sample]
        params = asked | self._trend(list(self._samples)) | params
        params["measure"] = "change beyond the overall trend"
        params["weighted"] = any(sample.is_weighted for sample in samples)
        if is_sliced:
            params["parts"] = [{"part": name} | self._trend([name]) for name in self._samples]
        surface = None if is_sliced else found[""].surface
        return ChangeReport("change", params, rows, surface=surface)

    def _on_ground(self, by_side: list[EventArrays]) -> list[Sample | None]:
        """A slice may have no event that can be placed in a period. All the events must have."""
        request, samples = self._request, list[Sample | None]()
        for events in by_side:
            samples.append(None)
            with suppress(*[InputError] * bool(request.terms)):
                samples[-1] = Sample.on_ground(
                    events, request.dataset, self._question.within, unlocated=self._counts_all
                )
        return samples

    def _assess(self, samples: list[Sample | None]) -> Assessment:
        if len(both := [sample for sample in samples if sample]) < 2:
            raise InputError("No slice has events on the map in both periods: check `by`.")
        starts = [side.stretches[0].since.toordinal() for side in self._sides]
        request = self._request
        return assess_change(
            both,
            starts,
            self._question,
            persistent=request.persistent,
            with_surface=not request.terms,
        )

    def _trend(self, names: list[str]) -> dict[str, Any]:
        """Give the figures of some slices together."""
        counts = [[s.total if s else 0.0 for s in self._samples[name]] for name in names]
        unlocated = np.sum([self._unlocated[name] for name in names], axis=0)
        # Nothing says which of those lie in a study area.
        left_out = unlocated * (not self._counts_all and self._question.within is None)
        weekdays = [day for name in names for day in self._weekdays[name] or ()] or None
        totals = np.sum(counts, axis=0).tolist()
        figures = trend.trend_figures(self._sides, totals, left_out.tolist(), weekdays)
        return figures | {"positions_matter": bool(left_out.any() and self._shifted & set(names))}
