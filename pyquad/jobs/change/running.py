"""Testing one period against another."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyquad._util.arrays import Floats
from pyquad._util.wording import counted
from pyquad.core.coverage import Coverage, days_of
from pyquad.core.period import Period, PeriodLike
from pyquad.core.where import plain_where
from pyquad.errors import InputError
from pyquad.estimators.contrast.design import BetweenPeriods
from pyquad.estimators.contrast.outline import outline
from pyquad.estimators.contrast.spread import Spread
from pyquad.estimators.contrast.surface import ratio_surface
from pyquad.jobs.change import hotspots
from pyquad.jobs.contrast.events import Sample, in_blocks, note_independence
from pyquad.jobs.contrast.findings import Findings, Row, find_areas, find_regions
from pyquad.jobs.contrast.request import ContrastRequest, Question
from pyquad.jobs.contrast.units import GroundCells, RegionUnits, tally
from pyquad.loaders.regions import NOWHERE
from pyquad.results.contrast import ChangeReport, summary
from pyquad.store.events.reader import read_events
from pyquad.store.events.selection import Selection
from pyquad.store.events.times import read_coverage, read_period
from pyquad.store.session import Session

log = logging.getLogger(__name__)

DIRECTIONS = ["fall", "rise"]

_FEWEST_DEALS = 2000


@dataclass(frozen=True, kw_only=True)
class ChangeRequest(ContrastRequest):
    """The arguments of `Database.change`."""

    before: PeriodLike
    after: PeriodLike
    persistent: bool


def run_change(session: Session, request: ChangeRequest) -> ChangeReport:
    """Do the work of `Database.change`."""
    dataset, selection, question = request.dataset, request.selection, request.question()
    with session.snapshot():
        if (coverage := read_coverage(session, Selection(dataset))) is None:
            raise InputError(
                f"The events of {dataset!r} have no times: load them again with `time`."
            )
        given = {"before": request.before, "after": request.after}
        periods = [read_period(session, dataset, period, name) for name, period in given.items()]
        if periods[0] & periods[1]:
            raise InputError(
                f"The periods {periods[0].label} and {periods[1].label} overlap: `before` and "
                "`after` must share no time."
            )
        if periods[1].since < periods[0].since:
            log.warning("`after` is earlier than `before`, so each rise here is a fall over time.")
        samples, days = zip(
            *(_read(session, selection, period, coverage, question) for period in periods),
            strict=True,
        )
    asked: dict[str, Any] = {
        "title": f"{selection.heading}, {periods[1].label} against {periods[0].label}",
        "dataset": dataset,
        "where": plain_where(selection.where),
        "trend": (samples[1].total / days[1]) / (samples[0].total / days[0]),
    }
    for name, period, length, sample in zip(given, periods, days, samples, strict=True):
        asked[name] = period.to_dict() | {"days": length, "events": sample.total}
    starts = [period.since.toordinal() for period in periods]
    return assess_change(list(samples), starts, question, asked, persistent=request.persistent)


def assess_change(
    samples: list[Sample],
    starts: list[int],
    question: Question,
    asked: dict[str, Any],
    *,
    persistent: bool = False,
) -> ChangeReport:
    """Do the same for the events of two periods in memory. `asked` opens the report's params."""
    samples, blocks = in_dealable_blocks(samples, starts)
    note_independence(blocks)
    addresses = np.concatenate([sample.addresses for sample in samples])
    ground = Spread.even(question.within or outline(*addresses.T))
    cells = GroundCells.fitting(ground, sum(map(len, samples)), question.zoom)
    design = change_design(samples, cells)
    surface = cells.surface(ratio_surface(design, cells.discs))
    if question.regions is None:
        found = [find_areas(design, cells, question)]
        if persistent:
            found.append(hotspots.persistent_areas(design, cells, found[0], question.level))
        rows = [row for f in found for row in _rows(f, design, cells, cells.ground_km2, question)]
    else:
        rows = _by_region(samples, RegionUnits(question.regions), ground, question)
    noun = "area" if question.regions is None else "region"
    note = summary(rows, noun, question.significance)
    if lasting := sum(row["hotspot"] == "persistent" for row in rows):
        note += f" {counted(lasting, 'hot-spot persists', 'hot-spots persist')}."
    params = asked | {
        "note": note,
        "measure": "change beyond the overall trend",
        "regions": question.regions is not None,
        "level": question.level,
        "significance": question.significance,
        "zoom": cells.zoom,
        "blocks": blocks,
        "weighted": any(sample.is_weighted for sample in samples),
    }
    return ChangeReport("change", params, rows, surface=surface)


