"""Recognising a table: which columns are its position, time, category, weight and key."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from pyquad.errors import InputError
from pyquad.loaders.batches import line_numbers, trimmed
from pyquad.loaders.column_names import find_column, find_columns, listed, vocabulary, words
from pyquad.loaders.events.category import find_category
from pyquad.loaders.numbers import decimal_mark, grouping_mark, parse_counts, parse_numbers
from pyquad.loaders.positions import projections
from pyquad.loaders.positions.columns import PositionColumns
from pyquad.loaders.positions.recognition import find_position
from pyquad.loaders.source import Batch, Hints
from pyquad.loaders.times import doubts, zones
from pyquad.loaders.times.columns import TimeColumns
from pyquad.loaders.times.day_order import DayOrder
from pyquad.loaders.times.recognition import find_time, offsets_are_false
from pyquad.loaders.times.time_of_day import with_zone

log = logging.getLogger(__name__)

SAMPLE_ROWS = 2000

_HEIGHT = vocabulary("height ht")
_COUNT = vocabulary("n count counts cnt freq frequency events anzahl aantal antal cantidad")


@dataclass(frozen=True)
class Layout:
    """What a table's columns mean."""

    position: PositionColumns
    time: TimeColumns
    timezone: str
    category: str | None = None
    weight: str | None = None
    count: str | None = None
    decimal: str = "."  # of the weights and counts
    key: tuple[str, ...] = ()
    runners_up: Mapping[str, list[str]] = field(default_factory=dict, compare=False)
    converted: str | None = field(default=None, compare=False)  # how the times were marked

    @property
    def columns(self) -> list[str]:
        named = [self.category, self.weight, self.count, *self.key]
        return [*self.position.columns, *self.time.roles.values(), *filter(None, named)]

    def summary(self) -> dict[str, Any]:
        """Give the layout as reports show and store it."""
        return {
            "position": list(self.position.columns),
            "crs": projections.describe(self.position.crs or "4326"),
            "time": list(self.time.columns),
            "time_lacks": list(self.time.lacks),
            "timezone": self.timezone,
            "category": self.category,
            "weight": self.weight,
            "count": self.count,
            "key": list(self.key),
        }

    def notes(self) -> list[str]:
        """Say what was chosen, each with the flag that changes it."""
        named = "`point`" if len(self.position.columns) == 1 else "`lon`, `lat`"
        category = repr(self.category) if self.category else "none"
        notes = [
            f"Position: {self.position.describe()} ({named}, `swap`, `crs`).",
            f"Time: {self.time} ({self._advice('time')}).",
            f"Time zone: {self.timezone} (`timezone`, `source_timezone`).",
            f"Category: {category} ({self._advice('category')}).",
        ]
        if self.converted:
            notes.insert(
                3,
                f"The times are marked {self.converted}, and are converted to that zone's clock. "
                "If they are local times already, give `ignore_offsets`.",
            )
        notes += [f"Weight: {self.weight!r} (`weight`)."] if self.weight else []
        if self.count or self.runners_up.get("count"):
            count = repr(self.count) if self.count else "one event for each row"
            notes.append(f"Count: {count} ({self._advice('count')}).")
        return notes + ([f"Key: {listed(self.key)} (`key`)."] if self.key else [])

    def _advice(self, role: str) -> str:
        others = self.runners_up.get(role)
        return f"`{role}`" + (f"; it could also be {listed(others, 4)}" if others else "")


class Recogniser:
    """Looks at a table's batches until its layout is beyond doubt. One is nearly always enough."""

    def __init__(self, hints: Hints, day_first_elsewhere: bool | None = None) -> None:
        self._hints, self._day_first_elsewhere = hints, day_first_elsewhere
        self._layout: Layout | None = None
        self._located = False
        self._day_order = DayOrder()

    def offer(self, rows: pl.DataFrame) -> Layout | None:
        """Give the layout, or None if more rows are needed: for a position, or a day past 12."""
        if not rows.height:
            return None
        if self._layout is None or not self._located:
            self._layout, self._located = _recognise(_sample(rows), self._hints)
        if not self._located and rows.height > SAMPLE_ROWS:  # few rows may have a position
            located = rows.filter(self._layout.position.coordinates(rows)["x"].is_not_null())
            if located.height:
                self._layout, self._located = _recognise(_sample(located), self._hints)
        time = self._layout.time
        if time.day_first is None and not time.format and time.roles.get("date", "") in rows:
            texts = rows[time.roles["date"]]
            self._day_order.look_at(time.era.rewrite(texts) if time.era else texts)
        return self.finish() if self._located and not self._day_order.in_doubt else None

    def finish(self) -> Layout | None:
        """Give the layout without waiting for more rows. None if there never were any."""
        layout = self._layout
        if layout is None or layout.time.day_first is not None:
            return layout
        day_first = self._day_order.settle(self._day_first_elsewhere)
        return replace(layout, time=replace(layout.time, day_first=day_first))


def time_columns(rows: pl.DataFrame, hints: Hints) -> tuple[str, ...]:
    """Name the columns that a load of these rows would take its times from."""
    return find_time(_tidy_sample(rows), hints)[0].columns


def category_column(rows: pl.DataFrame, hints: Hints) -> str | None:
    """Name the column that a load of these rows would take its categories from."""
    sample = _tidy_sample(rows)
    try:
        taken = find_position(sample, hints).columns
    except InputError:
        taken = ()
    return _category(sample, hints, [*taken, *time_columns(rows, hints)])[0]


def _sample(rows: pl.DataFrame) -> pl.DataFrame:
    if rows.height <= SAMPLE_ROWS:
        return rows
    return rows[np.random.default_rng(0).choice(rows.height, SAMPLE_ROWS, replace=False)]


