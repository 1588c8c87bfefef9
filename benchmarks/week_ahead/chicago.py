"""Three years of Chicago's crimes, and the tiles on which every forecast of them is scored."""

import datetime as dt
from functools import cache

import numpy as np
import polars as pl

from benchmarks.address.yardsticks import caught, tile_keys
from benchmarks.common import data_folder
from pyquad import tiles
from pyquad.loaders.regions import read_regions

FIRST_DAY = dt.date(2015, 1, 1)
ZOOM, FINE_ZOOM, DENSEST = 18, 20, 730
CITY_KM2 = 598
EVEN_SHARE = 0.001
CLASSES = ("THEFT", "BURGLARY", "ROBBERY", "NARCOTICS")


def mondays(year):
    """Give the numbers of the days on which the year's 52 weeks begin."""
    return (dt.date.fromisocalendar(year, 1, 1) - FIRST_DAY).days + 7 * np.arange(52)


def files():
    return [data_folder() / "chicago" / f"crimes_{year}.csv.gz" for year in (2015, 2016, 2017)]


def areas_file():
    return data_folder() / "chicago-geo" / "community_areas.geojson"


@cache
def areas():
    return read_regions(areas_file(), "community").disjoint()


@cache
def crimes():
    """Give category, lon, lat, the day (with its fraction) and the pixel, in order of time."""
    names = {"Primary Type": "category", "Longitude": "lon", "Latitude": "lat", "Date": "time"}
    rows = pl.concat([pl.read_csv(path, columns=list(names)) for path in files()]).rename(names)
    since = pl.col("time").str.to_datetime("%m/%d/%Y %I:%M:%S %p") - FIRST_DAY
    rows = rows.drop_nulls().with_columns(day=since.dt.total_seconds() / 86_400).sort("day")
    return rows.with_columns(pixel=RASTER.pixel(rows["lon"].to_numpy(), rows["lat"].to_numpy()))


class Raster:
    """The cells of a box, numbered row by row."""

    def __init__(self, west, south, east, north):
        self._x, self._y = tiles.xy_at([west, east], [north, south], ZOOM)
        self.shape = self._y[1] - self._y[0] + 1, self._x[1] - self._x[0] + 1
        y, x = np.indices(self.shape).reshape(2, -1) + np.array([self._y[:1], self._x[:1]])
        self.keys, self.km2 = tiles.to_key(ZOOM, x, y), tiles.row_area_km2(ZOOM, y)

    def pixel(self, lon, lat):
        """Give -1 for a point outside."""
        x, y = tiles.xy_at(lon, lat, ZOOM)
        x, y = x - self._x[0], y - self._y[0]
        inside = (x >= 0) & (x < self.shape[1]) & (y >= 0) & (y < self.shape[0])
        return np.where(inside, y * self.shape[1] + x, -1)

    def count(self, pixels, weights=None):
        return np.bincount(pixels, weights, len(self.km2)).astype(np.float32)

    def score(self, mass, pixels):
        """Give the events, the sum of their log values, and their hits on 1% and 5% of the city."""
        value = (1 - EVEN_SHARE) * mass / self.km2 + EVEN_SHARE / self.km2.sum()
        found, hits = value[pixels], []
        for share in (0.01, 0.05):
            cells = round(share * CITY_KM2 / self.km2.mean())
            edge = np.partition(value, -cells)[-cells]
            tied = (cells - np.sum(value > edge)) / np.sum(value == edge)
            hits.append(np.sum(found > edge) + tied * np.sum(found == edge))
        return [len(pixels), np.log(found).sum(), *hits]


RASTER = Raster(-87.94, 41.64, -87.52, 42.03)


class FineTiles:
    """The tiles of the fine zoom that ever have an event. One is ranked only after its first."""

    def __init__(self):
        rows = crimes().filter(pl.col("pixel") >= 0)
        keys = tile_keys(rows.select("lon", "lat").to_numpy(), FINE_ZOOM)
        self.keys, first = np.unique(keys, return_index=True)
        self.first_day, self.pixel = (rows[name].to_numpy()[first] for name in ("day", "pixel"))

    def count(self, numbers):
        return np.bincount(numbers, minlength=len(self.keys)).astype(np.float32)

    def hits(self, mass, monday, later):
        """Count the later events on the densest of the tiles that are known by then."""
        known = self.first_day < monday
        return caught(mass[known], self.count(later)[known], DENSEST)


fine_tiles = cache(FineTiles)


class Series:
    """The days of one category's events in the box, or of all, with their pixels or fine tiles."""

    def __init__(self, category=None, *, fine=False):
        rows = crimes().filter(pl.col("pixel") >= 0)
        rows = rows.filter(category=category) if category else rows
        self.day, self.place = rows["day"].to_numpy(), rows["pixel"].to_numpy()
        if fine:
            keys = tile_keys(rows.select("lon", "lat").to_numpy(), FINE_ZOOM)
            self.place = np.searchsorted(fine_tiles().keys, keys)

    def between(self, first, end):
        return self.place[slice(*np.searchsorted(self.day, [first, end]))]
