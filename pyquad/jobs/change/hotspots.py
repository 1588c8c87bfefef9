"""What kind of hot-spot a place is, from how it changed and how dense its events were."""

import numpy as np
from scipy.special import ndtri

from pyquad._util.arrays import Bools, Floats
from pyquad.estimators.contrast import areas, likelihood
from pyquad.estimators.contrast.areas import Ratios
from pyquad.estimators.contrast.design import Design
from pyquad.estimators.contrast.windows import ScanWindows
from pyquad.jobs.contrast.findings import Findings, as_areas
from pyquad.jobs.contrast.request import Question
from pyquad.jobs.contrast.units import GroundCells
from pyquad.results.kind import Row

HOT = 1.5  # times the mean of events per km²
SURE = 2.0  # standard errors


class Heat:
    """For each window, in one period: its `concentration`, and the `score` of its excess."""

    def __init__(
        self, windows: ScanWindows, counts: Floats, ground_km2: Floats, dispersion: Floats
    ) -> None:
        count = windows.sum(counts)
        even = windows.sum(ground_km2) * counts.sum() / ground_km2.sum()
        self.concentration = count / even
        # Square roots of Poisson counts have a variance of 1/4.
        self.score = 2 * (np.sqrt(count) - np.sqrt(even)) / np.sqrt(dispersion)
        self.is_hot: Bools = (self.concentration >= HOT) & (self.score > SURE)


def heats(design: Design, windows: ScanWindows, ground_km2: Floats) -> tuple[Heat, Heat]:
    """Give the heat before, and after."""
    dispersion = design.dispersion(windows)
    before, after = (
        Heat(windows, counts, ground_km2, dispersion)
        for counts in (design.reference, design.observed)
    )
    return before, after


def kind(direction: str | None, was_hot: bool, is_hot: bool) -> str | None:
    if direction == "rise":
        return "intensifying" if was_hot else "new"
    if direction == "fall":
        return "fading"
    return "persistent" if was_hot and is_hot else None


def fell_from_high(rows: list[Row], was_hot: Bools) -> bool:
    """Tell whether a hot region fell, or all the hot ones together did."""
    hot = [row for row, is_hot in zip(rows, was_hot, strict=True) if is_hot]
    observed, expected = (sum(row[name] for row in hot) for name in ("observed", "expected"))
    together = expected - observed > SURE * np.sqrt(expected + observed)
    return bool(together) or any(row["direction"] == "fall" for row in hot)


def persistent_areas(
    design: Design, cells: GroundCells, changed: Findings, question: Question
) -> Findings:
    """Find the discs, clear of those that changed, that are hot beyond chance in both periods.

    They are not picked for their change, so they keep their own ratios and the usual intervals.
    """
    windows = ScanWindows.joined(cells.discs)
    before, after = heats(design, windows, cells.ground_km2)
    clear = windows.sum(changed.windows.holding(np.ones(len(changed.windows)))) == 0
    # The excess over hot ground, not over the mean, keeps an area to the core of a hot-spot.
    least = np.minimum(before.concentration, after.concentration)
    score = np.minimum(before.score, after.score)
    merit = score * (np.sqrt(least) - np.sqrt(HOT)) / np.maximum(np.sqrt(least) - 1, 1e-9)
    beyond_chance = score > changed.scan.threshold(question.significance)
    available = clear & before.is_hot & after.is_hot & beyond_chance
    chosen = np.array([best for best, _ in areas.disjoint_best(windows, merit, 0, available)], int)
    found = windows[chosen]
    counts = found.sum(design.observed), found.sum(design.reference)
    shifts = ndtri((1 + question.level) / 2) * np.array([[-1], [0], [1]])
    low, ratio, high = likelihood.ratio_at(*counts, design.odds, design.dispersion(found), shifts)
    p = changed.scan.p(changed.scan.scores[chosen])
    return as_areas(cells, found, Ratios(ratio, low, high, p), changed.scan)
