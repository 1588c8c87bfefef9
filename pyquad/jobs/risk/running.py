"""Testing events against an exposure."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from shapely.geometry.base import BaseGeometry

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad._util.wording import rounded
from pyquad.core.period import plain_moment
from pyquad.core.where import Where
from pyquad.errors import InputError
from pyquad.estimators.contrast.design import AgainstExposure
from pyquad.estimators.contrast.outline import outline
from pyquad.estimators.contrast.spread import Spread
from pyquad.estimators.contrast.surface import ratio_surface
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.grid.cells import Cells
from pyquad.jobs.contrast.addresses import at_one_coordinate, spots
from pyquad.jobs.contrast.events import Sample, in_weeks
from pyquad.jobs.contrast.findings import find_areas, find_regions
from pyquad.jobs.contrast.parts import Assessment, assess_each, joined, part_name
from pyquad.jobs.contrast.request import ContrastRequest, Question
from pyquad.jobs.contrast.units import GroundCells, RegionUnits, sums_by_unit, tally
from pyquad.jobs.risk.exposure import ELSEWHERE, Exposure, choose_exposure
from pyquad.loaders.regions import NOWHERE
from pyquad.results.contrast import RiskReport
from pyquad.store.events.reader import nothing_selected, read_events
from pyquad.store.events.slicing import parse_slicers
from pyquad.store.events.times import count_unlocated, covered_period, note_unlocated
from pyquad.store.session import Session

log = logging.getLogger(__name__)

DIRECTIONS = ["low", "high"]

_CAUTION = "Records also reflect who reports events, and where anyone looks for them."
_PLACES_NAMED = 5
_USUAL_ADDRESSES = 0.99  # the others are taken for places with a risk of their own
_MUCH = 0.25


@dataclass(frozen=True, kw_only=True)
class RiskRequest(ContrastRequest):
    """The arguments of `Database.risk`."""

    per: Any
    per_column: str | None
    per_key: str | None
    per_where: Where | None


def run_risk(session: Session, request: RiskRequest) -> RiskReport:
    """Do the work of `Database.risk`."""
    selection, question, per = request.selection, request.question(), request.per
    if question.attribute is not None:
        raise InputError(
            "An attribute's values have no ground, and so no exposure: give `regions` as shapes."
        )
    with session.snapshot():
        samples, period = _read(session, request, question)
        covered = outline(*np.concatenate([sample.addresses for sample in samples.values()]).T)
        exposure = choose_exposure(
            session, per, request.per_column, request.per_key, request.per_where, covered, question
        )
    is_sliced = bool(request.terms)
    found = assess_each(
        samples,
        partial(assess_risk, exposure=exposure, question=question, with_surface=not is_sliced),
    )
    rows, params = joined(found, question, is_sliced=is_sliced)
    if per is not None and question.within is None and exposure.is_smooth:
        _warn_if_far_wider(exposure.ground, covered)
    figures = [part.figures for part in found.values()]
    events = sum(of_part["events"] for of_part in figures)
    params = {
        "title": f"{selection.heading} against {exposure.name}",
        "dataset": selection.dataset,
        "where": selection.where,
        "since": plain_moment(selection.since),
        "until": plain_moment(selection.until),
        "by": request.terms,
        "period": period,
        **params,
        "note": f"{params['note']} {_CAUTION}",
        "measure": "relative risk",
        "per": exposure.name,
        "events": events,
        "weighted": any(sample.is_weighted for sample in samples.values()),
        "rate": exposure.unit and events / params["exposure"],
        "unit": exposure.unit,
        "unexposed": _all_unexposed([of_part["unexposed"] for of_part in figures], events),
    }
    if is_sliced:
        params["parts"] = [
            {"part": name, "events": of.figures["events"]} for name, of in found.items()
        ]
    return RiskReport("risk", params, rows, surface=None if is_sliced else found[""].surface)


def _read(
    session: Session, request: RiskRequest, question: Question
) -> tuple[dict[str, Sample], dict[str, Any] | None]:
    """Give each slice's events on the ground, and the period that they cover."""
    selection, samples, errors = request.selection, {}, []
    slicers = parse_slicers(session, selection.dataset_id(session), request.terms)
    if not (found := read_events(session, selection, slicers)):
        raise nothing_selected(session, selection)
    note_unlocated(sum(map(len, found.values())), count_unlocated(session, selection))
    covered = covered_period(session, selection)
    for labels in list(found):
        events = found.pop(labels)
        if covered:  # a default date says nothing of bursts
            events.time[~covered[1].holds(events.time)] = np.nan
        try:
            name = part_name(slicers, labels)
            samples[name] = Sample.on_ground(events, selection.dataset, question.within)
        except InputError as error:
            errors.append(error)
    if not samples:
        raise errors[0]
    return samples, covered and covered[0].record(covered[1])


