"""Loading into a real database: counts, reloads, keys, and all or nothing."""

import datetime as dt
import gzip
import io
import subprocess
import sys
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import psycopg
import pytest

import pyquad
from pyquad.errors import DatabaseError, InputError, UnknownNameError
from pyquad.loaders.batches import records_batch
from pyquad.loaders.source import Hints, Source
from tests.loading.reading import EVENTS, as_csv


@pytest.fixture
def save(tmp_path):
    """Write rows such as "1,a" under id and type, with a place and a date unless they have one."""

    def write(*rows, name="events.csv"):
        full = [row if row.count(",") > 1 else f"{row},41.88,-87.63,2024-03-13" for row in rows]
        (tmp_path / name).write_text("\n".join(["id,type,lat,lon,date", *full, ""]))
        return tmp_path / name

    return write


def stored(db):
    """List the events as "1,a", having checked the counts that the dataset keeps."""
    kept = db.query("SELECT events, rejects, first_time, last_time FROM pyquad.datasets").rows
    counted = """SELECT count(*), (SELECT count(*) FROM pyquad.rejects),
                        min(local_time), max(local_time) FROM pyquad.events"""
    assert (kept or [(0, 0, None, None)]) == db.query(counted).rows
    rows = "SELECT concat(attributes ->> 'id', ',', category) FROM pyquad.events ORDER BY 1"
    return [row for (row,) in db.query(rows).rows]


def changes(report):
    return report.added, report.updated, report.unchanged, report.rejected, report.deleted


class Feed(Source):
    """Stands for a portal: rows by id, with `pause` called between them."""

    name, identity, hints = "events", "feed", Hints(key=("id",))

    def __init__(self, *rows, pause=lambda: None):
        self.rows, self.pause, self.calls = rows, pause, []

    def read(self, request):
        self.complete, self.state = request.full, {"runs": request.state.get("runs", 0) + 1}
        for line, row in enumerate(self.rows, 1):
            record = dict(zip(["id", "type"], row.split(","), strict=True), lat=41.88, lon=-87.63)
            yield records_batch([record], line)
            self.pause()

    def committed(self):
        self.calls.append("committed")


def test_events_and_rejects_are_stored_as_read(any_db):
    report = any_db.load(io.StringIO(as_csv()), name="paris")
    assert (report.read, report.loaded, report.rejected) == (4, 3, 1)
    events = any_db.query("SELECT lon, lat, local_time, category FROM pyquad.events ORDER BY line")
    assert events.rows == EVENTS
    assert any_db.query(
        "SELECT time, weight, attributes FROM pyquad.events WHERE line = 5"
    ).rows == [
        (
            dt.datetime(2024, 7, 4, 10, 30, tzinfo=dt.UTC),
            1,
            {"id": "4", "date": "2024-07-04 12:30:00", "category": "Dégradation"},
        )
    ]
    record = {"id": "3", "date": "2024-12-25 00:00:00", "category": "Dégradation"}
    assert any_db.rejects("paris").to_numpy().tolist() == [["", 4, "missing coordinates", record]]


def test_awkward_text_stays_text(db):
    odd = "'); DROP TABLE x; -- \\N %s {0} \t\"\n😀"
    frame = pl.DataFrame({"lat": 41.88, "lon": -87.63, "it's %s {}": [odd, "a\0b\x1fc", None]})
    for _ in range(2):
        db.load(frame, name="it's %s", key="it's %s {}", category="")
    values = db.query("SELECT attributes ->> 'it''s %s {}' FROM pyquad.events ORDER BY line")
    assert values.rows == [(odd,), ("a\ufffdb\ufffdc",), (None,)]


def test_weights_that_are_not_usable_are_rejects(db):
    frame = pl.DataFrame({"lat": 41.88, "lon": -87.63, "n": [2.5, 0, -1, float("nan"), None]})
    report = db.load(frame, name="w", weight="n")
    assert report.reasons == {"weight is not a number of at least 0": 3}
    assert db.query("SELECT weight FROM pyquad.events ORDER BY line").rows == [(2.5,), (0,)]


