"""One run of `evaluate`: read the events, place them in their zones, and report."""

from __future__ import annotations

import logging
import math
from functools import partial

import numpy as np

from pyquad import tiles
from pyquad._util import progress
from pyquad._util.wording import counted
from pyquad.core.coverage import Coverage, days_of, positions_matter
from pyquad.core.period import DAY, Every, Period, from_seconds, plain_moment
from pyquad.errors import InputError
from pyquad.estimators.evaluation.baseline import Baseline
from pyquad.estimators.forecasting.history import YEAR
from pyquad.estimators.forecasting.past import Occurrences
from pyquad.jobs.evaluate.judging import Evaluation
from pyquad.jobs.evaluate.request import EvaluationRequest
from pyquad.jobs.evaluate.zones import StudyZones
from pyquad.loaders.regions import NOWHERE
from pyquad.results.evaluation import EvaluationReport, findings, spillover
from pyquad.store.events.reader import EventArrays, read_with_others
from pyquad.store.events.selection import Selection, require_time_part
from pyquad.store.events.times import note_untimed, on_local_clock, read_coverage
from pyquad.store.session import Session

log = logging.getLogger(__name__)

# With less history than twelve weeks, a place's usual level cannot be told from a recent spike.
LEAST_DAYS_BEFORE = 84


def run_evaluation(session: Session, request: EvaluationRequest) -> EvaluationReport:
    """Do the work of `Database.evaluate`."""
    dataset, selection = request.dataset, request.selection
    with session.snapshot():
        coverage = read_coverage(session, Selection(dataset))
        if coverage is None:
            raise InputError(
                f"The events of {dataset!r} have no times: load them again with `time`."
            )
        known = _known_period(session, request, coverage)
        zones = request.zones(partial(on_local_clock, session, dataset), known)
        _check_dates(session, dataset, coverage, known, zones)
        with progress.task("Reading the events"):
            slices, others = read_with_others(session, selection, [], unlocated=True)
        if coverage.untimed:
            note_untimed(session, selection)
    if not slices:
        raise InputError(
            f"The dataset {dataset!r} has no events with {selection.wanted} in {known}: check "
            "`where`."
        )
    judged = Period(from_seconds(zones.starts[zones.is_withheld].min()), known.until)
    _warn_of_positions(slices[()], judged)
    is_weighted = bool((slices[()].weight != 1).any())
    events, unit = _occurrences(slices.pop(()), known, zones)
    rest = [_occurrences(others.pop(), known, None)[0] for _ in range(len(others))]

    def baseline(start: float) -> Baseline:
        return Baseline.before(start, math.ceil((known.seconds[1] - start) / DAY), events, rest)

    with progress.task("Working out what to expect"):
        evaluation = Evaluation(events, zones, coverage, known, baseline)
    level, rows = request.level, evaluation.rows(request.level, unit)
    params = {
        "title": f"{selection.heading}, {judged}",
        "dataset": dataset,
        "where": selection.where,
        "since": plain_moment(known.since),
        "from": plain_moment(judged.since),
        "last_from": plain_moment(from_seconds(zones.starts[zones.is_withheld].max())),
        "until": plain_moment(judged.until),
        "level": level,
        "ring": request.ring,
        "regions": len(zones.treated),
        "weighted": is_weighted,
        "total": {name: value for name, value in rows[0].items() if name != "geojson"},
        "spillover": spillover(rows),
        "course": evaluation.chart(level, unit),
        "controls": evaluation.against_controls(level, unit),
    }
    return EvaluationReport("evaluate", params | {"note": findings(rows, params)}, rows)


def _known_period(session: Session, request: EvaluationRequest, coverage: Coverage) -> Period:
    """Give the time that the dataset covers between `since` and `until`."""
    covered = coverage.period
    since, until = (
        on_local_clock(session, request.dataset, given) if given else otherwise
        for given, otherwise in ((request.since, covered.since), (request.until, covered.until))
    )
    if not (known := covered & Period(since, until)):
        raise InputError(
            f"The events run from {covered.dates}, and none is from `since` up to `until`: check "
            "those."
        )
    if until > covered.until and coverage.about_gaps(Period(covered.until, until)):
        log.warning("The events end before `until`, so only %s is used.", known.dates)
    return known


def _check_dates(
    session: Session, dataset: str, coverage: Coverage, known: Period, zones: StudyZones
) -> None:
    dataset_id = Selection(dataset).dataset_id(session)
    require_time_part(session, dataset_id, "month", "an evaluation")
    dates = [*map(from_seconds, np.unique(zones.starts)), known.until]
    for date in dates:
        if date.day != 1 and coverage.step != Every.DAY:
            require_time_part(session, dataset_id, "day", f"dividing them at {date.date()}")
    start = from_seconds(zones.starts.min())
    before = days_of(coverage.stretches(Period(known.since, max(start, known.since))))
    if before < LEAST_DAYS_BEFORE:
        raise InputError(
            f"An evaluation needs {LEAST_DAYS_BEFORE} days of events before the treatment, and "
            f"there are {before:.0f} before {start.date()}: load earlier events, or check `from_` "
            "and `since`."
        )
    if before < int(YEAR):
        log.warning(
            "There are only %s of events before the treatment. With less than a year, a season "
            "that the treated regions do not share with the rest may pass for an effect.",
            counted(round(before), "day"),
        )
    for caution in filter(None, [coverage.about_gaps(known), coverage.about_piles([known])]):
        log.warning("%s", caution)


def _warn_of_positions(events: EventArrays, judged: Period) -> None:
    later, lacking = judged.holds(events.time), ~events.is_located
    earlier = events.time < judged.seconds[0]
    shares = [float(lacking[side].sum() / max(side.sum(), 1)) for side in (earlier, later)]
    if positions_matter(*shares):
        log.warning(
            "Of the events, %.0f%% have no position before the start and %.0f%% after it. They are "
            "left out, which does no harm only if the treated regions lose as many as the rest.",
            *(100 * share for share in shares),
        )


def _occurrences(
    events: EventArrays, known: Period, zones: StudyZones | None
) -> tuple[Occurrences, float]:
    """Give a period's events on the map in units of their mean weight, and that unit."""
    events = events[events.is_located & known.holds(events.time)]
    cell, unit = tiles.cell(events.lon, events.lat), events.weight.sum() / max(len(events), 1)
    zone = np.full(len(cell), NOWHERE) if zones is None else zones.locate(events.lon, events.lat)
    found = Occurrences(events.time, cell, events.weight / unit, zone)
    return found.chosen(cell != tiles.OFF_MAP).in_order(), float(unit)
