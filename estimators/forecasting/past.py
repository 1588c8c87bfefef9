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
from pyquad.core.period import DAY as DAY
from pyquad.errors import InputError
from pyquad.estimators.forecasting.history import WEEK, YEAR, Calendar
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.resolution import COUNTING_ZOOM, LEVELS_BELOW_FOOTPRINT, zoom_for_events
from pyquad.estimators.study_area.strays import Footprint

MOST_DAYS_USED = round(6 * YEAR)
MOST_LEAD = 92

# The past must hold this many spans: one to start from, and two to learn from.
_LEAST_SPANS = 3


class Occurrences(NamedTuple):
    """Events on the map, each with a weight above 0, in order of time."""

    time: Floats  # seconds on the city's clock
    cell: Ints  # of the finest zoom
    weight: Floats
    region: Ints  # or -1

    def between(self, start: float, end: float) -> Occurrences:
        return self.chosen(slice(*np.searchsorted(self.time, [start, end])))

    def chosen(self, which: Bools | slice) -> Occurrences:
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

    @classmethod
    def of(cls, events: Sequence[Occurrences], start: float, days: int, lead: int = 0) -> Past:
        """Look at the events up to `lead` days before a span, or refuse if they are too few."""
        first, recorded = recorded_before(events, start - lead * DAY)
        end = first + len(recorded) * DAY
        calendar = Calendar(recorded, round((start - end) / DAY), days)
        _check(calendar)
        cells = np.concatenate([part.between(first, end).cell for part in events])
        codes, count = np.unique(cells >> 2 * (tiles.MAX_ZOOM - COUNTING_ZOOM), return_counts=True)
        counts = Cells(COUNTING_ZOOM, codes, count.astype(float))
        footprint = Footprint.of(counts)
        counts = counts[footprint.holds(counts.zoom, counts.codes)]
        coarsest = footprint.zoom + LEVELS_BELOW_FOOTPRINT
        zoom = zoom_for_events(counts, int(counts.mass.sum()), coarsest)
        return cls(calendar, first, zoom, footprint, counts)

    @property
    def end(self) -> float:
        """The time up to which the events reach."""
        return self.first + self.calendar.today * DAY

    def day(self, time: Floats) -> Ints:
        return ((time - self.first) // DAY).astype(np.int64)

    def known(self, events: Occurrences) -> tuple[Occurrences, int]:
        """Give the events of the recorded days that are no strays, and count the strays."""
        events = events.between(self.first, self.end)
        near = self.footprint.holds(tiles.MAX_ZOOM, events.cell)
        kept = near & self.calendar.recorded[self.day(events.time)]
        return events if kept.all() else events.chosen(kept), int((~near).sum())


def recorded_before(events: Sequence[Occurrences], end: float) -> tuple[float, Bools]:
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
    if known < needed or len(calendar.rehearsals(calendar.days, 1)) < 1:
        ahead = f", from {calendar.lead} after the events end," * bool(calendar.lead)
        gaps = " with gaps" * (known < calendar.today)
        raise InputError(
            f"A forecast of {counted(calendar.days, 'day')}{ahead} needs {needed} days of events "
            f"to learn from, and there are {known}{gaps}: load more, or lower `days`."
        )
