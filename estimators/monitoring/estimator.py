"""The scikit-learn estimator that runs the monitor, or the paper's procedure in retrospect."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from pyquad._util import checks, progress
from pyquad._util.arrays import Floats
from pyquad.errors import InputError
from pyquad.estimators import parameters
from pyquad.estimators.monitoring import state, tensor
from pyquad.estimators.monitoring.baseline import Model, fit_baseline
from pyquad.estimators.monitoring.families import FAMILIES
from pyquad.estimators.monitoring.growth import grow
from pyquad.estimators.monitoring.mode_bases import Choices, check_choices, decomposition_for
from pyquad.estimators.monitoring.online import Monitor
from pyquad.estimators.monitoring.results import SIGNS, Detection, Finding, Settings
from pyquad.estimators.monitoring.retrospective import Retrospective, Standardised, check_penalties

BASELINES = (6, 500)
FALSE_ALARM_RATES = (1e-6, 0.05)
SEASONS = (2, 366)


@dataclass(kw_only=True, eq=False, repr=False)
class HotspotMonitor(BaseEstimator):  # type: ignore[misc]
    """Splits a place × category × time tensor into trend, lasting hot-spots and noise.

        minimise  ‖y - Bₘθₘ - Bₕθₕ‖² + λ₁ ‖θₕ‖₁ + λ₂ Σₜ ‖θₕ,ₜ - θₕ,ₜ₋₁‖₁

    That is SSR-Tensor (Zhao, Yan, Holte and Mei), with y measured from each series' usual level.
    In retrospect it is solved for all periods at once. As a monitor, the default, each period is
    judged on the past alone, by the CUSUMs that follow the hot-spot term's latest value.

    - `false_alarm_rate`: the share of periods that raise an alarm when nothing has changed.
    - `direction`: `up`, `down` or `both`.
    - `baseline`: how many periods with data show what is usual, before any can raise an alarm.
    - `season`: periods in a cycle, such as 52. A change that came at about this time in the cycle
      before raises no alarm. Seasons that places share need no setting: they are trend.
    - `family`: `counts`, `gaussian`, or `auto` for counts if the baseline has only whole numbers.
    - `bandwidth`: of the trend's kernel, in the units of `positions`. If None, it is chosen by
      cross-validation.
    - `hindsight`: fit in retrospect, as the paper does, without `false_alarm_rate` and `season`.
    - `trend_bases`, `hotspot_bases`: in retrospect, `kernel`, `constant`, `identity` or a matrix
      for each mode. If None, the trend has a kernel over the places, and all else is the identity.
    - `penalties`: in retrospect, up to 100 pairs (λ₁, λ₂) to try, for noise of variance 1.
    - `random_state`: seeds the simulation of periods without a change.

    After `fit` or `partial_fit`, `params_` holds the values used, and these describe the periods
    of that call:

    - `alarms_`: a `Detection` for each change, once. Periods count from the first ever given.
    - `adjusted_`: for each alarm, its `observed` less the part that is likely to be chance or to
      fade. Over `expected`, that estimates the change in the next 13 periods. Empty in retrospect.
    - `statistic_`, `limit_`: the control chart, with NaN for a period that is not charted.
    - `expected_`: like X, the usual level under the period's trend.
    - `hotspots_`: like X, how much a new or lasting hot-spot adds in a period, and 0 elsewhere.
    """

    false_alarm_rate: float = 0.005
    direction: str = "up"
    baseline: int = 12
    season: int | None = None
    family: str = "auto"
    bandwidth: float | None = None
    hindsight: bool = False
    trend_bases: Choices = None
    hotspot_bases: Choices = None
    penalties: ArrayLike | None = None
    random_state: parameters.Seed = 0

    alarms_: list[Detection] = field(init=False)
    adjusted_: list[tuple[float, ...]] = field(init=False)
    statistic_: Floats = field(init=False)
    limit_: Floats = field(init=False)
    expected_: Floats = field(init=False)
    hotspots_: Floats = field(init=False)
    params_: dict[str, Any] = field(init=False)

    def fit(self, X: ArrayLike, y: None = None, *, positions: ArrayLike | None = None) -> Self:
        """Go through a tensor from its first period. NaN is a value that was not observed.

        X is place × time, with any number of modes in between; an alarm's `category` counts
        through those in C order. `positions` has planar coordinates for each place.
        """
        self.check_parameters()
        values, shape = tensor.check_tensor(X)
        places = tensor.check_positions(positions, shape[0])
        settings = self._settings(values)
        values = tensor.check_values(values, settings.family)
        first = tensor.baseline_end(values, settings.baseline)
        with np.errstate(invalid="ignore", divide="ignore"):  # NaN carries what is not known
            if self.hindsight:
                self._monitor = None
                model = fit_baseline(values[:first], places, settings)
                findings = self._in_retrospect(model, values, shape, first, settings)
            else:
                self._monitor = Monitor.start(values[:first], places, settings)
                self._monitor.inner_modes = list(shape[2:-1])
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
        self.check_parameters()
        if self.hindsight:
            raise InputError("A retrospective fit needs all periods at once: use fit.")
        monitor = getattr(self, "_monitor", None)
        if monitor is None:
            return self.fit(X, positions=positions)
        values, shape = tensor.check_tensor(X)
        if list(shape[2:-1]) != monitor.inner_modes:
            raise InputError(
                f"Only the first two modes of X may grow: those between them and time must have "
                f"the lengths {monitor.inner_modes}, not {list(shape[2:-1])}."
            )
        values = tensor.check_values(values, monitor.settings.family)
        with np.errstate(invalid="ignore", divide="ignore"):
            grow(monitor, values.shape[1:], positions, were_zero=were_zero)
            findings = _step_through(monitor, values)
        return self._publish(findings, shape, monitor.model, monitor.settings)

    def check_parameters(self) -> None:
        """Raise an `InputError` for a parameter that no data could suit. `fit` begins with this."""
        checks.number(self.false_alarm_rate, "false_alarm_rate", *FALSE_ALARM_RATES)
        checks.one_of(self.direction, "direction", SIGNS)
        checks.whole(self.baseline, "baseline", *BASELINES)
        checks.one_of(self.family, "family", ["auto", *FAMILIES])
        if self.season is not None:
            checks.whole(self.season, "season", *SEASONS)
        if self.bandwidth is not None:
            checks.number(self.bandwidth, "bandwidth", 1e-12)
        parameters.generator(self.random_state)
        if not checks.boolean(self.hindsight, "hindsight"):
            for name in ("trend_bases", "hotspot_bases", "penalties"):
                if getattr(self, name) is not None:
                    raise InputError(f"{name} applies only with hindsight=True.")
        check_choices(self.trend_bases, "trend_bases")
        check_choices(self.hotspot_bases, "hotspot_bases")
        check_penalties(self.penalties)

    def to_bytes(self) -> bytes:
        """Give all that `partial_fit` needs to go on, in a form that is safe to read back."""
        check_is_fitted(self)
        if self._monitor is None:
            raise InputError("A fit in retrospect has no state to save: use hindsight=False.")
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
            early = values[: tensor.baseline_end(values, self.baseline)]
            family = "counts" if tensor.looks_like_counts(early) else "gaussian"
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = parameters.generator(seed).randint(2**31)
        return Settings(
            family=family,
            direction=self.direction,
            false_alarm_rate=float(self.false_alarm_rate),
            baseline=int(self.baseline),
            season=None if self.season is None else int(self.season),
            bandwidth=None if self.bandwidth is None else float(self.bandwidth),
            seed=int(seed),
        )

    def _in_retrospect(
        self, model: Model, values: Floats, shape: tuple[int, ...], first: int, settings: Settings
    ) -> list[Finding]:
        penalties = check_penalties(self.penalties)
        data = Standardised.of(model, values)
        scores = np.nan_to_num(data.scores).T.reshape(shape)
        problem = decomposition_for(scores, model.basis, self.trend_bases, self.hotspot_bases)
        return Retrospective(problem, shape, penalties, settings).run(data, values, first)

    def _publish(
        self, findings: list[Finding], shape: tuple[int, ...], model: Model, settings: Settings
    ) -> Self:
        self.alarms_ = [alarm for finding in findings for alarm in finding.alarms]
        self.adjusted_ = [sums for finding in findings for sums in finding.adjusted]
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
