"""Which columns say when an event happened, going by their names and their values."""

from __future__ import annotations

import datetime as dt
import logging
import re
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from pyquad.errors import InputError
from pyquad.loaders.column_names import find_column, find_columns, words
from pyquad.loaders.source import Hints
from pyquad.loaders.times import dates
from pyquad.loaders.times.columns import EPOCH, MAC_SERIAL, SERIAL, SERIAL_ZEROS, TimeColumns
from pyquad.loaders.times.eras import Era, find_era
from pyquad.loaders.times.time_of_day import (
    VALUES_TRIED,
    clock_form,
    holds_halves,
    with_clock,
    with_finer_parts,
)
from pyquad.loaders.times.vocabulary import (
    columns_of_role,
    names_a_date,
    names_an_id,
    names_utc,
    role_of,
    roles_of,
    stage_of,
    subject_of,
)

log = logging.getLogger(__name__)

_ERA_VALUES = 40
_LONG_AFTER = dt.timedelta(days=30)
_DATE_LIKE = re.compile(
    r"\d[-/.]\d\d?[-/.]\d|\d:\d\d.*\d{4}|\d{4}.*\d:\d\d|"
    r"^\d\d?.[^\W\d]{3,}.\d+$|^\d{4}-\d\d$|\d, \d{4}$|\d ?[年년] ?\d|\d\. \d\d?\. \d|"
    r"^\d\d? ?[\u0e00-\u0e7f.]+ ?\d{4}"
)
_CLOCK_ALONE = re.compile(r"\d\d?(:\d\d)*( ?[ap]m)?|\d{3,4}", re.IGNORECASE)
_CLOCK_DIGITS = re.compile(r"\d{1,6}")
_PACKED_DATE = r"^(?:19|20)[0-9]{6}(?:[0-9]{4}|[0-9]{6})?$"
_NUMBER = re.compile(r"-?\d+([.,]\d+)?(e\+?\d+)?", re.IGNORECASE | re.ASCII)
# Spreadsheets and databases put a time of day on their day zero.
_DAYS_ZERO = {
    dt.date(1899, 12, 30),
    dt.date(1899, 12, 31),
    dt.date(1900, 1, 1),
    dt.date(1904, 1, 1),
    dt.date(1970, 1, 1),
}


@dataclass(frozen=True)
class _TimeCandidate:
    time: TimeColumns
    moments: list[dt.datetime]  # those of the values tried that could be read
    tried: int
    text: str  # one of them, as it is written

    @property
    def share(self) -> float:
        return len(self.moments) / max(self.tried, 1)

    @property
    def days(self) -> set[dt.date]:
        return {moment.date() for moment in self.moments}

    @property
    def has_clock(self) -> bool:
        """A date alone is at midnight, which in UTC is one hour in winter and another in summer."""
        clocks = {moment.time() for moment in self.moments}
        # India's midnight is off the hour too, so over many days that shows nothing.
        off_the_hour = any(c.minute for c in clocks) and len(self.days) < 5
        return "clock" in self.time.roles or len(clocks) > 2 or off_the_hour

    @property
    def has_month(self) -> bool:
        return bool(self.time.roles.keys() & {"date", "month"})

    @property
    def has_day(self) -> bool:
        if "date" not in self.time.roles or "day" in self.time.roles:
            return "day" in self.time.roles
        spelt_out = len(re.findall(r"\d+|[a-z]{3,}", self.text)) > 2 or re.search(
            r"\d{7}", self.text
        )
        return bool(
            spelt_out or self.time.format in SERIAL_ZEROS or any(m.day > 1 for m in self.moments)
        )

    def described(self) -> TimeColumns:
        """Give the columns, with what their names and values say about them."""
        present = {
            "month": self.has_month,
            "day": self.has_day,
            "hour": self.has_clock or any(moment.hour for moment in self.moments),
        }
        lacks = tuple(part for part, has in present.items() if not has)
        in_utc = present["hour"] and any(map(names_utc, self.time.columns))
        return replace(self.time, lacks=lacks, source_zone="UTC" if in_utc else None)

    def is_long_after(self, other: _TimeCandidate) -> bool:
        """Tell a time such as that of an upload from one that is named as the event's."""
        if not (self.moments and other.moments and other.has_day):
            return False
        gap = statistics.median_low(self.moments) - statistics.median_low(other.moments)
        return gap > _LONG_AFTER and stage_of(other.time.columns[0]) > stage_of(
            self.time.columns[0]
        )

    def score(self, sample: pl.DataFrame, rivals: Sequence[_TimeCandidate]) -> float:
        name = self.time.columns[0]
        return (
            stage_of(name)
            + 3 * self.has_clock
            + 1.5 * self.has_day
            + 2 * self.has_month
            + 4 * min(self.share * sample[name].count() / sample.height + 0.1, 1)
            + 0.5 * names_a_date(name)
            - 2 * (len(set(self.moments)) == 1 < len(self.moments))
            - 4 * any(map(self.is_long_after, rivals))
            - 0.1 * len(self.time.roles)
        )


