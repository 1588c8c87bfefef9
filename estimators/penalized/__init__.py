"""The parts of the maximum penalized likelihood estimators.

On a grid, joined by `on_grid`:

- where the density lives: `window`, `ground`, `lattice`
- the data fit: `likelihood`
- the penalties: `penalties`, `nystrom`
- solvers for total variation: `primal_dual`, `split_bregman`
- solvers for H¹ and non-local H¹: `proximal_gradient`, `quasi_newton`, `splitting`

On cells that follow the data points, joined by `on_graph`:

- where the density lives: `line`, `tessellation`
- the objective and its dual: `graph`
- solvers: `taut_string`, `dual_relaxation`, `min_cut`

The penalty is chosen by `validation` or by `rules`, and `outcome` reports it.
"""
