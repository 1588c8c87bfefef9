"""The parts of the maximum penalized likelihood estimators.

| Part | On a grid | On a line or on Voronoi cells |
|---|---|---|
| Where the density lives | `lattice`, `ground` | `graph`, `tessellation` |
| Data fit | `likelihood` | `graph` |
| Penalty | `penalties`, `nystrom` | `graph` |
| Solver | `primal_dual`, `split_bregman`, `splitting` | `taut_string`, `dual_relaxation` |
| Choice of the penalty | `validation` | `validation`, `rules` |
"""
