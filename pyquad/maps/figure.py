"""Drawing on one map of a picture. Its axes are in EPSG:3857, so that users can add to them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgb
from matplotlib.markers import TICKUP
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray
from shapely.affinity import translate

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.density import Density
from pyquad.core.raster import WORLD_METRES, Frame, PixelWindow, render, render_ratios, to_metres
from pyquad.core.results import Pieces
from pyquad.maps import colours, globe
from pyquad.maps.anchors import anchor
from pyquad.maps.layout import FAINT_INK, INK, write_on
from pyquad.maps.legend import Legend
from pyquad.maps.scale import Scale
from pyquad.results.presentation import NUMBERED

HALO = [withStroke(linewidth=2.5, foreground="white")]

_SEA = "#ebf2f7"

# Points
_NUMBER_SIZE = 7.5
_SMALL_SHAPE = 15  # narrower than this, a shape would be hidden by its number
_LINE_WIDTH, _DOT_WIDTH = 2.0, 5.0
_MOST_DOTS = 300  # more small shapes are a network or a mosaic, and dots would blot it


class Panel:
    """A map of a frame. Shapes are given in world coordinates."""

    def __init__(self, axes: Axes, frame: Frame) -> None:
        self.axes, self.frame = axes, frame
        west, south, east, north = frame.metres()
        axes.set(xlim=(west, east), ylim=(south, north), autoscale_on=False)
        axes.set_axis_off()
        self._has_boundary = False
        self._pixels = axes.bbox.width
        self._points = 72 * self._pixels / axes.figure.dpi

    def draw_density(self, pieces: Pieces, scale: Scale, palette: NDArray[np.uint8]) -> None:
        window = self._window(pieces)
        self._draw_image(palette[colours.shades(render(pieces, window), scale)], window)

    def draw_ratios(self, ratios: Pieces, legend: Legend) -> None:
        window = self._window(ratios)
        self._draw_image(legend.colours(render_ratios(ratios, window)), window)

    def draw_globe(self, *, is_named: bool) -> None:
        """Show where on Earth a wide frame is, beneath whatever else is drawn."""
        frame, axes = self.frame, self.axes
        if globe.width_km(frame) < globe.NARROWEST_KM:
            return
        if not self._has_boundary:  # which would be truer
            self._draw_ground(is_named)
        meridians, parallels = globe.graticule(frame)
        lines = [np.array([(u, frame.top), (u, frame.bottom)]) for u in meridians]
        lines += [np.array([(frame.left, v), (frame.right, v)]) for v in parallels]
        segments = [np.column_stack(to_metres(*line.T)) for line in lines]
        axes.add_collection(LineCollection(segments, colors=INK, linewidths=0.3, alpha=0.2))
        if not is_named:
            return
        font: dict[str, Any] = {"size": 6.5, "color": FAINT_INK}
        for u, name in meridians.items():
            if 0.06 < (across := (u - frame.left) / frame.width) < 0.96:
                write_on(axes, name, (across, 1), -8, ha="center", **font)
        for v, name in parallels.items():
            if 0.1 < (up := (frame.bottom - v) / frame.height) < 0.96:
                write_on(axes, name, (0.005, up), 1.5, **font)

    def draw_tiles(self, density: Density) -> None:
        z, x, y, _ = density.factor()  # a base has too many to tell apart
        ring = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
        squares = (np.column_stack([x, y])[:, None] + ring) * 0.5 ** z[:, None, None]
        self._draw_lines(squares, linewidths=0.25, alpha=0.5)

    def draw_boundary(self, lines: Sequence[Floats]) -> None:
        """Draw lines of (longitude, latitude)."""
        self._has_boundary = bool(lines)
        in_world = (np.column_stack(tiles.to_world(*line.T)) for line in lines)
        self._draw_lines(in_world, linewidths=0.35, alpha=0.5)

    def draw_backdrop(self, lines: NDArray[Any]) -> None:
        """Draw lines in world coordinates faintly, beneath all that is drawn after them."""
        if len(lines):
            self._draw_lines(map(shapely.get_coordinates, lines), colors="#c4c4c4", linewidths=0.35)

    def visible(self, shapes: NDArray[Any]) -> NDArray[Any]:
        """Give the shapes on the frame's turn of the world, with a dot for any smaller than one."""
        west, north, east, south = shapely.bounds(shapes).reshape(-1, 4).T
        turns = np.round((self.frame.left + self.frame.right - west - east) / 2)
        is_tiny = (
            np.maximum(east - west, south - north) * self._points < _DOT_WIDTH * self.frame.width
        )
        shapes = shapes.copy()
        is_tiny[NUMBERED:] &= len(shapes) <= _MOST_DOTS
        shapes[is_tiny] = shapely.centroid(shapes[is_tiny])
        for i in np.flatnonzero(turns):
            shapes[i] = translate(shapes[i], turns[i])
        return shapes

    def fill(self, shapes: NDArray[Any], fills: Floats, edge: str) -> None:
        """Colour polygons, lines and points. The first lie on top."""
        shapes, fills = shapes[::-1], fills[::-1]
        dimensions = shapely.get_dimensions(shapes)
        if (chosen := dimensions == 2).any():
            style = {"facecolors": fills[chosen], "edgecolors": edge, "linewidths": 0.3}
            self._draw_polygons(shapes[chosen], **style)
        if (chosen := dimensions == 1).any():
            parts, owner = shapely.get_parts(shapes[chosen], return_index=True)
            lines = map(shapely.get_coordinates, parts)
            width = _LINE_WIDTH if len(shapes) <= _MOST_DOTS else _LINE_WIDTH / 3  # a whole network
            self._draw_lines(lines, colors=fills[chosen][owner], linewidths=width, capstyle="round")
        if (chosen := dimensions == 0).any():
            points, owner = shapely.get_coordinates(shapes[chosen], return_index=True)
            dots = {"s": _DOT_WIDTH**2, "c": fills[chosen][owner], "linewidths": 0, "zorder": 2}
            self.axes.scatter(*to_metres(*points.T), **dots)

    def outline(self, shapes: NDArray[Any], colour: str, width: float) -> None:
        """Draw the edges of polygons, and a rim round lines and points."""
        reach = np.array([_DOT_WIDTH + 1, _LINE_WIDTH + 1]) / 2 * self.frame.width / self._points
        dimensions = shapely.get_dimensions(shapes)
        rims = shapely.buffer(shapes[dimensions < 2], reach[dimensions[dimensions < 2]])
        style = {"facecolors": "none", "edgecolors": colour, "linewidths": width, "zorder": 2.5}
        self._draw_polygons(np.append(shapes[dimensions == 2], rims), **style)

    def number(self, shapes: NDArray[Any], texts: Iterable[str]) -> None:
        """Write on each shape, or beside it with a line to it, and never over earlier words."""
        scale = self._points / self.frame.width
        spots = [(anchor(shape), math.sqrt(shape.area) * scale) for shape in shapes]
        small = np.array([spot for spot, size in spots if size < _SMALL_SHAPE]).reshape(-1, 2)
        taken = np.column_stack([small * scale, np.full((len(small), 2), _DOT_WIDTH / 2 + 1)])
        for ((u, v), size), text in zip(spots, texts, strict=True):
            spot, half = np.array([u, v]) * scale, np.array([0.36 * len(text), 0.5]) * _NUMBER_SIZE
            reach = 0 if size >= _SMALL_SHAPE else max(size, _DOT_WIDTH) / 2 + 1.3 * _NUMBER_SIZE
            step = _clearest_step(spot, half + 1, reach, taken)
            taken = np.vstack([taken, [*(spot + step), *half]])
            leader = {
                "arrowstyle": "-",
                "lw": 0.5,
                "color": INK,
                "shrinkA": 0,
                "shrinkB": max(size, _DOT_WIDTH + 1) / 2,
            }
            self.axes.annotate(
                text,
                (float((u - 0.5) * WORLD_METRES), float((0.5 - v) * WORLD_METRES)),
                (step[0], -step[1]),
                textcoords="offset points",
                arrowprops=leader if step.any() else None,
                bbox={"pad": 0.5, "facecolor": "none", "edgecolor": "none"},
                size=_NUMBER_SIZE,
                weight="bold",
                color=INK,
                ha="center",
                va="center",
                path_effects=HALO,
            )

    def draw_scale_bar(self) -> None:
        """Draw a round ground distance, true at the latitude where the bar is."""
        axes, frame = self.axes, self.frame
        _, latitude = np.radians(tiles.to_degrees(0, frame.bottom - 0.04 * frame.height))
        stretch = math.sqrt(1 - (tiles.ECCENTRICITY * math.sin(latitude)) ** 2) / math.cos(latitude)
        across = frame.width * WORLD_METRES / stretch
        power = 10.0 ** math.floor(math.log10(across / 4))
        metres = max(digit * power for digit in (1, 2, 5) if digit * power <= across / 4)
        ends = [0.03, 0.03 + metres / across]
        ink: dict[str, Any] = {"color": INK, "path_effects": HALO}
        axes.plot(ends, [0.04] * 2, transform=axes.transAxes, lw=1.2, marker=TICKUP, ms=3, **ink)
        label = f"{metres / 1000:,.0f} km" if metres >= 1000 else f"{metres:g} m"
        write_on(axes, label, (sum(ends) / 2, 0.04), 4, ha="center", size=8, **ink)

    def _draw_ground(self, is_credited: bool) -> None:
        axes = self.axes
        window, share, border = globe.ground(self.frame)
        for colour, alpha, order in ((INK, 0.4 * border, 1), (_SEA, share, -1)):
            tint = np.dstack([np.broadcast_to(to_rgb(colour), (*alpha.shape, 3)), alpha.clip(0, 1)])
            self._draw_image(tint, window, interpolation="bilinear", zorder=order)
        if share.min() < 0.5 < share.max():
            west, south, east, north = window.frame.metres()
            coast: dict[str, Any] = {"colors": INK, "linewidths": 0.4, "alpha": 0.45}
            axes.contour(share, [0.5], extent=(west, east, south, north), origin="upper", **coast)
        if is_credited and (share.any() or border.any()):
            write_on(axes, globe.CREDIT, (0.995, 0), 2, ha="right", size=5, color=FAINT_INK)

    def _window(self, pieces: Pieces) -> PixelWindow:
        # No cell is smaller than a pixel, so none is lost when the image is resampled.
        zoom = np.clip(math.log2(self._pixels / self.frame.width), 0, pieces.z.max(initial=0))
        window = PixelWindow.covering(self.frame, int(zoom))
        if window.width == 2**window.zoom:  # the frame may show both ends of one column
            return window._replace(width=window.width + 1)
        return window

    def _draw_image(self, image: NDArray[Any], window: PixelWindow, **style: Any) -> None:
        west, south, east, north = window.frame.metres()
        extent = west, east, south, north
        style.setdefault("interpolation", "none")
        self.axes.imshow(image, extent=extent, aspect="auto", **style)

    def _draw_lines(self, lines: Iterable[Floats], colors: Any = INK, **style: Any) -> None:
        """Draw each line on the turn of the world that is nearest to the frame."""
        middle = (self.frame.left + self.frame.right) / 2
        segments = [
            np.column_stack(to_metres(u + round(middle - u[0]), v))
            for u, v in (line.T for line in lines)
        ]
        self.axes.add_collection(LineCollection(segments, colors=colors, **style))

    def _draw_polygons(self, shapes: NDArray[Any], **style: Any) -> None:
        paths = []
        for shape in shapely.orient_polygons(shapes):  # a hole must run against its shell
            corners = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(shape)))
            rings = [Path(np.column_stack(to_metres(*ring.T)), closed=True) for ring in corners]
            paths.append(Path.make_compound_path(*rings))
        self.axes.add_collection(PathCollection(paths, **style))


def _clearest_step(spot: Floats, half: Floats, reach: float, taken: Floats) -> Floats:
    """Give the shortest step from a spot, of at least `reach`, to room for a box of a half size.

    A row of `taken` is the middle and the half size of a box that is there already.
    """
    turns = np.radians([-50, 50, -130, 130, -90, 90])  # a level line would read as a minus
    lengths = reach + _NUMBER_SIZE * np.arange(6)
    steps = (lengths[:, None, None] * np.column_stack([np.cos(turns), np.sin(turns)])).reshape(
        -1, 2
    )
    gaps = np.abs((spot + steps)[:, None] - taken[:, :2])
    collisions = (gaps < half + taken[:, 2:]).all(axis=2).sum(axis=1)
    return np.asarray(steps[collisions.argmin()])
