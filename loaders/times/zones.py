"""Time zones: finding one from a place, and going between instants and the city's clock."""

from __future__ import annotations

import datetime as dt
import zoneinfo

import polars as pl

from pyquad.errors import InputError


def zone_at(lon: float, lat: float) -> str:
    """Give the zone of a place. At sea it is one of Etc/GMT±N."""
    import tzfpy

    return tzfpy.get_tz(lon, lat) or "Etc/GMT"


def check_zone(name: str) -> str:
    """Give a zone's name as the tz database spells it."""
    spellings = [name]
    if not _is_known(name):
        wanted = name.strip().replace(" ", "_").casefold()
        spellings = [zone for zone in zoneinfo.available_timezones() if zone.casefold() == wanted]
    if not (spellings and _is_known(spellings[0])):
        raise InputError(f"{name!r} is not a time zone such as America/Chicago (--timezone).")
    return spellings[0]


def _is_known(name: str) -> bool:
    try:
        zoneinfo.ZoneInfo(name)
        pl.Series([], dtype=pl.Datetime).dt.replace_time_zone(name)
    except (LookupError, ValueError, OSError, pl.exceptions.PolarsError):
        return False
    return True


def to_clock(instants: pl.Series, zone: str) -> pl.Series:
    """Give what the city's clock shows at instants, which are in UTC and carry no zone."""
    in_zone = instants.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    return in_zone.dt.replace_time_zone(None)


def to_instants(clock: pl.Series, zone: str) -> pl.Series:
    """Give the instants, in UTC, at which the city's clock shows these times.

    A time that comes twice in autumn is the first. One that spring skips keeps winter's offset.
    """
    instants = _to_instants(clock, zone)
    if instants.null_count() > clock.null_count():
        day = dt.timedelta(days=1)
        instants = instants.fill_null(_to_instants(clock - day, zone) + day)
    return instants


def _to_instants(clock: pl.Series, zone: str) -> pl.Series:
    in_zone = clock.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    return in_zone.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
