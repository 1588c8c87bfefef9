"""Testing counts against their expectations, and the ratios that the counts leave possible."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from pyquad._util.arrays import Floats

POWER = 0.8  # the chance of being found that makes an effect detectable, by convention

_LOG_RANGE, _HALVINGS = 25.0, 40


@dataclass(frozen=True, eq=False)
class Expectations:
    """Untreated, each count is negative binomial with variance (1 + c) μ + (v μ)².

    Here μ is `expected`, c the `clustering` and v the `variation`. A treatment multiplies μ.
    """

    expected: Floats
    clustering: Floats
    variation: Floats

    def below(self, count: Floats, ratio: Floats | float = 1.0) -> Floats:
        """Give the chance of fewer events than `count`, and half the chance of just so many."""
        mean = np.maximum(ratio * self.expected, 1e-12)
        excess = np.maximum(self.clustering + self.variation**2 * mean, 1e-6)
        size, chance = mean / excess, 1 / (1 + excess)
        fewer = np.where(count > 0, betainc(size, np.maximum(count, 1e-12), chance), 0)
        return np.asarray((fewer + betainc(size, count + 1, chance)) / 2)

    def p(self, observed: Floats) -> Floats:
        """Give the two-sided mid-p value of there being no effect."""
        below = self.below(observed)
        return np.asarray(2 * np.minimum(below, 1 - below).clip(0, 0.5))

    def ratios(self, observed: Floats, level: float) -> tuple[Floats, Floats]:
        """Give the least and the greatest ratio that the test would not reject."""
        low, high = (
            _root(lambda ratio, tail=tail: tail - self.below(observed, ratio))  # type: ignore[misc]
            for tail in _tails(level)[::-1]
        )
        return low, high

    def counts(self, level: float) -> tuple[Floats, Floats]:
        """Give the counts between which the test finds no effect."""
        low, high = (
            _root(lambda count, tail=tail: self.below(count) - tail)  # type: ignore[misc]
            for tail in _tails(level)
        )
        return low, high

    def detectable(self, level: float) -> Floats:
        """Give the share of the events whose loss the test finds with `POWER`, or else NaN."""
        critical = self.counts(level)[0]
        ratio = _root(lambda ratio: POWER - self.below(critical, ratio))
        return np.where(critical > 0, 1 - ratio, np.nan)


def _tails(level: float) -> tuple[float, float]:
    return (1 - level) / 2, (1 + level) / 2


def _root(rising: Callable[[Floats], Floats]) -> Floats:
    """Find where some rising functions cross 0, by bisection. It is 0 if they start above."""
    log, step = np.zeros(1), _LOG_RANGE
    for _ in range(_HALVINGS):
        step /= 2
        log = log + np.where(rising(np.exp(log)) < 0, step, -step)
    return np.where(log < 1 - _LOG_RANGE, 0, np.exp(log))