def test_the_same_file_adds_nothing_under_any_name_or_packing(db, save, tmp_path):
    path = save("1,a", "1,a", "2,b,,,")
    assert changes(db.load(path)) == (2, 0, 0, 1, 0)
    copy = tmp_path / "copy.csv.gz"
    copy.write_bytes(gzip.compress(path.read_text().replace(",", ";").encode("utf-16")))
    for again in (path, copy, path, io.BytesIO(path.read_bytes())):
        assert changes(db.load(again, name="events")) == (0, 0, 2, 1, 0)
    assert stored(db) == ["1,a", "1,a"]
    assert len(db.rejects("events")) == 1


def test_the_same_file_with_other_flags_is_read_anew(db, save):
    path = save("1,a", "2,b")
    assert db.load(path, where={"type": "a"}).filtered == 1
    assert changes(db.load(path)) == (1, 0, 1, 0, 0)
    assert changes(db.load(path, category="id")) == (0, 2, 0, 0, 0)
    assert changes(db.load(path)) == (0, 2, 0, 0, 0)
    assert stored(db) == ["1,a", "2,b"]


def test_a_file_that_has_changed_adds_only_its_new_rows(db, save):
    db.load(save("1,a", "2,b", "9,z,,,"))
    assert changes(db.load(save("3,c", "1,a", "1,a", "9,z,,,"))) == (2, 0, 1, 1, 0)
    assert stored(db) == ["1,a", "1,a", "2,b", "3,c"]
    assert len(db.rejects("events")) == 1
    assert changes(db.load(save("1,a", "2,b", "9,z,,,"))) == (0, 0, 2, 1, 0)
    assert changes(db.load(save("1,a"), full=True)) == (0, 0, 1, 0, 3)
    assert stored(db) == ["1,a"]


def test_another_file_adds_its_rows_and_duplicates_are_reported(db, save, caplog):
    db.load([save("1,a", name="2024-01-city.csv"), save("2,b", name="2024-02-city.csv")])
    other = pl.DataFrame({"LON": -87.63, "LAT": 41.88, "extra": "x", "ID": "3", "Type": "c"})
    db.load(other, name="2024-city")
    assert "identical" not in caplog.text
    db.load(save("2,b", "4,d"), name="2024-city")
    assert "Added 1 row identical to events from another source" in caplog.text
    assert stored(db) == ["1,a", "2,b", "2,b", "3,c", "4,d"]


def test_a_key_updates_and_is_remembered(db, save):
    first = save("1,old", "1,a", "2,b", "3,c", "4,d,,,", ",e", ",e")
    assert changes(db.load(first, key="ID")) == (5, 0, 0, 2, 0)
    assert [row[1:3] for row in db.rejects("events").itertuples(index=False)] == [
        (2, "a later row has the same key"),
        (6, "missing coordinates"),
    ]
    second = save("1,a", "2,B,41.9,-87.6,2025-01-13", "3,c,,,", "4,d", name="more.csv")
    assert changes(db.load(second, name="events")) == (1, 1, 1, 1, 1)
    assert stored(db) == [",e", ",e", "1,a", "2,B", "4,d"]
    assert [row[3]["id"] for row in db.rejects("events").itertuples(index=False)] == ["3"]


def test_a_source_gets_its_state_back_and_a_full_pass_deletes_within_its_filters(db):
    db.load(Feed("1,a", "2,a", "3,b"))
    nothing_new = Feed()
    assert changes(db.load(nothing_new)) == (0, 0, 0, 0, 0)
    assert (nothing_new.state, nothing_new.calls) == ({"runs": 2}, ["committed"])
    assert db.load(Feed("1,a"), full=True, where={"category": "a"}).deleted == 1
    assert stored(db) == ["1,a", "3,b"]


def test_since_and_until_are_on_the_citys_clock(db, save):
    path = save(*(f"{n},a,41.88,-87.63,2024-03-0{n}T03:00Z" for n in range(1, 5)))
    assert db.load(path, since="2024-03-01", until="2024-03-03").filtered == 2
    assert stored(db) == ["2,a", "3,a"]


