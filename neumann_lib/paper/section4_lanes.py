"""Section 4: the state of many walks on spheres that advance in lock step, one in each lane."""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array, aligned, counters
from ..runtime.jit import inline
from ..runtime.random import variates
from ..walks.records import Records

SHRINK = 1 - 2e-6  # directions are float32: a sphere that touched the wall might cross it


class Setting(NamedTuple):
    """What stays fixed during a batch."""

    rule: int  # at the wall; see section4_boundary
    jumps: Array  # (n, 5), of a custom rule; else empty
    h: float
    layer: float  # the thickness ε of the absorption layer
    as_paper: bool  # corners="paper"
    mixed: bool  # whether any face is Dirichlet
    slowness: float  # 1 / diffusion: scales times and weights alike
    starts: Array  # (2, paths)
    horizons: Array  # ends with the time at which walks stop, perhaps infinity
    exit_table: Array  # rows τ, x, y, continued cyclically by one column a lane
    durations: Array  # of the stored trajectories, increasing
    trajectories: Array  # their positions, complex


class Lanes(NamedTuple):
    """Each array has an entry for each lane, but for `count` and the last four."""

    x: Array
    y: Array
    last_x: Array  # the centre of the sphere just crossed
    last_y: Array
    radius: Array  # of the next sphere: the distance to the boundary
    clock: Array
    deadline: Array  # the next horizon
    slots: Array
    left_wall: Array  # the slot in which the walker last left the wall
    flagged: Array  # room for the list of lanes that need attention
    count: Any  # lanes .in_use, paths .started, and the custom .jumps that are left
    cos: Array  # this round's directions
    sin: Array
    point: Array  # room for the vectors of one walker at the wall
    normal: Array
    move: Array
    scratch: Array


def new_lanes(n: int) -> Lanes:
    """Room for n walkers, with none in use."""
    state = *aligned(7, n), *aligned(3, n, dtype=np.int32), counters("in_use", "started", "jumps")
    return Lanes._make([*state, variates(n), variates(n), *np.empty((4, 2))])


@inline
def start_path(setting: Setting, lanes: Lanes, j: int) -> bool:
    """Put the next path in lane j, with a first sphere of radius 0. False if none is left."""
    path = lanes.count.started
    if path == setting.starts.shape[1]:
        return False
    lanes.x[j], lanes.y[j] = setting.starts[0, path], setting.starts[1, path]
    lanes.radius[j], lanes.clock[j], lanes.deadline[j] = 0.0, 0.0, setting.horizons[0]
    lanes.slots[j] = lanes.left_wall[j] = path
    lanes.count.started += 1
    return True


@inline
def close_lane(lanes: Lanes, j: int) -> None:
    """Fill lane j with the last walker, so that those in use stay together."""
    lanes.count.in_use -= 1
    last = lanes.count.in_use
    for array in lanes.x, lanes.y, lanes.radius, lanes.clock, lanes.deadline:
        array[j] = array[last]
    lanes.slots[j], lanes.left_wall[j] = lanes.slots[last], lanes.left_wall[last]


@inline
def next_horizon(setting: Setting, lanes: Lanes, j: int) -> bool:
    """Turn lane j to its next horizon. False after the last."""
    paths = setting.starts.shape[1]
    passed = lanes.slots[j] // paths + 1
    if passed == len(setting.horizons):
        return False
    lanes.slots[j] += paths
    lanes.deadline[j] = setting.horizons[passed]
    return True


@inline
def record_source(out: Records, point: complex, walker: complex, time: float, slot: int) -> None:
    """Score f at `point` for this much time. The place of the `walker` is kept for `nl.trace`."""
    k = out.size[0]
    out.points[0, k], out.points[1, k] = point.real, point.imag
    out.normals[0, k], out.normals[1, k] = walker.real, walker.imag
    out.weights[k], out.slots[k], out.size[0] = time, slot, k + 1
