"""Many basis functions at many points, a cache-sized chunk at a time."""

import numpy as np

from ..arrays import Array
from .jit import array_kernel, kernel

CHUNK = 256
Five = tuple[float, float, float, float, float]


@array_kernel
def _scratch(rows: int) -> Array:
    """Zeros that start on a cache line."""
    raw = np.zeros(rows * CHUNK + 8)
    start = (64 - np.int64(raw.ctypes.data) % 64) // 8
    return raw[start : start + rows * CHUNK].reshape(rows, CHUNK)


@kernel
def fill_chebyshev(recipe: Array, frame: Array, x: Array, start: int, terms: Array) -> int:
    """Fill terms[k, :n] for the next n points of x, and return n.

    Row k of the recipe is (p, q, r): term k is 2·p·q − r by Chebyshev's recurrence, or p·q if
    r < 0, or if p < 0 too, coordinate q. The frame holds each axis's middle and inverse half-width.
    """
    n = min(terms.shape[1], x.shape[1] - start)
    for j in range(n):
        terms[0, j] = 1.0
    for k in range(1, len(recipe)):
        p, q, r, out = recipe[k, 0], recipe[k, 1], recipe[k, 2], terms[k]
        first, second, third = terms[p], terms[q], terms[r]
        if p < 0:
            row, middle, scale = x[q, start:], frame[0, q], frame[1, q]
            for j in range(n):
                out[j] = (row[j] - middle) * scale
        elif r < 0:
            for j in range(n):
                out[j] = first[j] * second[j]
        else:
            for j in range(n):
                out[j] = 2 * first[j] * second[j] - third[j]
    return n


@array_kernel
def chebyshev_series(recipe: Array, frame: Array, x: Array, coefficients: Array) -> Array:
    """out[c, j] = Σₖ coefficients[c, k] · term k at point j."""
    terms, out = _scratch(len(recipe)), np.zeros((len(coefficients), x.shape[1]))
    for start in range(0, x.shape[1], CHUNK):
        n = fill_chebyshev(recipe, frame, x, start, terms)
        for c in range(len(coefficients)):
            row = out[c, start:]
            for k in range(len(recipe)):
                coefficient = coefficients[c, k]
                if coefficient != 0:
                    for j in range(n):
                        row[j] += coefficient * terms[k, j]
    return out


@array_kernel
def _add_five(s: Five, a: float, x: Five) -> Five:
    return s[0] + a * x[0], s[1] + a * x[1], s[2] + a * x[2], s[3] + a * x[3], s[4] + a * x[4]


@array_kernel
def chebyshev_moments(recipe: Array, frame: Array, x: Array, weights: Array, tails: int) -> Array:
    """out[c, h, t] = Σⱼ weights[c, j] · term h · term t at point j.

    The first `tails` terms are the last axis's own; h is 0 or one of the rest.
    """
    terms, out = _scratch(len(recipe) + 4), np.zeros((len(weights), len(recipe) + 2, tails + 4))
    for start in range(0, x.shape[1], CHUNK):
        n = fill_chebyshev(recipe, frame, x, start, terms)
        for c in range(len(weights)):
            row = weights[c, start:]
            for h in range(tails - 1, len(recipe), 3):  # 3 × 5 sums at once share their loads
                first = h if h >= tails else 0
                for t in range(0, tails, 5):
                    s0 = s1 = s2 = (0.0, 0.0, 0.0, 0.0, 0.0)
                    for j in range(n):
                        five = (
                            terms[t, j],
                            terms[t + 1, j],
                            terms[t + 2, j],
                            terms[t + 3, j],
                            terms[t + 4, j],
                        )
                        s0 = _add_five(s0, row[j] * terms[first, j], five)
                        s1 = _add_five(s1, row[j] * terms[h + 1, j], five)
                        s2 = _add_five(s2, row[j] * terms[h + 2, j], five)
                    for k in range(5):
                        out[c, first, t + k] += s0[k]
                        out[c, h + 1, t + k] += s1[k]
                        out[c, h + 2, t + k] += s2[k]
    return out


@kernel
def add_poles(
    poles: Array, slopes: Array, series: Array, x: Array, y: Array, factor: Array, out: Array
) -> None:
    """Add factor · (c₀ ln|ζ| + c₁/ζ + c₂/ζ² + c₃/ζ³), with ζ = x + slope · y seen from each pole.

    Real and imaginary parts go to alternate rows of `out`.
    """
    for p in range(len(poles)):
        px, py, slope, real, imaginary = (
            poles[p, 0],
            poles[p, 1],
            slopes[p],
            out[2 * p],
            out[2 * p + 1],
        )
        c0, c1, c2, c3 = series[p, 0].real, series[p, 1], series[p, 2], series[p, 3]
        for j in range(len(x)):
            zeta = (x[j] - px) + slope * (y[j] - py)
            scale = 1 / (zeta.real**2 + zeta.imag**2)
            inverse = complex(zeta.real * scale, -zeta.imag * scale)
            value = inverse * (c1 + inverse * (c2 + inverse * c3))
            real[j] += factor[j] * value.real
            imaginary[j] += factor[j] * value.imag
        for j in range(len(x) if c0 else 0):
            real[j] += factor[j] * c0 * np.log(abs((x[j] - px) + slope * (y[j] - py)))
