"""Values by place, category and period, gathered in the order in which each first appears.

A period's shape then depends only on the past, so a watch gives the same alarms whether it meets
its periods in one run or in many.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from pyquad._util.arrays import Floats, Ints
from pyquad.core.period import Every
from pyquad.errors import InputError
from pyquad.estimators.monitoring.tensor import check_size
from pyquad.store.watches.storage import Geometry

Name = TypeVar("Name", str, str | None)

MAX_PERIODS = 20_000


@dataclass
class Tensor:
    """The periods of one run. It starts with the places and categories that the watch has met."""

    shapes: dict[str, Geometry] = field(default_factory=dict)
    categories: dict[str | None, int] = field(default_factory=dict)
    periods: range = range(0)
    absent: float = np.nan  # what stands for a series without an entry, in a period that has some

    def __post_init__(self) -> None:
        self.places = {place: number for number, place in enumerate(self.shapes)}
        self._entries: dict[int, list[tuple[int, Ints, Floats]]] = {}
        self._sizes = {-1: (len(self.places), len(self.categories))}

    def span(self, every: Every, first: int, last: int) -> None:
        """Take the periods from one through another, unless they are too many."""
        if last - first >= MAX_PERIODS:
            raise InputError(
                f"From {every.first_day(first)} to {every.first_day(last)} are "
                f"{last - first + 1:,} {every}s, and one run takes {MAX_PERIODS:,}: use `since` or "
                "a longer `every`."
            )
        self.periods = range(first, last + 1)

    def add(self, period: int, category: str | None, places: Iterable[str], values: Floats) -> None:
        """Enter a category's values for a period. Periods must come in order."""
        numbers = np.array([_number(self.places, place) for place in places], np.int64)
        entry = _number(self.categories, category), numbers, values
        self._entries.setdefault(period, []).append(entry)
        self._sizes[period] = len(self.places), len(self.categories)
        check_size(*self._sizes[period], 1)

    def present(self) -> list[int]:
        """List the periods that have data."""
        return [period for period in self.periods if self.total(period) is not None]

    def total(self, period: int) -> float | None:
        entries = self._entries.get(period)
        return sum(float(values.sum()) for _, _, values in entries) if entries else None

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Give the period, the number of the series and the value of each entry."""
        parts = [
            (np.full(len(places), period), places * len(self.categories) + category, values)
            for period, entries in self._entries.items()
            for category, places, values in entries
        ]
        period, series, values = map(np.concatenate, zip(*parts, strict=True))
        return period, series, values

    def dense(self, periods: Sequence[int]) -> Floats:
        """Give place × category × period, with the series that are known by the last of them."""
        size = self._sizes[max(period for period in self._sizes if period <= periods[-1])]
        check_size(*size, len(periods))
        block = np.full((*size, len(periods)), np.nan)
        for position, period in enumerate(periods):
            if period in self._entries:
                block[..., position] = self.absent
            for category, places, values in self._entries.get(period, ()):
                block[places, category, position] = values
        return block


def _number(known: dict[Name, int], name: Name) -> int:
    return known.setdefault(name, len(known))
