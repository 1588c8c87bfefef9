"""The pipeline: a source's batches in, events and rejects out."""

import datetime as dt
import hashlib
import io
import itertools
import pickle
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import IO

import polars as pl

from pyquad.core.where import criteria
from pyquad.errors import InputError
from pyquad.loaders.batches import trimmed
from pyquad.loaders.column_names import find_column
from pyquad.loaders.events.filters import meets, note_misspelt
from pyquad.loaders.events.layout import Layout, Recogniser
from pyquad.loaders.limits import check_copies
from pyquad.loaders.numbers import parse_counts, parse_numbers
from pyquad.loaders.source import Batch, BrokenRow, Hints, Request, Source, named_in_errors

SEPARATOR = "\x1f"  # between stored attributes, so no value may hold it
BAD_WEIGHT = "weight is not a number of at least 0"
BAD_COUNT = "count is not a whole number of at least 0"

_SPELLINGS_OF_NULL = ["(null)", "NULL", r"\N"]
_REJECTS = pl.Schema({"line": pl.Int64, "reason": pl.String, "key": pl.String, "record": pl.String})

# A row without a position that counts more events than this is a table's total, or a slip.
_MOST_UNLOCATED = 100_000


@dataclass(frozen=True, eq=False)
class Events:
    """What became of a batch: each row is an event, a reject, or left out by the filters."""

    events: pl.DataFrame  # line, lon, lat, weight, time (UTC), local_time, category, perhaps count
    attributes: pl.DataFrame  # the events' other columns
    # Line, reason, key and record (JSON). One that lacks only a position also has the number of
    # its `events`, and their weight, times and category.
    rejects: pl.DataFrame
    rejected_attributes: pl.DataFrame
    filtered: int


class Part:
    """One table of a source, recognised. Iterate over it once for its events."""

    def __init__(self, name: str, layout: Layout, batches: Iterator[Batch], request: Request):
        self.name, self.layout = name, layout
        self._batches, self._request = batches, request
        self._digest = hashlib.sha256()
        self._columns = dict.fromkeys(layout.columns)
        self._copies = self._copied_bytes = 0.0

    @property
    def digest(self) -> bytes:
        """A hash of the rows so far. It is the same in any encoding, packing or delimiter."""
        return self._digest.digest()

    def __iter__(self) -> Iterator[Events]:
        first, passed = None, 0
        for batch in self._batches:
            text = io.BytesIO()
            batch.rows.with_columns(batch.lines.alias(" ")).write_csv(text, include_header=False)
            data = text.getvalue()
            self._digest.update(data)
            if b"\0" in data or SEPARATOR.encode() in data:
                storable = pl.all().str.replace_all(f"[\\x00{SEPARATOR}]", "\ufffd")
                batch = replace(batch, rows=batch.rows.select(storable))
            if b"\xcc" in data:  # a combining accent: "é" must be one label, however it is typed
                batch = replace(batch, rows=batch.rows.select(pl.all().str.normalize("NFC")))
            events = _convert(self._widened(batch), self.layout, self._request)
            yield self._counted(events, self.layout.count) if self.layout.count else events
            passed += events.events.height
            first = None if passed else first or batch
        if first is not None:
            note_misspelt(self._request.where, first.rows, self.layout.category)

    def _counted(self, batch: Events, column: str) -> Events:
        """Check the counts against the limit, and spell them plainly for the store to read."""
        counts = batch.events["count"]
        copies = (counts - 1).clip(0)
        sizes = batch.attributes.select(pl.sum_horizontal(pl.all().str.len_bytes())).to_series()
        self._copies += float(copies.sum())
        self._copied_bytes += float((copies * sizes).sum())
        check_copies(self._copies, self._copied_bytes)
        counts = counts.cast(pl.Int64)
        attributes = batch.attributes.with_columns(counts.cast(pl.String).alias(column))
        return replace(batch, events=batch.events.with_columns(counts), attributes=attributes)

    def _widened(self, batch: Batch) -> Batch:
        """Give a batch the columns of those before it: JSON leaves out what is missing."""
        self._columns.update(dict.fromkeys(batch.rows.columns))
        if batch.rows.width == len(self._columns):
            return batch
        nothing = pl.Series(dtype=pl.String).clear(batch.lines.len())
        rows = {name: batch.rows.get_column(name, default=nothing) for name in self._columns}
        return replace(batch, rows=pl.DataFrame(rows))


def read_parts(
    source: Source, request: Request, day_first: bool | None = None
) -> Generator[Part, None, None]:
    """Recognise each table of a source. `day_first` is the order of the load's other files."""
    zone, stream = request.hints.timezone, source.read(request)
    with ExitStack() as stack:
        if isinstance(stream, Generator):
            stack.callback(stream.close)
        for name, batches in itertools.groupby(stream, key=lambda batch: batch.part):
            hints = request.hints.over(source.hints).over(Hints(timezone=zone))
            with tempfile.TemporaryFile() as waiting:
                recogniser = Recogniser(hints, day_first)
                with named_in_errors(name):
                    layout, replayed = _settle(recogniser, map(trimmed, batches), waiting)
                if layout is not None:
                    zone = layout.timezone
                    if layout.time.day_first is not None:
                        day_first = layout.time.day_first
                    yield Part(name, layout, replayed, request)


