"""Where in a place its events are: at one coordinate, or in which of its cells."""

import logging
from itertools import pairwise

import numpy as np
from scipy import sparse

from pyquad._util.arrays import Ints
from pyquad._util.wording import counted
from pyquad.estimators.contrast.windows import ScanWindows
from pyquad.jobs.contrast.events import Sample
from pyquad.jobs.contrast.units import GroundCells, sums_by_unit
from pyquad.loaders.regions import NOWHERE
from pyquad.results.kind import Row

log = logging.getLogger(__name__)

_FEWEST = 5  # events at one coordinate: fewer share one by chance, as portals snap to blocks
_SPOTS = 12  # enough to tell which regions hold a quarter of an area's events


def at_one_coordinate(sample: Sample, unit: Ints, windows: ScanWindows) -> list[str | None]:
    """Give each window a note if most of its events, each in its `unit`, share a coordinate."""
    units = windows.units_of.shape[1]
    in_any = np.append(windows.holding(np.ones(len(windows))) > 0, False)  # NOWHERE is the last
    counted_here = in_any[unit] & ~np.isnan(sample.addresses[:, 0])[sample.address]
    # In an attribute's regions, one address may have events of several units.
    pairs, pair = np.unique((sample.address * units + unit)[counted_here], return_inverse=True)
    events, weight = np.bincount(pair), np.bincount(pair, sample.weight[counted_here])
    by_weight = np.argsort(weight, kind="stable")
    busiest = np.full(units, -1)
    busiest[pairs[by_weight] % units] = np.arange(len(pairs))  # the last, and heaviest, stays
    notes: list[str | None] = []
    wholes = windows.sum(sums_by_unit(unit, sample.weight, units))
    for held, whole in zip(windows.each_units(), wholes, strict=True):
        rank = busiest[held].max(initial=-1)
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


def spots(
    sample: Sample, unit: Ints, windows: ScanWindows, cells: GroundCells
) -> list[list[list[float]]]:
    """Give each window the centres of some cells, drawn in proportion to its events.

    They let a map name an area by the regions that hold its events, without the events.
    """
    lying = cells.holding(sample)  # which is not where an event counts, if the exposure is points
    kept = (unit != NOWHERE) & (lying != NOWHERE)
    moved = sparse.csr_array((sample.weight[kept], (unit[kept], lying[kept])), (len(cells),) * 2)
    by_cell = (windows.members() @ moved).sorted_indices()
    centres, found = np.column_stack(cells.centres).round(5), []
    for start, end in pairwise(by_cell.indptr):
        running = np.cumsum(by_cell.data[start:end])
        marks = np.outer(running[-1:], (np.arange(_SPOTS) + 0.5) / _SPOTS).ravel()
        found.append(centres[by_cell.indices[start + np.searchsorted(running, marks)]].tolist())
    return found
