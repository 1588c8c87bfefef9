"""Fitting and scoring collections. The modules that do the work are imported when it starts."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyquad.client.densities import Densities
from pyquad.client.events.selection import (
    Moment,
    Selection,
    Where,
    as_texts,
    plain_moment,
    plain_where,
)
from pyquad.client.fitting.reports import FitReport, Score, ScoreReport
from pyquad.names import check_name

if TYPE_CHECKING:
    import distributed
    import shapely

    from pyquad.estimators.base import DensityEstimator

__all__ = ["FitReport", "Fitting", "Score", "ScoreReport"]

DEFAULT_FLOOR = 0.001


class Fitting(Densities):
    """The part of `Database` for fitting and scoring collections."""

    def fit(
        self,
        dataset: str,
        by: str | Sequence[str] | None = None,
        *,
        into: str | None = None,
        method: str | DensityEstimator | None = None,
        since: Moment = None,
        until: Moment = None,
        where: Where | None = None,
        pool: bool | None = None,
        validate_on: str | None = None,
        validate_since: Moment = None,
        update: bool = False,
        jobs: int | None = None,
        scheduler: str | distributed.Client | None = None,
        **parameters: Any,
    ) -> FitReport:
        """Fit a density to each slice of a dataset's events, and replace the collection with them.

        `by` takes category, hour, hour:N, weekday, week, month, month_of_year, year and
        attributes. `method` is a name (default multiscale) or an estimator, and any other keyword
        is one of its parameters: `zoom`, `max_tiles`, `within`, `bandwidth` and so on. `within`
        and `covariate` may be paths. Slices borrow from each other unless `pool` is False.

        `update` fits only the slices whose events have changed, and takes the arguments that are
        not given from the collection's last fit. Slices run on `jobs` cores (default all), or on
        the Dask cluster at `scheduler`; the result is the same.
        """
        from pyquad.client.fitting.collection import fit_collection

        recipe = {
            "dataset": dataset,
            "by": None if by is None else as_texts(by),
            "since": plain_moment(since),
            "until": plain_moment(until),
            "where": None if where is None else plain_where(where),
            "pool": pool,
            "validate_on": validate_on,
            "validate_since": plain_moment(validate_since),
        }
        return fit_collection(
            self,
            check_name(dataset, "dataset") if into is None else check_name(into, "collection"),
            {name: part for name, part in recipe.items() if part is not None},
            method,
            parameters,
            update=update,
            jobs=jobs,
            scheduler=scheduler,
        )

    def score(
        self,
        collection: str,
        on: str | None = None,
        *,
        since: Moment = None,
        until: Moment = None,
        where: Where | None = None,
        within: str | os.PathLike[str] | shapely.Geometry | None = None,
        floor: float = DEFAULT_FLOOR,
    ) -> ScoreReport:
        """Score a collection, or one density, on held-out events sliced as its own were.

        `on` is a dataset, by default the one fitted; `where` defaults to the fit's. The area is
        `within`, or else the ground that the events cover. So that one event where a density is 0
        does not make its score -∞, the share `floor` of its mass is spread evenly over the area.
        """
        from pyquad.client.fitting.scoring import score_collection

        selection = Selection(on or "", since, until, where or {})
        return score_collection(self, collection, selection, within, floor)
