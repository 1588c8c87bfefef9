"""Small files with the headers and spellings of real exports, from beside the real data."""

import pytest

from tests.loading.reading import read

# Each has its flags, then its first event: roughly where, when, and the category's column.
CASES = {
    "excel_1904.xlsx": ({}, (-104.99, 39.73), "2024-03-13 07:05", "offense_type"),
    "firms_utc.csv": ({"source_timezone": "UTC"}, (-122.67, 39.64), "2020-08-21 14:10", None),
    "taiwan_date_time.csv": ({}, (120.68, 24.13), "2022-03-10 02:30", "事故類型及型態大類別名稱"),
    "taiwan_roc_year.csv": ({}, (120.66, 24.12), "2018-03-10 05:12", None),
    "edinburgh_minutes_category.csv": (
        {"crs": 27700},
        (-3.19, 55.95),
        "2012-01-13 07:30",
        "acc_type",
    ),
    "korea_degrees_ignored.csv": ({}, (127.0, 37.5), "2020-03-10 05:00", "사고유형_대분류"),
    "madrid_millimetres.csv": (
        {"crs": 25830},
        (-3.69, 40.42),
        "2023-01-13 07:50",
        "tipo_accidente",
    ),
    "madrid_dotted.csv": ({"crs": 25830}, (-3.69, 40.42), "2023-01-13 07:50", "tipo_accidente"),
    "barcelona_lost_marks.csv": ({"crs": 23031}, (2.16, 41.39), "2017-03-10 07:00", None),
    "gbif_blank_type.tsv": ({}, (-90.87, -0.47), "2009-03-01 00:00", "species"),
    "buenos_aires_category.csv": ({}, (-58.46, -34.61), "2016-03-10 07:15", None),
    "points.kml": ({}, (-97.01, 36.02), None, None),
}


@pytest.fixture
def cases(data):
    if not (folder := data.parent / "cases").is_dir():
        pytest.skip("there is no folder of cases beside PYQUAD_DATA")
    return folder


@pytest.mark.parametrize("name", CASES)
def test_the_first_event(cases, name):
    options, place, time, category = CASES[name]
    found = read(cases / name, **options)
    assert found.places[0] == pytest.approx(place, abs=0.03)
    assert (found.times[0], found.layout.category) == (time and f"{time}:00", category)
    assert not found.rejects


@pytest.mark.parametrize(
    ("name", "warnings"), [("usgs_strays.csv", 0), ("polar_warning_twice.csv", 1)]
)
def test_remote_earthquakes_are_kept_and_warnings_come_once(db, cases, name, warnings, caplog):
    assert db.load(cases / name, "c").strays == 0
    caplog.clear()
    assert db.fit("c", by="category").strays == 0
    assert caplog.text.count("Left out") == warnings
