"""`solve` by the default method, and from a checkpoint of format 1."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from ...calls.effort import Effort, explaining_limits, warn_if_paths_missing, warn_if_tol_missed
from ...calls.solve import jobs_from
from ...paper.checks import positive
from ...problem import Equation
from ...runtime.arrays import Array
from ...runtime.runner import Runner, RunOptions
from ...walks.estimate import Estimate
from ...walks.sampling import DEFAULT_BUDGET
from ...walks.scheme import Scheme
from ..estimators.gradient import ROUNDING_FACTOR, Gradients, clearances
from ..estimators.method import Answer, DefaultMethod
from ..planning.goal import Goal
from ..problem.equation import generalised
from . import format_1
from .arguments import default_method


def default_solve(
    given: Equation,
    starts: Array,
    horizons: Array | None,
    asked: Effort,
    may_fit: bool,
    gradient: bool,
    identity: Iterable[Any],
    options: RunOptions,
) -> Estimate:
    """Estimate u by the default method, at each column of `starts` and at each horizon.

    `may_fit` allows a control variate.
    """
    equation, goal = generalised(given), Goal(starts.shape[1], *asked.or_default())
    if gradient:
        clearances(equation, starts)  # raises if a point is too near a wall for a gradient
    with default_method(equation, horizons, asked, identity, options) as method:
        answer = _at_points_and_horizons(method, starts, goal, may_fit, gradient)
    return _estimate(equation, starts, answer, asked, method.runner)


def resume_solve(
    given: Equation,
    starts: Array,
    horizons: Array | None,
    scheme: Scheme | None,
    effort: Effort,
    may_fit: bool,
    identity: Iterable[Any],
    options: RunOptions,
) -> Estimate:
    """Resume `solve` from a checkpoint of format 1, in which the budget is part of the identity."""
    budget = DEFAULT_BUDGET if options.budget is None else positive("budget", options.budget)
    replay = format_1.Replay(chain(identity, [budget]), *options._replace(budget=None))
    with replay, explaining_limits(given, replay):
        replay.planned = budget
        equation = format_1.balanced(generalised(given), horizons is not None)
        if scheme is None:
            answer = format_1.default_method(replay, equation, starts, may_fit, *effort, budget)
        else:
            jobs = jobs_from(starts, [equation], scheme, horizons, effort)
            answer = format_1.named_scheme(replay, jobs, *effort, budget)
    return _estimate(equation, starts, answer, effort, replay)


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


def _estimate(
    equation: Equation, starts: Array, answer: Answer, asked: Effort, runner: Runner
) -> Estimate:
    """Convert the answer to the user's `Estimate`, and warn if it is less than was `asked`."""
    error, steps_per_path = answer.stderr.max(), answer.steps_per_path
    if asked.paths is not None:
        warn_if_paths_missing(equation, runner, asked.paths, answer.paths.min(), steps_per_path)
    elif asked.tol is not None and (answer.gradient is None or error > asked.tol):
        warn_if_tol_missed(equation, runner, asked.tol, error, answer.rounding, steps_per_path)
    elif asked.tol is not None and answer.gradient is not None:
        error = answer.gradient.stderr.max() * equation.shape.width
        what = "the gradient's error times the domain's width"
        rounding = ROUNDING_FACTOR * answer.rounding
        warn_if_tol_missed(equation, runner, asked.tol, error, rounding, steps_per_path, what)
    value, stderr, variance, paths = answer[:4]
    work, slopes = (runner.steps, runner.seconds), answer.gradient or ()
    return Estimate(starts.T, value, stderr, variance, paths, *work, None, *slopes)
