"""One batch of reflected diffusions: the loop that turns a scheme's compiled steps into blocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..domains.queries import nearest_walls
from ..problem import Equation
from ..problem.coefficients import as_matrices
from ..runtime.arrays import Array, aligned, contiguous
from ..runtime.random import new_stream
from ..runtime.tracing import compiled_loop, trace_arithmetic
from .blocks import BLOCK_NUMBERS, EXIT, FLUX, GAP, INITIAL, KINK, SOURCE, Block, drain
from .damping import ROULETTE_ROUNDS, damp, play_roulette
from .interfaces import Layered, new_layered, with_background
from .limits import intervals
from .moves import Isotropic, Tensor
from .records import Records, new_records
from .reflection import new_walls
from .walkers import Sources, new_step, new_walkers

MAX_ROUNDS = 3_000_000  # a walk that takes more steps than this is taken to be endless
MOST_OVERDUE = 2  # blocks in a row that end in the middle of a step, where no roulette is played
MOST_CALLS = 1024  # of a kernel for one block, lest the last few walkers take long to fill it


class Batch(ABC):
    """Walkers from the columns of `starts`, with steps of length dt. A scheme adds `take_steps`.

    With `times`, each walker has a horizon of its own, and the blocks say how much of it is left.
    """

    plays_roulette = True
    drift_loop: Any = None  # see `compile_drift`

    def __init__(
        self,
        equation: Equation,
        dt: float,
        starts: Array,
        rng: np.random.Generator,
        local_time: bool,
        times: Array | None = None,
    ) -> None:
        d, self.lanes = starts.shape
        self.equation, self.dt, self.rng, self.stream = equation, dt, rng, new_stream(rng)
        self.walkers, self.step = new_walkers(starts, times), new_step(d, self.lanes)
        self.survival, self.overdue = np.ones(self.lanes), 0

        self.capacity = max(BLOCK_NUMBERS // d, self.lanes)
        self.points = aligned(d * self.capacity)
        self.weights, self.slots = np.empty(self.capacity), np.empty(self.capacity, np.int32)
        self.timed = times is not None
        self.times = np.empty(self.capacity * self.timed)
        room = self.capacity // 2 + min(len(equation.geometry.parts), 100_000)
        self.walls = new_walls(d, self.lanes, room, local_time, equation.patches)
        self.layered = equation.media and new_layered(
            equation.media, self.walkers.x, len(self.walls.pushes.slots)
        )
        self.exits = new_records(d, self.lanes) if equation.dirichlet_values else None
        self.drift, self.diffusion = self._coefficients()

    @abstractmethod
    def take_steps(self, sources: Sources, most: int) -> bool:
        """Take at most this many steps. Return False if stopped by a full buffer or by the end."""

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

    def until(self, horizons: Array | None) -> Iterator[Block]:
        """Walk to each horizon in turn, or to the paths' ends."""
        if horizons is None:
            yield from self._walk(MAX_ROUNDS, in_step=False)
            if self.walkers.count["live"]:
                raise RuntimeError(
                    f"some walks had not ended after {MAX_ROUNDS:,} steps: a drift traps them, "
                    "the absorption or Dirichlet part is too slight, or the domain too long for "
                    "the step. Drop the slight term, or use scheme=nl.Euler(dt) with a horizon."
                )
            return
        for rounds, dt in intervals(horizons, self.dt):
            self.dt = dt
            yield from self._walk(rounds, in_step=self.equation.is_pure_neumann)
            yield from self._read_initial_state(len(horizons))
            self.walkers.slots[:] += self.lanes

    def next_blocks(self, in_step: bool) -> list[Block]:
        """Walk until a buffer is full, and hand out what all of them hold.

        Walkers keep `in_step` if none can end and all steps are alike; then one round of weights
        and slots stands for all.
        """
        self.sources = sources = self.empty_sources(in_step)
        self.calls = 0
        self.fill(sources)
        m = int(self.walkers.count["filled"])
        weights, slots = sources.weights[:m], sources.slots[:m]
        if in_step:
            weights, slots = np.full(self.lanes, self.dt), self.walkers.slots
        inside = Block(SOURCE, sources.points[:, :m], weights, slots, steps=m, calls=self.calls)
        blocks = [inside._replace(times=sources.times[:m] if self.timed else None)] if m else []
        for kind, records in self.buffers():
            blocks += drain(kind, records, self.timed)
        return blocks

    def buffers(self) -> list[tuple[int, Records | None]]:
        """Where kernels record the points of each kind, other than SOURCE."""
        between = [(KINK, self.layered.kinks), (GAP, self.layered.gaps)] if self.layered else []
        return [(FLUX, self.walls.pushes), *between, (EXIT, self.exits)]

    def empty_sources(self, in_step: bool) -> Sources:
        """Room for a whole number of rounds of the live walkers."""
        d, count = len(self.walkers.x), self.walkers.count
        live = int(count["live"])
        rounds = min(self.capacity // live, int(count["rounds"]))
        if self.equation.is_damped:
            rounds = min(rounds, max(ROULETTE_ROUNDS, 4096 // live))
        count["filled"], kept = 0, slice(0 if in_step else None)
        points = self.points[: d * live * rounds].reshape(d, -1)
        return Sources(points, self.weights[kept], self.slots[kept], self.times)

    def fill(self, sources: Sources) -> None:
        """Take steps until a buffer is full. Between steps, Python evaluates what varies."""
        count = self.walkers.count
        if self.equation.is_damped and self.overdue >= MOST_OVERDUE and not self._between_steps:
            self.take_steps(sources, 1)  # end the block with this step, for a game of roulette
            return
        if not self.equation.has_varying_motion:
            self.take_steps(sources, int(count["rounds"]))
            return
        if self.drift_loop:
            self.take_steps(sources, min(int(count["rounds"]), MOST_CALLS))
            return
        for _ in range(MOST_CALLS):
            self.calls += 1
            if self._between_steps:
                self.drift, self.diffusion = self._coefficients()
            has_room = self.take_steps(sources, 1)
            if not (has_room and count["live"] and count["rounds"]):
                return
            if count["filled"] + count["live"] > sources.points.shape[1]:
                return

    @property
    def _between_steps(self) -> bool:
        return bool(self.walls.queue["next"] == self.walls.queue["length"])

    def _walk(self, rounds: int, in_step: bool) -> Iterator[Block]:
        """The blocks of this many steps, or of fewer if all paths end before."""
        count = self.walkers.count
        count["rounds"] = rounds
        while count["live"] and count["rounds"]:
            blocks = self.next_blocks(in_step)
            if self.equation.is_damped:
                damp(self.equation, self.dt, self.survival, blocks)
                self.overdue += 1
                if self._between_steps:
                    self.overdue = 0
                    if self.plays_roulette:
                        play_roulette(self.walkers, self.survival, self.rng)
            yield from blocks

    def _read_initial_state(self, horizons: int) -> Iterator[Block]:
        """At a horizon, the live walkers score it. Scores add up, so the next takes that back."""
        live = self.walkers.count["live"]
        if self.equation.initial is not None and live:
            x, slots = self.walkers.x[:, :live], self.walkers.slots[:live]
            weights = self.survival[slots % self.lanes]
            yield Block(INITIAL, x, weights, slots)
            if slots[0] < self.lanes * (horizons - 1):
                yield Block(INITIAL, x, -weights, slots + self.lanes)

    def _coefficients(self) -> tuple[Array, Isotropic | Tensor | Layered]:
        """The drift and the diffusion at the live walkers, as kernels read them."""
        equation, x = self.equation, self.walkers.x[:, : self.walkers.count["live"]]
        drift, a = contiguous(equation.drift(x)), equation.smooth_diffusion
        reach = 4 * np.sqrt(self.dt * equation.most_diffusion)
        if self.layered and equation.media:
            varies = a.constant is None
            return drift, with_background(
                self.layered, equation.media, x, reach
            ) if varies else self.layered
        if a.constant is not None and a.constant.size == 1:
            return drift, Isotropic(a.constant.item())
        inside = at_wall = contiguous(as_matrices(a(x), 1))
        if a.constant is None:
            # The direction of reflection, taken a step inside the wall, would cost half an order.
            at_wall = contiguous(as_matrices(a(nearest_walls(equation.geometry, x, reach)[0]), 1))
        return drift, Tensor(inside, at_wall, np.empty((len(x), len(x))), np.empty(len(x)))
