"""pyquad for SQLAlchemy: the column type, ORM models, and typed functions under their SQL names.

Arguments may be columns, GeoAlchemy2 elements, shapely geometries, `Density` values, names or
dicts of labels. Keywords become SQL's named arguments.

    d = pq.intersection("crimes/THEFT", "crimes/BATTERY").column_valued("d")
    select(Stop.name, pq.value(d, Stop.geom))
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

import shapely
import sqlalchemy as sa
from geoalchemy2 import Geometry, WKBElement, WKTElement
from sqlalchemy.dialects.postgresql import JSON, JSONB
from sqlalchemy.dialects.postgresql.base import ischema_names
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship
from sqlalchemy.sql.functions import Function
from sqlalchemy.sql.selectable import TableValuedAlias
from sqlalchemy.types import TypeEngine, UserDefinedType

from pyquad.core import geometry
from pyquad.core.density import Density
from pyquad.core.queryable import Queryable
from pyquad.errors import InputError
from pyquad.store import literals

__all__ = [
    "DensityRow", "DensityType", "TileRow", "classify", "classify_points", "coefficients",
    "compare", "densities", "distance", "drop", "drop_collection", "from_quadkey", "from_tiles",
    "get", "hotspots", "intensity", "intersect", "intersection", "intersection_agg", "locate", "ls",
    "mass", "masses", "masses_by_region", "members", "mvt", "only_floor", "pieces", "sample",
    "save", "similar", "simplify", "summary", "tile_area_km2", "tile_bounds", "tile_center",
    "tile_geometry", "tile_mass", "to_quadkey", "total", "union", "union_agg", "union_of", "value",
]  # fmt: skip

T = TypeVar("T")


class DensityType(UserDefinedType[Density]):
    """A column of type pyquad.density, which holds a `pyquad.Density`."""

    cache_ok = True

    def get_col_spec(self, **options: Any) -> str:
        return "pyquad.density"

    def bind_processor(self, dialect: sa.Dialect) -> Callable[[Density | None], str | None]:
        return lambda density: None if density is None else literals.to_text(density.fetch())

    def bind_expression(self, bindvalue: sa.BindParameter[Density]) -> sa.ColumnElement[Density]:
        return Function(
            "_with_axes", sa.cast(bindvalue, self), packagenames=("pyquad",), type_=self
        )

    def column_expression(self, colexpr: sa.ColumnElement[Density]) -> sa.ColumnElement[Density]:
        return Function("_exact_text", colexpr, packagenames=("pyquad",), type_=self)

    def result_processor(
        self, dialect: sa.Dialect, coltype: object
    ) -> Callable[[str | None], Density | None]:
        return lambda text: None if text is None else literals.from_text(text)


ischema_names["pyquad.density"] = DensityType  # so that reflection, and Alembic, know the type


class Base(DeclarativeBase):
    """The models are for reading. Write through `save` and `drop`."""

    metadata = sa.MetaData(schema="pyquad")


class DensityRow(Base):
    """A row of pyquad.densities."""

    __tablename__ = "densities"

    id: Mapped[int] = mapped_column(sa.BigInteger, primary_key=True)
    name: Mapped[str] = mapped_column(sa.Text)
    collection: Mapped[str] = mapped_column(sa.Text)
    labels: Mapped[dict[str, Any]] = mapped_column(JSONB)
    total: Mapped[float | None] = mapped_column(sa.Double)
    method: Mapped[str | None] = mapped_column(sa.Text)
    params: Mapped[dict[str, Any]] = mapped_column(JSONB)
    tiles: Mapped[list[TileRow]] = relationship(viewonly=True)


class TileRow(Base):
    """A row of pyquad.tiles."""

    __tablename__ = "tiles"

    density_id: Mapped[int] = mapped_column(sa.ForeignKey(DensityRow.id), primary_key=True)
    z: Mapped[int] = mapped_column(primary_key=True)
    x: Mapped[int] = mapped_column(primary_key=True)
    y: Mapped[int] = mapped_column(primary_key=True)
    height: Mapped[float] = mapped_column(sa.Double)


class _Scalar(Generic[T]):
    """A function or aggregate that gives one value. It takes dicts as the type `documents`."""

    def __init__(
        self, name: str, result: TypeEngine[T], documents: type[JSON | JSONB] = JSONB
    ) -> None:
        self._name, self._result, self._documents = name, result, documents

    def __call__(self, *arguments: Any, **named: Any) -> Function[T]:
        clauses = [_argument(given, self._documents) for given in arguments]
        clauses += [_named(key, _argument(given, self._documents)) for key, given in named.items()]
        return Function(self._name, *clauses, packagenames=("pyquad",), type_=self._result)


class _Rows:
    """A function that gives rows, for the FROM clause. Its columns are under `.c`."""

    def __init__(self, name: str, columns: str) -> None:
        self._function, self._columns = _Scalar(name, sa.types.NullType()), columns.split()

    def __call__(self, *arguments: Any, **named: Any) -> TableValuedAlias:
        columns = (sa.column(name, _COLUMN_TYPES.get(name, sa.Double())) for name in self._columns)
        return self._function(*arguments, **named).table_valued(*columns, joins_implicitly=True)


_COLUMN_TYPES: dict[str, TypeEngine[Any]] = {
    **dict.fromkeys(("z", "x", "y", "tiles"), sa.Integer()),
    "id": sa.BigInteger(),
    **dict.fromkeys(("name", "collection", "method"), sa.Text()),
    **dict.fromkeys(("labels", "params"), JSONB()),
}


def _argument(given: Any, documents: type[JSON | JSONB]) -> Any:
    if isinstance(given, Queryable):
        return sa.literal(given.fetch(), DensityType())
    if isinstance(given, Mapping):
        return sa.cast(sa.literal(literals.to_json(given), sa.Text), documents)
    if _is_list_of(given, Mapping):  # a label filter for each point
        text = f"[{','.join(map(literals.to_json, given))}]"
        return sa.cast(sa.literal(text, sa.Text), documents)
    if _is_list_of(given, shapely.Geometry):  # PostGIS casts each text to a geometry
        return sa.literal(geometry.ewkb(geometry.as_geometries(given)), sa.ARRAY(sa.Text))
    if isinstance(given, shapely.Geometry):
        given = WKBElement(geometry.ewkb(geometry.as_geometries([given]))[0], extended=True)
    if isinstance(given, WKBElement | WKTElement):
        return sa.literal(given, Geometry())
    return given


def _is_list_of(given: Any, kind: type) -> bool:
    return isinstance(given, list) and any(isinstance(item, kind) for item in given)


def _named(name: str, argument: Any) -> sa.ColumnElement[Any]:
    if not re.fullmatch(r"[a-z_0-9]+", name):
        raise InputError(f"{name!r} is not the name of an argument.")
    return sa.literal_column(name).op("=>")(argument)


_DENSITY: TypeEngine[Density] = DensityType()
_NUMBER: TypeEngine[float] = sa.Double()

get = _Scalar("get", _DENSITY)
save = _Scalar("save", sa.BigInteger())
drop = _Scalar("drop", sa.types.NullType())
drop_collection = _Scalar("drop_collection", sa.BigInteger())
from_tiles = _Scalar("from_tiles", _DENSITY)
total = _Scalar("total", _NUMBER)
value = _Scalar("value", _NUMBER)
intensity = _Scalar("intensity", _NUMBER)
mass = _Scalar("mass", _NUMBER)
tile_mass = _Scalar("tile_mass", _NUMBER)
union = _Scalar("union", _DENSITY)
intersection = intersect = _Scalar("intersection", _DENSITY)
union_agg = _Scalar("union_agg", _DENSITY)
intersection_agg = _Scalar("intersection_agg", _DENSITY)
union_of = _Scalar("union_of", _DENSITY)
simplify = _Scalar("simplify", _DENSITY)
distance = _Scalar("distance", _NUMBER)
only_floor = _Scalar("only_floor", sa.Boolean())
to_quadkey = _Scalar("to_quadkey", sa.Text())
tile_area_km2 = _Scalar("tile_area_km2", _NUMBER)
tile_geometry = _Scalar("tile_geometry", Geometry("POLYGON", 4326))
mvt = _Scalar("mvt", sa.LargeBinary(), JSON)

coefficients = _Rows("coefficients", "z x y height")
pieces = _Rows("pieces", "z x y value")
classify = _Rows("classify", "name labels value probability")
classify_points = _Rows("classify_points", "id name labels value probability")
members = densities = ls = _Rows("members", "id name collection labels total method params")
masses = _Rows("masses", "name labels mass events")
masses_by_region = _Rows("masses_by_region", "id name labels mass events")
similar = _Rows("similar", "name labels distance")
hotspots = _Rows("hotspots", "z x y value area_km2 mass")
compare = _Rows("compare", "z x y value_a value_b difference log_ratio")
sample = _Rows("sample", "lon lat")
summary = _Rows("summary", "tiles west south east north peak peak_lon peak_lat total")
locate = _Rows("locate", "z x y")
from_quadkey = _Rows("from_quadkey", "z x y")
tile_bounds = _Rows("tile_bounds", "west south east north")
tile_center = _Rows("tile_center", "lon lat")
