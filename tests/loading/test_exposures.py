"""Populations as people have them: with thousands marks, codes for no figure, and keys."""

import logging

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pyquad import InputError
from pyquad.loaders.exposure import join_exposure, read_exposure
from pyquad.loaders.regions import read_each_shape, read_regions
from tests.loading.reading import as_csv

BOXES = shapely.box(10 + np.arange(4) / 100, 50, 10.01 + np.arange(4) / 100, 50.01)
WORLD = (-180, -85, 180, 85)
TRACTS = gpd.GeoDataFrame(
    {
        "name": ["St. John's", "Köln-Süd", "Bath & Wells", "North"],
        "geoid": ["06001000100", "06001000200", "06001010100", "06003000100"],
        "side": ["west", "west", "east", "east"],
    },
    geometry=BOXES,
    crs=4326,
)
PEOPLE = [1200, 950, 1050, 800]


def amounts(tmp_path, cells):
    rows = zip("ABCD", cells, shapely.to_wkt(BOXES), strict=True)
    (tmp_path / "p.csv").write_text(as_csv([("name", "pop", "wkt"), *rows], delimiter=";"))
    return read_exposure(tmp_path / "p.csv", "pop", WORLD).amounts.tolist()


def joined(table, column=None, key="key"):
    found = join_exposure(table, key, "people", read_regions(TRACTS, column))
    return found.amounts[np.argsort(shapely.bounds(found.shapes)[:, 0])].tolist()


@pytest.mark.parametrize(
    ("cells", "expected", "said"),
    [
        ("1.200|950|1.050|800", PEOPLE, ""),
        ("1,200|950|1,050|800", PEOPLE, ""),
        ("1 200|950|1'050|800", PEOPLE, ""),
        ("1.200,5|950|1.050|0,5", [1200.5, 950, 1050, 0.5], ""),
        ("1.200|950.000|0.250|8.000", [1.2, 950, 0.25, 8], ""),
        ("1.234|950|1.051|800", [1234, 950, 1051, 800], "1.234 is read as 1234"),
        ("1,234|2,950|1,051|3,801", [1234, 2950, 1051, 3801], "1,234 is read as 1234"),
        ("1.234|2.950|1.051|3.801", [1.234, 2.95, 1.051, 3.801], "1.234 is read as 1.234"),
        ("7|-666666666|-9999|(X)", [7], "3 rows with no number in 'pop', which has '-666666666'"),
    ],
)
def test_counts_as_they_are_written(tmp_path, cells, expected, said, caplog):
    assert amounts(tmp_path, cells.split("|")) == expected
    assert said in caplog.text if said else not caplog.text


def test_a_format_with_numbers_of_its_own_has_no_thousands_marks(tmp_path, caplog):
    table = TRACTS.assign(people=[1.234, 950, 1.051, 800])
    table.to_file(tmp_path / "p.geojson")
    table.to_wkt().to_excel(tmp_path / "p.xlsx")
    for source in (table, tmp_path / "p.geojson", tmp_path / "p.xlsx"):
        assert not caplog.text  # only a spreadsheet's cell could also be text
        assert read_exposure(source, "people", WORLD).amounts.tolist() == table.people.tolist()


def test_a_spreadsheet_may_hold_its_counts_as_text(tmp_path):
    table = pd.DataFrame({"key": TRACTS.name, "people": ["1.200", "950", "1.051", "800"]})
    table.to_excel(tmp_path / "p.xlsx")
    assert joined(tmp_path / "p.xlsx") == [1200, 950, 1051, 800]


@pytest.mark.parametrize(("key", "column"), [("GEO_ID", "P1_001N"), ("Geography", "Total:")])
def test_either_row_of_a_census_tables_headings_names_its_columns(tmp_path, key, column):
    rows = zip("1400000US" + TRACTS.geoid, TRACTS.name, PEOPLE, strict=True)
    headings = [("GEO_ID", "NAME", "P1_001N"), ("Geography", "Area Name", " !!Total:")]
    (tmp_path / "p.csv").write_text(as_csv([*headings, *rows]))
    found = join_exposure(tmp_path / "p.csv", key, column, read_regions(TRACTS))
    assert found.amounts.tolist() == PEOPLE


def test_a_negative_count_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="'C' has -12"):
        amounts(tmp_path, [1, 2, -12, 3])


