"""Nothing that a user can hand the kernel brings the server down, or keeps it busy for good."""

import subprocess
from pathlib import Path

import numpy as np
import psycopg
import pytest

from pyquad.server import binaries, native
from tests.core.test_shared_base import family, store

STRICT = ["-Wall", "-Wextra", "-Wshadow", "-Wno-missing-field-initializers", "-Werror"]
FIELDS = ["_tiles", "_heights", "_edges", "_levels", "_lons", "_lon_bits", "_lats", "_lat_bits"]
FAULTS = [
    "NULL",
    "'{{}}'",
    "{0} || '{{NULL}}'",
    "{0}[2:]",
    "{0}[:3]",
    "{0} || {0}",
    "ARRAY[{0}, {0}]",
    "array_prepend({0}[1], array_fill({0}[2], '{{3}}', '{{-5}}'))",
    "ARRAY(SELECT unnest({0}) ORDER BY 1 DESC)",
    "ARRAY(SELECT unnest({0}) / 3)",
]
USES = [
    "pyquad.union(d, pyquad.get('c/b'))",
    "pyquad.intersection(d, d)",
    "pyquad.simplify(d, 2)",
    "pyquad.distance(d, 'c/alone')",
    "pyquad.hotspots(d, 0.9)",
    "pyquad.value(d, -87.7, 41.9)",
    "pyquad.mass(d, -87.8, 41.8, -87.7, 41.9)",
    "pyquad.similar(d, 'c')",
    "pyquad.get(d)",
]


def test_the_arithmetic_survives_spoilt_values_under_the_sanitizers(tmp_path):
    kernel, rounds = native.SOURCES / "kernel", 20_000
    checks = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    sources = [*kernel.glob("*.c"), Path(__file__).with_name("fuzz.c")]
    build = ["cc", "-O1", "-g", *checks, *STRICT, "-I", kernel, *sources, "-lm"]
    subprocess.run([*build, "-o", tmp_path / "fuzz"], check=True)
    done = subprocess.run([tmp_path / "fuzz", "1", str(rounds)], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert 0.2 < int(done.stdout) / rounds < 0.8  # both checks and arithmetic were reached


@pytest.mark.parametrize("programs", [binaries.choose(), *binaries.from_wheel()], ids=repr)
def test_it_compiles_without_a_warning(programs, tmp_path):
    ask = [programs.folder / "pg_config", "--includedir-server"]
    headers = subprocess.check_output(ask, text=True).strip()
    flags = [*native.FLAGS, *STRICT, "-Wno-unused-parameter", "-isystem", headers]
    sources = native.SOURCES.rglob("*.c") if programs.major == 18 else native.SOURCES.glob("*.c")
    subprocess.run(["cc", *flags, "-c", *sources], cwd=tmp_path, check=True)


def test_a_malformed_value_gets_an_answer_or_an_error(any_db):
    store(any_db, family(1))
    assert any_db.has_native
    rng, outcomes = np.random.default_rng(0), set()
    for name in ("c/a", "c/alone"):
        for field in FIELDS:
            for fault in FAULTS:
                parts = [fault.format(f) if f == field else f for f in FIELDS]
                row = f"({', '.join([*parts[:4], '_total', *parts[4:]])})::pyquad.density"
                spoilt = f"(SELECT {row} FROM pyquad.get('{name}') OFFSET 0) AS spoilt (d)"
                for use in rng.choice(USES, 4, replace=False):
                    try:
                        any_db.connection.execute(f"SELECT {use} FROM {spoilt}")
                        outcomes.add("an answer")
                    except psycopg.DataError as error:
                        outcomes.add(str(error).partition(",")[0])
    assert outcomes >= {"an answer", "This density is malformed"}


@pytest.mark.parametrize(
    "script",
    [
        "SELECT _pyquad_sum_of_rows('none', 1)",
        "DECLARE c CURSOR FOR SELECT 1, 2, 3; SELECT _pyquad_sum_of_rows('c', 1)",
        """ALTER TYPE pyquad.density ADD ATTRIBUTE more integer;
           SELECT _pyquad_from_heights('{}', '{}', 1, true)""",
        """ALTER TYPE pyquad.hotspot ALTER ATTRIBUTE z TYPE text;
           SELECT _pyquad_hotspots(pyquad._empty(0), 1, true)""",
    ],
)
def test_a_row_of_another_type_is_refused(db, script):
    with pytest.raises(psycopg.errors.DatatypeMismatch, match="row of the wrong type"):
        db.connection.execute(script)


def test_a_time_out_stops_it(postgis_db):
    """Left alone, this one call would clip 100,000 corners to each of 250,000 tiles."""
    postgis_db.connection.execute(
        """CREATE TABLE work AS
           SELECT ARRAY(SELECT generate_series(0, 249999)::bigint << 39 | 9) AS tiles,
                  ST_AsBinary(ST_Multi(ST_Buffer(ST_Point(0, 0), 80, 25000)), 'NDR') AS region;
           SET statement_timeout = '1s'"""
    )
    with pytest.raises(psycopg.errors.QueryCanceled):
        postgis_db.connection.execute(
            "SELECT _pyquad_region_measure(tiles, '{}', '{}', '{}', region) FROM work"
        )


@pytest.mark.parametrize(
    "call",
    [
        # Each page would be walked at 200,000 points.
        """_pyquad_ranked_points('pages', '{}', pyquad._empty(0), '{a}', '{"{}"}',
               ids, cells, '{}', 1)""",
        # Each factor would be set against 200,000 pieces.
        """_pyquad_distances(pyquad._from_heights(ids, cells, 0, false), pyquad._no_parent(),
               array_fill(pyquad._empty(0), '{100000}'), '{}', '{}')""",
        # Each measure would be taken by 200,000 terms.
        "_pyquad_masses_under('factors', 'measures', 0)",
    ],
)
def test_a_time_out_stops_work_on_a_whole_collection(db, call):
    db.connection.execute(
        """BEGIN;
           CREATE TABLE work AS SELECT array_agg(n << 39 | 9) AS ids, array_agg(n::float8) AS cells
               FROM generate_series(1, 200000::bigint) AS n;
           DECLARE pages CURSOR FOR SELECT 1::bigint, 1::bigint, 0::bigint, 1::float8,
               '{0}'::float8[], '{1}'::float8[], 0, 0 FROM generate_series(1, 100000);
           DECLARE factors CURSOR FOR SELECT 1::bigint, 0::bigint, ids, cells FROM work;
           DECLARE measures CURSOR FOR SELECT '{}'::bigint[], '{}'::float8[]
               FROM generate_series(1, 100000);
           SET statement_timeout = '300ms'"""
    )
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.connection.execute(f"SELECT count(*) FROM work, {call}")


def test_a_row_is_let_go_once_it_has_been_read(db):
    """The cursor's last row asks how much memory is held, after 40 MB of packed lists."""
    db.connection.execute(
        """BEGIN;
           CREATE TABLE terms AS SELECT array_fill(0::bigint, '{5000}') AS tiles,
               array_fill(1::float8, '{5000}') AS heights FROM generate_series(1, 500);
           DECLARE rows CURSOR FOR SELECT *, 0::float8 FROM terms UNION ALL SELECT '{0}', '{1}',
               (SELECT sum(total_bytes)::float8 FROM pg_backend_memory_contexts)"""
    )
    ((held,),) = db.connection.execute("SELECT (_pyquad_sum_of_rows('rows', 1)).sizes[1]")
    assert 1e5 < held < 10e6
