"""Reading and writing many densities at once. COPY writes the rows that pyquad.save would."""

import bisect
import itertools
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from functools import cache
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg import sql
from psycopg.rows import tuple_row

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.density import Density, base_and_factor, own_surface
from pyquad.core.entry import Entry
from pyquad.core.names import MAX_NAME_BYTES, check_name
from pyquad.core.surface import Surface
from pyquad.errors import InputError
from pyquad.store.literals import (
    arrays_of,
    arrays_of_base,
    surface_from,
    to_json,
)
from pyquad.store.session import Session

STEPS_PER_PAGE = 100
DENSITIES_PER_COPY = 500

_OWN = "(d)._tiles, (d)._heights, (d)._edges, (d)._levels, pyquad.total(d)"
_VALUE = "pyquad._density(%b::bigint[], %b::float8[], %b::float8[], %b::float8[], NULL)"

# What COPY writes. bytea stands for a field that is encoded already.
_DENSITY_COLUMNS = {
    "id": "int8", "name": "text", "collection": "text", "labels": "bytea", "total": "float8",
    "method": "text", "params": "bytea",
}  # fmt: skip
_TILE_COLUMNS = {
    "density_id": "int8", "tiles": "bytea", "heights": "bytea", "collection": "text",
    "base": "int8", "parent": "int8", "sizes": "bytea", "square_sizes": "bytea",
}  # fmt: skip
_PAGE_COLUMNS = {
    "density_id": "int8", "page": "int8", "total": "float8", "edges": "bytea", "levels": "bytea",
    "collection": "text", "base": "int8", "parent": "int8",
}  # fmt: skip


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


class _Row(NamedTuple):
    """An entry as it is stored: its own tiles times a parent, if any, times a base, if any."""

    id: int
    entry: Entry
    own: Surface
    base: int | None = None
    parent: int | None = None
    sizes: Sequence[Floats | None] = (None, None)


class _CollectionWriter:
    """Takes the collection's lock, and sends each parent once."""

    def __init__(self, cursor: psycopg.Cursor[Any], collection: str) -> None:
        self._cursor, self._collection = cursor, check_name(collection, "collection")
        self._ids: WeakKeyDictionary[Surface, dict[int | None, int]] = WeakKeyDictionary()
        cursor.execute("SELECT pyquad._lock_collection(%s)", [collection])

    def write(self, entries: Sequence[Entry]) -> None:
        rows = list(map(self._row, self._free_ids(entries), entries))
        for table, columns, values in (
            ("densities", _DENSITY_COLUMNS, map(_density_row, rows)),
            ("packed_tiles", _TILE_COLUMNS, map(_tile_row, rows)),
            ("packed_steps", _PAGE_COLUMNS, _page_rows(rows)),
        ):
            statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary)").format(
                sql.Identifier("pyquad", table), sql.SQL(", ").join(map(sql.Identifier, columns))
            )
            with self._cursor.copy(statement) as copy:
                copy.set_types(list(columns.values()))
                for row in values:
                    copy.write_row(row)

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

    def _row(self, number: int, entry: Entry) -> _Row:
        density, own = entry.density, own_surface(entry.density)
        if density.parent is None:
            return _Row(number, entry, own)
        base, above = base_and_factor(density.parent)
        if base is None:
            return _Row(number, entry, own, self._base_id(above), None, _sizes(above, own))
        parent = self._parent_id(base, above)
        return _Row(number, entry, own, self._base_id(base), parent, _sizes(base, own))

    def _base_id(self, base: Surface) -> int:
        """Store a base, unless the collection has it."""
        ids = self._ids.setdefault(base, {})
        if None not in ids:
            query = f"SELECT pyquad._save_base(%s, {_VALUE}, %b::float8[])"
            ids[None] = self._ask(query, *_lists(*arrays_of_base(base), base.heights))
        return ids[None]

    def _parent_id(self, base: Surface, factor: Surface) -> int:
        """Store a factor on a base, unless the collection has it."""
        ids, base_id = self._ids.setdefault(factor, {}), self._base_id(base)
        if base_id not in ids:
            query = f"SELECT pyquad._save_parent(%s, %s, {_VALUE}, %b::float8[], %b::float8[])"
            arrays = *arrays_of(factor), *_sizes(base, factor)
            ids[base_id] = self._ask(query, base_id, *_lists(*arrays))
        return ids[base_id]

    def _ask(self, query: str, *params: Any) -> int:
        return int(self._cursor.execute(query, [self._collection, *params]).fetchall()[0][0])


def _sizes(base: Surface, factor: Surface) -> tuple[Floats, Floats]:
    """Give the mass of a base, and of its square, in each of a factor's tiles."""
    return base.masses(factor.keys), base.square.masses(factor.keys)


def _lists(*arrays: NDArray[Any]) -> list[list[Any]]:
    return [array.tolist() for array in arrays]


def _density_row(row: _Row) -> tuple[Any, ...]:
    entry = row.entry
    labels, params, total = _jsonb(entry.labels), _jsonb(entry.params), entry.density.total
    return row.id, entry.name, entry.collection, labels, total, entry.method, params


def _tile_row(row: _Row) -> tuple[Any, ...]:
    keys, heights = _array(row.own.keys), _array(row.own.heights)
    sizes = (None if part is None else _array(part) for part in row.sizes)
    return row.id, keys, heights, row.entry.collection, row.base, row.parent, *sizes


def _page_rows(rows: Sequence[_Row]) -> Iterator[tuple[Any, ...]]:
    """Yield pages by place, so that those that classify reads together lie together."""
    pages = ((key, row, steps) for row in rows for key, steps in _pages(row.own))
    for key, (number, entry, own, *parents, _), steps in sorted(pages, key=itemgetter(0)):
        edges, levels = _array(own.edges[steps].astype(np.float64)), _array(own.levels[steps])
        yield number, key, entry.density.total, edges, levels, entry.collection, *parents


def _pages(shape: Surface) -> Iterator[tuple[int, slice]]:
    """Yield each page's key and steps, as pyquad._pages does."""
    edges = shape.edges.tolist()
    waiting = [(0, 0)]
    while waiting:
        cell, zoom = waiting.pop()
        size = 4 ** (tiles.MAX_ZOOM - zoom)
        first, end = bisect.bisect_right(edges, cell) - 1, bisect.bisect_left(edges, cell + size)
        if end - first > STEPS_PER_PAGE:
            waiting += [(child, zoom + 1) for child in range(cell, cell + size, size // 4)]
        elif end - first > 1 or edges[first] == cell or shape.levels[first] > 0:
            yield cell << 5 | zoom, slice(first, end)


def _array(values: np.ndarray[Any, Any]) -> bytes:
    """Encode an int8[] or float8[] in PostgreSQL's binary format, without a Python loop."""
    kind = values.dtype.kind
    element = psycopg.postgres.types["int8" if kind == "i" else "float8"].oid
    header = np.array([1, 0, element, len(values), 1], ">i4")  # dimensions, nulls, ..., first index
    items = np.empty(len(values), [("length", ">i4"), ("value", f">{kind}8")])
    items["length"], items["value"] = 8, values
    return header.tobytes() + items.tobytes()


def _jsonb(document: Mapping[str, Any]) -> bytes:
    return b"\x01" + to_json(document).encode()  # the binary format is a version, then the text
