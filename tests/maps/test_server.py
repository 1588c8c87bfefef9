import io
import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import mapbox_vector_tile
import matplotlib
import numpy as np
import psycopg
import pytest
from PIL import Image

import pyquad
from pyquad import DatabaseError, Density, InputError
from pyquad.maps import serving
from pyquad.store.maps.reader import Reader
from tests.maps.conftest import CATEGORIES, HOURS, map_server, store_town

THEFT, BATTERY = "town/THEFT/00", "town/BATTERY/00"


def png(site, address, **query):
    reply = site.get(f"/tiles/{address}.png", params=query)
    assert reply.headers["content-type"] == "image/png", reply.text
    return np.asarray(Image.open(io.BytesIO(reply.content)).convert("RGBA")).astype(int)


def test_png_tiles_need_no_postgis_and_have_the_legends_colours(wheel_server, town):
    with wheel_server.database() as url:
        with pyquad.connect(url) as db:
            store_town(db, town)
        with map_server(url) as site:
            query = {"union": json.dumps([THEFT, BATTERY])}
            legend = site.get("/api/layer", params=query).json()["legend"]
            pixels = png(site, "10/262/380", **query)[4::8, 4::8]
            refused = site.get("/tiles/10/262/380.mvt", params=query)
    grid = town["THEFT", "00"][1] | town["BATTERY", "00"][1]
    intensity = grid.values * grid.total
    shown = intensity > legend["low"] * 1.001
    position = np.log(intensity[shown] / legend["low"]) / np.log(legend["high"] / legend["low"])
    assert shown.sum() > 100
    assert np.abs(pixels[shown] - matplotlib.colormaps["magma_r"](position, bytes=True)).max() <= 4
    assert refused.status_code == 404
    assert "PostGIS" in refused.json()["error"]


def test_tiles_of_one_layer_share_their_colours(site):
    rows = [[png(site, f"11/{x}/{y}", name=THEFT) for x in (524, 525)] for y in (760, 761)]
    mosaic = np.vstack([np.hstack(row) for row in rows])
    np.testing.assert_array_equal(mosaic, png(site, "10/262/380@2x", name=THEFT))
    assert len(np.unique(mosaic.reshape(-1, 4), axis=0)) > 5
    assert not png(site, "10/0/0", name=THEFT)[..., 3].any()


def test_vector_tiles_are_served(postgis_server, site):
    reply = site.get("/tiles/10/262/380.mvt", params={"name": THEFT})
    assert reply.headers["content-type"] == "application/vnd.mapbox-vector-tile"
    assert mapbox_vector_tile.decode(reply.content)["density"]["features"]


def test_an_address_is_a_visible_square_from_afar_and_itself_close_in(postgis_db, url):
    x, y = (525 << 10) + 37, (761 << 10) + 90
    postgis_db["a"] = address = Density.from_tiles([21, 21], [x, x + 200], [y, y], [1, 1], total=80)
    lon, lat = map(float, pyquad.tiles.center(21, x, y))
    with map_server(url) as site:
        zooms = site.get("/api/layer?name=a").json()["legend"]["zooms"]
        for z, cell_zoom, side in [(11, 16, 8), (14, 19, 8), (17, 21, 16)]:
            tile, cell = (f"{n}/{x >> 21 - n}/{y >> 21 - n}" for n in (z, cell_zoom))
            intensity = 40 / pyquad.tiles.area_km2(*map(int, cell.split("/")))
            assert zooms[z]["high"] == pytest.approx(intensity, rel=0.01)
            drawn = png(site, tile, name="a", low=zooms[z]["low"], high=zooms[z]["high"])
            assert drawn[..., 3].any(axis=1).sum() == side
            asked = {"name": "a", "lon": lon, "lat": lat, "zoom": z}
            assert site.get("/api/readout", params=asked).json()["shown"] == pytest.approx(
                intensity
            )
            squares = mapbox_vector_tile.decode(site.get(f"/tiles/{tile}.mvt?name=a").content)
            properties = squares["density"]["features"][0]["properties"]
            assert properties["intensity"] == pytest.approx(intensity)
        exact = site.get("/tiles/14/4200/6088.mvt?name=a&detail=7").content
        (square,) = mapbox_vector_tile.decode(exact)["density"]["features"]
        assert square["properties"]["value"] == pytest.approx(address.value(lon, lat))
        assert "from 0 to 7" in site.get("/tiles/0/0/0.mvt?name=a&detail=8").json()["error"]


