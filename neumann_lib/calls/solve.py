"""`solve` and `solve_together`: the solution at given points.

With a named scheme, `solve` makes one `Walks` job for each point. `sample_means` then has the
runtime call each job's `sample` method for batches of paths, and that method scores the blocks of
steps that the scheme's `walk` yields.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..extension import solver
from ..paper.checks import finite
from ..problem import Equation, Problem, equation_of
from ..runtime.arrays import Array
from ..runtime.checkpoint import stored_format
from ..runtime.identity import Identity
from ..runtime.runner import Runner, RunOptions
from ..runtime.tally import Tally
from ..schemes.section5_long_runs import fused_if_faster
from ..walks.estimate import Estimate
from ..walks.sampling import sample_means
from ..walks.scheme import Scheme
from ..walks.scoring import Walks
from .arguments import checked_horizons
from .balance import balanced
from .effort import (
    Effort,
    checked_effort,
    explaining_limits,
    warn_if_paths_missing,
    warn_if_tol_missed,
)

FIRST_PATHS = 1536  # a call with `tol` starts with this many, enough to trust a sample variance


def solve(
    problem: Problem,
    points: ArrayLike,
    *,
    tol: float | None = None,
    paths: float | None = None,
    scheme: Scheme | None = None,
    horizon: ArrayLike | None = None,
    gradient: bool = False,
    control: bool = True,
    budget: float | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Estimate:
    """Estimate the solution u at given points, each with a standard error.

    Without a `scheme`, the default method computes an approximation to u, and uses walks to
    estimate the error of that approximation. It chooses its own time step, and its standard error
    includes the bias of that step. With a named scheme, the result is the paper's plain estimator,
    and its standard error leaves out the scheme's bias.

    Args:
        problem: an `nl.Problem`.
        points: an array of shape (n, d), or (d,) for one point. Points may lie on the boundary, or
            outside it by up to 2e-7 of the domain's size.
        tol: the standard error to reach at each point.
        paths: the number of paths from each point, instead of `tol`. If neither is given, there
            are 10,000, or fewer if the default method would need more than about 3e7 steps.
        scheme: an `nl.Euler`, an `nl.WalkOnSpheres` or an `nl.CustomScheme`.
        horizon: the time T at which u is read, or a list of times. The solution starts from the
            problem's `initial` state, or else from 0. A named scheme uses the same paths for all
            the times, and needs a horizon for a pure Neumann problem.
        gradient: whether to estimate ∇u too, which the default method can do at interior points.
            Its standard error is `tol` divided by the domain's width, 2d × volume / area.
        control: `False` turns off the default method's control variate. That also turns off the
            coupling that keeps walks short at a low Biot number.
        budget: the largest number of steps to spend, including trial walks. With `tol` it is 5e9
            by default.
        seconds: the longest wall time to spend, not counting compilation. When either limit is
            reached, the estimate so far is returned with a `RuntimeWarning`.
        seed: an integer. On like processors the same seed gives the same result to the last bit,
            whatever the number of workers.
        workers: the number of threads, by default one for each core. With an `executor`, it is the
            number of tasks that run at once.
        executor: a `concurrent.futures.Executor` or a Dask `Client`, to run the batches of paths.
        checkpoint: a file in which progress is saved, and from which the same call resumes.
        progress: whether a run of more than two seconds shows a progress bar.

    Returns:
        An `nl.Estimate`.

    Raises:
        ValueError: if the data of a pure Neumann problem do not balance, or if the checkpoint is
            damaged or belongs to another call.
        RuntimeError: if `budget` or `seconds` runs out before there is any estimate.

    Example:
        >>> rod = nl.Problem(nl.Box([0], [2]), source=6, conductivity=1, dirichlet=nl.Dirichlet())
        >>> estimate = nl.solve(rod, [[0.5], [1]], tol=1e-4, seed=1)  # u = 3x(2 − x)
        >>> print(estimate.value.round(2), (estimate.stderr <= 1e-4).all())
        [2.25 3.  ] True
    """
    equation = equation_of(problem)
    horizons = checked_horizons(equation, scheme, horizon)
    starts = equation.checked_points(points, gradient)
    if gradient and scheme is not None:
        raise ValueError("gradient=True is for the default method; leave out `scheme`")
    asked = checked_effort(tol, paths, least_paths=2 if scheme else 4)
    effort = asked.or_default()
    settings = [*effort, scheme and scheme.identity(equation), horizons, bool(control)]
    identity = chain(
        equation.signature(), ["solve", starts], settings, ["gradient"] * bool(gradient)
    )
    options = RunOptions(seed, workers, executor, checkpoint, progress, budget, seconds)

    if stored_format(checkpoint) == 1:
        resume = solver("a checkpoint of format 1").resume_solve
        estimate = resume(equation, starts, horizons, scheme, effort, control, identity, options)
    elif scheme is None:
        default = solver("the default method", "give a scheme such as nl.Euler(dt)").default_solve
        estimate = default(
            equation, starts, horizons, asked, bool(control), bool(gradient), identity, options
        )
    else:
        with Runner(identity, *options) as runner, explaining_limits(equation, runner):
            jobs = jobs_from(starts, [balanced(equation, runner)], scheme, horizons, effort)
            tally = sample_means(runner, jobs, effort.paths or FIRST_PATHS, effort.tol)
        (estimate,) = _estimates(jobs, tally, effort, runner)
    return _in_horizon_order(estimate, horizons, horizon)


def solve_together(
    problems: Sequence[Problem],
    points: ArrayLike,
    *,
    scheme: Scheme,
    tol: float | None = None,
    paths: float | None = None,
    horizon: ArrayLike | None = None,
    budget: float | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> list[Estimate]:
    """Estimate the solutions of several problems from one set of walks.

    The paths of a scheme do not depend on the source, the flux or the Dirichlet values, so problems
    that differ only in those data can share them. The paper does so for its three values of α.

    Args:
        problems: a list of such problems.
        scheme: a named scheme, which is required.

    The other arguments are those of `solve`.

    Returns:
        A list with an `nl.Estimate` for each problem.

    Example:
        >>> problems = [nl.examples.mixed(alpha) for alpha in (0.1, 0.2)]
        >>> both = nl.solve_together(problems, [0, 0], scheme=nl.Euler(0.01), tol=0.005, seed=1)
        >>> print(*(estimate.value.round(1) for estimate in both))
        [1.] [1.]
    """
    if not (isinstance(problems, list | tuple) and problems and isinstance(scheme, Scheme)):
        raise TypeError(
            "solve_together takes a list of problems, and a scheme such as nl.Euler(dt)"
        )
    first, *others = equations = [equation_of(problem) for problem in problems]
    if not all(_can_share_paths(first, other) for other in others):
        raise ValueError(
            "problems share their paths only if they differ in nothing but source, flux and "
            "Dirichlet values; call nl.solve for each"
        )
    horizons, starts = checked_horizons(first, scheme, horizon), first.checked_points(points)
    effort = checked_effort(tol, paths, least_paths=2).or_default()
    settings = ["solve_together", starts, *effort, scheme.identity(first), horizons]
    identity = chain(*(equation.signature() for equation in equations), settings)
    options = RunOptions(seed, workers, executor, checkpoint, progress, budget, seconds)
    with Runner(identity, *options) as runner, explaining_limits(first, runner):
        for k, equation in enumerate(equations):
            runner.records.pop("imbalance", None)  # it belongs to the previous problem
            equations[k] = balanced(equation, runner)
        jobs = jobs_from(starts, equations, scheme, horizons, effort)
        tally = sample_means(runner, jobs, effort.paths or FIRST_PATHS, effort.tol)
    return [
        _in_horizon_order(one, horizons, horizon) for one in _estimates(jobs, tally, effort, runner)
    ]


def jobs_from(
    starts: Array, equations: list[Equation], scheme: Scheme, horizons: Array | None, effort: Effort
) -> list[Walks]:
    """Make a job that walks from each start. A very long Euler run may get a fused kernel."""
    job = Walks(equations[0], scheme, starts[:, 0], horizons, others=equations[1:])
    job = fused_if_faster(job, (effort.paths or np.inf) * starts.shape[1])
    return [replace(job, start=start) for start in starts.T]


def _estimates(jobs: list[Walks], tally: Tally, effort: Effort, runner: Runner) -> list[Estimate]:
    """Make an estimate for each equation, and warn if a limit cut the run short.

    The arrays of each estimate have a column for each horizon.
    """
    equation, paths, error = jobs[0].equation, tally.paths[:, 0], tally.stderr.max()
    steps_per_path = tally.steps / paths.sum()
    if effort.tol is not None and error > effort.tol:
        warn_if_tol_missed(equation, runner, effort.tol, error, 0.0, steps_per_path)
    else:
        warn_if_paths_missing(
            equation, runner, effort.paths or FIRST_PATHS, paths.min(), steps_per_path
        )
    points, count = np.array([job.start for job in jobs]), 1 + len(jobs[0].others)
    columns = (np.hsplit(array, count) for array in (tally.mean, tally.stderr, tally.variance))
    return [
        Estimate(points, value, stderr, variance, paths, runner.steps, runner.seconds)
        for value, stderr, variance in zip(*columns, strict=True)
    ]


def _in_horizon_order(
    estimate: Estimate, horizons: Array | None, horizon: ArrayLike | None
) -> Estimate:
    """Rearrange an estimate to match the shape and order of the user's `horizon` argument.

    The given estimate has a column for each of the sorted `horizons`.
    """
    times = None if horizon is None else finite("horizon", horizon)
    columns = 0 if horizons is None or times is None else np.searchsorted(horizons, times)
    names = "value", "stderr", "variance", "gradient", "gradient_stderr"
    arrays = {name: getattr(estimate, name) for name in names}
    chosen = {name: array[:, columns] for name, array in arrays.items() if array is not None}
    return replace(estimate, horizon=times, **chosen)


def _can_share_paths(first: Equation, other: Equation) -> bool:
    """Whether two equations differ in nothing but their source, flux and Dirichlet values."""
    if first.features() != other.features() or first.shape.dimension != other.shape.dimension:
        return False
    data = {
        name: getattr(first, name) for name in ("source", "flux", "dirichlet_values", "imbalance")
    }
    theirs = Identity.of(replace(other, **data).signature())
    return Identity.of(first.signature()).matches(theirs.digest, theirs.sketches)
