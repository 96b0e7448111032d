"""Euler steps in one pass, for Brownian motion in a box, where reflections need no record.

These are the paths that `stepping.advance` gives, about three times as fast. A step must be
too short to cross the box.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..arrays import Array
from .jit import inline, kernel
from .random import Stream, fill_normals


@inline
def _step(
    lower: Array, upper: Array, spread: float, x: Array, stream: Stream, noise: Array
) -> None:
    fill_normals(stream, noise, x.size)
    for i in range(len(x)):
        row, draws, low, high = x[i], noise[i * x.shape[1] :], lower[i], upper[i]
        for j in range(len(row)):
            free = row[j] + spread * draws[j]
            row[j] = max(min(free, 2 * high - free), 2 * low - free)


@kernel
def fold_and_emit(
    lower: Array, upper: Array, spread: float, x: Array, stream: Stream, noise: Array, points: Array
) -> None:
    for start in range(0, points.shape[1], x.shape[1]):
        for i in range(len(x)):
            row, out = x[i], points[i, start:]
            for j in range(len(row)):
                out[j] = row[j]
        _step(lower, upper, spread, x, stream, noise)


@intrinsic
def _call(typing_context: Any, address: Any, first: Any, second: Any, count: Any) -> Any:
    """Call a C function of two pointers and a count. As a mere address, it costs no recompiling."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pairs = zip(signature.args[1:3], args[1:3], strict=True)
        values = [context.make_array(kind)(context, builder, arg).data for kind, arg in pairs]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (*values, args[3])])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*values, args[3]])

    return types.void(address, first, second, count), lower


@kernel
def fold_and_sum(
    lower: Array,
    upper: Array,
    spread: float,
    x: Array,
    stream: Stream,
    noise: Array,
    rounds: int,
    add_source: int,
    sums: Array,
) -> None:
    for _ in range(rounds):
        _call(add_source, sums, x, len(sums))  # type: ignore[call-arg]
        _step(lower, upper, spread, x, stream, noise)
