"""The methods of Maire and Tanré (2013), on boxes and balls. Nothing here imports the solver.

The paper numbers three equations: (1) is the representation of u, (2) the reflected diffusion and
(3) the source in a sphere. Its other formulas are cited here by section.

Section 1      problem, domains   the equation and its data; balance has the compatibility condition
               blocks             the score of a walk, equation (1)
Section 3      euler              the reflected Euler step, the local time and the bridge test
Section 4      spheres, exit_law  the walk on spheres, its rules at the wall, and its tables
Section 5      solve, simulate    the mean of many walks, and the walks themselves
               examples           the test problems; long_runs has the loop of Figures 1 and 2
               offset             the constant ā, and the misfits ρ and B
Section 6      spectral           the system C u = d, and the centring of the basis
Machinery      runner (batches and threads), checkpoint, kernels, checks, plot
"""

from . import examples, exit_law
from .domains import Ball, Box
from .euler import Euler
from .offset import Offset, offset
from .plot import plot
from .problem import Dirichlet, Problem
from .simulate import Path, Walks, simulate, trace
from .solve import Estimate, solve, solve_together
from .spectral import SpectralField, chebyshev_grid, spectral
from .spheres import Jump, WalkOnSpheres
