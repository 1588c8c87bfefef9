"""The events behind a release, and what the publisher alone is told of them."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Ints
from pyquad.core.density import surface_of
from pyquad.core.entry import Entry
from pyquad.errors import InputError
from pyquad.estimators.base import note_left_out
from pyquad.estimators.privacy.contributions import ADDRESS_ZOOM, addresses_of
from pyquad.estimators.study_area.polygons import contains, world_size
from pyquad.jobs.publish.report import PublishedMap
from pyquad.store.events.reader import read_events
from pyquad.store.events.selection import Selection
from pyquad.store.events.slicing import Slicer
from pyquad.store.events.times import count_unlocated, covered_period, note_unlocated
from pyquad.store.session import Session

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

log = logging.getLogger(__name__)

# The loss is told for squares of three sizes, of which the study area holds about so many.
_SQUARES = 30, 120, 480


class _Unrefusing(Selection):
    """A selection that only warns of a value that no event has. To refuse it would be a branch on
    the events, and one without noise."""

    def check_values(self, session: Session) -> None:
        try:
            super().check_values(session)
        except InputError as doubt:
            log.warning("%s", doubt)


def read_addresses(
    session: Session,
    selection: Selection,
    slicers: Sequence[Slicer],
    slices: Sequence[tuple[str, ...]],
    polygon: BaseGeometry,
) -> list[Ints]:
    """Give the address of each event of each slice. Whether one is taken depends on it alone."""
    found = read_events(session, _Unrefusing(**vars(selection)), slicers)
    addresses, located = [], 0
    for values in slices:
        events = found.get(values)
        lon, lat = (np.zeros(0), np.zeros(0)) if events is None else (events.lon, events.lat)
        inside = contains(polygon, lon, lat)
        addresses.append(addresses_of(lon[inside], lat[inside]))
        located += len(lon)
    if located:
        note_left_out(0, located - sum(map(len, addresses)))
        note_unlocated(located, count_unlocated(session, selection))
        if selection.since or selection.until:
            covered_period(session, selection)  # for its cautions, as of a week that is not over
    return addresses


def what_was_lost(
    entries: Sequence[Entry], addresses: Sequence[Ints], most: int | None, polygon: BaseGeometry
) -> dict[str, Any]:
    """Give the fields of the report that set the maps beside the true events."""
    at_each = np.unique(np.concatenate(addresses), return_counts=True)[1]
    events = int(at_each.sum())
    area, latitude = world_size(polygon)[0], polygon.centroid.y
    zooms = {np.clip(round(math.log(count / area, 4)), 0, ADDRESS_ZOOM) for count in _SQUARES}
    misplaced = []
    for zoom in sorted(map(int, zooms)):
        wrong = sum(_misplaced(*pair, zoom) for pair in zip(entries, addresses, strict=True))
        side = math.sqrt(tiles.row_area_km2(zoom, tiles.xy_at([0], [latitude], zoom)[1])[0])
        misplaced.append(
            {"square_m": round(1000 * side), "share": round(wrong / max(events, 1), 3)}
        )
    maps = [
        PublishedMap(
            entry.name,
            len(of_slice),
            entry.density.total or 0.0,
            entry.params["total_error"],
            entry.params["square_m"],
        )
        for entry, of_slice in zip(entries, addresses, strict=True)
    ]
    counted = events if most is None else int(np.minimum(at_each, most).sum())
    return {"events": events, "counted": counted, "misplaced": misplaced, "maps": maps}


def _misplaced(entry: Entry, addresses: Ints, zoom: int) -> float:
    """Count the events that a map, if it were scaled to their number, lacks on their own tiles."""
    codes, counts = np.unique(addresses >> 2 * (ADDRESS_ZOOM - zoom), return_counts=True)
    masses = surface_of(entry.density).masses(tiles.to_key(zoom, *tiles.deinterleave(codes)))
    return float(np.maximum(counts - len(addresses) * masses, 0).sum())
