"""The likeliest densities of a collection at many points."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
from psycopg.types.json import Jsonb

from pyquad._util.arrays import Floats
from pyquad.errors import InputError
from pyquad.store.choosing import checked_top
from pyquad.store.literals import to_json
from pyquad.store.session import Session
from pyquad.store.table import Table

log = logging.getLogger(__name__)


class PointLabels(Protocol):
    """A dict or a data frame, with a label's name over each column and a row for each point."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


def classify(
    session: Session,
    collection: str,
    lons: Floats,
    lats: Floats,
    labels: Mapping[str, Any] | None,
    point_labels: PointLabels | None,
    top: int | None,
) -> Table:
    """Give point, name, labels, value, probability and only_floor, and warn of that floor."""
    known = np.flatnonzero(~(np.isnan(lons) | np.isnan(lats))).tolist()
    filters = _filters(labels or {}, point_labels, lons.size)
    wanted = to_json(labels) if point_labels is None else f"[{','.join(filters[i] for i in known)}]"
    with session.snapshot():
        ranked = session.query(
            """SELECT id AS point, name, labels, value, probability FROM pyquad.classify_points(
                   %s, %b::bigint[], %b::float8[], %b::float8[], %s, %s::integer)""",
            [
                collection,
                known,
                *(np.take(part, known).tolist() for part in (lons, lats)),
                Jsonb(wanted, dumps=str),
                checked_top(top),
            ],
        )
        bare = _on_floor(session, collection, filters, ranked)
    if bare:
        log.warning(
            "There is only the floor under %s, far from all the events: the ranking there says "
            "nothing about the place.",
            f"{len(bare):,} of the points" if lons.ndim else "this point",
        )
    return Table([*ranked.columns, "only_floor"], [(*row, row[0] in bare) for row in ranked.rows])


def _filters(labels: Mapping[str, Any], point_labels: PointLabels | None, count: int) -> list[str]:
    """Give each point's label filter as JSON."""
    if point_labels is None:
        return [to_json(labels)] * count
    if not hasattr(point_labels, "items"):
        raise InputError("`point_labels` is a dict of lists or a data frame, with a row a point.")
    columns = {str(name): _listed(values) for name, values in point_labels.items()}
    for name, values in columns.items():
        if name in labels:
            raise InputError(f"Give the label {name!r} for all the points or for each, not both.")
        if len(values) != count:
            raise InputError(
                f"`point_labels` has {len(values):,} of {name!r} for {count:,} points."
            )
    rows = list(zip(*columns.values(), strict=True)) if columns else [()] * count
    spelt = {row: to_json({**labels, **dict(zip(columns, row, strict=True))}) for row in set(rows)}
    return [spelt[row] for row in rows]


def _listed(values: Any) -> list[Any]:
    """Give a column's values, with None for each that is missing."""
    import pandas as pd

    column = pd.Series(np.ravel(np.asarray(values, object)), dtype=object)
    if not all(map(pd.api.types.is_scalar, column)):
        raise InputError("In `point_labels`, a point has one value of each label.")
    return list(column.where(column.notna(), None))


def _on_floor(session: Session, collection: str, filters: list[str], ranked: Table) -> set[int]:
    """Do what pyquad.only_floor does, at once for all the points that have one filter."""
    alike = defaultdict(list)
    for row in {row[0]: row for row in reversed(ranked.rows)}.values():  # each point's likeliest
        alike[filters[row[0]]].append(row)
    bare = set()
    for wanted, rows in alike.items():
        points, names, _, values, probabilities = map(list, zip(*rows, strict=True))
        is_bare = session.scalar(
            "SELECT pyquad._on_floor(%s, %s, %b::text[], %b::float8[], %b::float8[])",
            [collection, Jsonb(wanted, dumps=str), names, values, probabilities],
        )
        bare |= {point for point, is_so in zip(points, is_bare, strict=True) if is_so}
    return bare
