"""What a dataset knows about itself: its strays, and how fine its times are."""

import numpy as np
import polars as pl
import pytest

from pyquad.errors import InputError
from tests.estimators.helpers import cloud

QUAKES = np.vstack([cloud(150, (-118, 36), 60), cloud(30, (-150, 61), 40), [(131, 33), (-70, -20)]])
SCENES = {
    "a city": (np.vstack([cloud(200), [(2.35, 48.85)] * 2]), 2),
    "two cities": (np.vstack([cloud(100), cloud(30, (2.35, 48.85))]), 0),
    "the antimeridian": (cloud(100, (180, -16.8)), 0),
    "earthquakes": (QUAKES, 0),
    "the pole": (np.vstack([cloud(50), [(40, 86.5)]]), 0),
}


def typed(points):
    """The last event is of a type of its own."""
    types = ["common"] * (len(points) - 1) + ["rare"]
    return pl.DataFrame(points, ["lon", "lat"]).with_columns(type=pl.Series(types))


@pytest.mark.parametrize(("points", "strays"), SCENES.values(), ids=SCENES)
def test_a_load_and_a_fit_count_the_same_strays(db, points, strays, caplog):
    assert db.load(typed(points), "e").strays == strays
    assert caplog.text.count("stray") == bool(strays)
    assert db.fit("e").strays == strays
    caplog.clear()
    assert db.fit("e", by="category").strays == strays
    assert caplog.text.count("85.0511") == (points[-1, 1] > 86)


def test_strays_are_judged_against_the_whole_dataset_and_announced_once(db, caplog):
    db.load(cloud(100), "e")
    assert db.load(np.array([(2.35, 48.85)]), "e").strays == 1
    assert "longitude 2.35000, latitude 48.85000 (line 1)" in caplog.text
    assert db.load(cloud(5, seed=1), "e").strays == 1
    assert caplog.text.count("stray") == 1


def load(db, **columns):
    rows = len(next(iter(columns.values())))
    db.load({"lon": [13.4] * rows, "lat": [52.5] * rows, **columns}, "e")
    return " ".join(db.scalar("SELECT pyquad.time_parts('e')"))


@pytest.mark.parametrize(
    ("columns", "parts"),
    [
        ({"id": [1]}, ""),
        ({"year": [2020]}, "year"),
        ({"date": ["2019-01-01", "2020-01-01"]}, "year"),
        ({"month": ["2020-01"]}, "year month"),
        ({"month": ["March 2020"]}, "year month"),
        ({"date": ["2020-01-01", "2020-02-01"]}, "year month"),
        ({"year": [2020], "month": [1], "hour": [14]}, "year month hour"),
        ({"date": ["2020-03-01"]}, "year month day"),
        ({"date": ["2020-01-01 14:30"]}, "year month day hour"),
    ],
)
def test_the_parts_of_a_time(db, columns, parts):
    assert load(db, **columns) == parts


def test_the_coarsest_source_counts_but_a_small_refresh_does_not(db):
    load(db, date=["2020-01-13 14:30"])
    assert load(db, date=["2020-02-01 00:00"]) == "year month day hour"
    assert load(db, date=["2020-02-13"] * 20) == "year month day"
    assert load(db, date=["2020-03"]) == "year month"


def test_a_load_that_recorded_nothing_is_judged_by_its_values(db):
    load(db, month=["2020-03"])
    db.connection.execute("UPDATE pyquad.loads SET report = report #- '{layout,time_lacks}'")
    assert db.scalar("SELECT pyquad.time_parts('e')") == ["year", "month"]


def test_what_the_times_are_too_coarse_for_is_refused(db):
    load(db, month=["2020-01", "2020-02"])
    for by, reason in (("weekday", "no day"), ("week", "no day"), ("hour:6", "no time of day")):
        with pytest.raises(InputError, match=f"{reason}.*slicing by"):
            db.fit("e", by=by)
    with pytest.raises(InputError, match=r"no day.*every week"):
        db.watch("e", every="week")
    assert db.fit("e", by="month").densities == 2


def test_a_second_city_on_the_first_ones_clock_is_pointed_out(db, caplog):
    def city(lon, lat):
        return pl.DataFrame({"lon": [lon], "lat": [lat], "time": ["2021-01-13 12:00"]})

    db.load([city(-74.0, 40.7), city(-83.05, 42.35)], "east")  # Detroit has a zone of its own
    db.load([city(-74.0, 40.7), city(-122.7, 45.5)], "chosen", timezone="America/New_York")
    assert "several time zones" not in caplog.text
    db.load(city(-122.7, 45.5), "east")
    assert "several time zones, and all get America/New_York" in caplog.text
