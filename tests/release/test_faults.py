"""Crashes in the middle of a write: what was committed is whole, and the next command works."""

import contextlib
import errno
import gzip
import itertools
import json
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import psycopg
import pytest
import shapely

import pyquad
from pyquad.server import EmbeddedServer
from pyquad.store import schema
from tests.conftest import CommandLine
from tests.install.support import contents
from tests.release import stored_formats
from tests.release.stored_formats import FOLDER
from tests.streets.town import roads

# Triggers that stop a command just after it has written, until the test lets go of a lock.
PAUSES = """
    CREATE FUNCTION pause_write() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(7); RETURN NULL; END';
    CREATE TRIGGER pause AFTER INSERT ON pyquad.packed_events EXECUTE FUNCTION pause_write();
    CREATE TRIGGER pause AFTER INSERT ON pyquad.packed_result_rows EXECUTE FUNCTION pause_write();
    CREATE TRIGGER pause AFTER INSERT ON pyquad.packed_steps EXECUTE FUNCTION pause_write()"""

# The same, just before an upgrade's last statements.
UPGRADE_PAUSE = """
    CREATE FUNCTION public.pause_upgrade() RETURNS event_trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(7); END';
    CREATE EVENT TRIGGER pause ON ddl_command_end WHEN TAG IN ('DROP ROUTINE')
        EXECUTE FUNCTION public.pause_upgrade()"""


def events(count, seed):
    rng = np.random.default_rng(seed)
    lon, lat = rng.normal((-87.6, 41.9), 0.01, (count, 2)).T
    category = rng.choice(list("abc"), count)
    times = pd.Timestamp("2016") + pd.to_timedelta(rng.integers(731 * 24, size=count), "h")
    return pd.DataFrame({"lon": lon, "lat": lat, "category": category, "time": times})


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("faults")
    events(500, seed=1).to_csv(home / "more.csv", index=False)
    (home / "roads.geojson").write_text(roads(-87.6, 41.9))
    # So many corners that a result's row needs new pages.
    (home / "ward.geojson").write_text(
        shapely.to_geojson(shapely.Point(-87.6, 41.9).buffer(0.01, 500))
    )
    (home / "city.geojson").write_text(
        shapely.to_geojson(shapely.box(-87.64, 41.86, -87.56, 41.94))
    )
    yield home
    EmbeddedServer(home).stop()


@pytest.fixture
def connect(home, monkeypatch):
    """Gives connections to an embedded server that holds a dataset, its collection and a result."""
    monkeypatch.setenv("PYQUAD_HOME", str(home))
    monkeypatch.chdir(home)
    with pyquad.connect() as db:
        db.connection.execute("DROP SCHEMA IF EXISTS pyquad CASCADE")
        db.connection.execute("DROP FUNCTION IF EXISTS pause_write")
        db.load(events(300, seed=0), "city")
        db.fit("city", "category", max_tiles=20)
        db.save_result("kept", db.hotspots("city/a", mass=0.5))
        db.sql(PAUSES)
    return pyquad.connect


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", "pyquad", *arguments], **pipes, **options)


def start_interruptible(*arguments):
    return start(*arguments, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))


def wait_until_blocked(db, processes):
    waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted"
    while db.connection.execute(waiting).fetchone()[0] < len(processes):
        assert all(p.poll() is None for p in processes), processes[0].communicate()
        time.sleep(0.05)


def kill_server(_client):
    server = EmbeddedServer().process()
    for process in [server, *server.children()]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


