"""How many later events twenty patches catch, beside counting, circles and scattered cells.

python -m benchmarks.patches [caught] [memory] [area] [ZOOM]

Without a zoom, the fits choose their own.
"""

import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyproj
import shapely
from scipy.spatial import KDTree

import pyquad
from benchmarks.accuracy import Slices, by_slice, crimes, fit_all, pickups, together
from benchmarks.common import data_folder, print_table, scratch_server
from pyquad import Density
from pyquad._util.arrays import Floats
from pyquad.core.patches.search import MAX_PATCHES
from pyquad.core.polygon_mass import DEGREES, transformer
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.points import Points
from pyquad.jobs.score.covered import covered_km2
from pyquad.loaders.regions import read_regions

PATCHES = 20
CLASSES = ("THEFT", "BATTERY", "NARCOTICS", "ROBBERY", "BURGLARY", "MOTOR VEHICLE THEFT")
BUDGETS_KM2 = (0.2, 1.5, 6, 24)
HOURS = ("2", "8", "18")
BERLIN_UTM, CHICAGO_UTM, PORTLAND_UTM, NEW_YORK_UTM = 32633, 32616, 32610, 32618
OREGON_FEET = 2913
PLACINGS = 16  # of the grid on which events are counted
STEPS_IN_A_RADIUS = 8  # between the centres that are tried
SIZES = 1.2 ** np.arange(-6, 7)  # of a circle's radius, beside that of twenty equal ones
KEPT_CENTRES = 20_000
# Linux keeps a process's peak. What getrusage gives a child starts at its parent's.
_WITH_PEAK = """
import atexit, sys, pyquad.cli
peak = lambda: next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
atexit.register(lambda: print(peak(), file=sys.stderr))
pyquad.cli.main()"""


class Case(NamedTuple):
    group: str
    density: Density
    past: Floats
    later: Floats
    srid: int


def berlin_crashes() -> tuple[Slices, Slices]:
    """Give the first half of 2019, and the second."""
    rows = pd.read_csv(
        data_folder() / "berlin/accidents_2019.csv", sep=";", decimal=",", encoding="latin-1"
    ).query("13 < XGCSWGS84 < 14")
    halves = rows[rows.UMONAT <= 6], rows[rows.UMONAT > 6]
    past, later = ({"all": half[["XGCSWGS84", "YGCSWGS84"]].to_numpy()} for half in halves)
    return past, later


def portland_calls() -> tuple[Slices, Slices]:
    """Give the calls of August to November 2016 by class, and those of the next three months."""
    rows = pl.read_csv(data_folder() / "portland/calls_2016-08_2017-02.csv.gz")
    lon, lat = transformer(OREGON_FEET, DEGREES).transform(
        rows["x_coordinate"], rows["y_coordinate"]
    )
    events = pl.DataFrame({"slice": rows["CATEGORY"], "lon": lon, "lat": lat})
    is_past = rows["occ_date"] < "2016-12"
    return by_slice(events.filter(is_past)), by_slice(events.filter(~is_past))


def cases(zoom: int | None) -> Iterator[Case]:
    groups = [
        ("Berlin's crashes", *berlin_crashes(), None, BERLIN_UTM),
        ("Chicago's crimes", crimes(2016), crimes(2017), CLASSES, CHICAGO_UTM),
        ("Portland's calls", *portland_calls(), None, PORTLAND_UTM),
        ("Uber's pickups", *pickups(), HOURS, NEW_YORK_UTM),
    ]
    for group, past, later, names, srid in groups:
        for name, density in fit_all(past, names or past, zoom=zoom).items():
            yield Case(group, density, past[name], later[name], srid)


def in_km(events: Floats, srid: int) -> Floats:
    return np.column_stack(transformer(DEGREES, srid).transform(*events.T)) / 1000


