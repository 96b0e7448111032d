"""Lets the results that earlier releases pickled find their classes, whose modules have moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .extension import has_solver, solver

# From the old module to the new. The solver has a list of its own.
MOVED = {
    "solvers": "calls",
    "solvers.field": "calls.field",
    "solvers.spectral": "calls.spectral",
    "solvers.results": "walks.estimate",
    "solvers.trace": "calls.trace",
}


class _Finder:
    """Is asked only for modules that do not exist, and gives one that forwards to the new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != __package__ or not module or module.partition(".")[0] == "solver":
            return None
        new = MOVED.get(module) or (has_solver() and solver("a pickle").MOVED.get(module))
        loader: Any = self
        return ModuleSpec(name, loader, loader_state=new, is_package=True) if new else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        new = importlib.import_module("." + module.__spec__.loader_state, __package__)
        vars(module)["__getattr__"] = lambda name: getattr(new, name)


def install() -> None:
    """Put the finder after all of Python's own."""
    sys.meta_path.append(_Finder())
