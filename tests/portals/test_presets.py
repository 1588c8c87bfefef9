"""The presets, each pointed at a mock with its portal's columns and quirks, and loaded."""

import datetime as dt
import json
import zoneinfo

import pytest

from pyquad.errors import InputError, PortalError
from pyquad.loaders.portals import open_portal, presets
from pyquad.loaders.portals.addresses import parse_address
from pyquad.loaders.source import Hints
from tests.portals import mocks
from tests.portals.reading import read
from tests.portals.server import Reply

T, N, W = "text", "number", "time"
PLACE = {"latitude": N, "longitude": N}
WHEN = "2024-07-01T20:34:00"
MIDNIGHT = "2024-07-01T00:00:00"


@pytest.fixture
def publish(serve, tmp_path, monkeypatch):
    """Point a preset at a mock of each of its tables."""

    def publish(name, kind, columns, *tables):
        zone = zoneinfo.ZoneInfo(presets()[name].timezone)
        servers = [
            serve(kind, [dict(zip(columns, row, strict=True)) for row in rows], columns, zone)
            for rows in tables
        ]
        urls = [s.site + s.service if kind is mocks.Arcgis else s.url for s in servers]
        (tmp_path / "presets.toml").write_text(f"[{name}]\nurls = {json.dumps(urls)}")
        monkeypatch.setenv("PYQUAD_PRESETS", str(tmp_path / "presets.toml"))
        return servers[0]

    return publish


@pytest.fixture(scope="module")
def shared_url(server):
    with server.database() as address:
        yield address


@pytest.fixture
def url(shared_url):
    """Each preset has a dataset of its own, so one database does for all."""
    return shared_url


def loaded(db, name, **options):
    """Load a preset, and give its events' clocks and categories, and its number of rejects."""
    report = db.load(name, replace=True, **options)
    events = db.query(
        "SELECT to_char(local_time, 'MM-DD HH24:MI'), category FROM pyquad.events "
        f"WHERE dataset_id = (SELECT id FROM pyquad.datasets WHERE name = '{name}') ORDER BY 1, 2"
    )
    return [" ".join(filter(None, row)) for row in events.rows], report.rejected


def test_each_preset_names_its_portal_and_columns():
    protocols = {}
    for preset in presets().values():
        assert all([preset.title, preset.key, preset.time, preset.category, preset.lon, preset.lat])
        assert preset.timezone in zoneinfo.available_timezones()
        (protocols[preset.name],) = {parse_address(url).protocol for url in preset.urls}
    assert sorted(protocols.values()) == ["arcgis", "carto", "ckan", *["socrata"] * 8]


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("chicago-crimes", "https://data.cityofchicago.org/Public-Safety/Crimes/ijzp-q8t2"),
        ("sf-crimes", "https://data.sfgov.org/Public-Safety/Reports/wg3w-h783/about_data"),
        ("sf-crimes", "http://DATA.sfgov.org/resource/wg3w-h783.json"),
    ],
)
def test_a_pasted_url_of_a_preset_is_the_same_source(name, page):
    pasted, named = open_portal(page), open_portal(name)
    assert (pasted.name, pasted.identity) == (named.name, named.identity)


def test_chicago_has_a_placeholder_and_repeats_case_numbers(db, publish):
    columns = {"id": N, "case_number": T, "date": W, "primary_type": T} | PLACE
    rows = [
        (1, "HZ1", WHEN, "HOMICIDE", 41.9, -87.7),
        (2, "HZ1", WHEN, "HOMICIDE", 41.9, -87.7),
        (3, "HZ2", WHEN, "THEFT", 36.619446395, -91.686565684),
    ]
    publish("chicago-crimes", mocks.Socrata, columns, rows)
    assert loaded(db, "chicago-crimes") == (["07-01 20:34 HOMICIDE"] * 2, 1)


def test_taxi_trips_share_their_times_and_places(db, publish):
    columns = {"trip_id": T, "trip_start_timestamp": W, "payment_type": T}
    columns |= {f"{end}_centroid_{axis}": N for end in ("dropoff", "pickup") for axis in PLACE}
    trip = (WHEN, "Cash", None, None, 41.9, -87.7)
    publish("chicago-taxi", mocks.Socrata, columns, [("a", *trip)], [("b", *trip), ("c", *trip)])
    assert loaded(db, "chicago-taxi") == (["07-01 20:34 Cash"] * 3, 0)


