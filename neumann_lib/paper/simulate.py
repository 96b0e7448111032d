"""The walks themselves: many as arrays, or one with every position."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .blocks import FLUX, SOURCE, Estimator, Scheme, checked_horizons, score_block
from .checks import whole
from .domains import Domain, checked_points
from .euler import Euler, longest_step
from .kernels import Array
from .problem import Problem
from .runner import Runner, Spend, check_finite

MOST_NUMBERS = 2**27  # that `simulate` returns, which take 1 GB
MOST_POINTS = 10**7  # of a traced path


@dataclass(frozen=True, eq=False)
class Walks:
    """Many walks from one start, as `simulate` returns them.

    For a list of horizons, all but `exit_time` have a second axis that runs over the horizons.
    """

    scores: Array  # (paths,): each path's score in equation (1). `solve` reports their mean.
    positions: Array  # (paths, d): where each walk was at the horizon, or where it ended
    local_time: Array  # the V of equation (2) up to then, which is the score of g = 1
    exit_time: Array  # when each walk met a Dirichlet side, or infinity if it had not


class _Simulation(Estimator):
    """A job that keeps every walk, where an `Estimator` keeps only their tally."""

    def sample(self, points: Array, rng: np.random.Generator, spend: Spend) -> Any:
        batch, blocks = self.walk(points, rng)
        gains, local_time = np.zeros((2, len(self.horizons), len(points)))
        for block in blocks:
            spend(block.steps)
            score_block(gains.ravel(), self.problems[0], block)
            if block.kind == FLUX:
                np.add.at(local_time.ravel(), block.slots, block.weights[0])
        check_finite(gains)
        has_exited = batch.exits[:, :1] <= self.horizons[:, None, None]
        ends = np.where(has_exited, batch.exits[:, 2:], batch.positions)  # float32 may overshoot
        x = checked_points(self.problems[0].domain, ends.reshape(-1, ends.shape[2]), slack=np.inf)
        positions = x.reshape(-1, *gains.shape).T
        return gains.cumsum(axis=0).T, positions, local_time.cumsum(axis=0).T, batch.exits[:, 0]


def simulate(
    problem: Problem,
    start: ArrayLike,
    *,
    scheme: Scheme,
    paths: float = 10_000,
    horizon: ArrayLike | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> Walks:
    """Simulate many walks from one `start`, and return them as arrays. The data need not balance.

    The keywords are those of `solve`, and with the same seed, so are the walks.
    """
    horizons, paths = checked_horizons(problem, scheme, horizon), whole("paths", paths)
    job = _Simulation([problem], scheme, _checked_start(problem, start), horizons)
    if paths * len(horizons) * (len(job.starts) + 2) > MOST_NUMBERS:
        raise ValueError("these walks would take over 1 GB; make several calls, with other seeds")
    runner = Runner(seed, workers, executor, progress)
    with runner.bar:
        runner.bar.total = paths
        batches = list(runner.walk_round(job, np.array([0]), (0, paths, 0)))
    scores, positions, local_time, exit_time = map(np.concatenate, zip(*batches, strict=True))
    k = 0 if horizon is None else np.searchsorted(horizons, np.array(horizon, float))
    return Walks(scores[:, k], positions[:, k], local_time[:, k], exit_time)


@dataclass(frozen=True, eq=False)
class Path:
    """One walk, as `trace` returns it. `plot` draws it."""

    domain: Domain
    points: Array  # (k, d): the position before each step, and then any exit point
    times: Array  # (k,): the time at each position
    local_time: Array  # (k,): the local time V up to each position

    def __repr__(self) -> str:
        return f"<Path of {len(self.points)} points, to time {self.times[-1]:.3g}>"


def trace(
    problem: Problem, start: ArrayLike, *, scheme: Any = None, horizon: Any = None, seed: Any = None
) -> Path:
    """Follow one walk from `start` to an exit or to one `horizon`, and record all its positions.

    By default, the `scheme` is `Euler` with a short step.
    """
    if scheme is None and isinstance(problem, Problem):
        scheme = Euler(longest_step(problem) / 500)
    if len(horizons := checked_horizons(problem, scheme, horizon)) > 1:
        raise ValueError("trace takes one horizon; `simulate` reads many walks at several")
    job = Estimator([problem], scheme, _checked_start(problem, start), horizons)
    batch, blocks = job.walk(np.array([0]), np.random.default_rng(Runner(seed).seed))
    points, durations, pushes, steps = [], [np.zeros(1)], [np.empty((2, 0))], 0
    for block in blocks:
        if block.kind == SOURCE:
            x = block.points if block.notes is None else [block.notes.real, block.notes.imag]
            points.append(np.array(x, float)[:, : block.steps])
            durations.append(np.resize(block.weights, block.steps))
        elif block.kind == FLUX:
            pushes.append(np.array([block.notes, block.weights[0]]))
        else:
            points.append(block.points)
        if (steps := steps + block.steps) > MOST_POINTS:
            raise ValueError(f"the path has over {MOST_POINTS:,} points; shorten the horizon")
    positions, (places, amounts) = np.hstack(points).T, np.hstack(pushes)
    times = np.minimum(np.concatenate(durations).cumsum(), batch.exits[0, 0])
    local_time = np.bincount(places.astype(int), amounts, steps + 1).cumsum()
    return Path(problem.domain, positions, times[: len(positions)], local_time[: len(positions)])


def _checked_start(problem: Problem, start: ArrayLike) -> Array:
    if (x := checked_points(problem.domain, start)).shape[1] > 1:
        raise ValueError(f"give one start, of shape ({len(x)},); got {x.shape[1]} of them")
    return x
