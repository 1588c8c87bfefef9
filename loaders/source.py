"""The contract between a source of rows (a file, a frame, a query, a portal) and the pipeline.

A source only fetches and decodes. Finding the columns, reading coordinates and times, rejecting
rows and storing the rest are the same for all of them, and happen downstream.
"""

from __future__ import annotations

import datetime as dt
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pyquad.errors import InputError

if TYPE_CHECKING:
    import polars as pl


class BrokenRow(NamedTuple):
    """A row that could not be split into its columns. It becomes a reject."""

    line: int
    reason: str
    text: str


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rows as text: every column is a String, and null or blank means missing.

    Columns may differ between batches. They are recognised on the first rows of each `part`, such
    as a member of an archive, so the first batch must have those that matter, even if all null.
    """

    rows: pl.DataFrame
    lines: pl.Series  # Int64, rising: each row's line in a file, or else its number from 1
    part: str = ""
    broken: Sequence[BrokenRow] = ()


@dataclass(frozen=True)
class Hints:
    """What a source or its user knows about the columns. The rest is recognised.

    Column names match in any letter case.
    """

    lon: str | None = None
    lat: str | None = None
    point: str | None = None  # one column: WKT, hex WKB, GeoJSON or "(lat, lon)"
    crs: str | None = None
    swap: bool | None = None  # whether the two coordinates are the other way round
    decimal: str | None = None  # "." or ","
    near: tuple[float, float] | None = None  # a longitude and latitude, to restore lost marks by
    time: tuple[str, ...] | None = None  # one column, a date and a time, or parts; () for no time
    time_fallback: str | None = None  # for the rows whose `time` is missing
    time_format: str | None = None  # strftime codes, or "epoch" for seconds or milliseconds
    days_from_1904: bool | None = None  # as the workbook says of its days' numbers
    day_first: bool | None = None
    ignore_offsets: bool | None = None  # times are on the city's clock, whatever "+00" they carry
    timezone: str | None = None
    timezone_is_chosen: bool | None = None  # by the user, and not by the dataset's first points
    source_timezone: str | None = None  # the clock of times without an offset, if not the city's
    category: str | None = None  # "" for no category
    weight: str | None = None
    count: str | None = None  # how many events a row stands for
    key: tuple[str, ...] | None = None  # the publisher's id

    def over(self, weaker: Hints) -> Hints:
        """Give these hints, with the gaps filled from others."""
        given = {f.name: getattr(self, f.name) for f in fields(self)}
        if self.lon or self.lat or self.point:
            crs = weaker.crs if self.point else None  # a file's system is that of its geometry
            weaker = replace(weaker, lon=None, lat=None, point=None, crs=crs)
        if self.time is not None:
            weaker = replace(weaker, time_fallback=None, time_format=None)
        return replace(weaker, **{k: v for k, v in given.items() if v is not None})


@dataclass(frozen=True)
class FileOptions:
    """What a user may have to say about a file. The rest is recognised."""

    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None  # from 1, or 0 if the columns have no names
    layer: str | None = None  # a pattern for sheets, layers or the files of an archive
    allow_truncated: bool = False
    as_shapes: bool = False  # read for regions or the like, which take none of these options


@dataclass(frozen=True)
class Request:
    """What a load asks of a source.

    The pipeline applies the filters again, so a source may ignore one or send more than it asks
    for, but never less. Times without a zone are on the city's clock, and `until` is excluded.
    """

    since: dt.datetime | None = None
    until: dt.datetime | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a column, or "category"
    hints: Hints = Hints()  # the user's, over the dataset's zone and key
    file_options: FileOptions = FileOptions()
    dry_run: bool = False  # only the first rows are wanted, and nothing will be committed
    full: bool = False  # send every row, so that deletions are found
    state: Mapping[str, Any] = field(default_factory=dict)  # as the last load of the source left it


class Source(ABC):
    """Rows to load. The pipeline calls `read` once, perhaps `committed`, and always `close`."""

    name: str
    """The dataset's name, unless the user gives one."""

    identity: str
    """What stays the same from one load to the next, such as a path or a URL. It is stored and
    shown, so it holds no secret. Blank if there is no such thing."""

    hints: Hints = Hints()
    """Read when a part's first batch has arrived, so `read` may still set it."""

    state: Mapping[str, Any] | None = None
    """Small JSON, read after the last batch and committed with the events."""

    complete: bool = False
    """Read after the last batch: every row that passes the filters was sent, so those of its
    earlier events that pass them and were not sent again are deleted."""

    stamp: str | None = None
    """Changes whenever the rows do. A source that was loaded with this stamp is not read again."""

    @abstractmethod
    def read(self, request: Request) -> Iterator[Batch]:
        """Give the rows, and report progress. Of rows with the same key, the last one counts."""

    def committed(self) -> None:  # noqa: B027
        """Forget what was kept for resuming: the load is in the database."""

    def close(self) -> None:  # noqa: B027
        """Let go of connections and temporary files."""


def file_name(source: object) -> str:
    """Give what to call some shapes in an error, which is nothing unless they are a file."""
    return str(source) if isinstance(source, str | os.PathLike) else ""


@contextmanager
def named_in_errors(name: str) -> Iterator[None]:
    """Put the name of a source, or of one of its tables, before any complaint about it."""
    try:
        yield
    except InputError as error:
        if name and not str(error).startswith(f"{name}: "):
            error.args = (f"{name}: {error}",)
        raise
