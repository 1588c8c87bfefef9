"""Rows without a position are rejects, and keep their time, category and attributes."""

import datetime as dt

import pytest

import pyquad
from benchmarks import released
from pyquad.store import schema

HEADER = "id,date,type,ward,n,lat,lon\n"
LOCATED = "".join(f"{n},{n:02}/01/2016 10:00,THEFT,A,1,48.8{n},2.3{n}\n" for n in range(10, 30))
OTHERS = """1,03/02/2016 22:30,FRAUD,B,3,,
2,04/02/2016 08:00,THEFT,,1,0,0
3,soon,THEFT,A,1,148,2.3
4,05/02/2016 08:00,THEFT,A,many,,
"""
KEPT = [
    *[(dt.datetime(2016, 2, 3, 22, 30), "FRAUD", "B")] * 3,
    (dt.datetime(2016, 2, 4, 8), "THEFT", None),
    (None, "THEFT", "A"),
]


def unlocated(db):
    return db.query(
        """SELECT local_time, category, attributes ->> 'ward' FROM pyquad.unlocated_events
           WHERE time AT TIME ZONE 'Europe/Paris' IS NOT DISTINCT FROM local_time ORDER BY line"""
    ).rows


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "calls.csv"
    path.write_text(HEADER + LOCATED + OTHERS)
    return path


def test_they_are_kept_once_however_often_they_are_loaded(db, file):
    for full in (False, True, True):
        report = db.load(file, "calls", count="n", full=full)
        assert (report.events, report.rejected, len(db.rejects("calls"))) == (20, 4, 4)
        assert unlocated(db) == KEPT
    db.load(file, "calls", count="n", full=True, where="category=THEFT", until="2016-02")
    assert unlocated(db) == KEPT


def test_a_key_counts_each_event_once(db, file):
    repeats = "10,10/01/2016 10:00,THEFT,A,1,,\n1,03/02/2016 22:30,FRAUD,C,1,,\n"
    file.write_text(HEADER + LOCATED + OTHERS + repeats)
    db.load(file, "calls", key="id")
    assert [ward for _, _, ward in unlocated(db)] == [None, "A", "A", "C"]
    file.write_text(HEADER + LOCATED + "1,03/02/2016 22:30,FRAUD,C,1,48.8,2.3\n")
    db.load(file, "calls")
    assert [ward for _, _, ward in unlocated(db)] == [None, "A", "A"]


@pytest.mark.skipif(not released.is_at_hand(), reason="git lacks the releases")
def test_an_upgrade_reads_them_from_their_records(server, file, tmp_path):
    code = tmp_path / "release"
    code.mkdir()
    program = (
        "import pyquad, sys; pyquad.connect(sys.argv[1]).load(sys.argv[2], 'calls', count='n')"
    )
    with server.database("template0") as url:
        released.run(released.unpack(code), program, url, file)
        with pyquad.connect(url) as db:
            assert schema.installed_version(db.connection) == 2
            db.install()
            assert unlocated(db) == KEPT