def _settle(
    recogniser: Recogniser, batches: Iterator[Batch], waiting: IO[bytes]
) -> tuple[Layout | None, Iterator[Batch]]:
    """Read until the layout is clear, and give it with all the batches.

    Those read meanwhile wait on disk, as a sorted file may take long to reach a 13th day.
    """
    held, ahead = 0, []
    broken: list[BrokenRow] = []
    for batch in batches:
        if layout := recogniser.offer(batch.rows):
            ahead.append(batch)
            break
        pickle.dump(batch, waiting)
        held, broken = held + 1, [*broken, *batch.broken][:1]
    else:
        layout = recogniser.finish()
    if layout is None and broken:
        raise InputError(
            f"No row can be read (line {broken[0].line}: {broken[0].reason}): check `delimiter` "
            "and `header_line`."
        )
    waiting.seek(0)
    return layout, itertools.chain((pickle.load(waiting) for _ in range(held)), ahead, batches)


def _convert(batch: Batch, layout: Layout, request: Request) -> Events:
    rows = batch.rows
    found = _interpret(rows, layout).with_columns(line=batch.lines)
    wanted = _passes(found, rows, layout, request)
    good = wanted & found["reason"].is_null()
    bad = wanted & ~good
    used = set(layout.position.columns) - {*layout.key, layout.count}
    events, attributes = found.drop("reason"), rows.drop(*used)
    rejects = _rejects(found.filter(bad), rows.filter(bad), layout, batch)
    rejected = pl.concat([attributes.filter(bad), attributes.clear(len(batch.broken))])
    if not good.all():
        events, attributes = events.filter(good), attributes.filter(good)
    return Events(events, attributes, rejects, rejected, filtered=int((~wanted).sum()))


def _interpret(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    found = layout.position.read(rows).hstack(layout.time.read(rows, layout.timezone))
    category = _labels(rows[layout.category]) if layout.category else pl.lit(None, pl.String)
    weight = pl.lit(parse_numbers(rows[layout.weight], layout.decimal) if layout.weight else 1.0)
    if layout.count:
        found = found.with_columns(count=parse_counts(rows[layout.count], layout.decimal))
        uncounted = pl.when(pl.col("count").is_null()).then(pl.lit(BAD_COUNT))
        found = found.with_columns(reason=pl.coalesce("reason", uncounted))
    return found.with_columns(
        weight=weight,
        category=category,
        reason=pl.coalesce("reason", pl.when(weight.fill_null(-1) < 0).then(pl.lit(BAD_WEIGHT))),
    )


def _labels(texts: pl.Series) -> pl.Series:
    """Make one label of what only a spreadsheet has set apart, such as 3 and 3.0."""
    distinct = texts.drop_nulls().unique()
    tidy = distinct.str.replace_all("\u00a0", " ").str.replace(r"^([0-9]+)\.0$", "$1")
    tidy = tidy.set(tidy.is_in(_SPELLINGS_OF_NULL), None)
    return texts if tidy.equals(distinct) else texts.replace(distinct, tidy)


def _passes(found: pl.DataFrame, rows: pl.DataFrame, layout: Layout, request: Request) -> pl.Series:
    passes = pl.repeat(True, found.height, eager=True)
    for moment, after in ((request.since, True), (request.until, False)):
        if moment is None:
            continue
        if not layout.time.roles:
            raise InputError(
                "`since` and `until` need a time, and none was found: name it with `time`."
            )
        times = found["time" if moment.tzinfo else "local_time"]
        bound = moment.astimezone(dt.UTC).replace(tzinfo=None) if moment.tzinfo else moment
        passes &= times >= bound if after else times < bound
    for criterion in criteria(request.where, rows.columns) if rows.height else []:
        if criterion.on_clock:
            values = found["local_time"]
        elif criterion.name.casefold() == "category" and layout.category:
            values = found["category"]
        else:
            values = rows[find_column(criterion.name, rows.columns, "where")]
        passes &= meets(criterion, values)
    return passes.fill_null(False)


def _rejects(found: pl.DataFrame, rows: pl.DataFrame, layout: Layout, batch: Batch) -> pl.DataFrame:
    count = pl.col("count") if layout.count else pl.lit(1)
    sound = (pl.col("weight") >= 0) & (count <= _MOST_UNLOCATED)
    found = found.select(
        "line",
        "reason",
        "weight",
        "time",
        "local_time",
        "category",
        pl.when(sound).then(count).cast(pl.Int32).alias("events"),
    )
    parts = [pl.DataFrame(schema=_REJECTS), found.clear()]
    if found.height:
        key = pl.concat_str(layout.key, separator=SEPARATOR) if layout.key else pl.lit(None)
        about = rows.with_columns(
            key.cast(pl.String).alias(" key"), pl.struct(pl.all()).struct.json_encode().alias(" ")
        )
        parts.append(found.with_columns(key=about[" key"], record=about[" "]))
    if batch.broken:
        broken = pl.DataFrame(list(batch.broken), ["line", "reason", "text"], orient="row")
        record = pl.struct(pl.col("text").str.replace_all(r"\x00", "\ufffd")).struct.json_encode()
        parts.append(broken.select("line", "reason", key=pl.lit(None, pl.String), record=record))
    return pl.concat(parts, how="diagonal")
