"""When, where and in which category a hot-spot emerges."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from pyquad import progress
from pyquad.arrays import Floats
from pyquad.errors import InputError
from pyquad.estimators.monitoring import checks, state
from pyquad.estimators.monitoring.baseline import Model, fit_baseline
from pyquad.estimators.monitoring.growth import grow
from pyquad.estimators.monitoring.hindsight import PENALTIES, Hindsight, Standardised
from pyquad.estimators.monitoring.mode_bases import Choices, decomposition_for
from pyquad.estimators.monitoring.online import Monitor
from pyquad.estimators.monitoring.results import Detection, Finding, Settings


class HotspotMonitor(BaseEstimator):  # type: ignore[misc]
    """Splits a place × category × time tensor into trend, lasting hot-spots and noise.

        minimise  ‖y - Bₘθₘ - Bₕθₕ‖² + λ₁ ‖θₕ‖₁ + λ₂ Σₜ ‖θₕ,ₜ - θₕ,ₜ₋₁‖₁

    That is SSR-Tensor (Zhao, Yan, Holte and Mei), with y measured from each series' usual level.
    In hindsight it is solved for all periods at once. As a monitor, the default, each period is
    judged on the past alone, by the CUSUMs that follow the hot-spot term's latest value.

    Parameters
    ----------
    false_alarm_rate : the share of periods that raise an alarm when nothing has changed.
    direction : "up", "down" or "both".
    baseline : how many periods with data teach what is usual, before any can raise an alarm.
    season : periods in a cycle, such as 52. A change that came at this time in the cycle before
        raises no alarm. Seasons that places share need no setting: they are trend.
    family : "counts", "gaussian", or "auto" for counts if the baseline has only whole numbers.
    bandwidth : of the trend's kernel, in the units of `positions`. Default: cross-validated.
    hindsight : run the paper's procedure, which has no use for `false_alarm_rate` and `season`.
    trend_bases, hotspot_bases : in hindsight, "kernel", "constant", "identity" or a matrix for
        each mode. Default: a kernel over the places for the trend, and otherwise the identity.
    penalties : in hindsight, the pairs (λ₁, λ₂) to try, for noise of variance 1.
    random_state : seeds the simulation of periods without a change.

    Attributes
    ----------
    All but the last describe the periods of the latest call to `fit` or `partial_fit`.

    alarms_ : a `Detection` for each change, once. Periods count from the first ever given.
    statistic_, limit_ : the control chart, with NaN for a period that is not charted.
    expected_ : like X: the usual level under the period's trend.
    hotspots_ : like X: how much a new or lasting hot-spot adds in a period, and 0 elsewhere.
    params_ : the values actually used.
    """

    alarms_: list[Detection]
    statistic_: Floats
    limit_: Floats
    expected_: Floats
    hotspots_: Floats
    params_: dict[str, Any]

    def __init__(
        self,
        *,
        false_alarm_rate: float = 0.005,
        direction: str = "up",
        baseline: int = 12,
        season: int | None = None,
        family: str = "auto",
        bandwidth: float | None = None,
        hindsight: bool = False,
        trend_bases: Choices = None,
        hotspot_bases: Choices = None,
        penalties: ArrayLike | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.false_alarm_rate = false_alarm_rate
        self.direction = direction
        self.baseline = baseline
        self.season = season
        self.family = family
        self.bandwidth = bandwidth
        self.hindsight = hindsight
        self.trend_bases = trend_bases
        self.hotspot_bases = hotspot_bases
        self.penalties = penalties
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: None = None, *, positions: ArrayLike | None = None) -> Self:
        """Go through a tensor from its first period. NaN is a value that was not observed.

        X is place × time, with any number of modes in between; an alarm's `category` counts
        through those in C order. `positions` has planar coordinates for each place.
        """
        checks.check_parameters(self.get_params())
        values, shape = checks.check_tensor(X)
        places = checks.check_positions(positions, shape[0])
        settings = self._settings(values)
        values = checks.check_values(values, settings.family)
        first = checks.baseline_end(values, settings.baseline)
        with np.errstate(invalid="ignore", divide="ignore"):  # NaN carries what is not known
            if self.hindsight:
                self._monitor = None
                model = fit_baseline(values[:first], places, settings)
                findings = self._in_hindsight(model, values, shape, first, settings)
            else:
                self._monitor = Monitor.start(values[:first], places, settings)
                model = self._monitor.model
                usual = [record.expected(model.family) for record in model.history]
                findings = [Finding(expected, np.zeros_like(expected)) for expected in usual]
                findings += _step_through(self._monitor, values[first:])
        return self._publish(findings, shape, model, settings)

    def partial_fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        positions: ArrayLike | None = None,
        were_zero: bool = False,
    ) -> Self:
        """Go on with the next periods, to the same alarms as if `fit` had been given them all.

        New places and categories may follow the old ones in X; `positions` then lists all places.
        With `were_zero` the new places had counts of 0 so far, instead of being unobserved.
        """
        if self.hindsight:
            raise InputError("Hindsight needs all periods at once: use fit.")
        monitor = getattr(self, "_monitor", None)
        if monitor is None:
            return self.fit(X, positions=positions)
        values, shape = checks.check_tensor(X)
        values = checks.check_values(values, monitor.settings.family)
        with np.errstate(invalid="ignore", divide="ignore"):
            grow(monitor, values.shape[1:], positions, were_zero=were_zero)
            findings = _step_through(monitor, values)
        return self._publish(findings, shape, monitor.model, monitor.settings)

    def to_bytes(self) -> bytes:
        """Give all that `partial_fit` needs to go on, in a form that is safe to read back."""
        check_is_fitted(self)
        if self._monitor is None:
            raise InputError("Hindsight leaves nothing to go on from.")
        return state.dump(self._monitor)

    @classmethod
    def from_bytes(cls, saved: bytes) -> Self:
        """Give a monitor that is ready for `partial_fit` where `to_bytes` left off."""
        monitor = state.load(saved)
        params = dict(vars(monitor.settings))
        restored = cls(random_state=params.pop("seed"), **params)
        restored._monitor = monitor
        restored.params_ = _used(monitor.model, monitor.settings)
        return restored

    def _settings(self, values: Floats) -> Settings:
        family, seed = self.family, self.random_state
        if family == "auto":
            early = values[: checks.baseline_end(values, self.baseline)]
            family = "counts" if checks.looks_like_counts(early) else "gaussian"
        if not (isinstance(seed, int) and seed >= 0):
            seed = int(check_random_state(seed).randint(2**31))
        return Settings(
            family,
            self.direction,
            self.false_alarm_rate,
            self.baseline,
            self.season,
            self.bandwidth,
            seed,
        )

    def _in_hindsight(
        self, model: Model, values: Floats, shape: tuple[int, ...], first: int, settings: Settings
    ) -> list[Finding]:
        penalties = PENALTIES if self.penalties is None else checks.check_penalties(self.penalties)
        data = Standardised.of(model, values)
        scores = np.nan_to_num(data.scores).T.reshape(shape)
        problem = decomposition_for(scores, model.basis, self.trend_bases, self.hotspot_bases)
        return Hindsight(problem, shape, penalties, settings).run(data, values, first)

    def _publish(
        self, findings: list[Finding], shape: tuple[int, ...], model: Model, settings: Settings
    ) -> Self:
        self.alarms_ = [alarm for finding in findings for alarm in finding.alarms]
        self.statistic_ = np.array([finding.statistic for finding in findings])
        self.limit_ = np.array([finding.limit for finding in findings])
        self.expected_ = np.stack([finding.expected for finding in findings]).T.reshape(shape)
        self.hotspots_ = np.stack([finding.hotspots for finding in findings]).T.reshape(shape)
        self.params_ = _used(model, settings)
        return self


def _step_through(monitor: Monitor, values: Floats) -> list[Finding]:
    if len(values) == 1:
        return [monitor.step(values[0])]
    findings = []
    with progress.task("Watching", len(values)) as advance:
        for period in values:
            findings.append(monitor.step(period))
            advance(1)
    return findings


def _used(model: Model, settings: Settings) -> dict[str, Any]:
    """Give the values used, as plain JSON. The bandwidth is None if the trend is flat."""
    bandwidth = model.kernel.bandwidth
    return {
        "family": settings.family,
        "bandwidth": float(bandwidth) if math.isfinite(bandwidth) else None,
        "trend_rank": model.basis.shape[1],
        "window_sizes": model.windows.sizes.tolist(),
        "memory": model.levels.memory.ravel().tolist(),
    }
