"""`TotalVariation`, `Sobolev` and `NonlocalSobolev`: one value for each cell of a rectangle.

`base` joins the parts:

- the data fit: `likelihood`
- the penalties: `penalties`, `nystrom`
- solvers for total variation: `primal_dual`, `split_bregman`
- solvers for H¹ and non-local H¹: `proximal_gradient`, `quasi_newton`, `splitting`
"""
