"""Dates and times of day, in the spellings that exports have.

Every parser gives null for what it cannot read. A time is `written`, as its text has it, and has
an `offset` from UTC in seconds if the text says so.
"""

import datetime as dt
import re
from typing import Literal, TypeAlias
from zoneinfo import ZoneInfo

import polars as pl

from pyquad.errors import InputError
from pyquad.loaders.column_names import fold
from pyquad.loaders.numbers import from_full_width
from pyquad.loaders.times import east_asian

# What a bare number is as a time of day: 14, 1430, 143000, 14.3, or 0.604 of a day.
ClockForm: TypeAlias = Literal["hh", "hhmm", "hhmmss", "hh.mm", "share"]

FIRST_YEAR, LAST_YEAR = 1500, 2200  # outside are placeholders, and slips such as 1015
DAY_SECONDS = 86_400

# The first three letters of each month's names, or four where three are not enough.
_MONTH_STARTS = (
    "jan ene gen sty jän tam oca янв",
    "feb fev fév lut hel şub фев",
    "mar mär mrz mrt maa mae мар",
    "apr avr abr kwi huh nis апр",
    "may mai mag mei maj tou май мая",
    "jun juin giu cze kes haz июн",
    "jul juil lug lip hei tem июл",
    "aug aou aoû ago sie elo ağu авг",
    "sep set wrz syy eyl сен",
    "oct okt ott out paź lok eki окт",
    "nov lis marr kas ноя",
    "dec dez dic déc des gru jou ara дек",
)
_MONTHS = {
    spelling: number
    for number, starts in enumerate(_MONTH_STARTS, 1)
    for start in starts.split()
    for spelling in (start, fold(start))
}
# Any other abbreviation, such as IST or ET, is taken for that of the city's own zone.
ZONE_HOURS = {
    name: hours
    for hours, names in {
        0: "z utc gmt wet",
        1: "bst west cet mez",
        2: "cest mesz eet",
        3: "eest msk",
        8: "hkt sgt awst",
        9: "jst kst",
        10: "aest",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
        -4: "edt",
        -5: "est cdt",
        -6: "cst mdt",
        -7: "mst pdt",
        -8: "pst akdt",
        -9: "akst",
        -10: "hst",
    }.items()
    for name in names.split()
}
_HALVES = {
    **dict.fromkeys(("am", "a.m.", *east_asian.MORNING), 0),
    **dict.fromkeys(("pm", "p.m.", *east_asian.AFTERNOON), 1),
}
SPREADSHEET_ZERO, MAC_ZERO = dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)

