"""The places that are ranked. Each is made of stretches of a network's routes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.lines.network import NO_JUNCTION, STUB, Network
from pyquad.core.lines.polylines import Stretches
from pyquad.errors import InputError
from pyquad.estimators.streets.corridors import corridors
from pyquad.estimators.streets.lixels import LONGEST
from pyquad.jobs.streets.request import DEFAULT_SHORTEST, StreetsRequest

MOST_LIXELS = 5_000_000  # what the longest network that is read has, with some to spare
_SLIVER = 0.001  # metres: cuts that are closer differ by rounding


@dataclass(frozen=True, eq=False)
class Places:
    """Stretches that cover the routes in order, and the place that each belongs to.

    The stretches between junctions belong to `NO_JUNCTION`. A place that is shorter than `least`
    metres ranks as if it were that long, since it would cost no less to treat.
    """

    noun: str
    stretches: Stretches
    place: Ints
    least: float

    @classmethod
    def of(cls, network: Network, request: StreetsRequest, reach: float) -> Places:
        """Corridors depend on the events, so here they are only the stretches to be `settled`."""
        if request.kind == "junctions":
            return _junctions(network, reach)
        noun, stretches, least = "segment", network.segments, STUB
        if request.kind == "corridors":
            noun, least = "corridor", request.shortest or DEFAULT_SHORTEST
            stretches = stretches.divided(2 * least)[0]  # so most corridors end at junctions
        elif request.piece is not None:
            if (pieces := stretches.lengths.sum() / min(request.piece, LONGEST)) > MOST_LIXELS:
                raise InputError(
                    f"That makes {pieces:,.0f} pieces, and the limit is {MOST_LIXELS:,}: give a "
                    "longer `piece`, or a part of the network."
                )
            noun, least = "piece", min(request.piece / 2, STUB)
            stretches = stretches.divided(request.piece)[0]
        return cls(noun, stretches, np.arange(len(stretches.line)), least)

    def __len__(self) -> int:
        return int(self.place.max()) + 1

    @property
    def are_junctions(self) -> bool:
        return self.noun == "junction"

    def settled(self, expected: Floats) -> Places:
        """Find corridors from what each stretch expects. Other places stay as they are."""
        if self.noun != "corridor":
            return self
        return replace(self, place=corridors(self.stretches, expected, self.least))

    def joined(self, chosen: Ints) -> tuple[Places, Ints]:
        """Make one corridor of chosen ones that follow each other, and give those that result."""
        is_chosen: Bools = np.isin(np.arange(len(self)), chosen)
        goes_on = is_chosen[1:] & is_chosen[:-1] & (np.diff(self.extents.line) == 0)
        number = np.append(0, np.cumsum(~goes_on))
        return replace(self, place=number[self.place]), np.unique(number[chosen])

    def sums(self, amounts: Floats) -> Floats:
        """Add up an amount for each stretch by place."""
        return np.asarray(np.bincount(self.place + 1, amounts, len(self) + 1)[1:], np.float64)

    @cached_property
    def lengths_km(self) -> Floats:
        return self.sums(self.stretches.lengths) / 1000

    @property
    def sizes(self) -> Floats:
        """What a budget is counted in: km, or junctions."""
        return np.ones(len(self)) if self.are_junctions else self.lengths_km

    def scores(self, amounts: Floats) -> Floats:
        """Give what places rank by: an amount for each, per km or per junction."""
        return amounts / np.maximum(self.sizes, self.least / 1000)

    @cached_property
    def extents(self) -> Stretches:
        """Each place as one stretch, unless they are junctions."""
        first = np.flatnonzero(np.diff(self.place, prepend=-1))
        route, start, end = self.stretches
        return Stretches(route[first], start[first], end[np.append(first[1:], 0) - 1])


def _junctions(network: Network, reach: float) -> Places:
    """A junction owns `reach` metres of each of its arms, or half the way to the next."""
    if not (meets := network.junction != NO_JUNCTION).any():
        raise InputError("No three of the `network`'s lines meet, so it has no junctions.")
    (route, along), junction = network.ends.take(meets), network.junction[meets]
    lengths = network.routes.lengths
    goes_on = np.diff(route) == 0
    halfway = (along[1:] + along[:-1]) / 2
    start = np.maximum(along - reach, np.append(0, np.where(goes_on, halfway, 0)))
    end = np.minimum(along + reach, np.append(np.where(goes_on, halfway, np.inf), np.inf))
    owned = Stretches(route, start, np.minimum(end, lengths[route]))
    # The routes' own starts are cuts too. A cut at a route's end begins no stretch.
    cuts = np.unique(
        np.concatenate([np.arange(len(lengths)), route + 1j * start, route + 1j * end])
    )
    cuts = cuts[cuts.imag < lengths[cuts.real.astype(np.int64)] - _SLIVER]
    cuts = cuts[np.abs(np.diff(cuts, prepend=-1)) > _SLIVER]
    line, start = cuts.real.astype(np.int64), cuts.imag.astype(np.float64)
    is_last = np.diff(line, append=len(lengths)) > 0
    stretches = Stretches(line, start, np.where(is_last, lengths[line], np.roll(start, -1)))
    owner = owned.holding(stretches.middles)
    is_owned = (owner >= 0) & (route[owner] == line) & (stretches.middles.along < owned.end[owner])
    return Places("junction", stretches, np.where(is_owned, junction[owner], NO_JUNCTION), 0)
