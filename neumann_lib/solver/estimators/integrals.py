"""Integrals and means of u, over the domain, its boundary, or a part of either."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..fitting.control import Control, KnownPart, at_horizon
from ..fitting.splines.cells import Cells
from ..geometry.queries import nearest_walls
from ..planning.features import (
    features_record,
    lattice_size_for_width,
    recorded_features,
    terms_of,
)
from ..planning.goal import Goal
from ..planning.local_fit import cells_around
from ..problems.equation import Equation
from ..problems.functions import Function
from ..problems.search import Search
from ..runtime.arrays import Array
from ..runtime.runner import Runner, first_stage
from ..walks.blocks import EXIT, SOURCE, Block
from ..walks.quadrature import Average, Lattices, Within
from .functionals import POINTS_PER_START, Terms, estimate, planning_starts
from .invariant import domain_mean
from .method import Answer, DefaultMethod
from .peaks import Peaks, find_peaks

MASS_ACCURACY = 1e-3  # the relative error of ∫ weight that is enough for planning a mean


class Place(NamedTuple):
    """Where an integral is taken: its quadrature rules, and its zone or boundary part if any."""

    lattices: Lattices
    zone: Within | None = None
    part: int | None = None


@dataclass(frozen=True)
class Weight:
    """A weight function, with the fields of the `Place` outside which it counts as zero."""

    function: Function
    lattices: Lattices
    zone: Within | None = None
    part: int | None = None

    @property
    def is_on_boundary(self) -> bool:
        """Whether the integral is over the boundary or a part of it, and not over a volume."""
        return self.lattices.on_boundary or self.part is not None

    def __call__(self, x: Array) -> Array:
        """The weight at points (d, m) of its own lattices; zero outside its zone."""
        values = np.zeros(x.shape[1])
        if (own := np.ones(len(values), bool) if self.zone is None else self.zone.holds(x)).any():
            values[own] = self.function(x[:, own])
        return values

    def anywhere(self, x: Array) -> Array:
        """The weight at any points of the domain, or of the boundary; zero outside its place."""
        if self.part is None:
            return self(x)
        equation, values = self.lattices.equation, np.zeros(x.shape[1])
        own = equation.partition.at(*nearest_walls(equation.geometry, x)[:2]) == self.part
        if own.any():
            values[own] = self.function(x[:, own])
        return values

    def searches(self) -> list[tuple[Search, bool]]:
        """The search for the weight's narrow features, if it varies, and whether it may be zero."""
        is_everywhere, function = self.lattices.inside or self.lattices.on_boundary, self.function
        if function.constant is None and not is_everywhere:
            function = function.derived("weight", self.anywhere)
        search = Search(self.lattices.equation, function, EXIT if self.is_on_boundary else SOURCE)
        return [(term, not is_everywhere) for term, _ in terms_of(search)]

    def lattices_with(self, peaks: Peaks | None) -> Lattices:
        """The weight's lattices, with enough points to find these peaks of the integrand."""
        own = self.lattices
        # A leaf with sparser points than the zone's own lattice could miss the zone.
        if peaks is not None and self.zone is not None:
            peaks = peaks.finer_than(self.zone.shapes[self.zone.numbers[0] - 1].volume)
        if peaks is None:
            return own
        if not self.is_on_boundary:
            return own._replace(zones=(*own.zones, peaks))
        least = lattice_size_for_width(own.equation.shape, peaks.width, on_boundary=True)
        return own._replace(least=max(own.least, least))


