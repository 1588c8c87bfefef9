"""Numbers as people write them: decimal commas, thousands marks, degrees and minutes."""

from typing import NamedTuple

import polars as pl

from pyquad.errors import InputError

_ASCII = [chr(code) for code in range(0x21, 0x7F)]
_FULL_WIDTH = [chr(ord(letter) + 0xFEE0) for letter in _ASCII]
_MINUS = "[\u2212\u2013\u2010\u2011]"
_EAST_ASIAN = {
    **dict.fromkeys(("北緯", "北纬", "북위"), "N"),
    **dict.fromkeys(("東経", "東經", "东经", "동경"), "E"),
    **dict(zip("度分秒도분초", ["°", "'", '"'] * 2, strict=True)),
}
_PART = r"\d+(?:\.\d+)?"
_ANGLE = (
    rf"^(?<before>[NSEW])?\s*(?<sign>[-+])?(?<degrees>{_PART})\s*[°ºD]?"
    rf"(?:(?:\s*[°ºD:]\s*|\s+)(?<minutes>{_PART})\s*['′’]?"
    rf"""(?:(?:\s*['′’:]\s*|\s+)(?<seconds>{_PART})\s*(?:["″”]|'')?)?)?\s*(?<after>[NSEW])?$"""
)


def parse_numbers(texts: pl.Series, decimal: str = ".") -> pl.Series:
    """Read finite numbers with this decimal mark, and give null for anything else."""
    if decimal == ".":
        plain = texts.cast(pl.Float64, strict=False)
        if plain.null_count() == texts.null_count():
            return _finite(plain)
    text = _unwrapped(texts)
    group = "[,'’ \u00a0\u202f]" if decimal == "." else "[.'’ \u00a0\u202f]"
    grouped = text.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{decimal}]\d*)?$")
    text = text.str.replace_all(group, "").zip_with(grouped.fill_null(False), text)
    return _finite(text.str.replace(decimal, ".", literal=True).cast(pl.Float64, strict=False))


def parse_counts(texts: pl.Series, decimal: str = ".") -> pl.Series:
    """Read whole numbers from 0 up, as floats, and give null for anything else."""
    values = parse_numbers(texts, decimal)
    return pl.select(pl.when((values >= 0) & (values == values.floor())).then(values)).to_series()


def parse_degrees(texts: pl.Series) -> pl.Series:
    """Read angles: -87.6, -87,6, 87.6 W or 87°36'0"W. They are too small for thousands marks."""
    values = texts.cast(pl.Float64, strict=False)
    if values.null_count() > texts.null_count():
        text = _unwrapped(texts).str.replace_all(",", ".", literal=True)
        values = text.cast(pl.Float64, strict=False)
        unread = (values.is_null() & text.str.contains(r"\d")).arg_true()
        if unread.len():
            values = values.scatter(unread, _sexagesimal(text.gather(unread)))
    return _finite(values)


def decimal_mark(texts: pl.Series, default: str | None = None) -> str:
    """Tell the decimal mark of a column. "1,234" alone could be either, which is an error."""
    doubtful, clear = _by_doubt(texts)
    if mark := _clear_mark(clear):
        return mark
    doubtful = doubtful.filter(doubtful.str.contains(",", literal=True))
    if doubtful.len() and default is None:
        raise InputError(
            f"In {texts.name!r}, the comma of {doubtful[0]!r} may mark decimals or thousands: say "
            "which is the decimal mark with `decimal`, as ',' or '.'."
        )
    return default or "."


class Grouping(NamedTuple):
    """A mark that may group thousands, and how strongly the rest of its column says so."""

    mark: str
    example: str
    is_likely: bool
    is_certain: bool

    @property
    def decimal(self) -> str:
        """The decimal mark, if this one does group thousands."""
        return "," if self.mark == "." else "."


def grouping_mark(texts: pl.Series) -> Grouping | None:
    """Weigh a column whose only marks are as in 1,200 or 1.200. Give None for any other.

    A program writes decimals to a fixed width, 1.200 and 950.000, or as short as they can be, 1.2
    and 950. So 1.200 beside 950 is a thousand and more.
    """
    doubtful, clear = _by_doubt(texts)
    if _clear_mark(clear) or not doubtful.len():
        return None
    commas = doubtful.filter(doubtful.str.contains(",", literal=True))
    marked = commas if commas.len() else doubtful
    may_group = marked.len() == doubtful.len() and not clear.str.contains(r"\d{4}").any()
    beside_wholes = may_group and clear.str.contains("[1-9]").any()
    likely = beside_wholes or (may_group and commas.len() > 0)
    certain = beside_wholes and marked.str.ends_with("0").any()
    return Grouping("," if commas.len() else ".", marked[0], likely, certain)


def _by_doubt(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Give the numbers whose mark may be of either kind, and the others."""
    text = _unwrapped(texts.drop_nulls())
    text = text.filter(text.str.contains(r"^[-+]?\d[\d.,'’ \u00a0\u202f]*$"))
    either = text.str.contains(r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")
    return text.filter(either), text.filter(~either)


def _clear_mark(numbers: pl.Series) -> str | None:
    commas = numbers.str.contains(r"^[^,]*,\d*$|\.\d{3}\.").sum()
    points = numbers.str.contains(r"^[^.]*\.\d*$|,\d{3},").sum()
    return "," if commas > points else "." if points else None


def from_full_width(texts: pl.Series) -> pl.Series:
    """Give the ASCII for the digits, letters and marks that East Asian keyboards type."""
    return texts.str.replace_many(_FULL_WIDTH, _ASCII)


def _unwrapped(texts: pl.Series) -> pl.Series:
    """Undo how spreadsheets keep 12 as text, '12 and ="12", and show -12: (12) and 12-."""
    if not texts.str.contains(r"^[^-0-9]|[^0-9]$").any():
        return texts
    text = from_full_width(texts).str.replace_all(_MINUS, "-")
    text = text.str.strip_chars_start("'=").str.strip_suffix('"')
    return text.str.strip_prefix('"').str.replace(r"^\(([0-9.,]+)\)$|^([0-9.,]+)-$", "-$1$2")


def _sexagesimal(texts: pl.Series) -> pl.Series:
    plain = texts.str.to_uppercase().str.replace_many(_EAST_ASIAN)
    parts = plain.str.extract_groups(_ANGLE).struct.unnest()
    degrees, minutes, seconds = (
        pl.col(name).cast(pl.Float64, strict=False) for name in ("degrees", "minutes", "seconds")
    )
    minutes, seconds = minutes.fill_null(0), seconds.fill_null(0)
    side = pl.coalesce("before", "after").fill_null("")
    negative = side.is_in(["S", "W"]) | pl.col("sign").eq_missing("-")
    size = pl.when((minutes < 60) & (seconds <= 60)).then(degrees + minutes / 60 + seconds / 3600)
    return parts.select(pl.when(negative).then(-size).otherwise(size)).to_series()


def _finite(values: pl.Series) -> pl.Series:
    return pl.select(pl.when(values.is_finite()).then(values)).to_series()
