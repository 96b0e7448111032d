"""`spectral` beyond the paper: on any domain, without a scheme, and with an estimate of its error.

The paper's square system amplifies whatever the basis cannot represent. So without a named scheme,
each node's paths are divided among several equations, which are solved by least squares.
"""

import math
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from ...bases.polynomials import Polynomials
from ...calls.effort import explaining_limits
from ...calls.spectral import SpectralField, mean_sums
from ...problem import Equation, Problem, equation_of
from ...runtime.arrays import Array
from ...runtime.checkpoint import stored_format
from ...runtime.runner import Runner, RunOptions
from ...schemes.section6_spectral import (
    Interpolation,
    QuadratureRules,
    Solution,
    SpectralSystem,
    chebyshev_interpolation,
)
from ...walks.blocks import Block
from ...walks.scheme import Scheme
from ..estimators.compatibility import balanced_to_horizon, check_balance
from ..estimators.invariant import invariant_mean
from ..estimators.largest_error import largest_error, suspects
from ..fits.basis import Approximation, Basis, total_degrees
from ..fits.control import full_cost
from ..fits.global_fit import fekete_nodes
from ..planning.features import find_features
from ..planning.goal import Goal
from ..planning.planner import Planner
from ..problem.equation import GeneralEquation, generalised
from ..tuning import UNASKED_STEPS
from ..walks.clock import StepRule
from ..walks.coupled import Coupled
from ..walks.time_scales import TimeScales
from . import format_1

DEFAULT_RULES = 4  # equations for each node
# For `spectral_error`: the points to check, the paths from each, and the work for which the
# reference fit is planned.
ERROR_POINTS, ERROR_PATHS, GUIDING_STEPS = 36, 96, 3e7


def general_spectral(
    problem: Problem,
    degree: int,
    paths: int,
    scheme: Scheme | None,
    horizons: Array | None,
    samples: Array | None,
    identity: Iterable[Any],
    options: RunOptions,
) -> SpectralField:
    """Do the work of `spectral`, for arguments that it has already checked."""
    equation = generalised(equation_of(problem))
    is_format_1 = stored_format(options.checkpoint) == 1
    runner = (format_1.Replay if is_format_1 else Runner)(identity, *options)
    with runner, explaining_limits(equation, runner):
        scales = TimeScales(equation, None if is_format_1 else runner.spend)
        equation = _balanced(equation, scales, runner, horizons is not None)
        rules = 1 if scheme else min(DEFAULT_RULES, paths)
        job = QuadratureRules if scheme or is_format_1 else _DefaultRules
        # Partners need no burn-in: their law only shifts u by a constant, which centring removes.
        scheme = scheme or Coupled(StepRule(2 * scales.first_step))
        basis, nodes, _ = interpolation = _interpolation(equation, degree)
        jobs = [job(equation, scheme, x, horizons, basis=basis, rules=rules) for x in nodes.T]
        if isinstance(runner, format_1.Replay):
            tallies, walked = runner.run(jobs, [paths] * len(jobs)), paths * len(jobs)
            sums = np.array([tally.mean for tally in tallies])
        else:
            sums, walked = mean_sums(runner, jobs, paths)
        system = SpectralSystem(equation, interpolation, sums)
        solution = system.solve(samples)
        if equation.is_pure_neumann and samples is None:
            function = _as_control(equation, solution)
            # The first basis function is the constant 1.
            solution.coefficients[0] -= _mean(equation, function, nodes, scales, runner, walked)
        return SpectralField(problem.domain, system, solution, runner)


class _DefaultRules(QuadratureRules):
    """`QuadratureRules` whose work is counted in the same way as the default method's."""

    def cost(self, block: Block) -> int:
        return full_cost(generalised(self.equation), block)


def _interpolation(equation: GeneralEquation, degree: int) -> Interpolation:
    """The paper's Chebyshev grid on a box, and approximate Fekete nodes on any other domain."""
    if equation.shape.fills_bounding_box:
        return chebyshev_interpolation(equation, degree)
    basis = Basis(equation, total_degrees(equation.shape.dimension, degree))
    return Interpolation(cast(Polynomials, basis), *fekete_nodes(equation, basis))


def _balanced(
    equation: GeneralEquation, scales: TimeScales, runner: Runner, has_horizon: bool
) -> GeneralEquation:
    """The equation to walk on, with the compatibility condition checked or enforced."""
    if isinstance(runner, format_1.Replay):
        return format_1.balanced(equation, has_horizon)
    if has_horizon:
        return balanced_to_horizon(equation, scales, runner)
    if not runner.records:  # a resumed run has already passed this check
        check_balance(equation, scales, runner)
    return equation


def _as_control(equation: GeneralEquation, solution: Solution) -> Approximation:
    """The solution as a control variate, whose residual the default method's walks can score."""
    basis: Any = solution.basis
    if isinstance(basis, Polynomials):
        basis = Basis(equation, tuple(map(tuple, basis.degrees.tolist())))
    return Approximation(basis, solution.coefficients)


def _mean(
    equation: GeneralEquation,
    function: Approximation,
    nodes: Array,
    scales: TimeScales,
    runner: Runner,
    paths: int,
) -> float:
    """The function's mean under the invariant law, for less work than the system's `paths` took."""
    tol = 1e-12 * float(np.ptp(function(nodes)))
    if isinstance(runner, format_1.Replay):
        return format_1.invariant_mean(
            runner, equation, scales, function, tol, 3 * runner.steps
        ).value
    name, goal = f"mean after {paths} paths", Goal(1, tol, paths // 4)
    return invariant_mean(equation, function, scales, runner, name, goal).value


def spectral_error(given: Equation, solution: Solution, seed: int) -> float:
    """An estimate of a spectral solution's largest error, from new walks on its residual."""
    equation = generalised(given)
    function = _as_control(equation, solution)
    with Runner(seed=seed) as runner:
        runner.planned, scales = UNASKED_STEPS, TimeScales(equation)
        features = find_features(equation, runner)
        # The default method's own fit serves as a reference, to show where the spectral solution is
        # worst. That fit is planned for GUIDING_STEPS of work, whether walks are short or long.
        guide = Planner(equation, scales, runner, "guide", equation.probes, Goal(1), features)
        guide.goal = Goal(1, paths=math.ceil(GUIDING_STEPS / guide.best.weighted_steps))
        guide.choose_control()
        found = suspects(equation, function, ERROR_POINTS, None, guide.features, guide.best.control)
        goal = Goal(found.points.shape[1], paths=ERROR_PATHS)
        planner = Planner(
            equation, scales, runner, "error", found.points, goal, features, may_fit=False
        )
        planner.take_control(function)
        error = largest_error(
            equation, planner.plan(), found.points, runner, "error", tol=0.0, first=ERROR_PATHS
        )
        if equation.is_pure_neumann:  # the walks compare u with the function minus its mean
            runner.steps = 0  # so that the mean gets a full budget of its own
            mean = invariant_mean(
                equation, function, scales, runner, "mean", Goal(1, error / 8, 10_000)
            )
            error += abs(mean.value) + 2 * mean.stderr
    return max(error, found.on_dirichlet) + function.rounding
