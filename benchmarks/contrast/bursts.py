"""False changes among bursts of up to two weeks, and the true rises that are found among them.

python -m benchmarks.contrast.bursts [RUNS]

The town is 9 km wide, and its rate is constant over two years. The peers are pyquad's own test when
it takes weeks as independent or deals four at a time, and plain counting: a binomial test of each
cell of 800 m, with Bonferroni's correction.
"""

import sys
from typing import NamedTuple

import numpy as np
import shapely
from scipy.stats import binom

from benchmarks.common import print_table
from pyquad.estimators.contrast.design import BetweenPeriods
from pyquad.estimators.contrast.spread import Spread
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.contrast.windows import ScanWindows
from pyquad.jobs.contrast.units import GroundCells

CORNER, SIDES = np.array([2.3, 48.8]), np.array([0.12, 0.08])
DEGREES_PER_KM = 1 / np.array([73.3, 111.1])
DAYS, RISE, RISE_KM = 364, 70, 0.15
SPOT = CORNER + SIDES / 3
CELLS = GroundCells(Spread.even(shapely.box(*CORNER, *CORNER + SIDES)), 17)
WINDOWS = ScanWindows.joined(CELLS.discs)


class Town(NamedTuple):
    """Events in two years: those that come singly, and bursts of some size, days and spread."""

    single: int
    bursts: int
    size: int
    days: int
    km: float

    def __str__(self) -> str:
        spread = f"{1000 * self.km:.0f} m"
        bursts = f", {self.bursts} bursts of {self.size} in {self.days} days and {spread}"
        return f"{self.single:,} single" + bursts * bool(self.bursts)


TOWNS = [
    Town(5000, 0, 0, 1, 0),
    Town(5000, 100, 30, 7, 0.1),
    Town(0, 600, 10, 7, 0.1),
    Town(5000, 50, 8, 14, 0.1),
    Town(5000, 40, 30, 14, 0.1),
    Town(2000, 600, 6, 14, 0.01),
    Town(5000, 100, 20, 14, 0.6),
]


def events(rng: np.random.Generator, town: Town, rise: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each event's cell and day. The rise lasts all of the second year."""

    def anywhere(count: int) -> np.ndarray:
        return CORNER + SIDES * rng.beta(1.5, 1.5, (count, 2))

    def around(centres: np.ndarray, km: float) -> np.ndarray:
        return centres + rng.normal(0, km, centres.shape) * DEGREES_PER_KM

    sizes = rng.poisson(town.size, town.bursts)
    in_bursts = around(np.repeat(anywhere(town.bursts), sizes, axis=0), town.km)
    starts = np.repeat(rng.uniform(-town.days, 2 * DAYS, town.bursts), sizes)
    places = np.vstack(
        [anywhere(town.single), in_bursts, around(np.tile(SPOT, (rise, 1)), RISE_KM)]
    )
    day = np.concatenate(
        [
            rng.uniform(0, 2 * DAYS, town.single),
            starts + rng.uniform(0, town.days, len(starts)),
            rng.uniform(DAYS, 2 * DAYS, rise),
        ]
    )
    cell = CELLS.locate(*places.T)
    kept = (cell >= 0) & (day >= 0) & (day < 2 * DAYS)
    return cell[kept], day[kept].astype(int)


def scanned(cell: np.ndarray, day: np.ndarray, days: int) -> list[np.ndarray]:
    """Mark the cells of the significant windows: allowing for carry-over, and not."""
    tallies = [
        Tally.of(cell[side], day[side] // days, np.ones(side.sum()), len(CELLS), 2)
        for side in (day >= DAYS, day < DAYS)
    ]
    design = BetweenPeriods(*tallies)
    inflation = BetweenPeriods(*tallies, CELLS.discs if days == 7 else ())._inflation(WINDOWS)
    divisors = np.stack([np.sqrt(inflation), np.ones(len(WINDOWS))])
    scan = design.scan(WINDOWS, 79)
    best, bar = np.abs(scan.scores / divisors).max(axis=1), scan.highest.max()
    # Most runs are so far from the threshold that these few simulations settle them.
    if any(np.quantile(scan.highest, 0.82) < score < 1.05 * bar for score in best):
        scan = design.scan(WINDOWS)
        bar = scan.threshold(0.05)
    return [WINDOWS.holding(1.0 * (np.abs(scores) > bar)) > 0 for scores in scan.scores / divisors]


def counted(cell: np.ndarray, day: np.ndarray) -> np.ndarray:
    _, square = np.unique(CELLS.codes >> 4, return_inverse=True)
    after, both = (np.bincount(square[cell], w, square.max() + 1) for w in (day >= DAYS, None))
    share = after.sum() / both.sum()
    tail = np.minimum(binom.cdf(after, both, share), binom.sf(after - 1, both, share))
    return (2 * tail * len(both) <= 0.05)[square]


TESTS = "pyquad", "Independent weeks", "Four weeks", "Counting"


def marked(cell: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Give, for each of the `TESTS`, the cells in which it reports a change."""
    return np.array([*scanned(cell, day, 7), scanned(cell, day, 28)[1], counted(cell, day)])


def row(town: Town, runs: int) -> list[object]:
    rng, spot = np.random.default_rng(2026), CELLS.locate(*SPOT[:, None])[0]
    false, found = np.zeros((2, len(TESTS)), int)
    for _ in range(runs):
        steady, risen = events(rng, town, 0), events(rng, town, RISE)
        false += marked(*steady).any(axis=1)
        found += marked(*risen)[:, spot]
    return [town, *(f"{wrong}, {right}" for wrong, right in zip(false, found, strict=True))]


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 100
    print_table([f"False, found, of {runs}", *TESTS], (row(town, runs) for town in TOWNS))
