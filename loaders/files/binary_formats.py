"""Formats that a library reads from a whole file: Excel, Parquet, and what GDAL knows."""

from __future__ import annotations

import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl
import pyarrow as pa

from pyquad._util.extras import needs_extra
from pyquad.errors import InputError, PyquadError
from pyquad.loaders.batches import BATCH_ROWS, frame_batch, line_numbers
from pyquad.loaders.column_names import column_names
from pyquad.loaders.files import shapefiles
from pyquad.loaders.files.header_row import ROWS_SEARCHED, find_header
from pyquad.loaders.source import Batch, FileOptions

if TYPE_CHECKING:
    import pandas as pd

_XLS_1904 = b"\x22\0\2\0\1\0\x0e\0\2\0"  # the Date1904 record, set, and the start of the next
_MARKS_OF_1904 = {
    "xl/workbook.xml": rb"""date1904=["'](1|true)""",
    "content.xml": rb"""null-date [^>]*date-value=["']1904""",
}


@dataclass(frozen=True)
class Sheet:
    """One table of a file: the file itself, a sheet, a layer, or a member of an archive."""

    name: str
    batches: Callable[[], Iterator[Batch]] = lambda: iter(())
    crs: Callable[[], str | None] = lambda: None  # known once the first batch is read
    days_from_1904: bool = False
    whole: Callable[[], pd.DataFrame] | None = None  # with its own types, where it has them
    has_numbers: bool = False  # its text was written from numbers, so has no thousands marks


def excel_tables(path: Path, options: FileOptions) -> list[Sheet]:
    with needs_extra("excel", "Reading a spreadsheet"):
        import fastexcel

    with _read_as("a spreadsheet"):
        data = path.read_bytes()
        book, from_1904 = fastexcel.read_excel(data), _counts_from_1904(data)
    return [
        Sheet(
            name, partial(_sheet, book, name, options), days_from_1904=from_1904, has_numbers=True
        )
        for name in book.sheet_names
    ]


def _counts_from_1904(workbook: bytes) -> bool:
    """Tell the date system, which fastexcel applies only to cells that are formatted as dates."""
    if not workbook.startswith(b"PK"):
        return _XLS_1904 in workbook
    with zipfile.ZipFile(io.BytesIO(workbook)) as parts:
        return any(
            re.search(mark, parts.read(name))
            for name, mark in _MARKS_OF_1904.items()
            if name in parts.namelist()
        )


def _sheet(book: Any, name: str, options: FileOptions) -> Iterator[Batch]:
    with _read_as("a spreadsheet"):
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        cells = sheet.to_polars()
        top = [[cell or "" for cell in row] for row in cells.head(ROWS_SEARCHED).rows()]
        header = find_header(top) if options.header_line is None else options.header_line - 1
        first = 0 if header is None else header + 1
        if first > cells.height:
            raise InputError(f"There is no header on line {first} (`header_line`).")
        names = column_names(cells.row(first - 1) if first else [""] * cells.width)
        # A column read as text keeps only nine decimals of its numbers.
        exact = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    for start in range(first, max(cells.height, first + 1), BATCH_ROWS):
        texts, numbers = cells.slice(start, BATCH_ROWS), exact.slice(start, BATCH_ROWS)
        rows = dict(zip(names, map(_with_all_digits, texts, numbers), strict=True))
        yield Batch(pl.DataFrame(rows), line_numbers(start + 1, texts.height))


def _with_all_digits(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    rounded = (texts.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, texts)


def parquet_tables(path: Path, options: FileOptions) -> list[Sheet]:
    import pyarrow.parquet

    with _read_as("Parquet"):
        file = pyarrow.parquet.ParquetFile(path, pre_buffer=False)
        return [_arrow_sheet(file.schema_arrow, partial(file.iter_batches, BATCH_ROWS), "Parquet")]


def arrow_tables(path: Path, options: FileOptions) -> list[Sheet]:
    with _read_as("Arrow"):
        file = pa.ipc.open_file(pa.memory_map(str(path)))
        parts = range(file.num_record_batches)
        return [_arrow_sheet(file.schema, lambda: map(file.get_batch, parts), "Arrow")]


def _arrow_sheet(schema: pa.Schema, parts: Callable[[], Iterator[Any]], kind: str) -> Sheet:
    def whole() -> pd.DataFrame:
        with _read_as(kind):
            return plain_frame(pa.Table.from_batches(parts(), schema)).to_pandas()

    geo = json.loads((schema.metadata or {}).get(b"geo", b"{}"))
    crs = geo.get("columns", {}).get(geo.get("primary_column"), {}).get("crs")
    declared = json.dumps(crs) if isinstance(crs, dict) else crs
    return Sheet("", lambda: _arrow(parts(), kind), lambda: declared, whole=whole)


def gdal_tables(path: Path | str, options: FileOptions) -> list[Sheet]:
    with needs_extra("gis", "Reading a GIS file"):
        import pyogrio
        import pyogrio.raw

    def layer(name: str) -> Iterator[Batch]:
        arguments = {"batch_size": BATCH_ROWS, "use_pyarrow": True, "encoding": encoding}
        with _read_as("a GIS file"), pyogrio.open_arrow(path, layer=name, **arguments) as opened:
            about, parts = opened
            shape = about["geometry_name"] or "wkb_geometry"
            names = ["geometry" if name == shape else name for name in parts.schema.names]
            yield from _arrow((part.rename_columns(names) for part in parts), "a GIS file")

    def whole(name: str) -> pd.DataFrame:
        import pandas as pd

        with _read_as("a GIS file"):  # unlike the stream, this makes curves straight
            about, _, shapes, fields = pyogrio.raw.read(
                path, layer=name, force_2d=True, encoding=encoding
            )
        columns = dict(zip(about["fields"], fields, strict=True))
        return pd.DataFrame(columns if shapes is None else columns | {"geometry": shapes})

    def crs(name: str) -> str | None:
        with _read_as("a GIS file"):
            declared: str | None = pyogrio.read_info(path, layer=name)["crs"]
        return None if "Undefined" in (declared or "") else declared

    encoding = options.encoding
    if isinstance(path, Path) and path.suffix.lower() == ".shp":
        shapefiles.check_whole(path)
        encoding = encoding or shapefiles.unstated_encoding(path)
    with _read_as("a GIS file"):
        names = [str(name) for name, _ in pyogrio.list_layers(path)]
    return [
        Sheet(name, partial(layer, name), partial(crs, name), whole=partial(whole, name))
        for name in names
    ]


def _arrow(parts: Iterator[pa.RecordBatch], kind: str) -> Iterator[Batch]:
    line = 1
    with _read_as(kind):
        for part in parts:
            for start in range(0, part.num_rows, BATCH_ROWS):
                batch = frame_batch(plain_frame(part.slice(start, BATCH_ROWS)), line)
                line += batch.rows.height
                yield batch


def plain_frame(part: pa.RecordBatch | pa.Table) -> pl.DataFrame:
    """Give Arrow's columns without their extension types, so that a geometry is just its WKB."""
    columns = [
        column.cast(column.type.storage_type) if hasattr(column.type, "storage_type") else column
        for column in part.columns
    ]
    return pl.DataFrame(pa.table(columns, names=column_names(part.schema.names)))


@contextmanager
def _read_as(kind: str) -> Iterator[None]:
    """Put whatever a library raises over a damaged file into one sentence."""
    try:
        yield
    except (PyquadError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"The file cannot be read as {kind}: {cause}.") from error
