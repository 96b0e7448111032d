"""The one way in which kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from ..arrays import Array

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _digest(module: str) -> str:
    """Of a kernel module's source, and of the ones it imports."""
    source = Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8")
    imported = re.findall(r"^from \.(?: import )?(\w+)", source, re.MULTILINE)
    return hashlib.sha256("".join([source, *map(_digest, imported)]).encode()).hexdigest()[:10]


def _compiler(*fastmath: str, cache: bool = True, **options: Any) -> Callable[[F], F]:
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    jit = numba.njit(error_model="numpy", fastmath={"contract", *fastmath}, **options)

    def decorate(function: F) -> F:
        # numba's cache overlooks edits to a callee in another file, but is keyed by this name.
        function.__qualname__ += "_" + _digest(function.__module__.rpartition(".")[2])
        compiled: Any = jit(function)
        if cache:
            with contextlib.suppress(RuntimeError):  # no writable folder: compile in each process
                compiled.enable_caching()
        return cast(F, compiled)

    return decorate


# Without numba's runtime a kernel cannot allocate, but counts no references to its arrays,
# which would otherwise cost more than a step does.
kernel = _compiler(_nrt=False)
# For other kernels only, not for Python: leaving out that entry shortens the compiling.
subroutine = _compiler(cache=False, _nrt=False, no_cpython_wrapper=True)
inline = _compiler(cache=False, _nrt=False, no_cpython_wrapper=True, forceinline=True)
# For set-up and sums: may allocate, and may reorder additions in order to vectorise.
array_kernel = _compiler("reassoc", "nsz")


@intrinsic
def _few(typing_context: Any, array: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.make_array(array)(context, builder, args[0]).nitems

    return numba.intp(array), lower


# `len`, for a loop over a point's coordinates or a box's faces. It tells LLVM not to vectorise the
# calling function: for such short loops the vector prologues cost more than the work.
few = cast(Callable[[Array], int], _few)


def aligned(*shape: int, dtype: Any = np.float64) -> Array:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
