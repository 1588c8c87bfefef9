"""The page's boundary: its lines, the names to write on it, and the name at a point."""

import threading
from typing import Any

import numpy as np
import shapely

from pyquad.errors import InputError
from pyquad.loaders.features import read_features
from pyquad.loaders.regions import NOWHERE, Regions
from pyquad.maps.boundary import Boundary, lines_of


class PageRegions:
    """The shapes of a boundary. They are named by `column`, or by one that tells them apart."""

    def __init__(self, boundary: Boundary | None, column: str | None) -> None:
        if boundary is None and column is not None:
            raise InputError("`region_column` names a column of `boundary`: give that too.")
        self._features = features = read_features([] if boundary is None else boundary)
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
