"""Which events fall on a density's densest ground."""

from functools import lru_cache

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.core import steps
from pyquad.core.density import Density, own_surface, surface_of, values_on
from pyquad.core.results import Pieces
from pyquad.core.surface import Surface
from pyquad.jobs.score.areas import ScoredArea

AREA_SHARES = np.array([0.01, 0.05, 0.10])

# Two values that differ by rounding alone, as products in another order do, are one level.
_LEVEL = 1 + 1e-12
_FINE_BITS = 47  # of a float: those before them cut each doubling into 32 bands


def hit_shares(density: Density, values: Floats, area: ScoredArea) -> Floats:
    """Tell, for each share of the area, which events fall on its densest ground.

    Where only a part of some level ground is needed, each event on it counts for that part.
    """
    if not len(values):
        return np.zeros((len(AREA_SHARES), 0))
    levels, areas = _ground(density, area)
    levels, areas = np.append(levels, 0), np.append(areas, max(area.km2 - areas.sum(), 0))
    # Only the band in which a share of the area is reached needs sorting.
    bands = levels.view(np.int64) >> _FINE_BITS
    bands = bands.max() - bands
    reached = np.append(0, np.cumsum(np.bincount(bands, areas)))
    shares = []
    for wanted in AREA_SHARES * area.km2:
        band = np.searchsorted(reached, wanted) - 1
        near = np.flatnonzero((bands >= band - 1) & (bands <= band + 1))
        near = near[np.argsort(-levels[near])]
        room = wanted - reached[max(band - 1, 0)]
        last = levels[near[min(np.searchsorted(np.cumsum(areas[near]), room), len(near) - 1)]]
        above, below = levels[near] > last * _LEVEL, levels[near] < last / _LEVEL
        part = (room - areas[near[above]].sum()) / areas[near[~above & ~below]].sum()
        shares.append(np.where(values > last * _LEVEL, 1, part * (values >= last / _LEVEL)))
    return np.clip(shares, 0, 1)


def _ground(density: Density, area: ScoredArea) -> tuple[Floats, Floats]:
    """Give the values and areas of disjoint pieces, without multiplying a shared base out."""
    if density.parent is None:
        return _measured(*surface_of(density).pieces(), area)
    factor = own_surface(density)
    first, end, levels, areas = _parent_ground(surface_of(density.parent), area)
    after = np.searchsorted(first, factor.edges)
    levels = levels * np.repeat(factor.levels, np.diff(after, append=len(first)))

    # A piece within which the factor changes gives way to smaller ones.
    cuts = (after > 0) & (factor.edges < end[after - 1])
    if not cuts.any():
        return levels, areas
    split = np.unique(after[cuts] - 1)
    edges = np.unique(np.concatenate([first[split], end[split], factor.edges[cuts]]))
    inside = edges < end[split][np.searchsorted(first[split], edges, side="right") - 1]
    keys = steps.cut_into_tiles(edges, inside)[0]
    small_levels, small_areas = _measured(keys, values_on(density, keys >> 5), area)
    areas = np.append(areas, small_areas)
    areas[split] = 0
    return np.append(levels, small_levels), areas


@lru_cache(maxsize=2)  # densities come in the order of their names, and so parent by parent
def _parent_ground(parent: Surface, area: ScoredArea) -> tuple[Ints, Ints, Floats, Floats]:
    keys, levels = parent.pieces()
    return *tiles.cell_range(keys), *_measured(keys, levels, area)


def _measured(keys: Ints, levels: Floats, area: ScoredArea) -> tuple[Floats, Floats]:
    return levels, area.areas_km2(Pieces(*tiles.from_key(keys), levels))
