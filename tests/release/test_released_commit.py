"""What each release itself stores opens whole. tests/production/test_citus.py adds a cluster."""

import functools
import re
import subprocess
from contextlib import ExitStack

import psycopg
import pytest

import pyquad
from benchmarks import released
from pyquad.server import EmbeddedServer
from tests.install import support
from tests.install.test_extension import private  # noqa: F401
from tests.release.released_stores import ReleasedStores, assert_includes, assert_results_are_shown
from tests.release.stored_formats import ask

INSTALLS = ["plain", "extension", "embedded"]
FORMATS = {"1.0.0": 1, "2.0.0": 2}
SINCE_2 = pytest.mark.parametrize("stores", ["2.0.0"], indirect=True)


class Stores(ReleasedStores):
    """A release's store in each kind of install, and pg_dump's file of it."""

    def __init__(self, release, folder, server, urls):
        with psycopg.connect(urls["extension"], autocommit=True) as connection:
            create_extension(connection, release)
        (code := folder / "code").mkdir()
        super().__init__(release, released.unpack(code, release), folder, urls | {"embedded": ""})
        self.urls = urls | {"embedded": EmbeddedServer(folder / "home").url}
        self.dumps = {
            install: support.run(server, "pg_dump", "--format=custom", url)
            for install, url in self.urls.items()
        }


def create_extension(connection, release):
    connection.execute(
        f"CREATE EXTENSION postgis; CREATE EXTENSION pyquad VERSION '{FORMATS[release]}'"
    )


@pytest.fixture(scope="module")
def filled(private, tmp_path_factory):  # noqa: F811
    """Gives a release's stores. Each is filled once, in whatever order the tests ask."""
    with ExitStack() as stack:

        @functools.cache
        def fill(release):
            folder = tmp_path_factory.mktemp("released")
            stack.callback(EmbeddedServer(folder / "home").stop)
            urls = {i: stack.enter_context(private.database("template0")) for i in INSTALLS[:2]}
            return Stores(release, folder, private, urls)

        yield fill


@pytest.fixture(params=released.COMMITS)
def stores(request, filled):
    return filled(request.param)


@pytest.mark.parametrize("install", INSTALLS)
def test_its_store_opens_whole(stores, install, monkeypatch):
    monkeypatch.setenv("PYQUAD_HOME", str(stores.folder / "home"))
    with pyquad.connect(None if install == "embedded" else stores.urls[install]) as db:
        if install != "embedded":  # which upgrades itself
            db.install()
        stores.check(db, install)


@pytest.mark.parametrize("install", INSTALLS)
def test_what_pg_dump_made_of_it_opens_whole(stores, private, install):  # noqa: F811
    with private.database("template0") as url, pyquad.connect(url) as db:
        if install == "extension":
            create_extension(db.connection, stores.release)
        command = [private.programs.folder / "pg_restore", "--no-owner", "--dbname", url]
        said = subprocess.run(command, input=stores.dumps[install], capture_output=True).stderr
        errors = re.findall(r"ERROR: +(.*)", said.decode())
        assert errors == ['schema "pyquad" already exists'] * (install == "extension")
        db.install()
        stores.check(db, install)


@SINCE_2
@pytest.mark.parametrize(
    ("install", "target"),
    [("plain", "embedded"), ("extension", "plain"), ("embedded", "extension")],
)
def test_its_own_dump_opens_whole(stores, private, install, target, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setenv("PYQUAD_HOME", str(tmp_path))
    with ExitStack() as stack:
        stack.callback(EmbeddedServer().stop)
        url = None if target == "embedded" else stack.enter_context(private.database("template0"))
        db = stack.enter_context(pyquad.connect(url))
        if target == "extension":
            create_extension(db.connection, stores.release)
        db.restore(stores.folder / f"{install}.dump")
        assert_results_are_shown(db, tmp_path)
        stores.check(db, install, has_own_tables=install == "embedded")


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_its_export_imports_whole(stores, db, ending):
    db.import_(stores.folder / f"export.{ending}")
    for query, rows in list(stores.found["embedded"]["queries"].items())[:2]:  # densities, tiles
        assert ask(db, query) == rows


@SINCE_2
def test_its_pickled_results_read_draw_and_are_stored(stores, db, tmp_path):
    results, density = stores.pickled()
    for name, (result, document) in results.items():
        assert_includes(result.to_dict(), document, name)
        assert str(result)
        assert len(result.to_frame()) == len(document["rows"]) > 0
        db.save_result(name, result)
        assert_includes(db.result(name).rows, result.rows, name)
        if name.startswith("stored"):
            result.export(tmp_path / "report.html")
            assert "<table" in (tmp_path / "report.html").read_text()
    db["again"] = density
    asked = stores.found["embedded"]["commands"]["value town/vol --lon 2.35 --lat 48.85"]
    assert db["again"].value(2.35, 48.85) == pytest.approx(asked["value"])
