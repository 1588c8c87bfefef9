"""What every spatial estimator has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted

from pyquad.arrays import Floats
from pyquad.density import Density
from pyquad.estimators.points import Points, check_lonlat, check_weights


class DensityEstimator(DensityMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """Turns events into a `Density`.

    After `fit`, `density_` is the estimate, whose total is the weight of the events, and
    `params_` holds the values actually used, as plain JSON.
    """

    density_: Density
    params_: dict[str, Any]

    def fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to an (n, 2) array of longitudes and latitudes."""
        self.density_, self.params_ = self._estimate(Points.checked(X, sample_weight))
        return self

    def score_samples(self, X: ArrayLike) -> Floats:
        """Give the log of the value per km² at each point."""
        check_is_fitted(self)
        with np.errstate(divide="ignore"):
            return np.log(self.density_.value(*check_lonlat(X)))

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Give the mean log value. Higher is better."""
        logs = self.score_samples(X)
        return float(np.average(logs, weights=check_weights(sample_weight, len(logs))))

    @abstractmethod
    def _estimate(self, points: Points) -> tuple[Density, dict[str, Any]]:
        """Give the density and the values used."""
