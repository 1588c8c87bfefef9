"""The monitor: one period at a time, knowing only the past."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyquad.arrays import Floats, Ints
from pyquad.estimators.monitoring import changes
from pyquad.estimators.monitoring.baseline import Model, fit_baseline
from pyquad.estimators.monitoring.changes import Span
from pyquad.estimators.monitoring.levels import Record
from pyquad.estimators.monitoring.limit import Limit, shift_grid, simulate_limit
from pyquad.estimators.monitoring.noise import OUTLIER_SDS
from pyquad.estimators.monitoring.results import Detection, Finding, Settings, direction_of
from pyquad.estimators.monitoring.seasons import seasonal_lags, seasonal_level

HISTORY = 52  # periods on record, unless the season needs more
REVIEW_EVERY = 12
LASTING = 26  # periods after its alarm at which a hot-spot has become the usual level
OVER_RATIO = 6.0  # the log-likelihood ratio at which a hot-spot is over


@dataclass(eq=False)
class Hotspot:
    """The places of an alarm, followed until they are back at their old level."""

    category: int
    places: Ints
    start: int
    period: int
    shift: float
    level: Floats
    support: Floats
    observed: Floats
    expected: Floats
    fading: float = 0.0  # a CUSUM for the way back


@dataclass(eq=False)
class Monitor:
    """Everything that is carried from one period to the next."""

    settings: Settings
    model: Model
    cusums: Floats
    limit: Limit
    hotspots: list[Hotspot]
    period: int  # the number of the next one
    watched: int  # periods with data since the baseline

    @classmethod
    def start(cls, values: Floats, positions: Floats, settings: Settings) -> Monitor:
        """Begin with the periods of the baseline."""
        model = fit_baseline(values, positions, settings)
        rows = len(settings.signs) * values.shape[1]
        cusums = np.zeros((rows, *model.windows.kept.shape[1:], len(model.family.shifts)))
        return cls(settings, model, cusums, _calibrate(model, settings, 0), [], len(values), 0)

    def step(self, values: Floats) -> Finding:
        """Take the next period."""
        model, family = self.model, self.model.family
        record = model.forecast(values)
        lags = seasonal_lags(self.settings.season)
        seasonal = seasonal_level(model, record.level, lags)
        model.history = [*model.history, record][-max([HISTORY, *lags]) :]
        if np.isnan(values).all():
            finding = Finding(record.expected(family), self._excess(), limit=self.limit.height)
        else:
            finding = self._inspect(record, seasonal)
            self._keep_up()
        self.period += 1
        return finding

    def _inspect(self, record: Record, seasonal: Floats) -> Finding:
        leaders, where = self.model.windows.leaders(self._advance(record, seasonal))
        statistic = float(self.limit.running_statistic(leaders)[-1])
        self.model.learn(record)
        self.hotspots = [hotspot for hotspot in self.hotspots if self._follow(hotspot, record)]
        alarms = []
        for rank in range(_needed(self.limit, leaders)):
            row, anchor, size = where[rank]
            if self.cusums[row, anchor, size].any():  # else an alarm just raised has taken it in
                alarms.append(
                    self._alarm(row, self.model.windows.places(anchor, size), leaders[rank])
                )
                self.cusums[row, anchor, size] = 0
        expected = record.expected(self.model.family)
        return Finding(expected, self._excess(), statistic, self.limit.height, alarms)

    def _advance(self, record: Record, seasonal: Floats) -> Floats:
        """Add a period to the CUSUMs. A change must go beyond both the level and the season."""
        family, inflation = self.model.family, record.inflation(self.model.family)
        evidence = []
        for sign in self.settings.signs:
            level = (np.maximum if sign > 0 else np.minimum)(record.level, seasonal)
            expected = family.expected(level, record.trend)
            variance = self.model.noise.variance(family, expected) * inflation
            clipped = family.clip(record.values, expected, variance, OUTLIER_SDS)
            evidence.append(family.evidence(clipped, expected, variance))
        score, information = np.concatenate(evidence, axis=1)
        grid = shift_grid(family, self.settings.signs, len(seasonal))
        return self.model.windows.advance(self.cusums, score, information, *grid)

    def _alarm(self, row: int, window: Ints, score: float) -> Detection:
        """Name the change in a window, and start afresh there so that it is named only once."""
        model, categories = self.model, len(self.model.floor)
        sign, category = self.settings.signs[row // categories], int(row % categories)
        earlier = [
            h.period
            for h in self.hotspots
            if h.category == category and np.isin(h.places, window).any()
        ]
        oldest = max(min([HISTORY, *(self.period - period for period in earlier)]), 1)
        age = changes.likeliest_age(model, sign, category, window, oldest)
        span = Span(model, age)
        places = span.outline(sign, category, window)
        where, start = (category, places), self.period - age + 1

        # The new level comes from later periods alone: those that raised the alarm overstate it.
        model.levels.restart(where, np.zeros(len(places)), np.zeros(len(places)))
        touched = model.windows.sums(np.isin(np.arange(span.score.shape[1]), places)) > 0
        self.cusums[category::categories, touched] = 0

        shift = span.shift(category, places)
        observed, expected = span.observed[where], span.expected[where]
        before = model.history[-age].level[where], model.history[-age].support[where]
        self.hotspots.append(
            Hotspot(category, places, start, self.period, float(shift), *before, observed, expected)
        )
        return Detection(
            self.period,
            start,
            category,
            direction_of(sign),
            tuple(places.tolist()),
            tuple(observed.tolist()),
            tuple(expected.tolist()),
            float(score),
        )

    def _follow(self, hotspot: Hotspot, record: Record) -> bool:
        """Add a period to a hot-spot, and say whether it still is one."""
        model, family, where = self.model, self.model.family, (hotspot.category, hotspot.places)
        level = record.level.copy()
        level[where] = hotspot.level
        usual = family.expected(level, record.trend)
        values, expected = record.values[where], usual[where]
        slope = family.slope(expected)
        information = np.nan_to_num(
            slope**2 / (model.noise.variance(family, usual)[where] + 0 * values)
        )
        score = np.nan_to_num(information * (values - expected) / slope)
        shift = np.array(0.7 * hotspot.shift)  # what first crosses a limit is overestimated
        hotspot.fading = max(
            hotspot.fading - (shift * score - family.price(shift) * information).sum(), 0
        )
        hotspot.observed = hotspot.observed + np.where(information > 0, values, 0)
        hotspot.expected = hotspot.expected + np.where(information > 0, expected, 0)
        if hotspot.fading > OVER_RATIO:
            model.levels.restart(
                where, np.nan_to_num(hotspot.level * hotspot.support), hotspot.support
            )
            return False
        lasting = min(LASTING, 2 * model.levels.memory[hotspot.category, 0])
        return bool(self.period - hotspot.period < lasting)

    def _excess(self) -> Floats:
        """Give the hot-spots of this period: those of alarms, and whatever changed with them."""
        excess = np.zeros_like(self.model.levels.amount)
        for sign in self.settings.signs:
            starts = sorted(h.start for h in self.hotspots if sign * h.shift > 0)
            if starts:
                age = self.period - starts[len(starts) // 2] + 1
                span = Span(self.model, age)
                excess += changes.changed_series(self.model, span, sign, len(starts)) * span.excess
        for h in self.hotspots:
            mean = (h.observed - h.expected) / (self.period - h.start + 1)
            excess[h.category, h.places] = np.where(mean * h.shift > 0, mean, 0)
        return excess

    def _keep_up(self) -> None:
        """Fit the noise again now and then, and the limit each time the data have doubled."""
        self.watched += 1
        reviews, rest = divmod(self.watched, REVIEW_EVERY)
        if rest == 0:
            self.model.review()
            if (reviews + 1).bit_count() == 1:
                self.limit = _calibrate(self.model, self.settings, reviews)


def _needed(limit: Limit, leaders: Floats) -> int:
    """Count the leaders to name: the fewest that pass the limit, and so on for those left."""
    named = 0
    while named < len(leaders):
        passed = limit.running_statistic(leaders[named:]) > limit.height
        if not passed.any():
            break
        named += int(passed.argmax()) + 1
    return named


def _calibrate(model: Model, settings: Settings, stream: int) -> Limit:
    rng = np.random.default_rng([settings.seed, stream])
    return simulate_limit(model, settings.signs, settings.false_alarm_rate, rng)
