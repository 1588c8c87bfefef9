"""Telling a file's format from its bytes, and unpacking it down to its tables."""

import bz2
import gzip
import itertools
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, cast

from pyquad.errors import InputError
from pyquad.loaders.files import binary_formats
from pyquad.loaders.files.binary_formats import Sheet
from pyquad.loaders.files.delimited import read_delimited
from pyquad.loaders.files.encodings import CutOffError, to_utf8
from pyquad.loaders.files.json_records import JsonReader, is_json
from pyquad.loaders.files.xml_places import is_xml, read_places
from pyquad.loaders.limits import MAX_ARCHIVE_DEPTH, USUAL_UNPACKED_RATIO, check_unpacked
from pyquad.loaders.source import Batch, FileOptions

CHUNK_BYTES = 1 << 20
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip", ".kmz")
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".psv", ".json", ".geojson", ".jsonl", ".ndjson", ".geojsonl"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".geoparquet", ".feather", ".arrow"),
    *(".shp", ".gpkg", ".fgb", ".kml", ".gpx", ".topojson"),
)

_Opener = Callable[[Path, FileOptions], list[Sheet]]
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], BufferedIOBase]] = {
    rb"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream, mode="rb"),
    rb"BZh[1-9]1AY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_WHOLE_FILES: dict[bytes, tuple[str, _Opener]] = {
    b"PAR1": (".parquet", binary_formats.parquet_tables),
    b"ARROW1": (".arrow", binary_formats.arrow_tables),
    b"\xd0\xcf\x11\xe0": (".xls", binary_formats.excel_tables),
    b"SQLite format 3": (".gpkg", binary_formats.gdal_tables),
    b"fgb\x03": (".fgb", binary_formats.gdal_tables),
    b"\x00\x00\x27\x0a": (".shp", binary_formats.gdal_tables),
}
_UNSUPPORTED = {
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard: unpack it first",
    rb"7z\xbc\xaf": "a 7-Zip archive: unpack it first",
    rb"Rar!\x1a": "a RAR archive: unpack it first",
    rb"(?s).{257}ustar": "a tar archive: unpack it first",
    rb"II[*+]\0|MM\0[*+]": "a TIFF, not a table: pyquad import reads a density's GeoTIFF",
    rb"%PDF-": "a PDF, not a table: export the data as CSV",
}
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def data_files(names: list[str]) -> list[str]:
    """Pick the tables among the files of a folder or an archive."""
    visible = sorted(name for name in names if not re.search(r"(^|/)(\.|__MACOSX/|~\$)", name))
    found = [name for name in visible if name.lower().endswith(TABLE_SUFFIXES + PACKED_SUFFIXES)]
    return found or [name for name in visible if name.lower().endswith((".txt", ".dat"))]


