"""A simulated town whose true rates are known."""

import numpy as np
import pandas as pd
import shapely

from pyquad import tiles
from pyquad.core.period import DAY
from pyquad.estimators.forecasting.past import Occurrences

FIRST_DAY = pd.Timestamp("2021-01-04")  # a Monday
CENTRE = (10.0, 50.0)
WEST, EAST = (9.98, 50.0), (10.02, 50.0)
HALVES = {"west": shapely.box(9.9, 49.9, 10, 50.1), "east": shapely.box(10, 49.9, 10.1, 50.1)}


def day(number):
    return str((FIRST_DAY + pd.Timedelta(days=number)).date())


def events(rates, centre=CENTRE, spread=0.004, seed=0, **columns):
    """Draw a Poisson number of events around a point for each day's rate."""
    random = np.random.default_rng(seed)
    days = np.repeat(np.arange(len(rates)), random.poisson(rates))
    lon, lat = random.normal(centre, spread, (len(days), 2)).T
    seconds = days * DAY + random.integers(0, DAY, len(days))
    time = FIRST_DAY + pd.to_timedelta(seconds, "s")
    return pd.DataFrame({"lon": lon, "lat": lat, "time": time, **columns})


def town(days=140, seed=0):
    """Give 20 thefts a day in the west, and 5 fires a day in the east."""
    thefts = events(np.full(days, 20), WEST, seed=seed, category="THEFT")
    return pd.concat([thefts, events(np.full(days, 5), EAST, seed=seed + 1, category="FIRE")])


def occurrences(*frames):
    """Give the estimator's arrays, with times that count from the first day."""
    frame = pd.concat(frames).sort_values("time")
    time = (frame.time - FIRST_DAY).dt.total_seconds().to_numpy()
    region = (frame.lon > CENTRE[0]).to_numpy().astype(np.int64)
    return Occurrences(time, tiles.cell(frame.lon, frame.lat), np.ones(len(frame)), region)
