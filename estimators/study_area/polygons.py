"""The study area: a polygon in degrees, seen as the cells of one zoom."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from shapely import affinity

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.clipping import RegionTiles
from pyquad.core.geometry import in_degrees, is_geopandas
from pyquad.errors import InputError
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.resolution import MAX_CELLS, MAX_EDGE_CELLS
from pyquad.estimators.grid.tile_set import TileSet
from pyquad.estimators.tiling.tiler import outline_tiles

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

# A polygon drawn along tile edges misses them by rounding. This share of a cell is nothing.
_SLIVER = 1e-6

# GEOS builds a prepared polygon's index on first use, so threads must not query it together.
_PREPARED = threading.Lock()


@dataclass(frozen=True, eq=False)
class StudyArea:
    """The cells that share ground with a polygon. Cost follows its outline, not its area."""

    polygon: BaseGeometry
    zoom: int
    cover: TileSet
    edge: Cells  # the cells on the outline, each with the share of it that is inside

    def fractions(self, codes: Ints) -> Floats:
        """Give the share of each cell that is inside."""
        on_edge = self.edge.at(codes)
        return np.where(on_edge > 0, on_edge, self.cover.holds(self.zoom, codes))

    def cells(self) -> Cells:
        """List every cell, with the km² of it that are inside."""
        if (count := self.cover.count(self.zoom)) > MAX_CELLS:
            raise InputError(
                f"The study area has {count:,} cells at zoom {self.zoom}, and this method takes "
                f"{MAX_CELLS:,}: lower `zoom`."
            )
        codes = self.cover.codes(self.zoom)
        whole = tiles.row_area_km2(self.zoom, tiles.deinterleave(codes)[1])
        return Cells(self.zoom, codes, whole * self.fractions(codes))

    @cached_property
    def outline_tiles(self) -> int:
        """The number of tiles that a density spends on being 0 outside."""
        return outline_tiles(self.cover)


def check_polygon(within: object) -> BaseGeometry:
    """Give a study area as a valid polygon between ±180°, from shapely, geopandas or GeoJSON."""
    if is_geopandas(within):
        within = shapely.GeometryCollection([g for g in in_degrees(within) if g is not None])
    elif isinstance(within, shapely.Geometry):
        within = in_degrees(within)[0] if shapely.get_srid(within) else within
    else:
        try:
            within = shapely.geometry.shape(within)  # type: ignore[arg-type]
        except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError):
            raise InputError(
                f"The study area (`within`) must be a polygon, not {type(within).__name__}: give "
                "a shapely or a GeoJSON geometry, or a GeoDataFrame."
            ) from None
    return _on_the_map(within)


def contains(polygon: BaseGeometry, lon: Floats, lat: Floats) -> Bools:
    """Tell which points are inside or on the outline."""
    with _PREPARED:
        shapely.prepare(polygon)
        return np.asarray(shapely.intersects_xy(polygon, lon, lat))


def touches(polygon: BaseGeometry, cells: Cells) -> Bools:
    """Tell which cells share a point with the polygon."""
    box = tiles.bounds(cells.zoom, *cells.xy())
    found = contains(polygon, box.west, box.north)
    doubtful = shapely.box(box.west[~found], box.south[~found], box.east[~found], box.north[~found])
    with _PREPARED:
        found[~found] = shapely.intersects(polygon, doubtful)
    return found


def world_size(polygon: BaseGeometry) -> tuple[float, float]:
    """Give the area in world coordinates, and the outline's length along the two axes.

    At zoom z the polygon holds about area × 4^z cells, and length × 2^z are on its edge.
    """
    flat = shapely.transform(polygon, lambda p: np.column_stack(tiles.to_world(*p.T)))
    corners, ring = shapely.get_coordinates(shapely.get_parts(flat.boundary), return_index=True)
    return flat.area, float(np.abs(np.diff(corners, axis=0))[ring[1:] == ring[:-1]].sum())


@lru_cache(maxsize=4)
def study_area(polygon: BaseGeometry, zoom: int) -> StudyArea:
    """Cut a checked polygon into cells."""
    if (count := world_size(polygon)[1] * 2**zoom) > MAX_EDGE_CELLS:
        raise InputError(
            f"The study area's outline crosses about {count:,.0f} cells at zoom {zoom}, and the "
            f"limit is {MAX_EDGE_CELLS:,}: lower `zoom`."
        )
    cut = RegionTiles.at_zoom([polygon], zoom)
    kept = cut.share > _SLIVER
    keys, share = cut.keys[kept], cut.share[kept]
    cover, edge = TileSet.of_runs(*tiles.cell_range(keys)), share < 1 - _SLIVER
    if not len(cover.first):
        raise InputError(f"The study area is far smaller than a cell at zoom {zoom}: raise `zoom`.")
    _, x, y = tiles.from_key(keys[edge])
    return StudyArea(polygon, zoom, cover, Cells.from_xy(zoom, x, y, share[edge]))


@lru_cache(maxsize=4)
def _on_the_map(geometry: BaseGeometry) -> BaseGeometry:
    corners = shapely.get_coordinates(geometry)
    if not (np.abs(corners) <= (540, 90)).all():
        raise InputError(
            "The study area (`within`) must be in degrees, longitude first, but it has the "
            "corner {:g}, {:g}.".format(*corners[~(np.abs(corners) <= (540, 90)).all(axis=1)][0])
        )
    valid = shapely.make_valid(shapely.force_2d(geometry), method="structure", keep_collapsed=False)
    whole = _polygonal(np.array([valid]))[0]
    world = shapely.box(-180, -tiles.MAX_LATITUDE, 180, tiles.MAX_LATITUDE)
    turns = np.array([affinity.translate(whole, shift) & world for shift in (-360, 0, 360)])
    polygon: BaseGeometry = shapely.union_all(_polygonal(turns))
    if not polygon.area:
        raise InputError("The study area (`within`) must be a polygon with some area on the map.")
    return polygon


def _polygonal(geometries: Any) -> Any:
    """Drop the points and lines that clipping leaves beside polygons."""
    for i in np.flatnonzero(~np.isin(shapely.get_type_id(geometries), (3, 6))):
        parts = shapely.get_parts(geometries[i])
        solid = parts[shapely.area(parts) > 0]
        geometries[i] = shapely.union_all(solid) if len(solid) else shapely.Polygon()
    return geometries
