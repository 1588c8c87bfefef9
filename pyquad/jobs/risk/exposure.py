"""The kinds of exposure. Each says where its ground is, and how much of it each unit has."""

from __future__ import annotations

import logging
import math
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad._util.wording import rounded
from pyquad.core.density import Density
from pyquad.core.lines.polylines import Stretches
from pyquad.core.queryable import Queryable
from pyquad.core.where import Where
from pyquad.errors import InputError, UnknownNameError
from pyquad.estimators.contrast.outline import outline, past_thin_edge
from pyquad.estimators.contrast.spread import Spread
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.study_area import polygons
from pyquad.jobs.contrast.events import Sample, in_weeks
from pyquad.jobs.contrast.request import Question
from pyquad.jobs.contrast.units import GroundCells, RegionUnits, sums_by_unit, tally
from pyquad.loaders.exposure import join_exposure, read_exposure
from pyquad.loaders.files.layers import Location
from pyquad.loaders.regions import NOWHERE, Streets
from pyquad.store import choosing, densities
from pyquad.store.events.selection import Selection
from pyquad.store.session import Session

log = logging.getLogger(__name__)

ELSEWHERE = (
    "The exposure is 0 wherever the events are, or lies elsewhere: check `per`, and that its "
    "longitudes come first."
)

_LEAST_MARGIN = 0.1  # degrees
_THIN_EDGE = 1e-3  # of a density's mass
_NEAREST = 4
_STREET_STEP, _LEAST_STEPS = (
    25.0,
    100,
)  # the points that stand for streets: metres apart, and how many


class Exposure(ABC):
    """`name` is for headings, and `unit` is what one of it is, if its amounts have a scale."""

    name = "the exposure"
    unit: str | None = "unit"
    ground: Spread

    # Portals move events to the nearest address, which this exposure knows nothing of.
    is_smooth = False

    def cells(self, events: int, zoom: int | None) -> GroundCells:
        return GroundCells.fitting(self.ground, events, zoom)

    def cell_of(self, cells: GroundCells, lon: Floats, lat: Floats) -> Ints:
        """Give the cell in which an event counts, or `NOWHERE` if it has no exposure."""
        return cells.locate(lon, lat)

    @abstractmethod
    def on_cells(self, cells: GroundCells) -> Tally | Floats: ...

    @abstractmethod
    def in_regions(self, units: RegionUnits) -> Tally | Floats: ...


class SpreadExposure(Exposure):
    """Polygons, pixels or a density's pieces, each with an amount that lies evenly on it."""

    is_smooth = True

    def __init__(self, ground: Spread) -> None:
        self.ground = ground

    def on_cells(self, cells: GroundCells) -> Floats:
        return cells.amounts

    def in_regions(self, units: RegionUnits) -> Floats:
        amounts = self.ground.in_regions(units.regions.shapes)
        return np.append(amounts, max(self.ground.total - amounts.sum(), 0))


class PointExposure(Exposure):
    """Points with amounts, such as the centres of blocks. Each stands for the ground nearest to it.

    An event counts at its nearest point, unless it is farther off than that point's neighbours are.
    """

    def __init__(self, lon: Floats, lat: Floats, amounts: Floats) -> None:
        distinct, point = np.unique(lon + 1j * lat, return_inverse=True)
        self._lon, self._lat = distinct.real, distinct.imag
        self._amounts = np.bincount(point, amounts).astype(np.float64)
        if len(distinct) <= _NEAREST:
            raise InputError(
                f"An exposure of points needs over {_NEAREST} of them near the events, and `per` "
                f"has {len(distinct)}: check it, and that its longitudes come first."
            )
        self._tree = KDTree(_on_globe(self._lon, self._lat))
        self._reach = self._tree.query(self._tree.data, [_NEAREST + 1])[0][:, 0]
        self.ground = Spread.even(outline(self._lon, self._lat))

    def cells(self, events: int, zoom: int | None) -> GroundCells:
        cells = super().cells(events, zoom)
        cells.owner = np.where(
            self._in(cells) > 0, cells.owner, self.cell_of(cells, *cells.centres)
        )
        return cells

    def cell_of(self, cells: GroundCells, lon: Floats, lat: Floats) -> Ints:
        distance, point = self._tree.query(_on_globe(lon, lat))
        exposed = (distance <= self._reach[point]) & (self._amounts[point] > 0)
        return np.where(exposed, cells.locate(self._lon, self._lat)[point], NOWHERE)

    def on_cells(self, cells: GroundCells) -> Floats:
        return self._in(cells)

    def in_regions(self, units: RegionUnits) -> Floats:
        return self._in(units)

    def _in(self, units: GroundCells | RegionUnits) -> Floats:
        return sums_by_unit(units.locate(self._lon, self._lat), self._amounts, len(units))


