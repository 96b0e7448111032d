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
MOST_CALLS = 1024  # of a kernel for one block, lest the last few walkers take long to fill it


class Batch:
    """Walkers from the columns of `starts`, with steps of dt, or less so as to land on a horizon.

    Attributes:
        in_step: whether no walk can end early. Then one round of weights and slots stands for all.
        sources: the room for the points of the block under way.
        drift, diffusion: at the live walkers, as kernels read them.
    """

    drift_loop: Any = None  # see `compile_drift`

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
        self.in_step = horizons is not None and equation.is_pure_neumann
        self.intervals = iter([(MAX_ROUNDS, dt)] if horizons is None else intervals(horizons, dt))
        self.drift, self.diffusion = self.coefficients()
        self.walkers.count["rounds"], self.dt = next(self.intervals)

        self.capacity = max(BLOCK_NUMBERS // d, self.lanes)
        self.points, self.times = aligned(d * self.capacity), np.empty(0)
        self.weights, self.slots = np.empty(self.capacity), np.empty(self.capacity, np.int32)
        room = self.capacity // 2 + min(len(equation.geometry.parts), 100_000)
        self.walls: Any = new_walls(d, self.lanes, room, local_time)
        self.exits = new_records(d, self.lanes) if equation.dirichlet_values else None

    def compile_drift(self) -> None:
        """If only the drift varies, and is a polynomial, spare the return to Python at each step.

        The paths stay the same. The scheme's kernel must call `renew_drift` with its address.
        """
        equation, drift = self.equation, self.equation.drift
        if drift.constant is None and equation.diffusion.constant is not None:
            probes = equation.probes
            if listing := trace_arithmetic(drift.given, probes, drift(probes), exact=True):
                self.drift_loop = compiled_loop(listing, True)
                self.drift = aligned(*self.walkers.x.shape)

    @property
    def drift_address(self) -> int:
        """Where kernels find the compiled drift; 0 if there is none."""
        return self.drift_loop.address if self.drift_loop else 0

    def start_block(self) -> bool:
        """Make room for a block. False if all the walks have ended, or reached the last horizon."""
        count = self.walkers.count
        if not count["live"]:
            return False
        if not count["rounds"]:
            if self.horizons is None:
                raise RuntimeError(
                    f"some walks had not ended after {MAX_ROUNDS:,} steps: a drift traps them, "
                    "the absorption or Dirichlet part is too slight, or the domain too long for "
                    "the step. Drop the slight term, or use scheme=nl.Euler(dt) with a horizon."
                )
            if (interval := next(self.intervals, None)) is None:
                return False
            count["rounds"], self.dt = interval
            self.walkers.slots[:] += self.lanes
        d, kept = len(self.walkers.x), slice(0 if self.in_step else None)
        points = self.points[: d * count["live"] * self.rounds_in_block()].reshape(d, -1)
        self.sources = Sources(points, self.weights[kept], self.slots[kept], self.times)
        count["filled"] = self.calls = 0
        return True

    def rounds_in_block(self) -> int:
        """How many steps of all the live walkers the next block has room for."""
        return int(min(self.capacity // self.walkers.count["live"], self.walkers.count["rounds"]))

    def step_counts(self) -> Iterator[int]:
        """The steps for each call of the kernel. Between calls, Python evaluates what varies."""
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
        """Yield once for each step that the block has room for."""
        count = self.walkers.count
        while self.calls < MOST_CALLS:
            self.calls += 1
            yield
            has_room = count["filled"] + count["live"] <= self.sources.points.shape[1]
            if not (has_room and self.is_between_steps and count["live"] and count["rounds"]):
                return

    @property
    def is_between_steps(self) -> bool:
        """False if the buffer of reflections filled up in the middle of a step."""
        return bool(self.walls.queue["next"] == self.walls.queue["length"])

    def source_block(self) -> Block:
        """The points at which f is scored in the block under way."""
        m, sources = int(self.walkers.count["filled"]), self.sources
        weights, slots = sources.weights[:m], sources.slots[:m]
        if self.in_step:
            weights, slots = np.full(self.lanes, self.dt), self.walkers.slots
        return Block(SOURCE, sources.points[:, :m], weights, slots, steps=m, calls=self.calls)

    def end_block(self, others: Iterable[Block] = ()) -> list[Block]:
        """All that the buffers hold, with any `others` that the scheme has made itself."""
        inside = [self.source_block()] if self.walkers.count["filled"] else []
        return [*inside, *others, *self.drained()]

    def drained(self) -> list[Block]:
        """Empty the buffers of the points on the boundary."""
        return [*drain(FLUX, self.walls.pushes), *drain(EXIT, self.exits)]

    def coefficients(self) -> tuple[Array, Any]:
        """The drift and the diffusion at the live walkers, as kernels read them."""
        equation, x = self.equation, self.walkers.x[:, : self.walkers.count["live"]]
        drift, a = contiguous(equation.drift(x)), equation.diffusion
        if a.constant is not None and a.constant.size == 1:
            return drift, Isotropic(a.constant.item())
        inside = at_wall = contiguous(as_matrices(a(x), 1))
        if a.constant is None:
            # The direction of reflection, taken a step inside the wall, would cost half an order.
            feet = nearest_walls(equation.geometry, x, self.reach)[0]
            at_wall = contiguous(as_matrices(a(feet), 1))
        return drift, Tensor(inside, at_wall, np.empty((len(x), len(x))), np.empty(len(x)))

    @property
    def reach(self) -> float:
        """A distance that a step seldom exceeds."""
        return float(4 * np.sqrt(self.dt * self.equation.most_diffusion))


@singledispatch
def new_batch(equation: Equation, *arguments: Any) -> Batch:
    """A `Batch`. For an equation with further terms, the solver registers its subclass."""
    return Batch(equation, *arguments)
