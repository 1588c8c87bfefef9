"""A stored result as the page draws it: GeoJSON, with a colour and words for each place."""

from typing import Any

import numpy as np
import shapely
from matplotlib.colors import to_hex

from pyquad.core.shapes import from_geojson
from pyquad.maps.anchors import anchor
from pyquad.maps.labels import density_text
from pyquad.maps.layer import legend_for
from pyquad.maps.layer_cache import LayerCache
from pyquad.maps.legend import Legend
from pyquad.maps.regions import PageRegions
from pyquad.results.presentation import Place, Presentation
from pyquad.store import results
from pyquad.store.maps import catalogue
from pyquad.store.maps.catalogue import Row
from pyquad.store.maps.reader import Reader

MOST_PLACES = 10_000  # beyond so many shapes, a browser's map no longer follows the hand


def describe(
    reader: Reader, layers: LayerCache, regions: PageRegions, name: str, part: str | None
) -> Row:
    """Give a result's places, and how to show them.

    It has a `surface` if it is best drawn as tiles, and is `over` its densities if it has any. Its
    `parts` are summed unless one is chosen. Of parts that cannot be summed, the first is shown.
    """
    result = results.read(reader, name)
    shown = Presentation(result, regions.name_of)
    if part is None and not shown.adds_up:
        part = next(iter(shown.parts))
    places = shown.places(part)
    features = [_feature(shown, place) for place in places[:MOST_PLACES]]
    shapes = from_geojson(feature["geometry"] for feature in features if feature["geometry"])
    bounds, legend = shapely.total_bounds(shapes).tolist() if len(shapes) else None, None
    if shown.surface is not None:
        layer = layers.get({"result": name}, fresh=True)
        bounds, legend = layer.bounds(), legend_for([layer])
    elif len(shapes):
        legend = _colour(shown, features, places[MOST_PLACES:])
    stored = catalogue.described(reader, [*shown.parts])
    texts = shown.parts | {density["name"]: density_text(density) for density in stored}
    title, is_part = shown.title, part is not None and len(texts) > 1
    if part is not None and is_part:  # the title and the headline speak of all the parts
        title = ", ".join(filter(None, [f"{shown.kind.heading}: {texts[part]}", shown.period]))
    return {
        "type": "FeatureCollection",
        "features": features,
        "places": len(places),
        "name": name,
        "kind": result.kind,
        "heading": shown.kind.heading,
        **{key: result.params.get(key) for key in ("title", "note", "level")},
        "headline": None if is_part else shown.headline,
        "shown_title": title,
        "period": shown.period,
        "cautions": result.cautions,
        "chart": shown.chart and shown.chart._asdict(),
        "bounds": bounds,
        "legend": legend,
        "surface": shown.surface is not None,
        "over": _beneath(results.density_names(reader, result), part),
        "parts": [{"name": value, "text": text} for value, text in texts.items()],
        "part": part,
        "adds_up": shown.adds_up,
    }


def _beneath(names: list[str], part: str | None) -> Row | None:
    """Say, as the page's view does, which densities to draw."""
    if part in names or len(names) == 1:
        return {"names": [part if part in names else names[0]]}
    return {"collection": names[0].partition("/")[0]} if names else None


def _feature(shown: Presentation, place: Place) -> Row:
    row = place.row
    feature = {
        "type": "Feature",
        "geometry": row["geojson"],
        "properties": {name: value for name, value in row.items() if name != "geojson"},
        "words": shown.describe(row)._asdict(),
        "stands_out": place.stands_out,
        "number": place.number if place.is_numbered else None,
    }
    if place.is_numbered:
        feature["anchor"] = anchor(shapely.geometry.shape(row["geojson"]))
    if shown.has_nameless_places:
        feature["region"] = shown.region_of(row)
    return feature


def _colour(shown: Presentation, features: list[Row], rest: list[Place]) -> dict[str, Any] | None:
    """Give a `colour` to each feature that has a value to be drawn by, and return their legend.

    It also suits the `rest` of the places, so that it is that of the picture.
    """
    column = shown.drawn()
    known = [f for f in features if f["geometry"] and f["properties"].get(column.name) is not None]
    values = [feature["properties"][column.name] for feature in known]
    if not np.any(np.array(values, object)):
        return None
    every = [*values, *(place.row.get(column.name) for place in rest)]
    legend = Legend.of_column(column, every, shown.unit(column))
    for feature, colour in zip(known, legend.colours(values), strict=True):
        feature["colour"] = to_hex(colour)
    return legend.to_dict()
