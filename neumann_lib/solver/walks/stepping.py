"""The default method's steps, which last an exponential time and may be taken in coupled pairs.

If a step lasts an exponential time of mean dt, then dt · f at its end is an unbiased estimate of
the integral of f along it. So with constant coefficients in a box, no dt has much bias.

In a batch of pairs with n live walkers, lane j is paired with lane j + n/2, its partner.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.jit import indices, inline, kernel, prefer_wide_vectors, stage
from ..runtime.random import Stream, fill_exponentials, fill_normals
from .batch import Batch
from .blocks import INITIAL, SOURCE, Block, Records, new_records, record
from .clock import Clock, set_steps
from .coefficients import Table, Tabulated, look_up_coefficients
from .interfaces import look_up_diffusion
from .moves import add_isotropic_noise, split_diffusion, start_with_drift
from .reflection import Walls, is_unfinished, reflect
from .walkers import DEAD, Sources, Step, Walkers, drop_dead, record_sources

# A block is copied without its points of weight zero only if less than this share of it remains.
WORTH_COMPACTING = 0.8
# With a slowdown, a walk may take this many times more steps before it is taken to be endless. The
# planner chooses a slowdown only for walks that it can afford, so the factor need not be tight.
SLOWED_LENGTH = 10


class Stops(NamedTuple):
    """The walkers that were stopped inside the domain, at a horizon or when their pair ended."""

    records: Records  # where each one stopped, and the time that it had left
    last_dt: Array  # by slot: the weight of the source at that point, which is yet to be scored


@kernel
def take_steps(
    geometry: Any,
    drift: Array,
    diffusion: Any,
    tabulated: Tabulated | None,
    clock: Clock,
    paired: bool,
    most: int,
    walkers: Walkers,
    step: Step,
    walls: Walls,
    stream: Stream,
    sources: Sources,
    exits: Records | None,
    stops: Stops | None,
) -> None:
    """Take `most` steps with all the walkers, or fewer if a buffer fills up.

    If `paired`, walker j is coupled to walker j + n/2, where n walkers are live. If `stops` is
    given, it records the walkers whose time is up and those whose pair has ended.
    """
    count = walkers.count
    for _ in range(most):
        n = count.live
        distinct = n >> paired  # half of them, if they are paired
        if not n:
            break
        if not is_unfinished(walls):
            # The source here is weighted by the step that ended here, so by zero at the start.
            if not record_sources(walkers, sources):
                return
            look_up_coefficients(tabulated, geometry, walkers.x, n)
            at_walkers = look_up_diffusion(diffusion, n)
            _draw_durations(geometry, diffusion, clock, walkers, step, distinct, stream)
            start_with_drift(drift, step, n)
            split_diffusion(at_walkers, step, n, distinct, stream)
            if distinct < n:
                add_coupled_noise(walkers.x, step, distinct, stream)
            else:
                add_isotropic_noise(step, n, stream)
        if not reflect(geometry, diffusion, walkers, step, walls, stream, exits):
            return
        if stops is not None:
            _stop_walkers(walkers, step, distinct, 16 * geometry.slack, walls.flight.point, stops)
        elif distinct < n:
            end_pairs_that_met(walkers, distinct, 16 * geometry.slack, step.scratch[0])
        drop_dead(walkers)
        count.rounds -= 1


@stage
def _draw_durations(
    geometry: Any,
    diffusion: Any,
    clock: Clock,
    walkers: Walkers,
    step: Step,
    distinct: int,
    stream: Stream,
) -> None:
    """Draw the duration of each walker's step, and set `walkers.dt`, the source's weight after it.

    That weight is the mean step, or zero if the step is cut off. Lanes from `distinct` on hold the
    partners. A pair shares one duration, drawn with the smaller of its two mean steps.
    """
    n, dt, duration = walkers.count.live, walkers.dt, step.duration
    cut_offs = step.scratch[1]
    set_steps(clock, geometry, diffusion, walkers, cut_offs)
    partner_dt, partner_duration = dt[distinct:], duration[distinct:]
    partner_cut_offs = cut_offs[distinct:]
    for j in range(n - distinct):
        dt[j] = min(dt[j], partner_dt[j])
    for j in range(n - distinct):
        cut_offs[j] = min(cut_offs[j], partner_cut_offs[j])
    fill_exponentials(stream, step.noise, distinct)
    for j in range(distinct):
        duration[j] = min(dt[j] * step.noise[j], cut_offs[j])
        dt[j] = dt[j] if duration[j] < cut_offs[j] else 0.0
    for j in range(min(distinct, len(walkers.time_left))):
        duration[j] = min(duration[j], walkers.time_left[j])
    for j in range(n - distinct):
        partner_dt[j], partner_duration[j] = dt[j], duration[j]


@stage
def _stop_walkers(
    walkers: Walkers, step: Step, distinct: int, rounding: float, point: Array, stops: Stops
) -> None:
    """Use up the step's time, and move the walkers that must stop into `stops`.

    A walker stops when its time is up, when it is within `rounding` of its partner, or when its
    partner has died. `point` is scratch space for d coordinates.
    """
    n, x, slots, timed = walkers.count.live, walkers.x, walkers.slots, len(walkers.time_left) > 0
    for first in range(distinct):
        last = first + n - distinct  # the partner; or the walker itself
        left = walkers.time_left[first] - step.duration[first] if timed else np.inf
        apart = 0.0
        for i in indices(point):
            apart = max(apart, abs(x[i, first] - x[i, last]))
        parted = last > first and (apart <= rounding or DEAD in (slots[first], slots[last]))
        for j in range(first, n, distinct):
            if timed:
                walkers.time_left[j] = left
            if slots[j] != DEAD and (parted or left <= 0):
                for i in indices(point):
                    point[i] = x[i, j]
                record(stops.records, point, point, 1.0, slots[j], 0, left)
                stops.last_dt[slots[j] % len(stops.last_dt)], slots[j] = walkers.dt[j], DEAD


@inline
def add_coupled_noise(x: Array, step: Step, pairs: int, stream: Stream) -> None:
    """Add isotropic noise to the moves of each pair, by the reflection-maximal coupling.

    The two walkers land on the same point with the greatest possible probability. Otherwise the
    partner's noise is the mirror image of the first walker's. Each alone still gets normal noise.
    """
    prefer_wide_vectors()
    # The gap is the vector between the two walkers' mean landing points. `product` is its dot
    # product with the noise, and `squared` is its squared length.
    product, squared, spread = step.scratch[0], step.scratch[1], step.spread
    for j in range(pairs):
        product[j] = squared[j] = 0.0
    fill_normals(stream, step.noise, len(x) * pairs)
    for i in range(len(x)):
        own, other, noise = x[i], x[i, pairs:], step.noise[i * pairs :]
        move, gap = step.move[i], step.move[i, pairs:]  # the partner's move holds the gap for now
        for j in range(pairs):
            gap[j] = (own[j] - other[j]) + (move[j] - gap[j])
        for j in range(pairs):
            product[j] += gap[j] * spread[j] * noise[j]
            squared[j] += gap[j] * gap[j]
        for j in range(pairs):
            move[j] += spread[j] * noise[j]

    fill_exponentials(stream, step.noise, pairs)
    remaining = product  # the share of the gap that is left after the step
    for j in range(pairs):
        meet = step.noise[j] * spread[j] ** 2 >= product[j] + squared[j] / 2
        remaining[j] = 0.0 if meet else 1 + 2 * product[j] / squared[j]
    for i in range(len(x)):
        own, other, move, other_move = x[i], x[i, pairs:], step.move[i], step.move[i, pairs:]
        for j in range(pairs):
            other_move[j] = (own[j] - other[j]) + move[j] - remaining[j] * other_move[j]


@stage
def end_pairs_that_met(walkers: Walkers, pairs: int, rounding: float, apart: Array) -> None:
    """Mark as DEAD both walkers of each pair that is within `rounding`. `apart` is scratch."""
    for j in range(pairs):
        apart[j] = 0.0
    for i in range(len(walkers.x)):
        own, other = walkers.x[i], walkers.x[i, pairs:]
        for j in range(pairs):
            apart[j] = max(apart[j], abs(own[j] - other[j]))
    for first in range(0, 2 * pairs, pairs):
        slots = walkers.slots[first:]
        for j in range(pairs):
            slots[j] = DEAD if apart[j] <= rounding else slots[j]


@kernel
def subtract_partners(weights: Array, slots: Array, pairs: int) -> None:
    """Negate the weights of the partners' points, and move them to the slots of their pairs.

    The partners have the slots from `pairs` on. Both arrays are changed in place.
    """
    for j in range(len(slots)):
        is_partner = slots[j] >= pairs
        weights[j] = -weights[j] if is_partner else weights[j]
        slots[j] -= pairs * is_partner


class AutomaticBatch(Batch):
    """A batch of the default method's walks.

    Args:
        paired: whether the second half of `starts` are the partners of the first half.
        times: each walker's own horizon.
        parting: whether a pair stops once its walkers meet or one of them dies. The survivors are
            then yielded as INITIAL points, with the time that they have left.
    """

    exponential = True

    def __init__(
        self,
        equation: Equation,
        clock: Clock,
        starts: Array,
        rng: np.random.Generator,
        *,
        local_time: bool,
        paired: bool = False,
        times: Array | None = None,
        parting: bool = False,
        table: Table | None = None,
    ) -> None:
        self.clock, self.paired = clock, paired
        self.shortening = (SLOWED_LENGTH if len(clock.slowdown.factors) else 1) / clock.fineness
        super().__init__(equation, clock.dt, starts, None, rng, local_time, times, table)
        # By slot: the relative capacity where the step began.
        self.capacities = np.ones(self.lanes)
        self.stops: Stops | None = None
        if parting or self.timed:
            self.stops = Stops(new_records(*starts.shape), np.zeros(self.lanes // (1 + paired)))

    def blocks(self) -> Iterator[Block]:
        """Walk until all walks have ended, and yield their blocks."""
        while self.start_block():
            for count in self.step_counts():
                self._take_steps(count)
            for block in self.end_block():
                if block.kind == SOURCE:
                    block = _without_zero_weights(block)
                if self.paired:
                    subtract_partners(block.weights, block.slots, self.lanes // 2)
                yield block

    def buffers(self) -> list[tuple[int, Records]]:
        return super().buffers() + ([(INITIAL, self.stops.records)] if self.stops else [])

    def _take_steps(self, most: int) -> None:
        motion = self.equation.geometry, self.drift, self.diffusion, self.tabulated, self.clock
        state = self.walkers, self.step, self.walls, self.stream
        is_rescaled = self.timed and self.equation.has_varying_clock
        with self._with_time_over_capacity() if is_rescaled else nullcontext():
            take_steps(*motion, self.paired, most, *state, self.sources, self.exits, self.stops)

    @contextmanager
    def _with_time_over_capacity(self) -> Iterator[None]:
        """For one step, divide each walker's time left by the capacity where that step starts.

        The kernel then needs no knowledge of the capacity. Afterwards the times left, and the times
        in all the records that the step wrote, are converted back.
        """
        walkers, count = self.walkers, self.walkers.count
        live, filled = count["live"], count["filled"]
        if self.is_between_steps:
            x = walkers.x[:, :live]
            self.capacities[walkers.slots[:live]] = self.equation.relative_capacity(x)
        sizes = [(records, records.size[0]) for _, records in self.buffers()]
        walkers.time_left[:live] /= self.capacities[walkers.slots[:live]]
        yield
        written = [(r.times, r.slots, slice(size, r.size[0])) for r, size in sizes]
        written.append((self.sources.times, self.sources.slots, slice(filled, count["filled"])))
        written.append((walkers.time_left, walkers.slots, slice(count["live"])))
        for times, slots, rows in written:
            times[rows] *= self.capacities[slots[rows]]


def _without_zero_weights(block: Block) -> Block:
    """The block without the points of weight zero that cut-off steps leave, if they are many."""
    if not 0 < np.count_nonzero(block.weights) < WORTH_COMPACTING * len(block.weights):
        return block
    kept = np.flatnonzero(block.weights)
    return block._replace(
        points=block.points.take(kept, axis=1),
        weights=block.weights[kept],
        slots=block.slots[kept],
        times=None if block.times is None else block.times[kept],
    )