def test_nypd_splits_the_time_and_moves_rows_between_two_tables(db, publish):
    columns = {"cmplnt_num": T, "cmplnt_fr_dt": W, "cmplnt_fr_tm": T, "ofns_desc": T} | PLACE
    past = [
        ("1", MIDNIGHT, "20:34:00", "ARSON", 40.7, -74.0),
        ("2", MIDNIGHT, "08:00:00", "ARSON", 40.7, -74.0),
        ("4", "1015-07-01T00:00:00", "23:00:00", "FRAUD", 40.7, -74.0),
    ]
    current = [past[0], ("3", MIDNIGHT, "21:00:00", "(null)", 40.7, -74.0)]
    publish("nyc-crimes", mocks.Socrata, columns, past, current)
    events = ["07-01 20:34 ARSON", "07-01 21:00"]
    assert loaded(db, "nyc-crimes", since="2024-07-01T12:00") == (events, 0)


def test_311_is_in_two_tables_and_may_lack_coordinates(db, publish):
    columns = {"unique_key": T, "created_date": W, "complaint_type": T} | PLACE
    old = [("1", "2015-03-01T10:00:00", "Noise", 40.7, -74.0)]
    new = [("2", WHEN, "Noise", 40.7, -74.0), ("3", WHEN, "Noise", None, None)]
    first = publish("nyc-311", mocks.Socrata, columns, old, new)
    assert loaded(db, "nyc-311", since="2024") == (["07-01 20:34 Noise"], 1)
    assert not first.requests(first.PAGE)


def test_los_angeles_writes_hhmm_unpadded_and_zero_for_no_place(db, publish):
    columns = {"dr_no": T, "date_occ": W, "time_occ": T, "crm_cd_desc": T, "lat": N, "lon": N}
    rows = [(time, MIDNIGHT, time, "THEFT", 34.0, -118.3) for time in ("5", "930", "2034")]
    publish("la-crimes", mocks.Socrata, columns, [*rows, ("0", MIDNIGHT, "1", "THEFT", 0, 0)])
    events = [f"07-01 {time} THEFT" for time in ("00:05", "09:30", "20:34")]
    assert loaded(db, "la-crimes") == (events, 1)


def test_los_angeles_since_2024_has_a_row_for_each_offense_and_codes_for_classes(db, publish):
    columns = {"uniquenibrno": T, "date_occ": W, "time_occ": T, "nibr_code": T}
    columns |= {"nibr_description": T, "hndrdth_lat": N, "hndrdth_lon": N}
    rows = [
        ("1_13B_0", MIDNIGHT, "5", "13B", "242 - PC - M - Battery", 34.0, -118.3),
        ("1_13B_1", MIDNIGHT, "2034", "13B", "240 - PC - M - Assault", 34.0, -118.3),
        ("2_220_0", MIDNIGHT, "0930", "220", "459 - PC - F - Burglary", 0, 0),
    ]
    publish("la-offenses", mocks.Socrata, columns, rows)
    assert loaded(db, "la-offenses") == (["07-01 00:05 13B", "07-01 20:34 13B"], 1)


def test_san_francisco_has_several_rows_an_incident_and_withdraws_some(db, publish):
    columns = {
        "row_id": T,
        "incident_id": T,
        "incident_datetime": W,
        "incident_category": T,
    } | PLACE
    rows = [(kind, "1", WHEN, kind, 37.77, -122.42) for kind in ("Arson", "Fraud")]
    portal = publish("sf-crimes", mocks.Socrata, columns, rows)
    assert loaded(db, "sf-crimes") == (["07-01 20:34 Arson", "07-01 20:34 Fraud"], 0)
    portal.delete("row_id = 'Arson'")
    assert (db.load("sf-crimes").events, db.load("sf-crimes", full=True).events) == (2, 1)


@pytest.mark.parametrize(
    "names",
    [("offense_date", "nibrs_offense_code_description"), ("offense_start_datetime", "offense")],
)
def test_seattle_renamed_its_columns_and_redacts_places(db, publish, names):
    columns = {"offense_id": T, names[0]: W, names[1]: T, "latitude": T, "longitude": T}
    places = [("47.6", "-122.3"), ("REDACTED", "REDACTED"), ("-1.0", "-1.0")]
    publish("seattle-crimes", mocks.Socrata, columns, [(p[0], WHEN, "Arson", *p) for p in places])
    assert loaded(db, "seattle-crimes") == (["07-01 20:34 Arson"], 2)


