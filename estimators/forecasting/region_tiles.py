"""The mass of many regions under many densities. The regions are cut into tiles only once."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import shapely

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.core.density import Density, surface_of
from pyquad.estimators.grid.quadtree import LEAF, Quadtree
from pyquad.estimators.study_area.polygons import check_polygon

_SLIVER = 1e-12


@dataclass(frozen=True, eq=False)
class RegionTiles:
    """For each region, some disjoint tiles and the share of each that is inside."""

    count: int
    region: Ints
    keys: Ints
    share: Floats

    @classmethod
    def of(cls, regions: Iterable[shapely.Geometry], tree: Quadtree) -> RegionTiles:
        """Clip polygons in degrees to ever smaller tiles, as far as the tree's leaves."""
        pieces = np.fromiter(map(check_polygon, regions), object)
        count, found = len(pieces), []
        region, node = np.arange(count), np.zeros(count, np.int64)
        while len(node):
            boxes = shapely.box(*tiles.bounds(*tiles.from_key(tree.keys[node])))
            cut = ~shapely.covers(boxes, shapely.envelope(pieces))
            pieces[cut] = shapely.intersection(pieces[cut], boxes[cut])
            share = shapely.area(pieces) / shapely.area(boxes)
            done = (share > 1 - _SLIVER) | (tree.first_child[node] == LEAF)
            found.append([part[done & (share > 0)] for part in (region, tree.keys[node], share)])
            split = ~done & (share > 0)
            node = (tree.first_child[node[split], None] + np.arange(4)).ravel()
            region, pieces = np.repeat(region[split], 4), np.repeat(pieces[split], 4)
        return cls(count, *map(np.concatenate, zip(*found, strict=True)))

    def masses(self, density: Density) -> Floats:
        """Give each region's mass, which is exact if the density is level on the tree's leaves."""
        inside = self.share * surface_of(density).masses(self.keys)
        return np.bincount(self.region, inside, self.count).astype(float)