def find_time(sample: pl.DataFrame, hints: Hints) -> tuple[TimeColumns, list[str]]:
    """Recognise the time's columns. Also give those that were nearly as likely.

    The time zone in the hints tells in which country's era a short year may be.
    """
    others: list[str] = []
    if hints.time is not None:
        time = _given(sample, hints)
    else:
        found = list(_candidates(sample, hints))
        scored = [(one.score(sample, found), one.described()) for one in found]
        scored.sort(key=lambda pair: -pair[0])
        time = scored[0][1] if scored else TimeColumns()
        near = [other.columns[0] for score, other in scored[1:] if score > scored[0][0] - 2.5]
        others = [name for name in near if name not in time.columns]
        if not scored:
            others = [c.name for c in sample if names_a_date(c.name) and c.count()]
    if hints.time is None and hints.time_format and not time.format:
        raise InputError(
            f"No column of dates fits {hints.time_format!r}: name one with `time`, and give "
            "`time_format` in strftime codes, such as '%d/%m/%Y %H:%M'."
        )
    if hints.time_fallback and "date" in time.roles:
        fallback = find_column(hints.time_fallback, sample.columns, "time")
        time = replace(time, roles={**time.roles, "fallback": fallback})
    return replace(time, day_first=hints.day_first), others


def holds_dates(column: pl.Series) -> bool:
    return _dated(column, Hints()) is not None


