"""The faults of a Shapefile that GDAL passes on in silence."""

import codecs
import logging
from functools import partial
from pathlib import Path

from pyquad.errors import InputError

log = logging.getLogger(__name__)

# Where the headers of the .shp and of the .dbf keep these.
_LENGTH_IN_WORDS = slice(24, 28)
_FIRST_RECORD, _CODE_PAGE = slice(8, 10), slice(29, 30)


def check_whole(path: Path) -> None:
    """Refuse a cut file, whose last rows would only seem to have no shape."""
    with path.open("rb") as file:
        stated_size = 2 * int.from_bytes(file.read(32)[_LENGTH_IN_WORDS], "big")
    if path.stat().st_size < stated_size:
        raise InputError("The file breaks off as a cut download does: fetch it again.")
    if not _beside(path, ".shx"):
        raise InputError(
            "A Shapefile is several files, and its .shx is missing: put that, the .dbf and the "
            ".prj beside it."
        )


def unstated_encoding(path: Path) -> str | None:
    """Tell the encoding from the text, unless the .cpg or the .dbf's header states it."""
    if _beside(path, ".cpg") or not (table := _beside(path, ".dbf")):
        return None
    with table.open("rb") as file:
        header = file.read(32)
        if header[_CODE_PAGE] != b"\0":
            return None
        file.seek(int.from_bytes(header[_FIRST_RECORD], "little"))
        texts = codecs.iterdecode(iter(partial(file.read, 1 << 20), b""), "utf-8", "replace")
        if not any("\ufffd" in text for text in texts):
            return "UTF-8"
    log.warning("The text is not UTF-8, and was read as cp1252 (`encoding`).")
    return "cp1252"


def _beside(path: Path, suffix: str) -> Path | None:
    return next(filter(Path.exists, map(path.with_suffix, (suffix, suffix.upper()))), None)
