"""Where, how finely and in how many tiles a density is to be fitted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyquad.density import Density
from pyquad.estimators.cells import Cells
from pyquad.estimators.cover import Cover
from pyquad.estimators.pool import Pool
from pyquad.estimators.strays import Body
from pyquad.estimators.tiling import best_tiles

if TYPE_CHECKING:
    from pyquad.estimators.area import StudyArea

# The share of the mass that is spread evenly, so that no new event has value 0.
FLOOR = 1e-4


@dataclass(frozen=True, eq=False)
class Plan:
    """What `DensityEstimator.fit` settles before the estimator's own work begins."""

    zoom: int
    max_tiles: int
    area: StudyArea | None
    body: Body
    pool: Pool | None
    events: int  # those that are fitted
    total: float  # their weight
    strays: int
    outside: int

    @property
    def ground(self) -> Cover:
        """Where a new event may fall: the study area, or else around the body of the data."""
        return self.body.footprint if self.area is None else self.area.cover

    def tile(self, cells: Cells, allowed: Cover | None = None, floor: float = FLOOR) -> Density:
        """Give the best tiles for a grid, 0 outside both the study area and `allowed`."""
        if self.area is not None:
            allowed = self.area.cover if allowed is None else allowed & self.area.cover
        ground = self.ground if floor else None
        return best_tiles(
            cells, self.max_tiles, self.total, allowed=allowed, floor=ground, floor_share=floor
        )

    def params(self, density: Density) -> dict[str, Any]:
        """Give the entries that every estimator's `params_` has."""
        return {
            "zoom": self.zoom,
            "max_tiles": self.max_tiles,
            "tiles": len(density),
            "events": self.events,
            "strays": self.strays,
            "outside": self.outside,
        }
