"""Moments and periods on a city's clock: as users write them, and as a sentence names them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, TypeAlias

from pyquad._util.arrays import Bools, Floats
from pyquad._util.wording import rounded
from pyquad.errors import InputError

Moment: TypeAlias = str | dt.date | None
PeriodLike: TypeAlias = str | int | tuple[Moment, Moment]

# In an array, a time is the seconds since `EPOCH` on the city's clock, where each day has 24 hours.
EPOCH = dt.datetime(1970, 1, 1)
DAY = 86_400
WEEK = 7  # days

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DAYS = {"day": 1, "week": WEEK}

# A spreadsheet writes the year 2016 as 2016.0.
_CALENDAR_NAME = re.compile(r"(\d{4})(?:\.0|[- ]?([QW-])(\d\d?)|-(\d\d)-(\d\d))?")


class Every(StrEnum):
    """A length of the calendar, longest first. Weeks are ISO weeks, which begin on Monday.

    The periods of one length are numbered so that the next is one more.
    """

    YEAR = "year"
    QUARTER = "quarter"
    MONTH = "month"
    WEEK = "week"
    DAY = "day"

    def number(self, day: dt.date) -> int:
        """Give the number of the period that holds a day."""
        if self in _DAYS:
            return (day.toordinal() - 1) // _DAYS[self]
        return (12 * day.year + day.month - 1) // _MONTHS[self]

    def first_day(self, number: int) -> dt.date:
        if self in _DAYS:
            return dt.date.fromordinal(number * _DAYS[self] + 1)
        year, month = divmod(number * _MONTHS[self], 12)
        return dt.date(year, month + 1, 1)

    def period(self, number: int) -> Period:
        since, until = (
            dt.datetime.combine(self.first_day(n), dt.time()) for n in (number, number + 1)
        )
        return Period(since, until)

    def label(self, day: dt.date) -> str:
        """Name the period that holds a day, as one would in a sentence."""
        return {
            "year": str(day.year),
            "quarter": f"Q{(day.month + 2) // 3} {day.year}",
            "month": f"{day:%B} {day.year}",
            "week": f"the week of {day - dt.timedelta(day.weekday())}",
            "day": day.isoformat(),
        }[self]


@dataclass(frozen=True)
class Period:
    """From `since` up to, but not including, `until`. As text it names its first and last day."""

    since: dt.datetime
    until: dt.datetime
    written: str = field(default="", compare=False)  # by the user

    @classmethod
    def named(cls, text: str) -> Period | None:
        """Read 2016, 2016-Q1, 2016-03, 2016-W05 or 2016-03-05. Any other text gives None."""
        if match := _CALENDAR_NAME.fullmatch(text.strip().upper()):
            year, kind, number = int(match[1]), match[2], int(match[3] or match[4] or 1)
            with suppress(ValueError, OverflowError):
                if kind == "W":
                    every, day = Every.WEEK, dt.date.fromisocalendar(year, number, 1)
                elif kind == "Q":
                    every, day = Every.QUARTER, dt.date(year, 3 * number - 2, 1)
                else:
                    every = Every.DAY if match[5] else Every.MONTH if kind else Every.YEAR
                    day = dt.date(year, number, int(match[5] or 1))
                return every.period(every.number(day))
        return None

    @classmethod
    def parse(
        cls, given: PeriodLike, name: str, clock: Callable[[dt.datetime], dt.datetime]
    ) -> Period:
        """Read the parameter `name`: a `named` period, FROM/UNTIL or a pair of moments.

        `clock` puts a moment on the city's clock, whether or not it has a time zone.
        """
        text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given).strip()
        if whole := cls.named(text):
            return cls(whole.since, whole.until, text)
        try:
            since, until = (clock(parse_moment(end)) for end in text.split("/"))
        except (ValueError, OverflowError):
            raise InputError(
                f"`{name}` is a period such as 2016, 2016-Q1, 2016-03, 2016-W09 or "
                f"2016-03-01/2016-06-01, not {text!r}."
            ) from None
        if until <= since:
            raise InputError(f"The period {text} is empty: `{name}` must end after it starts.")
        return cls(since, until, text)

    @classmethod
    def between(cls, start: float, end: float) -> Period:
        """Take two times of an array."""
        return cls(from_seconds(start), from_seconds(end))

    @classmethod
    def of_density(cls, params: Mapping[str, Any] | None) -> Period | None:
        """Give the period that a fitted density's or a forecast's total is for, if it is known."""
        params = params or {}
        forecast = params.get("forecast")  # release 2.0.0 recorded a period only there
        ends = params.get("period")
        with suppress(KeyError, TypeError, ValueError):  # anyone may save any params
            if ends is None and forecast:
                return cls(parse_moment(forecast["from"]), parse_moment(forecast["until"]))
            if ends:
                return cls(parse_moment(ends["since"]), parse_moment(ends["until"]))
        return None

    @property
    def days(self) -> float:
        return (self.until - self.since) / dt.timedelta(days=1)

    @property
    def seconds(self) -> tuple[float, float]:
        """Its two ends, as the times of an array."""
        return to_seconds(self.since), to_seconds(self.until)

    @property
    def label(self) -> str:
        """The period as the user wrote it, or else in words."""
        return self.written or str(self)

    @property
    def dates(self) -> str:
        """Its first day and its last."""
        return f"{self.since.date()} to {(self.until - dt.timedelta.resolution).date()}"

    def __and__(self, other: Period) -> Period | None:
        """Give the time that two periods share, if there is any."""
        since, until = max(self.since, other.since), min(self.until, other.until)
        return Period(since, until) if since < until else None

    def holds(self, time: Floats) -> Bools:
        return (time >= to_seconds(self.since)) & (time < to_seconds(self.until))

    def to_dict(self) -> dict[str, Any]:
        return {"since": plain_moment(self.since), "until": plain_moment(self.until)}

    def __str__(self) -> str:
        if self.since.time() != dt.time() or self.until.time() != dt.time():
            return " to ".join(end.isoformat(" ", "minutes") for end in (self.since, self.until))
        ends = self.since.date(), self.until.date()
        if Every.QUARTER.period(Every.QUARTER.number(min(ends[0], dt.date(9998, 1, 1)))) == self:
            return Every.QUARTER.label(ends[0])
        every = next(
            every
            for every in (Every.YEAR, Every.MONTH, Every.DAY)
            if all(every.first_day(every.number(day)) == day for day in ends)
        )
        first, last = every.label(ends[0]), every.label(ends[1] - dt.timedelta(days=1))
        return first if first == last else f"{first} to {last}"


def during(*params: Mapping[str, Any] | None) -> str:
    """Say which period the counts and intensities of some densities are for, given their params.

    The words follow a unit: "events per km²" + " in 2015 to 2017 (1,096 days)". They are empty
    where no period is recorded. For published maps they add how many events of an address count.
    """
    words = {_during(of_one or {}) for of_one in params}
    caps = {_cap(of_one or {}) for of_one in params}
    period = " in periods that differ" if len(words) > 1 else "".join(words)
    return period + (" with some addresses' events left out" if len(caps) > 1 else "".join(caps))


def _cap(params: Mapping[str, Any]) -> str:
    request = params.get("publish")
    most = request.get("per_address") if isinstance(request, dict) else None
    return f" with at most {most} per address" if isinstance(most, int) else ""


def _during(params: Mapping[str, Any]) -> str:
    if not (period := Period.of_density(params)):
        return ""
    days = (params.get("period") or {}).get("days")
    if isinstance(days, int | float) and days < period.days:
        return f" in {period} ({days_in_words(days)} with data)"
    return f" in {period} ({days_in_words(period.days)})"


def days_in_words(days: float) -> str:
    return f"{rounded(days)} {'day' if days == 1 else 'days'}"


def parse_moment(moment: str | dt.date) -> dt.datetime:
    """Read an ISO date or time. A year, a quarter, a month or a week stands for its beginning."""
    text = str(moment).strip()
    if period := Period.named(text):
        return period.since
    try:
        return dt.datetime.fromisoformat(f"{text}-01-01" if text == "9999" else text)
    except ValueError:
        raise InputError(
            f"{moment!r} is not a date such as 2024-01-31 or a time such as 2024-01-31T18:00."
        ) from None


def plain_moment(moment: Moment) -> str | None:
    """Give a moment as it is stored with a fit or a watch."""
    return None if moment is None else parse_moment(moment).isoformat().removesuffix("T00:00:00")


def to_seconds(moment: dt.datetime) -> float:
    return (moment - EPOCH).total_seconds()


def from_seconds(time: float) -> dt.datetime:
    """The end of the year 9999, which Python cannot hold, becomes the last moment that it can."""
    return EPOCH + min(dt.timedelta(seconds=float(time)), dt.datetime.max - EPOCH)
