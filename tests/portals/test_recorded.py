"""Replies recorded from real portals, replayed on loopback."""

import json

import pytest
import shapely

from pyquad.errors import PortalError
from pyquad.loaders.portals.addresses import Address
from pyquad.loaders.portals.protocols.arcgis_sites import ArcgisWeb
from pyquad.loaders.portals.protocols.carto import CartoWeb
from pyquad.loaders.portals.protocols.ckan import CkanWeb
from pyquad.loaders.portals.protocols.socrata import SocrataWeb
from pyquad.loaders.portals.table_download import as_text
from pyquad.loaders.portals.tokens import Tokens
from pyquad.loaders.positions.recognition import find_position
from pyquad.loaders.source import Hints
from tests.portals.server import Reply, Server


@pytest.fixture
def recorded(data):
    return lambda name: (data / "http" / name).read_bytes()


@pytest.fixture
def replay(serve):
    """Give the table of a server that answers with these replies, in turn."""

    def table(protocol, *bodies):
        server = serve(Server)
        for body in bodies:
            server.when("", body if isinstance(body, Reply) else Reply(body))
        web = serve(protocol, Tokens())
        return next(web.tables(Address("recorded", server.site, "x")))

    return table


def rows_of(table):
    return as_text(table, [record for page in table.pages([], {}) for record in page.records])


def first_place(rows, **hints):
    return find_position(rows, Hints(**hints)).read(rows).select("lon", "lat").row(0)


def socrata(replay, *pages):
    """The recordings did not select :id, so it is added."""
    view = {"columns": [{"fieldName": "absent", "dataTypeName": "text"}]}
    numbered = [
        [row | {":id": f"{number}-{place}"} for place, row in enumerate(json.loads(page))]
        for number, page in enumerate(pages)
    ]
    return rows_of(replay(SocrataWeb, view, *numbered, []))


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_socrata_types(replay, recorded, version):
    rows = socrata(replay, recorded(f"socrata/all_types_{version}.json"))
    assert rows.select("number_column", "checkbox_column", "absent").row(0) == ("42", "true", None)
    assert first_place(rows) == pytest.approx((-122.33477954499972, 47.5982815480005))


def test_socrata_pages(replay, recorded):
    rows = socrata(replay, *(recorded(f"socrata/bike_counts_page_{n}.json") for n in (1, 2)))
    assert (len(rows), rows["date"][-1]) == (1001, "2016-10-02T01:45:00.000")


def test_socrata_legacy_locations(replay, recorded):
    reply = recorded("socrata/earthquakes_50.http")
    rows = socrata(replay, reply[reply.index(b"[ {") :])
    assert (len(rows), first_place(rows)) == (50, (-117.6135, 41.1085))


def test_arcgis_layer(replay, recorded):
    layer, query = (recorded(f"arcgis/esri_sample_{name}.json") for name in ("metadata", "query"))
    rows = rows_of(replay(ArcgisWeb, layer, query, {"features": []}))
    features = json.loads(query)["features"]
    assert len(rows) == len(features)
    assert rows.select("facility", "quality").row(-1) == ("Drinking Water", "Excellent")
    assert rows["observed"][0].startswith("2015-04-07T")
    assert rows["geometry"][-1] == "POINT (-117.3473434 34.01898)"


def test_arcgis_ids_stand_in_for_a_count(replay, recorded):
    layer, ids = (recorded(f"arcgis/esri_sample_{name}.json") for name in ("metadata", "ids_only"))
    assert replay(ArcgisWeb, layer, {}, ids).count([]) == ids.count(b",") + 1


def test_arcgis_web_mercator(replay, recorded):
    query = recorded("arcgis/points_3857.json")
    layer = json.loads(query) | {"advancedQueryCapabilities": {"supportsPagination": True}}
    rows = rows_of(replay(ArcgisWeb, layer, query, {"features": []}))
    holtsville = shapely.from_wkt(rows["geometry"][0])
    assert (holtsville.x, holtsville.y) == pytest.approx((-73.045, 40.815), abs=0.01)
    assert rows["ZIP_CODE"][0] == "00501"


@pytest.mark.parametrize(("city", "total"), [("bari", 419), ("valencia", 542)])
def test_ckan(replay, recorded, city, total):
    search = recorded(f"ckan/{city}_datastore_search.json")
    refusal, end = Reply("Bad request", 400), {"result": {"records": []}}
    table = replay(CkanWeb, search, refusal, refusal, search, search, end)
    assert table.count([]) == total
    rows = rows_of(table)
    assert len(rows) == total
    if city == "bari":
        assert first_place(rows) == (16.833921, 41.129397)


def test_carto(replay, recorded):
    fields = {"cartodb_id": {"type": "number"}, "the_geom": {"type": "geometry"}}
    table = replay(CartoWeb, {"fields": fields}, recorded("carto/sql_select.json"), {"rows": []})
    rows = rows_of(table)
    madrid = shapely.from_wkb(rows["the_geom"][0])
    assert (len(rows), first_place(rows, point=table.point)) == (10, (madrid.x, madrid.y))


def test_carto_error(replay, recorded):
    with pytest.raises(PortalError, match='400: relation "non_existing_table" does not exist'):
        replay(CartoWeb, Reply(recorded("carto/sql_error_400.json"), 400))
