"""Bursts that outlast a block of time, so that neighbouring blocks are not independent.

A series of burglaries may last two weeks. Each week's count then repeats some of the last one's
departure, and a period's total scatters more than its weeks suggest. With r(t) a window's residual
in block t, and bursts that reach over at most K blocks, its variance is larger by the share

    carry-over = 2 Σ_{k<K} (cov(k) - cov(K)) / (cov(0) - cov(K)).

Taking off cov(K) leaves out what lasts longer than a burst: that is a change, and must be found.
Dealing longer blocks would allow for bursts too, but as a rule loses more of the true rises.
"""

from collections.abc import Sequence

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.contrast.windows import ScanWindows

# The blocks of each length that a burst may last: two weeks. What lasts longer is a change.
BURST_BLOCKS = {"week": 2, "day": 14, "event": 0}

# In simulations, false alarms pass 8 in 100 from a carry-over of about 0.15, which is when its
# lower bound passes this. Below it, the blocks are taken as independent.
_HARMLESS = 0.08
_SURE = 2.0  # standard errors

# The two widest discs cover over 1% of the ground, and follow the swings of whole districts.
_WIDE_SIZES = 2

_WINDOWS_SAMPLED = 3_000  # of each size: neighbouring windows overlap, so few more are any use
_NUMBERS_AT_ONCE = 1_000_000
_ROUNDING = 1e-9


def carry_over(tallies: Sequence[Tally], sizes: Sequence[ScanWindows]) -> float:
    """Give the carry-over at the size of window where it is highest, or 0 if it is harmless.

    `sizes` has the smallest first. A burst is local, so the widest do not decide if there are any.
    """
    if _reach(tallies) < 2:
        return 0.0
    local = max(len(sizes) - _WIDE_SIZES, _WIDE_SIZES)
    found = [_measured(tallies, windows) for windows in sizes[:local]]
    if not any(share - _SURE * error > _HARMLESS for share, error in found):
        return 0.0
    found += [_measured(tallies, windows) for windows in sizes[local:]]
    return max(share - error for share, error in found)


def inflation(tallies: Sequence[Tally], windows: ScanWindows, least: float) -> Floats:
    """Give the factor by which each window's variance exceeds that of independent blocks.

    A window with few bursts cannot show its own carry-over, so it is given at least `least`.
    """
    if not least:
        return np.ones(len(windows))
    reach, own = _reach(tallies), np.zeros(len(windows))
    step = _NUMBERS_AT_ONCE // sum(tally.blocks for tally in tallies)
    for start in range(0, len(windows), step):
        some = np.arange(start, min(start + step, len(windows)))
        carried, scatter = (part.sum(axis=1) for part in _terms(tallies, windows[some], reach))
        own[some] = carried / np.where(scatter > 0, scatter, np.inf)
    return np.asarray(1 + np.maximum(np.minimum(own, reach - 1), least))


def _measured(tallies: Sequence[Tally], windows: ScanWindows) -> tuple[float, float]:
    """Give the carry-over of some windows together, and its standard error."""
    counts, reach = windows.sum(np.sum([t.totals for t in tallies], axis=0)), _reach(tallies)
    used = np.flatnonzero(counts > 0)
    if not len(used := used[:: len(used) // _WINDOWS_SAMPLED + 1]):
        return 0.0, 0.0
    # So that a few busy addresses do not speak for everywhere.
    weights = 1 / (counts[used] + np.median(counts[used]))
    carried, scatter = (weights @ part for part in _terms(tallies, windows[used], reach))
    if scatter.sum() < _ROUNDING:
        return 0.0, 0.0
    # The terms of one block overlap those of the next few.
    error = carried.std() * np.sqrt((reach - 1) / len(carried))
    return float(carried.mean() / scatter.mean()), float(error / scatter.mean())


def _reach(tallies: Sequence[Tally]) -> int:
    """Give K. A period shows only bursts that are well within it."""
    return min(tallies[0].burst_blocks, max(tally.blocks for tally in tallies) // 3)


def _terms(tallies: Sequence[Tally], windows: ScanWindows, reach: int) -> tuple[Floats, Floats]:
    """Give the terms of the numerator and of the denominator, as windows × blocks."""
    carried, scatter = [], []
    for tally in (tally for tally in tallies if tally.blocks > reach):
        residuals = tally.residuals(windows)
        now, beyond = residuals[:, :-reach], residuals[:, reach:]
        running = np.cumsum(residuals, axis=1)
        between = running[:, reach - 1 : -1] - running[:, :-reach]
        carried.append(2 * now * (between - (reach - 1) * beyond))
        scatter.append((now - beyond) ** 2 / 2)
    return np.hstack(carried), np.hstack(scatter)
