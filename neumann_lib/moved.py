"""Import aliases for modules that have moved, so that pickles of earlier releases still load."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .extension import has_solver, solver

# The new name of each old module. The solver's modules are listed in `solver/moved.py`.
MOVED = {
    "paper.section3_euler": "schemes.section3_euler",
    "paper.section4_boundary": "schemes.section4_boundary",
    "paper.section4_exit_law": "paper.exit_law",
    "paper.section4_spheres": "schemes.section4_spheres",
    "paper.section5_offset": "schemes.section5_offset",
    "paper.section6_spectral": "schemes.section6_spectral",
    "solvers": "calls",
    "solvers.field": "calls.field",
    "solvers.spectral": "calls.spectral",
    "solvers.results": "walks.estimate",
    "solvers.trace": "calls.trace",
}


class _Finder:
    """An import finder and loader that makes an old module name forward to the new module.

    It comes last in `sys.meta_path`, so it is only asked for modules that do not exist.
    """

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != __package__ or not module or module.partition(".")[0] == "solver":
            return None
        new = MOVED.get(module) or (has_solver() and solver("a pickle").MOVED.get(module))
        loader: Any = self
        return ModuleSpec(name, loader, loader_state=new, is_package=True) if new else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Return None, so that Python creates an ordinary empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Make the empty module look up all its attributes in the new module."""
        assert module.__spec__ is not None
        new = importlib.import_module("." + module.__spec__.loader_state, __package__)
        vars(module)["__getattr__"] = lambda name: getattr(new, name)


def install() -> None:
    """Add the finder to `sys.meta_path`, after all of Python's own finders."""
    sys.meta_path.append(_Finder())
