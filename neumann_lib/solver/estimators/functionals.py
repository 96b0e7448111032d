"""Estimate linear functionals of u, such as integrals and flows, at each of the horizons.

The functional of the known part of u is found by quadrature. The functional of the remainder, e = u
− known part, is an integral of e against a signed weight. Walks estimate that integral, from starts
that are drawn in proportion to the weight's absolute value.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ...paper.runner import Spend, Tally
from ..fitting.control import PointWalks, rounding_error
from ..geometry.sampling import pick
from ..planning.goal import TINY, Goal
from ..planning.plan import Plan, at_two_steps
from ..runtime.arrays import Array
from ..runtime.runner import Runner, first_stage
from ..walks.coupled import Coupled
from ..walks.quadrature import Average
from ..walks.scoring import tally_of
from .method import Answer, DefaultMethod
from .sampling import Samples

POINTS_PER_START = 16  # a quadrature rule has this many points for each start that is drawn from it
PLANNING_STARTS = 256  # about how many starts the planner gets, for all functionals together
# The level at which the planner's starts are drawn. Finite differences are longest there, on the
# scale of a cell, so the walks from their ends are like walks from any other point.
PLANNING_LEVEL = -2


class Terms(NamedTuple):
    """The terms of a sum Σ factor × (e(point, time) − baseline), or a random sample of them."""

    points: Array  # (d, m)
    factors: Array  # (m,)
    baselines: Array  # (m,): known values of e at the other end of a finite difference, or zero
    times: Array  # (m,): NaN in a steady problem

    @classmethod
    def of(
        cls, points: Array, factors: Array, time: float | None, baselines: Array | float = 0.0
    ) -> "Terms":
        """Terms that all have the same time, which is None in a steady problem."""
        zeros = np.zeros(points.shape[1])
        return cls(points, factors + zeros, baselines + zeros, zeros + (time or np.nan))

    @classmethod
    def joined(cls, several: Sequence["Terms"]) -> "Terms":
        """The concatenation of several sets of terms."""
        return cls(*map(np.hstack, zip(*several, strict=True)))

    @property
    def total(self) -> float:
        """For a sample from `draw`, ∫ |weight|: how much the functional magnifies errors in e."""
        return float(np.abs(self.factors).mean())


class Functional(Protocol):
    """A linear functional of u, split into that of the known part and that of the remainder e."""

    @property
    def least(self) -> int:
        """The smallest lattice size that misses no part of the functional's weight."""

    def terms(self, size: int, level: int, rng: np.random.Generator) -> Iterable[Terms]:
        """A random quadrature rule for the functional of e, from a lattice of this size.

        Any finite differences in the rule shrink as the walks' `level` rises.
        """

    def known(
        self, shift: float, goal: Goal, runner: Runner, rng: np.random.Generator
    ) -> tuple[Average, float]:
        """The functional of the known part minus `shift`, and the functional of the constant 1."""


def draw(functional: Functional, count: int, level: int, rng: np.random.Generator) -> Terms:
    """Draw `count` terms by importance sampling. Their mean estimates the functional of e."""
    # A lattice's size must be a power of two, so it is rounded up.
    size = 1 << (max(POINTS_PER_START * count, functional.least) - 1).bit_length()
    found: list[Terms] = []
    while not found:  # a rule may have no point in a small region
        found = list(functional.terms(size, level, rng))
    rule = Terms.joined(found)
    chosen = pick(np.abs(rule.factors) + 1e-300, rng.random(count))[0]
    sample = Terms(*(np.ascontiguousarray(column[..., chosen]) for column in rule))
    return sample._replace(factors=np.abs(rule.factors).sum() * np.sign(sample.factors))


@dataclass(kw_only=True)
class FunctionalWalks(PointWalks):
    """Walks whose mean scores estimate functionals of e.

    Each batch draws its own starts, so `start` holds only a placeholder column for each functional.
    """

    functionals: Sequence[Functional]

    def sample(self, paths: int, rng: np.random.Generator, spend: Spend) -> Tally:
        """Draw `paths` terms of each functional, and estimate each term by one walk."""
        assert isinstance(self.scheme, Coupled)
        terms = Terms.joined([draw(f, paths, self.scheme.level, rng) for f in self.functionals])
        times = None if self.equation.horizons is None else terms.times
        job = replace(self, scheme=replace(self.scheme, times=times))
        # Drawing the starts costs about one step for each point of the lattices.
        spend(sum(max(f.least, POINTS_PER_START * paths) for f in self.functionals))
        scores = job.scores(terms.points, rng, spend)
        return tally_of(((scores - terms.baselines) * terms.factors).reshape(1, -1, paths))


