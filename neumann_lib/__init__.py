"""Monte Carlo solvers for elliptic problems with Neumann boundaries, after Maire and Tanré (2013).

The names in `__all__` are the public interface. Other submodules, and names that start with an
underscore, are internal and may change. Each is imported on first use, so that
`neumann_lib.paper` loads nothing else.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import extension, moved

if TYPE_CHECKING:
    from . import examples, paper
    from .calls.field import Field
    from .calls.offset import chebyshev_grid, offset
    from .calls.plot import plot
    from .calls.solve import solve, solve_together
    from .calls.spectral import spectral
    from .calls.trace import Path, trace
    from .domains import Ball, Box
    from .paper import exit_law
    from .problem import Dirichlet, Problem
    from .schemes.section3_euler import Euler
    from .schemes.section4_boundary import Jump
    from .schemes.section4_spheres import WalkOnSpheres
    from .schemes.section5_offset import Offset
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
    from .walks.custom import CustomScheme
    from .walks.estimate import Estimate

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
    "paper",
    "plot",
    "solve",
    "solve_together",
    "spectral",
    "trace",
]

# Where each name is defined, if not in `solver`.
_HOMES = {
    "calls.field": ["Field"],
    "calls.offset": ["chebyshev_grid", "offset"],
    "calls.plot": ["plot"],
    "calls.solve": ["solve", "solve_together"],
    "calls.spectral": ["spectral"],
    "calls.trace": ["Path", "trace"],
    "domains": ["Ball", "Box"],
    "paper": ["exit_law"],
    "problem": ["Dirichlet", "Problem"],
    "schemes.section3_euler": ["Euler"],
    "schemes.section4_boundary": ["Jump"],
    "schemes.section4_spheres": ["WalkOnSpheres"],
    "schemes.section5_offset": ["Offset"],
    "walks.custom": ["CustomScheme"],
    "walks.estimate": ["Estimate"],
}

moved.install()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("examples", "paper"):
        return importlib.import_module(f".{name}", __name__)
    home = next((home for home, names in _HOMES.items() if name in names), None)
    module = (
        importlib.import_module(f".{home}", __name__) if home else extension.solver(f"nl.{name}")
    )
    return getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *(__all__ if extension.has_solver() else ())})
