"""Where, how finely and in how many tiles a density is to be fitted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyquad import tiles
from pyquad.core.density import Density, own_surface, surface_of
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.tile_set import TileSet
from pyquad.estimators.study_area.strays import Footprint
from pyquad.estimators.tiling.tiler import Loss, Tiler, tiler_for

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from pyquad.estimators.pooled_events import PooledEvents
    from pyquad.estimators.study_area.polygons import StudyArea

# The share of the mass that is spread evenly, so that no new event has value 0.
FLOOR = 1e-4

# The thinnest ground that holds this share of the mass has nothing but the floor and far tails.
_TAILS = 2e-3


class Tiled(NamedTuple):
    """A density, and what its tiles lost of the estimate."""

    density: Density
    loss: Loss


@dataclass(frozen=True, eq=False)
class FitPlan:
    """What `DensityEstimator.fit` settles before the estimator's own work begins."""

    polygon: BaseGeometry | None  # `within`, checked
    zoom: int
    max_tiles: int
    tolerance: float  # the mean log value that fewer tiles may lose: 0 if `max_tiles` was stated
    area: StudyArea | None
    footprint: Footprint
    pool: PooledEvents | None
    events: int  # those that are fitted
    total: float  # their weight
    strays: int
    outside: int

    @property
    def ground(self) -> TileSet:
        """Where a new event may fall: the study area, or else around the events' footprint."""
        return self.footprint.with_margin if self.area is None else self.area.cover

    def tile(self, cells: Cells, allowed: TileSet | None = None) -> Tiled:
        """Give the best tiles for a grid, 0 outside both the study area and `allowed`."""
        shape, loss = self.tiler(cells, allowed).best(self.max_tiles, tolerance=self.tolerance)
        return Tiled(Density(shape, self.total), loss)

    def tiler(self, cells: Cells, allowed: TileSet | None = None) -> Tiler:
        """Lay a grid on the floor, ready to be tiled."""
        if self.area is not None:
            allowed = self.area.cover if allowed is None else allowed & self.area.cover
        return tiler_for(cells, allowed, self.ground, FLOOR)

    def floor_of(self, density: Density) -> float:
        """Give the value per km² at or under which a point has only the floor and far tails."""
        keys, values = surface_of(density).pieces()
        order = np.argsort(values)
        values, areas = values[order], tiles.key_area_km2(keys[order])
        beyond = values[np.searchsorted(np.cumsum(values * areas), _TAILS)]
        # Without a study area the lowest value is that of the margin, however much mass it holds.
        even = FLOOR / areas.sum()
        lowest = values[0] if self.area is None and values[0] < values[-1] else even
        return float(f"{1.01 * values[values < beyond].max(initial=lowest):.3g}")

    def params(self, tiled: Tiled, floor: float | None = None) -> dict[str, Any]:
        """Give the entries that every estimator's `params_` has."""
        own_tiles = len(own_surface(tiled.density).keys)
        return {
            "zoom": self.zoom,
            "max_tiles": own_tiles if self.tolerance else self.max_tiles,
            "tiles": own_tiles,
            **tiled.loss.as_json(),
            "floor": self.floor_of(tiled.density) if floor is None else floor,
            "events": self.events,
            "strays": self.strays,
            "outside": self.outside,
        }
