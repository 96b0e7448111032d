"""A local fit of the solution in one to three dimensions, with no mesh to make.

tree       a grid of boxes over the domain, halved where more detail is needed
nearby     the facets that pass through each box
cut_cells  quadrature on the part of a box that lies in the domain, and on the boundary there
rules      the quadrature rules of the boxes
cells      the tree with its quadrature, and how both are refined
fragments  the parts of a cell that gaps and interfaces keep apart
space      truncated hierarchical B-splines on the tree
assembly   the sparse linear system, and its factorisation
galerkin   the fit to a steady problem
evolution  the fit in space and time, from an initial state
piecewise  the fitted function, which is a polynomial in each box
"""
