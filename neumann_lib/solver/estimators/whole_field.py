"""The whole solution as a fit, refined until walks confirm that it is within a tolerance."""

import itertools
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.limits import OutOfWork
from ...runtime.runner import Runner
from ..fits.control import KnownPart, rounding_error
from ..fits.splines.evolution import spline_fit
from ..planning import local_fit
from ..planning.goal import TINY, Goal
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..planning.side_work import mark_provisional
from ..problem.equation import GeneralEquation
from .largest_error import checked_error, suspects
from .method import DefaultMethod

CHECKED_POINTS = 6
RELATIVE_TOL = 1e-3  # of the solution's range, if no tolerance is given
MOST_ATTEMPTS = 4


class CheckedFit(NamedTuple):
    """u is `function` less `shift`, within `error`."""

    function: KnownPart
    shift: float
    error: float
    rounding: float
    steps_per_path: float
    jumps: Array  # (d, n): points of jumps in the Dirichlet values, next to which `error` fails


def fit_field(equation: GeneralEquation, runner: Runner, tol: float | None) -> CheckedFit:
    """The first fit that passes its check, or else the best. Raises OutOfWork if there is none."""
    method, best = DefaultMethod(equation, runner), None
    tol = tol or _default_tol(method)
    accuracy = tol
    for attempt in itertools.count():
        try:
            fit = _attempt(method, f"attempt {attempt}", tol, accuracy)
        except OutOfWork:
            if best is None:
                raise
            break
        if fit.error > tol:
            mark_provisional(runner, f"attempt {attempt}")
        stalled = best is not None and fit.error > 0.8 * best.error
        best = fit if best is None or fit.error < best.error else best
        if fit.error <= max(tol, 10 * fit.rounding) or stalled or attempt + 1 == MOST_ATTEMPTS:
            break
        accuracy *= np.clip(0.5 * tol / fit.error, 0.1, 0.4)
    assert best is not None
    runner.save()
    return best


def _default_tol(method: DefaultMethod) -> float:
    """A share of the range of a rough first fit."""
    runner = method.runner
    if "tol" not in runner.records:
        cells = local_fit.cells_around(method.equation, method.features())
        runner.spend(local_fit.cost_of(cells), "fitting")
        # Cells crowd around a point source, where the range has no end.
        x = method.equation.probes if method.equation.point_sources else cells.interior.points.T
        values = KnownPart.of(method.equation, spline_fit(cells))(x)
        size = max(np.ptp(values), 1e-6 * np.abs(values).max(), TINY)
        runner.keep("tol", {"tol": np.array(RELATIVE_TOL * size)})
    return float(runner.records["tol"]["tol"])


def _attempt(method: DefaultMethod, name: str, tol: float, accuracy: float) -> CheckedFit:
    """Fit until the residual suggests this accuracy, and check the result against `tol`."""
    equation, runner = method.equation, method.runner
    goal = Goal(CHECKED_POINTS, tol, accuracy=accuracy)
    if f"{name} plan" not in runner.records:
        planner = Planner(
            equation, method.scales, runner, name, equation.probes, goal, method.features()
        )
        planner.choose_control()
        if (control := planner.best.control) is None:
            raise OutOfWork(runner.tighter_limit)
        found = suspects(equation, control, CHECKED_POINTS, planner.map and planner.map[0])
        planner.starts, planner.goal = found.points, goal._replace(quantities=found.points.shape[1])
        runner.records[f"{name} check"] = {
            "points": found.points,
            "estimate": np.array(planner.estimated_error),
            "jumps": planner.map[0].jumps if planner.map else found.points[:, :0],
            "on_dirichlet": np.array(found.on_dirichlet),
        }
        runner.keep(f"{name} plan", planner.plan().record())
    plan, check = method.plan(name, equation.probes, goal), runner.records[f"{name} check"]
    return _checked(method, name, plan, check["points"], float(check["on_dirichlet"]), tol)


def _checked(
    method: DefaultMethod, name: str, plan: Plan, x: Array, on_dirichlet: float, tol: float
) -> CheckedFit:
    """Centre the plan's control, and bound its error by walks from x."""
    assert plan.control is not None
    runner = method.runner
    mean = method.mean(plan, name, Goal(1, tol / 4))
    rounding = rounding_error(method.equation, plan.control, x)
    known = 2 * (mean.stderr + rounding)
    if "error" not in (check := runner.records[f"{name} check"]):
        enough = max(tol - known, tol / 2, rounding)
        check["error"] = np.array(
            checked_error(method.equation, plan, x, runner, name, float(check["estimate"]), enough)
        )
        runner.save()
    error = max(float(check["error"]), on_dirichlet) + known
    function = KnownPart.of(method.equation, plan.control)
    return CheckedFit(function, mean.value, error, rounding, plan.steps, check["jumps"])
