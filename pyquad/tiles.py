"""Slippy-map tile arithmetic on numpy arrays. sql/core/10_tiles.sql is its twin.

Three ways to say where something is:

- *World coordinates* (u, v) run from 0 to 1, eastward from 180° W and southward from 85.05° N.
- A *cell* is a tile of the finest zoom, numbered in Z-order. Every tile is a run of cells.
- A *key* is a tile's first cell followed by five bits of zoom. Sorted keys list each tile just
  before the tiles inside it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyquad._util import checks
from pyquad._util.arrays import Floats, Ints
from pyquad.errors import InputError

__all__ = ["area_km2", "bounds", "center", "from_quadkey", "locate", "to_quadkey"]

MAX_ZOOM = 26
MAX_LATITUDE = math.degrees(math.atan(math.sinh(math.pi)))
OFF_MAP = -1

# A point this little (0.4 µm) west or north of an edge is on it, so that a tile's own corner,
# rounded to degrees, is still in the tile. mercantile uses the same figure.
EDGE_TOLERANCE = 1e-14

# WGS 84
EQUATOR_RADIUS_KM = 6378.137
ECCENTRICITY = 0.08181919084262149

_MASKS = (
    0x5555555555555555,
    0x3333333333333333,
    0x0F0F0F0F0F0F0F0F,
    0x00FF00FF00FF00FF,
    0x0000FFFF0000FFFF,
    0x00000000FFFFFFFF,
)

# Fibonacci hashing, into a table that has ten slots for each row of a city's finest tiles.
_GOLDEN, _SLOT_BITS, _FEW_KEYS = 0x9E3779B97F4A7C15 - 2**64, 16, 4_000


class Tiles(NamedTuple):
    """Tile addresses, as three arrays of one shape."""

    z: Ints
    x: Ints
    y: Ints


class Box(NamedTuple):
    """Edges in degrees, as four arrays of one shape."""

    west: Floats
    south: Floats
    east: Floats
    north: Floats


def check_tiles(z: ArrayLike, x: ArrayLike, y: ArrayLike) -> Tiles:
    """Return the addresses as integers, or name the first that is not on the map."""
    try:
        zs, xs, ys = np.broadcast_arrays(*(np.asarray(part, np.float64) for part in (z, x, y)))
    except (TypeError, ValueError, OverflowError):
        raise InputError("A tile's z, x and y are whole numbers, as many of each.") from None
    side = 2.0 ** np.clip(zs, 0, MAX_ZOOM)
    good = (zs <= MAX_ZOOM) & (xs < side) & (ys < side)
    for part in (zs, xs, ys):
        good = good & (part >= 0) & (part == np.floor(part))
    if not good.all():
        address = "/".join(f"{part[~good][0]:.15g}" for part in (zs, xs, ys))
        raise InputError(
            f"There is no tile {address}: z runs from 0 to {MAX_ZOOM}, x and y from 0 to 2^z - 1."
        )
    return Tiles(zs.astype(np.int64), xs.astype(np.int64), ys.astype(np.int64))


def paired(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """Give two coordinates as float arrays of one shape, with NaN for what is masked or missing."""
    try:
        xs, ys = np.broadcast_arrays(checks.floats(x, "x"), checks.floats(y, "y"))
    except ValueError as error:
        raise InputError("Longitudes and latitudes must be numbers, as many of each.") from error
    return xs, ys


def check_points(lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    """Give `paired` longitudes and latitudes, if they are degrees. NaN is a missing point."""
    lons, lats = paired(lon, lat)
    if (beyond := np.abs(lats) > 90).any():
        raise InputError(
            f"Latitude {lats[beyond][0]:g} is past ±90: are the coordinates swapped? "
            "Longitude comes first."
        )
    if np.isinf(lons).any():
        raise InputError("A longitude must be finite.")
    return lons, lats


def to_world(lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    """Project degrees to world coordinates, neither wrapped nor clipped."""
    u = np.asarray(lon, np.float64) / 360 + 0.5
    v = 0.5 - np.arcsinh(np.tan(np.radians(np.asarray(lat, np.float64)))) / (2 * np.pi)
    return u, v


def to_degrees(u: ArrayLike, v: ArrayLike) -> tuple[Floats, Floats]:
    """Give the longitude and latitude of world coordinates."""
    lon = np.asarray(u, np.float64) * 360 - 180
    lat = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * np.asarray(v, np.float64)))))
    return lon, lat


def locate(lon: ArrayLike, lat: ArrayLike, z: int) -> Tiles:
    """Give z, x and y of the tile that holds each point. Past ±85.0511°, or for NaN, x = y = -1."""
    x, y = xy_at(lon, lat, z)
    return Tiles(np.full_like(x, z), x, y)


def xy_at(lon: ArrayLike, lat: ArrayLike, zoom: int) -> tuple[Ints, Ints]:
    """Give only x and y of those tiles."""
    check_tiles(zoom, 0, 0)
    u, v = to_world(*check_points(lon, lat))
    side = 2.0**zoom
    x = np.floor((u + EDGE_TOLERANCE) * side) % side
    y = np.floor((v + EDGE_TOLERANCE) * side)
    on_map = (y >= 0) & (y < side) & ~np.isnan(x)
    x, y = np.where(on_map, x, OFF_MAP), np.where(on_map, y, OFF_MAP)
    return x.astype(np.int64), y.astype(np.int64)


def bounds(z: ArrayLike, x: ArrayLike, y: ArrayLike) -> Box:
    """Give each tile's edges. A tile owns its west and north ones."""
    z, x, y = check_tiles(z, x, y)
    size = 0.5**z
    west, north = to_degrees(x * size, y * size)
    east, south = to_degrees((x + 1) * size, (y + 1) * size)
    return Box(west, south, east, north)


