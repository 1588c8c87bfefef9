"""JSON, JSON Lines and GeoJSON, a record at a time, so that the file need not fit in memory."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from pyquad.errors import InputError
from pyquad.loaders.batches import BATCH_ROWS, cut_off, lined_batch
from pyquad.loaders.files.encodings import CutOffError
from pyquad.loaders.limits import MAX_NESTING, MAX_ROW_BYTES, row_too_long, too_deep
from pyquad.loaders.source import Batch, BrokenRow, FileOptions

BATCH_CHARACTERS = 4 << 20

_SPACE = re.compile(r"[\s\x1e]*")
# People leave comments and Markdown fences between values.
_COMMENT = re.compile(r"(?://|#|```)[^\n]*\n|/\*(?s:.*?)\*/")
_COMMENT_START = re.compile(r"//|/\*|#|```|(?:/|``?)\Z")
_GAP = rf"(?:[\s\x1e]+|{_COMMENT.pattern})*+"
_JSON_START = re.compile(rf'{_GAP}(\{{{_GAP}["}}]|\[{_GAP}[\[{{\]])')
_UNFINISHED = re.compile(r"[-+.\w\\]{0,12}\s*\Z")
_ROW_LISTS = {"features", "records", "results", "rows", "data", "items", "value"}
_ENVELOPES = ("properties", "attributes", "fields")


def is_json(head: bytes) -> bool:
    """Tell whether text starts with a JSON object, or with a list of objects or lists."""
    return bool(_JSON_START.match(head.decode(errors="ignore")))


def declared_crs(document: Any) -> str | None:
    """Give the coordinate system that GeoJSON or Esri's JSON names."""
    esri = (_dig(document, "spatialReference", key) for key in ("latestWkid", "wkid", "wkt"))
    declared = _dig(document, "crs", "properties", "name") or next(filter(None, esri), None)
    return str(declared) if declared else None


class JsonReader:
    """Finds the rows: a list, an object that holds the list, or one object after another."""

    def __init__(self, chunks: Iterable[bytes], options: FileOptions) -> None:
        self._text = _Scanner(chunks)
        self._options = options
        self._about: dict[str, Any] = {}  # what the document holds beside its rows

    @property
    def crs(self) -> str | None:
        """The coordinate system that the document has declared so far."""
        return declared_crs(self._about)

    def batches(self) -> Iterator[Batch]:
        lines: list[int] = []
        records: list[dict[str, Any]] = []
        broken: list[BrokenRow] = []
        line, batch_end = 0, BATCH_CHARACTERS
        try:
            for start, value in self._rows():
                line = max(start, line + 1)  # a line names one row, even if all are on the first
                if (record := self._record(value)) is None:
                    broken.append(BrokenRow(line, "not a JSON object", json.dumps(value)))
                    continue
                lines.append(line)
                records.append(record)
                if self._text.offset >= batch_end or len(records) == BATCH_ROWS:
                    yield lined_batch(records, lines, broken)
                    lines, records, broken = [], [], []
                    batch_end = self._text.offset + BATCH_CHARACTERS
        except CutOffError:
            broken += cut_off(self._text.line, self._text.rest(), self._options)
        yield lined_batch(records, lines, broken)

    def _rows(self) -> Iterator[tuple[int, Any]]:
        text = self._text
        first = True
        while mark := text.peek():
            line = text.line
            if mark == "[":
                yield from self._list()
            elif first and mark == "{":
                yield from self._document()
            else:
                yield line, text.value()
            first = False
            text.skip(",")

    def _list(self) -> Iterator[tuple[int, Any]]:
        text = self._text
        text.expect("[")
        while not text.skip("]"):
            yield text.line, text.value()
            if text.peek() != "]":
                text.expect(",")

    def _document(self) -> Iterator[tuple[int, Any]]:
        """Give the rows that the first object holds, or else the object itself."""
        text, about, line, found = self._text, self._about, self._text.line, False
        text.expect("{")
        while not text.skip("}"):
            key = str(text.value())
            text.expect(":")
            if not found and text.opens_list_of_rows(named=key.lower() in _ROW_LISTS):
                found = True
                yield from self._list()
            else:
                about[key] = text.value()
            text.skip(",")
        if not found:
            inner = [] if text.peek() else _inner_rows(about)
            yield from ((line, row) for row in inner or [about])

    def _record(self, value: Any) -> dict[str, Any] | None:
        if isinstance(value, list) and (names := self._declared_columns()):
            return dict(zip(names, value, strict=False))
        if not isinstance(value, dict):
            return None
        for envelope in _ENVELOPES:
            if isinstance(value.get(envelope), dict):
                outer = {k: v for k, v in value.items() if k not in (envelope, "bbox")}
                if envelope == "properties" and "geometry" in outer:
                    outer.pop("type", None)
                shape = {"geometry": outer["geometry"]} if "geometry" in outer else {}
                return {**outer, **value[envelope], **shape}
        return {"geometry": value.get("geometry")} if value.get("type") == "Feature" else value

    def _declared_columns(self) -> list[str]:
        """Name the cells of rows that are lists, as Socrata, CKAN and pandas write them."""
        about = self._about
        columns = _dig(about, "meta", "view", "columns") or about.get("fields")
        columns = columns or about.get("columns")
        return [
            str(column.get("fieldName") or column.get("id") or column.get("name"))
            if isinstance(column, dict)
            else str(column)
            for column in (columns if isinstance(columns, list) else [])
        ]


