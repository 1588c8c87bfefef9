"""Applying `where` to the rows of a table."""

import logging
import operator

import polars as pl

from pyquad.core.where import NUMBER, Criterion, Where, criteria, likely_meant

log = logging.getLogger(__name__)

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def meets(criterion: Criterion, column: pl.Series) -> pl.Series:
    """Tell which values meet a criterion: texts or, if it is on the clock, local times."""
    wanted: list[str] | list[float]
    if criterion.is_textual:
        values, wanted = column.cast(pl.String), criterion.values
    else:
        values, wanted = _numbers(criterion, column).cast(pl.Float64), criterion.numbers()
    if criterion.operator in ("=", "!="):
        among = values.is_in(pl.Series(wanted, dtype=values.dtype).implode()).fill_null(False)
        return among if criterion.operator == "=" else ~among
    met = values.is_not_null()
    for bound in wanted:
        met &= _COMPARISONS[criterion.operator](values, bound)
    return met


def note_misspelt(where: Where, rows: pl.DataFrame, category: str | None) -> None:
    """Suggest, from some of its rows, what was meant by a `where` that left a table empty."""
    columns = {name.casefold(): name for name in rows.columns}
    columns |= {"category": category} if category else {}
    for name, comparison, values, _ in criteria(where, rows.columns):
        if comparison == "=" and name.casefold() in columns:
            known = set(rows[columns[name.casefold()]].drop_nulls())
            for value in sorted(set(values) - known):
                if meant := likely_meant(value, known):
                    log.warning("No row has %s %r (`where`): did you mean %r?", name, value, meant)


def _numbers(criterion: Criterion, column: pl.Series) -> pl.Series:
    if criterion.on_clock:
        return column.dt.hour() if criterion.name == "hour" else column.dt.weekday()
    texts = column.cast(pl.String)
    return texts.set(~texts.str.contains(NUMBER).fill_null(False), None).str.replace(",", ".")
