"""A town of 8 × 8 blocks, each 100 m square. It is laid out in metres, in UTM zone 31."""

import geopandas
import numpy as np
import pandas as pd
import shapely

UTM, ORIGIN = 32631, np.array([500_000, 5_400_000])
BLOCK, BLOCKS = 100, 8
ROADS = [f"{letter} Road" for letter in "ABCDEFGHI"]  # run east, from the southernmost
AVENUES = [f"Avenue {number}" for number in range(BLOCKS + 1)]  # run north, from the westernmost


def frame(lines, **columns):
    """Make a file's worth of lines from lists of corners, or from shapes, in the town's metres."""
    shapes = [s if isinstance(s, shapely.Geometry) else shapely.LineString(s) for s in lines]
    moved = shapely.transform(shapes, lambda xy: xy + ORIGIN)
    return geopandas.GeoDataFrame(columns, geometry=moved, crs=UTM)


def grid():
    """Give a line for each side of each block, with its street's name."""
    sides = [(across * BLOCK, along * BLOCK) for across in range(9) for along in range(BLOCKS)]
    eastward = [[(b, a), (b + BLOCK, a)] for a, b in sides]
    northward = [[(a, b), (a, b + BLOCK)] for a, b in sides]
    return frame(eastward + northward, name=np.repeat(ROADS + AVENUES, BLOCKS))


def roads(lon, lat, side=0.005, blocks=8):
    """Give as GeoJSON a grid elsewhere, around a point, with names and traffic."""
    marks = side * (np.arange(blocks + 1) - blocks / 2)
    lines = [[(lon + a, lat + b) for a in marks] for b in marks]
    lines += [[(lon + a, lat + b) for b in marks] for a in marks]
    columns = {"name": [f"Road {n}" for n in range(len(lines))], "cars": 1 + np.arange(len(lines))}
    return geopandas.GeoDataFrame(columns, geometry=shapely.linestrings(lines), crs=4326).to_json()


def at(rng, xy, year=2016, days=365, **columns):
    """Make events of rows of x and y, at random times."""
    points = geopandas.GeoSeries.from_xy(*(np.asarray(xy) + ORIGIN).T, crs=UTM).to_crs(4326)
    times = pd.Timestamp(f"{year}-01-01") + pd.to_timedelta(rng.random(len(points)) * days, "D")
    return pd.DataFrame({"lon": points.x, "lat": points.y, "time": times.floor("min"), **columns})


def along(rng, lines, count, weights=None, **more):
    """Scatter events a few metres from some lines: evenly, or by a weight for each line."""
    weights = lines.length.to_numpy() if weights is None else np.asarray(weights, float)
    chosen = lines.geometry.to_numpy()[rng.choice(len(lines), count, p=weights / weights.sum())]
    points = shapely.line_interpolate_point(chosen, rng.random(count), normalized=True)
    return at(rng, shapely.get_coordinates(points) - ORIGIN + rng.normal(0, 2, (count, 2)), **more)


def load(db, name, *frames, **options):
    db.load(pd.concat(frames, ignore_index=True), name=name, timezone="Europe/Paris", **options)


def in_metres(geojsons):
    """Give shapes in degrees as shapely's, in the town's metres."""
    shapes = [g if isinstance(g, shapely.Geometry) else shapely.geometry.shape(g) for g in geojsons]
    projected = geopandas.GeoSeries(shapes, crs=4326).to_crs(UTM).to_numpy()
    return shapely.transform(projected, lambda xy: xy - ORIGIN)


def nearest(events, lines, reach=30):
    """Give each event's nearest line, or -1, by measuring every distance. `lines` are degrees."""
    points = in_metres(shapely.points(events[["lon", "lat"]].to_numpy()))
    distances = shapely.distance(points[:, None], in_metres(lines))
    return np.where(distances.min(axis=1) <= reach, distances.argmin(axis=1), -1)


def counts(events, lines, reach=30):
    return np.bincount(nearest(events, lines, reach) + 1, minlength=len(lines) + 1)[1:]
