"""What some zones would have had untreated: each one's multiple of the events elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array, diags_array

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.clipping import Polygons, RegionTiles
from pyquad.core.period import DAY
from pyquad.errors import InputError
from pyquad.estimators.evaluation.baseline import Baseline
from pyquad.estimators.evaluation.calibration import Calibrated, calibrate
from pyquad.estimators.evaluation.effects import Expectations
from pyquad.estimators.evaluation.placebos import placebo_errors
from pyquad.estimators.forecasting.past import Occurrences

# Zones that begin within this many days of each other share the forecast of the first. A forecast
# takes about a second, so the days are more if there would be over so many.
_COHORT_DAYS, _MOST_COHORTS = 28, 6

# The error that all chosen places share, as a fraction of their expectation. No number of places
# averages it out. It is what is left in the largest placebos of benchmarks/evaluation.
SHARED_ERROR = 0.03

# A border divides a tile as it divides the tile's past events, and its area counts as so many more.
_AREA_AS_EVENTS = 0.3

_FEWEST_COMPARED = 20  # events: fewer give the trend only to within a half


class Zones(Protocol):
    """Polygons that do not overlap, each watched from its own start."""

    shapes: Polygons
    starts: Floats
    is_withheld: Bools  # from the comparison, since the treatment may have touched it

    def locate(self, lon: Floats, lat: Floats) -> Ints: ...


@dataclass(frozen=True, eq=False)
class _Cohort:
    """Zones that share a baseline."""

    baseline: Baseline
    compared: Bools  # the tiles that no withheld zone touches
    untreated: Occurrences  # all the events on those
    observed: Floats  # on each tile, from the cohort's start on
    fit: Calibrated
    multiples: csr_array  # by zone and tile: the events expected for each untreated one

    def events_between(self, edges: Floats) -> Floats:
        running = np.append(0, np.cumsum(self.untreated.weight))
        return np.diff(running[np.searchsorted(self.untreated.time, edges)], axis=0)


class Study:
    """The untreated course of some zones, up to the time `until`."""

    def __init__(
        self, events: Occurrences, zones: Zones, until: float, baseline: Callable[[float], Baseline]
    ) -> None:
        """The `events` have a mean weight of 1. `baseline` gives their forecast from some time."""
        self._events, self._zones, self._until = events, zones, until
        self._cohorts = [
            self._cohort(baseline(start), start, members)
            for start, members in cohorts(zones.starts)
        ]

    def expectations(self, places: csr_array) -> Expectations:
        """Give those of some places, each a row with a 1 for every zone that is part of it."""
        spans = np.stack(np.broadcast_arrays(self._zones.starts, self._until))
        expected, clustered, uncertainty = np.zeros((3, places.shape[0]))
        for cohort in self._cohorts:
            on_tiles = places @ diags_array(cohort.events_between(spans)[0]) @ cohort.multiples
            errors = placebo_errors(
                cohort.baseline, cohort.fit, cohort.observed, cohort.compared, on_tiles
            )
            expected += on_tiles.sum(axis=1)
            clustered += errors.clustering * on_tiles.sum(axis=1)
            uncertainty += errors.uncertainty
        mean = np.maximum(expected, 1e-12)
        relative = uncertainty / mean**2 + SHARED_ERROR**2
        # A gamma rate of that variance could be all but 0. This one varies as much in logarithm as
        # a lognormal rate does, and differs only for places with very few events.
        return Expectations(expected, clustered / mean, np.sqrt(relative / (1 + relative)))

    def course(self, zones: Bools, edges: Floats) -> Floats:
        """Give the events that some zones together would have between these times, untreated."""
        courses = [c.multiples.sum(axis=1) @ zones * c.events_between(edges) for c in self._cohorts]
        return np.asarray(np.sum(courses, axis=0))

    def _cohort(self, baseline: Baseline, start: float, members: Bools) -> _Cohort:
        shares = _shares(baseline, self._zones)
        compared = (self._zones.is_withheld @ shares == 0) & (baseline.share > 0)
        untreated = self._events.chosen(compared[baseline.tile_of(self._events.cell)])
        later = untreated.between(start, self._until)
        if len(later.time) < _FEWEST_COMPARED:
            raise InputError(
                f"Only {len(later.time)} of the chosen events lie away from the treated regions "
                "after the start, too few to compare with: choose more with `where` or `until`."
            )
        tile = baseline.tile_of(later.cell)
        observed = np.bincount(tile, later.weight, len(compared)).astype(float)
        fit = calibrate(baseline, observed, compared)
        multiples = diags_array(members / observed.sum()) @ shares @ diags_array(fit.expected)
        return _Cohort(baseline, compared, untreated, observed, fit, csr_array(multiples))


def cohorts(starts: Floats) -> Iterator[tuple[float, Bools]]:
    """Group some times. Give the first of each group, and which times belong to it."""
    width = max(_COHORT_DAYS * DAY, np.ptp(starts) / _MOST_COHORTS)
    waiting = np.ones(len(starts), np.bool_)
    while waiting.any():
        first = float(starts[waiting].min())
        members = waiting & (starts <= first + width)
        waiting &= ~members
        yield first, members


def _shares(baseline: Baseline, zones: Zones) -> csr_array:
    """Give each zone's share of the events on each tile.

    Borders often follow streets, as events do, so a tile's area would divide them badly.
    """
    edges, shape = baseline.keys >> 5, (len(zones.starts), len(baseline.keys))
    cut = RegionTiles.on_steps(zones.shapes, edges).split_at(edges)
    tile = baseline.tile_of(cut.keys >> 5)
    of_tile = cut.share * 4.0 ** ((baseline.keys[tile] & 31) - (cut.keys & 31))
    area = csr_array((of_tile, (cut.region, tile)), shape)

    tile = baseline.tile_of(baseline.addresses)
    near = np.flatnonzero((area.sum(axis=0) > 0)[tile])
    zone = zones.locate(
        *tiles.center(tiles.MAX_ZOOM, *tiles.deinterleave(baseline.addresses[near]))
    )
    inside, zone = near[zone >= 0], zone[zone >= 0]
    events = csr_array((baseline.visits[inside], (zone, tile[inside])), shape)
    in_all = np.bincount(tile, baseline.visits, shape[1]) + _AREA_AS_EVENTS
    return csr_array((events + _AREA_AS_EVENTS * area) @ diags_array(1 / in_all))
