"""The default method's steps: of exponential length, shorter near corners, and perhaps in pairs.

If a step lasts an exponential time of mean dt, then dt · f at its end is exactly, on average, the
integral of f along it. So with constant coefficients in a box there is next to no bias at any dt.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import indices, kernel, stage
from ...runtime.random import Stream
from ...walks.blocks import Block, drain
from ...walks.moves import add_isotropic_noise, split_diffusion, start_with_drift
from ...walks.records import Records, new_records, record
from ...walks.reflection import Walls, is_unfinished, reflect
from ...walks.walkers import DEAD, Sources, Step, Walkers, drop_dead, record_sources
from ..domains.box_tree import rough_distance
from ..domains.details import local_size
from ..fits.splines.tree import Tree, leaf_at
from ..problem.equation import GeneralEquation
from ..problem.tips import Tips
from .batch import GeneralBatch
from .blocks import INITIAL
from .coupling import add_coupled_noise, end_pairs_that_met, subtract_partners
from .exponentials import fill_exponentials

GRADING = 3.0  # how fast the local size grows with the distance to a tip
SHARE_OF_SIZE = 0.1  # the most that the spread of a step at level 0 may be, of the local size


class Clock(NamedTuple):
    """How long steps last."""

    dt: float
    exponential: bool  # if not, each lasts just dt, so that walks can stop at a horizon
    full_size: float  # a step shrinks where the domain's local size is below this …
    least_share: float  # … down to this share of its length
    tips: Tips | None  # near which it shrinks likewise
    of_time_left: float  # a step takes at most this share of the time left …
    least_time: float  # … or of this


class Slowdown(NamedTuple):
    """Where steps are shortened so as to resolve a rough residual."""

    tree: Tree
    factors: Array  # on dt, for each leaf; empty if there is no such place


class Stops(NamedTuple):
    """The walkers that end alive."""

    records: Records
    last_dt: Array  # by slot: the weight of the source there, which is yet to be scored


_NONE = np.empty(0, np.int64)
NO_SLOWDOWN = Slowdown(
    Tree(np.empty(0), np.empty(0), _NONE, _NONE, _NONE, _NONE[:, None]), np.empty(0)
)


@kernel
def take_steps(
    geometry: Any,
    drift: Array,
    diffusion: Any,
    clock: Clock,
    slowdown: Slowdown,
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

    If there are `stops`, they get the walkers that end alive.
    """
    count = walkers.count
    for _ in range(most):
        n = count.live
        distinct = n // 2 if paired else n
        if not n:
            break
        if not is_unfinished(walls):
            # The source is weighed by the step that ended here, which at the start is none.
            if not record_sources(walkers, sources):
                return
            _draw_durations(geometry, clock, slowdown, walkers, step, distinct, stream)
            start_with_drift(drift, step, n)
            split_diffusion(diffusion, step, n, distinct, stream)
            if paired:
                add_coupled_noise(walkers.x, step, distinct, stream)
            else:
                add_isotropic_noise(step, n, stream)
        if not reflect(geometry, diffusion, walkers, step, walls, stream, exits):
            return
        if stops is not None:
            _stop_walkers(walkers, step, distinct, 16 * geometry.slack, walls.flight.point, stops)
        elif paired:
            end_pairs_that_met(walkers, distinct, 16 * geometry.slack, step.scratch[0])
        drop_dead(walkers)
        count.rounds -= 1


@stage
def _draw_durations(
    geometry: Any,
    clock: Clock,
    slowdown: Slowdown,
    walkers: Walkers,
    step: Step,
    distinct: int,
    stream: Stream,
) -> None:
    """Set each walker's mean step and draw its duration. A pair shares the shorter one."""
    n, dt, duration = walkers.count.live, walkers.dt, step.duration
    if not clock.exponential:
        for j in range(n):
            dt[j] = duration[j] = clock.dt
        return
    for j in range(n):
        share = local_size(geometry, walkers.x, j) / clock.full_size
        dt[j] = clock.dt * min(max(share, clock.least_share), 1.0) ** 2
    for j in range(n if len(slowdown.factors) else 0):
        dt[j] = min(dt[j], clock.dt * slowdown.factors[leaf_at(slowdown.tree, walkers.x, j)])
    _shorten_near_tips(clock, clock.tips, walkers)
    for j in range(min(n, len(walkers.time_left))):
        dt[j] = min(dt[j], clock.of_time_left * max(walkers.time_left[j], clock.least_time))
    partner_dt, partner_duration = dt[distinct:], duration[distinct:]
    for j in range(n - distinct):
        dt[j] = partner_dt[j] = min(dt[j], partner_dt[j])
    fill_exponentials(stream, step.noise, distinct)
    for j in range(distinct):
        duration[j] = dt[j] * step.noise[j]
    for j in range(min(distinct, len(walkers.time_left))):
        duration[j] = min(duration[j], walkers.time_left[j])
    for j in range(n - distinct):
        partner_duration[j] = duration[j]


