"""Check and convert the arguments that the default method's calls share."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...calls.arguments import checked_horizons
from ...calls.effort import Effort, explaining_limits
from ...problem.functions import ZERO
from ...problem.statement import Problem, parts_of
from ...runtime.arrays import Array
from ...runtime.runner import Runner, RunOptions
from ...walks.sampling import DEFAULT_BUDGET
from ..estimators.compatibility import balanced_to_horizon
from ..estimators.method import DefaultMethod
from ..problem.equation import GeneralEquation
from ..problem.parts import Part
from ..tuning import UNASKED_OVERRUN, UNASKED_STEPS
from ..walks.time_scales import TimeScales


def one_horizon(equation: GeneralEquation, horizon: float | None, solver: str) -> Array | None:
    """Check the horizon of the call named `solver`, which accepts at most one."""
    horizons = checked_horizons(equation, None, horizon)
    if horizons is not None and len(horizons) > 1:
        raise ValueError(f"{solver} takes one horizon; call it once for each")
    return horizons


def number_among(own: Sequence[Any], given: Any, kind: str, keyword: str) -> int:
    """The number, from 1, of the part or material `given` among the problem's `own`.

    The same object is preferred to an equal one. `kind` and `keyword` go into the error message.
    """
    for is_same in operator.is_, _are_equal:
        for number, candidate in enumerate(own, start=1):
            if is_same(candidate, given):
                return number
    raise ValueError(
        f"this {kind} is not one of the problem's own; give the very object that the Problem got "
        f"in `{keyword}`"
    )


def _are_equal(one: Any, other: Any) -> bool:
    """Whether two parts or materials have the same type and equal fields, which may be arrays."""
    pairs = zip(vars(one).values(), vars(other).values(), strict=False)
    return type(one) is type(other) and all(a is b or np.array_equal(a, b) for a, b in pairs)


def part_number(problem: Problem, part: Part) -> int:
    """The number, from 1, of a part of a problem's boundary. Raises if the problem lacks it."""
    return number_among(parts_of(problem), part, "part", "boundary` or `dirichlet")


def equation_at_horizons(
    equation: GeneralEquation, horizons: Array | None, runner: Runner
) -> GeneralEquation:
    """The equation that the default method solves to find u at these horizons.

    The horizons are divided by the largest capacity, and the initial state is zero by default. With
    no horizons, the equation is returned unchanged.
    """
    if horizons is None:
        return equation
    horizons = horizons / (equation.capacity.largest if equation.capacity else 1)
    equation = replace(equation, initial=equation.initial or ZERO, horizons=horizons)
    return balanced_to_horizon(equation, TimeScales(equation, runner.spend), runner)


@contextmanager
def default_method(
    equation: GeneralEquation,
    horizons: Array | None,
    asked: Effort,
    identity: Iterable[Any],
    options: RunOptions,
    most: float | None = None,
) -> Iterator[DefaultMethod]:
    """The default method for one call, with a runner whose limits and checkpoint are set up.

    A budget or a number of paths from the user stands as it is. Otherwise, with a tolerance, the
    budget is DEFAULT_BUDGET. With neither a tolerance nor a time limit, some seconds' worth of
    steps are planned, and work that has begun may overrun that, up to `most` steps if given.
    """
    with Runner(identity, *options) as runner, explaining_limits(equation, runner):
        if runner.budget == np.inf and asked.paths is None:
            if asked.tol is not None:
                runner.budget = DEFAULT_BUDGET
            elif runner.time_limit == np.inf:
                runner.planned = UNASKED_STEPS / max(1, equation.shape.dimension / 3)
                runner.budget = most or UNASKED_OVERRUN * UNASKED_STEPS
        yield DefaultMethod(equation_at_horizons(equation, horizons, runner), runner)
