"""Total variation at the data points: the cells, the solvers and the rules."""

import numpy as np
import pytest
import shapely

from pyquad.estimators import TotalVariation1D, VoronoiTV
from pyquad.estimators.penalized.graph import fitting
from pyquad.estimators.penalized.graph.problem import Graph
from pyquad.estimators.penalized.graph.tessellation import tessellate
from pyquad.estimators.penalized.solution import Stopping
from tests.estimators.penalized import convex, scenes

# A notch, a hole and an island.
REGION = (shapely.box(0, 0, 10, 10) - shapely.box(4, 5, 5, 10) - shapely.box(7, 1, 7.2, 1.2)).union(
    shapely.box(11, 0, 12, 2)
)


def sites_in_region(count, seed=0):
    sites = np.random.default_rng(seed).beta(2, 3, (count, 2)) * 10
    return sites[shapely.contains_xy(REGION, *sites.T)]


@pytest.mark.parametrize("solver", fitting.SOLVERS)
@pytest.mark.parametrize("penalty", [0, 0.5, 8, 1000])
def test_on_a_line_with_ties(solver, penalty):
    data = np.random.default_rng(0).normal(size=150).round(1) * 3
    model = TotalVariation1D(penalty=penalty, solver=solver).fit(data)
    x, ties = np.unique(data, return_counts=True)
    widths = np.diff([x[0], *(x[1:] + x[:-1]) / 2, x[-1]])
    edges = np.column_stack([np.arange(len(x) - 1), np.arange(1, len(x))])
    problem = convex.Problem(ties, widths, convex.steps_along(edges, np.full(len(edges), penalty)))
    assert model.converged_
    assert abs(problem.gap(model.values_)) < 1e-5


def test_on_a_circle():
    x = np.sort(np.random.default_rng(0).vonmises(0, 2, 100) % (2 * np.pi))
    widths = (np.roll(x, -1) - np.roll(x, 1)) % (2 * np.pi) / 2
    edges = np.column_stack([np.arange(100), np.roll(np.arange(100), 1)])
    problem = convex.Problem(np.ones(100), widths, convex.steps_along(edges, np.full(100, 6.0)))
    assert abs(problem.gap(TotalVariation1D(penalty=6, period=2 * np.pi).fit(x).values_)) < 1e-5


@pytest.mark.parametrize("seed", range(20))
def test_the_taut_string_agrees_with_the_cuts(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_cauchy(rng.integers(2, 60))
    weights, penalty = rng.lognormal(0, 2, len(x)), np.ptp(x) * 10 ** rng.uniform(-3, 2)
    string, cuts = (
        TotalVariation1D(penalty=penalty, solver=solver, tol=1e-11).fit(x, sample_weight=weights)
        for solver in ("auto", "min-cut")
    )
    assert string.values_ == pytest.approx(cuts.values_, rel=1e-8, abs=0)


@pytest.mark.parametrize("solver", fitting.SOLVERS)
@pytest.mark.parametrize("penalty", [0, 20, 200, 5000])
def test_on_voronoi_cells(solver, penalty):
    areas, edges, lengths = tessellate(sites_in_region(120), REGION)
    weights = np.random.default_rng(1).integers(1, 6, len(areas)).astype(float)
    graph = Graph.of(weights.sum(), weights, areas, edges, lengths)
    solution = fitting.SOLVERS[solver](graph, penalty, Stopping(1e-4, 20_000), None)
    problem = convex.Problem(weights, areas, convex.steps_along(edges, penalty * lengths))
    assert solution.converged
    assert -1e-6 < problem.gap(solution.density / areas.sum()) <= solution.residual + 1e-6 < 1.1e-4


def test_voronoi_penalties_are_in_km():
    """With a site at the centre of each cell, the Voronoi cells are the grid's."""
    row, column = np.indices((6, 6))
    weights = np.random.default_rng(0).integers(1, 30, 36).astype(float)
    model = VoronoiTV(penalty=10, zoom=scenes.ZOOM, within=scenes.box(0, 0, 6, 6), tol=1e-6)
    model.fit(scenes.lonlat(column.ravel() + 0.5, row.ravel() + 0.5), sample_weight=weights)
    cell, areas = row * 6 + column, scenes.areas((6, 6)).ravel()
    edges = np.array([(cell[:, :-1], cell[:, 1:]), (cell.T[:, :-1], cell.T[:, 1:])])
    edges = edges.transpose(0, 2, 3, 1).reshape(-1, 2)
    penalty = convex.steps_along(edges, np.full(len(edges), 10 * np.sqrt(areas.mean())))
    assert (
        abs(convex.Problem(weights, areas, penalty).gap(scenes.values(model, (6, 6)).ravel()))
        < 1e-4
    )


@pytest.mark.parametrize(
    "sites",
    [
        sites_in_region(40),
        np.array([(1.0, 1), (2, 2), (3, 3), (8, 8)]),
        np.array([(x, y) for x in (1.0, 3, 6) for y in (1, 3, 9)]),
        np.array([(1.0, 9), (9, 9)]),
    ],
    ids=["scattered", "in a line", "on a grid", "two"],
)
def test_cells_are_clipped_as_geos_clips_them(sites):
    frame = shapely.box(-99, -99, 99, 99)
    whole = shapely.voronoi_polygons(
        shapely.multipoints(sites), extend_to=frame, ordered=True
    ).geoms
    areas, edges, lengths = tessellate(sites, REGION)
    assert areas == pytest.approx([(cell & REGION).area for cell in whole])
    found = np.zeros((len(sites),) * 2)
    found[*edges.T] = lengths
    borders = [[(a & b & REGION).length for b in whole] for a in whole]
    assert found == pytest.approx(np.triu(borders, 1), abs=1e-6)


def test_sl1ic_minimises_the_papers_criterion():
    x = np.random.default_rng(0).beta(2, 5, 300)
    x, count = (x - x.min()) / np.ptp(x), len(x)
    tau = np.log(count * np.log(count)) / count

    def criterion(penalty):
        f = TotalVariation1D(penalty=penalty).fit(x).values_
        gumbel = 4 * penalty / tau - np.log(count)
        fit = penalty * np.abs(np.diff(f)).sum() - np.log(f).sum()
        return fit - (count - 1) * np.log(penalty) + gumbel + np.exp(-gumbel)

    chosen = TotalVariation1D().fit(x).penalty_
    assert all(criterion(chosen) < criterion(chosen * factor) for factor in (0.2, 0.99, 1.01, 5))
    assert TotalVariation1D(penalty="universal").fit(x).penalty_ == pytest.approx(tau * count / 4)
