"""Questions about a whole collection give what the dense grid and one question at a time give."""

import json

import mercantile
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

from pyquad import DatabaseError, Density, InputError, UnknownNameError
from pyquad.core.entry import Entry
from pyquad.store.entries import save_entries
from tests.core.test_algebra import ROOTS
from tests.core.test_shared_base import family, store
from tests.oracle import CHICAGO, Grid, random_child, random_pair


def deep_family(seed=0):
    """Densities on a base of many pages: two classes, and three slices of each."""
    rng = np.random.default_rng(seed)

    def tiles(count, depths):
        depth = rng.choice(depths, count)
        x, y = ((start << depth) + rng.integers(0, 1 << depth) for start in (CHICAGO.x, CHICAGO.y))
        around = [[CHICAGO.z], [CHICAGO.x], [CHICAGO.y], [1]]
        found = [CHICAGO.z + depth, x, y, rng.exponential(3, count)]
        return list(map(np.concatenate, zip(around, found, strict=True)))

    base = Density.from_tiles(*tiles(4000, [1, 3, 4, 5, 5, 6, 6, 7, 7, 8, 9]))
    entries = []
    for kind in "ab":
        parent = Density.from_factor(base, *tiles(300, range(1, 9)), total=100)
        entries.append(Entry(f"deep/{kind}", parent, {"kind": kind, "hour": "all"}))
        for hour in range(3):
            child = Density.from_factor(parent, *tiles(4 * hour, range(1, 7)), total=10 + hour)
            entries.append(Entry(f"deep/{kind}/{hour}", child, {"kind": kind, "hour": f"0{hour}"}))
    return entries


@pytest.fixture(scope="module")
def deep(shared_db):
    """The deep family, stored, and each of it multiplied out in memory."""
    entries = deep_family()
    save_entries(shared_db, entries)
    pages = "SELECT cardinality(pages) FROM pyquad.packed_parents WHERE collection = 'deep'"
    assert shared_db.scalar(f"{pages} AND base IS NULL") > 40
    return {e.name: Density.from_tiles(*e.density.coefficients(), e.density.total) for e in entries}


def regions(root=CHICAGO, count=6):
    """Discs, a ring, a region that overlaps them, one that holds everything and one far away."""
    rng, (west, south, east, north) = np.random.default_rng(0), mercantile.bounds(root)
    discs = shapely.buffer(shapely.points(rng.uniform(0.1, 0.9, (count, 2))), 0.15, quad_segs=3)
    shapes = [
        *discs,
        discs[0].difference(discs[0].centroid.buffer(0.05)),
        shapely.box(0, 0, 1, 0.6),
    ]
    size = np.array([east - west, north - south])
    placed = shapely.transform(shapes, lambda xy: np.array([west, south]) + xy * size)
    return [*placed, shapely.box(-180, -85, 180, 85), shapely.box(west, -84.9, west + 1e-4, -84.8)]


@pytest.mark.parametrize("top", [1, 2, None])
@pytest.mark.parametrize("seed", range(3))
def test_many_points_on_several_bases_rank_as_on_the_grid(shared_db, seed, top):
    pairs = store(shared_db, family(seed, ROOTS[seed]))
    order = np.random.default_rng(seed).permutation(1024)[:200]
    lon, lat = (part.ravel()[order] for part in pairs["c/a"][1].centres())
    events = pd.DataFrame({n: g.total * g.values.ravel()[order] for n, (_, g) in pairs.items()})
    ranked = shared_db.classify("c", lon, lat, top=top)
    shares = events.div(events.sum(axis=1), axis=0).fillna(0).to_numpy()
    best = -np.sort(-shares, axis=1)[:, :top]
    assert ranked.point.tolist() == np.nonzero(best)[0].tolist()
    assert_allclose(ranked.probability, best[best > 0], rtol=1e-9)
    assert_allclose(
        ranked.probability, shares[ranked.point, events.columns.get_indexer(ranked.name)]
    )


