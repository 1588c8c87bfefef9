"""Recognising a table: which columns are its place, time, category, weight and key."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from pyquad.errors import InputError
from pyquad.loaders.batches import line_numbers, trimmed
from pyquad.loaders.column_names import find_column, find_columns, listed
from pyquad.loaders.events.category import find_category
from pyquad.loaders.numbers import decimal_mark
from pyquad.loaders.positions import projections
from pyquad.loaders.positions.columns import PositionColumns
from pyquad.loaders.positions.recognition import find_position
from pyquad.loaders.source import Batch, Hints
from pyquad.loaders.times import dates, zones
from pyquad.loaders.times.columns import TimeColumns
from pyquad.loaders.times.recognition import find_timing, offsets_are_false

log = logging.getLogger(__name__)

SAMPLE_ROWS = 2000


@dataclass(frozen=True)
class Layout:
    """What a table's columns mean."""

    position: PositionColumns
    time: TimeColumns
    timezone: str
    category: str | None = None
    weight: str | None = None
    decimal: str = "."  # of the weights
    key: tuple[str, ...] = ()
    runners_up: Mapping[str, list[str]] = field(default_factory=dict, compare=False)

    @property
    def columns(self) -> list[str]:
        named = [self.category, self.weight, *self.key]
        return [*self.position.columns, *self.time.roles.values(), *filter(None, named)]

    def summary(self) -> dict[str, Any]:
        return {
            "position": list(self.position.columns),
            "crs": projections.describe(self.position.crs or "4326"),
            "time": list(self.time.columns),
            "timezone": self.timezone,
            "category": self.category,
            "weight": self.weight,
            "key": list(self.key),
        }

    def notes(self) -> list[str]:
        """Say what was chosen, each with the flag that changes it."""
        position, timing = self.position, self.time
        system = f", in {projections.describe(position.crs)}" if position.crs else ""
        flags = "--point" if len(position.columns) == 1 else "--lon, --lat"
        time = " + ".join(map(repr, timing.columns)) or "none"
        if timing.day_first is not None:
            time += ", day first" if timing.day_first else ", month first"
        if timing.lacks:
            time += f", with no {' and no '.join(timing.lacks)}"
        notes = [
            f"Place: {position}{', swapped' * position.swap}{system} ({flags}, --crs).",
            f"Time: {time} ({self._flag('time')}).",
            f"Time zone: {self.timezone} (--timezone).",
            f"Category: {repr(self.category) if self.category else 'none'} "
            f"({self._flag('category')}).",
        ]
        notes += [f"Weight: {self.weight!r} (--weight)."] if self.weight else []
        return notes + ([f"Key: {listed(self.key)} (--key)."] if self.key else [])

    def _flag(self, role: str) -> str:
        others = self.runners_up.get(role)
        return f"--{role}" + (f"; it could also be {listed(others, 4)}" if others else "")


class Recogniser:
    """Looks at a table's batches until its layout is beyond doubt. One is nearly always enough."""

    def __init__(self, hints: Hints, day_first_elsewhere: bool | None = None) -> None:
        self._hints, self._day_first_elsewhere = hints, day_first_elsewhere
        self._layout: Layout | None = None
        self._located = False
        self._doubtful_date: str | None = None

    def offer(self, rows: pl.DataFrame) -> Layout | None:
        """Give the layout, or None if more rows are needed: for a place, or for a day past 12."""
        if not rows.height:
            return None
        if self._layout is None or not self._located:
            self._layout, self._located = _recognise(sample_of(rows), self._hints)
        if not self._located:  # the sample may have missed the few rows that have a place
            placed = rows.filter(self._layout.position.coordinates(rows)["x"].is_not_null())
            if placed.height:
                self._layout, self._located = _recognise(sample_of(placed), self._hints)
        timing = self._layout.time
        if timing.day_first is None and not timing.format and timing.roles.get("date", "") in rows:
            day_first = self._day_first(rows[timing.roles["date"]])
            if day_first is None and self._doubtful_date:
                return None
            self._layout = replace(self._layout, time=replace(timing, day_first=day_first))
        return self._layout if self._located else None

    def finish(self) -> Layout | None:
        """Give the layout now that there are no more rows. None if there never were any."""
        layout = self._layout
        if layout is None or layout.time.day_first is not None or not self._doubtful_date:
            return layout
        day_first = self._day_first_elsewhere
        if day_first is None and "." in self._doubtful_date[:3]:
            day_first = True  # nobody puts the month first with points
        if day_first is None:
            raise InputError(
                f"In {layout.time.roles['date']!r}, dates such as {self._doubtful_date!r} may "
                "have the day or the month first: say which with --day-first or --month-first."
            )
        return replace(layout, time=replace(layout.time, day_first=day_first))

    def _day_first(self, texts: pl.Series) -> bool | None:
        numbers = dates.day_and_month(texts)
        first, following = pl.col("first"), pl.col("next")
        days = numbers.filter(first.is_between(13, 31), following <= 12)["text"]
        months = numbers.filter(following.is_between(13, 31), first <= 12)["text"]
        if min(days.len(), months.len()) > 0.05 * max(days.len(), months.len()):
            raise InputError(
                f"In {texts.name!r}, {days.min()!r} has the day first and {months.min()!r} the "
                "month: choose with --day-first or --month-first, and the others get no time."
            )
        two_digits = days.len() and (numbers["last"] <= 31).all()
        if two_digits and numbers["last"].n_unique() > numbers["first"].n_unique():
            raise InputError(
                f"In {texts.name!r}, dates such as {days.min()!r} may have the year first: say so "
                "with --time-format, such as '%y-%m-%d', or else give --day-first."
            )
        if days.len() or months.len():
            return days.len() > months.len()
        either = numbers.filter(first != following, first <= 12, following <= 12)["text"].sort()
        self._doubtful_date = self._doubtful_date or next(iter(either), None)
        return None


