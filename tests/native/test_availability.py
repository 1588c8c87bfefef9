"""The kernel comes by itself, and where it is missing or stale the plain SQL answers."""

import os
import shutil
from pathlib import Path

import psycopg
import pytest

import pyquad
from pyquad.server import EmbeddedServer, binaries, native
from tests.conftest import CommandLine, Server
from tests.install import support
from tests.production import tour

KERNEL = r"SELECT count(*) FROM pg_proc WHERE proname LIKE '\_pyquad\_%'"


@pytest.fixture(scope="module")
def own_server(tmp_path_factory):
    """A server whose library these tests may spoil. The machine's might have one of its own."""
    server = Server(tmp_path_factory.mktemp("kernel"), binaries.from_wheel()[0])
    yield server
    server.embedded.stop()


@pytest.fixture
def library(own_server):
    file = own_server.embedded.data / native.LIBRARY
    yield file
    file.unlink(missing_ok=True)
    assert own_server.embedded.provide_kernel(retry=True) is None


def replace(file, contents):
    file.unlink()  # sessions that have it loaded keep the old one
    file.write_bytes(contents)


@pytest.mark.parametrize("fault", ["missing", "not a library", "another version"])
def test_a_library_that_does_not_fit_means_plain_sql(own_server, library, fault):
    with own_server.database() as url, pyquad.connect(url) as earlier:
        support.populate(earlier)
        assert earlier.has_native
        answers = support.answers(earlier)
        if fault == "missing":
            library.unlink()
        elif fault == "not a library":
            replace(library, b"text")
        else:
            replace(library, library.read_bytes().replace(b"pyquad kernel ", b"pyquad kernel9"))
        with pyquad.connect(url) as later:
            assert not later.has_native
            tour.assert_alike(support.answers(later), answers)
            later.install()
            assert later.scalar(KERNEL) == 0
        earlier.connection.execute("SET max_parallel_workers_per_gather = 0")
        tour.assert_alike(support.answers(earlier), answers)


def test_a_dump_restores_without_it_and_an_install_brings_it_back(own_server, library, wheel_db):
    db, url = wheel_db, wheel_db.url
    support.populate(db)
    db.sql("CREATE MATERIALIZED VIEW kept AS SELECT pyquad.value(pyquad.get('c/a'), -87.7, 41.9)")
    assert db.has_native
    library.unlink()
    with own_server.database("template0") as target, pyquad.connect(target) as restored:
        support.copy_database(own_server, url, target)
        assert not restored.has_native
        assert support.contents(restored) == support.contents(db)
        assert restored.query("TABLE kept") == db.query("TABLE kept")
        tour.assert_alike(support.answers(restored), support.answers(db))
        own_server.embedded.provide_kernel()
        with pyquad.connect(target) as administrator:
            administrator.install()
        assert restored.has_native


def test_any_role_uses_it_and_it_goes_with_the_schema(own_server):
    own_server.execute("CREATE ROLE visitor LOGIN")
    with own_server.database() as url, pyquad.connect(url) as db:
        db.sql("GRANT USAGE ON SCHEMA pyquad TO visitor")
        with psycopg.connect(url, user="visitor") as visitor:
            assert visitor.execute("SELECT pyquad.has_native()").fetchall() == [(True,)]
        assert db.scalar(KERNEL) > 20
        db.connection.execute("DROP SCHEMA pyquad CASCADE")
        assert db.connection.execute(KERNEL).fetchall() == [(0,)]


def test_it_is_built_again_only_when_its_sources_change(own_server, library, tmp_path, monkeypatch):
    """The compiler here counts its calls, and hands over the library that there is, or fails."""
    built, calls = shutil.copy(library, tmp_path / "built.so"), tmp_path / "calls"
    compiler = tmp_path / "cc"
    compiler.write_text(f'#!/bin/sh\necho >> {calls}\nfor last; do :; done\ncp {built} "$last"\n')
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(native, "SOURCES", Path(shutil.copytree(native.SOURCES, tmp_path / "c")))

    def builds():
        own_server.embedded.start()
        return len(calls.read_text())

    assert [builds(), builds()] == [1, 1]
    library.unlink()
    assert builds() == 1  # from the cache
    (native.SOURCES / "new.h").write_text("/* a change */")
    assert builds() == 2
    assert library.exists()

    (native.SOURCES / "new.h").write_text("/* another */")
    Path(built).write_text("The server cannot load this.")
    assert [builds(), builds()] == [3, 3]
    assert not library.exists()
    assert "kernel.log" in own_server.embedded.provide_kernel(retry=True)
    assert builds() == 4


def test_without_a_compiler_all_works_and_the_package_is_named(tmp_path):
    home = {"PYQUAD_HOME": str(tmp_path), "PYQUAD_PG_BIN": str(binaries.from_wheel()[0].folder)}
    try:
        bare = CommandLine(**home, CC=os.devnull + "/cc")
        assert "install a C compiler (build-essential" in bare.run("db", "install").stderr
        assert bare("sql", "SELECT pyquad.has_native()").split()[-1] == "false"
        assert CommandLine(**home)("sql", "SELECT pyquad.has_native()").split()[-1] == "true"
    finally:
        EmbeddedServer(tmp_path).stop()


def test_missing_headers_are_named(tmp_path):
    pg_config = tmp_path / "pg_config"
    pg_config.write_text("#!/bin/sh\necho PostgreSQL 17.2\n")
    pg_config.chmod(0o755)
    remedy = native.provide(tmp_path / "postgres", tmp_path / "data", "")
    assert remedy == "install the server's headers (postgresql-server-dev-17 on Debian and Ubuntu)"
