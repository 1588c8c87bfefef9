"""Real events from six cities, each as a table of category, lon, lat and time."""

import datetime as dt
import zipfile
from functools import cache

import polars as pl
import pyproj

from benchmarks.common import data_folder

PORTLAND_FEET = 2913


def _in_degrees(rows, x, y, epsg):
    project = pyproj.Transformer.from_crs(epsg, 4326, always_xy=True).transform
    lon, lat = project(rows[x].to_numpy(), rows[y].to_numpy())
    return rows.with_columns(lon=lon, lat=lat)


def _chicago():
    names = {"Primary Type": "category", "Longitude": "lon", "Latitude": "lat", "Date": "time"}
    files = sorted(data_folder().glob("chicago/crimes_20??.csv.gz"))
    rows = pl.concat([pl.read_csv(file, columns=list(names)) for file in files]).rename(names)
    rows = rows.with_columns(pl.col("time").str.to_datetime("%m/%d/%Y %I:%M:%S %p"))
    return rows.filter(pl.col("lat") > 41)  # a few lie in Missouri


def _uber():
    rows = pl.read_csv(data_folder() / "uber-nyc/uber-raw-data-apr14.csv.gz")
    time = pl.col("Date/Time").str.to_datetime("%m/%d/%Y %H:%M:%S")
    hours = (time.dt.hour() // 2 * 2).cast(pl.String)
    rows = rows.select(category=hours, lon="Lon", lat="Lat", time=time)
    return rows.filter(
        pl.col("lon").is_between(-74.26, -73.7), pl.col("lat").is_between(40.49, 40.92)
    )


def _portland(file, category):
    rows = pl.read_csv(data_folder() / "portland" / file)
    rows = _in_degrees(rows, "x_coordinate", "y_coordinate", PORTLAND_FEET)
    return rows.with_columns(category=category, time=pl.col("occ_date").str.to_datetime())


def _berlin():
    path = data_folder() / "berlin/accidents_2019.csv"
    rows = pl.read_csv(
        path, separator=";", encoding="latin1", decimal_comma=True, ignore_errors=True
    )
    month = pl.datetime(2019, pl.col("UMONAT").clip(1, 12), 1)
    rows = rows.select(category=pl.lit("crash"), lon="XGCSWGS84", lat="YGCSWGS84", time=month)
    return rows.filter(pl.col("lat") > 50)  # one row has slipped a column


def _vancouver():
    with zipfile.ZipFile(data_folder() / "vancouver/crimes_2020.zip") as archive:
        name = next(name for name in archive.namelist() if name.endswith(".csv"))
        rows = pl.read_csv(archive.read(name)).filter(pl.col("X") > 0)
    time = pl.datetime("YEAR", "MONTH", "DAY", "HOUR")
    return _in_degrees(rows, "X", "Y", 26910).with_columns(category="TYPE", time=time)


def _san_francisco():
    rows = pl.read_csv(data_folder() / "sf/incidents_2018_dec.csv", infer_schema_length=None)
    time = pl.col("Incident Datetime").str.to_datetime("%Y/%m/%d %I:%M:%S %p")
    return rows.select(category="Incident Category", lon="Longitude", lat="Latitude", time=time)


_READERS = {
    "Chicago": _chicago,
    "Uber": _uber,
    "Portland's calls": lambda: _portland("calls_2016-08_2017-02.csv.gz", "CATEGORY"),
    "Portland's five years": lambda: _portland("burglary_vehicle_2012-03_2017-02.csv", "category"),
    "Berlin": _berlin,
    "Vancouver": _vancouver,
    "San Francisco": _san_francisco,
}


@cache
def records(name):
    return _READERS[name]().select("category", "lon", "lat", "time").drop_nulls().sort("time")


def between(name, since, until):
    """Give the events from one date up to another."""
    since, until = (dt.datetime.fromisoformat(str(date)) for date in (since, until))
    return records(name).filter(pl.col("time").is_between(since, until, closed="left"))


def places(rows, category=None):
    """Give the longitudes and latitudes of one category's events, or of all."""
    chosen = rows if category is None else rows.filter(category=category)
    return chosen.select("lon", "lat").to_numpy()
