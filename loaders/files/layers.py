"""The tables of a file, each read whole: for regions and exposures, which are small.

Unpacking, encodings and delimiters are those of a load. But a value keeps its type where the format
has types, and a shape may be larger than a load allows a row to be.
"""

import io
import json
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import pandas as pd

from pyquad.errors import InputError, MissingExtraError
from pyquad.loaders.files.binary_formats import Sheet, gdal_tables
from pyquad.loaders.files.encodings import CutOffError, to_utf8
from pyquad.loaders.files.json_records import is_json
from pyquad.loaders.files.shape_json import json_sheets
from pyquad.loaders.files.source import matching, text_rows
from pyquad.loaders.files.unpacking import PACKED_SUFFIXES, TABLE_SUFFIXES, OpenFile, data_files
from pyquad.loaders.limits import check_unpacked
from pyquad.loaders.source import FileOptions

_OWN_SUFFIXES = {*TABLE_SUFFIXES, *PACKED_SUFFIXES, ".txt", ""} - {".tab"}  # which MapInfo has too
# Members of an archive that only GDAL reads: a geodatabase, GML or MapInfo's interchange format.
_GDAL_MEMBER = re.compile(r"(?i).*\.gdb(?=/)|.*\.(gml|mif)$")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d\d[1-9]")


class Location(NamedTuple):
    """A file or a folder, and perhaps a layer of it: `wards.gpkg:wards`."""

    path: Path
    layer: str | None

    @classmethod
    def of(cls, name: str | os.PathLike[str]) -> "Location | None":
        """Give None if there is no such file. The colon of a drive, as in C:, starts no layer."""
        text = os.path.expanduser(name)  # noqa: PTH111 (Path's can raise)
        for end in (len(text), *(mark.start() for mark in re.finditer("(?<=..):", text))):
            if os.path.exists(text[:end]):  # noqa: PTH110 (Path's raises for a long name)
                return cls(Path(text[:end]), text[end + 1 :] or None)
        return None


@contextmanager
def open_layers(location: Location) -> Iterator[list[Sheet]]:
    """List the layers, sheets or members that a location names, for `whole_table`."""
    path, layer = location
    with ExitStack() as files:
        if path.is_dir() and path.suffix.lower() != ".gdb":
            names = [
                file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file()
            ]
            sheets = [
                replace(sheet, name=f"{name}/{sheet.name}" if inner[1:] else name)
                for name in data_files(names)
                for inner in [_sheets(path / name, files)]
                for sheet in inner
            ]
        else:
            sheets = _sheets(path, files)
        if not sheets:
            raise InputError("There is no table or layer in it.")
        if layer is not None and not matching(sheets, layer):
            known = ", ".join(sheet.name for sheet in sheets) or "only one, with no name"
            raise InputError(f"There is no layer {layer!r}: the file has {known}.")
        yield sheets if layer is None else matching(sheets, layer)


def whole_table(sheet: Sheet) -> pd.DataFrame:
    if sheet.whole:
        return sheet.whole()
    rows = text_rows(sheet).drop("_line")
    table = pd.DataFrame(rows.to_dict(as_series=False), dtype=object)
    return table.map(_as_typed) if sheet.has_numbers else table


def _as_typed(text: str | None) -> object:
    """Keep a spreadsheet's number 1.234 from being taken for 1234 with a thousands mark."""
    return float(text) if text and _THREE_DECIMALS.fullmatch(text) else text


def _sheets(path: Path, files: ExitStack) -> list[Sheet]:
    if path.is_dir():
        return gdal_tables(path.resolve(), FileOptions())
    if path.is_file() and path.suffix.lower() not in _OWN_SUFFIXES:
        with suppress(InputError, MissingExtraError):
            return gdal_tables(path.resolve(), FileOptions())
    sheets = files.enter_context(_OpenShapes(path, FileOptions(as_shapes=True))).tables()
    if (beside := path.with_suffix(".prj")).is_file():
        return [replace(sheet, crs=partial(_crs_or_beside, sheet, beside)) for sheet in sheets]
    return sheets


def _crs_or_beside(sheet: Sheet, prj: Path) -> str | None:
    """A .prj speaks for a format that cannot name its system, such as CSV."""
    return sheet.crs() or prj.read_text("utf-8-sig", errors="replace").strip() or None


class _OpenShapes(OpenFile):
    def _text(self, stream: IO[bytes]) -> list[Sheet]:
        try:
            text = b"".join(to_utf8(self._chunks(stream), None))
        except CutOffError:
            raise InputError(
                "The file breaks off as a cut download does: fetch it again."
            ) from None
        if is_json(text[: 1 << 16]):
            with suppress(ValueError, RecursionError):  # the reader of rows allows more
                if sheets := json_sheets(json.loads(text)):
                    return sheets
        return super()._text(io.BytesIO(text))

    def _archive(self, path: Path, depth: int) -> list[Sheet]:
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            found = {member[0] for name in names if (member := _GDAL_MEMBER.match(name))}
            found |= {re.sub("(?i)map$", "tab", n) for n in names if n.lower().endswith(".map")}
            if found and not any(name.lower().endswith(".shp") for name in names):
                check_unpacked(sum(member.file_size for member in archive.infolist()), self.size)
                return [
                    sheet
                    for name in sorted(found)
                    for sheet in gdal_tables(f"/vsizip/{{{path.resolve()}}}/{name}", self._options)
                ]
        return super()._archive(path, depth)
