"""The windows that stand out, and their ratios, allowing for their having been picked.

A window is reported because it passed a threshold and beat the windows that overlap it. Both favour
those that chance has helped, so its own ratio overstates the true one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.estimators.contrast import likelihood
from pyquad.estimators.contrast.design import SEED, Design
from pyquad.estimators.contrast.scan import Scan
from pyquad.estimators.contrast.windows import ScanWindows

_RIVALS = 300
_REPLAYS = 100
_REACH = 8.0  # standard errors


@dataclass(frozen=True, eq=False)
class Ratios:
    """For each of some places, the ratio, its interval and its `p`."""

    ratio: Floats
    low: Floats
    high: Floats
    p: Floats


def disjoint_best(
    windows: ScanWindows, merit: Floats, threshold: float, available: Bools
) -> Iterator[tuple[int, Ints]]:
    """Yield the best available window above a threshold, then the best that it leaves, and so on.

    With each come the windows that it rules out, which `available` loses.
    """
    while (open_ := np.where(available, merit, -np.inf)).max(initial=-np.inf) > threshold:
        best = int(open_.argmax())
        held = windows.holding((np.arange(len(windows)) == best).astype(np.float32))
        beaten = np.flatnonzero(available & (windows.sum(held) > 0))
        available[beaten] = False
        yield best, beaten


def significant_areas(
    design: Design, windows: ScanWindows, scan: Scan, significance: float, level: float
) -> tuple[Ints, Ratios]:
    """Give disjoint windows whose `p` is at most `significance`, the strongest first."""
    threshold, strength = scan.threshold(significance), np.abs(scan.scores)
    wholes = design.observed + design.reference
    noise = np.random.default_rng(SEED).standard_normal((len(wholes), _REPLAYS), np.float32)
    noise *= np.sqrt(wholes)[:, None]
    noise_by_tile, spread = windows.units_of @ noise, np.sqrt(windows.sum(wholes))
    chosen, shifts = [], []
    for best, beaten in disjoint_best(windows, strength, threshold, spread > 0):
        side = np.sign(scan.scores[best])
        rivals = beaten[np.argsort(-side * scan.scores[beaten], kind="stable")[:_RIVALS]]
        errors = windows.tiles_of[rivals] @ noise_by_tile / spread[rivals, None]
        luck = _winners_luck(side * scan.scores[rivals], errors)
        chosen.append(best)
        shifts.append(side * _shifts(strength[best], threshold, luck, level))
    which = np.array(chosen, np.int64)
    found = windows[which]
    counts = found.sum(design.observed), found.sum(design.reference)
    ordered, scores = np.sort(np.reshape(shifts, (-1, 3))).T, scan.scores[which]
    # Toward 1, a true score of 0 must not stand for a ratio on the other side of it.
    own, tested = design.dispersion(found), likelihood.deviance(*counts, design.odds) / scores**2
    dispersion = np.where(ordered * scores < 0, np.minimum(own, tested), own)
    bounds = likelihood.ratio_at(*counts, design.odds, dispersion, ordered)
    # A count of 0 is taken as half an event there, which can carry a bound across 1.
    toward_one = likelihood.ratio_at(*counts, design.odds, dispersion, 0) ** (1 + ordered / scores)
    bounds = np.where((bounds - 1) * scores > 0, bounds, toward_one)
    low, ratio, high = np.sort(
        np.where(scores > 0, np.maximum(bounds, 1), np.minimum(bounds, 1)), 0
    )
    return which, Ratios(ratio, low, high, scan.p(scores))


def _winners_luck(scores: Floats, errors: Floats) -> float:
    """Replay the contest among overlapping windows, and give the winner's mean error."""
    errors = np.hstack([errors, -errors])
    winners = (scores[:, None] + errors).argmax(axis=0)
    return float(errors[winners, np.arange(len(winners))].mean())


def _shifts(score: float, threshold: float, luck: float, level: float) -> Floats:
    """Give the true score's interval and median, as distances from the score that was seen.

    The winner's luck is only an estimate, so the bounds allow for twice as much, and for none.
    """
    cases = ((1 - level) / 2, 2 * luck), (0.5, luck), ((1 + level) / 2, 0)
    return np.array([_quantile(score - less, threshold - less, q) - score for q, less in cases])


def _quantile(score: float, threshold: float, share: float) -> float:
    """Give a quantile of the true score, given a normal one that passed a threshold.

    The prior is flat above 0: Yekutieli, "Adjusted Bayesian inference for selected parameters". A
    score far above the threshold keeps the usual interval, and one just above it is drawn toward 0.
    """
    truth = np.linspace(max(score - _REACH, 0), max(score, 0) + _REACH, 801)
    weights = np.exp(-((score - truth) ** 2) / 2 - log_ndtr(truth - threshold))
    return float(np.interp(share, (np.cumsum(weights) - weights / 2) / weights.sum(), truth))