def test_thousands_of_points_on_one_base_rank_as_one_at_a_time(shared_db, deep):
    points = np.vstack([deep["deep/a"].sample(6000, seed=1), [[0, 0], [np.nan, 1], [10, 89]]])
    intensities = np.transpose([d.intensity(points[:6000]) for d in deep.values()])
    ranked = shared_db.classify("deep", points, top=1)
    assert ranked.point.tolist() == list(range(6000))
    assert ranked.name.tolist() == [list(deep)[best] for best in intensities.argmax(axis=1)]
    assert_allclose(
        ranked.probability, intensities.max(axis=1) / intensities.sum(axis=1), rtol=1e-9
    )
    for row in ranked[:10].itertuples():
        (alone,) = shared_db.classify("deep", *points[row.point], top=1).itertuples()
        assert (row.name, row.labels) == (alone.name, alone.labels)
        assert (row.value, row.probability) == pytest.approx(
            (alone.value, alone.probability), 1e-12
        )


@pytest.mark.parametrize("count", [2, 40])
def test_each_point_may_have_labels_of_its_own(shared_db, deep, count):
    points = deep["deep/a"].sample(count, seed=2)
    hours = [[0, "01", 2, "none such", None][i % 5] for i in range(count)]
    ranked = shared_db.tables.classify("deep", points, point_labels={"hour": hours}).rows
    expected = [
        (point, *row)
        for point, hour in enumerate(hours)
        for row in shared_db.tables.classify("deep", *points[point], labels={"hour": hour}).rows
    ]
    assert [row[:3] for row in ranked] == [row[:3] for row in expected]
    assert len(expected) >= count
    assert_allclose([row[3:] for row in ranked], [row[3:] for row in expected], rtol=1e-12)
    one_kind = shared_db.tables.classify(
        "deep", points, labels={"kind": "b"}, point_labels=pd.DataFrame({"hour": hours})
    )
    assert {(row[1][:6], row[4]) for row in one_kind.rows} == {("deep/b", 1)}


def test_ids_and_missing_points_keep_their_places(shared_db, deep):
    lon, lat = deep["deep/a"].sample(12, seed=3).T.tolist()
    ids, lon[3] = [None, *range(111, 100, -1)], None
    query = (
        "SELECT id FROM pyquad.classify_points('deep', %s::bigint[], %s::float8[], %s::float8[])"
    )
    assert shared_db.sql(query, [ids, lon, lat]).id.tolist()[1:] == ids[1:3] + ids[4:]
    assert (
        shared_db.query(query, [[], [], []]).rows == shared_db.query(query, [None] * 3).rows == []
    )


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("'{1}', '{1, 2}', '{1, 2}'", "lists of one length"),
        ("'{1, 2}', '{1, 2}', '{1, 2}', '[{}]'", "a JSON list with one for each"),
        ("'{1, 2}', '{1, 2}', '{1, 2}', '[{}, 5]'", "A label filter is a JSON object"),
        ("'{1}', '{1}', '{1}', top => 0", "at least 1"),
        ("array_fill(1, '{20}'), array_fill(1, '{20}'), array_fill(91, '{20}')", "swapped"),
    ],
)
def test_points_that_make_no_sense_are_refused(shared_db, deep, arguments, says):
    with pytest.raises(InputError, match=says):
        shared_db.query(f"SELECT * FROM pyquad.classify_points('deep', {arguments})")


def test_a_density_without_a_total_is_refused_among_many_points(shared_db):
    pairs = store(shared_db, family(1))
    shared_db["c/both"] = shared_db["c/a"] & shared_db["c/a"]
    with pytest.raises(InputError, match="no prior"):
        shared_db.classify("c", pairs["c/a"][0].sample(30, seed=0))
    del shared_db["c/both"]


