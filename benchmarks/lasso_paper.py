"""The experiments of Arnold's paper: python -m benchmarks.lasso_paper"""

import itertools
import logging
from collections.abc import Sequence

import numpy as np

import pyquad
from benchmarks import mixture
from benchmarks.accuracy import CLASSES
from benchmarks.common import data_folder, print_table, scratch_server
from pyquad import Database, Density, tiles
from pyquad.estimators import KernelDensity, QuadtreeLasso
from pyquad.estimators.lasso.estimator import MIN_MASS

ALPHAS = (0, 0.1, 0.25, 0.33, 0.5, 0.66, 0.75, 0.9, 1)
DEPTHS = (3, 5, 7, 8, 9)


def distance_to_truth(density: Density, depth: int) -> float:
    """Give the total variation distance on the grid. Mass off the grid is all error."""
    side, zoom = 2**depth, mixture.ZOOM + depth
    x, y = np.indices((side, side)) + side * np.array([mixture.X, mixture.Y])[:, None, None]
    centres = tiles.to_degrees((x + 0.5) / 2**zoom, (y + 0.5) / 2**zoom)
    masses = density.value(*centres) * tiles.row_area_km2(zoom, y)
    return 1 - float(np.minimum(masses, mixture.cell_masses(side)).sum())


def gaussian_mixture() -> None:
    events, rows = mixture.sample(200_000, seed=0), []
    for depth in DEPTHS:
        zoom = mixture.ZOOM + depth
        bandwidth = KernelDensity(zoom=zoom).fit(events).bandwidth_
        row = [f"{2**depth}²"]
        for alpha in ALPHAS:
            model = QuadtreeLasso(alpha=alpha, zoom=zoom, bandwidth=bandwidth)
            density = model.fit(events).density_
            row.append(f"{distance_to_truth(density, depth):.3f} ({len(density)})")
        x, y = tiles.xy_at(*events.T, zoom)
        counts = Density.from_tiles(np.full(len(x), zoom), x, y, 1 / tiles.row_area_km2(zoom, y))
        rows.append([*row, f"{distance_to_truth(counts, depth):.3f}"])
    print_table(["Grid", *(f"α = {alpha}" for alpha in ALPHAS), "Counts"], rows)


def sizes(label: str, densities: Sequence[Density]) -> list[str]:
    """Give the range of sizes, as they are and after the paper's threshold."""
    exact = [len(density) for density in densities]
    light = [len(density.simplify(min_mass=MIN_MASS)) for density in densities]
    return [label, *(f"{min(counts):,} to {max(counts):,}" for counts in (exact, light))]


def real_data(db: Database) -> None:
    db.load(data_folder() / "chicago/crimes_2016.csv.gz", name="crimes")
    db.load(data_folder() / "uber-nyc/uber-raw-data-apr14.csv.gz", name="uber")
    db.fit("crimes", by="category", method="lasso", where={"category": CLASSES})
    db.fit("uber", by="hour:2", method="lasso")
    crimes = [f"crimes/{name}" for name in CLASSES]
    hours = [f"uber/{hour:02}" for hour in range(0, 24, 2)]
    pairs = list(itertools.combinations(crimes, 2))
    spans = [hours[a : b + 1] for a, b in itertools.combinations(range(len(hours)), 2)]
    groups = {
        "Chicago, six classes": [db[name] for name in crimes],
        "Chicago, unions of two": map(db.union, pairs),
        "Chicago, intersections of two": map(db.intersection, pairs),
        "Uber, two-hour buckets": [db[name] for name in hours],
        "Uber, unions over spans of the day": map(db.union, spans),
        "Uber, intersections over spans of the day": map(db.intersection, spans),
    }
    rows = [sizes(label, [d.fetch() for d in group]) for label, group in groups.items()]
    print_table(["Densities", "Tiles", f"Tiles after simplify(min_mass={MIN_MASS})"], rows)


def main() -> None:
    logging.disable(logging.WARNING)
    gaussian_mixture()
    with scratch_server() as url, pyquad.connect(url) as db:
        real_data(db)


if __name__ == "__main__":
    main()
