"""The one way in which kernels are compiled and cached."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _digest(module: str) -> str:
    """Of a kernel module's source, and of the ones it imports."""
    source = Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8")
    imported = re.findall(r"^from \.(?: import )?(\w+)", source, re.MULTILINE)
    return hashlib.sha256("".join([source, *map(_digest, imported)]).encode()).hexdigest()[:10]


def _compiler(*fastmath: str, cache: bool = True, **options: bool) -> Callable[[F], F]:
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    jit = numba.njit(error_model="numpy", fastmath={"contract", *fastmath}, **options)

    def decorate(function: F) -> F:
        # numba's cache overlooks edits to a callee in another file, but is keyed by this name.
        function.__qualname__ += "_" + _digest(function.__module__.rpartition(".")[2])
        compiled = jit(function)
        if cache:
            try:
                compiled.enable_caching()
            except RuntimeError:  # no writable cache folder: compile in each process
                pass
        return cast(F, compiled)

    return decorate


# Without numba's runtime a kernel cannot allocate, but counts no references to its arrays,
# which would otherwise cost more than a step does.
kernel = _compiler(_nrt=False)
# For other kernels only, not for Python: leaving out that entry halves the time to compile.
subroutine = _compiler(cache=False, _nrt=False, no_cpython_wrapper=True)
inline = _compiler(cache=False, _nrt=False, no_cpython_wrapper=True, forceinline=True)
# For set-up and sums: may allocate, and may reorder additions in order to vectorise.
array_kernel = _compiler("reassoc", "nsz")
