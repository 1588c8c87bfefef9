"""What the page asks about stored densities: which there are, and how their labels relate them."""

from typing import Any, TypeAlias

from psycopg.types.json import Jsonb

from pyquad.errors import InputError, UnknownNameError
from pyquad.store.maps.queries import Query
from pyquad.store.maps.reader import Reader

Row: TypeAlias = dict[str, Any]

SEARCH_RESULTS = 60
RANKED = 6
MAX_STEPS = 2_000
MAX_LISTED = 500

# Labels that get a slider unasked, in order of preference.
TIME_LABELS = ("hour", "weekday", "week", "month", "month_of_year", "year")

# Of a density called d. `by` holds the terms that its events were sliced by.
_RECIPES = "d.params -> 'fit', d.params -> 'forecast', d.params -> 'publish'"
DESCRIPTION = f"""d.name, d.collection, d.labels, d.total,
    jsonb_path_query_array(coalesce({_RECIPES}, '{{}}'), '$.by[*]') AS by,
    coalesce({_RECIPES}) -> 'where' AS "where",
    CASE WHEN d.method = 'forecast' THEN d.params -> 'forecast' END AS forecast,
    d.params -> 'low' AS low, d.params -> 'high' AS high"""


def collections(reader: Reader) -> list[Row]:
    return reader.rows(
        """SELECT collection AS name, count(*) AS densities FROM pyquad.densities
           GROUP BY collection ORDER BY collection LIMIT %s""",
        [MAX_LISTED],
    )


def results(reader: Reader) -> list[Row]:
    return reader.rows(
        """SELECT name, kind, params ->> 'title' AS title FROM pyquad.results
           ORDER BY name LIMIT %s""",
        [MAX_LISTED],
    )


def described(reader: Reader, names: list[str]) -> list[Row]:
    """Describe those of some densities that are stored."""
    statement = f"SELECT {DESCRIPTION} FROM pyquad.densities d WHERE name = ANY (%s::text[])"
    return reader.rows(statement, [names])


def search(reader: Reader, text: str) -> list[Row]:
    """Find the largest densities whose names hold every word, an exact name first."""
    words = [word.translate({ord(c): "\\" + c for c in "\\%_"}) for word in text.split()[:20]]
    return reader.rows(
        f"""WITH match AS MATERIALIZED (
                SELECT name, total FROM pyquad.densities WHERE name ILIKE ALL (%(words)s::text[])),
            first AS MATERIALIZED (
                SELECT name FROM match
                ORDER BY name = %(text)s DESC, total DESC NULLS LAST, name LIMIT %(most)s)
            SELECT {DESCRIPTION}, (SELECT count(*) FROM match) AS matches
            FROM first JOIN pyquad.densities d USING (name)
            ORDER BY name = %(text)s DESC, total DESC NULLS LAST, name""",
        {"words": [f"%{word}%" for word in words], "text": text.strip(), "most": SEARCH_RESULTS},
    )


def operands(reader: Reader, query: Query) -> list[Row]:
    """Describe the densities that a query names. The query is checked on the way."""
    return reader.rows(
        f"""SELECT {DESCRIPTION}
            FROM pyquad._query_kind(%(query)s) AS kind,
            unnest(CASE kind WHEN 'name' THEN ARRAY[%(query)s ->> 'name']
                             WHEN 'collection' THEN '{{}}'
                             ELSE pyquad._operands(%(query)s -> kind) END)
                WITH ORDINALITY AS wanted (name, position),
            pyquad._row_of(wanted.name) AS d ORDER BY position""",
        {"query": Jsonb(query)},
    )


def first_member(reader: Reader, collection: str, labels: Row) -> Row:
    statement = f"SELECT {DESCRIPTION} FROM pyquad.members(%s, %s) AS d ORDER BY id LIMIT 1"
    if not (rows := reader.rows(statement, [collection, Jsonb(labels)])):
        raise UnknownNameError(f"No density of {collection!r} has those labels.")
    return rows[0]


def label_values(reader: Reader, collection: str) -> dict[str, list[Any]]:
    """Give the plain values of each label that has no more of them than a slider takes."""
    rows = reader.rows(
        """SELECT key, jsonb_agg(value) AS values
           FROM (SELECT DISTINCT key, value FROM pyquad.densities, jsonb_each(labels)
                 WHERE collection = %s AND jsonb_typeof(value) NOT IN ('array', 'object')) AS pair
           GROUP BY key HAVING count(*) <= %s""",
        [collection, MAX_STEPS],
    )
    return {row["key"]: row["values"] for row in rows}