def offsets_are_false(time: TimeColumns, sample: pl.DataFrame) -> str | None:
    """Give the evidence, if there is any, that times marked as UTC are on the city's clock."""
    if "date" not in time.roles or "clock" in time.roles:
        return None
    written, offset = time.written(sample)
    if not offset.count() or (offset != 0).any():
        return None
    distinct = written.drop_nulls().n_unique()
    if (written == written.dt.truncate("1d")).all() and (distinct > 1 or written.count() >= 5):
        return "they are all at midnight"
    if distinct < 5:
        return None
    for name in columns_of_role(time.columns[0], "clock", sample.columns):
        seconds = dates.parse_clock(sample[name], clock_form(sample[name]))
        same = (seconds // 3600 == written.dt.hour()).drop_nulls()
        alone = all(map(_CLOCK_ALONE.fullmatch, sample[name].drop_nulls().head(5)))
        if alone and same.sum() >= max(5, 0.99 * same.len()) and "utc" not in words(name):
            return f"their hours are those of {name!r}"
    return None


def _given(sample: pl.DataFrame, hints: Hints) -> TimeColumns:
    names = find_columns(hints.time or (), sample.columns, "time")
    if not names:
        return TimeColumns()
    names = _start_of_window(names, sample, hints)
    if len(names) > 7:
        raise InputError(
            "`time` takes at most year, month, day, hour, minute, second and AM or PM."
        )
    dated = _dated(sample[names[0]], hints)
    time, roles = TimeColumns(format=hints.time_format), ["date", "clock", "minute", "second"]
    if dated:
        time = dated.time
        if names[1:] and not dated.has_day and "day" in roles_of(names[1]):
            roles.insert(1, "day")
        elif names[1:] and role_of(names[1]) == "minute":
            roles.remove("clock")
    elif len(names) > 2 or role_of(names[0]) == "year":
        has_day = len(names) < 3 or role_of(names[2]) != "clock"
        roles = ["year", "month", *["day"] * has_day, *roles[1:]]
        time = replace(time, era=_era(sample[names[0]], hints))
    halves = [name for name in names[1:] if holds_halves(sample[name])][:1]
    given = dict(zip(roles, (name for name in names if name not in halves), strict=False))
    time = replace(time, roles=given | dict(zip(["am_pm"], halves, strict=False)))
    if "clock" in time.roles:
        time = replace(time, clock_form=clock_form(sample[time.roles["clock"]]))
    tried = _try(time, sample.drop_nulls(names))
    if tried.tried and not tried.moments:
        value = " ".join(sample.drop_nulls(names).select(names).row(0))
        raise InputError(
            f"{value[:60]!r} in {names[0]!r} cannot be read as a time: check `time`, or spell "
            "it out with `time_format`, such as '%d/%m/%Y %H:%M'."
        )
    return tried.described() if tried.moments else time


def _start_of_window(names: tuple[str, ...], sample: pl.DataFrame, hints: Hints) -> tuple[str, ...]:
    """Leave out a second whole moment and what follows it, which say when the event ended."""
    for at, name in enumerate(names[1:], 1):
        end = _dated(sample[name], replace(hints, time_format=None))
        if not (end and end.has_day) or _CLOCK_DIGITS.fullmatch(end.text):
            continue
        start = _dated(sample[names[0]], hints)
        if at > 1 or not (start and _is_its_clock(end, start, sample)):
            log.warning(
                "%r and %r are two whole moments, not parts of one: each event gets the time at "
                "which its window starts (`time`).",
                *(names[0], name),
            )
            return names[:at]
    return names


def _is_its_clock(clock: _TimeCandidate, date: _TimeCandidate, sample: pl.DataFrame) -> bool:
    """Tell a time of day that is written with a dummy date, or with the day that it belongs to."""
    if clock.days <= _DAYS_ZERO or date.has_clock or not clock.has_clock:
        return clock.days <= _DAYS_ZERO
    days = [found.time.written(sample)[0].dt.date() for found in (date, clock)]
    return len(clock.days) == 1 or not (days[0] != days[1]).any()


def _candidates(sample: pl.DataFrame, hints: Hints) -> Iterator[_TimeCandidate]:
    dated = [found for column in sample if (found := _dated(column, hints))]
    dated = [found for found in dated if not _is_on_a_dummy_date(found, dated)]
    whole = [*dated, *_split_dates(sample, hints)] or list(_unnamed_dates(sample))
    # 143000 could be a day's number, and is still free to be a time of day.
    taken = [found.time.columns[0] for found in dated if not _CLOCK_DIGITS.fullmatch(found.text)]
    for found in whole:
        if "date" in found.time.roles and not found.has_day:
            found = _with_part(found, "day", sample)
        time = found.time if found.has_clock else with_clock(found.time, sample, taken)
        yield replace(found, time=with_finer_parts(time, sample))


def _is_on_a_dummy_date(found: _TimeCandidate, dated: Sequence[_TimeCandidate]) -> bool:
    """Tell a time of day that a program has put on its day zero, or on the day that it ran."""
    if found.days <= _DAYS_ZERO:
        return True
    if len(found.days) > 1 or not found.has_clock or role_of(found.time.columns[0]) != "clock":
        return False
    (day,) = found.days
    return any(
        all(abs((other_day - day).days) > 1 for other_day in other.days)
        for other in dated
        if not other.has_clock
        and subject_of(other.time.columns[0]) == subject_of(found.time.columns[0])
    )


def _unnamed_dates(sample: pl.DataFrame) -> Iterator[_TimeCandidate]:
    """Give the columns that hold nothing but dates such as 20240313, whatever their names."""
    for column in sample:
        values = column.drop_nulls().head(VALUES_TRIED)
        if values.str.contains(_PACKED_DATE).all() and not names_an_id(column.name):
            found = _try(TimeColumns({"date": column.name}), values.to_frame())
            if found.share == 1 and len(found.days) > 2:
                yield found


def _try(time: TimeColumns, sample: pl.DataFrame) -> _TimeCandidate:
    rows = sample.head(VALUES_TRIED)
    text = next(iter(time.dates_in(rows).drop_nulls()), "").lower()
    return _TimeCandidate(time, time.in_either_order(rows).to_list(), rows.height, text)


def _dated(column: pl.Series, hints: Hints) -> _TimeCandidate | None:
    """Give the way to read a column as dates, if it has them. Numbers need a name that says so."""
    values = [text for text in column.drop_nulls().head(VALUES_TRIED) if re.search(r"\d", text)]
    rows = pl.Series(column.name, values, pl.String).to_frame()
    if era := _era(rows.to_series(), hints):
        values = era.rewrite(rows.to_series()).to_list()
    named = hints.time is not None or names_a_date(column.name)
    for spelling in _spellings(values, column.name, hints, named=named):
        time = TimeColumns({"date": column.name}, spelling, era)
        found = _try(time, rows)
        if found.share >= (0.5 if named else 0.9):
            return found
    return None


def _spellings(values: list[str], name: str, hints: Hints, *, named: bool) -> list[str | None]:
    """List the formats worth trying on some values. None stands for the usual spellings."""
    if not values or (hints.time_format and named):
        return [hints.time_format] if values else []
    numbers = [abs(float(text.replace(",", "."))) for text in values if _NUMBER.fullmatch(text)]
    if 2 * len(numbers) <= len(values):
        likely = sum(bool(_DATE_LIKE.search(text[:100])) for text in values) > len(values) / 2
        return [None] if likely or (named and not _CLOCK_ALONE.fullmatch(values[0])) else []
    if not named or (hints.time is None and names_an_id(name)):
        return []
    typical = sorted(numbers)[len(numbers) // 2]
    if 25_000 < min(numbers) <= max(numbers) < 55_000:  # 1968 to 2050
        return [MAC_SERIAL if hints.days_from_1904 else SERIAL]
    if typical > 1e8:
        return [None, EPOCH]
    year_first = typical > 1e7 or all(number % 100 <= 12 for number in numbers)  # not yymmdd
    return [None] if typical > 1e5 and year_first else []


def _split_dates(sample: pl.DataFrame, hints: Hints) -> Iterator[_TimeCandidate]:
    for year in columns_of_role("", "year", sample.columns):
        era = _era(sample[year], hints)
        found = _try(TimeColumns({"year": year}, era=era), sample)
        if (with_month := _with_part(found, "month", sample)) is not found:
            found = _with_part(with_month, "day", sample)
        named = role_of(year) == "year"
        plainly_a_year = named and not any(stage_of(word) <= 0 for word in subject_of(year))
        enough = "month" if named else "day"
        if enough in found.time.roles or (plainly_a_year and found.share > 0.5):
            yield found


def _with_part(found: _TimeCandidate, role: str, sample: pl.DataFrame) -> _TimeCandidate:
    """Add the month or the day, if a column has it."""
    time = found.time
    free = [name for name in sample.columns if name not in time.columns]
    for name in columns_of_role(time.columns[0], role, free):
        longer = _try(replace(time, roles={**time.roles, role: name}), sample)
        if longer.share >= 0.5 and not (role == "day" and _holds_weekdays(sample[name])):
            return longer
    return found


def _holds_weekdays(column: pl.Series) -> bool:
    """Tell a "day" that runs from 1 to 7, in more rows than the first week would explain."""
    numbers = dates.parse_wholes(column).drop_nulls()
    return numbers.len() >= 100 and numbers.n_unique() == 7 and bool((numbers <= 7).all())


def _era(column: pl.Series, hints: Hints) -> Era | None:
    if "%y" in (hints.time_format or ""):
        return None
    return find_era(column.drop_nulls().head(_ERA_VALUES).to_list(), column.name, hints.timezone)
