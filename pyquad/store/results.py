"""Keeping results in the tables of sql/core/75_results.sql, and reading them back."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from psycopg.types.json import Jsonb

from pyquad._util import checks
from pyquad.core.names import MAX_NAME_BYTES, check_text
from pyquad.errors import InputError, UnknownNameError
from pyquad.results.kind import kind_named
from pyquad.results.result import MOST_PANELS, Result
from pyquad.store import densities
from pyquad.store.literals import from_text, to_json, to_jsonb, to_text
from pyquad.store.session import Session
from pyquad.store.table import StatementRunner, Table


def check_result_name(name: str) -> str:
    """Return a result's name, or say why it cannot be one."""
    size = len(check_text(name, "result").encode())
    if not name.strip() or "\0" in name or size > MAX_NAME_BYTES:
        raise InputError(f"A result needs a name of 1 to {MAX_NAME_BYTES} bytes that is not blank.")
    return name


def save(session: Session, name: str, result: Result) -> None:
    check_result_name(name)
    if not isinstance(result, Result):
        raise checks.refusal("result", "what risk, change or the like gave", result)
    surface = None if result.surface is None else to_text(result.surface)
    with session.transaction(write=True) as cursor:
        cursor.execute("SELECT pyquad._lock_result(%s)", [name])
        cursor.execute("DELETE FROM pyquad.packed_result_rows WHERE result = %s", [name])
        cursor.execute("DELETE FROM pyquad.results WHERE name = %s", [name])
        cursor.execute(
            """INSERT INTO pyquad.results
               VALUES (%s, %s, %s, %s, pyquad._with_axes(%s::pyquad.density))""",
            [name, result.kind, to_jsonb(result.params), result.columns, surface],
        )
        cursor.executemany(
            "INSERT INTO pyquad.packed_result_rows VALUES (%s, %s, %s, %s::jsonb, %s, %s)",
            _packed(name, result.rows),
        )


def read(source: StatementRunner, name: str) -> Result:
    """Give a result as its kind's class, without its densities."""
    found = source.query(
        """SELECT kind, params, columns, pyquad._exact_text(surface), ARRAY(
               SELECT jsonb_build_array(place, figures, geojson, shape_at)
               FROM pyquad.packed_result_rows WHERE result = %(name)s ORDER BY position)
           FROM pyquad.results WHERE name = %(name)s""",
        {"name": check_result_name(name)},
    )
    if not found.rows:
        raise UnknownNameError(f"There is no result named {name!r}: see pyquad results.")
    kind, params, columns, surface, packed = found.rows[0]
    shapes = {position: geojson for position, (_, _, geojson, _) in enumerate(packed, 1)}
    rows = [
        figures | {"place": place, "geojson": shapes.get(shape_at)}
        for place, figures, _, shape_at in packed
    ]
    in_order = [{key: row[key] for key in (*columns, "geojson") if key in row} for row in rows]
    report = kind_named(kind).report or Result
    return report(kind, params, in_order, surface=surface and from_text(surface))


def read_with_densities(session: Session, name: str) -> Result:
    with session.snapshot():
        result = read(session, name)
        names = density_names(session, result)[:MOST_PANELS]
        found = {name: densities.get(session, name).fetch() for name in names}
    return replace(result, densities=found)


def density_names(source: StatementRunner, result: Result) -> list[str]:
    """List those of a result's densities that are still stored, and that are still its own.

    A later forecast takes the names of an earlier one, but keeps another recipe in its params.
    """
    found = source.query(
        """SELECT name FROM unnest(%(names)s::text[]) WITH ORDINALITY AS wanted (name, position)
           JOIN pyquad.densities USING (name)
           WHERE collection IS DISTINCT FROM %(params)s ->> 'collection'
               OR %(params)s @> (params -> %(kind)s::text)
           ORDER BY position""",
        {
            "names": kind_named(result.kind).densities(result),
            "params": to_jsonb(result.params),
            "kind": result.kind,
        },
    )
    return [name for (name,) in found.rows]


def listing(session: Session) -> Table:
    return session.query(
        """SELECT name, kind,
                  (SELECT count(*) FROM pyquad.packed_result_rows WHERE result = name) AS rows,
                  date_trunc('second', saved) AS saved, params
           FROM pyquad.results ORDER BY name"""
    )


def drop(session: Session, name: str) -> None:
    session.query("SELECT pyquad.drop_result(%s)", [check_result_name(name)])


def _packed(name: str, rows: list[dict[str, Any]]) -> Iterator[tuple[Any, ...]]:
    """A forecast lists each place once for every slice, and its shape is stored with the first."""
    first: dict[str, int] = {}
    for position, row in enumerate(rows, 1):
        figures = {key: value for key, value in row.items() if key not in ("place", "geojson")}
        earlier = first.setdefault(row["place"], position)
        shape_at = earlier if rows[earlier - 1]["geojson"] == row["geojson"] else position
        shape = Jsonb(row["geojson"]) if shape_at == position and row["geojson"] else None
        yield name, position, row["place"], to_json(figures), shape, shape_at
