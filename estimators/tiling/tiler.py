"""Any grid as its best few signed tiles: those under which the grid's mass is likeliest."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyquad import tiles
from pyquad._util import checks
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.density import MAX_MAGNITUDE, Density, surface_of
from pyquad.core.surface import Surface
from pyquad.errors import InputError
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.quadtree import Quadtree, parents_by_zoom
from pyquad.estimators.grid.resolution import MAX_CELLS, MAX_TILES, check_max_tiles, check_zoom
from pyquad.estimators.grid.tile_set import TileSet
from pyquad.estimators.tiling import program

log = logging.getLogger(__name__)

# Gains are in mean log value. One below this is rounding.
LEAST_GAIN = 1e-13

# While the budget allows, no tile is coarser than this zoom (150 km), so that the thin edge of a
# city's density does not spread over a continent.
_REGION_ZOOM = 8

# The loss for each unit of mass left at value 0, when there are too few tiles to avoid that.
_UNCOVERED_LOSS = 8.0

# Candidate values are far apart among the peaks, so two busy cells may be given one. A leaf that
# gains so many times the price gets a tile, even where the whole loses little enough.
_BARGAIN = 10.0

_MAX_TRIALS = 40
_DEAREST = 1e6


class Loss(NamedTuple):
    """What tiles lost of the pilot that they stand for."""

    log_value: float  # in mean log value, at events that the pilot would draw
    mass: float  # the share of the mass that is in the wrong place

    def as_json(self) -> dict[str, float]:
        return {"lost": round(self.log_value, 4), "misplaced": round(self.mass, 4)}


def density_from_grid(
    zoom: int,
    x: ArrayLike,
    y: ArrayLike,
    mass: ArrayLike,
    *,
    max_tiles: int,
    total: float | None = None,
) -> Density:
    """Give the density of at most `max_tiles` tiles that maximises Σ mass × log value.

    `x` and `y` are tiles of one `zoom`, and `mass` is what each holds, in any unit. The masses of
    a repeated tile add up. `total` is the weight of the events behind them, if that is known.
    """
    zoom, max_tiles = check_zoom(zoom), check_max_tiles(max_tiles)
    if total is not None:
        checks.number(total, "total", 0, MAX_MAGNITUDE)
    x, y, mass = checks.floats(x, "x"), checks.floats(y, "y"), checks.floats(mass, "mass")
    if not x.shape == y.shape == mass.shape:
        raise InputError(
            f"x, y and mass must have one shape, not {x.shape}, {y.shape} and {mass.shape}."
        )
    if mass.size > MAX_CELLS:
        raise InputError(
            f"A grid may have {MAX_CELLS:,} cells, not {mass.size:,}: use a lower zoom."
        )
    if not ((mass >= 0) & (mass <= MAX_MAGNITUDE)).all():
        raise InputError("The mass of every cell must be a number from 0 to 1e100.")
    _, columns, rows = tiles.check_tiles(zoom, x, y)
    return best_tiles(Cells.from_xy(zoom, columns, rows, mass), max_tiles, total)


def best_tiles(
    cells: Cells, max_tiles: int, total: float | None = None, *, allowed: TileSet | None = None
) -> Density:
    """Do `density_from_grid` for checked cells, as `tiler_for` them does."""
    shape, _ = tiler_for(cells, allowed).best(max_tiles)
    return Density(shape, None if total is None else float(total))


def tiler_for(
    cells: Cells,
    allowed: TileSet | None = None,
    floor: TileSet | None = None,
    floor_share: float = 0.0,
) -> Tiler:
    """Prepare to tile a grid.

    The density is above 0 wherever a cell has mass, and tiles may spread over cells that have
    none. It is exactly 0 on every cell outside `allowed`, whose mass is dropped; if too few tiles
    are allowed to draw that outline, the lightest ground along it is 0 as well. `floor_share` of
    the mass is first spread evenly over `floor`.
    """
    allowed, floor = (c and c.widened(cells.zoom) for c in (allowed, floor))
    kept = cells.mass > 0
    if allowed is not None:
        kept &= allowed.holds(cells.zoom, cells.codes)
    if not kept.any():
        raise InputError("There is no mass to turn into tiles: some cell must hold more than 0.")
    cells = cells[kept]
    covers = [cover for cover in (allowed, floor) if cover is not None]
    tree = Quadtree.splitting(parents_by_zoom(cells.zoom, cells.codes, *covers))
    mass = np.zeros(len(tree.keys))
    mass[tree.find(cells.zoom, cells.codes)] = cells.mass / cells.mass.max()
    mass *= (1 - floor_share) / mass.sum()
    barred = barred_leaves(tree, allowed)
    if floor is not None and (under := tree.leaves_on(floor) & ~barred).any():
        mass[under] += floor_share * tree.area[under] / tree.area[under].sum()
    return Tiler(tree.keys, tree.first_child, tree.area, mass, barred)


def loss_of(density: Density, pilot: Cells) -> Loss:
    """Give what a density that was made in some other way loses of a grid."""
    pilot = pilot[pilot.mass > 0]
    wanted = pilot.mass / pilot.mass.sum()
    found = surface_of(density).masses(tiles.to_key(pilot.zoom, *pilot.xy()))
    logs = np.where(found > 0, np.log(wanted / np.maximum(found, 1e-300)), _UNCOVERED_LOSS)
    return Loss(max(float(wanted @ logs), 0.0), float(np.maximum(wanted - found, 0).sum()))


def barred_leaves(tree: Quadtree, allowed: TileSet | None) -> Bools:
    """Mark the leaves that must have value 0."""
    if allowed is None:
        return np.zeros(len(tree.keys), np.bool_)
    return (tree.first_child < 0) & ~tree.leaves_on(allowed)


def outline_tiles(ground: TileSet) -> int:
    """Count the signed tiles that it takes to be above 0 on this ground and 0 elsewhere."""
    zoom = int((ground.keys & 31).max())
    tree = Quadtree.splitting(parents_by_zoom(zoom, ground.keys[:0], ground))
    mass = tree.leaves_on(ground).astype(np.float64)
    return program.fewest_tiles(tree.first_child, mass, barred_leaves(tree, ground))


@dataclass
class _Choice:
    """The nodes that matter at one price, in key order, and the tiles among them."""

    price: float
    nodes: Ints
    keys: Ints
    is_leaf: Bools
    area: Floats
    mass: Floats
    levels: Ints  # the number of each tile's value among the candidates, and -1 for other nodes

    def __len__(self) -> int:
        return int(np.count_nonzero(self.levels >= 0))

    @cached_property
    def refit(self) -> tuple[Floats, Floats]:
        return program.refit(self.keys & 31, self.is_leaf, self.area, self.mass, self.levels)

    def surface(self) -> Surface:
        """Give the tiles, scaled to mass 1. The leaves are already the steps, in order."""
        values, heights = self.refit
        steps = np.append(values[self.is_leaf], 0.0)
        edges = np.append(self.keys[self.is_leaf] >> 5, 4**tiles.MAX_ZOOM)
        mass = float(np.sum(steps[:-1] * self.area[self.is_leaf]))
        changes, kept = np.append(True, steps[1:] != steps[:-1]), heights != 0
        return Surface(self.keys[kept], heights[kept] / mass, edges[changes], steps[changes] / mass)

    @cached_property
    def leaf_losses(self) -> tuple[Ints, Floats]:
        """Give the leaves that are above 0, and what each would gain by having its own mean."""
        values = self.refit[0]
        leaves = np.flatnonzero(self.is_leaf & (values > 0) & (self.area > 0))
        mass, fitted = self.mass[leaves], values[leaves] * self.area[leaves]
        return leaves, mass * np.log(np.maximum(mass / fitted, 1e-300)) - mass + fitted

    def add_leaves(self, count: int, least_gain: float, enough: float) -> None:
        """Make tiles of the leaves that are furthest off: up to `count`, or to gain `enough`."""
        if not count or enough <= 0:
            return
        leaves, gains = self.leaf_losses
        leaves, gains = leaves[gains > least_gain], gains[gains > least_gain]
        best = np.argsort(-gains, kind="stable")[:count]
        self.add(leaves[best[: np.searchsorted(np.cumsum(gains[best]), enough) + 1]])

    def add(self, nodes: Ints) -> None:
        """Make tiles of some nodes."""
        if len(nodes):
            self.levels[nodes] = 1
            for stale in ("refit", "leaf_losses"):
                vars(self).pop(stale, None)


class Tiler:
    """Finds the best tiles for a mass of 1 on the leaves of a tree. It takes over the arrays."""

    def __init__(
        self, keys: Ints, first_child: Ints, area: Floats, mass: Floats, barred: Bools
    ) -> None:
        self._keys, self._first_child, self._area = keys, first_child, area
        self._mass, self._barred, self._covers_world = mass, barred, False
        self._outline = program.fewest_tiles(first_child, mass, barred) if barred.any() else 0
        self._log_mean, self._detail = program.summarise(first_child, area, mass, barred)

    @classmethod
    def for_factor(cls, keys: Ints, first_child: Ints, room: Floats, mass: Floats) -> Tiler:
        """Tile what multiplies a parent, whose mass on each leaf is `room` and stands for area.

        The first tile is the whole world, so the product is above 0 wherever the parent is.
        """
        room = program.carry_up(first_child, room)
        tiler = cls(keys, first_child, room, mass, np.zeros(len(keys), np.bool_))
        tiler._covers_world = True
        return tiler

    def mixed_with(self, other: Tiler, share: float) -> Tiler:
        """Give the tiler of a mixture in which another's mass has this share."""
        tree = Quadtree.holding(self._keys, other._keys)
        mass, barred = np.zeros(len(tree.keys)), np.zeros(len(tree.keys), np.bool_)
        leaves = np.flatnonzero(tree.first_child < 0)
        for tiler, weight in ((self, 1 - share), (other, share)):
            own = np.flatnonzero(tiler._first_child < 0)
            own = own[np.argsort(tiler._keys[own], kind="stable")]
            holder = own[np.searchsorted(tiler._keys[own], tree.keys[leaves], side="right") - 1]
            mass[leaves] += weight * tiler._mass[holder] * (tree.area[leaves] / tiler._area[holder])
            barred[leaves] |= tiler._barred[holder]
        return Tiler(tree.keys, tree.first_child, tree.area, mass, barred)

    def best(
        self, max_tiles: int, *, tolerance: float = 0.0, least_gain: float = LEAST_GAIN
    ) -> tuple[Surface, Loss]:
        """Give at most `max_tiles` tiles, and what they lose.

        There are hardly more than it takes to lose at most `tolerance` of the mean log value, and
        none that gains less than `least_gain`.
        """
        if self._outline > max_tiles:
            log.warning(
                "The outline of the allowed ground takes %s tiles, so with %s some ground along "
                "it has value 0: %slower `zoom`.",
                f"{self._outline:,}",
                f"{max_tiles:,}",
                "raise `max_tiles` or " if self._outline <= MAX_TILES else "",
            )
        choice = self._choice(max_tiles, tolerance, least_gain)
        if not len(choice):  # every price bought either too many tiles or none
            choice.add(np.argmax(choice.mass * choice.is_leaf, keepdims=True))
        if tolerance:
            choice.add_leaves(max_tiles - len(choice), _BARGAIN * choice.price, math.inf)
        excess = self._lost(choice) - tolerance if tolerance else math.inf
        choice.add_leaves(max_tiles - len(choice), least_gain, excess)
        return choice.surface(), Loss(self._lost(choice), self._misplaced(choice))

    def _choice(self, max_tiles: int, tolerance: float, least_gain: float) -> _Choice:
        min_zoom = self._min_zoom(max_tiles)
        logs = program.candidate_logs(self._keys, self._mass, self._log_mean, min_zoom)

        def choose(price: float) -> _Choice:
            return self._choose(price, min_zoom, logs, may_uncover=self._outline > max_tiles)

        def size(choice: _Choice) -> float:
            return (len(choice) + 0.1) / (max_tiles + 0.1)

        def error(choice: _Choice) -> float:
            # Tiles lose about what they cost. Any more is the rounding to candidate values,
            # which no price mends and `add_leaves` does.
            return min(self._lost(choice), 3 * len(choice) * choice.price) / tolerance + 1e-9

        price = 0.15 / max_tiles
        if tolerance:
            # About one node in twenty becomes a tile, and the tiles lose about what they cost.
            choice, _ = _search(
                choose, error, 0.8, tolerance / max(2_000, len(self._keys) / 20), 0.5, least_gain
            )
            if len(choice) <= max_tiles:
                return choice
            price = choice.price * size(choice) ** 1.25
        near_enough = (int(0.98 * max_tiles + 0.5) + 0.05) / (max_tiles + 0.1)
        choice, fits = _search(choose, size, near_enough, price, -0.8, least_gain)
        return choice if fits else choose(_DEAREST)

    def _lost(self, choice: _Choice) -> float:
        leaves, losses = choice.leaf_losses
        uncovered = choice.mass[choice.is_leaf].sum() - choice.mass[leaves].sum()
        detail = self._detail[choice.nodes[leaves]]
        return max(float(losses.sum() + detail.sum() + _UNCOVERED_LOSS * uncovered), 0.0)

    def _misplaced(self, choice: _Choice) -> float:
        values, area = choice.refit[0][choice.is_leaf], choice.area[choice.is_leaf]
        return program.misplaced(
            self._first_child, self._area, self._mass,
            choice.nodes[choice.is_leaf], values / (values @ area),
        )  # fmt: skip

    def _min_zoom(self, max_tiles: int) -> int:
        if self._outline or self._covers_world:
            return 0
        zooms = self._keys & 31
        coarse = (zooms <= _REGION_ZOOM) & (self._mass > 0)
        finest = zooms[coarse & (self._first_child < 0)].min(initial=_REGION_ZOOM)
        counts = np.bincount(zooms[coarse])[: finest + 1]
        return int(np.count_nonzero(counts <= max(min(4, max_tiles), max_tiles // 8))) - 1

    def _choose(self, price: float, min_zoom: int, logs: Floats, *, may_uncover: bool) -> _Choice:
        nodes, is_leaf = program.walk(
            self._keys, self._first_child, self._mass, self._detail, min_zoom, min(price, 1.0)
        )
        keys, area, mass = self._keys[nodes], self._area[nodes], self._mass[nodes]
        zooms = keys & 31
        if may_uncover:
            zero_cost = mass * (1 - self._log_mean[nodes] + _UNCOVERED_LOSS)
        else:
            zero_cost = np.where(mass > 0, program.NEVER, 0.0)
        # Prices differ slightly, or tiles of equal worth would be bought all or none.
        prices = price * (1 + 0.02 / 1009 * (keys % 1009))
        prices[zooms < min_zoom] = 1e3 * program.NEVER
        if self._covers_world:
            prices[0] = price / 2
        levels = program.choose(
            zooms, is_leaf, area, mass, self._barred[nodes], zero_cost, prices, logs
        )
        return _Choice(price, nodes, keys, is_leaf, area, mass, levels)


def _search(
    choose: Callable[[float], _Choice],
    measure: Callable[[_Choice], float],
    near_enough: float,
    price: float,
    slope: float,
    cheapest: float,
) -> tuple[_Choice, bool]:
    """Find a price at which a measure is from `near_enough` to 1, by secants in logarithms.

    `slope` is a guess at how the one follows the other. Give the best choice whose measure is at
    most 1, or else the last, and which of these it is.
    """
    rising, goal, price = slope > 0, (1 + near_enough) / 2, max(price, cheapest)
    low, high, fitting, last = 0.0, math.inf, None, None
    for _ in range(_MAX_TRIALS):
        choice = choose(price)
        found = measure(choice)
        if found <= 1:
            fitting = choice
        low, high = (price, high) if (found <= 1) == rising else (low, price)
        if near_enough <= found <= 1 or high <= max(cheapest, 1.005 * low) or low >= _DEAREST:
            break
        if last is not None:
            secant = math.log(found / last[1]) / math.log(price / last[0])
            slope = max(secant, 0.05) if rising else min(secant, -0.05)
        last = price, found
        price = _next_price(price, math.log(goal / found) / slope, low, high, cheapest)
    return (choice, False) if fitting is None else (fitting, True)


def _next_price(price: float, step: float, cheap: float, dear: float, least: float) -> float:
    """Take a step in the log price, or bisect if it would leave the bracket."""
    step = math.copysign(min(max(abs(step), 0.005), 5.0), step)
    proposal = max(price * math.exp(step), least)
    return proposal if cheap < proposal < dear else math.sqrt(cheap * dear)
