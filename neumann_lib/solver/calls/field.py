"""`field`: the whole solution, to a tolerance."""

import os
import warnings
from typing import Any

from ...paper.checks import positive, show
from ...paper.runner import DEFAULT_BUDGET
from ..estimators.whole_field import fit_field
from ..fields.field import Field
from ..planning.plan import control_record
from ..problems.statement import AnyProblem, equation_of
from ..tuning import JUMP_RADIUS, LARGEST_RELATIVE_ERROR, RELATIVE_TOL
from .arguments import RunOptions, default_method, one_horizon
from .effort import Effort, remedy, warn_if_tol_missed

NO_BETTER_FIT = (
    "More work would not help, because the fit cannot be refined any further within memory, or "
    "gains nothing by it. Raise tol, or use nl.solve at the points you need."
)


def field(
    problem: AnyProblem,
    *,
    tol: float | None = None,
    horizon: float | None = None,
    budget: float | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Field:
    """Compute the solution everywhere, with an estimate of its largest error.

    The result is the default method's fitted approximation, refined until walks confirm it.

    No smooth function can follow a jump in the Dirichlet values. In the plane, `field` then warns,
    and the error estimate holds beyond 1e-4 of the domain's size from the jump. In three
    dimensions, the jump is included in the error estimate.

    Args:
        problem: an `nl.Problem` in up to three dimensions.
        tol: the largest error to allow. By default it is a thousandth of the solution's range, or
            what can be reached in some seconds. If that is more than a hundredth of the range, the
            call works on for up to about a minute, and warns if it still falls short.
        horizon: the one time at which u is read.

    The other arguments are those of `solve`.

    Returns:
        An `nl.Field`.

    Example:
        >>> rod = nl.Problem(nl.Box([0], [2]), source=6, conductivity=1, dirichlet=nl.Dirichlet())
        >>> u = nl.field(rod, tol=1e-4, seed=1)
        >>> print(u([[0.5], [1]]).round(2), u.error <= 1e-4)
        [2.25 3.  ] True
    """
    equation, tol = equation_of(problem), None if tol is None else positive("tol", tol)
    if (d := equation.shape.dimension) > 3:
        raise ValueError(
            f"field is limited to dimension 3; got {d}. Use nl.solve at the points you need."
        )
    horizons = one_horizon(equation, horizon, "field")
    settings = ["field", tol, horizons]
    options = RunOptions(seed, workers, executor, progress, checkpoint, budget, seconds)
    with default_method(
        equation, horizons, Effort(tol), settings, options, most=DEFAULT_BUDGET
    ) as method:
        fit, aim, allowed = fit_field(method, tol)
    runner = method.runner
    if fit.jumps.size:
        radius = JUMP_RADIUS * equation.shape.extent
        warnings.warn(
            f"the Dirichlet values jump, as at {show(fit.jumps[:, 0])}. No smooth field can follow "
            f"that, so u.error holds only beyond {radius:.1g} from a jump.",
            stacklevel=2,
        )
    if tol is not None or fit.error > 10 * fit.rounding:
        share = LARGEST_RELATIVE_ERROR
        if fit.error <= allowed and fit.was_cut_short and runner.is_limited_by_user:
            share, allowed = RELATIVE_TOL, aim
        target = None if tol else f"{100 * share:g}% of the range ({allowed:.2g})"
        obstacle = NO_BETTER_FIT
        if fit.was_cut_short:
            obstacle = (
                f"The next fit, or its check, would exceed the limit on the work. {remedy(runner)}"
            )
        rounding, steps = 2 * fit.rounding, fit.steps_per_path
        warn_if_tol_missed(
            equation, runner, allowed, fit.error, rounding, steps, target=target, obstacle=obstacle
        )
    record = control_record(fit.control)
    if horizons is not None:
        record["horizons"] = method.equation.horizons
    return Field(problem, record, fit.shift, fit.error, fit.jumps, (runner.steps, runner.elapsed))
