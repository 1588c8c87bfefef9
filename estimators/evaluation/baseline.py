"""The forecaster's pattern on the eve of a treatment, and covariates that show where it errs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.errors import InputError
from pyquad.estimators.forecasting.history import Calendar, DailyCounts
from pyquad.estimators.forecasting.kernels import HALF_LIVES, fading
from pyquad.estimators.forecasting.model import MOST_DAYS
from pyquad.estimators.forecasting.past import Occurrences, Past
from pyquad.estimators.forecasting.pattern import Patterns, damp_bursts
from pyquad.estimators.grid.pyramid import TilePyramid
from pyquad.estimators.grid.quadtree import LEAF
from pyquad.estimators.multiscale.ground import Support

# A tile with less of the forecast than this is not split. That leaves some 60,000 in a large city.
_LIGHTEST = 4e-5

# A neighbourhood is the tile itself, or the 3 × 3 tiles so many zooms above the cells. Where a cell
# is an address, those are about 350 m, 1.4 km and 5.5 km across.
_LEVELS = 0, 3, 5, 7

# Added to both counts of a ratio, so that a few events do not make it extreme.
_PSEUDO_EVENTS = 6.0

# The covariates for density vary a third as much as the others, and share their penalty.
_DENSITY_SCALE = 3.0


@dataclass(frozen=True, eq=False)
class Baseline:
    """A forecast on tiles that cover the map once, and are smaller where it is higher."""

    zoom: int  # of the cells, which no tile is finer than
    keys: Ints  # ascending
    share: Floats  # of the coming events
    covariates: Floats  # a row for each tile
    addresses: Ints  # the cells of the finest zoom at which the dataset has had events
    visits: Ints  # how many

    @classmethod
    def before(
        cls, start: float, days: int, chosen: Occurrences, others: Sequence[Occurrences]
    ) -> Baseline:
        """Foretell the `days` from `start` on. The `others` only teach, and no later event counts.

        The weights of the `chosen` events must have a mean of about 1.
        """
        past = Past.of([chosen, *others], start, 1)
        calendar = Calendar(past.calendar.recorded, past.calendar.lead, min(days, MOST_DAYS))
        known = [past.known(events)[0] for events in (chosen, *others)]
        if not len(known[0].time):
            raise InputError(
                "The chosen events before the start are all strays, or lie outside the days that "
                "the dataset covers: choose others with `where`."
            )
        shift = 2 * (tiles.MAX_ZOOM - past.zoom)
        groups = [
            DailyCounts.of(
                events.cell >> shift, past.day(events.time), events.weight, calendar.today
            )
            for events in known
            if len(events.time)
        ]
        counts, ground = groups[0], Support.of(past.zoom, past.footprint, None)
        patterns = Patterns(calendar, ground, past.zoom, groups)
        drawing = patterns.spread(counts, patterns.learn(counts)).draw(ground, _LIGHTEST)
        leaves = np.flatnonzero(drawing.first_child == LEAF)
        leaves = leaves[np.argsort(drawing.keys[leaves])]
        keys, share = drawing.keys[leaves], drawing.mass[leaves] / drawing.mass[leaves].sum()

        ages = np.column_stack([fading(calendar, calendar.today, h) for h in HALF_LIVES.values()])
        on_cells = np.column_stack([counts.table @ ages[:, -1], damp_bursts(counts).table @ ages])
        faded = np.zeros((len(keys), on_cells.shape[1]))
        np.add.at(faded, _holding(keys, counts.codes << shift), on_cells)
        covariates = _covariates(past.zoom, keys, share, faded[:, 0], faded[:, 1:])
        cells = np.concatenate([events.cell for events in known])
        return cls(past.zoom, keys, share, covariates, *np.unique(cells, return_counts=True))

    def tile_of(self, cells: Ints) -> Ints:
        """Give the tile that holds each of some cells of the finest zoom."""
        return _holding(self.keys, cells)

    def squares(self, level: int) -> Ints:
        """Number the squares so many zooms above the cells, and give that of each tile."""
        codes = self.keys >> 5 >> 2 * (tiles.MAX_ZOOM - max(self.zoom - level, 0))
        return np.cumsum(np.diff(codes, prepend=codes[0]) > 0)


def _holding(keys: Ints, cells: Ints) -> Ints:
    return np.asarray(np.searchsorted(keys >> 5, cells, side="right") - 1)


def _covariates(zoom: int, keys: Ints, share: Floats, events: Floats, damped: Floats) -> Floats:
    """Describe each tile in the terms by which an analyst might choose it.

    At each width: how many events it had beside the forecast, and how many of them were recent.
    At the two least: how dense the forecast is. Last: whether its events came in bursts.
    `damped` has a column for each half-life, and `events` is the last of those undamped.
    """
    totals = damped.sum(axis=0)
    own = np.column_stack([share * totals[-1], damped])
    pyramid = TilePyramid.of(zoom, keys >> 5 >> 2 * (tiles.MAX_ZOOM - zoom))
    around = pyramid.around(pyramid.keys, pyramid.sums(own))
    above = pyramid.above(np.arange(len(keys)), min(max(_LEVELS), zoom) + 1)
    sums = [around[above[:, min(level, zoom)]] if level else own for level in _LEVELS]

    columns = [np.log((1 + events) / (1 + damped[:, -1] * events.sum() / totals[-1]))]
    for found in sums:
        usual = np.column_stack([np.outer(found[:, -1], totals[:-1] / totals[-1]), found[:, 0]])
        columns += list(np.log((_PSEUDO_EVENTS + found[:, 1:]) / (_PSEUDO_EVENTS + usual)).T)
    for density in (share * 4.0 ** (keys & 31), sums[1][:, 0]):
        # It levels off, since the treated places may be denser than any that it is fitted on.
        typical = np.exp(share @ np.log(density.clip(1e-300)))
        columns.append(_DENSITY_SCALE * density / (density + typical))
    table = np.column_stack(columns)
    return np.asarray(table - share @ table)
