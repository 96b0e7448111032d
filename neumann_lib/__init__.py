"""Monte Carlo solvers for elliptic problems with Neumann boundaries, after Maire and Tanré (2013).

The names in `__all__` are the public interface. Other submodules, and names that start with an
underscore, are internal and may change. The solver's names are imported on first use.
"""

from typing import TYPE_CHECKING, Any

from . import examples, extension, moved
from .calls.field import Field
from .calls.offset import chebyshev_grid, offset
from .calls.plot import plot
from .calls.solve import solve, solve_together
from .calls.spectral import spectral
from .calls.trace import Path, trace
from .domains import Ball, Box
from .paper import section4_exit_law as exit_law
from .paper.section3_euler import Euler
from .paper.section4_boundary import Jump
from .paper.section4_spheres import WalkOnSpheres
from .paper.section5_offset import Offset
from .problem import Dirichlet, Problem
from .walks.custom import CustomScheme
from .walks.estimate import Estimate

if TYPE_CHECKING:
    from .solver import (
        Convection,
        Flux,
        Integral,
        Material,
        Mesh,
        PointSource,
        Polygon,
        field,
        flow,
        integrate,
    )

__version__ = "1.2.0"  # pyproject.toml reads it from here
__all__ = [
    "Ball",
    "Box",
    "Convection",
    "CustomScheme",
    "Dirichlet",
    "Estimate",
    "Euler",
    "Field",
    "Flux",
    "Integral",
    "Jump",
    "Material",
    "Mesh",
    "Offset",
    "Path",
    "PointSource",
    "Polygon",
    "Problem",
    "WalkOnSpheres",
    "chebyshev_grid",
    "examples",
    "exit_law",
    "field",
    "flow",
    "integrate",
    "offset",
    "plot",
    "solve",
    "solve_together",
    "spectral",
    "trace",
]

moved.install()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(extension.solver(f"nl.{name}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *(__all__ if extension.has_solver() else ())})