class OpenFile(ExitStack):
    """A file, with the streams and temporary files that reading it takes."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__()
        self._path, self._options = path, options
        self.size = path.stat().st_size
        self._file = self.enter_context(path.open("rb"))
        self._unpacked = 0
        self._texts: list[IO[bytes]] = []
        self._size_unknown = False  # unlike zip, gzip, bzip2 and xz do not state it beforehand

    def position(self) -> int:
        """Count the bytes read, for a progress bar."""
        return self._file.tell()

    def tables(self) -> list[Sheet]:
        return self._tables(self._file, self._path, depth=0)

    def unpack_texts(self) -> None:
        """Unpack all the text and keep none, which takes a fraction of the time of loading it."""
        self.tables()
        for stream in self._texts:
            with suppress(CutOffError):
                for _ in self._chunks(stream):
                    pass

    def _tables(self, stream: IO[bytes], path: Path | None, depth: int) -> list[Sheet]:
        """List the tables in a stream. `path` is where it lies on disk, if it does."""
        if depth > MAX_ARCHIVE_DEPTH:
            raise InputError(
                f"The file is packed more than the limit of {MAX_ARCHIVE_DEPTH} times: unpack it."
            )
        try:
            head = stream.peek(512)  # type: ignore[attr-defined]
        except (EOFError, *_DAMAGE) as error:
            raise _damaged(error) from error
        for magic, unpack in _UNPACKERS.items():
            if re.match(magic, head):
                self._size_unknown = True
                return self._tables(cast("IO[bytes]", unpack(stream)), None, depth + 1)
        if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._archive(path or self._save(stream, self._folder() / "file.zip"), depth)
        for magic, (suffix, opener) in _WHOLE_FILES.items():
            if head.startswith(magic):
                path = path or self._save(stream, self._folder() / f"file{suffix}")
                return opener(path.resolve(), self._options)
        for magic, problem in _UNSUPPORTED.items():
            if re.match(magic, head):
                raise InputError(f"The file is {problem}.")
        return self._text(stream)

    def _text(self, stream: IO[bytes]) -> list[Sheet]:
        self._texts.append(stream)
        json_reader: JsonReader | None = None

        def batches() -> Iterator[Batch]:
            nonlocal json_reader
            chunks = to_utf8(self._measured_chunks(stream), self._options.encoding)
            head = next(chunks, b"")
            chunks = itertools.chain([head], chunks)
            if is_xml(head):
                return read_places(chunks, self._options)
            if not is_json(head):
                return read_delimited(chunks, self._options)
            json_reader = JsonReader(chunks, self._options)
            return json_reader.batches()

        return [Sheet("", batches, lambda: json_reader.crs if json_reader else None)]

    def _archive(self, path: Path, depth: int) -> list[Sheet]:
        try:
            archive = self.enter_context(zipfile.ZipFile(path))
        except (RuntimeError, ValueError, *_DAMAGE) as error:
            raise _damaged(error) from error
        check_unpacked(sum(member.file_size for member in archive.infolist()), self.size)
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return binary_formats.excel_tables(path, self._options)
        found = []
        for name in data_files(archive.namelist()):
            if name.lower().endswith(".shp"):
                inner = binary_formats.gdal_tables(self._shapefile(archive, name), self._options)
            else:
                inner = self._tables(self._member(archive, name), None, depth + 1)
            found += [replace(t, name=f"{name}/{t.name}" if inner[1:] else name) for t in inner]
        if not found:
            raise InputError("The archive holds no table, such as a CSV file or a Shapefile.")
        return found

    def _member(self, archive: zipfile.ZipFile, name: str) -> IO[bytes]:
        try:
            return self.enter_context(archive.open(name))
        except (RuntimeError, ValueError, *_DAMAGE) as error:  # such as a password
            raise InputError(
                f"{name} is encrypted or damaged: unpack the archive first."
            ) from error

    def _shapefile(self, archive: zipfile.ZipFile, name: str) -> Path:
        folder, stem = self._folder(), name[: -len(".shp")].lower()
        for member in archive.namelist():
            suffix = PurePosixPath(member).suffix.lower()
            if suffix in _SHAPEFILE_PARTS and member.lower() == stem + suffix:
                self._save(self._member(archive, member), folder / f"file{suffix}")
        return folder / "file.shp"

    def _folder(self) -> Path:
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="pyquad-")))

    def _save(self, stream: IO[bytes], path: Path) -> Path:
        with path.open("wb") as file:
            try:
                file.writelines(self._chunks(stream))
            except CutOffError as error:
                raise _damaged(error) from error
        return path

    def _measured_chunks(self, stream: IO[bytes]) -> Iterator[bytes]:
        """Give the pieces, but first hold the whole file to the limit if one swells unusually."""
        read = 0
        for chunk in self._chunks(stream):
            packed, read = self.position() - read, self.position()
            swells = len(chunk) >= max(CHUNK_BYTES, USUAL_UNPACKED_RATIO * packed)
            if self._size_unknown and swells:
                self._size_unknown = False
                with OpenFile(self._path, self._options) as again:
                    again.unpack_texts()
            yield chunk

    def _chunks(self, stream: IO[bytes]) -> Iterator[bytes]:
        """Give the stream in large pieces. `read` would lose the last one of a cut download."""
        chunk = bytearray()
        try:
            while piece := stream.read1(CHUNK_BYTES):  # type: ignore[attr-defined]
                self._unpacked += len(piece)
                check_unpacked(self._unpacked, self.size)
                chunk += piece
                if len(chunk) >= CHUNK_BYTES:
                    yield bytes(chunk)
                    chunk.clear()
        except EOFError:
            yield bytes(chunk)
            raise CutOffError from None
        except _DAMAGE as error:
            raise _damaged(error) from error
        yield bytes(chunk)


def _damaged(error: Exception) -> InputError:
    return InputError(
        f"The file is damaged or incomplete ({str(error) or 'cut off'}): fetch it again."
    )
