"""Applying a preset: its columns, and its publisher's odd ways of writing values."""

from collections.abc import Callable

import polars as pl

from pyquad.loaders.portals.preset import Preset
from pyquad.loaders.source import Hints


def preset_hints(preset: Preset | None, exists: Callable[[str], object] = bool) -> Hints:
    """Give a preset's columns, each under its former name if only that one exists."""
    if preset is None:
        return Hints()

    def named(name: str) -> str:
        former = preset.formerly.get(name)
        return former if former and exists(former) and not exists(name) else name

    return Hints(
        lon=named(preset.lon) or None,
        lat=named(preset.lat) or None,
        time=tuple(map(named, preset.time)) or None,
        time_fallback=named(preset.time_fallback) or None,
        ignore_offsets=preset.ignore_offsets or None,
        timezone=preset.timezone or None,
        category=named(preset.category) or None,
        key=tuple(map(named, preset.key)) or None,
    )


def apply_quirks(rows: pl.DataFrame, preset: Preset | None) -> pl.DataFrame:
    """Pad and trim the columns that a preset names, and blank its placeholder for no position."""
    if preset is None:
        return rows
    for name in preset.pad.keys() & rows.columns:
        rows = rows.with_columns(pl.col(name).str.zfill(preset.pad[name]))
    for name in preset.trim.keys() & rows.columns:
        rows = rows.with_columns(pl.col(name).str.replace(f"(?:{preset.trim[name]})$", ""))
    if preset.nowhere and preset.lon in rows and preset.lat in rows:
        place = pl.col(preset.lon), pl.col(preset.lat)
        placeholder = pl.all_horizontal(
            (column.cast(pl.Float64, strict=False) - degrees).abs() < 1e-6
            for column, degrees in zip(place, preset.nowhere, strict=True)
        ).fill_null(False)
        rows = rows.with_columns(pl.when(~placeholder).then(column) for column in place)
    return rows
