"""Section 4: the state of many walks on spheres that advance in lock step, one in each lane."""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array, aligned, counters
from ..runtime.jit import inline
from ..runtime.random import variates
from ..walks.records import Records

SHRINK = 1 - 2e-6  # directions are float32: a sphere that touched the wall might cross it


class Setting(NamedTuple):
    """The parameters and tables that stay fixed during a batch."""

    rule: int  # the number of the rule at the wall; see section4_boundary
    jumps: Array  # (n, 5): the jumps drawn from a custom rule; empty for the other rules
    h: float
    layer: float  # the thickness ε of the absorption layer
    as_paper: bool  # whether the scheme has corners="paper"
    mixed: bool  # whether any face is Dirichlet
    slowness: float  # 1 / diffusion, a factor on both times and weights
    starts: Array  # (2, paths)
    horizons: Array  # increasing; the last is the time at which walks stop, and may be infinite
    exit_table: Array  # rows τ, x, y; the first columns are repeated at the end, one per lane
    durations: Array  # the exit times of the stored trajectories, increasing
    trajectories: Array  # (trajectories, positions): their points, as complex numbers


class Lanes(NamedTuple):
    """The walkers' state. The arrays from `x` to `sin`, except `count`, have an entry per lane."""

    x: Array
    y: Array
    last_x: Array  # the centre of the sphere just crossed
    last_y: Array
    radius: Array  # of the next sphere: the distance to the boundary
    clock: Array  # the time that the path has used
    deadline: Array  # the next horizon
    slots: Array  # the index of the score to which each walker adds; see `Block`
    slot_at_last_wall: Array  # the slot that the walker had when it last left the wall
    flagged: Array  # a buffer for the list of lanes that are at the wall or past a horizon
    count: Any  # counters of lanes .in_use, paths .started, and custom .jumps that are left
    cos: Array  # this round's directions
    sin: Array
    point: Array  # this and the next three are scratch vectors (2,) for one walker at the wall
    normal: Array
    move: Array
    scratch: Array


def new_lanes(n: int) -> Lanes:
    """The state for n lanes, of which none is in use yet."""
    state = *aligned(7, n), *aligned(3, n, dtype=np.int32), counters("in_use", "started", "jumps")
    return Lanes._make([*state, variates(n), variates(n), *np.empty((4, 2))])


@inline
def start_path(setting: Setting, lanes: Lanes, j: int) -> bool:
    """Start the next path in lane j, on a sphere of radius 0. Returns False if none is left."""
    path = lanes.count.started
    if path == setting.starts.shape[1]:
        return False
    lanes.x[j], lanes.y[j] = setting.starts[0, path], setting.starts[1, path]
    lanes.radius[j], lanes.clock[j], lanes.deadline[j] = 0.0, 0.0, setting.horizons[0]
    lanes.slots[j] = lanes.slot_at_last_wall[j] = path
    lanes.count.started += 1
    return True


@inline
def close_lane(lanes: Lanes, j: int) -> None:
    """Move the last walker into lane j, so that the lanes in use stay contiguous."""
    lanes.count.in_use -= 1
    last = lanes.count.in_use
    for array in lanes.x, lanes.y, lanes.radius, lanes.clock, lanes.deadline:
        array[j] = array[last]
    lanes.slots[j], lanes.slot_at_last_wall[j] = lanes.slots[last], lanes.slot_at_last_wall[last]


@inline
def next_horizon(setting: Setting, lanes: Lanes, j: int) -> bool:
    """Advance lane j to its next horizon and slot. Returns False if there is no next horizon."""
    paths = setting.starts.shape[1]
    passed = lanes.slots[j] // paths + 1
    if passed == len(setting.horizons):
        return False
    lanes.slots[j] += paths
    lanes.deadline[j] = setting.horizons[passed]
    return True


@inline
def record_source(out: Records, point: complex, walker: complex, time: float, slot: int) -> None:
    """Record a source point with weight `time`.

    The position of the `walker` goes into the unused `normals`, for `nl.trace`.
    """
    k = out.size[0]
    out.points[0, k], out.points[1, k] = point.real, point.imag
    out.normals[0, k], out.normals[1, k] = walker.real, walker.imag
    out.weights[k], out.slots[k], out.size[0] = time, slot, k + 1
