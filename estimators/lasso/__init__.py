"""`QuadtreeLasso`: the lasso on the tiles of a quadtree, its two solvers and its penalty."""
