"""Scores that hold at any depth: they use the mass of tiles or squares, never a point's value."""

import numpy as np
import pyproj
import shapely

from pyquad import tiles
from pyquad.core.density import base_and_factor

EVEN_SHARE = 0.001
_FEET = 3.28084  # in a metre
_CANDIDATES = 4  # squares that are measured exactly, for each that is chosen


def tile_keys(places, zoom):
    return tiles.to_key(*tiles.locate(*places.T, z=zoom))


def box_km2(places):
    (west, south), (east, north) = places.min(axis=0), places.max(axis=0)
    (left, right), (top, bottom) = tiles.to_world([west, east], [north, south])
    return float((right - left) * tiles.band_area_km2(top, bottom))


def log_values(mass_of, later, zoom, city_km2):
    """Give the log of the mean value in each event's tile, with a little of the box mixed in."""
    keys = tile_keys(later, zoom)
    values = mass_of(keys) / tiles.key_area_km2(keys)
    return np.log((1 - EVEN_SHARE) * values + EVEN_SHARE / city_km2)


def masses_of(density):
    return base_and_factor(density).masses


def counting(earlier, zoom):
    """Give what `masses_of` gives, for a GROUP BY on the tiles of one zoom."""
    known = np.sort(tile_keys(earlier, zoom))
    return lambda keys: count_of(keys, known) / len(known)


def count_of(wanted, ascending):
    return np.searchsorted(ascending, wanted, "right") - np.searchsorted(ascending, wanted)


def caught(scores, counts, chosen):
    """Count the events in the places with the highest scores. Ties share the last places."""
    edge = np.partition(scores, -chosen)[-chosen]
    above = scores > edge * (1 + 1e-9)
    tied = ~above & (scores >= edge * (1 - 1e-9))
    return counts[above].sum() + counts[tied].sum() * (chosen - above.sum()) / tied.sum()


def caught_on_tiles(mass_of, candidates, later, chosen):
    """Count the later events on the heaviest of some tiles, which are all of one zoom."""
    counts = count_of(candidates, np.sort(tile_keys(later, int(candidates[0] & 31))))
    return caught(mass_of(candidates), counts, chosen)


class Squares:
    """One placing of a grid of squares, in a projection whose unit is the foot."""

    def __init__(self, epsg, side, offset):
        self._project = pyproj.Transformer.from_crs(4326, epsg, always_xy=True).transform
        self._side, self._offset = side, offset

    def caught_by_counting(self, earlier, later, chosen):
        squares, counts = np.unique(self._numbers(earlier), return_counts=True)
        return caught(counts, count_of(squares, np.sort(self._numbers(later))), chosen)

    def caught(self, density, later, chosen):
        """Rank the squares roughly by the pieces' centres, and the best of them exactly."""
        z, x, y, value = density.pieces()
        mass = value * np.minimum(tiles.row_area_km2(z, y), (self._side / _FEET / 1000) ** 2)
        heavy = np.argsort(-mass)[:50_000]
        centres = np.column_stack(tiles.center(z[heavy], x[heavy], y[heavy]))
        squares, square = np.unique(self._numbers(centres), return_inverse=True)
        best = squares[np.argsort(-np.bincount(square, mass[heavy]))[: _CANDIDATES * chosen]]
        counts = count_of(best, np.sort(self._numbers(later)))
        return caught(density.mass(self._shapes(best)), counts, chosen)

    def _numbers(self, places):
        column, row = np.floor(np.array(self._project(*places.T)).T / self._side - self._offset).T
        return (column * 1e6 + row).astype(np.int64)

    def _shapes(self, numbers):
        west, south = (np.column_stack(np.divmod(numbers, 10**6)) + self._offset).T * self._side
        boxes = shapely.box(west, south, west + self._side, south + self._side)
        return shapely.transform(
            boxes, lambda xy: np.column_stack(self._project(*xy.T, direction="INVERSE"))
        )
