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
from pyquad.errors import InputError
from pyquad.estimators.contrast.design import AgainstExposure
from pyquad.estimators.contrast.outline import outline
from pyquad.estimators.contrast.spread import Spread
from pyquad.estimators.contrast.surface import ratio_surface
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.grid.cells import Cells
from pyquad.jobs.contrast.events import Sample, note_independence
from pyquad.jobs.contrast.findings import Row, find_areas, find_regions
from pyquad.jobs.contrast.request import ContrastRequest, Question
from pyquad.jobs.contrast.units import GroundCells, RegionUnits, sums_by_unit, tally
from pyquad.jobs.risk.exposure import ELSEWHERE, Exposure, choose_exposure, in_weeks
from pyquad.loaders.regions import NOWHERE
from pyquad.results.contrast import RiskReport, summary
from pyquad.store.events.selection import Where, plain_where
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
    sample = Sample.read(session, selection, question.within)
    covered = outline(*sample.addresses.T)
    exposure = choose_exposure(
        session, per, request.per_column, request.per_key, request.per_where, covered, question
    )
    asked = {
        "title": f"{selection.heading} against {exposure.name}",
        "dataset": selection.dataset,
        "where": plain_where(selection.where),
        "since": plain_moment(selection.since),
        "until": plain_moment(selection.until),
    }
    report = assess_risk(sample, exposure, question, asked)
    if per is not None and question.within is None and exposure.is_smooth:
        _warn_if_far_wider(exposure.ground, covered)
    return report


def assess_risk(
    sample: Sample, exposure: Exposure, question: Question, asked: dict[str, Any]
) -> RiskReport:
    """Do the same for events in memory. `asked` opens the report's params."""
    sample, blocks = in_weeks(sample)
    cells = exposure.cells(len(sample), question.zoom)
    unit = sample.each(partial(exposure.cell_of, cells))
    if (unit == NOWHERE).all():
        raise InputError(ELSEWHERE)
    note_independence(blocks)
    design = risk_design(sample, unit, exposure, cells)
    surface = cells.surface(ratio_surface(design, cells.discs))
    if question.regions is None:
        amounts = exposure.on_cells(cells)
        rows = find_areas(design, cells, question).rows(design, cells, question, DIRECTIONS)
    else:
        units = RegionUnits(question.regions)
        amounts = exposure.in_regions(units)
        rows, unit = _by_region(sample, unit, amounts, units, question)
    events, total = float(sample.weight[unit != NOWHERE].sum()), float(_totals(amounts).sum())
    noun = "area" if question.regions is None else "region"
    params = asked | {
        "note": f"{summary(rows, noun, question.significance)} {_CAUTION}",
        "measure": "relative risk",
        "per": exposure.name,
        "regions": question.regions is not None,
        "level": question.level,
        "significance": question.significance,
        "zoom": cells.zoom,
        "blocks": blocks,
        "events": events,
        "weighted": sample.is_weighted,
        "exposure": exposure.unit and total,
        "rate": exposure.unit and events / total,
        "unit": exposure.unit,
        "unexposed": _unexposed(sample, unit == NOWHERE, cells.zoom),
    }
    return RiskReport("risk", params, rows, surface=surface)


def risk_design(
    sample: Sample, cell: Ints, exposure: Exposure, cells: GroundCells
) -> AgainstExposure:
    """Set the events, each in its `cell`, against the exposure."""
    repeats = _repeats(sample, cell, len(cells)) if exposure.is_smooth else None
    return AgainstExposure(tally(sample, cell, len(cells)), exposure.on_cells(cells), repeats)


def _by_region(
    sample: Sample, cell: Ints, amounts: Tally | Floats, units: RegionUnits, question: Question
) -> tuple[list[Row], Ints]:
    """Give the rows, and each event's unit. An event counts wherever its region has exposure."""
    region, exposed = sample.each(units.locate), _totals(amounts) > 0
    if not exposed[:-1].any():
        raise InputError("The `regions` have no exposure: check that they lie where the events do.")
    counts = exposed[region] & ((region != units.rest) | (cell != NOWHERE))
    if not counts.any():
        raise InputError(ELSEWHERE)
    unit = np.where(counts, region, NOWHERE)
    design = AgainstExposure(tally(sample, unit, len(units)), amounts)
    findings = find_regions(design, units, question, exposed[:-1])
    rows = findings.rows(design, units, question, DIRECTIONS)
    all_events = findings.windows.sum(np.bincount(region, sample.weight, len(units)))
    return [row | {"observed": n} for row, n in zip(rows, all_events.tolist(), strict=True)], unit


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
    if places:
        log.warning(
            "Left out %s of %s events, on ground with no exposure. The most are near %.4f, %.4f.",
            *map(rounded, (rest.total, sample.total)),
            places[0]["lon"],
            places[0]["lat"],
        )
    return {"events": rest.total, "places": places}


def _warn_if_far_wider(ground: Spread, covered: BaseGeometry) -> None:
    """The overall rate would be too low if the exposure took in ground that the data do not."""
    beyond = 1 - ground.clipped(covered.convex_hull).total / ground.total
    if beyond > _MUCH:
        log.warning(
            "%.0f%% of the exposure lies beyond all the events, which raises every other ratio: if "
            "the data do not cover that ground, give their outline as `within`.",
            100 * beyond,
        )
