"""The map server's answers. A request holds names and numbers, which become only parameters."""

import json
import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from pyquad import tiles
from pyquad.core.raster import Frame
from pyquad.errors import InputError
from pyquad.maps import alarms, browsing, globe, result_layer
from pyquad.maps.layer import legend_for
from pyquad.maps.layer_cache import LayerCache
from pyquad.maps.regions import PageRegions
from pyquad.maps.scale import Scale
from pyquad.store.maps import catalogue, queries
from pyquad.store.maps.queries import Query
from pyquad.store.maps.reader import Reader

# A slider's colour scale is fitted to this many of its steps, evenly spaced.
STEPS_FOR_SCALE = 8

FULL_DETAIL, MOST_OPERANDS = 7, 100  # as in pyquad.mvt

_BOX = "west", "south", "east", "north"


class Api:
    """The handlers. Each runs on a worker thread."""

    def __init__(self, reader: Reader, regions: PageRegions) -> None:
        self._reader, self._regions = reader, regions
        self._layers = LayerCache(reader)

    def routes(self) -> list[Route]:
        lists = self.catalogue, self.densities, self.choices, self.stamp
        layers = self.layer, self.series, self.result, self.alarms, self.features
        questions = *lists, *layers, self.point, self.readout, self.mass
        return [
            *(Route(f"/api/{question.__name__}", question) for question in questions),
            Route("/tiles/{address:path}", self.tile),
            Route("/ground/{z:int}/{x:int}/{y:int}.png", self.ground),
        ]

    def tile(self, request: Request) -> Response:
        pattern = r"(-?[0-9]{1,12})/(-?[0-9]{1,12})/(-?[0-9]{1,12})(\.mvt|\.pbf|\.png|@2x\.png)"
        if not (match := re.fullmatch(pattern, request.path_params["address"])):
            raise InputError("A tile's address is /tiles/z/x/y.png or /tiles/z/x/y.mvt.")
        z, x, y = map(int, match.groups()[:3])
        tiles.check_tiles(z, x, y)
        if not match[4].endswith("png"):
            return self._vector_tile(z, x, y, _drawn(request), request.query_params.get("detail"))
        given = {"low", "high"} & set(request.query_params)
        scale = Scale(*_numbers(request, "low", "high")) if given else None
        png = self._layers.get(_drawn(request)).png(z, x, y, 512 if "@" in match[4] else 256, scale)
        return Response(png, media_type="image/png")

    def ground(self, request: Request) -> Response:
        z, x, y = (min(request.path_params[name], 2**31) for name in "zxy")
        tiles.check_tiles(z, x, y)
        if z > globe.FINEST_TILE:
            raise InputError(f"The rough coast is drawn up to zoom {globe.FINEST_TILE}.")
        return Response(globe.ground_tile(z, x, y), media_type="image/png")

    def stamp(self, request: Request) -> Response:
        stamp = queries.stamp(self._reader)
        self._layers.follow(stamp)
        return JSONResponse({"stamp": stamp})

    def catalogue(self, request: Request) -> Response:
        return JSONResponse(browsing.contents(self._reader))

    def densities(self, request: Request) -> Response:
        return JSONResponse(browsing.search(self._reader, request.query_params.get("search", "")))

    def choices(self, request: Request) -> Response:
        query = _query(request)
        if not isinstance(labels := query.get("labels", {}), dict):
            raise InputError('labels is a JSON object, such as {"hour": "06"}.')
        return JSONResponse(browsing.choices(self._reader, query.get("collection", ""), labels))

    def layer(self, request: Request) -> Response:
        query = _drawn(request)
        layer = self._layers.get(query, fresh=True)
        parts = [] if "result" in query else browsing.parts(self._reader, query)
        labels = browsing.label_names(parts)
        comparable = layer.has_parent and "intersection" not in query
        about = {
            "total": layer.total,
            "period": layer.period,
            "tiles": layer.tiles,
            "bounds": layer.bounds(),
            "legend": legend_for([layer]),
            "labels": labels,
            "time_label": next((name for name in labels if name in catalogue.TIME_LABELS), None),
            "parts": [
                {key: part[key] for key in ("name", "collection", "labels", "text")}
                for part in parts
            ],
            "parent": browsing.parent_text(self._reader, parts) if comparable else None,
            "forecast": browsing.forecast_text(parts) if parts and layer.total else None,
        }
        return JSONResponse(about)

    def series(self, request: Request) -> Response:
        """Give the steps of a slider, and one legend for them all if they are steps in time.

        Classes of events may differ a thousandfold, so that no one scale would suit them.
        """
        query, label = _drawn(request), request.query_params.get("label", "")
        steps = browsing.steps(self._reader, query, label)
        alike = [s for s in steps if label in catalogue.TIME_LABELS and not s.get("is_pooled")]
        sampled = np.linspace(0, len(alike) - 1, min(len(alike), STEPS_FOR_SCALE)).round()
        layers = []
        for position in sampled:
            with suppress(InputError):  # this step has no parent, or no total for a union
                layers.append(self._layers.get(_at_step(query, alike[int(position)])))
        comparable = len({layer.unit for layer in layers}) == 1
        return JSONResponse({"steps": steps, "legend": legend_for(layers) if comparable else None})

    def result(self, request: Request) -> Response:
        name, part = request.query_params.get("result", ""), request.query_params.get("part")
        found = result_layer.describe(self._reader, self._layers, self._regions, name, part)
        return JSONResponse(found)

    def alarms(self, request: Request) -> Response:
        paging = {
            name: max(int(_numbers(request, name)[0]), 0)
            for name in ("skip", "limit")
            if name in request.query_params
        }
        watch = request.query_params.get("watch", "")
        return JSONResponse(alarms.latest(self._reader, self._regions, watch, **paging))

    def features(self, request: Request) -> Response:
        frame = Frame.of_box(*_numbers(request, *_BOX))
        features = self._layers.get(_drawn(request)).features(frame, _map_zoom(request))
        return JSONResponse({"type": "FeatureCollection", "features": features})

    def point(self, request: Request) -> Response:
        query, (lon, lat) = _query(request), _numbers(request, "lon", "lat")
        answer = queries.measure(self._reader, query, "value", [lon, lat], "intensity")
        first = browsing.parts(self._reader, query)[0]
        return JSONResponse(answer | browsing.ranking(self._reader, first, lon, lat))

    def readout(self, request: Request) -> Response:
        """Give what the tiles show at a point, from memory. With no query, give only its region."""
        query, (lon, lat) = _drawn(request), _numbers(request, "lon", "lat")
        shown = self._layers.get(query).at(lon, lat, _map_zoom(request)) if query else None
        return JSONResponse({"shown": shown, "region": self._regions.name_at(lon, lat)})

    def mass(self, request: Request) -> Response:
        box = _numbers(request, *_BOX)
        return JSONResponse(queries.measure(self._reader, _query(request), "mass", box, "events"))

    def _vector_tile(self, z: int, x: int, y: int, query: Query, detail: str | None) -> Response:
        if query.keys() & {"result", "against"}:
            raise InputError("Ratios have no vector tiles: use .png, or /api/features.")
        if detail is None:  # as in a PNG tile, unless that has all that there is
            layer = self._layers.get(query)
            zoom = layer.cell_zoom(z)
            detail = str(max(zoom - z, 0) if zoom < layer.pyramid.finest else FULL_DETAIL)
        if (tile := queries.vector_tile(self._reader, query | {"detail": detail}, z, x, y)) is None:
            raise HTTPException(
                404, "Vector tiles need PostGIS: install it and run pyquad db install, or use .png."
            )
        return Response(tile, media_type="application/vnd.mapbox-vector-tile")


