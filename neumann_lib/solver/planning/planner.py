"""The choice of a control variate: none, a global fit, or a local one.

Global bases of rising degree are tried for as long as each gains a lot. If the walks would still
cost more than a local fit, splines take over. Either way, fitting stops when the next fit would
cost more than the walks it could save. Pilot walks have the last word, and the paths that give
the answer are new ones.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...domains.queries import NO_FACE, REFLECTING, nearest_walls
from ...runtime.arrays import Array
from ...runtime.limits import OutOfWork
from ...runtime.runner import Runner
from ...walks.blocks import SOURCE
from ..domains.details import corners_of
from ..fits.basis import Approximation
from ..fits.control import Control, global_bases, rounding_error
from ..fits.global_fit import fit
from ..fits.splines.cells import Cells
from ..problem.equation import GeneralEquation
from ..problem.search import Feature
from ..walks.blocks import INITIAL
from ..walks.clock import NO_SLOWDOWN
from ..walks.sinks import sink_lattice
from ..walks.time_scales import TimeScales
from . import local_fit
from .allowance import RARE_PATHS, Allowance, Spikes, spike_table
from .features import points_to_see
from .goal import Goal
from .level import levelled
from .local_fit import LocalFit
from .pilots import Pilots, Trial
from .plan import Plan
from .roughness import Forecast, Roughness

SHARE_OF_LIMITS = 0.5  # that fitting may use up
GOOD_GAIN = 10.0  # in variance × cost, from one global basis to the next
MOST_MARGIN = 10.0  # by which a far closer fit may look dearer, and still be taken


class Planner:
    """Makes the plan for walks from `starts`, or from points like them.

    Args:
        name: of the quantity, which keeps its pilots' random numbers apart from any other's.
        may_fit: whether a control variate may be used. Pairs among weak sinks need one.
        may_slow: whether the walks can shorten their steps where the residual is rough.
    """

    def __init__(
        self,
        equation: GeneralEquation,
        scales: TimeScales,
        runner: Runner,
        name: str,
        starts: Array,
        goal: Goal,
        features: Sequence[Feature],
        may_fit: bool = True,
        may_slow: bool = True,
    ) -> None:
        self.equation, self.scales, self.runner = equation, scales, runner
        self.starts, self.goal = starts, goal
        self.may_fit, self.may_slow, self.has_cells = may_fit, may_slow, len(starts) <= 3
        self.steps_at_start = runner.steps
        self.name = name
        least = max(
            (points_to_see(equation.shape, f.width, f.kind != SOURCE) for f in features), default=0
        )
        self.lattice = sink_lattice(equation, least) if may_fit else 0
        self.pilots = Pilots(
            equation,
            scales,
            runner,
            name,
            starts,
            may_fit and self.has_cells,
            self.lattice,
            features,
        )
        size_of_u = self.pilots.plain.spread
        self.features = [
            f._replace(height=f.height * size_of_u) if f.limits_step else f for f in features
        ]
        self.best = self.pilots.plain
        self.map: tuple[Roughness, Forecast] | None = None  # of the best control's residual
        self.estimated_error = np.inf  # its largest error, if refinement has shown that
        self.was_cut_short = False  # whether a limit of the call has ruled out a fit

    def choose_control(self) -> None:
        """Find the best control that the goal is worth, within half of the call's limits."""
        try:
            if self.may_fit and not self._needs_splines():
                self._try_global_fits()
            if self.may_fit and self.has_cells:
                self._try_local_fits()
        except OutOfWork:  # a pilot ran long; the best so far may still give an answer
            self.was_cut_short = True

    def take_control(self, control: Control) -> None:
        """Use a given control."""
        self.best = self.pilots.run(control)

    def plan(self) -> Plan:
        """The plan for the control that was chosen or given."""
        if self.features and self.has_cells and self.map is None:
            self._map_features()
        best, pilots = self.best, self.pilots
        variance = max(best.variance, self.map[1].variance) if self.map else best.variance
        control, level_error = best.control, 0.0
        if self.lattice:
            goal = self.goal.for_a_mean(variance)
            control, level_error = levelled(
                self.equation, control, self.lattice, goal, self.runner, self.name
            )
        return Plan(
            control,
            pilots.rule(best.slowdown),
            self.scales.burn_in,
            variance,
            best.steps,
            self._allowance(),
            self.lattice,
            level_error,
        )

    def _needs_splines(self) -> bool:
        """Whether a global fit would miss a narrow feature, a kink, or a singular corner's tip."""
        equation = self.equation
        if equation.media or equation.initial or (equation.patches and self.has_cells):
            return True
        if self.goal.accuracy is None:
            return self.has_cells and bool(self.features)
        corners = corners_of(self.equation.shape, self.equation.face_parts)
        return bool(self.features or np.isfinite(corners.sizes).any())

    def _price(self, trial: Trial) -> float:
        if self.goal.accuracy is not None:
            return trial.spread
        return self.goal.price(trial.variance + trial.spread**2 / 100, trial.weighted_steps)

    def _is_rounding(self, control: Control | None, spread: float) -> bool:
        """Whether scores of this spread are down at the level of rounding."""
        if control is None or spread > 1e-6 * self.pilots.plain.spread:
            return spread == 0
        floor = 1e-11 * self.pilots.plain.spread
        return spread <= max(floor, 10 * rounding_error(self.equation, control, self.starts))

    def _is_enough(self, trial: Trial) -> bool:
        """Whether nothing could be gained by a better control."""
        if self.goal.accuracy is not None and trial.control is None:
            return False
        if self._is_rounding(trial.control, trial.spread):
            return True
        if self.goal.accuracy is not None:
            return (
                trial.spread <= self.goal.accuracy / 2 or self.estimated_error <= self.goal.accuracy
            )
        return self.goal.is_met_at_once(max(trial.variance, trial.spread**2 / 10), trial.steps)

    def _affords(self, cost: float) -> bool:
        """Whether the call's limits leave room for a fit of this cost."""
        has_room = cost <= self.runner.steps_left(SHARE_OF_LIMITS)
        self.was_cut_short |= not has_room
        return has_room

    def _is_worth(self, cost: float, variance: float, steps: float) -> bool:
        """Whether to spend this on a fit, when paths now have this variance and cost."""
        if not self._affords(cost):
            return False
        walking = min(self.goal.work(variance, steps), self.runner.steps_left())
        spent = self.runner.steps - self.steps_at_start
        if self.goal.tol is None:
            return spent + cost < walking / 2
        return cost + spent / 4 < walking

    def _try_global_fits(self) -> None:
        failures = 0
        for basis in global_bases(self.equation):
            cost = 1e4 + 3 * basis.size**2 + 0.004 * basis.size**3
            if self._is_enough(self.best) or not self._affords(cost):
                return
            by_walks = self.goal.work(self.best.variance, self.best.weighted_steps)
            if self.goal.tol is not None and self.goal.accuracy is None and cost > by_walks:
                return
            self.runner.spend(cost, f"fitting {basis.size} global functions")
            trial = self.pilots.run(fit(self.equation, basis))
            gain = _cost_of_accuracy(self.best) / max(_cost_of_accuracy(trial), 1e-300)
            if self._price(trial) <= self._price(self.best) or gain > GOOD_GAIN:
                self.best = trial
            # Where splines can take over, the ladder is left at the first rung that disappoints.
            failures = 0 if gain > (GOOD_GAIN if self.has_cells else 1.4) else failures + 1
            if failures >= (1 if self.has_cells and basis.degree > 4 else 2):
                return

    def _try_local_fits(self) -> None:
        best = self.best
        if not self.features:
            first_cost = local_fit.fit_cost(
                64, 2000 + len(self.equation.geometry.parts), len(self.starts)
            )
            worth = self.goal.accuracy is not None or self._is_worth(
                first_cost, best.variance, best.weighted_steps
            )
            if self._is_enough(best) or not worth:
                return
        cells: Cells | None = local_fit.cells_around(self.equation, self.features)
        surprise = 1.0  # how far pilots have exceeded the forecast
        while cells is not None and self._affords(local_fit.cost_of(cells)):
            fitted = self._refine_from(cells, surprise)
            trial = self.pilots.run(fitted.control, fitted.forecast.slowdown)
            if self._is_better(trial):
                self.best, self.map = trial, (fitted.roughness, fitted.forecast)
                self.estimated_error = fitted.largest_error
            foreseen = surprise * fitted.forecast.variance
            surprise = trial.variance / max(fitted.forecast.variance, 1e-300)
            if trial.variance < 3 * foreseen or self._is_enough(self.best):
                return
            next_cost = local_fit.cost_of(fitted.roughness.cells, 2)
            if not self._is_worth(next_cost, self.best.variance, self.best.weighted_steps):
                return
            cells = local_fit.refined(fitted, self.goal)

    def _is_better(self, trial: Trial) -> bool:
        """Whether to take a local fit in place of the best control so far."""
        if self.best.control is None and (self.features or self.goal.accuracy):
            return True  # pilots miss narrow features, so their verdict on no control means nothing
        # A smaller residual also leaves less of the step's bias, which prices leave out. And from
        # a few long walks a price is uncertain, so a near tie goes to the closer fit.
        closer = self.best.spread / max(trial.spread, 1e-300)
        return self._price(trial) < min(max(closer, 1), MOST_MARGIN) * self._price(self.best)

    def _refine_from(self, cells: Cells, surprise: float) -> LocalFit:
        """Refine for as long as the forecast, times `surprise`, says that it pays."""
        goal, best, fitted, failures = self.goal, None, None, 0

        def price(fitted: LocalFit) -> float:
            if goal.accuracy is not None:
                return fitted.largest_error
            return goal.price(surprise * fitted.forecast.variance, fitted.weighted_steps)

        def pays(cost: float) -> bool:
            assert best is not None
            variance, steps = surprise * best.forecast.variance, best.weighted_steps
            if self._is_rounding(best.control, variance**0.5):
                return False
            if goal.accuracy is not None and best.largest_error > goal.accuracy:
                return self._affords(cost)
            if self._is_beaten(variance, steps, cost):
                return False
            saving = goal.work(variance, steps) - goal.work(
                0, steps * self.pilots.plain.steps / best.forecast.steps
            )
            return self._is_worth(cost, variance, steps) and (goal.tol is None or cost < saving)

        while True:
            fitted = local_fit.fit_on(
                cells, self.pilots.visits, goal, self.runner, self.may_slow, fitted
            )
            best = fitted if best is None or price(fitted) <= price(best) else best
            failures = 0 if best is fitted else failures + 1
            if failures >= 2:
                return best
            finer = local_fit.refined(fitted, goal) if pays(local_fit.cost_of(cells, 1.5)) else None
            if finer is None or not pays(local_fit.cost_of(finer)):
                return best
            cells = finer

    def _is_beaten(self, variance: float, steps: float, cost: float) -> bool:
        """Whether a global fit is so far ahead that splines could not catch up with it.

        At best their variance falls like the cube of the work on them.
        """
        rival = self.best
        if not isinstance(rival.control, Approximation):
            return False
        room = min(self.goal.work(rival.variance, rival.weighted_steps), 3e7) / cost
        return variance * steps > max(room, 1) ** 3 * rival.variance * rival.weighted_steps

    def _map_features(self) -> None:
        """Where no spline resolves the features, slow the steps down around them."""
        cells = local_fit.cells_around(self.equation, self.features)
        self.runner.spend(local_fit.cost_of(cells), "mapping narrow features")
        occupation = local_fit.spline_fit(cells, self.pilots.visits)[1]
        roughness = Roughness(cells, self.best.control, self.pilots.visits, occupation)
        self.map = roughness, local_fit.best_steps(roughness, self.goal, self.runner, self.may_slow)
        slowdown = self.map[1].slowdown
        if slowdown is not NO_SLOWDOWN:
            self.best = self.pilots.run(self.best.control, slowdown)

    def _allowance(self) -> Allowance:
        visits, count = self.pilots.visits, self.goal.quantities
        places, local = self._unmapped_spikes(), (np.zeros(count), np.ones(count))
        at_points = count == self.starts.shape[1]  # and not one quantity for all of them
        if self.map is not None:
            roughness, forecast = self.map
            places += roughness.spikes(forecast.dts)
            if at_points:
                local = roughness.at_starts(self.starts, forecast.dts)
        walking = ~on_dirichlet(self.equation, self.starts) if at_points else np.ones(count, bool)
        escapes = walking * (RARE_PATHS * self.best.spread + 1e-300)
        return Allowance(
            escapes, spike_table(places, visits), self.best.steps, local[0] * walking, local[1]
        )

    def _unmapped_spikes(self) -> list[Spikes]:
        """The features that no cells resolve, each taken for a ball of its width and height."""
        d, visits = len(self.starts), self.pilots.visits
        spread, density = (visits.diffusion * visits.rule.dt) ** 0.5, visits.density
        mapped = {id(feature) for feature in local_fit.resolved(self.features, d)}
        places = []
        for feature in (feature for feature in self.features if id(feature) not in mapped):
            n = d - (feature.kind not in (SOURCE, INITIAL))
            # A Gaussian of that width holds about this much.
            measure = (math.sqrt(2 * math.pi) * feature.width) ** n
            spike = (
                [measure],
                [abs(feature.height)],
                [max(spread, feature.width)],
                [density],
                [self.pilots.visits.diffusion],
            )
            places.append(Spikes(feature.kind, *np.array(spike)))
        return places


def _cost_of_accuracy(trial: Trial) -> float:
    return (trial.variance + trial.spread**2) * trial.weighted_steps


def on_dirichlet(equation: GeneralEquation, x: Array) -> Array:
    """Which points lie on a Dirichlet part, where every walk ends at once."""
    if not equation.dirichlet_values:
        return np.zeros(x.shape[1], bool)
    faces = nearest_walls(equation.geometry, x, equation.geometry.slack)[2]
    return np.asarray((faces != NO_FACE) & (equation.survey.parts_at(x, faces) != REFLECTING))
