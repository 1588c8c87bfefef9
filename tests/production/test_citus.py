"""A real coordinator and its workers. tests/conftest.py leaves these out where Citus is missing."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import pyquad
from benchmarks import released
from pyquad import DatabaseError, UnknownNameError
from pyquad.store import schema
from tests.conftest import CommandLine
from tests.core.test_shared_base import family, store
from tests.install import support
from tests.maps.conftest import map_server
from tests.oracle import random_pair
from tests.production import tour
from tests.production.cluster import cluster as running_cluster
from tests.production.manual import sql_block
from tests.production.test_row_security import everything, let_read, store_family
from tests.publishing.conftest import TOWN, town_events
from tests.release import replies, stored_formats
from tests.release.released_stores import ReleasedStores, assert_results_are_shown

BOTH = "unnest('{c/a/1, other/a/2, other/alone}'::text[]) AS name"
ACROSS = [
    *(
        f"SELECT * FROM pyquad.summary(pyquad.{call})"
        for call in (
            "union('c/a/1', 'other/a/2')",
            "union('c/a/1', 'other/a/2', 1, 2)",
            "intersection('c/a/1', 'other/a/2')",
            "intersection('c/a/1', pyquad.get('other/alone'))",
        )
    ),
    *(
        f"SELECT pyquad.mass(pyquad.{call}, -88, 41, -87.7, 42) FROM {BOTH}"
        for call in ("union_agg(name)", "union_agg(name, 2)", "intersection_agg(name)")
    ),
    "SELECT pyquad.distance('c/a', 'other/b'), count(*) FROM pyquad.compare('c/a', 'other/b')",
    "SELECT * FROM pyquad.similar('c/a/1', rtrim('other/', '/'), top => NULL) ORDER BY name",
    """SELECT pyquad.value(d, -87.7, 41.9), pyquad.mass(d, -88, 41, -87.7, 42)
       FROM jsonb_build_object('union', '{c/a/1, other/a/2}'::text[]) AS d""",
    "SELECT name, pyquad.distance(name, 'c/a/1') FROM pyquad.densities ORDER BY name",
    "SELECT pyquad.total(pyquad.union_agg(pyquad.get(name))) FROM pyquad.densities",
    """SELECT d.name, r.name, r.probability
       FROM pyquad.densities d, pyquad.classify(collection, -87.7, 41.9, top => 1) r ORDER BY 1""",
    """SELECT length(pyquad.mvt(10, 262, 380, '{"union": ["c/a/1", "other/b"]}'))""",
    'SELECT pyquad.mvt_tileserv(10, 262, 380, intersection_names => \'["c/a", "other/b"]\')',
    "SELECT pyquad.save('third/x', 'c/a/1'), pyquad.save('other/x', pyquad.union_of('c'))",
    "SELECT pyquad.drop('c/a/2'), pyquad.drop_collection('third')",
]


@pytest.fixture(scope="module")
def cluster(postgis_server, tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("citus"), postgis_server.programs, 3) as running:
        yield running


@pytest.fixture(scope="module")
def spread(cluster, toured):
    """A store that was distributed while empty, and then taken through the tour."""
    url = cluster.database()
    workers = CommandLine(PYQUAD_URL=url).json("db", "distribute")
    assert [(w["density_shards"], w["event_shards"]) for w in workers] == [(2, 2), (2, 2)]
    tour.assert_alike(tour.run(url, tour.WRITES, toured.folder), toured.writes)
    return url


def wait_for_a_lock(node):
    while not node.execute("SELECT 1 FROM pg_locks WHERE NOT granted"):
        time.sleep(0.05)


def test_every_command_gives_what_one_server_gives(spread, toured):
    tour.assert_alike(tour.run(spread, tour.READS, toured.folder), toured.reads)


def test_a_dump_restores_on_one_server_and_on_another_cluster(cluster, spread, tmp_path, db):
    with pyquad.connect(spread) as source, pyquad.connect(cluster.database()) as other:
        other.distribute(shards=2)
        rows = source.dump(tmp_path / "dump")
        for target in (db, other):
            assert target.restore(tmp_path / "dump") == rows
            assert support.contents(target) == support.contents(source)
            target["new"] = target["town/vol"]


def test_the_manuals_policies_hold_on_the_workers(cluster, toured):
    url = cluster.database(shards=2)
    policies = sql_block("production.md", "CREATE POLICY")
    with pyquad.connect(url) as db:
        db.sql("CREATE ROLE outsider LOGIN")
        tour.run(
            url, "load edited.csv --name town\n fit town --max-tiles 9 --jobs 1", toured.folder
        )
        for policy in ("USING (EXISTS (TABLE pyquad.datasets))", "AS RESTRICTIVE USING (false)"):
            db.sql(f"CREATE POLICY mine ON pyquad.densities {policy}")
            with pytest.raises(DatabaseError, match="cannot keep the policy mine"):
                db.distribute()
            db.sql("DROP POLICY mine ON pyquad.densities")
        db.distribute()
        without = everything(db)
        db.load(toured.folder / "town.csv", "secret")
        store_family(db, "secret")
        let_read(db.connection, "outsider")
        db.sql(policies.replace("(SELECT id FROM pyquad.datasets)", "(1)"))
        with pyquad.connect(make_conninfo(url, user="outsider")) as outsider:
            assert everything(outsider) == without != everything(db)
            assert outsider.tables.rejects("town") == db.tables.rejects("town")


def test_every_function_gives_what_one_server_gives(cluster, db):
    """The store belongs to a role that is no superuser. Its two collections lie on two workers."""
    url = cluster.database(shards=2)
    with pyquad.connect(url) as admin:
        admin.sql(
            f"""CREATE EXTENSION postgis; CREATE ROLE city LOGIN;
                GRANT CREATE ON DATABASE {admin.connection.info.dbname} TO city"""
        )
    with pyquad.connect(make_conninfo(url, user="city")) as citus:
        citus.distribute()
        shard = "get_shard_id_for_distribution_column('pyquad.densities', %s::text)"
        apart = next(n for n in "defgh" if citus.scalar(f"SELECT {shard} <> {shard}", ["c", n]))
        for held in (citus, db):
            store(held, family(1))
            store_family(held, apart)
        tour.assert_alike(support.answers(citus, "public"), support.answers(db, "public"))
        db.sql("SET pyquad.native = off")  # as for that role, since a tile's bytes hold every digit
        for query in ACROSS:
            asked = query.replace("other/", f"{apart}/")
            tour.assert_alike(citus.query(asked).rows, db.query(asked).rows)
        assert support.contents(citus) == support.contents(db)


@pytest.mark.parametrize(
    "query",
    [
        "SELECT pyquad.distance(pyquad.union_agg(name), 'town/vol') FROM pyquad.members('keyed')",
        "SELECT pyquad.distance(pyquad.intersection('town/vol', 'keyed/vol'), 'mixed/both')",
        "SELECT name, pyquad.mass(name, 2, 48, 2.35, 49) FROM pyquad.densities ORDER BY 1",
        "SELECT sum(pyquad.value(d, lon, lat)) FROM pyquad.events, pyquad.get('town/vol') d",
        "SELECT sum(pyquad.value('town/vol', lon, lat)) FROM pyquad.events WHERE line < 9",
        "SELECT count(*), sum(value) FROM pyquad.piece_polygons WHERE name = 'keyed/vol'",
        "SELECT count(*), sum(height) FROM pyquad.tile_polygons WHERE name = 'town/vol'",
        "SELECT count(*), sum(abs(height)) FROM pyquad.stored_tiles",
        "SELECT * FROM pyquad.unlocated_events ORDER BY dataset_id, line",
        "SELECT * FROM pyquad.classify('town', 100, 10, '{\"category\": \"none\"}')",
        "SELECT pyquad.time_parts('town'), pyquad.union_of(NULL) IS NULL",
    ],
)
def test_queries_across_collections_and_tables(spread, toured, query):
    with pyquad.connect(spread) as citus, pyquad.connect(toured.url) as plain:
        tour.assert_alike(citus.tables.sql(query).rows, plain.tables.sql(query).rows)


def test_a_users_table_may_be_scanned_in_parallel(spread):
    query = """SELECT sum(pyquad.value('town/vol', lon, lat)), sum(pyquad.value(d, lon, lat))
               FROM points, pyquad.get('town/vol') d"""
    with pyquad.connect(spread) as db, db.connection.transaction(force_rollback=True):
        db.sql("CREATE TABLE points AS SELECT * FROM pyquad.sample('town/vol', 30, 1)")
        alone = db.query(query).rows
        db.sql(
            """SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
               SET min_parallel_table_scan_size = 0; SET parallel_leader_participation = off"""
        )
        assert "Gather" in str(db.query(f"EXPLAIN {query}").rows)
        tour.assert_alike(db.query(query).rows, alone)


@pytest.mark.parametrize("call", ["get('town/VOL')", "get('no/such')", "classify('other', 1, 2)"])
def test_an_unknown_name_gets_the_same_advice(spread, toured, call):
    messages = set()
    for url in (spread, toured.url):
        with pyquad.connect(url) as db, pytest.raises(UnknownNameError) as caught:
            db.query(f"SELECT pyquad.{call}")
        messages.add(str(caught.value))
    assert len(messages) == 1


@pytest.mark.parametrize(
    "call",
    [
        "value('town/vol', 2.35, 48.85)",
        "classify('monthly', 2.35, 48.85, '{\"category\": \"vol\"}')",
        "masses('monthly', 2, 48, 2.35, 49)",
        "mass('monthly/vol/2024-01', pyquad.tile_geometry(12, 2074, 1409))",
        "hotspots('town/vol', mass => 0.1)",
        "classify_points('town', '{1, 2, 3}', '{2.35, 2.35, 2.3}', '{48.85, 48.8, 48.85}')",
        "masses_by_region('monthly', '{1}', ARRAY[pyquad.tile_geometry(12, 2074, 1409)])",
        "value(jsonb_build_object('intersection', '{town/vol, town/vol}'::text[]), 2.35, 48.85)",
        "union('town/vol', 'town/vol')",
        "intersection('town/vol', 'town/vol')",
        "union_of('monthly')",
        'mvt(10, 518, 352, \'{"name": "town/vol"}\')',
    ],
)
def test_a_question_about_one_collection_is_one_statement_on_one_shard(spread, call):
    with psycopg.connect(spread, autocommit=True) as connection:
        sent = []
        connection.add_notice_handler(lambda notice: sent.append(notice.message_primary))
        connection.execute("SET citus.log_remote_commands = on")
        connection.execute(f"SELECT pyquad.{call}")
    assert len(sent) == 1, sent
    assert sent[0].count("pyquad.densities_") == 1


@pytest.mark.parametrize(
    ("write", "held", "shard"),
    [
        ("load edited.csv --name town", "rejects", "'pyquad.rejects', id FROM pyquad.datasets"),
        (
            "fit town --max-tiles 9 --jobs 1",
            "densities",
            "'pyquad.densities', name FROM pyquad.datasets",
        ),
    ],
)
def test_a_killed_worker_leaves_nothing_half_written(cluster, spread, toured, write, held, shard):
    """The write is held after its first changes on the worker, which is then killed."""
    with pyquad.connect(spread) as db:
        before = support.contents(db)
        port = db.scalar(
            f"""SELECT nodeport FROM pg_dist_shard_placement WHERE shardid = (
                    SELECT get_shard_id_for_distribution_column({shard.replace(" FROM", ") FROM")}
                    WHERE name = 'town')"""
        )
    (worker,) = (worker for worker in cluster.workers if worker.port == port)
    with ThreadPoolExecutor() as pool, psycopg.connect(spread) as holder:
        holder.execute(
            f"SET LOCAL citus.enable_ddl_propagation = off; LOCK pyquad.{held} IN SHARE MODE"
        )
        writing = pool.submit(tour.run, spread, write, toured.folder)
        wait_for_a_lock(cluster.coordinator)
        assert worker.execute("SELECT 1 FROM pg_stat_activity WHERE backend_xid IS NOT NULL")
        for process in [worker.process(), *worker.process().children()]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        holder.rollback()
        with pytest.raises(DatabaseError, match="connection"):
            writing.result()
    worker.start()
    with pyquad.connect(spread) as db:
        assert support.contents(db) == before


def test_from_format_1_through_an_interruption_an_upgrade_and_a_new_worker(cluster):
    url = cluster.database(shards=6)
    stored_formats.restore(url)
    with psycopg.connect(url) as connection:
        connection.execute(
            """CREATE TABLE notes (id bigint REFERENCES pyquad.densities,
                                   name text REFERENCES pyquad.densities (name))"""
        )

    def assert_whole():
        with pyquad.connect(url) as db:
            stored_formats.assert_unchanged(db)

    with pyquad.connect(url) as db:
        db.install()
        with pytest.raises(DatabaseError, match="your constraint notes_id_fkey on table notes"):
            db.distribute()
        db.sql("DROP TABLE notes")
        with ThreadPoolExecutor() as pool, psycopg.connect(url) as holder:
            holder.execute("LOCK pyquad.rejects IN SHARE MODE")  # the last to be distributed
            distributing = pool.submit(db.distribute)
            wait_for_a_lock(cluster.coordinator)
            holder.execute("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE NOT granted")
            with pytest.raises(DatabaseError):
                distributing.result()
    assert_whole()

    with pyquad.connect(url) as db:
        assert db.distribute() == db.distribute()
        assert db.scalar("SELECT pg_relation_size('pyquad.packed_events')") == 0
        assert_whole()

        with db.transaction():  # what the next format's upgrade will do, with no table to change
            schema._upgrade(db.connection, schema.VERSION)
            db.install()
        assert_whole()

        cluster.add(cluster.workers[2], db.connection.info.dbname)
        db.sql(
            """SELECT rebalance_table_shards(
                   rebalance_strategy => 'by_shard_count',
                   shard_transfer_mode => 'force_logical')"""
        )
        assert [row[2:] for row in db.distribute().rows] == [(2, 2)] * 3
        assert_whole()
        kernels = "SELECT result::boolean FROM run_command_on_workers('SELECT pyquad.has_native()')"
        assert db.query(kernels).rows == [(db.scalar("SELECT pyquad.has_native()"),)] * 3
        assert db.fit("town", update=True).unchanged == 2


@pytest.mark.skipif(not released.is_at_hand(), reason="git lacks the releases")
def test_a_store_that_release_2_distributed_opens_whole(cluster, tmp_path):
    url = cluster.database(shards=2)
    (code := tmp_path / "code").mkdir()
    stores = ReleasedStores("2.0.0", released.unpack(code), tmp_path, {"Citus": url})
    queries = [
        "SELECT * FROM pyquad.masses('by_hour', 2, 48, 2.35, 49)",
        "SELECT * FROM pyquad.summary(pyquad.intersection('by_hour/vol/00', 'by_hour/vol/12'))",
    ]
    with pyquad.connect(url) as upgraded:
        before = [upgraded.connection.execute(query).fetchall() for query in queries]
        upgraded.install()
        tour.assert_alike([upgraded.query(query).rows for query in queries], before)
        assert_results_are_shown(upgraded, tmp_path)
        stores.check(upgraded, "Citus")
        assert upgraded.publish("town", within=stored_formats.HALVES[0]).releases == 1

    with pyquad.connect(cluster.database(shards=2)) as restored:
        restored.restore(tmp_path / "Citus.dump")
        restored.distribute()
        stores.check(restored, "Citus", has_own_tables=False)


def test_every_route_gives_what_one_server_gives(spread, toured):
    requests = replies.REQUESTS.replace("town/vol/00", "monthly/vol/2024-01")
    requests = requests.replace("town/vol/12", "keyed/vol").replace("=risk", "=changed")
    requests = requests.replace('=town&labels={"hour":"00"}', "=monthly")
    requests = requests.replace("label=hour", "label=month") + " /api/result?result=ahead"
    with map_server(spread) as citus, map_server(toured.url) as plain:
        for request in requests.split():
            found, expected = citus.get(request), plain.get(request)
            assert found.status_code == expected.status_code, found.text
            assert found.is_success or "nobody" in request or "9999" in request, found.text
            if request.startswith("/api") and request != "/api/stamp":
                tour.assert_alike(*([tour.steady(reply.text)] for reply in (found, expected)))


def test_the_stamp_follows_a_change_on_a_worker(spread):
    stamps = []
    with pyquad.connect(spread) as db, map_server(spread) as site:
        for seed in (1, 2):
            db["c/a"] = random_pair(seed)[0]
            stamps += [site.get("/api/stamp").raise_for_status().text for _ in range(2)]
        db.drop_collection("c")
    assert stamps[0] == stamps[1] != stamps[2] == stamps[3]


def test_a_view_in_which_citus_sees_a_cycle_gets_a_remedy(spread):
    with pyquad.connect(spread) as db:
        db.sql("CREATE VIEW mine AS SELECT m.id FROM pyquad.densities, pyquad.members('town') m")
        with pytest.raises(DatabaseError, match=r"pyquad.members.* drop that view"):
            db.install()
        db.sql("DROP VIEW mine")


def test_a_release_is_charged_and_served_alone(cluster):
    with pyquad.connect(url := cluster.database()) as db:
        db.distribute()
        db.load(town_events(), "town")
        store_family(db, "secret")
        for is_repeat in (False, True):
            report = db.publish("town", within=TOWN, epsilon=2)
            assert (report.is_repeat, report.spent) == (is_repeat, 2)
        with pytest.raises(pyquad.InputError, match="past the budget"):
            db.publish("town", within=TOWN, epsilon=1.5)
    with map_server(url, only="town_public") as site:
        assert site.get("/api/densities?search=t").json()["matches"] == 1
        assert site.get("/api/stamp").is_success
        assert site.get("/api/layer?name=town_public").is_success
        assert site.get("/api/layer?name=secret/a/1").status_code == 404


def test_what_is_missing_is_named(cluster):
    for url, remedy in (
        (cluster.coordinator.address(), "CREATE EXTENSION citus"),
        (cluster.database(workers=0), "citus_add_node"),
    ):
        with pyquad.connect(url) as db, pytest.raises(DatabaseError, match=remedy):
            db.distribute()