FAULTS = {
    "client killed": lambda client: client.kill(),
    "server killed": kill_server,
    "Ctrl-C": lambda client: client.send_signal(signal.SIGINT),
}
QUESTIONS = {
    "risk": ["city", "--zoom", "15"],
    "change": ["city", "--before", "2016", "--after", "2017", "--zoom", "15"],
    "compare": ["city/a", "city/b"],
    "forecast": ["city"],
    "evaluate": ["city", "--from", "2017"],
}
WRITES = {
    "load": (
        ["load", "more.csv", "--name", "city"],
        "SELECT count(*) = 800 FROM pyquad.events",
    ),
    "fit": (
        ["fit", "city", "--max-tiles", "9"],
        "SELECT array_agg(name) = '{city}' FROM pyquad.densities",
    ),
    "streets": (
        ["streets", "city", "--network", "roads.geojson", "--reach", "300", "--save", "kept"],
        "SELECT count(*) = 20 AND min(kind) = 'streets' FROM pyquad.result_rows",
    ),
    "publish": (
        ["publish", "city", "--within", "city.geojson", "--epsilon", "2"],
        """SELECT sum(epsilon) = 2 AND pyquad.total('city_public') > 0 FROM pyquad.releases""",
    ),
    "save": (
        ["union", "city/a", "city/b", "city/c", "--save", "city/a"],
        "SELECT pyquad.total('city/a') = 300",
    ),
} | {
    kind: (
        [kind, *arguments, "--regions", "ward.geojson", "--save", "kept"],
        f"SELECT array_agg(DISTINCT kind) = '{{{kind}}}' FROM pyquad.result_rows",
    )
    for kind, arguments in QUESTIONS.items()
}


@pytest.mark.parametrize("write", WRITES)
def test_an_interrupted_write_changes_nothing_and_can_be_run_again(connect, write):
    arguments, finished = WRITES[write]
    for name, fault in FAULTS.items():
        with connect() as db:
            before = contents(db)
            db.sql("SELECT pg_advisory_lock(7)")
            client = start_interruptible(*arguments)
            wait_until_blocked(db, [client])
            fault(client)
            _, complaint = client.communicate()
        assert client.returncode != 0, name
        assert "Traceback" not in complaint, complaint
        with connect() as db:
            assert contents(db) == before, name
    again = start(*arguments)
    _, notes = again.communicate()
    assert again.returncode == 0, notes
    with connect() as db:
        assert db.connection.execute(finished).fetchone() == (True,)


def test_an_interrupted_classify_leaves_the_earlier_file(connect, tmp_path):
    (file := tmp_path / "classes.csv").write_text("last night's")
    arguments = "classify", "city", "--points", "more.csv", "-o", file
    for name, fault in FAULTS.items():
        with connect() as db:
            db.connection.execute("BEGIN; LOCK pyquad.packed_steps")
            client = start_interruptible(*arguments)
            wait_until_blocked(db, [client])
            fault(client)
            assert "Traceback" not in client.communicate()[1], name
        assert client.returncode != 0, name
        assert [path.read_text() for path in tmp_path.iterdir()] == ["last night's"], name
    CommandLine()(*arguments)
    assert len(pd.read_csv(file)) == 500


@pytest.fixture
def old_store(tmp_path, monkeypatch):
    """Gives a function that fills a new embedded server with a store of some format."""
    monkeypatch.setenv("PYQUAD_HOME", str(tmp_path))
    yield lambda version: stored_formats.restore(EmbeddedServer().start(), version)
    EmbeddedServer().stop()


def format_if_whole(version):
    """Fail unless the store has all that it had in that format, and give the one that it has."""
    answers = json.loads(gzip.decompress((FOLDER / f"{version}.json.gz").read_bytes()))
    with psycopg.connect(EmbeddedServer().start()) as connection:
        rows = {query: connection.execute(query, binary=True).fetchall() for query in answers}
        assert json.loads(json.dumps(rows, default=str)) == answers
        return connection.execute("SELECT pyquad.schema_version()").fetchone()[0]


