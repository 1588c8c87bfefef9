"""The limits on `zoom` and `max_tiles`, and how they are chosen when they are not given."""

import math

import numpy as np
from scipy.spatial import KDTree

from pyquad import tiles
from pyquad._util import checks
from pyquad._util.arrays import Floats
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.event_counts import EventCounts

MAX_TILES = 250_000
MAX_CELLS = 1 << 22
MAX_EDGE_CELLS = 200_000

# Events are first counted at this zoom (38 m at the equator), and again if they crowd few cells.
COUNTING_ZOOM = 20

# An automatic zoom is at least this much finer than the tiles that link the footprint: about 300 m.
LEVELS_BELOW_FOOTPRINT = 7


# Tiles that lose this much of the mean log value misplace at most 3.2% of the mass (Pinsker).
CLOSE_TOLERANCE = 0.002

# An address is about as wide as a building. At the equator that is zoom 21, and elsewhere no finer.
_ADDRESS_KM, FINEST_ADDRESS_ZOOM = 0.015, 21
_MOST_ADDRESSES = 1_000_000  # more would take over a gigabyte

# A zoom must add so much to the mean log value, and to the log likelihood more than chance does.
_LEAST_GAIN_OF_ZOOM, _PROOF_OF_ZOOM = 0.002, 10.0
_PSEUDO_COUNTS = np.geomspace(0.01, 100, 9)

# The default method buys no tile that adds less to the mean log value, however many its events.
LEAST_GAIN = 1e-6

_FINEST_FOR_TIES_KM = 0.075
_MOST_OCCUPIED_CELLS = 250_000
_FEWEST_CELLS_IN_AREA = 10_000
_MOST_EDGE_CELLS = 4_000
_FEW_CELLS = 10_000
_FEWEST_TOWNS = 20
_TIED = 1.25  # events for each place
_PLACES_SAMPLED = 1_000


def check_zoom(zoom: object) -> int:
    """Give the zoom as an int, or refuse it."""
    return checks.whole(zoom, "zoom", 0, tiles.MAX_ZOOM)


def check_max_tiles(max_tiles: object) -> int:
    """Give the size as an int, or refuse it."""
    return checks.whole(max_tiles, "max_tiles", 1, MAX_TILES)


def are_crowded(counts: Cells, events: int) -> bool:
    """Tell whether events share so few cells that they are worth counting on finer ones."""
    return len(counts) <= min(_FEW_CELLS, events / _TIED)


def zoom_for_events(counts: Cells, events: int, coarsest: int) -> int:
    """Give the finest zoom, from `coarsest` up, that the events can fill.

    That is one whose occupied cells average two distinct places, or three events. Tied events
    would meet the second test at any zoom, so it counts only for cells of 75 m or more. Events
    that are not tied get one zoom more while they are few, since what lies between them is smooth.
    """
    side_km = math.sqrt(np.median(counts.areas_km2()))
    for zoom in range(counts.zoom, coarsest - 1, -1):
        levels = counts.zoom - zoom
        occupied = 1 + np.count_nonzero(np.diff(counts.codes >> 2 * levels))
        wide = side_km * 2**levels >= _FINEST_FOR_TIES_KM
        filled = len(counts) >= 2 * occupied or (wide and events >= 3 * occupied)
        if filled and occupied <= _MOST_OCCUPIED_CELLS:
            smooth = events < _TIED * len(counts) and occupied <= _FEW_CELLS
            return min(zoom + int(smooth), counts.zoom)
    return coarsest


