"""With `only`, the server answers just as it would if nothing else were stored."""

import json
import logging
import re
from contextlib import ExitStack

import pytest
from psycopg.conninfo import conninfo_to_dict

import pyquad
from pyquad import InputError, UnknownNameError
from pyquad.maps import serving
from pyquad.store.maps.served import Served
from tests.maps.conftest import map_server
from tests.publishing.conftest import QUARTER, TOWN, town_events

PUBLIC = "100% public's"
SERVED = [PUBLIC, "ahead"]
WHERE = {"lon": QUARTER[0], "lat": QUARTER[1], "label": "category", "zoom": 12}
WHERE |= dict(zip(["west", "south", "east", "north"], TOWN.bounds, strict=True))
PATHS = {
    "/tiles/{address:path}": ["/tiles/10/518/352.png", "/tiles/10/518/352.mvt"],
    "/ground/{z:int}/{x:int}/{y:int}.png": ["/ground/0/0/0.png"],
}
ASKED = [
    {},
    *({"name": name} for name in (f"{PUBLIC}/theft", f"{PUBLIC}/THEFT", PUBLIC)),
    *({"name": name} for name in ("town/theft", "town/THEFT", "town", "town_forecast", "a\\'")),
    *({"collection": name} for name in (PUBLIC, "town", "town/theft", "raw", "ahead")),
    {"collection": "town", "labels": '{"category": "arson"}'},
    {"collection": "town", "labels": "[]"},
    {"collection": [PUBLIC, "town"]},
    {"name": "town/theft", "against": "parent"},
    {"union": json.dumps([f"{PUBLIC}/theft", f"{PUBLIC}/fraud"])},
    {"union": json.dumps([f"{PUBLIC}/theft", "town/theft"])},
    {"intersection": '["\\u0074own/theft", "town/fraud"]'},
    *({"union": text} for text in ('"town/theft"', '[["town/theft"]]', '["town/theft"', "[1]")),
    *({"result": name} for name in ("ahead", "hushed")),
    {"watch": "town"},
    *({"search": text} for text in ("t", "town", "theft")),
]


@pytest.fixture(scope="module")
def stores(server):
    """A store with secrets, and a copy of it from which they were dropped."""
    with server.database() as whole:
        with pyquad.connect(whole) as db:
            db.load(town_events(), "town")
            db.load(town_events(10), "raw")
            db.fit("town", "category", zoom=15, jobs=1)
            db.watch("town", every="day", zoom=13)
            db.save_result("hushed", db.hotspots("town/theft", 0.1))
            db.save_result("ahead", db.forecast("town", zoom=14))
            stated = {"category": ["theft", "fraud"]}
            db.publish("town", "category", within=TOWN, where=stated, into=PUBLIC)
        with server.database(conninfo_to_dict(whole)["dbname"]) as bare:
            with pyquad.connect(bare) as db:
                db.drop_watch("town")
                db.drop_result("hushed")
                for name in ("town", "town_forecast"):
                    db.drop_collection(name)
                for name in ("town", "raw"):
                    db.drop_dataset(name)
            yield whole, bare


def test_every_route_answers_as_if_nothing_else_existed(stores):
    whole, bare = stores
    routes = [route.path for route in serving.create_app(bare).routes if hasattr(route, "endpoint")]
    answered, exposed = set(), set()
    with ExitStack() as stack:
        only, dropped, everything = (
            stack.enter_context(site)
            for site in (map_server(whole, only=SERVED), map_server(bare), map_server(whole))
        )
        for route in routes:
            for path in PATHS.get(route, [route]):
                for asked in ASKED:
                    found, wanted = (s.get(path, params=WHERE | asked) for s in (only, dropped))
                    assert found.content == wanted.content, (path, asked)
                    assert found.status_code == wanted.status_code < 500
                    answered |= {route} if found.is_success else set()
                    if route not in exposed:
                        plain = everything.get(path, params=WHERE | asked)
                        exposed |= {route} if plain.content != found.content else set()
    assert set(routes) - answered == {"/api/alarms"}
    # Any other route gives secrets away without `only`, so these questions do put it to the test.
    assert set(routes) - exposed == {"/", "/ground/{z:int}/{x:int}/{y:int}.png"}


def test_a_watch_can_be_served(stores):
    with map_server(stores[0], only="town") as only, map_server(stores[0]) as everything:
        found, wanted = (site.get("/api/alarms?watch=town") for site in (only, everything))
        assert (found.status_code, found.json()) == (200, wanted.json())


def test_a_table_without_a_rule_is_never_read():
    with pytest.raises(KeyError, match="events"):
        Served({}, True).restricted("SELECT * FROM pyquad.events", has_params=False)


@pytest.mark.parametrize("only", ["raw", "town/theft", [PUBLIC, "typo"], "", []])
def test_only_takes_what_can_be_served(stores, only):
    with pytest.raises((InputError, UnknownNameError), match="`only`"):
        serving.create_app(stores[0], only=only)


@pytest.mark.parametrize(("only", "warns"), [(None, True), (SERVED, True), (PUBLIC, False)])
def test_serving_beyond_loopback_says_what_a_fit_can_show(stores, monkeypatch, caplog, only, warns):
    class Everywhere:
        """Says that it listens on every address, and listens on none."""

        def __enter__(self):
            return self

        def __exit__(self, *exception):
            pass

        def getsockname(self):
            return "0.0.0.0", 1

    monkeypatch.setattr(serving, "listen", lambda host, port: Everywhere())
    monkeypatch.setattr(serving.uvicorn.Server, "run", lambda self, sockets: None)
    monkeypatch.setattr(serving.uvicorn.Config, "configure_logging", lambda self: None)
    serving.serve(stores[0], host="0.0.0.0", only=only)
    assert ("can show single events" in caplog.text) == warns


def test_an_export_says_what_a_fit_can_show(stores, tmp_path, caplog):
    def says_so(densities):
        caplog.clear()
        with caplog.at_level(logging.INFO, "pyquad"):
            db.export(densities, tmp_path / "out.csv")
        return len(re.findall("can show single events", caplog.text))

    with pyquad.connect(stores[0]) as db:
        theft, fraud, fitted = db[f"{PUBLIC}/theft"], db[f"{PUBLIC}/fraud"], db["town/theft"]
        assert [says_so(d) for d in ("town", [PUBLIC, "town"], theft | fitted)] == [1, 1, 1]
        assert [says_so(d) for d in (PUBLIC, theft, {"both": theft | fraud})] == [0, 0, 0]
        assert theft.period == "with at most 1 per address"
