"""Which days some events cover, where the truth is known."""

import numpy as np
import pytest

from pyquad.core.coverage import Coverage
from pyquad.core.period import DAY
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
