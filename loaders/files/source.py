"""Files as sources: one file in any format, a folder or a pattern of them, or a stream."""

import fnmatch
import glob
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

import polars as pl

from pyquad._util import progress
from pyquad.errors import InputError
from pyquad.loaders.batches import trimmed
from pyquad.loaders.files.binary_formats import Sheet
from pyquad.loaders.files.unpacking import PACKED_SUFFIXES, OpenFile, data_files
from pyquad.loaders.positions.recognition import has_position
from pyquad.loaders.source import Batch, FileOptions, Hints, Request, Source, named_in_errors

log = logging.getLogger(__name__)


class FileSource(Source):
    """A file. If it holds several tables, those with coordinates are read, and must be alike."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.name = _stem(self.path)
        self.identity = os.fsencode(self.path.resolve()).decode(errors="replace")
        status = self.path.stat()
        if self.path.suffix.lower() not in (".shp", ".gpkg"):  # these change with other files
            self.stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"

    def read(self, request: Request) -> Iterator[Batch]:
        self.complete = request.full
        with (
            OpenFile(self.path, request.file_options) as file,
            progress.task(f"Loading {self.name}", file.size) as advance,
        ):
            done = 0
            for batch in self._batches(_chosen(file.tables(), request.file_options), request):
                yield batch
                advance(file.position() - done)
                done = file.position()

    def _batches(self, tables: list[Sheet], request: Request) -> Iterator[Batch]:
        first_read: tuple[str, set[str]] | None = None
        for table in tables:
            batches = _named_batches(table)
            head = next(batches, None)
            if head is None:
                continue
            if tables[1:] and not has_position(trimmed(head).rows, request.hints):
                log.info("%s has no coordinates, and was left out (`layer`).", table.name)
                continue
            columns = {name.casefold() for name in head.rows.columns}
            first_read = first_read or (table.name, columns)
            if columns != first_read[1] and not request.file_options.layer:
                raise InputError(
                    f"The tables {first_read[0]!r} and {table.name!r} have different columns: "
                    "choose with `layer`, which takes a name or a pattern such as '*'."
                )
            self.hints = Hints(crs=table.crs(), days_from_1904=table.days_from_1904)
            yield head
            yield from batches
        if first_read is None:
            raise InputError(
                "No table has rows with coordinates: name their columns with `lon` and `lat`."
            )


class StreamSource(FileSource):
    """Standard input, a pipe or an open file. It is saved first, as most formats need to seek."""

    def __init__(self, stream: IO[Any], *, owned: bool = False) -> None:
        self._owned = owned
        self._folder = tempfile.TemporaryDirectory(prefix="pyquad-")
        self._stream = getattr(stream, "buffer", stream)
        self.path, self.name, self.identity = Path(self._folder.name, "input"), "", ""

    def read(self, request: Request) -> Iterator[Batch]:
        with self.path.open("wb") as copy:
            if isinstance(self._stream.read(0), str):
                copy.writelines(line.encode() for line in self._stream)
            else:
                shutil.copyfileobj(self._stream, copy)
        yield from super().read(request)

    def close(self) -> None:
        self._folder.cleanup()
        if self._owned:
            self._stream.close()


def open_files(location: str | os.PathLike[str]) -> list[Source]:
    """Give the file or pipe of this name, the tables in this folder, or this pattern's files."""
    return [
        StreamSource(path.open("rb"), owned=True) if path.is_fifo() else FileSource(path)
        for path in _find_files(os.path.expanduser(location))  # noqa: PTH111 (Path's can raise)
    ]


def _find_files(location: str) -> list[Path]:
    if not location:
        raise InputError("The name of the file to load is blank.")
    path = Path(location)
    if not os.path.exists(location):  # noqa: PTH110 (Path's raises for a long name)
        found = [Path(name) for name in sorted(glob.glob(location, recursive=True))]  # noqa: PTH207
        if all(file.is_dir() for file in found):
            raise InputError(f"There is no file or preset {location}: see pyquad presets.")
        return [file for file in found if not file.is_dir()]
    if not path.is_dir():
        return [path]
    names = [file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file()]
    if not (tables := data_files(names)):
        raise InputError(f"The folder {path} holds no table, such as a CSV file.")
    return [path / name for name in tables]


def read_table(path: str | os.PathLike[str], options: FileOptions | None = None) -> pl.DataFrame:
    """Read a small table in any format as trimmed text, with each row's line in `_line`."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    options = options or FileOptions()
    with named_in_errors(str(path)), OpenFile(Path(path), options) as file:
        return text_rows(_chosen(file.tables(), options)[0])


def text_rows(table: Sheet) -> pl.DataFrame:
    """Do the same for one table of an open file."""
    frames = []
    for batch in table.batches():
        for row in batch.broken:
            raise InputError(f"Line {row.line} cannot be read: {row.reason}.")
        tidy = trimmed(batch)
        frames.append(tidy.rows.with_columns(_line=tidy.lines))
    if not any(frame.height for frame in frames):
        raise InputError("The file has no rows.")
    return pl.concat(frames, how="diagonal")


def matching(tables: list[Sheet], pattern: str) -> list[Sheet]:
    """Pick tables by a pattern, or by a name with or without its folder and its suffix."""
    wanted = pattern.casefold()
    names = [table.name.casefold() for table in tables]
    for spelling in (
        str,
        lambda name: PurePosixPath(name).name,
        lambda name: PurePosixPath(name).stem,
    ):
        if chosen := [t for t, name in zip(tables, names, strict=True) if spelling(name) == wanted]:
            return chosen
    return [t for t, name in zip(tables, names, strict=True) if fnmatch.fnmatchcase(name, wanted)]


def _named_batches(table: Sheet) -> Iterator[Batch]:
    with named_in_errors(table.name):
        for batch in table.batches():
            yield replace(batch, part=table.name)


def _chosen(tables: list[Sheet], options: FileOptions) -> list[Sheet]:
    if not tables:
        raise InputError("The file holds no table.")
    if options.layer is None:
        return tables
    if not (chosen := matching(tables, options.layer)):
        known = ", ".join(table.name for table in tables) or "only one, with no name"
        raise InputError(f"There is no table {options.layer!r} (`layer`): the file has {known}.")
    return chosen


def _stem(path: Path) -> str:
    inner = Path(path.stem) if path.suffix.lower() in PACKED_SUFFIXES else path
    stem = inner.stem if inner.suffix[1:].isalpha() else inner.name
    return os.fsencode(stem).decode(errors="replace")
