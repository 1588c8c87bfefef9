"""What a policy hides is as good as dropped, whichever way a role asks."""

import re
import uuid
from functools import partial

import psycopg
import pytest
from psycopg import sql
from psycopg.conninfo import make_conninfo

import pyquad
from pyquad import DatabaseError, PyquadError
from pyquad.core.entry import Entry
from pyquad.store.entries import read_entries, save_entries
from tests.core.test_shared_base import family, store
from tests.install import support
from tests.production import tour
from tests.production.manual import sql_block
from tests.publishing.conftest import TOWN, town_events
from tests.release import stored_formats

SECRETS = """
    load town.csv --name secret
    fit secret --by category --jobs 1
    watch secret --name on_the_quiet
    change secret --before 2024-02 --after 2024-07 --save hushed
    risk town --per secret --save against
    hotspots secret/vol --mass 0.1 --save where
    compare town/vol secret/vol --save compared_quietly
    forecast secret --by category --from 2024-07-01 --save coming
    publish secret --within square.geojson --epsilon 3
    drop --collection secret_public
"""
PROBES = [
    *(re.sub(r"""(?<=['"])c(?=['/])""", "secret", query) for query in support.queries("public")),
    "SELECT pyquad.get('secret/VOL')",
    "SELECT pyquad.get('secret/vol')",
    "SELECT pyquad.value('secret/vol', 2.35, 48.85)",
    "SELECT pyquad.time_parts('secret')",
    "SELECT pyquad.only_floor('secret', 2.35, 48.85)",
    """SELECT pyquad.mvt(0, 0, 0, '{"name": "secret/vol"}')""",
    """SELECT pyquad.mvt(0, 0, 0, '{"collection": "secret"}')""",
    "SELECT * FROM pyquad._parents_of('{secret/vol}')",
    "SELECT count(*) FROM pg_stats WHERE schemaname = 'pyquad' AND attname = 'collection'"
    " AND most_common_vals::text ~ 'secret'",
    # A condition that fails on a hidden row would quote it.
    "SELECT 1 FROM pyquad.densities WHERE (CASE WHEN name ~ 'secret' THEN name END)::int = 1",
]


def let_read(connection, role):
    connection.execute(
        f"""GRANT USAGE ON SCHEMA pyquad TO {role};
            GRANT SELECT ON ALL TABLES IN SCHEMA pyquad TO {role}"""
    )


def store_family(db, collection):
    """Store densities that stand on parents."""
    save_entries(db, [Entry(collection + name[1:], d) for name, (d, _) in family(1).items()])


def everything(db):
    """Give a digest of every table and view, and each probe's rows or error."""
    seen = {}
    names = "SELECT relname FROM pg_class WHERE relnamespace = 'pyquad'::regnamespace"
    for (name,) in db.query(f"{names} AND relkind IN ('r', 'v')").rows:
        digest = sql.SQL("SELECT count(*), sum(hashtext(ROW(t.*)::text)) FROM {} t")
        seen[name] = db.query(digest.format(sql.Identifier("pyquad", name))).rows
    for probe in PROBES:
        try:
            seen[probe] = db.query(probe).rows
        except PyquadError as error:
            seen[probe] = str(error)
    return seen


def test_the_manuals_policies_leave_nothing_to_see(postgis_server, toured, role, tmp_path):
    with postgis_server.database(toured.name) as url, pyquad.connect(url) as db:
        for collection in ("monthly", "keyed", "mixed"):
            db.drop_collection(collection)
        without = everything(db)
        tour.run(url, SECRETS, toured.folder)
        store_family(db, "secret")
        db.sql("ANALYZE")
        let_read(db.connection, role)
        as_outsider = make_conninfo(url, user=role)
        with pyquad.connect(as_outsider) as outsider:
            exposed = everything(outsider)
            db.sql(sql_block("production.md", "CREATE POLICY").replace("outsider", role))
            assert everything(outsider) == without
            with pytest.raises(DatabaseError, match="row-level security"):
                outsider.dump(tmp_path / "dump")
        for name in ("events", "tiles", "tile_polygons", "alarm_geometries", "packed_parents"):
            assert exposed[name] != without[name]


def on_a_family(db):
    """Give what each way of asking about densities with parents gives, or its error."""
    asks = {q: partial(db.query, q.replace("'c/a'", "'c/a/1'")) for q in support.queries("public")}
    asks["entries"] = lambda: [e.density.summary() for e in read_entries(db, ["c/a/1"])]
    asks["tile"] = partial(db.query, """SELECT pyquad.mvt(0, 0, 0, '{"name": "c/a/1"}')""")
    seen = {}
    for name, ask in asks.items():
        try:
            seen[name] = ask()
        except DatabaseError as error:
            seen[name] = str(error)
    return seen


