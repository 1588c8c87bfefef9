"""Joining the rows of a table to shapes by a key, such as a census table to its tracts."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyquad._util.arrays import Ints
from pyquad.errors import InputError
from pyquad.loaders.column_names import fold
from pyquad.loaders.regions import NOWHERE, Regions

log = logging.getLogger(__name__)

_SHORTEST_PREFIX = 4  # digits: a shorter code starts many keys by chance
_WRAPPING = re.compile(r"""^(?:\d{3}[0-9A-Z]{2,4}US(?=\d)|'|=")|"$""")  # a GEO_ID's, or Excel's


class Join(NamedTuple):
    """A number for each row and each feature. Those with the same number belong together."""

    rows: Ints
    features: Ints
    column: str | None = None  # of the features, unless they were joined by their regions' names
    by_prefix: bool = False

    @property
    def matches(self) -> int:
        return len(np.setdiff1d(self.rows, [NOWHERE]))


def join(keys: pd.Series[Any], regions: Regions) -> Join:
    """Match keys with the regions' names, or with whichever of their columns matches more.

    Letter case, accents, spacing and leading zeros do not count. Failing that, a long code
    belongs to the shape whose code it starts with, as a census block's does to its tract.
    """
    texts, features = _texts(keys), regions.features
    names = pd.Series(np.array(regions.names, object)[regions.region_of_feature])
    columns = {None: names} if regions.has_own_names else {}
    codes = {name: _texts(values) for name, values in (columns | dict(features.attributes)).items()}
    loose_keys, joins = list(map(_loose, texts)), []
    for name, own in codes.items():
        loose_codes = list(map(_loose, own))
        joins += [_joined(texts, own, name), _joined(loose_keys, loose_codes, name)]
        joins += (
            _by_prefix(loose_keys, loose_codes, name) if _longest(own) >= _SHORTEST_PREFIX else []
        )
    best = max(joins, key=lambda found: found.matches, default=None)
    if best is None or not best.matches:
        raise InputError(
            f"No value of {keys.name!r} (`per_key`), such as {next(filter(None, texts), '')!r}, "
            f"is in a column of the `regions`, which are named like {regions.names[0]!r}: give a "
            "column that both have."
        )
    if best.column is not None:
        how = "starts with" if best.by_prefix else "is"
        log.info("Each row is joined to the shape whose %r its %r %s.", best.column, keys.name, how)
    return _unrivalled(best, joins, keys)


def _unrivalled(best: Join, joins: list[Join], keys: pd.Series[Any]) -> Join:
    """Refuse to choose between columns that match as well but differently, as two numberings do."""
    if best.column is None:
        return best
    if namesakes := [j for j in joins if j.matches == best.matches and _same(j.column, keys.name)]:
        return namesakes[0]
    for other in joins:
        if other.matches == best.matches and _pairs(other) != _pairs(best):
            raise InputError(
                f"{keys.name!r} (`per_key`) matches both {best.column!r} and {other.column!r} of "
                "the regions: name the right one with `region_column`."
            )
    return best


def _same(column: str | None, name: object) -> bool:
    return column is not None and fold(column) == fold(str(name))


def _pairs(found: Join) -> list[int]:
    """Give each row's first feature."""
    first = {group: feature for feature, group in reversed(list(enumerate(found.features)))}
    return [NOWHERE if group == NOWHERE else first[group] for group in found.rows]


def _joined(keys: list[str], codes: list[str], column: str | None) -> Join:
    group = {code: number for number, code in enumerate(dict.fromkeys(codes))}
    rows = np.array([group.get(key, NOWHERE) if key else NOWHERE for key in keys], np.int64)
    return Join(rows, np.array([group[code] for code in codes]), column)


def _by_prefix(keys: list[str], codes: list[str], column: str | None) -> Iterator[Join]:
    """Join by all but the last few digits, where that finds most of the shapes."""
    if (extra := _longest(keys) - _longest(codes)) > 0:
        starts = [key[:-extra] if key.isdigit() else "" for key in keys]
        found = _joined(starts, codes, column)._replace(by_prefix=True)
        if 2 * found.matches > max(len(set(codes)), 2):
            yield found


def _longest(codes: list[str]) -> int:
    return max((len(code) for code in codes if code.isdigit()), default=0)


def _texts(values: pd.Series[Any]) -> list[str]:
    cells = values.astype(object).where(values.notna(), "").tolist()
    return [re.sub(r"(?<=\d)\.0$", "", _WRAPPING.sub("", str(cell).strip())) for cell in cells]


def _loose(key: str) -> str:
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", key):
        return (key.rstrip("0").rstrip(".") if "." in key else key).lstrip("0") or "0"
    return " ".join(re.findall(r"\w+", re.sub("['’.]", "", fold(key).replace("&", " and "))))
