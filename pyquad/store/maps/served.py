"""The part of the store that a map server may show.

A statement reaches stored things in two ways: it reads a table, or it hands a name to a function.
`Served.restricted` closes the first for every statement, and `Served.disguised` the second for
every request. Either way the database itself then answers as if nothing else existed.
"""

from __future__ import annotations

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field

from psycopg import sql

from pyquad.core.names import check_text
from pyquad.errors import InputError, UnknownNameError
from pyquad.store import releases
from pyquad.store.choosing import kinds
from pyquad.store.session import Session

# For each kind, its tables and the column by which they name one.
_TABLES = {
    "collection": {"densities": "collection", "packed_tiles": "collection"},
    "result": {"results": "name", "packed_result_rows": "result"},
    "watch": {"watches": "name", "watch_places": "watch", "alarms": "watch"},
}
_TABLE = re.compile(r"(?<!::)\bpyquad\.(\w+)\b(?!\()")


@dataclass(frozen=True)
class Served:
    """Some collections, results and watches: their `names` by kind."""

    names: dict[str, list[str]]
    is_private: bool  # whether `publish` made all of it
    mark: str = field(default_factory=lambda: secrets.token_hex(8))  # which no stored name has

    @classmethod
    def named(cls, session: Session, names: Sequence[str]) -> Served:
        """Settle what each name stands for now. Another kind that takes it later is not served."""
        if not names:
            raise InputError("`only` needs at least one name.")
        found = {name: kinds(session, check_text(name, "collection")) for name in names}
        for name in names:
            if _TABLES.keys().isdisjoint(found[name]):
                raise UnknownNameError(
                    f"`only` takes whole collections, results and watches, and none is named "
                    f"{name!r}: see pyquad ls."
                )
        by_kind = {kind: [name for name in found if kind in found[name]] for kind in _TABLES}
        requests = (releases.requests_behind(session, name) for name in by_kind["collection"])
        is_published = all(None not in behind.values() for behind in requests)
        return cls(by_kind, is_published and not by_kind["result"] and not by_kind["watch"])

    def restricted(self, statement: str, *, has_params: bool) -> str:
        """Make a statement read only the served rows of each table. An unknown table is a fault."""
        rules = {t: (kind, column) for kind, of in _TABLES.items() for t, column in of.items()}
        views = []
        for table in sorted(set(_TABLE.findall(statement))):
            kind, column = rules[table]
            names = sql.quote(self.names[kind])
            views.append(
                f"{table} AS NOT MATERIALIZED (SELECT * FROM pyquad.{table} WHERE {column} = "
                f"ANY ({names.replace('%', '%%') if has_params else names}::text[]))"
            )
        if not views:
            return statement
        rest = re.sub(r"^\s*WITH\b", ",", _TABLE.sub(r"\1", statement))
        return f"WITH {', '.join(views)} {rest}"

    def disguised(self, name: str) -> str:
        """Turn the name of a density or a collection that is not served into one that none has."""
        return name if name.partition("/")[0] in self.names["collection"] else self.mark + name

    def undisguised(self, message: str) -> str:
        return message.replace(self.mark, "")
