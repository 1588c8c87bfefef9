"""The algebra of densities that are a base times a factor. Twin of sql/core/40_algebra.sql.

What shares a base is combined by its factors alone. Anything else is multiplied out first.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyquad._util.arrays import Floats, Ints
from pyquad.core import steps, surface
from pyquad.core.surface import Surface

# Masses in a base are differences of running sums, whose rounding a factor magnifies.
MOST_MAGNIFIED = 1e5
# With no smaller level in a base, its product with a factor cannot underflow there.
LEAST_BASE_LEVEL = 1e-40
MOST_DECADES = 30  # between the levels of a base's power, which keeps them above that


class Factored(NamedTuple):
    """A base times a factor. Without a base, the factor is the whole density."""

    base: Surface | None
    factor: Surface

    def flat(self) -> Surface:
        return self.factor if self.base is None else surface.multiplied(self.base, self.factor)

    def masses(self, keys: Ints) -> Floats:
        """Give the mass in each of some tiles, without multiplying out."""
        if self.base is None:
            return self.factor.masses(keys)
        return _partition(self.base, self.factor).masses(keys, self.base.masses)


@lru_cache(maxsize=8)  # a group's slices are fitted one after another
def _partition(base: Surface, factor: Surface) -> surface.Partition:
    return surface.Partition.of(factor, base.masses)


def factor_for(parent: Factored, keys: Ints, heights: Floats) -> Surface | None:
    """Scale signed tiles so that their product with a parent has mass 1, unless it has none."""
    factor = surface.added_up(keys, heights)
    terms = factor.heights * parent.masses(factor.keys)
    mass = float(terms.sum())
    if mass <= steps.ROUNDING * np.abs(terms).sum():
        return None
    if abs(mass - 1) <= steps.ROUNDING:
        return factor  # so that stored coefficients read back bit for bit
    return surface.added_up(factor.keys, factor.heights / mass, checked=False)


def weighted_sum(operands: Sequence[Factored], weights: Sequence[float]) -> Factored:
    """Give the normalised weighted sum."""
    groups: list[tuple[Surface | None, list[Surface], list[float]]] = []
    for (base, factor), weight in zip(operands, weights, strict=True):
        if weight and len(factor.keys):
            group = next((g for g in groups if _same(g[0], base)), None)
            if group is None:
                groups.append(group := (base, [], []))
            group[1].append(factor)
            group[2].append(weight)
    if not groups:
        return Factored(None, surface.EMPTY)
    sums = [Factored(base, _mean(base, factors, shares)) for base, factors, shares in groups]
    if len(sums) == 1:
        return sums[0]
    return Factored(
        None, surface.weighted_sum([s.flat() for s in sums], [sum(g[2]) for g in groups])
    )


def product(operands: Sequence[Factored]) -> Factored:
    """Give the normalised product: on one base, its power times the product of the factors."""
    base = operands[0].base
    if base is None or not all(_same(base, other.base) for other in operands):
        return Factored(None, surface.product([operand.flat() for operand in operands]))
    factors = [operand.factor for operand in operands]
    if may_be_raised(base, len(factors)):
        power = base if len(factors) == 1 else _power(base, len(factors))
        factor = surface.product(factors)
        mass = float(factor.heights @ power.masses(factor.keys))
        if factor.levels.max() < MOST_MAGNIFIED * mass:
            return Factored(power, factor.scaled(1 / mass))
    return Factored(None, surface.product([*factors, *[base] * len(factors)]))


def may_be_raised(base: Surface, exponent: int) -> bool:
    """Tell whether a power of a base has levels near enough together to be a base."""
    return bool(exponent * np.log10(base.levels.max() / least_level(base)) <= MOST_DECADES)


def least_level(shape: Surface) -> float:
    return float(shape.levels.min(where=shape.levels > 0, initial=np.inf))


def _mean(base: Surface | None, factors: list[Surface], weights: list[float]) -> Surface:
    if base is None:
        return surface.weighted_sum(factors, weights)
    shares = np.array(weights) / sum(weights)
    heights = [factor.heights * share for factor, share in zip(factors, shares, strict=True)]
    keys = np.concatenate([factor.keys for factor in factors])
    return surface.added_up(keys, np.concatenate(heights), checked=False)


def _power(base: Surface, exponent: int) -> Surface:
    shape = steps.layout(base.keys)
    levels = (base.at(shape.edges) / base.levels.max()) ** exponent
    return surface.from_levels(base.keys, shape, levels)


def _same(a: Surface | None, b: Surface | None) -> bool:
    if a is b or a is None or b is None:
        return a is b
    return all(map(np.array_equal, a.partition[:2], b.partition[:2]))
