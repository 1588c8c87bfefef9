"""Telling days without events from days that the data do not cover.

An export ends some days before it is taken, often within a day. A year may not have been loaded. A
missing date may be written as 1900-01-01. An export of recent reports opens with a trickle of
events that were reported late, and its last days lack those yet to be reported. None of that is a
change in the rate, and every question learns of it here.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad._util.wording import counted
from pyquad.core.period import DAY, WEEK, Every, Period, from_seconds, to_seconds

TimePart: TypeAlias = Literal["year", "month", "day", "hour"]

ALL_PARTS: tuple[TimePart, ...] = ("year", "month", "day", "hour")

# A day with no more than this share of a usual day's events is quiet.
_QUIET_SHARE = 0.02

# Events at under this share of the usual rate, before that rate is first reached, are a trickle.
_TRICKLE_SHARE = 0.05

# A run of quiet days is a hole if it is this many times as long as nine in ten of the runs.
_HOLE_LENGTHS = 4

# It is no hole if it keeps this share of the rate in the four weeks before or after it.
_FADED_SHARE = 0.1

# Nor is it one if events at the usual rate leave so long a run, somewhere, with this chance.
_BY_CHANCE = 0.01

# The last day is cut short if, in the weeks before, the rest of that day held this much.
_MISSED_EVENTS, _MISSED_SHARE, _WEEKS_COMPARED = 7, 0.1, 8

# It is also cut short if it has under this share of their events, by so many standard deviations.
_THIN_SHARE, _THIN_SDS = 0.6, 4

# So few dates, this many usual gaps away from all others, are defaults or slips. Events at a steady
# rate leave such a gap once in a thousand.
_STRAY_DATES, _STRAY_GAPS = 3, 10

# One date is piled up if it has this many times the events of a busy day. A holiday has about two.
_PILE = 5

# Ground for a caution about positions: so many events lack one, or the share has moved so far that
# it shifts a trend by this much. Big cities leave 1% to 2% unlocated in a good year.
_MANY_UNLOCATED, _SHIFTED_UNLOCATED = 0.05, 0.02

_NUMPY_UNITS = {
    Every.YEAR: "datetime64[Y]",
    Every.MONTH: "datetime64[M]",
    Every.DAY: "datetime64[D]",
}
_GAPS_NAMED = 3


@dataclass(frozen=True, eq=False)
class Coverage:
    """When some events were being recorded, and how many of them have no position.

    The arrays have an entry for each step from the first date that is no stray to the last. A step
    is a day, or a month or a year where the times are no finer. On a step that is not `recorded`,
    having few events says nothing. Only events with a position count towards that.
    """

    parts: tuple[TimePart, ...]  # those that the times give
    edges: Floats  # the time at which each step begins, and the end of the last
    located: Floats
    unlocated: Floats
    recorded: Bools
    strays: float  # located events at dates far from all of those
    untimed: float  # events without a time
    lull: int  # so many quiet steps after the last recorded one may be quiet by chance

    @classmethod
    def of(
        cls,
        time: Floats,
        located: Floats | Bools | None = None,
        unlocated: Floats | Bools | None = None,
        parts: Collection[TimePart] = ALL_PARTS,
    ) -> Coverage | None:
        """Take times, and how many events with and without a position each one stands for.

        By default it is one with. Without a located event that has a time there is no coverage.
        """
        timed = ~np.isnan(time)
        counts = [
            np.full(len(time), default) if given is None else given.astype(float)
            for given, default in ((located, 1.0), (unlocated, 0.0))
        ]
        untimed = float(sum(n[~timed].sum() for n in counts))
        time, counts = time[timed], [n[timed] for n in counts]
        if not counts[0].any():
            return None
        unit = _NUMPY_UNITS[_step(parts)]
        week = WEEK if "day" in parts else 1
        number = np.floor(time).astype("datetime64[s]").astype(unit).astype(np.int64)
        first, last = _without_strays(number[counts[0] > 0], week)
        steps = np.arange(first, last + 2).astype(unit)
        edges = steps.astype("datetime64[s]").astype(np.float64)
        kept = (number >= first) & (number <= last)
        by_step: list[Floats] = [
            np.bincount(number[kept] - first, n[kept], len(steps) - 1).astype(float) for n in counts
        ]
        usual = _usual(by_step[0], week)
        recorded, lull = _recorded(by_step[0], usual, week)
        clocked = kept & (counts[0] > 0) & ("hour" in parts and "day" in parts)
        days = (time[clocked] - edges[0]) / DAY
        if short := _cut_short(by_step[0], recorded, week, days, counts[0][clocked]):
            recorded[np.flatnonzero(recorded)[-short] :], lull = False, 0
        strays = float(counts[0][~kept].sum())
        return cls(tuple(parts), edges, by_step[0], by_step[1], recorded, strays, untimed, lull)

    @property
    def step(self) -> Every:
        return _step(self.parts)

    @property
    def period(self) -> Period:
        """From the beginning of the first recorded step to the end of the last."""
        steps = np.flatnonzero(self.recorded)
        return Period.between(self.edges[steps[0]], self.edges[steps[-1] + 1])

    def stretches(self, period: Period) -> list[Period]:
        """Give the parts of a period that were recorded.

        That is all of it if the events that it lacks are within its count's own sampling error.
        """
        turns = self.edges[np.flatnonzero(np.diff(self.recorded, prepend=False, append=False))]
        since, until = to_seconds(period.since), to_seconds(period.until)
        length = float(np.diff(self.edges).max())
        if turns[0] - self.lull * length <= since < turns[0] < until:
            turns[0] = since
        if since < turns[-1] < until <= turns[-1] + self.lull * length:
            turns[-1] = until
        ends = turns.clip(since, until).reshape(-1, 2)
        found = [Period.between(start, end) for start, end in ends if start < end]
        if not found:
            return []
        rate = sum(self._count(self.located, part) for part in found) / days_of(found)
        events = self._count(self.located, period)
        return [period] if (rate * period.days - events) ** 2 <= events else found

    def record(self, period: Period) -> dict[str, Any]:
        """Give a period as params keep it, with the number of its days that have data."""
        return period.to_dict() | {"days": days_of(self.stretches(period) or [period])}

    def unlocated_share(self, period: Period) -> float:
        unlocated = self._count(self.unlocated, period)
        return unlocated / (unlocated + self._count(self.located, period) or 1)

    def gaps(self, period: Period) -> list[Period]:
        """Give the parts of a period that are not among its `stretches`, the longest first."""
        inner = (end for part in self.stretches(period) for end in (part.since, part.until))
        gaps = [Period(*gap) for gap in list(pairwise([period.since, *inner, period.until]))[::2]]
        return sorted((gap for gap in gaps if gap.days), key=lambda gap: -gap.days)

    def about_gaps(self, period: Period) -> str | None:
        """Say in a sentence which days of a period are missing, if that matters."""
        if not (gaps := self.gaps(period)):
            return None
        named = ", ".join(map(str, sorted(gaps[:_GAPS_NAMED], key=lambda gap: gap.since)))
        if len(gaps) > _GAPS_NAMED:
            named += f" and {counted(len(gaps) - _GAPS_NAMED, 'shorter gap')}"
        lacking = "positions" if self.unlocated_share(gaps[0]) > 0.5 else "events"
        return (
            f"The dataset covers only {period.days - days_of(gaps):,.0f} of the "
            f"{period.days:,.0f} days of {period.label}: its {lacking} are missing or incomplete "
            f"for {named}."
        )

    def about_others(self, period: Period) -> str | None:
        """Say how many events are dated outside a period that should hold them, if it matters."""
        inside = self._count(self.located, period)
        outside = self.located.sum() + self.strays - inside
        if outside**2 <= inside:
            return None
        return (
            f"The counts include {counted(round(outside), 'event')} dated outside {period}, which "
            "may be late reports or wrong dates: `since` and `until` would leave them out."
        )

    def about_piles(self, periods: Collection[Period]) -> str | None:
        """Name the dates of some periods that hold far too many events, if they matter."""
        busy = np.quantile(self.located[self.located > 0], 0.9, method="lower")
        piled = np.zeros(len(self.located), np.bool_)
        for period in periods:
            matters = self.located**2 > self._count(self.located, period)
            piled |= period.holds(self.edges[:-1]) & (self.located > _PILE * busy) & matters
        if not piled.any():
            return None
        dates = [self.step.label(from_seconds(edge).date()) for edge in self.edges[:-1][piled]]
        named = " or ".join(dates[:_GAPS_NAMED]) + " or the like" * (len(dates) > _GAPS_NAMED)
        return (
            f"{counted(round(self.located[piled].sum()), 'event')} are dated {named}, while a busy "
            f"{self.step} has {busy:,.0f}. Such a date may be a default for those that are unknown."
        )

    def _count(self, by_step: Floats, period: Period) -> float:
        running = np.append(0, np.cumsum(by_step))
        ends = np.interp([to_seconds(period.since), to_seconds(period.until)], self.edges, running)
        return float(ends[1] - ends[0])


def days_of(stretches: Collection[Period]) -> float:
    return sum(stretch.days for stretch in stretches)


def positions_matter(*shares: float) -> bool:
    """Tell whether these shares of events without a position could mislead a reader."""
    shifted = (1 - min(shares)) > (1 + _SHIFTED_UNLOCATED) * (1 - max(shares))
    return shifted or max(shares) >= _MANY_UNLOCATED


def _step(parts: Collection[TimePart]) -> Every:
    return Every.DAY if "day" in parts else Every.MONTH if "month" in parts else Every.YEAR


def _without_strays(number: Ints, week: int) -> tuple[int, int]:
    """Give the first and last of these steps, less a few far before or after the rest."""
    dates = np.flatnonzero(np.bincount(number - number.min())) + number.min()
    gaps = np.diff(dates)
    usual = np.quantile(gaps, 0.5, method="lower") if len(gaps) else 0
    groups = np.split(dates, np.flatnonzero(gaps > max(_STRAY_GAPS * usual, 4 * week)) + 1)
    fewest = min(_STRAY_DATES + 1, max(map(len, groups)))
    solid = [group for group in groups if len(group) >= fewest]
    return int(solid[0][0]), int(solid[-1][-1])


def _blocks(counts: Floats, week: int) -> Floats:
    """Give the events a step in each four weeks that have any. Coarser steps stand alone."""
    length = min(4 * week if week > 1 else 1, len(counts))
    sums = np.add.reduceat(counts, np.arange(0, len(counts), length))
    return np.asarray(sums[sums > 0] / length)


def _usual(counts: Floats, week: int) -> float:
    """Give the events a step around the median event, which strays cannot move."""
    blocks = np.sort(_blocks(counts, week))
    return float(blocks[np.searchsorted(np.cumsum(blocks), blocks.sum() / 2)])


def _opening(counts: Floats, usual: float, week: int) -> int:
    """Give the first step at half the usual rate, if those before it are only a trickle."""
    ahead = np.convolve(counts, np.ones(week))[week - 1 :]
    first = int(np.argmax((counts >= usual / 2) & (ahead >= week * usual / 2)))
    before = counts[:first]
    few = before.sum() < week * usual or np.median(_blocks(before, week)) < _TRICKLE_SHARE * usual
    return first if few and before.sum() < counts.sum() / 4 else 0


def _recorded(counts: Floats, usual: float, week: int) -> tuple[Bools, int]:
    """Mark the steps that are neither a trickle nor in a hole, and give the longest other lull."""
    opening = _opening(counts, usual, week)
    active = opening + np.flatnonzero(counts[opening:] > _QUIET_SHARE * usual)
    lulls = np.diff(active) - 1
    # After a true fall a few empty days are no surprise, so the rate beside them judges them.
    weekly = np.convolve(counts, np.ones(week)) / week
    beside = np.minimum(weekly[active[:-1]], weekly[active[1:] + week - 1])
    rate = np.where(lulls < week, beside.clip(0, usual), usual)
    ordinary = len(active) * np.exp(-rate * lulls) > _BY_CHANCE
    if len(lulls):
        ordinary |= lulls <= _HOLE_LENGTHS * np.quantile(lulls, 0.9, method="lower")
    longest = int(lulls[ordinary].max(initial=0))
    # A season fades into its quiet months, while the events stop short at a hole.
    for lull in np.flatnonzero(~ordinary & (lulls > 0)):
        start, end = active[lull] + 1, active[lull + 1]
        sides = counts[max(start - 4 * week, 0) : start], counts[end : end + 4 * week]
        ordinary[lull] = counts[start:end].mean() > _FADED_SHARE * max(map(np.mean, sides))
    recorded = np.zeros(len(counts), np.bool_)
    recorded[active] = True
    recorded[active[0] : active[-1]] |= np.repeat(ordinary, lulls + 1)
    return recorded, longest


def _cut_short(counts: Floats, recorded: Bools, week: int, days: Floats, events: Floats) -> int:
    """Count the last recorded steps whose events have not all arrived.

    `days` are the times of day, from the first step on, each with its `events`. A shortfall that
    lasts over a week is taken for a true fall, of which only the last step is in doubt.
    """
    steps = np.flatnonzero(recorded)

    def like(step: int) -> Ints:
        """Give the same weekday in the weeks before."""
        earlier = np.arange(step - week, steps[0] - 1, -week)
        return np.asarray(earlier[recorded[earlier]][:_WEEKS_COMPARED])

    def is_thin(step: int) -> bool:
        typical = np.median(counts[like(step)]) if len(like(step)) else 0
        bar = min(_THIN_SHARE * typical, typical - _THIN_SDS * np.sqrt(typical))
        return bool(counts[step] < bar)

    last = int(steps[-1])
    thin = next((n for n, step in enumerate(steps[::-1][: week + 1]) if not is_thin(step)), 1)
    if thin or not len(like(last)) or not len(days):
        return thin
    later = days % 1 > days.max(where=days < last + 1, initial=last) - last + 1e-9
    by_day = np.bincount(days[later].astype(np.int64), events[later], len(counts))
    typical, missed = np.median(counts[like(last)]), np.median(by_day[like(last)])
    return int(missed > max(_MISSED_EVENTS, _MISSED_SHARE * typical))
