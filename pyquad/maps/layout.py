"""The page of a picture: its words, a grid of maps, one legend, and room beside and below them."""

import io
import logging
import math
import os
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from pyquad.formats.destination import replacing
from pyquad.maps import fonts
from pyquad.maps.legend import Legend

log = logging.getLogger(__name__)

INK, FAINT_INK = "#1f2328", "#656d76"

# Inches
MARGIN, GAP, TITLE_HEIGHT, LINE_HEIGHT, HEADING_HEIGHT, LEGEND_HEIGHT = (
    0.25, 0.15, 0.36, 0.16, 0.45, 0.9,
)  # fmt: skip
MAP_INCHES, SCREEN_DPI = 5.4, 96
_NARROWEST, _LONGEST_LEGEND = 5.0, 4.2
_LETTERS_AN_INCH = 15  # of a note
_SMALLEST_HEADING = 7  # points


class Picture(Figure):
    """A figure that finds fonts for its words, and shows itself in a notebook without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with fonts.quietly():
            fonts.add_fallbacks(self.findobj(Text))
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save as matplotlib does, and name a font to install if some letters have none."""
        with fonts.quietly():
            if lacking := fonts.add_fallbacks(self.findobj(Text)):
                log.warning("%s", fonts.advice(lacking))
            super().savefig(*args, **kwargs)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Replace a file with the picture."""
        with replacing(path) as draft:
            self.savefig(draft, dpi=self.dpi)

    def to_png(self, dpi: float) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=dpi)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.to_png(110)


class PictureLayout:
    """A picture that is laid out for `count` maps of one aspect, each about `inches` across.

    `beside` and `below` are the inches to keep free there. The picture's axes are the maps, then
    the legend, then whatever is added.
    """

    def __init__(
        self,
        count: int,
        aspect: float,
        legend: Legend | None,
        *,
        title: str | None = None,
        note: str = "",
        headings: bool = True,
        inches: float = MAP_INCHES,
        columns: int | None = None,
        beside: float = 0,
        below: float = 0,
        dpi: float = 150,
    ) -> None:
        columns = min(columns or _best_columns(count, aspect), count)
        rows, heading = math.ceil(count / columns), HEADING_HEIGHT * headings
        self.width = map_width(count, aspect, inches)
        self.height = self.width / aspect
        maps_width = columns * (self.width + GAP) - GAP
        room = max(maps_width + beside, _NARROWEST * bool(note))
        lines = textwrap.wrap(note, int(room * _LETTERS_AN_INCH))
        self.top = MARGIN + TITLE_HEIGHT * bool(title) + LINE_HEIGHT * len(lines) + GAP * bool(note)
        self.right = MARGIN + maps_width
        self.bottom = self.top + rows * (heading + self.height + GAP) + LEGEND_HEIGHT
        self.picture = Picture((room + 2 * MARGIN, self.bottom + below), dpi, facecolor="white")

        if title:
            title, points = fonts.fitted(title, room, 14, 9)
            self.write(title, MARGIN, MARGIN, size=points, weight="bold")
        for number, line in enumerate(lines):
            down = MARGIN + TITLE_HEIGHT * bool(title) + number * LINE_HEIGHT
            self.write(line, MARGIN, down, size=8.5, color=FAINT_INK)
        self.maps = [
            self.place(
                MARGIN + column * (self.width + GAP),
                self.top + row * (heading + self.height + GAP) + heading,
                self.width,
                self.height,
            )
            for row, column in (divmod(number, columns) for number in range(count))
        ]
        self.last_row = self.maps[(rows - 1) * columns :]
        length = min(maps_width, _LONGEST_LEGEND)
        left, down = MARGIN + (maps_width - length) / 2, self.bottom - LEGEND_HEIGHT + 0.08
        if legend is not None:
            _draw_legend(self.place(left, down, length, 0.12), legend)

    def place(self, left: float, down: float, across: float, tall: float) -> Axes:
        """Add axes, so many inches from the top left corner."""
        width, height = self.picture.get_size_inches()
        box = left / width, 1 - (down + tall) / height, across / width, tall / height
        return self.picture.add_axes(box)

    def write(self, text: str, left: float, down: float, **font: Any) -> None:
        """Write plain text, so many inches from the top left corner."""
        width, height = self.picture.get_size_inches()
        font.setdefault("color", INK)
        self.picture.text(left / width, 1 - down / height, text, va="top", parse_math=False, **font)

    def head(self, axes: Axes, heading: str, facts: str) -> None:
        """Write two lines above a map."""
        heading, size = fonts.fitted(heading, self.width, 10, _SMALLEST_HEADING)
        write_on(axes, heading, (0, 1), 16, size=size, weight="bold", color=INK)
        facts, size = fonts.fitted(facts, 1.2 * self.width, 8, 6)  # it is not bold
        write_on(axes, facts, (0, 1), 5, size=size, color=FAINT_INK)


def map_width(count: int, aspect: float, inches: float = MAP_INCHES) -> float:
    """Give the inches across each of several maps. They shrink slowly, and the picture grows."""
    return max(inches / math.pow(count, 0.27), min(inches, 2.2)) * math.sqrt(aspect)


def write_on(axes: Axes, text: str, place: tuple[float, float], rise: float, **font: Any) -> None:
    """Write plain text `rise` points above a place, given as shares of the axes."""
    axes.annotate(
        text, place, (0, rise), "axes fraction", "offset points", parse_math=False, **font
    )


def _best_columns(count: int, aspect: float) -> int:
    """Prefer a landscape page with no empty places."""

    def awkwardness(columns: int) -> float:
        rows = math.ceil(count / columns)
        return abs(math.log(columns * aspect / rows / 1.8)) + 3 * (columns * rows / count - 1)

    return min(range(1, count + 1), key=awkwardness)


def _draw_legend(axes: Axes, legend: Legend) -> None:
    bar = axes.figure.colorbar(legend.shading, axes, orientation="horizontal", extend=legend.extend)
    bar.set_ticks(list(legend.ticks), labels=list(legend.ticks.values()), parse_math=False)
    bar.minorticks_off()
    bar.set_label(legend.caption, size=9, color=INK, parse_math=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(labelsize=8, length=2.5, color=FAINT_INK, labelcolor=INK)
