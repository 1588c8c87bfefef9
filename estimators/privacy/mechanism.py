"""Which counts to ask the curator for, and the maps that are made of them.

Noise drowns small counts, and large tiles hide detail. So each slice is counted three times: as a
whole, on coarse tiles that find where its events are, and on tiles that are small only there. This
is the adaptive grid of Qardaji, Yang and Li ("Differentially Private Grids for Geospatial Data"),
on a quadtree, and with a smooth estimate between the steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.core.density import Density
from pyquad.estimators.fit_plan import FLOOR
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.resolution import MAX_TILES
from pyquad.estimators.privacy.area_raster import AreaRaster, Rasters
from pyquad.estimators.privacy.curator import Curator, NoisyCounts
from pyquad.estimators.privacy.denoising import corrected
from pyquad.estimators.tiling.tiler import tiler_for

# Per cent of ε. The check needs as much as it has to tell a handful of events from a hundred.
# Moving half of the coarse share to the fine would gain 0.005 in mean log value, but the difference
# of two releases would then tell more of their new events.
_CHECK, _WHOLE, _COARSE, _FINE = 10, 2, 20, 68

# Five times the scale of the check's noise, at ε = 1: no events at all pass once in 300 times.
_FEWEST_AT_ONE = 50
_FEWEST = 20  # which make no map even without noise

# A tile is split while it expects more events than so many times the scale of its noise.
_EVENTS_PER_SCALE = 4

# The fewest pixels that draw an outline and a smooth slope, and the most that are worth their time
# unless the events crowd together. Between those, so many for each count of the size of its noise.
_PIXELS = 2**13, 2**15
_PIXELS_PER_SCALE = 8

_TOLERANCE = 0.002  # of the mean log value, which tiles may lose before their squares show

_WORLD = np.zeros(1, np.int64)


class PrivateMap(NamedTuple):
    """A density, with what the noisy counts tell of its quality."""

    density: Density
    zoom: int
    square_m: float  # the side of the counted tile in which the median event lies
    total_error: float  # the standard deviation of the noise in the total


def fewest_units(epsilon: float) -> int:
    """Give about how many events, or addresses, a map needs."""
    return max(math.ceil(_FEWEST_AT_ONE / epsilon), _FEWEST)


def has_enough(curator: Curator) -> bool:
    """Tell whether there seem to be enough events for a map.

    The maps use nothing of this draw, so asking until it passes does not bias them.
    """
    return curator.has_units(fewest_units(curator.epsilon), _CHECK)


def private_maps(curator: Curator, rasters: Rasters) -> Iterator[PrivateMap]:
    """Give a map of each slice, within a study area."""
    for number in range(curator.slices):
        yield _private_map(curator, number, rasters)


def _private_map(curator: Curator, number: int, rasters: Rasters) -> PrivateMap:
    def counted(raster: AreaRaster, expected: Floats, percent: int) -> NoisyCounts:
        keys = raster.partition(expected, _EVENTS_PER_SCALE * curator.scale(percent))
        return curator.count(number, keys, percent)

    whole = curator.count(number, _WORLD, _WHOLE)
    guess = max(float(whole.counts[0]), whole.scale, 1.0)

    def even(raster: AreaRaster) -> Floats:
        return guess * raster.km2 / float(raster.km2.sum())

    raster = rasters.having(np.clip(_PIXELS_PER_SCALE * guess / curator.scale(_FINE), *_PIXELS))
    coarse = counted(raster, even(raster), _COARSE)
    expected = corrected(raster, even(raster), coarse)
    crowding = _median(expected, expected) / (_EVENTS_PER_SCALE * curator.scale(_FINE))
    finer = rasters.at(raster.zoom + math.ceil(math.log(max(crowding, 1), 4)))
    if finer is not raster:
        raster, expected = finer, corrected(finer, even(finer), coarse)
    fine = counted(raster, expected, _FINE)
    expected = corrected(raster, expected, fine)

    total, error = _total([whole, coarse, fine])
    km2, events = np.add.reduceat([raster.km2, expected], raster.runs(fine.keys)[0], axis=1)
    side = 1000 * math.sqrt(_median(km2, events))
    cover = raster.area.cover
    tiler = tiler_for(Cells(raster.zoom, raster.codes, expected), cover, cover, FLOOR)
    shape, _ = tiler.best(MAX_TILES, tolerance=_TOLERANCE)
    return PrivateMap(Density(shape, total), raster.zoom, side, error)


def _total(rounds: Sequence[NoisyCounts]) -> tuple[float, float]:
    """Weigh the rounds' sums by their precision. Give the mean and its standard deviation.

    The mean is at least 1, since a density with a total of 0 has no intensity to draw.
    """
    precisions = [1 / (len(seen.keys) * seen.variance) for seen in rounds]
    mean = float(np.average([seen.counts.sum() for seen in rounds], weights=precisions))
    return float(max(round(mean), 1)), 1 / math.sqrt(sum(precisions))


def _median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
