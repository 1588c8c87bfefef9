"""Drawing a density at a resolution that suits the view.

Events repeat at addresses, and a country's at towns. From afar, such a density is a few dark
specks on pale ground, and the eye cannot add them up. So a map shows the mean over larger cells,
which keeps the mass, and smaller cells as it is zoomed in.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.core.raster import Frame, PixelWindow, cell_zoom, render
from pyquad.core.results import Pieces

# Cells are from 2 to 8 pixels of a screen wide: in zooms above a pixel's.
_FINEST_CELL, _COARSEST_CELL = 1, 3
# Mass that fills the ground has the dimension 2, mass on streets 1, and mass at points 0. Chicago's
# thefts have 1.5 at 114 m, where they read as a surface, and 1.1 at 57 m, where they do not.
_SURFACE_DIMENSION = 1.4
# Below this, even the largest cells stand alone, and a picture smooths them.
_POINT_DIMENSION = 1.0
_KERNEL_PIXELS, _GROUND_PIXELS = 3.5, 16  # standard deviations: of a point, and of what is between
_OVERVIEW_PIECES = 20_000  # enough to frame a map by


class _Level(NamedTuple):
    keys: Ints
    mass: Floats


class Pyramid:
    """A density's pieces, which are in Z-order, and their means over the cells of each zoom."""

    def __init__(self, pieces: Pieces) -> None:
        self.finest = int(pieces.z.max(initial=0))
        self._cell_zoom = cell_zoom(pieces)
        self._pieces = {self.finest: pieces}

    def at(self, zoom: int) -> Pieces:
        """Give pieces that are no finer than a zoom."""
        zoom = min(max(zoom, 0), self.finest)
        if zoom not in self._pieces:
            self._pieces[zoom] = Pieces(
                *tiles.from_key(self._levels[zoom].keys), self.masses(zoom)[0]
            )
        return self._pieces[zoom]

    def masses(self, zoom: int) -> tuple[Floats, Floats]:
        """Give the values of those pieces, and their masses."""
        keys, mass = self._levels[zoom]
        return mass / tiles.key_area_km2(keys), mass

    def overview(self) -> Pieces:
        """Give the finest pieces of which there are not many."""
        return self.at(max(z for z, of in self._levels.items() if len(of.keys) <= _OVERVIEW_PIECES))

    def zoom_for(self, pixel_zoom: float) -> int:
        """Choose the zoom of the cells for a view in which a tile of `pixel_zoom` is a pixel."""
        zoom = min(round(pixel_zoom) - _FINEST_CELL, self._cell_zoom)
        coarsest = max(round(pixel_zoom) - _COARSEST_CELL, 0)
        while zoom > coarsest and self.dimension(zoom) < _SURFACE_DIMENSION:
            zoom -= 1
        return max(zoom, 0)

    def is_points(self, pixel_zoom: float) -> bool:
        """Tell whether the mass lies in spots that are far apart, and each too small to see."""
        zoom = self.zoom_for(pixel_zoom)
        is_coarsest = zoom <= round(pixel_zoom) - _COARSEST_CELL
        return (
            is_coarsest and zoom < self._cell_zoom and self.dimension(zoom + 1) < _POINT_DIMENSION
        )

    def dimension(self, zoom: int) -> float:
        """Give Rényi's information dimension: the bits of entropy that cells of a zoom add."""
        return self._entropies[zoom] - self._entropies[zoom - 1] if zoom > 0 else 2

    @cached_property
    def _entropies(self) -> dict[int, float]:
        found = {}
        for zoom, (keys, mass) in self._levels.items():
            share, finer = mass[mass > 0] / mass.sum(), zoom - (keys[mass > 0] & 31)
            found[zoom] = float((share * (2 * finer - np.log2(share))).sum())
        return found

    @cached_property
    def _levels(self) -> dict[int, _Level]:
        z, x, y, value = self._pieces[self.finest]
        keys = tiles.to_key(z, x, y)
        levels = {self.finest: _Level(keys, value * tiles.key_area_km2(keys))}
        for zoom in reversed(range(self.finest)):
            keys, mass = levels[zoom + 1]
            below = 2 * (tiles.MAX_ZOOM - zoom) + 5
            keys = np.where(keys & 31 > zoom, keys >> below << below | zoom, keys)
            firsts = np.flatnonzero(np.diff(keys, prepend=-1))
            levels[zoom] = _Level(keys[firsts], np.add.reduceat(mass, firsts))
        return levels


def for_picture(
    pyramids: list[Pyramid], frame: Frame, pixels: float, zoom: int | None = None
) -> tuple[list[Pieces], str]:
    """Give what to draw in frames of so many pixels of a screen across, and say what it is."""
    pixel_zoom = math.log2(pixels / frame.width)
    latitude = float(tiles.to_degrees(0, (frame.top + frame.bottom) / 2)[1])
    if zoom is None and all(pyramid.is_points(pixel_zoom) for pyramid in pyramids):
        width = ground_width(pixel_zoom - math.log2(2 * _KERNEL_PIXELS), latitude)
        return [_smoothed(p, frame, pixel_zoom) for p in pyramids], f"smoothed over {width} or more"
    if zoom is None:
        wishes = [(pyramid.zoom_for(pixel_zoom), pyramid.finest) for pyramid in pyramids]
        zoom = min((wish for wish, finest in wishes if wish < finest), default=tiles.MAX_ZOOM)
    is_averaged = any(zoom < pyramid.finest for pyramid in pyramids)
    words = f"mean over squares of {ground_width(zoom, latitude)}" if is_averaged else ""
    return [pyramid.at(zoom) for pyramid in pyramids], words


def ground_width(zoom: float, latitude: float) -> str:
    """Say to two digits how wide a tile is."""
    km = 2 * math.pi * tiles.EQUATOR_RADIUS_KM * math.cos(math.radians(latitude)) / 2**zoom
    metres = float(f"{1000 * km:.2g}")
    return f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"


def _smoothed(pyramid: Pyramid, frame: Frame, pixel_zoom: float) -> Pieces:
    """Spread the mass with Gaussian kernels. What lies just outside the frame counts too.

    The ground between the points lies in a few large tiles. It gets a wider kernel, since their
    edges are not in the events.
    """
    from scipy.ndimage import gaussian_filter, grey_opening

    zoom = max(round(pixel_zoom), 0)
    window = PixelWindow.covering(frame.widened(3 * _GROUND_PIXELS * 0.5**pixel_zoom), zoom)
    areas, pixel = window.areas_km2(), 2 ** (zoom - pixel_zoom)
    values = render(pyramid.at(zoom), window)
    ground = grey_opening(values, math.ceil(_GROUND_PIXELS * pixel))
    mass = gaussian_filter((values - ground) * areas, _KERNEL_PIXELS * pixel)
    mass += gaussian_filter(ground * areas, _GROUND_PIXELS * pixel)
    y, x = np.nonzero(mass > 0)
    return Pieces(
        np.full(len(x), zoom), (x + window.x) % 2**zoom, y + window.y, (mass / areas)[y, x]
    )
