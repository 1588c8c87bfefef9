"""The stored densities of a database, by name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from pyquad.client import expression
from pyquad.client.choosing import check_exists
from pyquad.client.literals import to_jsonb
from pyquad.client.session import Session
from pyquad.client.stored import StoredDensity, source_of
from pyquad.names import check_text
from pyquad.queryable import Queryable


class Densities(Session):
    """`db[name]`, `db[name] = density`, `del db[name]`, `name in db`, and iteration over names."""

    def get(self, name: str) -> StoredDensity:
        """Give a stored density. Its tiles stay in the database."""
        check_exists(self, name)
        return StoredDensity(self, expression.named(name), name)

    def save(
        self,
        name: str,
        density: Queryable,
        *,
        labels: Mapping[str, Any] | None = None,
        method: str | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> StoredDensity:
        """Store a density, replacing any of that name. Its collection is its name up to a /."""
        source = source_of(density, self)
        about = to_jsonb(labels), method, to_jsonb(params)
        with self.transaction(write=True) as cursor:
            query = f"SELECT pyquad.save(%s::text, {source.sql}, %s, %s::text, %s)"
            cursor.execute(query, [check_text(name, "density"), *source.params, *about])
        return StoredDensity(self, expression.named(name), name)

    def drop(self, name: str) -> None:
        """Remove a stored density."""
        self.query("SELECT pyquad.drop(%s)", [check_text(name, "density")])

    def drop_collection(self, collection: str) -> int:
        """Remove every density of a collection, and count them."""
        query = "SELECT pyquad.drop_collection(%s)"
        return int(self.scalar(query, [check_text(collection, "collection")]))

    def __getitem__(self, name: str) -> StoredDensity:
        return self.get(name)

    def __setitem__(self, name: str, density: Queryable) -> None:
        self.save(name, density)

    def __delitem__(self, name: str) -> None:
        self.drop(name)

    def __contains__(self, name: object) -> bool:
        query = "SELECT EXISTS (SELECT FROM pyquad.densities WHERE name = %s)"
        return isinstance(name, str) and bool(self.scalar(query, [name]))

    def __iter__(self) -> Iterator[str]:
        names = self.query("SELECT name FROM pyquad.densities ORDER BY name")
        return (name for (name,) in names.rows)
