"""The state of many diffusing walkers that advance in lock step.

Each walker has a *lane*, a column in the arrays, and the live ones come first. A step is a few
passes over all lanes, in loops that vectorise; only walkers near a wall are handled one by one.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array, aligned, counters
from ..runtime.jit import kernel, stage
from ..runtime.random import variates

DEAD = -1  # the slot of a walker whose path has ended
NON_NEGATIVE = 0x7FFFFFFF  # masking an index with this spares numba's test for a negative one


class Walkers(NamedTuple):
    """What lasts from one step to the next."""

    x: Array  # (d, lanes)
    slots: Array  # whose score each walker adds to, or DEAD
    dt: Array  # the mean length of each one's step, which is the weight of the source at x
    time_left: Array  # to each one's own horizon; empty if they have none
    count: Any  # .live walkers, .rounds of steps still to go, source points .filled in the block


class Step(NamedTuple):
    """The step under way, for each lane."""

    move: Array  # (d, lanes)
    duration: Array
    spread: Array  # the standard deviation of the isotropic part of the move
    variance: Array  # a bound on the move's variance in any direction
    noise: Array  # room for d variates a lane
    scratch: Array  # (2, lanes)


class Sources(NamedTuple):
    """Room for a block of source points. Walkers that keep in step leave out weights and slots."""

    points: Array  # (d, capacity)
    weights: Array
    slots: Array
    times: Array  # empty unless the walkers have a `time_left`


def new_walkers(starts: Array) -> Walkers:
    """A walker at each column of `starts`, with slots 0, 1, 2, …"""
    d, lanes = starts.shape
    x, dt, count = aligned(d, lanes), aligned(lanes), counters("live", "rounds", "filled")
    x[:], dt[:], count["live"] = starts, 0, lanes
    return Walkers(x, np.arange(lanes, dtype=np.int32), dt, np.empty(0), count)


def new_step(d: int, lanes: int) -> Step:
    """Room for one step of all lanes."""
    duration, spread, variance = (aligned(lanes) for _ in range(3))
    return Step(
        aligned(d, lanes), duration, spread, variance, variates(d * lanes), aligned(2, lanes)
    )


@kernel
def record_sources(walkers: Walkers, out: Sources) -> bool:
    """Append every walker's position to the block, with weight dt. False if there is no room."""
    n, start = walkers.count.live, walkers.count.filled
    if start + n > out.points.shape[1]:
        return False
    for i in range(len(walkers.x)):
        x, points = walkers.x[i], out.points[i, start:]
        for j in range(n):
            points[j] = x[j]
    if len(out.weights):
        weights, slots = out.weights[start:], out.slots[start:]
        for j in range(n):
            weights[j], slots[j] = walkers.dt[j], walkers.slots[j]
    for j in range(n if len(out.times) else 0):
        out.times[start + j] = walkers.time_left[j]
    walkers.count.filled += n
    return True


@kernel
def drop_dead(walkers: Walkers) -> None:
    """Close up the ranks of the live walkers, keeping their order."""
    n, slots, dead = walkers.count.live, walkers.slots, 0
    for j in range(n):
        dead += slots[j] == DEAD
    if dead:
        for i in range(len(walkers.x)):
            _keep_living(walkers.x[i], slots, n)
        _keep_living(walkers.dt, slots, n)
        _keep_living(walkers.time_left, slots, min(n, len(walkers.time_left)))
        _keep_living(slots, slots, n)
        walkers.count.live = n - dead


@stage
def _keep_living(values: Array, slots: Array, n: int) -> None:
    kept = 0
    for j in range(n):
        alive = slots[j] != DEAD
        values[kept & NON_NEGATIVE] = values[j]
        kept += alive
