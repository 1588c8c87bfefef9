"""A picture of one density, or of a grid of them."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pyquad import tiles
from pyquad._util import checks
from pyquad._util.arrays import Floats
from pyquad._util.extras import needs_extra
from pyquad._util.wording import counted, rounded
from pyquad.core.density import Density
from pyquad.core.names import readable
from pyquad.core.queryable import Queryable
from pyquad.core.raster import Frame, Quantity
from pyquad.errors import InputError
from pyquad.maps.boundary import Boundary, boundary_lines
from pyquad.maps.generalisation import Pyramid, for_picture
from pyquad.maps.scale import Scale, home_frame, scaled, without_haze
from pyquad.store.stored import StoredDensity

if TYPE_CHECKING:
    from pyquad.maps.layout import Picture

log = logging.getLogger(__name__)

Subject: TypeAlias = Queryable | Iterable[Queryable] | Mapping[str, Queryable]

FORMATS = (".png", ".svg", ".pdf")
MAX_PANELS = 64
MAX_DPI = 600
MAX_ASPECT = 1.8
_AROUND_A_POINT = 2.0**-16  # of the world: some 500 m


def plot(
    densities: Subject,
    path: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
    boundary: Boundary | None = None,
    outlines: bool = False,
    box: tuple[float, float, float, float] | None = None,
    quantity: str | None = None,
    limits: tuple[float, float] | None = None,
    colormap: str | None = None,
    columns: int | None = None,
    dpi: float = 150,
    zoom: int | None = None,
) -> Picture:
    """Draw a density, a list of them, or a mapping from headings to them, on one log scale.

    It gives a matplotlib figure, and writes it to `path` as PNG, SVG or PDF. `boundary` is a file
    of shapes or shapely geometry to draw on top, and `outlines` draws the stored tiles. By
    default the `box` (west, south, east, north) and the colours' `limits` (low, high) hold nearly
    all of the mass, and the `quantity` is "intensity", or "value" if a density has no total.

    Detail too fine to read is averaged or smoothed, as the legend then says. With `zoom`, it is
    averaged over the tiles of that zoom instead.
    """
    check_picture_name(path)
    checks.number(dpi, "dpi", 20, MAX_DPI)
    if columns is not None:
        checks.whole(columns, "columns", 1, MAX_PANELS)
    if zoom is not None:
        zoom = checks.whole(zoom, "zoom", 0, tiles.MAX_ZOOM)
    headed = _headed(densities)
    periods = [_during(density) for _, density in headed]
    is_shared = len(set(periods)) == 1
    panels = []
    for (heading, density), period in zip(headed, periods, strict=True):
        fetched = density.fetch()
        panels.append((heading, _facts(fetched, "" if is_shared else period), fetched))
    picture = draw_densities(
        panels,
        period=periods[0] if is_shared else " in each map's period",
        title=title,
        boundary=boundary,
        outlines=outlines,
        frame=None if box is None else Frame.of_box(*_numbers(box, 4, "box")),
        quantity=quantity,
        scale=None if limits is None else Scale(*_numbers(limits, 2, "limits")),
        colormap=colormap,
        columns=columns,
        dpi=dpi,
        zoom=zoom,
        say=log.info,
    )
    if path is not None:
        picture.write(path)
    return picture


def draw_densities(
    panels: Sequence[tuple[str, str, Density]],
    *,
    boundary: Boundary | None,
    outlines: bool = False,
    frame: Frame | None = None,
    quantity: str | None = None,
    scale: Scale | None = None,
    colormap: str | None = None,
    zoom: int | None = None,
    period: str = "",
    say: Callable[..., None] = log.debug,
    **arrangement: Any,
) -> Picture:
    """Draw densities, each under a heading and a line of facts.

    The words of `period` follow the unit, and `say` is told what was chosen.
    """
    with needs_extra("plot", "Drawing a picture"):
        from pyquad.maps import colours
        from pyquad.maps.figure import Panel
        from pyquad.maps.layout import SCREEN_DPI, PictureLayout, map_width
        from pyquad.maps.legend import Legend

    totals = [density.total for *_, density in panels]
    shown = checks.one_of(quantity or Quantity.shown_for(totals), "quantity", Quantity)
    if not shown.per_km2:
        raise InputError("A picture's `quantity` is intensity or value.")
    palette = colours.palette(colormap or colours.COLORMAP)
    pyramids = [Pyramid(scaled(d.pieces(), shown.factor(d.total))) for *_, d in panels]
    lines = [] if boundary is None else boundary_lines(boundary)
    if not any(len(density) for *_, density in panels):
        log.warning("There is nothing to see: an empty density is 0 everywhere.")
        say = log.debug
    if frame is None:
        frame = home_frame([pyramid.overview() for pyramid in pyramids])
        frame = proportioned(_reaching(frame, lines), margin=0.02)
        say("The map shows %.4f %.4f %.4f %.4f (`box`).", *frame.box())
    frame = proportioned(frame, margin=0)
    aspect = frame.width / frame.height
    layers, how = for_picture(pyramids, frame, SCREEN_DPI * map_width(len(panels), aspect), zoom)
    unit = shown.unit + period * shown.in_events
    if scale is None:
        scale = Scale.fitting(layers)
        layers = list(map(without_haze, layers))
        say("The colours run from %s to %s %s (`limits`).", *map(rounded, astuple(scale)), unit)
    legend = Legend.logarithmic(scale, unit, how, colormap or colours.COLORMAP)
    layout = PictureLayout(len(panels), aspect, legend, **arrangement)
    for axes, (heading, facts, density), pieces in zip(layout.maps, panels, layers, strict=True):
        panel = Panel(axes, frame)
        panel.draw_density(pieces, scale, palette)
        if outlines:
            panel.draw_tiles(density)
        panel.draw_boundary(lines)
        layout.head(axes, heading, facts)
        panel.draw_globe(is_named=axes is layout.last_row[0])
        if axes is layout.last_row[0]:
            panel.draw_scale_bar()
    return layout.picture


def check_picture_name(path: str | os.PathLike[str] | None) -> None:
    if path is not None and Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"A picture's name ends in .png, .svg or .pdf, unlike {path}.")


def check_panel_count(count: int) -> None:
    if not 1 <= count <= MAX_PANELS:
        raise InputError(
            f"A picture has from 1 to {MAX_PANELS} panels, not {count:,}: choose densities with "
            "`labels` or `top`, or pool them with `union`."
        )


def _headed(densities: Subject) -> list[tuple[str, Queryable]]:
    if isinstance(densities, Mapping):
        headed = [(str(heading), density) for heading, density in densities.items()]
    else:
        listed = densities if isinstance(densities, Iterable) else [densities]
        headed = [(readable(getattr(d, "name", None) or ""), d) for d in listed]
    if not all(isinstance(density, Queryable) for _, density in headed):
        raise InputError("plot draws densities, such as db['crimes/THEFT'] or model.density_.")
    check_panel_count(len(headed))
    return headed


def _during(density: Queryable) -> str:
    period = density.period if isinstance(density, StoredDensity) else ""
    return period and f" {period}"


def _facts(density: Density, period: str) -> str:
    total, facts = density.total, [counted(len(density.factor().z), "tile")]
    if density.parent is not None:
        facts[0] += " on a base"
    if total is not None:
        whole = total >= 10 or total.is_integer()
        events = counted(round(total), "event") if whole else f"{total:.3g} events"
        facts = [events + period] if period else [events, *facts]
    return " · ".join(facts)


def _numbers(given: Iterable[float], count: int, name: str) -> list[float]:
    with suppress(TypeError, ValueError):
        if len(numbers := list(map(float, given))) == count:
            return numbers
    raise InputError(f"`{name}` takes {count} numbers, not {given!r}.")


def _reaching(frame: Frame, lines: list[Floats]) -> Frame:
    """Take in the whole of a boundary, unless it is much larger than the frame or elsewhere."""
    if not lines:
        return frame
    u, v = tiles.to_world(*np.concatenate(lines).T)
    corners = np.minimum(frame[:2], (u.min(), v.min())), np.maximum(frame[2:], (u.max(), v.max()))
    wider = Frame(*np.concatenate(corners))
    return wider if wider.width * wider.height < 2 * frame.width * frame.height else frame


def proportioned(frame: Frame, margin: float) -> Frame:
    """Add a margin, and widen a sliver until headings and a legend fit beside it."""
    border = 2 * margin * max(frame.width, frame.height) or _AROUND_A_POINT * (frame.width == 0)
    width = min(max(frame.width, frame.height / MAX_ASPECT) + border, 1)
    height = min(max(frame.height, frame.width / MAX_ASPECT) + border, 1)
    left = frame.left - (width - frame.width) / 2
    top = min(max(frame.top - (height - frame.height) / 2, 0), 1 - height)
    return Frame(left, top, left + width, top + height)
