"""Reading and writing many densities at once. COPY writes the rows that pyquad.save would."""

import itertools
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from functools import cache, partial
from operator import attrgetter, itemgetter
from typing import Any
from weakref import WeakKeyDictionary

import psycopg
from psycopg import sql
from psycopg.rows import tuple_row

from pyquad.core.density import Density, base_and_factor, own_surface
from pyquad.core.entry import Entry
from pyquad.core.names import MAX_NAME_BYTES, check_name
from pyquad.core.surface import Surface
from pyquad.errors import InputError
from pyquad.store import packing
from pyquad.store.literals import surface_from, to_json
from pyquad.store.packing import Row
from pyquad.store.session import Session

DENSITIES_PER_COPY = 500

_OWN = "(d)._tiles, (d)._heights, (d)._edges, (d)._levels, pyquad.total(d)"

# The columns that COPY encodes. Any other is encoded already.
_TYPES = {
    **dict.fromkeys(("id", "density_id", "base", "parent", "digest", "page"), "int8"),
    **dict.fromkeys(("total", "square_scale"), "float8"),
    **dict.fromkeys(("name", "method"), "text"),
}


def read_entries(session: Session, names: Sequence[str]) -> Generator[Entry]:
    """Stream the named densities in order, all as they were at one moment. They share parents."""
    query = f"""
        SELECT NULL, NULL::jsonb, NULL, NULL::jsonb, collection, id, base, {_OWN}
        FROM pyquad._parents_of(%(names)s::text[]), LATERAL (SELECT own) AS parent (d)
        UNION ALL (
        SELECT name, labels, method, params, collection, id, coalesce(parent, base), {_OWN}
        FROM unnest(%(names)s::text[]) WITH ORDINALITY AS w (wanted, position),
            pyquad._row_of(wanted), pyquad._stored_own(wanted) AS stored (d, base, parent, _)
        ORDER BY position)"""
    parents: dict[tuple[str, int], tuple[Surface, int | None]] = {}

    @cache
    def parent(collection: str, number: int | None) -> Density | None:
        if number is None:
            return None
        own, above = parents[collection, number]
        return Density(own, None, parent(collection, above))

    with (
        session.transaction(),
        session.connection.cursor("pyquad_entries", binary=True, row_factory=tuple_row) as cursor,
    ):
        rows = cursor.execute(query, {"names": list(names)})
        for name, labels, method, params, collection, number, above, *arrays, total in rows:
            if name is None:
                parents[collection, number] = surface_from(arrays), above
            else:
                density = Density(surface_from(arrays), total, parent(collection, above))
                yield Entry(name, density, labels, method, params)


def save_entries(
    session: Session,
    entries: Iterable[Entry],
    *,
    replace: str | None = None,
    at_once: int | None = None,
) -> int:
    """Store densities in one transaction, each in place of any of its name, and count them.

    `replace` names a collection whose other densities go. Entries are taken in batches of at most
    `at_once`, between statements, so their source may read from the same session.
    """
    count = 0
    with session.transaction(write=True) as cursor:
        if replace is not None:
            cursor.execute("SELECT pyquad._drop_names(%s, NULL)", [replace])
        writers: dict[str, _CollectionWriter] = {}
        remaining, size = iter(entries), min(at_once or DENSITIES_PER_COPY, DENSITIES_PER_COPY)
        while batch := list(itertools.islice(remaining, size)):
            latest = sorted({e.name: e for e in batch}.values(), key=attrgetter("collection"))
            for collection, group in itertools.groupby(latest, attrgetter("collection")):
                if collection not in writers:
                    writers[collection] = _CollectionWriter(cursor, collection)
                writers[collection].write(list(group))
            count += len(batch)
        for collection in writers:
            cursor.execute("SELECT pyquad._drop_orphans(%s)", [collection])
    return count


