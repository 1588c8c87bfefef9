"""Storing, ranking and reaching densities through the client."""

import threading
from concurrent.futures import ThreadPoolExecutor

import mercantile
import numpy as np
import psycopg
import pytest
import sqlalchemy as sa
from numpy.testing import assert_allclose

import pyquad
from pyquad import DatabaseError, Density, InputError, UnknownNameError
from pyquad.core.entry import Entry
from pyquad.store.entries import save_entries
from tests.core.test_bulk import deep_family
from tests.oracle import random_pair

HOSTILE = 'it\'s "x"; DROP TABLE pyquad.densities; -- 100% %s {0} \\'


def large(seed):
    """A density of several rows of steps."""
    return Density.union_all([random_pair(100 * seed + i)[0] for i in range(40)])


def test_copy_writes_the_rows_that_save_writes(any_db):
    whole_world = Density.from_tiles([0], [0], [0], [1], 1)
    for density in (large(1), whole_world, Density.from_tiles([], [], [], [])):
        save_entries(any_db, [Entry("c/copied", density)])
        any_db["c/saved"] = any_db["c/copied"]
        for table in ("packed_tiles", "packed_steps"):
            query = f"""SELECT to_jsonb(t) - 'density_id' FROM pyquad.{table} t
                        JOIN pyquad.densities ON id = density_id WHERE name = %s ORDER BY 1"""
            assert any_db.query(query, ["c/copied"]) == any_db.query(query, ["c/saved"])
        assert any_db["c/saved"].distance(density) == 0


@pytest.mark.parametrize("background", [0, 1])
def test_copy_writes_the_base_that_save_writes(any_db, background):
    """With a background, the base's last step runs to the end of the map."""
    base = deep_family()[0].density.parent
    base = base.union(Density.from_tiles([0], [0], [0], [1]), 1, background)
    save_entries(any_db, [Entry("copied", Density.from_factor(base, *random_pair(1)[0].factor()))])
    any_db.sql("SELECT pyquad.save('saved', pyquad.get('copied'))")
    for columns in (
        "id, digest, pages, lon_bits, lat_bits FROM pyquad.packed_parents WHERE",
        "page, edges, levels, tiles FROM pyquad.packed_steps WHERE density_id < 0 AND",
    ):
        query = f"SELECT {columns} collection = %s ORDER BY 1"
        assert any_db.query(query, ["copied"]) == any_db.query(query, ["saved"])
    for columns in (
        "means || square_means || square_scale FROM pyquad.packed_parents",
        "sizes || square_sizes FROM pyquad.packed_tiles",
    ):
        copied, saved = any_db.query(f"SELECT {columns} ORDER BY collection").rows
        assert_allclose(copied, saved, rtol=1e-9)


def test_a_step_that_runs_over_the_last_pages_is_read_whole(any_db):
    """A background reaches the end of the map, and of any tile, long after the last edge."""
    density = large(1) | Density.from_tiles([0, 6], [0, 16], [0, 23], [1, 1], total=1000)
    stored = any_db.save("d", density)
    assert stored.value(np.tile([151, -34], (200, 1))).min() == density.value(151, -34) > 0
    assert stored.fetch().distance(density) == 0
    query = """SELECT coalesce(sum(value * pyquad._area(key)), 0)
               FROM pyquad._key(%s, %s, %s) AS tile,
                   pyquad._steps_around('{"name": "d"}', tile) AS steps,
                   pyquad._coarse_pieces(_edges, _levels, tile, 26)"""
    for lon, lat in [(151, -34), *density.sample(6, seed=0)]:
        for z in range(15):
            tile = [z, *mercantile.tile(lon, lat, z)[:2]]
            assert any_db.scalar(query, tile) == pytest.approx(density.tile_mass(*tile), rel=1e-9)


def test_classify_weighs_by_the_totals(any_db):
    densities = [large(seed) for seed in range(3)] + [random_pair(seed)[0] for seed in range(3)]
    save_entries(any_db, (Entry(f"c/{i}", d, {"n": str(i)}) for i, d in enumerate(densities)))
    any_db["other/0"] = densities[0]
    points = densities[0].sample(40, seed=0)
    intensities = np.transpose([d.intensity(points) for d in densities])

    ranked = any_db.classify("c", points)
    assert len(ranked) == np.count_nonzero(intensities)
    probabilities = intensities / intensities.sum(axis=1, keepdims=True)
    assert_allclose(ranked.probability, probabilities[ranked.point, ranked.name.str[2].astype(int)])
    best = any_db.classify("c", points, top=1)
    assert list(best.name) == [f"c/{i}" for i in intensities.argmax(axis=1)]
    assert_allclose(best.probability, probabilities.max(axis=1))

    two = any_db.classify("c", *points[0], labels={"n": ["1", "2"]})
    assert list(two.columns) == ["name", "labels", "value", "probability"]
    assert_allclose(two.probability, np.sort(intensities[0, 1:3])[::-1] / intensities[0, 1:3].sum())
    assert any_db.classify("c", 0, 0).empty
    assert any_db.classify("c", *points[0], labels={"n": "9"}).empty
    with pytest.raises(UnknownNameError, match="no collection named 'd'"):
        any_db.classify("d", 0, 0)
    any_db["c/both"] = densities[0] & densities[1]
    with pytest.raises(InputError, match="no total"):
        any_db.classify("c", *points[0])


