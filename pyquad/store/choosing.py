"""Choosing stored densities by name, collection and label."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyquad._util import checks
from pyquad.core.names import check_text, label_order
from pyquad.errors import InputError
from pyquad.store.events.slicing import label_of
from pyquad.store.literals import MAX_INTEGER, to_json, to_jsonb
from pyquad.store.session import Session

VALUES_SHOWN = 8
LABELS_NEED_A_COLLECTION = "`labels` chooses among the densities of a collection: name one."


def check_exists(session: Session, name: str) -> None:
    """Have the database say so if no density has this name."""
    session.query("SELECT id FROM pyquad._row_of(%s)", [check_text(name, "density")])


def checked_top(top: int | None) -> int | None:
    """Give `top` as a number that the database takes."""
    return None if top is None else checks.whole(top, "top", 1, MAX_INTEGER)


def chosen_names(
    session: Session,
    wanted: Sequence[str],
    labels: Mapping[str, Any] | None = None,
    top: int | None = None,
) -> list[str]:
    """Do `Database.names`."""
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
            query = "SELECT name, total FROM pyquad._row_of(%s)"
            rows = session.query(query, [check_text(name, "density")]).rows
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


def label_terms(session: Session, collection: str, labels: Sequence[str]) -> dict[str, str]:
    """Give some labels of a collection, each with the term of `by` that its fit made it by."""
    ((known, by),) = session.query(
        """SELECT ARRAY(SELECT DISTINCT jsonb_object_keys(labels) FROM pyquad.members(%(c)s)),
                  (SELECT terms FROM pyquad.members(%(c)s),
                       coalesce(params #> '{fit,by}', params #> '{publish,by}') AS terms
                   WHERE jsonb_typeof(terms) = 'array' LIMIT 1)""",
        {"c": collection},
    ).rows
    terms = {name: name for name in known} | {label_of(term): term for term in map(str, by or [])}
    for name in map(label_of, labels):
        if name not in known:
            advice = f"its labels are {', '.join(sorted(known))}" if known else "it has no labels"
            raise InputError(f"`by` names {name!r}, which is no label of {collection!r}: {advice}.")
    return {name: terms[name] for name in map(label_of, labels)}


def kinds(session: Session, name: str) -> list[str]:
    found = session.query(
        """SELECT kind FROM pyquad.densities, LATERAL (VALUES
               ('density', name = %(name)s), ('collection', collection = %(name)s),
               ('fitted density', name = %(name)s AND params ? 'fit'),
               ('fitted collection', collection = %(name)s AND params ? 'fit')) AS k (kind, is_so)
           WHERE collection = split_part(%(name)s, '/', 1)
               AND (name = %(name)s OR collection = %(name)s) AND is_so
           UNION SELECT 'dataset' FROM pyquad.datasets WHERE name = %(name)s
           UNION SELECT 'result' FROM pyquad.results WHERE name = %(name)s
           UNION SELECT 'watch' FROM pyquad.watches WHERE name = %(name)s ORDER BY 1""",
        {"name": name},
    )
    return [kind for (kind,) in found.rows]
