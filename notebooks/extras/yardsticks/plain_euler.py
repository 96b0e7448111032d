"""Euler loops as a careful numba user writes them: the yardsticks for the library's kernels.

One thread, float64, NumPy's Generator, the data inlined.
"""

import numba
import numpy as np
from numpy.polynomial import chebyshev


@numba.njit(fastmath=True, nogil=True)
def baseline(rng: np.random.Generator, paths: int, steps: int, dt: float) -> float:
    """The paper's Figure 1. One step of this loop is the unit in which costs are quoted."""
    scale, total = np.sqrt(dt), 0.0
    for _ in range(paths):
        x = y = -0.5
        for _ in range(steps):
            p, q = x * x - 1, y * y - 1
            total -= 2 * ((3 * p + 2) * q * q + (3 * q + 2) * p * p)
            x += scale * rng.standard_normal()
            y += scale * rng.standard_normal()
            x = max(min(x, 2 - x), -2 - x)
            y = max(min(y, 2 - y), -2 - y)
    return total * dt / paths


@numba.njit(fastmath=True)
def tables(rng: np.random.Generator, scores: np.ndarray, dt: float, horizon: float) -> int:
    """Tables 1 and 3: score u = exp(x + y) from (0, 0) with ξ = δ. Returns the number of steps.

    With an infinite horizon the problem is mixed, and a walk ends on the side x = 1.
    """
    scale, is_mixed, steps = np.sqrt(dt), horizon > 1e9, 0
    for path in range(len(scores)):
        x = y = score = 0.0
        for _ in range(round(min(horizon, 1e9) / dt)):
            score, steps = score - dt * np.exp(x + y), steps + 1
            gap = (1 - max(abs(x), abs(y))) / dt
            if gap < 6 and not (is_mixed and x > abs(y)):
                side, along = (np.sign(x), y) if abs(x) > abs(y) else (np.sign(y), x)
                score += side * np.exp(side + along - gap * gap / 2) / np.sqrt(2 * np.pi)
            new_x, new_y = x + scale * rng.standard_normal(), y + scale * rng.standard_normal()
            exponent = 2 * (1 - x) * (1 - new_x) / dt  # of the bridge test
            x, y = max(min(new_x, 2 - new_x), -2 - new_x), max(min(new_y, 2 - new_y), -2 - new_y)
            if is_mixed and exponent < 20 and rng.standard_exponential() > exponent:
                score += np.exp(1 + y)
                break
        scores[path] = score
    return steps


@numba.njit(fastmath=True)
def one_path(rng: np.random.Generator, steps: int, dt: float) -> np.ndarray:
    """The rows (x, y, local time) of one walk from the centre of the square."""
    rows = np.zeros((steps + 1, 3))
    for k in range(steps):
        rows[k + 1, 2] = rows[k, 2]
        for i in range(2):
            free = rows[k, i] + np.sqrt(dt) * rng.standard_normal()
            rows[k + 1, i] = max(min(free, 2 - free), -2 - free)
            rows[k + 1, 2] += 2 * abs(rows[k + 1, i] - free)
    return rows


@numba.njit(fastmath=True, inline="always")
def _add(moments: np.ndarray, table: np.ndarray, x: float, y: float, weight: float) -> None:
    table[0, 1], table[1, 1] = x, y
    for k in range(2, len(moments)):
        table[0, k] = 2 * x * table[0, k - 1] - table[0, k - 2]
        table[1, k] = 2 * y * table[1, k - 1] - table[1, k - 2]
    for i in range(len(moments)):
        for k in range(len(moments)):
            moments[i, k] += weight * table[0, i] * table[1, k]


@numba.njit(fastmath=True)
def _moments(
    rng: np.random.Generator, moments: np.ndarray, paths: int, steps: int, dt: float, width: float
) -> float:
    scale, score, table = np.sqrt(dt), 0.0, np.ones((2, moments.shape[1]))
    inside, sides = moments[0], moments[1:]
    for _ in range(paths):
        x = y = 0.0
        for _ in range(steps):
            score -= dt * np.exp(x + y)
            _add(inside, table, x, y, dt)
            gap = (1 - max(abs(x), abs(y))) / width
            if gap < 6:
                axis = int(abs(y) > abs(x))
                normal = np.sign(y if axis else x)
                foot_x, foot_y = (x, normal) if axis else (normal, y)
                weight = normal * dt * np.exp(-gap * gap / 2) / (width * np.sqrt(2 * np.pi))
                score += weight * np.exp(foot_x + foot_y)
                _add(sides[axis], table, foot_x, foot_y, weight)
            x += scale * rng.standard_normal()
            y += scale * rng.standard_normal()
            x = max(min(x, 2 - x), -2 - x)
            y = max(min(y, 2 - y), -2 - y)
    return score


def spectral_row(degree: int, paths: int, steps: int, dt: float) -> tuple[np.ndarray, float]:
    """One equation of the spectral system of `examples.pure(1)`, in the Chebyshev basis.

    As in the library, for `Euler(dt, dt, "paper")`, the moments come first and then derivatives.
    """
    inside, across_x, across_y = moments = np.zeros((3, degree + 1, degree + 1))
    score = _moments(np.random.default_rng(0), moments, paths, steps, dt, dt)
    slope = np.pad(chebyshev.chebder(np.eye(degree + 1)), ((0, 1), (0, 0)))
    bend = slope @ slope
    row = slope.T @ across_x + across_y @ slope - (bend.T @ inside + inside @ bend) / 2
    return row / paths, score / paths
