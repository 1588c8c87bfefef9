"""The ground that lines own: what is within a reach of one, and nearer to it than to any other.

The Voronoi diagram of the lines is stood in for by that of points along them.
"""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from pyquad._util.arrays import Floats, Ints
from pyquad.core.lines.polylines import Polylines, Positions, Stretches

# Metres. The border between two lines that are d apart strays by up to spacing² / 8d, which is 2 m
# for the halves of a dual carriageway.
_SPACING = 15.0
# Lines that meet each have a point this far from their end, which makes the border their bisector.
_FROM_THE_END = 0.25
# GEOS can fail on four points of one circle, which a regular grid is full of.
_JITTER = 0.001


def owned_ground(lines: Polylines, owner: Ints, reach: float) -> NDArray[Any]:
    """Give a polygon in degrees for each owner of some lines. The owners ascend from 0.

    One whose lines all repeat earlier ones gets an empty polygon.
    """
    xy, line = _sites(lines)
    flat = np.asarray(shapely.multilinestrings(lines.flat(), indices=owner))
    frame = shapely.box(*(lines.xy.min(axis=0) - 2 * reach), *(lines.xy.max(axis=0) + 2 * reach))
    diagram = shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=frame, ordered=True)
    cells = np.split(
        shapely.get_parts(diagram), np.searchsorted(owner[line], np.arange(1, len(flat)))
    )
    nearest = np.fromiter(map(shapely.coverage_union_all, cells), object)
    ground = shapely.intersection(nearest, shapely.buffer(flat, reach, quad_segs=4))
    ground[shapely.area(ground) == 0] = shapely.Polygon()
    in_degrees = shapely.transform(ground, lines.plane.degrees)
    return np.asarray(shapely.make_valid(in_degrees, method="structure", keep_collapsed=False))


def _sites(lines: Polylines) -> tuple[Floats, Ints]:
    """Give distinct points in the order of their lines, and those lines."""
    each, inset = np.arange(len(lines)), np.minimum(_FROM_THE_END, lines.lengths / 4)
    middles = Stretches.equal(lines.lengths, _SPACING).middles
    line = np.concatenate([each, middles.line, each])
    along = np.concatenate([inset, middles.along, lines.lengths - inset])
    order = np.argsort(line, kind="stable")
    xy = lines.points(Positions(line[order], along[order]))
    kept = np.sort(np.unique(np.round(xy @ [1, 1j], 2), return_index=True)[1])
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, (len(kept), 2))
    return xy[kept] + jitter, line[order][kept]
