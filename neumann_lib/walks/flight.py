"""The one walker that is being followed from wall to wall."""

from typing import NamedTuple

from ..runtime.arrays import Array
from ..runtime.jit import indices, inline


class Flight(NamedTuple):
    """Scratch vectors for that walker, each of shape (d,)."""

    point: Array  # where it is
    move: Array  # its whole step, as mirrored so far
    spot: Array  # a place on the wall
    outward: Array  # the normal there
    conormal: Array  # the direction of reflection there


class Lane(NamedTuple):
    """The scalars of that walker; see `Walkers` and `Step`."""

    number: int
    slot: int
    duration: float
    spread: float
    variance: float
    time_left: float
    sources_before: int  # the source points in the block so far, which orders pushes among them


@inline
def dot(u: Array, v: Array) -> float:
    """The dot product of two vectors of length d."""
    total = 0.0
    for i in indices(u):
        total += u[i] * v[i]
    return total


@inline
def time_at(lane: Lane, fraction: float) -> float:
    """The time that is left after this fraction of the step."""
    return lane.time_left - fraction * lane.duration
