"""Recognising pasted URLs. Nothing here opens a connection."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyquad.errors import InputError
from pyquad.loaders.portals import open_portal, recognises
from pyquad.loaders.portals.addresses import parse_address
from pyquad.loaders.portals.source import WebSource

SITE = "https://data.city.example"
UUID = "b973d8cb-eeb2-4e7e-99da-c92938efc9c0"
LAYER = "gis/rest/services/FEEDS/MPD/MapServer"
UPLOAD = f"dataset/crimes/resource/{UUID}/download/export"
ITEM = "0123456789abcdef" * 2
SOCRATA = ("socrata", "", "ijzp-q8t2", "")
PASTED = {
    "/Public-Safety/Crimes-2001-to-Present/ijzp-q8t2": SOCRATA,
    "/Transportation/taxi-data/ijzp-q8t2/": SOCRATA,
    "/taxi-data/bike-data/ijzp-q8t2/about_data": SOCRATA,
    "/es/Salud/Casos/ijzp-q8t2/data_preview": SOCRATA,
    "/dataset/taxi-data/ijzp-q8t2": SOCRATA,
    "/Safety/Crimes/ijzp-q8t2/explore/query/SELECT%20abcd-efgh/page/filter": SOCRATA,
    "/d/ijzp-q8t2#top": SOCRATA,
    "/resource/ijzp-q8t2.geojson": SOCRATA,
    "/api/views/ijzp-q8t2/rows.csv?accessType=DOWNLOAD": SOCRATA,
    "/api/v3/views/ijzp-q8t2/query.json": ("socrata", "", "ijzp-q8t2", "soda3"),
    "/api/views/ijzp-q8t2/files/a.csv": ("file", "", "api/views/ijzp-q8t2/files/a.csv", ""),
    f"/{LAYER}/7": ("arcgis", "", f"{LAYER}/7", ""),
    f"/{LAYER}/7/query?where=1%3D1&f=geojson": ("arcgis", "", f"{LAYER}/7", ""),
    f"/{LAYER}/": ("arcgis", "", LAYER, "service"),
    "/datasets/DCGIS::crime-2025/about": ("arcgis", "", "DCGIS::crime-2025", "hub"),
    f"/datasets/{ITEM}_7/explore?location=38.9": ("arcgis", "", f"{ITEM}_7", "hub"),
    f"/maps/{ITEM}/about?layer=2": ("arcgis", "", f"{ITEM}/2", "hub"),
    f"/portal/home/item.html?id={ITEM}": ("arcgis", "/portal", ITEM, "item"),
    f"/datasets/{ITEM}_7.csv": ("file", "", f"datasets/{ITEM}_7.csv", ""),
    f"/dataset/crimes/resource/{UUID}": ("ckan", "", UUID, ""),
    f"/data/en/dataset/bike-data/resource/{UUID}": ("ckan", "/data/en", UUID, ""),
    f"/datastore/dump/{UUID}?bom=True": ("ckan", "", UUID, ""),
    f"/va/api/3/action/datastore_search?resource_id={UUID}&limit=5": ("ckan", "/va", UUID, ""),
    f'/api/3/action/datastore_search_sql?sql=SELECT * FROM "{UUID}"': ("ckan", "", UUID, ""),
    "/dataset/bike-data": ("ckan", "", "bike-data", "package"),
    "/en/dataset/bike-data": ("ckan", "/en", "bike-data", "package"),
    f"/{UPLOAD}": ("file", "", UPLOAD, ""),
    "/api/v2/sql?q=SELECT+*+FROM+public_cases_fc&format=csv": ("carto", "", "public_cases_fc", ""),
    "/user/me/api/v2/sql?q=select a%0Afrom Stops limit 5;": ("carto", "/user/me", "stops", ""),
    "/explore/dataset/velib@paris/map/?location=9": ("opendatasoft", "", "velib@paris", ""),
    "/explore/assets/taxi-data/": ("opendatasoft", "", "taxi-data", ""),
    "/api/explore/v2.1/catalog/datasets/velib/exports/csv": ("opendatasoft", "", "velib", ""),
    "/dataset/crimes.csv": ("file", "", "dataset/crimes.csv", ""),
    "": ("file", "", "", ""),
}  # fmt: skip


@pytest.mark.parametrize("path", PASTED)
def test_pasted_forms(path):
    protocol, prefix, name, form = PASTED[path]
    found = parse_address(f" HTTPS://Data.City.example:443{path}\n")
    assert (found.protocol, found.site, found.id, found.form) == (
        protocol,
        SITE + prefix,
        name,
        form,
    )


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("/Safety/Crimes-2001/abcd-1234", "Crimes-2001"),
        ("/d/abcd-1234", "abcd-1234"),
        (f"/{LAYER}/7", "MPD-7"),
        (f"/{LAYER}", "MPD"),
        ("/datasets/DCGIS::crime-2025/about", "crime-2025"),
        (f"/dataset/stops/resource/{UUID}", "stops"),
        ("/exports/Stops%202020.csv.gz?x=1", "Stops-2020"),
        ("/", "download"),
    ],
)
def test_the_dataset_is_named_after_the_url(path, name):
    assert open_portal(SITE + path).name == name


def test_some_pages_carry_the_real_host():
    assert parse_address("https://dev.example/foundry/data.city.example/ijzp-q8t2").site == SITE
    explorer = parse_address("https://pages.example/carto-api-explorer/#public_cases_fc")
    assert (explorer.site, explorer.id) == ("https://phl.carto.com", "public_cases_fc")


def test_sql_words_in_a_string_are_only_text():
    clause = "a = 'select b from c limit 1'"
    found = parse_address(f"{SITE}/api/v2/sql?q=SELECT * FROM t WHERE {clause} ORDER BY a LIMIT 9")
    assert (found.id, found.clause, found.unused) == ("t", clause, ("LIMIT",))


def test_other_filters_are_another_source():
    one, same, other = (
        open_portal(f"{SITE}/resource/abcd-1234.{ending}").identity
        for ending in ("json?$where=a>1", "csv?$where=a%3E1&$order=a", "json?$where=a>2")
    )
    assert one == same != other


@pytest.mark.parametrize(
    "url",
    [
        "https://",
        "https://user:s3cret@:80/x",
        "https://[::1/x?token=s3cret",
        f"{SITE}:99999/x",
        "https://two words/x",
        f"{SITE}/a\x1b[0m",
        f"{SITE}/{'x' * 16_000}",
        f"{SITE}/api/v2/sql?api_key=s3cret",
        f"{SITE}/api/v2/sql?q=SELECT * FROM a JOIN b USING (c)",
        f"{SITE}/api/v2/sql?q=SELECT * FROM (SELECT * FROM a WHERE b) c",
        f"{SITE}/datastore/dump/{UUID}?filters={{oops",
    ],
    ids=lambda url: ascii(url[-30:]),
)
def test_a_bad_url_is_refused_without_its_secrets(url):
    with pytest.raises(InputError) as caught:
        parse_address(url)
    assert "s3cret" not in str(caught.value)


def test_only_urls_and_presets_are_recognised():
    assert all(map(recognises, [SITE, "chicago-crimes"]))
    assert not any(map(recognises, ["crimes.csv", "httpd.log", "file:///crimes.csv", ""]))


PIECES = sorted({piece for path in PASTED for piece in path.split("/")} | set("/?#&=%@:[]\\.{'"))


SECRETS = ["token", "$$app_token", "apiKey", "access_token", "password", "key", "client_secret"]


def shown(url):
    """Give all that a load would print or store about a URL."""
    address = parse_address(url)
    assert address.site.startswith(SITE)
    return str([address, address.name, WebSource([address], None).identity])


@pytest.mark.parametrize("secret", SECRETS)
def test_no_pasted_form_shows_a_secret(secret):
    for path in PASTED:
        url = (
            f"https://me:s3cret@data.city.example{path}{'&' if '?' in path else '?'}{secret}=s3cret"
        )
        assert "s3cret" not in shown(url)


def test_a_session_id_in_the_path_is_a_secret():
    assert "s3cret" not in shown(f"{SITE}/stops.csv;jsessionid=s3cret")


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=8),
    st.sampled_from("/?"),
    st.sampled_from(SECRETS),
)
def test_any_text_is_an_address_without_secrets_or_one_sentence(pieces, joint, secret):
    try:
        text = shown(f"https://me:s3cret@data.city.example/{joint.join(pieces)}?&{secret}=s3cret")
    except InputError as error:
        text = str(error)
    assert "s3cret" not in text
