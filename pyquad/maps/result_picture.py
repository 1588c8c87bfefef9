"""A result in one picture: its places in colour, with those that stand out outlined and named."""

import math
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from pyquad import tiles
from pyquad._util.extras import needs_extra
from pyquad.core.density import Density
from pyquad.core.queryable import Queryable, check_density
from pyquad.core.raster import Frame
from pyquad.core.results import Pieces
from pyquad.core.shapes import from_geojson, in_world
from pyquad.maps.boundary import Boundary, boundary_lines
from pyquad.maps.generalisation import Pyramid, for_picture
from pyquad.maps.pictures import check_picture_name, draw_densities, proportioned
from pyquad.maps.regions import presented
from pyquad.maps.scale import WORLD, Scale, home_frame, scaled
from pyquad.results.kind import Column
from pyquad.results.presentation import Place, Presentation
from pyquad.results.result import MOST_PANELS, Result

with needs_extra("plot", "Drawing a picture"):
    from matplotlib.axes import Axes

    from pyquad.maps import colours
    from pyquad.maps.charts import draw_chart, draw_ranking
    from pyquad.maps.figure import Panel
    from pyquad.maps.layout import FAINT_INK, INK, MARGIN, SCREEN_DPI, Picture, PictureLayout
    from pyquad.maps.legend import Legend

# Inches
_MAP, _KEY_WIDTH, _KEY_LINE, _CHART_HEIGHT = 6.6, 3.4, 0.22, 2.4
_SIDE_CHART = 5.2, 3.6  # its width and height, where it stands beside a tall map
_KEY_WRAP = 0.125  # to the second line of a long name
_LABELS = 2.4  # beside a ranking
_KEY_LETTERS, _RANKED = 33, 30


def plot_result(
    result: Result,
    path: str | os.PathLike[str] | None = None,
    *,
    column: str | None = None,
    title: str | None = None,
    boundary: Boundary | None = None,
    over: Queryable | None = None,
) -> Picture:
    """Give a matplotlib figure of a result, and write it to `path` as PNG, SVG or PDF.

    The colours show a `column` of the rows: by default the ratio, or else the expected events. A
    result that has a surface of ratios shows that, unless its rows are regions. Places that stand
    out are outlined, and the first are numbered and listed. `boundary` is as in `plot`. The density
    `over`, or else the result's own, is drawn beneath the places in grey. Places without shapes are
    ranked in a chart instead.
    """
    check_picture_name(path)
    shown = presented(result, boundary)
    picture = draw(shown, title or shown.title, boundary, column, over)
    if path is not None:
        picture.write(path)
    return picture


def draw(
    shown: Presentation,
    title: str | None,
    boundary: Boundary | None,
    column: str | None = None,
    over: Queryable | None = None,
) -> Picture:
    """Draw a result. Without a `title`, it has none of the words that a report puts around it."""
    warnings = [text.replace("`", "") for text in shown.result.params.get("cautions", [])]
    note = " ".join(filter(None, [shown.headline and f"{shown.headline}.", shown.note, *warnings]))
    note, densities = note if title else "", shown.result.densities or {}
    if densities and shown.parts and not shown.has_shapes:
        return _draw_densities(shown, densities, title, note, boundary)
    if shown.result.rows and not shown.has_shapes and shown.surface is None:
        return _draw_without_map(shown, shown.drawn(column), title, note)
    parts: Sequence[str | None] = [None] if shown.adds_up else [*shown.parts][:MOST_PANELS]
    panels = [[place for place in shown.places(part) if place.row["geojson"]] for part in parts]
    over = next(iter(densities.values()), None) if over is None else over
    maps = _Maps(shown, [place for places in panels for place in places], column, over, boundary)
    is_listed = title is not None and shown.adds_up
    listed = [place for place in panels[0] if place.is_numbered and is_listed]
    aspect = maps.frame.width / maps.frame.height
    side_chart = shown.chart if aspect < 1 else None
    across, tall = _SIDE_CHART if side_chart else (0, 0)
    layout = PictureLayout(
        len(parts),
        aspect,
        maps.legend,
        title=title,
        note=note + _left_out(shown, 0 if shown.adds_up else len(parts), "first") * bool(title),
        headings=not shown.adds_up,
        inches=_MAP,
        beside=max(_KEY_WIDTH * bool(listed), across),
        below=_CHART_HEIGHT * bool(shown.chart and not side_chart),
    )
    for axes, part, places in zip(layout.maps, parts, panels, strict=True):
        panel = maps.draw(axes, places)
        if part is not None:
            layout.head(axes, shown.parts[part], "")
        panel.draw_globe(is_named=axes is layout.last_row[0])
        if axes is layout.last_row[0]:
            panel.draw_scale_bar()
    _list(layout, shown, listed, tall)
    if not side_chart:
        return _with_chart(layout, shown)
    draw_chart(
        layout.place(layout.right + 0.8, layout.top + 0.3, across - 0.8, tall - 0.8), side_chart
    )
    return layout.picture


