"""What held-out events tell: how concentrated they are, and how far they stray from a fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.estimators.forecasting.dispersion import Dispersion
from pyquad.estimators.streets.lixels import Incidents, Lixels
from pyquad.estimators.streets.model import StreetModel

_FOLDS = 5  # each ranking then has four fifths of the events, and is nearly as good as the whole's
# The intervals are learned on the places that expect most. Those of the rest are 0 to 1 or 2.
_BUSIEST = 750
# The standard deviation of a whole city's change from one year to the next, which the halves of a
# period cannot tell from its seasons. Half of Chicago's large classes move by 3% to 11% a year.
_CITY_DRIFT = 0.08


@dataclass(frozen=True, eq=False)
class Concentration:
    """The share of the `events` that lies on each best `share` of the places, both ascending."""

    share: Floats
    events: Floats

    @classmethod
    def of(cls, *rankings: tuple[Floats, Floats, Floats]) -> Concentration:
        """Pool rankings. Each has its places' scores, their sizes, and their events."""
        curves = []
        for score, size, events in rankings:
            order = np.argsort(-score, kind="stable")
            curves.append([np.append(0, np.cumsum(values[order])) for values in (size, events)])
        share = np.append(0, np.geomspace(1e-6, 1, 4_000))
        caught = np.sum([np.interp(share * size[-1], size, n) for size, n in curves], axis=0)
        return cls(share, caught / max(caught[-1], 1e-300))

    def on_best(self, share: float) -> float:
        return float(np.interp(share, self.share, self.events))

    @property
    def half(self) -> float:
        """The share of the places that has half of the events."""
        return float(self.share[np.argmax(self.events >= 0.5)])


def held_out(
    model: StreetModel, lixels: Lixels, incidents: Incidents, folds: int = _FOLDS
) -> Iterator[tuple[Floats, Floats]]:
    """For each span of time, give by lixel the shares that the others foretell, and its events."""
    span = incidents.spans(folds)
    for fold in range(folds):
        kept = incidents.take(span == fold)
        yield model.fit(incidents.take(span != fold)).shares, lixels.sums(kept.lixel, kept.weight)


@dataclass(frozen=True, eq=False)
class CountIntervals:
    """How far a place's count strays from what is expected, in events of the weight `unit`."""

    dispersion: Dispersion
    unit: float

    @classmethod
    def learn(
        cls,
        model: StreetModel,
        lixels: Lixels,
        incidents: Incidents,
        by_place: Callable[[Floats], Floats],
        unit: float,
        periods: float,
    ) -> CountIntervals:
        """Foretell each half of the period from the other. The intervals are for so many `periods`.

        The halves' clustering has two parts. Events that come together add the same in any span,
        while the estimate's own error grows with the span that it is stretched over.
        """
        pairs = []
        for shares, events in held_out(model, lixels, incidents, 2):
            expected, observed = by_place(shares * events.sum()), by_place(events)
            busiest = np.argsort(-expected, kind="stable")[:_BUSIEST]
            pairs.append(np.array([expected[busiest], observed[busiest]]) / unit)
        found = Dispersion.learn(*np.hstack(pairs)[:, :, None])
        weight = incidents.weight / unit
        together = np.clip(weight @ weight / weight.sum() - 1, 0, found.clustering)
        clustering = float(together + (found.clustering - together) * periods)
        variation = float(np.hypot(found.variation, _CITY_DRIFT))
        return cls(
            replace(found, clustering=clustering, variation=variation, by_place=np.ones(1)), unit
        )

    def around(self, expected: Floats, level: float) -> tuple[Floats, Floats]:
        low, high = self.dispersion.interval(expected / self.unit, np.zeros(1), level)
        return low * self.unit, high * self.unit
