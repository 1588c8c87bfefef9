"""Each solver on a grid reaches the optimum that CVXPY finds, in the units that users give."""

import cvxpy as cp
import numpy as np
import pytest

from pyquad.estimators import NonlocalSobolev, Sobolev, TotalVariation
from pyquad.estimators.penalized.grid import primal_dual
from pyquad.estimators.penalized.grid.likelihood import Likelihood
from pyquad.estimators.penalized.grid.nystrom import nystrom, patch_kernel
from pyquad.estimators.penalized.grid.penalties import Variation
from pyquad.estimators.penalized.grid.splitting import TIME_STEP
from pyquad.estimators.penalized.lattice import Lattice
from pyquad.estimators.penalized.solution import Stopping
from tests.estimators.penalized import convex, scenes

SHAPE = (12, 12)
EVENTS = scenes.draw(scenes.town(12), 250)
WEIGHTS = np.random.default_rng(1).uniform(0.5, 3, len(EVENTS))
COUNTS, AREAS = scenes.counts(EVENTS, SHAPE, WEIGHTS), scenes.areas(SHAPE)
OPEN = scenes.town(12) > 0
BANDS = np.stack([scenes.town(12), np.random.default_rng(2).random(SHAPE) * 40]) * OPEN
PLACE = {"zoom": scenes.ZOOM, "within": scenes.box(0, 0, 12, 12), "max_tiles": 1000}


def fitted(estimator, **parameters):
    model = estimator(covariate=scenes.Picture(BANDS), **PLACE, **parameters)
    model.fit(EVENTS, sample_weight=WEIGHTS)
    assert model.converged_
    return scenes.values(model, SHAPE)[OPEN]


def gap(f, penalty):
    return convex.Problem(COUNTS[OPEN], AREAS[OPEN], penalty).gap(f)


def dense_laplacian(radius):
    """Give I - D^(-1/2) W D^(-1/2) from every pair of patches."""
    scaled = BANDS / BANDS[:, OPEN].std(axis=1)[:, None, None]
    framed = np.pad(scaled, [(0, 0), (radius, radius), (radius, radius)], "symmetric")
    side = 2 * radius + 1
    patches = np.array([framed[:, i : i + side, j : j + side] for i, j in np.argwhere(OPEN)])
    squares = (patches[:, None] - patches[None]) ** 2 * patch_kernel(radius)
    affinity = np.exp(-squares.sum(axis=(3, 4)).mean(axis=2))
    degree = affinity.sum(axis=1)
    return np.eye(len(degree)) - affinity / np.sqrt(np.outer(degree, degree))


@pytest.mark.parametrize("solver", ["primal-dual", "split-bregman"])
@pytest.mark.parametrize("border", ["neumann", "dirichlet"])
@pytest.mark.parametrize("penalty", [0, 15, 150, 3000])
def test_total_variation(solver, border, penalty):
    f = fitted(TotalVariation, penalty=penalty, spread=0, solver=solver, border=border)
    side = np.sqrt(AREAS[OPEN].mean())
    assert abs(gap(f, convex.variation(OPEN, penalty * side, border))) < 1e-4


def test_split_bregman_does_not_stop_short_under_a_penalty_that_flattens_everything():
    f = fitted(TotalVariation, penalty=1e5, spread=0, solver="split-bregman")
    assert abs(gap(f, convex.variation(OPEN, 1e5 * np.sqrt(AREAS[OPEN].mean())))) < 1e-4


def test_total_variation_on_cells_of_unequal_area_that_span_several_blocks():
    rng = np.random.default_rng(3)
    areas = rng.uniform(0.1, 1, (34, 34)) * (rng.random((34, 34)) > 0.1)
    counts, lattice = rng.poisson(2 * scenes.town(34) * areas)[areas > 0], Lattice.of(areas)
    data = Likelihood.of(lattice, lattice.cells, counts.astype(float))
    u = primal_dual.solve(data, Variation(0.3), Stopping(1e-4, 10_000)).density[lattice.cells]
    penalty = convex.variation(areas > 0, 0.3 * counts.sum() * areas[areas > 0].mean())
    assert abs(convex.Problem(counts, areas[areas > 0], penalty).gap(u / areas.sum())) < 1e-4


@pytest.mark.parametrize("beta", [0, 1e2, 1e4, 1e6])
def test_sobolev(beta):
    assert abs(gap(fitted(Sobolev, penalty=beta), convex.roughness(OPEN, beta))) < 1e-4


