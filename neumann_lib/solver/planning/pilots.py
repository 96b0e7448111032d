"""Short trial walks, which choose the step and measure what a control variate gains."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...paper.runner import sample
from ..fitting.control import CALL_COST, SHARED_LANES, Control, PointWalks
from ..geometry.queries import REFLECTING
from ..problems.equation import Equation
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..runtime.runner import Runner, first_stage
from ..tuning import (
    EVEN_SHARE,
    FEWEST_STEPS,
    LEAST_CHANCE,
    MANY_PATHS,
    MOST_WIDTHS,
    OF_TIME_LEFT,
    PILOT_PATHS,
    PILOT_STARTS,
    PILOT_STEPS,
    SLENDER_SHARE,
    SURPRISE_POINTS,
)
from ..walks.blocks import EXIT, INITIAL, KINDS, SOURCE, Block
from ..walks.clock import NO_SLOWDOWN, Slowdown, StepRule
from ..walks.coupled import Coupled
from ..walks.slowdown import slowdown_on, steps_for_coefficients
from ..walks.time_scales import TimeScales
from .features import size_of_solution
from .local_fit import cells_around
from .roughness import Visits


class Trial(NamedTuple):
    """A control and a slowdown, with what pilot walks measured for them at the fine step."""

    control: Control | None
    slowdown: Slowdown
    variance: float  # the variance of a path's score, from the points asked for
    rms_score: float  # the root mean square of a path's score, from starts all over the domain
    steps: float  # the work of one path
    worst_points: Array  # (d, n): where the walks scored most

    @property
    def weighted_steps(self) -> float:
        """The work of a path in steps, including that of scoring the control."""
        return self.steps * (1 + (self.control.step_cost if self.control else 0))

    @property
    def guarded_variance(self) -> float:
        """The variance, but at least `EVEN_SHARE` of the mean square score over the domain.

        The few paths from the points asked for may have missed a large residual that others met.
        """
        return max(self.variance, EVEN_SHARE * self.rms_score**2)

    @property
    def cost_of_accuracy(self) -> float:
        """The variance at the points plus the mean square over the domain, times a path's work."""
        return (self.variance + self.rms_score**2) * self.weighted_steps


@dataclass
class PilotWalks(PointWalks):
    """`PointWalks` that also record how long they last and where they score most.

    The records are kept on the job itself, so it must run in the caller's own process.
    """

    # By kind of block, the sum of the absolute weights: time, local time, exits and so on.
    weights: Array = field(default_factory=lambda: np.zeros(len(KINDS)))
    plain_steps: int = 0  # the steps, without reflections or the cost of calls
    calls: int = 0  # the evaluations of a drift or diffusion in Python
    # The largest absolute scores of each block, with their points.
    largest: list[tuple[float, Array]] = field(default_factory=list)

    def values(self, block: Block) -> Array:
        values = super().values(block)
        sizes = np.abs(values * block.weights)
        for j in np.argpartition(-sizes, min(SURPRISE_POINTS, len(sizes) - 1))[:SURPRISE_POINTS]:
            self.largest.append((sizes[j], block.points[:, j].copy()))
        return values

    def worst_points(self) -> Array:
        """The points (d, n) with the largest absolute scores."""
        worst = heapq.nlargest(SURPRISE_POINTS, self.largest, key=lambda entry: entry[0])
        return np.reshape([point for _, point in worst], (-1, len(self.start))).T

    def blocks(self, starts: Array, rng: np.random.Generator) -> Iterator[Block]:
        for block in super().blocks(starts, rng):
            self.weights[block.kind] += np.abs(block.weights).sum()
            self.plain_steps += block.steps * bool(len(block.slots))  # not those of a burn-in
            self.calls += block.calls
            yield block


