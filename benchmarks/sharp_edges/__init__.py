"""Total variation, Voronoi, H¹ and non-local H¹ against their papers and against CVXPY."""
