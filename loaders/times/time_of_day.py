"""Which further columns complete a date: its time of day, minute, second, and AM or PM."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import polars as pl

from pyquad.loaders.column_names import words
from pyquad.loaders.times import dates, zones
from pyquad.loaders.times.columns import TimeColumns
from pyquad.loaders.times.vocabulary import (
    columns_of_role,
    is_afterwards,
    names_a_length,
    names_a_start,
    names_a_zone,
    role_of,
    stage_of,
    subject_of,
)

VALUES_TRIED = 200

_WRITTEN_CLOCK = r"(?i)^(?:[01]?[0-9]|2[0-3]):[0-5][0-9](?::[0-5][0-9])?(?: ?[ap]m)?$"
_ENOUGH_MINUTES = 10  # distinct decimals, of which some would pass .59 if they were hundredths
_DAWN = 6 * 3600  # a nameless column with nothing later may hold durations


def with_clock(time: TimeColumns, sample: pl.DataFrame, taken: Collection[str]) -> TimeColumns:
    """Join a date to the time of day that is named most like it, and is not of another moment.

    If no name says so, a column that is written like a time of day will do: the only one, or the
    next after the date, as where a Shapefile has cut the names short.
    """
    date = time.columns[0]
    free = [name for name in sample.columns if name not in (*taken, *time.columns)]
    hours_last = sorted(free, key=lambda name: bool({"hour", "hh", "h"} & set(words(name).split())))
    named = [
        name for name in columns_of_role(date, "clock", hours_last) if _same_moment(date, name)
    ]
    written = [name for name in free if role_of(name) is None and holds_clocks(sample[name])]
    if written[1:]:
        written = [
            name for before, name in pairwise(sample.columns) if before == date and name in written
        ]
    for name in named + written:
        values = sample[name].filter(sample[name].str.contains(r"\d")).head(VALUES_TRIED)
        form = clock_form(sample[name])
        seconds = dates.parse_clock(values, form)
        if not values.len() or seconds.count() < 0.8 * values.len():
            continue
        if name in named or (seconds >= _DAWN).any():
            return replace(time, roles={**time.roles, "clock": name}, clock_form=form)
    return time


def with_finer_parts(time: TimeColumns, sample: pl.DataFrame) -> TimeColumns:
    """Add the minute, the second and the half of the day, where they have columns of their own."""
    clock, roles = time.roles.get("clock", time.columns[0]), dict(time.roles)
    written = time.in_either_order(sample.head(VALUES_TRIED))
    if not ("clock" in roles or written.dt.hour().gt(0).any()):
        return time
    for role, present in (("minute", written.dt.minute()), ("second", written.dt.second())):
        if present.gt(0).any():
            continue
        free = [name for name in sample.columns if name not in roles.values()]
        finer = [
            name
            for name in columns_of_role(clock, role, free)
            if subject_of(name) <= subject_of(clock) and _counts_to_60(sample[name])
        ]
        if not finer:
            break
        roles[role] = finer[0]
    if written.dt.hour().le(12).all():
        halves = [c.name for c in sample if holds_halves(c) and not is_afterwards(c.name)]
        roles |= {"am_pm": halves[0]} if halves else {}
    return replace(time, roles=roles)


def with_zone(time: TimeColumns, sample: pl.DataFrame, zone: str) -> TimeColumns:
    """Add the column that names each row's zone, unless it only has names for the city's own."""
    if not time.roles or {"day", "hour"}.intersection(time.lacks):
        return time
    written, offset = time.written(sample, zone)
    for name in filter(names_a_zone, [] if offset.count() else sample.columns):
        names = sample[name].filter(written.is_not_null())
        read = zones.offsets_in(names, written.drop_nulls(), zone)
        if 2 * read.count() > names.count() and set(names.drop_nulls()) - dates.names_of_zone(zone):
            return replace(time, roles={**time.roles, "zone": name})
    return time


def holds_clocks(column: pl.Series) -> bool:
    """Tell whether a column is written like 14:30, and is not named as a length or a later time."""
    values = column.drop_nulls().head(VALUES_TRIED)
    clocks = values.str.contains(_WRITTEN_CLOCK).sum() > 0.8 * values.len()
    return clocks and not (names_a_length(column.name) or is_afterwards(column.name))


def holds_halves(column: pl.Series) -> bool:
    """Tell whether a column says AM or PM. AM alone, under another name, may be Amazonas."""
    values = column.drop_nulls().head(VALUES_TRIED)
    halves = dates.parse_halves(values)
    all_read = 0 < halves.count() == values.len()
    return all_read and (halves.n_unique() == 2 or role_of(column.name) == "am_pm")


def clock_form(column: pl.Series) -> dates.ClockForm:
    """Tell how a column writes times of day as bare numbers, which may have lost their zeros."""
    if "hhmmss" in words(column.name):
        return "hhmmss"
    if "hhmm" in words(column.name):
        return "hhmm"
    texts = column.str.replace(",", ".")
    if texts.str.contains(r"^0\.[0-9]{3}").any() and (texts.cast(float, strict=False) <= 1).all():
        return "share"
    minutes = texts.str.extract(r"^[0-9]{1,2}\.([0-9]+)$").drop_nulls().str.pad_end(2, "0")
    if minutes.n_unique() >= _ENOUGH_MINUTES and minutes.str.contains("^[0-5].$").all():
        return "hh.mm"
    lengths = texts.str.extract(r"^([0-9]+)(?:\.0)?$").drop_nulls().str.len_bytes()
    if 10 * (lengths > 4).sum() > len(lengths):
        return "hhmmss"
    return "hhmm" if 10 * (lengths > 2).sum() > len(lengths) else "hh"


def _counts_to_60(column: pl.Series) -> bool:
    return 2 * dates.parse_wholes(column).is_between(0, 59).sum() > column.count()


def _same_moment(date: str, clock: str) -> bool:
    of_date, of_clock = ({word.removesuffix("s") for word in subject_of(n)} for n in (date, clock))
    if not (of_date and of_clock):
        return stage_of(clock) >= 0
    if names_a_start(clock) and stage_of(date) >= 0 and all(map(names_a_start, of_clock - of_date)):
        return True
    return bool(of_date & of_clock or stage_of(date) > 0) and stage_of(date) == stage_of(clock)
