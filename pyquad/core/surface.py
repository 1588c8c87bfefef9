"""The arrays behind a density, and the exact algebra on them. Twin of sql/core/40_algebra.sql."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints, distinct
from pyquad.core import steps
from pyquad.errors import InputError

# A product below e^-600 of the peak is 0. Anything smaller would underflow in PostgreSQL's
# arithmetic, which is an error there.
LOG_FLOOR = -600.0
SMALLEST = 1e-280
END = 4**tiles.MAX_ZOOM  # the cell after the last


@dataclass(frozen=True, eq=False)
class Surface:
    """A function held both as tiles and as steps. Unless it is a factor, its mass is 1 or 0."""

    keys: Ints
    heights: Floats
    edges: Ints
    levels: Floats

    def at(self, cells: Ints) -> Floats:
        """Give the value on each cell."""
        return steps.level_at(self.edges, self.levels, cells)

    def pieces(self) -> tuple[Ints, Floats]:
        """Give the keys and values of disjoint tiles that cover the ground above 0."""
        keys, step = steps.cut_into_tiles(self.edges, self.levels > 0)
        return keys, self.levels[step]

    def scaled(self, factor: float) -> "Surface":
        return Surface(self.keys, self.heights * factor, self.edges, self.levels * factor)

    @cached_property
    def partition(self) -> "Partition":
        """The whole map cut into the fewest tiles of one value each."""
        return Partition.of(self, tiles.key_area_km2)

    def changes(self) -> "Surface":
        """Join the steps that have the level of the one before."""
        kept = np.append(True, self.levels[1:] != self.levels[:-1])
        return Surface(self.keys, self.heights, self.edges[kept], self.levels[kept])

    @cached_property
    def _square(self) -> "Partition":
        edges, levels, before = self.partition
        return Partition(edges, levels**2, np.append(0, np.cumsum(np.diff(before) * levels[:-1])))

    def square_masses(self, keys: Ints) -> Floats:
        """Give the integral of the function's square over each of some tiles."""
        return self._square.masses(keys, tiles.key_area_km2)

    def masses(self, keys: Ints) -> Floats:
        """Give the mass in each of some tiles."""
        return self.partition.masses(keys, tiles.key_area_km2)


class Partition(NamedTuple):
    """Steps that are each one tile, so that any tile lies within one or is a run of them."""

    edges: Ints
    levels: Floats
    mass_before: NDArray[np.longdouble]

    @classmethod
    def of(cls, shape: Surface, measure: Callable[[Ints], Floats]) -> "Partition":
        """Cut a surface. `measure` gives what its levels are per, on each of some tiles."""
        changes = np.concatenate([[True], shape.levels[1:] != shape.levels[:-1]])
        edges = distinct(shape.edges[changes], np.array([END]))
        keys, step = steps.cut_into_tiles(edges, np.ones(len(edges), np.bool_))
        levels = shape.levels[changes][step]
        before = np.cumsum(np.append(0, levels * measure(keys)), dtype=np.longdouble)
        return cls(np.append(keys >> 5, END), np.append(levels, 0), before)

    def masses(self, keys: Ints, measure: Callable[[Ints], Floats]) -> Floats:
        """Give the mass in each of some tiles."""
        start, stop = tiles.cell_range(keys)
        first = np.searchsorted(self.edges, start, side="right") - 1
        found = np.asarray(self.levels[first] * measure(keys))
        runs = self.edges[first + 1] < stop
        end = np.searchsorted(self.edges, stop[runs])
        found[runs] = self.mass_before[end] - self.mass_before[first[runs]]
        return found


EMPTY = Surface(np.zeros(0, np.int64), np.zeros(0), np.zeros(1, np.int64), np.zeros(1))


def from_heights(keys: Ints, heights: Floats, *, checked: bool = True) -> Surface:
    """Do `added_up`, and scale the sum to mass 1."""
    return _normalised(added_up(keys, heights, checked=checked))


def added_up(keys: Ints, heights: Floats, *, checked: bool = True) -> Surface:
    """Add up tiles, which may repeat and come in any order.

    A negative sum is an error if `checked`, and otherwise rounding, which becomes 0.
    """
    keys, position = np.unique(keys, return_inverse=True)
    heights = np.bincount(position, heights, len(keys)).astype(np.float64)
    kept = np.abs(heights) >= SMALLEST
    keys, heights = keys[kept], heights[kept]
    shape = steps.layout(keys)
    levels = steps.levels_from_heights(keys, heights, shape)
    if checked and (levels < 0).any():
        z, x, y = tiles.from_key(keys[shape.owners[levels < 0][0]])
        raise InputError(f"The heights sum to a negative value on tile {z}/{x}/{y}.")
    return Surface(keys, heights, shape.edges, np.maximum(levels, 0))


def from_levels(keys: Ints, shape: steps.StepLayout, levels: Floats) -> Surface:
    """Build the surface that has these levels on the steps of `shape`, scaled to mass 1."""
    return _normalised(_with_levels(keys, shape, levels))


def from_steps(keys: Ints, edges: Ints, levels: Floats) -> Surface:
    """Give the surface of some tiles and steps, with the heights that those imply."""
    shape = steps.layout(keys)
    levels = steps.level_at(edges, levels, shape.edges)
    return Surface(keys, steps.heights_from_levels(keys, levels, shape), shape.edges, levels)


@lru_cache(maxsize=48)  # a collection's densities are too many to keep one each
def multiplied(a: Surface, b: Surface) -> Surface:
    """Give the product as it is, not scaled."""
    keys = distinct(a.keys, b.keys)
    shape = steps.layout(keys)
    levels = a.at(shape.edges) * b.at(shape.edges)
    return _with_levels(keys, shape, np.where(levels < SMALLEST, 0.0, levels))


def _with_levels(keys: Ints, shape: steps.StepLayout, levels: Floats) -> Surface:
    heights = steps.heights_from_levels(keys, levels, shape)
    changes = np.concatenate([[True], levels[1:] != levels[:-1]])
    kept = heights != 0
    return Surface(keys[kept], heights[kept], shape.edges[changes], levels[changes])


def weighted_sum(surfaces: Sequence[Surface], weights: Sequence[float]) -> Surface:
    """Give the normalised weighted sum."""
    return from_heights(
        np.concatenate([s.keys for s in surfaces]),
        np.concatenate([s.heights * w for s, w in zip(surfaces, weights, strict=True)]),
        checked=False,
    )


def product(surfaces: Sequence[Surface]) -> Surface:
    """Give the normalised product. It is summed in logarithms, so that no length underflows."""
    keys = distinct(*(s.keys for s in surfaces))
    shape = steps.layout(keys)
    logs = np.zeros(len(shape.edges))
    with np.errstate(divide="ignore"):
        for surface in surfaces:
            logs += np.log(surface.at(shape.edges))
    if logs.max() == -np.inf:
        return EMPTY
    logs -= logs.max()
    return from_levels(keys, shape, np.exp(logs, where=logs > LOG_FLOOR, out=np.zeros_like(logs)))


def _normalised(surface: Surface) -> Surface:
    mass = float((surface.heights * tiles.key_area_km2(surface.keys)).sum())
    if mass <= 0 or not surface.levels.any():
        return EMPTY
    if abs(mass - 1) <= steps.ROUNDING:
        return surface  # so that stored coefficients read back bit for bit
    return Surface(surface.keys, surface.heights / mass, surface.edges, surface.levels / mass)
