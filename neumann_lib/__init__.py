"""Monte Carlo solvers for elliptic problems with Neumann boundaries, after Maire and Tanré (2013).

The names in `__all__` are the public interface. Other submodules, and names that start with an
underscore, are internal and may change. The solver is imported when one of its names is first used.
"""

import copyreg
import importlib
import pkgutil
import sys
from functools import cached_property
from typing import TYPE_CHECKING, Any

from . import paper
from .paper import (
    Ball,
    Box,
    Dirichlet,
    Estimate,
    Euler,
    Jump,
    Offset,
    Path,
    WalkOnSpheres,
    chebyshev_grid,
    examples,
    exit_law,
)

if TYPE_CHECKING:
    from .solver import (
        Convection,
        CustomScheme,
        Field,
        Flux,
        Integral,
        Material,
        Mesh,
        PointSource,
        Polygon,
        Problem,
        field,
        flow,
        integrate,
        offset,
        plot,
        solve,
        solve_together,
        spectral,
        trace,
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
    "paper",
    "plot",
    "solve",
    "solve_together",
    "spectral",
    "trace",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(".solver", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# A pickle of a public object names only `_blank` and the object's class, by a path that will not
# move. It holds the attributes that are plain data, and leaves out those derived from them.
_PICKLE_VERSION = 1
_OF_A_PROBLEM = "domain", "terms", "imbalance", "precision", "source", "flux", "exact"


def _pickle_plainly(home: str, *kinds: type) -> None:
    """Have pickle refer to these classes as attributes of the public module `home`."""

    def reduce(thing: Any) -> tuple[Any, ...]:
        kind, state = type(thing), thing.__getstate__()
        if isinstance(thing, paper.Problem):
            state = {name: value for name, value in state.items() if name in _OF_A_PROBLEM}
        plain = {k: v for k, v in state.items() if type(getattr(kind, k, 0)) is not cached_property}
        return _blank, (f"{home}:{kind.__name__}", _PICKLE_VERSION), plain

    for kind in kinds:
        copyreg.pickle(kind, reduce)


def _blank(name: str, version: int) -> Any:
    """An object of the class with this name, whose attributes pickle then sets."""
    if version > _PICKLE_VERSION:
        raise ValueError(f"a later release pickled this {name}; upgrade neumann_lib to open it")
    return object.__new__(pkgutil.resolve_name(name))


class _EarlierModules:
    """Finds the modules that the pickles of releases up to 1.2 name, and that no longer exist."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> Any:
        if name.startswith(f"{__name__}.") and not name.startswith(f"{__name__}.solver.migrations"):
            return importlib.import_module(".solver.migrations.pickles", __name__).spec_of(name)
        return None


_pickle_plainly(
    f"{__name__}.paper",
    *(kind for kind in vars(paper).values() if isinstance(kind, type) and kind is not Jump),
)
_pickle_plainly(f"{__name__}.examples", examples.Example)
sys.modules[f"{__name__}.examples"] = examples
sys.meta_path.append(_EarlierModules)
