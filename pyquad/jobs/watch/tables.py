"""A table of place, category, period and value, from a file or a data frame."""

import datetime as dt
import logging
import os
from collections.abc import Sequence
from typing import Any

import polars as pl

from pyquad import tiles
from pyquad._util.wording import counted
from pyquad.core.period import Every, Moment, Period, parse_moment
from pyquad.core.where import criteria
from pyquad.errors import InputError
from pyquad.jobs.watch.tensor import Tensor
from pyquad.loaders.column_names import find_column, listed, words
from pyquad.loaders.data_frames import FrameSource
from pyquad.loaders.events.filters import meets, note_misspelt
from pyquad.loaders.files.source import read_table
from pyquad.loaders.numbers import decimal_mark, parse_numbers
from pyquad.loaders.source import Request
from pyquad.loaders.times.dates import parse_times
from pyquad.store.watches.storage import Watch

log = logging.getLogger(__name__)

# The names that a column is known by without a flag, the likeliest first.
_NAMES = {
    "place": "place region area state county district city neighbourhood neighborhood tract beat",
    "period": "period date week month quarter year day",
    "value": "value count rate total n",
    "category": "category type kind class offense offence crime",
    "lon": "lon longitude lng",
    "lat": "lat latitude",
}
_BLANKS = ["", "na", "n/a", "nan", "null", "-"]


def read_values(
    source: Any, until: Moment, params: dict[str, Any], watch: Watch | None, tensor: Tensor
) -> None:
    """Fill the tensor with the finished periods that the watch has not handled."""
    table = _chosen_rows(_as_text(source), params)
    rows = _long_form(table, params)
    every = Every(params.setdefault("every", _finest_needed(rows["day"].unique().to_list()).value))
    numbers = {day: every.number(day) for day in rows["day"].unique()}
    rows = rows.with_columns(period=pl.col("day").replace_strict(numbers))
    _refuse_repeats(rows, every)

    first = min(numbers.values())
    if watch:
        first = every.number(watch.last_period) + 1
    elif params.get("since"):
        first = max(first, every.number(parse_moment(params["since"])))
    end = every.number(dt.date.today())
    if (unfinished := rows.filter(pl.col("period") >= end)).height:
        log.info(
            "%s wait for a later run, as their %s is not over.",
            counted(unfinished.height, "value"),
            every,
        )
    end = end if until is None else min(end, every.number(parse_moment(until)))
    rows = rows.filter(pl.col("period").is_between(first, end - 1)).sort(
        "period", "category", "place"
    )
    if not rows.height:
        return
    tensor.span(every, first, rows["period"][-1])
    tensor.absent = 0 if params.get("fill_zeros") else float("nan")
    for (period, category), group in rows.group_by("period", "category", maintain_order=True):
        tensor.add(period, category, group["place"], group["value"].to_numpy())
    _locate(tensor, table, params)
    absent = len(tensor.places) * len(tensor.categories) * len(tensor.present()) - rows.height
    if absent and not params.get("fill_zeros"):
        log.info("%s missing, and not taken for 0 (`fill_zeros`).", counted(absent, "value"))


def _as_text(source: Any) -> pl.DataFrame:
    if isinstance(source, str | os.PathLike):
        return read_table(source).drop("_line")
    if not hasattr(source, "columns") and not isinstance(source, dict | list):
        raise InputError(
            f"watch takes a dataset's name, a path or a data frame, not {type(source).__name__}."
        )
    return pl.concat(batch.rows for batch in FrameSource(source).read(Request()))


def _column(table: pl.DataFrame, role: str, wanted: str | None = None) -> str | None:
    if wanted is not None:
        return find_column(wanted, table.columns, _parameter(role))
    names = {words(column): column for column in table.columns}
    return next((names[name] for name in _NAMES[role].split() if name in names), None)


def _parameter(role: str) -> str:
    return {"category": "by", "value": "value_columns"}.get(role, f"{role}_column")


def _required(table: pl.DataFrame, role: str, wanted: str | None) -> str:
    if (column := _column(table, role, wanted)) is None:
        raise InputError(
            f"Name the table's {role} with `{_parameter(role)}` (it has {listed(table.columns)}), "
            "or if its rows are events, pyquad load it and watch the dataset."
        )
    return column


