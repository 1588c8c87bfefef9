"""Choosing the patches.

Ground is given a price, and a patch is worth its mass less the price of its area. The search
keeps a stock of shapes, round ones at first. It finds the price at which the best few that keep
apart just fit the budget, moves the sides of promising shapes while that pays, and adds those to
the stock. What is left of the budget at the end goes to the densest ground beside a patch.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyquad import tiles
from pyquad._util import checks
from pyquad._util.arrays import Floats, Ints
from pyquad._util.wording import counted, rounded
from pyquad.core import steps
from pyquad.core.patches import octagons
from pyquad.core.patches.octagons import Measured, RowSums
from pyquad.core.raster import Frame, cell_zoom, coarsened
from pyquad.core.results import Pieces
from pyquad.errors import InputError

log = logging.getLogger(__name__)

MAX_PATCHES = 200

# A patch of the mean area has so many cells, or up to four times as many: enough to take a shape.
_CELLS_IN_A_PATCH = 64
# The least ground between two patches, over the side of a square of the mean area. With less, the
# search builds one place of an awkward shape out of several patches.
_GAP = 0.5
_RADIUS_STEP = 1.25
# Round shapes of each size are tried about the densest tiles: as many as would cover the budget so
# many times, but no more than so many for each patch.
_SEED_BUDGETS, _SEEDS_FOR_A_PATCH = 5, 60
_ROUNDS = 3
_RIVALS = 3  # shapes improved in a round, for each patch
_HALVINGS = 14
_AS_DENSE = 0.95  # strips this near to the densest are added together
# Patches of up to so many times the mean area are preferred, unless that loses this share of mass.
_EVEN_SIZES, _PRICE_OF_EVENNESS = 4, 0.02

_ONE_SIDE = np.eye(8, dtype=np.int64)
_THREE_SIDES = _ONE_SIDE + np.roll(_ONE_SIDE, 1, axis=1) + np.roll(_ONE_SIDE, -1, axis=1)
_OUTWARD = np.vstack([_ONE_SIDE, _THREE_SIDES])
_MOVES = np.vstack(
    [step * _OUTWARD for step in (1, -1, 2, -2, 4, -4)]
    + [step * octagons.DIRECTIONS @ octagons.DIRECTIONS.T for step in (1, 2)]
)


def find_patches(
    pieces: Pieces, count: int, mass: float | None, area_km2: float | None
) -> dict[str, Any]:
    """Give the columns rank, value, area_km2, mass and geometry, with the most mass first."""
    count = checks.whole(count, "patches", 1, MAX_PATCHES)
    if mass is not None or area_km2 is None:
        raise InputError("`patches` share out an area: give `area_km2`, and no `mass`.")
    budget = checks.number(area_km2, "area_km2")
    if not len(pieces.z):
        raise InputError("The empty density has no patches.")
    frame = Frame.around(pieces)  # a budget far beyond all the ground would only blur it
    budget = min(budget, 2 * frame.width * float(tiles.band_area_km2(frame.top, frame.bottom)))
    zoom, cell_km2, budget, count = _grid_for(pieces, budget, count)
    cells = budget / cell_km2
    shapes = _round_shapes(pieces, zoom, cells, count)
    top, bottom = np.unique(shapes[:, [octagons.NORTH, octagons.SOUTH]], axis=0).T * [[-1], [1]]
    room = math.isqrt(int(cells)) + 1  # for the shapes to grow in
    ground = RowSums(pieces, zoom, _rows_within(top - room, bottom + room))
    stock = ground.measure(shapes)[1]
    stock = stock.take(stock.mass > steps.ROUNDING)

    search = _PatchSearch(ground, count, budget, max(round(_GAP * math.sqrt(cells / count)), 1))
    even, free = (search.run(stock, share * budget) for share in (min(_EVEN_SIZES / count, 1), 1))
    chosen = even if even.mass.sum() >= (1 - _PRICE_OF_EVENNESS) * free.mass.sum() else free
    chosen = chosen.take(np.argsort(-chosen.mass, kind="stable"))
    if len(chosen.mass) < count:
        log.info("There is room for no more separate patches where the density is above 0.")
    return {
        "rank": np.arange(len(chosen.mass)) + 1,
        "value": chosen.mass / chosen.area,
        "area_km2": chosen.area,
        "mass": chosen.mass,
        "geometry": [octagons.outline(reach, zoom) for reach in chosen.reach],
    }


def _grid_for(pieces: Pieces, budget: float, count: int) -> tuple[int, float, float, int]:
    """Give the zoom of the cells, their area, and a budget and a count that whole cells can meet.

    The cells are no finer than the density's own, since it cannot tell their parts apart.
    """
    area = tiles.row_area_km2(pieces.z, pieces.y)
    world_km2 = float(np.average(area * 4.0**pieces.z, weights=area * pieces.value))
    zoom = next(
        (
            zoom
            for zoom in range(tiles.MAX_ZOOM + 1)
            if _CELLS_IN_A_PATCH * world_km2 / 4**zoom <= budget / count
        ),
        None,
    )
    if zoom is None:
        raise InputError(
            f"Each patch would have {budget / count * 1e6:.2g} m²: raise `area_km2`, or lower "
            "`patches`."
        )
    if zoom <= (own := cell_zoom(pieces)):
        return zoom, world_km2 / 4**zoom, budget, count
    largest_cell = float((area * 4.0 ** (pieces.z - own)).max())
    whole_cells = int(budget / largest_cell)
    if whole_cells < count:
        log.warning(
            "The density's cells are %s m wide, so %s: raise `area_km2`, or fit with a higher "
            "`zoom`.",
            rounded(1000 * math.sqrt(world_km2) / 2**own),
            f"the area has room for {counted(whole_cells, 'patch', 'patches')}"
            if whole_cells
            else "the answer is one whole cell, which is larger than the area",
        )
    if not whole_cells:
        budget = 1.5 * largest_cell  # room for one cell whatever the rounding, and not for two
    return own, world_km2 / 4**own, budget, min(count, max(whole_cells, 1))


def _round_shapes(pieces: Pieces, zoom: int, cells: float, count: int) -> Ints:
    """Give round shapes from one cell up to the whole budget, on the densest ground."""
    powers = np.arange(max(math.log(math.sqrt(cells / 3), _RADIUS_STEP), 0))
    radii = np.append(0.5, _RADIUS_STEP**powers)
    # Centres lie about a radius apart.
    levels = np.log2(radii).clip(0, zoom).astype(int)
    shapes = []
    for level in np.unique(levels).tolist():
        wanted = min(math.ceil(_SEED_BUDGETS * cells / 4**level), _SEEDS_FOR_A_PATCH * count)
        x, y = _densest_centres(pieces, zoom, level, wanted)
        shapes.append(octagons.regular(x, y, radii[levels == level]))
    return np.concatenate(shapes)


def _densest_centres(pieces: Pieces, zoom: int, level: int, wanted: int) -> Floats:
    """Give x and y, in cells, of the centres of the densest tiles `level` zooms up."""
    z, x, y, value = coarsened(pieces, zoom - level)
    order = np.argsort(-value, kind="stable")[:wanted]
    finer = zoom - level - z[order]
    ends = np.minimum(np.cumsum(np.minimum(4**finer, wanted)), wanted)
    piece, child = octagons.ranges(np.zeros_like(ends), np.diff(ends, prepend=0))
    corners = np.array([x[order], y[order]])[:, piece] << finer[piece]
    return np.asarray((corners + tiles.deinterleave(child) + 0.5) * 2**level - 0.5)


def _rows_within(tops: Ints, bottoms: Ints) -> Ints:
    """List each row once that lies from some top to its bottom."""
    order = np.argsort(tops)
    ends = np.maximum.accumulate(bottoms[order] + 1)
    return octagons.ranges(np.maximum(tops[order], np.append(tops.min(), ends[:-1])), ends)[1]


@dataclass(frozen=True)
class _PatchSearch:
    """The search for `count` patches that share a `budget`, and lie `gap` cells apart."""

    ground: RowSums
    count: int
    budget: float
    gap: int

    def run(self, stock: Measured, largest: float) -> Measured:
        stock = stock.take(stock.area <= largest)
        for _ in range(_ROUNDS):
            price = self._price(stock)
            rivals = self._choose(stock, price, _RIVALS * self.count)
            stock = Measured.joined([stock, *self._improved(rivals, price, largest)])
        return self._filled(self._choose(stock, self._price(stock), self.count))

    def _choose(self, stock: Measured, price: float, count: int) -> Measured:
        """Take shapes by their worth, passing over any that clashes with one taken."""
        waiting, chosen = np.argsort(-stock.gain(price), kind="stable"), list[int]()
        for batch in np.array_split(waiting, len(waiting) // 500 + 1):  # most are never looked at
            taken = stock.take(np.array(chosen, np.int64))
            batch = batch[~octagons.clashing(stock.take(batch), taken, self.gap).any(axis=1)]
            clashes = octagons.clashing(stock.take(batch), stock.take(batch), self.gap)
            free = np.ones(len(batch), np.bool_)
            while free.any() and len(chosen) < count:
                chosen.append(batch[best := free.argmax()])
                free &= ~clashes[best]
            if len(chosen) == count:
                break
        return stock.take(np.array(chosen, np.int64))

    def _price(self, stock: Measured) -> float:
        """Find about the lowest price of a km² at which the chosen shapes fit the budget."""
        values = stock.mass / stock.area
        low, high = values.min() / 2, values.max() * 1000  # at which only the smallest are chosen
        for _ in range(_HALVINGS):
            price = math.sqrt(low * high)
            if self._choose(stock, price, self.count).area.sum() <= self.budget:
                high = price
            else:
                low = price
        return float(high)

    def _improved(self, shapes: Measured, price: float, largest: float) -> list[Measured]:
        """Move each shape's sides for as long as that adds to its worth, and give all the steps."""
        trail = []
        while len(shapes.mass):
            position, moved = self.ground.measure((shapes.reach[:, None] + _MOVES).reshape(-1, 8))
            origin = position // len(_MOVES)
            rise = (moved.gain(price) - shapes.gain(price)[origin]) * (moved.area <= largest)
            order = np.lexsort((-rise, origin))
            best = order[np.unique(origin[order], return_index=True)[1]]
            shapes = moved.take(best[rise[best] > steps.ROUNDING])
            trail.append(shapes)
        return trail

    def _filled(self, chosen: Measured) -> Measured:
        """Spend the rest of the budget, a strip of cells at a time."""
        while True:
            position, grown = self.ground.measure((chosen.reach[:, None] + _OUTWARD).reshape(-1, 8))
            patch = position // len(_OUTWARD)
            mass, area = grown.mass - chosen.mass[patch], grown.area - chosen.area[patch]
            fits = chosen.area.sum() + area <= self.budget
            useful = np.flatnonzero((mass > steps.ROUNDING) & fits)
            clashes = octagons.clashing(grown.take(useful), chosen, self.gap)
            useful = useful[clashes.sum(axis=1) == 1]  # each with the patch that it grew from
            if not len(useful):
                return chosen
            value = mass[useful] / area[useful]
            useful = useful[value >= _AS_DENSE * value.max()]
            useful = useful[np.argsort(grown.area[useful], kind="stable")]  # small ones grow first
            for step in useful[np.sort(np.unique(patch[useful], return_index=True)[1])]:
                alone = octagons.clashing(grown.take(step[None]), chosen, self.gap).sum() == 1
                if alone and chosen.area.sum() + area[step] <= self.budget:
                    for column, source in zip(chosen, grown, strict=True):
                        column[patch[step]] = source[step]
