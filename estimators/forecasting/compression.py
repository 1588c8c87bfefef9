"""Patterns as densities: one base, which is their sum, and a factor for each."""

import math

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.density import Density, surface_of
from pyquad.estimators.grid.quadtree import Quadtree
from pyquad.estimators.tiling.tiler import Tiler

_MOST_BASE_TILES = 60_000
_MOST_FACTOR_TILES = 12_000
_TILES_PER_ROOT_EVENT = 50

# A tile must add this much to the mean log value.
_LEAST_GAIN = 1e-7


def base_density(tree: Quadtree, mass: Floats, total: float) -> Density:
    """Give the best tiles for a mass on each node."""
    barred = np.zeros(len(mass), np.bool_)
    tiler = Tiler(tree.keys, tree.first_child, tree.area, mass / mass[0], barred)
    return Density(tiler.best(_MOST_BASE_TILES, least_gain=_LEAST_GAIN)[0], total)


def on_base(tree: Quadtree, mass: Floats, total: float, base: Density, events: int) -> Density:
    """Give the base times the best tiles for a mass that was learned from so many events."""
    most = min(math.ceil(_TILES_PER_ROOT_EVENT * math.sqrt(events)), _MOST_FACTOR_TILES)
    room = np.maximum(surface_of(base).masses(tree.keys), 1e-30)
    tiler = Tiler.for_factor(tree.keys, tree.first_child, room, mass / mass[0])
    factor, _ = tiler.best(most, least_gain=_LEAST_GAIN)
    return Density.from_factor(base, *tiles.from_key(factor.keys), factor.heights, total)
