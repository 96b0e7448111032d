"""One batch of reflected diffusions: its walkers, and the buffers that a scheme's steps fill.

A scheme drives it with this loop:

    while batch.start_block():
        for count in batch.step_counts():
            ...  # take that many steps, or fewer if a buffer fills up
        yield from batch.end_block()
"""

from collections.abc import Iterable, Iterator
from functools import singledispatch
from typing import Any

import numpy as np

from ..domains.queries import nearest_walls
from ..problem import Equation
from ..problem.diffusion import as_matrices
from ..runtime.arrays import Array, aligned, contiguous
from ..runtime.random import new_stream
from ..runtime.tracing import compiled_loop, trace_arithmetic
from .blocks import BLOCK_NUMBERS, EXIT, FLUX, SOURCE, Block, drain
from .limits import intervals
from .moves import Isotropic, Tensor
from .records import new_records
from .reflection import new_walls
from .walkers import Sources, new_step, new_walkers

MAX_ROUNDS = 3_000_000  # a walk that takes more steps than this is taken to be endless
# The most kernel calls for one block. The last few walkers of a batch would otherwise take a long
# time to fill it.
MOST_CALLS = 1024


class Batch:
    """Walkers that start at the columns of `starts`, and take steps of at most dt.

    Steps are shortened so that they land on each horizon. A *round* is one step of every live
    walker.

    Attributes:
        all_walks_last: whether no walk can end before the last horizon. Then the weights and slots
            are the same in every round, and a block holds only one round of them.
        sources: the buffer for the source points of the current block.
        drift, diffusion: the coefficients at the live walkers, in the form that kernels read.
    """

    drift_loop: Any = None  # see `compile_drift`
    shortening = 1.0  # how many times more steps a walk needs, where steps are shortened on purpose

    def __init__(
        self,
        equation: Equation,
        dt: float,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool,
    ) -> None:
        d, self.lanes = starts.shape
        self.equation, self.dt, self.horizons, self.stream = equation, dt, horizons, new_stream(rng)
        self.walkers, self.step = new_walkers(starts), new_step(d, self.lanes)
        self.all_walks_last = horizons is not None and equation.is_pure_neumann
        self.most_rounds = int(MAX_ROUNDS * self.shortening)
        self.intervals = iter(
            [(self.most_rounds, dt)] if horizons is None else intervals(horizons, dt)
        )
        self.drift, self.diffusion = self.coefficients()
        self.walkers.count["rounds"], self.dt = next(self.intervals)

        self.capacity = max(BLOCK_NUMBERS // d, self.lanes)
        self.points, self.times = aligned(d * self.capacity), np.empty(0)
        self.weights, self.slots = np.empty(self.capacity), np.empty(self.capacity, np.int32)
        room = self.capacity // 2 + min(len(equation.geometry.parts), 100_000)
        self.walls: Any = new_walls(d, self.lanes, room, local_time)
        self.exits = new_records(d, self.lanes) if equation.dirichlet_values else None

    def compile_drift(self) -> None:
        """Compile the drift, if it is a polynomial and the diffusion is constant.

        The kernel then need not return to Python after each step, and the paths stay the same. The
        scheme's kernel must call `renew_drift` with `drift_address`.
        """
        equation, drift = self.equation, self.equation.drift
        if drift.constant is None and equation.diffusion.constant is not None:
            probes = equation.probes
            if listing := trace_arithmetic(drift.given, probes, drift(probes), exact=True):
                self.drift_loop = compiled_loop(listing, exact=True)
                self.drift = aligned(*self.walkers.x.shape)

    @property
    def drift_address(self) -> int:
        """The address at which kernels call the compiled drift, or 0 if there is none."""
        return self.drift_loop.address if self.drift_loop else 0

    def start_block(self) -> bool:
        """Prepare the buffers for a new block, and move on to the next horizon if one was reached.

        Returns False if all the walks have ended or have reached the last horizon.
        """
        count = self.walkers.count
        if not count["live"]:
            return False
        if not count["rounds"]:
            if self.horizons is None:
                raise RuntimeError(
                    f"some walks had not ended after {self.most_rounds:,} steps: a drift traps "
                    "them, the absorption or Dirichlet part is too slight, or the domain too long "
                    "for the step. Drop the slight term, or use scheme=nl.Euler(dt) with a horizon."
                )
            if (interval := next(self.intervals, None)) is None:
                return False
            count["rounds"], self.dt = interval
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
        return int(min(self.capacity // self.walkers.count["live"], self.walkers.count["rounds"]))

    def step_counts(self) -> Iterator[int]:
        """Yield the number of steps for each call of the kernel in the current block.

        If the drift or the diffusion needs Python, each call takes one step, and the coefficients
        are evaluated in between.
        """
        rounds = int(self.walkers.count["rounds"])
        if self.drift_loop:
            yield min(rounds, MOST_CALLS)
        elif not self.equation.has_varying_motion:
            yield rounds
        else:
            for _ in self.single_steps():
                if self.is_between_steps:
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
        return Block(SOURCE, sources.points[:, :m], weights, slots, steps=m, calls=self.calls)

    def end_block(self, others: Iterable[Block] = ()) -> list[Block]:
        """The blocks from all the buffers, with any `others` that the scheme has made itself."""
        inside = [self.source_block()] if self.walkers.count["filled"] else []
        return [*inside, *others, *self.drain_boundary_blocks()]

    def drain_boundary_blocks(self) -> list[Block]:
        """Empty the buffers of boundary points, and return their FLUX and EXIT blocks."""
        return [*drain(FLUX, self.walls.pushes), *drain(EXIT, self.exits)]

    def coefficients(self) -> tuple[Array, Any]:
        """The drift and the diffusion at the live walkers, in the form that kernels read."""
        equation, x = self.equation, self.walkers.x[:, : self.walkers.count["live"]]
        drift, a = contiguous(equation.drift(x)), equation.diffusion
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


@singledispatch
def new_batch(equation: Equation, *arguments: Any) -> Batch:
    """Create the `Batch` for an equation. The solver registers a subclass for its own equations."""
    return Batch(equation, *arguments)
