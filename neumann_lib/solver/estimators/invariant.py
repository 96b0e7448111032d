"""Averages under the invariant law p of the reflected diffusion."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..fitting.control import Control, KnownPart, PointWalks, residual
from ..fitting.global_fit import Approximation, least_variance_fit
from ..fitting.singular_part import SingularPart
from ..fitting.splines.piecewise import PiecewiseCubic
from ..planning.goal import TINY, Goal
from ..planning.plan import Plan, at_two_steps
from ..planning.planner import Planner
from ..problems.equation import Equation
from ..problems.functions import ZERO, Function
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..runtime.runner import Runner, first_stage
from ..tuning import SIDE_WORK_SHARE
from ..walks.blocks import Block
from ..walks.coupled import Stationary
from ..walks.quadrature import LATTICES, Average, Lattices
from ..walks.time_scales import TimeScales
from .peaks import Peaks, find_peaks
from .sampling import Samples

GLOBAL_FITS_STEPS = 1e7  # about the work of the global fits of all degrees together


def invariant_mean(
    equation: Equation,
    control: Control | SingularPart,
    scales: TimeScales,
    runner: Runner,
    name: str,
    goal: Goal,
) -> Average:
    """The mean ∫ control · p, to the goal's `tol`, and within its `paths` if it has those too."""
    if equation.has_uniform_law and (known := domain_mean(equation, control)) is not None:
        return known
    as_source = replace(equation, source=Function("source", control), flux=ZERO, point_sources=None)
    rounding = 0.0 if isinstance(control, SingularPart) else control.rounding
    goal = goal._replace(tol=max(goal.tol or 0, rounding, TINY))
    peaks = find_peaks(equation, KnownPart((control,))) if equation.has_uniform_law else None
    return score_rate(as_source, scales, runner, name, goal, peaks=peaks)


def domain_mean(equation: Equation, control: Control | SingularPart) -> Average | None:
    """The plain mean of a control over the domain, if a formula or an exact rule gives it."""
    if isinstance(control, PiecewiseCubic):
        return None if np.isnan(control.mean) else Average(control.mean, control.mean_error)
    if not (isinstance(control, Approximation) and equation.shape.fills_bounding_box):
        return None
    return Average(float(control.basis.box_means() @ control.coefficients), 0.0)


def score_rate(
    equation: Equation,
    scales: TimeScales,
    runner: Runner,
    name: str,
    goal: Goal,
    features: Sequence[Feature] = (),
    peaks: Peaks | None = None,
) -> Average:
    """∫ f p + ∮ g p, the rate at which a stationary walk scores.

    That rate is zero for the data that any smooth function generates, so a control variate
    reduces the variance here too. `peaks` are the peaks of f, and may be given only if g is zero.
    """
    assert goal.tol is not None
    if (record := runner.records.get(name)) is not None:
        return Average(*record["value and stderr"])
    if not equation.has_uniform_law:
        return _rate_by_walks(equation, scales, runner, name, goal, features)
    rng = np.random.default_rng([runner.seed, first_stage(name)])
    lattices = Lattices(equation, zones=(peaks,) if peaks else ())

    def per_volume(control: Approximation | None, block: Block) -> Array:
        return residual(equation, control, block) / equation.shape.volume

    def variance(control: Approximation | None) -> float:
        return lattices.estimate(partial(per_volume, control), LATTICES[0], rng).stderr ** 2

    # A global fit is of no use to a spline's mean, and of little under a tight limit.
    smooth = isinstance(equation.source.given, Approximation) or name == "imbalance"
    is_worth_fitting = (
        smooth and not equation.media and runner.steps_left(SIDE_WORK_SHARE) > GLOBAL_FITS_STEPS
    )
    control = least_variance_fit(equation, variance, goal.tol**2) if is_worth_fitting else None
    rate = lattices.integral(partial(per_volume, control), goal, runner, rng)
    rate = rate._replace(value=rate.value + (control.excess if control else 0.0))
    runner.keep(name, {"value and stderr": np.array(rate)})
    if rate.stderr > goal.tol:
        runner.mark_provisional(name)
    return rate


def _rate_by_walks(
    equation: Equation,
    scales: TimeScales,
    runner: Runner,
    name: str,
    goal: Goal,
    features: Sequence[Feature],
) -> Average:
    """`score_rate` for an unknown p. Walks run for the burn-in, and then score for as long."""
    assert goal.tol is not None
    if f"{name} plan" not in runner.records:
        # Coupled walks stand in for these as pilots: they last about half as long.
        proxy = (
            Goal(1, goal.tol * scales.burn_in / 2)
            if goal.paths is None
            else Goal(1, paths=goal.paths)
        )
        planner = Planner(
            equation, scales, runner, name, equation.probes, proxy, features, may_slow=False
        )
        planner.choose_control()
        runner.keep(f"{name} plan", planner.plan().record())
    plan = Plan.from_record(runner.records[f"{name} plan"], equation)

    time = plan.burn_in  # that of the tallies so far, if the call is resumed

    def job(_: Array, level: int) -> PointWalks:
        scheme, ignored = Stationary(plan.rule, level, time), equation.probes[:, :1]
        return PointWalks(
            equation, scheme, ignored, np.array([time]), plan.control, plan.lanes(equation, level)
        )

    samples = Samples(runner, name, at_two_steps(equation, job, plan.allowance.error), 1)
    first = goal.first_paths(2 * plan.steps)
    samples.walk(first, tol=goal.tol * time, share=SIDE_WORK_SHARE, most=goal.paths or np.inf)
    excess = plan.control.excess if plan.control else 0.0
    return Average(excess + samples.value.item() / time, samples.stderr.item() / time)
