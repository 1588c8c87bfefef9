"""The two periods as a whole: their days with data, their counts, and what may distort those."""

from __future__ import annotations

import datetime as dt
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyquad._util.arrays import Bools, Floats
from pyquad.core.coverage import Coverage, days_of, positions_matter
from pyquad.core.period import DAY, EPOCH, WEEK, Period
from pyquad.errors import InputError
from pyquad.jobs.fit.notes import NAMES_SHOWN, some_of
from pyquad.store.events.reader import EventArrays

log = logging.getLogger(__name__)

NAMES = "before", "after"

# Events without a position matter if they move the trend by this much, and by half its own error.
_LEAST_SHIFT = 0.01

# A slice has a gap of its own if it lacks so many days, on which it would have had so many events.
_GAP_DAYS, _GAP_EVENTS = 4 * WEEK, 20


@dataclass(frozen=True)
class ComparedPeriod:
    """One of the two periods, and the `stretches` of it that are compared."""

    period: Period
    stretches: list[Period]

    @classmethod
    def of(cls, period: Period, coverage: Coverage, *, has_events: bool) -> ComparedPeriod:
        """Keep to the days that the dataset covers, and say so if those are not all."""
        if stretches := coverage.stretches(period):
            if gaps := coverage.about_gaps(period):
                log.warning("%s Only the other days are compared.", gaps)
            return cls(period, stretches)
        in_hole = coverage.period & period
        if not has_events:
            raise InputError(
                f"The period {period.label} has no events: the dataset runs from "
                f"{coverage.period.dates}{', with a hole there' if in_hole else ''}."
            )
        log.warning(
            "The dataset has only a trickle of events %s. If those are late reports or wrong "
            "dates, it does not cover %s, and the comparison misleads.",
            f"in {period}" if in_hole else f"outside {coverage.period.dates}",
            period.label,
        )
        return cls(period, [period])

    def holds(self, time: Floats) -> Bools:
        return np.asarray(np.any([stretch.holds(time) for stretch in self.stretches], axis=0))

    def days(self, weekdays: Sequence[int] | None = None) -> float:
        """Count the days that are compared, or those of them on some weekdays. Monday is 0."""
        if weekdays is None:
            return days_of(self.stretches)
        return float(
            sum(
                (stretch.since + dt.timedelta(day)).weekday() in weekdays
                for stretch in self.stretches
                for day in range(math.ceil(stretch.days))
            )
        )


def weekdays_of(events: EventArrays) -> list[int]:
    return [int(day) for day in np.unique((events.time // DAY + EPOCH.weekday()) % WEEK)]


def trend_figures(
    sides: Sequence[ComparedPeriod],
    counted: Sequence[float],
    left_out: Sequence[float],
    weekdays: Sequence[int] | None,
) -> dict[str, Any]:
    """Give the params on the whole, from each side's events that count and that lack a position."""
    figures: dict[str, Any] = {
        name: side.period.to_dict() | {"days": side.days(weekdays), "events": n, "unlocated": more}
        for name, side, n, more in zip(NAMES, sides, counted, left_out, strict=True)
    }

    def trend(before: float, after: float) -> float | None:
        earlier = before * figures["after"]["days"]
        return after * figures["before"]["days"] / earlier if earlier else None

    everything = [n + more for n, more in zip(counted, left_out, strict=True)]
    return {"trend": trend(*counted), "trend_of_all": trend(*everything), **figures}


def is_shifted(by_side: Sequence[EventArrays]) -> bool:
    """Tell whether leaving out the events without a position moves the trend enough to matter."""
    located = [events.weight[events.is_located].sum() / events.weight.sum() for events in by_side]
    error = math.sqrt(sum(1 / len(events) for events in by_side))
    return bool(max(located) > min(located) * math.exp(max(_LEAST_SHIFT, error / 2)))


def warn_of_positions(
    slices: Mapping[str, Sequence[EventArrays]], sides: Sequence[ComparedPeriod]
) -> None:
    """Say where events without a position distort the trend, or are many."""
    shares = {
        name: [1 - events.is_located.mean() for events in by_side]
        for name, by_side in slices.items()
    }
    shifted = sorted(
        (name for name in slices if is_shifted(slices[name])), key=lambda n: -np.ptp(shares[n])
    )
    for name in shifted[:NAMES_SHOWN]:
        log.warning(
            "%s%.1f%% of the events have no position in %s, and %.1f%% in %s. That alone moves "
            "the counts on the map by %+.1f%%, and may move some places more than others.",
            name and f"{name}: ",
            *(100 * shares[name][0], sides[0].period, 100 * shares[name][1], sides[1].period),
            100 * ((1 - shares[name][1]) / max(1 - shares[name][0], 1e-3) - 1),
        )
    if others := shifted[NAMES_SHOWN:]:
        log.warning("The share without a position also differs for %s.", some_of(others))
    many = [
        name
        for name, by_side in slices.items()
        if name not in shifted
        and positions_matter(min(shares[name]))
        and sum((~events.is_located).sum() for events in by_side) >= _GAP_EVENTS
    ]
    if many:
        log.warning(
            "Up to %.0f%% of the events%s have no position, and count in no place.",
            100 * max(max(shares[name]) for name in many),
            f" of {some_of(many)}" if many != [""] else "",
        )


def warn_of_dates(
    slices: Mapping[str, EventArrays], sides: Sequence[ComparedPeriod], whole: Coverage
) -> None:
    """Say if a slice's events pile up on a date, or stop while the dataset goes on."""
    covered = [stretch for side in sides for stretch in whole.stretches(side.period)]
    piles, stops = {}, {}
    for name, events in slices.items():
        if (own := Coverage.of(events.time, parts=whole.parts)) is None:
            continue
        if pile := own.about_piles([side.period for side in sides]):
            piles[name] = pile
        rate = len(events) / sum(side.days() for side in sides)
        gaps = [gap for stretch in covered for gap in own.gaps(stretch)]
        gap = max(gaps, key=lambda gap: gap.days, default=None)
        if gap and gap.days >= _GAP_DAYS and rate * gap.days >= _GAP_EVENTS:
            stops[name] = (
                f"Next to none of the chosen events are dated {gap}, though the dataset has "
                "others. If they were not recorded then, the trend misleads."
            )
    for cautions in filter(None, (piles, stops)):
        first, *others = cautions
        alike = f" The like holds for {some_of(others)}." if others else ""
        log.warning("%s%s%s", first and f"{first}: ", cautions[first], alike)
