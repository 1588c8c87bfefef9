"""From the events in each zone to the rows and figures of an evaluation."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from pyquad._util.arrays import Bools, Floats
from pyquad.core.coverage import Coverage, days_of
from pyquad.core.period import DAY, Period, from_seconds, plain_moment
from pyquad.core.shapes import to_geojson
from pyquad.errors import InputError
from pyquad.estimators.evaluation.baseline import Baseline
from pyquad.estimators.evaluation.displacement import displacement_difference
from pyquad.estimators.evaluation.effects import Expectations
from pyquad.estimators.evaluation.study import Study
from pyquad.estimators.forecasting.past import Occurrences
from pyquad.jobs.evaluate import course
from pyquad.jobs.evaluate.zones import Role, StudyZones
from pyquad.loaders.regions import NOWHERE
from pyquad.results.evaluation import ALL_TREATED
from pyquad.results.kind import Row

log = logging.getLogger(__name__)

# The least share of the earlier events that must lie away from the treated regions and their ring,
# and the share under which the reader is told.
_LEAST_ELSEWHERE, _LITTLE_ELSEWHERE = 0.2, 0.5

_FEWEST_EARLIER = 20  # events: fewer say nothing of where the next will fall


class _Whole(NamedTuple):
    """A row for all the zones of some roles. Its `role` is the word that the row has."""

    place: str
    role: str
    of: tuple[Role, ...]
    is_drawn: bool


_WHOLES = (
    _Whole(ALL_TREATED, "treated", (Role.TREATED,), True),
    _Whole("ring", "ring", (Role.RING,), True),
    _Whole("treated and ring", "net", (Role.TREATED, Role.RING), False),
    _Whole("all controls", "control", (Role.CONTROL,), True),
)


class Evaluation:
    """The events of some zones, set against those to be expected there untreated."""

    def __init__(
        self,
        events: Occurrences,
        zones: StudyZones,
        coverage: Coverage,
        known: Period,
        baseline: Callable[[float], Baseline],
    ) -> None:
        """The events are those of the period `known`, with their zones and a mean weight of 1."""
        self._events, self._zones, self._coverage = events, zones, coverage
        self._since, self._until = known.seconds
        self._start = float(zones.starts[zones.is_withheld].min())
        self._check()
        self._study = Study(events, zones, self._until, baseline)
        self._wholes = [whole for whole in _WHOLES if whole.of[-1] in zones.roles]
        together = csr_array(np.array([np.isin(zones.roles, w.of) for w in self._wholes], float))
        self._places = csr_array(
            vstack([together, eye_array(len(zones.treated), len(zones.roles))])
        )
        self.expectations = self._study.expectations(self._places)
        self._zone, self._signed = self._before_and_after()

    def rows(self, level: float, unit: float) -> list[Row]:
        """Give the rows for all together, and then one for each treated region."""
        zones, expectations = self._zones, self.expectations
        before, observed = (
            self._places @ np.bincount(self._zone, part.clip(0), len(zones.roles))
            for part in (-self._signed, self._signed)
        )
        figures = effect_figures(expectations, observed, level, unit)
        # Each of many regions has its chance to stand out by luck, so Bonferroni's rule applies.
        tests = np.append(np.ones(len(self._wholes)), [len(zones.treated)] * len(zones.treated))
        starts = [zones.starts[np.isin(zones.roles, whole.of)].min() for whole in self._wholes]
        places = [
            (whole.place, whole.role, zones.ground_of(whole.of[0]) if whole.is_drawn else None)
            for whole in self._wholes
        ]
        places += [
            (n, "treated", s) for n, s in zip(zones.treated.names, zones.treated.drawn, strict=True)
        ]
        starts += zones.starts[: len(zones.treated)].tolist()
        return [
            {"place": place, "role": role, "from": plain_moment(from_seconds(starts[i]))}
            | {"before": float(unit * before[i])}
            | figures[i]
            | {"significant": bool(figures[i]["p"] * tests[i] <= 1 - level)}
            | {"geojson": shape and to_geojson(shape)}
            for i, (place, role, shape) in enumerate(places)
        ]

    def chart(self, level: float, unit: float) -> dict[str, Any]:
        """Give the events of all the treated regions over time."""
        treated, of_all = self._zones.roles == Role.TREATED, self.expectations
        rate = of_all.expected[0] * DAY / (self._until - self._start)
        edges = course.step_edges(self._coverage, self._since, self._start, self._until, rate)
        inside = self._events.chosen(self._in(treated))
        running = np.append(0, np.cumsum(inside.weight))
        seen = np.diff(running[np.searchsorted(inside.time, edges)])
        expected = self._study.course(treated, edges)
        spread = Expectations(expected, of_all.clustering[:1], of_all.variation[:1])
        return course.charted(self._coverage, edges, seen, spread, level, unit)

    def against_controls(self, level: float, unit: float) -> dict[str, Any] | None:
        """Give the weighted displacement difference, without the rings and with them."""
        if Role.CONTROL not in self._zones.roles:
            return None
        of = [unit * self._signed[self._zones.roles[self._zone] == role] for role in Role]
        found: dict[str, Any] = {
            role.name.lower(): {
                "before": float(-of[role][of[role] < 0].sum()),
                "after": float(of[role][of[role] > 0].sum()),
            }
            for role in Role
        }
        local = displacement_difference(of[Role.TREATED], of[Role.CONTROL], level)
        net = displacement_difference(np.concatenate(of[:2]), np.concatenate(of[2:]), level)
        return found | {"local": local._asdict(), "net": net._asdict()}

    def _in(self, zones: Bools) -> Bools:
        """Tell which events are in some zones."""
        return np.asarray(np.append(zones, False)[self._events.region])

    def _before_and_after(self) -> tuple[Any, Floats]:
        """Give the zone of each event near enough in time to its zone's start, and a signed weight.

        It is positive from the start on, and negative for as long before. Where fewer days were
        recorded before than after, the earlier events count for more.
        """
        events = self._events.chosen(self._events.region != NOWHERE)
        starts, of_zone = np.unique(self._zones.starts, return_inverse=True)
        firsts = np.maximum(2 * starts - self._until, self._since)
        if (edges := self._coverage.edges)[1] - edges[0] > DAY:  # events sit on a month's first day
            firsts = edges[np.abs(edges - firsts[:, None]).argmin(axis=1)]
        scales = np.array(
            [
                self._days(start, self._until) / (self._days(first, start) or math.inf)
                for first, start in zip(firsts, starts, strict=True)
            ]
        )
        dated = of_zone[events.region]
        earlier = -scales[dated] * (events.time >= firsts[dated])
        return events.region, events.weight * np.where(events.time >= starts[dated], 1, earlier)

    def _days(self, since: float, until: float) -> float:
        return days_of(self._coverage.stretches(Period.between(since, until)))

    def _check(self) -> None:
        zones, earlier = self._zones, self._events.time < self._start
        if earlier.sum() < _FEWEST_EARLIER:
            raise InputError(
                f"Only {earlier.sum()} of the chosen events come before the start, too few to say "
                "what to expect: choose more with `where` or `since`."
            )
        treated = self._in(zones.roles == Role.TREATED)
        if not treated.any():
            raise InputError(
                "None of the chosen events is in the `regions`, before or after the start: check "
                "`where`, and that the regions lie where the events do."
            )
        if Role.CONTROL in zones.roles and not self._in(zones.roles == Role.CONTROL).any():
            raise InputError(
                "None of the chosen events is in the `controls`: check that they lie where the "
                "events do."
            )
        elsewhere = 1 - self._in(zones.is_withheld)[earlier].mean()
        if elsewhere < _LEAST_ELSEWHERE:
            is_ring = 1 - treated[earlier].mean() >= _LEAST_ELSEWHERE
            raise InputError(
                f"The treated regions{' and their ring' * bool(is_ring)} hold {1 - elsewhere:.0%} "
                "of the earlier events, which leaves too little to compare them with: "
                + ("lower `ring`." if is_ring else "load the events of a wider area.")
            )
        if elsewhere < _LITTLE_ELSEWHERE:
            log.warning(
                "The treated regions and their ring hold %.0f%% of the earlier events. The rest "
                "may be a different kind of place, with a trend of its own.",
                100 * (1 - elsewhere),
            )


def effect_figures(
    expectations: Expectations, observed: Floats, level: float, unit: float = 1.0
) -> list[Row]:
    """Give each place's figures. Counts come in events of the mean weight, which is `unit`."""
    expected = expectations.expected
    (low, high), (fewest, most) = expectations.ratios(observed, level), expectations.counts(level)
    per_expected = np.where(expected > 1e-9, 1, np.nan)  # a region off the map has no ratio
    columns = {
        "observed": unit * observed,
        "expected": unit * expected,
        "ratio": per_expected * observed / expected.clip(1e-9),
        "low": per_expected * low,
        "high": per_expected * high,
        "p": np.where(np.isnan(per_expected), 1, expectations.p(observed)),
        "prevented": unit * (expected - observed),
        "prevented_low": unit * (fewest - observed),
        "prevented_high": unit * (most - observed),
        "detectable": expectations.detectable(level),
    }
    return [
        {
            name: None if math.isnan(value) else value
            for name, value in zip(columns, row, strict=True)
        }
        for row in np.column_stack(list(columns.values())).tolist()
    ]
