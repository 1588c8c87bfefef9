"""What a release stored opens, whole, in every later one."""

import gzip
import json

import pandas as pd
import psycopg
import pytest

import pyquad
from pyquad.client import schema
from tests.release.stored_formats import FOLDER, ask, dump


@pytest.fixture(params=range(1, schema.VERSION + 1))
def stem(request):
    return FOLDER / str(request.param)


@pytest.fixture
def upgraded(server, stem):
    with server.database("template0") as url:
        with psycopg.connect(url) as connection:
            connection.execute(gzip.decompress(stem.with_suffix(".sql.gz").read_bytes()))
        with pyquad.connect(url) as db:
            db.install()
            yield db


def test_every_value_is_unchanged(upgraded, stem):
    for query, rows in json.loads(
        gzip.decompress(stem.with_suffix(".json.gz").read_bytes())
    ).items():
        assert rows, query
        assert ask(upgraded, query) == rows, query


def test_work_goes_on_where_it_stopped(upgraded, stem):
    assert upgraded.load(pd.read_csv(stem.with_suffix(".csv.gz")), "town").loaded == 0
    assert upgraded.fit("town", update=True).unchanged == 2
    alarms, before = upgraded.alarms(), upgraded.scalar("SELECT last_period FROM pyquad.watches")
    upgraded.watch("town")
    assert upgraded.scalar("SELECT last_period FROM pyquad.watches") > before
    assert upgraded.alarms() == alarms


def test_an_upgraded_schema_equals_a_fresh_one(server, upgraded, url):
    options = "--schema-only", "--schema=pyquad"
    fresh = dump(server.programs, url, *options)
    assert dump(server.programs, server.url(upgraded.connection.info.dbname), *options) == fresh
