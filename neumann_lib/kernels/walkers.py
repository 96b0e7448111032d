"""The state of many diffusing walkers that advance in lock step."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import aligned
from .random import variates

# The entries of Walkers.counts: live walkers; those marked as near a wall, and the next of them to
# move (-1 between steps); source points in the block; rounds still to go.
LIVE, MARKED, CURSOR, FILLED, ROUNDS = range(5)
INDEX = 0x7FFFFFFF  # masking an index spares numba's test for a negative one
DEAD = -1  # the slot of a walker whose path has ended
MAX_BOUNCES = 1000  # in one step; only a grazing move round a ball gets there, and stops on it


class Rule(NamedTuple):
    """How steps are taken."""

    dt: float
    exponential: bool = False  # steps last an exponential time of mean dt
    paired: bool = False  # the second half of the walkers is coupled to the first
    local_time: bool = True  # whether reflections are recorded
    full_size: float = 0.0  # steps shrink where a polygon's local size is below this …
    least_share: float = 1.0  # … down to this share of their length


class Coefficients(NamedTuple):
    """The last axis runs over the walkers, or has length 1 for a constant."""

    drift: Array  # (d, m)
    diffusion: Array  # (d, d, m), or (1, 1, m) for a multiple of the identity
    at_wall: Array  # the diffusion at the nearest wall, which sets the direction of reflection


class Walkers(NamedTuple):
    x: Array  # (d, lanes); the live walkers come first
    slots: Array
    dt: Array  # the mean length of the last step, which is also the weight of the source at x
    counts: Array
    # Scratch for one step:
    move: Array  # (d, lanes)
    duration: Array
    spread: Array  # standard deviation of the isotropic part of the move
    variance: Array  # a bound on its variance in any direction
    sums: Array  # (2, lanes)
    near: Array  # whether the walls need a look
    near_words: Array  # `near`, seen as 64-bit integers
    marked: Array
    noise: Array
    vectors: Array  # (5, d)
    factor: Array  # (d, d)
    times: Array  # when each reflection of one step took place


def new_walkers(starts: Array, slots: Array) -> Walkers:
    d, lanes = starts.shape
    x, dt, words = aligned(d, lanes), aligned(lanes), aligned(lanes // 8 + 2, dtype=np.uint64)
    x[:], dt[:] = starts, 0
    return Walkers(
        x=x,
        slots=slots.astype(np.int32),
        dt=dt,
        counts=np.array([lanes, 0, -1, 0, 0]),
        move=aligned(d, lanes),
        duration=aligned(lanes),
        spread=aligned(lanes),
        variance=aligned(lanes),
        sums=aligned(2, lanes),
        near=words.view(np.bool_),
        near_words=words,
        marked=np.empty(lanes + 1, np.int32),
        noise=variates(d * lanes),
        vectors=np.empty((5, d)),
        factor=np.empty((d, d)),
        times=np.empty(MAX_BOUNCES),
    )
