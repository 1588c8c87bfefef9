"""The checked input and parameters of `HotspotMonitor`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyquad.arrays import Floats
from pyquad.errors import InputError
from pyquad.estimators.monitoring.families import FAMILIES
from pyquad.estimators.monitoring.results import SIGNS

MAX_SERIES = 200_000
MAX_VALUES = 50_000_000
MAX_MAGNITUDE = 1e15
BASELINES = (6, 500)
FALSE_ALARM_RATES = (1e-6, 0.05)
SEASONS = (2, 366)


def check_size(places: int, categories: int, periods: int) -> None:
    """Refuse a tensor that is too large, before it is built."""
    if places * categories > MAX_SERIES or places * categories * periods > MAX_VALUES:
        raise InputError(
            f"{places:,} places × {categories:,} categories × {periods:,} periods is over "
            f"the limit of {MAX_SERIES:,} series and {MAX_VALUES:,} values: lower --zoom, or "
            "narrow the events with --where or --since."
        )


def check_tensor(tensor: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    """Give a place × … × time tensor as time × category × place, and its own shape."""
    try:
        array = np.asarray(tensor, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("X must hold numbers, and NaN where one is missing.") from error
    if array.ndim < 2 or not array.size:
        raise InputError(f"X must be place × category × period, not of shape {array.shape}.")
    places, periods = array.shape[0], array.shape[-1]
    check_size(places, array.size // (places * periods), periods)
    if (np.abs(array) > MAX_MAGNITUDE).any():
        raise InputError("Every value must be between -1e15 and 1e15, or NaN if it is missing.")
    return array.reshape(places, -1, periods).T.copy(), array.shape


def check_positions(positions: ArrayLike | None, places: int) -> Floats:
    """Give a row for each place. Without positions, no place has neighbours."""
    if positions is None:
        return np.zeros((places, 1))
    array = np.asarray(positions, np.float64)
    if array.ndim not in (1, 2) or len(array) != places or not np.isfinite(array).all():
        raise InputError(
            f"positions must have a row of finite coordinates for each of the {places} places."
        )
    return array.reshape(places, -1)


def check_values(values: Floats, family: str) -> Floats:
    """Give the values, with a period of counts that has no event at all as missing."""
    if family != "counts":
        return values
    if (values < 0).any():
        raise InputError(f"A count cannot be {np.nanmin(values):g}: use --family gaussian.")
    return np.where((values > 0).any(axis=(1, 2), keepdims=True), values, np.nan)


def baseline_end(values: Floats, baseline: int) -> int:
    """Give the number of the period after the first `baseline` that have data."""
    present = np.flatnonzero(np.isfinite(values).any(axis=(1, 2)))
    check_enough_periods(len(present), baseline)
    return int(present[baseline - 1]) + 1


def check_enough_periods(present: int, baseline: int) -> None:
    if present < baseline:
        raise InputError(
            f"Learning what is usual takes {baseline} whole periods with data, and there are "
            f"{present}: add earlier data, or use a shorter --every or --baseline."
        )


def looks_like_counts(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return bool(((known >= 0) & (known == np.round(known))).all())


def check_parameters(params: dict[str, Any]) -> None:
    """Name the first parameter that is out of range."""
    _check_choice(params, "direction", list(SIGNS))
    _check_choice(params, "family", ["auto", *FAMILIES])
    _check_number(params, "false_alarm_rate", Real, FALSE_ALARM_RATES)
    _check_number(params, "baseline", Integral, BASELINES)
    if params["season"] is not None:
        _check_number(params, "season", Integral, SEASONS)
    if params["bandwidth"] is not None:
        _check_number(params, "bandwidth", Real, (1e-12, math.inf))
    for name in ("trend_bases", "hotspot_bases", "penalties"):
        if params[name] is not None and not params["hindsight"]:
            raise InputError(f"{name} applies only with hindsight=True.")


def check_penalties(penalties: ArrayLike) -> tuple[tuple[float, float], ...]:
    pairs = np.asarray(penalties, np.float64)
    if pairs.shape[1:] != (2,) or not len(pairs) or not (np.isfinite(pairs) & (pairs > 0)).all():
        raise InputError("penalties must be a list of pairs (λ₁, λ₂) of numbers above 0.")
    return tuple((sparsity, fusion) for sparsity, fusion in pairs.tolist())


def _check_choice(params: dict[str, Any], name: str, choices: Sequence[str]) -> None:
    if params[name] not in choices:
        raise InputError(f"--{name} must be one of {', '.join(choices)}, not {params[name]!r}.")


def _check_number(
    params: dict[str, Any], name: str, kind: type, bounds: tuple[float, float]
) -> None:
    value: Any = params[name]
    low, high = bounds
    if not (isinstance(params[name], kind) and low <= value <= high):
        what = "a whole number" if kind is Integral else "a number"
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} must be {what} from {low:g} to {high:g}, not {value!r}.")
