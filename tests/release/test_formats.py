"""What a release stored opens, whole, in every later one."""

import gzip
import json

import pandas as pd
import psycopg
import pytest

import pyquad
from pyquad.store.literals import from_text
from tests.release.stored_formats import CALLS, FOLDER, HALVES, ask, dump, restore


@pytest.fixture(params=sorted(path.stem for path in FOLDER.glob("*.parquet")))
def stem(request):
    return FOLDER / str(request.param)


@pytest.fixture(params=["as dumped", "with its own geometry layer"])
def upgraded(request, server, stem):
    with server.database("template0") as url:
        with psycopg.connect(url) as connection:
            connection.execute(gzip.decompress(stem.with_suffix(".sql.gz").read_bytes()))
            if request.param != "as dumped":
                request.getfixturevalue("postgis_server")
                connection.execute("CREATE EXTENSION postgis SCHEMA public")
                connection.execute("SELECT pyquad.enable_postgis()")
        with pyquad.connect(url) as db:
            db.install()
            yield db


def expected(stem):
    return json.loads(gzip.decompress(stem.with_suffix(".json.gz").read_bytes()))


def test_every_value_is_unchanged(upgraded, stem):
    for query, rows in expected(stem).items():
        assert rows, query
        assert ask(upgraded, query) == rows, query


def test_a_value_that_a_user_kept_answers_as_the_stored_density_does(upgraded):
    """Format 2 kept a base's running mass in the value, where later formats have nothing."""
    upgraded.sql("SELECT pyquad.save('again', density) FROM kept")
    kept, stored = from_text(upgraded.scalar("SELECT density::text FROM kept")), upgraded["both"]
    assert max(stored.distance(kept), stored.distance(upgraded["again"])) < 1e-12
    query = """SELECT pyquad.mass(d, 2, 48, 2.35, 49),
                      pyquad.value(pyquad.intersection(d, d), 2.35, 48.85),
                      pyquad.value(pyquad.union(d, d, 1, 2), 2.35, 48.85)
               FROM (SELECT density FROM kept UNION ALL SELECT pyquad.get('both')) AS t (d)"""
    for native in ("on", "off"):
        upgraded.sql(f"SET pyquad.native = {native}")
        theirs, ours = upgraded.query(query).rows
        assert theirs == pytest.approx(ours, 1e-9)
    assert ours[0] == pytest.approx(stored.mass(2, 48, 2.35, 49), 1e-9)


def test_work_goes_on_where_it_stopped(upgraded, stem):
    assert upgraded.load(pd.read_csv(stem.with_suffix(".csv.gz")), "town").loaded == 0
    by_key = upgraded.load(CALLS | {"lon": [2.4, 2.5]}, "calls")
    assert (by_key.added, by_key.updated, len(upgraded.rejects("calls"))) == (1, 1, 0)
    assert upgraded.fit("town", update=True).unchanged == 2
    alarms, before = upgraded.alarms(), upgraded.scalar("SELECT last_period FROM pyquad.watches")
    upgraded.watch("town")
    assert upgraded.scalar("SELECT last_period FROM pyquad.watches") > before
    assert upgraded.alarms() == alarms


def test_a_release_is_repeated_for_nothing(server):
    with server.database("template0") as url:
        restore(url, 3)
        with pyquad.connect(url) as db:
            db.install()
            published = db["town_public"].fetch()
            report = db.publish("town", within=HALVES[0])
            assert (report.is_repeat, report.spent) == (True, 1)
            assert db["town_public"].distance(published) < 1e-12


def test_exported_coefficients_import_as_they_were(db, stem):
    db.import_(stem.with_suffix(".parquet"))
    for query, rows in list(expected(stem).items())[:2]:  # the densities, and their tiles
        assert ask(db, query) == rows, query


def test_an_upgraded_schema_equals_a_fresh_one(server, upgraded, url):
    options = "--schema-only", "--schema=pyquad"
    fresh = dump(server.programs, url, *options)
    assert dump(server.programs, server.url(upgraded.connection.info.dbname), *options) == fresh
