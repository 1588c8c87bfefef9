"""Servers that are set up as Supabase's and Azure's are, with their settings and refusals."""

import re
import time
import uuid

import psycopg
import pytest
import sqlalchemy as sa
from psycopg.conninfo import make_conninfo

import pyquad
import pyquad.sqlalchemy as pq
from pyquad import InputError
from pyquad.store.literals import from_text
from tests.core.test_shared_base import family, store
from tests.install import support
from tests.production.manual import sql_block
from tests.release.stored_formats import town


def configure(url, **settings):
    with psycopg.connect(url, autocommit=True) as admin:
        for name, value in settings.items():
            admin.execute(f"ALTER DATABASE {admin.info.dbname} SET {name} = '{value}'")


@pytest.fixture
def rounding(url):
    """A database that writes floats with 15 digits, and the densities in it."""
    configure(url, extra_float_digits=0)
    with pyquad.connect(url) as db:
        yield db, {name: density for name, (density, _) in store(db, family(1)).items()}


def test_another_client_gets_a_spoilt_value_and_a_warning(rounding, url, caplog):
    with psycopg.connect(url) as other:
        ((text,),) = other.execute("SELECT pyquad.get('c/a')")
    with pytest.raises(InputError, match="SET extra_float_digits = 3"):
        from_text(text)
    rounding[0].install()
    assert "ALTER ROLE ... SET extra_float_digits = 3" in caplog.text


def test_the_column_type_and_ones_own_sql_keep_every_digit(rounding, url):
    db, densities = rounding
    engine = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
    with engine.connect() as connection:
        for name in ("c/a", "c/alone"):
            assert connection.scalar(sa.select(pq.get(name))) == densities[name]
            assert from_text(db.sql("SELECT pyquad.get(%s) AS d", [name]).d[0]) == densities[name]
    engine.dispose()
    assert db.sql("SELECT 0.1::float8 + 0.2::float8 AS x").x[0] == 0.1 + 0.2
    with pytest.raises(InputError, match="division by zero"):
        db.sql("SELECT 1 / 0")
    assert db.connection.execute("SHOW extra_float_digits").fetchall() == [("0",)]
    weighted = "SELECT pyquad.total(pyquad.union_agg('c/a'::text, 0.1::float8 + 0.2::float8))"
    assert db.connection.execute(weighted, binary=True).fetchall() == [(0.1 + 0.2,)]


def test_a_results_surface_and_a_dump_keep_every_digit(rounding, server, tmp_path):
    db, densities = rounding
    result = db.compare("c/a", "c/b")
    db.save_result("kept", result)
    assert db.result("kept").surface == result.surface
    db.dump(tmp_path / "dump")
    with server.database() as other:
        configure(other, extra_float_digits=0)
        with pyquad.connect(other) as restored:
            restored.restore(tmp_path / "dump")
            assert support.contents(restored) == support.contents(db)
            assert restored["c/a"].fetch() == densities["c/a"]


def test_postgis_goes_into_the_schema_extensions_and_a_tile_server_finds_it(postgis_server):
    role = f"tiles_{uuid.uuid4().hex}"
    with postgis_server.database("template0") as url, pyquad.connect(url) as db:
        db.connection.execute("CREATE SCHEMA extensions")
        db.install()
        home = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis'"
        assert db.scalar(home) == "extensions"
        store(db, family(1))
        assert support.answers(db, "extensions")

        def as_a_tile_server():
            with psycopg.connect(make_conninfo(url, user=role)) as tiles:
                tiles.execute(
                    "SELECT postgis_lib_version() FROM (TABLE geometry_columns LIMIT 0) t"
                )
                draw = """SELECT pyquad.mvt(10, 262, 380, '{"name": "c/a"}')"""
                return tiles.execute(draw).fetchall()[0][0]

        def run(containing):
            db.sql(re.sub(r"\btiles\b", role, sql_block("production.md", containing)))

        run("CREATE ROLE tiles")
        with pytest.raises(psycopg.ProgrammingError):
            as_a_tile_server()
        run("GRANT USAGE ON SCHEMA extensions")
        assert as_a_tile_server()


def test_a_host_that_does_not_allow_postgis_gets_all_the_rest(postgis_server, caplog):
    with postgis_server.database("template0") as url, pyquad.connect(url) as db:
        db.connection.execute(
            """CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
                   RAISE feature_not_supported USING MESSAGE = 'extension is not allow-listed';
               END $$;
               CREATE EVENT TRIGGER allow_list ON ddl_command_start
                   WHEN TAG IN ('CREATE EXTENSION') EXECUTE FUNCTION refuse()"""
        )
        db.install()
        assert "does not allow PostGIS (extension is not allow-listed)" in caplog.text
        assert not db.has_postgis
        support.populate(db)
        assert support.answers(db)


@pytest.mark.parametrize("time_out", ["statement_timeout", "transaction_timeout"])
def test_a_hosts_time_outs_end_neither_a_fit_nor_maintenance(wheel_db, time_out):
    """A policy makes each read of the events slower than the time-out, as a large dataset would."""
    role = f"owner_{uuid.uuid4().hex}"
    wheel_db.load(town(), "town")
    wheel_db.sql(
        f"""CREATE ROLE {role} LOGIN; GRANT ALL ON SCHEMA pyquad TO {role};
            GRANT ALL ON ALL TABLES IN SCHEMA pyquad TO {role};
            GRANT ALL ON ALL SEQUENCES IN SCHEMA pyquad TO {role};
            ALTER ROLE {role} SET {time_out} = '400ms';
            ALTER TABLE pyquad.packed_events ENABLE ROW LEVEL SECURITY;
            CREATE POLICY slow ON pyquad.packed_events
                USING ((SELECT pg_sleep(0.45)) IS NOT NULL)"""
    )
    url = make_conninfo(wheel_db.url, user=role)
    with pyquad.connect(url) as db, pytest.raises(pyquad.DatabaseError, match="timeout"):
        db.query("SELECT count(*) FROM pyquad.events")
    with pyquad.connect(url) as db:
        assert db.fit("town", max_tiles=20, jobs=1).densities == 1
        with db._session.maintenance() as cursor:
            time.sleep(0.45)
            cursor.execute("SELECT pg_sleep(0.45)")
        assert db.scalar(f"SELECT current_setting('{time_out}')") == "400ms"