@pytest.mark.parametrize(
    ("table", "shown"),
    [
        ("packed_parents", "base IS NULL"),
        ("packed_parents", "base IS NOT NULL"),
        ("packed_steps", "density_id IN (SELECT id FROM pyquad.densities)"),
        ("packed_steps", "density_id NOT IN (SELECT id FROM pyquad.packed_parents WHERE base < 0)"),
    ],
    ids=["a factor", "a base", "all parents' pages", "a factor's pages"],
)
def test_a_hidden_parent_is_an_error_and_never_another_value(postgis_db, url, role, table, shown):
    store(postgis_db, family(1))
    whole = on_a_family(postgis_db)
    let_read(postgis_db.connection, role)
    postgis_db.sql(
        f"""ALTER TABLE pyquad.{table} ENABLE ROW LEVEL SECURITY;
            CREATE POLICY mine ON pyquad.{table} USING ({shown})"""
    )
    with pyquad.connect(make_conninfo(url, user=role)) as reader:
        others = {name: seen for name, seen in on_a_family(reader).items() if seen != whole[name]}
    assert len(others) >= 5
    assert {name: seen for name, seen in others.items() if "is hidden" not in str(seen)} == {}


def test_a_writer_drops_no_parent_of_a_density_that_it_cannot_see(postgis_db, url, role):
    pairs = store(postgis_db, family(1))
    hidden = postgis_db.scalar("SELECT id FROM pyquad.densities WHERE name = 'c/a/1'")
    let_read(postgis_db.connection, role)
    postgis_db.sql(f"GRANT DELETE ON ALL TABLES IN SCHEMA pyquad TO {role}")
    for table, column in (("densities", "id"), ("packed_tiles", "density_id")):
        postgis_db.sql(
            f"""ALTER TABLE pyquad.{table} ENABLE ROW LEVEL SECURITY;
                CREATE POLICY mine ON pyquad.{table} USING ({column} <> {hidden})"""
        )
    with pyquad.connect(make_conninfo(url, user=role)) as writer:
        assert writer.drop_collection("c") == len(pairs) - 1
    assert postgis_db["c/a/1"].fetch().distance(pairs["c/a/1"][0]) < 1e-9


def test_every_view_and_function_runs_as_its_caller(postgis_db):
    as_owner = postgis_db.query(
        """SELECT relname FROM pg_class WHERE relnamespace = 'pyquad'::regnamespace
               AND relkind = 'v' AND ('security_invoker=true' = ANY (reloptions)) IS NOT TRUE
           UNION ALL
           SELECT proname FROM pg_proc WHERE pronamespace = 'pyquad'::regnamespace AND prosecdef"""
    )
    assert as_owner.rows == []


@pytest.mark.parametrize(
    "by_density",
    ["density_id IN (SELECT id FROM pyquad.densities)", "density_id < 1000"],
    ids=["listing what is shown", "listing what is hidden"],
)
def test_an_upgrade_shows_no_parent_that_a_policy_would_hide(postgis_server, role, by_density):
    with postgis_server.database("template0") as url:
        stored_formats.restore(url)
        with psycopg.connect(url) as connection:
            let_read(connection, role)
            for table, condition in (
                ("densities", "collection <> 'secret'"),
                ("packed_tiles", by_density),
                ("packed_steps", by_density),
                ("datasets", "name <> 'calls'"),
            ):
                connection.execute(
                    f"""ALTER TABLE pyquad.{table} ENABLE ROW LEVEL SECURITY;
                        CREATE POLICY mine ON pyquad.{table} USING ({condition})"""
                )
        with pyquad.connect(url) as db, pyquad.connect(make_conninfo(url, user=role)) as reader:
            db.install()
            store_family(db, "town")
            db.sql("SELECT setval('pyquad.densities_id_seq', 1000)")
            store_family(db, "secret")
            db.sql("INSERT INTO pyquad.results VALUES ('calls', 'risk', '{}', '{}')")
            for table in ("packed_parents", "packed_steps", "stored_tiles"):
                query = f"SELECT array_agg(DISTINCT collection) FROM pyquad.{table}"
                assert set(db.scalar(query)) - set(reader.scalar(query)) == {"secret"}
            db.load(town_events(), "later")
            db.publish("later", within=TOWN)
            for table in ("results", "releases"):
                assert reader.query(f"TABLE pyquad.{table}").rows == []
            db.drop_collection("later_public")
            query = """SELECT pyquad.value('town/a/1', lon, lat), ranked.*
                       FROM pyquad.sample('town/a/1', 3, 1),
                           pyquad.classify('town', lon, lat) ranked"""
            assert reader.query(query).rows == db.query(query).rows != []


def test_the_manuals_tile_server_draws_densities_and_finds_no_view(postgis_server, toured):
    role = f"tiles_{uuid.uuid4().hex}"
    published = "SELECT f_table_name FROM geometry_columns"  # those that the role may read
    with postgis_server.database(toured.name) as url, pyquad.connect(url) as db:
        script = sql_block("production.md", "CREATE ROLE tiles")
        db.sql(script.replace(" tiles", f" {role}"))
        assert ("alarm_geometries",) in db.query(published).rows
        with pyquad.connect(make_conninfo(url, user=role)) as tiles:
            assert tiles.query(published).rows == []
            for query in ('{"name": "town/vol"}', '{"collection": "monthly"}'):
                draw = "SELECT pyquad.mvt(10, 518, 352, %s::json)", [query]
                assert tiles.scalar(*draw) == db.scalar(*draw) != b""
