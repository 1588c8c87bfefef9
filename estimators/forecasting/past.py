"""Events in order of time, and what a forecast from some moment knows of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad._util.wording import counted
from pyquad.core.coverage import Coverage
from pyquad.core.period import DAY, WEEK, Period
from pyquad.errors import InputError
from pyquad.estimators.forecasting.history import YEAR, Calendar
from pyquad.estimators.grid import resolution
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.multiscale.pinpoints import NO_PINPOINTS, Pinpoints
from pyquad.estimators.study_area.strays import Footprint

MOST_DAYS_USED = round(6 * YEAR)
MOST_LEAD = 92

# The past must hold this many spans: one to start from, and one to learn from.
_LEAST_SPANS = 2


class Occurrences(NamedTuple):
    """Events on the map, each with a weight above 0, in order of time."""

    time: Floats  # seconds on the city's clock
    cell: Ints  # of the finest zoom
    weight: Floats
    region: Ints  # or -1

    def between(self, start: float, end: float) -> Occurrences:
        return self.chosen(slice(*np.searchsorted(self.time, [start, end])))

    def in_order(self) -> Occurrences:
        """Sort by time, and then so that the order in which they came does not matter."""
        return self.chosen(np.lexsort((self.weight, self.cell, self.time)))

    def chosen(self, which: Bools | Ints | slice) -> Occurrences:
        return Occurrences(
            self.time[which], self.cell[which], self.weight[which], self.region[which]
        )


@dataclass(frozen=True, eq=False)
class Past:
    """What the events before a span settle for all slices."""

    calendar: Calendar
    first: float  # the time at which day 0 begins
    zoom: int
    footprint: Footprint
    counts: Cells  # of the events, strays aside
    pinpoints: Pinpoints

    @classmethod
    def of(
        cls,
        events: Sequence[Occurrences],
        start: float,
        days: int,
        lead: int = 0,
        zoom: int | None = None,
    ) -> Past:
        """Look at the events up to `lead` days before a span, or refuse if they are too few."""
        first, recorded = _recorded_before(events, start - lead * DAY)
        end = first + len(recorded) * DAY
        calendar = Calendar(recorded, round((start - end) / DAY), days)
        _check(calendar)
        cells = np.concatenate([part.between(first, end).cell for part in events])
        codes, rows = np.unique(cells, return_counts=True)
        finest = EventCounts(
            Cells(tiles.MAX_ZOOM, codes, rows.astype(float)), rows, np.ones(len(rows))
        )
        footprint = Footprint.of(finest.cells)
        finest = finest[footprint.holds(tiles.MAX_ZOOM, codes)]
        counts, points = finest.cells.coarsened(resolution.COUNTING_ZOOM), NO_PINPOINTS
        if zoom is None:
            filled = resolution.zoom_that_is_filled(counts, finest.count, footprint.zoom)
            zoom = resolution.zoom_for_evidence(finest, filled)
            points = Pinpoints.below(finest.cells.coarsened(zoom), finest.coarsened)
        return cls(calendar, first, zoom, footprint, counts, points)

    @property
    def end(self) -> float:
        """The time up to which the events reach."""
        return self.first + self.calendar.today * DAY

    def day(self, time: Floats) -> Ints:
        return ((time - self.first) // DAY).astype(np.int64)

    def periods(self, days: Ints) -> list[Period]:
        """Join some days, which ascend, into periods."""
        runs = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1) if len(days) else []
        return [Period.between(*self.first + DAY * np.array([r[0], r[-1] + 1])) for r in runs]

    def known(self, events: Occurrences) -> tuple[Occurrences, int]:
        """Give the events of the recorded days that are no strays, and count the strays."""
        events = events.between(self.first, self.end)
        near = self.footprint.holds(tiles.MAX_ZOOM, events.cell)
        kept = near & self.calendar.recorded[self.day(events.time)]
        return events if kept.all() else events.chosen(kept), int((~near).sum())


def end_of_record(events: Sequence[Occurrences]) -> float:
    """Give the midnight that ends the last whole day of the events."""
    last = max(part.time.max(initial=-1e12) for part in events)
    first, recorded = _recorded_before(events, (last // DAY + 1) * DAY)
    return first + len(recorded) * DAY


def _recorded_before(events: Sequence[Occurrences], end: float) -> tuple[float, Bools]:
    """Give when the first recorded day before a time begins, and which days were recorded.

    Those run from the first that was to the last.
    """
    last = max(part.between(-np.inf, end).time.max(initial=-1e12) for part in events)
    begin = end - (MOST_DAYS_USED + (end - last) // DAY) * DAY
    time = np.concatenate([part.between(begin, end).time for part in events])
    coverage = Coverage.of(time - end)  # whose days then end at the same time of day
    if coverage is None:
        raise InputError("There are no events before `from_` to learn from: choose a later one.")
    known = np.flatnonzero(coverage.recorded)
    quiet = round(-coverage.edges[known[-1] + 1] / DAY)
    recorded = coverage.recorded[known[0] : known[-1] + 1]
    recorded = np.append(recorded, np.ones(quiet if quiet <= coverage.lull else 0, np.bool_))
    return end + coverage.edges[known[0]], recorded


def _check(calendar: Calendar) -> None:
    if calendar.lead > MOST_LEAD:
        raise InputError(
            f"The events end {calendar.lead:,} days before `from_`, and a forecast can bridge "
            f"{MOST_LEAD}: load later events, or choose an earlier `from_`."
        )
    known = int(calendar.recorded.sum())
    needed = max(_LEAST_SPANS * calendar.days + 3 * calendar.lead // 2, WEEK)
    if known < needed or len(calendar.rolling_origins(calendar.days, 1)) < 1:
        ahead = f", from {calendar.lead} after the events end," * bool(calendar.lead)
        gaps, are = " with gaps" * (known < calendar.today), "is" if known == 1 else "are"
        raise InputError(
            f"A forecast of {counted(calendar.days, 'day')}{ahead} needs {needed} days of events "
            f"to learn from, and there {are} {known}{gaps}: load more, or lower `days`."
        )
