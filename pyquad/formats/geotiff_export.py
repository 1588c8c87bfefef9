"""Densities as a Cloud Optimised GeoTIFF in EPSG:3857, whose pixels are the tiles of one zoom."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import rasterio.windows
from rasterio.io import DatasetWriter, MemoryFile
from rasterio.transform import from_bounds

from pyquad import tiles
from pyquad._util import checks
from pyquad.core.entry import Entry
from pyquad.core.raster import Frame, PixelWindow, Quantity, cell_zoom, joined, render
from pyquad.core.results import Pieces
from pyquad.errors import InputError

log = logging.getLogger(__name__)

# Over all bands.
DEFAULT_PIXELS = 2**26
MAX_PIXELS = 2**30
STRIP_ROWS = 512


def write(entries: Sequence[Entry], file: Path, zoom: int | None, quantity: Quantity) -> None:
    """Write a band for each density. Tiles finer than `zoom` are averaged, keeping their mass."""
    layers = [entry.density.pieces() for entry in entries]
    window = _window(joined(layers), len(layers), zoom, max(map(cell_zoom, layers)))
    # GDAL makes a COG only by copying. Both are in memory, where level ground compresses well,
    # since GDAL can leave a file short on a full disk without saying so.
    with MemoryFile() as plain, MemoryFile() as optimised:
        with _new_raster(plain, window, len(layers)) as raster:
            for band, (entry, pieces) in enumerate(zip(entries, layers, strict=True), start=1):
                _describe(raster, band, entry, quantity)
                _fill(raster, band, pieces, window, quantity, entry.density.total)
        options = {"compress": "deflate", "resampling": "average", "bigtiff": "if_safer"}
        rasterio.shutil.copy(plain.name, optimised.name, driver="COG", **options)
        file.write_bytes(optimised.getbuffer())
    log.info(
        "The raster has %s × %s pixels at zoom %d (`zoom`), in %s (`quantity`).",
        f"{window.width:,}",
        f"{window.height:,}",
        window.zoom,
        quantity.unit,
    )


def _new_raster(memory: MemoryFile, window: PixelWindow, bands: int) -> DatasetWriter:
    return memory.open(
        driver="GTiff",
        width=window.width,
        height=window.height,
        count=bands,
        dtype="float32",
        crs="EPSG:3857",
        transform=from_bounds(*window.frame.metres(), window.width, window.height),
        tiled=True,
        interleave="band",
        compress="zstd",
        zstd_level=1,
        bigtiff="if_safer",
    )


def _window(pieces: Pieces, bands: int, zoom: int | None, cells: int) -> PixelWindow:
    if not len(pieces.z):
        raise InputError("The density is empty, so there is no ground to make a raster of.")
    frame = Frame.around(pieces)
    windows = [PixelWindow.covering(frame, z) for z in range(tiles.MAX_ZOOM + 1)]

    def finest_within(pixels: int) -> int:
        return max(w.zoom for w in windows if w.width * w.height * bands <= pixels)

    if zoom is None:
        return windows[min(cells, finest_within(DEFAULT_PIXELS))]
    name = f"For a raster of at most {MAX_PIXELS:,} pixels in all, `zoom`"
    return windows[checks.whole(zoom, name, 0, finest_within(MAX_PIXELS))]


def _describe(raster: DatasetWriter, band: int, entry: Entry, quantity: Quantity) -> None:
    raster.set_band_description(band, entry.name)
    raster.set_band_unit(band, quantity.unit)
    about = {"quantity": quantity, "total": entry.density.total, "labels": dict(entry.labels)}
    raster.update_tags(band, PYQUAD=json.dumps(about))


def _fill(
    raster: DatasetWriter,
    band: int,
    pieces: Pieces,
    window: PixelWindow,
    quantity: Quantity,
    total: float | None,
) -> None:
    for row in range(0, window.height, STRIP_ROWS):
        strip = window._replace(y=window.y + row, height=min(STRIP_ROWS, window.height - row))
        values = render(pieces, strip) * quantity.factor(total)
        if not quantity.per_km2:
            values *= strip.areas_km2()
        place = rasterio.windows.Window(0, row, strip.width, strip.height)
        raster.write(values.astype(np.float32), band, window=place)
