"""`solve`, `solve_together` and `offset`: the solution at given points."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import paper
from ...paper import Offset
from ...paper.runner import DEFAULT_BUDGET, FIRST_PATHS
from ...paper.solve import Estimate
from ..estimators.compatibility import balanced_to_horizon
from ..estimators.gradient import ROUNDING_FACTOR, Gradients, clearances
from ..estimators.method import Answer, DefaultMethod
from ..estimators.sampling import Method, Samples
from ..planning.goal import Goal
from ..problems.equation import Equation
from ..problems.statement import AnyProblem, equation_of
from ..runtime.arrays import Array
from ..runtime.remote import sending_once
from ..runtime.runner import Runner
from ..walks.scoring import Walks
from .arguments import RunOptions, checked_horizons, default_method, general_scheme, running
from .effort import (
    Effort,
    checked_effort,
    warn_if_paths_missing,
    warn_if_tol_missed,
)
from .handover import for_the_paper

CAUTIOUS_PATHS = 32  # in a named scheme's first round under a limit, as their cost is not yet known


def solve(
    problem: AnyProblem,
    points: ArrayLike,
    *,
    tol: float | None = None,
    paths: float | None = None,
    scheme: Any = None,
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
        problem: an `nl.Problem`, or a problem of `nl.paper` or `nl.examples`.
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
    options = RunOptions(seed, workers, executor, progress, checkpoint, budget, seconds)
    if scheme is not None:
        if gradient:
            raise ValueError("gradient=True is for the default method; leave out `scheme`")
        return _by_scheme([problem], points, scheme, tol, paths, horizon, options)[0]
    equation = equation_of(problem)
    horizons, starts = (
        checked_horizons(equation, None, horizon),
        equation.checked_points(points, gradient),
    )
    if gradient:
        clearances(equation, starts)  # raises if a point is too near a wall for a gradient
    asked = checked_effort(tol, paths, least_paths=4)
    goal = Goal(starts.shape[1], *asked.or_default())
    settings = ["solve", starts, goal.tol, goal.paths, None, horizons, bool(control)]
    settings += ["gradient"] * bool(gradient)
    with default_method(
        replace(equation, asked=starts), horizons, asked, settings, options
    ) as method:
        answer = _at_points_and_horizons(method, starts, goal, bool(control), bool(gradient))
    _warn_if_short(equation, answer, asked, method.runner)
    return _estimate(starts, answer, horizon, method.runner)


def solve_together(
    problems: Sequence[AnyProblem],
    points: ArrayLike,
    *,
    scheme: Any,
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
    if not (isinstance(problems, list | tuple) and problems and scheme is not None):
        raise TypeError(
            "solve_together takes a list of problems, and a scheme such as nl.Euler(dt)"
        )
    options = RunOptions(seed, workers, executor, progress, checkpoint, budget, seconds)
    return _by_scheme(problems, points, scheme, tol, paths, horizon, options)


def offset(
    problem: AnyProblem, exact: Callable[[Array], Array], order: int = 3, **options: Any
) -> Offset:
    """Measure the constant by which a scheme shifts the solution, as in section 5.2.2.

    Args:
        problem: an `nl.Problem` on a box. It is solved at the points of `chebyshev_grid`.
        exact: the exact solution, as a function of points of shape (d, m).
        order: the number of points along each axis.
        options: any keywords of `solve`.

    Returns:
        An `nl.Offset`.

    Example:
        >>> problem, euler = nl.examples.pure(1 / 3), nl.Euler(0.01, width=0.01)
        >>> result = nl.offset(problem, problem.exact, scheme=euler, horizon=5, paths=500, seed=1)
        >>> print(result.errors.shape, abs(result.a_bar) < 0.2)
        (9,) True
    """
    grid = paper.chebyshev_grid(problem.domain, order)
    return paper.Offset(solve(problem, grid, **options), exact)


def _by_scheme(
    problems: Sequence[AnyProblem],
    points: ArrayLike,
    scheme: Any,
    tol: float | None,
    paths: float | None,
    horizon: ArrayLike | None,
    options: RunOptions,
) -> list[Estimate]:
    """Estimate the solutions of problems that share their paths, by a named scheme."""
    if papers := for_the_paper(problems, scheme, options):
        asked = {"scheme": scheme, "tol": tol, "paths": paths, "horizon": horizon}
        return paper.solve_together(papers, points, **asked, **sending_once(options._asdict()))

    first, *others = equations = [equation_of(problem) for problem in problems]
    if not all(_can_share_paths(first, other) for other in others):
        raise ValueError(
            "problems share their paths only if they differ in nothing but source, flux and "
            "Dirichlet values; call nl.solve for each"
        )
    scheme = general_scheme(scheme)
    horizons, starts = checked_horizons(first, scheme, horizon), first.checked_points(points)
    effort = checked_effort(tol, paths, least_paths=2).or_default()
    with running(equations, ["scheme", starts, *effort, scheme, horizons], options) as runner:
        for k, equation in enumerate(equations):
            if others:
                runner.records.pop("imbalance", None)  # it belongs to the previous problem
            equations[k] = balanced_to_horizon(equation, runner)
        jobs = [Walks(equations[0], scheme, x, horizons, others=equations[1:]) for x in starts.T]
        samples = Samples(runner, "u", Method(lambda k, _: jobs[k[0]]), len(jobs), jobs[0].size)
        wanted, is_limited = (
            effort.paths or FIRST_PATHS,
            min(runner.budget, runner.seconds) < np.inf,
        )
        if effort.tol is not None and runner.budget == np.inf:
            runner.planned = DEFAULT_BUDGET
        samples.walk(min(wanted, CAUTIOUS_PATHS) if is_limited else wanted, wanted, effort.tol)
    sums, steps = (samples.value, samples.stderr, samples.variance), samples.steps.sum()
    answer = Answer(*sums, samples.paths, steps_per_path=steps / samples.paths.sum())
    is_met = effort.tol is not None and answer.stderr.max() <= effort.tol
    _warn_if_short(first, answer, Effort(paths=wanted) if is_met else effort, runner)
    columns = zip(*(np.hsplit(array, len(equations)) for array in sums), strict=True)
    return [
        _estimate(starts, Answer._make([*own, *answer[3:]]), horizon, runner) for own in columns
    ]


def _can_share_paths(first: Equation, other: Equation) -> bool:
    """Whether two equations differ in nothing but their source, flux and Dirichlet values."""
    if first.features() != other.features() or first.shape.dimension != other.shape.dimension:
        return False
    names = "source", "flux", "dirichlet_values", "imbalance"
    theirs = replace(other, **{name: getattr(first, name) for name in names}).signature()
    return all(map(_are_alike, first.signature(), theirs))


def _are_alike(one: Any, other: Any) -> bool:
    """Whether two items of a signature are the same, but for rounding."""
    if isinstance(one, str) or one.shape != other.shape:
        return one is other
    return np.allclose(one, other, rtol=1e-12, atol=0, equal_nan=True)


def _at_points_and_horizons(
    method: DefaultMethod, starts: Array, goal: Goal, may_fit: bool, gradient: bool
) -> Answer:
    """Run the method with a quantity for each point and horizon; reshape to (points, horizons)."""
    horizons, (d, points) = method.equation.horizons, starts.shape
    times = 1 if horizons is None else len(horizons)
    each = goal._replace(quantities=points * times)
    answer = method.at_points(np.repeat(starts, times, axis=1), each, may_fit, gradient)
    value, stderr, variance, paths = (array.reshape(points, times) for array in answer[:4])
    slopes = answer.gradient and Gradients(*(a.reshape(points, times, d) for a in answer.gradient))
    return Answer(
        value, stderr, variance, paths.min(axis=1), answer.rounding, answer.steps_per_path, slopes
    )


def _warn_if_short(equation: Equation, answer: Answer, asked: Effort, runner: Runner) -> None:
    """Warn if the answer is less than was `asked`."""
    error, steps_per_path = answer.stderr.max(), answer.steps_per_path
    if asked.tol is None:
        warn_if_paths_missing(equation, runner, asked.paths, answer.paths.min(), steps_per_path)
    elif answer.gradient is None or error > asked.tol:
        warn_if_tol_missed(equation, runner, asked.tol, error, answer.rounding, steps_per_path)
    else:
        error = answer.gradient.stderr.max() * equation.shape.width
        what = "the gradient's error times the domain's width"
        rounding = ROUNDING_FACTOR * answer.rounding
        warn_if_tol_missed(equation, runner, asked.tol, error, rounding, steps_per_path, what)


def _estimate(starts: Array, answer: Answer, horizon: ArrayLike | None, runner: Runner) -> Estimate:
    """The user's `Estimate`. The answer's columns, one for each distinct horizon, follow theirs."""
    times = None if horizon is None else np.array(horizon, float)
    columns = 0 if times is None else np.searchsorted(np.unique(times), times)
    value, stderr, variance, *slopes = (
        a[:, columns] for a in (*answer[:3], *(answer.gradient or ()))
    )
    cost = answer.paths, runner.steps, runner.elapsed
    return Estimate(starts.T, value, stderr, variance, *cost, times, *slopes)
