"""`integrate`: an integral of the solution, with an error bar."""

import os
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ...calls.effort import checked_effort, explained, warn_if_few, warn_if_short
from ...problem import Problem, equation_of
from ...problem.functions import Function, as_probes
from ...runtime.checks import one_of, with_error
from ...runtime.runner import Runner
from ..estimators.integrals import integral
from ..estimators.method import DefaultMethod
from ..planning.goal import Goal
from ..problem.equation import generalised
from .arguments import one_horizon, plan_default_work, read_at


@dataclass(frozen=True, repr=False)
class Integral:
    """An estimate of an integral of u."""

    value: float
    stderr: float  # includes the step's bias, the quadrature's error and rounding
    paths: int
    steps: int  # all the work
    seconds: float

    def __repr__(self) -> str:
        cost = f"{self.paths:,} paths, {self.steps:.2g} steps"
        return f"∫ = {with_error(self.value, self.stderr)}\n{cost}"


def integrate(
    problem: Problem,
    weight: Any = 1.0,
    over: str = "domain",
    *,
    tol: float | None = None,
    paths: float | None = None,
    horizon: float | None = None,
    budget: float | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Integral:
    """Estimate ∫ weight · u.

    Args:
        weight: a constant, or a function of x of shape (d, m).
        over: "domain", or "boundary" for all of the boundary, Dirichlet parts included.
        tol: the standard error to reach.
        horizon: the one time at which u is read.

    The other arguments are those of `solve`.
    """
    equation = generalised(equation_of(problem))
    one_of("over", over, "domain", "boundary")
    x = equation.survey.boundary.points if over == "boundary" else equation.survey.interior
    function = Function("weight", weight, (as_probes(x),))
    goal = Goal(1, *checked_effort(tol, paths, least_paths=4))
    horizons = one_horizon(equation, horizon, "integrate")
    identity = chain(
        equation.signature(),
        ["integrate", over, goal.tol, goal.paths, horizons, function(x).astype(np.float32)],
    )
    with Runner(identity, seed, workers, executor, checkpoint, progress, budget, seconds) as runner:
        plan_default_work(runner, equation, tol is not None, paths is not None)
        with explained(equation, runner):
            method = DefaultMethod(read_at(equation, horizons, runner), runner)
            answer = integral(method, function, over == "boundary", goal)
    stderr, walked = answer.stderr.item(), answer.paths.item()
    if goal.tol is not None:
        warn_if_short(equation, runner, goal.tol, stderr, answer.rounding, answer.steps_per_path)
    elif paths is not None:
        warn_if_few(equation, runner, int(paths), walked, answer.steps_per_path)
    return Integral(answer.value.item(), stderr, walked, runner.steps, runner.seconds)
