"""The scikit-learn estimator that joins the pilot to the tiles."""

from __future__ import annotations

from typing import Any

from shapely.geometry.base import BaseGeometry

from pyquad.density import Density
from pyquad.estimators.base import DensityEstimator
from pyquad.estimators.multiscale.pilot import Pilot
from pyquad.estimators.parameters import Seed
from pyquad.estimators.plan import FLOOR, Plan
from pyquad.estimators.points import Points
from pyquad.estimators.pool import Pool
from pyquad.estimators.tiling import LEAST_GAIN

# Ground with under this share of an average tile's mass has no detail worth a tile.
_LIGHTEST = 0.03

# When the size is left open, a tile must add this much to the log likelihood of all the events.
_LEAST_WORTH = 0.02


class MultiscaleDensity(DensityEstimator):
    """The `max_tiles` tiles that maximise Σ pilot × log value.

    The pilot mixes the events, their smooths at every doubling of a cell's width, and a floor. In
    a collection it also spreads them along the events of the other slices. The mixture's weights
    maximise the leave-one-out likelihood, so there is nothing to tune and nothing random.

    A row of `X` is one event, and its weight is its size: scaling all weights changes only the
    total. docs/estimators.md has the parameters, which all estimators take.
    """

    def __init__(
        self,
        *,
        zoom: int | None = None,
        max_tiles: int | None = None,
        within: BaseGeometry | None = None,
        random_state: Seed = 0,
        collection: Pool | None = None,
    ) -> None:
        self.zoom = zoom
        self.max_tiles = max_tiles
        self.within = within
        self.random_state = random_state
        self.collection = collection

    def _estimate(self, points: Points, plan: Plan) -> tuple[Density, dict[str, Any]]:
        pilot = Pilot(points, plan)
        weights = pilot.best_weights(FLOOR)
        least_gain = _LEAST_WORTH / plan.events if self.max_tiles is None else LEAST_GAIN
        tiler = pilot.tiler(weights, _LIGHTEST / plan.max_tiles)
        density = tiler.best(plan.max_tiles, plan.total, least_gain)
        pooled = plan.pool is not None and plan.pool.borrow
        return density, {"pooled": pooled, "weights": weights.as_json()}
