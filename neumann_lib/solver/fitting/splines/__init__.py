"""A local fit of the solution in one to three dimensions, with no mesh to make.

tree       a grid of boxes over the domain, halved where more detail is needed
cut_cells  quadrature on the part of a box that lies in the domain, and on the boundary there
nearby     the facets that pass through each box
tables     the tables of quadrature points and of facets, with a cell for each row
rules      the quadrature rules of the boxes, which `jumps` makes finer where the data jump
cells      the tree with its quadrature, and how both are refined
fragments  the parts of a cell that gaps and interfaces keep apart; `lookup` finds them
space      truncated hierarchical B-splines on the tree
assembly   sums of products of B-splines over the quadrature points
galerkin   the fit: one sparse linear system, which `factorisation` solves
piecewise  the fitted function, which is a polynomial in each box
evolution  the fit in space and time, from an initial state
format_2   the splines that release 1.1 stored
"""
