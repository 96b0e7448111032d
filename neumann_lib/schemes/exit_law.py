"""How Brownian motion leaves the unit disc from its centre: the tables of section 4.2.

Every path is turned so that it leaves at (1, 0), and its positions are complex numbers. The
tables are made from a fixed seed on first use, and kept in the user's cache folder.
"""

import contextlib
import functools
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs
from numpy.typing import ArrayLike

from ..arrays import Array
from ..kernels.exit_paths import fill_exit_paths

FORMAT = 2  # raise it whenever the tables' contents change
SEED = 2013
PATHS_PER_CALL = 20_000  # Ctrl-C is heard between calls
_LOCK = threading.Lock()


class Table(NamedTuple):
    durations: Array  # (paths,)
    positions: Array  # (paths, positions on each)


def survival(t: ArrayLike) -> Array:
    """P(exit time > t), by its series of Bessel functions."""
    from scipy.special import j1, jn_zeros

    zeros = jn_zeros(0, 30)
    t = np.maximum(t, 0.01)  # until then it is 1 to rounding, and the series is slow
    return np.exp(-np.multiply.outer(t, zeros**2 / 2)) @ (2 / (zeros * j1(zeros)))


def simulate(fractions: Array, rng: np.random.Generator) -> Table:
    """Fresh paths, one for each row of `fractions`, seen at those fractions of their duration."""
    table = Table(np.empty(len(fractions)), np.empty(fractions.shape, np.complex64))
    for start in range(0, len(fractions), PATHS_PER_CALL):
        rows = slice(start, start + PATHS_PER_CALL)
        fill_exit_paths(rng, fractions[rows].copy(), table.durations[rows], table.positions[rows])
    return table


def exit_table(samples: int = 10**6) -> Table:
    """Exit times in random order, each with the position at one uniform time before it."""
    with _LOCK:
        return _cached(_make_exit_table, samples, 1)


def trajectory_table(trajectories: int, positions: int) -> Table:
    """Paths by increasing duration, each seen at the middles of equal parts of its duration."""
    with _LOCK:
        return _cached(_make_trajectory_table, trajectories, positions)


def _quantiles(count: int) -> Array:
    """The exit times that split the exact law evenly. They replace the simulated ones, rank for
    rank, because the sampling error of a table's mean would be a bias common to all walks."""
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
def _cached(make: Callable[[int, int], Table], paths: int, positions: int) -> Table:
    name = f"{make.__name__.removeprefix('_make_')}_{paths}x{positions}_v{FORMAT}.npz"
    file = platformdirs.user_cache_path("neumann_lib") / name
    # A missing or damaged file fails in many ways, a wrong checksum among them: all mean "remake".
    with contextlib.suppress(Exception), file.open("rb") as stream, np.load(stream) as stored:
        table = Table(**stored)
        if (table.durations.shape, table.positions.shape) == ((paths,), (paths, positions)):
            return table
    table = make(paths, positions)
    with contextlib.suppress(OSError):
        _save(table, file)
    return table


def _save(table: Table, file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=file.parent) as folder:
        draft = Path(folder, file.name)
        np.savez(draft, durations=table.durations, positions=table.positions)
        os.replace(draft, file)
