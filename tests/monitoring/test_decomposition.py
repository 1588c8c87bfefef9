"""The solver of the paper's problem 3, against CVXPY and dense Kronecker matrices."""

from functools import reduce

import cvxpy as cp
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from pyquad.estimators.monitoring.decomposition import Decomposition
from pyquad.estimators.monitoring.fused_lasso import fused_lasso
from pyquad.estimators.monitoring.kernel_basis import KernelBasis, cross_validate
from pyquad.estimators.monitoring.windows import Windows, compact_groups


def penalty(theta, sparsity, fusion):
    return sparsity * np.abs(theta).sum() + fusion * np.abs(np.diff(theta)).sum()


def kronecker(bases, shape):
    return reduce(
        np.kron, [np.eye(n) if b is None else b for b, n in zip(bases, shape, strict=True)]
    )


@pytest.mark.parametrize(("length", "fusion"), [(2, 0.3), (30, 0.0), (30, 0.7), (30, 50.0)])
def test_the_proximal_step_is_the_minimum(length, fusion):
    scales = np.geomspace(0.05, 1, 15)[:, None]  # the smallest rows come out as 0 throughout
    values = (scales * np.random.default_rng(length).normal(0.5, 1, (15, length))).round(1)  # ties
    h = cp.Variable(values.shape)
    loss = cp.sum_squares(h - values) / 2 + 0.2 * cp.sum(cp.abs(h))
    cp.Problem(cp.Minimize(loss + fusion * cp.sum(cp.abs(cp.diff(h, axis=1))))).solve(cp.CLARABEL)
    np.testing.assert_allclose(fused_lasso(values, 0.2, fusion), h.value, atol=2e-4)


@pytest.mark.parametrize("case", ["paper", "a basis for every mode", "four modes"])
def test_the_solver_reaches_the_optimum_of_cvxpy(case):
    rng = np.random.default_rng(1)
    shape = (8, 2, 2, 6) if case == "four modes" else (8, 3, 8)
    trend = [rng.normal(size=(8, 3)), *[None] * (len(shape) - 1)]
    hot = [None] * len(shape)
    if case == "a basis for every mode":
        trend[1:] = np.ones((3, 1)), np.vander(np.arange(8.0), 2)
        hot[:2] = np.eye(8) + 0.3 * np.eye(8, k=1), rng.normal(size=(3, 2))
    data = rng.normal(size=shape)
    data[2, ..., 4:] += 3
    parts = Decomposition(trend, hot).solve(data, 0.8, 1.5, tol=1e-9)

    b_trend, b_hot = kronecker(trend, shape), kronecker(hot, shape)
    mean, theta = (
        cp.Variable(b_trend.shape[1]),
        cp.Variable((b_hot.shape[1] // shape[-1], shape[-1])),
    )
    noise = data.ravel() - b_trend @ mean - b_hot @ cp.vec(theta, order="C")
    cost = 0.8 * cp.sum(cp.abs(theta)) + 1.5 * cp.sum(cp.abs(cp.diff(theta, axis=1)))
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(noise) + cost)).solve(cp.CLARABEL)

    residual = data - parts.trend - parts.hotspots
    assert (residual**2).sum() + penalty(parts.coefficients, 0.8, 1.5) == pytest.approx(
        optimum, rel=1e-7
    )
    np.testing.assert_allclose(residual.ravel(), noise.value, atol=1e-3)
    assert 0 < np.count_nonzero(parts.coefficients) < parts.coefficients.size


def test_stopping_short_is_reported():
    data = np.random.default_rng(0).normal(size=(8, 2, 6))
    with pytest.warns(ConvergenceWarning, match="2 iterations"):
        Decomposition([np.ones((8, 1)), None, None]).solve(data, 0.1, 0.1, max_iter=2)


def test_the_cusum_crosses_when_the_fused_lasso_of_the_past_turns_positive():
    sparsity, fusion, shifts = 0.5, 3.0, np.array([[1.0]])
    crossed = []
    for seed in range(20):
        series = np.r_[np.full(10, -3.0), np.random.default_rng(seed).normal(0.6, 1, 30)]
        windows, cusums = Windows.around(np.zeros((1, 1)), 1, 1), np.zeros((1, 1, 1, 1))
        for t, value in enumerate(series):
            cusum = windows.advance(
                cusums, np.array([[value]]), np.ones((1, 1)), shifts, shifts / 2
            )
            assert (cusum.item() > fusion) == (
                fused_lasso(series[: t + 1], sparsity, fusion)[-1] > 0
            )
            if cusum.item() > fusion:
                crossed.append(t)
                break
    assert len(crossed) > 10


def test_cross_validation_follows_the_trend_that_is_there():
    rng, line = np.random.default_rng(2), np.arange(200.0)[:, None]
    noise, weight = rng.normal(size=(1, 200, 100)), np.ones((1, 200))
    wavy = noise + 3 * np.sin(line / 12 + rng.uniform(0, 7, 100))
    chosen = cross_validate(line, wavy, weight, 0)
    assert chosen.bandwidth < cross_validate(line, noise, weight, 0).bandwidth
    left = np.linalg.lstsq(chosen.at(line), wavy[0])[1].sum() / wavy.size
    assert left < 1.2  # of 5.5


def test_a_trend_basis_cannot_fit_everything():
    positions = np.random.default_rng(3).uniform(size=(64, 2))
    assert KernelBasis.over(positions, 1e-3).at(positions).shape[1] <= 8


def test_every_block_of_four_tiles_is_a_window():
    grid = np.random.default_rng(4).permutation(np.argwhere(np.ones((7, 7)))) * 2.0**-14 + 0.3
    windows = {frozenset(row) for row in compact_groups(grid, 0, 4).tolist()}
    steps = np.round((grid - 0.3) * 2**14)
    for corner in np.argwhere(np.ones((6, 6))):
        block = np.flatnonzero(((steps >= corner) & (steps <= corner + 1)).all(axis=1))
        assert frozenset(block.tolist()) in windows
