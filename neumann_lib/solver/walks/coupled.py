"""The default method's walks, which need neither a kernel for the local time nor a horizon.

If nothing would end a walk soon, it runs beside a partner until the two meet, and scores the
difference. The partner is drawn from a law under which the solution has mean zero. So the mean
score is the solution, and the variance is bounded (Douc et al., arXiv:2206.05691).

In a pure Neumann problem that law is the invariant one, and two walks that have met cancel for
ever. With weak sinks it is the sinks' law, and the two may meet with different weights. The
difference then goes on from the meeting point, beside a new partner.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..schemes.scheme import Scheme
from .batch import lanes
from .blocks import INITIAL, SOURCE, Block
from .clock import StepRule, new_clock
from .sinks import sink_points
from .stepping import AutomaticBatch


class Remainder(NamedTuple):
    """What is still to be scored of each path: a weight times the solution at a point."""

    points: Array  # (d, paths)
    weights: Array  # (paths,): zero for a path that has ended
    last_dt: Array  # the weight of the source at the point, from the step that ended there
    times: Array | None  # the time left for each path, if u depends on time

    @classmethod
    def empty(cls, d: int, paths: int, timed: bool) -> "Remainder":
        """A remainder in which every path has weight zero, to be filled by `collect`."""
        return cls(
            np.empty((d, paths)),
            np.zeros(paths),
            np.zeros(paths),
            np.zeros(paths) if timed else None,
        )

    def collect(self, pairs: AutomaticBatch) -> Iterator[Block]:
        """Yield the blocks of a batch of pairs, and store here the walkers that stop alive.

        A pair stops when its walkers meet or one of them ends. The batch reports such walkers as
        INITIAL points. Those with no time left do score the initial state, and are passed on.
        """
        for block in pairs.blocks():
            if block.kind == INITIAL:
                remaining = np.ones(len(block.slots)) if block.times is None else block.times
                goes_on, slots = remaining > 0, block.slots[remaining > 0]
                self.points[:, slots] = block.points[:, goes_on]
                if self.times is not None:
                    self.times[slots] = remaining[goes_on]
                np.add.at(self.weights, slots, block.weights[goes_on])
                block.weights[goes_on] = 0
                if goes_on.all():
                    continue
            yield block
        assert pairs.stops is not None
        self.last_dt[:] = pairs.stops.last_dt


@dataclass(frozen=True)
class Coupled(Scheme):
    """Walks with steps of exponential duration, and with partners if single walks are long."""

    rule: StepRule
    level: int = 0
    burn_in: float = 0.0  # how long a uniform point must walk to have the invariant law
    times: Array | None = None  # if u depends on time, the horizons of the starts in turn
    sink_lattice: int = 0  # if not 0, partners are drawn from the sinks by a lattice of this size

    def batch(
        self, equation: Equation, starts: Array, rng: np.random.Generator, **options: Any
    ) -> AutomaticBatch:
        """A batch with this scheme's steps."""
        clock = new_clock(equation, self.rule, self.level)
        return AutomaticBatch(equation, clock, starts, rng, table=self.rule.table, **options)

    def times_of(self, paths: int) -> Array | None:
        """The horizon of each path."""
        return None if self.times is None else np.resize(self.times, paths)

    def has_partners(self, equation: Equation) -> bool:
        """Whether each walk runs beside a partner."""
        return equation.is_pure_neumann or self.sink_lattice > 0

    def batch_paths(self, equation: Equation, horizons: Array | None) -> int:
        return lanes(equation, horizons) // (2 if self.has_partners(equation) else 1)

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        count = starts.shape[1]
        walkers = Remainder(starts, np.ones(count), np.zeros(count), self.times_of(count))
        return self.finish(equation, walkers, rng, local_time)

    def finish(
        self, equation: Equation, rest: Remainder, rng: np.random.Generator, local_time: bool
    ) -> Iterator[Block]:
        """Yield the blocks of walks that complete each path of `rest` whose weight is not zero."""
        paths = np.arange(len(rest.weights), dtype=np.int32)
        is_first = bool((rest.weights == 1).all())  # then the blocks need no new weights and slots
        while len(unfinished := np.flatnonzero(rest.weights)):
            paths, x, weights = (
                paths[unfinished],
                rest.points[:, unfinished],
                rest.weights[unfinished],
            )
            if paired := self.has_partners(equation):
                x = np.hstack([x, (yield from self.partners(equation, len(paths), rng))])
            times = None if rest.times is None else rest.times[unfinished]
            options = {"paired": paired, "parting": paired and equation.is_damped, "times": times}
            batch = self.batch(equation, x, rng, local_time=local_time, **options)
            batch.walkers.dt[: len(paths)] = rest.last_dt[unfinished]
            rest = Remainder.empty(len(x), len(paths), timed=False)
            for block in rest.collect(batch) if options["parting"] else batch.blocks():
                if not is_first:
                    block = block._replace(
                        weights=block.weights * weights[block.slots], slots=paths[block.slots]
                    )
                yield block
            is_first = False
            if options["parting"]:  # Russian roulette: a weight w goes on with chance |w|
                chances = np.minimum(np.abs(rest.weights), 1)
                goes_on = rng.random(len(chances)) < chances
                rest.weights[:] = np.divide(
                    weights * rest.weights, chances, where=goes_on, out=0 * chances
                )

    def partners(
        self, equation: Equation, count: int, rng: np.random.Generator
    ) -> Generator[Block, None, Array]:
        """Draw `count` partners (d, count) from the sinks' law, or else from the invariant law.

        The points are the generator's return value. The blocks that it yields only count work.
        """
        if self.sink_lattice:
            yield _work_block(equation, steps=self.sink_lattice)
            return sink_points(equation, self.sink_lattice, count, rng)
        x = uniform_points(equation, count, rng)
        if not self.burn_in:
            return x
        for block in self.for_a_time(equation, x, self.burn_in, rng, local_time=False):
            yield _work_block(equation, steps=block.steps, calls=block.calls)
        return x

    def for_a_time(
        self, equation: Equation, x: Array, time: float, rng: np.random.Generator, local_time: bool
    ) -> Iterator[Block]:
        """Yield the blocks of walks that last this time, and leave their ends in x."""
        batch = self.batch(equation, x, rng, local_time=local_time, times=np.full(x.shape[1], time))
        for block in batch.blocks():
            if block.kind == INITIAL:
                x[:, block.slots] = block.points
            else:
                yield block


