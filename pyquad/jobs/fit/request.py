"""Turning the arguments of `fit` into an estimator and a recipe."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sklearn.utils.validation import has_fit_parameter

from pyquad.core.period import Moment, plain_moment
from pyquad.core.where import plain_where
from pyquad.errors import InputError
from pyquad.estimators.base import DensityEstimator
from pyquad.jobs.fit import methods
from pyquad.jobs.request import EventRequest
from pyquad.store.events.slicing import Slicer, parse_slicers
from pyquad.store.fits import Recipe
from pyquad.store.session import Session

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class FitRequest(EventRequest):
    """The arguments of `Database.fit`."""

    into: str | None
    method: str | DensityEstimator | None
    pool: bool | None
    validate_on: str | None
    validate_since: Moment
    update: bool
    jobs: int | None
    scheduler: Any
    parameters: Mapping[str, Any]

    def given_parts(self) -> dict[str, Any]:
        """Give the parts of a recipe that the user gave, as they are stored."""
        recipe = {
            "dataset": self.dataset,
            "by": None if self.by is None else self.terms,
            "since": plain_moment(self.since),
            "until": plain_moment(self.until),
            "where": None if self.where is None else plain_where(self.where),
            "pool": self.pool,
            "validate_on": self.validate_on,
            "validate_since": plain_moment(self.validate_since),
        }
        return {name: part for name, part in recipe.items() if part is not None}


def settle(
    session: Session, request: FitRequest, earlier: Recipe | None
) -> tuple[Recipe, DensityEstimator, list[Slicer]]:
    """Check a request. An `earlier` recipe supplies what it does not give."""
    given, method, parameters = request.given_parts(), request.method, request.parameters
    if earlier is None:
        earlier = Recipe(given["dataset"], methods.DEFAULT_METHOD)
    elif earlier.dataset != given["dataset"]:
        log.info("The collection was fitted to %s before.", earlier.dataset)
    if method is None or method == earlier.method:
        method, parameters = earlier.method, {**earlier.parameters, **parameters}
    estimator = methods.make_estimator(method, parameters)
    _check_files_given(earlier, estimator)

    recipe = replace(earlier, **given)
    slicers = parse_slicers(session, recipe.training().dataset_id(session), recipe.by)
    plain, fingerprints = methods.describe(estimator)
    recipe = replace(
        recipe,
        method=methods.method_name(estimator),
        by=[slicer.term for slicer in slicers],
        parameters=plain,
        fingerprints=fingerprints,
    )
    if recipe.validation() and not has_fit_parameter(estimator, "X_val"):
        raise InputError(
            f"The method {recipe.method} chooses nothing on later events: leave out `validate_on` "
            "and `validate_since`, and compare fits with pyquad score."
        )
    return recipe, estimator, slicers


def _check_files_given(earlier: Recipe, estimator: DensityEstimator) -> None:
    """A study area or a covariate is not stored, and must not be lost by being left unsaid."""
    for name in earlier.fingerprints:
        if getattr(estimator, name, True) is None:
            raise InputError(
                f"The collection was fitted with `{name}`: give it again, or leave out `update` "
                "to fit without it."
            )