def test_names_and_labels_stay_text(any_db):
    density, _ = random_pair(1)
    name = f"{HOSTILE}/{HOSTILE}"
    any_db.save(name, density, labels={HOSTILE: HOSTILE})
    any_db.save(name + "2", any_db[name] | any_db.union_of(HOSTILE, {HOSTILE: HOSTILE}))
    assert list(any_db) == [name, name + "2"]
    ranked = any_db.classify(HOSTILE, *density.sample(1, 0)[0], labels={HOSTILE: HOSTILE})
    assert (ranked.name[0], ranked.labels[0]) == (name, {HOSTILE: HOSTILE})
    assert "%" not in any_db
    del any_db[name]
    assert any_db.drop_collection(HOSTILE) == 1
    assert any_db.scalar("SELECT count(*) FROM pyquad.packed_steps") == 0
    with pytest.raises(UnknownNameError):
        del any_db[name]


def test_save_keeps_what_it_is_told_about_a_density(db):
    db.save("c/a", large(1), labels={"n": np.int64(1)}, method="mine", params={"sizes": (1, 2)})
    (row,) = db.densities("c").to_dict("records")
    assert (row["labels"], row["method"], row["params"]) == ({"n": 1}, "mine", {"sizes": [1, 2]})
    assert row["tiles"] == len(db["c/a"]) == len(large(1))
    for labels in ("n", {"n": float("nan")}, {"n": object()}):
        with pytest.raises(InputError, match="plain JSON"):
            db.save("c/a", large(2), labels=labels)


def test_a_number_in_a_filter_matches_the_text_that_a_fit_writes(any_db):
    for number, value in enumerate(["06", "6", 6, "16", "true", None]):
        any_db.save(f"c/{number}", random_pair(1)[0], labels={"x": value})
    for allowed, expected in [
        (6, "012"), ("6", "12"), ("06", "0"), ({16, True}, "34"), (np.arange(7), "012"),
        (None, "5"), ([], ""),
    ]:  # fmt: skip
        assert "".join(name[2] for name in any_db.densities("c", {"x": allowed}).name) == expected


def test_an_unknown_name_comes_with_advice(db):
    db["c/Big"] = db["c/small"] = db["c/x%2Fy/06"] = random_pair(1)[0]
    db.load({"lon": [1.0], "lat": [2.0]}, "unfitted", timezone="UTC")
    for ask, advice in [
        (lambda: db["c/SMALL"], "'c/SMALL': did you mean 'c/small'"),
        (lambda: db["c"], "'c': name one of that collection, such as 'c/Big'"),
        (lambda: db["c/x%2Fy"], "such as 'c/x%2Fy/06'"),
        (lambda: db["c/x/y/06"], "such as 'c/x%2Fy/06'"),
        (lambda: db["d/Big"], r"'d/Big'\.$"),
        (lambda: db.classify("unfitted", 1, 2), "fit the dataset of that name first"),
    ]:
        with pytest.raises(UnknownNameError, match=advice):
            ask()
    assert 5 not in db
    with pytest.raises(InputError, match="name is text"):
        db[5]


def test_a_filter_that_matches_nothing_says_what_would(db, tmp_path):
    db.save("c/a", random_pair(1)[0], labels={"kind": "a", "hour": "10"})
    db.save("c/b", random_pair(2)[0], labels={"kind": "b", "hour": "08"})
    for labels, advice in [
        ({"kind": "a", "hour": "8"}, "hour is one of '08', '10'"),
        ({"day": "Mon"}, "its labels are hour, kind"),
        ({"kind": "a", "hour": "08"}, "not together"),
    ]:
        with pytest.raises(InputError, match=advice):
            db.export("c", tmp_path / "c.csv", labels=labels)
    db["alone"] = db["c/a"]
    with pytest.raises(InputError, match=r"'alone'.*it has no labels"):
        db.export(["alone", "c"], tmp_path / "c.csv", labels={"kind": "a"})


def test_more_names_than_a_statement_has_parameters(db):
    db["a"] = density = Density.from_tiles([1], [0], [0], [1], 1)
    assert db.union(["a"] * 66_000).total == 66_000
    assert db.union(["a"] * 3, [1, 2, 3]).total == 6
    assert len(db.union(["a"] * 66_000, [1] * 66_000)._source.params) == 1
    assert len(db.intersection(["a"] * 66_000)._source.params) == 1
    assert db.intersection(["a"] * 3).distance(density) == 0
    assert len(db.classify("a", -1, 1, top=10**9)) == len(db["a"].simplify(10**12)) == 1