_CLOCK = (
    r"(?<hour>\d{1,2})(?:\s?[:.h]\s?(?<minute>\d\d?)?(?:[:.](?<second>\d\d?(?:[.,]\d+)?))?)?"
    r"\s*(?:(?<half>[ap])(?:\.?\s?m|(?-u:\b))\.?|uhr|hrs?|h)?"
)
_PACKED_CLOCK = r"(?<hour>\d\d)(?<minute>\d\d)(?<second>\d\d(?:\.\d+)?)?"
_CLOCK_RANGE = r"^(?:de )?(\d\d?(?::\d\d)?):? ?(?:-|~|a|to|bis) ?\d\d?(?::\d\d)?(?: uhr)?$"
_ZONE = (
    rf"\s*(?<zone>{'|'.join(ZONE_HOURS)}|[a-z]{{1,4}}t)?"
    r"\s*(?:(?<sign>[-+])(?<hours>\d\d?):?(?<minutes>\d\d)?)?(?:\s*[(\[].*[)\]])?"
)
_GAP = r"(?:[-/.,\s]+(?:(?:de|of)\s)?)"
_ORDINAL = r"(?:st|nd|rd|th|er|º)?"
_BEFORE_CLOCK = r"(?:[-t_:,.\s]+|,?\s(?:at|um|à|a las|om|alle|kl\.?)\s)"
_WEEKDAY = r"(?:[\p{L}-]+\.?,?\s+)??"
_DATES = (
    r"(?<year>\d{4})[-/.]\s?(?<month>\d\d?)[-/.]\s?(?<day>\d\d?)",
    r"(?<first>\d\d?)[-/.\s]\s?(?<next>\d\d?)[-/.\s]\s?(?<year>\d{4}|\d\d)",
    rf"(?<day>\d\d?){_ORDINAL}{_GAP}?(?<name>\p{{L}}{{3,}}){_GAP}?(?<year>\d{{4}}|\d\d)",
    rf"(?<name>\p{{L}}{{3,}}){_GAP}(?<day>\d\d?){_ORDINAL}{_GAP}(?<year>\d{{4}}|\d\d)",
    rf"(?<year>\d{{4}}){_GAP}(?<name>\p{{L}}{{3,}}){_GAP}(?<day>\d\d?)",
    r"(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)",
)
_PATTERNS = (
    *(rf"^{_WEEKDAY}{date}(?: ?г)?(?:{_BEFORE_CLOCK}{_CLOCK})?\.?{_ZONE}$" for date in _DATES),
    rf"^{_DATES[-1]}[t_\s]?{_PACKED_CLOCK}{_ZONE}$",
    *(rf"^{date}[t_\s]{_PACKED_CLOCK}{_ZONE}$" for date in _DATES[:2]),
    r"^(?<year>(?:19|20)\d\d)(?<month>\d\d)(?<day>\d\d)(?<hour>\d\d)$",
    rf"^{_WEEKDAY}(?<name>\p{{L}}{{3,}})\s(?<day>\d\d?)\s{_CLOCK}{_ZONE}\s(?<year>\d{{4}})$",
    r"^(?<year>\d{4})[-/m]?(?<month>\d\d)$",
    r"^(?<year>\d{4})[-/](?<month>\d)$",
    r"^(?<month>\d\d?)[-/](?<year>\d{4})$",
    rf"^(?<name>\p{{L}}{{3,}}){_GAP}(?<year>\d{{4}})$",
)
_FIELDS = "year month name day first next hour minute second half zone sign hours minutes"
_COMMON = re.compile(
    r"(?:(?P<year>\d{4})|\d\d?)(?P<mark>[-/.])\d\d?(?P=mark)(?(year)\d\d?|\d{4})"
    r"(?:(?P<gap>[ T])\d\d?:\d\d(?P<seconds>:\d\d(?P<fraction>\.\d+)?)?(?P<half> [AP]M)?"
    r"(?P<zone>Z|(?P<sign>[-+])(?P<hours>0\d|1[0-4]):?(?P<minutes>[0-5]\d)?)?)?",
    re.ASCII,
)
_TIMES = pl.Schema({"written": pl.Datetime("us"), "offset": pl.Int64()})


def parse_times(texts: pl.Series, *, day_first: bool = False, zone: str = "UTC") -> pl.DataFrame:
    """Read dates, with or without a time of day and an offset, in any mix of spellings.

    The city's `zone` tells what an abbreviation means: CST is not the same in Chicago and Beijing.
    """
    common = _common_format(texts, day_first)
    if common is None:
        return parse_by_patterns(texts, day_first=day_first, zone=zone)
    codes, offset = common
    found = _times(texts.str.to_datetime(codes, time_unit="us", strict=False), offset)
    if found["written"].null_count() == texts.null_count():
        return found
    unread = (found["written"].is_null() & texts.is_not_null()).arg_true()
    rest = parse_by_patterns(texts.gather(unread), day_first=day_first, zone=zone)
    return pl.DataFrame([found[name].scatter(unread, rest[name]) for name in _TIMES])


def parse_by_patterns(
    texts: pl.Series, *, day_first: bool = False, zone: str = "UTC"
) -> pl.DataFrame:
    """Do what `parse_times` does, by patterns alone, which is several times slower."""
    left, parts = texts.drop_nulls().unique().to_frame("text"), []
    left = left.with_columns(plain=_plain(left["text"]))
    for pattern in map(_ascii_digits, _PATTERNS):
        if not left.height:
            break
        matches = left["plain"].str.contains(pattern)
        if matches.any():
            these, left = left.filter(matches), left.filter(~matches)
            read = _assemble(
                these["plain"].str.extract_groups(pattern), day_first, zone_offsets(zone)
            )
            parts.append(read.with_columns(these["text"]))
    known = pl.concat(parts) if parts else pl.DataFrame(schema={**_TIMES, "text": pl.String})
    return texts.to_frame("text").join(known, "text", "left", maintain_order="left").drop("text")


def parse_format(texts: pl.Series, codes: str) -> pl.DataFrame:
    """Read times by strftime codes."""
    if ("%H" in codes or "%I" in codes) and "%M" not in codes:  # Polars wants both or neither
        texts, codes = texts + " 00", codes + " %M"
    try:
        times = texts.str.to_datetime(codes.replace(".%f", "%.f"), time_unit="us", strict=False)
    except pl.exceptions.PolarsError:
        raise InputError(
            f"{codes!r} is not a format such as '%d/%m/%Y %H:%M' (`time_format`)."
        ) from None
    aware = getattr(times.dtype, "time_zone", None) is not None
    return _times(times.dt.replace_time_zone(None), 0 if aware else None)


