"""Making batches: typed values to text, with nothing lost on the way, and tidying that text."""

import datetime as dt
import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from pyquad.errors import InputError
from pyquad.loaders.column_names import column_names
from pyquad.loaders.limits import MAX_NESTING, MAX_ROW_BYTES, row_too_long, too_deep
from pyquad.loaders.source import Batch, BrokenRow, FileOptions

log = logging.getLogger(__name__)

BATCH_ROWS = 50_000

_BLANKS = " \t\r\n\0\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"


def line_numbers(first: int, count: int) -> pl.Series:
    return pl.int_range(first, first + count, dtype=pl.Int64, eager=True)


def frame_batch(frame: pl.DataFrame, first_line: int) -> Batch:
    """Give the rows of a typed frame, numbered from `first_line`."""
    columns = zip(column_names(frame.columns), frame.get_columns(), strict=True)
    rows = pl.DataFrame({name: column_text(column) for name, column in columns})
    if rows.estimated_size() > MAX_ROW_BYTES:
        sizes = rows.select(pl.sum_horizontal(pl.all().str.len_bytes())).to_series()
        if (too_long := (sizes > MAX_ROW_BYTES).arg_true()).len():
            raise row_too_long(f"Row {first_line + too_long[0]:,}")
    return Batch(rows, line_numbers(first_line, frame.height))


def records_batch(
    records: Sequence[Mapping[str, Any]], first_line: int, columns: Iterable[str] = ()
) -> Batch:
    """Give JSON objects as rows, numbered from `first_line`. Nested values become JSON text.

    The batch has `columns` even if no record does.
    """
    names = dict.fromkeys(columns)
    for record in records:
        if not record.keys() <= names.keys():
            names.update(dict.fromkeys(record))
    rows = {
        tidy: values_text([record.get(name) for record in records])
        for tidy, name in zip(column_names(names), names, strict=True)
    }
    return Batch(pl.DataFrame(rows), line_numbers(first_line, len(records)))


def lined_batch(
    records: Sequence[Mapping[str, Any]], lines: Sequence[int], broken: Sequence[BrokenRow]
) -> Batch:
    """Do the same for records that each have their line in a file."""
    rows = records_batch(records, 1).rows
    return Batch(rows, pl.Series(lines[: rows.height], dtype=pl.Int64), broken=broken)


def column_text(column: pl.Series) -> pl.Series:
    kind = column.dtype
    if kind.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if isinstance(kind, pl.Datetime):
        return column.dt.to_string("%Y-%m-%d %H:%M:%S%.f" + ("%:z" if kind.time_zone else ""))
    if kind == pl.Binary:
        return column.bin.encode("hex")
    if kind.is_nested() or kind in (pl.Object, pl.Duration):
        return values_text(column.to_list())
    return column.cast(pl.String)


def values_text(values: Sequence[Any]) -> pl.Series:
    texts = [v if v is None or type(v) is str else _value_text(v) for v in values]
    try:
        return pl.Series(texts, dtype=pl.String)
    except (UnicodeError, TypeError):  # JSON can spell half of a surrogate pair
        mended = [text and text.encode(errors="replace").decode() for text in texts]
        return pl.Series(mended, dtype=pl.String)


def _value_text(value: Any) -> str | None:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return None if value != value else str(value).removesuffix(".0")
    if isinstance(value, dict | list | tuple):
        _check_depth(value, MAX_NESTING)
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, dt.datetime):
        return value.isoformat(" ")
    return getattr(value, "wkb_hex", None) or str(value)


def _check_depth(value: Any, allowed: int) -> None:
    if not allowed:
        raise too_deep("A value")
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, dict | list | tuple):
            _check_depth(item, allowed - 1)


def cut_off(line: int, text: str, options: FileOptions) -> list[BrokenRow]:
    """Refuse a file that breaks off or, if that is allowed, give its last row as a reject."""
    if not options.allow_truncated:
        or_part = ", or load the whole rows before that line with `allow_truncated`"
        raise InputError(
            f"The file breaks off at line {line} as a cut download does: fetch it again"
            f"{'' if options.as_shapes else or_part}."
        )
    log.warning("The file breaks off at line %d: only the rows before it are loaded.", line)
    return [BrokenRow(line, "cut off", text)] if text.strip() else []


def trimmed(batch: Batch) -> Batch:
    """Strip the spaces around values, make blank ones null, and drop the rows with nothing."""
    if not batch.rows.width:
        return Batch(batch.rows, batch.lines.clear(), batch.part, batch.broken)
    values = pl.all().str.strip_chars(_BLANKS)
    rows = batch.rows.select(values).select(pl.when(pl.all() != "").then(pl.all()))
    rows.columns = column_names(batch.rows.columns)
    if all(column.has_nulls() for column in rows):
        filled = rows.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        return Batch(rows.filter(filled), batch.lines.filter(filled), batch.part, batch.broken)
    return Batch(rows, batch.lines, batch.part, batch.broken)
