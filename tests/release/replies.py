"""What scripts read: the fields that each command prints as JSON, and that each route returns."""

import contextlib
import io
import json
import shlex
import tempfile

import httpx

from pyquad.cli import app
from tests.maps.conftest import map_server
from tests.release.stored_formats import FOLDER

# In this order, on an empty database. `serve` and `db stop` are left to their own tests.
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
    hotspots town/vol/00 --mass 0.5
    union town/vol/00 town/vol/12 --save both
    intersect town/vol/00 town/vol/12
    watch town --until 2024-07-08
    watches
    alarms town
    plot both -o both.png --dpi 20
    export both -o both.csv
    import both.csv
    drop both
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
    /tiles/10/518/352.png?name=town/vol/00&low=1&high=100
    /tiles/10/518/352@2x.png?name=town/vol/00
    /tiles/10/518/352.mvt?name=town/vol/00
    /tiles/10/518/352.pbf?name=town/vol/00
    /tiles/10/518/352.png?name=nobody
    /tiles/10/518/9999.png?name=town/vol/00
"""

# The keys under these come from the data or from the method.
OPEN_ENDED = {"labels", "params", "record", "reasons", "missing", "given", "geometry"}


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
