"""Listings, and questions about many densities at once, as plain rows."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from psycopg.abc import Params
from psycopg.abc import QueryNoTemplate as Query

from pyquad._util import checks
from pyquad.core import geometry
from pyquad.core.geometry import Shapes
from pyquad.core.queryable import Queryable
from pyquad.errors import InputError
from pyquad.results.street_masses import along_streets
from pyquad.store import rankings, releases, results, shares
from pyquad.store.choosing import LABELS_NEED_A_COLLECTION, checked_top
from pyquad.store.events.selection import Selection
from pyquad.store.expression import named
from pyquad.store.literals import MAX_INTEGER, to_jsonb
from pyquad.store.rankings import PointLabels
from pyquad.store.session import Session
from pyquad.store.stored import source_of
from pyquad.store.table import Table

Labels: TypeAlias = Mapping[str, Any] | None


class Tables:
    """`db.tables`: the methods of `Database` that give data frames, but giving `Table`s."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def sql(self, query: Query, params: Params | None = None) -> Table:
        return self._session.run_script(query, params)

    def datasets(self) -> Table:
        return self._session.query(
            """SELECT name, events, rejects, first_time, last_time, timezone
               FROM pyquad.datasets ORDER BY name"""
        )

    def rejects(self, dataset: str, *, limit: int | None = None) -> Table:
        if limit is not None:
            checks.whole(limit, "limit", 0, MAX_INTEGER)
        return self._session.query(
            """SELECT concat_ws('/', nullif(source, ''), nullif(part, '')) AS source,
                      line, reason, jsonb_strip_nulls(record) AS record
               FROM pyquad.rejects r  -- sql/core/60_events.sql says why this is a subquery
               JOIN (SELECT id, source, part FROM pyquad.loads) l ON l.id = r.load_id
               WHERE r.dataset_id = %s ORDER BY load_id, line LIMIT %s""",
            [Selection(dataset).dataset_id(self._session), limit],
        )

    def watches(self) -> Table:
        return self._session.query(
            """SELECT name, dataset, every, last_period,
                   (SELECT count(*) FROM pyquad.watch_places WHERE watch = name) AS places,
                   (SELECT count(DISTINCT alarm) FROM pyquad.alarms WHERE watch = name) AS alarms
               FROM pyquad.watches ORDER BY name"""
        )

    def results(self) -> Table:
        return results.listing(self._session)

    def releases(self, dataset: str | None = None) -> Table:
        return releases.listing(self._session, dataset)

    def collections(self) -> Table:
        return self._session.query(
            """SELECT collection AS name, count(*) AS densities, sum(total) AS total,
                      string_agg(DISTINCT method, ', ') AS methods
               FROM pyquad.densities GROUP BY collection ORDER BY collection"""
        )

    def densities(self, collection: str | None = None, labels: Labels = None) -> Table:
        if collection is None and labels:
            raise InputError(LABELS_NEED_A_COLLECTION)
        query = """SELECT name, labels, cardinality(tiles) AS tiles, total, method, params
                   FROM pyquad.densities d JOIN pyquad.packed_tiles t
                       ON t.collection = d.collection AND density_id = d.id {} ORDER BY name"""
        if collection is None:
            return self._session.query(query.format(""))
        with self._session.snapshot():
            members = "SELECT ARRAY(SELECT id FROM pyquad.members(%s, %s))"
            ids = self._session.scalar(members, [collection, to_jsonb(labels)])
            chosen = "WHERE d.collection = %s AND d.id IN (SELECT unnest(%b::bigint[]))"
            return self._session.query(query.format(chosen), [collection, ids])

    def classify(
        self,
        collection: str,
        lon: Any,
        lat: Any = None,
        *,
        labels: Labels = None,
        top: int | None = None,
        srid: int | None = None,
        mark_floor: bool = False,
        point_labels: PointLabels | None = None,
    ) -> Table:
        lons, lats = geometry.as_points(lon, lat, srid)
        found = rankings.classify(self._session, collection, lons, lats, labels, point_labels, top)
        hidden = {"point": not lons.ndim, "only_floor": not mark_floor}
        return found.without({column for column, is_hidden in hidden.items() if is_hidden})

    def masses(
        self, collection: str, *region: Any, labels: Labels = None, srid: int | None = None
    ) -> Table:
        if (box := geometry.as_box(region, srid)) is not None:
            query = "SELECT * FROM pyquad.masses(%s, %s, %s, %s, %s, %s)"
            return self._session.query(query, [collection, *box, to_jsonb(labels)])
        given, shapes = region[0], geometry.as_geometries(region[0], srid).ravel()
        keys = given.index if hasattr(given, "iloc") else range(len(shapes))
        found = shares.by_region(self._session, collection, list(keys), shapes, labels)
        return found.without({"region"}) if len(shapes) == 1 else found

    def masses_by_region(
        self,
        collection: str,
        regions: Shapes,
        *,
        region_column: str | None = None,
        reach: float | None = None,
        labels: Labels = None,
    ) -> Table:
        from pyquad.loaders.regions import read_each_shape

        found = read_each_shape(regions, region_column, reach)
        shapes = geometry.as_geometries(found.shapes)
        masses = shares.by_region(self._session, collection, found.names, shapes, labels)
        return along_streets(masses, found)

    def similar(
        self,
        density: str | Queryable,
        collection: str | None = None,
        *,
        labels: Labels = None,
        top: int | None = 10,
    ) -> Table:
        source = named(density) if isinstance(density, str) else source_of(density, self._session)
        name = (source.query or {}).get("name")
        if collection is None and name is None:
            raise InputError(
                "Only a stored density has a collection of its own: give `collection`."
            )
        home = str(name).partition("/")[0] if collection is None else collection
        return self._session.query(
            f"SELECT * FROM pyquad._similar({source.factored}, %s::text, %s, %s, %s::integer)",
            [*source.params, name, home, to_jsonb(labels), checked_top(top)],
        )

    def hotspots(
        self, name: str, mass: float | None = None, area_km2: float | None = None
    ) -> Table:
        query = "SELECT * FROM pyquad.hotspots(%s::text, %s::float8, %s::float8)"
        return self._session.query(query, [name, mass, area_km2])
