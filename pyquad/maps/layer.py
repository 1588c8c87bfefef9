"""What a map's tiles are drawn from: a density, or a ratio at each point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyquad import tiles
from pyquad._util.arrays import Ints
from pyquad.core import surface
from pyquad.core.density import Density
from pyquad.core.raster import Frame, PixelWindow, Quantity, joined, render, render_ratios
from pyquad.core.results import Pieces
from pyquad.errors import InputError
from pyquad.maps import colours
from pyquad.maps.generalisation import Pyramid, ground_width
from pyquad.maps.legend import Legend
from pyquad.maps.scale import Scale, bulk, home_frame, scaled
from pyquad.results.result import Result

LEAST_RATIO = 1e-6  # what a factor of 0 is drawn as, since ground without a piece is left clear
MAP_ZOOMS = range(23)  # of the page
_PIXEL_ZOOMS = 8  # a map's tile has 2⁸ pixels of a screen along its side
_HOME_PIXELS = 700  # about the height of a browser's window


@dataclass(frozen=True, eq=False)
class Layer:
    """Pieces in Z-order, whose values are in the legend's `unit`, over some `period`.

    A `map_zoom` is that of a web map. With one, a density is generalised to suit it.
    """

    pieces: Pieces
    unit: str
    is_ratio: bool
    total: float | None = None
    tiles: int = 0
    has_parent: bool = False
    period: str = ""
    _ranges: dict[int, tuple[Ints, Ints]] = field(default_factory=dict, repr=False)

    @classmethod
    def of_density(cls, density: Density, period: str) -> Layer:
        quantity = Quantity.shown_for([density.total])
        pieces = scaled(density.pieces(), quantity.factor(density.total))
        has_parent, period = density.parent is not None, period * quantity.in_events
        return cls(pieces, quantity.unit, False, density.total, len(density), has_parent, period)

    @classmethod
    def of_result(cls, result: Result) -> Layer:
        if (ratios := result.surface) is None:
            raise InputError("This result has only rows, and no surface to draw tiles of.")
        pieces = scaled(ratios.pieces(), ratios.total or 0)
        return cls(pieces, result.params.get("measure", "ratio"), True, tiles=len(ratios))

    @classmethod
    def of_factor(cls, density: Density, factor: surface.Surface, unit: str) -> Layer:
        """Give a factor on the ground where its density's base has events to speak of."""
        z, x, y, _ = bulk(Pyramid((density.parent or density).pieces()).overview())
        ground = surface.added_up(tiles.to_key(z, x, y), np.ones(len(z)))
        drawn = replace(factor, levels=np.maximum(factor.levels, LEAST_RATIO))
        keys, ratios = surface.multiplied(ground, drawn).pieces()
        pieces = Pieces(*tiles.from_key(keys), ratios)
        return cls(pieces, unit, True, density.total, len(factor.keys), has_parent=True)

    @cached_property
    def pyramid(self) -> Pyramid:
        return Pyramid(self.pieces)

    @cached_property
    def home(self) -> Frame:
        if self.is_ratio and len(self.pieces.z):
            return Frame.around(self.pieces)
        return home_frame([self.pyramid.overview()])

    @property
    def home_zoom(self) -> int:
        """The map's zoom at which all of it is in sight."""
        pixel_zoom = math.log2(_HOME_PIXELS / max(self.home.width, self.home.height))
        return min(max(round(pixel_zoom) - _PIXEL_ZOOMS, 0), MAP_ZOOMS[-1])

    @cached_property
    def scale(self) -> Scale:
        return scale_for([self], self.home_zoom)

    def bounds(self) -> tuple[float, float, float, float] | None:
        return self.home.box() if len(self.pieces.z) else None

    def cell_zoom(self, map_zoom: int | None) -> int:
        """Give the zoom of the finest cells that are drawn."""
        if self.is_ratio or map_zoom is None:
            return self.pyramid.finest
        return self.pyramid.zoom_for(map_zoom + _PIXEL_ZOOMS)

    def generalised(self, map_zoom: int | None) -> str:
        """Say how its values are averaged, if they are."""
        if (zoom := self.cell_zoom(map_zoom)) == self.pyramid.finest:
            return ""
        _, south, _, north = self.home.box()
        return f"mean over squares of {ground_width(zoom, (south + north) / 2)}"

    def png(self, z: int, x: int, y: int, size: int, scale: Scale | None) -> bytes:
        """Draw a tile whose side is a power of two. Its colours do not depend on which it is."""
        depth = size.bit_length() - 1
        window = PixelWindow(z + depth, x << depth, y << depth, size, size)
        pieces = self._between(*tiles.cell_range(tiles.to_key(z, x, y)), z)
        if self.is_ratio:
            return colours.ratios_to_png(render_ratios(pieces, window), scale or self.scale)
        return colours.to_png(render(pieces, window), scale or self.scale)

    def at(self, lon: float, lat: float, map_zoom: int | None) -> float | None:
        """Give the value at a point. Off its pieces a density is 0, and there is no ratio."""
        cell = tiles.cell(*tiles.check_points(lon, lat))
        values = self._between(cell, cell + 1, map_zoom).value.tolist()
        return values[0] if values else None if self.is_ratio else 0.0

    def features(self, frame: Frame, map_zoom: int | None) -> list[dict[str, Any]]:
        """Give the pieces that reach into a frame as GeoJSON, with the fields of an export."""
        z, x, y, value = self.pyramid.at(self.cell_zoom(map_zoom))
        side = 0.5**z
        across = (x * side - frame.left) % 1
        seen = (across < frame.width) | (across + side > 1)
        seen &= (y * side < frame.bottom) & ((y + 1) * side > frame.top)
        z, x, y, value = z[seen], x[seen], y[seen], value[seen]
        fields: dict[str, NDArray[Any]] = {"z": z, "x": x, "y": y}
        if self.is_ratio:
            fields["ratio"] = value
        else:
            fields["value"] = value / (self.total or 1)
            fields |= {"intensity": value} if self.total else {}
            fields["mass"] = fields["value"] * tiles.area_km2(z, x, y)
            fields |= {"events": fields["mass"] * self.total} if self.total else {}
        west, south, east, north = tiles.bounds(z, x, y)
        corners = [[west, south], [east, south], [east, north], [west, north], [west, south]]
        rings = np.array(corners).transpose(2, 0, 1).round(8).tolist()
        return [
            {
                "type": "Feature",
                "properties": dict(zip(fields, row, strict=True)),
                "geometry": {"type": "Polygon", "coordinates": [ring]},
            }
            for ring, *row in zip(rings, *(part.tolist() for part in fields.values()), strict=True)
        ]

    def _between(self, first: Ints, end: Ints, map_zoom: int | None) -> Pieces:
        pieces = self.pyramid.at(zoom := self.cell_zoom(map_zoom))
        if zoom not in self._ranges:
            self._ranges[zoom] = tiles.cell_range(tiles.to_key(*pieces[:3]))
        starts, ends = self._ranges[zoom]
        run = slice(ends.searchsorted(first.item(), "right"), starts.searchsorted(end.item()))
        return Pieces._make(part[run] for part in pieces)


