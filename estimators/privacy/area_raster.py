"""The study area as pixels. It is public, and owes nothing to the events."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely
from scipy import sparse
from scipy.interpolate import BSpline

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.estimators.study_area.polygons import study_area, world_size

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

FINEST_ZOOM = 20  # four addresses a pixel

# These bound the time and the memory, at a few seconds and about 200 MB.
_MOST_PIXELS = 2**21  # in all the rows and columns that the area reaches
_MOST_ON_OUTLINE = 2**15


class Rasters:
    """A polygon's rasters, each made once. None is finer than the limits allow."""

    def __init__(self, polygon: BaseGeometry) -> None:
        self._polygon = polygon
        self._area, outline = world_size(polygon)
        west, south, east, north = shapely.bounds(shapely.get_parts(polygon)).T
        (left, top), (right, bottom) = tiles.to_world(west, north), tiles.to_world(east, south)
        width = min((right - left).sum(), right.max() - left.min())
        height = min((bottom - top).sum(), bottom.max() - top.min())
        limits = math.log(_MOST_PIXELS / (width * height), 4), math.log2(_MOST_ON_OUTLINE / outline)
        self._finest = min(FINEST_ZOOM, *map(math.floor, limits))
        self._made: dict[int, AreaRaster] = {}

    def at(self, zoom: int) -> AreaRaster:
        zoom = max(0, min(zoom, self._finest))
        if zoom not in self._made:
            self._made[zoom] = AreaRaster(self._polygon, zoom)
        return self._made[zoom]

    def having(self, pixels: float) -> AreaRaster:
        """Give the coarsest raster that has so many pixels."""
        return self.at(math.ceil(math.log(pixels / self._area, 4)))


class AreaRaster:
    """The tiles of one zoom that share ground with a polygon.

    A vector has a number for each of these pixels, in Z-order, so the pixels of any larger tile
    are one run of it.
    """

    def __init__(self, polygon: BaseGeometry, zoom: int) -> None:
        self.zoom, self.area = zoom, study_area(polygon, zoom)
        self.codes = self.area.cover.codes(zoom)
        x, y = tiles.deinterleave(self.codes)
        self.km2 = tiles.row_area_km2(zoom, y) * self.area.fractions(self.codes)
        # An image holds only the rows and columns in use, so far islands cost little.
        self._rows, row = np.unique(y, return_inverse=True)
        self._columns, column = np.unique(x, return_inverse=True)
        self._places = row * len(self._columns) + column
        self._bases: dict[float, list[sparse.sparray]] = {}

    @cached_property
    def extent(self) -> int:
        """The longer side of the area's box, in pixels."""
        return int(max(np.ptp(self._rows), np.ptp(self._columns))) + 1

    def runs(self, keys: Ints) -> tuple[Ints, Ints]:
        """Give the first pixel of each tile, and the one after its last."""
        shift = 2 * (tiles.MAX_ZOOM - self.zoom)
        first, end = (np.searchsorted(self.codes, at >> shift) for at in tiles.cell_range(keys))
        return first, end

    def partition(self, amounts: Floats, most: float) -> Ints:
        """Cover the area with the largest tiles that hold at most so much, or are one pixel."""
        before = np.append(0, np.cumsum(amounts))
        codes, found = np.zeros(1, np.int64), []
        for zoom in range(self.zoom + 1):
            keys = codes << 2 * (tiles.MAX_ZOOM - zoom) + 5 | zoom
            first, end = self.runs(keys)
            split = (before[end] - before[first] > most) & (end - first > 1)
            found.append(keys[~split & (end > first)])
            codes = np.add.outer(4 * codes[split], np.arange(4)).ravel()
        return np.sort(np.concatenate(found))

    def blurred(self, amounts: Floats, spacing: float) -> Floats:
        """Sum the amounts around each pixel, with weights that fall from 1 like a Gaussian's.

        The weights are B Bᵀ, where B holds cubic B-splines whose knots are `spacing` pixels apart.
        So a wide blur costs no more than a narrow one.
        """
        if spacing not in self._bases:
            bases = [_splines(positions, spacing) for positions in (self._rows, self._columns)]
            self._bases[spacing] = [*bases, *(basis.T for basis in bases)]
        to_rows, to_columns, from_rows, from_columns = self._bases[spacing]
        image = np.zeros((len(self._rows), len(self._columns)), np.float32)
        image.ravel()[self._places] = amounts
        blurred = to_rows @ (to_columns @ (from_columns @ (from_rows @ image).T)).T
        return np.asarray(blurred.ravel()[self._places], np.float64)

    @staticmethod
    def blur_area(spacing: float) -> float:
        """Give the sum of a blur's weights. 151/315 is the integral of a B-spline's square."""
        return (spacing * 315 / 151) ** 2


def _splines(positions: Ints, spacing: float) -> sparse.csr_array:
    """Give a row for each position, of length 1, and a column for each spline that is in use."""
    along = (positions - positions[0] + 0.5) / spacing
    basis = BSpline.design_matrix(along, np.arange(-3.0, along[-1] + 5), 3)
    basis = basis[:, np.unique(basis.indices)]
    lengths = np.sqrt(basis.multiply(basis).sum(axis=1))
    return sparse.csr_array(basis.multiply(1 / lengths[:, None]), dtype=np.float32)
