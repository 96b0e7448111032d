"""The optional packages of the `mesh` extra."""

import importlib
from typing import Any


def from_mesh_extra(package: str, task: str) -> Any:
    """The imported package, or an error that says how to install it for this task."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f'{task} needs {package}: run pip install ".[mesh]" in a clone, or pip install '
            + package
        ) from error
