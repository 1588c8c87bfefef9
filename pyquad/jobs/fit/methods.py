"""From `method` and its parameters to an estimator, and back to what is recorded of it."""

import inspect
import json
import os
from collections.abc import Mapping
from typing import Any

import joblib
from sklearn.base import clone
from sklearn.utils import check_random_state

from pyquad import estimators
from pyquad.errors import InputError
from pyquad.estimators.base import DensityEstimator

DEFAULT_METHOD = "multiscale"
DEFAULT_SEED = 0

# The fit sets these itself, and they say nothing of the estimate.
_MANAGED = ("collection", "n_jobs")


def make_estimator(method: str | DensityEstimator, given: Mapping[str, Any]) -> DensityEstimator:
    """Give a new estimator with these parameters, checked, and with a fixed seed."""
    estimator = _instance(method)
    known = [name for name in estimator.get_params(deep=False) if name not in _MANAGED]
    for name in given:
        if name not in known:
            raise InputError(
                f"The method {method_name(estimator)} has no parameter {name!r}: "
                f"it has {', '.join(known)}."
            )
    estimator.set_params(**{name: _read(name, given[name]) for name in given})
    estimator.check_parameters()
    if "random_state" in known:  # a user's own class may have none
        estimator.set_params(random_state=_seed(estimator.random_state))
    return estimator


def method_name(estimator: DensityEstimator) -> str:
    """Give the value of `method` for an estimator, or the name of the user's own class."""
    kind = type(estimator).__name__
    return next((method for method, name in estimators.METHODS.items() if name == kind), kind)


def describe(estimator: DensityEstimator) -> tuple[dict[str, Any], dict[str, str]]:
    """Give the parameters that differ from the defaults: as JSON, or else as fingerprints."""
    defaults = inspect.signature(type(estimator)).parameters
    parameters, fingerprints = {}, {}
    for name, value in estimator.get_params(deep=False).items():
        if name in _MANAGED or value is defaults[name].default:
            continue
        try:
            plain = json.loads(json.dumps(value, allow_nan=False, default=_number))
        except (TypeError, ValueError):
            fingerprints[name] = joblib.hash(value)[:16]
        else:
            if plain != defaults[name].default:
                parameters[name] = plain
    return parameters, fingerprints


def _instance(method: str | DensityEstimator) -> DensityEstimator:
    if isinstance(method, DensityEstimator):
        copy: DensityEstimator = clone(method)
        return copy
    if not isinstance(method, str) or method not in estimators.METHODS:
        raise InputError(
            f"There is no method {method!r}: `method` takes {', '.join(estimators.METHODS)}."
        )
    made: DensityEstimator = getattr(estimators, estimators.METHODS[method])()
    return made


def _read(name: str, value: Any) -> object:
    """Estimators know nothing of files, so a parameter that names one is read here."""
    if name == "covariate" and isinstance(value, str | os.PathLike):
        from pyquad.loaders.covariates import read_covariate

        return read_covariate(value)
    if name == "within" and value is not None:
        from pyquad.loaders.regions import read_area

        return read_area(value)
    return value


def _seed(random_state: Any) -> int:
    """Give every slice one number: a generator's draws would depend on who ran first."""
    generator = check_random_state(random_state)
    if random_state is None:
        return DEFAULT_SEED
    return int(generator.randint(2**31) if generator is random_state else random_state)


def _number(value: Any) -> object:
    if getattr(value, "ndim", None) != 0:
        raise TypeError("not a number")
    return value.item()
