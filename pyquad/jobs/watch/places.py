"""Places on the map: tiles or the user's regions, and the events in each."""

import hashlib
import json
from collections.abc import Mapping, Sequence

import numpy as np
import shapely

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.geometry import Shapes
from pyquad.core.shapes import from_geojson, in_world, to_geojson
from pyquad.errors import InputError
from pyquad.estimators.study_area.polygons import check_polygon
from pyquad.loaders.regions import NOWHERE, as_regions, read_regions
from pyquad.store.watches.storage import Geometry

FINEST_ZOOM = 18
ENOUGH_EVENTS = 2  # a period in a tile: a rise by half in four such shows in some 16 periods
MOST_TILES = 1500  # more of them cost time, and raise the limit for all
ENOUGH_TILES = 16  # to tell a hot-spot from the trend
_ROUNDING = 1e-4  # of a region's area: what a trip through another CRS or format may move
_MOVED = 2e-5  # degrees, or 2 m: the same for a line


class TileGrid:
    """The tiles of one zoom. Those with events become places."""

    def __init__(self, zoom: int) -> None:
        self.zoom = int(tiles.check_tiles(zoom, 0, 0).z)

    def count(self, events: Floats) -> tuple[list[str], Floats]:
        """Give the places that hold some of these (lon, lat, weight), and the weight in each."""
        x, y = tiles.xy_at(events[:, 0], events[:, 1], self.zoom)
        kept = (x != tiles.OFF_MAP) & (events[:, 2] > 0)
        codes, which = np.unique(tiles.interleave(x[kept], y[kept]), return_inverse=True)
        names = [f"{self.zoom}/{x}/{y}" for x, y in zip(*tiles.deinterleave(codes), strict=True)]
        return names, np.bincount(which, events[kept, 2]).astype(np.float64)


class RegionGrid:
    """The user's regions. An event on a border, or where they overlap, counts for the first."""

    def __init__(self, shapes: Mapping[str, Geometry], reach: float | None) -> None:
        self._regions = as_regions(shapes, from_geojson(shapes.values()), reach=reach)

    def count(self, events: Floats) -> tuple[list[str], Floats]:
        owner = self._regions.locate(events[:, 0], events[:, 1])
        weight = np.bincount(owner[owner != NOWHERE], events[owner != NOWHERE, 2])
        held = np.flatnonzero(weight)
        return [self._regions.names[n] for n in held], weight[held].astype(np.float64)


def region_shapes(source: Shapes, column: str | None, reach: float | None) -> dict[str, Geometry]:
    """Read regions as a watch stores them."""
    regions = read_regions(source, column, reach)
    if len(regions) < 2:
        raise InputError("`regions` needs at least two places, to tell a hot-spot from a trend.")
    regions.warn_of_overlaps()
    return dict(zip(regions.names, map(to_geojson, regions.drawn), strict=True))


def same_ground(given: Mapping[str, Geometry], stored: Mapping[str, Geometry]) -> bool:
    """Tell whether regions are those of a watch, however their outlines are written."""
    if given.keys() != stored.keys() or None in stored.values():
        return False
    outlines = from_geojson(given.values()), from_geojson(stored[name] for name in given)
    if (shapely.get_dimensions(np.concatenate(outlines)) == 1).any():
        return bool((shapely.hausdorff_distance(*outlines) <= _MOVED).all())
    return all(
        (a ^ b).area <= _ROUNDING * a.area
        for a, b in zip(*(map(check_polygon, shapes) for shapes in outlines), strict=True)
    )


def digest(shapes: Mapping[str, Geometry]) -> str:
    return hashlib.sha256(json.dumps(shapes, sort_keys=True).encode()).hexdigest()[:16]


def tile_shape(place: str) -> Geometry:
    west, south, east, north = map(float, tiles.bounds(*map(int, place.split("/"))))
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


def positions(shapes: Sequence[Geometry]) -> Floats | None:
    """Give the centres in world coordinates, on the turn of the world that the first is on."""
    if None in shapes:
        return None
    return shapely.get_coordinates(shapely.centroid(in_world(from_geojson(shapes))))


def choose_zoom(by_category: Sequence[Floats], periods: int) -> int:
    """Give the finest zoom at which the typical event has enough of its kind in its tile."""
    cells = [tiles.cell(events[:, 0], events[:, 1]) for events in by_category]
    for zoom in range(FINEST_ZOOM, 0, -1):
        groups = [np.unique(c >> 2 * (tiles.MAX_ZOOM - zoom), return_counts=True) for c in cells]
        codes, counts = (np.concatenate(parts) for parts in zip(*groups, strict=True))
        busy = np.median(np.repeat(counts, counts)) >= ENOUGH_EVENTS * periods
        if busy and len(np.unique(codes)) <= MOST_TILES:
            break
        if len(np.unique(codes >> 2)) < ENOUGH_TILES:
            break
    return zoom
