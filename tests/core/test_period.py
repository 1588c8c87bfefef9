"""Periods as users write them, and as sentences name them."""

import pandas as pd
import pytest

from pyquad import InputError
from pyquad.core.period import Period, during, parse_moment


def parse(given):
    return Period.parse(given, "before", lambda moment: moment)


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("2016", pd.Period("2016", "Y")),
        ("2016.0", pd.Period("2016", "Y")),
        ("2016-Q4", pd.Period("2016Q4")),
        ("2016q1", pd.Period("2016Q1")),
        ("2016-02", pd.Period("2016-02")),
        ("2020-W53", pd.Period("2021-01-01", "W")),
        ("2016-02-29", pd.Period("2016-02-29")),
    ],
)
def test_a_named_period_is_that_of_pandas(text, same):
    assert parse(text) == Period(same.start_time, (same + 1).start_time)
    assert parse_moment(text) == same.start_time


@pytest.mark.parametrize("text", ["2016-Q5", "2016-Q0", "2016-W54", "2017-02-29", "a/b/c", "9999"])
def test_what_is_no_period_is_refused(text):
    with pytest.raises(InputError, match="`before` is a period such as"):
        parse(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2015/2018", "2015 to 2017"),
        ("2016-03", "March 2016"),
        ("2016-Q1/2016-Q3", "January 2016 to June 2016"),
        ("2016-W10", "2016-03-07 to 2016-03-13"),
        ("2016-03-07T06:00/2016-03-08", "2016-03-07 06:00 to 2016-03-08 00:00"),
    ],
)
def test_words_name_the_first_day_and_the_last(text, words):
    assert str(parse(text)) == words


def test_the_period_of_densities_is_worded_from_their_params():
    year = {"period": {"since": "2016-01-01", "until": "2017-01-01", "days": 366}}
    holed = {"period": year["period"] | {"days": 184}}
    of_release_2 = {"forecast": {"from": "2018-01-01", "until": "2018-01-02"}}
    assert during(year, year) == " in 2016 (366 days)"
    assert during(holed) == " in 2016 (184 days with data)"
    assert during(of_release_2) == " in 2018-01-01 (1 day)"
    assert during(year, of_release_2) == " in periods that differ"
    for by_hand in (None, {}, {"period": "night"}, {"period": 7}, {"forecast": True}):
        assert during(by_hand) == ""
