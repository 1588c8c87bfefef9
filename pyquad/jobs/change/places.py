"""Testing each place's events in one period against those in another."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyquad._util.arrays import Floats, Ints
from pyquad.errors import InputError
from pyquad.estimators.contrast.design import BetweenPeriods
from pyquad.estimators.contrast.outline import outline
from pyquad.estimators.contrast.spread import Spread
from pyquad.estimators.contrast.surface import ratio_surface
from pyquad.jobs.change import hotspots
from pyquad.jobs.contrast.addresses import at_one_coordinate, spots
from pyquad.jobs.contrast.events import Sample, in_blocks
from pyquad.jobs.contrast.findings import Findings, find_areas, find_regions
from pyquad.jobs.contrast.parts import Assessment
from pyquad.jobs.contrast.request import Question
from pyquad.jobs.contrast.units import GroundCells, LabelUnits, RegionUnits, Units, tally
from pyquad.loaders.regions import NOWHERE
from pyquad.results.kind import Row

DIRECTIONS = ["fall", "rise"]

# With fewer ways to deal the blocks, the 999 simulations would repeat each other too often.
_FEWEST_DEALS = 2000


def assess_change(
    samples: list[Sample],
    starts: list[int],
    question: Question,
    *,
    persistent: bool = False,
    with_surface: bool = True,
) -> Assessment:
    """Test the events of two periods, which begin on the days `starts`."""
    samples, blocks = in_dealable_blocks(samples, starts)
    figures: dict[str, Any] = {"zoom": None, "blocks": blocks}
    if question.attribute is not None:
        test = _Test(samples, LabelUnits(samples), question)
        return Assessment(test.by_region(None), figures | test.figures)
    addresses = np.concatenate([sample.addresses for sample in samples])
    ground, surface = Spread.even(question.within or outline(*addresses.T)), None
    if question.regions is None or with_surface:
        cells = GroundCells.fitting(ground, sum(map(len, samples)), question.zoom)
        test, figures["zoom"] = _Test(samples, cells, question), cells.zoom
        surface = cells.surface(ratio_surface(test.design, cells.discs)) if with_surface else None
        if question.regions is None:
            return Assessment(test.by_area(cells, persistent), figures | test.figures, surface)
    units = RegionUnits(question.regions)
    test = _Test(samples, units, question)
    rows = units.with_rates(test.by_region(_sizes(units, ground, test.design)))
    return Assessment(rows, figures | test.figures, surface)


def _sizes(units: RegionUnits, ground: Spread, design: BetweenPeriods) -> Floats:
    """Give each unit's km², or a street's km: a hot-spot has more events for its size than most.

    What lies off the streets gets the length that leaves the mean that of the streets.
    """
    if (km := units.regions.lengths_km) is None:
        rest = ground.total - ground.in_regions(units.shapes).sum()
        return np.append(units.areas_km2[:-1], max(rest, 0))
    events = design.observed + design.reference
    return np.append(km, km.sum() * events[-1] / (events[:-1].sum() or 1))


def in_dealable_blocks(samples: list[Sample], starts: list[int]) -> tuple[list[Sample], str]:
    """Do `in_blocks`, so that there are many ways to deal the blocks to two periods."""
    return in_blocks(samples, starts, lambda n: math.comb(sum(n), n[0]) >= _FEWEST_DEALS)


def change_design(samples: list[Sample], located: list[Ints], units: Units) -> BetweenPeriods:
    """Set the later sample against the earlier. `located` gives each of their events' unit."""
    if any((unit == NOWHERE).all() for unit in located):
        raise InputError(
            "One period has only strays, far from all the other events: choose another."
        )
    before, after = (tally(s, unit, len(units)) for s, unit in zip(samples, located, strict=True))
    return BetweenPeriods(after, before, units.discs)


class _Test:
    """Two samples, counted in some units."""

    def __init__(self, samples: list[Sample], units: Units, question: Question) -> None:
        self._samples, self._units, self._question = samples, units, question
        self._located = [units.holding(sample) for sample in samples]
        self.design = change_design(samples, self._located, units)
        self.figures: dict[str, Any] = {"carry_over": self.design.carry_over}

    def by_area(self, cells: GroundCells, persistent: bool) -> list[Row]:
        found = [find_areas(self.design, cells, self._question)]
        if persistent:
            found.append(hotspots.persistent_areas(self.design, cells, found[0], self._question))
        rows = [self._rows(findings, cells.ground_km2) for findings in found]
        self.figures["spots"] = {
            row["place"]: of_sides[_telling_side(row)]
            for findings, some in zip(found, rows, strict=True)
            for row, *of_sides in zip(
                some,
                *(
                    spots(sample, unit, findings.windows, cells)
                    for sample, unit in zip(self._samples, self._located, strict=True)
                ),
                strict=True,
            )
        }
        return [row for some in rows for row in some]

    def by_region(self, ground_km2: Floats | None) -> list[Row]:
        design, units = self.design, self._units
        assert not isinstance(units, GroundCells)
        if not (design.observed + design.reference)[:-1].any():
            raise InputError(
                "No event is in any of the `regions`: check that they lie where the events do."
            )
        judged = np.ones(units.rest, np.bool_)
        return self._rows(find_regions(design, units, self._question, judged), ground_km2)

    def _rows(self, findings: Findings, ground_km2: Floats | None) -> list[Row]:
        """Without their ground, places have no density and so are no hot-spots."""
        rows = findings.rows(self.design, self._units, self._question, DIRECTIONS)
        earlier = findings.windows.sum(self.design.reference).tolist()
        notes = [
            at_one_coordinate(sample, unit, findings.windows)
            for sample, unit in zip(self._samples, self._located, strict=True)
        ]
        heats: list[Row] = [{"hotspot": None, "concentration": None}] * len(rows)
        if ground_km2 is not None:
            before, after = hotspots.heats(self.design, findings.windows, ground_km2)
            if isinstance(self._units, RegionUnits):
                self.figures["fell_from_high"] = hotspots.fell_from_high(rows, before.is_hot)
            heats = [
                {
                    "hotspot": hotspots.kind(row["direction"], before.is_hot[i], after.is_hot[i]),
                    "concentration": float(after.concentration[i]),
                }
                for i, row in enumerate(rows)
            ]
        return [
            {"place": row["place"], "before": earlier[i]}
            | row
            | heats[i]
            | {"note": notes[_telling_side(row)][i]}
            for i, row in enumerate(rows)
        ]


def _telling_side(row: Row) -> int:
    """Give the period whose events make a row what it is: 0, the earlier, if it fell."""
    return int(row["observed"] >= row["expected"])
