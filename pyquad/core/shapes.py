"""Shapely shapes in degrees: as GeoJSON, from tiles, and in world coordinates."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from pyquad import tiles
from pyquad._util.arrays import Floats


def to_geojson(shape: shapely.Geometry) -> dict[str, Any]:
    """Give a shape as JSON would read it back, with lists and no tuples."""
    return dict(json.loads(shapely.to_geojson(shape)))


def from_geojson(geojsons: Iterable[dict[str, Any] | None]) -> NDArray[Any]:
    """Give an array of shapes, with None for None."""
    texts = [geojson and json.dumps(geojson) for geojson in geojsons]
    return np.asarray(shapely.from_geojson(np.array(texts, object)))


def lengths_km(lines: NDArray[Any]) -> list[float]:
    from pyproj import Geod

    return [metres / 1000 for metres in map(Geod(ellps="WGS84").geometry_length, lines)]


def united_tiles(z: ArrayLike, x: ArrayLike, y: ArrayLike) -> shapely.Geometry:
    """Give the ground of some tiles as one shape, with no corner on a straight edge."""
    return shapely.simplify(shapely.union_all(shapely.box(*tiles.bounds(z, x, y))), 0)


def in_world(shapes: NDArray[Any]) -> NDArray[Any]:
    """Give shapes in world coordinates, on the turn of the world that the first is on."""

    def project(degrees: Floats) -> Floats:
        latitude = degrees[:, 1].clip(-tiles.MAX_LATITUDE, tiles.MAX_LATITUDE)
        u, v = tiles.to_world(degrees[:, 0], latitude)
        return np.column_stack([u - np.round(u - u[:1]), v])

    return np.asarray(shapely.transform(shapes, project))