@dataclass(frozen=True)
class WeightedIntegral:
    """The functional ∫ weight · u, divided by the weight's `mass` if it is to be a mean."""

    weight: Weight
    time: float | None
    mass: float | None = None
    control: Control | None = None

    @property
    def least(self) -> int:
        """The smallest lattice size that misses no part of the weight."""
        return self.weight.lattices.least

    def terms(self, size: int, level: int, rng: np.random.Generator) -> Iterator[Terms]:
        """Yield a random quadrature rule for ∫ weight · e. It does not depend on the level."""
        for block in self.weight.lattices.blocks(size, rng):
            factors = block.weights * self.weight(block.points) / (self.mass or 1)
            yield Terms.of(block.points, factors, self.time)

    def known(
        self, shift: float, goal: Goal, runner: Runner, rng: np.random.Generator
    ) -> tuple[Average, float]:
        """The functional of the known part minus `shift`, and the functional of the constant 1.

        For a constant weight over the whole domain, the fit's own mean is used if it is available.
        Otherwise lattices integrate the known part.
        """
        weight, equation = self.weight, self.weight.lattices.equation
        known = KnownPart.of(equation, at_horizon(self.control, self.time))
        constant = weight.function.constant
        is_uniform = constant is not None and weight.lattices.inside and len(known.terms) == 1
        if constant is not None and is_uniform and (mean := domain_mean(equation, known.terms[0])):
            mass = 1.0 if self.mass else constant.item() * equation.shape.volume
            return Average(mass * (mean.value - shift), abs(mass) * mean.stderr), mass
        if not known.terms:
            return Average(0.0, 0.0), 1.0
        lattices = weight.lattices_with(find_peaks(equation, known, weight.is_on_boundary))

        def integral(of_u: float, constant: float, goal: Goal) -> Average:
            """The integral of weight · (of_u · known part + constant), divided by any `mass`."""

            def integrand(block: Block) -> Array:
                values = of_u * known(block.points) + constant if of_u else constant
                return weight(block.points) * values / (self.mass or 1)

            return lattices.integral(integrand, goal, runner, rng)

        rough = Goal(1, np.inf)  # any accuracy will do, so the smallest lattice is used
        if self.mass is None:
            return integral(1, -shift, goal), integral(0, 1, rough).value
        # Subtract a first guess of the mean. What is left is small, so the error of the mass, by
        # which it is divided, hardly matters.
        guess = integral(1, 0, rough).value / integral(0, 1, rough).value
        rest = integral(1, -guess, goal)
        stderr = math.hypot(rest.stderr, MASS_ACCURACY * rest.value)
        return Average(guess + rest.value - shift, stderr), 1.0


def integrals(method: DefaultMethod, weight: Weight, is_mean: bool, goal: Goal) -> Answer:
    """Estimate ∫ weight · u at each horizon, divided by ∫ weight if `is_mean`."""
    equation, runner = method.equation, method.runner
    weight = _with_features_found(equation, weight, runner)
    mass = _mass(weight, runner) if is_mean else None
    functionals = [WeightedIntegral(weight, time, mass) for time in equation.reading_times]
    starts, total = planning_starts(functionals, runner)
    plan = method.plan("u", starts, goal._replace(tol=goal.tol and goal.tol / total))
    return estimate(method, plan, [replace(f, control=plan.control) for f in functionals], goal)


def _with_features_found(equation: Equation, weight: Weight, runner: Runner) -> Weight:
    """Search the weight for narrow features, and return it with lattices that resolve them."""
    on_boundary, lattices = weight.is_on_boundary, weight.lattices._replace(equation=equation)
    if "weight features" not in runner.records:
        found = [
            f for one, may_vanish in weight.searches() for f in one.features(runner, may_vanish)
        ]
        runner.keep("weight features", features_record(found, equation.shape.dimension))
    features = recorded_features(runner.records["weight features"])
    if features and equation.shape.dimension <= 3 and not on_boundary:
        cells = cells_around(Cells.over(equation), features)
        lattices = replace(weight, lattices=lattices).lattices_with(Peaks(cells.tree, cells.leaves))
        lattices = lattices._replace(
            least=max(lattices.least, POINTS_PER_START * len(cells.leaves))
        )
    elif features:
        least = lattice_size_for_width(equation.shape, min(f.width for f in features), on_boundary)
        lattices = lattices._replace(least=max(lattices.least, least))
    return replace(weight, lattices=lattices)


def _mass(weight: Weight, runner: Runner) -> float:
    """The integral of the weight, by which a mean is divided. Raises if it is nearly zero."""
    if "mass" not in runner.records:
        rng = np.random.default_rng([runner.seed, first_stage("mass")])
        lattices, rough = weight.lattices, Goal(1, np.inf)
        size = lattices.integral(lambda b: np.abs(weight(b.points)), rough, runner, rng).value
        mass = lattices.integral(lambda b: weight(b.points), rough, runner, rng)
        if (tol := MASS_ACCURACY * abs(mass.value)) < mass.stderr:
            mass = lattices.integral(lambda b: weight(b.points), Goal(1, tol), runner, rng)
        if abs(mass.value) <= max(10 * mass.stderr, MASS_ACCURACY * size):
            raise ValueError(
                "the weight's own integral is zero, or nearly so, and so there is no mean; leave "
                "out `mean`, or give a weight of one sign"
            )
        runner.keep("mass", {"mass": np.array(mass.value)})
    return float(runner.records["mass"]["mass"])