def test_a_point_ranks_the_categories_of_the_same_hour(site, town):
    grids = {category: town[category, "08"][1] for category in CATEGORIES}
    lon, lat = (part[20, 11] for part in grids["THEFT"].centres())
    here = {category: grid.values[20, 11] * grid.total for category, grid in grids.items()}
    answer = site.get("/api/point", params={"name": "town/THEFT/08", "lon": lon, "lat": lat}).json()
    assert answer["intensity"] == pytest.approx(here["THEFT"])
    assert {row["text"]: row["probability"] for row in answer["ranked"]} == pytest.approx(
        {category: value / sum(here.values()) for category, value in here.items() if value}
    )


def test_a_series_steps_every_operand_on_one_scale(site):
    query = {"union": json.dumps([THEFT, BATTERY]), "label": "hour"}
    series = site.get("/api/series", params=query).json()
    assert [(step["value"], step["names"]) for step in series["steps"]] == [
        (hour, [f"town/THEFT/{hour}", f"town/BATTERY/{hour}"]) for hour in HOURS
    ]
    peaks = [
        site.get("/api/layer", params={"union": json.dumps(step["names"])}).json()["legend"]["high"]
        for step in series["steps"]
    ]
    assert min(peaks) <= series["legend"]["high"] <= max(peaks)
    later = {**query, "union": json.dumps(series["steps"][-1]["names"])}
    assert site.get("/api/series", params=later).json() == series


def test_steps_are_in_the_order_of_time(db, url):
    density = Density.from_tiles([0], [0], [0], [1], 1)
    orders = {"weekday": ["Mon", "Tue", "Fri", "Sun"], "ward": ["2", "10", "A9", "A10", None]}
    for label, values in orders.items():
        for value in reversed(values):
            db.save(f"{label}/{value}", density, labels={label: value})
    with map_server(url) as site:
        for label, values in orders.items():
            query = {"name": f"{label}/{values[0]}", "label": label}
            steps = site.get("/api/series", params=query).json()["steps"]
            assert [step["names"] for step in steps] == [[f"{label}/{value}"] for value in values]


def test_labels_saved_by_hand_may_be_uneven(db, url):
    density = Density.from_tiles([0], [0], [0], [1], 1)
    saved = {"a": {"ward": 7, "on": True}, "b": {"ward": 10, "on": True}, "c": {}, "d": {"x": [1]}}
    for name, labels in saved.items():
        db.save(f"own/{name}", density, labels=labels, params={"fit": 3, "forecast": "no"})
    db["alone"] = density & density
    with map_server(url) as site:
        choices = site.get("/api/choices?collection=own").json()
        assert [(row["text"], row["name"], row["total"]) for row in choices["rows"]] == [
            ("true", None, 2),
            ("c", "own/c", 1),
            ("d", "own/d", 1),
        ]
        assert [value["value"] for value in choices["filters"][0]["values"]] == [7, 10]
        steps = site.get('/api/series?collection=own&labels={"ward":7}&label=ward').json()["steps"]
        assert [step["labels"] for step in steps] == [{"ward": 7}, {"ward": 10}]
        assert site.get("/api/layer?name=own/d").json()["parts"][0]["text"] == "d"
        (alone,) = site.get("/api/choices?collection=alone").json()["rows"]
        assert (alone["name"], alone["total"]) == ("alone", None)


