"""Section 5: the solution at given points, as the mean score of many walks."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import domains
from .blocks import Estimator, Scheme, checked_horizons
from .checks import positive, show, whole, with_error
from .kernels import Array
from .long_runs import with_own_loop
from .problem import Problem, check_balance
from .runner import Runner

DEFAULT_PATHS = 10_000
MOST_ROWS_SHOWN = 20  # the most rows that a printed result shows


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
    gradient_stderr: Any = None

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
    job = with_own_loop(job, count or np.inf) if problem.compiled_source else job
    tally = runner.means(job, count, tol)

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
