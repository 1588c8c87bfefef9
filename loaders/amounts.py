"""A column of a table as numbers, such as each tract's residents."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from pyquad._util.arrays import Bools, Floats
from pyquad._util.wording import counted
from pyquad.errors import InputError
from pyquad.loaders.batches import values_text
from pyquad.loaders.column_names import find_column, listed
from pyquad.loaders.numbers import decimal_mark, grouping_mark, parse_numbers

log = logging.getLogger(__name__)

# What statistical offices write for "no figure": -999, -9999, and the US census's -666666666.
_NO_FIGURE = [-float(str(digit) * width) for digit in range(1, 10) for width in range(3, 11)]
_NAMES_SHOWN = 3


def number_column(table: pd.DataFrame, column: str, parameter: str) -> pd.Series[Any]:
    """Give the column that a user means by the argument `parameter`, if it has any number."""
    try:
        values = table[find_column(column, list(table.columns), parameter)]
        if _has_numbers(values):
            return values
    except InputError:
        pass
    usable = [str(name) for name, values in table.items() if _has_numbers(values)]
    raise InputError(
        f"There is no column of numbers named {column!r}: `{parameter}` can be "
        f"{', '.join(usable[:30]) or 'left out'}{' or another' * (len(usable) > 30)}."
    )


def read_levels(values: pd.Series[Any], names: Sequence[str]) -> Floats:
    """Read any numbers, with NaN for a gap. `names` are the rows', for messages."""
    numbers = _numbers(values, are_counts=False)
    _warn_of_gaps(values, names, np.isnan(numbers))
    return numbers


def read_counts(values: pd.Series[Any], names: Sequence[str]) -> Floats:
    """Do the same for amounts of 0 or more, which are seldom written with three decimals."""
    numbers = _numbers(values, are_counts=True)
    numbers[np.isin(numbers, _NO_FIGURE)] = np.nan
    for row in np.flatnonzero(numbers < 0).tolist():
        raise InputError(
            f"The column {values.name!r} must hold counts of 0 or more, and {names[row]!r} has "
            f"{numbers[row]:g}: correct it, or leave it blank if it is unknown."
        )
    _warn_of_gaps(values, names, np.isnan(numbers))
    return numbers


def _numbers(values: pd.Series[Any], *, are_counts: bool) -> Floats:
    texts = _texts(values)
    is_typed = pd.api.types.is_numeric_dtype(values)
    has_fractions = any(isinstance(value, float) and value % 1 > 0 for value in values.tolist())
    decimal = "." if is_typed else _decimal_mark(texts, are_counts, has_fractions)
    return np.array(parse_numbers(texts, decimal).to_numpy(), np.float64)


def _decimal_mark(texts: pl.Series, are_counts: bool, has_fractions: bool) -> str:
    """Settle 1,200 and 1.200, where no other number in the column does."""
    if (doubt := grouping_mark(texts)) is None:
        return decimal_mark(texts, ".")
    if doubt.is_certain or (are_counts and doubt.is_likely and not has_fractions):
        decimal = doubt.decimal
    elif doubt.mark == ".":
        decimal = "."
    else:
        raise InputError(
            f"The commas in {texts.name!r} may mark decimals or thousands, as in {doubt.example}: "
            "write its numbers without them."
        )
    if are_counts and not doubt.is_certain:
        log.warning(
            "In %r, %s is read as %g. If that is wrong, write the numbers without thousands marks.",
            *(texts.name, doubt.example, parse_numbers(pl.Series([doubt.example]), decimal)[0]),
        )
    return decimal


def _texts(values: pd.Series[Any]) -> pl.Series:
    cells = values.astype(object).where(values.notna(), None).tolist()
    texts = values_text([int(cell) if isinstance(cell, bool) else cell for cell in cells])
    return texts.str.strip_chars().alias(str(values.name))


def _has_numbers(values: pd.Series[Any]) -> bool:
    texts = _texts(values)
    return any(parse_numbers(texts, mark).count() for mark in ".,")


def _warn_of_gaps(values: pd.Series[Any], names: Sequence[str], missing: Bools) -> None:
    if missing.any():
        written = _texts(values).filter(missing).drop_nulls().unique(maintain_order=True)
        shown = listed([text for text in written if text], _NAMES_SHOWN)
        log.warning(
            "Left out %s with no number in %r%s: %s.",
            counted(int(missing.sum()), "row"),
            values.name,
            shown and f", which has {shown} there",
            listed([names[row] for row in np.flatnonzero(missing).tolist()], _NAMES_SHOWN),
        )