def zoom_of_address(cells: Cells) -> int:
    """Give the zoom whose tiles are nearest to 15 m wide, where these cells lie."""
    side_km = math.sqrt(np.median(cells.areas_km2()[:: len(cells) // _PLACES_SAMPLED + 1]))
    return cells.zoom - round(math.log2(_ADDRESS_KM / side_km))


def zoom_that_is_filled(counts: Cells, events: int, footprint_zoom: int) -> int:
    """Give the zoom for towns, if the events are tied to them, or else one that they can fill."""
    zoom = zoom_for_towns(counts, events)
    coarsest = footprint_zoom + LEVELS_BELOW_FOOTPRINT
    return zoom_for_events(counts, events, coarsest) if zoom is None else zoom


def zoom_for_evidence(events: EventCounts, filled: int) -> int:
    """Give the finest zoom that pays, from one that the events fill down to that of an address.

    A zoom pays if the quarter of its tile in which an event lies is foretold by the other events
    there. Events that are tied to towns stay at `filled`, since a town is not an address.
    """
    cells, finest = events.cells, zoom_of_address(events.cells)
    if finest <= filled or zoom_for_towns(cells, events.count) is not None:
        return filled
    counts = Cells(cells.zoom, cells.codes, events.rows / events.copies).coarsened(finest)
    enough = max(_LEAST_GAIN_OF_ZOOM * counts.mass.sum(), _PROOF_OF_ZOOM)
    while counts.zoom > filled:
        parents = counts.coarsened(counts.zoom - 1)
        if len(counts) <= _MOST_ADDRESSES and _gain_of_quarters(counts, parents) >= enough:
            break
        counts = parents
    return counts.zoom


def _gain_of_quarters(counts: Cells, parents: Cells) -> float:
    """Give what the best Dirichlet prior on quarters adds to the leave-one-out log likelihood."""

    def likelihood(of: Floats, prior: Floats) -> Floats:
        sizes, times = np.unique(of, return_counts=True)
        return np.asarray((sizes * times) @ np.log1p((sizes[:, None] - 1) / prior))

    gains = likelihood(counts.mass, _PSEUDO_COUNTS) - likelihood(parents.mass, 4 * _PSEUDO_COUNTS)
    return float(gains.max())


def zoom_for_towns(counts: Cells, events: int) -> int | None:
    """Give a zoom for events that are tied to places far apart, or None if they are not.

    Such a place stands for all the ground around it, so a cell is up to half their spacing wide.
    """
    places = counts.coarsened(min(counts.zoom, COUNTING_ZOOM))
    if not _FEWEST_TOWNS <= len(places) <= events / _TIED:
        return None
    side_km = math.sqrt(np.median(places.areas_km2()))
    block = max(places.zoom - math.floor(math.log2(4 * _FINEST_FOR_TIES_KM / side_km)), 0)
    if 4 * len(places.coarsened(min(block, places.zoom))) < len(places):
        return None  # most have a neighbour in their block, which spares the search
    widest_km = spacing_km(*tiles.center(places.zoom, *places.xy())) / 2
    if widest_km < 4 * _FINEST_FOR_TIES_KM:
        return None
    return max(places.zoom - math.floor(math.log2(widest_km / side_km)), 0)


def spacing_km(lon: Floats, lat: Floats) -> float:
    """Give the median distance from one of some distinct places to the nearest other."""
    lon, lat = np.radians(lon), np.radians(lat)
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    sample = unit[:: max(len(unit) // _PLACES_SAMPLED, 1)]
    distances = KDTree(unit, balanced_tree=False).query(sample, [2])[0]
    return tiles.EQUATOR_RADIUS_KM * float(np.median(distances))


def zoom_for_area(zoom: int, area: float, outline: float, max_tiles: int | None) -> int:
    """Move a zoom so that a study area has many cells, but an outline that the tiles can draw.

    The sizes are in world coordinates. An outline takes about one tile for two of its cells.
    """
    enough = math.ceil(math.log(_FEWEST_CELLS_IN_AREA / area, 4))
    drawable = zoom_for_outline(outline, max_tiles or _MOST_EDGE_CELLS)
    return max(min(max(zoom, enough), drawable, max(zoom, COUNTING_ZOOM)), 0)


def zoom_for_outline(outline: float, most_cells: int) -> int:
    """Give the finest zoom at which an outline of this length crosses at most so many cells."""
    return math.floor(math.log2(most_cells / outline))


def tolerance_for_events(events: int) -> float:
    """Give the mean log value that tiles may lose, for a method that does not know its own error.

    A kernel estimate of the smoothest density loses about 3 / events^(2/3). This is a sixth of it.
    """
    return max(0.5 * math.pow(events, -2 / 3), CLOSE_TOLERANCE)
