"""Warnings about data on which a ranking of streets could mislead."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import shapely

from pyquad._util.arrays import Ints
from pyquad._util.wording import counted
from pyquad.core.lines.network import NO_JUNCTION, Network
from pyquad.core.lines.polylines import Positions
from pyquad.core.period import days_in_words
from pyquad.estimators.contrast.windows import ScanWindows
from pyquad.jobs.contrast.addresses import at_one_coordinate
from pyquad.jobs.contrast.events import Sample
from pyquad.jobs.streets.places import Places
from pyquad.results.kind import Row
from pyquad.results.presentation import NUMBERED
from pyquad.store.events.reader import EventArrays

log = logging.getLogger(__name__)

_MOST_OF_A_YEAR = 330  # days
# Metres, and a share of the events. On blocks of 100 m, even events are so near a corner in 6%.
_AT_THE_CORNER, _MANY_AT_CORNERS = 3.0, 0.5
# Of the length. The hull of 100 events that are spread evenly leaves out about a tenth.
_FAR_WIDER, _ENOUGH_FOR_A_HULL = 0.3, 100
_PLENTY = 20_000  # events of a class, which come shuffled


def about_period(period: dict[str, Any] | None) -> None:
    if period is None:
        log.warning(
            "The events have no times, so the expected ones are for as long a period as the "
            "data's, and not for a year."
        )
    elif period["days"] < _MOST_OF_A_YEAR:
        log.warning(
            "The figures for a year are scaled up from %s, and do not allow for the seasons.",
            days_in_words(period["days"]),
        )


def about_extent(network: Network, classes: list[Positions]) -> None:
    """Streets where nobody records events would make the events look concentrated."""
    xy = np.concatenate(
        [network.routes.points(at.take(np.arange(len(at.line))[:_PLENTY])) for at in classes]
    )
    if len(xy) < _ENOUGH_FOR_A_HULL:
        return
    hull = shapely.LineString(xy).convex_hull.buffer(_AT_THE_CORNER)
    inside = shapely.contains_xy(hull, *network.routes.points(network.links.middles).T)
    if (beyond := 1 - np.average(inside, weights=network.links.lengths)) > _FAR_WIDER:
        log.warning(
            "%.0f%% of the streets lie beyond all the events, which makes those look the more "
            "concentrated: if the data do not cover that ground, give their outline as `within`.",
            100 * beyond,
        )


def about_corners(network: Network, at: Positions) -> None:
    link = network.links.holding(at)
    ends = np.column_stack([network.links.start[link], network.links.end[link]])
    is_junction = network.junction.reshape(-1, 2)[link] != NO_JUNCTION
    share = (is_junction & (np.abs(ends - at.along[:, None]) <= _AT_THE_CORNER)).any(axis=1).mean()
    if share > _MANY_AT_CORNERS:
        log.warning(
            "%.0f%% of the events are recorded at a junction, so it is chance which of its streets "
            "gets them: rank with `of='junctions'` instead.",
            100 * share,
        )


def about_coordinates(
    rows: list[Row], places: Places, chosen: Ints, events: EventArrays, at: Positions
) -> None:
    """Give each row a `note` if most of its events share a coordinate, as a junction's may well."""
    if places.are_junctions:
        return
    sample = Sample.of(np.column_stack([events.lon, events.lat, events.weight]), at.line)
    windows = ScanWindows.singly(np.ones(len(places), np.bool_))[chosen]
    notes = at_one_coordinate(sample, places.place[places.stretches.holding(at)], windows)
    for row, note in zip(rows, notes, strict=True):
        row["note"] = note
    if count := sum(map(bool, notes[:NUMBERED])):
        log.warning(
            "On %s, most events share one coordinate. Check that it is no police station, hospital "
            "or default geocode.",
            f"{count} of the first {counted(len(notes[:NUMBERED]), places.noun)}",
        )
