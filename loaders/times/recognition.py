"""Which columns say when an event happened, going by their names and their values."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from pyquad.errors import InputError
from pyquad.loaders.column_names import find_column, find_columns, words
from pyquad.loaders.source import Hints
from pyquad.loaders.times import dates
from pyquad.loaders.times.columns import EPOCH, SERIAL, TimeColumns
from pyquad.loaders.times.vocabulary import (
    akin,
    names_a_date,
    names_an_id,
    role_of,
    stage_of,
    subject_of,
)

_VALUES_TRIED = 200
_DATE_LIKE = re.compile(
    r"\d[-/.]\d\d?[-/.]\d|\d:\d\d.*\d{4}|\d{4}.*\d:\d\d|"
    r"^\d\d?.[^\W\d]{3,}.\d+$|^\d{4}-\d\d$|\d, \d{4}$"
)
_CLOCK_ALONE = re.compile(r"\d\d?(:\d\d)*( ?[ap]m)?|\d{3,4}", re.IGNORECASE)
_NUMBER = re.compile(r"-?\d+([.,]\d+)?(e\+?\d+)?", re.IGNORECASE | re.ASCII)
# Spreadsheets and databases put a time of day on their day zero.
_DAYS_ZERO = {
    dt.date(1899, 12, 30),
    dt.date(1899, 12, 31),
    dt.date(1900, 1, 1),
    dt.date(1970, 1, 1),
}


@dataclass(frozen=True)
class _Candidate:
    timing: TimeColumns
    times: list[dt.datetime]  # those of the values tried that could be read
    tried: int
    text: str  # one of them, as it is written

    @property
    def share(self) -> float:
        return len(self.times) / max(self.tried, 1)

    @property
    def has_clock(self) -> bool:
        """A date alone is at midnight, which in UTC is one hour in winter and another in summer."""
        clocks = {time.time() for time in self.times}
        return "clock" in self.timing.roles or len(clocks) > 2 or any(c.minute for c in clocks)

    @property
    def has_day(self) -> bool:
        if "date" not in self.timing.roles:
            return "day" in self.timing.roles
        return self.has_clock or any(time.day > 1 for time in self.times) or len(self.text) > 7

    def described(self) -> TimeColumns:
        present = {
            "day": self.has_day,
            "time of day": self.has_clock or any(time.hour for time in self.times),
        }
        return replace(self.timing, lacks=tuple(part for part, has in present.items() if not has))

    def merit(self, sample: pl.DataFrame) -> float:
        name = self.timing.columns[0]
        return (
            stage_of(name)
            + 3 * self.has_clock
            + 1.5 * self.has_day
            + 4 * min(self.share * sample[name].count() / sample.height + 0.1, 1)
            + 0.5 * names_a_date(name)
            - 2 * (len(set(self.times)) == 1 < len(self.times))
            - 0.1 * len(self.timing.roles)
        )


def find_timing(sample: pl.DataFrame, hints: Hints) -> tuple[TimeColumns, list[str]]:
    """Recognise the time's columns. Also give those that were nearly as likely."""
    others: list[str] = []
    if hints.time is not None:
        timing = _given(sample, hints)
    else:
        scored = [(found.merit(sample), found.described()) for found in _candidates(sample, hints)]
        scored.sort(key=lambda pair: -pair[0])
        timing = scored[0][1] if scored else TimeColumns()
        near = [other.columns[0] for merit, other in scored[1:] if merit > scored[0][0] - 2.5]
        others = [name for name in near if name not in timing.columns]
        if not scored:
            others = [c.name for c in sample if names_a_date(c.name) and c.count()]
    if hints.time_fallback and "date" in timing.roles:
        fallback = find_column(hints.time_fallback, sample.columns, "--time")
        timing = replace(timing, roles={**timing.roles, "fallback": fallback})
    return replace(timing, day_first=hints.day_first), others


