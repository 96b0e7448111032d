"""The state of many diffusing walkers that advance in lock step.

Each walker has a *lane*, which is its column in the arrays, and the live walkers come first. A step
is a few passes over all lanes, in loops that vectorise. Only the walkers near a wall are handled
one by one.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array, aligned, counters
from ..runtime.jit import indices, inline, kernel, stage
from ..runtime.random import variates

DEAD = -1  # the slot of a walker whose path has ended
NON_NEGATIVE = 0x7FFFFFFF  # masking an index with this spares numba's test for a negative one


class Walkers(NamedTuple):
    """The state of each walker that persists from one step to the next."""

    x: Array  # (d, lanes)
    slots: Array  # the index of the score to which each walker adds (see `Block`), or DEAD
    dt: Array  # the mean duration of each walker's step, which is the weight of the source at x
    time_left: Array  # the time to each walker's own horizon; empty if walkers have none
    # Counters of .live walkers, .rounds still to go, and source points .filled in so far.
    count: Any


class Step(NamedTuple):
    """The current step of each lane. Arrays have shape (lanes,) unless noted."""

    move: Array  # (d, lanes)
    duration: Array
    spread: Array  # the standard deviation of the isotropic part of the move
    variance: Array  # a bound on the move's variance in any direction
    noise: Array  # a buffer for d variates per lane
    scratch: Array  # (2, lanes)


class Sources(NamedTuple):
    """The buffer for a block of source points.

    `weights` and `slots` are empty if they are the same in every round.
    """

    points: Array  # (d, capacity)
    weights: Array
    slots: Array
    times: Array  # empty unless the walkers have a `time_left`


def new_walkers(starts: Array, times: Array | None = None) -> Walkers:
    """A walker at each column of `starts`, with slots 0, 1, 2, … and perhaps its own horizon."""
    d, lanes = starts.shape
    x, dt, count = aligned(d, lanes), aligned(lanes), counters("live", "rounds", "filled")
    x[:], dt[:], count["live"] = starts, 0, lanes
    time_left = np.array([] if times is None else times, float)
    return Walkers(x, np.arange(lanes, dtype=np.int32), dt, time_left, count)


def new_step(d: int, lanes: int) -> Step:
    """The buffers for one step of all lanes."""
    duration, spread, variance = (aligned(lanes) for _ in range(3))
    return Step(
        aligned(d, lanes), duration, spread, variance, variates(d * lanes), aligned(2, lanes)
    )


@kernel
def record_sources(walkers: Walkers, out: Sources) -> bool:
    """Append each live walker's position to the block, with weight dt.

    Returns False, and appends nothing, if there is no room for them all.
    """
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
    """Remove the DEAD walkers by moving the live ones to the front, in the same order."""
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
    """Move the live walkers' entries among the first n of `values` to the front."""
    kept = 0
    for j in range(n):
        alive = slots[j] != DEAD
        values[kept & NON_NEGATIVE] = values[j]
        kept += alive


class Flight(NamedTuple):
    """Scratch vectors for the walker that is being followed, each of shape (d,)."""

    point: Array  # its current position
    move: Array  # the move of its whole step, as mirrored by the walls so far
    spot: Array  # a point on the wall; also used for the rest of the move, or its end
    outward: Array  # the outward normal of the wall
    conormal: Array  # the direction of reflection at the wall


class Lane(NamedTuple):
    """The scalars of the walker that is being followed, mostly from `Walkers` and `Step`."""

    number: int  # its column in the arrays
    slot: int
    duration: float
    spread: float
    variance: float
    time_left: float
    sources_before: int  # the source points in the block so far; a reflection's tag in `Block.tags`


@inline
def dot(u: Array, v: Array) -> float:
    """The dot product of two vectors of length d."""
    total = 0.0
    for i in indices(u):
        total += u[i] * v[i]
    return total


@inline
def time_at(lane: Lane, fraction: float) -> float:
    """The time left to the walker's horizon after this fraction of its step."""
    return lane.time_left - fraction * lane.duration
