"""Both promises, against release 1.0.0 itself: its manual runs, and what it stores opens whole."""

import json
import re
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest

import pyquad
from benchmarks import released
from pyquad.server import EmbeddedServer
from tests.install import support
from tests.install.test_extension import private  # noqa: F401
from tests.release import test_docs
from tests.release.stored_formats import ask
from tests.release.test_docs import samples, template  # noqa: F401

_FOLDER = tempfile.TemporaryDirectory()
CODE = released.unpack(_FOLDER.name, "1.0.0")
MANUAL = [CODE / "README.md", *sorted(CODE.glob("docs/*.md"))]
INSTALLS = ["plain", "extension", "embedded"]

FILL = """
import json, os, sys
import pyquad
from tests.release.stored_formats import CALLS, QUERIES, ask, town

assert pyquad.__version__ == "1.0.0"
folder, *urls = sys.argv[1:]
os.environ["PYQUAD_HOME"] = f"{folder}/home"
answers = []
for url in [*urls, None]:
    with pyquad.connect(url) as db:
        db.load(town(), "town")
        db.load(CALLS, "calls", key="id", timezone="UTC")
        db.fit("town", "category")
        db["both"] = db.intersection(db.densities("town").name)
        db.sql("CREATE TABLE kept AS SELECT pyquad.get('both') AS density")
        db.sql("CREATE VIEW mine AS SELECT name, pyquad.total(name) FROM pyquad.densities")
        db.watch("town", until="2024-07-08")
        answers.append({q: ask(db, q) for q in [*QUERIES, "SELECT * FROM mine ORDER BY 1"]})
        for ending in ("csv", "parquet"):
            db.export(["town", "both"], f"{folder}/export.{ending}")
        db.watch("town", "whole")
        alarms = [str(alarm.period) for alarm in db.alarms("whole")]
        db.drop_watch("whole")
print(json.dumps([answers, alarms]))
"""


@pytest.mark.parametrize(
    "page", [p for p in MANUAL if any(test_docs.examples(p))], ids=lambda page: page.stem
)
def test_its_examples_run(page, postgis_server, template, samples, tmp_path, monkeypatch):  # noqa: F811
    test_docs.test_examples_run(page, postgis_server, template, samples, tmp_path, monkeypatch)


class Stores:
    """What the release stored in each kind of install, what it answered, and its dumps."""

    def __init__(self, folder: Path, server, urls):
        self.folder, self.embedded = folder, EmbeddedServer(folder / "home")
        answers, self.alarms = json.loads(released.run(CODE, FILL, folder, *urls))
        self.answers = dict(zip(INSTALLS, answers, strict=True))
        self.urls = dict(zip(INSTALLS, [*urls, self.embedded.url], strict=True))
        self.dumps = {
            install: support.run(server, "pg_dump", "--format=custom", url)
            for install, url in self.urls.items()
        }

    def check(self, db, install):
        for query, rows in self.answers[install].items():
            assert rows, query
            assert ask(db, query) == rows, query
        db.watch("town")
        assert [str(alarm.period) for alarm in db.alarms("town")] == self.alarms
        assert db.fit("town", update=True).unchanged == 2
        assert db.fit("town", "category").fitted == 2


@pytest.fixture(scope="module")
def stores(private, tmp_path_factory):  # noqa: F811
    folder = tmp_path_factory.mktemp("released")
    with ExitStack() as stack:
        stack.callback(EmbeddedServer(folder / "home").stop)
        urls = [stack.enter_context(private.database("template0")) for _ in INSTALLS[:2]]
        with psycopg.connect(urls[1], autocommit=True) as connection:
            connection.execute("CREATE EXTENSION postgis; CREATE EXTENSION pyquad VERSION '1'")
        yield Stores(folder, private, urls)


@pytest.mark.parametrize("install", INSTALLS)
def test_its_store_opens_whole(stores, install, monkeypatch):
    monkeypatch.setenv("PYQUAD_HOME", str(stores.folder / "home"))
    with pyquad.connect(None if install == "embedded" else stores.urls[install]) as db:
        if install != "embedded":  # which upgrades itself
            db.install()
        stores.check(db, install)


@pytest.mark.parametrize("install", INSTALLS)
def test_its_dump_opens_whole(stores, private, install):  # noqa: F811
    with private.database("template0") as url, pyquad.connect(url) as db:
        if install == "extension":
            db.connection.execute("CREATE EXTENSION postgis; CREATE EXTENSION pyquad VERSION '1'")
        command = [private.programs.folder / "pg_restore", "--no-owner", "--dbname", url]
        said = subprocess.run(command, input=stores.dumps[install], capture_output=True).stderr
        errors = re.findall(r"ERROR: +(.*)", said.decode())
        assert errors == ['schema "pyquad" already exists'] * (install == "extension")
        db.install()
        stores.check(db, install)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_its_export_imports_whole(stores, db, ending):
    db.import_(stores.folder / f"export.{ending}")
    for query, rows in list(stores.answers["embedded"].items())[:2]:  # densities, and tiles
        assert ask(db, query) == rows
