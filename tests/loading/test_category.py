"""The category is the kind of event, or else there is none."""

import pytest

from tests.loading.reading import as_csv, read

KINDS, OTHERS = ["theft", "fire"] * 4, ["red", "red", "blue", "blue"] * 2


def layout(columns):
    rows = [[48.85, 2.35, *row] for row in zip(*columns.values(), strict=True)]
    return read(as_csv([["lat", "lon", *columns], *rows])).layout


@pytest.mark.parametrize(
    "columns",
    [
        {"type": ["photo", *[""] * 7]},
        {"type": ["photo", "NA", "NULL", *["-"] * 5]},
        {"num_types": [1, 2] * 4},
        {"class": ["Local", "Minor Arterial"] * 4},
        {"type": ["St", "Ave"] * 4},
        {"ADDRTYPE": OTHERS},
        {"barrio": OTHERS},
        {"시군구": OTHERS},
        {"class_count": [1, 2] * 4},
        {"死亡受傷人數": ["死亡1;受傷0", "死亡1;受傷1"] * 4},
        {"bilan": ["1 tué, 0 blessé", "1 tué, 2 blessés"] * 4},
        {"TIPO_DE_CALLE": OTHERS},
        {"accident_road_type": OTHERS},
        {"crash type of junction": OTHERS},
        {"Wegtype": OTHERS},
        {"도로형태": OTHERS},
        {"事故位置大類別名稱": OTHERS},
        {"xyz_type": ["Junction", "Roundabout"] * 4},
        {"arrest": ["Y", "N"] * 4},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_what_is_never_the_category(columns):
    assert layout(columns).category is None
    assert layout({**columns, "fire_type": KINDS}).category == "fire_type"


@pytest.mark.parametrize(
    "name",
    ["road_accident_type", "acc_type", "species", "사고유형", "事故類型", "案件类别", "罪名"],
)
def test_names_for_the_kind_of_event(name):
    assert layout({"colour": OTHERS, name: KINDS}).category == name


def test_blanks_in_rows_that_are_no_events_do_not_count():
    assert read("lat,lon,id,type\n48.85,2.35,1,fire\n,,2,\n,,3,\n").layout.category == "type"


@pytest.mark.parametrize("names", [("abc_type", "xyz_type"), ("abc", "xyz")])
def test_in_doubt_the_candidates_are_named(names):
    found = layout(dict(zip(names, (KINDS, OTHERS), strict=True)))
    assert found.category is None
    assert f"could also be {names[0]!r}, {names[1]!r}" in found.notes()[3]


def category_of(**columns):
    rows = [[41.88, -87.63, *cells] for cells in zip(*columns.values(), strict=True)]
    return read(as_csv([["lat", "lon", *columns], *rows])).layout.category


def test_a_bare_name_on_one_value_gives_way_to_a_kind_that_varies():
    rank, birds = ["species"] * 19 + ["hybrid"], ["Wren", "Owl"] * 10
    assert category_of(category=rank, common_name=birds) == "common_name"
    assert category_of(type=["incident"] * 20, offense=["Theft", "Arson"] * 10) == "offense"
    assert category_of(type=["earthquake"] * 19 + ["blast"], magType=["ml", "mb"] * 10) == "type"


def test_the_codes_of_states_are_no_kinds_of_events():
    assert category_of(abbr=["OK", "KS", "TX"] * 4) is None
    assert category_of(abbr=["TH", "BG", "RB"] * 4) == "abbr"