def time_columns(rows: pl.DataFrame, hints: Hints) -> tuple[str, ...]:
    """Name the columns that a load of these rows would take its times from."""
    return find_timing(_tidy_sample(rows), hints)[0].columns


def category_column(rows: pl.DataFrame, hints: Hints) -> str | None:
    """Name the column that a load of these rows would take its categories from."""
    sample = _tidy_sample(rows)
    try:
        taken = find_position(sample, hints).columns
    except InputError:
        taken = ()
    return _category(sample, hints, [*taken, *time_columns(rows, hints)])[0]


def sample_of(rows: pl.DataFrame) -> pl.DataFrame:
    if rows.height <= SAMPLE_ROWS:
        return rows
    return rows[np.random.default_rng(0).choice(rows.height, SAMPLE_ROWS, replace=False)]


def _tidy_sample(rows: pl.DataFrame) -> pl.DataFrame:
    return sample_of(trimmed(Batch(rows, line_numbers(1, rows.height))).rows)


def _recognise(sample: pl.DataFrame, hints: Hints) -> tuple[Layout, bool]:
    """Give the layout, and whether any row of the sample has a place."""
    position = find_position(sample, hints)
    places = position.read(sample).filter(pl.col("reason").is_null())
    timing, other_times = find_timing(sample, hints)
    category, other_categories = _category(sample, hints, [*position.columns, *timing.columns])
    zone = hints.timezone or _zone(places)
    ignore_offsets = hints.ignore_offsets
    if ignore_offsets is None and (evidence := offsets_are_false(timing, sample)):
        ignore_offsets = True
        log.warning(
            "The times say UTC, but %s, so they are read as the city's (--use-offsets).", evidence
        )
    weight = _weight(sample, hints)
    layout = Layout(
        position,
        replace(timing, ignore_offsets=bool(ignore_offsets)),
        zones.check_zone(zone),
        category,
        weight,
        hints.decimal or (decimal_mark(sample[weight]) if weight else "."),
        find_columns(hints.key or (), sample.columns, "--key"),
        {"time": other_times, "category": other_categories},
    )
    return layout, bool(places.height)


def _category(sample: pl.DataFrame, hints: Hints, taken: list[str]) -> tuple[str | None, list[str]]:
    if hints.category is None:
        return find_category(sample, taken)
    return find_column(hints.category, sample.columns, "--category") if hints.category else None, []


def _weight(sample: pl.DataFrame, hints: Hints) -> str | None:
    if hints.weight is not None:
        return find_column(hints.weight, sample.columns, "--weight") if hints.weight else None
    for column in sample:
        if column.name.casefold() == "weight" and column.str.contains(r"^[-0-9.]").any():
            return column.name
    return None


def _zone(places: pl.DataFrame) -> str:
    """Give the zone that most of the places are in. Land outvotes the sea."""
    found = pl.Series("zone", [zones.zone_at(*p) for p in places.head(50)["lon", "lat"].rows()])
    if not found.len():
        return "UTC"
    on_land = found.filter(~found.str.starts_with("Etc/"))
    votes = (on_land if on_land.len() else found).value_counts()
    ranked = votes.sort("count", "zone", descending=[True, False])
    if ranked["count"][0] < 0.9 * sum(ranked["count"]):
        log.warning("The points lie in several time zones, and all get one clock (--timezone).")
    return str(ranked["zone"][0])
