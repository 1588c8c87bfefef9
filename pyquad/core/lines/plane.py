"""A plane in metres around some points of the Earth."""

from __future__ import annotations

import numpy as np
import pyproj

from pyquad import tiles
from pyquad._util.arrays import Floats


class LocalPlane:
    """The stereographic projection, which keeps angles and so keeps which line is nearest."""

    def __init__(self, lon: float, lat: float) -> None:
        self._lon = lon
        self._project = pyproj.Proj(proj="sterea", lon_0=lon, lat_0=lat, ellps="WGS84")

    @classmethod
    def around(cls, degrees: Floats) -> LocalPlane:
        """Centre it on the median of some rows of longitude and latitude, which strays leave be."""
        lon, lat = degrees.T
        return cls(float(np.median(_near(lon, lon[0]))), float(np.median(lat)))

    def metres(self, degrees: Floats) -> Floats:
        """Give rows of x and y."""
        return np.column_stack(self._project(*degrees.T))

    def degrees(self, metres: Floats) -> Floats:
        """Give rows of longitude and latitude. They run past ±180° rather than jump."""
        lon, lat = self._project(metres[:, 0], metres[:, 1], inverse=True)
        return np.column_stack([_near(lon, self._lon), lat])

    @staticmethod
    def stretch(metres: Floats) -> Floats:
        """Give the plane's metres for one on the ground: 1.006 at 1,000 km from the centre."""
        return np.asarray(1 + (metres**2).sum(axis=1) / (2000 * tiles.EQUATOR_RADIUS_KM) ** 2)


def _near(lon: Floats, middle: float) -> Floats:
    return np.asarray(lon - 360 * np.round((lon - middle) / 360))
