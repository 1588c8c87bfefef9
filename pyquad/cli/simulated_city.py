"""A made-up lakeside city, for the demo. No event in it is real."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyquad._util.arrays import Bools, Floats

CENTRE = (-87.63, 41.88)
TIMEZONE = "America/Chicago"
KM_PER_DEGREE = (82.9, 111.1)
BLOCK_KM = 0.4


class _Kind(NamedTuple):
    events: int
    peak_hour: float
    districts: list[tuple[float, float, float, float]]  # km east, km north, radius, share


_KINDS = {
    "THEFT": _Kind(24_000, 15, [(0, 0, 0.7, 4), (-2, 4, 1.0, 2), (-3, 0, 3.5, 4)]),
    "BATTERY": _Kind(16_000, 22, [(-6, -1, 1.3, 4), (-1, -5, 1.2, 3), (-3, 0, 3.5, 3)]),
    "BURGLARY": _Kind(8_000, 10, [(-6, 4, 1.8, 3), (-4, -4, 2.0, 3), (-3, 0, 3.5, 2)]),
    "NOISE": _Kind(6_000, 1, [(-2, 4, 0.5, 4), (-0.5, 1, 0.4, 2), (-3, 0, 3.0, 2)]),
}

# From July on, burglars work a district that they had left alone.
_SPREE = _Kind(250, 10, [(-7, -3, 0.25, 1)])
_SPREE_FROM = 181
# People live everywhere but in the centre.
_HOMES = _Kind(40_000, 0, [(-6, 4, 2.4, 3), (-4, -4, 2.4, 3), (-3, 0, 4.0, 4)])
_PEOPLE_IN_A_HOME = 25


def residents(seed: int = 1) -> pd.DataFrame:
    """Give the blocks of flats: lon, lat and population."""
    return _in_degrees(*_places(_HOMES, np.random.default_rng(seed))).assign(
        population=_PEOPLE_IN_A_HOME
    )


def streets() -> dict[str, Any]:
    """Give the sides of the blocks as GeoJSON, each with the name of its street."""
    marks = np.arange(-28, 21) * BLOCK_KM
    features = []
    for number, across in enumerate(marks, 1):
        for ends in map(np.array, pairwise(marks)):
            level = np.full(2, across)
            for name, corners in (("Street", (ends, level)), ("Avenue", (level, ends))):
                if _in_town(*corners).all():
                    line = _in_degrees(*corners).to_numpy().round(6).tolist()
                    shape = {"type": "LineString", "coordinates": line}
                    named = {"name": f"{name} {number}"}
                    features.append({"type": "Feature", "properties": named, "geometry": shape})
    return {"type": "FeatureCollection", "features": features}


def simulate(seed: int = 0) -> pd.DataFrame:
    """Give a year of events: lon, lat, time and category."""
    random = np.random.default_rng(seed)
    frames = []
    all_year = [(category, kind, 0) for category, kind in _KINDS.items()]
    for category, kind, first_day in [*all_year, ("BURGLARY", _SPREE, _SPREE_FROM)]:
        events = _in_degrees(*_places(kind, random))
        days = random.integers(first_day, 365, len(events))
        hours = random.normal(kind.peak_hour, 4, len(events)) % 24
        seconds = np.round((days * 24 + hours) * 3600).astype("timedelta64[s]")
        frames.append(events.assign(time=np.datetime64("2025-01-01") + seconds, category=category))
    return pd.concat(frames, ignore_index=True)


def _in_degrees(east: Floats, north: Floats) -> pd.DataFrame:
    lons, lats = CENTRE[0] + east / KM_PER_DEGREE[0], CENTRE[1] + north / KM_PER_DEGREE[1]
    return pd.DataFrame({"lon": lons, "lat": lats})


def _places(kind: _Kind, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Scatter events around their districts, put many on avenues, and keep the lake empty."""
    districts = np.array(kind.districts)
    chosen = random.choice(districts, kind.events, p=districts[:, 3] / districts[:, 3].sum())
    places = random.normal(chosen[:, :2], chosen[:, 2:3])
    on_avenue = random.random(places.shape) < 0.2
    places[on_avenue] = np.round(places[on_avenue] / (2 * BLOCK_KM)) * 2 * BLOCK_KM
    east, north = places.T
    in_town = _in_town(east, north)
    return east[in_town], north[in_town]


def _in_town(east: Floats, north: Floats) -> Bools:
    ashore = east < 1.2 - 0.3 * north + 0.4 * np.sin(north)
    return np.asarray(ashore & (np.hypot(east + 3, north) < 8))
