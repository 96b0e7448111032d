"""Section 4.2: how Brownian motion that starts at the centre of the unit disc leaves it.

Every path is rotated so that it leaves at (1, 0), and its positions are complex numbers. The
tables are made from a fixed seed on first use, and are kept in the user's cache folder.
"""

import functools
import threading
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import platformdirs
from numpy.typing import ArrayLike
from scipy.special import j1, jn_zeros

from .checkpoint import replacing
from .checks import finite, whole
from .kernels import Array, helper, kernel

__all__ = ["Table", "exit_table", "simulate", "survival", "trajectory_table"]

FORMAT = 2  # raise it whenever the tables' contents change
SEED = 2013
SMALLEST_STEP, LARGEST_STEP = 2e-4, 1e-2
# Even at the smallest step, these steps reach time 13. Only one path in 10^16 lasts longer.
MAX_STEPS = 2**16
_LOCK = threading.Lock()


class Table(NamedTuple):
    """Paths from the centre of the unit disc to its boundary."""

    durations: Array  # (paths,): the exit time of each
    positions: Array  # (paths, positions on each), complex


def survival(t: ArrayLike) -> Array:
    """The probability that the exit time exceeds t, by its series of Bessel functions."""
    zeros = jn_zeros(0, 30)
    t = np.maximum(t, 0.01)  # earlier, the result rounds to 1 and the series converges slowly
    return np.exp(-np.multiply.outer(t, zeros**2 / 2)) @ (2 / (zeros * j1(zeros)))


def simulate(fractions: Array, rng: np.random.Generator) -> Table:
    """Simulate a path for each row of `fractions`, and record it at those parts of its duration."""
    fractions = np.ascontiguousarray(finite("fractions", fractions))
    if fractions.ndim != 2 or (np.diff(fractions, prepend=0, append=1) < 0).any():
        raise ValueError("fractions must have a row for each path, which increases from 0 to 1")
    table = Table(np.empty(len(fractions)), np.empty(fractions.shape, np.complex64))
    _fill_paths(rng, fractions, *table)
    return table


def exit_table() -> Table:
    """A million exit times in random order, each with the path's position at a uniform time."""
    with _LOCK:
        return _cached(_make_exit_table, 10**6, 1)


def trajectory_table(trajectories: int, positions: int) -> Table:
    """Paths in order of duration, with positions at the middles of equal parts of that duration."""
    sizes = whole("trajectories", trajectories), whole("positions", positions)
    with _LOCK:
        return _cached(_make_trajectory_table, *sizes)


def _quantiles(count: int) -> Array:
    """`count` evenly spaced quantiles of the exact law of the exit time.

    They replace the simulated times of the same rank, because the sampling error of a table's mean
    would be a bias common to all walks.
    """
    t = np.geomspace(0.025, 8, 20_000)
    return np.interp(-np.log1p(-(np.arange(count) + 0.5) / count), -np.log(survival(t)), t)


def _make_exit_table(paths: int, positions: int) -> Table:
    rng = np.random.default_rng([SEED, 0])
    table = simulate(rng.random((paths, positions)), rng)
    table.durations[np.argsort(table.durations, kind="stable")] = _quantiles(paths)
    return table


def _make_trajectory_table(paths: int, positions: int) -> Table:
    middles = np.broadcast_to((np.arange(positions) + 0.5) / positions, (paths, positions))
    table = simulate(middles, np.random.default_rng([SEED, 1]))
    return Table(_quantiles(paths), table.positions[np.argsort(table.durations, kind="stable")])


@functools.lru_cache(maxsize=4)
def _cached(make: Any, paths: int, positions: int) -> Table:
    """A table from memory, or else from the disk, or else newly made."""
    name = f"{make.__name__.removeprefix('_make_')}_{paths}x{positions}_v{FORMAT}"
    path = None
    with suppress(Exception):  # no home, or a missing or damaged file: each has its own errors
        path = platformdirs.user_cache_path("neumann_lib").expanduser() / f"{name}.npz"
        with path.open("rb") as file, np.load(file) as stored:
            return Table(**stored)
    table = make(paths, positions)
    if path:
        with suppress(OSError), replacing(path) as out:
            np.savez(out, **table._asdict())
    return table


@helper
def leave_disc(rng: np.random.Generator, times: Array, knots: Array) -> int:
    """Simulate one path to the unit circle, in steps that shrink as it gets closer.

    Its times and positions are written to `times` and `knots`. Returns the index of the last.
    """
    t, z, gap = 0.0, 0j, 1.0
    times[0], knots[0] = t, z
    for k in range(1, MAX_STEPS):
        dt = min(max(gap * gap / 16, SMALLEST_STEP), LARGEST_STEP)
        step = np.sqrt(dt) * complex(rng.standard_normal(), rng.standard_normal())
        end = z + step
        next_gap = 1 - np.sqrt(end.real**2 + end.imag**2)
        exponent = 2 * gap * next_gap / dt  # the bridge touches a flat wall with chance e^-exponent
        if exponent < 20 and rng.standard_exponential() > exponent:
            times[k], knots[k] = t + dt / 2, (z + step / 2) / abs(z + step / 2)
            break
        t, z, gap = t + dt, end, next_gap
        times[k], knots[k] = t, z
    return k


@kernel
def _fill_paths(rng: Any, fractions: Array, durations: Array, positions: Array) -> None:
    """Simulate paths, and note their durations and positions, turned so that each ends at 1."""
    times, knots = np.empty(MAX_STEPS), np.empty(MAX_STEPS, np.complex128)
    for path in range(len(durations)):
        last, k = leave_disc(rng, times, knots), 0
        durations[path] = times[last]
        for i in range(fractions.shape[1]):
            t = fractions[path, i] * times[last]
            while times[k + 1] < t:
                k += 1
            # Between two knots the path is a Brownian bridge; the point drawn becomes a knot.
            weight = (t - times[k]) / (times[k + 1] - times[k])
            noise = complex(rng.standard_normal(), rng.standard_normal())
            knots[k] += weight * (knots[k + 1] - knots[k])
            knots[k] += np.sqrt(weight * (times[k + 1] - t)) * noise
            times[k] = t
            squared = max(knots[k].real ** 2 + knots[k].imag ** 2, 1.0)
            positions[path, i] = knots[k] * knots[last].conjugate() / np.sqrt(squared)
