"""The functions, the column type and the models in a select()."""

import pytest
import shapely
import sqlalchemy as sa
from geoalchemy2 import Geometry, WKTElement
from geoalchemy2.shape import to_shape
from sqlalchemy.ext.asyncio import create_async_engine
from sqlalchemy.orm import Session

import pyquad.sqlalchemy as pq
from pyquad import Density, connect
from tests.oracle import random_pair

A, B = random_pair(1)[0], random_pair(2)[0]


@pytest.fixture
def session(db, url):
    db.save("c/a", A, labels={"kind": "a"})
    db.save("c/b", B, labels={"kind": "b"})
    engine = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
    with Session(engine) as session:
        yield session
    engine.dispose()


def test_functions_compose(session):
    lon, lat = A.sample(1, 0)[0].tolist()
    small = session.scalar(sa.select(pq.simplify(pq.union("c/a", B), max_tiles=9)))
    assert small.distance((A | B).simplify(9)) < 1e-9
    pooled = session.scalar(sa.select(pq.union_agg(pq.DensityRow.name)))
    assert pooled.distance(A | B) < 1e-12
    ranked = pq.classify("c", lon, lat, labels={"kind": "a"})
    assert session.execute(sa.select(ranked.c.name, ranked.c.probability)).all() == [("c/a", 1)]
    members = pq.members("c", {"kind": {"b", "z"}})
    assert session.execute(sa.select(members.c.labels, members.c.total)).all() == [
        ({"kind": "b"}, B.total)
    ]
    spots = pq.hotspots(pq.union_of("c"), mass=0.5)
    assert session.scalar(sa.select(sa.func.sum(spots.c.mass))) == pytest.approx(0.5, abs=1e-4)
    built = session.scalar(sa.select(pq.from_tiles([1], [0], [1], [2.0], 5)))
    assert (built.tile_mass(1, 0, 1), built.total) == (pytest.approx(1), 5)


def test_the_column_type_round_trips(session):
    table = sa.Table("mine", sa.MetaData(), sa.Column("d", pq.DensityType()))
    table.create(session.connection())
    given = [
        A,
        A & B,
        Density.from_tiles([], [], [], []),
        Density.from_tiles([0], [0], [0], [1], 2),
    ]
    session.execute(table.insert(), [{"d": density} for density in [*given, None]])
    *found, missing = session.scalars(sa.select(table.c.d))
    assert missing is None
    for before, after in zip(given, found, strict=True):
        assert (after.distance(before), after.total, len(after)) == (0, before.total, len(before))


def test_the_column_type_is_reflected(session):
    session.execute(sa.text("CREATE TABLE mine AS SELECT pyquad.get('c/a') AS d"))
    table = sa.Table("mine", sa.MetaData(), autoload_with=session.connection())
    assert isinstance(table.c.d.type, pq.DensityType)
    assert session.scalar(table.select()).distance(A) == 0


def test_an_async_engine_gives_its_address(session, url):
    engine = create_async_engine(url.replace("postgresql:", "postgresql+psycopg:"))
    for given in (engine, engine.sync_engine):
        with connect(given) as db:
            assert list(db) == ["c/a", "c/b"]


def test_models(session):
    row = session.scalars(sa.select(pq.DensityRow).filter_by(labels={"kind": "b"})).one()
    assert (row.name, row.total) == ("c/b", B.total)
    assert [tile.height for tile in row.tiles] == list(B.coefficients().height)


def test_with_geoalchemy(postgis_db, session):
    stops = sa.Table("stops", sa.MetaData(), sa.Column("geom", Geometry("POINT", 4326)))
    stops.create(session.connection())
    stop = shapely.Point((A & B).sample(1, 0)[0])
    session.execute(stops.insert().values(geom=WKTElement(stop.wkt, 4326)))
    d = pq.intersection("c/a", "c/b").column_valued("d", joins_implicitly=True)
    around = stop.buffer(0.02)
    value, near, same = session.execute(
        sa.select(
            pq.value(d, stops.c.geom),
            pq.mass(d, stops.c.geom.ST_Buffer(0.02, 16)),
            pq.mass("c/a", around),
        )
    ).one()
    assert value == pytest.approx((A & B).value(stop))
    assert (near, same) == pytest.approx(((A & B).mass(around), A.mass(around)))
    assert to_shape(session.scalar(sa.select(pq.tile_geometry(1, 1, 0)))).bounds[::2] == (0, 180)


def test_a_vector_tile_takes_its_query_as_a_dict(postgis_db, session):
    expected = postgis_db.scalar("""SELECT pyquad.mvt(10, 262, 380, '{"name": "c/a"}')""")
    assert session.scalar(sa.select(pq.mvt(10, 262, 380, {"name": "c/a"}))) == expected != b""


def test_questions_about_a_whole_collection(postgis_db, session):
    near = pq.similar("c/a", "c")
    assert session.execute(sa.select(near.c.name, near.c.distance)).all() == [
        ("c/b", pytest.approx(A.distance(B)))
    ]
    points = (A & B).sample(2, 0)
    discs = [shapely.Point(point).buffer(0.02) for point in points]
    shares = pq.masses_by_region("c", [5, 6], discs, labels={"kind": "a"})
    assert session.execute(sa.select(shares.c.id, shares.c.mass)).all() == [
        (5 + number, pytest.approx(A.mass(disc))) for number, disc in enumerate(discs)
    ]
    ranked = pq.classify_points("c", [1, 2], *points.T.tolist(), [{"kind": "b"}, {"kind": "a"}])
    assert session.scalars(sa.select(ranked.c.name)).all() == ["c/b", "c/a"]
    both = pq.value({"intersection": ["c/a", "c/b"]}, *points[0].tolist())
    assert session.scalar(sa.select(both)) == pytest.approx((A & B).value(*points[0]))
