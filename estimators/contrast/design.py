"""What chance alone would do: to events against an exposure, or one period against another."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.estimators.contrast import bursts, scan
from pyquad.estimators.contrast.scan import SIMULATIONS, Scan
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.contrast.windows import ScanWindows

SEED = 20_240_229

# An exposure that is known exactly counts as a sample this many times as large as the events.
_EXACT = 1e5

# The events of a unit with this many times the median count weigh half, within a window.
_BUSY = 4.0

# That weighing may raise a deviance by this factor at most, so that the counts bear a finding out.
_MOST_GAIN = 2.0

# A deal of weeks cuts bursts into pieces, which stray less far than whole ones. So a window gets
# this many times its own carry-over, and at least this share of the overall one. In simulations,
# less gave over 5 false alarms in 100 where all events come in bursts, and more hid true rises.
_OWN_GAIN, _LEAST_SHARE = 2.0, 0.4


class Design(ABC):
    """The `observed` events and the `reference` in each unit, with the way that they scatter.

    Bursts that outlast a block are looked for in the windows of each of the `sizes`.
    """

    def __init__(
        self, events: Tally, reference: Tally | Floats, sizes: Sequence[ScanWindows]
    ) -> None:
        self._events, self._sizes = events, sizes
        self._sample = reference if isinstance(reference, Tally) else None
        amounts = reference.totals if isinstance(reference, Tally) else reference
        self.observed, self.usual_dispersion = events.totals, events.usual_dispersion
        # The reference is put in units in which it scatters as the events do.
        if self._sample is None:
            self._scale = _EXACT * self.observed.sum() / amounts.sum()
        else:
            self._scale = self._sample_scale(self._sample)
        self.reference = amounts * self._scale
        self.odds = float(self.observed.sum() / self.reference.sum())

    @cached_property
    def carry_over(self) -> float:
        """How much bursts that outlast a block add to the variance of a period's count."""
        return bursts.carry_over(self._tallies, self._sizes)

    @property
    def half_event(self) -> float:
        """Half an event of a reference that is a sample, in its units. An exact one has none."""
        return 0.0 if self._sample is None else self._sample.grain * self._scale / 2

    def dispersion(self, windows: ScanWindows) -> Floats:
        """Give how far each window's counts scatter within their own periods."""
        return self._within_blocks(windows) * self._inflation(windows)

    def halves(self) -> tuple[Floats, Floats]:
        """Give the events and the reference, each in two halves that share no burst."""
        if self._sample is None:
            return self._events.halves(), np.stack([self.reference / 2] * 2)
        return self._events.halves(), self._sample.halves() * self._scale

    @abstractmethod
    def scan(self, windows: ScanWindows, simulations: int = SIMULATIONS) -> Scan:
        """Score the windows, and simulate how high the best score is by chance."""

    @abstractmethod
    def _sample_scale(self, sample: Tally) -> float: ...

    @property
    def _tallies(self) -> list[Tally]:
        """Those whose blocks are alike, so that their bursts can be measured together."""
        alike = self._sample and self._sample.burst_blocks == self._events.burst_blocks
        return [self._events, self._sample] if self._sample and alike else [self._events]

    def _inflation(self, windows: ScanWindows) -> Floats:
        return bursts.inflation(self._tallies, windows, self.carry_over)

    def _within_blocks(self, windows: ScanWindows) -> Floats:
        own = _at_least_usual(self._events, windows)
        if self._sample is None:
            return own
        of_sample = self._scale * _at_least_usual(self._sample, windows)
        return np.asarray((own + self.odds * of_sample) / (1 + self.odds))


