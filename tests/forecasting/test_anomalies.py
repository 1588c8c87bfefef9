"""Surges, shifts, shut weekdays and short histories, through the public class."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from pyquad import InputError
from pyquad.estimators import Forecaster
from pyquad.estimators.forecasting.anomalies import latest_shift, without_surges
from tests.forecasting.town import EAST, HALVES, WEST, day, events, town


def foretold(*frames, **settings):
    frame = pd.concat(frames)
    return Forecaster(**settings).fit(frame[["lon", "lat"]], frame.time, frame.get("category"))


def surging(today, weeks, years):
    """Give 30 more events a day, from the date of `today` in some earlier years."""
    rates = np.zeros(today)
    for back in years:
        rates[today - 365 * back - 3 :][: 7 * weeks] = 30
    return rates


@pytest.mark.parametrize(("today", "weeks"), [(800, 6), (800, 1), (450, 4), (1200, 9)])
def test_a_one_off_surge_comes_back_neither_in_number_nor_in_place(today, weeks):
    steady = events(np.full(today, 10), WEST)
    model = foretold(steady, events(surging(today, weeks, [1]), EAST, seed=1), start=day(today))
    assert model.density_.total == pytest.approx(70, rel=0.12)
    assert model.density_.mass(HALVES["east"]) < 0.06
    assert len(model.params_["learned"][None]["surges"]) == 1


def test_a_surge_of_every_year_does_come_back():
    model = foretold(events(10 + surging(1200, 4, [1, 2, 3])), start=day(1200))
    assert model.density_.total > 200
    assert model.params_["learned"][None]["surges"] == []


@pytest.mark.parametrize(("before", "after"), [(20, 8), (20, 1), (10, 20), (200, 150), (3, 12)])
def test_a_lasting_shift_is_followed_within_three_weeks(before, after):
    model = foretold(events(np.repeat([before, after], [280, 21])), start=day(301))
    assert model.density_.total == pytest.approx(7 * after, abs=2.5 * np.sqrt(7 * after / 3))
    assert model.interval_[0] <= 7 * after <= model.interval_[1]


@pytest.mark.parametrize("rate", [0.3, 3, 30, 300])
@pytest.mark.parametrize("burst", [1, 4])
def test_steady_series_seldom_seem_to_surge_or_shift(rate, burst):
    series = burst * np.random.default_rng(0).poisson(rate, (100, 500)).astype(float)
    recorded = np.ones(500, bool)
    assert sum(latest_shift(daily, np.ones(500)).chance > 0.5 for daily in series) <= 2
    assert sum(without_surges(daily, recorded).min() < 1 for daily in series) <= 3


def test_one_odd_week_is_no_shift():
    daily = np.random.default_rng(0).poisson(np.repeat([20, 60], [280, 7])).astype(float)
    assert latest_shift(daily, np.ones(287)).chance < 0.2


def test_weekdays_that_never_have_events_get_next_to_none():
    weekdays = events(np.tile([20, 20, 20, 20, 20, 0, 0], 30)[:-2])
    assert foretold(weekdays, start=day(208), days=2).density_.total < 0.1
    assert foretold(weekdays, start=day(208), days=3).density_.total == pytest.approx(20, rel=0.1)


def test_two_spans_of_history_give_an_answer_with_wider_intervals():
    frame = events(np.full(600, 30))
    short, long = (foretold(frame[frame.time >= day(n)], days=30) for n in (540, 0))
    assert short.density_.total == pytest.approx(900, rel=0.08)
    assert np.ptp(short.interval_) > 1.3 * np.ptp(long.interval_)


def test_the_class_gives_what_the_database_stores(db):
    db.load(frame := town(), "town")
    report, model = db.forecast("town", "category", days=10), foretold(frame, days=10)
    assert str(model.start_.date()) == report.params["from"]
    assert model.interval_ == (report.params["total"]["low"], report.params["total"]["high"])
    for row, (category, density) in zip(report.rows, model.densities_.items(), strict=True):
        assert db[row["name"]].fetch().distance(density) < 1e-6
        assert (row["low"], row["high"]) == model.intervals_[category]
    assert clone(model).get_params()["days"] == 10


def test_a_stated_zoom_is_that_of_the_finest_tiles_and_the_default_reaches_the_address(db):
    frame = town()
    frame[["lon", "lat"]] = np.random.default_rng(0).choice(frame[["lon", "lat"]][:300], len(frame))
    db.load(frame, "town")
    for zoom, cells, finest in [(None, 21, 25), (17, 17, 17)]:
        name = db.forecast("town", zoom=zoom).collection
        assert db.densities(name).params[0]["zoom"] == cells
        assert db[name].coefficients().z.max() == finest


def test_times_are_read_on_their_own_clock_and_missing_categories_are_one():
    frame = town().assign(category=lambda f: f.category.where(f.category == "FIRE"))
    plain = foretold(frame)
    assert list(plain.densities_) == ["FIRE", None]
    for times in frame.time.dt.tz_localize("Asia/Tokyo"), frame.time.astype(str):
        assert foretold(frame.assign(time=times)).density_ == plain.density_


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        ({"times": [1.0, 2.0]}, "a date or a time for each"),
        ({"times": ["2021-01-01"]}, "a date or a time for each"),
        ({"times": ["1/2/2021", "soon"]}, "texts such as"),
        ({"times": ["2021-01-01", None]}, "Row 1 has no time"),
        ({"categories": ["a"]}, "a value for each"),
        ({"sample_weight": [0, 0]}, "no events"),
        ({}, "needs 14 days"),
    ],
)
def test_bad_input_gets_one_sentence(changes, sentence):
    given = {"X": [WEST, EAST], "times": ["2021-01-01", "2021-01-02"]} | changes
    with pytest.raises(InputError, match=sentence):
        Forecaster().fit(**given)


@pytest.mark.parametrize("start", [day(-5), day(400)])
def test_a_start_that_the_events_cannot_serve_is_named_as_the_class_names_it(start):
    with pytest.raises(InputError) as refusal:
        Forecaster(start=start).fit([WEST] * 30, [day(number) for number in range(30)])
    assert refusal.value.parameters == ["start"]
