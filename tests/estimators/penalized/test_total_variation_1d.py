import numpy as np
import pytest
from sklearn.base import clone

from pyquad.errors import InputError
from pyquad.estimators import TotalVariation1D

RNG = np.random.default_rng(0)
STEP = np.concatenate([RNG.uniform(0, 10, 1000), RNG.uniform(4, 6, 1000)])  # 0.05, and 0.3 between


@pytest.mark.parametrize(("rule", "error"), [("sl1ic", 0.16), ("cv", 0.07), ("universal", 0.16)])
def test_each_rule_recovers_a_step_in_the_datas_units(rule, error):
    """The best penalty errs by 0.06. The paper's rules smooth less, so as to keep narrow peaks."""
    model = TotalVariation1D(penalty=rule).fit(STEP)
    x = np.linspace(-1, 11, 120_001)
    truth = 0.05 * (abs(x - 5) < 5) + 0.25 * (abs(x - 5) < 1)
    assert np.trapezoid(model.value(x), x) == pytest.approx(1, abs=1e-4)
    assert np.trapezoid(abs(model.value(x) - truth), x) < error  # the uniform density has 0.8
    assert model.score_samples([-1, 5]).tolist() == [-np.inf, np.log(model.value(5)[0])]
    assert model.params_["chosen_by"] == rule


@pytest.mark.parametrize("rule", ["sl1ic", "cv"])
def test_a_change_of_units_changes_nothing_else(rule):
    hours, seconds = (TotalVariation1D(penalty=rule).fit(x) for x in (STEP, 1e9 + STEP * 3600))
    assert seconds.values_ * 3600 == pytest.approx(hours.values_, rel=1e-4)
    assert seconds.penalty_ / 3600 == pytest.approx(hours.penalty_)


@pytest.mark.parametrize("rule", ["sl1ic", "cv"])
def test_whole_weights_are_ties(rule):
    x, ties = np.unique(STEP.round(1), return_counts=True)
    model = TotalVariation1D(penalty=rule)
    table, rows = clone(model).fit(x, sample_weight=ties), model.fit(STEP.round(1))
    assert table.values_ == pytest.approx(rows.values_)


def test_moving_ties_apart_does_not_change_the_penalty():
    tied = STEP.round(1)
    apart = tied + np.linspace(0, 1e-9, len(tied))
    first, second = (TotalVariation1D(penalty="universal").fit(x).penalty_ for x in (tied, apart))
    assert first == pytest.approx(second)


def test_the_scale_of_fractional_weights_does_not_matter():
    small = TotalVariation1D().fit(STEP, sample_weight=np.full(len(STEP), 1e-4))
    assert small.values_ == pytest.approx(TotalVariation1D().fit(STEP).values_)


def test_within_sets_the_range_and_leaves_out_the_rest():
    model = TotalVariation1D(within=(5, 20), penalty=1e6).fit(STEP)
    assert model.value([4, 5, 19, 21]) == pytest.approx([0, 1 / 15, 1 / 15, 0])
    assert model.params_["events"] == (STEP >= 5).sum()
    assert model.score([4, 6]) == pytest.approx(-np.log(15))


def test_a_peak_at_midnight_is_one_mode_on_a_circle():
    hours = np.random.default_rng(0).normal(0, 1, 500)
    line = TotalVariation1D(penalty=100).fit(hours % 24)
    circle = TotalVariation1D(penalty=100, period=24).fit(hours)
    assert len(line.modes_) == 2
    assert (circle.modes_ + 12) % 24 == pytest.approx([12], abs=0.5)
    assert circle.value(np.arange(-24, 0, 0.001)).sum() * 0.001 == pytest.approx(1, abs=1e-3)


def test_a_later_period_chooses_the_penalty():
    flat = TotalVariation1D().fit(STEP, X_val=np.linspace(0, 10, 500))
    rough = TotalVariation1D().fit(STEP, X_val=STEP)
    assert flat.params_["chosen_by"] == "later"
    assert np.ptp(flat.values_) < 0.01 < 1 < np.ptp(rough.values_)


def test_the_band_is_as_wide_as_the_estimate_varies():
    def sample(seed):
        return np.random.default_rng(seed).beta(2, 2, 1000)

    model, at = TotalVariation1D(penalty=10, within=(0, 1)), np.linspace(0.1, 0.9, 30)
    curves = [clone(model).fit(sample(seed)).value(at) for seed in range(60)]
    width = np.diff(np.quantile(curves, [0.05, 0.95], axis=0), axis=0).mean()
    band = model.fit(sample(99)).bootstrap_band(at)
    assert (band.upper - band.lower).mean() == pytest.approx(width, rel=0.15)
    assert np.mean((band.lower <= model.value(at)) & (model.value(at) <= band.upper)) > 0.9
    assert model.bootstrap_band(at).upper.tolist() == band.upper.tolist()


@pytest.mark.parametrize(("file", "modes"), [("galaxies.csv", 3), ("hidalgo_stamps.csv", 7)])
def test_the_papers_modes(data, file, modes):
    values = np.loadtxt(data / "classic" / file, skiprows=1)
    assert len(TotalVariation1D().fit(values).modes_) == modes


@pytest.mark.parametrize("rule", ["sl1ic", "cv", "universal"])
@pytest.mark.parametrize("x", [[0.5], [0.5, 0.5], [0, 1], [0, np.nextafter(0.5, 0), 0.5, 1]])
def test_very_few_values(rule, x):
    model = TotalVariation1D(penalty=rule, within=(0, 1)).fit(x)
    assert model.value(np.linspace(0, 1, 10_001)).mean() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("parameters", "x", "message"),
    [
        ({}, [], "two different values"),
        ({}, [3, 3], "two different values"),
        ({}, [1, np.nan], "Entry 1 of X must be a number .* not nan"),
        ({}, ["noon"], "must hold numbers"),
        ({}, np.array(["2020", "2021", "NaT"], "datetime64[s]"), "must hold numbers"),
        ({}, [[1, 2], [3, 4]], "vector"),
        ({"penalty": "aic"}, [1, 2], "a number, sl1ic, cv or universal"),
        ({"penalty": -1}, [1, 2], "from 0"),
        ({"within": (5, 1)}, [1, 2], "low, high"),
        ({"within": (5, 6)}, [1, 2], "between 5 and 6"),
        ({"within": (0, 6), "period": 24}, [1, 2], "not both"),
    ],
)
def test_mistakes(parameters, x, message):
    with pytest.raises(InputError, match=message):
        TotalVariation1D(**parameters).fit(x)
