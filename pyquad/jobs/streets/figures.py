"""The figures of a ranking, worked out on the lixels and added up by place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.core.lines.network import NO_JUNCTION
from pyquad.core.lines.polylines import Positions
from pyquad.errors import InputError
from pyquad.estimators.streets.lixels import Incidents, Lixels
from pyquad.estimators.streets.model import StreetModel
from pyquad.estimators.streets.severity import grade_shares
from pyquad.estimators.streets.traffic import by_traffic
from pyquad.estimators.streets.validation import Concentration, CountIntervals, held_out
from pyquad.jobs.streets.events import StreetEvents
from pyquad.jobs.streets.places import Places
from pyquad.loaders.streets.network import StreetFile

_FEWEST_TO_MEASURE = 50  # incidents: with fewer, a share of them is uncertain by over 14 points


@dataclass(frozen=True, eq=False)
class Figures:
    """A fitted model, and amounts for each of the places' stretches over the events' whole period.

    They are `observed` and `expected`, and may be `observed_points`, `points`, `by_traffic`, and
    the number of lixels `with_traffic`.
    """

    lixels: Lixels
    incidents: Incidents
    model: StreetModel
    amounts: Mapping[str, Floats]
    params: dict[str, Any]
    unit: float  # the weight of a usual event

    @classmethod
    def fit(
        cls,
        streets: StreetFile,
        places: Places,
        events: StreetEvents,
        at: Positions,
        others: list[Positions],
        *,
        is_graded: bool,
    ) -> Figures:
        lixels = Lixels.of(streets.network, places.stretches)
        incidents = events.incidents(lixels, at)
        amounts = {"observed": lixels.sums(incidents.lixel, incidents.weight)}
        params: dict[str, Any] = {}
        guide = None
        if streets.traffic is not None:
            traffic = streets.traffic[streets.network.links.holding(lixels.stretches.middles)]
            traffic[places.place[lixels.whole] == NO_JUNCTION] = np.nan
            amounts["by_traffic"], params["traffic_exponent"], guide = _against_traffic(
                amounts["observed"], lixels.stretches.lengths, traffic
            )
        model = StreetModel(lixels, [lixels.stretches.holding(of) for of in others], guide)
        shares, params["mixture"] = model.fit(incidents)
        amounts["expected"] = shares * incidents.weight.sum()
        if is_graded:
            seen = incidents.by_grade @ events.points
            amounts["observed_points"] = lixels.sums(incidents.lixel, seen)
            each = grade_shares(lixels, incidents) @ events.points
            points, params["severity_varies"] = (
                amounts["expected"] * each,
                bool(np.ptp(each) > 1e-9 * each.max()),
            )
            amounts["points"] = points * seen.sum() / points.sum()
            if "by_traffic" in amounts:
                amounts["by_traffic"] *= seen.sum() / incidents.weight.sum()
        if "by_traffic" in amounts:  # a part with unknown traffic adds nothing to the excess
            is_known = ~np.isnan(amounts["by_traffic"])
            amounts["by_traffic"][~is_known] = amounts.get("points", amounts["expected"])[~is_known]
            amounts["with_traffic"] = is_known.astype(np.float64)
        by_stretch = {name: lixels.by_whole(values) for name, values in amounts.items()}
        weight = events.chosen.weight
        return cls(lixels, incidents, model, by_stretch, params, weight @ weight / weight.sum())

    def intervals(self, places: Places, periods: float) -> CountIntervals:
        def by_place(amounts: Floats) -> Floats:
            return places.sums(self.lixels.by_whole(amounts))

        return CountIntervals.learn(
            self.model, self.lixels, self.incidents, by_place, self.unit, periods
        )

    def concentration(self, places: Places) -> dict[str, float] | None:
        """Rank without each fifth of the events in turn, and see where that fifth fell."""
        observed = places.sums(self.amounts["observed"])
        if min(len(self.incidents.lixel), observed.sum() / self.unit) < _FEWEST_TO_MEASURE:
            return None
        rankings = []
        for shares, events in held_out(self.model, self.lixels, self.incidents):
            expected = self.lixels.by_whole(shares) * self.incidents.weight.sum()
            found = places.settled(expected / self.unit)
            caught = found.sums(self.lixels.by_whole(events))
            rankings.append((found.scores(found.sums(expected)), found.sizes, caught))
        curve = Concentration.of(*rankings)
        counts = Concentration.of((observed / places.sizes, places.sizes, observed))
        return {"half": curve.half, "best_tenth": curve.on_best(0.1), "half_by_counts": counts.half}


def _against_traffic(
    events: Floats, length: Floats, traffic: Floats
) -> tuple[Floats, float, Floats]:
    """Give what traffic would bring, its exponent, and the same with the mean rate in its gaps."""
    known = ~np.isnan(traffic)
    if not events[known].any():
        raise InputError("No event is on a street that has a figure for `traffic`.")
    expected, exponent = by_traffic(events, length, traffic)
    usual = length * events[known].sum() / length[known].sum()
    return expected, exponent, np.where(known, expected, usual)
