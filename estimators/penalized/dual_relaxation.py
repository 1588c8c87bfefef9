"""Total variation on any graph, by Sardy and Tseng's relaxation of the dual, one edge at a time.

The best flow along an edge makes f equal at its ends, or is the limit if that is nearer. Two things
are added to the paper's scheme. Steps overshoot, as in successive over-relaxation. And the cells
joined by flows below their limit are solved as one plateau, which gives z and an exactly flat f.
"""

from __future__ import annotations

import math

import numpy as np

from pyquad.arrays import Floats, Ints
from pyquad.estimators.penalized.compiled import compiled
from pyquad.estimators.penalized.graph import Graph
from pyquad.estimators.penalized.solution import Solution, Stopping

_SWEEPS = 20  # between looks at the duality gap
_OVERSHOOT = 1.8


def solve(
    graph: Graph, penalty: float, stopping: Stopping, start: Solution | None = None
) -> Solution:
    """Minimise the objective. The residual is the duality gap per unit of weight."""
    limits, total = penalty * graph.lengths, float(graph.weights.sum())
    flow, z = np.zeros(len(limits)), total
    if start is not None:
        flow, z = start.state[0] * limits, start.state[1]
    ends, lightness = (graph.tails, graph.heads), 1 / graph.weights
    outflow, sweeps = graph.outflow(flow), 0
    while True:
        count = min(_SWEEPS, stopping.max_iter - sweeps)
        _sweep(ends, limits, lightness, (z * graph.areas + outflow) * lightness, flow, count)
        sweeps += count
        outflow = graph.outflow(flow)
        f, next_z = _level(graph, _plateaus(ends, limits, flow, len(graph)), outflow)
        gap = (graph.objective(f, penalty) - _dual_value(graph, outflow, z)) / total
        z = next_z
        if gap <= stopping.tol or sweeps >= stopping.max_iter:
            state = (flow / np.maximum(limits, 1e-300), z)
            return Solution(f, sweeps, max(gap, 0.0), gap <= stopping.tol, state)


def _level(graph: Graph, plateau: Ints, outflow: Floats) -> tuple[Floats, float]:
    """Give the best density that is flat on each plateau, and its z."""
    weight, area, out = (np.bincount(plateau, v) for v in (graph.weights, graph.areas, outflow))
    # The mass is Σ weight / (z + out / area). From below its root, Newton's method on the
    # reciprocal, which is concave, climbs to it without passing it.
    offsets = out / area
    least = offsets.min()
    offsets -= least
    z = float((weight - offsets).max())
    for _ in range(50):
        masses = weight / (z + offsets)
        mass = float(masses.sum())
        if mass < 1 + 1e-12:
            break
        z += mass * (mass - 1) / float(masses @ (masses / weight))
    return (masses / area / mass)[plateau], float(np.clip(z - least, *graph.price_range()))


def _dual_value(graph: Graph, outflow: Floats, z: float) -> float:
    price = z * graph.areas + outflow
    if price.min() <= 0:
        return -math.inf
    return float(graph.weights @ (np.log(price / graph.weights) + 1)) - z


@compiled
def _sweep(
    ends: tuple[Ints, Ints],
    limits: Floats,
    lightness: Floats,
    reciprocal: Floats,
    flow: Floats,
    count: int,
) -> None:
    """Relax every edge `count` times, keeping `reciprocal` equal to 1 / f."""
    tails, heads = ends
    for _ in range(count):
        for edge in range(len(flow)):
            i, j = np.uint64(tails[edge]), np.uint64(heads[edge])
            step = (reciprocal[j] - reciprocal[i]) * (_OVERSHOOT / (lightness[i] + lightness[j]))
            new = min(max(flow[edge] + step, -limits[edge]), limits[edge])
            reciprocal[i] += (new - flow[edge]) * lightness[i]
            reciprocal[j] -= (new - flow[edge]) * lightness[j]
            flow[edge] = new


@compiled
def _plateaus(ends: tuple[Ints, Ints], limits: Floats, flow: Floats, count: int) -> Ints:
    """Number the groups of cells that flows below their limit join, by union-find."""
    tails, heads = ends
    parent = np.arange(count)
    for edge in range(len(flow)):
        if abs(flow[edge]) < limits[edge]:
            i, j = tails[edge], heads[edge]
            while parent[i] != parent[j]:  # Rem's splicing: parents only ever decrease
                if parent[i] < parent[j]:
                    i, j = j, i
                above, parent[i] = parent[i], parent[j]
                i = above
    found = 0
    for i in range(count):
        if parent[i] == i:
            parent[i], found = found, found + 1
        else:
            parent[i] = parent[parent[i]]
    return parent
