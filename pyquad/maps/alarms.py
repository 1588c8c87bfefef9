"""Stored alarms, as the page draws them."""

from dataclasses import asdict
from typing import Any

import shapely

from pyquad._util.wording import counted, rounded
from pyquad.core.period import Every
from pyquad.core.shapes import from_geojson, to_geojson
from pyquad.maps.anchors import anchor
from pyquad.maps.colours import OF_DIRECTION
from pyquad.maps.regions import PageRegions
from pyquad.store.maps.reader import Reader
from pyquad.store.watches import storage
from pyquad.store.watches.reports import Alarm

MOST_SHOWN = 100
_PLACES_NAMED = 3


def latest(
    reader: Reader, regions: PageRegions, watch: str, skip: int = 0, limit: int = MOST_SHOWN
) -> dict[str, Any]:
    """Give a watch's alarms as GeoJSON, newest first, each with its places in one outline."""
    storage.get_watch(reader, watch)
    alarms = storage.read_alarms(reader, watch)[::-1]
    shapes = storage.read_places(reader, watch) if alarms else {}
    features = [_feature(alarm, shapes, regions) for alarm in alarms[skip : skip + limit]]
    return {"type": "FeatureCollection", "features": features, "alarms": len(alarms), "skip": skip}


def _feature(
    alarm: Alarm, shapes: dict[str, storage.Geometry], regions: PageRegions
) -> dict[str, Any]:
    outline = shapely.union_all(shapely.make_valid(from_geojson(map(shapes.get, alarm.places))))
    geometry = None if outline.is_empty else to_geojson(outline)
    where = ", ".join(alarm.places[:_PLACES_NAMED])
    if len(alarm.places) > _PLACES_NAMED:
        where += f" and {len(alarm.places) - _PLACES_NAMED} more"
    if geometry and alarm.zoom is not None:  # its places are tiles
        where = regions.name_of(geometry, None) or "around {:.3f}, {:.3f}".format(*anchor(outline))
    every = Every(alarm.every)
    periods = every.number(alarm.period) - every.number(alarm.start) + 1
    line = (
        f"{where} · {rounded(alarm.observed)} against {rounded(alarm.expected)} expected in "
        f"{counted(periods, every)}, from {every.label(alarm.start)}"
    )
    if alarm.adjusted is not None:
        line += f" · {rounded(alarm.adjusted)} without luck and fading"
    dates = {"period": str(alarm.period), "start": str(alarm.start)}
    return {
        "type": "Feature",
        "geometry": geometry,
        "properties": asdict(alarm) | dates | {"places": ", ".join(alarm.places)},
        "words": {
            "heading": f"{alarm.category or 'Events'} {alarm.direction}",
            "figure": dates["period"],
            "line": line,
        },
        "number": alarm.alarm,
        "anchor": geometry and anchor(outline),
        "colour": OF_DIRECTION[alarm.direction],
    }