@pytest.mark.parametrize("version", range(1, schema.VERSION))
def test_an_interrupted_upgrade_changes_nothing_and_two_take_turns(old_store, version):
    old_store(version)
    with psycopg.connect(EmbeddedServer().url) as connection:
        connection.execute(UPGRADE_PAUSE)
    for name, fault in FAULTS.items():
        with pyquad.connect(EmbeddedServer().start()) as watcher:
            watcher.connection.execute("SELECT pg_advisory_lock(7)")
            client = start_interruptible("db", "upgrade")
            wait_until_blocked(watcher, [client])
            fault(client)
            assert "Traceback" not in client.communicate()[1]
        assert format_if_whole(version) == version, name
    with pyquad.connect(EmbeddedServer().url) as watcher:
        watcher.connection.execute("SELECT pg_advisory_lock(7)")
        clients = [start("db", "upgrade"), start("db", "upgrade")]
        wait_until_blocked(watcher, clients)
    notes = [client.communicate()[1] for client in clients]
    assert [client.returncode for client in clients] == [0, 0], notes
    assert "".join(notes).count("Upgraded") == 1
    assert format_if_whole(version) == schema.VERSION


@pytest.mark.parametrize("write", ["load", "fit", "compare", "forecast", "evaluate", "streets"])
def test_two_writes_of_one_name_at_once_take_turns(connect, write):
    arguments, finished = WRITES[write]
    with connect() as db:
        db.sql("SELECT pg_advisory_lock(7)")
        clients = [start(*arguments), start(*arguments)]
        wait_until_blocked(db, clients)
        db.sql("SELECT pg_advisory_unlock(7)")
        for client in clients:
            _, notes = client.communicate()
            assert client.returncode == 0, notes
        assert db.scalar(finished)


def test_eight_readers_see_whole_collections_during_refits(connect):
    done = threading.Event()
    query = """SELECT count(*), round(pyquad.total(pyquad.union_of('city'))),
                      round(sum(pyquad.tile_mass(name, 0, 0, 0))::numeric, 9)
               FROM pyquad.members('city')"""

    def read(_):
        seen = set()
        with connect() as db:
            while not done.wait(0.02):
                seen.add(db.query(query).rows[0])
        return seen

    with ThreadPoolExecutor(8) as readers, connect() as db:
        results = readers.map(read, range(8))
        try:
            for by in [None, "category"] * 4:
                db.fit("city", by, max_tiles=20)
                time.sleep(0.1)
        finally:
            done.set()
        assert set().union(*results) == {(1, 300, 1), (3, 300, 3)}


def limit_files():
    limit = 17 * 2**20  # a WAL segment still fits
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))


def test_a_server_that_cannot_grow_its_files(connect, home):
    with connect() as db:
        before = contents(db)
    events(30_000, seed=2).assign(note="x" * 700).to_csv("big.csv", index=False)
    EmbeddedServer().stop()
    client = start("load", "big.csv", "--name", "city", preexec_fn=limit_files)
    _, complaint = client.communicate()
    assert (client.returncode, "Traceback" in complaint) == (1, False)
    assert os.strerror(errno.EFBIG) in complaint.splitlines()[-1]
    with connect() as db:
        assert contents(db) == before
    EmbeddedServer().stop()  # that lifts the limit, as freeing space does on a full disk
    assert CommandLine().json("load", "big.csv", "--name", "city")["loaded"] == 30_000


def fill_up(table, row):
    """Start the server with a limit on its files, and add numbered rows until the table hits it."""
    EmbeddedServer().stop()
    program = "from pyquad.server import EmbeddedServer; EmbeddedServer().start()"
    subprocess.run([sys.executable, "-c", program], preexec_fn=limit_files, check=True)
    with psycopg.connect(EmbeddedServer().url, autocommit=True) as connection:
        connection.execute("SET synchronous_commit = off")
        connection.execute(f"ALTER TABLE pyquad.{table} SET (fillfactor = 10)")  # a row to a page
        with contextlib.suppress(psycopg.Error):
            for number in itertools.count():
                connection.execute(f"INSERT INTO pyquad.{table} {row}", [number])


