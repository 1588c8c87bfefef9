"""How well a private map of 2016 foretells 2017. The peers are tuned in hindsight.

python -m benchmarks.publishing.accuracy
"""

from functools import partial

import numpy as np
from scipy import ndimage, stats

from benchmarks.common import print_table
from benchmarks.publishing.chicago import CLASSES, city, events, published
from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.density import surface_of
from pyquad.estimators.study_area.polygons import study_area

ZOOM = 18
EVEN_SHARE = 0.001
RELEASES = 20
EPSILONS = 1, 0.1, 3
BANDWIDTHS = 0.5 * 2 ** (np.arange(24) / 4)  # in cells
SIDES = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64  # of a grid's squares, in cells
PSEUDO_COUNTS = 0.02, 0.05, 0.1, 0.2, 0.4  # of the mean count


class Years:
    """One class's events of both years, on the cells of the city."""

    def __init__(self, category: str) -> None:
        self.points = events(2016, category)
        self.codes = study_area(city(), ZOOM).cover.codes(ZOOM)
        self.x, self.y = tiles.deinterleave(self.codes)
        self.km2 = tiles.row_area_km2(ZOOM, self.y)
        self.before, self.after = (self._count(events(y, category)) for y in (2016, 2017))

    def score(self, masses: Floats) -> float:
        values = (1 - EVEN_SHARE) * masses / masses.sum() / self.km2 + EVEN_SHARE / self.km2.sum()
        return float(np.average(np.log(values), weights=self.after))

    def kernel(self) -> float:
        places = self.x - self.x.min(), self.y - self.y.min()
        image = np.zeros(np.max(places, axis=1) + 1)
        image[places] = self.before
        blur = partial(ndimage.gaussian_filter, image, mode="constant")
        return max(self.score(blur(width)[places]) for width in BANDWIDTHS)

    def grid(self, epsilon: float | None) -> float:
        """Count on squares, with noise for one event if there is an ε, and clip at 0."""
        scores = []
        for side in SIDES:
            square = np.unique(self.x // side << 32 | self.y // side, return_inverse=True)[1]
            counts, cells = np.bincount(square, self.before), np.bincount(square)
            shape = RELEASES, len(counts)
            noise = stats.dlaplace(epsilon).rvs(shape, random_state=0) if epsilon else [0]
            rates = [(np.maximum(counts + each, 0) / cells)[square] for each in noise]
            scores += [
                np.mean([self.score(rate + share * self.before.mean()) for rate in rates])
                for share in PSEUDO_COUNTS
            ]
        return float(max(scores))

    def private(self, unit: str, epsilon: float) -> str:
        keys = tiles.to_key(ZOOM, self.x, self.y)
        maps = (published(self.points, unit, epsilon) for _ in range(RELEASES))
        scores = [self.score(surface_of(density).masses(keys)) for density in maps]
        return f"{np.mean(scores):.3f} ± {np.std(scores, ddof=1):.3f}"

    def _count(self, points: Floats) -> Floats:
        cells = np.searchsorted(self.codes, tiles.interleave(*tiles.xy_at(*points.T, ZOOM)))
        return np.bincount(cells, minlength=len(self.codes)).astype(float)


def column(years: Years) -> dict[str, str]:
    figures = {
        "Events in 2016": f"{len(years.points):,}",
        "Uniform": f"{years.score(years.km2):.3f}",
        "Counting, not private": f"{years.grid(None):.3f}",
        "Kernel, not private": f"{years.kernel():.3f}",
    }
    for epsilon in EPSILONS:
        figures[f"ε = {epsilon}: noisy grid, for an event"] = f"{years.grid(epsilon):.3f}"
        for unit in ("event", "address"):
            figures[f"ε = {epsilon}: `publish`, for an {unit}"] = years.private(unit, epsilon)
    return figures


def main() -> None:
    columns = [column(Years(category)) for category in CLASSES.values()]
    print_table(["Map", *CLASSES], ([row, *(c[row] for c in columns)] for row in columns[0]))


if __name__ == "__main__":
    main()
