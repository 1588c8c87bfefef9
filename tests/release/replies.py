"""What programs read: the fields of commands' results, of routes' replies, of frames and files."""

import contextlib
import io
import json
import shlex
import tempfile
from pathlib import Path

import httpx
import mapbox_vector_tile
import pandas as pd
import shapely

from pyquad.cli import app
from tests.maps.conftest import map_server
from tests.release.stored_formats import FOLDER
from tests.streets.town import roads

# In this order, on an empty database. The other commands are left to their own tests.
COMMANDS = f"""
    db install
    db upgrade
    db url
    presets
    load {shlex.quote(str(FOLDER / "1.csv.gz"))} --dry-run
    load {shlex.quote(str(FOLDER / "1.csv.gz"))} --name town
    rejects town
    fit town --by category --by hour:12 --max-tiles 20
    score town
    ls
    ls town
    value town/vol/00 --lon 2.35 --lat 48.85
    mass town/vol/00 --box 2 48 3 49
    mass town --box 2 48 3 49
    classify town --lon 2.35 --lat 48.85
    similar town/vol/00
    hotspots town/vol/00 --mass 0.5
    union town/vol/00 town/vol/12 --save both
    intersect town/vol/00 town/vol/12
    hotspots town/vol/00 --area-km2 1 --patches 2
    risk town --save risk
    change town --before 2024-01-01/2024-04-01 --after 2024-05-01/2024-07-28
    compare town/vol/00 town/vol/12
    forecast town --backtest 1
    evaluate town --regions west.geojson --controls east.geojson --from 2024-05-01
    streets town --network roads.geojson --reach 300 --traffic cars
    results
    watch town --until 2024-07-08
    watches
    alarms town
    plot both -o both.png --dpi 20
    export both -o both.csv
    import both.csv
    drop both
    db dump store.zip
    demo {shlex.quote(str(FOLDER / "1.csv.gz"))}
"""

REQUESTS = """
    /api/settings
    /api/densities?search=vol
    /api/layer?name=town/vol/00
    /api/layer?union=["town/vol/00","town/vol/12"]
    /api/layer?intersection=["town/vol/00","town/vol/12"]
    /api/layer?collection=town&labels={"hour":"00"}
    /api/series?name=town/vol/00&label=hour
    /api/point?name=town/vol/00&lon=2.35&lat=48.85
    /api/mass?name=town/vol/00&west=2&south=48&east=3&north=49
    /api/alarms?watch=town
    /api/catalogue
    /api/stamp
    /api/choices?collection=town
    /api/readout?name=town/vol/00&lon=2.35&lat=48.85
    /api/features?name=town/vol/00&west=2&south=48&east=3&north=49
    /api/result?result=risk
    /tiles/10/518/352.png?result=risk
    /tiles/10/518/352.png?name=town/vol/00&low=1&high=100
    /tiles/10/518/352@2x.png?name=town/vol/00
    /tiles/10/518/352.mvt?name=town/vol/00
    /tiles/10/518/352.pbf?name=town/vol/00
    /tiles/10/518/352.png?name=nobody
    /tiles/10/518/9999.png?name=town/vol/00
"""

# The keys under these come from the data or from the method.
OPEN_ENDED = {"labels", "params", "record", "reasons", "missing", "given", "geometry", "geojson"}


def paths(value, prefix=""):
    """Yield the path of every field in a JSON value, such as `[].name`."""
    if isinstance(value, list):
        for item in value:
            yield from paths(item, prefix + "[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            if key not in OPEN_ENDED:
                yield from paths(item, f"{prefix}.{key}")


def command_lines(url):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, west in (("west", 2.335), ("east", 2.355)):
            ward = shapely.box(west, 48.84, west + 0.01, 48.86)
            Path(f"{name}.geojson").write_text(shapely.to_geojson(ward))
        Path("roads.geojson").write_text(roads(2.35, 48.85))
        for words in map(shlex.split, COMMANDS.strip().splitlines()):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                app([*words, "--json", "--db", url], standalone_mode=False)
            fields = set(paths(json.loads(printed.getvalue())))
            assert fields, f"{words} printed no field to promise."
            name = " ".join(words[: 1 + (words[0] == "db")])
            yield from (f"command pyquad {name} prints {field}" for field in fields)


def route_lines(url):
    with map_server(url) as site:
        for request in REQUESTS.split():
            reply = site.get(httpx.URL(request))
            kind = reply.headers["content-type"]
            yield f"route {request} answers {reply.status_code} {kind}"
            if kind == "application/json":
                path = request.partition("?")[0] if reply.is_success else "error"
                yield from (f"route {path} gives {field}" for field in paths(reply.json()))


def column_lines(db):
    """Name the columns of data frames, files and vector tiles. The commands have left the data."""
    density, point = db["town/vol/00"], (2.35, 48.85)
    columns = {
        "hotspots": density.hotspots(0.5),
        "compare": density.compare(density),
        "classify": db.classify("town", *point),
        "classify of many": db.classify("town", [point]),
        "classify_points": db.classify_points("town", {"lon": [2.35], "lat": [48.85]}),
        "masses_by_region": db.masses_by_region("town", [shapely.box(2, 48, 3, 49)]),
        "similar": db.similar("town/vol/00"),
        "masses": db.masses("town", 2, 48, 3, 49),
        "rejects": db.rejects("town"),
        **{
            name: getattr(db, name)()
            for name in ("datasets", "collections", "densities", "watches")
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        for name in ("parquet", "geoparquet"):
            db.export(density, file := Path(folder, f"a.{name}"))
            columns[f"a {name} file"] = pd.read_parquet(file)
    tile = db.scalar("""SELECT pyquad.mvt(10, 518, 352, '{"name": "town/vol/00"}')""")
    for layer, content in mapbox_vector_tile.decode(tile).items():
        columns[f"the vector tile layer {layer}"] = content["features"][0]["properties"]
    for name, table in columns.items():
        yield from (f"columns of {name} include {column}" for column in table)