def test_an_upgrade_without_room_leaves_the_old_format_whole(old_store):
    old_store(2)
    fill_up(
        "packed_steps",
        """(collection, density_id, page, edges, levels)
           VALUES ('', 0, %s, array_fill(0, '{100}'), '{}')""",
    )
    assert os.strerror(errno.EFBIG) in CommandLine().fails("db", "upgrade")
    assert format_if_whole(2) == 2
    EmbeddedServer().stop()
    CommandLine()("db", "upgrade")
    assert format_if_whole(2) == schema.VERSION


PADDING = {
    "releases": """(dataset, number, collection, epsilon, budget, unit, period, request, digest)
                   VALUES ('other', %s, repeat('x', 800), 0, 0, '', 'empty', '{}', '')""",
    "packed_result_rows": """(result, position, place, figures)
                             VALUES ('other', %s, repeat('x', 800), '{}')""",
}


@pytest.mark.parametrize(
    ("write", "table"), [("publish", "releases"), ("streets", "packed_result_rows")]
)
def test_a_write_with_one_table_full_changes_no_other(connect, write, table):
    arguments, finished = WRITES[write]
    fill_up(table, PADDING[table])
    with connect() as db:
        before = contents(db)
        assert os.strerror(errno.EFBIG) in CommandLine().fails(*arguments)
        assert contents(db) == before
    EmbeddedServer().stop()
    CommandLine()(*arguments)
    with connect() as db:
        assert db.scalar(finished)


def test_a_result_without_room_leaves_the_earlier_one_and_no_forecast(connect):
    with connect() as db:
        before = contents(db)
        db.sql("ALTER TABLE pyquad.packed_result_rows SET (toast.autovacuum_enabled = off)")
    EmbeddedServer().stop()
    assert start("ls", preexec_fn=limit_files).wait() == 0  # the server keeps the limit
    rows = [{"place": "", "note": os.urandom(2**17).hex(), "geojson": None}] * 100
    with connect() as db, pytest.raises(pyquad.PyquadError, match=os.strerror(errno.EFBIG)):
        db.save_result("kept", pyquad.Result("risk", {}, rows))
    for kind in ("risk", "forecast", "evaluate"):  # that has left the rows' file full
        assert os.strerror(errno.EFBIG) in CommandLine().fails(*WRITES[kind][0])
    with connect() as db:
        assert contents(db) == before
    EmbeddedServer().stop()
    assert CommandLine().json(*WRITES["forecast"][0])["rows"]


# Run apart, since the limit would hit the test's own files. Each limit is a share of the file.
EXPORTS_UNDER_LIMITS = """
import os, resource, sys, pathlib, pyquad
from pyquad.cli import app
classify = "classify city --points more.csv -o".split()
with pyquad.connect() as db:
    density, result = db["city/a"].fetch(), db.result("kept")
    writers = {
        "city.png": lambda: density.plot(file, dpi=30),
        "kept.svg": lambda: pyquad.maps.plot_result(result, file),
    }
    for suffix in "csv parquet geojson geoparquet gpkg tif".split():
        writers["city." + suffix] = lambda: db.export(density, file)
    for suffix in "csv geojson geoparquet gpkg".split():
        writers["kept." + suffix] = lambda: result.export(file)
        writers["classes." + suffix] = lambda: app([*classify, str(file)], standalone_mode=False)
    for name, write in writers.items():
        file = pathlib.Path("out", name)
        write()
        whole = file.read_bytes()
        for share in (0.05, 0.5, 0.9, 0.999):
            resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(whole)), -1))
            try:
                write()
            except pyquad.PyquadError as error:
                assert file.name in str(error), error
            else:
                sys.exit(f"{file} was written with room for {share} of it")
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
            assert (file.read_bytes(), os.listdir("out")) == (whole, [file.name])
        file.unlink()
"""


def test_a_file_that_does_not_fit_leaves_the_earlier_one(connect, home):
    (home / "out").mkdir()
    done = subprocess.run([sys.executable, "-c", EXPORTS_UNDER_LIMITS], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
