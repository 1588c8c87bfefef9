"""Joins a data fit, a penalty, a solver and cross-validation into an estimator on a grid."""

from __future__ import annotations

import logging
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyquad import checks
from pyquad.arrays import Bools, Floats, Ints
from pyquad.density import Density
from pyquad.errors import InputError
from pyquad.estimators import resolution
from pyquad.estimators.folds import held_out
from pyquad.estimators.penalized import validation
from pyquad.estimators.penalized.base import PenalizedEstimator
from pyquad.estimators.penalized.grid.likelihood import Likelihood
from pyquad.estimators.penalized.ground import (
    NOWHERE,
    Covariate,
    Ground,
    NoGroundError,
    possible_ground,
)
from pyquad.estimators.penalized.solution import Solution, Stopping
from pyquad.estimators.penalized.validation import Candidates, Setting, Split
from pyquad.estimators.penalized.window import Window
from pyquad.estimators.plan import Plan
from pyquad.estimators.points import NoEventsError, Points
from pyquad.estimators.tiling import outline_tiles
from pyquad.wording import counted

log = logging.getLogger(__name__)

MAX_SNAP = 1000


class Model(NamedTuple):
    """A penalty with its solver: the settings to choose among, and how to fit with one."""

    candidates: Candidates
    solve: Callable[[Likelihood, Stopping, Setting, Solution | None], Solution]
    params: dict[str, Any]


class GridEstimator(PenalizedEstimator):
    """An estimator with one value for each cell of the zoom. Beside its penalties, it takes:

    - `covariate`: from `pyquad.loaders.covariates.read_covariate`. The density is 0 where it has
      no data and, if `zero_is_impossible`, where every band is 0.
    - `snap`: events on such ground move to the nearest possible cell if it is within this many
      cells, and are left out otherwise. `params_` counts them as `moved` and `dropped`.
    """

    covariate: Covariate | None
    zero_is_impossible: bool
    snap: float

    def check_parameters(self) -> None:
        super().check_parameters()
        if self.covariate is not None and not isinstance(self.covariate, Covariate):
            raise InputError(
                "The covariate must come from pyquad.loaders.covariates.read_covariate, and not be "
                f"a {type(self.covariate).__name__}."
            )
        checks.boolean(self.zero_is_impossible, "zero_is_impossible")
        checks.number(self.snap, "The distance in cells (--snap)", 0, MAX_SNAP)

    @abstractmethod
    def _model(self, ground: Ground, total: float, spacing: float) -> Model:
        """Give the model for events of this total weight, which lie this many cells apart."""

    def _border(self) -> str:
        return "neumann"

    def _bytes_per_cell(self) -> int:
        return 600 + 150 * int(self.folds)

    def _estimate_in(
        self, window: Window, points: Points, plan: Plan, later: Points | None
    ) -> tuple[Density, dict[str, Any]]:
        stopping = Stopping.checked(self.tol, self.max_iter)
        ground = self._ground(window, plan)
        points, cells, snapped = self._on_possible_ground(points, ground, plan)
        model = self._model(ground, points.total, window.spacing(points))

        rule, splits = "given", list[Split]()
        if model.candidates.has_choice:
            rule, splits = self._splits(model, ground, points, cells, later, stopping.loosened())
        choice = validation.choose(model.candidates, splits, self.n_jobs)
        data = Likelihood.of(ground.lattice, cells, points.weight)
        solution = model.solve(data, stopping, choice.setting, choice.start)

        for name, value in choice.setting.items():
            setattr(self, f"{name}_", value)
        self.cells_ = ground.cells(solution.density)
        params = (
            self._record(rule, choice, solution, quiet=self.collection is not None) | model.params
        )
        if self.covariate is None:
            return self._tile(ground, plan), params
        plan = replace(plan, total=points.total, max_tiles=self._max_tiles(plan, ground))
        snapped |= {"covariate": self.covariate.name, "snap": float(self.snap)}
        snapped |= {"events": len(points), "max_tiles": plan.max_tiles}
        return self._tile(ground, plan, ground.cover), params | snapped

    def _ground(self, window: Window, plan: Plan) -> Ground:
        rules = bool(self.zero_is_impossible), self._border()
        try:
            return possible_ground(window, self._polygon(), self.covariate, *rules)
        except NoGroundError as error:
            if plan.pool is self.collection:
                raise
            raise NoEventsError(str(error)) from error  # only this slice, of strays, lies there

    def _on_possible_ground(
        self, points: Points, ground: Ground, plan: Plan
    ) -> tuple[Points, Ints, dict[str, Any]]:
        """Give the events that are kept, their places in the lattice, and the counts."""
        reach = float(self.snap)
        cells, moved = ground.snap(*ground.window.locate(points), reach)
        kept = cells != NOWHERE
        if self.covariate is not None:
            # One slice may well happen where nobody lives. It is the whole that must match.
            whole, weight = kept, points.weight
            if plan.pool is not None:
                place = ground.window.place(*plan.pool.counts.xy())
                whole, weight = ground.snap(*place, reach)[0] != NOWHERE, plan.pool.counts.mass
            if (
                share := weight[~whole].sum() / weight.sum()
            ) > 0.5 and plan.pool is self.collection:
                raise InputError(
                    f"The covariate {self.covariate.name} is 0 or has no data around {share:.0%} "
                    "of the events: check its place and its projection, fit only the area that it "
                    "covers (--within), or let events move further (--snap)."
                )
        if not kept.any():
            raise NoEventsError(
                "No event lies on or near ground that the covariate allows: raise --snap."
            )
        snapped = {"moved": int(moved.sum()), "dropped": int((~kept).sum())}
        if self.collection is None and any(snapped.values()):
            log.warning(
                "Moved %s to the nearest possible cell, and left out %s more than %g cells from "
                "one; --snap changes that.",
                counted(snapped["moved"], "event"),
                f"{snapped['dropped']:,}",
                reach,
            )
        return points[kept], cells[kept], snapped

    def _splits(
        self,
        model: Model,
        ground: Ground,
        points: Points,
        cells: Ints,
        later: Points | None,
        stopping: Stopping,
    ) -> tuple[str, list[Split]]:
        def split(fitted: Bools | slice, scored: Ints, weights: Floats) -> Split:
            data = Likelihood.of(ground.lattice, cells[fitted], points.weight[fitted])
            return Split(
                partial(model.solve, data, stopping), partial(np.take, indices=scored), weights
            )

        def place(events: Points) -> Ints:
            return ground.snap(*ground.window.locate(events), self.snap)[0]

        if later := self._usable(later and later[place(later) != NOWHERE]):
            return "later", [split(slice(None), place(later), later.weight)]
        folds = held_out([cells, points.weight], points.copies, self.folds, self.random_state)
        return "cv", [split(~out, cells[out], points.weight[out]) for out in folds]

    def _max_tiles(self, plan: Plan, ground: Ground) -> int:
        """Add to an automatic size the tiles that it takes to be 0 on impossible ground."""
        if self.max_tiles is not None:
            return plan.max_tiles
        extra = max(outline_tiles(ground.cover) - (plan.area.outline_tiles if plan.area else 0), 0)
        if extra and self.collection is None:
            log.info("Allowing %s more tiles to outline the possible ground.", f"{extra:,}")
        return min(plan.max_tiles + extra, resolution.MAX_TILES)
