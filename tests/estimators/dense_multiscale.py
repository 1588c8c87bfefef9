"""docs/methods/multiscale.md, formula by formula, on a grid small enough to list every cell.

It shares nothing with the estimators, and uses the page's letters. It ends before the tiles, and
has no Gaussian kernel estimate. Points are an (n, 2) array of longitudes and latitudes.
"""

from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely
from scipy import optimize

from pyquad import tiles

ZOOMS = range(27)
FLOOR = 0.0001
F = 10


def divide(a, b):
    """Give a / b, and 0 where b is 0."""
    return a / np.where(b > 0, b, np.inf)


def unit(mass):
    """Scale to sum to 1, unless there is nothing to scale."""
    return divide(mass, mass.sum())


# Cells


def tiles_of(points, zoom):
    _, x, y = tiles.locate(*points.T, zoom)
    return list(zip(x.tolist(), y.tolist(), strict=True))


def occupied(points, zoom):
    return len(set(tiles_of(points, zoom)))


def width_m(points, zoom):
    return (
        1000 * np.sqrt(np.median(tiles.area_km2(*tiles.locate(*points.T, 20)))) * 2 ** (20 - zoom)
    )


def towns_zoom(points):
    """Give None if the events are not tied to towns."""
    towns = np.array(sorted(set(tiles_of(points, 20))))
    if not 20 <= len(towns) <= len(points) / 1.25:
        return None
    apart = np.sort(np.linalg.norm(towns[:, None] - towns, axis=2), axis=1)
    spacing = np.median(apart[:, 1]) * width_m(points, 20)
    return min(z for z in ZOOMS if width_m(points, z) <= spacing / 2) if spacing >= 600 else None


def filled_zoom(points):
    N = len(points)
    finest = 26 if occupied(points, 20) <= min(N / 1.25, 10_000) else 20
    places = occupied(points, finest)
    for zoom in range(finest, F + 6, -1):
        cells = occupied(points, zoom)
        if places >= 2 * cells or (width_m(points, zoom) >= 75 and 3 * cells <= N):
            return min(zoom + (1.25 * places > N and cells <= 10_000), finest)
    return F + 7


