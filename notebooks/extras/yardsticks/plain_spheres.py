"""Walk on spheres as a careful numba user writes it: the yardstick for the library's kernel.

One thread, float64, NumPy's Generator, the data inlined. It solves `examples.pure(1)` up to a
horizon as `paper.WalkOnSpheres(h, corners="paper")` does, from the same tables.
"""

import functools

import numba
import numpy as np

from neumann_lib.paper import exit_law

LAYER = 1e-6


@numba.njit(fastmath=True)
def _walk(
    rng: np.random.Generator,
    scores: np.ndarray,
    h: float,
    horizon: float,
    law: np.ndarray,
    durations: np.ndarray,
    stored: np.ndarray,
) -> int:
    spheres = 0
    for path in range(len(scores)):
        x = y = score = 0.0
        left, row = horizon, int(rng.random() * len(law))
        while left > 0:
            while max(abs(x), abs(y)) < 1 - LAYER:
                radius, spheres = 1 - max(abs(x), abs(y)), spheres + 1
                row = row + 1 if row + 1 < len(law) else 0  # random rows would miss the cache
                angle = 2 * np.pi * rng.random()
                dx, dy = radius * np.cos(angle), radius * np.sin(angle)
                dt, a, b = radius * radius * law[row, 0], law[row, 1], law[row, 2]
                if left > 0:
                    if dt > left:
                        rank = min(np.searchsorted(durations, law[row, 0]), len(durations) - 1)
                        point = stored[rank, int(rng.random() * left / dt * stored.shape[1])]
                        dt, a, b = left, point.real, point.imag
                    score -= dt * np.exp(x + a * dx - b * dy + y + a * dy + b * dx)
                    left -= dt
                x, y = x + dx, y + dy
            if abs(x) < abs(y):
                x, y = y, x  # the data are symmetric, so the wall may as well be vertical
            side, along, step = np.sign(x), 1.0 if rng.random() < 0.5 else -1.0, h
            while abs(y + along * step) > 1:
                step /= 2
            dt, x = min(step * step, left), side * (1 - step)
            score += step * side * np.exp(side + y) - dt * np.exp(x + y)
            y, left = y + along * step, left - dt
        scores[path] = score
    return spheres


def walk(
    paths: int, h: float = 0.1, horizon: float = 10.0, seed: int = 0
) -> tuple[np.ndarray, int]:
    """The scores of walks from (0, 0), and the number of spheres they took."""
    scores = np.empty(paths)
    return scores, _walk(np.random.default_rng(seed), scores, h, horizon, *_tables())


@functools.cache
def _tables() -> tuple[np.ndarray, ...]:
    durations, positions = exit_law.exit_table()
    law = np.column_stack([durations, positions.real, positions.imag]).astype(np.float32)
    return law, *exit_law.trajectory_table(10**5, 100)
