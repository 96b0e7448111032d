"""The free move of every walker over one step, b dt + σ dW with σσᵀ = a, before any wall is met.

The diffusion is split as a = λI + remainder, and the isotropic noise of λI is added last. If a is a
constant multiple of the identity, there is no remainder. That case, `Isotropic`, and the general
one, `Tensor`, are separate types, so that a kernel is compiled only for the one in use.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import indices, inline, query, stage
from ..runtime.random import Stream, fill_normals, normal
from .walkers import Step

# λ is found by shrinking a[0, 0] by this factor until a − λI is positive definite. It then lies
# within that factor of the least eigenvalue. The tries reach down to about 3e-16 of a[0, 0].
SHRINK_FACTOR, MOST_SHRINKS = 0.7, 100


class Isotropic(NamedTuple):
    """A diffusion that is a constant multiple of the identity."""

    a: float


class Tensor(NamedTuple):
    """A varying or anisotropic diffusion.

    The last axis of `inside` and `at_wall` runs over the lanes, or has length 1 for a constant.
    """

    inside: Array  # a at each walker: (d, d, m), or (1, 1, m) for a multiple of the identity
    at_wall: Array  # a at each walker's nearest wall, which sets the direction of reflection
    factor: Array  # (d, d): scratch space for the Cholesky factor of the remainder
    draws: Array  # (d,): scratch space for normal variates


@stage
def start_with_drift(drift: Array, step: Step, n: int) -> None:
    """Set each move to b dt. `drift` has shape (d, n), or (d, 1) for a constant."""
    for i in range(len(drift)):
        move, b = step.move[i], drift[i]
        for j in range(n):
            move[j] = step.duration[j] * (b[j] if len(b) > 1 else b[0])


@query
def split_diffusion(diffusion: Any, step: Step, n: int, distinct: int, stream: Stream) -> None:
    """Add the remainder's noise to each move, and leave √(λ dt) in `step.spread`.

    Lanes j and j + `distinct` are partners, which share their λ and their random draws. If
    `distinct` is n, there are no partners.
    """
    raise NotImplementedError


@stage
def add_isotropic_noise(step: Step, n: int, stream: Stream) -> None:
    """Add `step.spread` times a standard normal to each coordinate of each move."""
    fill_normals(stream, step.noise, len(step.move) * n)
    for i in range(len(step.move)):
        move, noise = step.move[i], step.noise[i * n :]
        for j in range(n):
            move[j] += step.spread[j] * noise[j]


@query
def conormal(diffusion: Any, lane: int, outward: Array, out: Array) -> float:
    """Write the direction of reflection, a n / (n·a n), into `out`, and return n·a n."""
    raise NotImplementedError


@stage
def _set_isotropic_spread(a: float, step: Step, n: int) -> None:
    """Set the variance and the spread of each step for the diffusion aI, which has no remainder."""
    for j in range(n):
        step.variance[j] = a * step.duration[j]
    for j in range(n):
        step.spread[j] = np.sqrt(step.variance[j])


@split_diffusion.register(Isotropic)
def _split_isotropic(
    diffusion: Isotropic, step: Step, n: int, distinct: int, stream: Stream
) -> None:
    _set_isotropic_spread(diffusion.a, step, n)


@conormal.register(Isotropic)
def _isotropic_conormal(diffusion: Isotropic, lane: int, outward: Array, out: Array) -> float:
    for i in indices(out):
        out[i] = outward[i]
    return diffusion.a


@split_diffusion.register(Tensor)
def _split_tensor(diffusion: Tensor, step: Step, n: int, distinct: int, stream: Stream) -> None:
    a, factor, draws = diffusion.inside, diffusion.factor, diffusion.draws
    varies, least = a.shape[2] > 1, _isotropic_part(a, 0, factor)
    if a.size == 1:
        _set_isotropic_spread(least, step, n)
        return
    for first in range(distinct):
        if varies:
            least = np.inf
            for j in range(first, n, distinct):
                least = min(least, _isotropic_part(a, j, factor))
        for i in range(len(draws)):
            draws[i] = normal(stream) * np.sqrt(step.duration[first])
        for j in range(first, n, distinct):
            if len(a) > 1 and varies and distinct < n:  # `factor` is for another lane or λ
                factorise(a, j, least, factor)
            _add_remainder(diffusion, j * varies, least, step, j)


@inline
def _add_remainder(diffusion: Tensor, column: int, least: float, step: Step, j: int) -> None:
    """Add the noise of a[:, :, column] − least · I to lane j's move; set its spread and variance.

    `diffusion.factor` and `diffusion.draws` must already hold that matrix's factor and the draws.
    """
    a, draws, trace = diffusion.inside, diffusion.draws, 0.0
    for i in range(len(a)):
        trace += a[i, i, column]
    for i in range(len(draws)):
        if len(a) == 1:
            step.move[i, j] += np.sqrt(trace - least) * draws[i]
        else:
            for m in range(i + 1):
                step.move[i, j] += diffusion.factor[i, m] * draws[m]
    step.spread[j], step.variance[j] = np.sqrt(least * step.duration[j]), trace * step.duration[j]


@inline
def _isotropic_part(a: Array, j: int, factor: Array) -> float:
    """Return a λ > 0 that is at most, and not far below, the least eigenvalue of a[:, :, j].

    For a matrix, the Cholesky factor of the remainder a − λI is written to `factor`.
    """
    least = a[0, 0, j]
    if len(a) > 1:
        for _ in range(MOST_SHRINKS):
            least *= SHRINK_FACTOR
            if factorise(a, j, least, factor):
                return least
    elif least > 0:
        return least
    raise ValueError("diffusion must be positive definite everywhere, but a walk found it is not")


@inline
def factorise(a: Array, j: int, shift: float, out: Array) -> bool:
    """Write the Cholesky factor of a[:, :, j] − shift · I to the lower triangle of `out`.

    Returns False if that matrix is not positive definite.
    """
    for i in range(len(a)):
        for k in range(i + 1):
            rest = a[i, k, j] - shift * (i == k)
            for m in range(k):
                rest -= out[i, m] * out[k, m]
            if k == i and rest <= 0:
                return False
            out[i, k] = rest / out[k, k] if k < i else np.sqrt(rest)
    return True


@conormal.register(Tensor)
def _tensor_conormal(diffusion: Tensor, lane: int, outward: Array, out: Array) -> float:
    a = diffusion.at_wall
    column = lane if a.shape[2] > 1 else 0
    if len(a) == 1:
        for i in indices(out):
            out[i] = outward[i]
        return a[0, 0, column]
    across = 0.0
    for i in indices(out):
        out[i] = 0.0
        for m in indices(out):
            out[i] += a[i, m, column] * outward[m]
        across += out[i] * outward[i]
    for i in indices(out):
        out[i] /= across
    return across
