"""The events and networks of the benchmarks, and the scores of a ranking on later events."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

from benchmarks.common import data_folder

CRASH, GRADE = "Reference Number", "Casualty Severity"
UNIFORM = 0.001  # the share of an even rate that is mixed in before a log value is taken


@dataclass(frozen=True)
class City:
    dataset: str
    network: Path
    crs: int  # in metres
    options: dict
    finest: float  # the metres between the points at which spatstat computes

    @cached_property
    def lines(self):
        read = geopandas.read_parquet if self.network.suffix == ".parquet" else geopandas.read_file
        return read(self.network).to_crs(self.crs)

    def ranked(self, db, years, **options):
        """Give every row of a ranking, with its shape in metres."""
        period = {"since": str(years[0]), "until": str(years[-1] + 1)}
        report = db.streets(
            self.dataset, self.network, all=True, **period, **self.options | options
        )
        return report.to_geopandas().to_crs(self.crs), report.params

    def events(self, db, years, category=None):
        """Give the events in metres. A crash is one event, with the grade of its worst casualty."""
        query = """SELECT lon, lat, attributes ->> %s, attributes ->> %s, local_time::date
            FROM pyquad.events WHERE dataset_id = (SELECT id FROM pyquad.datasets WHERE name = %s)
            AND date_part('year', local_time) = ANY (%s) AND coalesce(category = %s, true)"""
        found = db.connection.execute(query, [CRASH, GRADE, self.dataset, list(years), category])
        rows = pd.DataFrame(found.fetchall(), columns=["lon", "lat", "crash", "grade", "day"])
        if "once" in self.options:
            rows = rows.sort_values("grade").drop_duplicates(["crash", "day"])  # Fatal comes first
        points = geopandas.points_from_xy(rows.lon, rows.lat, crs=4326)
        return geopandas.GeoDataFrame(rows, geometry=points).to_crs(self.crs)

    def counts(self, places, events, weights=None):
        """Count events by the nearest place in reach, with shapely and none of pyquad's code."""
        event, place = shapely.STRtree(places.geometry).query_nearest(
            events.geometry, self.options["reach"], all_matches=False
        )
        return np.bincount(place, None if weights is None else weights[event], len(places))


def leeds(db):
    folder = data_folder() / "leeds"
    if "leeds" not in set(db.datasets()["name"]):
        for year in range(2009, 2016):
            db.load(folder / f"casualties_{year}.csv", "leeds", crs=27700)
    return City("leeds", folder / "major_roads.gpkg", 27700, {"reach": 20, "once": CRASH}, 4)


def chicago(db):
    folder = data_folder()
    if "crimes" not in set(db.datasets()["name"]):
        for year in range(2015, 2018):
            db.load(folder / f"chicago/crimes_{year}.csv.gz", "crimes")
    return City("crimes", folder / "chicago-geo/streets_derived.parquet", 32616, {"reach": 30}, 30)


def caught(rate, km, later, share):
    """Give the share of later events on the best share of the length. Ties are shared out."""
    tie = np.unique(-np.asarray(rate), return_inverse=True)[1]
    length, events = (np.append(0, np.cumsum(np.bincount(tie, of))) for of in (km, later))
    return np.interp(share * length[-1], length, events) / events[-1]


def scores(expected, km, later):
    """Give the shares on the best 1% and 10% of the length, and the mean log value per km."""
    expected, km = np.asarray(expected), np.asarray(km)
    rate = (1 - UNIFORM) * expected / expected.sum() / km + UNIFORM / km.sum()
    log_value = later @ np.log(rate) / later.sum()
    return caught(rate, km, later, 0.01), caught(rate, km, later, 0.1), log_value
