"""The default method: plan, centre the control, and walk until the goal is met."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fitting.control import KnownPart, rounding_error
from ..fitting.singular_part import SingularPart
from ..planning.features import (
    corner_features,
    features_record,
    find_features,
    recorded_features,
    source_features,
    stated_features,
)
from ..planning.goal import Goal
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..problems.equation import Equation
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..tuning import FEWEST_PATHS, GRADIENT_EFFORT, STEPS_FACTOR
from ..walks.quadrature import Average
from ..walks.time_scales import TimeScales
from .compatibility import check_balance
from .gradient import Gradients, gradients
from .invariant import invariant_mean
from .sampling import Samples


class Answer(NamedTuple):
    """Estimates of some quantities. Arrays have a row for each, and a column for each horizon."""

    value: Array
    stderr: Array
    variance: Array  # the variance of one path's score
    paths: Array
    rounding: float = 0.0  # the part of stderr that no work can lessen
    steps_per_path: float = 0.0
    gradient: Gradients | None = None


class DefaultMethod:
    """The stages of one call. Each result is kept in the runner's records, to be done once."""

    def __init__(self, equation: Equation, runner: Runner) -> None:
        self.equation, self.runner = equation, runner
        self.scales = TimeScales(equation, runner.spend)
        if "features" in runner.records:
            self.scales.burn_in = runner.records["features"]["burn_in"].item()

    def at_points(self, starts: Array, goal: Goal, may_fit: bool, gradient: bool = False) -> Answer:
        """Estimate u, and perhaps ∇u, at the columns of `starts`.

        If the equation has horizons, the columns cycle through them.
        """
        equation = self.equation
        plan_goal = goal._replace(tol=goal.tol / GRADIENT_EFFORT) if gradient and goal.tol else goal
        corners = corner_features(equation, starts, self.scales.first_step)
        plan = self.plan("u", starts, plan_goal, may_fit, corners)
        mean, rounding = self.mean(plan, "u", goal), rounding_error(equation, plan.control, starts)
        slopes = gradients(equation, plan, starts, goal, self.runner) if gradient else None
        fitted = KnownPart.of(equation, plan.control)(starts) - mean.value
        samples = Samples(self.runner, "u", plan.at_points(equation, starts), goal.quantities)
        answer = self.corrected(fitted, mean.stderr, rounding, plan, samples, goal)
        return answer._replace(gradient=slopes)

    def features(self) -> Sequence[Feature]:
        """The data's narrow features. On first use, the data are also checked for balance."""
        runner, d = self.runner, self.equation.shape.dimension
        if "features" not in runner.records:
            found = find_features(self.equation, runner)
            check_balance(self.equation, self.scales, runner, self.scales.beyond_table(found))
            found += source_features(self.equation) + stated_features(self.equation)
            burn_in = np.array(self.scales.burn_in)
            runner.keep("features", features_record(found, d) | {"burn_in": burn_in})
        return self.scales.beyond_table(recorded_features(runner.records["features"]))

    def plan(
        self,
        name: str,
        starts: Array,
        goal: Goal,
        may_fit: bool = True,
        near: Sequence[Feature] = (),
    ) -> Plan:
        """The plan for walks from these starts, with any features that matter only `near` them."""
        runner = self.runner
        if (record := runner.records.get(f"{name} plan")) is not None:
            return Plan.from_record(record, self.equation)
        features = [*self.features(), *near]
        planner = Planner(self.equation, self.scales, runner, name, starts, goal, features, may_fit)
        planner.choose_control()
        runner.keep(f"{name} plan", (plan := planner.plan()).record())
        return plan

    def mean(self, plan: Plan, name: str, goal: Goal) -> Average:
        """The constant to subtract from the known part, with its standard error.

        In a pure Neumann problem it is the known part's invariant mean, since u has mean zero.
        Otherwise it is zero, with the plan's `level_error`.
        """
        terms = KnownPart.of(self.equation, plan.control).terms
        if not terms or not self.equation.is_pure_neumann:
            return Average(0.0, plan.level_error)
        mean_goal = goal.for_added_constant(plan.variance)
        means = [
            invariant_mean(
                self.equation, term, self.scales, self.runner, f"{name} {purpose}", mean_goal
            )
            for term in terms
            for purpose in ["singular mean" if isinstance(term, SingularPart) else "mean"]
        ]
        return Average(sum(m.value for m in means), math.hypot(*(m.stderr for m in means)))

    def corrected(
        self,
        fitted: Array,
        fit_error: Array | float,
        rounding: float,
        plan: Plan,
        samples: Samples,
        goal: Goal,
    ) -> Answer:
        """Walk until the goal is met, and add the walks' means to the control's values.

        Args:
            fitted: the known part's value for each quantity.
            fit_error: the standard error of `fitted`.
            rounding: the rounding error in `fitted`.
        """
        known_error = np.hypot(fit_error, rounding) * np.ones(goal.quantities)
        affordable = self.runner.steps_left() / (goal.quantities * STEPS_FACTOR * plan.steps)
        first = goal.paths or goal.first_paths(plan.steps)
        first = int(min(first, max(affordable / 2, FEWEST_PATHS)))
        tol = None
        if goal.tol is not None:
            # The walks get what the known error leaves of `tol`. If it leaves next to nothing,
            # `tol` cannot be met, and they aim at half the known error.
            tol = np.sqrt(np.maximum(goal.tol**2 - known_error**2, 0))
            tol = np.where(known_error < 0.99 * goal.tol, tol, known_error / 2)
        samples.walk(first, goal.paths, tol)
        if goal.tol is not None and plan.level_error > goal.tol:
            self.runner.mark_provisional("")  # all the walks depend on the control's constant
            self.runner.save()
        value = fitted[:, None] + samples.value
        stderr = np.maximum(np.hypot(samples.stderr, known_error[:, None]), 1e-15 * np.abs(value))
        rounding = max(rounding, 1e-15 * np.abs(value).max())
        return Answer(value, stderr, samples.variance, samples.paths, rounding, plan.steps)
