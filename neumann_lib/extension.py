"""The one door from the paper's library to `solver/`, which is only imported when it is needed."""

import importlib
from pathlib import Path
from types import ModuleType


class SolverTerm:
    """The base class of the solver's objects that `Problem` may be given as a source."""


def has_solver() -> bool:
    """Whether the folder is there. The paper's library works without it."""
    return Path(__file__).with_name("solver").joinpath("__init__.py").exists()


def solver(purpose: str, remedy: str = "") -> ModuleType:
    """The package `solver`, or an ImportError that names the `purpose` and any other way."""
    if not has_solver():
        raise ImportError(
            f"{purpose} needs the folder neumann_lib/solver, which is missing. Restore it by "
            f"installing neumann_lib again{remedy and ', or ' + remedy}."
        )
    return importlib.import_module(".solver", __package__)