@pytest.mark.parametrize("seed", range(4))
def test_boxes_as_regions_have_the_masses_of_the_grid(shared_db, seed):
    pairs = store(shared_db, family(seed))
    boxes = shapely.bounds(regions())
    found = shared_db.tables.masses_by_region("c", list(shapely.box(*boxes.T))).to_frame()
    assert found.name.tolist() == sorted(pairs) * len(boxes)
    expected = [pairs[name][1].mass(*box) for box in boxes for name in sorted(pairs)]
    assert_allclose(found.mass, expected, atol=1e-8)
    assert_allclose(found.events, found.mass * [pairs[name][1].total for name in found.name])


def test_masses_on_a_base_of_many_pages_are_those_multiplied_out(shared_db, deep):
    shapes = regions()
    found = shared_db.masses("deep", [*shapes, None]).pivot(index="region", columns="name")["mass"]
    for name, flat in deep.items():
        assert_allclose(found[name], flat.mass(shapes), atol=1e-8)
    for name in ("deep/a", "deep/b/2"):
        assert_allclose(shared_db[name].mass(shapes), found[name], atol=1e-9)
        whole = shared_db[name] | shared_db[name].fetch()
        assert_allclose(whole.mass(shapes), found[name], atol=1e-9)
    for box in (*shapely.bounds(shapes[:2]), (-87.7, 41, -87.8, 41.9)):
        masses = shared_db.masses("deep", *box)
        assert_allclose(masses.mass, [deep[name].mass(*box) for name in masses.name], atol=1e-11)


def test_regions_keep_their_ids_across_batches(postgis_db):
    pairs = store(postgis_db, family(1))
    found = postgis_db.sql(
        """SELECT id, name, mass, pyquad.tile_mass(name, 15, 8384 + id::int % 32, 12170) AS alone
           FROM (SELECT array_agg(n) AS ids, array_agg(CASE WHEN n % 100 = 0
                     THEN pyquad.tile_geometry(15, 8384 + n % 32, 12170) END) AS shapes
                 FROM generate_series(1, 4500) AS n) AS given,
               pyquad.masses_by_region('c', ids, shapes)"""
    )
    assert sorted(found.id) == sorted([*range(100, 4501, 100)] * len(pairs))
    assert_allclose(found.mass, found.alone, atol=1e-9)
    assert found.mass.sum() > 0
    with pytest.raises(InputError, match="lists of one length"):
        postgis_db.query("SELECT pyquad.masses_by_region('c', '{1}', '{}')")


@pytest.mark.parametrize("seed", range(4))
def test_similar_ranks_by_the_distance_on_the_grid(shared_db, seed):
    pairs = store(shared_db, family(seed, ROOTS[seed]))

    def distance(a, b):
        return (np.abs(a.values - b.values) * a.areas).sum() / 2

    for name in ("c/a/1", "c/b", "c/alone"):
        density, grid = pairs[name]
        expected = {other: distance(grid, its) for other, (_, its) in pairs.items()}
        for target, listed in ((name, set(pairs) - {name}), (density, set(pairs))):
            found = shared_db.tables.similar(target, "c", top=None).to_frame()
            assert set(found.name) == listed
            assert found.distance.is_monotonic_increasing
            assert_allclose(found.distance, [expected[other] for other in found.name], atol=1e-9)
        for other in pairs:
            assert shared_db[name].distance(shared_db[other]) == pytest.approx(
                expected[other], abs=1e-9
            )


def test_similar_takes_labels_top_and_combinations(shared_db, deep):
    for stored, flat in (
        (shared_db["deep/a"] | shared_db["deep/b/1"], deep["deep/a"] | deep["deep/b/1"]),
        (shared_db["deep/a"] & shared_db["deep/b/1"], deep["deep/a"] & deep["deep/b/1"]),
    ):
        found = shared_db.tables.similar(stored, "deep", labels={"kind": "b"}, top=3).rows
        expected = sorted((flat.distance(d), n) for n, d in deep.items() if n.startswith("deep/b"))
        assert_allclose([row[2] for row in found], [distance for distance, _ in expected[:3]], 1e-9)
    assert shared_db.query("SELECT * FROM pyquad.similar(NULL, 'deep')").rows == []
    with pytest.raises(InputError, match="give `collection`"):
        shared_db.tables.similar(deep["deep/a"])
    with pytest.raises(UnknownNameError, match="no collection named 'none'"):
        shared_db.tables.similar("deep/a", "none")


