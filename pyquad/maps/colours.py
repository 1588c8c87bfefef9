"""The colours of every map, so that pictures, PNG tiles and legends agree."""

import io
from functools import cache

import matplotlib
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from numpy.typing import NDArray
from PIL import Image

from pyquad._util.arrays import Floats
from pyquad.errors import InputError
from pyquad.maps.scale import Scale

# Perceptually uniform, and light where the density is low, like the paper or map beneath it.
COLORMAP = "magma_r"

# Grey in the middle, so that ground with a ratio of 1 differs from ground with none.
DIVERGING = LinearSegmentedColormap.from_list(
    "ratio", ["#1c4f96", "#6ba3d0", "#e9e7e4", "#ec8a62", "#a3122a"]
)

OF_DIRECTION = {"up": "#d1242f", "down": "#0969da"}  # of an alarm or a finding

# A palette has 256 entries: the first is clear, then the lowest colour fades in over the decade
# below the scale, and the rest are the scale.
FADE_STEPS = 24
SCALE_STEPS = 256 - FADE_STEPS


@cache
def palette(colormap: str = COLORMAP) -> NDArray[np.uint8]:
    """Give the RGBA rows that `shades` indexes."""
    if colormap not in matplotlib.colormaps:
        raise InputError(f"matplotlib has no colormap {colormap!r}: try viridis or YlOrRd.")
    positions = np.concatenate([np.zeros(FADE_STEPS), np.linspace(0, 1, SCALE_STEPS)])
    colours = np.array(matplotlib.colormaps[colormap](positions, bytes=True))
    colours[:FADE_STEPS, 3] = np.linspace(0, 255, FADE_STEPS, endpoint=False)
    return colours


def shades(values: Floats, scale: Scale) -> NDArray[np.uint8]:
    """Give each value's row of the palette."""
    position = scale.position(values)
    decades_below = position * (np.log10(scale.low) - np.log10(scale.high))
    shade = np.where(
        position < 0, FADE_STEPS * (1 - decades_below), FADE_STEPS + SCALE_STEPS * position
    )
    return np.asarray(np.clip(shade, 0, 255), np.uint8)


def to_png(values: Floats, scale: Scale) -> bytes:
    """Colour a grid of values."""
    return _png(shades(values, scale), palette())


def ratios_to_png(ratios: Floats, scale: Scale) -> bytes:
    """Colour a grid of ratios, which is NaN where there is none."""
    shade = np.nan_to_num(1 + (254 * scale.position(ratios).clip(0, 1)).round())
    rows = np.vstack([np.zeros(4, np.uint8), DIVERGING(np.linspace(0, 1, 255), bytes=True)])
    return _png(shade.astype(np.uint8), rows)


def ground_to_png(sea: Floats, border: Floats) -> bytes:
    """Colour the shares of each pixel that are sea, and that are a border."""
    rows = np.array([(0, 0, 0, 0), (208, 222, 233, 255), (150, 155, 162, 255)], np.uint8)
    return _png(np.select([sea > 0.5, border > 0.5], [1, 2]).astype(np.uint8), rows)


def _png(shade: NDArray[np.uint8], rows: NDArray[np.uint8]) -> bytes:
    image = Image.fromarray(shade)
    image.putpalette(rows.tobytes(), "RGBA")
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()
