"""The decorators through which numba compiles and caches all of the library's kernels.

kernel        called from Python; releases the GIL; cannot allocate
array_kernel  a kernel that may allocate, and may reorder sums in order to vectorise
exact_kernel  a kernel that never uses fused multiply-add
inline        a small helper of kernels, copied into each place that calls it
stage         a large part of a kernel, inlined too, but never optimised on its own
subroutine    a helper of kernels that stays a function of its own
query         a helper with one version for each type of its first argument
"""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic, overload

from . import shortcuts
from .arrays import Array
from .kernel_cache import keep_on_disk

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Overrule NUMBA_DISABLE_JIT, which users set for their own code: ours cannot run as Python."""
    config: Any = numba.config
    asked, config.DISABLE_JIT = config.DISABLE_JIT, False
    try:
        yield
    finally:
        config.DISABLE_JIT = asked


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would keep scanning the compiler's many objects."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Pipeline(shortcuts.Pipeline):
    """The compiler of a kernel, run with the JIT enabled and the garbage collector paused.

    The JIT must be enabled here too, because numba jits helpers of its own while it compiles.
    """

    def compile_extra(self, function: Any) -> Any:
        with _jit_enabled(), _collector_paused():
            return super().compile_extra(function)


class _InlinePipeline(_Pipeline):
    library = shortcuts.InlineLibrary


class _StagePipeline(_Pipeline):
    library = shortcuts.StageLibrary


OPTIONS: Any = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "forceinline": False,  # unless it is stated, numba takes this from the first caller
    "pipeline_class": _Pipeline,
}
# Without numba's runtime a kernel cannot allocate, but counts no references to its arrays,
# which would otherwise cost more than a step does.
KERNEL = OPTIONS | {"fastmath": {"contract"}, "_nrt": False}
# Leaving out the wrapper through which Python would call shortens the compiling.
SUBROUTINE = KERNEL | {"no_cpython_wrapper": True}
INLINE = SUBROUTINE | {"forceinline": True, "pipeline_class": _InlinePipeline}
STAGED = {"pipeline_class": _StagePipeline}


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk."""
    return _cached(function, KERNEL)


def array_kernel(function: F) -> F:
    """Like `kernel`, for set-up and sums: it may allocate, and may reorder additions."""
    return _cached(function, OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}})


def exact_kernel(function: F) -> F:
    """Like `kernel`, but it rounds each operation as NumPy and SciPy do."""
    return _cached(function, KERNEL | {"fastmath": False})


def inline(function: F) -> F:
    """Compile a helper that only kernels call, and inline it into each caller."""
    return _compiled(function, INLINE)


def stage(function: F) -> F:
    """Like `inline`, but never optimised before inlining, so its vectorisation hints are lost."""
    return _compiled(function, INLINE | STAGED)


def subroutine(function: F) -> F:
    """Compile a helper that only kernels call, and that is too large to copy into them."""
    return _compiled(function, SUBROUTINE | STAGED)


def query(default: Callable[..., T]) -> "functools._SingleDispatchCallable[T]":
    """Make a helper of kernels that dispatches on the class of its first argument, a named tuple.

    Add a version with `@the_query.register(TheTuple)`, in the file that defines the tuple. The
    choice is made while compiling, so a kernel holds the code for one type only, and no switch.
    """
    versions = functools.singledispatch(default)

    @overload(versions, jit_options=INLINE | STAGED, strict=False)
    def choose(*types: Any) -> Any:
        return versions.dispatch(types[0].instance_class)

    return versions


@intrinsic
def _indices(typing_context: Any, array: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        loop = context.make_helper(builder, signature.return_type)
        loop.start, loop.step = (context.get_constant(numba.intp, k) for k in (0, 1))
        loop.stop = context.make_array(array)(context, builder, args[0]).nitems
        return loop._getvalue()

    return numba.types.range_state64_type(array), lower


# `range(len(array))`, for a short loop such as one over a point's coordinates. It tells LLVM not
# to vectorise the calling function: in such loops the vector prologue costs more than the work.
# The hint is lost in a `stage`, so the subroutine that calls the stage must use `indices` too.
indices = cast(Callable[[Array], range], _indices)


@intrinsic
def _prefer_wide_vectors(typing_context: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        # llvmlite's own `add` knows only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return numba.types.void(), lower


# Lets the calling function use 512-bit vectors where they exist. On Intel processors LLVM otherwise
# keeps to 256 bits, which suits mostly scalar code, but not loops that vectorise throughout.
# An `inline` is vectorised before it is copied, so it must make this call itself.
prefer_wide_vectors = cast(Callable[[], None], _prefer_wide_vectors)


def _cached(function: F, options: dict[str, Any]) -> F:
    compiled = _compiled(function, options)
    keep_on_disk(compiled, function)
    return compiled


def _compiled(function: F, options: dict[str, Any]) -> F:
    with _jit_enabled():
        compiled = numba.njit(**options)(function)
    shortcuts.ignore_literals(compiled)
    return cast(F, compiled)
