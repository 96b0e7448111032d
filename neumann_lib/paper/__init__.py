"""The methods of Maire and Tanré (2013), on boxes and balls; docs/paper.md has examples.

Equation (1) is the paper's representation of u, and (2) its reflected diffusion. By section::

    1   problem, domains    the equation, its data, and the compatibility condition
        blocks              the score of a walk, equation (1)
    3   euler               the reflected Euler step, the local time and the bridge test
    4   spheres, exit_law   the walk on spheres, its rules at the wall, and its tables
    5   solve, simulate     the mean of many walks, and the walks themselves
        examples, offset    the test problems; the constant ā, and the misfits ρ and B
        long_runs           the loop of Figures 1 and 2
    6   spectral            the system C u = d, and the centring of the basis
        The machinery is in runner (batches and threads), checkpoint, kernels, checks and plot.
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
