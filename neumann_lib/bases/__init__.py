"""The polynomials in which the spectral method seeks a solution, and operators on them."""
