"""Events counted by cell: all that the default method needs to know of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.points import Points, count_copies


@dataclass(frozen=True, eq=False)
class EventCounts:
    """The weight, the number and the size of the events on each cell."""

    cells: Cells
    rows: Ints
    sizes: Floats  # the mean weight of an event that is drawn by weight

    @classmethod
    def of(cls, points: Points, zoom: int) -> EventCounts:
        """Count events on the cells of a zoom."""
        codes = points.cells >> 2 * (tiles.MAX_ZOOM - zoom)
        return cls._gathered(zoom, codes, points.weight, np.ones(len(codes)), points.weight)

    @classmethod
    def _gathered(
        cls, zoom: int, codes: Ints, mass: Floats, rows: Ints | Floats, sizes: Floats
    ) -> EventCounts:
        codes, cell = np.unique(codes, return_inverse=True)
        sums = np.asarray(np.bincount(cell, mass), np.float64)
        shares = mass / sums[cell]  # squares of weights might underflow
        return cls(
            Cells(zoom, codes, sums),
            np.bincount(cell, rows).astype(np.int64),
            # Without rounding, equal weights give the same sizes in whatever order they come.
            np.bincount(cell, shares * sizes).clip(sizes.min(initial=np.inf), sizes.max(initial=0)),
        )

    def coarsened(self, zoom: int) -> EventCounts:
        """Count the events on the tiles of a zoom that is no finer."""
        codes = self.cells.codes >> 2 * (self.cells.zoom - zoom)
        return self._gathered(zoom, codes, self.cells.mass, self.rows, self.sizes)

    @cached_property
    def total(self) -> float:
        """The weight of all the events."""
        return float(self.cells.mass.sum())

    @property
    def count(self) -> int:
        """The number of events."""
        return int(self.rows.sum())

    @cached_property
    def copies(self) -> int:
        """How many times each event is listed."""
        return count_copies(self.rows)

    @cached_property
    def one(self) -> Floats:
        """The weight that each cell loses when one event is left out, with its copies."""
        return np.asarray(np.minimum(self.copies * self.sizes, self.cells.mass))

    @cached_property
    def effective_events(self) -> float:
        """The number of equal and separate events that would be as good evidence."""
        return float(1 / (self.cells.mass / self.total @ (self.one / self.total)))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, which: Bools) -> EventCounts:
        return EventCounts(self.cells[which], self.rows[which], self.sizes[which])

    def __add__(self, other: EventCounts) -> EventCounts:
        """Join the counts of one zoom."""
        parts = ((t.cells.codes, t.cells.mass, t.rows, t.sizes) for t in (self, other))
        return self._gathered(self.cells.zoom, *map(np.concatenate, zip(*parts, strict=True)))


def evenly_drawn(before: Floats, count: int) -> tuple[Ints, Floats]:
    """Draw at most `count` cells by weight, and give how many like it each stands for.

    `before` is the weight on the cells before each, then all of it. The draws are evenly spaced
    along the Z-order curve, which is a stratified sample and needs no seed.
    """
    if len(before) <= count + 1:
        return np.arange(len(before) - 1), np.ones(len(before) - 1)
    step = before[-1] / count
    drawn = np.searchsorted(before, (np.arange(count) + 0.5) * step) - 1
    cells, times = np.unique(drawn, return_counts=True)
    return cells, times * step / (before[cells + 1] - before[cells])
