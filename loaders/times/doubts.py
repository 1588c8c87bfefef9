"""Warnings about a time that was recognised, and may yet be wrong or incomplete."""

import datetime as dt
import itertools
import logging
import re
from collections.abc import Iterator
from zoneinfo import ZoneInfo

import polars as pl

from pyquad.loaders.column_names import words
from pyquad.loaders.times import dates
from pyquad.loaders.times.columns import TimeColumns
from pyquad.loaders.times.recognition import holds_dates
from pyquad.loaders.times.time_of_day import holds_clocks, holds_halves
from pyquad.loaders.times.vocabulary import (
    is_afterwards,
    names_a_date,
    names_a_day_of_year,
    names_a_fiscal_year,
    names_a_zone,
    opens_with_an_adjective,
    role_of,
    roles_of,
)

log = logging.getLogger(__name__)

_ENOUGH_FOR_A_WHOLE_DAY = 100  # distinct times, of which some would be past 12:59 or before 1:00
_SPANS = {"month": (1, 12), "day": (1, 31), "clock": (0, 23), "minute": (0, 59)}
_SOME_DATE = r"\d{4}|\d\D\d|\d\W?[^\W\d]{3}$|^[^\W\d]{3}\W?\d\d?$|月.+日"
_LARGEST = {"month": 12, "day": 31, "clock": 240_000, "minute": 59, "second": 59}


def warn_of_unused_columns(time: TimeColumns, sample: pl.DataFrame, zone: str) -> None:
    """Name each column that seems to hold a part of the time, which the time does not have."""
    missing = set(_missing_parts(time, sample))
    nameless = _nameless_part(time, sample, missing)
    for column in sample.drop(time.roles.values()):
        values = column.drop_nulls().head(200)
        if time.roles and is_afterwards(column.name):
            continue
        if column.name == nameless or (values.len() and _is_part(values, missing, zone)):
            shown = values.filter(values.str.contains(r"\d")).append(values)[0]
            log.warning(
                "The column %r, with values such as %r, looks like part of the time and is not "
                "used (%s).",
                *(column.name, shown[:60]),
                "`source_timezone`" if names_a_zone(column.name) else "`time`, `time_format`",
            )


def warn_of_unlikely_times(time: TimeColumns, sample: pl.DataFrame, zone: str) -> None:
    """Point out times whose year or hour has probably been misread."""
    if not time.roles:
        return
    written, name = time.in_either_order(sample), time.columns[0]
    if 2 * (written.dt.year() > dt.date.today().year + 1).sum() > written.len():
        log.warning(
            "Most times in %r are in the future, up to %s: check how their years are counted "
            "(`time_format`).",
            *(name, written.dt.year().max()),
        )
    elif zone == "Asia/Tokyo" and not time.era and _has_short_years(time, sample):
        log.warning("The years in %r are read as 20xx, and not as those of an era (`time`).", name)
    if "month" in time.roles and names_a_fiscal_year(name, zone):
        log.warning("%r is read as the calendar's year, and may be a fiscal one (`time`).", name)
    if zones := time.roles.get("zone"):
        log.warning(
            "The column %r, with values such as %r, is taken for the zone that each time is "
            "written in. If the times are on the city's clock, give `ignore_offsets`.",
            *(zones, sample[zones].drop_nulls()[0][:60]),
        )
    if other := _other_zone(time, zone):
        log.warning("%r is read on the clock of %s (`source_timezone`).", other, zone)
    hours = written.dt.hour()
    if written.n_unique() >= _ENOUGH_FOR_A_WHOLE_DAY and set(hours) == set(range(1, 13)):
        log.warning("The hours in %r run from 1 to 12: AM and PM seem to be lost (`time`).", name)


def _other_zone(time: TimeColumns, zone: str) -> str | None:
    """Give a column whose name, such as "Time (JST)" or "UTC+8", says another zone."""
    if time.source_zone or "hour" in time.lacks:
        return None
    own = {name.lower() for name in dates.names_of_zone(zone)}
    others = dates.ZONE_HOURS.keys() - own - {"z", "utc", "gmt", "wet", "west"}
    year, place = dt.date.today().year, ZoneInfo(zone)
    offsets = {place.utcoffset(dt.datetime(year, month, 15)) for month in (1, 7)}
    for name in time.columns:
        ahead = re.search(r"(?i)(?:UTC|GMT) ?([-+]\d\d?)\b(?![:.][1-5])", name)
        if others.intersection(words(name).split()) or (
            ahead and dt.timedelta(hours=int(ahead[1])) not in offsets
        ):
            return name
    return None