def scale_for(layers: Sequence[Layer], map_zoom: int) -> Scale:
    """Give one scale for layers that have one unit. Those with few events have little say."""
    if not layers[0].is_ratio:
        return Scale.holding([layer.pyramid.masses(layer.cell_zoom(map_zoom)) for layer in layers])
    z, _, y, ratios = joined([layer.pieces for layer in layers])
    return Scale.around_one(ratios, tiles.row_area_km2(z, y))


def legend_for(layers: Sequence[Layer]) -> dict[str, Any]:
    """Describe the legend of the whole in sight. `zooms` has that of each of the map's zooms."""
    first = layers[0]
    if first.is_ratio:
        return Legend.of_ratios(scale_for(layers, 0), first.unit).to_dict()
    period = first.period if len({layer.period for layer in layers}) == 1 else " in each period"
    legends: dict[tuple[int, ...], dict[str, Any]] = {}
    zooms = []
    for zoom in MAP_ZOOMS:
        cells = tuple(layer.cell_zoom(zoom) for layer in layers)
        if cells not in legends:
            how = first.generalised(zoom)
            legend = Legend.logarithmic(scale_for(layers, zoom), first.unit + period, how)
            legends[cells] = legend.to_dict() | {"unit": first.unit, "how": how}
        zooms.append(
            {key: legends[cells][key] for key in ("low", "high", "ticks", "caption", "how")}
        )
    return legends[cells] | zooms[first.home_zoom] | {"zooms": zooms}