def test_a_refused_load_leaves_the_database_as_it_was(db, save):
    good = save("1,a")
    db.load(good)
    cut = save("2,b", name="cut.csv")
    cut.write_text(cut.read_text() + '3,"c')
    for source, options, message in [
        ([save("5,e", name="fine.csv"), cut], {"replace": True}, r"cut\.csv: .*line 3"),
        (save(name="header.csv"), {"replace": True}, "no rows"),
        (save("2,b,0,0,", name="zeros.csv"), {}, "1 missing coordinates"),
        (save("1,a,0,0,", name="keyed.csv"), {"key": "id"}, "No row is an event"),
        (good, {"timezone": "UTC"}, "America/Chicago"),
        (good, {"key": "idd"}, "did you mean 'id'"),
        (good, {"colour": "red"}, "no option 'colour'"),
        ("no-such.csv", {}, "no file"),
    ]:
        with pytest.raises(InputError, match=message):
            db.load(source, name="events", **options)
    assert stored(db) == ["1,a"]


def test_replace_and_drop(db, save):
    db.load(save("1,a", "2,b,,,"))
    assert changes(db.load(save("3,c"), replace=True, timezone="UTC")) == (1, 0, 0, 0, 1)
    day = dt.datetime(2024, 3, 13)
    assert db.datasets().to_numpy().tolist() == [["events", 1, 0, day, day, "UTC"]]
    assert db.drop_dataset("events") == 1
    assert (stored(db), db.scalar("SELECT count(*) FROM pyquad.loads")) == ([], 0)
    for ask in (db.drop_dataset, db.rejects):
        with pytest.raises(UnknownNameError):
            ask("events")


def test_a_table_and_a_query(db):
    db.connection.execute(
        """SET DateStyle = German;
           CREATE TABLE "My Stops" AS SELECT 1 AS id, 'a' AS type, point(10.5, 45.5) AS place,
                                             timestamptz '2024-03-01 12:00Z' AS seen"""
    )
    assert db.load(table="My Stops").dataset == "My Stops"
    assert db.load(table='public."My Stops"').unchanged == 1
    db.load(query="""SELECT * FROM "My Stops" WHERE type LIKE 'a%' -- all\n;""", name="query")
    rows = db.query("SELECT lon, lat, local_time, line FROM pyquad.events").rows
    assert rows == [(10.5, 45.5, dt.datetime(2024, 3, 1, 13), 1)] * 2
    with pytest.raises(InputError, match="no table"):
        db.load(table="stops; DROP TABLE x")
    with pytest.raises(DatabaseError):
        db.load(query='DELETE FROM "My Stops" RETURNING *', name="never")
    assert db.scalar('SELECT count(*) FROM "My Stops"') == 1


def test_a_postgis_column_in_any_projection(postgis_db):
    query = "SELECT ST_Transform(ST_Point(-87.63, 41.88, 4326), 3435) AS site"
    postgis_db.load(query=query, name="sites")
    place = postgis_db.query("SELECT lon, lat FROM pyquad.events").rows[0]
    assert place == pytest.approx((-87.63, 41.88), abs=1e-7)


def test_a_load_joins_the_callers_transaction_and_leaves_its_settings(url, save):
    with psycopg.connect(url) as connection:
        before = connection.execute("SHOW work_mem").fetchone()
        db = pyquad.connect(connection)
        db.load(save("1,a"), key="id")
        assert connection.execute("SHOW work_mem").fetchone() == before
        connection.rollback()
        assert stored(db) == []


def test_an_owner_who_is_no_superuser_can_load(server, save):
    with server.database("template0") as address:
        name = psycopg.conninfo.conninfo_to_dict(address)["dbname"]
        server.execute(f"CREATE ROLE {name} LOGIN; ALTER DATABASE {name} OWNER TO {name}")
        with pyquad.connect(server.url(name, user=name)) as db:
            db.connection.execute("SET search_path = ''")
            for _ in range(2):
                db.load(save("1,a"), key="id")
            assert stored(db) == ["1,a"]