def candidate_circles(past: Floats, radius: float) -> Floats:
    """Give x, y, radius and past events for the fullest circles of each size."""
    tree, found = KDTree(past), []
    for size in SIZES * radius:
        # Centres are tried on a fine grid about the places where a coarse one has most events.
        coarse, counts = np.unique(np.rint(past / size), axis=0, return_counts=True)
        steps = np.indices((STEPS_IN_A_RADIUS,) * 2).reshape(2, -1).T / STEPS_IN_A_RADIUS - 0.5
        busiest = coarse[np.argsort(-counts)[: KEPT_CENTRES // len(steps)]]
        centres = size * (busiest[:, None] + steps).reshape(-1, 2)
        held = tree.query_ball_point(centres, size, return_length=True)
        found.append(np.column_stack([centres, np.full(len(held), size), held]))
    return np.vstack(found)


def best_circles(candidates: Floats, price: float) -> Floats:
    """Take the circle with most events less the price of its area, and so on among the rest."""
    chosen = []
    while len(chosen) < PATCHES and len(candidates):
        x, y, radius, held = candidates.T
        chosen.append(best := candidates[np.argmax(held - price * np.pi * radius**2)])
        candidates = candidates[np.hypot(x - best[0], y - best[1]) >= radius + best[2]]
    return np.array(chosen)


def caught_by_circles(case: Case, budget: float) -> list[float]:
    """Give the later events in the best circles of one size, and of any sizes."""
    radius = np.sqrt(budget / PATCHES / np.pi)
    candidates = candidate_circles(in_km(case.past, case.srid), radius)
    equal = best_circles(candidates[candidates[:, 2] == radius], 0)
    low, high = 0.0, len(case.past) / budget
    for _ in range(14):
        price = (low + high) / 2
        fits = np.pi * (best_circles(candidates, price)[:, 2] ** 2).sum() <= budget
        low, high = (low, price) if fits else (price, high)
    later, shares = in_km(case.later, case.srid), []
    for circles in (equal, best_circles(candidates, high)):
        x, y, radii, _ = circles.T
        radii = radii * np.sqrt(budget / np.pi / (radii**2).sum())  # the whole budget
        shares.append((np.hypot(later[:, :1] - x, later[:, 1:] - y) <= radii).any(axis=1).mean())
    return shares


def share_in(shapes: object, events: Floats) -> float:
    found = shapely.STRtree(shapes).query(shapely.points(events), "intersects")[0]
    return len(np.unique(found)) / len(events)


def caught_by_counting(case: Case, budget: float) -> float:
    """Give the later events in the squares of a grid that had most, over placings of the grid."""
    side, shares = np.sqrt(budget / PATCHES), []
    past, later = (in_km(events, case.srid) / side for events in (case.past, case.later))
    for shift in np.random.default_rng(0).random((PLACINGS, 2)):
        before, after = (np.floor(events + shift) @ (1, 1j) for events in (past, later))
        squares, counts = np.unique(before, return_counts=True)
        shares.append(np.isin(after, squares[np.argsort(-counts)[:PATCHES]]).mean())
    return float(np.mean(shares))


def caught(zoom: int | None) -> None:
    shares = defaultdict(list)
    for case in cases(zoom):
        for budget in BUDGETS_KM2:
            patches = case.density.hotspots(area_km2=budget, patches=PATCHES)
            loose = case.density.hotspots(area_km2=budget)
            shares[case.group, budget].append(
                [
                    share_in(patches.geometry, case.later),
                    caught_by_counting(case, budget),
                    *caught_by_circles(case, budget),
                    share_in(loose.geometry, case.later),
                ]
            )
    rows = []
    for (group, budget), found in shares.items():
        ahead = f"{sum(ours >= counting for ours, counting, *_ in found)} of {len(found)}"
        rows.append([group, f"{budget:g}", *(f"{s:.1%}" for s in np.mean(found, axis=0)), ahead])
    peers = "Counting", "Equal circles", "Circles of any size", "Scattered cells"
    print_table(["Events", "km²", "Patches", *peers, "Ahead of counting"], rows)


def memory(zoom: int | None) -> None:
    """Run the command for the most patches, and read the peak of its process's memory."""
    rows = []
    with scratch_server() as url, pyquad.connect(url) as db:
        db.load(data_folder() / "chicago/crimes_2016.csv.gz", "crimes")
        db.fit("crimes", "category", zoom=zoom)
        for budget in (2, 20, 200):
            asked = f"hotspots crimes/THEFT --patches {MAX_PATCHES} --area-km2 {budget} --db {url}"
            command = [sys.executable, "-c", _WITH_PEAK, *asked.split()]
            start = time.perf_counter()
            done = subprocess.run(command, capture_output=True, text=True, check=True)
            peak = int(done.stderr.split()[-2]) / 1000
            rows.append([budget, f"{time.perf_counter() - start:.1f}", f"{peak:.0f}"])
    print_table(["km²", "Seconds", "Peak MB"], rows)


def area() -> None:
    """Set the area that `score` takes by default against that of each community area."""
    regions = read_regions(data_folder() / "chicago-geo/community_areas.geojson")
    events, random = together(crimes(2017)), np.random.default_rng(0)
    owner, geod = regions.locate(*events.T), pyproj.Geod(ellps="WGS84")
    true = np.abs([geod.geometry_area_perimeter(shape)[0] / 1e6 for shape in regions.shapes])

    def covered(among: Floats, count: int) -> float:
        return covered_km2(Cells.count(Points.checked(random.permutation(among)[:count]), 20))

    rows = []
    for count in (30, 200, 2000):
        towns = [covered(events[owner == region], count) for region in range(len(regions))]
        low, median, high = np.quantile(towns / true, [0.1, 0.5, 0.9])
        city = covered(events[owner >= 0], count * len(regions)) / true.sum()
        rows.append([f"{count:,}", f"{median:.2f}", f"{low:.2f} to {high:.2f}", f"{city:.2f}"])
    print_table(["Events in each", "Median", "Middle 80%", "The city"], rows)


if __name__ == "__main__":
    stated = next((int(word) for word in sys.argv[1:] if word.isdigit()), None)
    parts = {"caught": partial(caught, stated), "memory": partial(memory, stated), "area": area}
    for part in [word for word in sys.argv[1:] if not word.isdigit()] or parts:
        parts[part]()
