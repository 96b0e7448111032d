"""The solver's integrator: randomly shifted lattices, which grow until a goal is met."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...domains.sampling import lattice_cube
from ...runtime.arrays import Array
from ...runtime.runner import Runner
from ...walks.blocks import Block
from ...walks.quadrature import CHUNK, LATTICES, SHIFTS, Average, boundary_blocks, interior_block
from ..planning.goal import Goal
from ..problem.equation import GeneralEquation
from ..tuning import SIDE_WORK_SHARE
from .peaks import Peaks

STEPS_PER_PATH, LEAST_WORK = 100, 1e6  # what an integral may cost, if a goal names only its paths
Integrand = Callable[[Block], Array]


class Lattices(NamedTuple):
    """Random rules for the integral over the domain, plus that over its boundary. None is biased.

    Attributes:
        peaks: boxes that get points of their own, because a lattice could miss what they hold.
        least: the fewest points that are trusted to see all the rest.
    """

    equation: GeneralEquation
    inside: bool = True
    on_boundary: bool = True
    peaks: tuple[Peaks, ...] = ()
    least: int = 0

    def blocks(self, size: int, rng: np.random.Generator) -> Iterator[Block]:
        """One rule, from a lattice of this size, which is a power of two."""
        equation, shape, d = self.equation, self.equation.shape, self.equation.shape.dimension
        lattice = lattice_cube(d + 1, size, rng.random((d + 1, 1)))
        for cube in np.split(lattice, -(-size // CHUNK), axis=1):
            shares = np.full(cube.shape[1], 1 / size)
            if self.inside:
                yield from self._outside(
                    self.peaks, shape.interior_points(cube), shape.volume * shares
                )
            if self.on_boundary:
                wall = shape.boundary_points(cube, equation.geometry)
                yield from boundary_blocks(equation, *wall, shape.surface * shares)
        for number, peaks in enumerate(self.peaks, start=1):
            yield from self._outside(self.peaks[number:], *peaks.rule(shape, size, rng))

    @staticmethod
    def _outside(later: tuple[Peaks, ...], x: Array, volumes: Array) -> Iterator[Block]:
        """The block of those points that no later peaks have a rule for."""
        for peaks in later:
            kept = ~peaks.holds(x)
            x, volumes = x[:, kept], volumes[kept]
        if len(volumes):
            yield interior_block(x, volumes)

    def estimate(self, integrand: Integrand, size: int, rng: np.random.Generator) -> Average:
        """The integral, from several rules of this size."""
        rules = (self.blocks(size, rng) for _ in range(SHIFTS))
        return Average.of([sum(b.weights @ integrand(b) for b in rule) for rule in rules])

    def integral(
        self, integrand: Integrand, goal: Goal, runner: Runner, rng: np.random.Generator
    ) -> Average:
        """The `estimate` from ever larger lattices, until it meets the goal or a limit."""
        sizes = [size for size in LATTICES if size >= min(self.least, LATTICES[-1])]
        most = np.inf if goal.paths is None else max(STEPS_PER_PATH * goal.paths, LEAST_WORK)
        for size in sizes:
            cost = 2 * SHIFTS * size
            if size > sizes[0] and cost > min(runner.steps_left(SIDE_WORK_SHARE), most):
                break
            runner.spend(cost, "integrating")
            if (result := self.estimate(integrand, size, rng)).stderr <= (goal.tol or 0):
                break
        return result