def _query(request: Request) -> Query:
    """Read a map's query as Martin would pass it on. The database checks what it says."""
    given = request.query_params
    if len(given.getlist("name")) > 1:
        raise InputError('Give one name, or combine several with union=["a", "b"].')
    query: Query = {key: given[key] for key in ("name", "collection") if key in given}
    for key in ("union", "intersection", "labels"):
        try:
            if key in given:
                query[key] = json.loads(given[key], parse_constant=int)  # which refuses NaN
        except (ValueError, RecursionError):
            example = '{"hour": "06"}' if key == "labels" else '["a", "b"]'
            raise InputError(f"{key} must be JSON, such as {example}.") from None
        if isinstance(query.get(key), list) and len(query[key]) > MOST_OPERANDS:
            raise InputError(f"A union or an intersection is a list of 1 to {MOST_OPERANDS} names.")
    return query


def _drawn(request: Request) -> Query:
    """Read a query for a layer, which may also be a result, or a density against its parent."""
    given, query = request.query_params, _query(request)
    if "result" in given and not query:
        return {"result": given["result"]}
    if given.get("against", "parent") != "parent":
        raise InputError("A density can only be shown against=parent.")
    return query | ({"against": "parent"} if "against" in given else {})


def _at_step(query: Query, step: dict[str, Any]) -> Query:
    if "collection" in query:
        return query | {"labels": step["labels"]}
    if "name" in query:
        return query | {"name": step["names"][0]}
    return query | {"union" if "union" in query else "intersection": step["names"]}


def _map_zoom(request: Request) -> int | None:
    """Read the zoom of the map that asks, which gets values as its tiles show them."""
    if "zoom" not in request.query_params:
        return None
    return min(max(round(_numbers(request, "zoom")[0]), 0), tiles.MAX_ZOOM)


def _numbers(request: Request, *names: str) -> list[float]:
    try:
        numbers = [float(request.query_params[name]) for name in names]
    except (KeyError, ValueError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"Give a number for each of {', '.join(names)}.")
    return numbers
