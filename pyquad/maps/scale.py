"""What a map shows by default: which ground, and which range of values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad._util.wording import rounded
from pyquad.core.raster import Frame, joined
from pyquad.core.results import Pieces
from pyquad.errors import InputError

# Shares of a density's mass. Without them, one stray event or one busy address would decide how
# all the rest looks.
MASS_BELOW_SCALE = 0.01
MASS_ABOVE_SCALE = 0.03
MASS_BEYOND_EDGE = 0.005

MAX_DECADES = 4
WIDEST_RATIO = 16
_BINS_IN_A_LOG = 256  # so that the ends of a scale are right to 0.2%
WORLD = Frame(0, 0, 1, 1)


@dataclass(frozen=True)
class Scale:
    """A logarithmic range of values."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not 1e-300 < self.low < self.high < 1e300:
            raise InputError(
                f"A colour scale needs 1e-300 < low < high < 1e300, not {self.low:g} and "
                f"{self.high:g}."
            )

    @classmethod
    def fitting(cls, layers: Sequence[Pieces]) -> Scale:
        """Give one scale for all the layers, each counting alike."""
        masses = [(pieces.value, _masses(pieces)) for pieces in layers if pieces.value.any()]
        return cls.holding([(values, mass / mass.sum()) for values, mass in masses])

    @classmethod
    def holding(cls, layers: Sequence[tuple[Floats, Floats]]) -> Scale:
        """Give a scale of 1 to MAX_DECADES decades for values, each with the mass that has it."""
        if not any(values.any() for values, _ in layers):
            return cls(0.1, 1)
        values, mass = map(np.concatenate, zip(*layers, strict=True))
        low, high = _quantiles_of_logs(values, mass, [MASS_BELOW_SCALE, 1 - MASS_ABOVE_SCALE])
        return cls(min(max(low, high / 10**MAX_DECADES), high / 10), high)

    @classmethod
    def around_one(cls, ratios: Floats, weights: Floats | None = None) -> Scale:
        """Reach from 1/2 to 2, or to a higher power of 2 that holds nearly all on one side.

        That is the nearer side: empty ground has ratios near 0, which would leave high ones pale.
        """
        known, reach = ratios > 0, 1.0
        if known.any():
            weights = np.ones(len(ratios)) if weights is None else weights
            reach = np.abs(_quantiles(np.log2(ratios[known]), weights[known], [0.02, 0.98])).min()
        top = min(2.0 ** max(math.ceil(reach - 0.25), 1), WIDEST_RATIO)
        return cls(1 / top, top)

    def position(self, values: Floats) -> Floats:
        """Give 0 for the low end and 1 for the high end. A value of 0 gives -inf."""
        with np.errstate(divide="ignore"):
            return (np.log(values) - math.log(self.low)) / (
                math.log(self.high) - math.log(self.low)
            )

    def ticks(self) -> list[float]:
        """Give a few round values to label."""
        first, last = math.floor(math.log10(self.low)), math.ceil(math.log10(self.high))
        for digits in (range(1, 10), (1, 2, 5), (1, 3), (1,)):
            candidates = (float(f"{d}e{power}") for power in range(first, last + 1) for d in digits)
            ticks = [tick for tick in candidates if self.low <= tick <= self.high]
            if len(ticks) <= 6:
                break
        return ticks[:: math.ceil(len(ticks) / 6)] if len(ticks) > 1 else [self.low, self.high]

    def ratio_ticks(self) -> dict[float, str]:
        """Give the ticks of a scale around 1, with their labels."""
        ticks = np.geomspace(self.low, self.high, max(round(2 * math.log2(self.high)) + 1, 5))
        return {tick: f"×{rounded(round(tick, 2))}" for tick in ticks.tolist()}


def scaled(pieces: Pieces, factor: float) -> Pieces:
    return pieces._replace(value=pieces.value * factor)


def bulk(pieces: Pieces) -> Pieces:
    """Leave out a density's thin edge, which holds next to no mass and may be very wide."""
    least = _quantiles(pieces.value, _masses(pieces), [MASS_BEYOND_EDGE])[0]
    return Pieces._make(part[pieces.value >= least] for part in pieces)


def without_haze(pieces: Pieces) -> Pieces:
    """Leave out what has no colour on the density's own scale, but might on a shared one."""
    visible = pieces.value >= Scale.fitting([pieces]).low / 10
    return Pieces._make(part[visible] for part in pieces)


def home_frame(layers: Sequence[Pieces]) -> Frame:
    """Frame the ground where nearly all of the mass is, each layer counting alike."""
    layers = [pieces for pieces in layers if pieces.value.any()]
    if not layers:
        return WORLD
    # What is too faint to see beside the other layers takes no room.
    bright = joined(layers).value >= Scale.fitting(layers).low / 3
    pieces = joined([scaled(p, 1 / _masses(p).sum()) for p in layers])
    pieces = Pieces._make(part[bright] for part in pieces)
    mass, side = _masses(pieces), 0.5**pieces.z
    start = Frame.around(pieces).left
    visible = pieces.value >= _quantiles(pieces.value, mass, [MASS_BELOW_SCALE / 2])[0]
    starts = np.array([(pieces.x * side - start) % 1 + start, pieces.y * side])
    ends = starts + side
    # The bulk of the mass, widened to take in outskirts but not far-off strays.
    first = np.array([_quantiles(edges, mass, [MASS_BEYOND_EDGE]) for edges in starts])
    last = np.array([_quantiles(edges, mass, [1 - MASS_BEYOND_EDGE]) for edges in ends])
    reach = 0.1 * (last - first).max()
    starts, ends = np.maximum(starts, first - reach), np.minimum(ends, last + reach)
    kept = visible & (starts < ends).all(axis=0)
    (left, top), (right, bottom) = starts[:, kept].min(axis=1), ends[:, kept].max(axis=1)
    return Frame(left % 1, top, left % 1 + right - left, bottom)


def _masses(pieces: Pieces) -> Floats:
    return pieces.value * tiles.key_area_km2(tiles.to_key(*pieces[:3]))


def _quantiles(values: Floats, weights: Floats, shares: list[float]) -> Floats:
    return np.asarray(np.quantile(values, shares, weights=weights, method="inverted_cdf"))


def _quantiles_of_logs(values: Floats, weights: Floats, shares: list[float]) -> list[float]:
    """Give quantiles of the values above 0 from a histogram, which needs no sorting."""
    bins = np.rint(_BINS_IN_A_LOG * np.log(values[values > 0])).astype(np.int64)
    running = np.cumsum(np.bincount(bins - bins.min(), weights[values > 0]))
    found = bins.min() + np.searchsorted(running, running[-1] * np.array(shares))
    return [math.exp(position / _BINS_IN_A_LOG) for position in found]
