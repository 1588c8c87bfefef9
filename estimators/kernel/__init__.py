"""`KernelDensity`: a Gaussian kernel estimate on a sparse grid, and the choice of its bandwidth."""
