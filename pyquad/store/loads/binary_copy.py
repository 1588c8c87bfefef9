"""Encoding events and rejects for a binary COPY, a column at a time, and sending them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
import psycopg
import pyarrow as pa
import pyarrow.compute as pc
from psycopg import sql

from pyquad.loaders.events.pipeline import SEPARATOR, Events

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_BYTES_PER_WRITE = 1 << 17

# Through Polars, as pyarrow.scalar would import pandas.
_NULL, _NOTHING = pl.Series([b"\xff\xff\xff\xff", b""]).to_arrow().cast(pa.large_binary())
_MICROSECONDS_FROM_1970_TO_2000 = 946_684_800_000_000


def event_rows(batch: Events, columns: Sequence[str | None], ids: tuple[int, int]) -> memoryview:
    """Encode rows of pyquad.packed_events.

    `columns` names the batch's column for each of the dataset's attributes, where it has one, and
    `ids` are the dataset's and the load's.
    """
    events = batch.events
    numbers = [(">f8", events[name].to_numpy()) for name in ("lon", "lat", "weight")]
    return _joined(
        _leading_fields(10, events["line"], ids, before=numbers),
        _timestamps(events["time"]),
        _timestamps(events["local_time"]),
        *_texts(events["category"]),
        *_texts(_fields(batch.attributes, columns, events.height)),
    )


def reject_rows(batch: Events, columns: Sequence[str | None], ids: tuple[int, int]) -> memoryview:
    """Encode rows of pyquad.rejects, in the same way."""
    rejects = batch.rejects
    fields = _fields(batch.rejected_attributes, columns, rejects.height)
    return _joined(
        _leading_fields(12, rejects["line"], ids),
        *_texts(rejects["reason"]),
        *_texts(rejects["key"]),
        *_texts("\x01" + rejects["record"]),  # the version of jsonb's format
        _numbers(">i4", rejects["events"]),
        _numbers(">f8", rejects["weight"]),
        _timestamps(rejects["time"]),
        _timestamps(rejects["local_time"]),
        *_texts(rejects["category"]),
        *_texts(fields),
    )


@contextmanager
def background_copy(
    cursor: psycopg.Cursor[Any],
) -> Iterator[Callable[[Mapping[str, memoryview]], None]]:
    """Give a function that sends rows, by table, while its caller parses the next batch."""
    sending: list[Future[None]] = []

    def finish() -> None:
        for future in sending:
            # Under Polars's signal handler, Ctrl-C does not end a wait without a time-out.
            while not wait([future], timeout=0.1).done:
                pass
            future.result()

    def send(tables: Mapping[str, memoryview]) -> None:
        finish()
        sending[:] = [sender.submit(_copy, cursor, tables)]

    with ThreadPoolExecutor(1) as sender:
        try:
            yield send
            finish()
        except KeyboardInterrupt:  # it reaches only this thread, and the COPY may be blocked
            cursor.connection.cancel_safe()
            raise


def _copy(cursor: psycopg.Cursor[Any], tables: Mapping[str, memoryview]) -> None:
    statement = sql.SQL("COPY {} FROM STDIN (FORMAT binary)")
    for table, rows in tables.items():
        if not rows:
            continue
        with cursor.copy(statement.format(sql.Identifier("pyquad", table))) as copy:
            copy.write(_HEADER)
            for start in range(0, len(rows), _BYTES_PER_WRITE):
                copy.write(rows[start : start + _BYTES_PER_WRITE])
            copy.write(_TRAILER)


def _leading_fields(
    width: int, lines: pl.Series, ids: tuple[int, int], before: Sequence[tuple[str, Any]] = ()
) -> pa.Array:
    """Give each row's number of fields, then the numbers `before` its line, that, and the ids."""
    fields = [*before, (">i8", lines.to_numpy()), (">i4", ids[0]), (">i4", ids[1])]
    sized = [part for field in fields for part in ((">i4", np.dtype(field[0]).itemsize), field)]
    return _packed(lines.len(), (">i2", width), *sized)


def _fields(attributes: pl.DataFrame, columns: Sequence[str | None], rows: int) -> pl.Series:
    if not any(columns):
        return pl.repeat("", rows, eager=True)
    values = [pl.col(name).fill_null("") if name else pl.lit("") for name in columns]
    return attributes.select(pl.concat_str(values, separator=SEPARATOR)).to_series()


def _timestamps(times: pl.Series) -> pa.Array:
    return _numbers(">i8", times.dt.epoch("us") - _MICROSECONDS_FROM_1970_TO_2000)


def _numbers(kind: str, values: pl.Series) -> pa.Array:
    size = np.dtype(kind).itemsize
    packed = _packed(values.len(), (">i4", size), (kind, values.fill_null(0).to_numpy()))
    return pc.if_else(values.is_null().to_arrow(), _NULL, packed) if values.has_nulls() else packed


def _texts(texts: pl.Series) -> tuple[pa.Array, pa.Array]:
    sizes = texts.str.len_bytes().cast(pl.Int32).fill_null(-1).to_numpy()
    contents = texts.fill_null("").cast(pl.Binary).rechunk().to_arrow()
    return _packed(texts.len(), (">i4", sizes)), contents.cast(pa.large_binary())


def _packed(count: int, *fields: tuple[str, Any]) -> pa.Array:
    """Give each row's numbers as one string of bytes."""
    rows = np.empty(count, [("", kind) for kind, _ in fields])
    for name, (_, values) in zip(rows.dtype.names or (), fields, strict=True):
        rows[name] = values
    offsets = np.arange(count + 1, dtype=np.int64) * rows.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(rows.view(np.uint8))]
    return pa.Array.from_buffers(pa.large_binary(), count, buffers)


def _joined(*parts: pa.Array) -> memoryview:
    """Arrow keeps the rows end to end, which is just what COPY takes."""
    if not len(parts[0]):
        return memoryview(b"")
    rows = pc.binary_join_element_wise(*parts, _NOTHING)
    _, offsets, data = rows.buffers()
    return memoryview(data)[: np.frombuffer(offsets, np.int64)[len(rows)]]
