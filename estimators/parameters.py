"""The parameters that several methods have: a penalty, a solver and a seed."""

from __future__ import annotations

from collections.abc import Collection
from typing import TypeAlias

import numpy as np

from pyquad.checks import LARGEST, either, number, refusal, whole

Seed: TypeAlias = int | np.random.RandomState | None

PENALTY = "The penalty (--penalty)"
SOLVER = "The solver (--solver)"


def penalty(
    value: object, name: str = PENALTY, rules: Collection[str] = ("cv",), high: float = LARGEST
) -> float | str:
    """Give a penalty, or the rule that is to choose it. None stands for the first rule."""
    if value is None:
        return next(iter(rules))
    if not isinstance(value, str):
        return number(value, name, 0, high)
    if value not in rules:
        raise refusal(name, either(["a number", *rules]), value)
    return value


def generator(random_state: object) -> np.random.RandomState:
    """Give the generator that `random_state` stands for. With None it is seeded afresh."""
    if isinstance(random_state, np.random.RandomState):
        return random_state
    if random_state is None:
        return np.random.RandomState()
    return np.random.RandomState(whole(random_state, "The seed (--random-state)", 0, 2**32 - 1))
