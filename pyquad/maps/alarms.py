"""Stored alarms, as the page draws them."""

from __future__ import annotations

import json
from typing import Any

from pyquad.errors import UnknownNameError
from pyquad.maps.reader import Reader

SHOWN = 100


def watch_names(reader: Reader) -> list[str]:
    return [row["name"] for row in reader.rows("SELECT name FROM pyquad.watches ORDER BY name")]


def latest(reader: Reader, watch: str) -> dict[str, Any]:
    """Give a watch's newest alarms as GeoJSON, each with its places joined into one outline."""
    if watch not in watch_names(reader):
        raise UnknownNameError(f"There is no watch named {watch!r}.")
    rows = reader.rows(
        """SELECT alarm, period::text, start::text, category, direction,
                  sum(observed) AS observed, sum(expected) AS expected,
                  array_agg(geojson::text) FILTER (WHERE geojson IS NOT NULL) AS places,
                  count(*) OVER () AS alarms
           FROM pyquad.alarms WHERE watch = %s
           GROUP BY alarm, period, start, category, direction
           ORDER BY alarm DESC LIMIT %s""",
        [watch, SHOWN],
    )
    count = rows[0]["alarms"] if rows else 0
    return {"type": "FeatureCollection", "features": list(map(_feature, rows)), "alarms": count}


def _feature(row: dict[str, Any]) -> dict[str, Any]:
    import shapely

    geometry = None
    if row["places"]:
        outline = shapely.union_all(shapely.make_valid(shapely.from_geojson(row["places"])))
        geometry = json.loads(shapely.to_geojson(outline))
    properties = {key: value for key, value in row.items() if key not in ("places", "alarms")}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
