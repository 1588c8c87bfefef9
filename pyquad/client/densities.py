"""The stored densities of a database, by name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from psycopg.types.json import Jsonb

from pyquad.client import expression
from pyquad.client.session import Session
from pyquad.client.store import save_entries
from pyquad.client.stored import StoredDensity, source_of
from pyquad.density import Density
from pyquad.entry import Entry
from pyquad.errors import InputError, UnknownNameError
from pyquad.queryable import Queryable


class Densities(Session):
    """`db[name]`, `db[name] = density`, `del db[name]`, `name in db`, and iteration over names."""

    def get(self, name: str) -> StoredDensity:
        """Give a stored density. Its tiles stay in the database."""
        if name not in self:
            raise UnknownNameError(f"There is no density named {name!r}.")
        return StoredDensity(self, expression.named(name), name)

    def save(
        self, name: str, density: Queryable, *, labels: Mapping[str, Any] | None = None
    ) -> StoredDensity:
        """Store a density, replacing any of that name."""
        if isinstance(density, Density):
            save_entries(self, [Entry(name, density, labels or {})])
        elif isinstance(density, StoredDensity):
            source = source_of(density, self)
            with self.transaction(write=True) as cursor:
                query = f"SELECT pyquad.save(%s::text, {source.sql}, %s)"
                cursor.execute(query, [name, *source.params, Jsonb(dict(labels or {}))])
        else:
            raise InputError(f"Only a density can be saved, not {type(density).__name__}.")
        return StoredDensity(self, expression.named(name), name)

    def drop(self, name: str) -> None:
        """Remove a stored density."""
        self.query("SELECT pyquad.drop(%s)", [name])

    def drop_collection(self, collection: str) -> int:
        """Remove every density of a collection, and count them."""
        return int(self.scalar("SELECT pyquad.drop_collection(%s)", [collection]))

    def __getitem__(self, name: str) -> StoredDensity:
        return self.get(name)

    def __setitem__(self, name: str, density: Queryable) -> None:
        self.save(name, density)

    def __delitem__(self, name: str) -> None:
        self.drop(name)

    def __contains__(self, name: str) -> bool:
        query = "SELECT EXISTS (SELECT FROM pyquad.densities WHERE name = %s)"
        return bool(self.scalar(query, [name]))

    def __iter__(self) -> Iterator[str]:
        names = self.query("SELECT name FROM pyquad.densities ORDER BY name")
        return (name for (name,) in names.rows)
