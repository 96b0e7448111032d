"""The choice of a control variate: none, a global fit, or a local one.

Global bases of rising degree are tried for as long as each gains a lot. If the walks would still
cost more than a local fit, splines take over. Either way, fitting stops when the next fit would
cost more than the walks it could save. Pilot walks make the final choice, and the answer comes from
new paths.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...paper.runner import OutOfWork
from ..fitting.control import Control, KnownPart, residual, rounding_error
from ..fitting.global_fit import NO_POLES, Approximation, Basis, best_global_fit
from ..fitting.splines.cells import Cells
from ..fitting.splines.piecewise import PiecewiseCubic
from ..geometry.details import corners_of
from ..problems.equation import Equation
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..runtime.runner import Runner, first_stage
from ..tuning import (
    FITTING_SHARE,
    GOOD_GAIN,
    GROWTHS,
    LEAST_GAIN,
    LEAST_SAVING,
    LITTLE_WORK,
    MOST_ATTEMPTS,
    MOST_SETBACKS,
    PILOT_DOUBT,
    SUNK_WORK,
    SURPRISE,
    SURPRISE_LEVELS,
)
from ..walks.blocks import SOURCE, Block, data
from ..walks.quadrature import Lattices
from ..walks.sinks import sink_lattice, sink_rates
from ..walks.time_scales import TimeScales
from . import local_fit
from .allowance import allowance_for
from .features import influential_features, lattice_size_for_width
from .forecast import Forecast
from .goal import TINY, Goal
from .local_fit import LocalFit
from .pilots import Pilots, Trial
from .plan import Plan, bias_weight
from .roughness import Roughness, Visits


class Planner:
    """Makes the plan for walks from `starts`, or from points like them.

    Args:
        name: the quantity's name, which gives its pilots random numbers of their own.
        may_fit: whether a control variate may be used. Partners drawn from weak sinks need one.
        may_slow: whether the walks can shorten their steps where the residual is rough.

    Attributes:
        best: the trial of the control that is chosen so far.
        map: the map of that control's residual and the forecast of its walks, or None.
        estimated_error: that control's largest error as estimated by refinement, or infinity.
        was_cut_short: whether a limit of the call has ruled out a fit.
        is_finest: whether refinement ended because no more cells fit, or none was worth splitting.
        calibration: the factor by which pilots have shown the forecast variance to be too low.
    """

    def __init__(
        self,
        equation: Equation,
        scales: TimeScales,
        runner: Runner,
        name: str,
        starts: Array,
        goal: Goal,
        features: Sequence[Feature],
        may_fit: bool = True,
        may_slow: bool = True,
    ) -> None:
        self.equation, self.scales, self.runner, self.name = equation, scales, runner, name
        self.starts, self.steps_at_start = starts, runner.steps
        self.goal = goal._replace(bias_weight=bias_weight(equation))
        self.may_fit, self.may_slow, self.has_cells = may_fit, may_slow, len(starts) <= 3
        if not goal.needs_slopes:  # a feature can change a slope far more than it changes u
            features = influential_features(equation, features, goal.tol)
        lattice_sizes = [
            lattice_size_for_width(equation.shape, f.width, f.kind != SOURCE)
            for f in features
            if not f.is_stated
        ]
        self.lattice = sink_lattice(equation, max(lattice_sizes, default=0)) if may_fit else 0
        will_correct_a_fit = may_fit and self.has_cells
        self.pilots = Pilots(
            equation, scales, runner, name, starts, will_correct_a_fit, self.lattice, features
        )
        self.best, self.steps_after_pilots = self.pilots.plain, runner.steps
        self.features = [  # a coefficient acts as a datum once it is multiplied by u
            f._replace(height=f.height * self.best.rms_score) if f.limits_step else f
            for f in features
        ]
        self.map: tuple[Roughness, Forecast] | None = None
        self.is_finest = False
        self.estimated_error, self.was_cut_short, self.calibration = np.inf, False, 1.0

    def choose_control(self) -> None:
        """Find the best control that the goal is worth, within a share of the call's limits."""
        try:
            # Each global fit needs a pilot, while a local fit has a forecast.
            has_costly_pilots = self.pilots.cost > LITTLE_WORK * self.runner.steps_left()
            if self.may_fit and not (
                self._needs_splines() or (self.has_cells and has_costly_pilots)
            ):
                self._try_global_fits()
            if self.may_fit and self.has_cells:
                self._try_local_fits()
        except OutOfWork:  # a pilot ran long; the best so far may still give an answer
            self.was_cut_short = True

    def take_control(self, control: Control) -> None:
        """Use the given control without a search, and measure it by pilot walks."""
        self.best = self.pilots.run(control)

    def plan(self) -> Plan:
        """The plan for the control that was chosen or given."""
        if self.features and self.has_cells and self.map is None:
            self._map_features()
        equation, best, visits = self.equation, self.best, self.pilots.visits
        variance = max(best.variance, self.map[1].variance) if self.map else best.variance
        control, level_error = best.control, 0.0
        if self.lattice:
            goal = self.goal.for_added_constant(variance)
            control, level_error = shifted_to_balance(
                equation, control, self.lattice, goal, self.runner, self.name
            )
        allowance = allowance_for(
            equation, self.starts, self.goal.quantities, best, visits, self.features, self.map
        )
        rule, burn_in = self.pilots.rule(best.slowdown), self.scales.burn_in
        return Plan(
            control, rule, burn_in, variance, best.steps, allowance, self.lattice, level_error
        )

    def _needs_splines(self) -> bool:
        """Whether a global fit would miss a narrow feature, a kink, or a singular corner's tip."""
        equation = self.equation
        if equation.media or equation.initial or (equation.patches and self.has_cells):
            return True
        if self.goal.accuracy is None and not self.goal.needs_slopes:
            return self.has_cells and bool(self.features)
        corners = corners_of(equation.shape, equation.face_parts)
        return bool(self.features or np.isfinite(corners.sizes).any())

    def _is_rounding(self, control: Control | None, rms_score: float) -> bool:
        """Whether scores of this size are down at the level of rounding."""
        size_of_u = self.pilots.plain.rms_score
        if control is None or rms_score > 1e-6 * size_of_u:
            return rms_score == 0
        rounding = rounding_error(self.equation, control, self.starts)
        return rms_score <= max(1e-11 * size_of_u, 10 * rounding)

    def _is_enough(self) -> bool:
        """Whether nothing could be gained by a better control than the best so far."""
        best, goal = self.best, self.goal
        if goal.accuracy is not None and best.control is None:
            return False
        if self._is_rounding(best.control, best.rms_score):
            return True
        if goal.accuracy is not None:
            return best.rms_score <= goal.accuracy / 2
        return goal.is_met_by_first_round(best.guarded_variance, best.steps)

    def _beside_pilots(self) -> float:
        """The steps that fits may still take whatever was planned, which are those of one pilot.

        If walks are so long that pilots use up the plan, only a fit can lessen the error.
        """
        runner = self.runner
        left = self.pilots.cost - (runner.steps - self.steps_after_pilots)
        within_limits = min(left, FITTING_SHARE * runner.budget - runner.steps)
        return within_limits if runner.seconds == np.inf else 0

    def _room(self) -> float:
        """The steps that fits may still take."""
        return max(self.runner.steps_left(FITTING_SHARE), self._beside_pilots())

    def _affords(self, cost: float) -> bool:
        """Whether the call's limits leave room for a fit of this cost."""
        has_room = cost <= self._room()
        self.was_cut_short |= not has_room
        return has_room

    def _is_worth(self, cost: float, variance: float, steps: float) -> bool:
        """Whether a fit of this cost is worth making, given a path's present variance and steps."""
        if not self._affords(cost):
            return False
        walking = min(self.goal.work(variance, steps), self.runner.steps_left())
        spent = self.runner.steps - self.steps_at_start
        if self.goal.tol is None:
            return spent + cost < FITTING_SHARE * walking or cost < self._beside_pilots()
        return cost + SUNK_WORK * spent < walking

    def _try_global_fits(self) -> None:
        """Try global fits of rising degree, and keep the best trial in `best`."""

        def may_try(basis: Basis) -> bool:
            goal, cost = self.goal, basis.cost_of_fit
            if self._is_enough() or not self._affords(cost):
                return False
            has_price = goal.tol is not None and goal.accuracy is None
            if has_price and cost > goal.work(self.best.variance, self.best.weighted_steps):
                return False
            self.runner.spend(cost, f"fitting {basis.size} global functions")
            return True

        def cost_of_accuracy(control: Approximation) -> float:
            trial = self.pilots.run(control)
            self.best = min(trial, self.best, key=lambda one: one.cost_of_accuracy)
            return trial.cost_of_accuracy

        patience = (GOOD_GAIN, 1) if self.has_cells else (LEAST_GAIN, 2)
        best_global_fit(
            self.equation, self.best.cost_of_accuracy, cost_of_accuracy, may_try, *patience
        )

    def _try_local_fits(self) -> None:
        """Refine a spline fit and run pilots; refine again if they contradict its forecast."""
        best, is_needed = self.best, bool(self.features or self.goal.accuracy)
        if not self.features and self._is_enough():
            return
        least = local_fit.least_cost(self.equation)
        # With no control, the few walks from the points asked for may all have missed a front.
        variance = best.variance if best.control else best.guarded_variance
        if not (is_needed or self._is_worth(least, variance, best.weighted_steps)):
            return
        cells = self._first_cells()
        for _ in range(MOST_ATTEMPTS):
            # A field has nothing to return without a fit, so no forecast of the time rules one out.
            must_try = self.goal.accuracy and self.best.control is None
            must_try = must_try and self.runner.tighter_limit == "seconds"
            if not (self._affords(local_fit.cost_of(cells)) or must_try):
                return
            fitted = self._refine_from(cells)
            trial, cells = self.pilots.run(fitted.control, fitted.forecast.slowdown), fitted.cells
            if self._is_better(trial):
                self.best, self.map = trial, (fitted.roughness, fitted.forecast)
                self.estimated_error = fitted.largest_error
            shortfall = trial.variance / (fitted.forecast.variance + TINY)
            if self._is_enough():
                return
            if shortfall > SURPRISE:
                x = cells.just_inside(trial.worst_points)
                levels = cells.tree.level[cells.tree.leaves_at(x)] + SURPRISE_LEVELS
                cells = cells.refined(x, levels)
            elif shortfall > PILOT_DOUBT and self._has_spent_little(
                trial.variance, trial.weighted_steps
            ):
                self.calibration *= shortfall
            else:
                return

    def _first_cells(self) -> Cells:
        """The coarsest cells that resolve the coefficients and the features."""
        return self.pilots.cells or local_fit.cells_around(Cells.over(self.equation), self.features)

    def _is_better(self, trial: Trial) -> bool:
        """Whether to take a local fit in place of the best control so far."""
        if self.best.control is None and (self.features or self.goal.accuracy):
            # Pilots without a control miss narrow features, so their trial proves nothing; and a
            # field needs a control.
            return True
        doubt = PILOT_DOUBT if self.map is None else 1.0
        return self._price(trial) < doubt * self._price(self.best)

    def _price(self, trial: Trial) -> float:
        """The measure that ranks trials, the lowest first. For a field it is the RMS score."""
        if self.goal.accuracy is not None:
            return trial.rms_score
        return self.goal.price(trial.guarded_variance, trial.weighted_steps)

    def _refine_from(self, cells: Cells) -> LocalFit:
        """Refine for as long as the forecast says that it pays, and return the best fit."""
        goal, visits, setbacks, share = self.goal, self.pilots.visits, 0, 1.0
        best = fitted = self._fit_on(cells, visits, None)
        # `share` is the share of the walks that the next fit is expected to save.
        while setbacks < MOST_SETBACKS:
            if not self._pays(best, local_fit.cost_of(cells, GROWTHS[-1]), share):
                break
            room = self._room()
            growth = max((g for g in GROWTHS if local_fit.cost_of(cells, g) <= room), default=1)
            finer = local_fit.refined(fitted, goal, growth)
            self.is_finest = finer is None
            if finer is None or not self._pays(best, local_fit.cost_of(cells := finer), share):
                break
            fitted = self._fit_on(cells, visits, fitted)
            share = max(1 - fitted.walking(goal) / best.walking(goal), LEAST_SAVING)
            if fitted.rank(goal) <= best.rank(goal):
                best, setbacks = fitted, 0
            elif not best.falls_short(goal):
                setbacks += not self._has_spent_little(best.forecast.variance, best.weighted_steps)
        if best.falls_short(goal):
            forecast = local_fit.best_steps(best.roughness, goal, self.runner, self.may_slow)
            best = best._replace(forecast=forecast)
        return best

    def _fit_on(self, cells: Cells, visits: Visits, coarser: LocalFit | None) -> LocalFit:
        """The fit on these cells, with its forecast variance corrected by `calibration`."""
        fitted = local_fit.fit_on(cells, visits, self.goal, self.runner, self.may_slow, coarser)
        return with_variance_times(fitted, self.calibration)

    def _has_spent_little(self, variance: float, steps: float) -> bool:
        """Whether the planning so far is cheap beside the walks, at this variance and steps."""
        walking = min(self.goal.work(variance, steps), self.runner.steps_left())
        return self.runner.steps - self.steps_at_start < LITTLE_WORK * walking

    def _pays(self, fitted: LocalFit, cost: float, share: float) -> bool:
        """Whether a finer fit is worth `cost`, if it may save `share` of the walks on `fitted`."""
        goal, variance, steps = self.goal, fitted.forecast.variance, fitted.weighted_steps
        if self._is_rounding(fitted.control, variance**0.5):
            return False
        if fitted.falls_short(goal):
            return self._affords(cost)
        unslowed = steps * fitted.roughness.visits.steps / fitted.forecast.steps
        work = goal.work(variance, steps)
        saving = min(work - goal.work(0, unslowed), share * work)
        return self._is_worth(cost, variance, steps) and (goal.tol is None or cost < saving)

    def coarse_roughness(self) -> Roughness:
        """The residual of a control that is no local fit, on the coarsest cells that will do."""
        cells = self._first_cells()
        visits = self.pilots.visits
        self.runner.spend(local_fit.cost_of(cells), "mapping the residual")
        return Roughness(cells, self.best.control, visits, local_fit.spline_fit(cells, visits)[1])

    def _map_features(self) -> None:
        """Map the residual of a control that is no local fit, and shorten the steps at features."""
        roughness = self.coarse_roughness()
        self.map = roughness, local_fit.best_steps(roughness, self.goal, self.runner, self.may_slow)
        if len(self.map[1].slowdown.factors):
            self.best = self.pilots.run(self.best.control, self.map[1].slowdown)


