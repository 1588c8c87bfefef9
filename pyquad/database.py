"""The front door: one connection, and a method for each thing that can be done with it.

The jobs are imported when they start, as their libraries are slow to import.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Self, Unpack

import psycopg
from psycopg.abc import Params
from psycopg.abc import QueryNoTemplate as Query

from pyquad.core.coverage import Coverage
from pyquad.core.density import Density
from pyquad.core.geometry import Shapes
from pyquad.core.period import Moment, PeriodLike
from pyquad.core.queryable import Queryable
from pyquad.core.where import Where, as_texts
from pyquad.jobs import exchange
from pyquad.jobs.contrast.request import DEFAULT_LEVEL, DEFAULT_SIGNIFICANCE
from pyquad.jobs.exchange import Exportable
from pyquad.jobs.fit.reports import DEFAULT_FLOOR, FitReport, ScoreReport
from pyquad.jobs.load.options import LoadOptions
from pyquad.jobs.publish.report import PublishReport
from pyquad.jobs.publish.request import DEFAULT_EPSILON, PublishRequest
from pyquad.jobs.streets.request import DEFAULT_STREET_LEVEL, StreetsRequest
from pyquad.jobs.watch.request import WatchOptions, WatchRequest
from pyquad.results.cautions import keeping_cautions
from pyquad.results.contrast import ChangeReport, RiskReport
from pyquad.results.evaluation import DEFAULT_RING, EvaluationReport
from pyquad.results.forecast import ForecastReport
from pyquad.results.result import Result
from pyquad.results.streets import StreetsReport
from pyquad.store import backup, choosing, citus, datasets, results, schema
from pyquad.store import densities as stored
from pyquad.store.connection import Target, open_link
from pyquad.store.events.selection import Selection
from pyquad.store.events.times import read_coverage
from pyquad.store.loads.reports import LoadReport, Preview
from pyquad.store.rankings import PointLabels
from pyquad.store.session import Session
from pyquad.store.stored import StoredDensity
from pyquad.store.table import Table
from pyquad.store.tables import Labels, Tables
from pyquad.store.watches import storage
from pyquad.store.watches.reports import Alarm, WatchReport

if TYPE_CHECKING:
    import distributed
    import pandas as pd
    import shapely

    from pyquad.estimators.base import DensityEstimator


def connect(target: Target = None) -> Database:
    """Open a database, given its URL, a psycopg connection or a SQLAlchemy engine.

    With none of those it is PYQUAD_URL, or else the embedded server, which starts if need be.
    """
    return Database(Session(open_link(target)))


def preview(source: Any, **options: Unpack[LoadOptions]) -> list[Preview]:
    """Like `Database.preview` for files, portals and data frames, but without a database."""
    from pyquad.jobs.load.running import preview_sources

    return preview_sources(None, source, None, None, options)


class Database:
    """Datasets and densities in one PostgreSQL database. `connect` gives one.

    `db[name]`, `db[name] = density` and `del db[name]` are `get`, `save` and `drop`. `name in db`
    and iteration go by the densities' names. Leaving a `with` block closes it.

    `labels` keeps the densities that have those labels. A list allows any of its values.

    On a connection that you lent, work joins your open transaction if there is one, and is
    otherwise committed. Threads may share a `Database`, and take turns.
    """

    def __init__(self, session: Session) -> None:
        self._session = session

    # The connection

    @property
    def connection(self) -> psycopg.Connection[Any]:
        """The psycopg connection underneath."""
        return self._session.connection

    @property
    def url(self) -> str | None:
        """The URL for psql or psycopg, or None on a connection that you lent."""
        return self._session.url

    @property
    def has_postgis(self) -> bool:
        """Whether the geometry layer is installed."""
        return self._session.has_postgis

    @property
    def has_native(self) -> bool:
        """Whether the native kernel is in use."""
        return self._session.has_native

    @property
    def schema_version(self) -> int:
        """The stored format. It is an error if the database has none, or not this client's."""
        with self.transaction():
            return schema.VERSION

    @property
    def tables(self) -> Tables:
        """The listings and rankings as plain rows, for programs that start without pandas."""
        return Tables(self._session)

    def install(self) -> None:
        """Install or upgrade the schema, with the geometry layer if PostGIS can be had."""
        self._session.install()

    def dump(self, path: str | os.PathLike[str]) -> dict[str, int]:
        """Write the whole store, as it is at one moment, to a file. Count each table's rows.

        The embedded server's dump also holds the tables, views and functions that you made there.
        """
        return backup.dump(self._session, path)

    def restore(self, path: str | os.PathLike[str]) -> dict[str, int]:
        """Fill an empty store from a `dump`, all or nothing. Count each table's rows.

        The two servers may differ in their versions, and in having PostGIS or Citus.
        """
        return backup.restore(self._session, path)

    def distribute(self, *, shards: int | None = None) -> Table:
        """Spread the store over a Citus cluster, all or nothing. Count each worker's shards.

        Densities go by collection and events by dataset, each into `shards` shards (by default
        Citus's setting). A store that is spread already stays as it is.
        """
        return citus.distribute(self._session, shards)

    def close(self) -> None:
        """Close the connection, unless it is the caller's."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def transaction(
        self, *, write: bool = False
    ) -> AbstractContextManager[psycopg.Cursor[tuple[Any, ...]]]:
        """Give a cursor whose work is all or nothing, and whose errors are pyquad's.

        Transactions nest. `write` installs the schema if the database has none.
        """
        return self._session.transaction(write=write)

    def query(self, query: Query, params: Params | None = None) -> Table:
        """Run one statement. Results travel in binary, so that floats are exact."""
        return self._session.query(query, params)

    def scalar(self, query: Query, params: Params | None = None) -> Any:
        """Run a statement that gives one value."""
        return self._session.scalar(query, params)

    def sql(self, query: Query, params: Params | None = None) -> pd.DataFrame:
        """Run your own SQL, with psycopg's %s parameters, and give the last statement's rows."""
        return self.tables.sql(query, params).to_frame()

    def kinds(self, name: str) -> list[str]:
        """Say what has a name: a density, collection, dataset, watch or result.

        A density or collection that `fit` made is also a "fitted density" or "fitted collection".
        """
        return choosing.kinds(self._session, name)

    # Events

    def load(
        self,
        source: Any = None,
        name: str | None = None,
        *,
        table: str | None = None,
        query: str | None = None,
        replace: bool = False,
        **options: Unpack[LoadOptions],
    ) -> LoadReport:
        """Add events to a dataset, in one transaction. `replace` empties it first.

        `source` is a path, folder, pattern, URL, preset, open file or data frame, or a list of
        those. Instead, `table` or `query` takes the rows from this database.
        """
        from pyquad.jobs.load.running import load_sources

        return load_sources(self._session, source, name, table, query, options, replace=replace)

    def preview(
        self,
        source: Any = None,
        *,
        table: str | None = None,
        query: str | None = None,
        **options: Unpack[LoadOptions],
    ) -> list[Preview]:
        """Show what `load` would recognise in each source, and its first rows. Store nothing."""
        from pyquad.jobs.load.running import preview_sources

        return preview_sources(self._session, source, table, query, options)

    def datasets(self) -> pd.DataFrame:
        """List the datasets, with their counts and their first and last times."""
        return self.tables.datasets().to_frame()

    def rejects(self, dataset: str, *, limit: int | None = None) -> pd.DataFrame:
        """List the rows that were read into a dataset and did not become events."""
        return self.tables.rejects(dataset, limit=limit).to_frame()

    def coverage(self, dataset: str) -> Coverage | None:
        """Tell when a dataset's events were being recorded, or give None if they have no times.

        It has the `period` that they cover, the `gaps(period)` in that, the `parts` that the times
        give (year, month, day, hour) and the `unlocated_share(period)`.
        """
        return read_coverage(self._session, Selection(dataset))

    def drop_dataset(self, dataset: str) -> int:
        """Remove a dataset, and count the events that it had. Its densities and releases stay."""
        return datasets.drop(self._session, dataset)

    # Fitting

    def fit(
        self,
        dataset: str,
        by: str | Sequence[str] | None = None,
        *,
        into: str | None = None,
        method: str | DensityEstimator | None = None,
        since: Moment = None,
        until: Moment = None,
        where: Where | None = None,
        pool: bool | None = None,
        validate_on: str | None = None,
        validate_since: Moment = None,
        update: bool = False,
        jobs: int | None = None,
        scheduler: str | distributed.Client | None = None,
        **parameters: Any,
    ) -> FitReport:
        """Fit a density to each slice of a dataset's events, and replace the collection with them.

        `by` takes category, hour, hour:N, weekday, week, month, month_of_year, year and
        attributes. `method` is a name (default multiscale) or an estimator, and any other keyword
        is one of its parameters: `zoom`, `max_tiles`, `within`, `bandwidth` and so on. `within`
        and `covariate` may be paths. Slices borrow from each other unless `pool` is False.

        `update` fits only the slices whose events have changed, and takes the arguments that are
        not given from the collection's last fit. Slices run on `jobs` cores (default all), or on
        the Dask cluster at `scheduler`; the result is the same.
        """
        from pyquad.jobs.fit.collection import fit_collection
        from pyquad.jobs.fit.request import FitRequest

        return fit_collection(self._session, FitRequest.of(locals()))

    def score(
        self,
        collection: str,
        on: str | None = None,
        *,
        since: Moment = None,
        until: Moment = None,
        where: Where | None = None,
        within: str | os.PathLike[str] | shapely.Geometry | None = None,
        floor: float = DEFAULT_FLOOR,
        zoom: int | None = None,
    ) -> ScoreReport:
        """Score a collection, or one density, on held-out events sliced as its own were.

        `on` is a dataset, by default the one fitted; `where` defaults to the fit's. The area is
        `within`, or else the ground that the events cover. So that one event where a density is 0
        does not make its score -∞, the share `floor` of its mass is spread evenly over the area.
        With `zoom`, an event's log value is that of the mean on its tile of that zoom.
        """
        from pyquad.jobs.score.scoring import score_collection

        selection = Selection(on or "", since, until, where or {})
        return score_collection(self._session, collection, selection, within, floor, zoom)

    # Densities by name

    def get(self, name: str) -> StoredDensity:
        """Give a stored density. Its tiles stay in the database."""
        return stored.get(self._session, name)

    def save(
        self,
        name: str,
        density: Queryable,
        *,
        labels: Mapping[str, Any] | None = None,
        method: str | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> StoredDensity:
        """Store a density, replacing any of that name. Its collection is its name up to a /."""
        return stored.save(self._session, name, density, labels, method, params)

    def drop(self, name: str) -> None:
        """Remove a stored density."""
        stored.drop(self._session, name)

    def drop_collection(self, collection: str) -> int:
        """Remove every density of a collection, and count them."""
        return stored.drop_collection(self._session, collection)

    def __getitem__(self, name: str) -> StoredDensity:
        return self.get(name)

    def __setitem__(self, name: str, density: Queryable) -> None:
        self.save(name, density)

    def __delitem__(self, name: str) -> None:
        self.drop(name)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and stored.exists(self._session, name)

    def __iter__(self) -> Iterator[str]:
        return iter(stored.all_names(self._session))

    # Many densities

    def names(
        self, wanted: str | Sequence[str], labels: Labels = None, *, top: int | None = None
    ) -> list[str]:
        """Give the names of densities, where a collection stands for those of it with `labels`.

        `top` keeps those with the largest totals, largest first. To find none is an error.
        """
        listed = [wanted] if isinstance(wanted, str) else wanted
        return choosing.chosen_names(self._session, listed, labels, top)

    def collections(self) -> pd.DataFrame:
        """List the collections: name, densities, total, methods."""
        return self.tables.collections().to_frame()

    def densities(self, collection: str | None = None, labels: Labels = None) -> pd.DataFrame:
        """List densities, or a collection's: name, labels, tiles, total, method, params."""
        return self.tables.densities(collection, labels).to_frame()

    members = ls = densities

    def union(
        self, densities: Iterable[str | Queryable], weights: Sequence[float] | None = None
    ) -> StoredDensity:
        """Give the union of densities or names, unevaluated. Weights default to the totals."""
        return stored.union(self._session, densities, weights)

    def intersection(self, densities: Iterable[str | Queryable]) -> StoredDensity:
        """Give the intersection of densities or names. It is computed only when it is queried."""
        return stored.intersection(self._session, densities)

    intersect = intersection

    def union_of(self, collection: str, labels: Labels = None) -> StoredDensity:
        """Give the union of a collection's densities. It is computed only when it is queried."""
        return stored.union_of(self._session, collection, labels)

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
    ) -> pd.DataFrame:
        """Rank the densities that are above 0 at a point: name, labels, value, probability.

        For many points, given as `value` takes them, a first column `point` holds their positions.
        `point_labels` is a dict or data frame with a row for each point, such as its weekday and
        hour, and only the densities with those labels are ranked there. A point far from all events
        gets a warning, and `mark_floor` adds a column `only_floor`.
        """
        options: dict[str, Any] = {"labels": labels, "top": top, "srid": srid}
        options |= {"mark_floor": mark_floor, "point_labels": point_labels}
        return self.tables.classify(collection, lon, lat, **options).to_frame()

    def classify_points(
        self,
        collection: str,
        points: Any,
        *,
        by: str | Sequence[str] | None = None,
        labels: Labels = None,
        top: int | None = 1,
        **options: Unpack[LoadOptions],
    ) -> pd.DataFrame:
        """Read points as `load` does, and give their rows with likeliest, probability, only_floor.

        `by` names labels that each point has for itself. Its hour, weekday or month comes from its
        time, and any other label from its column of that name. A point gets a row for each of its
        `top` likeliest densities, or one row with no answer.
        """
        from pyquad.jobs.classify import classify_points

        own = as_texts(by or [])
        return classify_points(
            self._session, collection, points, own, labels, top, options
        ).to_frame()

    def masses(
        self, collection: str, *region: Any, labels: Labels = None, srid: int | None = None
    ) -> pd.DataFrame:
        """Give the mass of one box or region under each density: name, labels, mass, events."""
        return self.tables.masses(collection, *region, labels=labels, srid=srid).to_frame()

    def masses_by_region(
        self,
        collection: str,
        regions: Shapes,
        *,
        region_column: str | None = None,
        reach: float | None = None,
        labels: Labels = None,
    ) -> pd.DataFrame:
        """Give the mass of each region under each density: region, name, labels, mass, events.

        `regions` is a file of polygons, or shapes in memory. Each is taken whole, even where they
        overlap. Lines own the ground within `reach` metres, here as in any `regions`, and their
        rows also have length_km, per_km and geojson.
        """
        return self.tables.masses_by_region(
            collection, regions, region_column=region_column, reach=reach, labels=labels
        ).to_frame()

    def similar(
        self,
        density: str | Queryable,
        collection: str | None = None,
        *,
        labels: Labels = None,
        top: int | None = 10,
    ) -> pd.DataFrame:
        """List a collection's densities that are most like one: name, labels, distance.

        The collection is by default the density's own, in which it is itself left out.
        """
        return self.tables.similar(density, collection, labels=labels, top=top).to_frame()

    def export(
        self,
        densities: Exportable,
        path: str | os.PathLike[str],
        *,
        labels: Mapping[str, Any] | None = None,
        top: int | None = None,
        format: str | None = None,
        zoom: int | None = None,
        quantity: str | None = None,
    ) -> list[str]:
        """Write densities to a file, and give their names.

        `densities` names densities or collections, among which `labels` and `top` choose. It may
        also be any density, such as `a & b`, or a mapping from names to densities. The `format`
        follows the file's name: polygons (geojson, geopackage, geoparquet), coefficients (csv,
        parquet) or a geotiff, whose pixels are tiles of one `zoom` and hold a `quantity`:
        "value", "intensity", "mass" or "events".
        """
        return exchange.export(
            self._session, densities, path, labels, top, format, zoom=zoom, quantity=quantity
        )

    def import_(
        self,
        path: str | os.PathLike[str],
        *,
        into: str | None = None,
        band: int | None = None,
        zoom: int | None = None,
        max_tiles: int | None = None,
        quantity: str | None = None,
        total: float | None = None,
    ) -> list[str]:
        """Store a file's densities, all or none, replacing any of their names. Give the names.

        Coefficients come back exactly; `into` puts them in another collection. A GeoTIFF's `band`
        is compressed to `max_tiles` tiles no finer than `zoom`, and named `into` or after the
        file. Its pixels hold a `quantity`, from which, or from `total`, the density has its total.
        """
        raster = {"band": band, "zoom": zoom, "max_tiles": max_tiles, "quantity": quantity}
        return exchange.import_(self._session, path, into, total=total, **raster)

    # Risk and change

    @keeping_cautions
    def risk(
        self,
        dataset: str,
        by: str | Sequence[str] | None = None,
        *,
        per: Shapes | Queryable | None = None,
        per_column: str | None = None,
        per_key: str | None = None,
        per_where: Where | None = None,
        since: Moment = None,
        until: Moment = None,
        where: Where | None = None,
        regions: Shapes | None = None,
        region_column: str | None = None,
        reach: float | None = None,
        within: Shapes | None = None,
        zoom: int | None = None,
        level: float = DEFAULT_LEVEL,
        significance: float = DEFAULT_SIGNIFICANCE,
    ) -> RiskReport:
        """Find where events are more or fewer than an exposure accounts for.

        `per` is polygons or points whose `per_column` holds their counts, a table of counts whose
        `per_key` names the `regions`, a GeoTIFF of counts, a density, or the name of a dataset, of
        which `per_where` chooses events. Without it the exposure is even ground. There is a row for
        each of the `regions`, or else for each area whose p is at most `significance`. `level` is
        that of the intervals. `by` asks it of each slice of the events, cut as in `fit`.
        """
        from pyquad.jobs.risk.running import RiskRequest, run_risk

        return run_risk(self._session, RiskRequest.of(locals()))

    @keeping_cautions
    def change(
        self,
        dataset: str,
        by: str | Sequence[str] | None = None,
        *,
        before: PeriodLike,
        after: PeriodLike,
        where: Where | None = None,
        regions: Shapes | None = None,
        region_column: str | None = None,
        reach: float | None = None,
        within: Shapes | None = None,
        persistent: bool = False,
        zoom: int | None = None,
        level: float = DEFAULT_LEVEL,
        significance: float = DEFAULT_SIGNIFICANCE,
    ) -> ChangeReport:
        """Find where events rose or fell between two periods, beyond the overall trend.

        A period is "2016", "2016-Q1", "2016-03", "2016-W09", "FROM/UNTIL" or a pair of dates. There
        is a row for each of the `regions`, or else for each area whose p is at most `significance`,
        and with `persistent` for each hot-spot that did not change. `level` is that of the
        intervals. `regions="attribute:District"` takes the regions from the events themselves, and
        counts those without a position too. `by` asks it of each slice, cut as in `fit`.
        """
        from pyquad.jobs.change.running import ChangeRequest, run_change

        return run_change(self._session, ChangeRequest.of(locals()))

    @keeping_cautions
    def streets(
        self,
        dataset: str,
        network: Shapes,
        *,
        of: str = "segments",
        piece: float | None = None,
        shortest: float | None = None,
        top: int | None = None,
        length_km: float | None = None,
        all: bool = False,
        since: Moment = None,
        until: Moment = None,
        where: Where | None = None,
        once: str | None = None,
        severity: str | None = None,
        weights: Mapping[str, float] | None = None,
        traffic: str | None = None,
        rank: str | None = None,
        reach: float | None = None,
        within: Shapes | None = None,
        name_column: str | None = None,
        id_column: str | None = None,
        level: float = DEFAULT_STREET_LEVEL,
    ) -> StreetsReport:
        """Rank a network's "segments", "junctions" or "corridors" by the events to expect there.

        `network` is centrelines in any form that regions take, or an OpenStreetMap extract. An
        event counts for the nearest street within `reach` metres, by default 30. `piece` cuts the
        segments into pieces of up to so many metres, and `shortest` is a corridor's least length.
        The rows are the `top` places, by default 20, or the first up to `length_km`, or `all`.

        Rows that share the column `once` are one event, of their worst grade. `severity` is the
        column of grades, and `weights` gives the points for each. With the network's column of
        `traffic`, places rank by their excess over what that would bring, unless `rank` is
        "expected". `name_column` names the streets, and `id_column` gives each row an `id`.
        """
        from pyquad.jobs.streets.ranking import rank_streets

        return rank_streets(self._session, StreetsRequest.of(locals() | {"kind": of}))

    @keeping_cautions
    def compare(
        self,
        a: str | Queryable,
        b: str | Queryable,
        *,
        regions: Shapes | None = None,
        region_column: str | None = None,
        reach: float | None = None,
    ) -> Result:
        """Compare two densities, which may be given by name. Nothing is tested against chance.

        There is a row for each of the `regions`, or else for each range of the ratio of a to b:
        place, mass_a, mass_b, ratio, area_km2, geojson. The surface's intensity is that ratio.
        """
        from pyquad.jobs.compare import compare

        first, second = (self.get(d) if isinstance(d, str) else d for d in (a, b))
        return compare(first, second, regions, region_column, reach)

    # Results

    @keeping_cautions
    def hotspots(
        self,
        density: str | Queryable,
        mass: float | None = None,
        area_km2: float | None = None,
        *,
        patches: int | None = None,
    ) -> Result:
        """Give the `hotspots` of a density, or of its name, as a result to export, draw or store.

        A row is a tile or, with `patches`, one of so many compact areas that share `area_km2`.
        Its `expected` events are its mass times the density's total. A patch also has its middle
        as `lon` and `lat`, the events `observed` in it, and their commonest address as `near`.
        """
        from pyquad.jobs.hotspots import find_hotspots

        return find_hotspots(self._session, density, mass, area_km2, patches)

    @keeping_cautions
    def forecast(
        self,
        dataset: str,
        by: str | Sequence[str] | None = None,
        *,
        from_: Moment = None,
        days: int = 7,
        into: str | None = None,
        since: Moment = None,
        where: Where | None = None,
        regions: Shapes | None = None,
        region_column: str | None = None,
        reach: float | None = None,
        level: float = 0.95,
        backtest: int = 0,
        zoom: int | None = None,
    ) -> ForecastReport:
        """Foretell the events of the `days` that begin at `from_`, using none from then on.

        `from_` is by default where the events end. Each slice gets a density whose intensity is
        the events expected per km² in the span. They are stored as the collection `into`, by
        default DATASET_forecast, which may replace an earlier forecast and nothing else.

        The report has the events expected in each of the `regions`, or else everywhere, with
        intervals of the given `level`. `backtest` replays that many earlier spans, and reports
        how the forecast and a plain baseline did on them. `zoom` is that of the cells, which are
        by default as fine as the events support.
        """
        from pyquad.jobs.forecast.running import ForecastRequest, run_forecast

        return run_forecast(self._session, ForecastRequest.of(locals()))

    @keeping_cautions
    def evaluate(
        self,
        dataset: str,
        regions: Shapes,
        *,
        from_: Moment,
        until: Moment = None,
        since: Moment = None,
        where: Where | None = None,
        region_column: str | None = None,
        reach: float | None = None,
        ring: float = DEFAULT_RING,
        controls: Shapes | None = None,
        level: float = 0.95,
    ) -> EvaluationReport:
        """Judge a treatment of some `regions`, which are polygons or streets.

        `from_` is the date on which it began, or the name of a column with each region's date. The
        events from then up to `until` are set against those expected without the treatment. That
        allows for the trend and the season elsewhere, and for the regions having been chosen for
        being high. The ground within `ring` metres is judged too, since events may move there.

        With `controls`, which are untreated places, the report also has Wheeler and Ratcliffe's
        weighted displacement difference.
        """
        from pyquad.jobs.evaluate.evaluating import run_evaluation
        from pyquad.jobs.evaluate.request import EvaluationRequest

        return run_evaluation(self._session, EvaluationRequest.of(locals()))

    def save_result(self, name: str, result: Result) -> None:
        """Store a result, replacing any of that name. SQL reads it in `pyquad.result_rows`."""
        results.save(self._session, name, result)

    def result(self, name: str) -> Result:
        """Give a stored result, as the class that it was: a `ForecastReport`, say."""
        return results.read_with_densities(self._session, name)

    def results(self) -> pd.DataFrame:
        """List the stored results: name, kind, rows, saved, params."""
        return self.tables.results().to_frame()

    def drop_result(self, name: str) -> None:
        """Remove a stored result."""
        results.drop(self._session, name)

    # Publishing

    def publish(
        self,
        dataset: str,
        by: str | Sequence[str] | None = None,
        *,
        within: Shapes | None = None,
        epsilon: float = DEFAULT_EPSILON,
        unit: str = "address",
        per_address: int | None = None,
        into: str | None = None,
        since: Moment = None,
        until: Moment = None,
        where: Where | None = None,
        budget: float | None = None,
    ) -> PublishReport:
        """Store differentially private maps as the collection `into`, by default DATASET_public.

        `within` is required, and must be public. The `unit` that `epsilon` protects is an
        "address" with all its events, of which `per_address` count (by default 1), or one "event".
        To slice `by` a category or an attribute, state its values in `where`.

        A release is refused if the dataset's releases would add up to more than `budget` on any
        date. That starts at 3, and one that you give is kept. The same request on the same events
        gives the same maps, and spends nothing. It commits, so no transaction may be open.
        """
        from pyquad.jobs.publish.release import publish

        return publish(self._session, PublishRequest.of(locals()))

    def releases(self, dataset: str | None = None) -> pd.DataFrame:
        """List the releases of a dataset or of all, with the `epsilon` that each one spent."""
        return self.tables.releases(dataset).to_frame()

    # Watches

    def watch(
        self,
        source: Any,
        name: str | None = None,
        *,
        until: Moment = None,
        retrospective: bool = False,
        hindsight: bool = False,
        restart: bool = False,
        **options: Unpack[WatchOptions],
    ) -> WatchReport:
        """Look for hot-spots in the whole periods that a watch has not handled yet.

        `source` is a dataset's name, or a path or data frame with place, category, period and
        value. The first run fixes the watch's options, which are those of `pyquad watch`; later
        runs need none. `restart` drops the watch first. `retrospective`, also called `hindsight`,
        judges all periods at once, and replaces what it found before.
        """
        from pyquad.jobs.watch.running import run_watch

        request = WatchRequest(
            source=source,
            name=name,
            until=until,
            retrospective=retrospective or hindsight,
            restart=restart,
            options=options,
        )
        return run_watch(self._session, request)

    def watches(self) -> pd.DataFrame:
        """List the watches, with the last period that each has handled."""
        return self.tables.watches().to_frame()

    def alarms(
        self, watch: str | None = None, *, since: Moment = None, category: str | None = None
    ) -> list[Alarm]:
        """List the alarms of a watch or of all, oldest first, from the period of `since`."""
        return storage.choose_alarms(self._session, watch, since, category)

    def watch_hotspots(
        self, watch: str, period: Moment = None, *, category: str | None = None
    ) -> Density:
        """Give the new and lasting hot-spots of the period that holds a date, or of the last one.

        The density's intensity is their excess per km² in one period.
        """
        from pyquad.jobs.watch.hotspots import hotspot_density

        return hotspot_density(self._session, watch, period, category)

    def drop_watch(self, watch: str) -> None:
        """Remove a watch with its alarms."""
        storage.drop_watch(self._session, watch)

    def drop_alarm(self, watch: str, alarm: int) -> None:
        """Remove one alarm. The watch does not raise it again."""
        storage.drop_alarm(self._session, watch, alarm)
