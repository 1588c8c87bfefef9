"""The mass of each of many regions under each density of a collection."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyquad.core import geometry
from pyquad.core.density import base_and_factor
from pyquad.store.entries import read_entries
from pyquad.store.literals import to_jsonb
from pyquad.store.session import Session
from pyquad.store.table import Table

COLUMNS = ["region", "name", "labels", "mass", "events"]


def by_region(
    session: Session,
    collection: str,
    keys: Sequence[Any],
    shapes: NDArray[Any],
    labels: Mapping[str, Any] | None,
) -> Table:
    """Give rows in the order of the regions, and then of the names. A shape of None gets none."""
    present = np.flatnonzero(np.not_equal(shapes, np.array(None)))
    with session.snapshot():
        members = session.query(
            "SELECT name, labels, total FROM pyquad.members(%s, %s) ORDER BY name",
            [collection, to_jsonb(labels)],
        ).rows
        names = list(map(itemgetter(0), members))
        if session.has_postgis:
            masses = _in_the_database(session, collection, labels, names, shapes[present])
        else:
            masses = _in_memory(session, names, shapes[present])
    rows = [
        (keys[position], name, its_labels, mass, None if total is None else mass * total)
        for position, of_each in zip(present.tolist(), masses, strict=True)
        for (name, its_labels, total), mass in zip(members, of_each, strict=False)
    ]
    return Table(COLUMNS, rows)


def _in_the_database(
    session: Session,
    collection: str,
    labels: Mapping[str, Any] | None,
    names: list[str],
    shapes: NDArray[Any],
) -> list[list[float]]:
    """Each density's labels are read once, and not again for each region."""
    found = session.query(
        """SELECT name, array_agg(mass ORDER BY id)
           FROM pyquad._written_shares(%s, %s::text[], %s) GROUP BY name""",
        [collection, geometry.ewkb(shapes), to_jsonb(labels)],
    )
    of_name = dict(found.rows)
    return [[of_name[name][region] for name in names] for region in range(len(shapes))]


def _in_memory(session: Session, names: list[str], shapes: NDArray[Any]) -> list[list[float]]:
    from pyquad.core import polygon_mass

    factored = [base_and_factor(entry.density) for entry in read_entries(session, names)]
    return list(polygon_mass.masses_of_many(factored, shapes).tolist())
