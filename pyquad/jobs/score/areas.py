"""The area against which a hit rate is measured."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats
from pyquad.core import surface
from pyquad.core.clipping import RegionTiles
from pyquad.core.geometry import Shapes
from pyquad.core.results import Pieces
from pyquad.estimators.grid import resolution
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.study_area import polygons
from pyquad.jobs.score.covered import covered_km2


class CoveredArea:
    """The ground that some events cover. Scores on the same events can be compared."""

    def __init__(self, counts: Cells) -> None:
        self.km2 = covered_km2(counts)

    def holds(self, lon: Floats, lat: Floats) -> Bools:
        return np.ones(len(lon), np.bool_)

    def areas_km2(self, pieces: Pieces) -> Floats:
        """Give whole areas: dense ground on which no event fell was a wrong guess, and counts."""
        return tiles.row_area_km2(pieces.z, pieces.y)


class PolygonArea:
    """A study area, as disjoint tiles and the share of each that is inside."""

    def __init__(self, within: Shapes) -> None:
        from pyquad.loaders.regions import read_area

        self._polygon = polygons.check_polygon(read_area(within))
        zoom = resolution.zoom_for_area(tiles.MAX_ZOOM, *polygons.world_size(self._polygon), None)
        cut = RegionTiles.at_zoom([self._polygon], zoom)
        self._inside = surface.added_up(cut.keys, cut.share)
        self.km2 = float(cut.share @ tiles.key_area_km2(cut.keys))

    def holds(self, lon: Floats, lat: Floats) -> Bools:
        return polygons.contains(self._polygon, lon, lat)

    def areas_km2(self, pieces: Pieces) -> Floats:
        """Give the area of each piece that is inside."""
        return self._inside.masses(tiles.to_key(pieces.z, pieces.x, pieces.y))


ScoredArea: TypeAlias = CoveredArea | PolygonArea
