"""One batch of reflected diffusions: its walkers, and the buffers that a scheme's steps fill.

A scheme drives it with this loop:

    while batch.start_block():
        for count in batch.step_counts():
            ...  # take that many steps, or fewer if a buffer fills up
        yield from batch.end_block()
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...paper.euler import intervals
from ..geometry.queries import nearest_walls
from ..problems.equation import Equation
from ..problems.functions import as_matrices
from ..runtime.arrays import Array, aligned, contiguous
from ..runtime.random import new_stream
from ..tuning import ROULETTE_ROUNDS
from .blocks import (
    BLOCK_NUMBERS,
    EXIT,
    FLUX,
    GAP,
    INITIAL,
    KINK,
    SOURCE,
    Block,
    Records,
    drain,
    new_records,
)
from .coefficients import Table, tabulated
from .damping import damp, play_roulette
from .interfaces import Layered, new_layered, with_background
from .moves import Isotropic, Tensor
from .reflection import new_walls
from .walkers import Sources, new_step, new_walkers

MAX_ROUNDS = 3_000_000  # a walk that takes more steps than this is taken to be endless
# The most kernel calls for one block. The last few walkers of a batch would otherwise take a long
# time to fill it.
MOST_CALLS = 1024
# Roulette cannot be played after a block that ends in the middle of a step. After this many such
# blocks in a row, the next block is ended as soon as its step is complete.
MOST_SKIPPED_ROULETTES = 2
FEWEST_BLOCK_STEPS = 4096  # of all walkers together, so that Python's overhead per block is small


class Batch:
    """Walkers that start at the columns of `starts`, and take steps of at most dt.

    Steps are shortened so that they land on each horizon. A *round* is one step of every live
    walker. If `times` is given, each walker has its own horizon, and the blocks record the time
    left at each point.

    Attributes:
        all_walks_last: whether no walk can end before the last horizon. Then the weights and slots
            are the same in every round, and a block holds only one round of them.
        sources: the buffer for the source points of the current block.
        drift, diffusion: the coefficients at the live walkers, in the form that kernels read.
        survival: each path's weight, which absorption and Robin walls reduce.
    """

    exponential = False  # whether a step lasts an exponential time of mean dt, or exactly dt
    paired = False  # whether the second half of the walkers are the partners of the first
    shortening = 1.0  # how many times more steps a walk needs, where steps are shortened on purpose

    def __init__(
        self,
        equation: Equation,
        dt: float,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool,
        times: Array | None = None,
        table: Table | None = None,
    ) -> None:
        d, self.lanes = starts.shape
        self.equation, self.horizons, self.rng, self.stream = (
            equation,
            horizons,
            rng,
            new_stream(rng),
        )
        self.walkers, self.step = new_walkers(starts, times), new_step(d, self.lanes)
        self.survival, self.skipped_roulettes, self.timed = (
            np.ones(self.lanes),
            0,
            times is not None,
        )
        self.all_walks_last = horizons is not None and equation.is_pure_neumann
        self.most_rounds = int(MAX_ROUNDS * self.shortening)
        self.intervals = iter(
            [(0.0, self.most_rounds, dt)] if horizons is None else intervals(horizons, dt)
        )
        _, self.walkers.count["rounds"], self.dt = next(self.intervals)

        self.capacity = max(BLOCK_NUMBERS // d, self.lanes)
        self.points, self.times = aligned(d * self.capacity), np.empty(self.capacity * self.timed)
        self.weights, self.slots = np.empty(self.capacity), np.empty(self.capacity, np.int32)
        room = self.capacity // 2 + min(len(equation.geometry.parts), 100_000)
        self.walls = new_walls(d, self.lanes, room, local_time, equation.patches)
        self.exits = new_records(d, self.lanes) if equation.dirichlet_values else None
        self.layered: Layered | None = None
        if equation.media:
            self.layered = new_layered(equation.media, self.walkers.x, len(self.walls.pushes.slots))
        self.drift, self.diffusion = self.coefficients()
        self.tabulated = table and tabulated(equation, table, self.lanes, self.reach)
        if (found := self.tabulated) is not None:
            self.drift = found.drift
            if len(found.inside):
                self.diffusion = self.diffusion._replace(inside=found.inside, at_wall=found.at_wall)

    def start_block(self) -> bool:
        """Prepare the buffers for a new block, and move on to the next horizon if one was reached.

        Returns False if all the walks have ended or have reached the last horizon.
        """
        count = self.walkers.count
        if not count["live"]:
            return False
        if not count["rounds"]:
            if self.horizons is None:
                has_drift = not (self.equation.advection or self.equation.drift).is_zero
                raise RuntimeError(
                    f"some walks had not ended after {self.most_rounds:,} steps: "
                    f"{'a drift traps them, ' * has_drift}the absorption or Dirichlet part is too "
                    "slight, or the domain too long for the step. Drop the slight term, or use "
                    "scheme=nl.Euler(dt) with a horizon."
                )
            if (interval := next(self.intervals, None)) is None:
                return False
            _, count["rounds"], self.dt = interval
            # Each interval between horizons has its own scores, one for each lane; see `Block`.
            self.walkers.slots[:] += self.lanes
        # If all walks last, kernels get empty weights and slots; `source_block` supplies them.
        d, kept = len(self.walkers.x), slice(0 if self.all_walks_last else None)
        points = self.points[: d * count["live"] * self.rounds_in_block()].reshape(d, -1)
        self.sources = Sources(points, self.weights[kept], self.slots[kept], self.times)
        count["filled"] = self.calls = 0
        return True

    def rounds_in_block(self) -> int:
        """How many rounds the next block can hold, without passing the next horizon."""
        live, left = self.walkers.count["live"], self.walkers.count["rounds"]
        rounds = min(self.capacity // live, left)
        if self.equation.is_damped:
            # Roulette is played between blocks, so blocks are short. They may be longer if few
            # walkers are left, or if the walks are old, which shows that their weights fall slowly.
            age = self.most_rounds - left if self.horizons is None else 0
            rounds = min(rounds, max(ROULETTE_ROUNDS, FEWEST_BLOCK_STEPS // live, age // 4))
        return int(rounds)

    def step_counts(self) -> Iterator[int]:
        """Yield the number of steps for each call of the kernel in the current block.

        If the drift or the diffusion needs Python, each call takes one step, and the coefficients
        are evaluated in between.
        """
        if self.skipped_roulettes >= MOST_SKIPPED_ROULETTES and not self.is_between_steps:
            yield 1  # end the block with this step, for a game of roulette
        elif not needs_python(self.equation, self.tabulated):
            yield int(self.walkers.count["rounds"])
        else:
            for _ in self.single_steps():
                if self.is_between_steps and not self.tabulated:
                    self.drift, self.diffusion = self.coefficients()
                yield 1

    def single_steps(self) -> Iterator[None]:
        """Yield once for each step, until the block is full or has to end for another reason."""
        count = self.walkers.count
        while self.calls < MOST_CALLS:
            self.calls += 1
            yield
            has_room = count["filled"] + count["live"] <= self.sources.points.shape[1]
            if not (has_room and self.is_between_steps and count["live"] and count["rounds"]):
                return

    @property
    def is_between_steps(self) -> bool:
        """Whether the last step is complete. It is not if the buffer of reflections filled up."""
        return bool(self.walls.queue["next"] == self.walls.queue["length"])

    def source_block(self) -> Block:
        """The current block's source points, at which f is scored."""
        m, sources = int(self.walkers.count["filled"]), self.sources
        weights, slots = sources.weights[:m], sources.slots[:m]
        if self.all_walks_last:
            weights, slots = np.full(self.lanes, self.dt), self.walkers.slots
        x, times = sources.points[:, :m], self.times[:m] if self.timed else None
        return Block(SOURCE, x, weights, slots, steps=m, calls=self.calls, times=times)

    def end_block(self, others: Iterable[Block] = ()) -> list[Block]:
        """The blocks from all the buffers, with any `others` that the scheme has made itself."""
        inside = [self.source_block()] if self.walkers.count["filled"] else []
        drained = (b for kind, records in self.buffers() for b in drain(kind, records, self.timed))
        blocks = [*inside, *others, *drained]
        if self.equation.is_damped:
            damp(self.equation, 0.0 if self.exponential else self.dt, self.survival, blocks)
            self.skipped_roulettes = 0 if self.is_between_steps else self.skipped_roulettes + 1
            if self.is_between_steps:
                play_roulette(self.walkers, self.survival, self.rng, 1 + self.paired)
        return [*blocks, *self._initial_state()]

    def buffers(self) -> list[tuple[int, Records]]:
        """The buffers of all but the source points, each with its kind of block."""
        between = [(KINK, self.layered.kinks), (GAP, self.layered.gaps)] if self.layered else []
        return [(FLUX, self.walls.pushes), *between, *([(EXIT, self.exits)] if self.exits else [])]

    def coefficients(self) -> tuple[Array, Any]:
        """The drift and the diffusion at the live walkers, in the form that kernels read."""
        equation, x = self.equation, self.walkers.x[:, : self.walkers.count["live"]]
        drift, a, media = contiguous(equation.drift(x)), equation.diffusion, equation.media
        if media and self.layered:
            if media.background.constant is not None:
                return drift, self.layered
            return drift, with_background(self.layered, media, x, self.reach)
        if a.constant is not None and a.constant.size == 1:
            return drift, Isotropic(a.constant.item())
        inside = at_wall = contiguous(as_matrices(a(x), 1))
        if a.constant is None:
            # The direction of reflection needs a on the wall. Using a at the walker, a step away
            # from the wall, would lower the order in dt by ½.
            feet = nearest_walls(equation.geometry, x, self.reach).feet
            at_wall = contiguous(as_matrices(a(feet), 1))
        return drift, Tensor(inside, at_wall, np.empty((len(x), len(x))), np.empty(len(x)))

    @property
    def reach(self) -> float:
        """A distance that a step seldom exceeds: four times the largest spread."""
        return float(4 * np.sqrt(self.dt * self.equation.most_diffusion))

    def _initial_state(self) -> Iterator[Block]:
        """The blocks in which the live walkers score the initial state, if they are at a horizon.

        Scores accumulate from one horizon to the next. So the same score is subtracted in the next
        horizon's slots.
        """
        live, rounds = self.walkers.count["live"], self.walkers.count["rounds"]
        if self.equation.initial is not None and self.horizons is not None and live and not rounds:
            x, slots = self.walkers.x[:, :live], self.walkers.slots[:live]
            weights = self.survival[slots % self.lanes]
            yield Block(INITIAL, x, weights, slots)
            if slots[0] < self.lanes * (len(self.horizons) - 1):
                yield Block(INITIAL, x, -weights, slots + self.lanes)


def needs_python(equation: Equation, table: Any) -> bool:
    """Whether Python must act between the steps, given a table of the coefficients or None."""
    return equation.has_varying_clock if table else equation.has_varying_motion


def lanes(equation: Equation, horizons: Array | None) -> int:
    """How many walkers a batch holds.

    If every walker lasts to the horizon and the coefficients are constant, the batch is small
    enough for the L1 cache. It is larger if walkers die off, or if each step may need a call from
    Python.
    """
    steady = horizons is not None and equation.is_pure_neumann and not equation.has_varying_motion
    return max((1024 if steady else 16384) // equation.shape.dimension // 128, 2) * 128