class AgainstExposure(Design):
    """By chance, events would fall in proportion to an exposure: amounts, or other events.

    They would do so in bursts, of the size that each window's own weeks show. `repeats` gives, for
    each unit, the sum over its events of the size of their clumps at one address.
    """

    def __init__(
        self,
        events: Tally,
        exposure: Tally | Floats,
        repeats: Floats | None = None,
        sizes: Sequence[ScanWindows] = (),
    ) -> None:
        super().__init__(events, exposure, sizes)
        self._repeats = repeats

    @cached_property
    def _usual(self) -> float:
        """The least dispersion of a window. One that happens to hold no burst shows none."""
        clump = 0.0 if self._repeats is None else self._repeats.sum() / self.observed.sum()
        # A burst that lasts for days also spreads over several cells.
        spread = map(self._events.pooled_dispersion, self._sizes if self.carry_over else ())
        return max(self._events.usual_dispersion, clump, *spread)

    def _within_blocks(self, windows: ScanWindows) -> Floats:
        least = np.full(len(windows), self._usual)
        if self._repeats is not None:
            count = windows.sum(self.observed)
            least = np.maximum(least, windows.sum(self._repeats) / np.where(count > 0, count, 1))
        return np.asarray(np.maximum(super()._within_blocks(windows), least))

    def scan(self, windows: ScanWindows, simulations: int = SIMULATIONS) -> Scan:
        random = np.random.default_rng(SEED)
        clumps = (self.observed + self.reference) / self._usual / (1 + self.carry_over)
        trials = (clumps + random.random(len(clumps))).astype(np.int64)

        def draw(runs: int) -> Floats:
            dealt = random.binomial(
                trials[:, None], self.odds / (1 + self.odds), (len(trials), runs)
            )
            return dealt.astype(np.float64)

        (highest,) = scan.highest_deviances(windows, trials.astype(float), draw, [1.0], simulations)
        deviances = scan.signed_deviance(windows, self.observed, self.reference)
        return Scan(scan.as_scores(deviances / self.dispersion(windows)), np.sqrt(highest))

    def _sample_scale(self, sample: Tally) -> float:
        return self._events.usual_dispersion / sample.usual_dispersion


class BetweenPeriods(Design):
    """By chance, any block of time might as well have fallen in the other period.

    Dealing whole blocks keeps bursts together, and repeated addresses where they are.
    """

    def __init__(self, after: Tally, before: Tally, sizes: Sequence[ScanWindows] = ()) -> None:
        super().__init__(after, before, sizes)
        self._both = after + before

    def scan(self, windows: ScanWindows, simulations: int = SIMULATIONS) -> Scan:
        """Divide each deviance by its window's dispersion, up to a limit.

        Without the division a few bursty addresses would set the bar for every other place.
        Without the limit a rise that lasts some months would pass for scatter. The limit is where
        the two statistics raise false alarms equally often. The real deal is one of those that set
        it, so the test stays exact.

        Busy units weigh less, so that one address neither speaks for its surroundings nor drowns
        them. The weights come from both periods together, which no deal changes.

        A deal cuts up a burst that outlasts a block, so only the real scores allow for those.
        """
        random, both = np.random.default_rng(SEED), self._both
        is_after = (np.arange(both.blocks) < self._events.blocks).astype(np.float64)
        inflation = self._inflation(windows)
        most = _MOST_GAIN * scan.signed_deviance(windows, self.observed, self.reference)
        busy = _BUSY * np.median(both.totals[both.totals > 0])
        windows = windows.weighted(busy / (busy + both.totals), both.totals)
        counts, dispersion = both.counts.tocsr(), both.dispersion(windows)

        def draw(runs: int) -> Floats:
            return np.asarray(counts @ random.permuted(np.tile(is_after[:, None], runs), axis=0))

        deviances = scan.signed_deviance(windows, self.observed, self.reference)
        plain, divided = scan.highest_deviances(
            windows, both.totals, draw, [1.0, dispersion], simulations
        )
        bars = [
            np.quantile(np.append(simulated, np.abs(real).max(initial=0)), 0.975)
            for simulated, real in ((plain, deviances), (divided, deviances / dispersion))
        ]
        limit = bars[0] / bars[1] if bars[1] > 0 else 1.0
        deviances = deviances.clip(np.minimum(most, 0), np.maximum(most, 0))
        scores = scan.as_scores(deviances / np.minimum(dispersion, limit) / inflation)
        return Scan(scores, np.sqrt(np.maximum(plain / limit, divided)))

    def _sample_scale(self, sample: Tally) -> float:
        return 1.0

    def _inflation(self, windows: ScanWindows) -> Floats:
        if self._events.burst_blocks != bursts.BURST_BLOCKS["week"]:
            return super()._inflation(windows)
        least = _LEAST_SHARE * self.carry_over / _OWN_GAIN
        return 1 + _OWN_GAIN * (bursts.inflation(self._tallies, windows, least) - 1)


def _at_least_usual(tally: Tally, windows: ScanWindows) -> Floats:
    """A window with few events cannot show its bursts, so it is given everyone's."""
    return np.maximum(tally.dispersion(windows), tally.usual_dispersion)
