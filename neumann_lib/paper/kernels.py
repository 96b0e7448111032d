"""How the loops are compiled, with stock numba. Python can call every compiled function.

numba counts references whenever an array is passed on, which would cost more than a step. So the
helpers that handle one walker share their state in NumPy *records*, which are passed as pointers.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

Array = np.ndarray
Record = Any
Function = TypeVar("Function", bound=Callable[..., Any])

# Without Python's lock, threads walk side by side. "contract" allows fused multiply-adds.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Marks a function that kernels can call. Called from Python, it stays plain Python.
helper: Callable[[Function], Function] = register_jitable(**OPTIONS)
SOURCES = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
DIGEST = hashlib.sha256(SOURCES).hexdigest()[:10]


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function on its first call, and keep the machine code on disk."""
    # numba names its cache after the function, and overlooks edits to helpers in other files.
    function.__qualname__ += f"_{DIGEST}"
    try:
        return numba.njit(cache=True, **OPTIONS | options)(function)
    except RuntimeError:  # no folder can be written
        return numba.njit(**OPTIONS | options)(function)
