"""Whether the ratios and intervals are right, and whether they foretell the next year's rates.

python -m benchmarks.contrast.intervals
"""

from dataclasses import replace

import numpy as np
from scipy.stats import spearmanr

from benchmarks.common import print_table
from benchmarks.contrast import chicago
from benchmarks.contrast.power import change_experiment
from pyquad.estimators.contrast import areas, likelihood
from pyquad.estimators.contrast.design import AgainstExposure, BetweenPeriods
from pyquad.estimators.contrast.surface import ratio_surface
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.contrast.windows import ScanWindows
from pyquad.jobs.contrast.findings import find_regions
from pyquad.jobs.contrast.request import Question
from pyquad.jobs.contrast.units import GroundCells, RegionUnits
from pyquad.jobs.risk.exposure import SpreadExposure
from pyquad.jobs.risk.running import assess_risk

EVENTS = 12_000
RUNS = 60
# The question, the radius in km and the ratio.
DISCS = [("Risk", 0.5, 2.5), ("Risk", 1.5, 0.45), ("Change", 0.5, 3), ("Change", 1.5, 2)]
DEALS = 10


def drawn(rng: np.random.Generator, means: np.ndarray) -> Tally:
    unit = np.repeat(np.arange(len(means)), rng.poisson(means))
    return Tally.of(
        unit, rng.integers(chicago.WEEKS, size=len(unit)), np.ones(len(unit)), len(means)
    )


def chosen_areas() -> None:
    """Raise or lower the risk in a disc, and judge the strongest area by its own true ratio."""
    rng = np.random.default_rng(3)
    cells = GroundCells.fitting(chicago.population(), EVENTS, None)
    centres, windows = np.column_stack(cells.centres), ScanWindows.joined(cells.discs)
    shares = cells.amounts / cells.amounts.sum()
    designs = {
        "Risk": lambda chances: AgainstExposure(drawn(rng, EVENTS * chances), shares),
        "Change": lambda chances: BetweenPeriods(
            *(drawn(rng, EVENTS * c) for c in (chances, shares))
        ),
    }
    # The simulations depend on little but the shares and the number of events, so one set serves.
    highest = {kind: design(shares).scan(windows).highest for kind, design in designs.items()}

    def row(kind: str, radius_km: float, ratio: float) -> list[object]:
        figures = []
        for _ in range(RUNS):
            inside = chicago.km_from(chicago.homes(rng, 1)[0], centres) < radius_km
            chances = shares * np.where(inside, ratio, 1)
            chances /= chances.sum()
            design = designs[kind](chances)
            scan = replace(design.scan(windows, 0 if kind == "Risk" else 39), highest=highest[kind])
            chosen, ratios = areas.significant_areas(design, windows, scan, 0.05, 0.95)
            if len(chosen):
                best = windows[chosen[:1]]
                counts = best.sum(design.observed), best.sum(design.reference)
                plain = likelihood.ratio_at(
                    *counts, design.odds, np.ones(1), np.array([-1.96, 0, 1.96])
                )
                ours = np.array([ratios.low[0], ratios.ratio[0], ratios.high[0]])
                figures.append(np.array([plain, ours]) * best.sum(shares) / best.sum(chances))
        low, middle, high = np.transpose(figures)
        covered, bias = np.mean((low <= 1) & (high >= 1), axis=1), np.median(middle, axis=1)
        texts = [f"{bias[i]:.2f}, {covered[i]:.0%}" for i in (0, 1)]
        return [f"{kind} ×{ratio:g} within {radius_km:g} km", f"{len(figures) / RUNS:.0%}", *texts]

    headings = ["Truth", "Found", "Crude ratio over truth, covered", "pyquad"]
    print_table(headings, (row(*disc) for disc in DISCS))


def chosen_regions() -> None:
    """Give the tracts known ratios, and judge all of them and the ten that look highest."""
    rng = np.random.default_rng(2)
    regions, residents = chicago.tracts()
    units, shares = RegionUnits(regions), np.append(residents, 0) / residents.sum()
    number = {name: position for position, name in enumerate(regions.names)}
    truths = {
        "Log-normal, σ = 0.2": lambda: rng.lognormal(0, 0.2, len(shares)),
        "Log-normal, σ = 0.6": lambda: rng.lognormal(0, 0.6, len(shares)),
        "1% of tracts ×3": lambda: np.where(rng.random(len(shares)) < 0.01, 3, 1),
    }
    rows = []
    for name, truth_of in truths.items():
        covered = []
        for _ in range(20):
            truth = truth_of()
            truth = truth / (truth @ shares)
            design = AgainstExposure(drawn(rng, EVENTS * shares * truth), shares)
            found = find_regions(design, units, Question(regions=regions), residents > 0)
            order = [number[name] for name in found.names][: np.count_nonzero(residents)]
            low, high = found.ratios.low[: len(order)], found.ratios.high[: len(order)]
            covered.append((low <= truth[order]) & (truth[order] <= high))
        rows.append([name, f"{np.mean(covered):.0%}", f"{np.mean(np.array(covered)[:, :10]):.0%}"])
    print_table(["Truth", "Covered: all tracts", "The ten that stand out most"], rows)


def next_year() -> None:
    """Rank the tracts by 2016, and compare with their rates in 2017."""
    regions, residents = chicago.tracts()
    exposure, lived_in = SpreadExposure(chicago.population()), residents > 0

    def row(category: str) -> list[str]:
        positions, days = chicago.crimes(category)
        earlier = chicago.sample(positions[days < 366], chicago.STARTS[0] + days[days < 366])
        found = {
            r["place"]: r for r in assess_risk(earlier, exposure, Question(regions=regions)).rows
        }
        rows = [found[name] for name in np.array(regions.names)[lived_in]]
        tract = regions.locate(*positions[days >= 366].T)
        later = np.bincount(tract[tract >= 0], minlength=len(regions))[lived_in]
        cells = []
        for ratios in ([r["observed"] / r["expected"] for r in rows], [r["ratio"] for r in rows]):
            foretold = ratios * residents[lived_in]
            error = np.sqrt(np.mean((foretold * later.sum() / foretold.sum() - later) ** 2))
            cells.append(
                (f"{spearmanr(ratios, later / residents[lived_in])[0]:.3f}", f"{error:.2f}")
            )
        return [category.capitalize(), *np.transpose(cells).ravel()]

    headings = ["Class", "Rank correlation: crude", "pyquad", "Error in events: crude", "pyquad"]
    print_table(headings, map(row, ["BURGLARY", "ROBBERY", "HOMICIDE"]))


def surfaces_by_chance() -> None:
    """Deal the weeks at random, and measure the ground on which the surface doubles or halves."""

    def row(category: str) -> list[str]:
        rng, experiment = np.random.default_rng(4), change_experiment(category)
        cells = experiment.cells
        ratios = [ratio_surface(experiment.draw(rng, 0)[0], cells.discs) for _ in range(DEALS)]
        km2 = (np.abs(np.log2(ratios)) >= 1) @ cells.ground_km2
        return [category.capitalize(), f"{km2.mean():.2f}", f"{km2.max():.2f}"]

    print_table(["Class", "km²: mean", "Most"], map(row, ["ROBBERY", "NARCOTICS"]))


if __name__ == "__main__":
    next_year()
    surfaces_by_chance()
    chosen_regions()
    chosen_areas()