def _has_short_years(time: TimeColumns, sample: pl.DataFrame) -> bool:
    return bool(sample[time.columns[0]].str.contains(r"^\d\d?(?:年|$)").any())


def _missing_parts(time: TimeColumns, sample: pl.DataFrame) -> Iterator[str]:
    if not time.roles:
        yield from ("date", "year", "month", "clock")
        return
    yield from ("clock" if part == "hour" else part for part in time.lacks)
    if "day" in time.lacks:
        yield "date"
    written, offset = time.in_either_order(sample), time.written(sample)[1]
    if not written.dt.minute().gt(0).any():
        yield "minute"
    if "hour" in time.lacks:
        return
    if not written.dt.second().gt(0).any():
        yield "second"
    if written.dt.hour().is_between(1, 12).all():
        yield "am_pm"
    if not (offset.count() or time.source_zone or "zone" in time.roles):
        yield "zone"


def _nameless_part(time: TimeColumns, sample: pl.DataFrame, missing: set[str]) -> str | None:
    """Give the column whose numbers, in any language, look like the next part of the time.

    It follows the time's last column or, where there is none, is a year that a month follows.
    """
    if not time.roles:
        pairs = itertools.pairwise(sample)
        return next((a.name for a, b in pairs if _spans(b, "month") and _holds_years(a)), None)
    after = max(map(sample.columns.index, time.columns)) + 1
    role = next((role for role in _SPANS if role in missing), None)
    if role is None or after == sample.width:
        return None
    column = sample.to_series(after)
    packed = role == "clock" and _holds_hhmm(column)
    return column.name if packed or _spans(column, role) else None


def _wholes(column: pl.Series) -> pl.Series:
    """Give the distinct numbers of a column that has nothing but whole ones."""
    numbers = column.cast(pl.Int64, strict=False)
    return numbers.drop_nulls().unique() if numbers.count() == column.count() else numbers.clear()


def _spans(column: pl.Series, role: str) -> bool:
    """Tell whether numbers keep within the range of a part of the time, and reach across it."""
    numbers, (first, last) = _wholes(column), _SPANS[role]
    ends = numbers.eq(first).any() and numbers.ge(0.9 * last).any()
    return bool(numbers.len() >= 10 and ends and numbers.is_between(first, last).all())


def _holds_years(column: pl.Series) -> bool:
    numbers = _wholes(column)
    return bool(numbers.len() and numbers.is_between(1900, dt.date.today().year).all())


def _holds_hhmm(column: pl.Series) -> bool:
    numbers = _wholes(column)
    valid = (numbers.is_between(0, 2400) & (numbers % 100 < 60)).all()
    return valid and (numbers // 100).n_unique() > 12 and (numbers % 100).n_unique() > 10


def _is_part(values: pl.Series, missing: set[str], zone: str) -> bool:
    if names_a_zone(values.name):
        return "zone" in missing and not set(values) <= dates.names_of_zone(zone)
    if "am_pm" in missing and holds_halves(values):
        return True
    if "clock" in missing and holds_clocks(values):
        return True
    if "date" in missing and names_a_day_of_year(values.name):
        return True
    if "date" in missing and names_a_date(values.name) and values.str.contains(_SOME_DATE).any():
        return "year" in missing or not holds_dates(values) or role_of(values.name) is None
    roles = roles_of(values.name) & missing
    if opens_with_an_adjective(values.name):
        roles -= {"minute", "second"}
    return any(_could_be(role, values) for role in roles)


def _could_be(role: str, values: pl.Series) -> bool:
    """Tell whether values suit the role that their name has."""
    numbers = dates.parse_wholes(values)
    if role in ("minute", "second") or role_of(values.name) is None:  # "min" may be a minimum
        return 2 * numbers.is_between(0, _LARGEST.get(role, 9999)).sum() > values.len()
    shape = {"year": r"^\D*\d{2,4}(\D|$)", "month": "."}.get(role, r"\d")
    return bool(values.str.contains(shape).any())
