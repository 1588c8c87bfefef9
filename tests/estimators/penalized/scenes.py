"""Small pieces of map with events and covariates on them."""

from dataclasses import dataclass

import numpy as np
import shapely

from pyquad import tiles

ZOOM, WEST, NORTH = 16, 16_800, 24_350  # cells of 455 m, in Chicago


def lonlat(column, row):
    """Give the degrees of places counted in cells from the scene's north-west corner."""
    world = (WEST + np.asarray(column)) / 2**ZOOM, (NORTH + np.asarray(row)) / 2**ZOOM
    return np.stack(tiles.to_degrees(*world), axis=-1)


def box(left, top, right, bottom):
    return shapely.box(*lonlat(left, bottom), *lonlat(right, top))


def draw(image, count, seed=0):
    rng = np.random.default_rng(seed)
    cell = rng.choice(image.size, count, p=image.ravel() / image.sum())
    row, column = np.divmod(cell, image.shape[1]) + rng.uniform(0.01, 0.99, (2, count))
    return lonlat(column, row)


def counts(events, shape, weights=None):
    x, y = tiles.xy_at(*events.T, ZOOM)
    cell = (y - NORTH) * shape[1] + x - WEST
    return np.bincount(cell, weights, shape[0] * shape[1]).reshape(shape).astype(float)


def areas(shape):
    return tiles.row_area_km2(ZOOM, NORTH + np.indices(shape)[0])


def values(model, shape):
    """Give a fitted model's value per km² on each cell, before it became tiles."""
    row, column = np.indices(shape)
    return model.cells_.at(tiles.interleave(WEST + column, NORTH + row)) / areas(shape)


def town(side):
    """Give a density with a busy block, a quiet surround and an empty park."""
    row, column = (np.indices((side, side)) + 0.5) / side
    image = np.where((abs(row - 0.3) < 0.2) & (abs(column - 0.3) < 0.2), 5.0, 1.0)
    return np.where(np.hypot(row - 0.7, column - 0.7) < 0.2, 0, image)


@dataclass(eq=False)
class Picture:
    """A covariate from a (bands, rows, columns) array at the scene's corner."""

    bands: np.ndarray
    name: str = "picture"

    def on_cells(self, zoom, x, y):
        assert zoom == ZOOM
        framed = np.pad(self.bands, [(0, 0), (1, 1), (1, 1)], constant_values=np.nan)
        rows = np.clip(y - NORTH + 1, 0, framed.shape[1] - 1)
        return framed[:, rows][:, :, np.clip(x - WEST + 1, 0, framed.shape[2] - 1)]

    def __deepcopy__(self, memo):
        return self
