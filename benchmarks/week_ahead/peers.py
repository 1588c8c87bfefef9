"""The rivals. They do not depend on pyquad's forecast, so their scores are cached between runs."""

import itertools
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from joblib import Memory
from scipy.ndimage import gaussian_filter
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.week_ahead.chicago import RASTER, Series, fine_tiles, mondays

remembered = Memory(Path(tempfile.gettempdir()) / "pyquad-week-ahead", verbose=0).cache

HALF_LIVES = (60, 120, 240, 480, 2_000)
BANDWIDTHS = (0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4)  # in cells

LAGS, SMOOTHS = (7, 30, 120, 365, 2_000), (0, 1, 3, 8)
POOLED_LAGS, POOLED_SMOOTHS = (30, 2_000), (0, 1, 4)
LEAVES = (8, 24)
WEEKS_TRAINED, WEEKS_VALIDATED, WEEKS_BETWEEN_FITS = 52, 8, 26
EMPTY_CELLS_A_WEEK = 2_500


def smoothed(counts, bandwidth):
    return gaussian_filter(counts.reshape(RASTER.shape), bandwidth, truncate=3.5).ravel()


@remembered
def kernel(category, year):
    """Score a Gaussian kernel over faded events, with the settings that were best in hindsight.

    Each measure has its own best settings.
    """
    events, scores = Series(category), []
    for monday, half_life in itertools.product(mondays(year), HALF_LIVES):
        past = events.between(0, monday)
        counts = RASTER.count(past, 0.5 ** ((monday - events.day[: len(past)]) / half_life))
        for bandwidth in BANDWIDTHS:
            mass = smoothed(counts, bandwidth).astype(float)
            scores.append(RASTER.score(mass / mass.sum(), events.between(monday, monday + 7)))
    scores = np.reshape(scores, (52, -1, 4))
    return scores[:, scores.sum(axis=0).argmax(axis=0), np.arange(4)]


def lagged(events, monday, lags, smooths):
    rates = (RASTER.count(events.between(monday - lag, monday)) / min(lag, monday) for lag in lags)
    return [smoothed(rate, bandwidth) for rate in rates for bandwidth in smooths]


@cache
def everyone(*, fine=False):
    return Series(fine=fine)


@cache
def pooled_features(monday):
    return lagged(everyone(), monday, POOLED_LAGS, POOLED_SMOOTHS)


def features(events, monday):
    return np.column_stack(lagged(events, monday, LAGS, SMOOTHS) + pooled_features(monday))


def fine_features(events, fine, monday):
    """Give each fine tile its pixel's features, and its own lagged counts."""
    own = [(fine, lag) for lag in LAGS] + [(everyone(fine=True), lag) for lag in POOLED_LAGS]
    counts = [
        fine_tiles().count(of.between(monday - lag, monday)) / min(lag, monday) for of, lag in own
    ]
    return np.column_stack([features(events, monday)[fine_tiles().pixel], *counts])


def training_rows(counts, monday, table, own, pooled):
    """Keep every cell with an event, and draw empty ones by how busy they are, with weights."""
    busy = (own / own.sum() + pooled / pooled.sum()) / 2
    chance = np.where(counts > 0, 1, np.clip(EMPTY_CELLS_A_WEEK * busy, 0.003, 1))
    kept = np.random.default_rng(monday).random(len(counts)) < chance
    return table[kept], counts[kept], 1 / chance[kept]


def trained(weeks):
    """Choose the trees' size and number on the last weeks, and then fit to all the weeks."""

    def fit(rows, **settings):
        model = HistGradientBoostingRegressor(
            loss="poisson",
            learning_rate=0.08,
            min_samples_leaf=200,
            l2_regularization=20,
            max_features=0.5,
            early_stopping=False,
            random_state=0,
            **settings,
        )
        return model.fit(*map(np.concatenate, zip(*rows, strict=True)))

    table, counts, weights = map(np.concatenate, zip(*weeks[-WEEKS_VALIDATED:], strict=True))
    tried = {}
    for leaves in LEAVES:
        model = fit(weeks[:-WEEKS_VALIDATED], max_leaf_nodes=leaves, max_iter=160)
        for trees, rate in enumerate(model.staged_predict(table), 1):
            tried[leaves, trees] = counts @ np.log(rate / (weights @ rate))
    leaves, trees = max(tried, key=tried.get)
    return fit(weeks, max_leaf_nodes=leaves, max_iter=trees)


def replay(year, rows_of, score):
    """Fit twice a year on the weeks before, and score each week. `rows_of` gives a week's rows."""
    earlier = mondays(year)[0] - 7 * np.arange(WEEKS_TRAINED, 0, -1)
    weeks, scores = [training_rows(*rows_of(day)) for day in earlier if day > 60], []
    for week, monday in enumerate(mondays(year)):
        if week % WEEKS_BETWEEN_FITS == 0:
            model = trained(weeks[-WEEKS_TRAINED:])
        rows = rows_of(monday)
        scores.append(score(model, rows[2], monday))
        weeks.append(training_rows(*rows))
    return np.array(scores)


@remembered
def boosting(category, year):
    """Score Poisson gradient boosting on the lagged, smoothed counts of the class and of all."""
    events = Series(category)

    def rows_of(monday):
        table, counts = features(events, monday), RASTER.count(events.between(monday, monday + 7))
        return counts, monday, table, table[:, 16] + table[:, 17], table[:, 23]  # the longest lags

    def score(model, table, monday):
        near = table.any(axis=1)  # the cells far from every event are all alike
        mass = np.full(len(table), model.predict(0 * table[:1])[0])
        mass[near] = model.predict(table[near])
        return RASTER.score(mass / mass.sum(), events.between(monday, monday + 7))

    return replay(year, rows_of, score)


@remembered
def fine_boosting(category, year):
    """Give the hits of a second model, which is trained on the fine tiles themselves."""
    events, fine, known = Series(category), Series(category, fine=True), fine_tiles().first_day

    def rows_of(monday):
        table = fine_features(events, fine, monday)[known < monday]
        counts = fine_tiles().count(fine.between(monday, monday + 7))[known < monday]
        return counts, monday, table, table[:, -3], table[:, -1]

    def score(model, table, monday):
        mass = np.zeros(len(known))
        mass[known < monday] = model.predict(table)
        return fine_tiles().hits(mass, monday, fine.between(monday, monday + 7))

    return replay(year, rows_of, score)


def counting(category, year):
    """Give the hits of the fine tiles that have had the most events."""
    fine, tiles = Series(category, fine=True), fine_tiles()
    return np.array(
        [
            tiles.hits(
                tiles.count(fine.between(0, monday)), monday, fine.between(monday, monday + 7)
            )
            for monday in mondays(year)
        ]
    )
