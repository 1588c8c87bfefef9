"""Tables of shapes are read as tolerantly as tables of events."""

import pytest

from pyquad.errors import InputError
from pyquad.loaders.covariates import ShapeCovariate, read_covariate
from pyquad.loaders.features import read_features

SQUARE = "POLYGON ((7 50, 8 50, 8 51, 7 51, 7 50))"


@pytest.fixture
def districts(tmp_path):
    text = f"Name;Code;Dichte;Menge;WKT\nKöln;05315;2,5;1,234;{SQUARE}\nLeer;03457;0,5;2;\n"
    (tmp_path / "districts.csv").write_bytes(text.encode("cp1252"))
    return tmp_path / "districts.csv"


def test_names_keep_their_accents_and_leading_zeros(districts):
    features = read_features(districts)
    assert (features.names(), features.names("code")) == (["Köln"], ["05315"])
    assert features.union().bounds == (7, 50, 8, 51)


def test_a_covariates_decimal_commas_are_read_or_refused_if_in_doubt(districts):
    shapes = read_features(districts).geometries
    expected = ShapeCovariate(shapes, [2.5], name="districts.csv:dichte")
    assert read_covariate(districts, "dichte") == expected
    with pytest.raises(InputError, match="decimals or thousands"):
        read_covariate(districts, "Menge")


@pytest.mark.parametrize(("shapes", "values"), [([SQUARE], [1]), ([None], ["many"]), ([], [])])
def test_a_covariate_takes_only_geometries_and_numbers(shapes, values):
    with pytest.raises(InputError):
        ShapeCovariate(shapes, values)


def test_json_that_is_not_geojson_is_refused(tmp_path):
    (tmp_path / "rows.json").write_text('[{"name": "Loop"}]')
    with pytest.raises(InputError, match="not GeoJSON"):
        read_features(tmp_path / "rows.json")
