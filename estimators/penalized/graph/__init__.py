"""`VoronoiTV` and `TotalVariation1D`: total variation on cells that the events themselves draw.

`fitting` joins the parts:

- the cells: `tessellation` on the plane, `line` for plain numbers
- the objective and its dual: `problem`
- solvers: `taut_string`, `dual_relaxation`, `min_cut`
- the choice of a penalty without held-out events: `rules`
"""