def center(z: ArrayLike, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """Give the point where each tile's four children meet."""
    z, x, y = check_tiles(z, x, y)
    size = 0.5**z
    return to_degrees((x + 0.5) * size, (y + 0.5) * size)


def narrowest_span(starts: Floats, stops: Floats) -> tuple[float, float]:
    """Cover intervals of u, leaving out the widest gap. Across the antimeridian, start > stop."""
    order = np.argsort(starts)
    starts, reached = starts[order], np.maximum.accumulate(stops[order])
    widest = int((starts - np.append(reached[-1] - 1, reached[:-1])).argmax())
    return starts[widest], reached[widest - 1]


def band_area_km2(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """Give the ground area, all round the ellipsoid, between two world ordinates v.

    That is π a² (q(φ₁) - q(φ₂)) with the authalic q. The difference is taken analytically:
    subtracting the two would lose seven digits at the finest zoom.
    """
    v1, v2 = np.asarray(top, np.float64), np.asarray(bottom, np.float64)
    m1, m2 = np.pi * (1 - 2 * v1), np.pi * (1 - 2 * v2)
    s1, s2 = ECCENTRICITY * np.tanh(m1), ECCENTRICITY * np.tanh(m2)
    ds = ECCENTRICITY * np.sinh(2 * np.pi * (v2 - v1)) / (np.cosh(m1) * np.cosh(m2))
    dq = ds * (1 + s1 * s2) / ((1 - s1 * s1) * (1 - s2 * s2)) + np.arctanh(ds / (1 - s1 * s2))
    return np.asarray(np.pi * EQUATOR_RADIUS_KM**2 * (1 - ECCENTRICITY**2) / ECCENTRICITY * dq)


def area_km2(z: ArrayLike, x: ArrayLike, y: ArrayLike) -> Floats:
    """Give each tile's ground area on the WGS 84 ellipsoid."""
    z, _, y = check_tiles(z, x, y)
    return row_area_km2(z, y)


def row_area_km2(z: ArrayLike, y: ArrayLike) -> Floats:
    """Give the ground area of a tile in row `y` of zoom `z`."""
    size = 0.5 ** np.asarray(z)
    return np.asarray(size * band_area_km2(np.multiply(y, size), np.add(y, 1) * size))


def interleave(x: ArrayLike, y: ArrayLike) -> Ints:
    """Number the tiles of one zoom in Z-order, the order of their quadkeys."""
    return _spread(x) | _spread(y) << 1


def deinterleave(code: ArrayLike) -> tuple[Ints, Ints]:
    """Give x and y of a Z-order number."""
    codes = np.asarray(code, np.int64)
    return _gather(codes), _gather(codes >> 1)


def cell(lon: ArrayLike, lat: ArrayLike) -> Ints:
    """Give the cell that holds each point, or OFF_MAP."""
    x, y = xy_at(lon, lat, MAX_ZOOM)
    return np.where(x == OFF_MAP, OFF_MAP, interleave(x, y))


def to_key(z: ArrayLike, x: ArrayLike, y: ArrayLike) -> Ints:
    """Give each tile's key."""
    zs = np.asarray(z, np.int64)
    return interleave(x, y) << 2 * (MAX_ZOOM - zs) + 5 | zs


def from_key(key: Ints) -> Tiles:
    """Give each key's tile."""
    z = key & 31
    return Tiles(z, *deinterleave(key >> 2 * (MAX_ZOOM - z) + 5))


def key_area_km2(key: Ints) -> Floats:
    """Give the ground area of each key's tile."""
    if np.size(key) <= _FEW_KEYS:
        z, _, y = from_key(key)
        return row_area_km2(z, y)
    # Many tiles lie in few rows. A hash table finds most of those without sorting.
    row = key & (_MASKS[0] % 4**MAX_ZOOM << 6 | 31)
    slot = row * _GOLDEN >> 64 - _SLOT_BITS & (1 << _SLOT_BITS) - 1
    rows, areas = np.zeros(1 << _SLOT_BITS, np.int64), np.zeros(1 << _SLOT_BITS)
    rows[slot] = row
    used = np.flatnonzero(rows)
    z, _, y = from_key(rows[used])
    areas[used] = row_area_km2(z, y)
    found, missed = areas[slot], (rows[slot] != row) | (row == 0)
    z, _, y = from_key(row[missed])
    found[missed] = row_area_km2(z, y)
    return np.asarray(found)


def cell_range(key: Ints) -> tuple[Ints, Ints]:
    """Give each tile's first cell, and the cell after its last."""
    first = key >> 5
    return first, first + (1 << 2 * (MAX_ZOOM - (key & 31)))


def to_quadkey(z: int, x: int, y: int) -> str:
    """Give a tile's quadkey: a digit from 0 to 3 for each zoom."""
    z, x, y = map(int, check_tiles(z, x, y))
    return np.base_repr(int(interleave(x, y)), 4).zfill(z) if z else ""


def from_quadkey(quadkey: str) -> tuple[int, int, int]:
    """Give a quadkey's z, x and y."""
    if len(quadkey) > MAX_ZOOM or not set(quadkey) <= set("0123"):
        raise InputError(f"A quadkey has up to {MAX_ZOOM} digits from 0 to 3, not {quadkey!r}.")
    x, y = deinterleave(int(quadkey or "0", 4))
    return len(quadkey), int(x), int(y)


def _spread(number: ArrayLike) -> Ints:
    """Put a zero before every bit."""
    bits = np.asarray(number, np.int64)
    for step in reversed(range(5)):
        bits = (bits | bits << 2**step) & _MASKS[step]
    return bits


def _gather(number: Ints) -> Ints:
    """Keep every second bit."""
    bits = number & _MASKS[0]
    for step in range(5):
        bits = (bits | bits >> 2**step) & _MASKS[step + 1]
    return bits
