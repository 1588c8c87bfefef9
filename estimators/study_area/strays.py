"""Telling strays from the footprint of the data, which may be several cities on several continents.

Events are linked through tiles that touch, about 40 km wide. A linked group is *thin* if it has
few distinct places and a small share of the weight, and thin groups are strays. "Far" depends on
the data: if the thin groups together are more than a small share, or the others sprawl over many
tiles, then wider tiles are tried. Data that spans more than a region, such as a country's or the
world's, has true events in remote places. Its strays must be few, and far beside its own width.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.grid.quadtree import around
from pyquad.estimators.grid.tile_set import TileSet

LINK_ZOOM = 10
PLACE_ZOOM = 18
FEW_PLACES = 10
SMALL_SHARE = 0.05
FEW_TILES = 12

# Wider than any city with its commuters. Slips of a geocoder seldom make so many groups.
REGION_KM, FEW_GROUPS = 500, 10
_WIDTHS = 3  # so a continent has no strays on the next one


@dataclass(frozen=True, eq=False)
class Footprint:
    """The tiles that hold the data, strays aside."""

    zoom: int
    codes: Ints

    @classmethod
    def of(cls, counts: Cells, *, strays: bool = True) -> Footprint:
        """Find the footprint of the events. With `strays=False` every event belongs to it."""
        places = counts.coarsened(min(counts.zoom, PLACE_ZOOM))
        linked = places.coarsened(min(places.zoom, LINK_ZOOM))
        tile = np.searchsorted(linked.codes, places.codes >> 2 * (places.zoom - linked.zoom))
        return cls.of_tiles(linked, np.bincount(tile), strays=strays)

    @classmethod
    def of_tiles(cls, linked: Cells, places: Ints, *, strays: bool = True) -> Footprint:
        """Do the same from the weight on tiles of `LINK_ZOOM`, and each one's number of places."""
        zoom = linked.zoom
        while True:
            coarse = linked.coarsened(zoom)
            codes, group = coarse.codes, _link(zoom, coarse.codes)
            of_tile = group[np.searchsorted(codes, linked.codes >> 2 * (linked.zoom - zoom))]
            share = np.bincount(group, coarse.mass) / coarse.mass.sum()
            thin = (np.bincount(of_tile, places) < FEW_PLACES) & (share <= SMALL_SHARE) & strays
            if share[thin].sum() <= SMALL_SHARE and _is_compact(coarse.mass, group):
                if thin.any() and (zoom < linked.zoom or thin.sum() >= FEW_GROUPS):
                    thin &= _are_remote(linked, of_tile, thin)
                return cls(zoom, codes[~thin[group]])
            zoom -= 1

    @cached_property
    def with_margin(self) -> TileSet:
        """The ground where a new event may be expected: the footprint and a margin of one tile."""
        return TileSet.of_cells(self.zoom, around(self.zoom, self.codes).ravel())

    def holds(self, zoom: int, codes: Ints) -> Bools:
        """Tell which cells are not strays."""
        return self.with_margin.holds(zoom, codes)


def _are_remote(linked: Cells, group: Ints, thin: Bools) -> Bools:
    """Tell which groups are too far from the bulk of the weight to belong with it."""
    lon, lat = np.radians(tiles.center(linked.zoom, *linked.xy()))
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    body = unit[_core(linked.mass)]

    def km_from(place: Floats, places: Floats) -> Floats:
        return np.asarray(tiles.EQUATOR_RADIUS_KM * np.arccos((places @ place).clip(-1, 1)))

    width = km_from(body[km_from(body[0], body).argmax()], body).max()
    if width < REGION_KM:
        return thin
    remote = thin & (thin.sum() < FEW_GROUPS)
    for number in np.flatnonzero(remote):
        remote[number] = km_from(unit[np.argmax(group == number)], body).min() > _WIDTHS * width
    return np.asarray(remote)


def _core(mass: Floats) -> Ints:
    """Give the heaviest tiles, as many as hold nine tenths of the weight."""
    order = np.argsort(-mass, kind="stable")
    return order[: np.searchsorted(np.cumsum(mass[order]), 0.9 * mass.sum()) + 1]


def _is_compact(mass: Floats, group: Ints) -> bool:
    """Tell whether the core lies on a few tiles for each group."""
    core = _core(mass)
    return len(core) <= FEW_TILES * len(np.unique(group[core]))


def _link(zoom: int, codes: Ints) -> Ints:
    """Number the groups of tiles that touch."""
    near = around(zoom, codes)
    position = np.minimum(np.searchsorted(codes, near), len(codes) - 1)
    tile, side = np.nonzero(codes[position] == near)
    touching = coo_array((np.ones(len(tile)), (tile, position[tile, side])), (len(codes),) * 2)
    return np.asarray(connected_components(touching, directed=False)[1], np.int64)
