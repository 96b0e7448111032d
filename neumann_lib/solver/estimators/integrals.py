"""Integrals of u: that of the control by quadrature, and the rest by walks from random starts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...domains.sampling import lattice_cube, pick
from ...problem.functions import Function
from ...runtime.arrays import Array
from ...runtime.limits import Leash
from ...runtime.runner import Runner, first_stage
from ...runtime.tally import Tally
from ...walks.quadrature import SHIFTS, Average
from ...walks.scoring import finite_tally
from ..fits.control import KnownPart, rounding_error
from ..planning.features import features_of, points_to_see
from ..planning.goal import Goal
from ..planning.jobs import PointWalks
from ..planning.local_fit import cells_around
from ..planning.plan import Plan, at_two_steps
from ..planning.side_work import mark_provisional
from ..problem.equation import GeneralEquation
from .invariant import SHARE_OF_LIMITS, domain_mean
from .method import Answer, DefaultMethod
from .peaks import Peaks, box_rule, find_peaks
from .quadrature import by_growing_lattices


@dataclass(frozen=True)
class Weight:
    """A weight on the domain or on its boundary."""

    equation: GeneralEquation
    function: Function
    on_boundary: bool
    strata: Array  # (2, d, n): corners and sides of boxes that resolve its narrow features, if any
    least_points: int  # that `nodes` needs to see those
    peaks: Peaks | None = None  # of what it is to be multiplied by

    def nodes(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """A random rule of about `count` points, with the weight in its factors. It has no bias."""
        shape, d = self.equation.shape, self.equation.shape.dimension
        if self.strata.size:
            x, measures = box_rule(shape, self.strata[0], self.strata[1], count, rng)
        else:
            count = 1 << (max(count, 2) - 1).bit_length()
            cube = lattice_cube(d + 1, count, rng.random((d + 1, 1)))
            if self.on_boundary:
                x, size = shape.boundary_points(cube, self.equation.geometry).points, shape.surface
            else:
                x, size = shape.interior_points(cube), shape.volume
            measures = np.full(count, size / count)
        if self.peaks:
            x, measures = self.peaks.mended(shape, x, measures, rng)
        return x, measures * self.function(x)

    def seeing(self, peaks: Peaks | None) -> "Weight":
        """The same, with rules that do not miss these peaks of the integrand."""
        if peaks is None or not self.on_boundary:
            return replace(self, peaks=peaks)
        least = points_to_see(self.equation.shape, peaks.width, on_boundary=True)
        return replace(self, least_points=max(self.least_points, least))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points (d, count) and factors, such that the mean of factor × u is the integral."""
        x, factors = self.nodes(max(16 * count, self.least_points), rng)
        chosen = pick(np.abs(factors) + 1e-300, rng.random(count))[0]
        return x[:, chosen], np.abs(factors).sum() * np.sign(factors[chosen])


def _surveyed(
    equation: GeneralEquation, function: Function, on_boundary: bool, runner: Runner
) -> Weight:
    """The weight, once it has been searched for narrow features."""
    if "weight" not in runner.records:
        shape, d = equation.shape, equation.shape.dimension
        features, strata, least = (
            features_of(equation, function, on_boundary, runner),
            np.empty((2, d, 0)),
            1,
        )
        if features and d <= 3 and not on_boundary:
            cells = cells_around(equation, features)
            strata = np.array(
                [cells.tree.places(cells.leaves, 0.0), cells.tree.sides(cells.leaves).T]
            )
            least = 16 * len(cells.leaves)
        elif features:
            least = points_to_see(shape, min(f.width for f in features), on_boundary)
        runner.keep("weight", {"strata": strata, "least_points": np.array(least)})
    record = runner.records["weight"]
    return Weight(equation, function, on_boundary, record["strata"], int(record["least_points"]))


@dataclass(kw_only=True)
class WeightedWalks(PointWalks):
    """Walks whose mean score is the integral of weight × (u − control)."""

    weight: Weight

    def sample(self, paths: int, rng: np.random.Generator, leash: Leash) -> Tally:
        starts, factors = self.weight.draw(paths, rng)
        scores, steps = self.scores(np.ascontiguousarray(starts), rng, leash)
        return finite_tally(scores * factors, steps + self.weight.least_points // 4)


def integral(method: DefaultMethod, function: Function, on_boundary: bool, goal: Goal) -> Answer:
    """∫ function · u, over the domain or its boundary."""
    equation, runner = method.equation, method.runner
    weight = _surveyed(equation, function, on_boundary, runner)
    rng = np.random.default_rng([runner.seed, first_stage("weight")])
    starts, factors = weight.draw(256, rng)
    total = float(np.abs(factors).mean()) or 1.0  # ∫ |weight|, which scales errors of u
    per_point = goal._replace(tol=goal.tol and goal.tol / total)
    plan = method.plan("u", starts, per_point)

    fitted, rounding = Average(0.0, 0.0), 0.0
    if KnownPart.of(equation, plan.control).terms:
        rounding = total * rounding_error(equation, plan.control, starts)
        mean = method.mean(plan, "u", per_point)
        fitted = _of_control(method, plan, weight, mean.value, goal, total, rng)
        fitted = fitted._replace(stderr=math.hypot(fitted.stderr, total * mean.stderr))

    def job(_: Array, level: int) -> WeightedWalks:
        walks = equation, plan.scheme(level, equation.horizons), starts[:, :1], None, plan.control
        return WeightedWalks(*walks, plan.lanes(equation, level), weight=weight)

    sampling = at_two_steps(equation, job, lambda *work: total * plan.allowance.error(*work))
    return method.corrected(np.array([fitted.value]), fitted.stderr, rounding, plan, sampling, goal)


def _of_control(
    method: DefaultMethod,
    plan: Plan,
    weight: Weight,
    shift: float,
    goal: Goal,
    total: float,
    rng: np.random.Generator,
) -> Average:
    """∫ weight · (known part − shift): exactly where that is possible, and else by lattices."""
    equation, runner = method.equation, method.runner
    known_part = KnownPart.of(equation, plan.control)
    volume, constant = equation.shape.volume, weight.function.constant
    if (
        constant is not None
        and not weight.on_boundary
        and len(known_part.terms) == 1
        and (known := domain_mean(equation, known_part.terms[0]))
    ):
        return Average(constant.item() * volume * (known.value - shift), total * known.stderr)
    if "fit integral" not in runner.records:
        masses, weight = [], weight.seeing(find_peaks(equation, known_part, weight.on_boundary))

        def estimate(size: int) -> Average:
            sums = []
            for _ in range(SHIFTS):
                x, factors = weight.nodes(size, rng)
                sums.append(factors @ (known_part(x) - shift))
                masses.append(factors.sum())
            return Average.of(sums)

        tol = goal.tol / 2 if goal.tol else total * math.sqrt(plan.variance / (goal.paths or 1))
        own = Goal(1, tol, goal.paths)
        result = by_growing_lattices(estimate, own, runner, SHARE_OF_LIMITS, weight.least_points)
        numbers = {
            "value": result.value,
            "stderr": result.stderr,
            "shift": shift,
            "mass": np.mean(masses[-SHIFTS:]),
        }
        runner.keep("fit integral", {name: np.array(number) for name, number in numbers.items()})
        if result.stderr > tol:
            mark_provisional(runner, "fit integral")
    record = runner.records["fit integral"]  # a resumed call may have found a better shift since
    value = record["value"] - (shift - record["shift"]) * record["mass"]
    return Average(float(value), float(record["stderr"]))
