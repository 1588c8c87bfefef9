"""Questions about many densities at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pyquad import checks, geometry
from pyquad.client import expression
from pyquad.client.choosing import LABELS_NEED_A_COLLECTION, checked_top
from pyquad.client.densities import Densities
from pyquad.client.entries import read_entries
from pyquad.client.expression import Expression
from pyquad.client.literals import to_jsonb
from pyquad.client.stored import StoredDensity, source_of
from pyquad.client.table import Table
from pyquad.errors import InputError
from pyquad.queryable import Queryable

if TYPE_CHECKING:
    import pandas as pd

Labels: TypeAlias = Mapping[str, Any] | None


class Collections(Densities):
    """`labels` keeps the densities that have those labels. A list allows any of its values."""

    def collections(self) -> pd.DataFrame:
        """List the collections: name, densities, total, methods."""
        return self._collections().to_frame()

    def densities(self, collection: str | None = None, labels: Labels = None) -> pd.DataFrame:
        """List densities, or a collection's: name, labels, tiles, total, method, params."""
        return self._densities(collection, labels).to_frame()

    def union(
        self, densities: Iterable[str | Queryable], weights: Sequence[float] | None = None
    ) -> StoredDensity:
        """Give the lazy union of densities or their names. Weights default to the totals."""
        return StoredDensity(self, expression.union(self._operands(densities), weights))

    def intersection(self, densities: Iterable[str | Queryable]) -> StoredDensity:
        """Give the lazy intersection of densities or their names."""
        return StoredDensity(self, expression.intersection(self._operands(densities)))

    def union_of(self, collection: str, labels: Labels = None) -> StoredDensity:
        """Give the lazy union of a collection's densities."""
        params = collection, to_jsonb(labels)
        return StoredDensity(self, Expression("pyquad.union_of(%s, %s)", (), params))

    def classify(
        self,
        collection: str,
        lon: Any,
        lat: Any = None,
        *,
        labels: Labels = None,
        top: int | None = None,
        srid: int | None = None,
    ) -> pd.DataFrame:
        """Rank the densities that are above 0 at a point: name, labels, value, probability.

        For many points, given as `value` takes them, a first column `point` holds their positions.
        """
        lons, lats = geometry.as_points(lon, lat, srid)
        frame = self._classify(collection, lons.ravel(), lats.ravel(), labels, top).to_frame()
        return frame if lons.ndim else frame.drop(columns="point")

    def masses(
        self, collection: str, *region: Any, labels: Labels = None, srid: int | None = None
    ) -> pd.DataFrame:
        """Give the mass of one box or region under each density: name, labels, mass, events."""
        return self._masses(collection, region, labels, srid).to_frame()

    # The command line prints these tables as they are, and so starts without pandas.

    def _collections(self) -> Table:
        return self.query(
            """SELECT collection AS name, count(*) AS densities, sum(total) AS total,
                      string_agg(DISTINCT method, ', ') AS methods
               FROM pyquad.densities GROUP BY collection ORDER BY collection"""
        )

    def _densities(self, collection: str | None, labels: Labels) -> Table:
        if collection is None and labels:
            raise InputError(LABELS_NEED_A_COLLECTION)
        rows = "pyquad.densities" if collection is None else "pyquad.members(%(name)s, %(labels)s)"
        return self.query(
            f"""SELECT name, labels, cardinality(tiles) AS tiles, total, method, params
                FROM {rows} d JOIN pyquad.packed_tiles ON density_id = d.id ORDER BY name""",
            {"name": collection, "labels": to_jsonb(labels)},
        )

    def _classify(
        self, collection: str, lons: Any, lats: Any, labels: Labels, top: int | None
    ) -> Table:
        known = np.flatnonzero(~(np.isnan(lons) | np.isnan(lats)))
        points = known.tolist(), np.take(lons, known).tolist(), np.take(lats, known).tolist()
        return self.query(
            """SELECT id AS point, name, labels, value, probability FROM pyquad.classify_points(
                   %s, %s::bigint[], %b::float8[], %b::float8[], %s, %s::integer)""",
            [collection, *points, to_jsonb(labels), checked_top(top)],
        )

    def _masses(
        self, collection: str, region: tuple[Any, ...], labels: Labels, srid: int | None
    ) -> Table:
        if (box := geometry.as_box(region, srid)) is not None:
            query = "SELECT * FROM pyquad.masses(%s, %s, %s, %s, %s, %s)"
            return self.query(query, [collection, *box, to_jsonb(labels)])
        geometries = geometry.as_geometries(region[0], srid).ravel()
        if len(geometries) != 1:
            raise InputError("masses takes one region: unite several, or use mass on each density.")
        if self.has_postgis:
            query = "SELECT * FROM pyquad.masses(%s, %s::text, %s)"
            return self.query(query, [collection, *geometry.ewkb(geometries), to_jsonb(labels)])
        rows = []
        for entry in read_entries(
            self, [row[0] for row in self._densities(collection, labels).rows]
        ):
            mass, total = entry.density.mass(geometries[0]), entry.density.total
            rows.append((entry.name, entry.labels, mass, None if total is None else mass * total))
        return Table(["name", "labels", "mass", "events"], rows)

    def _operands(self, densities: Iterable[str | Queryable]) -> list[Expression]:
        if isinstance(densities, str):
            raise InputError("Give a list of densities or names. For a collection, use union_of.")
        return [
            expression.named(d) if isinstance(d, str) else source_of(d, self)
            for d in checks.listed(densities, "densities")
        ]
