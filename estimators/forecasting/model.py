"""A forecast of a collection's slices: its parts, joined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util import checks
from pyquad._util.arrays import Floats, Ints, distinct
from pyquad.core.clipping import Polygons, RegionTiles
from pyquad.core.density import Density, base_and_factor
from pyquad.errors import InputError
from pyquad.estimators.forecasting import compression
from pyquad.estimators.forecasting.anomalies import without_surges
from pyquad.estimators.forecasting.dispersion import Dispersion
from pyquad.estimators.forecasting.history import DailyCounts
from pyquad.estimators.forecasting.past import Occurrences, Past
from pyquad.estimators.forecasting.pattern import Patterns
from pyquad.estimators.forecasting.regional import RegionReplay
from pyquad.estimators.forecasting.totals import Totals
from pyquad.estimators.grid.resolution import check_zoom
from pyquad.estimators.multiscale.ground import Support
from pyquad.estimators.multiscale.pinpoints import pinpointed
from pyquad.estimators.multiscale.spreading import Mixture

MOST_DAYS = 366
_SPANS_FOR_DISPERSION = 78  # a year and a half of weeks

# Patterns are kept between the base and their factors while they have no more tiles than this,
# which take 240 MB. The others are spread again.
_MOST_TILES_KEPT = 15_000_000


def check_settings(days: int, level: float, zoom: int | None) -> None:
    checks.whole(days, "days", 1, MOST_DAYS)
    checks.number(level, "level", 0.01, 0.9999)
    if zoom is not None:
        check_zoom(zoom)


class Intervals(NamedTuple):
    """The events `expected` in each of some places, and the `low` and `high` end of their count."""

    expected: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Outlook:
    """One slice's forecast. The density's total is the weight expected in the span."""

    density: Density
    whole: Intervals
    by_region: Intervals | None
    learned: dict[str, Any]


class _Slice(NamedTuple):
    """A slice's past, in events of its mean weight, so that the weights' unit does not matter."""

    events: Occurrences
    unit: float
    day: Ints
    weight: Floats  # with one-off surges taken out
    surges: Ints  # the days of those
    counts: DailyCounts

    @classmethod
    def of(cls, events: Occurrences, past: Past) -> _Slice:
        day, unit, today = past.day(events.time), events.weight.mean(), past.calendar.today
        weight = events.weight / unit
        factors = without_surges(
            np.bincount(day, weight, today).astype(float), past.calendar.recorded
        )
        weight, codes = weight * factors[day], events.cell >> 2 * (tiles.MAX_ZOOM - past.zoom)
        counts = DailyCounts.of(codes, day, weight, today)
        return cls(events, float(unit), day, weight, np.flatnonzero(factors < 1), counts)


class SpanModel:
    """Foretells one span. Nothing that it gives depends on events after the end of its `past`."""

    def __init__(
        self, past: Past, slices: Sequence[Occurrences], others: Sequence[Occurrences] = ()
    ) -> None:
        """The `others` are the rest of the dataset, which only teach the slices."""
        self.past, calendar = past, past.calendar
        known = [past.known(events) for events in slices]
        self.strays = sum(strays for _, strays in known)
        self.slices = {i: events for i, (events, _) in enumerate(known) if len(events.time)}
        if not self.slices:
            raise InputError(
                "The chosen events are all strays, or lie outside the days that the dataset "
                "covers, so there is nothing to learn from: choose others with `where`."
            )
        self._slices = {i: _Slice.of(events, past) for i, events in self.slices.items()}
        rest = [
            _Slice.of(events, past) for events, _ in map(past.known, others) if len(events.time)
        ]
        self._groups = [part.counts for part in (*self._slices.values(), *rest)]
        pool = None
        if len(self._groups) > 1:
            pool = Totals.learn(np.sum([group.by_day() for group in self._groups], 0), calendar)
        self._totals = {
            i: Totals.learn(part.counts.by_day(), calendar, pool)
            for i, part in self._slices.items()
        }
        self._origins = calendar.rolling_origins(calendar.days, _SPANS_FOR_DISPERSION)

    def overall(self, level: float) -> Intervals:
        """Give the forecast of all the slices together."""
        weight = np.concatenate([events.weight for events in self.slices.values()])
        scales = {i: part.unit / weight.mean() for i, part in self._slices.items()}
        return _in_weight(self._whole(scales, level)[0], weight)

    def outlooks(self, level: float, regions: Polygons | None = None) -> dict[int, Outlook]:
        """Give the slices that have a past, each under its place in the list."""
        densities, kernels = self._densities()
        by_region = {} if regions is None else self._by_region(densities, regions, level)
        found = {}
        for i, part in self._slices.items():
            totals, (whole, dispersion) = self._totals[i], self._whole({i: 1.0}, level)
            learned = {
                "memories": kernels[i],
                "season": totals.season,
                "weekdays": float(totals.weekdays[-1]) / self.past.calendar.days,
                "bursts": dispersion.clustering,
                "swings": dispersion.variation,
                "shift": totals.shift.chance,
                "surges": [str(period) for period in self.past.periods(part.surges)],
            }
            whole = _in_weight(whole, part.events.weight)
            found[i] = Outlook(densities[i], whole, by_region.get(i), learned)
        return found

    def _densities(self) -> tuple[dict[int, Density], dict[int, dict[str, float]]]:
        """Give each slice's density, and how far it trusts each temporal kernel."""
        past, slices = self.past, self._slices
        ground = Support.of(past.zoom, past.footprint, None)
        patterns = Patterns(past.calendar, ground, past.zoom, self._groups)
        order = sorted(slices, key=lambda i: -len(slices[i].day))
        weights = {i: patterns.learn(slices[i].counts) for i in order}
        expected = {i: self._totals[i].expected * slices[i].unit for i in order}
        kept: dict[int, Mixture] = {}
        summed = None
        for i in order:
            spread = patterns.spread(slices[i].counts, weights[i])
            summed = spread.plus(expected[i], summed)
            if len(kept) * len(spread.pyramid) < _MOST_TILES_KEPT:
                kept[i] = spread
        assert summed is not None
        base = compression.base_density(summed, ground, sum(expected.values()))
        base = pinpointed(base, past.pinpoints)

        def on_base(i: int) -> Density:
            spread = kept.pop(i, None) or patterns.spread(slices[i].counts, weights[i])
            return compression.on_base(spread, ground, expected[i], base, len(slices[i].day))

        densities = {i: on_base(i) if len(order) > 1 else base for i in order}
        return densities, {i: patterns.by_kernel(weights[i]) for i in order}

    def _whole(self, scales: dict[int, float], level: float) -> tuple[Intervals, Dispersion]:
        """Foretell the sum of some slices, each times its scale."""
        parts = [(self._totals[i], scale) for i, scale in scales.items()]
        daily = np.sum([totals.daily * scale for totals, scale in parts], 0)
        earlier = np.sum([totals.combined[self._origins] * scale for totals, scale in parts], 0)
        expected = np.array([sum(totals.expected * scale for totals, scale in parts)])
        variance = np.array([sum(totals.shift_variance * scale**2 for totals, scale in parts)])
        observed = self.past.calendar.observed(daily, self._origins)
        dispersion = Dispersion.learn(earlier[None], observed[None])
        return Intervals(expected, *dispersion.interval(expected, variance, level)), dispersion

    def _by_region(
        self, densities: dict[int, Density], regions: Polygons, level: float
    ) -> dict[int, Intervals]:
        surfaces = {part for d in densities.values() for part in base_and_factor(d) if part}
        cut = RegionTiles.on_steps(regions, distinct(*(surface.edges for surface in surfaces)))
        replay, found = RegionReplay(self.past.calendar, self._origins), {}
        for i, density in densities.items():
            part, totals = self._slices[i], self._totals[i]
            masses = cut.sums(base_and_factor(density).masses(cut.keys))
            shares = replay.shares(part.events.region, part.day, part.weight, masses)
            earlier = shares.earlier * totals.combined[self._origins]
            # Cells straddle the borders, so the density may not agree with a region's own record.
            expected, error = masses * totals.expected, (masses - shares.today) * totals.expected
            variance = error**2 + masses**2 * totals.shift_variance
            ends = Dispersion.learn(earlier, shares.observed).interval(expected, variance, level)
            found[i] = _in_weight(Intervals(expected, *ends), part.events.weight)
        return found


def _in_weight(found: Intervals, weights: Floats) -> Intervals:
    """Go from events of the mean weight to the weights' own unit, and keep whole numbers whole."""
    expected, low, high = (part * weights.mean() for part in found)
    if (weights % 1).any():
        return Intervals(expected, low, high)
    return Intervals(expected, np.floor(low), np.ceil(high))
