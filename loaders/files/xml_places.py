"""KML and GPX, a place at a time, so that the file need not fit in memory."""

import html
import logging
import re
from collections.abc import Iterable, Iterator
from typing import NoReturn, TypeAlias
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pyquad.errors import InputError
from pyquad.loaders.batches import cut_off, lined_batch
from pyquad.loaders.files.encodings import CutOffError
from pyquad.loaders.limits import MAX_NESTING, MAX_ROW_BYTES, row_too_long, too_deep
from pyquad.loaders.source import Batch, FileOptions

log = logging.getLogger(__name__)

_Record: TypeAlias = dict[str, str | None]

_ROWS_PER_BATCH = 10_000
_START = re.compile(rb"\s*<(!doctype|!--|html|\?xml|(\w+:)?(kml|gpx)\b)", re.IGNORECASE)
_NOT_A_TABLE = "The file is a web page or XML other than KML and GPX: export the data as CSV."
_GPX_POINTS = {"wpt": "waypoint", "trkpt": "track", "rtept": "route"}
_GROUPS = {"Folder": "folder", "trk": "track", "rte": "route"}
_KML_TEXTS = {
    "name": "name",
    "description": "description",
    "address": "address",
    "time": "TimeStamp/when",
    "begin_time": "TimeSpan/begin",
    "end_time": "TimeSpan/end",
}
# GIS programs write a place's attributes as a table in its description.
_TABLE_ROW = re.compile(r"<t[dh][^<>]*>([^<]+)</t[dh]>\s*<td[^<>]*>([^<]*)</td>\s*</tr>", re.I)


def is_xml(head: bytes) -> bool:
    return bool(_START.match(head))


def read_places(chunks: Iterable[bytes], options: FileOptions) -> Iterator[Batch]:
    """Give a row for each placemark or point of UTF-8 text."""
    reader, broken = _PlaceReader(options.as_shapes), []
    try:
        for chunk in chunks:
            reader.feed(chunk)
            if len(reader.records) >= _ROWS_PER_BATCH:
                yield lined_batch(reader.records, reader.lines, [])
                reader.records, reader.lines = [], []
        reader.finish()
    except CutOffError:
        broken = cut_off(reader.line, "", options)
    yield lined_batch(reader.records, reader.lines, broken)


class _PlaceReader:
    """Builds a tree for each place, and passes over the rest. Names lose their prefixes."""

    def __init__(self, as_shapes: bool) -> None:
        self._as_shapes = as_shapes
        self.records: list[_Record] = []
        self.lines: list[int] = []
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, self._refuse_entity
        self._open: list[tuple[str, list[str]]] = []  # each element's tag, and its name's text
        self._place: TreeBuilder | None = None
        self._place_depth = self._place_line = self._last_line = 0
        self._fed = self._settled = 0  # bytes given, and those before the place being read
        self._root, self._sources = "", set[str]()

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    def feed(self, chunk: bytes) -> None:
        chunk = chunk if self._fed else chunk.lstrip()
        self._fed += len(chunk)
        try:
            self._parser.Parse(chunk, False)
        except expat.ExpatError as error:
            if not self._root:
                raise InputError(_NOT_A_TABLE) from None
            problem = expat.ErrorString(error.code)
            raise InputError(f"Line {error.lineno:,} is not valid XML: {problem}.") from None
        if self._fed - self._settled > MAX_ROW_BYTES:
            raise row_too_long(f"The place at line {self.line:,}")

    def finish(self) -> None:
        try:
            self._parser.Parse(b"", True)
        except expat.ExpatError:
            raise CutOffError if self._root else InputError(_NOT_A_TABLE) from None
        if len(self._sources) > 1:
            log.warning(
                "The points are of several sorts (%s): choose by the column 'source' with `where`.",
                ", ".join(sorted(self._sources)),
            )

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        self._root = self._root or tag
        if self._root not in ("kml", "gpx", "Document"):
            raise InputError(_NOT_A_TABLE)
        if len(self._open) >= MAX_NESTING:
            raise too_deep(f"Line {self.line:,}")
        if self._place is None:
            self._settled = self._parser.CurrentByteIndex
            if tag == "Placemark" or tag in _GPX_POINTS:
                self._place, self._place_depth = TreeBuilder(), len(self._open)
                self._place_line = self.line
        if self._place:
            self._place.start(tag, attributes)
        self._open.append((tag, []))

    def _text(self, text: str) -> None:
        if self._place:
            self._place.data(text)
        elif self._open[-1][0] == "name":
            self._open[-2][1].append(text)

    def _end(self, name: str) -> None:
        tag = self._open.pop()[0]
        if self._place is None:
            return
        place = self._place.end(tag)
        if len(self._open) > self._place_depth:
            return
        self._place = None
        groups = {_GROUPS[g]: "".join(text) for g, text in self._open if g in _GROUPS and text}
        if tag in _GPX_POINTS:
            self._sources.add(_GPX_POINTS[tag])
        for record in (
            [_gpx_point(place)] if tag in _GPX_POINTS else _placemark(place, self._as_shapes)
        ):
            self._last_line = max(self._place_line, self._last_line + 1)  # a line names one row
            self.records.append(record | {k: v for k, v in groups.items() if k not in record})
            self.lines.append(self._last_line)

    def _refuse_entity(self, *declaration: object) -> NoReturn:
        raise InputError("The XML declares entities, which KML and GPX never do: remove them.")


