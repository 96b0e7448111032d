"""The methods of Maire and Tanré (2013), on boxes and balls; docs/paper.md has examples.

Equation (1) is the paper's representation of u, and (2) its reflected diffusion. Section 1 is in
`problem`, `domains` and `blocks`; 3 in `euler`; 4 in `spheres` and `exit_law`; 5 in `solve` and
`examples`; and 6 in `spectral`. The other files are machinery.
"""

from . import examples, exit_law
from .domains import Ball, Box
from .euler import Euler
from .plot import plot
from .problem import Dirichlet, Problem
from .solve import Estimate, Offset, Path, Walks, offset, simulate, solve, solve_together, trace
from .spectral import SpectralField, chebyshev_grid, spectral
from .spheres import Jump, WalkOnSpheres