def test_a_boundary_is_named_by_a_column_and_never_by_numbers(town_url):
    square = {"type": "Polygon", "coordinates": [[[179, 0], [181, 0], [181, 1], [179, 0]]]}
    boundary = {"type": "Feature", "geometry": square, "properties": {"beat": 412}}
    for column, name in ((None, None), ("beat", "412")):
        with map_server(town_url, boundary=boundary, region_column=column) as site:
            assert site.get("/api/readout?lon=-179.5&lat=0.1").json()["region"] == name
            assert len(site.get("/api/settings").json()["boundary"]) == 1
    with pytest.raises(InputError, match="`boundary`"):
        serving.create_app(town_url, region_column="beat")


def test_search_among_many_gives_the_largest_and_takes_words_literally(db, url):
    db.connection.execute(
        """INSERT INTO pyquad.densities (name, collection, total)
           SELECT 'many/' || n, 'many', n FROM generate_series(1, 20000) AS n"""
    )
    with map_server(url) as site:

        def search(text):
            found = site.get("/api/densities", params={"search": text}).json()
            return found["matches"], [density["name"] for density in found["densities"]]

        assert search("") == (20000, [f"many/{n}" for n in range(20000, 19940, -1)])
        assert search("9999 MANY") == (2, ["many/19999", "many/9999"])
        assert search("many/7")[1][:2] == ["many/7", "many/7999"]
        for text in ("%", "_", "\\", "' OR true --"):
            assert search(text) == (0, [])


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        (f"/tiles/3/8/0.png?name={THEFT}", 400, "no tile 3/8/0"),
        (f"/tiles/27/0/0.mvt?name={THEFT}", 400, "no tile 27/0/0"),
        (f"/tiles/1/-1/0.png?name={THEFT}", 400, "no tile 1/-1/0"),
        (f"/tiles/1/{'9' * 400}/0.png?name={THEFT}", 400, "address"),
        (f"/tiles/a/b/c.png?name={THEFT}", 400, "address"),
        (f"/tiles/0/0/0.png?name={THEFT}&low=2&high=1", 400, "low < high"),
        ("/tiles/0/0/0.png", 400, "exactly one"),
        ("/tiles/0/0/0.png?name=nothing", 404, "no density named 'nothing'"),
        ("/tiles/0/0/0.png?name=x');DROP TABLE pyquad.densities;--", 404, "no density named"),
        ("/tiles/0/0/0.png?name=%00", 400, "Unicode"),
        ("/tiles/0/0/0.png?name=a&name=b", 400, "one name"),
        ("/tiles/0/0/0.png?union=a,b", 400, "must be JSON"),
        ("/tiles/0/0/0.png?union=[NaN]", 400, "must be JSON"),
        ("/tiles/0/0/0.png?union=" + "[" * 5000, 400, "must be JSON"),
        ("/tiles/0/0/0.png?union=" + json.dumps([THEFT] * 101), 400, "1 to 100 names"),
        ("/api/layer?collection=nothing", 404, "no collection"),
        ("/api/series?name=nothing&label=hour", 404, "no density"),
        ("/api/densities?search=%00", 400, "NUL"),
        (f"/api/point?name={THEFT}&lon=nan&lat=0", 400, "lon, lat"),
        (f"/api/point?name={THEFT}&lon=41&lat=-187", 400, "swapped"),
        (f"/api/mass?name={THEFT}&west=0", 400, "west, south"),
        ("/api/alarms?watch=nothing", 404, "no watch"),
        ("/api/result?result=nothing", 404, "no result"),
        ("/tiles/0/0/0.png?result=nothing", 404, "no result"),
        ("/tiles/0/0/0.mvt?result=nothing", 400, "no vector tiles"),
        (f"/tiles/0/0/0.png?name={THEFT}&against=parent", 400, "shared base"),
        (f"/api/layer?name={THEFT}&against=other", 400, "against=parent"),
        ("/api/choices?collection=nothing", 404, "no collection"),
        ("/api/choices?collection=town&labels=[]", 400, "JSON object"),
        ("/api/series?collection=town&labels=3&label=hour", 400, "JSON object"),
        (f"/api/readout?name={THEFT}&lon=41&lat=-187", 400, "swapped"),
        (f"/api/features?name={THEFT}&west=0&south=1&east=1&north=0", 400, "box"),
        ("/ground/9/0/0.png", 400, "up to zoom 8"),
        ("/ground/1/2/0.png", 400, "no tile 1/2/0"),
        ("/api/alarms?watch=w&skip=x", 400, "skip"),
        ("/static/%2e%2e/serving.py", 404, "Not Found"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_gets_a_4xx_with_a_message(site, path, status, message):
    reply = site.get(path)
    assert reply.status_code == status
    assert message in reply.json()["error"]


def test_only_known_host_names_are_answered(town_url):
    with map_server(town_url, allow_hosts=["Maps.example"]) as site:
        for host in ("localhost:1", "127.0.0.1", "[::1]:80", "maps.example:8765"):
            assert site.get("/", headers={"Host": host}).status_code == 200
        for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:80"):
            reply = site.get("/api/densities", headers={"Host": host})
            assert reply.status_code == 400
            assert "`allow_hosts`" in reply.json()["error"]


def test_the_policy_admits_only_the_base_maps_images(town_url):
    with map_server(town_url, basemap="https://{s}.tiles.example/{z}/{x}/{y}.png") as site:
        policy = site.get("/").headers["content-security-policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'"} < set(policy)
    assert "img-src 'self' data: https://*.tiles.example" in policy


@pytest.mark.parametrize("basemap", ["streets", "https://a.example; script-src */{z}/{x}/{y}"])
def test_a_bad_base_map_is_refused(basemap):
    with pytest.raises(InputError, match="`basemap`"):
        serving.create_app(basemap=basemap)


def test_the_connection_cannot_write_and_survives_being_cut(town_url):
    with Reader(town_url, timeout=60) as reader:
        with pytest.raises(DatabaseError, match="read-only"):
            reader.rows("SELECT pyquad.drop(%s)", [THEFT])
        (backend,) = reader.rows("SELECT pg_backend_pid() AS pid")
        with psycopg.connect(town_url) as other:
            other.execute("SELECT pg_terminate_backend(%(pid)s, 30000)", backend)
        assert [reader.rows("SELECT 1 AS one") for _ in range(3)] == [[{"one": 1}]] * 3


def test_a_slow_statement_is_cut_off(town_url):
    with map_server(town_url, timeout=0.2) as site, psycopg.connect(town_url) as other:
        other.execute("LOCK pyquad.densities")
        reply = site.get("/api/densities")
    assert reply.status_code == 503
    assert "`timeout`" in reply.json()["error"]


def test_a_refitted_density_shows_when_it_is_next_picked(db, url):
    with map_server(url) as site:
        for x in (0, 1):
            db["moving"] = Density.from_tiles([1], [x], [0], [1], 1)
            site.get("/api/layer?name=moving")
            assert png(site, "0/0/0", name="moving")[0, [0, 255], 3].argmax() == x


def test_many_clients_get_the_same_tiles_as_one(site):
    paths = [f"/tiles/11/524/760.png?name=town/THEFT/{hour}" for hour in HOURS] * 16
    with ThreadPoolExecutor(16) as pool:
        replies = list(pool.map(site.get, paths))
    assert {reply.status_code for reply in replies} == {200}
    assert [r.content for r in replies] == [site.get(path).content for path in paths[:3]] * 16


def test_the_command_listens_on_loopback_until_interrupted(town_url):
    command = [sys.executable, "-m", "pyquad", "serve", "--db", town_url, "--basemap", "none"]
    with subprocess.Popen([*command, "--port", "0", "--json"], stdout=subprocess.PIPE) as process:
        try:
            address = httpx.URL(json.loads(process.stdout.readline())["url"])
            assert address.host == "127.0.0.1"
            assert "<title>pyquad" in httpx.get(address, timeout=60, trust_env=False).text
            with pytest.raises(InputError, match="`port`"):
                serving.listen("127.0.0.1", address.port)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