@stage
def _shorten_near_tips(clock: Clock, tips: Tips | None, walkers: Walkers) -> None:
    if tips is not None:
        x, d, reach = walkers.x, len(walkers.x), clock.full_size / GRADING
        for j in range(walkers.count.live):
            point = x[0, j], x[1, j], x[d - 1, j] * (d > 2)
            share = max(
                rough_distance(tips.tree, point, reach) / reach, clock.least_share * tips.size
            )
            walkers.dt[j] = min(walkers.dt[j], clock.dt * share**2)


@stage
def _stop_walkers(
    walkers: Walkers, step: Step, distinct: int, rounding: float, point: Array, stops: Stops
) -> None:
    """Stop the walkers whose time is up, and the pairs that have met or lost one of the two."""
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


def least_time(equation: GeneralEquation) -> float:
    """Steps shrink near the initial state, where u changes fastest, down to this time left."""
    return 0.0 if equation.horizons is None else float(equation.horizons[0]) / 4096


class AutomaticBatch(GeneralBatch):
    """A batch of such walks. If `paired`, the second half of `starts` are the partners.

    Args:
        times, of_time_left: each walker's own horizon, and the share of it that a step may take.
        base_dt: the step at level 0, of which `dt` is a share; by default, `dt` itself.
        parting: whether pairs stop, as INITIAL points with time left, once they are no longer two.
    """

    def __init__(
        self,
        equation: GeneralEquation,
        dt: float,
        starts: Array,
        rng: np.random.Generator,
        *,
        local_time: bool,
        horizons: Array | None = None,
        exponential: bool = False,
        paired: bool = False,
        slowdown: Slowdown = NO_SLOWDOWN,
        times: Array | None = None,
        of_time_left: float = 1.0,
        parting: bool = False,
        base_dt: float = 0.0,
    ) -> None:
        super().__init__(equation, dt, starts, horizons, rng, local_time, times)
        self.of_time_left, self.least_time = of_time_left, least_time(equation)
        self.stops: Stops | None = None
        if parting or self.timed:
            self.stops = Stops(new_records(*starts.shape), np.zeros(self.lanes // (1 + paired)))
        self.exponential, self.paired, self.slowdown = exponential, paired, slowdown
        # Steps that are long for the domain's width must start to shrink farther from a corner.
        spread = ((base_dt or dt) * equation.most_diffusion) ** 0.5
        self.full_size = max(equation.shape.width, spread / SHARE_OF_SIZE)
        # So small at a corner that its error there falls as fast as dt does elsewhere.
        self.least_share = min(dt * equation.most_diffusion / self.full_size**2, 1.0)

    def blocks(self) -> Iterator[Block]:
        """Walk to the last horizon, or to the walks' ends."""
        while self.start_block():
            for count in self.step_counts():
                self._take_steps(count)
            for block in self.end_block():
                if self.paired:
                    subtract_partners(block.weights, block.slots, self.lanes // 2)
                yield block

    def drained(self) -> list[Block]:
        return [*super().drained(), *drain(INITIAL, self.stops and self.stops.records, self.timed)]

    def _take_steps(self, most: int) -> None:
        clock = Clock(
            self.dt,
            self.exponential,
            self.full_size,
            self.least_share,
            self.equation.tips,
            self.of_time_left,
            self.least_time,
        )
        geometry, state = self.equation.geometry, (self.walkers, self.step, self.walls, self.stream)
        take_steps(
            geometry,
            self.drift,
            self.diffusion,
            clock,
            self.slowdown,
            self.paired,
            most,
            *state,
            self.sources,
            self.exits,
            self.stops,
        )