def _dig(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _inner_rows(document: dict[str, Any], depth: int = 0) -> list[Any]:
    """Find rows further down, as in {"result": {"records": [...]}}, or stored by column."""
    if depth > MAX_NESTING:
        raise too_deep("The document")
    values = list(document.values())
    if len(values) > 1 and all(_is_column(v) and len(v) == len(values[0]) for v in values):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if len(values) > 1 and all(
        isinstance(v, dict) and v.keys() == values[0].keys() for v in values
    ):
        if all(key.isdigit() for key in values[0]):
            return [{name: column[key] for name, column in document.items()} for key in values[0]]
        return values
    for key, value in sorted(document.items(), key=lambda item: item[0] not in _ROW_LISTS):
        if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
            if key in _ROW_LISTS or "type" not in document:
                return value
        elif isinstance(value, dict) and (rows := _inner_rows(value, depth + 1)):
            return rows
    return []


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(cell, dict) for cell in value)


class _Scanner:
    """A window on the text, from which `json` decodes one value at a time."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._decode = json.JSONDecoder(strict=False).raw_decode
        self._window, self._at = "", 0
        self._cut_off = False
        self.line, self.offset = 1, 0

    def peek(self) -> str:
        """Pass over white space and comments, and give the next character if there is one."""
        while True:
            space = _SPACE.match(self._window, self._at)
            self._move(space.end() if space else self._at)
            mark = self._window[self._at : self._at + 1]
            if mark and not (mark in "/#`" and _COMMENT_START.match(self._window, self._at)):
                return mark
            if comment := _COMMENT.match(self._window, self._at):
                self._move(comment.end())
            elif not self._extend():
                if self._cut_off or self.rest().startswith("/*"):
                    raise CutOffError
                return ""

    def skip(self, mark: str) -> bool:
        found = self.peek() == mark
        self._move(self._at + found)
        return found

    def expect(self, mark: str) -> None:
        if not self.skip(mark):
            raise self._invalid(f"Expecting {mark!r}", self._at) if self.peek() else CutOffError

    def opens_list_of_rows(self, *, named: bool) -> bool:
        """Tell whether a list of objects comes next, which is `named` as rows are or is long."""
        if self.peek() != "[":
            return False
        if len(self._window) - self._at < 1 << 20:
            self._extend()
        ahead = self._window[self._at : self._at + (1 << 20)]
        if named:
            return bool(re.match(r"\[\s*[\[{\]]", ahead))
        try:
            self._decode(ahead)
        except (ValueError, RecursionError):
            return bool(re.match(r"\[\s*\{", ahead))
        return False

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = self._decode(self._window, self._at)
            except RecursionError:
                raise too_deep(f"Line {self.line:,}") from None
            except json.JSONDecodeError as error:
                if not (error.msg.startswith("Unterm") or _UNFINISHED.match(error.doc, error.pos)):
                    raise self._invalid(error.msg, error.pos) from None
                if not self._extend():
                    raise CutOffError from None
            except ValueError:
                raise self._invalid("A number is too long", self._at) from None
            else:
                if end - self._at > MAX_ROW_BYTES:
                    raise row_too_long(f"The value at line {self.line:,}")
                if end < len(self._window) - 2 or not self._extend():  # a number may go on
                    self._move(end)
                    return value

    def rest(self) -> str:
        return self._window[self._at :]

    def _move(self, to: int) -> None:
        self.line += self._window.count("\n", self._at, to)
        self.offset += to - self._at
        self._at = to

    def _extend(self) -> bool:
        if len(self._window) - self._at > MAX_ROW_BYTES:
            raise row_too_long(f"The value at line {self.line:,}")
        try:
            chunk = next(self._chunks, None)
        except CutOffError:
            chunk, self._cut_off = None, True
        if chunk is not None:
            self._window, self._at = self.rest() + chunk.decode(), 0
        return chunk is not None

    def _invalid(self, problem: str, position: int) -> InputError:
        line = self.line + self._window.count("\n", self._at, position)
        return InputError(f"Line {line:,} is not valid JSON: {problem.removesuffix(' at')}.")
