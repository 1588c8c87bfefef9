"""Reading an event's time from the columns that hold it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import polars as pl

from pyquad.loaders.times import dates, zones
from pyquad.loaders.times.dates import ClockForm
from pyquad.loaders.times.eras import Era

EPOCH, SERIAL, MAC_SERIAL = "epoch", "excel", "excel1904"
SERIAL_ZEROS = {SERIAL: dates.SPREADSHEET_ZERO, MAC_SERIAL: dates.MAC_ZERO}

_CLOCK_WITH_OFFSET = re.compile(r"\d\d?:\d\d(:[\d.]+ ?[-+Z]| ?[+Z])")


@dataclass(frozen=True)
class TimeColumns:
    """The columns of a time, each under its role.

    The day is in `date`, or in `year`, `month` and `day`. The time of day is in `date` too, or in
    `clock`. Where those stop short, `day`, `minute`, `second` and `am_pm` complete them. A
    `fallback` stands in where `date` is missing. A `zone` names the clock that each row is on.
    """

    roles: Mapping[str, str] = field(default_factory=dict)
    format: str | None = None  # EPOCH, a serial or strftime codes; else any usual spelling
    era: Era | None = None
    day_first: bool | None = None
    clock_form: ClockForm = "hh"
    source_zone: str | None = None  # the clock of times without an offset, if not the city's
    ignore_offsets: bool = False
    lacks: tuple[str, ...] = ()  # of "month", "day" and "hour": January, the 1st and midnight serve

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for role, name in self.roles.items() if role not in ("fallback", "zone"))

    def __str__(self) -> str:
        parts = [" + ".join(map(repr, self.columns)) or "none"]
        if self.day_first is not None:
            parts.append("day first" if self.day_first else "month first")
        if self.era:
            parts.append(f"with years of {self.era.name}")
        if self.source_zone:
            parts.append(f"in {self.source_zone}")
        if "zone" in self.roles:
            parts.append(f"in the zones of {self.roles['zone']!r}")
        if self.lacks:
            parts.append(f"with no {' and no '.join(self.lacks)}".replace("hour", "time of day"))
        return ", ".join(parts)

    def read(self, rows: pl.DataFrame, zone: str) -> pl.DataFrame:
        """Give `time`, in UTC, and `local_time`. Both are null where there is no usable time."""
        if not self.roles:
            nothing = pl.Series(dtype=pl.Datetime("us")).clear(rows.height)
            return pl.DataFrame({"time": nothing, "local_time": nothing})
        written, offset = self.written(rows, self.source_zone or zone)
        if self.ignore_offsets:
            offset = offset.clear(rows.height)
        if "zone" in self.roles:
            offset = offset.fill_null(zones.offsets_in(rows[self.roles["zone"]], written, zone))
        if self.source_zone:
            ahead = written - zones.to_instants(written, self.source_zone)
            offset = offset.fill_null(ahead.dt.total_seconds())
        if not offset.count():
            return pl.DataFrame({"time": zones.to_instants(written, zone), "local_time": written})
        instants = pl.select(pl.lit(written) - pl.duration(seconds=pl.lit(offset))).to_series()
        clock = zones.to_clock(instants, zone)
        if instants.null_count() > written.null_count():
            instants = instants.fill_null(zones.to_instants(written, zone))
        return pl.DataFrame({"time": instants, "local_time": clock.fill_null(written)})

    def written(self, rows: pl.DataFrame, zone: str = "UTC") -> tuple[pl.Series, pl.Series]:
        """Give the times as the rows have them, and their offsets from UTC if they have any."""
        written, offset = self._day_and_clock(rows, zone)
        for role, unit in (("minute", 60), ("second", 1)):
            if role in self.roles:
                texts = rows[self.roles[role]].fill_null("0")
                count = pl.lit(dates.parse_wholes(texts))
                written = _later(written, pl.when(count.is_between(0, 59)).then(count * unit))
        if "am_pm" in self.roles:
            half, hour = pl.lit(dates.parse_halves(rows[self.roles["am_pm"]])), written.dt.hour()
            written = _later(written, (half - hour // 12).fill_null(0) * (hour <= 12) * 12 * 3600)
        return written, offset

    def in_either_order(self, rows: pl.DataFrame) -> pl.Series:
        """Give the written times that can be read, whichever of day and month they have first."""
        written = self.written(rows)[0]
        if written.has_nulls() and "date" in self.roles and not self.format:
            written = written.fill_null(replace(self, day_first=True).written(rows)[0])
        return written.drop_nulls()

    def dates_in(self, rows: pl.DataFrame) -> pl.Series:
        """Give the texts of the date or of the year, in the common era."""
        texts = rows[self.columns[0]]
        if "fallback" in self.roles:
            texts = texts.fill_null(rows[self.roles["fallback"]])
        return self.era.rewrite(texts) if self.era else texts

    def _day_and_clock(self, rows: pl.DataFrame, zone: str) -> tuple[pl.Series, pl.Series]:
        no_offset = pl.Series(dtype=pl.Int64).clear(rows.height)
        seconds = self._time_of_day(rows)
        if "date" not in self.roles:
            return self._from_parts(rows, seconds), no_offset
        texts = self.dates_in(rows)
        written, offset = self._parse(texts, zone)
        if "day" in self.roles:
            parts = (
                written.dt.year(),
                written.dt.month(),
                dates.parse_wholes(rows[self.roles["day"]]),
            )
            year, month, day_of_month = map(pl.lit, parts)
            written = pl.select(
                dates.from_parts(year, month, day_of_month, pl.lit(0.0))
            ).to_series()
        if seconds is None:
            return written, offset
        day = written.dt.truncate("1d")
        if offset.count():  # a server may give the city's midnight in UTC
            local = TimeColumns({"date": texts.name}, self.format, day_first=self.day_first)
            clock = local.read(texts.to_frame(), zone)["local_time"]
            day = clock.zip_with((clock == clock.dt.truncate("1d")).fill_null(False), day)
        written = _later(day, pl.lit(seconds))
        clocks = rows[self.roles["clock"]]
        if _CLOCK_WITH_OFFSET.match(next(iter(clocks.drop_nulls().head(1)), "")):
            return written, dates.parse_times("2000-01-01 " + clocks)["offset"]
        return written, no_offset

    def _time_of_day(self, rows: pl.DataFrame) -> pl.Series | None:
        """Give the seconds since midnight, if columns of their own hold them."""
        if "clock" not in self.roles:
            return None
        return dates.parse_clock(rows[self.roles["clock"]], self.clock_form)

    def _parse(self, texts: pl.Series, zone: str) -> pl.DataFrame:
        if self.format == EPOCH:
            return dates.parse_epoch(texts)
        if self.format in SERIAL_ZEROS:
            return dates.parse_serial(texts, SERIAL_ZEROS[self.format])
        if self.format:
            return dates.parse_format(texts, self.format)
        return dates.parse_times(texts, day_first=bool(self.day_first), zone=zone)

    def _from_parts(self, rows: pl.DataFrame, seconds: pl.Series | None) -> pl.Series:
        def part(role: str) -> pl.Expr:
            if role not in self.roles:
                return pl.lit(1)
            texts = self.dates_in(rows) if role == "year" else rows[self.roles[role]]
            return pl.lit(
                dates.parse_months(texts) if role == "month" else dates.parse_wholes(texts)
            )

        clock = pl.lit(0.0 if seconds is None else seconds)
        time = dates.from_parts(dates.full_year(part("year")), part("month"), part("day"), clock)
        return pl.select(time).to_series()


def _later(times: pl.Series, seconds: pl.Expr) -> pl.Series:
    micros = (seconds.cast(pl.Float64) * 1e6).round().cast(pl.Int64)
    return pl.select(pl.lit(times) + pl.duration(microseconds=micros)).to_series()