def _tidy_sample(rows: pl.DataFrame) -> pl.DataFrame:
    return _sample(trimmed(Batch(rows, line_numbers(1, rows.height))).rows)


def _recognise(sample: pl.DataFrame, hints: Hints) -> tuple[Layout, bool]:
    """Give the layout, and whether any row of the sample has a position."""
    position = find_position(sample, hints)
    places = position.read(sample)
    located, events = (rows.filter(places["reason"].is_null()) for rows in (places, sample))
    rest = sample if hints.time else sample.drop(position.columns)
    home = zones.zone_at(*located["lon", "lat"].row(0)) if located.height else hints.timezone
    time, other_times = find_time(rest, replace(hints, timezone=home))
    category, other_categories = _category(
        events if events.height else sample, hints, [*position.columns, *time.columns]
    )
    zone = zones.check_zone(hints.timezone or zones.zone_of(located))
    if hints.timezone:
        zones.warn_if_far(zone, located)
    if hints.timezone and not hints.timezone_is_chosen:
        zones.warn_if_elsewhere(zone, located)
    time = _on_its_clock(time, sample, hints, zone)
    if hints.time is None:
        doubts.warn_of_unused_columns(time, rest, zone)
    doubts.warn_of_unlikely_times(time, sample, zone)
    weight = _weight(sample, hints)
    count = find_column(hints.count, sample.columns, "count") if hints.count else None
    if count and count == weight:
        raise InputError(f"{count!r} cannot be both `count` and `weight`: give `weight=''`.")
    counts = [] if weight or hints.count is not None else _likely_counts(sample)
    layout = Layout(
        position,
        time,
        zone,
        category,
        weight,
        count,
        hints.decimal or _decimal_mark(sample, position, weight, count),
        find_columns(hints.key or (), sample.columns, "key"),
        {"time": other_times, "category": other_categories, "count": counts},
        _marks_converted(time, sample, zone),
    )
    return layout, bool(located.height)


def _on_its_clock(time: TimeColumns, sample: pl.DataFrame, hints: Hints, zone: str) -> TimeColumns:
    """Settle whether offsets are believed, and on which clock the other times are."""
    ignore_offsets = hints.ignore_offsets
    if ignore_offsets is None and (evidence := offsets_are_false(time, sample)):
        ignore_offsets = True
        log.warning(
            "The times say UTC, but %s, so they are read as the city's (`ignore_offsets=False`).",
            evidence,
        )
    source_zone = hints.source_timezone or (None if ignore_offsets else time.source_zone)
    if source_zone and {"day", "hour"}.intersection(time.lacks):
        log.warning("Times with no day or no time of day stay as written (`source_timezone`).")
        source_zone = None
    time = replace(time, ignore_offsets=bool(ignore_offsets), source_zone=source_zone)
    return time if source_zone or ignore_offsets else with_zone(time, sample, zone)


def _marks_converted(time: TimeColumns, sample: pl.DataFrame, zone: str) -> str | None:
    """Say how times are marked, if that moves them: a program may mark local times as UTC."""
    if not time.roles or time.ignore_offsets:
        return None
    written, offset = time.written(sample, zone)
    moved = offset.filter(written != time.read(sample, zone)["local_time"]).drop_nulls()
    return None if not moved.len() else "with other offsets" if moved.abs().sum() else "as UTC"


def _decimal_mark(
    sample: pl.DataFrame, position: PositionColumns, weight: str | None, count: str | None
) -> str:
    """Tell the mark of weights and counts. Where they leave it open, the coordinates may tell."""
    if not (weight or count):
        return "."
    texts = pl.concat(sample[name] for name in (weight, count) if name)
    coordinates = pl.concat(position.texts(sample).get_columns())
    if decimal_mark(coordinates, default=".") == ",":
        return decimal_mark(texts, default=",")
    dotted = r"^[1-9]\d{0,2}\.\d{3}$"  # beside a count of 7, "1.200" is probably not 1.2
    if count and sample[count].str.contains(dotted).any():
        others = texts.filter(~texts.str.contains(dotted))
        if not others.str.contains(r"\d[.,]\d").any() and others.str.contains(r"^\d+$").any():
            raise InputError(
                f"In {count!r}, a point may mark decimals or thousands: say which is the decimal "
                "mark with `decimal`, as ',' or '.'."
            )
    if (grouping := grouping_mark(texts)) and grouping.is_certain:
        return grouping.decimal
    return decimal_mark(texts, default=None if weight else ".")  # a count has no fraction


def _likely_counts(sample: pl.DataFrame) -> list[str]:
    return [
        column.name
        for column in sample
        if _COUNT.fullmatch(words(column.name))
        and ((counts := parse_counts(column)) > 1).any()
        and counts.count() == column.count()
    ]


def _category(sample: pl.DataFrame, hints: Hints, taken: list[str]) -> tuple[str | None, list[str]]:
    if hints.category is None:
        return find_category(sample, taken)
    return find_column(hints.category, sample.columns, "category") if hints.category else None, []


def _weight(sample: pl.DataFrame, hints: Hints) -> str | None:
    """Give the column of numbers named weight, unless a height shows it to be a body's."""
    if hints.weight is not None:
        return find_column(hints.weight, sample.columns, "weight") if hints.weight else None
    if any(_HEIGHT.search(words(name)) for name in sample.columns):
        return None
    for column in sample:
        if column.name.casefold() == "weight" and any(
            parse_numbers(column, mark).count() for mark in ".,"
        ):
            return column.name
    return None
