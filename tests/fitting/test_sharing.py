"""A pooled collection in the database: one base, kept through updates, from any workers."""

import distributed
import numpy as np
import pandas as pd
import pytest

from pyquad import tiles
from pyquad.core.density import surface_of
from pyquad.jobs.fit import workers
from pyquad.jobs.fit.sharing import grouping_term
from tests.estimators.helpers import CHICAGO, at_addresses
from tests.fitting.common import load, stored

CROSSED = ["weekday", "category"]
LAKE = -87.4, 41.85


def city(count=3_000, seed=0, start="2024-01-01", days=28):
    """Events at shared addresses. Arson is mostly in the east."""
    rng, (lon, lat) = np.random.default_rng(seed), at_addresses(count, seed).T
    is_arson = rng.random(count) < np.where(lon > CHICAGO[0], 0.6, 0.1)
    time = pd.Timestamp(start) + pd.to_timedelta(rng.integers(days * 1440, size=count), "m")
    category = np.where(is_arson, "arson", "theft")
    return pd.DataFrame({"lon": lon, "lat": lat, "time": time, "category": category})


def parents(db):
    """Count the stored bases, and the factors of groups."""
    query = "SELECT count(*) - count(base), count(base) FROM pyquad.packed_parents"
    return db.query(query).rows[0]


@pytest.mark.parametrize(
    ("by", "term"),
    [
        (["hour"], None),
        (["weekday", "hour", "category"], "category"),
        (["weekday", "hour:3"], "hour:3"),
        (["year", "weekday"], "year"),
    ],
)
def test_slices_are_grouped_by_what_says_most_about_place(by, term):
    assert grouping_term(by) == term


def test_a_crossed_fit_stores_one_base_and_a_factor_for_each_category(db):
    load(db, city())
    report = db.fit("town", by=CROSSED)
    assert parents(db) == (1, 2)
    assert report.tiles < 14 * 16 < report.shared_tiles
    assert f"{report.shared_tiles:,} shared. Read" in str(report)
    assert f"match the full estimate to {1 - report.misplaced:.0%}" in str(report)
    east = CHICAGO[0], 41, -87, 43
    assert db["town/Mon/arson"].mass(*east) > db["town/Mon/theft"].mass(*east) + 0.3
    db.fit("town", by=CROSSED, max_tiles=30)
    assert parents(db) == (0, 0)


def test_a_stated_size_that_loses_much_gets_one_warning(db, caplog):
    load(db, city())
    assert db.fit("town", by=CROSSED, max_tiles=30).misplaced > 0.05
    assert caplog.text.count("match the full estimate") == 1
    assert "in 14 densities: raise `max_tiles`" in caplog.text


@pytest.mark.parametrize("by", [["week"], ["week", "category"]])
def test_updates_reuse_the_base_and_lose_little_by_that(db, by):
    load(db, city(6_000, days=56))
    db.fit("town", by=by, until="2024-02-12")
    before = stored(db, "town")
    for until in ("2024-02-19", "2024-02-26"):
        assert db.fit("town", update=True, until=until).fitted == len(by)
    assert parents(db)[0] == 1
    after = stored(db, "town")
    assert all(after[name][4:] == row[4:] for name, row in before.items())
    db.fit("town", by=by, into="fresh")
    later = city(seed=1).query("category == 'theft'")
    name = "/".join(["2024-W08", "theft"][: len(by)])
    cells = tiles.to_key(*tiles.locate(later.lon, later.lat, z=18))  # a point's value has no bound
    updated, fresh = (
        np.log(surface_of(db[f"{collection}/{name}"].fetch()).masses(cells)).mean()
        for collection in ("town", "fresh")
    )
    assert updated > fresh - 0.05  # the kept base has seen three quarters of the events


def test_an_update_with_events_on_new_ground_covers_them(db):
    far = city(1_000, 1, "2024-01-29", 7).eval("lon = lon + 3")
    load(db, pd.concat([city(), far]))
    db.fit("town", by="week", until="2024-01-29")
    db.fit("town", update=True, until="2024-03")
    assert db["town/2024-W05"].mass(-85, 41, -84, 43) > 0.99
    assert db["town/2024-W01"].mass(-88, 41, -87, 43) > 0.99


def test_threads_processes_and_dask_give_the_same_factors(db, monkeypatch):
    load(db, city())
    db.fit("town", by=CROSSED, jobs=1)
    db.fit("town", by=CROSSED, jobs=3, into="threads")
    monkeypatch.setattr(workers, "MOST_SLICES_FOR_THREADS", 0)
    db.fit("town", by=CROSSED, jobs=2, into="processes")
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "silence_logs": 50}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as local:
        db.fit("town", by=CROSSED, scheduler=local.scheduler_address, into="cluster")
    for name in ("threads", "processes", "cluster"):
        assert stored(db, name) == stored(db, "town")
    assert parents(db) == (4, 8)


def test_classify_says_when_there_is_only_the_floor(db, cli, caplog):
    load(db, events := city())
    db.fit("town", by=CROSSED)
    points = np.array([LAKE, events.loc[0, ["lon", "lat"]]], float)
    ranked = db.classify("town", *points.T, top=1, mark_floor=True)
    assert ranked.only_floor.tolist() == [True, False]
    assert "only the floor under 1 of the points" in caplog.text
    assert db.scalar("SELECT pyquad.only_floor('town', %s, %s)", LAKE)
    rows = cli.json("classify", "town", "--lon", LAKE[0], "--lat", LAKE[1])
    assert [row["only_floor"] for row in rows] == [True] * 14
