"""A simulated city whose true rates are known: 2,500 addresses on a grid of streets 100 m apart."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import shapely

EPSG, WEST, SOUTH, SIDE = 32631, 450_000, 5_400_000, 5000
FIRST, START, END = map(pd.Timestamp, ("2022", "2023-07", "2024"))
DAYS = pd.date_range(FIRST, END, inclusive="left")
X, Y = (np.mgrid[50:SIDE:100, 50:SIDE:100].reshape(2, -1) + np.array([[WEST], [SOUTH]])) * 1.0
POINTS = shapely.points(X, Y)

# Events a day. They double over the two years, and have a strong season.
DAILY = 20 * 2 ** (np.arange(len(DAYS)) / 730) * (1 + 0.4 * np.sin(DAYS.day_of_year / 58.13))
SHARES = np.random.default_rng(0).gamma(2, size=len(X))
SHARES /= SHARES.sum()


def events(seed=0):
    """Give a table with each event's `address`, time and position."""
    rng = np.random.default_rng(seed)
    day = DAYS.repeat(rng.poisson(DAILY))
    address = rng.choice(len(X), len(day), p=SHARES)
    time = day + pd.to_timedelta(rng.integers(1440, size=len(day)), "min")
    return pd.DataFrame({"address": address, "time": time})


def load(db, table, name="city", **options):
    project = pyproj.Transformer.from_crs(EPSG, 4326, always_xy=True).transform
    lon, lat = project(X[table.address], Y[table.address])
    db.load(table.assign(lon=lon, lat=lat).drop(columns="address"), name, timezone="UTC", **options)


def frame(shapes, **columns):
    names = [f"place {number}" for number in range(len(shapes))]
    return geopandas.GeoDataFrame({"name": names} | columns, geometry=list(shapes), crs=EPSG)


def squares(corners, side=400):
    """Take south-west corners in metres from the city's own."""
    x, y = (np.array(corners) + np.array([WEST, SOUTH])).T
    return shapely.box(x, y, x + side, y + side)


def busiest(table, count, since):
    """Give the squares of 100 m that had the most events from some date up to the start."""
    best = table[table.time.between(since, START)].address.value_counts().index[:count]
    return shapely.box(X[best] - 50, Y[best] - 50, X[best] + 50, Y[best] + 50)


def within(shapes, metres=0):
    """Tell which addresses are in some shapes, or so near to them."""
    return shapely.dwithin(shapely.union_all(shapes), POINTS, metres)


def truth(addresses, since=START):
    """Give the mean number of events at some addresses, untreated."""
    return SHARES[addresses].sum() * np.sum(DAILY[since <= DAYS])


def hit(table, addresses, share, since=START):
    """Mark a share of the events at some addresses from a date on."""
    chance = np.random.default_rng(1).random(len(table))
    return addresses[table.address] & (table.time >= since) & (chance < share)