def parse_epoch(texts: pl.Series) -> pl.DataFrame:
    """Read seconds since 1970, or thousandths, millionths or billionths, told by their size."""
    number = pl.lit(texts.str.replace(",", ".").cast(pl.Float64, strict=False))
    size = number.abs()
    scale = pl.when(size < 1e10).then(1e6).when(size < 1e13).then(1e3)
    factor = scale.when(size < 1e16).then(1.0).otherwise(1e-3)
    micros = pl.when((size > 1) & (size < 1e19)).then((number * factor).round())
    return _times(pl.select(micros.cast(pl.Int64).cast(pl.Datetime("us"))).to_series(), 0)


def parse_serial(texts: pl.Series, zero: dt.datetime) -> pl.DataFrame:
    """Read a spreadsheet's days since its day `zero`."""
    days = pl.lit(texts.str.replace(",", ".").cast(pl.Float64, strict=False))
    seconds = pl.when(days.is_between(61, 1e6)).then((days * DAY_SECONDS).round().cast(pl.Int64))
    return _times(pl.select(zero + pl.duration(seconds=seconds)).to_series())


def parse_clock(texts: pl.Series, form: ClockForm) -> pl.Series:
    """Read times of day as seconds. A bare 15 is 15:00, or 00:15 in the form hhmm."""
    distinct = texts.drop_nulls().unique()
    text = _plain(distinct).str.replace(r"^\d+[-/.]\d+[-/.]\d{2,4}[t\s]+", "")  # a dummy date
    text = text.str.replace(_CLOCK_RANGE, "$1").str.replace(r"^(\d+)\.0$", "$1")
    shares = r"^[\d.,e-]+$" if form == "share" else r"^0[.,]\d{3,}$"
    share = pl.lit(text.str.extract(shares, 0).str.replace(",", ".").cast(pl.Float64, strict=False))
    if form == "hh.mm":
        text = text.str.replace(",", ".").str.replace(r"^(\d\d?\.\d)$", "${1}0")
    text = text.set(text.str.contains(r"^\d\d?\.\d$"), None)  # 14.5 may be 14:30 or 14:50
    if form in ("hhmm", "hhmmss"):
        text = text.str.zfill(len(form)).zip_with(text.str.contains(r"^\d+$"), text)
    text = text.str.replace(r"^(\d\d?)(\d\d)(\d\d)$", "$1:$2:$3")
    text = text.str.replace(r"^(\d\d?)(\d\d)( ?[a-z]*)$", "$1:$2$3")
    parts = text.str.extract_groups(_ascii_digits(rf"^{_CLOCK}{_ZONE}$")).struct.unnest()
    seconds = parts.select(
        pl.when(share.is_between(0, 1))
        .then((share * DAY_SECONDS).round())
        .when(pl.col("hour").is_not_null())
        .then(_seconds())
    )
    return texts.replace_strict(
        distinct, seconds.to_series(), default=None, return_dtype=pl.Float64
    )


def parse_wholes(texts: pl.Series) -> pl.Series:
    """Read a part of a time: 7, 7.0, 7月, 7 min, or the year 2,024."""
    numbers = texts.cast(pl.Int64, strict=False)
    if numbers.null_count() == texts.null_count():
        return numbers
    text = _plain(texts).str.replace(r"^(\d)[,.\s](\d{3})$", "$1$2")
    return text.str.extract(r"^([0-9]{1,9})(?:[.,][0-9]*)? ?(?:m|min|s|sec)?$").cast(pl.Int64)


def parse_halves(texts: pl.Series) -> pl.Series:
    """Read AM as 0 and PM as 1."""
    return texts.str.to_lowercase().replace_strict(_HALVES, default=None, return_dtype=pl.Int64)


def names_of_zone(zone: str) -> set[str]:
    """Give a zone's name, and its abbreviations in winter and in summer."""
    today = dt.datetime.now(ZoneInfo(zone))
    return {zone, *(str(today.replace(month=month, day=15).tzname()) for month in (1, 7))}


def parse_months(texts: pl.Series) -> pl.Series:
    """Read months by number or by name."""
    number = parse_wholes(texts)
    if number.null_count() == texts.null_count():
        return number
    return pl.select(pl.coalesce(number, _month(pl.lit(_plain(texts))))).to_series()


def from_parts(year: pl.Expr, month: pl.Expr, day: pl.Expr, seconds: pl.Expr) -> pl.Expr:
    """Give the time, or null for a day that the calendar does not have."""
    year = pl.when(year.is_between(FIRST_YEAR, LAST_YEAR)).then(year)
    date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
    micros = (seconds * 1e6).round().cast(pl.Int64)
    return date.cast(pl.Datetime("us")) + pl.duration(microseconds=micros)


