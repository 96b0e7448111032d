"""Integrals of u: that of the control by quadrature, and the rest by walks from random starts."""

import math
from dataclasses import dataclass

import numpy as np

from ...domains.sampling import pick
from ...problem.functions import Function
from ...runtime.arrays import Array
from ...runtime.limits import Leash
from ...runtime.runner import Runner, first_stage
from ...runtime.tally import Tally
from ...walks.blocks import Block
from ...walks.quadrature import LATTICES, Average
from ...walks.scoring import finite_tally
from ..fits.control import KnownPart, rounding_error
from ..planning.features import features_of, features_record, points_to_see, recorded_features
from ..planning.goal import Goal
from ..planning.jobs import PointWalks
from ..planning.local_fit import cells_around
from ..planning.plan import Plan, at_two_steps
from ..planning.side_work import mark_provisional
from ..problem.equation import GeneralEquation
from .invariant import domain_mean
from .method import Answer, DefaultMethod
from .peaks import Peaks, find_peaks
from .quadrature import Lattices

CHOICES = 16  # points of a rule, among which one start is drawn


@dataclass(frozen=True)
class Weight:
    """A weight on the domain or on its boundary, with rules that see its narrow features."""

    function: Function
    lattices: Lattices

    def seeing(self, peaks: Peaks | None) -> Lattices:
        """Rules that do not miss these peaks of the integrand either."""
        own = self.lattices
        if peaks is None:
            return own
        if own.inside:
            return own._replace(peaks=(*own.peaks, peaks))
        least = points_to_see(own.equation.shape, peaks.width, on_boundary=True)
        return own._replace(least=max(own.least, least))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points (d, count) and factors, such that the mean of factor × u is the integral."""
        size = 1 << (max(CHOICES * count, self.lattices.least) - 1).bit_length()
        blocks = list(self.lattices.blocks(size, rng))
        x = np.hstack([block.points for block in blocks])
        factors = np.concatenate([block.weights for block in blocks]) * self.function(x)
        chosen = pick(np.abs(factors) + 1e-300, rng.random(count))[0]
        return x[:, chosen], np.abs(factors).sum() * np.sign(factors[chosen])


def _surveyed(
    equation: GeneralEquation, function: Function, on_boundary: bool, runner: Runner
) -> Weight:
    """The weight, once it has been searched for narrow features."""
    if "weight features" not in runner.records:
        found = features_of(equation, function, on_boundary, runner)
        runner.keep("weight features", features_record(found, equation.shape.dimension))
    features = recorded_features(runner.records["weight features"])
    lattices = Lattices(equation, not on_boundary, on_boundary)
    if features and equation.shape.dimension <= 3 and not on_boundary:
        cells = cells_around(equation, features)
        peaks, least = Peaks(cells.tree, cells.leaves), CHOICES * len(cells.leaves)
        lattices = lattices._replace(peaks=(peaks,), least=least)
    elif features:
        least = points_to_see(equation.shape, min(f.width for f in features), on_boundary)
        lattices = lattices._replace(least=least)
    return Weight(function, lattices)


@dataclass(kw_only=True)
class WeightedWalks(PointWalks):
    """Walks whose mean score is the integral of weight × (u − control)."""

    weight: Weight

    def sample(self, paths: int, rng: np.random.Generator, leash: Leash) -> Tally:
        starts, factors = self.weight.draw(paths, rng)
        scores, steps = self.scores(np.ascontiguousarray(starts), rng, leash)
        return finite_tally(scores * factors, steps + self.weight.lattices.least // 4)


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
        and weight.lattices.inside
        and len(known_part.terms) == 1
        and (known := domain_mean(equation, known_part.terms[0]))
    ):
        return Average(constant.item() * volume * (known.value - shift), total * known.stderr)
    if "fit integral" not in runner.records:
        lattices = weight.seeing(find_peaks(equation, known_part, weight.lattices.on_boundary))

        def integrand(block: Block) -> Array:
            return weight.function(block.points) * (known_part(block.points) - shift)

        tol = goal.tol / 2 if goal.tol else total * math.sqrt(plan.variance / (goal.paths or 1))
        result = lattices.integral(integrand, Goal(1, tol, goal.paths), runner, rng)
        mass = weight.draw(LATTICES[0], rng)[1].mean()
        numbers = result._asdict() | {"shift": shift, "mass": mass}
        runner.keep("fit integral", {name: np.array(number) for name, number in numbers.items()})
        if result.stderr > tol:
            mark_provisional(runner, "fit integral")
    record = runner.records["fit integral"]  # a resumed call may have found a better shift since
    value = record["value"] - (shift - record["shift"]) * record["mass"]
    return Average(float(value), float(record["stderr"]))
