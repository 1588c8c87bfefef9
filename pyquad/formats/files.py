"""Choosing a file's format, and handing the work to the module for it."""

import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pyquad._util.checks import one_of
from pyquad._util.extras import needs_extra
from pyquad.core.entry import Entry
from pyquad.core.raster import Quantity
from pyquad.errors import InputError
from pyquad.formats.destination import replacing

FORMAT_OF_SUFFIX = {
    ".geojson": "geojson",
    ".json": "geojson",
    ".gpkg": "geopackage",
    ".geoparquet": "geoparquet",
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".csv": "csv",
    ".parquet": "parquet",
}
ROW_FORMAT_OF_SUFFIX = {  # for a result's rows
    suffix: format
    for suffix, format in FORMAT_OF_SUFFIX.items()
    if format not in ("geotiff", "parquet")
}
FORMATS = tuple(dict.fromkeys(FORMAT_OF_SUFFIX.values()))
MAX_BANDS = 256

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def format_for(path: str | os.PathLike[str], format: str | None) -> str:
    """Give the format that was named, or else the one that the file's name implies."""
    chosen = format.lower() if format else FORMAT_OF_SUFFIX.get(Path(path).suffix.lower())
    if chosen not in FORMATS:
        raise InputError(
            f"End the file's name in one of {' '.join(FORMAT_OF_SUFFIX)}, or give `format` as one "
            f"of {', '.join(FORMATS)}."
        )
    return chosen


def write(
    entries: Iterable[Entry],
    path: str | os.PathLike[str],
    format: str,
    *,
    zoom: int | None = None,
    quantity: str | None = None,
) -> None:
    """Write densities to a file, whole or not at all."""
    from pyquad.formats import coefficients, polygons

    writers = {"csv": coefficients.write_csv, "parquet": coefficients.write_parquet}
    with replacing(path) as draft:
        if format == "geotiff":
            _write_geotiff(
                entries, draft, zoom, one_of(quantity or Quantity.VALUE, "quantity", Quantity)
            )
            return
        _refuse_raster_options({"zoom": zoom, "quantity": quantity})
        if format in writers:
            writers[format](entries, draft)
        else:
            polygons.write(entries, draft, format)


def read(path: str | os.PathLike[str], **raster_options: Any) -> Iterator[Entry]:
    """Read coefficients or a GeoTIFF, whichever the file's first bytes show it to be."""
    file = Path(path)
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    with file.open("rb") as stream:
        start = stream.read(4)
    if start in _TIFF_STARTS:
        with needs_extra("gis", "Reading a GeoTIFF"):
            from pyquad.formats import geotiff_import

        return iter([geotiff_import.read(file, **raster_options)])
    from pyquad.formats import coefficients

    if start == b"SQLi" or start.startswith(b"{"):
        raise InputError(
            f"{file} holds shapes: import reads coefficients, as export writes them to .csv or "
            ".parquet, and GeoTIFF."
        )
    _refuse_raster_options(raster_options)
    return coefficients.read(file, parquet=start == b"PAR1")


def _write_geotiff(
    entries: Iterable[Entry], file: Path, zoom: int | None, quantity: Quantity
) -> None:
    with needs_extra("gis", "Writing a GeoTIFF"):
        from pyquad.formats import geotiff_export

    bands = list(itertools.islice(entries, MAX_BANDS + 1))
    if len(bands) > MAX_BANDS:
        raise InputError(
            f"A GeoTIFF holds up to {MAX_BANDS} densities: choose some with `labels` or `top`, "
            "or pool them with `union`."
        )
    geotiff_export.write(bands, file, zoom, quantity)


def _refuse_raster_options(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"`{name}` applies only to a GeoTIFF.")