def full_year(year: pl.Expr) -> pl.Expr:
    """Read two digits as POSIX does: 69 is 1969, and 68 is 2068."""
    return pl.when(year < 69).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year)


def _common_format(texts: pl.Series, day_first: bool) -> tuple[str, int | None] | None:
    """Give strftime codes and the offset for the first value, as Polars reads those quickly."""
    shape = _COMMON.fullmatch(next(iter(texts.drop_nulls().head(1)), ""))
    if shape is None:
        return None
    order = "Ymd" if shape["year"] else "dmY" if day_first else "mdY"
    codes = shape["mark"].join(f"%{code}" for code in order)
    if shape["gap"]:
        codes += shape["gap"] + ("%I:%M" if shape["half"] else "%H:%M")
        optional = {"seconds": ":%S", "fraction": "%.f", "half": " %p"}
        codes += "".join(code for part, code in optional.items() if shape[part])
    if not shape["zone"]:
        return codes, None
    seconds = int(shape["hours"] or 0) * 3600 + int(shape["minutes"] or 0) * 60
    return codes + shape["zone"], -seconds if shape["sign"] == "-" else seconds


def _ascii_digits(pattern: str) -> str:
    """Unicode's classes take far longer to compile, and their other digits cannot be cast."""
    return pattern.replace(r"\d", "[0-9]").replace(r"\s", "[ ]").replace(r"\p{L}", "[a-zà-žа-я]")


def _plain(texts: pl.Series) -> pl.Series:
    text = east_asian.in_western_marks(from_full_width(texts)).str.to_lowercase()
    return text.str.replace_all(r"\s+", " ").str.strip_chars("'=\"#: ")


def _times(written: pl.Series, offset: int | None = None) -> pl.DataFrame:
    time = pl.col("written").cast(pl.Datetime("us"))
    usable = (time >= dt.datetime(FIRST_YEAR, 1, 1)) & (time < dt.datetime(LAST_YEAR + 1, 1, 1))
    return written.to_frame("written").with_columns(
        written=pl.when(usable).then(time), offset=pl.lit(offset, pl.Int64)
    )


def zone_offsets(zone: str) -> dict[str, int]:
    """Give the seconds east of UTC for each abbreviation. The city's own come before the usual."""
    offsets = {name: hours * 3600 for name, hours in ZONE_HOURS.items()}
    for month in (1, 7):
        moment = dt.datetime.now(ZoneInfo(zone)).replace(month=month, day=15)
        if (name := str(moment.tzname()).lower()) in offsets:
            offsets[name] = int((moment.utcoffset() or dt.timedelta()).total_seconds())
    return offsets


def _assemble(groups: pl.Series, day_first: bool, zone_offsets: dict[str, int]) -> pl.DataFrame:
    parts = groups.struct.unnest()
    absent = [name for name in _FIELDS.split() if name not in parts.columns]
    parts = parts.with_columns(pl.lit(None, pl.String).alias(name) for name in absent)
    day, month = ("first", "next") if day_first else ("next", "first")
    short_year = pl.col("year").str.len_chars() == 2
    offset = (_number("hours") * 60 + _number("minutes").fill_null(0)) * 60
    named = pl.col("zone").replace_strict(zone_offsets, default=None, return_dtype=pl.Int64)
    written = from_parts(
        pl.when(short_year).then(full_year(_number("year"))).otherwise(_number("year")),
        pl.coalesce(_number("month"), _number(month), _month(pl.col("name"))),
        pl.coalesce(_number("day"), _number(day), 1),
        _seconds(),
    )
    return parts.select(
        written=pl.when(offset.fill_null(0) <= 15 * 3600).then(written),
        offset=pl.when(pl.col("sign") == "-").then(-offset).otherwise(offset).fill_null(named),
    )


def _seconds() -> pl.Expr:
    hour, minute = _number("hour").fill_null(0), _number("minute").fill_null(0)
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0)
    half = pl.col("half")
    hour = (
        pl.when(half.is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    )
    total = hour * 3600 + minute * 60 + second
    return pl.when((minute < 60) & (second < 61) & (total <= DAY_SECONDS)).then(total)


def _number(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _month(name: pl.Expr) -> pl.Expr:
    return pl.coalesce(
        name.str.head(length).replace_strict(_MONTHS, default=None, return_dtype=pl.Int64)
        for length in (4, 3)
    )