def planning_starts(functionals: Sequence[Functional], runner: Runner) -> tuple[Array, float]:
    """Typical starts (d, m) for the planner, and the largest `Terms.total` of the functionals.

    Successive starts cycle through the functionals, and so also through the horizons.
    """
    samples = _typical_terms(functionals, PLANNING_LEVEL, runner)
    starts = np.stack([sample.points for sample in samples], axis=2)
    return starts.reshape(len(starts), -1), max(*(sample.total for sample in samples), TINY)


def _typical_terms(functionals: Sequence[Functional], level: int, runner: Runner) -> list[Terms]:
    """A sample of each functional's terms at this level, which is the same each time."""
    rng = np.random.default_rng([runner.seed, first_stage("weight")])
    each = max(PLANNING_STARTS // len(functionals), 2)
    return [draw(functional, each, level, rng) for functional in functionals]


def estimate(
    method: DefaultMethod,
    plan: Plan,
    functionals: Sequence[Functional],
    goal: Goal,
    relative_rounding: float = 0.0,
) -> Answer:
    """Estimate each of the functionals, which must already hold the plan's control variate.

    `relative_rounding` is a rounding error relative to their values, which no work can reduce.
    """
    equation, runner = method.equation, method.runner
    at_levels = [_typical_terms(functionals, level, runner) for level in (PLANNING_LEVEL, 0)]
    totals, at_level_0 = np.array([[terms.total for terms in row] for row in at_levels])
    starts = np.hstack([terms.points for terms in at_levels[0]])
    # Finite differences make part of a total grow fourfold with each level. But walks that start
    # next to a wall are shorter in proportion, so a batch can hold more of them.
    growing = np.maximum(at_level_0 - totals, 0) / (1 - 4.0**PLANNING_LEVEL)

    def totals_at(levels: Array | int) -> Array:
        """Each functional's total weight at these levels."""
        return np.asarray(totals + growing * (4.0**levels - 4.0**PLANNING_LEVEL))

    mean = method.mean(plan, "u", goal._replace(tol=goal.tol and goal.tol / (totals.max() or 1)))
    known = []
    for number, (functional, total) in enumerate(zip(functionals, totals, strict=True)):
        tol = goal.tol / 2 if goal.tol else total * math.sqrt(plan.variance / (goal.paths or 1))
        own_goal = Goal(1, tol, goal.paths)
        known.append(_recorded_known_part(functional, number, mean, own_goal, runner))

    def lanes(level: int) -> int:
        """The number of paths in a batch at this level."""
        shorter = max(totals_at(level).sum() / (totals.sum() + TINY), 1)
        most = plan.scheme(level, None).batch_paths(equation, None)
        return int(min(plan.lanes(equation, level) * shorter, most))

    def job(numbers: Array, level: int) -> FunctionalWalks:
        walks = equation, plan.scheme(level, None), starts[:, numbers], None, plan.control
        return FunctionalWalks(*walks, lanes(level), functionals=[functionals[k] for k in numbers])

    def allowance(paths: Array, steps: Array) -> Array:
        return np.asarray(totals_at(samples.level) * plan.allowance.error(paths, steps))

    samples = Samples(runner, "u", at_two_steps(equation, job, allowance, lanes), len(functionals))
    rounding = totals.max() * rounding_error(equation, plan.control, starts)
    values, errors = np.array(known).T
    rounding = max(rounding, relative_rounding * np.abs(values).max())
    return method.corrected(values, errors, rounding, plan, samples, goal)


def _recorded_known_part(
    functional: Functional, number: int, mean: Average, goal: Goal, runner: Runner
) -> Average:
    """The functional of the known part minus its `mean`, computed once and kept in the records."""
    name = f"fit integral {number}" if number else "fit integral"
    if name not in runner.records:
        rng = np.random.default_rng([runner.seed, first_stage(name)])
        result, mass = functional.known(mean.value, goal, runner, rng)
        numbers = result._asdict() | {"shift": mean.value, "mass": mass}
        runner.keep(name, {key: np.array(number) for key, number in numbers.items()})
        if result.stderr > (goal.tol or 0):
            runner.mark_provisional(name)
    record = runner.records[name]  # a resumed call may have found a better shift since
    value = record["value"] - (mean.value - record["shift"]) * record["mass"]
    return Average(float(value), math.hypot(record["stderr"], mean.stderr * record["mass"]))