def test_scanning_a_dataset_does_not_read_the_others(db):
    for name, count in (("large", 60_000), ("small", 1000), ("later", 60_000)):
        db.load(pl.DataFrame({"lon": -87.63, "lat": 41.88, "n": range(count)}), name=name)
    explain = "EXPLAIN (ANALYZE, BUFFERS, FORMAT json) SELECT lon FROM pyquad.events"
    plans = (db.scalar(explain + where)[0]["Plan"] for where in (" WHERE dataset_id = 2", ""))
    one, everything = (plan["Shared Hit Blocks"] + plan["Shared Read Blocks"] for plan in plans)
    assert one < everything / 10


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_two_loads_of_one_name_take_turns(db, url):
    started = threading.Event()

    def until_the_other_waits():
        started.set()
        with pyquad.connect(url) as watcher:
            wait_until(lambda: watcher.scalar("SELECT count(*) FROM pg_locks WHERE NOT granted"))

    with ThreadPoolExecutor(1) as pool, pyquad.connect(url) as other:
        first = pool.submit(other.load, Feed("1,a", "2,b", pause=until_the_other_waits))
        started.wait()
        assert changes(db.load(Feed("2,b", "3,c"))) == (1, 0, 1, 0, 0)
        assert first.result().added == 2
    assert stored(db) == ["1,a", "2,b", "3,c"]


def test_a_server_that_goes_away_loses_nothing(db, url):
    db.load(Feed("1,a"))
    with pyquad.connect(url) as doomed:
        pid = doomed.connection.info.backend_pid
        feed = Feed(
            "1,A", "2,b", pause=lambda: db.query("SELECT pg_terminate_backend(%s, 9000)", [pid])
        )
        with pytest.raises(DatabaseError):
            doomed.load(feed)
    assert (stored(db), feed.calls) == (["1,a"], [])
    db.load(again := Feed("1,A", "2,b"))
    assert (stored(db), again.state) == (["1,A", "2,b"], {"runs": 2})


def test_a_killed_client_loses_nothing(db, url, save):
    db.load(save("1,a"))
    path = save("2,b", name="more.csv")
    command = [sys.executable, "-m", "pyquad", "load", path, "-", "--name", "events", "--db", url]
    size = "SELECT pg_relation_size('pyquad.rejects')"
    path.write_text(path.read_text() + "3,c,,,\n")
    with subprocess.Popen(command, stdin=subprocess.PIPE) as client:  # it will wait for its input
        wait_until(lambda: db.scalar(size) or client.poll() is not None)
        assert client.poll() is None
        client.kill()
    assert stored(db) == ["1,a"]
    assert db.load(path, name="events").added == 1
    assert stored(db) == ["1,a", "2,b"]


def test_the_command_line(cli, db, save):
    shown = cli("load", save("1,a", "2,b,,,"), "--dry-run")
    for text in ("'lon' and 'lat'", "America/Chicago", "-87.630000", "missing coordinates"):
        assert text in shown
    assert "(--timezone, --source-timezone)" in shown
    assert "`" not in shown
    assert stored(db) == []
    printed = cli("load", "-", "--name", "paris", "--json", stdin=as_csv())
    assert printed.startswith('{"dataset": "paris", "read": 4, "loaded": 3,')
    assert [row["line"] for row in cli.json("rejects", "paris")] == [4]


def test_an_edited_file_without_a_key_is_pointed_out(db, save, caplog):
    db.load(save("1,a", "2,b"))
    db.load(save("1,a", "2,b", "3,c"))
    assert not caplog.text
    db.load(path := save("1,a", "2,B", "3,c"))
    assert "Kept 1 earlier event that" in caplog.text
    db.load(path, full=True)
    assert stored(db) == ["1,a", "2,B", "3,c"]


def test_a_full_load_of_one_layer_keeps_the_others(db, save, tmp_path):
    path = tmp_path / "years.zip"
    for rows in (["2,b", "3,c"], ["2,b"]):
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(save("1,a"), "2023.csv")
            archive.write(save(*rows), "2024.csv")
        db.load(path, full=True, layer=None if rows[1:] else "2024.csv")
    assert stored(db) == ["1,a", "2,b"]


def test_arguments_of_the_wrong_type_are_refused(db, save):
    for call in (
        lambda: db.load(save("1,a"), replace="no"),
        lambda: db.load(query=1),
        lambda: db.rejects("events", limit=-1),
        lambda: db.drop_dataset(None),
    ):
        with pytest.raises(InputError, match=r"takes|must be|is text"):
            call()