class Pilots:
    """Runs the trial walks for one quantity.

    The constructor chooses the open-space step `dt`, and runs `plain`, the trial with no control.
    `forgiving` says that the walks will only correct a fit, so that a coarser step will do.
    """

    def __init__(
        self,
        equation: Equation,
        scales: TimeScales,
        runner: Runner,
        name: str,
        starts: Array,
        forgiving: bool,
        sink_lattice: int,
        features: Sequence[Feature],
    ) -> None:
        self.sink_lattice, self.features = sink_lattice, [f for f in features if f.limits_step]
        self.equation, self.scales, self.runner = equation, scales, runner
        self.stages = itertools.count(first_stage(f"{name} pilots"))
        chosen = np.linspace(0, starts.shape[1] - 1, PILOT_STARTS).round().astype(int)
        self.starts = np.hstack([starts[:, chosen], equation.probes[:, :PILOT_STARTS]])
        # Above three dimensions, controls gain little, and so take more paths to tell apart.
        fewest = PILOT_PATHS[0] if len(starts) <= 3 else MANY_PATHS
        self.dt, self.paths = self._coarsest_step(forgiving), fewest
        self.times = None
        if (horizons := equation.horizons) is not None:
            all_over = np.linspace(0, len(horizons) - 1, PILOT_STARTS).round().astype(int)
            self.times = horizons[np.append(chosen % len(horizons), all_over)]
            self.dt = min(self.dt, OF_TIME_LEFT * horizons[-1])
        if self.features and len(starts) > 3:  # there are no cells, so one step serves everywhere
            shortest = min(feature.longest_spread for feature in self.features)
            self.dt = min(self.dt, shortest**2 / equation.most_diffusion)
        self.cells = None  # or those that resolve the features and the coefficients
        if len(starts) <= 3 and (self.features or equation.has_local_steps):
            self.cells = cells_around(scales.cells_for(equation), features)
            limits = steps_for_coefficients(self.cells, self.features)
        while True:
            slowdown = NO_SLOWDOWN
            if self.cells is not None:
                slowdown = slowdown_on(self.cells, limits, scales.rule(self.dt))
            self.plain, job = self._walk(None, slowdown)
            walks = self.paths * 2 * PILOT_STARTS
            if job.plain_steps >= FEWEST_STEPS * walks or self.dt <= scales.longest():
                break
            self.dt = max(self.dt / 4, scales.longest())
        affordable = int(PILOT_STEPS / (2 * PILOT_STARTS * self.plain.steps))
        if (paths := min(affordable, PILOT_PATHS[1])) > self.paths:
            self.paths, walks = paths, paths * 2 * PILOT_STARTS
            self.plain, job = self._walk(None, self.plain.slowdown)
        # For each pilot with the plain slowdown: a path's work, and its weights by kind of block.
        self.lengths = [(self.plain.steps, job.weights / walks)]
        # So few walks may all have missed the data, and before a horizon nearly all of them may.
        if not (seen := self.plain.rms_score) or horizons is not None:
            size = size_of_solution(equation, self.visits.density * equation.shape.volume)
            variance = max(self.plain.variance, 0.0 if seen else size**2)
            self.plain = self.plain._replace(variance=variance, rms_score=max(seen, size))

    @property
    def cost(self) -> float:
        """The steps that a pilot takes."""
        return 2 * PILOT_STARTS * self.paths * self.plain.steps

    def run(self, control: Control | None, slowdown: Slowdown | None = None) -> Trial:
        """Measure a control by pilot walks, with the slowdown of `plain` unless one is given."""
        trial, job = self._walk(control, slowdown or self.plain.slowdown)
        if slowdown is None:  # a few walks tell their length poorly, so all such pilots are pooled
            self.lengths.append((trial.steps, job.weights / (self.paths * 2 * PILOT_STARTS)))
        return trial

    def rule(self, slowdown: Slowdown = NO_SLOWDOWN) -> StepRule:
        """The step rule for the chosen `dt`, with this slowdown."""
        return self.scales.rule(self.dt)._replace(slowdown=slowdown)

    def _walk(self, control: Control | None, slowdown: Slowdown) -> tuple[Trial, PilotWalks]:
        """Run one pilot. Returns its trial, and the job, which holds the counts of its walks."""
        scheme = Coupled(self.rule(slowdown), 0, self.scales.burn_in, self.times, self.sink_lattice)
        job = PilotWalks(self.equation, scheme, self.starts, None, control)
        runner, before, walks = self.runner, self.runner.steps, self.paths * 2 * PILOT_STARTS
        # A pilot runs in this thread. It is not saved, so a resumed call may walk it again.
        tally = sample(job, self.paths, (runner.seed, next(self.stages), 0, 0), runner.spend)
        squares = tally.mean**2 + tally.squares / self.paths
        # From a few paths, the mean square is the steadier stand-in for the variance.
        variance = (tally.variance if self.paths >= MANY_PATHS else squares)[:PILOT_STARTS].mean()
        # Python's overhead will be shared among the many walks of a full batch.
        shared = CALL_COST * job.calls + self.sink_lattice
        steps = (runner.steps - before - shared) / walks + shared / max(walks, SHARED_LANES)
        rms_score = float(squares[PILOT_STARTS:].mean()) ** 0.5
        trial = Trial(
            control, slowdown, float(variance), rms_score, max(steps, 1), job.worst_points()
        )
        return trial, job

    def _coarsest_step(self, forgiving: bool) -> float:
        """The longest mean step to try. In a slender domain its spread may exceed the width.

        A move that bounces like a billiard ball still travels as far along the domain as a Brownian
        motion would: exactly so in a box, and elsewhere well enough to start the search for a step.
        """
        shape, plain = self.equation.shape, self.scales.longest()
        length = max(
            min(SLENDER_SHARE * shape.extent, MOST_WIDTHS * shape.width), shape.step_length
        )
        dt = self.scales.longest(length)
        return dt if (forgiving or shape.fills_bounding_box) and dt > 2 * plain else plain

    @cached_property
    def _dirichlet_area(self) -> float:
        """The area of the Dirichlet parts, estimated from the survey's points, and never zero."""
        x, _, faces = self.equation.survey.boundary
        points = max(np.sum(self.equation.survey.parts_at(x, faces) != REFLECTING), 1)
        return float(points / len(faces) * self.equation.shape.surface)

    @property
    def visits(self) -> Visits:
        """The work of an average path and where it goes, as the pilots have measured them."""
        equation, shape = self.equation, self.equation.shape
        steps, weights = (np.mean(column, axis=0) for column in zip(*self.lengths, strict=True))
        a = (equation.least_diffusion * equation.most_diffusion) ** 0.5
        exits = max(weights[EXIT], LEAST_CHANCE)
        exit_density = exits / self._dirichlet_area if equation.dirichlet_values else 0.0
        arrivals = max(weights[INITIAL], LEAST_CHANCE) / shape.volume
        density = max(weights[SOURCE], self.dt) / shape.volume
        return Visits(
            float(steps),
            self.rule(self.plain.slowdown),
            a,
            float(density),
            float(exit_density),
            float(arrivals),
            self.features,
            self.starts[:, :PILOT_STARTS],
            equation.is_pure_neumann or self.sink_lattice > 0,
        )
