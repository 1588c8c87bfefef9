"""Time zones: finding one from a place, and going between instants and the city's clock."""

import datetime as dt
import logging
import re
import zoneinfo
from collections import Counter

import polars as pl

from pyquad.errors import InputError
from pyquad.loaders.times import dates

log = logging.getLogger(__name__)

_MAX_HOURS_FROM_SUN = 5  # the west of China, at 3, is about the most that any clock is
_VOTERS = 50
_MOST_ZONES = 1000  # in a batch: the world has about 600
_NEARLY_ALL = 0.9  # the rest may be strays, or just across a border
_SEVERAL_ZONES = "The points lie in several time zones, and all get %s (`timezone`)."
_OFFSET = re.compile(r"(?i)\(?([a-z]{0,5}) ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?\)?")


def zone_at(lon: float, lat: float) -> str:
    """Give the zone of a place. At sea it is one of Etc/GMT±N."""
    import tzfpy

    return tzfpy.get_tz(lon, lat) or "Etc/GMT"


def zone_of(points: pl.DataFrame) -> str:
    """Give the zone that most of the `lon` and `lat` are in. Land outvotes the sea."""
    found = _zones_of_some(points)
    voters = [zone for zone in found if not zone.startswith("Etc/")] or found or ["UTC"]
    zone, votes = Counter(sorted(voters)).most_common(1)[0]
    if votes < _NEARLY_ALL * len(voters):
        log.warning(_SEVERAL_ZONES, zone)
    return zone


def warn_if_elsewhere(zone: str, points: pl.DataFrame) -> None:
    """Point out points that keep another time than the dataset which they join."""

    def offsets(name: str) -> list[dt.timedelta | None]:
        place, year = zoneinfo.ZoneInfo(name), dt.date.today().year
        return [place.utcoffset(dt.datetime(year, month, 15)) for month in (1, 7)]

    on_land = [name for name in _zones_of_some(points) if not name.startswith("Etc/")]
    alike = sum(offsets(name) == offsets(zone) for name in on_land if _is_known(name))
    if alike < _NEARLY_ALL * len(on_land) and not _is_utc(zone):
        log.warning(_SEVERAL_ZONES, zone)


def _zones_of_some(points: pl.DataFrame) -> list[str]:
    some = points.gather_every(max(points.height // _VOTERS, 1))
    return [zone_at(lon, lat) for lon, lat in some["lon", "lat"].rows()]


def _is_utc(zone: str) -> bool:
    return zone.removeprefix("Etc/") in ("UTC", "GMT")


def warn_if_far(zone: str, points: pl.DataFrame) -> None:
    """Point out points on another side of the Earth than their zone, as after a lost minus sign."""
    if not points.height or _is_utc(zone):
        return
    lon = points["lon"].sort()[points.height // 2]
    offset = dt.datetime.now(zoneinfo.ZoneInfo(zone)).utcoffset() or dt.timedelta()
    hours_from_sun = (offset / dt.timedelta(hours=1) - lon / 15 + 12) % 24 - 12
    if abs(hours_from_sun) > _MAX_HOURS_FROM_SUN:
        log.warning(
            "The points lie near longitude %.1f, far from the time zone %s: check their signs, "
            "their order and `timezone`.",
            *(lon, zone),
        )


def check_zone(name: str, parameter: str = "timezone") -> str:
    """Give a zone's name as the tz database spells it. There, UTC+8 is Etc/GMT-8."""
    if (offset := _written_offset(name)) is not None and offset % 3600 == 0:
        name = f"Etc/GMT{-offset // 3600:+}"
    spellings = [name]
    if not _is_known(name):
        wanted = name.strip().replace(" ", "_").casefold()
        spellings = [zone for zone in zoneinfo.available_timezones() if zone.casefold() == wanted]
    if not (spellings and _is_known(spellings[0])):
        raise InputError(f"{name!r} is not a time zone such as America/Chicago (`{parameter}`).")
    return spellings[0]


def offsets_in(names: pl.Series, clock: pl.Series, zone: str) -> pl.Series:
    """Give the seconds ahead of UTC of times that each name their zone, or null if it is unknown.

    A name is such as CST-6, +05:30, EDT or America/Denver. An abbreviation means what it does in
    the city's `zone`.
    """
    abbreviations = dates.zone_offsets(zone)
    offsets = pl.Series(dtype=pl.Int64).clear(names.len())
    for name in names.drop_nulls().unique().head(_MOST_ZONES):
        rows = (names == name).arg_true()
        if (fixed := abbreviations.get(name.lower(), _written_offset(name))) is not None:
            offsets = offsets.scatter(rows, fixed)
        elif "/" in name and _is_known(name):
            times = clock.gather(rows)
            offsets = offsets.scatter(rows, (times - to_instants(times, name)).dt.total_seconds())
    return offsets


def _written_offset(name: str) -> int | None:
    """Read UTC+8, -06:00 or CST-6 as seconds. In POSIX's CET-1 the sign is the other way round."""
    if not (found := _OFFSET.fullmatch(name.strip())):
        return None
    seconds = int(f"{found[2]}1") * (3600 * int(found[3]) + 60 * int(found[4] or 0))
    return -seconds if dates.ZONE_HOURS.get(found[1].lower()) == -seconds / 3600 else seconds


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