class LineExposure(PointExposure):
    """Streets, each with an amount that lies evenly along it. One that repeats another has none."""

    is_smooth = True

    def __init__(self, streets: Streets, amounts: Floats, area: BaseGeometry | None) -> None:
        lines = streets.lines
        parts = Stretches.equal(
            lines.lengths, min(_STREET_STEP, lines.lengths.sum() / _LEAST_STEPS)
        )
        xy, street = lines.points(parts.middles), streets.region_of_line[parts.line]
        lon, lat = lines.plane.degrees(xy).T
        kept = lines.nearest(xy, 1).line == parts.line
        if area is not None:
            kept &= polygons.contains(polygons.check_polygon(area), lon, lat)
        shares = (amounts / streets.lengths_km)[street] * parts.lengths / 1000
        if not shares[kept].any():
            raise InputError(ELSEWHERE)
        super().__init__(lon[kept], lat[kept], shares[kept])
        self._reach[:] = (
            math.hypot(streets.reach, _STREET_STEP / 2) / tiles.EQUATOR_RADIUS_KM / 1000
        )


class EventExposure(Exposure):
    """Other events, such as trips. They are a sample, with noise of their own."""

    def __init__(self, sample: Sample) -> None:
        self._sample, _ = in_weeks(sample)
        self.ground = Spread.even(outline(*sample.addresses.T))

    def on_cells(self, cells: GroundCells) -> Tally:
        return tally(self._sample, self._sample.each(cells.locate), len(cells))

    def in_regions(self, units: RegionUnits) -> Tally:
        return tally(self._sample, self._sample.each(units.locate), len(units))


def choose_exposure(
    session: Session,
    per: Any,
    column: str | None,
    key: str | None,
    where: Where | None,
    covered: BaseGeometry,
    question: Question,
) -> Exposure:
    """Read `per`, as far as it is in the study area or near the ground that the events cover."""
    kinds = _stored_kinds(session, per)
    if where and "dataset" not in kinds:
        raise InputError("`per_where` chooses among events, so `per` must name a dataset.")
    for name, given in (("per_column", column), ("per_key", key)):
        if given is not None and (per is None or kinds or isinstance(per, Queryable)):
            raise InputError(f"`{name}` goes with a `per` that is a file or a data frame.")
    if per is None and isinstance(streets := question.regions, Streets):
        return _even_streets(streets, question.within)
    if per is None:
        return _even_ground(covered, question)
    exposure: Exposure
    if "dataset" in kinds:
        others = Sample.read(session, Selection(per, where=where or {}), question.within)
        exposure = EventExposure(others)
        exposure.name = per
        exposure.unit = f"{'unit' if others.is_weighted else 'event'} of {per}"
        return exposure
    area = question.within or _surroundings(covered, question)
    if "density" in kinds:
        per = densities.get(session, per)
    elif "collection" in kinds:
        per = densities.union_of(session, per, None)
    if isinstance(per, Queryable):
        exposure = SpreadExposure(_checked(_spread_of(per.fetch()).clipped(area)))
        exposure.name, exposure.unit = getattr(per, "name", None) or "a density", None
        return exposure
    return _of_table(per, column, key, area, question)


