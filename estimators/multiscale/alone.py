"""A density that stands alone: the multiscale pilot as tiles, as many as its error calls for."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.core.density import Density
from pyquad.estimators.factors.parent import Estimate
from pyquad.estimators.fit_plan import FLOOR, FitPlan
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.grid.resolution import LEAST_GAIN
from pyquad.estimators.multiscale.pilot import Pilot
from pyquad.estimators.multiscale.smooth import Smooth
from pyquad.estimators.tiling.tiler import Tiler

# How much better the pilot foretells an event that it has seen is its *optimism*, a measure of its
# own error. The tiles may lose a share of that, within these limits.
_SHARE_OF_OPTIMISM = 0.08
_TOLERANCES = 1e-4, 0.03

# A base's tiles serve every slice, and a kernel's error is a smaller part of its optimism. So they
# are drawn this many times as closely.
_CLOSER_FOR_BASE, _CLOSER_FOR_KERNEL = 4, 2

# They may always lose 1 of the events' whole log likelihood, which no test could tell from chance.
_MOST_UNNOTICED = 0.1

# Ground with under this share of an event, or of an average tile's mass, has no detail to draw.
_LIGHTEST = 0.03


class Alone:
    """The pilot of some events, with its weights chosen."""

    def __init__(self, events: EventCounts, plan: FitPlan, *, borrow: bool) -> None:
        self._events, self._plan = events, plan
        self._shares = events.cells.mass / events.total
        self._pilot = Pilot(events, plan, borrow=borrow)
        self._weights = self._pilot.best_weights(FLOOR)
        self._smooth: Smooth | None = None

    @cached_property
    def _on_cells(self) -> Floats:
        """Two rows: the mass on each occupied cell, and that without one event there."""
        return np.stack(self._pilot.on_own_cells(self._weights))

    @cached_property
    def with_kernel(self) -> Alone:
        """The same with a Gaussian kernel estimate mixed in, if the events are smooth."""
        smooth = Smooth.beside(self._weights, self._on_cells[1], self._events, self._plan)
        if smooth is None:
            return self
        twin = copy.copy(self)
        twin._smooth = smooth
        twin._on_cells = (1 - smooth.share) * self._on_cells + smooth.share * smooth.on_cells
        return twin

    @property
    def weights(self) -> dict[str, float]:
        """The share of each part of the pilot."""
        share = self._kernel_share
        named = {name: (1 - share) * weight for name, weight in self._weights.by_name().items()}
        if share:
            named["kernel"] = share
        return {name: float(f"{weight:.3g}") for name, weight in named.items()}

    def gains_over(self, left_out: Floats) -> Floats:
        """Give what each cell will add to the mean log value, beside another estimate's."""
        ours = self._on_cells[1] * np.exp(-self._tolerance())
        return np.asarray(self._shares * np.log(ours / left_out))

    def rough_gains_over(self, left_out: Floats) -> Floats:
        """Do the same on the pilot's sample of the cells, without a kernel or the tiles' loss."""
        cells, shares, likelihoods = self._pilot.sample
        return np.asarray(shares * np.log(likelihoods @ self._weights.flat / left_out[cells]))

    def estimate(self, *, as_base: bool = False) -> Estimate:
        """Choose the tiles."""
        plan = replace(self._plan, tolerance=self._tolerance(as_base=as_base))
        detail = plan.events if plan.tolerance else max(plan.max_tiles, plan.events / 10)
        least_gain = LEAST_GAIN if plan.tolerance and self._smooth is None else 1e-13
        lightest = max(_LIGHTEST / detail, least_gain / 2)
        tiler = Tiler(*self._pilot.spread(self._weights).draw(self._pilot.ground, lightest))
        if self._smooth is not None:
            tiler = tiler.mixed_with(plan.tiler(self._smooth.cells(plan)), self._smooth.share)
        shape, loss = tiler.best(plan.max_tiles, tolerance=plan.tolerance, least_gain=least_gain)
        density = Density(shape, plan.total)
        left_out = self._on_cells[1] * np.exp(-loss.log_value)
        return Estimate(density, loss, left_out, plan.floor_of(density))

    @property
    def _kernel_share(self) -> float:
        return self._smooth.share if self._smooth else 0.0

    def _tolerance(self, *, as_base: bool = False) -> float:
        if not self._plan.tolerance:
            return 0.0
        optimism = self._shares @ np.log(self._on_cells[0] / self._on_cells[1])
        least, most = _TOLERANCES
        closer = _CLOSER_FOR_BASE if as_base else _CLOSER_FOR_KERNEL if self._smooth else 1
        unnoticed = min(1 / self._events.effective_events, _MOST_UNNOTICED)
        return max(min(_SHARE_OF_OPTIMISM * float(optimism), most) / closer, least, unnoticed)
