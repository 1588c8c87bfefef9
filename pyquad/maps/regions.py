"""A boundary's regions: their lines, the names to write on them, and those that a place takes."""

import threading
from collections import Counter
from typing import Any

import numpy as np
import shapely

from pyquad.errors import InputError
from pyquad.loaders.regions import NOWHERE, Regions
from pyquad.maps.anchors import anchor
from pyquad.maps.boundary import Boundary, lines_of, read_boundary
from pyquad.results.presentation import Presentation
from pyquad.results.result import Result

_NOTABLE = 0.5  # a second region is named if it holds this much of what the first does


class PageRegions:
    """The shapes of a boundary. They are named by `column`, or by one that tells them apart."""

    def __init__(self, boundary: Boundary | None, column: str | None) -> None:
        if boundary is None and column is not None:
            raise InputError("`region_column` names a column of `boundary`: give that too.")
        self._features = features = read_boundary([] if boundary is None else boundary)
        names = features.own_names(column)
        named = np.flatnonzero(shapely.area(features.geometries) > 0) if names else np.arange(0)
        self._regions = Regions(np.array(names or [], object)[named], features.geometries[named])
        self._locating = threading.Lock()  # GEOS indexes a prepared shape on its first use

    def lines(self) -> list[Any]:
        return [line.round(6).tolist() for line in lines_of(self._features)]

    def labels(self) -> list[dict[str, Any]]:
        """Give each name with a point inside its region and the region's box, largest first."""
        names, shapes = self._regions.names, self._regions.shapes
        middles = shapely.centroid(shapes)
        inside = np.where(
            shapely.contains(shapes, middles), middles, shapely.point_on_surface(shapes)
        )
        points, boxes = shapely.get_coordinates(inside).round(6), shapely.bounds(shapes).round(6)
        return [
            {"name": names[i], "point": points[i].tolist(), "box": boxes[i].tolist()}
            for i in np.argsort(-shapely.area(shapes), kind="stable")
        ]

    def name_at(self, lon: float, lat: float) -> str | None:
        with self._locating:
            [region] = self._regions.locate([(lon + 180) % 360 - 180], [lat])
        return None if region == NOWHERE else self._regions.names[region]

    def name_of(self, geojson: dict[str, Any], spots: list[list[float]] | None) -> str | None:
        """Name an area by the one or two regions that hold most of its events.

        `spots` are points that stand for equal shares of those. Without them, its ground decides.
        """
        if not len(self._regions):
            return None
        lon, lat = np.transpose(spots or _spread_over(shapely.geometry.shape(geojson)))
        with self._locating:
            found = self._regions.locate((lon + 180) % 360 - 180, lat)
        held = Counter(found[found != NOWHERE].tolist()).most_common(2)
        chosen = [region for region, count in held if count >= _NOTABLE * held[0][1]]
        return " and ".join(self._regions.names[region] for region in chosen) or None


def presented(result: Result, boundary: Boundary | None) -> Presentation:
    """Present a result, whose nameless areas take their names from a boundary."""
    return Presentation(result, None if boundary is None else PageRegions(boundary, None).name_of)


def _spread_over(shape: shapely.Geometry) -> list[tuple[float, float]]:
    west, south, east, north = shapely.bounds(shape)
    lon, lat = np.meshgrid(np.linspace(west, east, 12), np.linspace(south, north, 12))
    inside = shapely.contains_xy(shape, lon, lat)
    return [anchor(shape), *zip(lon[inside], lat[inside], strict=True)]
