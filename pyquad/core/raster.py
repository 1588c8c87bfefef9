"""A density on a grid of pixels, each a tile of one zoom, without losing any mass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.queryable import NO_TOTAL
from pyquad.core.results import Pieces
from pyquad.errors import InputError

WORLD_METRES = 2000 * math.pi * tiles.EQUATOR_RADIUS_KM  # the side of the map in EPSG:3857

_PINPOINT_LEVELS, _PINPOINT_KM2 = 4, 4e-6  # see estimators/multiscale/pinpoints.py


class Quantity(StrEnum):
    """What the number on a pixel or a polygon measures."""

    VALUE = "value"
    INTENSITY = "intensity"
    MASS = "mass"
    EVENTS = "events"

    @classmethod
    def shown_for(cls, totals: Sequence[float | None]) -> Quantity:
        """Maps are in events per km², unless a density has no events to count."""
        return cls.INTENSITY if all(totals) else cls.VALUE

    @property
    def per_km2(self) -> bool:
        return self in (Quantity.VALUE, Quantity.INTENSITY)

    @property
    def in_events(self) -> bool:
        return self in (Quantity.INTENSITY, Quantity.EVENTS)

    @property
    def unit(self) -> str:
        amount = "events" if self.in_events else "probability"
        return f"{amount} per {'km²' if self.per_km2 else 'pixel'}"

    def factor(self, total: float | None) -> float:
        """Give what a probability is multiplied by."""
        if not self.in_events:
            return 1.0
        if total is None:
            raise InputError(NO_TOTAL)
        return total


class Frame(NamedTuple):
    """A rectangle in world coordinates. It runs past 0 or 1 where it crosses the antimeridian."""

    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def of_box(cls, west: float, south: float, east: float, north: float) -> Frame:
        lons, lats = tiles.check_points([west, east], [north, south])
        lats = np.clip(lats, -tiles.MAX_LATITUDE, tiles.MAX_LATITUDE)
        (left, right), (top, bottom) = tiles.to_world(lons, lats)
        width = min(right - left, 1) if west <= east else (right - left) % 1
        if not (width > 0 and bottom > top):
            raise InputError("A box is west, south, east, north in degrees, and has an area.")
        return cls(left % 1, top, left % 1 + width, bottom)

    @classmethod
    def around(cls, pieces: Pieces) -> Frame:
        """Give the narrowest frame that holds every piece. There must be one."""
        side = 0.5**pieces.z
        left, right = tiles.narrowest_span(pieces.x * side, (pieces.x + 1) * side)
        top, bottom = (pieces.y * side).min(), ((pieces.y + 1) * side).max()
        return cls(left, top, right + (right <= left), bottom)

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    def widened(self, rim: float) -> Frame:
        return Frame(self.left - rim, self.top - rim, self.right + rim, self.bottom + rim)

    def box(self) -> tuple[float, float, float, float]:
        """Give west, south, east and north. East is past 180 across the antimeridian."""
        lons, lats = tiles.to_degrees([self.left, self.right], [self.bottom, self.top])
        return float(lons[0]), float(lats[0]), float(lons[1]), float(lats[1])

    def metres(self) -> tuple[float, float, float, float]:
        """Give west, south, east and north in EPSG:3857."""
        xs, ys = to_metres(np.array([self.left, self.right]), np.array([self.bottom, self.top]))
        return float(xs[0]), float(ys[0]), float(xs[1]), float(ys[1])


class PixelWindow(NamedTuple):
    """A block of the tiles of one zoom. Its columns wrap round the antimeridian."""

    zoom: int
    x: int
    y: int
    width: int
    height: int

    @classmethod
    def covering(cls, frame: Frame, zoom: int) -> PixelWindow:
        side = 2**zoom
        x, y = math.floor(frame.left * side), max(math.floor(frame.top * side), 0)
        end_x, end_y = math.ceil(frame.right * side), min(math.ceil(frame.bottom * side), side)
        return cls(zoom, x, y, min(end_x - x, side), end_y - y)

    @property
    def frame(self) -> Frame:
        corners = self.x, self.y, self.x + self.width, self.y + self.height
        return Frame(*(corner * 0.5**self.zoom for corner in corners))

    def areas_km2(self) -> Floats:
        """Give the ground area of a pixel in each row, as a column."""
        return tiles.row_area_km2(self.zoom, self.y + np.arange(self.height))[:, None]


def joined(layers: Sequence[Pieces]) -> Pieces:
    """Give the pieces of several densities in one list, where they may overlap."""
    return Pieces(*map(np.concatenate, zip(*layers, strict=True)))


def to_metres(u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Give world coordinates in EPSG:3857."""
    return (u - 0.5) * WORLD_METRES, (0.5 - v) * WORLD_METRES