def _of_table(
    per: Any, column: str | None, key: str | None, area: BaseGeometry, question: Question
) -> Exposure:
    if key is None:
        found = read_exposure(per, column, area.bounds)
    else:
        found = join_exposure(per, key, column, question.regions)
    if len(found.shapes) and shapely.get_dimensions(found.shapes[0]) == 1:
        return _of_lines(*found, area, column, question, is_traffic=key is None)
    exposure = _of_shapes(*found, area)
    exposure.name = column or (Path(per).name if isinstance(per, str | os.PathLike) else "points")
    exposure.unit = f"unit of {exposure.name}"
    return exposure


def _even_streets(streets: Streets, area: BaseGeometry | None) -> Exposure:
    exposure = LineExposure(streets, streets.lengths_km, area)
    exposure.name, exposure.unit = "street length", "km"
    return exposure


def _of_lines(
    lines: Any,
    amounts: Floats,
    area: BaseGeometry,
    column: str | None,
    question: Question,
    *,
    is_traffic: bool,
) -> Exposure:
    """Traffic is exposed along the whole of its line. A table's count is shared out along it."""
    reach = question.regions.reach if isinstance(question.regions, Streets) else None
    streets = Streets([""] * len(lines), lines, reach=reach)
    if column is None:
        return _even_streets(streets, area)
    exposure = LineExposure(streets, amounts * streets.lengths_km**is_traffic, area)
    exposure.name = f"{column} × km" if is_traffic else column
    exposure.unit = f"unit of {exposure.name}"
    return exposure


def _even_ground(covered: BaseGeometry, question: Question) -> Exposure:
    if question.within is not None:
        ground = Spread.even(question.within)
    elif question.regions is not None:
        ground = Spread.even(question.regions.shapes)
    else:
        ground = Spread.even(covered)
        log.info(
            "The ground is the %s km² that the events cover (`within`).", rounded(ground.total)
        )
    exposure = SpreadExposure(ground)
    exposure.name, exposure.unit = "even ground", "km²"
    return exposure


def _surroundings(covered: BaseGeometry, question: Question) -> BaseGeometry:
    """Give a box that reaches as far again as the events do, and holds every region."""
    west, south, east, north = covered.bounds
    margin = max(east - west, north - south, _LEAST_MARGIN)
    box = shapely.box(west - margin, south - margin, east + margin, north + margin)
    if question.regions is not None:
        box = shapely.envelope(shapely.GeometryCollection([box, *question.regions.drawn]))
    middle = (west + east) / 2
    return box & shapely.box(middle - 180, -tiles.MAX_LATITUDE, middle + 180, tiles.MAX_LATITUDE)


def _stored_kinds(session: Session, per: Any) -> set[str]:
    """Tell what `per` names in the database, if it is no file.

    A name comes before a folder, since a dataset is often called after the folder that it is from.
    """
    if not isinstance(per, str) or os.path.isfile(per):  # noqa: PTH113  (Path raises if it is long)
        return set()
    kinds = {"dataset", "density", "collection"}.intersection(choosing.kinds(session, per))
    if not kinds and Location.of(per) is None:
        raise UnknownNameError(f"There is no file, dataset or density named {per!r}: check `per`.")
    return kinds


def _spread_of(density: Density) -> Spread:
    z, x, y, value = density.pieces()
    kept = past_thin_edge(value, tiles.row_area_km2(z, y), _THIN_EDGE)
    return Spread(shapely.box(*tiles.bounds(z[kept], x[kept], y[kept])), value[kept])


def _of_shapes(shapes: Any, amounts: Floats, area: BaseGeometry) -> Exposure:
    if not len(shapes) or shapely.get_dimensions(shapes[0]) == 2:
        return SpreadExposure(_checked(Spread.of_amounts(shapes, amounts).clipped(area)))
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    near = polygons.contains(polygons.check_polygon(area), *points.T)
    shares = (amounts / np.bincount(owner))[owner]
    if not shares[near].any():
        raise InputError(ELSEWHERE)
    return PointExposure(points[near, 0], points[near, 1], shares[near])


def _checked(spread: Spread) -> Spread:
    if not len(spread.shapes):
        raise InputError(ELSEWHERE)
    return spread


def _on_globe(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