def gain(points, zoom):
    counts, parents = Counter(tiles_of(points, zoom)), Counter(tiles_of(points, zoom - 1))
    n = np.array(list(counts.values()))
    parent = np.array([parents[x // 2, y // 2] for x, y in counts])
    return max(
        n @ np.log(4 * (n - 1 + a) / (parent - 1 + 4 * a)) for a in np.geomspace(0.01, 100, 9)
    )


def choose_zoom(points):
    if (towns := towns_zoom(points)) is not None:
        return towns
    filled, least = filled_zoom(points), max(10, 0.002 * len(points))
    address = min(ZOOMS, key=lambda z: abs(np.log(width_m(points, z) / 15)))
    paying = [z for z in range(filled + 1, address + 1) if gain(points, z) >= least]
    return max(paying, default=filled)


# Spreading


class Grid:
    """Every cell of the ground, in quadkey order. A count or a measure is an array over them."""

    def __init__(self, zoom, inside):
        """`inside` has the share of each cell (x, y) that is ground."""
        self.zoom, self.zooms = zoom, range(zoom, F - 1, -1)
        self.cells = sorted(inside, key=lambda cell: tiles.interleave(*cell))
        self.x, self.y = np.array(self.cells).T
        self.cell_km2 = tiles.area_km2(zoom, self.x, self.y)
        self.ground = self.cell_km2 * [inside[cell] for cell in self.cells]
        self.holder, self.tile_km2, self.K = {}, {}, {}
        for z in self.zooms:
            above = np.array(self.cells) >> zoom - z
            distinct, holder = np.unique(above, axis=0, return_inverse=True)
            x, y = distinct.T
            dx, dy = abs(x[:, None] - x), abs(y[:, None] - y)
            dx = np.minimum(dx, 2**z - dx)  # across the antimeridian
            self.K[z] = np.where((dx <= 1) & (dy <= 1), 0.5 ** (dx + dy), 0)
            self.holder[z], self.tile_km2[z] = holder.ravel(), tiles.area_km2(z, x, y)

    @classmethod
    def of_footprint(cls, points, zoom):
        side = 2 ** (zoom - F)
        steps = list(product(range(-side, 2 * side), repeat=2))
        corners = {(x * side, y * side) for x, y in tiles_of(points, F)}
        return cls(zoom, {((x + i) % 2**zoom, y + j): 1 for x, y in corners for i, j in steps})

    @classmethod
    def of_study_area(cls, polygon, zoom):
        _, x, y = tiles.locate(polygon.bounds[::2], polygon.bounds[1::2], zoom)
        cells = product(range(x[0], x[1] + 1), range(y[1], y[0] + 1))
        boxes = {cell: shapely.box(*tiles.bounds(zoom, *cell)) for cell in cells}
        inside = {cell: (box & polygon).area / box.area for cell, box in boxes.items()}
        return cls(zoom, {cell: share for cell, share in inside.items() if share})

    def index(self, points):
        number = {cell: i for i, cell in enumerate(self.cells)}
        return np.array([number[cell] for cell in tiles_of(points, self.zoom)])

    def masses_of(self, density):
        return density.value(*tiles.center(self.zoom, self.x, self.y)) * self.cell_km2

    def leaves(self, keys, first_child):
        """Give the leaf of a quadtree that holds each cell."""
        leaves = np.flatnonzero(first_child < 0)
        leaves = leaves[np.argsort(keys[leaves])]
        cells = tiles.to_key(self.zoom, self.x, self.y)
        return leaves[np.searchsorted(keys[leaves], cells, side="right") - 1]

    def on_tiles(self, values, z):
        return np.bincount(self.holder[z], values)

    def spread(self, m, g, z):
        g_of_tile = self.on_tiles(g, z)
        h = g_of_tile / self.tile_km2[z] if g is self.ground else g_of_tile
        received = h * (divide(self.on_tiles(m, z), self.K[z] @ h) @ self.K[z])
        return divide(received, g_of_tile)[self.holder[z]] * g


class Events:
    """By cell: the weight n of the events, and the weight u of one of them."""

    def __init__(self, grid, points, weights=None):
        weights = np.ones(len(points)) if weights is None else weights
        cell, size = grid.index(points), len(grid.cells)
        self.n = np.bincount(cell, weights, size)
        self.u = divide(np.bincount(cell, weights**2, size), self.n)
        self.N = weights.sum() ** 2 / (weights**2).sum()
        self.event = weights.sum() / self.N  # what a constant means by one event
        self.cells = np.flatnonzero(self.n)

    def without_one(self, c):
        fewer = self.n.copy()
        fewer[c] = max(fewer[c] - self.u[c], 0)
        return fewer


# The pilot


def components(grid, n, u, others=None):
    """Give each component under its name in `params_`, and its discount or zoom."""
    measures = {"ground": grid.ground}
    if others is not None:
        measures |= {"pool": others, "flattened_pool": np.sqrt(others)}
    p = {("repeats" if d else "events", d): unit(positive(n - d * u)) for d in (0, 1, 4, 16)}
    p |= {(name, None): unit(g) for name, g in measures.items()}
    for z in grid.zooms:
        p["places", z] = grid.spread(unit(positive(np.minimum(n, u))), grid.ground, z)
    for z, name in product(grid.zooms, measures):
        p[name, z] = grid.spread(unit(n), measures[name], z)
    return p


def positive(weight):
    return np.where(weight > 1e-12, weight, 0)  # less is what rounding leaves of 0


def log_posterior(w, values, counts, prior):
    return counts @ np.log(values @ w) + np.sum(prior * np.log(w))


def best_weights(values, counts, prior):
    """Maximise `log_posterior` by plain EM, until it stands still."""
    w = unit(np.ones(values.shape[1]))
    for _ in range(100_000):
        w, before = unit(w * (counts / (values @ w) @ values) + prior), w
        if abs(w - before).max() < 1e-7:
            return w
    raise AssertionError("EM has not converged.")


class Pilot:
    def __init__(self, grid, events, others=None):
        self.events = events
        every = components(grid, events.n, events.u, others)
        self.components = {k: p for k, p in every.items() if p.any()}
        self.left_out = np.zeros((len(events.cells), len(self.components)))
        for row, c in zip(self.left_out, events.cells, strict=True):
            rebuilt = components(grid, events.without_one(c), events.u, others)
            row[:] = [rebuilt[k][c] for k in self.components]
        self.problem = (
            self.left_out,
            events.n[events.cells] / events.event,
            2 / len(self.components),
        )
        is_ground = np.array([k == ("ground", None) for k in self.components])
        self.weights = (1 - FLOOR) * best_weights(*self.problem) + FLOOR * is_ground

    def mixture(self, weights=None):
        return (self.weights if weights is None else weights) @ list(self.components.values())

    def allowed_loss(self, closer=1):
        """Give the mean log value that the tiles may lose."""
        cells, n = self.events.cells, self.events.n
        optimism = unit(n[cells]) @ np.log(self.mixture()[cells] / (self.left_out @ self.weights))
        return max(min(0.08 * optimism, 0.03) / closer, 1e-4, min(1 / self.events.N, 0.1))


# Tiles


def loss(p, f):
    """Give the mean log value that the masses f lose, at events that p would draw."""
    return unit(p) @ np.log(unit(p) / f)


def pinpoints(points, zoom):
    """Give the share of its cell's mass that each pinpoint takes, by its tile."""
    n = Counter(tiles_of(points, zoom))
    busy = [
        ((x, y), (m - 0.5) / n[x // 16, y // 16])
        for (x, y), m in Counter(tiles_of(points, zoom + 4)).most_common()
        if m >= 2 and m >= n[x // 16, y // 16] / 4
    ]
    return dict(busy[:5000])


# Collections


class Strengths(NamedTuple):
    """The logarithms of κ, κ′ and β."""

    near: float
    own: float
    closing: float = np.inf


class Shares:
    """A slice's share of its collection's events."""

    def __init__(self, grid, events, collection):
        self.grid, self.events, self.collection = grid, events, collection

    def around(self, strengths):
        """Take steps 1 and 2."""
        grid, n, M = self.grid, self.events.n, self.collection.n
        kappa = np.exp(strengths.near) * self.events.event
        damping = 20 / (M / self.collection.event + 20)
        s = np.full(len(n), n.sum() / M.sum())
        for z in reversed(grid.zooms):
            A, B = (
                (grid.K[z] @ grid.on_tiles(damped, z))[grid.holder[z]] - damped
                for damped in (damping * n, damping * M)
            )
            has_events = grid.on_tiles(M, z)[grid.holder[z]] > 0
            s = np.where(has_events, (A + kappa) / (B + kappa / s), s)
        return s

    def on_cells(self, s, n, M, strengths):
        """Take steps 3 and 4."""
        kappa = np.exp(strengths.own) * self.events.event
        beta = np.exp(strengths.closing) * self.collection.event
        P0 = (1 + M * s / kappa) ** -np.exp(strengths.own)
        q = np.where(positive(n), 0, M / (M + beta * P0))
        return (n + kappa) / (M + kappa / s) * (1 - 0.98 * q)

    def everywhere(self, strengths):
        return self.on_cells(self.around(strengths), self.events.n, self.collection.n, strengths)

    def left_out(self, strengths):
        """Give the share on each cell without one event there: the slice's, if it has any."""
        n, M = self.events.n, self.collection.n
        u = np.where(n > 0, self.events.u, self.collection.u)
        return self.on_cells(self.around(strengths), positive(n - u), positive(M - u), strengths)

    def log_posterior(self, strengths):
        """Judge whether each event is the slice's by all the other events."""
        n, M = self.events.n, self.collection.n
        rest = positive(M - n)
        u = np.minimum(np.where(n > 0, self.events.u, self.collection.u), rest)
        if_other = self.on_cells(self.around(strengths), n, positive(M - u), strengths)
        likelihood = n @ np.log(self.left_out(strengths)) + rest @ np.log(1 - if_other)
        off = np.subtract(strengths, (3, 1, 6))
        return likelihood / self.events.event - (off[np.isfinite(off)] ** 2).sum() / (2 * 1.5**2)

    def best_strengths(self):
        logs = optimize.minimize(lambda logs: -self.log_posterior(Strengths(*logs)), [3, 1]).x
        return self.with_best_closing(Strengths(*logs))

    def with_best_closing(self, strengths):
        trials = [strengths._replace(closing=log) for log in range(2, 13)]
        return max(trials, key=self.log_posterior)


def stands_alone(grid, events, collection):
    """Tell whether a slice's own pilot is clearly better than its share, before any tiles."""
    base, own, shares = (
        Pilot(grid, collection),
        Pilot(grid, events),
        Shares(grid, events, collection),
    )
    strengths, cells = shares.best_strengths(), events.cells
    base_left_out = (base.left_out @ base.weights)[np.isin(collection.cells, cells)]
    shared = base_left_out * shares.left_out(strengths)[cells]
    shared /= base.mixture() @ shares.everywhere(strengths)
    gains = unit(events.n[cells]) * np.log(own.left_out @ own.weights / shared)
    return gains.sum() > 0.01 and events.N * (gains.sum() - gains.max()) > 5
