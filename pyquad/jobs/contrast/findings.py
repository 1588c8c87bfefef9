"""From a design to rows: the areas that stand out, or every region."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.shapes import to_geojson
from pyquad.estimators.contrast import areas, likelihood, shrinkage
from pyquad.estimators.contrast.areas import Ratios
from pyquad.estimators.contrast.design import Design
from pyquad.estimators.contrast.scan import Scan
from pyquad.estimators.contrast.windows import ScanWindows
from pyquad.jobs.contrast.request import Question
from pyquad.jobs.contrast.units import GroundCells, NamedUnits, Units
from pyquad.results.kind import Row


@dataclass(frozen=True, eq=False)
class Findings:
    """Places, each a window of units, with what is known of them."""

    windows: ScanWindows
    names: list[str]
    shapes: list[shapely.Geometry | None]
    ratios: Ratios
    scan: Scan

    def rows(
        self,
        design: Design,
        units: Units,
        question: Question,
        directions: list[str],
    ) -> list[Row]:
        """Give a row for each place. `directions` name too few events, and too many."""
        observed = self.windows.sum(design.observed)
        expected = self.windows.sum(design.reference) * design.odds
        significant = self.ratios.p <= question.significance
        bounds = np.stack([self.ratios.low, self.ratios.ratio, self.ratios.high])
        half_event = design.half_event * design.odds
        low, ratio, high = shrinkage.within_counts(bounds, observed, expected, half_event)
        columns = {
            "place": self.names,
            "observed": observed.tolist(),
            "expected": expected.tolist(),
            "crude_ratio": _plain(observed / np.where(expected > 0, expected, np.nan)),
            "ratio": _plain(ratio),
            "low": _plain(low),
            "high": _plain(high),
            "p": _plain(self.ratios.p),
            "significant": significant.tolist(),
            "direction": [
                directions[int(more)] if is_so else None
                for more, is_so in zip(observed > expected, significant, strict=True)
            ],
            "area_km2": _plain(self.windows.sum(units.areas_km2)),
            "geojson": [shape and to_geojson(shape) for shape in self.shapes],
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def find_areas(design: Design, cells: GroundCells, question: Question) -> Findings:
    """Scan every disc, and keep those that are significant and overlap no stronger one."""
    windows = ScanWindows.joined(cells.discs)
    scan = design.scan(windows)
    chosen, ratios = areas.significant_areas(
        design, windows, scan, question.significance, question.level
    )
    return as_areas(cells, windows[chosen], ratios, scan)


def as_areas(cells: GroundCells, windows: ScanWindows, ratios: Ratios, scan: Scan) -> Findings:
    shapes = [cells.shape(units) for units in windows.each_units()]
    middles = shapely.get_coordinates(shapely.point_on_surface(shapes))
    names = [f"around {lon:.4f}, {lat:.4f}" for lon, lat in middles]
    return Findings(windows, names, list(shapes), ratios, scan)


def find_regions(design: Design, units: NamedUnits, question: Question, judged: Bools) -> Findings:
    """Give every region, the strongest departure first. One that is not `judged` has no ratio."""
    tested = np.flatnonzero(judged)
    windows = ScanWindows.singly(np.append(judged, False))
    scan = design.scan(windows)
    counts = design.observed[tested], design.reference[tested]
    side = np.sign(scan.scores) * (scan.p(scan.scores) <= question.significance)
    # The interval of a finding allows for no more scatter than its test did.
    dispersion, found = design.dispersion(windows), np.flatnonzero(side)
    as_tested = likelihood.deviance(*counts, design.odds)[found] / scan.scores[found] ** 2
    dispersion[found] = np.minimum(dispersion[found], as_tested)
    strength, bounds = np.zeros(units.rest), np.full((3, units.rest), np.nan)
    strength[tested] = np.abs(scan.scores)
    bounds[:, tested] = shrinkage.shrunk_ratios(
        *counts, design.odds, dispersion, units.centres[tested], question.level, side
    )
    order: Ints = np.argsort(np.where(judged, -strength, 1), kind="stable")
    low, ratio, high = bounds[:, order]
    return Findings(
        ScanWindows.singly(np.ones(len(units), np.bool_))[order],
        [units.names[number] for number in order],
        list(units.shapes[order]),
        Ratios(ratio, low, high, scan.p(strength[order])),
        scan,
    )


def _plain(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
