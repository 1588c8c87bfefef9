"""The measures of the density that a map shows, and whether the store has changed."""

import json
import zlib
from typing import Any, TypeAlias

from psycopg.types.json import Jsonb

from pyquad.core.surface import Surface
from pyquad.store import periods
from pyquad.store.literals import DENSITY_COLUMNS, surface_from
from pyquad.store.maps.reader import Reader

# What pyquad.mvt takes: {"name": ...}, {"union": [...]} and so on.
Query: TypeAlias = dict[str, Any]

_MEASURES = {
    "value": "pyquad.value(q, %s, %s)",
    "mass": "pyquad.mass(q, %s, %s, %s, %s)",
}


def during(reader: Reader, query: Query) -> str:
    """Say what period the densities of a valid query cover."""
    if "collection" in query:
        return periods.of_members(reader, query["collection"], query.get("labels"))
    names = query.get("union") or query.get("intersection") or [query["name"]]
    return periods.of_names(reader, names)


def own_factor(reader: Reader, name: str) -> Surface:
    """Give the tiles by which a stored density multiplies its parent."""
    statement = f"SELECT {DENSITY_COLUMNS} FROM pyquad._stored_own(%s), unnest(ARRAY[own]) AS d"
    return surface_from(list(reader.rows(statement, [name])[0].values())[:4])


def measure(
    reader: Reader, query: Query, name: str, numbers: list[float], events: str
) -> dict[str, Any]:
    """Give a value or a mass under its name, and the same times the total under another."""
    statement = f"""SELECT {_MEASURES[name]} AS share,
                           nullif((pyquad._queried_values(q, '{{}}', '{{}}')).total, 'NaN') AS total
                    FROM CAST(%s AS jsonb) AS q"""
    (row,) = reader.rows(statement, [*numbers, Jsonb(query)])
    return {
        "period": during(reader, query),
        name: row["share"],
        events: None if row["total"] is None else row["share"] * row["total"],
    }


def vector_tile(reader: Reader, query: Query, z: int, x: int, y: int) -> bytes | None:
    """Give the tile, or None without PostGIS."""
    if not reader.rows("SELECT pyquad.has_postgis() AS found")[0]["found"]:
        return None
    statement = "SELECT pyquad.mvt(%s::int, %s::int, %s::int, %s::json) AS tile"
    return bytes(reader.rows(statement, [z, x, y, json.dumps(query)])[0]["tile"])


def watch_names(reader: Reader) -> list[str]:
    return [row["name"] for row in reader.rows("SELECT name FROM pyquad.watches ORDER BY name")]


def stamp(reader: Reader) -> str:
    """Give a text that changes when a density, a result or an alarm is stored or dropped."""
    (row,) = reader.rows(
        """SELECT (SELECT concat_ws(' ', count(*), sum(hashfloat8(total)), sum(jsonb_hash(params)))
                   FROM pyquad.densities) AS densities,
                  (SELECT concat_ws(' ', count(*), max(saved)) FROM pyquad.results) AS results,
                  (SELECT concat_ws(' ', count(*), sum(alarms_raised))
                   FROM pyquad.watches) AS watches"""
    )
    return f"{zlib.crc32(str(row).encode()):08x}"
