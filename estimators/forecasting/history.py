"""The past that a forecast learns from: events by day and cell, and the days that were recorded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyquad._util.arrays import Bools, Floats, Ints, distinct

YEAR = 365.2425


class DailyCounts(NamedTuple):
    """The weight of some events on each cell and day."""

    codes: Ints  # the cells that have any, ascending
    table: csr_array  # a row for each of those, and a column for each day of the past

    @classmethod
    def of(cls, codes: Ints, day: Ints, weight: Floats, days: int) -> DailyCounts:
        """Add up events, whose days count from 0."""
        cells, cell = np.unique(codes, return_inverse=True)
        return cls(cells, csr_array((weight, (cell, day)), (len(cells), days)))

    @classmethod
    def joined(cls, parts: Sequence[DailyCounts]) -> DailyCounts:
        codes, days = distinct(*(part.codes for part in parts)), parts[0].table.shape[1]
        entries = (
            (np.searchsorted(codes, part.codes)[part.cell], part.table.indices, part.table.data)
            for part in parts
        )
        cell, day, weight = map(np.concatenate, zip(*entries, strict=True))
        return cls(codes, csr_array((weight, (cell, day)), (len(codes), days)))

    @property
    def cell(self) -> Ints:
        """The row of each of the table's entries."""
        return np.repeat(np.arange(len(self.codes)), np.diff(self.table.indptr))

    def by_day(self) -> Floats:
        return np.asarray(self.table.sum(axis=0))

    def times(self, factors: Floats) -> DailyCounts:
        """Multiply each of the table's entries by its own factor."""
        table = self.table.copy()
        table.data *= factors
        return DailyCounts(self.codes, table)


@dataclass(frozen=True, eq=False)
class Calendar:
    """The days of the past, and the span to foretell.

    An *origin* is the first day that a forecast does not know. Its span begins `lead` days later.
    """

    recorded: Bools  # for each day of the past. On the others, having no events says nothing
    lead: int
    days: int

    @property
    def today(self) -> int:
        """The origin of the real forecast."""
        return len(self.recorded)

    def span(self, origin: int) -> Ints:
        return origin + self.lead + np.arange(self.days)

    def complete(self) -> Ints:
        """Give the origins, latest first, whose eve and nine tenths of whose span were recorded."""
        origins = np.arange(self.today - self.lead - self.days, 0, -1)
        whole = self.sums(self.recorded, origins) >= 0.9 * self.days
        return np.asarray(origins[whole & self.recorded[origins - 1]], np.int64)

    def rolling_origins(self, step: int, most: int) -> Ints:
        """Give complete origins `step` days apart, latest first, to learn from.

        Each has at least a third of today's past, so that what is learned there holds today.
        """
        origins, known = self.complete(), np.cumsum(self.recorded)
        origins = origins[3 * known[origins - 1] >= known[-1]]
        return np.asarray(origins[(origins[:1] - origins) % step == 0][:most])

    def observed(self, daily: Floats, origins: Ints) -> Floats:
        """Give the events in the spans of complete origins, made up for days not recorded."""
        events = self.sums(daily * self.recorded, origins)
        return self.days * events / self.sums(self.recorded, origins)

    def sums(self, daily: Floats | Bools, origins: Ints) -> Floats:
        """Sum a series over the span of each origin."""
        running, start = np.append(0, np.cumsum(daily)), origins + self.lead
        return np.asarray(running[start + self.days] - running[start])
