"""The stored densities of a database, by name."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyquad._util import checks
from pyquad.core.names import check_text
from pyquad.core.queryable import Queryable
from pyquad.errors import InputError
from pyquad.store import expression
from pyquad.store.choosing import check_exists
from pyquad.store.expression import Expression
from pyquad.store.literals import to_jsonb
from pyquad.store.session import Session
from pyquad.store.stored import StoredDensity, source_of


def get(session: Session, name: str) -> StoredDensity:
    check_exists(session, name)
    return StoredDensity(session, expression.named(name), name)


def exists(session: Session, name: str) -> bool:
    query = "SELECT EXISTS (SELECT FROM pyquad.densities WHERE collection = %s AND name = %s)"
    return bool(session.scalar(query, [name.partition("/")[0], name]))


def all_names(session: Session) -> list[str]:
    found = session.query("SELECT name FROM pyquad.densities ORDER BY name")
    return [name for (name,) in found.rows]


def count(session: Session) -> int:
    return int(session.scalar("SELECT count(*) FROM pyquad.densities"))


def save(
    session: Session,
    name: str,
    density: Queryable,
    labels: Mapping[str, Any] | None,
    method: str | None,
    params: Mapping[str, Any] | None,
) -> StoredDensity:
    source = source_of(density, session)
    about = to_jsonb(labels), method, to_jsonb(params)
    with session.transaction(write=True) as cursor:
        function, value = ("_save_query", "%s") if source.query else ("save", source.sql)
        query = f"SELECT pyquad.{function}(%s::text, {value}, %s, %s::text, %s)"
        cursor.execute(query, [check_text(name, "density"), *source.params, *about])
    return StoredDensity(session, expression.named(name), name)


def drop(session: Session, name: str) -> None:
    session.query("SELECT pyquad.drop(%s)", [check_text(name, "density")])


def drop_collection(session: Session, collection: str) -> int:
    query = "SELECT pyquad.drop_collection(%s)"
    return int(session.scalar(query, [check_text(collection, "collection")]))


def lock_collection(session: Session, collection: str) -> None:
    session.query("SELECT pyquad._lock_collection(%s)", [collection])


def union(
    session: Session, densities: Iterable[str | Queryable], weights: Sequence[float] | None
) -> StoredDensity:
    return StoredDensity(session, expression.union(_operands(session, densities), weights))


def intersection(session: Session, densities: Iterable[str | Queryable]) -> StoredDensity:
    return StoredDensity(session, expression.intersection(_operands(session, densities)))


def union_of(session: Session, collection: str, labels: Mapping[str, Any] | None) -> StoredDensity:
    return StoredDensity(session, expression.members(collection, labels))


def _operands(session: Session, densities: Iterable[str | Queryable]) -> list[Expression]:
    if isinstance(densities, str):
        raise InputError("Give a list of densities or names. For a collection, use union_of.")
    return [
        expression.named(d) if isinstance(d, str) else source_of(d, session)
        for d in checks.listed(densities, "densities")
    ]
