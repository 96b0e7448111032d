"""One walk, kept whole."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..blocks import EXIT, FLUX, SOURCE, Scheme
from ..domains import Domain
from ..driver.runner import checked_seed
from ..functions import ZERO
from ..problem import Problem
from ..schemes.coupled import first_step
from ..schemes.euler import Euler
from .pointwise import checked_horizons

MAX_POINTS = 10**7


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """Where a walker stood before each step, and last where it left, if it did."""

    domain: Domain
    points: Array  # (k, d)
    times: Array
    local_time: Array  # the paper's V, so far

    def __repr__(self) -> str:
        return f"<Path of {len(self.points)} points, to time {self.times[-1]:.3g}>"


def trace(
    problem: Problem,
    start: ArrayLike,
    *,
    scheme: Scheme | None = None,
    horizon: float | None = None,
    seed: int | None = None,
) -> Path:
    """Follow one walk, by default on fine Euler steps. Absorption and Robin terms are ignored."""
    if scheme is None and isinstance(problem, Problem):
        scheme = Euler(first_step(problem) / 50)
    checked_horizons(problem, scheme, 1)
    problem = problem._but(_absorption=ZERO, _robin=ZERO, _watch_walls=True)
    if horizon is None and problem._pure:
        raise ValueError("with no Dirichlet part, nothing ends the walk; give a horizon")
    horizons, x = checked_horizons(problem, scheme, horizon), problem.domain._points(start)
    if x.shape[1] > 1 or (horizons is not None and len(horizons) > 1):
        raise ValueError("trace follows one walk: give one start, and one horizon")
    assert scheme is not None
    points, durations, pushes, places, ends = [], [], [np.empty(0)], [np.empty(0, int)], []
    count = before = 0
    for block in scheme.walk(problem, x, horizons, np.random.default_rng(checked_seed(seed))):
        m = block.points.shape[1]
        if block.kind == SOURCE:
            points.append((block.points if block.positions is None else block.positions).copy())
            durations.append(np.resize(block.weights, m))
            before, count = count, count + m
        elif block.kind == FLUX and block.tags is not None:
            pushes.append(block.weights.copy())
            places.append(before + block.tags)
        elif block.kind == EXIT:
            ends.append(block.points.copy())
        if count > MAX_POINTS:
            raise ValueError(f"the path has over {MAX_POINTS:,} points; shorten the horizon")
    positions = np.hstack(points + ends).T
    times = np.cumsum(np.concatenate([[0], *durations]))
    local_time = np.bincount(np.concatenate(places), np.concatenate(pushes), count + 1).cumsum()
    return Path(problem.domain, positions, times[: len(positions)], local_time[: len(positions)])
