"""Monte Carlo solvers for elliptic problems with Neumann boundaries, after Maire and Tanré (2013).

The names below are the public interface. Submodules, and whatever starts with an underscore, are
the package's own and may change.
"""

from .domains import Ball, Box, Polygon
from .plotting import plot
from .problem import Dirichlet, Problem
from .schemes.euler import Euler
from .schemes.spheres import WalkOnSpheres
from .solvers.offset import Offset, offset
from .solvers.pointwise import solve
from .solvers.results import Estimate
from .solvers.spectral import Field, spectral
from .solvers.trace import Path, trace

__all__ = [
    "Ball",
    "Box",
    "Dirichlet",
    "Estimate",
    "Euler",
    "Field",
    "Offset",
    "Path",
    "Polygon",
    "Problem",
    "WalkOnSpheres",
    "offset",
    "plot",
    "solve",
    "spectral",
    "trace",
]