def test_a_failed_batch_changes_nothing(db):
    db["c/old"] = density = random_pair(1)[0]
    with pytest.raises(InputError, match="1000 bytes"):
        save_entries(db, [Entry("c/new", density), Entry("c/" + "x" * 1000, density)], replace="c")
    assert list(db) == ["c/old"]


def test_readers_see_a_whole_old_or_a_whole_new_density(db, url):
    versions = [large(1), large(2)]
    db["d"] = versions[0]
    done = threading.Event()

    def replace():
        with pyquad.connect(url) as writer:
            for turn in range(1, 60):
                if turn % 4 < 2:
                    writer["d"] = versions[turn % 2]
                else:
                    save_entries(writer, [Entry("d", versions[turn % 2])])
        done.set()

    writer = threading.Thread(target=replace)
    writer.start()
    seen = set()
    while not done.is_set() and writer.is_alive():
        fetched = db["d"].fetch()
        version = [d.total for d in versions].index(fetched.total)
        assert fetched.distance(versions[version]) < 1e-12
        assert len(fetched) == len(versions[version])
        seen.add(version)
    writer.join()
    assert seen == {0, 1}


def test_threads_may_share_a_database(db, url):
    density = db.save("d", random_pair(1)[0])

    def work(number):
        db[f"c/{number}"] = density
        return density.total, db.sql("SELECT %s::int AS n", [number]).n[0]

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(work, range(40))) == [(density.total, n) for n in range(40)]
    with pyquad.connect(url) as other:
        assert len(other.densities("c")) == 40


def test_a_lent_connection_stays_the_callers(url):
    density, _ = random_pair(1)
    with psycopg.connect(url, row_factory=psycopg.rows.dict_row) as connection:
        connection.execute("SELECT 1")
        with pyquad.connect(connection) as db:
            db["d"] = density
            with pytest.raises(UnknownNameError):
                db.drop("nobody")
            assert db["d"].total == density.total
        connection.rollback()
        assert "d" not in pyquad.connect(connection)


def test_an_install_that_is_rolled_back_is_made_again(server):
    with server.database("template0") as url, psycopg.connect(url) as connection:
        connection.execute("SELECT 1")
        db = pyquad.connect(connection)
        db["a"] = db["b"] = large(1)
        connection.rollback()
        db["c"] = large(1)
        assert list(db) == ["c"]


def test_a_connection_that_is_closed_or_not_in_utf8_is_refused(url):
    with psycopg.connect(url) as connection:
        with pyquad.connect(connection) as db:
            stored = db.save("d", large(1))
        with pytest.raises(DatabaseError, match="is closed"):
            stored.value(0, 0)
        connection.execute("SET client_encoding = LATIN1")
        with pytest.raises(InputError, match="client_encoding=UTF8"):
            pyquad.connect(connection)


def test_writers_read_what_is_committed_whatever_the_default(db, url):
    db.sql(
        f"ALTER DATABASE {db.connection.info.dbname} "
        "SET default_transaction_isolation = 'repeatable read'"
    )
    with pyquad.connect(url) as waiting, waiting.transaction(write=True):
        assert list(waiting) == []
        db["c/a"] = large(1)
        save_entries(waiting, [Entry("c/b", large(2))], replace="c")
    assert list(db) == ["c/b"]


def test_an_engine_and_its_spelling_of_a_url(url):
    address = url.replace("postgresql:", "postgresql+psycopg:")
    engine = sa.create_engine(address)
    with pyquad.connect(engine) as db:
        db["d"] = random_pair(1)[0]
    assert engine.pool.checkedout() == 0
    engine.dispose()
    for target in (address, engine.url):
        with pyquad.connect(target) as db:
            assert db.sql("SELECT count(*) AS n FROM pyquad.densities").n[0] == 1
    with pytest.raises(InputError, match="is empty"):
        pyquad.connect("")


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://ann:hunter2@127.0.0.1:{port}/db",
        "postgresql://ann:x@hunter2@127.0.0.1:{port}/db",
        "postgresql://ann:hunter2/x@127.0.0.1:{port}/db",
        "postgresql://ann:hunter2%zz@127.0.0.1:{port}/db",
        "postgresql://127.0.0.1:{port}/db?password=hunter2&nonsense=1",
        "mysql://ann:hunter2@127.0.0.1:{port}/db",
        "host=127.0.0.1 port={port} password=x hunter2",
    ],
)
def test_a_password_never_reaches_a_message(address, closed_port):
    with pytest.raises((DatabaseError, InputError)) as caught:
        pyquad.connect(address.format(port=closed_port))
    assert "hunter2" not in str(caught.value)
    assert "\n" not in str(caught.value)
    assert caught.value.__cause__ is None
