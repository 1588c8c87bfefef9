"""Where in a place its events are: at one coordinate, or in which of its cells."""

import logging

import numpy as np

from pyquad._util.arrays import Ints
from pyquad._util.wording import counted
from pyquad.estimators.contrast.windows import ScanWindows
from pyquad.jobs.contrast.events import Sample
from pyquad.jobs.contrast.units import GroundCells, sums_by_unit
from pyquad.loaders.regions import NOWHERE
from pyquad.results.kind import Row

log = logging.getLogger(__name__)

_FEWEST = 5  # events at one coordinate: fewer share one by chance, as portals snap to blocks
_CELLS_KEPT = 20  # each then stands for 5% of an area's events


def at_one_coordinate(sample: Sample, unit: Ints, windows: ScanWindows) -> list[str | None]:
    """Give each window a note if most of its events, each in its `unit`, share a coordinate."""
    units = windows.units_of.shape[1]
    counted_here = (unit != NOWHERE) & ~np.isnan(sample.addresses[sample.address, 0])
    # In an attribute's regions, one address may have events of several units.
    pairs, pair = np.unique((sample.address * units + unit)[counted_here], return_inverse=True)
    events, weight = np.bincount(pair), np.bincount(pair, sample.weight[counted_here])
    by_weight = np.argsort(weight, kind="stable")
    busiest = np.full(units, -1)
    busiest[pairs[by_weight] % units] = np.arange(len(pairs))  # the last, and heaviest, stays
    notes: list[str | None] = []
    for number, whole in enumerate(windows.sum(sums_by_unit(unit, sample.weight, units))):
        rank = busiest[windows.units(number)].max(initial=-1)
        notes.append(None)
        if rank >= 0 and events[top := by_weight[rank]] >= _FEWEST and 2 * weight[top] > whole:
            lon, lat = sample.addresses[pairs[top] // units]
            notes[-1] = f"{weight[top] / whole:.0%} at one coordinate: {lon:.5f}, {lat:.5f}"
    return notes


def warn_of_coordinates(rows: list[Row]) -> None:
    if count := sum(bool(row["significant"] and row["note"]) for row in rows):
        log.warning(
            "In %s out, most events share one coordinate. Check that it is no police station, "
            "hospital or default geocode.",
            counted(count, "place that stands", "places that stand"),
        )


def event_cells(
    sample: Sample, unit: Ints, windows: ScanWindows, cells: GroundCells
) -> list[object]:
    """Give, for each window, the centres of cells that stand for its events, each with its share.

    They let a map name an area by the regions that hold its events, without the events.
    """
    lying, found = sample.each(cells.locate), []
    lon, lat = cells.centres
    lying = np.where(lying == NOWHERE, unit, lying)
    for number in range(len(windows)):
        held = np.isin(unit, windows.units(number))
        running = np.cumsum(sums_by_unit(lying[held], sample.weight[held], len(cells)))
        marks = (np.arange(_CELLS_KEPT) + 0.5) / _CELLS_KEPT * running[-1]
        cell, times = np.unique(np.searchsorted(running, marks), return_counts=True)
        points = np.column_stack([lon[cell], lat[cell], times / _CELLS_KEPT]).round(5)
        found.append(points.tolist() if held.any() else [])
    return list(found)
