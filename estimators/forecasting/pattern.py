"""Where the coming events will fall: a mixture of ways to weigh the past and to spread it.

A component weighs the events by one of the temporal `kernels`. It keeps them on their cells, or
spreads them at one level along one of the `measures`, as the multiscale pilot does. The weights are
those under which the events of earlier spans were likeliest, each span seen from its own past.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.core.period import WEEK
from pyquad.estimators.fit_plan import FLOOR
from pyquad.estimators.forecasting.history import Calendar, DailyCounts
from pyquad.estimators.forecasting.kernels import temporal_kernels
from pyquad.estimators.forecasting.measures import Kin
from pyquad.estimators.grid.pyramid import TilePyramid
from pyquad.estimators.multiscale import pilot
from pyquad.estimators.multiscale.ground import Support
from pyquad.estimators.multiscale.mixture import mixture_weights
from pyquad.estimators.multiscale.spreading import Mixture, Sources, Spreading, inverse

MEASURES = 3  # the ground, the pool and the kin

# As in the pilot, a cell's events beyond each discount are components too. So the counts of busy
# addresses can be trusted more, and can fade sooner, than a lone event.
DISCOUNTS = pilot.DISCOUNTS[1:]

# So many of the longest kernels also have discounted counts, and so many have undamped ones. Under
# the shortest, few cells have more weight than a discount.
_DISCOUNTED, _UNDAMPED = 3, 2

# n events on a cell in one week count as n to this power, since they are often one incident.
BURST_POWER = 0.5

# A cell counts fully as a place at this faded weight: one event within the longest half-life.
PLACE = 0.5

# Origins are at most a sixteenth of the past apart. They are tried, latest first, until there are
# enough of both spans and events.
_STEPS_IN_PAST = 16
_ENOUGH_SPANS, _ENOUGH_EVENTS, _MOST_SPANS = 12, 8_000, 52

# The measures change slowly, so origins share them until their past differs by this much.
_STALE_SHARE = 0.15

# Equal weights, and those of the slice before, count for as much as this many events.
PSEUDO_EVENTS, TAUGHT_EVENTS = 2.0, 100.0


class SliceWeights(NamedTuple):
    """What earlier spans taught about one slice."""

    kinship: Floats
    mixture: Floats


class Patterns:
    """Learns and spreads the patterns of a collection's slices."""

    def __init__(
        self, calendar: Calendar, ground: Support, zoom: int, groups: Sequence[DailyCounts]
    ) -> None:
        """`groups` has all the dataset's events, by slice or category."""
        self._calendar, self._ground, self._zoom, today = calendar, ground, zoom, calendar.today
        self._origins = _rolling_origins(calendar)
        self._names = list(temporal_kernels(calendar, today))
        self._kernels = {
            origin: np.column_stack(list(temporal_kernels(calendar, origin).values()))
            for origin in [today, *self._origins]
        }
        self._measured_at = _shared_origins(self._origins) | {today: today}
        known = {origin: self._kernels[origin][:, -1] for origin in self._measured_at.values()}
        self._kin = Kin(DailyCounts.joined(groups), groups, known, zoom)
        self._taught: Floats | None = None

    def learn(self, counts: DailyCounts) -> SliceWeights:
        """Learn a slice. It starts from the weights of the one before, so give large ones first."""
        sources, taught = self._sources(counts), self._taught
        kinship = self._kin.kinship(counts, sources)
        likelihoods, events = self._validation(counts, sources, kinship)
        prior = np.full(likelihoods.shape[1], PSEUDO_EVENTS / likelihoods.shape[1])
        prior += 0 if taught is None else TAUGHT_EVENTS * taught
        if not len(events):
            return SliceWeights(kinship, prior / prior.sum())
        mixture = mixture_weights(likelihoods, events / events.mean(), prior)
        self._taught = mixture
        return SliceWeights(kinship, mixture)

    def by_kernel(self, weights: SliceWeights) -> dict[str, float]:
        """Give the share of the weights that rests on each temporal kernel."""
        _, kept, spread = self._unpacked(weights.mixture)
        damped, discounted, undamped = np.split(kept, [len(self._names), len(kept) - _UNDAMPED])
        by_mass = spread.sum(axis=(0, 1))
        shares = damped + by_mass[:-1]
        shares[-_DISCOUNTED:] += discounted.reshape(_DISCOUNTED, -1).sum(axis=1)
        shares[-_UNDAMPED:] += undamped
        shares[-1] += by_mass[-1]  # the places
        return dict(zip(self._names, shares.tolist(), strict=True))

    def spread(self, counts: DailyCounts, weights: SliceWeights) -> Mixture:
        """Give a slice's pattern for the real span. Its mass is 1, or a little more or less."""
        sources, today = self._sources(counts), self._calendar.today
        spreading = Spreading(sources, self._kin.measures(weights.kinship, today))
        kept, mass = self._faded(counts, damp_bursts(counts), today)
        everywhere, by_kept, by_spread = self._unpacked(weights.mixture)
        sent = spreading.sent(sources.pyramid.sums(mass), by_spread)
        return spreading.spread(kept @ by_kept, sent, everywhere + FLOOR * np.eye(MEASURES)[0])

    def _validation(
        self, counts: DailyCounts, sources: Sources, kinship: Floats
    ) -> tuple[Floats, Floats]:
        """Give each component's mass at some events of earlier spans, and their weights."""
        day, cell, damped = counts.table.indices, counts.cell, damp_bursts(counts)
        most = _ENOUGH_EVENTS // max(min(len(self._origins), _ENOUGH_SPANS), 1)
        size = MEASURES + self._kept_columns + sources.levels * MEASURES * (len(self._names) + 1)
        likelihoods: list[Floats] = []
        events: list[Floats] = []

        @lru_cache(1)
        def spreading_at(origin: int) -> Spreading:
            return Spreading(sources, self._kin.measures(kinship, origin))

        for origin in self._origins:
            if len(events) >= _ENOUGH_SPANS and sum(map(len, events)) >= _ENOUGH_EVENTS:
                break
            span = self._calendar.span(origin)
            later = np.flatnonzero((day >= span[0]) & (day <= span[-1]))
            if not len(later) or day.min() >= origin:
                continue
            later = later[:: math.ceil(len(later) / most)]
            cells, spreading = cell[later], spreading_at(self._measured_at[origin])
            kept, mass = self._faded(counts, damped, origin)
            reached = spreading.at(cells, sources.pyramid.sums(mass)).reshape(len(cells), -1)
            likelihoods.append(np.hstack([spreading.everywhere(cells), kept[cells], reached]))
            events.append(counts.table.data[later])
        return np.vstack([np.zeros((0, size)), *likelihoods]), np.concatenate([[], *events])

    def _faded(
        self, counts: DailyCounts, damped: DailyCounts, origin: int
    ) -> tuple[Floats, Floats]:
        """Give the masses on a slice's cells that are kept there, and those that are spread.

        Each column sums to 1, or to 0 if it is empty.
        """
        kernels = self._kernels[origin]
        faded = damped.table @ kernels
        beyond = (faded[:, -_DISCOUNTED:, None] - DISCOUNTS).clip(0).reshape(len(faded), -1)
        kept = np.hstack([faded, beyond, counts.table @ kernels[:, -_UNDAMPED:]])
        spread = np.hstack([faded, faded[:, -1:].clip(0, PLACE)])
        return kept * inverse(kept.sum(axis=0)), spread * inverse(spread.sum(axis=0))

    @property
    def _kept_columns(self) -> int:
        return len(self._names) + _DISCOUNTED * len(DISCOUNTS) + _UNDAMPED

    def _unpacked(self, mixture: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the weights of each measure itself, of the kept masses, and of the spread ones."""
        everywhere, kept, spread = np.split(mixture, [MEASURES, MEASURES + self._kept_columns])
        return everywhere, kept, spread.reshape(-1, MEASURES, len(self._names) + 1)

    def _sources(self, counts: DailyCounts) -> Sources:
        return Sources(TilePyramid.of(self._zoom, counts.codes), self._ground, self._kin.pyramid)


def damp_bursts(counts: DailyCounts) -> DailyCounts:
    """Let the n events of a cell in a week count as n to the `BURST_POWER`."""
    days = counts.table.shape[1]
    week = counts.cell * days + (days - 1 - counts.table.indices) // WEEK
    burst = np.cumsum(np.diff(week, prepend=week[0]) != 0)
    return counts.times(np.bincount(burst, counts.table.data).clip(1)[burst] ** (BURST_POWER - 1))


def _rolling_origins(calendar: Calendar) -> list[int]:
    """Give origins in the later half of the past, latest first. A span may run on past today."""
    today = calendar.today
    step = max(min(calendar.days, today // _STEPS_IN_PAST), 1)
    latest = today - calendar.lead - step
    return list(range(latest, max(min(today // 2, latest) - 1, 0), -step))[:_MOST_SPANS]


def _shared_origins(origins: list[int]) -> dict[int, int]:
    """Give each origin the one, no later than itself, whose measures it uses."""
    shared, known = {}, 0
    for origin in sorted(origins):
        known = origin if origin > (1 + _STALE_SHARE) * known else known
        shared[origin] = known
    return shared
