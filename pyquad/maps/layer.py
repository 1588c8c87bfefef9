"""What a map's tiles are drawn from: a density, or a ratio at each point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from pyquad.maps.legend import Legend
from pyquad.maps.scale import Scale, bulk, home_frame, scaled
from pyquad.results.result import Result

LEAST_RATIO = 1e-6  # what a factor of 0 is drawn as, since ground without a piece is left clear


@dataclass(frozen=True, eq=False)
class Layer:
    """Pieces in Z-order, whose values are in the legend's `unit`."""

    pieces: Pieces
    unit: str
    is_ratio: bool
    total: float | None = None
    tiles: int = 0
    has_parent: bool = False

    @classmethod
    def of_density(cls, density: Density) -> Layer:
        quantity = Quantity.shown_for([density.total])
        pieces = scaled(density.pieces(), quantity.factor(density.total))
        has_parent = density.parent is not None
        return cls(pieces, quantity.unit, False, density.total, len(density), has_parent)

    @classmethod
    def of_result(cls, result: Result) -> Layer:
        if (ratios := result.surface) is None:
            raise InputError("This result has only rows, and no surface to draw tiles of.")
        pieces = scaled(ratios.pieces(), ratios.total or 0)
        return cls(pieces, result.params.get("measure", "ratio"), True, tiles=len(ratios))

    @classmethod
    def of_factor(cls, density: Density, factor: surface.Surface, unit: str) -> Layer:
        """Give a factor on the ground where its density's base has events to speak of."""
        z, x, y, _ = bulk((density.parent or density).pieces())
        ground = surface.added_up(tiles.to_key(z, x, y), np.ones(len(z)))
        drawn = replace(factor, levels=np.maximum(factor.levels, LEAST_RATIO))
        keys, ratios = surface.multiplied(ground, drawn).pieces()
        pieces = Pieces(*tiles.from_key(keys), ratios)
        return cls(pieces, unit, True, density.total, len(factor.keys), has_parent=True)

    @cached_property
    def scale(self) -> Scale:
        return scale_for([self])

    def bounds(self) -> tuple[float, float, float, float] | None:
        if not len(self.pieces.z):
            return None
        return (Frame.around(self.pieces) if self.is_ratio else home_frame([self.pieces])).box()

    def png(self, z: int, x: int, y: int, size: int, scale: Scale | None) -> bytes:
        """Draw a tile whose side is a power of two. Its colours do not depend on which it is."""
        depth = size.bit_length() - 1
        window = PixelWindow(z + depth, x << depth, y << depth, size, size)
        pieces = self._between(*tiles.cell_range(tiles.to_key(z, x, y)))
        if self.is_ratio:
            return colours.ratios_to_png(render_ratios(pieces, window), scale or self.scale)
        return colours.to_png(render(pieces, window), scale or self.scale)

    def at(self, lon: float, lat: float) -> float | None:
        """Give the value at a point. Off its pieces a density is 0, and there is no ratio."""
        cell = tiles.cell(*tiles.check_points(lon, lat))
        values = self._between(cell, cell + 1).value.tolist()
        return values[0] if values else None if self.is_ratio else 0.0

    def features(self, frame: Frame) -> list[dict[str, Any]]:
        """Give the pieces that reach into a frame as GeoJSON, with the fields of an export."""
        z, x, y, value = self.pieces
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

    @cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        return tiles.cell_range(tiles.to_key(*self.pieces[:3]))

    def _between(self, first: Ints, end: Ints) -> Pieces:
        starts, ends = self._cells
        run = slice(ends.searchsorted(first.item(), "right"), starts.searchsorted(end.item()))
        return Pieces._make(part[run] for part in self.pieces)


def scale_for(layers: Sequence[Layer]) -> Scale:
    """Give one scale for layers that have one unit."""
    if not layers[0].is_ratio:
        return Scale.fitting([layer.pieces for layer in layers])
    z, _, y, ratios = joined([layer.pieces for layer in layers])
    return Scale.around_one(ratios, tiles.row_area_km2(z, y))


def legend_for(layers: Sequence[Layer]) -> dict[str, Any]:
    scale = scale_for(layers) if len(layers) > 1 else layers[0].scale
    make = Legend.of_ratios if layers[0].is_ratio else Legend.logarithmic
    return make(scale, layers[0].unit).to_dict()