def assess_risk(
    sample: Sample, exposure: Exposure, question: Question, *, with_surface: bool = True
) -> Assessment:
    """Test some events against an exposure."""
    sample, blocks = in_weeks(sample)
    cells = exposure.cells(len(sample), question.zoom)
    unit = sample.each(partial(exposure.cell_of, cells))
    if (unit == NOWHERE).all():
        raise InputError(ELSEWHERE)
    design = risk_design(sample, unit, exposure, cells)
    surface = cells.surface(ratio_surface(design, cells.discs)) if with_surface else None
    figures: dict[str, Any] = {"zoom": cells.zoom, "blocks": blocks}
    if question.regions is None:
        amounts, findings = exposure.on_cells(cells), find_areas(design, cells, question)
        rows = findings.rows(design, cells, question, DIRECTIONS)
        points = spots(sample, unit, findings.windows, cells)
        figures["spots"] = dict(zip(findings.names, points, strict=True))
    else:
        units = RegionUnits(question.regions)
        amounts, region = exposure.in_regions(units), units.holding(sample)
        unit = _exposed_region(region, unit, _totals(amounts) > 0)
        design = AgainstExposure(tally(sample, unit, len(units)), amounts, sizes=units.discs)
        findings = find_regions(design, units, question, _totals(amounts)[:-1] > 0)
        rows = findings.rows(design, units, question, DIRECTIONS)
        all_events = findings.windows.sum(np.bincount(region, sample.weight, len(units)))
        rows = [row | {"observed": n} for row, n in zip(rows, all_events.tolist(), strict=True)]
        rows = units.with_rates(rows)
    notes = at_one_coordinate(sample, unit, findings.windows)
    figures |= {
        "carry_over": design.carry_over,
        "events": float(sample.weight[unit != NOWHERE].sum()),
        "exposure": exposure.unit and float(_totals(amounts).sum()),
        "unexposed": _unexposed(sample, unit == NOWHERE, cells.zoom),
    }
    return Assessment(
        [row | {"note": n} for row, n in zip(rows, notes, strict=True)], figures, surface
    )


def risk_design(
    sample: Sample, cell: Ints, exposure: Exposure, cells: GroundCells
) -> AgainstExposure:
    """Set the events, each in its `cell`, against the exposure."""
    repeats = _repeats(sample, cell, len(cells)) if exposure.is_smooth else None
    events = tally(sample, cell, len(cells))
    return AgainstExposure(events, exposure.on_cells(cells), repeats, cells.discs)


def _exposed_region(region: Ints, cell: Ints, exposed: Bools) -> Ints:
    """Give each event's unit. It counts wherever its region has exposure. The last is the rest."""
    if not exposed[:-1].any():
        raise InputError("The `regions` have no exposure: check that they lie where the events do.")
    counts = exposed[region] & ((region != len(exposed) - 1) | (cell != NOWHERE))
    if not counts.any():
        raise InputError(ELSEWHERE)
    return np.where(counts, region, NOWHERE)


def _totals(amounts: Tally | Floats) -> Floats:
    return amounts.totals if isinstance(amounts, Tally) else amounts


def _repeats(sample: Sample, cell: Ints, cells: int) -> Floats:
    """Give what `AgainstExposure` asks about the events that share an address."""
    at_address = np.bincount(sample.address, sample.weight)
    clump = np.minimum(at_address, np.quantile(at_address, _USUAL_ADDRESSES))[sample.address]
    return sums_by_unit(cell, sample.weight * clump, cells)


def _unexposed(sample: Sample, left_out: Bools, zoom: int) -> dict[str, Any]:
    """Count the events on ground without exposure, and say where most of them are."""
    rest = sample[left_out]
    lon, lat = rest.addresses[rest.address].T
    x, y = tiles.xy_at(lon, lat, zoom)
    counts = Cells.from_xy(zoom, x, y, rest.weight)
    most = np.argsort(-counts.mass, kind="stable")[:_PLACES_NAMED]
    lons, lats = tiles.center(zoom, *tiles.deinterleave(counts.codes[most]))
    places = [
        {"lon": lon, "lat": lat, "events": events}
        for lon, lat, events in np.column_stack([lons, lats, counts.mass[most]]).tolist()
    ]
    return {"events": rest.total, "places": places}


def _all_unexposed(of_parts: list[dict[str, Any]], counted: float) -> dict[str, Any]:
    """Join what `_unexposed` gave for each slice, and warn of it."""
    events = sum(part["events"] for part in of_parts)
    places = sorted((p for part in of_parts for p in part["places"]), key=lambda p: -p["events"])
    if places:
        log.warning(
            "Left out %s of %s events, on ground with no exposure. The most are near %.4f, %.4f.",
            *map(rounded, (events, events + counted)),
            places[0]["lon"],
            places[0]["lat"],
        )
    return {"events": events, "places": places[:_PLACES_NAMED]}


def _warn_if_far_wider(ground: Spread, covered: BaseGeometry) -> None:
    """The overall rate would be too low if the exposure took in ground that the data do not."""
    beyond = 1 - ground.clipped(covered.convex_hull).total / ground.total
    if beyond > _MUCH:
        log.warning(
            "%.0f%% of the exposure lies beyond all the events, which raises every other ratio: if "
            "the data do not cover that ground, give their outline as `within`.",
            100 * beyond,
        )
