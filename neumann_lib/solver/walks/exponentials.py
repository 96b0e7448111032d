"""Exponential variates, for the lengths of steps and for coupling."""

from ...runtime.arrays import Array
from ...runtime.jit import subroutine
from ...runtime.random import Stream, f32, fill_uniforms, minus_log


@subroutine
def fill_exponentials(stream: Stream, out: Array, count: int) -> None:
    """Fill `out` with `count` exponentials of mean 1. None is zero."""
    fill_uniforms(stream, out, count)
    for j in range(count):
        out[j] = max(minus_log(out[j], 1.0), f32(2.0**-25))
