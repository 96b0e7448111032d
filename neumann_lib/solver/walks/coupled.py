"""The default method's walks, which need neither a kernel nor a horizon.

Where nothing ends a walk, it runs beside a partner drawn from the invariant law until the two
meet, and scores the difference. The partner's score has mean zero at all times, so the mean is the
zero-mean solution, and the variance is bounded (Douc, Jacob, Lee and Vats, arXiv:2206.05691).
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...problem import Equation
from ...runtime.arrays import Array
from ...walks.blocks import SOURCE, Block
from ...walks.limits import lanes
from ...walks.scheme import Scheme
from ..problem.equation import GeneralEquation, generalised
from .blocks import INITIAL
from .stepping import NO_SLOWDOWN, AutomaticBatch, Slowdown

# The longest step at level 0. Were there no such limit, the walks of both step sizes might reach
# an early horizon in one step, and agree.
OF_TIME_LEFT = 1 / 6


@dataclass(frozen=True)
class Coupled(Scheme):
    """Exponential steps of mean dt; in a pure Neumann problem, beside a partner."""

    dt: float
    burn_in: float = 0.0  # how long a uniform point must walk to have the invariant law
    slowdown: Slowdown = NO_SLOWDOWN
    times: Array | None = None  # if u depends on time, the horizons of the starts in turn
    of_time_left: float = OF_TIME_LEFT

    def batch(
        self, equation: GeneralEquation, starts: Array, rng: np.random.Generator, **options: Any
    ) -> AutomaticBatch:
        """Walkers that take this scheme's steps."""
        options |= {"slowdown": self.slowdown, "of_time_left": self.of_time_left}
        return AutomaticBatch(equation, self.dt, starts, rng, exponential=True, **options)

    def times_of(self, paths: int) -> Array | None:
        """The horizon of each path."""
        return None if self.times is None else np.resize(self.times, paths)

    def batch_paths(self, equation: Equation, horizons: Array | None) -> int:
        return lanes(equation, horizons) // (2 if equation.is_pure_neumann else 1)

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        equation = generalised(equation)
        if paired := equation.is_pure_neumann:
            partners = yield from self.invariant_points(equation, starts.shape[1], rng)
            starts = np.hstack([starts, partners])
        times = self.times_of(starts.shape[1])
        batch = self.batch(equation, starts, rng, local_time=local_time, paired=paired, times=times)
        yield from batch.blocks()

    def invariant_points(
        self, equation: GeneralEquation, count: int, rng: np.random.Generator
    ) -> Generator[Block, None, Array]:
        """Return points of the invariant law. The blocks on the way are empty, and count work."""
        x = uniform_points(equation, count, rng)
        if not self.burn_in:
            return x
        batch = AutomaticBatch(
            equation, self.dt, x, rng, local_time=False, horizons=np.array([self.burn_in])
        )
        for block in batch.blocks():
            yield Block(
                SOURCE, x[:, :0], np.empty(0), block.slots[:0], steps=block.steps, calls=block.calls
            )
        return batch.walkers.x


@dataclass(frozen=True)
class Twins(Coupled):
    """Scores u at each start in the first half, less u at its twin in the second.

    Twins share their noise until they meet, or one of them leaves. What is then left of the two
    walks on alone: the survivor, or the difference of their weights if a Robin wall has made one.
    """

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        equation = generalised(equation)
        pairs = starts.shape[1] // 2
        times = self.times_of(pairs)
        x, weights, left = np.empty((len(starts), pairs)), np.zeros(pairs), np.zeros(pairs)
        both = None if times is None else np.tile(times, 2)
        twins = self.batch(
            equation, starts, rng, local_time=local_time, paired=True, times=both, parting=True
        )
        for block in twins.blocks():
            if block.kind == INITIAL:
                remaining = np.ones(len(block.slots)) if block.times is None else block.times
                goes_on, slots = remaining > 0, block.slots[remaining > 0]
                x[:, slots], left[slots] = block.points[:, goes_on], remaining[goes_on]
                np.add.at(weights, slots, block.weights[goes_on])
                block.weights[goes_on] = 0
                if goes_on.all():
                    continue
            yield block
        if not len(slots := np.flatnonzero(weights).astype(np.int32)):
            return
        assert twins.stops is not None
        rest = None if times is None else left[slots]
        singles = self.batch(equation, x[:, slots], rng, local_time=local_time, times=rest)
        singles.walkers.dt[:] = twins.stops.last_dt[slots]
        for block in singles.blocks():
            own = slots[block.slots]
            yield block._replace(weights=block.weights * weights[own], slots=own)


@dataclass(frozen=True)
class Stationary(Coupled):
    """Fixed steps up to a horizon, which ignore their starts and begin in the invariant law."""

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        equation = generalised(equation)
        starts = yield from self.invariant_points(equation, starts.shape[1], rng)
        yield from AutomaticBatch(
            equation, self.dt, starts, rng, local_time=True, horizons=horizons
        ).blocks()


def uniform_points(equation: GeneralEquation, count: int, rng: np.random.Generator) -> Array:
    """Independent uniform points of the domain."""
    return equation.shape.interior_points(rng.random((equation.shape.dimension + 1, count)))
