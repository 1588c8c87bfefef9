"""Spreading events over the 3 × 3 tiles around them, at every zoom: the pilot's and the forecast's.

A tile that holds some mass shares it among the nine in proportion to the kernel times a *reference
measure*, and within each of the nine it follows that measure too. The first measure is the ground.
Any others are *pooled*: masses on the cells of more events, such as a collection's.

Arrays have an axis for the measures. *Level* 0 is the cells' zoom, and each level up is twice as
wide. docs/methods/multiscale.md has the equations.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.estimators.grid.pyramid import TilePyramid
from pyquad.estimators.multiscale.ground import Drawing, Support


class Measures(NamedTuple):
    """The pooled measures, with a column for each, on every tile of a pyramid."""

    pyramid: TilePyramid
    sums: Floats

    @classmethod
    def of(cls, pyramid: TilePyramid, on_cells: Floats) -> Measures:
        return cls(pyramid, pyramid.sums(on_cells))

    @classmethod
    def none(cls, pyramid: TilePyramid) -> Measures:
        return cls(pyramid, np.zeros((len(pyramid), 0)))


class Mixture(NamedTuple):
    """A mass in two parts, on the pyramid of the pooled measures. Those on one pyramid add up."""

    pyramid: TilePyramid
    kept: Floats  # on each cell
    sent: Floats  # evenly around each tile, and by the world over all the ground

    def plus(self, mass: float, other: Mixture | None) -> Mixture:
        """Scale it to a mass, and add another."""
        scale = mass / (self.kept.sum() + self.sent.sum())
        kept, sent = (0.0, 0.0) if other is None else other[1:]
        return Mixture(self.pyramid, scale * self.kept + kept, scale * self.sent + sent)

    def draw(self, ground: Support, lightest: float) -> Drawing:
        """Draw it, scaled to mass 1."""
        whole = self.kept.sum() + self.sent.sum()
        return ground.draw(self.pyramid, self.kept / whole, self.sent / whole, lightest)


class Sources:
    """The tiles that hold some events, which are among the pooled ones."""

    def __init__(self, pyramid: TilePyramid, ground: Support, pool: TilePyramid) -> None:
        self.pyramid, self.ground, self._pool = pyramid, ground, pool
        self.levels = pyramid.zoom + 1 - ground.coarsest
        self.area = tiles.key_area_km2(pyramid.keys)
        self.cell_km2 = self.area[pyramid.cells] * ground.share_of(pyramid.keys[pyramid.cells])
        self.ground_room = ground.around(pyramid)

    @cached_property
    def in_pool(self) -> Ints:
        """Each tile's row in the pool's pyramid."""
        if self._pool is self.pyramid:
            return np.arange(len(self._pool))
        return self._pool.rows_of(self.pyramid.keys)


class Spreading:
    """How the mass on some sources spreads along the ground and some pooled measures."""

    def __init__(self, sources: Sources, measures: Measures) -> None:
        self._sources, self._measures, pyramid = sources, measures, sources.pyramid
        room, self._on_cells = sources.ground_room[:, None], sources.cell_km2[:, None]
        if measures.sums.size:
            room = np.hstack([room, measures.pyramid.around(pyramid.keys, measures.sums)])
            pooled = measures.sums[sources.in_pool[pyramid.cells]]
            self._on_cells = np.hstack([self._on_cells, pooled])
        self._per_room = inverse(room)  # mass with none of a measure around it is not spread
        self._per_whole = inverse(np.append(sources.ground.km2, measures.sums[0]))

    def everywhere(self, cells: Ints) -> Floats:
        """Give each measure's own share on some cells, which is the widest spread of all."""
        return np.asarray(self._on_cells[cells] * self._per_whole)

    def at(self, cells: Ints, mass: Floats) -> Floats:
        """Give what reaches some cells of `mass`, which has columns and a row for each source.

        The cells ascend. The result is by cell, level, measure and column.
        """
        pyramid = self._sources.pyramid
        above = pyramid.above(cells, pyramid.zoom + 1)
        is_new = np.diff(above, axis=0, prepend=-1) > 0
        rows = above[:, ::-1][is_new[:, ::-1]]  # each tile once, before those inside it
        rates = pyramid.products_around(pyramid.keys[rows], self._per_room, mass)
        rates[:, 0] /= self._sources.area[rows, None]
        found = rates[np.searchsorted(rows, above[:, : self._sources.levels])]
        found *= self._on_cells[cells, None, :, None]
        return np.asarray(found)

    def staying(self, cells: Ints) -> Floats:
        """Give the share of a cell's own mass that comes back to it, by level and measure."""
        above = self._sources.pyramid.above(cells, self._sources.levels)
        return np.asarray(self._own_rates[above] * self._on_cells[cells, None, :])

    def sent(self, mass: Floats, weights: Floats) -> Floats:
        """Give what each source sends along each measure. `weights` is as the result of `at`."""
        levels = self._sources.pyramid.levels
        sent = np.zeros(self._per_room.shape)
        for level, by_measure in enumerate(weights):
            rows = np.flatnonzero(levels == level)
            sent[rows] = mass[rows] @ by_measure.T
        return sent

    def on_own_cells(self, sent: Floats) -> Floats:
        """Give the mass that reaches each cell of the sources."""
        pyramid = self._sources.pyramid
        rates = pyramid.around(pyramid.keys, sent * self._per_room)
        rates[:, 0] /= self._sources.area
        return np.asarray((pyramid.inherited(rates) * self._on_cells).sum(axis=1))

    def staying_on_own_cells(self, weights: Floats) -> Floats:
        """Give `staying` for every cell, times `weights` by level and measure, and summed."""
        pyramid = self._sources.pyramid
        by_level = np.zeros((pyramid.zoom + 1, weights.shape[1]))
        by_level[: len(weights)] = weights
        rates = pyramid.inherited(self._own_rates * by_level[pyramid.levels])
        return np.asarray((rates * self._on_cells).sum(axis=1))

    def spread(self, kept: Floats, sent: Floats, everywhere: Floats) -> Mixture:
        """Join mass `kept` on the cells, `sent` by the sources, and along each whole measure."""
        sources, (pool, sums) = self._sources, self._measures
        even, on_pool = np.zeros((2, len(pool)))
        even[sources.in_pool], even[0] = sent[:, 0], everywhere[0]
        on_pool[sources.in_pool[sources.pyramid.cells]] = kept
        on_cells = on_pool[pool.cells]
        if sums.size:
            rates = sources.pyramid.around(pool.keys, (sent * self._per_room)[:, 1:])
            rates[0] = (everywhere * self._per_whole)[1:]
            on_cells += np.einsum("ij,ij->i", pool.inherited(rates), sums[pool.cells])
        return Mixture(pool, on_cells, even)

    @cached_property
    def _own_rates(self) -> Floats:
        rates = self._per_room.copy()
        rates[:, 0] /= self._sources.area
        return rates


def inverse(amount: Floats) -> Floats:
    """Give 1 / amount, and 0 where there is next to nothing."""
    return np.asarray((amount > 1e-12) / np.maximum(amount, 1e-12))
