"""Shapes in JSON: GeoJSON, TopoJSON and Esri's JSON, each read from the whole document."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pyquad._util.arrays import Floats
from pyquad.loaders.files.binary_formats import Sheet
from pyquad.loaders.files.json_records import declared_crs

FEATURE_ID = "(id)"  # the column of GeoJSON's ids, which stand beside the properties

_TYPES = {
    *("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon"),
    "GeometryCollection",
}
_Path = Callable[[Any], Floats]


def json_sheets(document: Any) -> list[Sheet]:
    """Give the layers of a document of shapes, and none for any other document."""
    if not isinstance(document, Mapping):
        return []
    kind, crs = document.get("type"), partial(declared_crs, document)
    if kind == "Topology":
        return [
            Sheet(name, crs=crs, whole=partial(_topology_layer, document, layer))
            for name, layer in document.get("objects", {}).items()
        ]
    if isinstance(features := document.get("features"), list | tuple):
        return [Sheet("", crs=crs, whole=partial(_feature_table, features))]
    if isinstance(kind, str) and kind in {"Feature", *_TYPES}:
        feature = document if kind == "Feature" else {"geometry": document}
        return [Sheet("", crs=crs, whole=partial(_feature_table, [feature]))]
    return []


def json_shape(shape: Any) -> shapely.Geometry | None:
    """Read one geometry of GeoJSON or of Esri's, or that of a feature."""
    if not shape:
        return None
    if "geometry" in shape:
        return json_shape(shape["geometry"])
    return _geometry(shape, _flat) if "type" in shape else _esri_geometry(shape)


def _feature_table(features: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    rows = [feature.get("properties") or feature.get("attributes") or {} for feature in features]
    table = pd.DataFrame(rows, index=range(len(rows)))
    if any("id" in feature for feature in features):
        table[FEATURE_ID] = [feature.get("id") for feature in features]
    shapes = (json_shape(feature.get("geometry")) for feature in features)
    return table.assign(geometry=np.fromiter(shapes, object))


def _topology_layer(topology: Mapping[str, Any], layer: Mapping[str, Any]) -> pd.DataFrame:
    """Join the arcs that neighbours share. In a quantised topology they are steps on a grid."""
    grid = topology.get("transform")

    def place(points: Floats) -> Floats:
        return points * grid["scale"] + grid["translate"] if grid else points

    def path(numbers: Sequence[int]) -> Floats:
        return np.concatenate([arcs[n] if n >= 0 else arcs[~n][::-1] for n in numbers])

    def shape(member: Mapping[str, Any]) -> shapely.Geometry | None:
        if "coordinates" in member:
            return _geometry(member, lambda points: place(_flat(points)))
        if "geometries" in member:
            return shapely.GeometryCollection([s for s in map(shape, member["geometries"]) if s])
        return _geometry({"type": member.get("type"), "coordinates": member.get("arcs")}, path)

    arcs = [place(arc.cumsum(axis=0) if grid else arc) for arc in map(_flat, topology["arcs"])]
    members = layer.get("geometries", [layer])
    rows = [(m.get("properties") or {}) | ({"id": m["id"]} if "id" in m else {}) for m in members]
    return pd.DataFrame(rows, index=range(len(rows))).assign(
        geometry=np.fromiter(map(shape, members), object)
    )


def _geometry(shape: Mapping[str, Any], path: _Path) -> shapely.Geometry | None:
    kind, parts = shape["type"], shape.get("coordinates")
    if kind == "GeometryCollection":
        return shapely.GeometryCollection([s for s in map(json_shape, shape["geometries"]) if s])
    if kind is not None and kind not in _TYPES:
        raise ValueError(f"{kind!r} is no kind of geometry")
    if parts is None or not len(parts):
        return None

    def polygon(rings: Any) -> shapely.Polygon:
        return shapely.Polygon(path(rings[0]), list(map(path, rings[1:])))

    makers: dict[str, Callable[[], shapely.Geometry]] = {
        "Point": lambda: shapely.Point(path([parts])[0]),
        "MultiPoint": lambda: shapely.MultiPoint(path(parts)),
        "LineString": lambda: shapely.LineString(path(parts)),
        "MultiLineString": lambda: shapely.MultiLineString(list(map(path, parts))),
        "Polygon": lambda: polygon(parts),
        "MultiPolygon": lambda: shapely.MultiPolygon([polygon(rings) for rings in parts if rings]),
    }
    return makers[kind]()


def _esri_geometry(shape: Mapping[str, Any]) -> shapely.Geometry | None:
    if "rings" in shape:
        return _esri_polygon([shapely.Polygon(_flat(ring)) for ring in shape["rings"]])
    for key, kind in (("paths", "MultiLineString"), ("points", "MultiPoint")):
        if key in shape:
            return _geometry({"type": kind, "coordinates": shape[key]}, _flat)
    if "x" not in shape:
        raise ValueError(
            f"a geometry with {', '.join(shape)} is not one of points or straight edges"
        )
    return None if shape["x"] in (None, "NaN") else shapely.Point(shape["x"], shape["y"])


def _esri_polygon(rings: list[shapely.Polygon]) -> shapely.Geometry:
    """Esri lists shells and holes together. A hole runs anticlockwise, inside a shell."""
    shells: list[tuple[shapely.Polygon, list[shapely.LinearRing]]] = []
    for ring in sorted(rings, key=lambda ring: -ring.area):
        inside = shapely.point_on_surface(ring) if ring.exterior.is_ccw else None
        around = [holes for shell, holes in shells if inside and shell.intersects(inside)]
        if around:
            around[-1].append(ring.exterior)
        else:
            shells.append((ring, []))
    return shapely.MultiPolygon([shapely.Polygon(shell.exterior, holes) for shell, holes in shells])


def _flat(points: Sequence[Sequence[float]]) -> Floats:
    """Give x and y, without any height or measure."""
    flat = np.array([point[:2] for point in points], np.float64).reshape(-1, 2)
    if len(flat) > 1 and not np.isfinite(flat).all():
        raise ValueError("a corner's coordinate is not a number")
    return flat
