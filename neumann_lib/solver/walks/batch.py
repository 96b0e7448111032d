"""A batch of diffusions with the solver's further terms: damping, materials, an initial state."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...runtime.arrays import Array, contiguous
from ...walks.batch import Batch, new_batch
from ...walks.blocks import EXIT, FLUX, Block, drain
from ..problem.equation import GeneralEquation
from ..tuning import ROULETTE_ROUNDS
from .blocks import GAP, INITIAL, KINK
from .damping import damp, play_roulette
from .interfaces import Layered, new_layered, with_background
from .reflection import GeneralWalls

# Roulette cannot be played after a block that ends in the middle of a step. After this many such
# blocks in a row, the next block is ended as soon as its step is complete.
MOST_SKIPPED_ROULETTES = 2
FEWEST_BLOCK_STEPS = 4096  # of all walkers together, so that Python's overhead per block is small


class GeneralBatch(Batch):
    """A `Batch` with damping, materials, patches and an initial state.

    If `times` is given, each walker has its own horizon, and the blocks record the time left at
    each point. `survival` holds each path's weight, which absorption and Robin walls reduce.
    """

    equation: GeneralEquation
    layered: Layered | None = None
    exponential = False  # whether a step lasts an exponential time of mean dt, or exactly dt
    paired = False  # whether the second half of the walkers are the partners of the first

    def __init__(
        self,
        equation: GeneralEquation,
        dt: float,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool,
        times: Array | None = None,
    ) -> None:
        super().__init__(equation, dt, starts, horizons, rng, local_time)
        self.rng, self.survival, self.skipped_roulettes = rng, np.ones(self.lanes), 0
        self.timed = times is not None
        if self.timed:
            self.walkers = self.walkers._replace(time_left=np.array(times, float))
            self.times = np.empty(self.capacity)
        if equation.patches or equation.media:
            self.walls = GeneralWalls._make([*self.walls, equation.patches])
        if equation.media:
            self.layered = new_layered(equation.media, self.walkers.x, len(self.walls.pushes.slots))
            self.drift, self.diffusion = self.coefficients()

    def rounds_in_block(self) -> int:
        rounds = super().rounds_in_block()
        if self.equation.is_damped:
            # Roulette is played between blocks, so blocks are short. They may be longer if few
            # walkers are left, or if the walks are old, which shows that their weights fall slowly.
            count = self.walkers.count
            age = self.most_rounds - count["rounds"] if self.horizons is None else 0
            return min(
                rounds, int(max(ROULETTE_ROUNDS, FEWEST_BLOCK_STEPS // count["live"], age // 4))
            )
        return rounds

    def step_counts(self) -> Iterator[int]:
        if self.skipped_roulettes >= MOST_SKIPPED_ROULETTES and not self.is_between_steps:
            return iter([1])  # end the block with this step, for a game of roulette
        return super().step_counts()

    def source_block(self) -> Block:
        block = super().source_block()
        return block._replace(times=self.times[: block.steps]) if self.timed else block

    def end_block(self, others: Iterable[Block] = ()) -> list[Block]:
        blocks = super().end_block(others)
        if self.equation.is_damped:
            damp(self.equation, 0.0 if self.exponential else self.dt, self.survival, blocks)
            self.skipped_roulettes = 0 if self.is_between_steps else self.skipped_roulettes + 1
            if self.is_between_steps:
                play_roulette(self.walkers, self.survival, self.rng, 1 + self.paired)
        return [*blocks, *self._initial_state()]

    def drain_boundary_blocks(self) -> list[Block]:
        between = [(KINK, self.layered.kinks), (GAP, self.layered.gaps)] if self.layered else []
        buffers = [(FLUX, self.walls.pushes), *between, (EXIT, self.exits)]
        return [block for kind, records in buffers for block in drain(kind, records, self.timed)]

    def coefficients(self) -> tuple[Array, Any]:
        media, x = self.equation.media, self.walkers.x[:, : self.walkers.count["live"]]
        if media is None:
            return super().coefficients()
        drift = contiguous(self.equation.drift(x))
        if self.layered is None or media.background.constant is not None:
            return drift, self.layered
        return drift, with_background(self.layered, media, x, self.reach)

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


new_batch.register(GeneralEquation, GeneralBatch)