def _gpx_point(point: Element) -> _Record:
    leaves = {part.tag: part.text for part in point.iter() if part is not point and not len(part)}
    position = {axis: point.get(axis) for axis in ("lon", "lat")}
    return {**leaves, **position, "source": _GPX_POINTS[point.tag]}


def _placemark(place: Element, as_shapes: bool) -> Iterator[_Record]:
    """Give the placemark's row, or one for each point of its track."""
    record = {name: text for name, path in _KML_TEXTS.items() if (text := place.findtext(path))}
    cells = _TABLE_ROW.findall(record.get("description", ""))
    fields = [
        *((html.unescape(name), html.unescape(value)) for name, value in cells),
        *((data.get("name", ""), data.findtext("value", "")) for data in place.iter("Data")),
        *((data.get("name", ""), data.text or "") for data in place.iter("SimpleData")),
    ]
    if cells:
        del record["description"]
    record |= {name: value for name, value in fields if value != "<Null>"}
    if place.find(".//Track") is None:
        yield {**record, "geometry": _as_wkt(place, as_shapes)}
    for track in place.iter("Track"):
        times = (when.text for when in track.iter("when"))
        for point in track.iter("coord"):
            yield {**record, "time": next(times, None), "geometry": f"POINT ({point.text})"}


def _as_wkt(place: Element, as_shapes: bool) -> str | None:
    """Give the placemark's points, areas or lines. Only for an event do the points come first."""

    def paths(element: Element, *where: str) -> list[str]:
        found = (one for path in where for one in element.iterfind(f".//{path}//coordinates"))
        return [f"({_pairs(one.text or '')})" for one in found]

    rings = (paths(area, "outerBoundaryIs", "innerBoundaryIs") for area in place.iter("Polygon"))
    kinds = [
        ("POLYGON", [f"({', '.join(area)})" for area in rings if area]),
        ("LINESTRING", paths(place, "LineString", "LinearRing")),
    ]
    kinds.insert(len(kinds) if as_shapes else 0, ("POINT", paths(place, "Point")))
    for kind, parts in kinds:
        if parts:
            return f"MULTI{kind} ({', '.join(parts)})" if parts[1:] else f"{kind} {parts[0]}"
    return None


def _pairs(coordinates: str) -> str:
    """Respell "lon,lat,height lon,lat,height". People also put spaces around the commas."""
    tuples = ",".join(map(str.strip, coordinates.split(","))).split()
    return ", ".join(" ".join(numbers.split(",")[:2]) for numbers in tuples)
