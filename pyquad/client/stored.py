"""A density that lives in the database."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from pyquad.arrays import Floats
from pyquad.client import expression
from pyquad.client.expression import Expression
from pyquad.client.session import Session, Table
from pyquad.density import Density
from pyquad.queryable import Queryable
from pyquad.results import Coefficients, Pieces
from pyquad.surface import Surface


@final
class StoredDensity(Queryable):
    """A stored density, or a lazy expression over several. Each question is one statement."""

    def __init__(self, session: Session, source: Expression, name: str | None = None) -> None:
        self._session = session
        self._source = source
        self.name = name

    @property
    def total(self) -> float | None:
        total: float | None = self._select("pyquad.total(d)").rows[0][0]
        return total

    def fetch(self) -> Density:
        keys, heights, edges, levels, total = self._select(
            "_tiles, _heights, _edges, _levels, pyquad.total(d)"
        ).rows[0]
        integers = np.array(keys, np.int64), np.array(edges, np.int64)
        return Density(
            Surface(integers[0], np.array(heights), integers[1], np.array(levels)), total
        )

    def coefficients(self) -> Coefficients:
        return self.fetch().coefficients()

    def pieces(self) -> Pieces:
        return self.fetch().pieces()

    def tile_mass(self, z: int, x: int, y: int) -> float:
        columns = "pyquad.tile_mass(d, %s::int, %s::int, %s::int)"
        return float(self._select(columns, z, x, y).rows[0][0])

    def __repr__(self) -> str:
        return (
            f"<StoredDensity {self.name!r}>" if self.name else "<StoredDensity, not yet computed>"
        )

    def _values(self, lons: Floats, lats: Floats) -> Floats:
        return self._at_points("value", lons, lats)

    def _intensities(self, lons: Floats, lats: Floats) -> Floats:
        return self._at_points("intensity", lons, lats)

    def _box_mass(self, west: float, south: float, east: float, north: float) -> float:
        box = map(float, (west, south, east, north))
        return float(self._select("pyquad.mass(d, %s, %s, %s, %s)", *box).rows[0][0])

    def _union(self, other: Queryable, weights: tuple[float, float] | None) -> StoredDensity:
        operands = self._source, source_of(other, self._session)
        return StoredDensity(self._session, expression.call("union", *operands, *weights or ()))

    def _intersection(self, other: Queryable) -> StoredDensity:
        operands = self._source, source_of(other, self._session)
        return StoredDensity(self._session, expression.call("intersection", *operands))

    def _at_points(self, function: str, lons: Floats, lats: Floats) -> Floats:
        columns = f"""ARRAY(SELECT pyquad.{function}(d, lon, lat)
            FROM (SELECT unnest(%b::float8[]), unnest(%b::float8[])) AS point (lon, lat))"""
        return np.array(self._select(columns, lons.tolist(), lats.tolist()).rows[0][0])

    def _select(self, columns: str, *params: Any) -> Table:
        """Select from the density, called `d`. In FROM it is computed once."""
        query = f"SELECT {columns} FROM {self._source.sql} AS d"
        return self._session.query(query, [*params, *self._source.params])


def source_of(density: Queryable, session: Session) -> Expression:
    """Give the SQL for any density. One from memory or another database is sent along."""
    if isinstance(density, StoredDensity) and density._session is session:
        return density._source
    return expression.literal(density.fetch())