def with_variance_times(fitted: LocalFit, factor: float) -> LocalFit:
    """A copy of the fit whose forecast variance is multiplied by `factor`."""
    forecast = fitted.forecast
    return fitted._replace(forecast=forecast._replace(variance=factor * forecast.variance))


def shifted_to_balance(
    equation: Equation,
    control: Control | None,
    lattice: int,
    goal: Goal,
    runner: Runner,
    name: str,
) -> tuple[Control, float]:
    """The control shifted to satisfy the heat balance, and the standard error of the shift.

    Then u − control has mean zero under the law of `walks/sinks.py`, as pairs of walks need.
    The balance is ∫ c u + ∮ r u = ∫ f + ∮ g. The shift is what the control leaves unbalanced,
    divided by the total rate of the sinks, ∫ c + ∮ r. It is integrated to the goal's `tol`, on
    lattices of at least `lattice` points.
    """
    rng = np.random.default_rng([runner.seed, first_stage(f"{name} level")])
    known, sources = KnownPart.of(equation, control), equation.point_sources
    inside = not (equation.source.is_zero and equation.absorption.is_zero)
    lattices, rough = Lattices(equation, inside, least=lattice), Goal(1, np.inf)
    rate, shift = lattices.integral(partial(sink_rates, equation), rough, runner, rng).value, 0.0

    def by_data(block: Block) -> Array:
        """The integrand of the shift: the data, minus what the sinks take from the control."""
        taken = sink_rates(equation, block) * (known(block.points) + shift)
        return (data(equation, block) - taken) / rate

    def by_residual(block: Block) -> Array:
        """An integrand with the same integral, by Gauss's theorem, but small if the fit is good."""
        return (residual(equation, control, block) - sink_rates(equation, block) * shift) / rate

    forms = [(lattices, by_data, sources.strengths.sum() / rate if sources else 0.0)]
    if isinstance(control, Approximation):
        forms.append((lattices._replace(inside=True), by_residual, 0.0))
    # Each form is (lattices, integrand, share of the point sources). Use the least noisy one.
    trials = [(form[0].integral(form[1], rough, runner, rng), form) for form in forms]
    first, (lattices, integrand, from_points) = min(trials, key=lambda trial: trial[0].stderr)
    # The integrands read `shift`, so the second integral gives only what the first one missed.
    # That is small, so the error of `rate` no longer matters.
    shift = first.value + from_points
    second = lattices.integral(integrand, goal, runner, rng)
    return _plus_constant(equation, control, shift + second.value + from_points), second.stderr


def _plus_constant(equation: Equation, control: Control | None, constant: float) -> Control:
    """The control plus a constant. If there is no control, the result is that constant alone."""
    if isinstance(control, PiecewiseCubic):
        powers = control.powers + constant * np.eye(1, control.powers.shape[1])
        return replace(control, powers=powers, mean=control.mean + constant)
    if control is None:
        control = Approximation(
            Basis(equation, ((0,) * equation.shape.dimension,), NO_POLES), np.zeros(1)
        )
    assert isinstance(control, Approximation)  # a control in time is never shifted
    return control._replace(
        coefficients=control.coefficients + constant * np.eye(1, control.basis.size)[0]
    )
