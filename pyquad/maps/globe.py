"""What shows where on Earth a wide map is: meridians, parallels, the sea and borders."""

import math
import re
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.raster import Frame, PixelWindow
from pyquad.maps import colours

CREDIT = "Rough coasts and borders, from time zones © OpenStreetMap contributors"

# The coast is good to some 10 km, so a narrower map does without it.
NARROWEST_KM, FINEST_TILE = 300, 8
_TERRITORIAL_KM = 22.2  # twelve nautical miles
_STEPS = (0.5, 1, 2, 5, 10, 20, 30, 60)  # degrees between the lines, of which there are 4 to 10
_TILE_PIXELS = 256
_SAMPLES_ACROSS = 500  # or up to twice as many


def width_km(frame: Frame) -> float:
    """Give the ground distance along the frame's longer side, at its middle latitude."""
    latitude = tiles.to_degrees(0, (frame.top + frame.bottom) / 2)[1]
    equator_km = 2 * math.pi * tiles.EQUATOR_RADIUS_KM
    return max(frame.width, frame.height) * equator_km * math.cos(math.radians(latitude))


def graticule(frame: Frame) -> tuple[dict[float, str], dict[float, str]]:
    """Give a few meridians and parallels in the frame, in world coordinates, with their names."""
    west, south, east, north = frame.box()
    step = next(step for step in _STEPS if max(east - west, north - south) <= 10 * step)
    lons, lats = (
        [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
        for low, high in ((west, east), (south, north))
    )
    meridians = {lon / 360 + 0.5: _named((lon + 180) % 360 - 180, "WE") for lon in lons}
    return meridians, {float(tiles.to_world(0, lat)[1]): _named(lat, "SN") for lat in lats}


class Ground(NamedTuple):
    """For each pixel of a window, how much is sea, and how much a border between countries."""

    window: PixelWindow
    sea: Floats
    border: Floats


@lru_cache(1)  # the maps of a picture share it
def ground(frame: Frame, samples: int = _SAMPLES_ACROSS) -> Ground:
    """Find the sea and the borders from the time zones, which a load needs anyway.

    A country's zones take in its territorial waters, and the high seas have zones of their own. So
    the coast is about twelve miles in from the edge of those.
    """
    from scipy.ndimage import binary_dilation, distance_transform_edt, gaussian_filter
    from tzfpy import get_tz

    side = max(frame.width, frame.height)
    zoom = math.ceil(math.log2(samples / side))
    window = PixelWindow.covering(frame.widened(_TERRITORIAL_KM / width_km(frame) * side), zoom)
    u, v = window.x + 0.5 + np.arange(window.width), window.y + 0.5 + np.arange(window.height)
    lons = tiles.to_degrees(u / 2**zoom % 1, 0.5)[0].tolist()
    lats = tiles.to_degrees(0, v / 2**zoom)[1].tolist()
    country = np.array([[_country(get_tz(lon, lat)) for lon in lons] for lat in lats])
    is_sea = country == 0
    if is_sea.any():
        inland_km = (distance_transform_edt(country) - 0.5) * np.sqrt(window.areas_km2())
        is_sea = inland_km < _TERRITORIAL_KM
    differs = [np.diff(country, axis=n, prepend=country.take([0], n)) != 0 for n in (0, 1)]
    is_border = np.any(differs, axis=0) & ~binary_dilation(is_sea)
    sea, border = (gaussian_filter(part.astype(np.float64), 0.5) for part in (is_sea, is_border))
    return Ground(window, sea, border)


@cache
def _country(zone: str) -> int:
    """Give a number that the time zones of one country share, or 0 for the high seas."""
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8")
    listed = re.search(rf"^(\w\w)\t\S+\t{re.escape(zone)}\s", table, re.MULTILINE)
    return int(listed[1], 36) if listed else int(not zone.startswith("Etc/"))


def ground_tile(z: int, x: int, y: int) -> bytes:
    """Draw the sea and the borders on a web map's tile."""
    window, sea, border = ground(Frame(*np.array([x, y, x + 1, y + 1]) / 2**z), _TILE_PIXELS)
    left, top = (x * _TILE_PIXELS - window.x) % 2**window.zoom, y * _TILE_PIXELS - window.y
    tile = np.s_[top : top + _TILE_PIXELS, left : left + _TILE_PIXELS]
    sea, border = (np.hstack([part, part])[tile] for part in (sea, border))  # it may go all round
    return colours.ground_to_png(sea, border)


def _named(degrees: float, sides: str) -> str:
    side = "" if abs(degrees) in (0, 180) else sides[int(degrees > 0)]
    return f"{abs(degrees):.4g}°{side}"