def _chosen_rows(table: pl.DataFrame, params: dict[str, Any]) -> pl.DataFrame:
    rows = table
    for criterion in criteria(params.get("where"), table.columns):
        column = table[find_column(criterion.name, table.columns, "where")]
        table = table.filter(meets(criterion, column))
    if not table.height:
        note_misspelt(params.get("where", {}), rows, None)
    place = table[_required(table, "place", params.get("place_column"))]
    for skipped in set(params.get("skip_places", [])) - set(place):
        log.warning("The table has no place %r to leave out (`skip_places`).", skipped)
    table = table.filter(place.is_not_null() & ~place.is_in(params.get("skip_places", [])))
    if not table.height:
        raise InputError("No row of the table is left: check `where` and `skip_places`.")
    return table


def _long_form(table: pl.DataFrame, params: dict[str, Any]) -> pl.DataFrame:
    """Give place, category, day and value. Of several value columns, each is a category."""
    place, period = (
        _required(table, role, params.get(f"{role}_column")) for role in ("place", "period")
    )
    values = [_required(table, "value", name) for name in params.get("value_columns", [None])]
    by = params.get("by")
    category = None if by == "none" or len(values) > 1 else _column(table, "category", by)
    log.info(
        "Reading %s by %r, %r%s (`value_columns`, `place_column`, `period_column`, `by`).",
        listed(values),
        place,
        period,
        f" and {category!r}" if category else "",
    )
    days = _days(table[period])
    parts = [
        table.select(
            place=table[place],
            category=table[category] if category else pl.lit(name, pl.String),
            day=days,
            value=_numbers(table[name]),
        )
        for name in values
    ]
    rows = pl.concat(parts).drop_nulls("value")
    if not rows.height:
        raise InputError(f"There is no number in {listed(values)} (`value_columns`).")
    return rows


def _numbers(texts: pl.Series) -> pl.Series:
    numbers = parse_numbers(texts, decimal_mark(texts, "."))
    blank = texts.fill_null("").str.to_lowercase().is_in(_BLANKS)
    if (unread := texts.filter(numbers.is_null() & ~blank)).len():
        raise InputError(f"{unread[0]!r} in the column {texts.name!r} is not a number.")
    return numbers


def _days(texts: pl.Series) -> pl.Series:
    """Read years, quarters as 2024-Q1, months, ISO weeks as 2024-W05, and dates."""
    if texts.null_count():
        raise InputError(f"A row has no period in the column {texts.name!r}.")
    distinct = texts.unique()
    days = {}
    for text, time in zip(distinct, parse_times(distinct)["written"], strict=True):
        named = Period.named(text)
        if (start := named.since if named else time) is None:
            raise InputError(
                f"{text!r} in the column {texts.name!r} is not a period such as 2024, 2024-Q1, "
                "2024-03, 2024-W05 or 2024-03-31 (`period_column`)."
            )
        days[text] = start.date()
    return texts.replace_strict(days, return_dtype=pl.Date)


def _finest_needed(days: Sequence[dt.date]) -> Every:
    """Give the longest period in which no two of these days fall together."""
    return next(every for every in Every if len(set(map(every.number, days))) == len(days))


def _refuse_repeats(rows: pl.DataFrame, every: Every) -> None:
    repeated = rows.filter(rows.select("place", "category", "period").is_duplicated())
    if repeated.height:
        place, category, day = repeated.select("place", "category", "day").row(0)
        raise InputError(
            f"{place!r} has several values of {category!r} for {every.label(day)}: sum them first, "
            "or tell them apart with `by`, `where` or a shorter `every`."
        )


def _locate(tensor: Tensor, table: pl.DataFrame, params: dict[str, Any]) -> None:
    """Give each new place its point, if the table has coordinates and there are no regions."""
    new = [place for place in tensor.places if place not in tensor.shapes]
    if new and params.get("regions"):
        raise InputError(
            f"No region is named {new[0]!r}: check `region_column`, or leave the place out with "
            "`skip_places`."
        )
    lon, lat = _column(table, "lon"), _column(table, "lat")
    located = params.setdefault("located", bool(lon and lat))
    points = {}
    if located and lon and lat:
        name = table[_required(table, "place", params.get("place_column"))]
        known = table.select(
            place=name, lon=_numbers(table[lon]), lat=_numbers(table[lat])
        ).drop_nulls()
        tiles.check_points(known["lon"], known["lat"])
        points = {
            place: {"type": "Point", "coordinates": point}
            for place, *point in known.unique("place", keep="first").rows()
        }
    for place in new:
        if located and place not in points:
            raise InputError(
                f"{place!r} has no longitude and latitude: add them, or use `skip_places`."
            )
        tensor.shapes[place] = points.get(place)
    if new and not located:
        log.info("The places have no neighbours: give `regions`, or columns named lon and lat.")