@pytest.mark.parametrize(
    ("alpha", "beta", "confinement"),
    [(0, 1e3, 0.999), (5e3, 1e3, 0), (5, 1e3, 0.999), (300, 0, 0.999), (1e4, 1e4, 0.9)],
)
def test_nonlocal(alpha, beta, confinement):
    sizes = {"patch_radius": 1, "n_eigenvectors": 400}  # every cell is sampled, so W is exact
    f = fitted(
        NonlocalSobolev, nonlocal_penalty=alpha, penalty=beta, confinement=confinement, **sizes
    )
    values, vectors = np.linalg.eigh(dense_laplacian(1))
    prices = alpha * AREAS[OPEN].mean() * values.clip(0) / (1 - confinement * values)
    root, local = np.sqrt(prices)[:, None] * vectors.T, convex.roughness(OPEN, beta)
    uniform = 1 / AREAS[OPEN].sum()
    assert abs(gap(f, lambda f: local(f) + cp.sum_squares(root @ (f - uniform)))) < 1e-4


@pytest.mark.parametrize("alpha", [0, 2e3])
def test_splitting_follows_a_dense_implementation(alpha):
    """The scheme only approximates the objective, so its steps are checked, not its optimum."""
    beta, kept, steps = 2e3, 10, 25
    model = NonlocalSobolev(
        covariate=scenes.Picture(BANDS), nonlocal_penalty=alpha, penalty=beta, **PLACE
    )
    model.set_params(solver="splitting", confinement=0, patch_radius=1, n_eigenvectors=kept)
    model.set_params(tol=0, max_iter=steps).fit(EVENTS, sample_weight=WEIGHTS)

    is_open, size, km2, total = OPEN.ravel(), OPEN.sum(), AREAS[OPEN].sum(), WEIGHTS.sum()
    values, vectors = (part[..., :kept] for part in np.linalg.eigh(dense_laplacian(1)))
    project = vectors / (1 + TIME_STEP * 2 * alpha / (km2 * total) * values) @ vectors.T
    grid = sum((d.T @ d).toarray() for d in convex.differences(np.ones(SHAPE, bool)))
    diffuse = np.linalg.inv(np.eye(OPEN.size) + TIME_STEP * beta * size / km2**2 / total * grid)
    push, area = TIME_STEP / 2 * COUNTS[OPEN] / total * size, AREAS[OPEN] / km2 * size
    u = np.ones(size)
    for _ in range(steps):
        u = u + push / np.maximum(u, np.sqrt(push) + 1e-30)
        u = 1 + project @ (u - 1) if alpha else u
        u = diffuse[is_open][:, is_open] @ (u + push / np.maximum(u, np.sqrt(push) + 1e-30))
        u = np.maximum(u - (area @ u - size) / (area @ area) * area, 0)
        u *= size / (area @ u)
    assert scenes.values(model, SHAPE)[OPEN] * km2 == pytest.approx(u, abs=2e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("share", "kept", "error"), [(1, 5, 1e-5), (0.5, 2, 0.06)])
def test_nystrom_finds_the_leading_eigenvectors(share, kept, error, seed):
    """From the third on, the eigenvalues are too close for a sample to tell the vectors apart."""
    values, vectors = np.linalg.eigh(dense_laplacian(1))
    sample = np.random.default_rng(seed).choice(OPEN.sum(), int(share * OPEN.sum()), replace=False)
    spectrum = nystrom(BANDS, OPEN, sample, radius=1, n_eigenvectors=kept)
    assert spectrum.values == pytest.approx(1 - values[:kept], abs=error)
    assert np.abs(np.diag(spectrum.vectors @ vectors[:, :kept])) == pytest.approx(1, abs=error)


def test_nystrom_copes_with_equal_patches():
    halves = (np.indices((1, 8, 8))[2] < 4).astype(float)
    spectrum = nystrom(halves, np.ones((8, 8), bool), np.arange(64), radius=0, n_eigenvectors=9)
    assert spectrum.values == pytest.approx([1, np.tanh(2)], abs=1e-5)  # affinities 1 and e⁻⁴
    assert spectrum.vectors @ spectrum.vectors.T == pytest.approx(np.eye(2), abs=1e-5)


def test_the_patch_kernel_is_the_papers():
    weights = [sum(1 / (2 * d + 1) ** 2 for d in range(max(i, 1), 6)) / 5 for i in range(6)]
    assert patch_kernel(5)[5, 5:] == pytest.approx(weights)
    assert patch_kernel(5).sum() == pytest.approx(1)


def test_spreading_keeps_the_events_on_their_side_of_closed_ground():
    lattice = Lattice.of(np.ones((41, 45)) * (np.arange(45) != 41))
    data = Likelihood.of(lattice, lattice.index(np.array([20]), np.array([20])), np.ones(1))
    near, far = (lattice.image(data.spread(sigma).counts) / lattice.size for sigma in (2.5, 20))
    assert near.sum(axis=1) @ (np.arange(41) - 20) ** 2 == pytest.approx(2.5**2, rel=1e-3)
    assert far[:, :41].sum() == pytest.approx(1, rel=1e-4)
    assert not far[:, 41:].any()
