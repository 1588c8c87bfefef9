"""The arguments of a load are checked before anything is read."""

import numpy as np
import pandas as pd
import pytest

from pyquad.errors import InputError
from pyquad.jobs.load.options import make_request
from pyquad.jobs.load.sources import open_sources


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_zone": "UTC"}, "did you mean 'timezone'"),
        ({"swap": "no"}, "swap takes True or False"),
        ({"lon": 0, "lat": 1}, "lon takes text"),
        ({"time": True}, "time takes a column's name"),
        ({"where": 5}, "where takes a dict"),
        ({"header_line": "2"}, "header_line takes a whole number"),
        ({"header_line": 10_001}, "up to 10,000"),
        ({"decimal": ";"}, "`decimal` takes"),
        ({"since": "2025", "until": "2024"}, "`since` must be before `until`"),
        ({"full": True, "allow_truncated": True}, "would delete"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_request(options)


def test_where_takes_any_collection_of_values():
    assert make_request({"where": {"ward": np.array([7, 9])}}).where == {"ward": ["7", "9"]}


@pytest.mark.parametrize("source", [pd.Series([1]), np.zeros((2, 3)), {"lat": 1}, 3, "", "x" * 300])
def test_what_is_no_source_is_refused(source):
    with pytest.raises(InputError):
        open_sources(source)


@pytest.mark.parametrize(
    "text",
    [
        "postgresql+psycopg://me:s3cret@db.example/city",
        "host=db.example password=s3cret",
        "me:s3cret@data.city.example/stops.csv",
        "data.city.example/stops.csv?token=s3cret",
        "https:/me:s3cret@data.city.example/stops.csv",
    ],
)
def test_a_mistyped_url_is_refused_without_its_secret(text):
    with pytest.raises(InputError, match="starts with https://") as caught:
        open_sources(text)
    assert "s3cret" not in str([caught.value, caught.value.__context__])


def test_a_pattern_finds_files_at_any_depth_and_no_folders(tmp_path):
    (tmp_path / "2024/01").mkdir(parents=True)
    (tmp_path / "2024/01/street.csv").touch()
    assert [source.name for source in open_sources(tmp_path / "**/*")] == ["street"]
