"""Section 5: the mean score of many walks, the walks themselves, and a scheme's offset."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import domains
from .blocks import FLUX, SOURCE, Estimator, Scheme, checked_horizons, score_block
from .checks import positive, show, whole, with_error
from .domains import Domain, checked_points
from .euler import Euler, longest_step, with_own_loop
from .kernels import Array
from .problem import Problem, check_balance
from .runner import Runner, Spend, check_finite
from .spectral import chebyshev_grid

DEFAULT_PATHS = 10_000
MOST_ROWS_SHOWN = 20  # the most rows that a printed result shows
MOST_NUMBERS = 2**27  # that `simulate` returns, which take 1 GB
MOST_POINTS = 10**7  # of a traced path


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """Estimates of u at n points, as `solve` returns them."""

    points: Array  # (n, d)
    value: Array  # (n,), or (n, horizons) for a list of horizons
    stderr: Array  # the standard error of each value; with a scheme, it leaves out the bias
    variance: Array  # of one path's score
    paths: Array  # (n,): the number of paths from each point
    steps: int  # all the work of the call
    seconds: float  # its wall time
    horizon: Array | None = None  # as it was asked for
    gradient: Any = None  # ∇u, from `nl.solve` with gradient=True; its last axis has length d
    gradient_stderr: Any = None  # the standard error of each entry of `gradient`

    def __repr__(self) -> str:
        lines = []
        for index in itertools.islice(np.ndindex(self.value.shape), MOST_ROWS_SHOWN):
            when = "" if self.horizon is None else f" at T = {self.horizon[index[1:]]:g}"
            value = with_error(self.value.item(index), self.stderr.item(index))
            if self.gradient is not None:
                slopes = map(with_error, self.gradient[index], self.gradient_stderr[index])
                value += f", ∇u = ({', '.join(slopes)})"
            lines.append(f"u{show(self.points[index[0]])}{when} = {value}")
        hidden = self.value.size - len(lines)
        cost = f"{self.paths.sum():,} paths, {self.steps:.2g} steps"
        return "\n".join([*lines, f"… and {hidden} more; {cost}" if hidden else cost])


def solve(problem: Problem, points: ArrayLike, **options: Any) -> Estimate:
    """Estimate u at given points by equation (1). The standard error leaves out the scheme's bias.

    Args:
        problem: a `Problem`.
        points: an array of shape (n, d), or (d,) for one point. Points may lie on the boundary.
        scheme: an `Euler` or a `WalkOnSpheres`, which is required.
        tol: the standard error to reach at each point.
        paths: the number of paths from each point, instead of `tol`. By default there are 10,000.
        horizon: the time T at which walks stop, or a list of times that are read off the same
            paths. A pure Neumann problem needs one.
        budget: the largest number of steps to spend. With `tol` it is 5e9 by default.
        seconds: the longest wall time to spend, not counting compilation on this machine. When
            either limit is reached, the estimate so far is returned with a `RuntimeWarning`.
        seed: an integer. On like processors the same seed gives the same result to the last bit,
            whatever the workers. A call with a limit draws other paths than one without.
        workers: the number of threads, by default one for each core. With an `executor`, it is the
            number of tasks that run at once.
        executor: a `concurrent.futures.Executor` or a Dask `Client`, to run the batches of paths.
        checkpoint: a file in which progress is saved, and from which the same call resumes.
        progress: whether a run of more than two seconds shows a progress bar.
    """
    return solve_together([problem], points, **options)[0]


def solve_together(
    problems: Sequence[Problem],
    points: ArrayLike,
    *,
    scheme: Scheme,
    tol: float | None = None,
    paths: float | None = None,
    horizon: ArrayLike | None = None,
    **options: Any,
) -> list[Estimate]:
    """Estimate the solutions of a list of problems from one set of walks, with `solve`'s keywords.

    The paths of a scheme do not depend on the source, the flux or the Dirichlet values, so problems
    that differ only in those data can share them. The paper does so for its three values of α.
    """
    started, runner = time.monotonic(), Runner(**options)
    if not (isinstance(problems, list | tuple) and problems):
        raise TypeError("solve_together takes a list of problems")
    for problem in problems:
        horizons = checked_horizons(problem, scheme, horizon)
        if problem is not problems[0] and not _move_alike(problems[0], problem):
            raise ValueError("these walls, drifts or diffusions differ; call solve for each")
        check_balance(problem)
    if tol is not None and paths is not None:
        raise ValueError("give tol (the error to reach) or paths (the work to do), not both")
    tol = None if tol is None else positive("tol", tol)
    count = None if tol else whole("paths", DEFAULT_PATHS if paths is None else paths, 2)
    job = Estimator(problems, scheme, domains.checked_points(problem.domain, points), horizons)
    tally = runner.means(with_own_loop(job, count or np.inf), count, tol)

    times = None if horizon is None else np.array(horizon, float)
    columns = 0 if times is None else np.searchsorted(horizons, times)
    cost: Any = tally.paths, runner.steps, time.monotonic() - started, times
    arrays = np.array([tally.mean, tally.stderr, tally.variance])[..., columns]
    return [Estimate(job.starts.T, *own, *cost) for own in np.moveaxis(arrays, 2, 0)]


def _move_alike(first: Problem, other: Problem) -> bool:
    """Whether two problems have the same walls, drift and diffusion."""
    if repr(first.domain) != repr(other.domain) or (first.parts != other.parts).any():
        return False
    x = domains.spread_points(first.domain, 2**13)[0]
    return np.array_equal(first.b(x), other.b(x)) and np.array_equal(first.a(x), other.a(x))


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


@dataclass(frozen=True, eq=False)
class Offset:
    """Section 5.2.2: the constant a that minimises J(a) = Σ (estimate − exact − a)² on a grid."""

    estimate: Estimate
    exact: Any  # a function of points of shape (d, m)

    @property
    def errors(self) -> Array:
        """The estimate minus the exact solution, at each point of the grid."""
        return self._errors(self.estimate)

    @property
    def a_bar(self) -> float:
        """The paper's constant ā, which is the mean of `errors`."""
        return float(self.errors.mean())

    @property
    def rho(self) -> float:
        """The paper's ρ, which is the root mean square of `errors` − ā."""
        return float(self.errors.std())

    def misfit(self, estimate: Estimate) -> Array:
        """The paper's B = |estimate − exact − ā|, at each point of another estimate."""
        return np.abs(self._errors(estimate) - self.a_bar)

    def _errors(self, estimate: Estimate) -> Array:
        if estimate.value.ndim > 1:
            raise ValueError("an offset belongs to one horizon; give a number, not a list")
        return np.asarray(estimate.value - self.exact(estimate.points.T))

    def __repr__(self) -> str:
        return f"<Offset ā = {self.a_bar:.3g}, ρ = {self.rho:.3g}>"


def offset(problem: Problem, exact: Any, order: int = 3, **options: Any) -> Offset:
    """Solve on the `chebyshev_grid` of this order, with `solve`'s keywords, and compare with u."""
    if not (isinstance(problem, Problem) and callable(exact)) or np.ndim(options.get("horizon", 0)):
        raise TypeError("offset takes a Problem, its solution as a function, and one horizon")
    return Offset(solve(problem, chebyshev_grid(problem.domain, order), **options), exact)