def _read(
    session: Session, selection: Selection, period: Period, coverage: Coverage, question: Question
) -> tuple[Sample, float]:
    """Give the events of a period's recorded days, and the number of those."""
    found = read_events(session, replace(selection, since=period.since, until=period.until))
    stretches = coverage.stretches(period)
    if not found and not stretches:
        raise InputError(
            f"The period {period.label} has no events: the dataset covers {coverage.period}."
        )
    if not stretches:
        log.warning(
            "The dataset has only a trickle of events outside %s. If those are late reports or "
            "wrong dates, it does not cover %s, and the comparison misleads.",
            coverage.period,
            period.label,
        )
        stretches = [period]
    elif gaps := coverage.about_gaps(period):
        log.warning("%s Only the other days are compared.", gaps)
    for events in found.values():
        if (kept := np.any([part.holds(events.time) for part in stretches], axis=0)).any():
            sample = Sample.on_ground(events[kept], selection.dataset, question.within)
            return sample, days_of(stretches)
    raise InputError(
        f"The period {period.label} has none of the chosen events: check `before`, `after` and "
        "`where`."
    )


def in_dealable_blocks(samples: list[Sample], starts: list[int]) -> tuple[list[Sample], str]:
    """Do `in_blocks`, so that there are many ways to deal the blocks to two periods."""
    return in_blocks(samples, starts, lambda n: math.comb(sum(n), n[0]) >= _FEWEST_DEALS)


def change_design(samples: list[Sample], units: GroundCells | RegionUnits) -> BetweenPeriods:
    located = [sample.each(units.locate) for sample in samples]
    if any((unit == NOWHERE).all() for unit in located):
        raise InputError(
            "One period has only strays, far from all the other events: choose another."
        )
    before, after = (tally(s, unit, len(units)) for s, unit in zip(samples, located, strict=True))
    return BetweenPeriods(after, before)


def _by_region(
    samples: list[Sample], units: RegionUnits, ground: Spread, question: Question
) -> list[Row]:
    design = change_design(samples, units)
    if not (design.observed + design.reference)[:-1].any():
        raise InputError(
            "No event is in any of the `regions`: check that they lie where the events do."
        )
    findings = find_regions(design, units, question, np.ones(units.rest, np.bool_))
    ground_km2 = units.areas_km2.copy()
    ground_km2[units.rest] = max(ground.total - ground.in_regions(units.regions.shapes).sum(), 0)
    return _rows(findings, design, units, ground_km2, question)


def _rows(
    findings: Findings,
    design: BetweenPeriods,
    units: GroundCells | RegionUnits,
    ground_km2: Floats,
    question: Question,
) -> list[Row]:
    rows = findings.rows(design, units, question, DIRECTIONS)
    before, after = hotspots.heats(design, findings.windows, ground_km2)
    earlier = findings.windows.sum(design.reference)
    return [
        {"place": row["place"], "before": float(earlier[i])}
        | row
        | {
            "hotspot": hotspots.kind(row["direction"], before.is_hot[i], after.is_hot[i]),
            "concentration": float(after.concentration[i]),
        }
        for i, row in enumerate(rows)
    ]
