"""Choosing stored densities by name, collection and label, and reading many at once."""

from __future__ import annotations

import re
from collections.abc import Generator, Mapping, Sequence
from typing import Any

from psycopg.rows import tuple_row
from psycopg.types.json import Jsonb

from pyquad.client.literals import DENSITY_COLUMNS, density_from
from pyquad.client.session import Session
from pyquad.entry import Entry
from pyquad.errors import InputError, UnknownNameError

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def chosen_names(
    session: Session,
    wanted: Sequence[str],
    labels: Mapping[str, Any] | None = None,
    top: int | None = None,
) -> list[str]:
    """Give the names of densities, where a collection stands for those of it with `labels`.

    `top` keeps those with the largest totals, largest first.
    """
    totals: dict[str, float | None] = {}
    for name in wanted:
        query = "SELECT name, total FROM pyquad.members(%s, %s)"
        if "/" in name:
            rows = session.query("SELECT name, total FROM pyquad.densities WHERE name = %s", [name])
            if not rows.rows:
                raise UnknownNameError(f"There is no density named {name!r}: see pyquad ls.")
        else:
            rows = session.query(query, [name, Jsonb(dict(labels or {}))])
        totals.update(sorted(rows.rows, key=lambda row: list(map(label_order, row[0].split("/")))))
    if labels and all("/" in name for name in wanted):
        raise InputError("--label chooses among the densities of a collection: name one.")
    if not totals:
        raise InputError("No density has those labels: see pyquad ls COLLECTION.")
    if top is not None and top < 1:
        raise InputError(f"--top must be at least 1, not {top}.")
    return sorted(totals, key=lambda name: -(totals[name] or 0))[:top] if top else list(totals)


def label_order(value: object) -> tuple[int, float, list[str | int]]:
    """Sort weekdays from Monday, numbers by size, other text with 2 before 10, and null last."""
    text = str(value)
    if text in WEEKDAYS:
        return 0, WEEKDAYS.index(text), []
    if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text):
        return 1, float(text), []
    parts = re.split(r"([0-9]{1,18})", text.casefold())
    return 2 + (value is None), 0, [int(p) if i % 2 else p for i, p in enumerate(parts)]


def read_entries(session: Session, names: Sequence[str]) -> Generator[Entry]:
    """Stream the named densities in order, all as they were at one moment."""
    query = f"""
        SELECT name, labels, method, params, {DENSITY_COLUMNS}
        FROM unnest(%s::text[]) WITH ORDINALITY AS wanted (name, position),
        LATERAL (SELECT labels, method, params FROM pyquad.densities
                 WHERE name = wanted.name OFFSET 0) AS about,
        pyquad._stored(name) AS d
        ORDER BY position"""
    with (
        session.transaction(),
        session.connection.cursor("pyquad_entries", binary=True, row_factory=tuple_row) as cursor,
    ):
        for name, labels, method, params, *fields in cursor.execute(query, [list(names)]):
            yield Entry(name, density_from(fields), labels, method, params)
