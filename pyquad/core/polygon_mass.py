"""The mass of polygons, by the same rules as sql/postgis/20_regions.sql.

A region is brought into EPSG:6933, where tiles are rectangles and planar area is ground area. Its
edges are straight in its own SRID, so they are cut into short segments first.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from shapely import Geometry, affinity

from pyquad import tiles
from pyquad._util.arrays import Floats, distinct
from pyquad.core.clipping import RegionTiles
from pyquad.core.shared_base import Factored
from pyquad.core.surface import Surface
from pyquad.errors import InputError

DEGREES = 4326
EQUAL_AREA = 6933
HALF_WORLD_METRES = 17_367_530.45  # in that system


def masses(shape: Surface, regions: NDArray[Any]) -> list[float]:
    """Give the mass of each region, which carries its SRID."""
    cut = RegionTiles.on_steps(list(map(_equal_area, regions)), shape.edges, _to_equal_area)
    return [min(mass, 1.0) for mass in cut.masses(shape).tolist()]


def masses_of_many(densities: Sequence[Factored], regions: NDArray[Any]) -> Floats:
    """Give a row for each region, with its mass under each density. None is multiplied out.

    The regions are cut once for each base. Then each region has some of the base's mass on each
    piece between the factors' edges, and a factor has one level there.
    """
    found, shapes = np.zeros((len(regions), len(densities))), list(map(_equal_area, regions))
    on_base = defaultdict(list)
    for number, (base, _) in enumerate(densities if shapes else []):
        on_base[base].append(number)
    for base, numbers in on_base.items():
        edges = distinct(*(densities[number].factor.edges for number in numbers))
        cuts = edges if base is None else distinct(edges, base.edges)
        cut = RegionTiles.on_steps(shapes, cuts, _to_equal_area).split_at(edges)
        sizes = cut.share * (tiles.key_area_km2 if base is None else base.masses)(cut.keys)
        pieces = np.searchsorted(edges, cut.keys >> 5, "right") - 1
        weights = sparse.csr_array((sizes, (cut.region, pieces)), (len(shapes), len(edges)))
        for number in numbers:
            found[:, number] = weights @ densities[number].factor.at(edges)
    return np.minimum(found, 1.0)


def _to_equal_area(u: ArrayLike, v: ArrayLike) -> tuple[Floats, Floats]:
    return transformer(DEGREES, EQUAL_AREA).transform(*tiles.to_degrees(u, v))


def areas_km2(polygons: NDArray[Any]) -> Floats:
    """Give the ground area of polygons in degrees whose edges are short."""

    def equal_area(lonlat: Floats) -> Floats:
        lon, lat = lonlat.T
        u, v = tiles.to_world(lon, np.clip(lat, -tiles.MAX_LATITUDE, tiles.MAX_LATITUDE))
        return np.column_stack([u, tiles.band_area_km2(v, 0.5)])

    return np.asarray(shapely.area(shapely.transform(polygons, equal_area)))


@lru_cache
def transformer(source: int, target: int) -> pyproj.Transformer:
    for authority in ("EPSG", "ESRI"):  # as in PostGIS's spatial_ref_sys
        with suppress(pyproj.exceptions.ProjError):
            return pyproj.Transformer.from_crs(f"{authority}:{source}", target, always_xy=True)
    raise InputError(f"{source} is not the SRID of a known coordinate system.")


def _equal_area(region: Geometry) -> Geometry:
    srid = int(shapely.get_srid(region))
    region = _repaired(region)
    west, _, east, _ = shapely.bounds(region)
    if shapely.is_empty(region) or (srid == EQUAL_AREA and max(-west, east) <= HALF_WORLD_METRES):
        return region
    # An edge of angle θ strays θ²/8 from its chord. These keep the error in area near 1e-10 for a
    # city, and 1e-8 for a continent.
    size = _diagonal(_wrapped(region) if srid == DEGREES else _transformed(region, srid, DEGREES))
    segments = min(1 + (math.radians(size) / 8e-10) ** 0.5, 5000)
    region = shapely.segmentize(region, _diagonal(region) / segments)
    if srid != DEGREES:
        region = _untorn(_transformed(region, srid, DEGREES))
    return _repaired(_transformed(_wrapped(region), DEGREES, EQUAL_AREA))


def _repaired(region: Geometry) -> Geometry:
    """Give the polygons of a geometry, valid and without overlaps."""
    parts = shapely.get_parts(shapely.force_2d(region))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    whole = shapely.MultiPolygon(list(parts[shapely.get_dimensions(parts) == 2]))
    if whole.is_valid:
        return whole
    return shapely.make_valid(whole, method="structure", keep_collapsed=False)


def _wrapped(region: Geometry) -> Geometry:
    """Move the parts of a region that lie past ±180° round to the other side."""
    west, south, east, north = shapely.bounds(region)
    if west < -720 or east > 720:
        raise InputError("The region's coordinates are not degrees: is its SRID right?")
    tiles.check_points(0, [south, north])
    if not (west < -180 or east > 180):
        return region
    turns = [affinity.translate(region, 360 * turn) for turn in range(-2, 3)]
    return _repaired(
        shapely.union_all(shapely.intersection(turns, shapely.box(-180, -90, 180, 90)))
    )


def _untorn(region: Geometry) -> Geometry:
    """Mend a region of short segments that was just brought into degrees, if it may be torn."""
    west, _, east, _ = shapely.bounds(region)
    if east - west <= 180:
        return _repaired(region)
    rings = ([*map(_inside_ring, shapely.get_rings(part))] for part in shapely.get_parts(region))
    return shapely.union_all(
        [shapely.difference(shell, shapely.union_all(holes)) for shell, *holes in rings]
    )


def _inside_ring(ring: Geometry) -> Geometry:
    """Follow a ring across the antimeridian. One that goes right round holds the nearer pole."""
    points = shapely.get_coordinates(ring)
    lon, lat = points.T
    points[1:, 0] -= 360 * np.cumsum(np.round(np.diff(lon) / 360))
    if abs(lon[-1] - lon[0]) > 180:
        pole = math.copysign(90, lat.mean())
        points = np.vstack([points, (lon[-1], pole), (lon[0], pole)])
    return _wrapped(_repaired(shapely.Polygon(points)))


def _transformed(region: Geometry, source: int, target: int) -> Geometry:
    project = transformer(source, target).transform
    moved = shapely.transform(region, lambda points: np.column_stack(project(*points.T)))
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise InputError(f"The region is outside the ground that SRID {source} covers.")
    return moved


def _diagonal(region: Geometry) -> float:
    west, south, east, north = shapely.bounds(region)
    return math.hypot(east - west, north - south)
