"""The objectives written out for CVXPY, on plain arrays and without the estimators' own pieces."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sparse


def differences(is_open, border="neumann"):
    """Give the eastward and the southward differences, as matrices on the open cells."""
    framed = np.pad(is_open, 1)
    number = np.arange(framed.size).reshape(framed.shape)
    identity, flat = sparse.eye_array(framed.size, format="csr"), framed.ravel()
    here, matrices = number[:-1, :-1].ravel(), []
    for there in (number[:-1, 1:].ravel(), number[1:, :-1].ravel()):
        counted = flat[here] & flat[there] if border == "neumann" else np.ones(len(here))
        steps = sparse.diags_array(counted.astype(float)) @ (identity[there] - identity[here])
        matrices.append(steps[:, np.flatnonzero(flat)])
    return matrices


class Problem:
    """Minimises (penalty(f) - Σ w log f) / Σ w over f ≥ 0 with Σ area · f = 1."""

    def __init__(self, weights, areas, penalty):
        # The variable is relative to the uniform density, which keeps the solver's numbers near 1.
        self._areas, self._u = areas, cp.Variable(len(areas), nonneg=True)
        seen, total = np.flatnonzero(weights), weights.sum()
        fit = -(weights[seen] / total) @ cp.log(self._u[seen])
        objective = cp.Minimize(fit + penalty(self._u / areas.sum()) / total)
        self.problem = cp.Problem(objective, [areas / areas.mean() @ self._u == len(areas)])

    def solve(self, **options):
        """Give the best f."""
        self.problem.solve(cp.CLARABEL, **options)
        assert self.problem.status == cp.OPTIMAL
        return self._u.value / (self._areas @ self._u.value)

    def value(self, f):
        assert f.min() >= 0
        assert abs(self._areas @ f - 1) < 1e-6
        self._u.value = f * self._areas.sum()
        return float(self.problem.objective.value)

    def gap(self, f):
        """Give how much worse f is than the optimum, in nats per event."""
        return self.value(f) - self.value(self.solve())


def variation(is_open, strength, border="neumann"):
    east, south = differences(is_open, border)
    return lambda f: strength * cp.sum(cp.norm(cp.vstack([east @ f, south @ f]), axis=0))


def roughness(is_open, strength):
    steps = np.sqrt(strength / 2) * sparse.vstack(differences(is_open))
    return lambda f: cp.sum_squares(steps @ f)


def steps_along(edges, limits):
    return lambda f: limits @ cp.abs(f[edges[:, 0]] - f[edges[:, 1]])
