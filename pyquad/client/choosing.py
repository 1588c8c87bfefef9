"""Choosing stored densities by name, collection and label."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pyquad import checks
from pyquad.client.literals import MAX_INTEGER, to_json, to_jsonb
from pyquad.client.session import Session
from pyquad.errors import InputError
from pyquad.names import check_text, label_order

VALUES_SHOWN = 8
LABELS_NEED_A_COLLECTION = "--label chooses among the densities of a collection: name one."


def check_exists(session: Session, name: str) -> None:
    """Have the database say so if no density has this name."""
    session.query(
        """SELECT pyquad._unknown('density', %(name)s)
           WHERE NOT EXISTS (SELECT FROM pyquad.densities WHERE name = %(name)s)""",
        {"name": check_text(name, "density")},
    )


def checked_top(top: int | None) -> int | None:
    """Give --top as a number that the database takes."""
    return None if top is None else checks.whole(top, "--top", 1, MAX_INTEGER)


def chosen_names(
    session: Session,
    wanted: Sequence[str],
    labels: Mapping[str, Any] | None = None,
    top: int | None = None,
) -> list[str]:
    """Give the names of densities, where a collection stands for those of it with `labels`.

    `top` keeps those with the largest totals, largest first.
    """
    if labels and all("/" in name for name in wanted):
        raise InputError(LABELS_NEED_A_COLLECTION)
    top = checked_top(top)
    totals: dict[str, float | None] = {}
    for name in wanted:
        if "/" not in name:
            query = "SELECT name, total FROM pyquad.members(%s, %s)"
            rows = session.query(query, [name, to_jsonb(labels)]).rows
            if not rows:
                check_labels(session, name, labels or {})
        else:
            query = "SELECT name, total FROM pyquad.densities WHERE name = %s"
            rows = session.query(query, [name]).rows
            if not rows:
                check_exists(session, name)
        totals.update(sorted(rows, key=lambda row: list(map(label_order, row[0].split("/")))))
    return sorted(totals, key=lambda name: -(totals[name] or 0))[:top] if top else list(totals)


def check_labels(session: Session, collection: str, labels: Mapping[str, Any]) -> None:
    """Refuse a filter that no density of a collection passes, and say what it could be."""

    def passed(some: Mapping[str, Any]) -> bool:
        query = "SELECT EXISTS (SELECT FROM pyquad.members(%s, %s))"
        return bool(session.scalar(query, [collection, to_jsonb(some)]))

    if passed(labels):
        return
    found = session.query(
        """SELECT key, array_agg(DISTINCT value) FROM pyquad.members(%s), jsonb_each_text(labels)
           GROUP BY key ORDER BY key""",
        [collection],
    )
    known = {label: sorted(values, key=label_order) for label, values in found.rows}
    wrong = next((label for label in labels if not passed({label: labels[label]})), None)
    if wrong is None:
        advice = "each of them occurs, but not together"
    elif wrong in known:
        more = ", …" * (len(known[wrong]) > VALUES_SHOWN)
        advice = f"{wrong} is one of {', '.join(map(repr, known[wrong][:VALUES_SHOWN]))}{more}"
    else:
        advice = f"its labels are {', '.join(known)}" if known else "it has no labels"
    raise InputError(f"No density of {collection!r} has the labels {to_json(labels)}: {advice}.")