def render(pieces: Pieces, window: PixelWindow) -> Floats:
    """Give the mean value over the ground of each pixel, indexed [row, column] from the north."""
    return _paint(_spread(pieces, window.zoom), window)


def render_ratios(ratios: Pieces, window: PixelWindow) -> Floats:
    """Give the mean over that part of each pixel which has a ratio, or NaN if none has."""
    ground = render(ratios._replace(value=np.ones(len(ratios.z))), window)
    return render(ratios, window) / np.where(ground > 0, ground, np.nan)


def cell_zoom(pieces: Pieces) -> int:
    """Give the zoom of a density's cells: that of its finest pieces, unless those are pinpoints.

    The default fit puts a busy address's mass on a tile of about a metre, at most four to a cell.
    Those say on which side of a border the mass is, and are too small to draw or to visit.
    """
    finest = int(pieces.z.max(initial=0))
    _, x, y, _ = (part[pieces.z == finest] for part in pieces)
    if not len(x) or tiles.row_area_km2(finest, y).max() > _PINPOINT_KM2:
        return finest
    points, cells = (
        len(np.unique(tiles.interleave(x >> n, y >> n))) for n in (1, _PINPOINT_LEVELS)
    )
    return finest - _PINPOINT_LEVELS if points <= 4 * cells else finest


def coarsened(pieces: Pieces, zoom: int) -> Pieces:
    """Average the pieces finer than a zoom over their tile of that zoom."""
    z, x, y, value = _spread(pieces, zoom)
    keys, position = np.unique(tiles.to_key(z, x, y), return_inverse=True)
    return Pieces(*tiles.from_key(keys), np.bincount(position, value).astype(np.float64))


def _spread(pieces: Pieces, zoom: int) -> Pieces:
    """Spread each piece finer than a zoom over its tile of that zoom, where they then overlap."""
    z, x, y, value = pieces
    finer = np.maximum(z - zoom, 0)
    share, small = np.ones(len(z)), finer > 0
    around = tiles.row_area_km2(zoom, y[small] >> finer[small])
    share[small] = tiles.row_area_km2(z[small], y[small]) / around
    return Pieces(z - finer, x >> finer, y >> finer, value * share)


def _paint(pieces: Pieces, window: PixelWindow) -> Floats:
    """Add up tiles no finer than the window: the coarser ones at half its size, then its own."""
    zoom, x, y, width, height = window
    own = pieces.z == zoom
    if own.all():
        grid = np.zeros((height, width))
    else:
        half_width, half_height = (x % 2 + width + 1) // 2, (y % 2 + height + 1) // 2
        half = PixelWindow(zoom - 1, x >> 1, y >> 1, half_width, half_height)
        coarse = _paint(Pieces(*(part[~own] for part in pieces)), half)
        grid = coarse.repeat(2, 0).repeat(2, 1)[y % 2 : y % 2 + height, x % 2 : x % 2 + width]
    rows, columns = pieces.y - y, (pieces.x - x) % 2**zoom
    # Halving a window that goes all round the world can make it a column wider than the world.
    for turn in (0, 2**zoom):
        inside = own & (rows >= 0) & (rows < height) & (columns + turn < width)
        np.add.at(grid, (rows[inside], columns[inside] + turn), pieces.value[inside])
    return grid
