"""How well each density forecasts later events, for its size. Nothing here is timed.

python -m benchmarks.accuracy [scores] [classify] [counts] [unlike] [gaussian]
"""

import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import polars as pl
import shapely
from KDEpy import FFTKDE

from benchmarks import smooth_truth
from benchmarks.common import data_folder, print_table
from pyquad import Density, tiles
from pyquad._util.arrays import Floats
from pyquad.core.density import base_and_factor
from pyquad.estimators import MultiscaleDensity
from pyquad.loaders.features import read_features

Slices = Mapping[str, Floats]
Value = Callable[[Floats, Floats], Floats]

ZOOM = 18
EVEN_SHARE = 0.001
BANDWIDTHS = 0.25 * np.sqrt(2) ** np.arange(13)  # in cells
CLASSES = (
    "THEFT",
    "NARCOTICS",
    "BATTERY",
    "PUBLIC PEACE VIOLATION",
    "MOTOR VEHICLE THEFT",
    "DECEPTIVE PRACTICE",
)
COMMON_CLASSES = [name for name in CLASSES if name != "PUBLIC PEACE VIOLATION"]
THIN_TIMES = ((6, 21), (2, 3), (4, 12))  # an ISO weekday, and the first of three hours
BANDS = (0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 1)


def by_slice(events: pl.DataFrame) -> Slices:
    groups = events.drop_nulls().sort("slice").group_by("slice", maintain_order=True)
    return {str(name): rows.select("lon", "lat").to_numpy() for (name,), rows in groups}


@cache
def crime_rows(year: int) -> pl.DataFrame:
    path = data_folder() / "chicago" / f"crimes_{year}.csv.gz"
    rows = pl.read_csv(path, columns=["Date", "Primary Type", "Longitude", "Latitude"])
    time = pl.col("Date").str.to_datetime("%m/%d/%Y %I:%M:%S %p").dt
    place = {"lon": "Longitude", "lat": "Latitude"}
    return rows.select(slice="Primary Type", **place, weekday=time.weekday(), hour=time.hour())


def crimes(year: int, weekday: int | None = None, hour: int = 0, hours: int = 24) -> Slices:
    """Give a year by class, or only some hours of one weekday."""
    rows = crime_rows(year).filter(pl.col("hour").is_between(hour, hour + hours - 1))
    return by_slice(rows if weekday is None else rows.filter(weekday=weekday))


