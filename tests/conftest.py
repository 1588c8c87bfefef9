"""Real servers, fresh databases and the command line, for every test."""

import json
import os
import signal
import socket
import subprocess
import sys
import uuid
from contextlib import contextmanager
from pathlib import Path

import hypothesis
import numpy as np
import psycopg
import pytest

import pyquad
from benchmarks import released
from pyquad.server import EmbeddedServer, binaries
from tests.production.cluster import has_citus

# A run in a shell's background ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# What a machine may be unable to install. Debian has no Citus.
NOT_RUN = {
    file: reason
    for file, is_possible, reason in [
        ("production/test_citus.py", has_citus(binaries.choose()), "this PostgreSQL has no Citus"),
        ("release/test_released_commit.py", released.is_at_hand(), "git lacks the releases"),
        ("release/test_released_manuals.py", released.is_at_hand(), "git lacks the releases"),
    ]
    if not is_possible
}
collect_ignore = list(NOT_RUN)


def pytest_terminal_summary(terminalreporter):
    for file, reason in NOT_RUN.items():
        terminalreporter.write_line(f"NOT RUN: tests/{file}, as {reason}.", yellow=True)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI everything is installed, so a skipped test is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"Skipped in CI: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _away_from_the_users_database(tmp_path_factory):
    home = tmp_path_factory.mktemp("default-home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYQUAD_HOME", str(home))
        patch.delenv("PYQUAD_URL", raising=False)
        yield
    EmbeddedServer(home).stop()


@pytest.fixture(scope="session")
def data():
    """The folder of real exports."""
    if not os.environ.get("PYQUAD_DATA"):
        pytest.skip("PYQUAD_DATA does not name the folder of real data")
    return Path(os.environ["PYQUAD_DATA"]).resolve()


@pytest.fixture
def closed_port():
    """A port on loopback that is ours, and refuses connections."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


class Server:
    """A running PostgreSQL that hands out throw-away databases."""

    def __init__(self, home, programs):
        self.embedded = EmbeddedServer(home)
        self.programs = programs
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYQUAD_PG_BIN", str(programs.folder))
            self.embedded.start()
        self.execute("ALTER SYSTEM SET fsync = off")
        self.execute("SELECT pg_reload_conf()")
        self.execute("CREATE DATABASE installed")
        with pyquad.connect(self.url("installed")) as db:
            db.install()

    def url(self, database, user="postgres"):
        address = self.embedded.url.replace("///postgres?", f"///{database}?")
        return address.replace("user=postgres", f"user={user}")

    def execute(self, statement):
        with psycopg.connect(self.embedded.url, autocommit=True) as connection:
            connection.execute(statement)

    @contextmanager
    def database(self, template="installed"):
        """Give a new database's URL. With template0 it has no pyquad schema."""
        name = f"test_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy")
        yield self.url(name)
        self.execute(f"DROP DATABASE {name} WITH (FORCE)")


def _serve(tmp_path_factory, programs):
    server = Server(tmp_path_factory.mktemp("server"), programs)
    yield server
    server.embedded.stop()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The PostgreSQL that the embedded default picks: with PostGIS, if the machine has it."""
    yield from _serve(tmp_path_factory, binaries.choose())


@pytest.fixture(scope="session")
def wheel_server(tmp_path_factory):
    """The wheel's PostgreSQL, which has no PostGIS."""
    yield from _serve(tmp_path_factory, binaries.from_wheel()[0])


@pytest.fixture(scope="session")
def postgis_server(server):
    if not server.programs.has_postgis:
        pytest.skip("PostGIS is not installed")
    return server


@pytest.fixture
def url(server):
    """A fresh database with the schema installed."""
    with server.database() as address:
        yield address


@pytest.fixture
def db(url):
    with pyquad.connect(url) as database:
        yield database


@pytest.fixture
def postgis_db(postgis_server, db):
    return db


@pytest.fixture
def wheel_db(wheel_server):
    with wheel_server.database() as address, pyquad.connect(address) as database:
        yield database


@pytest.fixture(params=["db", "wheel_db"])
def any_db(request):
    """Runs the test on both servers."""
    return request.getfixturevalue(request.param)


class CommandLine:
    """Runs `pyquad` in a new process, on one database."""

    def __init__(self, **environment):
        self.environment = {**os.environ, **environment}

    def run(self, *arguments, stdin=None):
        command = [sys.executable, "-m", "pyquad", *map(str, arguments)]
        done = subprocess.run(
            command, env=self.environment, input=stdin, capture_output=True, text=True
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def __call__(self, *arguments, stdin=None):
        """Give the standard output of a command that must succeed."""
        done = self.run(*arguments, stdin=stdin)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json"))

    def fails(self, *arguments):
        """Give the last line of standard error of a command that must fail."""
        done = self.run(*arguments)
        assert done.returncode != 0, done.stdout
        return done.stderr.splitlines()[-1]


@pytest.fixture
def cli(url):
    return CommandLine(PYQUAD_URL=url)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="module")
def shared(server):
    """One database for a module's tests that only read it."""
    with server.database() as url, pyquad.connect(url) as db:
        yield db
