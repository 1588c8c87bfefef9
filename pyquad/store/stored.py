"""A density that lives in the database."""

from __future__ import annotations

from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from pyquad._util.arrays import Floats
from pyquad.core import analysis, geometry, simplification
from pyquad.core.density import Density
from pyquad.core.queryable import NO_TOTAL, Queryable, check_density
from pyquad.core.results import Coefficients, Pieces, Summary
from pyquad.errors import InputError
from pyquad.store import expression, literals
from pyquad.store.expression import Expression
from pyquad.store.session import Session
from pyquad.store.table import Table

# A name is looked up for each of so few points. Any other density gets its axes for more.
FEW_POINTS = 100


@final
class StoredDensity(Queryable):
    """A stored density, or a lazy expression over several. Each question is one statement."""

    name: str | None  # None for an expression

    def __init__(self, session: Session, source: Expression, name: str | None = None) -> None:
        self._session = session
        self._source = source
        self.name = name

    @property
    def total(self) -> float | None:
        if self.name is not None:
            total: float | None = self._session.scalar("SELECT pyquad.total(%s::text)", [self.name])
            return total
        return self._at_points(np.zeros(0), np.zeros(0))[1]

    @property
    def period(self) -> str:
        """The words for the period of its total, such as "in 2016 (366 days)", or "" if unknown."""
        return expression.during(self._source, self._session).strip()

    def fetch(self) -> Density:
        if self._source.query is None:
            return literals.density_from(self._select(literals.DENSITY_COLUMNS).rows[0])
        return self._session.bases.fetch(self._session, self._source.query)

    def coefficients(self) -> Coefficients:
        return self.fetch().coefficients()

    def pieces(self) -> Pieces:
        return self.fetch().pieces()

    def summary(self) -> Summary:
        return Summary(*self._rows_of("pyquad.summary(d)").rows[0])

    def simplify(
        self, max_tiles: int | None = None, min_mass: float | None = None
    ) -> StoredDensity:
        simplification.check_limits(max_tiles, min_mass)
        template = "pyquad.simplify({}, %s::integer, %s::float8)"
        limits = max_tiles and min(max_tiles, literals.MAX_INTEGER), min_mass
        return StoredDensity(self._session, Expression(template, (self._source,), limits))

    def distance(self, other: Queryable) -> float:
        b = source_of(other, self._session)
        statement = f"SELECT pyquad._distance_between({self._source.factored}, {b.factored})"
        return float(self._session.scalar(statement, [*self._source.params, *b.params]))

    def sample(self, n: int, seed: int | None = None) -> Floats:
        return self.fetch().sample(n, seed)  # the tiles are far smaller than the points

    def __len__(self) -> int:
        return int(self._select("cardinality((pyquad._flat(d))._tiles)").rows[0][0])

    def __repr__(self) -> str:
        return f"<StoredDensity {self.name!r}>" if self.name else "<StoredDensity, lazy>"

    def _values(self, lons: Floats, lats: Floats) -> Floats:
        return self._at_points(lons, lats)[0]

    def _intensities(self, lons: Floats, lats: Floats) -> Floats:
        values, total = self._at_points(lons, lats)
        if total is None:
            raise InputError(NO_TOTAL)
        return total * values

    def _box_mass(self, west: float, south: float, east: float, north: float) -> float:
        return float(self._ask("pyquad.mass({}, %s, %s, %s, %s)", west, south, east, north))

    def _tile_mass(self, z: int, x: int, y: int) -> float:
        function = "tile_mass" if self._source.query is None else "_queried_tile_mass"
        return float(self._ask(f"pyquad.{function}({{}}, %s, %s, %s)", z, x, y))

    def _region_masses(self, regions: NDArray[Any]) -> list[float]:
        if not self._session.has_postgis:
            return list(self.fetch().mass(regions))
        if self._source.query is not None:
            return list(self._ask("pyquad._written_masses({}, %s::text[])", geometry.ewkb(regions)))
        masses = "ARRAY(SELECT pyquad.mass(d, region) FROM unnest(%s::text[]) AS region)"
        return list(self._select(masses, geometry.ewkb(regions)).rows[0][0])

    def _union(self, other: Queryable, weights: tuple[float, float] | None) -> StoredDensity:
        operands = self._source, source_of(other, self._session)
        return StoredDensity(self._session, expression.union(operands, weights))

    def _intersection(self, other: Queryable) -> StoredDensity:
        operands = self._source, source_of(other, self._session)
        return StoredDensity(self._session, expression.intersection(operands))

    def _hotspots(self, mass: float | None, area_km2: float | None) -> dict[str, Any]:
        analysis.check_goal(mass, area_km2)
        call = "pyquad.hotspots(d, %s::float8, %s::float8)"
        return self._rows_of(call, mass, area_km2).to_arrays()

    def _compare(self, other: Queryable) -> dict[str, Any]:
        b = source_of(other, self._session)
        return self._rows_of(f"pyquad.compare(d, {b.sql})", *b.params).to_arrays()

    def _at_points(self, lons: Floats, lats: Floats) -> tuple[Floats, float | None]:
        """Give the values at some points, and the total."""
        points, few = [lons.tolist(), lats.tolist()], len(lons) <= FEW_POINTS
        values = """ARRAY(
            SELECT pyquad.value(d, lon, lat)
            FROM (SELECT unnest(%b::float8[]), unnest(%b::float8[])) AS p (lon, lat))"""
        if self.name is not None and few:
            statement = f"SELECT {values}, pyquad.total(d) FROM CAST(%s AS text) AS d"
            params = [*points, self.name]
        elif self._source.query is not None:
            statement = """SELECT levels, nullif(total, 'NaN')
                           FROM pyquad._queried_values(%s, %b::float8[], %b::float8[])"""
            params = [*self._source.params, *points]
        else:
            source = self._source if few else expression.for_many_points(self._source)
            statement = f"SELECT {values}, pyquad.total(d) FROM {source.sql} AS d"
            params = [*points, *source.params]
        ((found, total),) = self._session.query(statement, params).rows
        return np.array(found, np.float64), total

    def _ask(self, call: str, *params: Any) -> Any:
        """Give the value of a call whose first argument, {}, is the query or else the density."""
        first = self._source.sql if self._source.query is None else "%s"
        return self._session.scalar(f"SELECT {call.format(first)}", [*self._source.params, *params])

    def _select(self, columns: str, *params: Any) -> Table:
        """Select from the density, called `d`. In FROM it is computed once."""
        query = f"SELECT {columns} FROM {self._source.sql} AS d"
        return self._session.query(query, [*params, *self._source.params])

    def _rows_of(self, call: str, *params: Any) -> Table:
        """Give the rows of a set-returning function of the density."""
        query = f"SELECT r.* FROM {self._source.sql} AS d, {call} AS r"
        return self._session.query(query, [*self._source.params, *params])


def source_of(density: Queryable, session: Session) -> Expression:
    """Give the SQL for any density. One from memory or another database is sent along."""
    if isinstance(density, StoredDensity) and density._session is session:
        return density._source
    return expression.literal(check_density(density).fetch())
