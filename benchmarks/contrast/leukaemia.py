"""SaTScan's two clusters in the New York leukaemia data, and why the second is weak.

python -m benchmarks.contrast.leukaemia

Beside pyquad runs a plain circular scan, which gives SaTScan's counts if degrees are a plane.
"""

import numpy as np
import polars as pl
import shapely
from scipy.special import xlogy

from benchmarks.common import data_folder, print_table
from pyquad.jobs.contrast.events import NO_DAY, Sample
from pyquad.jobs.contrast.request import Question
from pyquad.jobs.risk.exposure import PointExposure
from pyquad.jobs.risk.running import assess_risk

CLUSTERS = {"Binghamton": (-75.99, 42.08), "Cortland": (-76.15, 42.61)}
RUNS = 9_999


def circular_scan(tracts: pl.DataFrame, squeeze: float) -> dict[str, list[str]]:
    """Give each cluster's counts and p: looking for high rates only, and for low ones too."""
    points = tracts.select("lon", "lat").to_numpy() * [squeeze, 1]
    cases, shares = tracts["cases"].to_numpy(), tracts["population"] / tracts["population"].sum()
    nearest = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)
    total = cases.sum()
    expected = total * np.cumsum(shares.to_numpy()[nearest], axis=1)
    nearest, expected = (of[:, : len(cases) // 2] for of in (nearest, expected))

    def deviances(counts: np.ndarray) -> np.ndarray:
        inside = np.cumsum(counts[nearest], axis=1)
        parts = (inside, expected), (total - inside, total - expected)
        return 2 * sum(xlogy(n, n / mean) for n, mean in parts) * np.sign(inside - expected)

    dealt = np.random.default_rng(0).multinomial(total, shares, RUNS)
    highest = np.array([(d.max(), np.abs(d).max()) for d in map(deviances, dealt)])
    real, found = deviances(cases), {}
    for name in CLUSTERS:  # the best circle, and then the best that does not overlap it
        centre, size = np.unravel_index(real.argmax(), real.shape)
        members = nearest[centre, : size + 1]
        p = ((highest >= real[centre, size]).sum(axis=0) + 1) / (RUNS + 1)
        counts = f"{cases[members].sum()} on {expected[centre, size]:.1f}"
        found[name] = [f"{counts}, p {one:.2g}" for one in p]
        real = np.where(np.cumsum(np.isin(nearest, members), axis=1) > 0, 0, real)
    return found


def ours(tracts: pl.DataFrame) -> list[str]:
    lon, lat, people = tracts.select("lon", "lat", "population").cast(float).to_numpy().T
    events = np.repeat(np.column_stack([lon, lat, np.ones(len(lon))]), tracts["cases"], axis=0)
    sample = Sample.of(events, np.full(len(events), NO_DAY))
    rows = assess_risk(sample, PointExposure(lon, lat, people), Question(significance=0.2)).rows
    cells = []
    for place in CLUSTERS.values():
        row = min(
            rows, key=lambda r: shapely.geometry.shape(r["geojson"]).distance(shapely.Point(place))
        )
        cells.append(f"{row['observed']:.0f} on {row['expected']:.1f}, p {row['p']:.2g}")
    return cells


def main() -> None:
    tracts = pl.read_csv(data_folder() / "ny-leukemia/tracts.csv")
    rows = []
    for shape, squeeze in (("in degrees", 1), ("on the ground", np.cos(np.radians(42.7)))):
        found = circular_scan(tracts, squeeze).values()
        for side, sought in enumerate(("high only", "high and low")):
            rows.append([f"Circles {shape}, {sought}", *(cluster[side] for cluster in found)])
    print_table(["Scan", *CLUSTERS], [*rows, ["pyquad, high and low", *ours(tracts)]])


if __name__ == "__main__":
    main()