def groups(reader: Reader, collection: str, labels: Row, label: str | None) -> list[Row]:
    """Sum up the members that have each value of a label. One without the label stands alone."""
    return reader.rows(
        """SELECT value, value IS NOT NULL AS labelled, min(name) AS name, count(*) AS densities,
                  sum(total) AS total, count(*) OVER () AS groups,
                  CASE WHEN bool_and(count(total) = count(*)) OVER ()
                       THEN sum(sum(total)) OVER () END AS together
           FROM pyquad.members(%(collection)s, %(labels)s),
               LATERAL (SELECT labels -> %(label)s::text) AS v (value)
           GROUP BY value, CASE WHEN value IS NULL THEN name END
           ORDER BY total DESC NULLS LAST, name LIMIT %(most)s""",
        {"collection": collection, "labels": Jsonb(labels), "label": label, "most": MAX_LISTED},
    )


def siblings(reader: Reader, density: Row, label: str) -> dict[str | None, str]:
    """Give, by their value of a label, the densities that differ from this in nothing else."""
    rows = _across(
        reader,
        """SELECT labels ->> %(label)s AS value, name FROM pyquad.densities
           WHERE collection = %(collection)s AND labels @> %(others)s
               AND labels ? %(label)s AND labels - %(label)s = %(others)s
           ORDER BY name = %(name)s""",
        density,
        label,
    )
    return {row["value"]: row["name"] for row in rows}


def values_beside(reader: Reader, choice: Row, label: str) -> list[Any]:
    """Give the values of a label among the densities that have the other labels of a choice."""
    statement = """SELECT DISTINCT labels -> %(label)s AS value
                   FROM pyquad.members(%(collection)s, %(others)s)
                   WHERE jsonb_typeof(labels -> %(label)s) NOT IN ('array', 'object')"""
    return [row["value"] for row in _across(reader, statement, choice, label)]


def likeliest(
    reader: Reader, collection: str, lon: float, lat: float, given: Row, *, pooled: bool
) -> list[Row]:
    """Rank a collection's densities at a point, or, if `pooled`, the sum of each category's."""
    try:
        return reader.rows(
            """SELECT sum(probability) AS probability, (array_agg(labels))[1] AS labels,
                      CASE count(*) WHEN 1 THEN min(name) END AS name
               FROM pyquad.classify(%s, %s, %s, %s, NULL),
                   LATERAL (SELECT CASE WHEN %s THEN labels -> 'category' END) AS c (category)
               GROUP BY category, CASE WHEN category IS NULL THEN name END
               ORDER BY 1 DESC, 3 LIMIT %s""",
            [collection, lon, lat, Jsonb(given), pooled, RANKED],
        )
    except InputError:  # a density of the collection has no total to serve as its prior
        return []


def labels_of_parent(reader: Reader, name: str) -> Row:
    """Give the labels on which a density agrees with all that share its parent, if no base."""
    (stored,) = reader.rows("SELECT parent FROM pyquad._stored_own(%s)", [name])
    rows = reader.rows(
        """SELECT key, (array_agg(value))[1] AS value
           FROM pyquad.densities d
           JOIN pyquad.packed_tiles t ON t.collection = d.collection AND t.density_id = d.id,
               jsonb_each(d.labels)
           WHERE d.collection = %s AND t.parent = %s
           GROUP BY key HAVING count(DISTINCT value) = 1""",
        [name.partition("/")[0], stored["parent"]],
    )
    return {row["key"]: row["value"] for row in rows}


def _across(reader: Reader, statement: str, part: Row, label: str) -> list[Row]:
    others = {name: value for name, value in part["labels"].items() if name != label}
    params = {"name": part["name"], "collection": part["collection"], "others": Jsonb(others)}
    rows = reader.rows(f"{statement} LIMIT {MAX_STEPS + 1}", params | {"label": label})
    if len(rows) > MAX_STEPS:
        raise InputError(f"A slider has at most {MAX_STEPS:,} steps, and {label!r} has more.")
    return rows
