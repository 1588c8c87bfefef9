"""What every estimator has in common: scikit-learn's conventions, its input and its parameters."""

import inspect
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.utils import estimator_checks

from pyquad import InputError, estimators
from pyquad.estimators import HotspotMonitor, MultiscaleDensity, TotalVariation1D
from tests.estimators.helpers import same_tiles
from tests.estimators.penalized import scenes

SPATIAL = [getattr(estimators, name) for name in estimators.METHODS.values()]
EVERY = [*SPATIAL, TotalVariation1D, HotspotMonitor]

TOWN = scenes.town(12)
EVENTS, LATER = scenes.draw(TOWN, 300), scenes.draw(TOWN, 2000, seed=1)
FRAME = pd.DataFrame(EVENTS, columns=["Longitude", "Latitude"])


def make(kind, **parameters):
    if kind is estimators.NonlocalSobolev:
        parameters = {"covariate": scenes.Picture(TOWN[None]), "patch_radius": 1} | parameters
    return kind(**parameters)


@pytest.fixture(params=SPATIAL)
def model(request):
    """Each spatial estimator, with its penalties given so that it is quick."""
    known = {"penalty": 30, "nonlocal_penalty": 5}
    if request.param is estimators.QuadtreeLasso:
        known = {"penalty": 0.005}
    names = inspect.signature(request.param).parameters
    return make(request.param, zoom=scenes.ZOOM, **{n: known[n] for n in known if n in names})


@pytest.mark.parametrize("kind", EVERY)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
    ],
)
def test_scikit_learns_checks_of_the_constructor(kind, check):
    check(kind.__name__, kind())


@pytest.mark.parametrize("kind", EVERY)
def test_every_parameter_is_checked_before_the_data_is_looked_at(kind):
    for name in inspect.signature(kind).parameters:
        for value in ("text", -3.5, np.nan, {}, 10**400):
            with pytest.raises(InputError, match=f"(?i){name.replace('_', '[-_]')}"):
                make(kind, **{name: value}).fit(None)


def test_shared_parameters_have_the_same_defaults():
    shared = {"zoom": None, "max_tiles": None, "within": None, "random_state": 0}
    for defaults in (kind().get_params() for kind in SPATIAL):
        assert defaults.items() >= shared.items()
        assert (defaults.get("penalty", "cv"), defaults.get("folds", 5)) == ("cv", 5)


def test_lists_and_data_frames_give_the_same_fit_and_are_left_as_they_were(model):
    events, weights = EVENTS.copy(), np.arange(len(EVENTS)) % 3.0
    events.flags.writeable = weights.flags.writeable = False
    given = model.get_params()
    expected = model.fit(events, sample_weight=weights).density_
    assert model.get_params() == given
    for same in (EVENTS.tolist(), FRAME.astype("Float64"), pl.from_pandas(FRAME)):
        assert same_tiles(model.fit(same, None, pd.Series(weights)).density_, expected)


def test_a_clone_is_unfitted_and_a_pickle_is_not(model):
    model.set_params(zoom=np.int64(scenes.ZOOM), max_tiles=np.int32(90)).fit(EVENTS)
    assert json.loads(json.dumps(model.params_)) == model.params_
    assert pickle.loads(pickle.dumps(model)).score(LATER) == model.score(LATER)
    with pytest.raises(NotFittedError):
        clone(model).score(LATER)


def test_a_grid_search_with_weights(model):
    search = GridSearchCV(model, {"max_tiles": [1, 100]}, cv=2, error_score="raise")
    search.fit(FRAME, sample_weight=np.full(len(FRAME), 2))
    assert search.best_params_ == {"max_tiles": 100}
    assert search.best_estimator_.density_.total == 2 * len(FRAME)


def test_a_grid_search_on_plain_numbers():
    numbers = pd.DataFrame({"age": np.random.default_rng(0).normal(size=300)})
    search = GridSearchCV(TotalVariation1D(), {"penalty": [0, 10, 1e6]}, cv=2).fit(numbers)
    assert search.best_params_ == {"penalty": 10}
    assert pickle.loads(pickle.dumps(search)).score(numbers) == search.score(numbers)


@pytest.mark.parametrize("kind", SPATIAL)
def test_a_file_that_lists_every_event_three_times_is_smoothed_as_much(kind):
    model = make(kind, zoom=scenes.ZOOM, max_tiles=100)
    once, thrice = (clone(model).fit(np.repeat(EVENTS[:100], n, axis=0)) for n in (1, 3))
    assert thrice.density_.distance(once.density_) < 1e-3


@pytest.mark.parametrize(
    ("events", "weights", "message"),
    [
        ([], None, "no events"),
        (np.zeros((0, 2)), None, "no events"),
        ([-87.6, 41.8], None, r"shape \(n, 2\)"),
        ([[-87.6, 41.8], [-87.6]], None, "as many in each row"),
        ([["west", "north"]], None, "numbers"),
        ([[-87.6 + 1j, 41.8]], None, "numbers"),
        ([[-87.6, np.nan]], None, "Row 0 of X holds NaN"),
        (FRAME.astype("Float64").shift(-1), None, "Row 299 of X holds NaN"),
        (np.ma.masked_array(EVENTS[:2], [[0, 0], [1, 1]]), None, "Row 1 of X holds NaN"),
        ([[np.inf, 41.8]], None, "finite"),
        ([[35.7, 139.7]], None, "swapped"),
        (EVENTS[:, ::-1], None, "swapped"),
        (pd.DataFrame({"pickup_lat": [51.5], "pickup_lon": [-0.1]}), None, "'pickup_lon' before"),
        (EVENTS[:1], [-1], "from 0 up"),
        (EVENTS[:1], [np.nan], "from 0 up"),
        (EVENTS[:1], [0], "weight above 0"),
        (EVENTS[:1], ["heavy"], "numbers"),
        (EVENTS[:2], [1], "each row"),
        (EVENTS[:2], [1e308] * 2, "1e100"),
    ],
)
def test_bad_events_get_a_sentence(events, weights, message):
    for kind in SPATIAL:
        with pytest.raises(InputError, match=message):
            make(kind).fit(events, sample_weight=weights)


def test_longitudes_past_180_are_scored_as_they_are_fitted():
    events = np.random.default_rng(0).uniform((179.9, -17.1), (180.1, -16.9), (300, 2))
    model = MultiscaleDensity(within=shapely.box(179.9, -17.1, 180.1, -16.9)).fit(events)
    assert model.score(events) == pytest.approx(model.score_samples(events).mean())


def test_an_estimator_is_imported_on_first_use():
    program = """
import sys, pyquad.estimators
assert "KernelDensity" in dir(pyquad.estimators) and "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
