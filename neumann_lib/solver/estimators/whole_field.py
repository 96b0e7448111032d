"""The whole solution as a fit, refined until walks confirm that it is within a tolerance."""

from typing import NamedTuple

import numpy as np

from ...paper.runner import OutOfWork
from ..fitting.control import Control, KnownPart, rounding_error
from ..planning import local_fit
from ..planning.goal import TINY, Goal
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..runtime.arrays import Array
from ..tuning import (
    CHECKED_POINTS,
    FITTING_SHARE,
    LARGEST_RELATIVE_ERROR,
    MOST_ATTEMPTS,
    PATIENCE,
    RELATIVE_TOL,
    SIGNIFICANT,
    STALLED,
)
from .largest_error import largest_error, suspects
from .method import DefaultMethod


class CheckedFit(NamedTuple):
    """A fit with the result of its check: u is the known part minus `shift`, within `error`."""

    control: Control
    shift: float
    error: float
    rounding: float
    steps_per_path: float
    jumps: Array  # (d, n): where the Dirichlet values jump; `error` does not hold next to them
    was_cut_short: bool  # whether a higher limit on the work might lessen the error
    is_finest: bool  # whether a further attempt would end on much the same cells


def fit_field(method: DefaultMethod, tol: float | None) -> tuple[CheckedFit, float]:
    """The best fit, and the largest error that needs no warning.

    Raises OutOfWork if the limits allow no fit at all. With no `tol`, a call may go beyond the work
    that it planned for itself, but never beyond a limit that the user has set.
    """
    runner = method.runner
    if tol is not None:
        return _refined(method, "attempt", tol, None), tol
    aim, best = _default_tol(method), None
    try:
        best = _refined(method, "attempt", aim, None)
    except OutOfWork:
        if runner.planned == np.inf:  # the limit is the user's
            raise
    allowed = _largest_error_allowed(method, aim, best)
    if best is None or (runner.planned < np.inf and best.error > allowed and best.was_cut_short):
        runner.planned *= PATIENCE
        best = _refined(method, "longer attempt", allowed, best)
    return best, max(allowed, _largest_error_allowed(method, aim, best))


def _largest_error_allowed(method: DefaultMethod, aim: float, fit: CheckedFit | None) -> float:
    """The largest error that needs no warning in a call with no `tol`: a share of u's range.

    The range is that of `fit`, or that of the rough first fit which set `aim`, whichever is
    greater.
    """
    equation = method.equation
    seen = float(np.ptp(KnownPart.of(equation, fit.control)(equation.probes))) if fit else 0.0
    return LARGEST_RELATIVE_ERROR * max(aim / RELATIVE_TOL, seen)


def _refined(method: DefaultMethod, name: str, tol: float, best: CheckedFit | None) -> CheckedFit:
    """Fit to ever tighter accuracy until a fit passes its check, or no progress can be made.

    Returns the fit with the least error, among these attempts and the given `best`.
    """
    runner, accuracy, previous = method.runner, tol, np.inf
    for attempt in range(MOST_ATTEMPTS):
        try:
            fit = _attempt(method, f"{name} {attempt}", tol, accuracy)
        except OutOfWork:
            if best is None:
                raise
            best = best._replace(was_cut_short=True)
            break
        if fit.error > tol:
            runner.mark_provisional(f"{name} {attempt}")
        best = fit if best is None or fit.error < best.error else best
        best = best._replace(was_cut_short=fit.was_cut_short)
        is_done = fit.error <= max(tol, 10 * fit.rounding)
        if is_done or fit.was_cut_short or fit.is_finest or fit.error > STALLED * previous:
            break
        accuracy, previous = accuracy * np.clip(0.5 * tol / fit.error, 0.1, 0.4), fit.error
    assert best is not None
    runner.save()
    return best


def _default_tol(method: DefaultMethod) -> float:
    """The tolerance of a call that gives none: RELATIVE_TOL of the range of a rough first fit."""
    runner = method.runner
    if "tol" not in runner.records:
        cells = local_fit.cells_around(method.equation, method.features())
        runner.spend(local_fit.cost_of(cells), "fitting")
        # Cells crowd around a point source, where u is unbounded, so the probes are used instead.
        x = method.equation.probes if method.equation.point_sources else cells.interior.points.T
        values = KnownPart.of(method.equation, local_fit.first_fit(cells))(x)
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
        roughness = planner.map[0] if planner.map else planner.coarse_roughness()
        found = suspects(equation, control, CHECKED_POINTS, roughness, planner.features)
        planner.starts, planner.goal = found.points, goal._replace(quantities=found.points.shape[1])
        runner.records[f"{name} check"] = {
            "points": found.points,
            "estimate": np.array(planner.estimated_error),
            "local_error": np.array(planner.map[0].worst_local_error if planner.map else 0.0),
            "jumps": planner.map[0].jumps if planner.map else found.points[:, :0],
            "on_dirichlet": np.array(found.on_dirichlet),
            "cut_short": np.array(planner.was_cut_short),
            "finest": np.array(planner.is_finest),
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
    other_errors = SIGNIFICANT * mean.stderr + 2 * rounding
    if "error" not in (check := runner.records[f"{name} check"]):
        tol_of_walks = max(tol - other_errors, tol / 2, rounding)
        estimates = float(check["estimate"]), float(check["local_error"])
        first = Goal(x.shape[1], accuracy=tol).first_paths(plan.steps)
        error = largest_error(
            method.equation, plan, x, runner, name, tol_of_walks, *estimates, first
        )
        check["error"] = np.array(error)
        runner.save()
    error = max(float(check["error"]), on_dirichlet) + other_errors
    cut_short = bool(check["cut_short"]) or runner.steps_left(FITTING_SHARE) <= 0
    reasons = cut_short, bool(check["finest"])
    return CheckedFit(
        plan.control, mean.value, error, rounding, plan.steps, check["jumps"], *reasons
    )
