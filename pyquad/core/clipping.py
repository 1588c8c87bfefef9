"""Polygons cut into tiles, each with the share of it that is inside.

All the rings go down the quadtree together, halved at each step by Sutherland and Hodgman's rule
("Reentrant Polygon Clipping"). A tile that no outline crosses is settled at once, so the cost
follows the outlines and not the area. A concave ring gains edges along the tile's border, which
run there and back and so add no area.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from pyquad.core.surface import Surface

Polygons: TypeAlias = Sequence[shapely.Geometry] | NDArray[Any]
# From world coordinates to those of the polygons, in which x grows eastward and y northward.
Plane: TypeAlias = Callable[[ArrayLike, ArrayLike], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class RegionTiles:
    """Tiles of `count` regions: each with its region's number, its key, and its share inside.

    The regions must be valid polygons. They may overlap each other, and run past ±180°.
    """

    count: int
    region: Ints
    keys: Ints
    share: Floats

    @classmethod
    def on_steps(
        cls, regions: Polygons, edges: Ints, plane: Plane = tiles.to_degrees
    ) -> RegionTiles:
        """Cut as finely as a step function needs, whose steps begin at these cells."""
        edges = np.sort(edges)
        return cls._cut(regions, lambda keys: _holds_an_edge(keys, edges), plane)

    @classmethod
    def at_zoom(cls, regions: Polygons, zoom: int) -> RegionTiles:
        """Cut down to one zoom. Any coarser tile is wholly inside."""
        return cls._cut(regions, lambda keys: keys & 31 < zoom, tiles.to_degrees)

    def split_at(self, edges: Ints) -> RegionTiles:
        """Quarter the tiles that are wholly inside until none holds one of these sorted cells."""
        region, keys, share = self.region, self.keys, self.share
        done = [(region[:0], keys[:0], share[:0])]
        while len(keys):
            holds = _holds_an_edge(keys, edges)
            done.append((region[~holds], keys[~holds], share[~holds]))
            first, end = tiles.cell_range(keys[holds])
            steps = np.outer((end - first) // 4 << 5, range(4))
            keys = (keys[holds, None] + 1 + steps).ravel()
            region, share = np.repeat(region[holds], 4), np.repeat(share[holds], 4)
        return RegionTiles(self.count, *map(np.concatenate, zip(*done, strict=True)))

    def masses(self, surface: Surface) -> Floats:
        """Give each region's mass, which is exact if the surface is level on the partial tiles."""
        return self.sums(surface.masses(self.keys))

    def sums(self, amounts: Floats) -> Floats:
        """Give each region's part of an amount that lies evenly on each tile."""
        return np.bincount(self.region, self.share * amounts, self.count).astype(np.float64)

    @classmethod
    def _cut(
        cls, regions: Polygons, may_split: Callable[[Ints], Bools], plane: Plane
    ) -> RegionTiles:
        found = zip(*_descend(np.asarray(regions, object), may_split, plane), strict=True)
        return cls(len(regions), *map(np.concatenate, found))


def _holds_an_edge(keys: Ints, edges: Ints) -> Bools:
    first, end = tiles.cell_range(keys)
    return np.asarray(np.searchsorted(edges, first, "right") < np.searchsorted(edges, end))


class _Rings(NamedTuple):
    """The corners of rings that do not repeat their first, and the piece that each belongs to."""

    x: Floats
    y: Floats
    first: Ints  # each ring's first corner
    piece: Ints

    @property
    def lengths(self) -> Ints:
        return np.diff(self.first, append=len(self.x))

    def following(self) -> Ints:
        """Give the corner after each."""
        after = np.arange(1, len(self.x) + 1)
        after[self.first + self.lengths - 1] = self.first
        return after

    def transposed(self) -> _Rings:
        return _Rings(self.y, self.x, self.first, self.piece)

    def of_pieces(self, kept: Bools) -> _Rings:
        """Keep some pieces, and number them anew."""
        rings, lengths = kept[self.piece], self.lengths
        corners, lengths = np.repeat(rings, lengths), lengths[rings]
        piece = (np.cumsum(kept) - 1)[self.piece[rings]]
        return _Rings(self.x[corners], self.y[corners], np.cumsum(lengths) - lengths, piece)

    def halved(self, at: Floats) -> _Rings:
        """Cut each piece n at its own x, into the pieces 2n below that and 2n + 1 above."""
        x, y, after = self.x, self.y, self.following()
        line = np.repeat(at[self.piece], self.lengths)
        above = x > line
        crosses = above != above[after]
        start, end = np.flatnonzero(crosses), after[crosses]
        along = (line[start] - x[start]) / (x[end] - x[start])
        # Both halves take every crossing, after the corner that it follows.
        x = np.insert(x, start + 1, line[start])
        y = np.insert(y, start + 1, y[start] + along * (y[end] - y[start]))
        first = self.first + np.searchsorted(start, self.first)
        halves = [np.insert(side, start + 1, True) for side in (~above, above)]
        corners = np.concatenate([np.flatnonzero(half) for half in halves])
        lengths = np.concatenate([np.add.reduceat(half, first, dtype=np.int64) for half in halves])
        piece, some = np.append(2 * self.piece, 2 * self.piece + 1), lengths > 0
        return _Rings(x[corners], y[corners], (np.cumsum(lengths) - lengths)[some], piece[some])