class _CollectionWriter:
    """Takes the collection's lock, and sends each parent once."""

    def __init__(self, cursor: psycopg.Cursor[Any], collection: str) -> None:
        self._cursor, self._collection = cursor, check_name(collection, "collection")
        self._ids: WeakKeyDictionary[Surface, dict[int | None, int]] = WeakKeyDictionary()
        cursor.execute("SELECT pyquad._lock_collection(%s)", [collection])

    def write(self, entries: Sequence[Entry]) -> None:
        densities, lists, pages = [], [], []
        for number, entry in zip(self._free_ids(entries), entries, strict=True):
            own, total = own_surface(entry.density), entry.density.total
            links, sizes = self._links(entry.density)
            densities.append(
                {"id": number, "name": entry.name, "total": total, "method": entry.method}
                | {"labels": _jsonb(entry.labels), "params": _jsonb(entry.params)}
            )
            links["density_id"] = number
            lists.append(links | sizes | _tiles_of(own))
            pages += [page | links | {"total": total} for page in packing.factor_pages(own)]
        self._copy("densities", densities)
        self._copy("packed_tiles", lists)
        # By place, so that the pages that classify reads together lie together.
        self._copy("packed_steps", sorted(pages, key=itemgetter("page")))

    def _free_ids(self, entries: Sequence[Entry]) -> list[int]:
        """Remove the densities of these names, and give their ids or new ones."""
        names = [entry.name for entry in entries]
        for name in names:
            if len(name.encode()) > MAX_NAME_BYTES:
                raise InputError(f"The name {name[:40]!r}… is over {MAX_NAME_BYTES} bytes.")
        # With = ANY, a planner that has not yet seen the new rows reads the whole collection.
        query = """SELECT name, id FROM unnest(%s::text[]) AS wanted, LATERAL (
                       SELECT name, id FROM pyquad.densities
                       WHERE collection = %s AND name = wanted OFFSET 0) AS stored"""
        ids = dict(self._cursor.execute(query, [names, self._collection], prepare=False))
        self._ask("SELECT pyquad._delete(%s, %s::bigint[])", list(ids.values()))
        query = "SELECT nextval('pyquad.densities_id_seq') FROM generate_series(1, %s)"
        new = iter(self._cursor.execute(query, [len(names) - len(ids)]).fetchall())
        return [ids[name] if name in ids else next(new)[0] for name in names]

    def _links(self, density: Density) -> tuple[Row, Row]:
        """Store what a density multiplies. Give its ids, and the base's masses in the own tiles."""
        if density.parent is None:
            return {}, {}
        base, above = base_and_factor(density.parent)
        if base is None:
            return {"base": self._base_id(above)}, packing.sizes(above, own_surface(density))
        links = {"base": self._base_id(base), "parent": self._parent_id(base, above)}
        return links, packing.sizes(base, own_surface(density))

    def _base_id(self, base: Surface) -> int:
        ids = self._ids.setdefault(base, {})
        if None not in ids:
            ids[None] = self._stored(packing.base_digest(base), partial(packing.base_rows, base))
        return ids[None]

    def _parent_id(self, base: Surface, factor: Surface) -> int:
        ids, base_id = self._ids.setdefault(factor, {}), self._base_id(base)

        def rows() -> tuple[Row, list[Row]]:
            on_base, pages = {"base": base_id}, packing.factor_pages(factor, is_parent=True)
            about = on_base | _tiles_of(factor) | packing.sizes(base, factor)
            return about, [page | on_base for page in pages]

        if base_id not in ids:
            ids[base_id] = self._stored(packing.factor_digest(base_id, factor), rows)
        return ids[base_id]

    def _stored(self, digest: int, rows: Callable[[], tuple[Row, list[Row]]]) -> int:
        """Give a parent's id. Its row and its pages are written unless the collection has them."""
        known: int | None = self._ask("SELECT pyquad._claim_parent(%s, %s)", digest)
        if known is not None:
            return known
        about, pages = rows()
        self._copy("packed_parents", [about | {"id": digest, "digest": digest}])
        self._copy("packed_steps", [page | {"density_id": digest} for page in pages])
        return digest

    def _copy(self, table: str, rows: Sequence[Row]) -> None:
        columns = list({column: None for row in rows for column in row})
        statement = sql.SQL("COPY {} ({}, collection) FROM STDIN (FORMAT binary)").format(
            sql.Identifier("pyquad", table), sql.SQL(", ").join(map(sql.Identifier, columns))
        )
        with self._cursor.copy(statement) as copy:
            copy.set_types([*(_TYPES.get(column, "bytea") for column in columns), "text"])
            for row in rows:
                copy.write_row([*map(row.get, columns), self._collection])

    def _ask(self, query: str, *params: Any) -> Any:
        return self._cursor.execute(query, [self._collection, *params]).fetchall()[0][0]


def _tiles_of(shape: Surface) -> Row:
    return {"tiles": packing.array(shape.keys), "heights": packing.array(shape.heights)}


def _jsonb(document: Mapping[str, Any]) -> bytes:
    return b"\x01" + to_json(document).encode()  # the binary format is a version, then the text