def pickups() -> tuple[Slices, Slices]:
    """Give April 2014 by two-hour bucket: its first three weeks, and the rest."""
    rows = pl.read_csv(data_folder() / "uber-nyc" / "uber-raw-data-apr14.csv.gz")
    time = pl.col("Date/Time").str.to_datetime("%m/%d/%Y %H:%M:%S")
    rows = rows.select(lon="Lon", lat="Lat", slice=time.dt.hour() // 2 * 2, day=time.dt.day())
    return by_slice(rows.filter(pl.col("day") <= 21)), by_slice(rows.filter(pl.col("day") > 21))


def together(slices: Slices) -> Floats:
    return np.concatenate(list(slices.values()))


def fit_all(
    train: Slices,
    names: Iterable[str],
    max_tiles: int | None = None,
    *,
    pool: bool = True,
    zoom: int | None = ZOOM,
) -> dict[str, Density]:
    """Fit some slices of a collection, as `pyquad fit` does."""
    estimator = MultiscaleDensity(zoom=zoom, max_tiles=max_tiles)
    shared = estimator.for_collection(together(train), pool=pool)
    return {name: shared.fit(train[name]).density_ for name in names}


def by_cell(density: Density) -> Value:
    """Give the mean value of the cell at each point. Tied points would reward ever finer tiles."""

    def value(lon: Floats, lat: Floats) -> Floats:
        keys = tiles.to_key(*tiles.locate(lon, lat, z=ZOOM))
        return base_and_factor(density).masses(keys) / tiles.key_area_km2(keys)

    return value


def histogram(events: Floats, zoom: int = ZOOM) -> Density:
    """Give what a GROUP BY on the tiles of one zoom gives."""
    return Density.from_tiles(*tiles.locate(*events.T, z=zoom), np.ones(len(events)))


class Grid:
    """The cells of a box: the raster of the kernel estimate, and the ground of the even share."""

    def __init__(self, west: float, south: float, east: float, north: float) -> None:
        x, y = tiles.xy_at([west, east], [north, south], ZOOM)
        self.corner = np.array([x[0], y[0]])
        self.shape = np.array([x[1], y[1]]) - self.corner + 1
        self.cell_km2 = tiles.row_area_km2(ZOOM, np.arange(y[0], y[1] + 1))
        self.km2 = self.cell_km2.sum() * self.shape[0]
        self.nodes = np.indices(self.shape + 2).reshape(2, -1).T - 1.0  # KDEpy wants a margin

    def cell(self, lon: Floats, lat: Floats) -> Floats:
        return np.column_stack(tiles.xy_at(lon, lat, ZOOM)) - self.corner

    def clip(self, slices: Slices) -> Slices:
        cells = {name: self.cell(*events.T) for name, events in slices.items()}
        return {n: slices[n][((c >= 0) & (c < self.shape)).all(axis=1)] for n, c in cells.items()}

    def logs(self, value: Value, events: Floats) -> Floats:
        return np.log((1 - EVEN_SHARE) * value(*events.T) + EVEN_SHARE / self.km2)

    def kernel(self, events: Floats, bandwidth: float) -> Value:
        """Give FFTKDE's estimate from the events' cells, with mass 1 on the box."""
        raster = FFTKDE(bw=bandwidth).fit(self.cell(*events.T)).evaluate(self.nodes)
        raster = raster.reshape(self.shape + 2)[1:-1, 1:-1]
        raster = raster / raster.sum() / self.cell_km2
        return lambda lon, lat: raster[tuple(self.cell(lon, lat).T)]

    def score(self, values: Mapping[str, Value], test: Slices) -> float:
        """Give the mean, over the test's slices, of the mean log value at their events."""
        return float(np.mean([self.logs(values[n], e).mean() for n, e in self.clip(test).items()]))


def bounding_grid(slices: Slices) -> Grid:
    return Grid(*together(slices).min(axis=0), *together(slices).max(axis=0))


class Trial(NamedTuple):
    """Slices to fit, and later events of those that are scored."""

    grid: Grid
    pool: Floats
    train: Slices
    test: Slices
    groups: Mapping[str, Floats]  # for a crossed fit, the events of each slice's category

    def fit(self, max_tiles: int | None = None, *, pool: bool = True) -> dict[str, Density]:
        shared = MultiscaleDensity(max_tiles=max_tiles)
        shared = shared.for_collection(self.pool, pool=pool)
        estimators = {name: shared.for_group(events) for name, events in self.groups.items()}
        return {n: estimators.get(n, shared).fit(e).density_ for n, e in self.train.items()}

    def result(self, max_tiles: int | None = None, *, pool: bool = True) -> tuple[float, float]:
        """Give the score, and the mean number of own tiles."""
        fits = self.fit(max_tiles, pool=pool)
        score = self.grid.score(
            {name: by_cell(density) for name, density in fits.items()}, self.test
        )
        return score, float(np.mean([len(density.factor().z) for density in fits.values()]))

    def best_counting(self) -> tuple[float, float]:
        """Give the score and size of a histogram, with each slice's best zoom in hindsight."""

        def best(name: str) -> tuple[float, float]:
            counted = (histogram(self.train[name], zoom) for zoom in range(12, ZOOM + 1))
            test = {name: self.test[name]}
            return max((self.grid.score({name: d.value}, test), len(d)) for d in counted)

        score, size = np.mean(list(map(best, self.test)), axis=0)
        return score, size

    def best_kernel(self) -> float:
        """Give the kernel raster's score, with each slice's best bandwidth in hindsight."""

        def best(name: str) -> float:
            kernels = (self.grid.kernel(self.train[name], b) for b in BANDWIDTHS)
            return max(self.grid.score({name: k}, {name: self.test[name]}) for k in kernels)

        return float(np.mean(list(map(best, self.test))))


def chicago() -> Trial:
    train, test = crimes(2016), crimes(2017)
    return Trial(bounding_grid(train), together(train), train, {n: test[n] for n in CLASSES}, {})


def uber() -> Trial:
    grid = Grid(-74.26, 40.49, -73.70, 40.92)  # New York City's bounding box
    train, test = map(grid.clip, pickups())
    return Trial(grid, together(train), train, test, {})


def thin() -> Trial:
    whole = crimes(2016)
    keys = {f"{name}/{time}": (name, time) for name in COMMON_CLASSES for time in THIN_TIMES}
    train, test = (
        {key: crimes(year, *time, hours=3)[name] for key, (name, time) in keys.items()}
        for year in (2016, 2017)
    )
    groups = {key: whole[name] for key, (name, _) in keys.items()}
    return Trial(bounding_grid(whole), together(whole), train, test, groups)


def scores() -> None:
    """The mean log value at later events, and the mean number of own tiles."""
    trials = chicago(), uber(), thin()
    ways = {
        "Default": Trial.result,
        "`--max-tiles 1000`": lambda trial: trial.result(1_000),
        "`--max-tiles 200`": lambda trial: trial.result(200),
        "`--no-pool`": lambda trial: trial.result(pool=False),
        "Kernel raster": lambda trial: (trial.best_kernel(), trial.grid.shape.prod()),
        "Counting": Trial.best_counting,
    }
    print_table(
        ["Estimate", "Chicago", "Uber", "Thin"],
        (
            [name, *("{:.3f} ({:,.0f})".format(*way(trial)) for trial in trials)]
            for name, way in ways.items()
        ),
    )
    print(f"A thin slice has {np.mean(list(map(len, trials[2].train.values()))):.0f} events.\n")


class Answers(NamedTuple):
    """What `classify` said of each later event."""

    gain: Floats  # in log probability of the true class, over the classes' frequencies
    claimed: Floats  # the probability of the likeliest class
    right: Floats


def answers(fits: Mapping[str, Density], test: Slices) -> Answers:
    """Classify the events of the classes that have a density."""
    test = {name: test[name] for name in fits if name in test}
    truth = np.repeat([list(fits).index(name) for name in test], list(map(len, test.values())))
    probability = np.column_stack([d.intensity(*together(test).T) for d in fits.values()])
    probability /= probability.sum(axis=1, keepdims=True)
    totals = np.array([density.total for density in fits.values()])
    gain = np.log(probability[np.arange(len(truth)), truth] * totals.sum() / totals[truth])
    return Answers(gain, probability.max(axis=1), 1.0 * (probability.argmax(axis=1) == truth))


def classify() -> None:
    """Naming the class of 2017's events from their place, weekday and hour, as fitted on 2016."""
    whole = crimes(2016)
    shared = MultiscaleDensity().for_collection(together(whole))
    groups = {name: shared.for_group(events) for name, events in whole.items()}

    def at(*time: int) -> Answers:
        train, test = (crimes(year, *time, hours=1) for year in (2016, 2017))
        return answers({n: groups[n].fit(events).density_ for n, events in train.items()}, test)

    hourly = {time: at(*time) for time in product(range(1, 8), range(24))}
    gain, claimed, right = np.concatenate(list(hourly.values()), axis=1)
    by_class = answers(fit_all(whole, whole, zoom=None), crimes(2017))
    print_table(
        ["By category", "By category, weekday and hour", "Saturday at 23:00"],
        [[f"{gains.mean():.3f}" for gains in (by_class.gain, gain, hourly[6, 23].gain)]],
    )
    bands = [(low < claimed) & (claimed <= high) for low, high in pairwise(BANDS)]
    print_table(
        ["Claimed", *(f"{claimed[band].mean():.0%}" for band in bands)],
        [
            ["Right", *(f"{right[band].mean():.0%}" for band in bands)],
            ["Events", *(f"{band.sum():,}" for band in bands)],
        ],
    )


def counts() -> None:
    """Community areas whose fitted thefts are over 3 Poisson standard deviations from the count."""
    areas = read_features(data_folder() / "chicago-geo/community_areas.geojson").geometries

    def areas_off(year: int) -> list[int]:
        train = crimes(year)
        thefts = train["THEFT"]
        counted = np.array([shapely.contains_xy(area, *thefts.T).sum() for area in areas])
        return [
            year,
            *(
                int(np.sum((len(thefts) * density.mass(areas) - counted) ** 2 > 9 * counted))
                for density in (fit_all(train, ["THEFT"], zoom=None)["THEFT"], histogram(thefts))
            ),
        ]

    print_table(["Year", "Default", "Counting at zoom 18"], map(areas_off, (2015, 2016, 2017)))


def unlike_crimes(grid: Grid, events: Floats, count: int, seed: int) -> Slices:
    """Simulate slices to which the city's crimes are a bad guide."""
    rng = np.random.default_rng(seed)
    low, high = events.min(axis=0), events.max(axis=0)
    return grid.clip(
        {
            "Even over the box": rng.uniform(low, high, (count, 2)),
            "A cloud on the lake": rng.normal((-87.58, 41.96), 0.01, (count, 2)),
            "A cloud across the streets": rng.normal((-87.70, 41.86), 0.02, (count, 2)),
            "Crimes mirrored east to west": rng.choice(events, count) * (-1, 1)
            + (low[0] + high[0], 0),
        }
    )


def unlike() -> None:
    """The least that pooling adds to the score of a slice unlike the crimes, in 20 draws."""
    train = crimes(2016)
    grid, events = bounding_grid(train), together(train)
    later = unlike_crimes(grid, events, 20_000, seed=0)

    def gain(name: str, drawn: Floats) -> float:
        fits = (
            fit_all({**train, name: drawn}, [name], pool=pool, zoom=None) for pool in (True, False)
        )
        pooled, alone = (grid.logs(by_cell(fit[name]), later[name]).mean() for fit in fits)
        return float(pooled - alone)

    def least(count: int) -> str:
        draws = (unlike_crimes(grid, events, count, seed) for seed in range(1, 6))
        return f"{min(gain(*drawn) for draw in draws for drawn in draw.items()):+.3f}"

    sizes = 10, 20, 50, 5_000
    print_table(["Events", *(f"{n:,}" for n in sizes)], [["Least gain", *map(least, sizes)]])


def gaussian() -> None:
    """The KL divergence from one Gaussian, as a multiple of a cross-validated kernel's."""
    sizes = 100, 300, 1_000, 10_000, 100_000
    ratios = [f"{smooth_truth.divergence_ratio(count, range(10)):.2f}" for count in sizes]
    print_table(["Events", *(f"{count:,}" for count in sizes)], [["Ratio", *ratios]])


def main() -> None:
    parts = {part.__name__: part for part in (scores, classify, counts, unlike, gaussian)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {unknown.pop()}: choose from {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        print(parts[name].__doc__, end="\n\n")
        parts[name]()


if __name__ == "__main__":
    main()
