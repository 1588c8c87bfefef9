"""A constant rate, damaged as real exports are: each question is right, or says what is wrong."""

import logging
import re

import numpy as np
import pandas as pd
import pytest

import pyquad
from pyquad.core.period import Period
from tests.contrast import town
from tests.contrast.town import DISTRICTS

RATE, DAYS = 12, 731  # events a day, in 2016 and 2017
STRICT = {"significance": 0.005}  # as some fifty tests against chance are made here
REGIONS = {"regions": DISTRICTS, "region_column": "name"}


def some_day(rng, first, last):
    return pd.Timestamp(first) + pd.Timedelta(days=rng.integers(last))


def clean(events, rng):
    return events


def hole(events, rng):
    start = some_day(rng, "2017-01-15", 90)
    return events[~events.time.between(start, start + pd.Timedelta(days=rng.integers(60, 183)))]


def early_end(events, rng):
    return events[events.time < some_day(rng, "2017-10-15 11:00", 45)]


def late_reports(events, rng):
    """The export begins in the spring, and has a trickle of earlier events that came in late."""
    return events[(events.time > some_day(rng, "2016-03", 60)) | (rng.random(len(events)) < 0.01)]


def one_default_date(events, rng):
    return events.assign(time=events.time.mask(events.index == 0, pd.Timestamp("1900")))


def many_default_dates(events, rng):
    default = pd.Timestamp(rng.choice(["1900", "1970"]))
    return events.assign(time=events.time.mask(rng.random(len(events)) < 0.03, default))


def default_date_inside(events, rng):
    return events.assign(
        time=events.time.mask(rng.random(len(events)) < 0.05, pd.Timestamp("2016"))
    )


def months_only(events, rng):
    return events.assign(time=events.time.dt.strftime("%Y-%m"))


def years_only(events, rng):
    return events.assign(year=events.time.dt.year).drop(columns="time")


def positions_improve(events, rng):
    lost = rng.random(len(events)) < np.where(events.time.dt.year == 2016, 0.2, 0.04)
    return events.assign(lon=events.lon.mask(lost))


def one_district_unlocated(events, rng):
    lost = (events.lon > 2.345) & (events.lat > 48.82) & (events.time < "2017-03")
    return events.assign(lon=events.lon.mask(lost & (rng.random(len(events)) < 0.7)))


def times_lost(events, rng):
    lost = (events.time.dt.year == 2016) & (rng.random(len(events)) < 0.15)
    return events.assign(time=events.time.mask(lost))


def bursts(events, rng):
    """A fifth of the events come ten at a time, within 100 m and two weeks."""
    events = events.copy()
    moved = np.arange(len(events) // 50 * 10)
    first = events.iloc[moved // 10 * 10]
    for axis in ("lon", "lat"):
        events.loc[moved, axis] = first[axis].to_numpy() + rng.normal(0, 5e-4, len(moved))
    later = pd.to_timedelta(rng.integers(14 * 1440, size=len(moved)), "min")
    events.loc[moved, "time"] = first.time.to_numpy() + later
    return events[events.time < "2018"]


# The words in which a warning or a refusal names each cause. With None the answer must be right.
CAUSES = {
    clean: None,
    hole: "missing or incomplete|without any data",
    early_end: "missing or incomplete",
    late_reports: "missing or incomplete|late reports",
    one_default_date: None,
    many_default_dates: "wrong dates",
    default_date_inside: "may be a default",
    months_only: "no day|needs the day",
    years_only: "no month|no day|needs the day",
    positions_improve: "position",
    one_district_unlocated: "position",
    times_lost: "without a time",
    bursts: "bursts",
}

NO_EXCUSE_FOR_CHANGE = hole, early_end, late_reports, many_default_dates, years_only, bursts


def is_near(count, mean, dispersion=3):
    """Bursts make the variance three times the mean."""
    return abs(count - mean) < 3.5 * np.sqrt(dispersion * mean)


def change(db, before=2016, **options):
    report = db.change("a", before=before, after=2017, zoom=15, **STRICT, **options)
    assert report.params["blocks"] == "week" or "day" not in db.coverage("a").parts
    steady = abs(np.log(report.params["trend"])) < 0.07
    return steady and not any(row["significant"] for row in report.rows)


def risk(db):
    report = db.risk("a", per=DISTRICTS, per_column="people", zoom=14, **STRICT, **REGIONS)
    steady = is_near(report.params["events"], RATE * report.params["period"]["days"])
    return steady and not any(row["significant"] for row in report.rows)


def fit(db):
    db.fit("a", method="kde", bandwidth=400, zoom=13)
    (row,) = db.tables.densities("a").to_records()
    assert Period.of_density(row["params"]).since.year == 2016
    return is_near(row["total"], RATE * row["params"]["period"]["days"])


def forecast(db):
    return db.forecast("a").params["total"]["expected"] == pytest.approx(7 * RATE, rel=0.15)


def evaluate(db):
    (whole, *_) = db.evaluate("a", DISTRICTS[DISTRICTS.name == "d15"], from_="2017-03").rows
    return whole["p"] > STRICT["significance"] and whole["expected"] > RATE * 100 / 10


def streets(db):
    report = db.streets("a", DISTRICTS.boundary, reach=500, all=True)
    return is_near(sum(row["expected"] for row in report.rows), RATE * 365.25)


def watch(db):
    report = db.watch("a", by="none", false_alarm_rate=1e-4, direction="both", **REGIONS)
    assert report.periods <= 105
    return not report.alarms


QUESTIONS = {
    "change": change,
    "change by region": lambda db: change(db, **REGIONS),
    "risk": risk,
    "fit": fit,
    "forecast": forecast,
    "evaluate": evaluate,
    "streets": streets,
    "watch": watch,
}


@pytest.mark.parametrize("damage", CAUSES, ids=lambda damage: damage.__name__)
def test_each_question_is_right_or_names_the_cause(db, caplog, damage):
    rng = np.random.default_rng(list(CAUSES).index(damage))
    town.load(db, "a", damage(town.scattered(rng, RATE * DAYS, days=DAYS), rng))
    for name, is_right in QUESTIONS.items():
        caplog.clear()
        try:
            with caplog.at_level(logging.WARNING):
                right, said = is_right(db), caplog.text
        except pyquad.InputError as error:
            right, said = False, str(error)
        assert right or (CAUSES[damage] and re.search(CAUSES[damage], said)), (name, said)
        assert right or not (name.startswith("change") and damage in NO_EXCUSE_FOR_CHANGE), name
        assert said == "" or damage is not clean, name


def test_a_period_that_begins_long_before_the_data_is_as_long_as_they_are(db, rng, caplog):
    town.load(db, "a", one_default_date(town.scattered(rng, RATE * DAYS, days=DAYS), rng))
    assert change(db, "1900/2017")
    assert "missing or incomplete for 1900 to 2015" in caplog.text


def test_a_period_finer_than_the_times_is_refused(db, rng):
    town.load(db, "a", years_only(town.scattered(rng, 500, days=DAYS), rng))
    for before in ("2016-01", "2016-Q1"):
        with pytest.raises(pyquad.InputError, match="have no month"):
            db.change("a", before=before, after=2017)
