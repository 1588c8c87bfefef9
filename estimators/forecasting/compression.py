"""Patterns as densities: one base, which is their sum, and a factor for each."""

import numpy as np

from pyquad import tiles
from pyquad.core.density import Density, surface_of
from pyquad.estimators.grid.quadtree import LEAF
from pyquad.estimators.grid.resolution import LEAST_GAIN, MAX_TILES
from pyquad.estimators.multiscale.ground import Support
from pyquad.estimators.multiscale.spreading import Mixture
from pyquad.estimators.tiling.tiler import Tiler

# A tile of a factor must add this much to the log likelihood of the slice's past events. It is far
# less than in a fit, since a thin slice's own addresses have little mass and yet lead its ranking.
PRICE = 0.005

# Its gain in mean log value lies between these.
_GAINS = 2 * LEAST_GAIN, 1e-3


def base_density(spread: Mixture, ground: Support, total: float) -> Density:
    """Give the best tiles for a pattern."""
    tiler = Tiler(*spread.draw(ground, LEAST_GAIN))
    return Density(tiler.best(MAX_TILES, least_gain=LEAST_GAIN)[0], total)


def on_base(spread: Mixture, ground: Support, total: float, base: Density, events: int) -> Density:
    """Give the base times the best tiles for a pattern that was learned from so many events."""
    least_gain = float(np.clip(PRICE / events, *_GAINS))
    keys, first_child, _, mass, _ = spread.draw(ground, least_gain)
    room, leaves = np.zeros(len(keys)), first_child == LEAF
    room[leaves] = np.maximum(surface_of(base).masses(keys[leaves]), 1e-30)
    factor, _ = Tiler.for_factor(keys, first_child, room, mass).best(
        MAX_TILES, least_gain=least_gain
    )
    return Density.from_factor(base, *tiles.from_key(factor.keys), factor.heights, total)