@dataclass(frozen=True)
class Twins(Coupled):
    """Pairs of walks that score u at a start in the first half, minus u at its twin in the second.

    Twins share their noise until they meet or one of them ends. A survivor then walks on alone.
    Twins that meet with different weights, as after a Robin wall, walk on with the difference.
    """

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        pairs = starts.shape[1] // 2
        times = self.times_of(pairs)
        both = None if times is None else np.tile(times, 2)
        if equation.has_varying_clock:  # their times would drift apart, so each walks alone
            signs = np.repeat([1.0, -1.0], pairs)
            for block in self.finish(
                equation, Remainder(starts, signs, 0 * signs, both), rng, local_time
            ):
                yield block._replace(slots=block.slots % pairs)
            return
        twins = self.batch(
            equation, starts, rng, local_time=local_time, paired=True, times=both, parting=True
        )
        rest = Remainder.empty(len(starts), pairs, timed=times is not None)
        yield from rest.collect(twins)
        yield from self.finish(equation, rest, rng, local_time)


@dataclass(frozen=True)
class Stationary(Coupled):
    """Walks up to a horizon, which begin in the invariant law, not at `starts`."""

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        """Walk from a point of the invariant law for each start, always with the local time."""
        starts = yield from self.partners(equation, starts.shape[1], rng)
        assert horizons is not None
        yield from self.for_a_time(equation, starts, horizons.item(), rng, local_time=True)


def _work_block(equation: Equation, steps: int, calls: int = 0) -> Block:
    """A block that scores nothing, and only counts this work."""
    nothing = equation.probes[:, :0], np.empty(0), np.empty(0, np.int32)
    return Block(SOURCE, *nothing, steps=steps, calls=calls)


def uniform_points(equation: Equation, count: int, rng: np.random.Generator) -> Array:
    """Independent uniform points of the domain."""
    return equation.shape.interior_points(rng.random((equation.shape.dimension + 1, count)))