def test_philadelphia_is_in_utc_and_may_print_its_key_with_decimals(db, publish):
    columns = {"dc_key": T, "dispatch_date_time": W, "text_general_code": T}
    rows = [("202401000100", WHEN, "Thefts", -75.2, 40.0), ("7", WHEN, "Thefts", 0, 0)]
    portal = publish(
        "philadelphia-crimes", mocks.Carto, columns | {"point_x": N, "point_y": N}, rows
    )
    assert loaded(db, "philadelphia-crimes") == (["07-01 20:34 Thefts"], 1)
    portal.change("dc_key = dc_key || '.00000000'", "1")
    assert db.load("philadelphia-crimes").events == 1


def test_boston_is_all_text_and_local_despite_its_offset(db, publish):
    names = ["INCIDENT_NUMBER", "OCCURRED_ON_DATE", "OFFENSE_DESCRIPTION", "Lat", "Long"]
    rows = [
        ("1", "2024-07-01 00:34:00+00", "ARSON", "42.3", "-71.1"),
        ("1", "2024-07-01 00:34:00+00", "FRAUD", "42.3", "-71.1"),
        ("2", "2024-07-01 00:34:00+00", "FRAUD", "-1", "-1"),
        ("3", "2024-06-30 23:59:00+00", "FRAUD", "42.3", "-71.1"),
    ]
    publish("boston-crimes", mocks.Ckan, dict.fromkeys(names, T), rows)
    events = ["07-01 00:34 ARSON", "07-01 00:34 FRAUD"]
    assert loaded(db, "boston-crimes", since="2024-07-01") == (events, 1)


def test_dc_finds_its_layers_by_name_and_may_lack_a_start_date(db, publish):
    columns = {"CCN": T, "START_DATE": W, "REPORT_DAT": W, "OFFENSE": T}
    report = "2024-08-02T09:00:00"
    rows = [
        ("1", WHEN, report, "ARSON", 38.9, -77.0),
        ("1", WHEN, report, "ARSON", 38.9, -77.0),
        ("2", None, report, "THEFT", 38.9, -77.0),
        ("3", "1994-01-01T00:00:00", report, "THEFT", 38.9, -77.0),
    ]
    portal = publish("dc-crimes", mocks.Arcgis, columns | {"LATITUDE": N, "LONGITUDE": N}, rows)
    names = {39: "Crime Incidents - Last 30 Days", 3: "Crime Incidents - 2024", 1: "Stops"}
    layers = [{"id": number, "name": name} for number, name in names.items()]
    portal.when("FeatureServer f=json", Reply({"layers": layers}))
    events = ["07-01 20:34 ARSON", "08-02 09:00 THEFT"]
    assert loaded(db, "dc-crimes", since=dt.date(2024, 1, 1)) == (events, 1)


def test_a_preset_is_checked_against_the_metadata_and_a_flag_overrides_it(publish):
    columns = {"id": N, "date": W, "offence": T} | PLACE
    portal = publish("chicago-crimes", mocks.Socrata, columns, [(1, WHEN, "THEFT", 41.9, -87.7)])
    with pytest.raises(PortalError, match=r"expects a column 'primary_type', .* `category`"):
        read("chicago-crimes", hints=Hints())
    assert not portal.requests("/resource/")
    assert read("chicago-crimes", hints=Hints(category="offence")).ids == [1]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[mine", "must name a TOML file"),
        ("mine = 1", "must name a TOML file"),
        ("[mine]\ntitle = 'x'", "needs urls"),
        ("[dc-crimes]\nkey = 'CCN'", "key of the preset dc-crimes has the wrong type"),
        ("[mine]\nurls = ['http://127.0.0.1/a', 'http://127.0.0.1/b']", "needs one file"),
        ("[dc-crimes]\ncolour = 'red'", "unknown key 'colour'"),
        ("[dc-crimes]\nlayers = '('", "pattern that is not valid"),
    ],
)
def test_a_users_presets_are_checked(tmp_path, monkeypatch, text, complaint):
    (tmp_path / "presets.toml").write_text(text)
    monkeypatch.setenv("PYQUAD_PRESETS", str(tmp_path / "presets.toml"))
    with pytest.raises(InputError, match=complaint):
        presets()


def test_a_secret_in_a_users_preset_is_not_shown(tmp_path, monkeypatch):
    url = "https://me:s3cret@data.city.example/stops.csv?year=2024&token=s3cret"
    monkeypatch.setenv("PYQUAD_PRESETS", str(tmp_path / "presets.toml"))
    (tmp_path / "presets.toml").write_text(f"[mine]\nurls = ['{url}']")
    assert presets()["mine"].url == "https://data.city.example/stops.csv?year=2024"
    (tmp_path / "presets.toml").write_text(f"[mine]\nurls = '{url}'")
    with pytest.raises(InputError, match="wrong type") as caught:
        presets()
    assert "s3cret" not in str(caught.value)