def _descend(
    regions: NDArray[Any], may_split: Callable[[Ints], Bools], plane: Plane
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Give the regions, keys and shares of the tiles that are settled at each zoom."""
    rings, region = _on_the_map(regions, plane), np.arange(len(regions))
    x = y = np.zeros(len(regions), np.int64)
    for zoom in range(tiles.MAX_ZOOM + 1):
        size, keys = 0.5**zoom, tiles.to_key(zoom, x, y)
        (west, north), (east, south) = (plane((x + k) * size, (y + k) * size) for k in (0, 1))
        share, crossed = _shares(rings, tiles.Box(west, south, east, north))
        split = crossed & may_split(keys)
        settled = ~split & (share > 0)
        yield region[settled], keys[settled], share[settled]
        if not split.any():
            return
        region, x, y = region[split], x[split], y[split]
        meridian, parallel = plane((x + 0.5) * size, (y + 0.5) * size)
        rings = rings.of_pieces(split).halved(meridian)
        rings = rings.transposed().halved(np.repeat(parallel, 2)).transposed()
        region = np.repeat(region, 4)
        x, y = np.add.outer(2 * x, [0, 0, 1, 1]).ravel(), np.add.outer(2 * y, [1, 0, 1, 0]).ravel()


def _shares(rings: _Rings, box: tiles.Box) -> tuple[Floats, Bools]:
    """Give the share of its box that each piece fills, and whether an edge runs through it."""
    piece, after = np.repeat(rings.piece, rings.lengths), rings.following()
    x = (rings.x - box.west[piece]) / (box.east - box.west)[piece]
    y = (rings.y - box.south[piece]) / (box.north - box.south)[piece]
    next_x, next_y = x[after], y[after]
    share = np.bincount(piece, (x + next_x) * (next_y - y), len(box.west)) / 2
    on_border = ((x == next_x) & ((x == 0) | (x == 1))) | ((y == next_y) & ((y == 0) | (y == 1)))
    crossed = np.bincount(piece[~on_border], minlength=len(share)) > 0
    return np.where(crossed, share.clip(0, 1), share.round()), crossed


def _on_the_map(regions: NDArray[Any], plane: Plane) -> _Rings:
    """Give the rings within the map's square, with what lies past ±180° brought round."""
    (west, east), (north, south) = plane(np.array([0.0, 1.0]), np.array([0.0, 1.0]))
    parts, region = shapely.get_parts(regions, return_index=True)
    parts, whole = shapely.get_parts(parts, return_index=True)  # a collection's multi-polygons
    outlines, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    left, _, right, _ = shapely.bounds(outlines).T
    turn, ring = np.nonzero([right > east, np.ones(len(left)), left < west])
    corners, copy = shapely.get_coordinates(outlines[ring], return_index=True)
    distinct = np.flatnonzero(copy[:-1] == copy[1:])
    (x, y), copy = corners[distinct].T, copy[distinct]
    first = np.flatnonzero(np.diff(copy, prepend=-1))
    rings = _Rings(x + (turn[copy] - 1) * (east - west), y, first, region[whole[part[ring]]])
    for edge, side in ((west, 1), (south, 1), (east, 0), (north, 0)):
        halves = rings.halved(np.full(len(regions), edge))
        rings = halves.of_pieces(np.arange(2 * len(regions)) % 2 == side).transposed()
    return rings
