"""Which days some events cover, where the truth is known."""

import numpy as np
import pytest

from pyquad.core.coverage import Coverage
from pyquad.core.period import DAY, Period
from tests.forecasting.town import events, occurrences


def recorded_days(time, days):
    coverage = Coverage.of(time * DAY)
    found = np.isin(np.arange(days), coverage.edges[:-1][coverage.recorded] // DAY)
    last = np.flatnonzero(found)[-1]
    found[last:] |= days - 1 - last <= coverage.lull
    return found


def recorded(rates, days=None):
    time = occurrences(events(rates)).time / DAY
    return recorded_days(time, days or len(rates))


def test_quiet_days_are_recorded_if_such_days_are_usual():
    assert recorded(np.tile([40, 40, 40, 40, 40, 0, 0], 20)).all()
    assert recorded(np.full(400, 0.2))[20:].all()
    assert recorded(np.tile([60] + [0] * 9, 20)).all()


@pytest.mark.parametrize("rate", [2, 3, 4, 6])
def test_days_that_are_empty_by_chance_are_recorded(rate):
    counts = np.random.default_rng(rate).poisson(rate, 400)
    counts[[0, -1]], counts[100], counts[200:230] = rate, 0, 0
    counts[[199, 230]] = rate
    found = recorded_days(np.repeat(np.arange(400.0), counts), 400)
    assert np.flatnonzero(~found[7:]).tolist() == list(range(193, 223))


def test_holes_and_stragglers_are_not_recorded():
    rates = np.repeat([0.05, 200, 0, 200, 0.5], [100, 60, 30, 60, 10])
    np.testing.assert_array_equal(recorded(rates), rates == 200)


def test_a_trickle_of_late_reports_does_not_open_the_record():
    rates = np.append(np.geomspace(0.5, 12, 30), np.full(30, 100))
    np.testing.assert_array_equal(recorded(rates), rates == 100)
    assert recorded(np.repeat([20, 100], [90, 90])).all()  # a quiet season is no trickle


def test_a_last_day_whose_reports_are_still_to_come_is_not_recorded():
    assert recorded(np.repeat([100, 40], [29, 1])).tolist() == [True] * 29 + [False]
    assert recorded(np.tile([100] * 6 + [40], 5)).all()  # Sundays are always quiet


def test_a_last_day_that_is_cut_short_is_not_recorded():
    time = occurrences(events(np.full(30, 100))).time / DAY
    assert recorded_days(time, 30).all()
    assert recorded_days(time[time < 29.6], 30).tolist() == [True] * 29 + [False]
    office_hours = time // 1 + 0.35 + 0.3 * (time % 1)
    assert recorded_days(office_hours, 30).all()
    assert recorded_days(time // 1, 30).all()


def covered(rates, **more):
    counts = np.random.default_rng(0).poisson(rates).astype(float)
    return Coverage.of(np.arange(len(rates)) * float(DAY), counts, **more)


def test_a_season_that_fades_out_is_no_hole():
    rates = np.tile(300 * np.exp(-np.abs(np.arange(365) - 182) / 30) + 1, 3)[150:-150]
    assert covered(rates).recorded.all()


def test_several_last_days_may_be_waiting_for_their_reports():
    assert covered(np.append(np.full(70, 200), [90, 50, 20])).period.days == 70
    assert covered(np.repeat([200, 80], [70, 20])).period.days == 89  # that is a fall


def test_a_missing_day_matters_to_a_week_but_not_to_a_year():
    coverage = covered(np.repeat([100, 0, 100], [200, 1, 164]))
    year, week = Period.between(0, 365 * DAY), Period.between(196 * DAY, 203 * DAY)
    assert coverage.gaps(year) == []
    assert coverage.gaps(week) == [Period.between(200 * DAY, 201 * DAY)]


def test_months_cover_all_their_days_and_a_missing_one_is_a_hole():
    months = np.array(["1900-01", "2016-01", "2016-02", "2016-04", "2016-05"], "datetime64[s]")
    coverage = Coverage.of(months.astype(float), np.full(5, 500), parts=("year", "month"))
    assert str(coverage.period) == "January 2016 to May 2016"
    assert list(map(str, coverage.gaps(coverage.period))) == ["March 2016"]
