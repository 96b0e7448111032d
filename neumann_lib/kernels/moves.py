"""The free move of every walker over one step, before any wall is met."""

import numpy as np

from ..arrays import Array
from .geometry import Geometry, local_size
from .jit import inline, subroutine
from .random import Stream, fill_exponentials, fill_normals, normal
from .walkers import Coefficients, Rule, Walkers


@subroutine
def draw_durations(geo: Geometry, rule: Rule, w: Walkers, n: int, stream: Stream) -> None:
    dt, duration = w.dt, w.duration
    for j in range(n):
        dt[j] = rule.dt
    if rule.full_size:
        for j in range(n):
            share = local_size(geo, w.x[0, j], w.x[1, j]) / rule.full_size
            dt[j] *= min(max(share, rule.least_share), 1.0) ** 2
    half = n // 2 if rule.paired else n
    if rule.exponential:
        fill_exponentials(stream, w.noise, half)
    other_dt, other_duration = dt[half:], duration[half:]
    for j in range(n - half):  # a pair shares its clock
        dt[j] = other_dt[j] = min(dt[j], other_dt[j])
    for j in range(half):
        duration[j] = dt[j] * w.noise[j] if rule.exponential else dt[j]
    for j in range(n - half):
        other_duration[j] = duration[j]


@inline
def _factorise(a: Array, j: int, shift: float, out: Array) -> bool:
    """Cholesky's factor of a[:, :, j] − shift · I, if that is positive definite."""
    for i in range(len(a)):
        for k in range(i + 1):
            rest = a[i, k, j] - shift * (i == k)
            for m in range(k):
                rest -= out[i, m] * out[k, m]
            if k == i and rest <= 0:
                return False
            out[i, k] = rest / out[k, k] if k < i else np.sqrt(rest)
    return True


@inline
def _isotropic_part(a: Array, j: int, factor: Array) -> float:
    """Some λ > 0, not far below the least eigenvalue of a[:, :, j]."""
    least = a[0, 0, j]
    if len(a) > 1:
        for _ in range(100):
            least *= 0.7
            if _factorise(a, j, least, factor):
                return least
    elif least > 0:
        return least
    raise ValueError("diffusion must be positive definite everywhere, but a walk found it is not")


@subroutine
def _split_diffusion(a: Array, rule: Rule, w: Walkers, n: int, stream: Stream) -> None:
    """Write a = λI + rest, with one λ for both walkers of a pair, and move by the rest.

    What remains is isotropic noise of equal size, which is all that the coupling needs.
    """
    varies, half, least = a.shape[2] > 1, n // 2 if rule.paired else n, 0.0
    draws = w.vectors[0]
    for first in range(half):
        if varies or first == 0:
            least = _isotropic_part(a, first, w.factor)
            if varies and rule.paired:
                least = min(least, _isotropic_part(a, first + half, w.factor))
        for i in range(len(draws)):
            draws[i] = normal(stream) * np.sqrt(w.duration[first])
        for j in range(first, n, half):
            k, trace = j * varies, 0.0
            if len(a) > 1 and varies and rule.paired:
                _factorise(a, k, least, w.factor)
            for i in range(len(a)):
                trace += a[i, i, k]
            for i in range(len(draws)):
                if len(a) == 1:
                    w.move[i, j] += np.sqrt(trace - least) * draws[i]
                else:
                    for m in range(i + 1):
                        w.move[i, j] += w.factor[i, m] * draws[m]
            w.spread[j], w.variance[j] = np.sqrt(least * w.duration[j]), trace * w.duration[j]


@subroutine
def _couple(w: Walkers, half: int, stream: Stream) -> None:
    """Add isotropic noise to pairs: to the same point as often as can be, else mirrored.

    This is the reflection-maximal coupling. Each walker alone still gets standard normals.
    """
    dot, squared = w.sums[0], w.sums[1]
    for j in range(half):
        dot[j] = squared[j] = 0.0
    fill_normals(stream, w.noise, len(w.x) * half)
    for i in range(len(w.x)):
        x, y, dx, dy, noise = (
            w.x[i],
            w.x[i, half:],
            w.move[i],
            w.move[i, half:],
            w.noise[i * half :],
        )
        for j in range(half):
            dy[j] = (x[j] - y[j]) + (dx[j] - dy[j])  # for now, the gap between the two means
        for j in range(half):
            dot[j] += dy[j] * w.spread[j] * noise[j]
            squared[j] += dy[j] * dy[j]
        for j in range(half):
            dx[j] += w.spread[j] * noise[j]
    fill_exponentials(stream, w.noise, half)
    for j in range(half):
        meet = w.noise[j] * w.spread[j] ** 2 >= dot[j] + squared[j] / 2
        dot[j] = 0.0 if meet else 1 + 2 * dot[j] / squared[j]  # the share of the gap that remains
    for i in range(len(w.x)):
        x, y, dx, dy = w.x[i], w.x[i, half:], w.move[i], w.move[i, half:]
        for j in range(half):
            dy[j] = (x[j] - y[j]) + dx[j] - dot[j] * dy[j]


@subroutine
def draw_moves(coef: Coefficients, rule: Rule, w: Walkers, n: int, stream: Stream) -> None:
    for i in range(len(w.x)):
        move, drift = w.move[i], coef.drift[i]
        for j in range(n):
            move[j] = w.duration[j] * (drift[j] if len(drift) > 1 else drift[0])
    if coef.diffusion.size == 1:
        a = _isotropic_part(coef.diffusion, 0, w.factor)
        for j in range(n):
            w.variance[j] = a * w.duration[j]
        if rule.exponential:
            for j in range(n):
                w.spread[j] = np.sqrt(w.variance[j])
        else:
            for j in range(n):
                w.spread[j] = np.sqrt(a * rule.dt)
    else:
        _split_diffusion(coef.diffusion, rule, w, n, stream)
    if rule.paired:
        _couple(w, n // 2, stream)
        return
    fill_normals(stream, w.noise, len(w.x) * n)
    for i in range(len(w.x)):
        move, noise = w.move[i], w.noise[i * n :]
        for j in range(n):
            move[j] += w.spread[j] * noise[j]
