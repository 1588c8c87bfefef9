"""Every command in turn, for comparing one kind of server with another."""

import contextlib
import io
import json
import shlex

import pytest
import shapely

from pyquad.cli import app
from tests.maps.conftest import map_server
from tests.release.stored_formats import town
from tests.streets.town import roads

WRITES = """
    db install
    db upgrade
    load town.csv --name town
    load town.csv --name town --replace
    load town.csv --name keyed --key id
    load edited.csv --name keyed
    load town.csv --name other
    load edited.csv --name other
    load edited.csv --name other --full --where category=vol
    load --query 'SELECT lon, lat FROM pyquad.events WHERE line < 9 ORDER BY 1, 2' --name asked
    load town.csv --name counted --count n
    fit town --by category --jobs 1
    fit town --by category --by month --into monthly --jobs 1
    fit town --by category --by month --into monthly --jobs 1 --update --until 2024-06
    fit keyed --by category --max-tiles 60 --jobs 1
    fit keyed --by category --max-tiles 50 --jobs 1
    union town/vol keyed/vol --save mixed/union
    intersect town/vol monthly/vol/2024-01 --save mixed/both
    export town mixed -o some.parquet
    export town -o town.parquet
    import town.parquet --into again
    watch town --until 2024-06-10
    watch town
    watch keyed
    change town --before 2024-02 --after 2024-07 --save changed
    risk town --where category=vol --save risky
    risk town --where category=vol --per keyed --regions square.geojson --save risky
    forecast town --by category --from 2024-07-01 --regions square.geojson --save ahead
    forecast town --by category --from 2024-07-08 --backtest 1
    evaluate town --regions square.geojson --from 2024-05-01 --save judged
    streets town --network roads.geojson --where category=vol --reach 300 --top 3 --save roads
    hotspots town/vol --area-km2 2 --patches 2 --save patrol
    compare town/vol monthly/vol/2024-01 --save compared
    publish town --within square.geojson --where category=vol --into public
    drop --collection public
    publish town --within square.geojson --where category=vol --into public
    drop --collection public
    demo edited.csv -o demo.svg
    drop --collection pyquad-demo
    drop --dataset pyquad-demo
    drop --result risky
    drop again/vol
    drop --collection again
    drop --dataset asked
    drop --watch keyed --alarm 1
    drop --watch keyed
"""
READS = """
    ls
    ls town
    rejects keyed
    value town/vol --lon 2.35 --lat 48.85
    mass monthly --box 2.34 48.84 2.36 48.86 --label category=vol
    mass town --region square.geojson
    classify monthly --lon 2.35 --lat 48.85 --top 3
    classify monthly --points edited.csv --by month
    similar town/vol monthly --top 3
    hotspots mixed/union --mass 0.1
    union monthly --label category=vol
    score town --since 2024-06
    compare town/vol keyed/vol
    results
    results changed
    releases town
    watches
    alarms town
    plot town --union -o town.png --dpi 20
    db dump town.dump
    serve /api/densities?search=vol /api/layer?collection=town /tiles/10/518/352.png?name=town/vol \
        /api/series?name=monthly/vol/2024-01&label=month /api/alarms?watch=town /api/settings \
        /api/point?name=monthly/vol/2024-01&lon=2.35&lat=48.85 \
        /api/mass?intersection=[%22town/vol%22,%22keyed/vol%22]&west=2&south=48&east=2.35&north=49
    sql 'SELECT count(*), sum(line) FROM pyquad.events'
    sql 'SELECT name, pyquad.value(name, 2.35, 48.85) FROM pyquad.densities ORDER BY name'
"""
VARYING = {"seconds", "loaded_at", "saved", "released"}
NOISY = {"total", "total_error", "square_m", "share"}  # in what publish prints


def write_inputs(folder):
    events = town().rename_axis("id")
    events["n"] = events.index % 3
    events.to_csv(folder / "town.csv")
    events.loc[5:40, "lat"] += 0.001
    events.loc[41:43, "lon"] = None
    events.iloc[[*range(100), 7]].to_csv(folder / "edited.csv")
    (folder / "square.geojson").write_text(shapely.to_geojson(shapely.box(2.3, 48.8, 2.35, 48.9)))
    (folder / "roads.geojson").write_text(roads(2.35, 48.85))


def run(url, commands, folder):
    """Give what each command prints as JSON. Each opens a connection of its own."""
    printed = []
    for line in commands.strip().splitlines():
        command, *arguments = shlex.split(line)
        if command == "serve":
            printed += _browse(url, arguments)
            continue
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output:
            assert not app([command, *arguments, "--db", url, "--json"], standalone_mode=False)
        varying = VARYING | NOISY if command == "publish" else VARYING
        printed.append((line.strip(), steady(output.getvalue(), varying)))
    return printed


def _browse(url, paths):
    with map_server(url) as site:
        for path in paths:
            reply = site.get(path)
            assert reply.is_success, reply.text
            yield path, reply.json() if path.startswith("/api") else reply.content


def steady(document, varying=VARYING):
    """Read JSON without the fields that differ from run to run."""
    return json.loads(document, object_hook=lambda o: {k: o[k] for k in o if k not in varying})


def assert_alike(found, expected):
    """Compare nested values. Sums taken in another order may differ in their last digits."""
    assert len(found) == len(expected)
    for item, wanted in zip(found, expected, strict=True):
        assert item == _roughly(wanted), f"{item!r:.2000} is not {wanted!r:.2000}"


def _roughly(value):
    if isinstance(value, dict):
        return {key: _roughly(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_roughly, value))
    return pytest.approx(value, rel=1e-9, nan_ok=True) if isinstance(value, float) else value
