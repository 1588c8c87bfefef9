"""Total variation on a grid (Mohler, Bertozzi, Goldstein and Osher): plateaus with sharp edges."""

from __future__ import annotations

from functools import cache, partial
from typing import TYPE_CHECKING

from pyquad import checks
from pyquad.estimators import parameters
from pyquad.estimators.parameters import Seed
from pyquad.estimators.penalized.grid import primal_dual, split_bregman
from pyquad.estimators.penalized.grid.base import GridEstimator, Model
from pyquad.estimators.penalized.grid.likelihood import Likelihood
from pyquad.estimators.penalized.grid.penalties import Variation
from pyquad.estimators.penalized.ground import Covariate, Ground
from pyquad.estimators.penalized.lattice import BORDERS
from pyquad.estimators.penalized.solution import Solution, Stopping
from pyquad.estimators.penalized.validation import Candidates, Setting
from pyquad.estimators.pool import Pool

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

SOLVERS = {"primal-dual": primal_dual.solve, "split-bregman": split_bregman.solve}
MAX_SPREAD = 64

_MOST_AUTOMATIC_SPREAD = 16


class TotalVariation(GridEstimator):
    """Minimises -Σ weight · log f(event) + penalty · ∫ |∇f|, over densities f per km².

    - `penalty`: in km, or `cv` to choose it on held-out events.
    - `spread`: each event is first shared among the cells within about this many of its own. On a
      grid much finer than the events' spacing, a penalty that flattens lone events also flattens
      real features, and a small spread ends that conflict. The published method has 0. If None,
      it is half that spacing.
    - `border`: `neumann` lets the density end at any height where the ground does, and
      `dirichlet` charges for that step down to 0.
    - `solver`: `primal-dual`, or the paper's `split-bregman` with its stopping rule.

    After `fit`, `penalty_` and `spread_` are the values used. docs/sharp-edges.md has the rest.
    """

    penalty_: float
    spread_: float

    def __init__(
        self,
        *,
        penalty: float | str = "cv",
        spread: float | None = None,
        border: str = "neumann",
        solver: str = "primal-dual",
        covariate: Covariate | None = None,
        zero_is_impossible: bool = True,
        snap: float = 2,
        folds: int = 5,
        tol: float = 1e-4,
        max_iter: int = 20_000,
        zoom: int | None = None,
        max_tiles: int | None = None,
        within: BaseGeometry | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        collection: Pool | None = None,
    ) -> None:
        self.penalty = penalty
        self.spread = spread
        self.border = border
        self.solver = solver
        self.covariate = covariate
        self.zero_is_impossible = zero_is_impossible
        self.snap = snap
        self.folds = folds
        self.tol = tol
        self.max_iter = max_iter
        self.zoom = zoom
        self.max_tiles = max_tiles
        self.within = within
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.collection = collection

    def check_parameters(self) -> None:
        super().check_parameters()
        parameters.penalty(self.penalty)
        if self.spread is not None:
            checks.number(self.spread, "spread", 0, MAX_SPREAD)
        checks.one_of(self.border, "The border (--border)", BORDERS)
        checks.one_of(self.solver, parameters.SOLVER, SOLVERS)

    def _border(self) -> str:
        return self.border

    def _model(self, ground: Ground, total: float, spacing: float) -> Model:
        solver, side, penalty = (
            SOLVERS[self.solver],
            ground.side_km,
            parameters.penalty(self.penalty),
        )
        spread = min(spacing / 2, _MOST_AUTOMATIC_SPREAD) if self.spread is None else self.spread
        self.spread_ = spread = float(spread)
        spread_out = cache(partial(Likelihood.spread, sigma=spread))  # once for each fold

        def solve(
            data: Likelihood, stopping: Stopping, setting: Setting, start: Solution | None
        ) -> Solution:
            variation = Variation(setting["penalty"] / (side * data.total))
            return solver(spread_out(data), variation, stopping, start)

        def setting(step: int) -> Setting:
            tried = side * total * (spacing + 0.25) / 4 * 2 ** (step / 2)
            return {"penalty": tried if isinstance(penalty, str) else penalty}

        steps = range(-24, 17) if isinstance(penalty, str) else range(1)
        params = {"spread": spread, "border": self.border, "solver": self.solver}
        return Model(Candidates([steps], setting, [(0,)]), solve, params)
