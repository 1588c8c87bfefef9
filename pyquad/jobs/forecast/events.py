"""The events that a forecast learns from, as the arrays that its estimator takes."""

import logging
from dataclasses import dataclass

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Bools
from pyquad.core.coverage import positions_matter
from pyquad.core.period import DAY, from_seconds
from pyquad.errors import InputError
from pyquad.estimators.forecasting.past import Occurrences
from pyquad.estimators.points import note_off_map
from pyquad.loaders.regions import NOWHERE, Regions
from pyquad.store.events.reader import EventArrays, read_with_others
from pyquad.store.events.selection import Selection
from pyquad.store.events.slicing import LabelValues, Slicer
from pyquad.store.session import Session

log = logging.getLogger(__name__)

# The share of events without a position is given for the last year and for its last four weeks.
_RECENT_DAYS = 365, 28


@dataclass(frozen=True, eq=False)
class SlicedEvents:
    """The slices to foretell, in the order of their labels, and the rest of their dataset."""

    labels: list[LabelValues]
    slices: list[Occurrences]
    others: list[Occurrences]

    @classmethod
    def read(
        cls, session: Session, selection: Selection, slicers: list[Slicer], regions: Regions | None
    ) -> "SlicedEvents":
        chosen, others = read_with_others(session, selection, slicers, unlocated=True)
        counts = {labels: int(_is_usable(events).sum()) for labels, events in chosen.items()}
        if not any(counts.values()):
            raise _nothing_chosen(selection, any_events=any(_is_usable(e).any() for e in others))
        _note_unlocated(list(chosen.values()))
        labels = [labels for labels, count in counts.items() if count]
        slices = [_in_order(chosen.pop(values), regions) for values in labels]
        note_off_map(sum(counts.values()) - sum(len(events.time) for events in slices))
        rest = (_in_order(others.pop(0), None) for _ in range(len(others)))
        return cls(labels, slices, [events for events in rest if len(events.time)])

    @property
    def everyone(self) -> list[Occurrences]:
        return self.slices + self.others


def written(time: float) -> str:
    """Give a time as a date, with its time of day unless that is midnight."""
    return from_seconds(time).isoformat().removesuffix("T00:00:00")


def _is_usable(events: EventArrays) -> Bools:
    return events.is_located & ~np.isnan(events.time)


def _in_order(events: EventArrays, regions: Regions | None) -> Occurrences:
    """Sort by time, and leave out the events that have none or are not on the map."""
    events = events[_is_usable(events)]
    cell, lon, lat = tiles.cell(events.lon, events.lat), events.lon, events.lat
    region = np.full(len(cell), NOWHERE) if regions is None else regions.locate(lon, lat)
    return (
        Occurrences(events.time, cell, events.weight, region)
        .chosen(cell != tiles.OFF_MAP)
        .in_order()
    )


def _note_unlocated(slices: list[EventArrays]) -> None:
    time = np.concatenate([events.time for events in slices])
    unlocated = ~np.concatenate([events.is_located for events in slices])
    year, month = (unlocated[time > np.nanmax(time) - days * DAY] for days in _RECENT_DAYS)
    # A few events of the four weeks may lack a position by chance.
    beyond_chance = month.sum() > year.mean() * len(month) + 3 * np.sqrt(year.mean() * len(month))
    if positions_matter(year.mean(), month.mean() if beyond_chance else year.mean()):
        log.warning(
            "The forecast is of events with a position. Of the last year's, %.0f%% have none, and "
            "%.0f%% of the last four weeks'.",
            100 * year.mean(),
            100 * month.mean(),
        )


def _nothing_chosen(selection: Selection, *, any_events: bool) -> InputError:
    subject = f"The dataset {selection.dataset!r} has no events"
    if any_events:
        return InputError(f"{subject} with {selection.wanted} before the forecast: check `where`.")
    if selection.since:
        return InputError(f"{subject} with a time from `since` up to `from_`: move them apart.")
    return InputError(
        f"{subject} with a time before the forecast: choose a later `from_`, or load them again "
        "with `time`."
    )