@pytest.mark.parametrize(
    "keys",
    [
        TRACTS.geoid,
        TRACTS.geoid.astype(int),
        TRACTS.geoid.astype(float),
        "1400000US" + TRACTS.geoid,
        "'" + TRACTS.geoid,
        ["ST JOHNS", "koln sud", "Bath and Wells", " north "],
    ],
)
def test_keys_match_however_they_were_kept(tmp_path, keys, caplog):
    table = pd.DataFrame({"key": keys, "people": PEOPLE})[::-1]
    table.to_csv(tmp_path / "t.csv")
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"Notes": ["Source: a census"]}).to_excel(book, sheet_name="About")
        table.to_excel(book, sheet_name="Table 1", startrow=3, index=False)
    for source in (table, table.set_index("key").people, *tmp_path.iterdir()):
        assert joined(source) == PEOPLE
    assert not caplog.text


def test_tracts_keep_their_own_counts_within_a_larger_region():
    assert joined(pd.DataFrame({"key": TRACTS.geoid, "people": PEOPLE}), "side") == PEOPLE
    assert joined(pd.DataFrame({"key": ["east", "west"], "people": [1, 2]})) == [2, 1]


def test_blocks_add_up_in_the_tract_whose_code_they_start_with():
    blocks = [int(f"{tract}100{n}") for tract in TRACTS.geoid for n in (1, 2)]
    assert joined(pd.DataFrame({"key": blocks, "people": range(8)})) == [1, 5, 9, 13]


def test_rows_and_regions_that_are_left_over_or_repeated_are_named(caplog):
    caplog.set_level(logging.INFO)
    table = pd.DataFrame({"key": ["North", "North", "Total"], "people": [1, 2, 3]})
    assert joined(table) == [3]
    assert "1 row whose key names no region: 'Total'" in caplog.text
    assert "are added up, as those of 'North' are" in caplog.text
    assert "no row for 3 shapes" in caplog.text


def test_of_two_numberings_the_user_chooses():
    wards = TRACTS.assign(fid=[1, 2, 3, 4], ward=[4, 3, 2, 1])
    table = pd.DataFrame({"no": [1, 2, 3, 4], "people": PEOPLE})
    with pytest.raises(InputError, match="matches both 'fid' and 'ward'"):
        join_exposure(table, "no", "people", read_regions(wards))
    chosen = join_exposure(table, "no", "people", read_regions(wards, "ward"))
    alike = join_exposure(
        table.rename(columns={"no": "WARD"}), "ward", "people", read_regions(wards)
    )
    assert chosen.amounts.tolist() == alike.amounts.tolist() == PEOPLE[::-1]


def test_mistakes_name_the_remedy():
    table = pd.DataFrame({"key": ["x", "y"], "people": [1, 2]})
    with pytest.raises(InputError, match=r"No value of 'key' .* such as 'x'"):
        joined(table)
    with pytest.raises(InputError, match="as `per_key`"):
        read_exposure(table, "people", WORLD)
    with pytest.raises(InputError, match="give `regions`"):
        join_exposure(table, "key", "people", None)


def test_risk_expects_events_in_proportion_to_a_joined_table(db):
    events = np.random.default_rng(0).uniform((10, 50), (10.04, 50.01), (400, 2))
    db.load(events, "events")
    table = pd.DataFrame({"key": TRACTS.geoid.astype(int), "people": PEOPLE})
    report = db.risk("events", per=table, per_key="key", per_column="people", regions=TRACTS)
    expected = {row["place"]: row["expected"] for row in report.rows}
    assert [expected[name] for name in TRACTS.name] == pytest.approx([120, 95, 105, 80])


def test_each_rule_for_namesakes_and_overlaps_is_stated(caplog):
    sides = read_regions(TRACTS.assign(opened=[2001, 2001, 2005, None]), "side")
    assert sides.column("Opened", "start").tolist() == [2001, 2005]
    assert "count as one region. To tell them apart, `region_column` can be 'name'" in caplog.text
    with pytest.raises(InputError, match="'west' differ in 'geoid'"):
        sides.column("geoid", "start")
    assert read_each_shape(TRACTS, "side").names == list(TRACTS.side)
    assert "each has its own row" in caplog.text
    whole = read_each_shape({"a": BOXES[0], "b": BOXES[0] | BOXES[1]})
    assert whole.shapes[1].area == pytest.approx(2e-4)
    assert "as 'a' and 'b' do. Each is measured whole" in caplog.text