def test_questions_by_name_read_only_the_pages_that_they_need(db):
    """Of the base, only the page at one point is left. To read another is an error."""
    entries = deep_family()
    save_entries(db, entries)
    a, b = entries[1].density, entries[6].density
    point = a.sample(1, seed=0)[0].tolist()
    tile = mercantile.tile(*point, 20)
    db.sql(
        """DELETE FROM pyquad.packed_steps WHERE density_id < 0 AND base IS NULL
           AND 0 < ANY (levels)
           AND pyquad._cell(%s, %s) NOT BETWEEN page >> 5 AND pyquad._end_cell(page) - 1""",
        point,
    )
    x, y = db[entries[1].name], db[entries[6].name]
    box = np.add(point * 2, [-1e-7, -1e-7, 1e-7, 1e-7])
    for stored, held in (
        (x, a),
        (x | y, a | b),
        (x & y, a & b),
        (x.union(y, 1, 3), a.union(b, 1, 3)),
        (db.union_of("deep"), Density.union_all([entry.density for entry in entries])),
    ):
        assert stored.total == pytest.approx(held.total)
        assert stored.value(*point) == pytest.approx(held.value(*point), 1e-9)
        assert stored.mass(*box) == pytest.approx(held.mass(*box), 1e-6)
        assert stored.mass(-90, 40, -85, 44) == pytest.approx(1)
    assert x.tile_mass(tile.z, tile.x, tile.y) == pytest.approx(a.tile_mass(tile.z, tile.x, tile.y))
    assert x.distance(y) == pytest.approx(a.distance(b), 1e-9)
    assert len(db.tables.similar(x).rows) == len(entries) - 1
    assert len(db.classify("deep", [point] * 20, top=1)) == 20
    assert db.save("deep/both", x | y).value(*point) == pytest.approx((a | b).value(*point))
    with pytest.raises(DatabaseError, match="is hidden from this role, or lost"):
        x.mass(-87.8, 41.8, -87.7, 41.9)


def test_a_query_in_sql_stands_for_densities_combined(shared_db, deep):
    a, b = deep["deep/a/1"], deep["deep/b"]
    point, box = a.sample(1, seed=0)[0].tolist(), [-87.8, 41.8, -87.7, 41.9]
    names = ["deep/a/1", "deep/b"]
    ask = "SELECT pyquad.value(%s::jsonb, %s, %s), pyquad.mass(%s::jsonb, %s, %s, %s, %s)"
    for query, density in (
        ({"union": names, "weights": [2, 0.5]}, a.union(b, 2, 0.5)),
        ({"intersection": names}, a & b),
        ({"intersection": [*names, "deep/b"]}, a & b & b),
        ({"collection": "deep", "labels": {"hour": "all"}}, deep["deep/a"] | b),
    ):
        text = json.dumps(query)
        (found,) = shared_db.query(ask, [text, *point, text, *box]).rows
        assert found == pytest.approx((density.value(*point), density.mass(*box)), 1e-9)
    for query, says in (
        ({"union": "deep/b"}, "list of names"),
        ({"union": []}, "list of names"),
        ({"union": names, "weights": [1]}, "a number for each name"),
        ({"intersection": names, "weights": [1, 2]}, 'goes with "union"'),
        ({"union": names, "weights": [1, -2]}, "A weight must be"),
    ):
        with pytest.raises(InputError, match=says):
            shared_db.query("SELECT pyquad.value(%s::jsonb, 1, 2)", [json.dumps(query)])


