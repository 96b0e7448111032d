"""What the default method makes of the arguments that its calls share."""

from dataclasses import replace

import numpy as np

from ...calls.arguments import checked_horizons
from ...problem.functions import ZERO
from ...runtime.arrays import Array
from ...runtime.runner import Runner
from ...walks.sampling import DEFAULT_BUDGET
from ..estimators.compatibility import balanced_to_horizon
from ..problem.equation import GeneralEquation
from ..tuning import UNASKED_STEPS
from ..walks.time_scales import TimeScales


def one_horizon(equation: GeneralEquation, horizon: float | None, solver: str) -> Array | None:
    """`checked_horizons` for a solver of the default method that reads u at one time."""
    horizons = checked_horizons(equation, None, horizon)
    if horizons is not None and len(horizons) > 1:
        raise ValueError(f"{solver} takes one horizon; call it once for each")
    return horizons


def read_at(equation: GeneralEquation, horizons: Array | None, runner: Runner) -> GeneralEquation:
    """The equation that the default method solves for these horizons. By default u starts at 0."""
    if horizons is None:
        return equation
    equation = replace(equation, initial=equation.initial or ZERO, horizons=horizons)
    return balanced_to_horizon(equation, TimeScales(equation, runner.spend), runner)


def plan_default_work(
    runner: Runner,
    equation: GeneralEquation,
    has_tol: bool,
    has_paths: bool,
    most: float = 8 * UNASKED_STEPS,
) -> None:
    """Where the user set no budget, set the default method's own.

    With no effort named at all, some seconds of work are planned. What has begun may overrun that,
    up to the `most` steps.
    """
    if runner.budget < np.inf or has_paths:
        return
    if has_tol:
        runner.budget = DEFAULT_BUDGET
    elif runner.time_limit == np.inf:
        runner.planned = UNASKED_STEPS / max(1, equation.shape.dimension / 3)
        runner.budget = most