def offsets_are_false(timing: TimeColumns, sample: pl.DataFrame) -> str | None:
    """Give the evidence, if there is any, that times marked as UTC are on the city's clock."""
    if "date" not in timing.roles or "clock" in timing.roles or sample.height < 5:
        return None
    written, offset = timing.written(sample)
    if not offset.count() or (offset != 0).any() or written.n_unique() < 5:
        return None
    if (written == written.dt.truncate("1d")).all():
        return "they are all at midnight"
    for name in akin(timing.columns[0], "clock", sample.columns):
        seconds = dates.parse_clock(sample[name], digits=_digits(sample[name]))
        same = (seconds // 3600 == written.dt.hour()).drop_nulls()
        alone = all(map(_CLOCK_ALONE.fullmatch, sample[name].drop_nulls().head(5)))
        if alone and same.sum() >= max(5, 0.99 * same.len()) and "utc" not in words(name):
            return f"their hours are those of {name!r}"
    return None


def _given(sample: pl.DataFrame, hints: Hints) -> TimeColumns:
    names = find_columns(hints.time or (), sample.columns, "--time")
    if not names:
        return TimeColumns()
    if len(names) > 6:
        raise InputError("--time takes at most year, month, day, hour, minute and second.")
    dated = _dated(sample[names[0]], hints)
    timing, roles = TimeColumns(format=hints.time_format), ["date", "clock", "minute", "second"]
    if dated:
        timing = dated.timing
    elif len(names) > 2 or role_of(names[0]) == "year":
        has_day = len(names) < 3 or role_of(names[2]) != "clock"
        roles = ["year", "month", *["day"] * has_day, *roles[1:]]
    timing = replace(timing, roles=dict(zip(roles, names, strict=False)))
    if "clock" in timing.roles:
        timing = replace(timing, clock_digits=_digits(sample[timing.roles["clock"]]))
    tried = _try(timing, sample.drop_nulls(names))
    if tried.tried and not tried.times:
        value = " ".join(sample.drop_nulls(names).select(names).row(0))
        raise InputError(
            f"{value[:60]!r} in {names[0]!r} cannot be read as a time: check --time, or spell "
            "it out with --time-format, such as '%d/%m/%Y %H:%M'."
        )
    return timing


def _candidates(sample: pl.DataFrame, hints: Hints) -> Iterator[_Candidate]:
    dated = [
        found
        for column in sample
        if (found := _dated(column, hints))
        if not {time.date() for time in found.times} <= _DAYS_ZERO
    ]
    taken = [found.timing.columns[0] for found in dated]
    for found in [*dated, *_split_dates(sample)]:
        if not found.has_clock:
            found = replace(found, timing=_with_clock(found.timing, sample, taken))
        yield found


def _try(timing: TimeColumns, sample: pl.DataFrame) -> _Candidate:
    """Read some rows, whichever of day and month they have first."""
    rows = sample.head(_VALUES_TRIED)
    written = timing.written(rows)[0]
    if written.has_nulls() and "date" in timing.roles and not timing.format:
        written = written.fill_null(replace(timing, day_first=True).written(rows)[0])
    text = next(iter(rows[timing.columns[0]].drop_nulls()), "")
    return _Candidate(timing, written.drop_nulls().to_list(), rows.height, text)


def _dated(column: pl.Series, hints: Hints) -> _Candidate | None:
    """Give the way to read a column as dates, if it has them. Numbers need a name that says so."""
    values = [text for text in column.drop_nulls().head(_VALUES_TRIED) if re.search(r"\d", text)]
    named = hints.time is not None or names_a_date(column.name)
    for spelling in _spellings(values, column.name, hints, named=named):
        timing = TimeColumns({"date": column.name}, spelling)
        found = _try(timing, pl.DataFrame({column.name: values}))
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
        return [SERIAL]
    return [None, EPOCH] if typical > 1e8 else [None] if typical > 1e5 else []


def _split_dates(sample: pl.DataFrame) -> Iterator[_Candidate]:
    for year in akin("", "year", sample.columns):
        found = _try(TimeColumns({"year": year}), sample)
        for role in ("month", "day"):
            names = akin(year, role, sample.columns)
            longer = (
                _try(TimeColumns({**found.timing.roles, role: name}), sample) for name in names
            )
            usable = next((candidate for candidate in longer if candidate.share >= 0.5), None)
            if usable is None:
                break
            found = usable
        if "month" in found.timing.roles or (not subject_of(year) and found.share > 0.5):
            yield found


def _with_clock(timing: TimeColumns, sample: pl.DataFrame, taken: Sequence[str]) -> TimeColumns:
    """Join a date to the time of day that is named most like it, and is not of another moment."""
    date = timing.columns[0]
    hours_last = sorted(sample.columns, key=lambda name: "hour" in words(name))
    for name in akin(date, "clock", hours_last):
        values, digits = sample[name].drop_nulls().head(_VALUES_TRIED), _digits(sample[name])
        if name in taken or not values.len() or not _same_moment(date, name):
            continue
        if dates.parse_clock(values, digits=digits).count() < 0.8 * values.len():
            continue
        roles = {**timing.roles, "clock": name}
        for role in ("minute", "second") if digits == 2 and all(map(str.isdigit, values)) else ():
            finer = akin(name, role, sample.columns)
            if not finer or subject_of(finer[0]) != subject_of(name):
                break
            roles[role] = finer[0]
        for half in akin(name, "half", sample.columns)[:1]:
            if digits == 2 and set(sample[half].drop_nulls().str.to_uppercase()) <= {"AM", "PM"}:
                roles["half"] = half
        return replace(timing, roles=roles, clock_digits=digits)
    return timing


def _same_moment(date: str, clock: str) -> bool:
    if not (subject_of(date) and subject_of(clock)):
        return stage_of(clock) >= 0
    shared = subject_of(date) & subject_of(clock) or stage_of(date) > 0
    return bool(shared) and stage_of(date) == stage_of(clock)


def _digits(column: pl.Series) -> int:
    """Tell hours from hhmm and hhmmss, any of which may have lost its leading zeros."""
    lengths = [len(text) for text in column.drop_nulls() if text.isdigit()]
    return 2 + sum(2 * (10 * sum(n > most for n in lengths) > len(lengths)) for most in (2, 4))
