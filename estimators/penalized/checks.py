"""Checks of the estimators' parameters. Each message names the parameter and what it may be."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

from pyquad.errors import InputError
from pyquad.estimators.penalized.solution import Stopping

LARGEST = 1e30
MAX_FOLDS = 100
MAX_ITERATIONS = 10_000_000


def number(value: object, name: str, low: float = 0, high: float = LARGEST) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def whole(value: object, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def one_of(value: object, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be {' or '.join(options)}, not {value!r}.")
    return value


def number_or_rule(value: object, name: str, rules: Collection[str] = ("cv",)) -> float | str:
    """Give a penalty, or the rule that is to choose it. None stands for the first rule."""
    if value is None:
        return next(iter(rules))
    if not isinstance(value, str):
        return number(value, name)
    if value not in rules:
        raise InputError(f"{name} must be a number or {' or '.join(rules)}, not {value!r}.")
    return value


def folds(value: object) -> int:
    return whole(value, "--folds", 2, MAX_FOLDS)


def generator(random_state: object) -> np.random.RandomState:
    if isinstance(random_state, np.random.RandomState):
        return random_state
    seed = None if random_state is None else whole(random_state, "--random-state", 0, 2**32 - 1)
    return np.random.RandomState(seed)


def stopping(tol: object, max_iter: object) -> Stopping:
    return Stopping(number(tol, "tol", 0, 1), whole(max_iter, "max_iter", 1, MAX_ITERATIONS))
