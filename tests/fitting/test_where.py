"""`where` chooses the same events in the store, in a file and in pandas."""

import numpy as np
import pandas as pd
import pytest

import pyquad
from pyquad.store.events.reader import read_events
from pyquad.store.events.selection import Selection

RNG = np.random.default_rng(0)
QUAKES = pd.DataFrame(
    {
        "lon": RNG.normal(2.3, 0.01, 400),
        "lat": RNG.normal(48.8, 0.01, 400),
        "time": pd.Timestamp("2016") + pd.to_timedelta(RNG.integers(0, 366 * 1440, 400), "min"),
        "category": RNG.choice(["ROBBERY", "THEFT", ">=65", None], 400),
        "mag": RNG.choice(["3", "4.5", "4,75", "10", "-1e1", "n/a", None], 400),
        "age>65": RNG.choice(["yes", "no"], 400),
        "a>b": RNG.integers(0, 9, 400),
        "ends>": RNG.integers(0, 9, 400),
        "District": RNG.choice(["001", "012"], 400),
    }
)
MAG = pd.to_numeric(QUAKES.mag.str.replace(",", "."), errors="coerce")
HOUR, WEEKDAY = QUAKES.time.dt.hour, QUAKES.time.dt.day_name()


@pytest.fixture(scope="module")
def quakes(server):
    with server.database() as url, pyquad.connect(url) as db:
        db.load(QUAKES, "quakes", timezone="UTC")
        yield db


@pytest.mark.parametrize(
    ("where", "chosen"),
    [
        ("mag>=4.5", MAG >= 4.5),
        ({"MAG>=": 4.5}, MAG >= 4.5),
        (["mag > 3", "mag<10"], MAG.between(3, 10, "neither")),
        ("mag<=-10", MAG <= -10),
        (["category!=THEFT", "category!=ROBBERY"], ~QUAKES.category.isin(["THEFT", "ROBBERY"])),
        ("category=>=65", QUAKES.category == ">=65"),
        ({"category": ">=65"}, QUAKES.category == ">=65"),
        ({"hour": [22, "05"]}, HOUR.isin([22, 5])),
        (["hour>=18", "weekday=sat", "weekday=Sunday"], (HOUR >= 18) & WEEKDAY.str.match("S")),
        ("weekday<Wed", WEEKDAY.isin(["Monday", "Tuesday"])),
        ("age>65=yes", QUAKES["age>65"] == "yes"),
        ("a>b>4", QUAKES["a>b"] > 4),
        ("a>b>=4", QUAKES["a>b"] >= 4),
        ("ends>=4", QUAKES["ends>"] == 4),
        ({"ends>": 4}, QUAKES["ends>"] == 4),
    ],
)
def test_the_store_and_a_load_choose_what_pandas_does(quakes, where, chosen):
    (found,) = read_events(quakes._session, Selection("quakes", where=where)).values()
    assert sorted(found.lon) == sorted(QUAKES.lon[chosen])
    quakes.load(QUAKES, "some", timezone="UTC", where=where, replace=True)
    (loaded,) = read_events(quakes._session, Selection("some")).values()
    assert loaded.lon.tolist() == found.lon.tolist()


def test_a_column_called_hour_is_still_that_column(quakes):
    quakes.load(QUAKES.assign(Hour="late"), "own", time="time", timezone="UTC")
    assert len(read_events(quakes._session, Selection("own", where={"hour": "late"}))[()]) == 400


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("category=robbery", "did you mean 'ROBBERY'"),
        ("category=ROBERY", "did you mean 'ROBBERY'"),
        ("District=12", "did you mean '012'"),
        ("Distrct=012", "did you mean 'District'"),
        ("District=13", "no events with District '13'(?!.*mean)"),
        ("mag>=strong", "compares 'mag' with a number"),
        ("hour=10pm", "an hour is a whole number"),
        ("weekday=6", "one of Mon, Tue"),
        ("THEFT", "takes such as category=THEFT"),
    ],
)
def test_a_slip_is_named(quakes, where, message):
    for ask in (quakes.fit, quakes.risk, quakes.watch):
        with pytest.raises(pyquad.InputError, match=message):
            ask("quakes", where=where)


def test_what_is_passed_over_is_told(quakes, caplog):
    where = ["category=THEFT", "category=robbery", "mag>0"]
    read_events(quakes._session, Selection("quakes", where=where))
    assert "did you mean 'ROBBERY'" in caplog.text
    assert f"{(QUAKES.mag == 'n/a').sum()} events whose mag is not a number" in caplog.text
    caplog.clear()
    with pytest.raises(pyquad.InputError, match="400 filtered out"):
        quakes.load(QUAKES, "none", where="category=theft")
    assert "did you mean 'THEFT'" in caplog.text


def test_an_hour_needs_times_of_day(quakes):
    quakes.load(QUAKES.assign(time=QUAKES.time.dt.date), "dates")
    with pytest.raises(pyquad.InputError, match="choosing by hour would mislead"):
        quakes.fit("dates", where="hour=0")


def test_a_density_records_its_period_through_updates(quakes, caplog):
    def periods(collection):
        rows = quakes.tables.densities(collection).to_records()
        return {row["name"]: tuple(row["params"]["period"].values()) for row in rows}

    quick = {"method": "kde", "bandwidth": 400, "zoom": 13, "where": "mag>3"}
    report = quakes.fit("quakes", "month", into="m", since="2016-02-10", until="2016-04", **quick)
    assert " in 2016-02-10 to 2016-03-31 (51 days)" in str(report)
    assert {name: sorted(map(str, ends)) for name, ends in periods("m").items()} == {
        "m/2016-02": ["20.0", "2016-02-10", "2016-03-01"],
        "m/2016-03": ["2016-03-01", "2016-04-01", "31.0"],
    }
    quakes.sql("UPDATE pyquad.densities SET params = params - 'period'")  # as release 2 left them
    assert quakes.fit("quakes", into="m", update=True, until="2016-05").unchanged == 2
    assert len(periods("m")) == 3
    assert "covers only" not in caplog.text
    quakes.load(QUAKES[~QUAKES.time.between("2016-04", "2016-10")], "holed", timezone="UTC")
    assert "days with data" in str(quakes.fit("holed", **quick))
    assert "missing or incomplete for 2016-0" in caplog.text
