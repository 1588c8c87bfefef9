"""A forecast of a collection's slices: its parts, joined."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.clipping import RegionTiles
from pyquad.core.density import Density, surface_of
from pyquad.errors import InputError
from pyquad.estimators.forecasting import compression
from pyquad.estimators.forecasting.history import Ledger
from pyquad.estimators.forecasting.past import Occurrences, Past
from pyquad.estimators.forecasting.pattern import Patterns
from pyquad.estimators.forecasting.scatter import Scatter
from pyquad.estimators.forecasting.shares import RegionReplay
from pyquad.estimators.forecasting.totals import Totals

_SPANS_FOR_SCATTER = 78


class Intervals(NamedTuple):
    """The events expected in each of some places, and between which counts they should fall."""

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


class Forecaster:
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
        self._units = {i: float(events.weight.mean()) for i, events in self.slices.items()}
        self._ledgers = {i: self._ledger(events) for i, events in self.slices.items()}
        rest = [events for events, _ in map(past.known, others) if len(events.time)]
        groups = [*self._ledgers.values(), *map(self._ledger, rest)]
        pool = Ledger.joined(groups)
        self._patterns = Patterns(past, pool, groups)
        self.tree = self._patterns.tree
        self._pool = Totals.learn(pool.by_day(calendar.today), calendar) if groups[1:] else None
        self._origins = calendar.rehearsals(calendar.days, _SPANS_FOR_SCATTER)
        self._totals = {
            i: Totals.learn(ledger.by_day(calendar.today), calendar, self._pool)
            for i, ledger in self._ledgers.items()
        }

    def overall(self, level: float) -> Intervals:
        """Give the forecast of all the slices together."""
        weight = np.concatenate([events.weight for events in self.slices.values()])
        unit = float(weight.mean())
        daily, expected = (
            np.sum([getattr(t, part) * self._units[i] / unit for i, t in self._totals.items()], 0)
            for part in ("daily", "expected")
        )
        return _in_weight(self._whole(daily, expected, level)[0], weight)

    def outlooks(self, level: float, regions: RegionTiles | None) -> Iterator[tuple[int, Outlook]]:
        """Yield the slices that have a past, largest first, each with its place in the list."""
        order = sorted(self.slices, key=lambda i: -len(self.slices[i].time))
        lessons = {i: self._patterns.learn(self._ledgers[i]) for i in order}
        expected = {i: float(self._totals[i].expected[-1] * self._units[i]) for i in order}
        summed = np.zeros(len(self.tree.keys))
        for i in order:
            summed += expected[i] * self._patterns.draw(self._ledgers[i], lessons[i])
        base = compression.base_density(self.tree, summed, sum(expected.values()))
        replay = RegionReplay(self.past.calendar, self._origins)
        for i in order:
            events, totals, density = self.slices[i], self._totals[i], base
            if len(order) > 1:
                mass = self._patterns.draw(self._ledgers[i], lessons[i])
                density = compression.on_base(self.tree, mass, expected[i], base, len(events.time))
            whole, scatter = self._whole(totals.daily, totals.expected, level)
            by_region = None
            if regions is not None:
                by_region = self._by_region(i, regions.masses(surface_of(density)), replay, level)
            learned = {
                "memories": self._patterns.trust(lessons[i]),
                "season": totals.season,
                "weekdays": float(totals.weekdays[-1]) / self.past.calendar.days,
                "bursts": scatter.bursts,
                "swings": scatter.swings,
            }
            yield i, Outlook(density, _in_weight(whole, events.weight), by_region, learned)

    def _ledger(self, events: Occurrences) -> Ledger:
        """Count in events of the slice's mean weight, so that the weights' unit does not matter."""
        codes = events.cell >> 2 * (tiles.MAX_ZOOM - self.past.zoom)
        return Ledger.of(codes, self.past.day(events.time), events.weight / events.weight.mean())

    def _whole(self, daily: Floats, expected: Floats, level: float) -> tuple[Intervals, Scatter]:
        observed = self.past.calendar.observed(daily, self._origins)
        scatter = Scatter.learn(expected[None, self._origins], observed[None])
        now = expected[-1:]
        return Intervals(now, *scatter.interval(now, 0 * now, level)), scatter

    def _by_region(self, i: int, masses: Floats, replay: RegionReplay, level: float) -> Intervals:
        events, total = self.slices[i], self._totals[i].expected
        day, weight = self.past.day(events.time), events.weight / self._units[i]
        shares = replay.shares(events.region, day, weight, masses)
        scatter = Scatter.learn(shares.earlier * total[self._origins], shares.observed)
        # Cells straddle the borders, so the density may not agree with a region's own record.
        expected, doubt = masses * total[-1], (masses - shares.today) * total[-1]
        found = Intervals(expected, *scatter.interval(expected, doubt, level))
        return _in_weight(found, events.weight)


def _in_weight(found: Intervals, weights: Floats) -> Intervals:
    """Go from events of the mean weight to the weights' own unit, and keep whole numbers whole."""
    expected, low, high = (part * weights.mean() for part in found)
    if (weights % 1).any():
        return Intervals(expected, low, high)
    return Intervals(expected, np.floor(low), np.ceil(high))
