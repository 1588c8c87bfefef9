"""Checks of the estimators' arguments. Each gives the plain value, or says what it may be.

`name` opens the sentence. It has the flag in brackets if there is one: "The zoom (--zoom)".
"""

from __future__ import annotations

import reprlib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from pyquad.arrays import Floats
from pyquad.errors import InputError

Seed: TypeAlias = int | np.random.RandomState | None

LARGEST = 1e30
PENALTY = "The penalty (--penalty)"
SOLVER = "The solver (--solver)"


def number(value: Any, name: str, low: float = 0, high: float = LARGEST) -> float:
    if not _is_within(value, Real, low, high):
        raise refusal(name, f"a number from {_written(low)} to {_written(high)}", value)
    return float(value)


def whole(value: Any, name: str, low: int, high: int) -> int:
    if not _is_within(value, Integral, low, high):
        raise refusal(name, f"a whole number from {low:,} to {high:,}", value)
    return int(value)


def boolean(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise refusal(name, "true or false", value)
    return bool(value)


def one_of(value: object, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise refusal(name, _either(options), value)
    return value


def penalty(
    value: object, name: str = PENALTY, rules: Collection[str] = ("cv",), high: float = LARGEST
) -> float | str:
    """Give a penalty, or the rule that is to choose it. None stands for the first rule."""
    if value is None:
        return next(iter(rules))
    if not isinstance(value, str):
        return number(value, name, 0, high)
    if value not in rules:
        raise refusal(name, _either(["a number", *rules]), value)
    return value


def generator(random_state: object) -> np.random.RandomState:
    """Give the generator that `random_state` stands for. With None it is seeded afresh."""
    if isinstance(random_state, np.random.RandomState):
        return random_state
    if random_state is None:
        return np.random.RandomState()
    return np.random.RandomState(whole(random_state, "The seed (--random-state)", 0, 2**32 - 1))


def floats(values: Any, name: str) -> Floats:
    """Give a list, an array or a data frame as floats, with NaN for what is masked or missing."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "cmM":  # numpy would drop an imaginary part, or a unit of time
            if np.ma.is_masked(values):
                array = np.where(values.mask, np.nan, array)
            elif array.dtype.kind == "O" and hasattr(values, "isna"):
                array = np.where(values.isna(), np.nan, array)
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must hold numbers only, and as many in each row.")


def refusal(name: str, allowed: str, value: object) -> InputError:
    plain = value.item() if isinstance(value, np.generic) else value
    return InputError(f"{name} must be {allowed}, not {' '.join(reprlib.repr(plain).split())}.")


def _is_within(value: Any, kind: type, low: float, high: float) -> bool:
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    return is_number and bool(low <= value <= high)


def _either(options: Collection[str]) -> str:
    *others, last = options
    return f"{', '.join(others)} or {last}" if others else last


def _written(bound: float) -> str:
    return f"{bound:,.0f}" if 1000 <= bound < 1e9 else f"{bound:g}"
