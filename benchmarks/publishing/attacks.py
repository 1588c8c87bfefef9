"""Whether a map tells the events that it was made of from others like them.

python -m benchmarks.publishing.attacks
"""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.common import print_table
from benchmarks.publishing.chicago import CLASSES, events, published
from pyquad import Density, tiles
from pyquad._util.arrays import Floats
from pyquad.core.density import surface_of
from pyquad.estimators import KernelDensity, MultiscaleDensity

Mapper = Callable[[Floats], Density]

SPLITS = 10
PRIVATE_SPLITS = 100  # since their noise adds to that of the split
NEW_EVENTS = 50  # by which the second release differs, as a week's might
AROUND = 13, 15, 16, 17, 18, 20  # the zooms of the tiles that a point is compared with

MAPS: dict[str, Mapper] = {
    "`publish`, for an address": partial(published, unit="address", epsilon=1),
    "`publish`, for an event": partial(published, unit="event", epsilon=1),
    "Default fit": lambda points: MultiscaleDensity().fit(points).density_,
    "Kernel": lambda points: KernelDensity().fit(points).density_,
    "Kernel of 500 m": lambda points: KernelDensity(bandwidth=500).fit(points).density_,
}


def spikes(density: Density, points: Floats) -> list[Floats]:
    """Give the value at each point, and its ratio to the mean value on tiles around it."""
    value = density.value(*points.T)
    around = (tiles.to_key(zoom, *tiles.xy_at(*points.T, zoom)) for zoom in AROUND)
    means = (surface_of(density).masses(keys) / tiles.key_area_km2(keys) for keys in around)
    return [value, *(value / np.maximum(mean, 1e-12) for mean in means)]


def rises(first: Density, second: Density, points: Floats) -> list[Floats]:
    """Give the rise at each point: plain, relative, in standard deviations, and as a new spike."""
    before, after = (density.intensity(*points.T) + 1e-9 for density in (first, second))
    pairs = zip(spikes(first, points)[1:], spikes(second, points)[1:], strict=True)
    rise = after - before
    return [rise, rise / before, rise / np.sqrt(before), *(new - old for old, new in pairs)]


def auc(clue: Floats, members: int) -> float:
    """Give the chance that one of the first `members` has a higher clue than one of the rest."""
    pairs = members * (len(clue) - members)
    return float(stats.mannwhitneyu(clue[:members], clue[members:]).statistic / pairs)


def best_aucs(mapper: Mapper, points: Floats, splits: int) -> str:
    """Give each attack's mean AUC, by the clue that served it best."""
    by_spikes, by_rises = [], []
    for seed in range(splits):
        shuffled = np.random.default_rng(seed).permutation(points)
        half = len(points) // 2
        first, second = mapper(shuffled[:half]), mapper(shuffled[: half + NEW_EVENTS])
        by_spikes.append([auc(clue, half) for clue in spikes(first, shuffled)])
        by_rises.append([auc(clue, NEW_EVENTS) for clue in rises(first, second, shuffled[half:])])
    return " / ".join(f"{np.mean(aucs, axis=0).max():.3f}" for aucs in (by_spikes, by_rises))


def main() -> None:
    logging.disable(logging.WARNING)
    classes = [events(2016, category) for category in CLASSES.values()]
    rows = []
    for name, mapper in MAPS.items():
        splits = PRIVATE_SPLITS if "publish" in name else SPLITS
        rows.append([name, *(best_aucs(mapper, points, splits) for points in classes)])
    print_table(["Spikes / subtraction", *CLASSES], rows)


if __name__ == "__main__":
    main()