def _with_chart(layout: PictureLayout, shown: Presentation) -> Picture:
    if shown.chart:
        width = layout.picture.get_figwidth() - 2 * MARGIN
        draw_chart(layout.place(MARGIN + 0.5, layout.bottom + 0.3, width - 0.5, 1.6), shown.chart)
    return layout.picture


def _draw_without_map(shown: Presentation, column: Column, title: str | None, note: str) -> Picture:
    """Rank the places, as they have no shapes."""
    places = shown.listed(max(_RANKED // max(len(shown.parts), 1), 1))[:_RANKED]
    if title and len(places) < len(shown.result.rows):
        note += f" These are {len(places)} of the {len(shown.result.rows):,} rows."
    width, height = _MAP + 0.8, _KEY_LINE * (len(places) + 1)
    size: dict[str, Any] = {"inches": math.sqrt(width * height), "headings": False}
    below = _CHART_HEIGHT * bool(shown.chart)
    layout = PictureLayout(1, width / height, None, title=title, note=note, below=below, **size)
    layout.maps[0].remove()
    axes = layout.place(MARGIN + _LABELS, layout.top, layout.width - _LABELS, layout.height)
    draw_ranking(axes, shown, places, column)
    return _with_chart(layout, shown)


class _Maps:
    """What the maps of a result's parts share: their ground, their colours and their frame."""

    def __init__(
        self,
        shown: Presentation,
        places: list[Place],
        column: str | None,
        over: Queryable | None,
        boundary: Boundary | None,
    ) -> None:
        shapes = in_world(from_geojson(place.row["geojson"] for place in places))
        self._shapes = {id(place): shape for place, shape in zip(places, shapes, strict=True)}
        self._column, self._surface = shown.drawn(column), None
        self._has_nameless_places = shown.has_nameless_places
        self._beneath = None if over is None else Pyramid(check_density(over).pieces())
        self._boundary = [] if boundary is None else boundary_lines(boundary)
        if column is None and shown.surface is not None:
            self._surface = ratios = scaled(shown.surface.pieces(), shown.surface.total or 0)
            scale = Scale.around_one(ratios.value, tiles.row_area_km2(ratios.z, ratios.y))
            self.legend = Legend.of_ratios(scale, shown.result.params.get("measure", "ratio"))
        else:
            unit = shown.unit(self._column)
            self.legend = Legend.of_column(self._column, self._values(places), unit)
        self._backdrop = in_world(np.array(shown.result.backdrop, object))
        framed = np.append(shapes, self._backdrop)
        self.frame = proportioned(_frame(framed, self._surface, self._beneath), margin=0.03)

    def draw(self, axes: Axes, places: list[Place]) -> Panel:
        panel = Panel(axes, self.frame)
        shapes = panel.visible(np.array([self._shapes[id(place)] for place in places], object))
        stands_out = np.array([place.stands_out for place in places], np.bool_)
        if self._beneath is not None:
            paler = colours.palette("Greys")[np.arange(256) // 2]
            pixels = SCREEN_DPI * axes.bbox.width / axes.figure.dpi
            layers, _ = for_picture([self._beneath], self.frame, pixels)
            panel.draw_density(layers[0], Scale.fitting(layers), paler)
        panel.draw_backdrop(self._backdrop)
        if self._surface is None:
            fills = self.legend.colours(self._values(places)).reshape(-1, 4)
            panel.fill(shapes, fills, "white" if self._beneath is None else "face")
        else:
            panel.draw_ratios(self._surface, self.legend)
            if self._has_nameless_places:  # which nothing else would show
                panel.outline(shapes[~stands_out], FAINT_INK, 0.4)
        panel.draw_boundary(self._boundary)
        panel.outline(shapes[stands_out], "#ffffffd0", 2.1)
        panel.outline(shapes[stands_out], INK, 0.9)
        numbered = np.flatnonzero([place.is_numbered for place in places])
        panel.number(shapes[numbered], [str(places[i].number) for i in numbered])
        return panel

    def _values(self, places: list[Place]) -> list[Any]:
        return [place.row.get(self._column.name) for place in places]


def _draw_densities(
    shown: Presentation,
    densities: Mapping[str, Density],
    title: str | None,
    note: str,
    boundary: Boundary | None,
) -> Picture:
    """Draw the parts that are densities, as the rows have no shapes."""
    panels = []
    for name in [n for n in shown.kind.densities(shown.result) if n in densities][:MOST_PANELS]:
        _, figure, line = shown.describe(shown.places(name)[0].row)
        panels.append((shown.parts[name], f"{figure} ({line})", densities[name]))
    note += _left_out(shown, len(panels), "largest") * bool(title)
    period = f" in {shown.period}" if shown.period else ""
    return draw_densities(panels, title=title, note=note, boundary=boundary, period=period)


def _frame(shapes: NDArray[Any], surface: Pieces | None, beneath: Pyramid | None) -> Frame:
    if surface is not None and len(surface.z):
        return Frame.around(surface)
    if beneath is not None:
        home = np.array(home_frame([beneath.overview()]))
        turn = round(shapely.total_bounds(shapes)[0] - home[::2].mean()) if len(shapes) else 0
        shapes = np.append(shapes, [shapely.box(*home + turn * np.array([1, 0, 1, 0]))])
    if not len(shapes):
        return WORLD
    return Frame(*shapely.total_bounds(shapes))


def _left_out(shown: Presentation, drawn: int, which: str) -> str:
    count = len(shown.parts)
    return f" These are the {which} {drawn} of {count:,}." if 0 < drawn < count else ""


def _list(
    layout: PictureLayout, shown: Presentation, places: Sequence[Place], taken: float
) -> None:
    """Say beside the map which place each number stands for, below the inches that are `taken`."""
    left, down = layout.right + 0.1, layout.top + taken + 0.1
    room = (layout.height - taken) / max(len(places), 1)
    for place in places:
        heading, figure, _ = shown.describe(place.row)
        heading = " ".join(heading.split())
        heading = re.sub(rf"^\w+ {place.number}(, | · )", "", heading)  # its number says that
        most = 1 + (room >= _KEY_LINE + _KEY_WRAP / 2)
        lines = textwrap.wrap(heading, _KEY_LETTERS, max_lines=most, placeholder="…")
        layout.write(str(place.number), left + 0.2, down, size=7.5, weight="bold", ha="right")
        for line, words in enumerate(lines):
            layout.write(words, left + 0.28, down + line * _KEY_WRAP, size=7.5)
        layout.write(figure, layout.right + _KEY_WIDTH, down, size=7.5, ha="right", color=FAINT_INK)
        down += min(_KEY_LINE + _KEY_WRAP * (len(lines) > 1), room)
