"""False alarms and planted rises, beside Getis and Ord's Gi* from PySAL's esda.

python -m benchmarks.contrast.power [change | risk] [CLASS ...]
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import esda
import numpy as np
from libpysal.weights import WSP
from scipy import sparse
from scipy.spatial import KDTree

from benchmarks.common import print_table
from benchmarks.contrast import chicago
from pyquad.estimators.contrast import areas
from pyquad.estimators.contrast.design import AgainstExposure, BetweenPeriods, Design
from pyquad.estimators.contrast.outline import outline
from pyquad.estimators.contrast.spread import Spread
from pyquad.estimators.contrast.windows import ScanWindows
from pyquad.jobs.change.places import change_design, in_dealable_blocks
from pyquad.jobs.contrast.events import in_weeks
from pyquad.jobs.contrast.units import GroundCells
from pyquad.jobs.risk.exposure import SpreadExposure
from pyquad.jobs.risk.running import risk_design

# For each class, the numbers of events that are planted.
RISES = {
    "change": {"ROBBERY": [70, 45], "NARCOTICS": [70], "THEFT": [70], "HOMICIDE": []},
    "risk": {"NARCOTICS": [70, 35], "THEFT": [], "HOMICIDE": []},
}
RUNS = 100
USUAL = 15


class GiStar:
    """Gi* on the cells, with every pairing of a neighbourhood and a value that is tried."""

    RADII_KM = (0.35, 0.5, 0.75)

    def __init__(self, cells: GroundCells) -> None:
        self.centres = np.column_stack(cells.centres)
        tree = KDTree(self.centres * chicago.KM_PER_DEGREE)
        self._statistics = []
        for km in self.RADII_KM:
            near = tree.sparse_distance_matrix(tree, km, output_type="ndarray")
            weights = sparse.csr_matrix((np.ones(len(near)), (near["i"], near["j"])))
            ones = np.arange(1.0, len(cells) + 1)
            self._statistics.append(
                esda.G_Local(ones, WSP(weights).to_W(silence_warnings=True), "B", 0, star=True)
            )

    def scores(self, design: Design) -> np.ndarray:
        """Give each pairing's z for each cell."""
        difference = design.observed - design.odds * design.reference
        variance = (design.observed + design.reference) * design.odds
        found = []
        for statistic in self._statistics:
            for values in (difference, difference / np.sqrt(np.maximum(variance, 1e-9))):
                # It needs values above 0, and a shift leaves z as it is.
                statistic.y = values - values.min() + 1
                statistic.calc()
                found.append(statistic.Zs)
        return np.array(found)


@dataclass
class Experiment:
    """`draw(rng, rise)` gives a design with that many events planted, and where they are."""

    cells: GroundCells
    draw: Callable[[np.random.Generator, int], tuple[Design, np.ndarray]]


def change_experiment(category: str) -> Experiment:
    positions, _ = chicago.crimes(category)
    cells = GroundCells.fitting(Spread.even(outline(*positions.T)), len(positions), None)

    def draw(rng: np.random.Generator, rise: int) -> tuple[BetweenPeriods, np.ndarray]:
        before, after = chicago.dealt(rng, category)
        centre = chicago.site(rng, positions, 2 * USUAL) if rise else positions[0]
        samples = [
            chicago.sample(*before),
            chicago.sample(*chicago.planted(rng, after, centre, rise)),
        ]
        samples, _ = in_dealable_blocks(samples, chicago.STARTS)
        return change_design(samples, list(map(cells.holding, samples)), cells), centre

    return Experiment(cells, draw)


def risk_experiment(category: str) -> Experiment:
    exposure = SpreadExposure(chicago.population())
    events = len(chicago.moved_home(np.random.default_rng(0), category)[1])
    cells = GroundCells.fitting(exposure.ground, events, None)

    def draw(rng: np.random.Generator, rise: int) -> tuple[AgainstExposure, np.ndarray]:
        centre = chicago.site(rng, chicago.homes(rng, events), USUAL) if rise else np.zeros(2)
        drawn = chicago.planted(rng, chicago.moved_home(rng, category), centre, rise)
        sample, _ = in_weeks(chicago.sample(*drawn))
        return risk_design(sample, sample.each(cells.locate), exposure, cells), centre

    return Experiment(cells, draw)


def reported(design: Design, windows: ScanWindows) -> tuple[ScanWindows, np.ndarray]:
    """Give the areas that would be reported, and their scores."""
    scan = design.scan(windows, 79)
    best = np.abs(scan.scores).argmax(keepdims=True)
    # Most runs are so far from the threshold that these few simulations settle them.
    if np.mean(scan.highest > np.abs(scan.scores[best])) > 0.2:
        return windows[best[:0]], np.zeros(0)
    if np.abs(scan.scores[best]) > 1.05 * scan.highest.max():
        return windows[best], scan.scores[best]
    scan = design.scan(windows)
    found = areas.disjoint_best(
        windows, np.abs(scan.scores), scan.threshold(0.05), scan.scores != 0
    )
    chosen = np.array([best for best, _ in found], int)
    return windows[chosen], scan.scores[chosen]


def measure(category: str, experiment: Experiment, rises: list[int]) -> Iterator[list[object]]:
    """Yield a row for each rise, or one for the false alarms alone."""
    rng = np.random.default_rng(list(category.encode()))
    windows = ScanWindows.joined(experiment.cells.discs)
    peer = GiStar(experiment.cells) if rises else None
    alarms, peer_highest = 0, []
    for _ in range(RUNS):
        design, _ = experiment.draw(rng, 0)
        alarms += len(reported(design, windows)[0]) > 0
        if peer is not None:
            peer_highest.append(np.abs(peer.scores(design)).max(axis=1))
    if peer is None:
        yield [category.capitalize(), alarms, *[""] * 4]
        return
    # Gi* gets the lowest bar at which it raises as many false alarms as pyquad did.
    bars = np.sort(peer_highest, axis=0)[-alarms - 1]
    for rise in rises:
        found, peer_found = 0, np.zeros(len(bars), int)
        for _ in range(RUNS):
            design, centre = experiment.draw(rng, rise)
            near = chicago.km_from(centre, peer.centres) < chicago.RADIUS_KM
            chosen, scores = reported(design, windows)
            found += bool((chosen.sum(near.astype(float))[scores > 0] > 0).any())
            peer_found += peer.scores(design)[:, near].max(axis=1) > bars
        yield [category.capitalize(), alarms, rise, found, *peer_found.reshape(-1, 2).max(axis=0)]


def main() -> None:
    kinds = {"change": change_experiment, "risk": risk_experiment}
    columns = ["False alarms", "Planted", "Found: pyquad", "Gi*, plain", "Gi*, standardised"]
    for kind in sys.argv[1:2] or kinds:
        rows = (
            row
            for name in sys.argv[2:] or RISES[kind]
            for row in measure(name, kinds[kind](name), RISES[kind].get(name, []))
        )
        print_table([kind.capitalize(), *columns], rows)


if __name__ == "__main__":
    main()