def test_a_weighted_aggregate_of_names_is_that_of_values(shared_db):
    pairs = store(shared_db, family(2))
    weights = {name: (number % 3) / 7 for number, name in enumerate(pairs)}
    values = sum(weight * pairs[name][1].values for name, weight in weights.items())
    shared_db.query(
        """SELECT pyquad.save('weighted', pyquad.union_agg(name, weight))
           FROM unnest(%s::text[] || '{NULL, c/a}', %s::float8[] || '{1, NULL}')
               AS t (name, weight)""",
        [list(weights), list(weights.values())],
    )
    grid = Grid(CHICAGO, values)
    assert_allclose(shared_db["weighted"].value(*grid.centres()), grid.values, atol=1e-12)
    assert shared_db["weighted"].total == pytest.approx(
        sum(weight for name, weight in weights.items() if len(pairs[name][0])), 1e-15
    )
    nothing = "SELECT pyquad.union_agg(name, NULL::float8) IS NULL FROM pyquad.members('c')"
    assert shared_db.scalar(nothing)


def assert_same_rows(found, expected):
    """Rounding may leave a speck of a height on one side, where the other has none."""
    keys = ["z", "x", "y"]
    assert not found.duplicated(keys).any()
    both = found.merge(pd.DataFrame(expected._asdict()), "outer", keys).astype(float).fillna(0)
    assert_allclose(
        both.height_x, both.height_y, atol=1e-12 * np.abs(expected.height).max(initial=0)
    )


TILES = "SELECT z, x, y, height FROM pyquad.tiles JOIN pyquad.densities ON id = density_id"


@pytest.mark.parametrize("seed", range(8))
def test_the_view_has_the_rows_of_multiplying_out(shared_db, seed):
    for name, (density, _) in store(shared_db, family(seed, ROOTS[seed % 4])).items():
        assert_same_rows(shared_db.sql(f"{TILES} WHERE name = %s", [name]), density.coefficients())


def test_a_tile_that_the_links_cover_between_them_has_no_row(shared_db):
    base = Density.from_tiles([1, 2, 3, 3, 3], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1], [1, 2, 3, 4, 5])
    child = Density.from_factor(base, [0, 3], [0, 1], [0, 1], [1, 6], total=1)
    save_entries(shared_db, [Entry("covered", child)])
    found = shared_db.sql(f"{TILES} WHERE name = 'covered'")
    assert sorted(found.z) == [1, 3, 3, 3, 3]
    assert_same_rows(found, child.coefficients())


def test_a_filter_on_the_tile_gives_each_densitys_coefficient(shared_db, deep):
    entries = {entry.name: entry.density for entry in deep_family()}
    child = entries["deep/b/2"]
    assert_same_rows(shared_db.sql(f"{TILES} WHERE name = 'deep/b/2'"), child.coefficients())
    query = f"{TILES.replace('z, x, y, height', 'name, height')} WHERE (z, x, y) = (%s, %s, %s)"
    for link in (child, child.parent, child.parent.parent):
        tile = [int(part[len(part) // 2]) for part in link.factor()[:3]]
        found = dict(shared_db.query(f"{query} AND collection = 'deep'", tile).rows)
        for name, density in entries.items():
            z, x, y, height = density.coefficients()
            expected = height[(z == tile[0]) & (x == tile[1]) & (y == tile[2])].sum()
            assert found.get(name, 0) == pytest.approx(expected, 1e-9)
        assert found


def test_a_base_is_fetched_once_and_again_when_it_changes(db):
    pairs = store(db, family(1))
    a, b, child = (db[name].fetch() for name in ("c/a", "c/b", "c/a/1"))
    assert a.parent is b.parent is child.parent is (db["c/a"] | db["c/b"]).fetch().parent
    assert a == pairs["c/a"][0]
    other, _ = random_child(1, *random_pair(9))
    db["c/a"] = other
    assert db["c/a"].fetch().distance(other) < 1e-12
