"""Section 4.2: crossing a sphere, with the time that this takes and the score of f on the way.

Equation (3) gives only the mean time, but a horizon needs the time itself. So the paper uses one
random point: ∫ f(B) dt up to the exit time τ has the same mean as τ f(B_{Uτ}), with U uniform. The
pair (τ, B_{Uτ}) comes from a table for the unit disc. It is scaled by the radius, and rotated
towards the point of exit.
"""

import numpy as np

from ..runtime.jit import inline
from ..runtime.random import Stream, uniform
from ..walks.records import Records
from .section4_lanes import Lanes, Setting, next_horizon, record_source


@inline
def cross_spheres(setting: Setting, lanes: Lanes, column: int, out: Records) -> None:
    """Move each walker to the edge of its sphere, and record one source point on the way.

    The walker in lane j leaves in the direction (cos[j], sin[j]), and reads the exit table at
    column + j. The point's weight is the time in the sphere, r²τ / diffusion.
    """
    n, m, table = lanes.count.in_use, out.size[0], setting.exit_table
    x, y, radius, cos, sin = lanes.x, lanes.y, lanes.radius, lanes.cos, lanes.sin
    tau, table_x, table_y = table[0][column:], table[1][column:], table[2][column:]
    xs, ys, weights, slots = out.points[0][m:], out.points[1][m:], out.weights[m:], out.slots[m:]
    for j in range(n):
        weights[j] = radius[j] * radius[j] * setting.slowness * tau[j]
        lanes.clock[j] += weights[j]
        slots[j] = lanes.slots[j]
    for j in range(n):
        xs[j] = x[j] + radius[j] * (table_x[j] * cos[j] - table_y[j] * sin[j])
        ys[j] = y[j] + radius[j] * (table_x[j] * sin[j] + table_y[j] * cos[j])
    for j in range(n):
        lanes.last_x[j], lanes.last_y[j] = x[j], y[j]
        x[j] += radius[j] * cos[j]
        y[j] += radius[j] * sin[j]
    out.normals[0, m], out.normals[1, m] = lanes.last_x[0], lanes.last_y[0]  # for `nl.trace`
    out.size[0] = m + n


@inline
def rescore_at_horizon(
    setting: Setting, lanes: Lanes, j: int, k: int, tau: float, stream: Stream, out: Records
) -> bool:
    """Replace source record k, for the sphere in which the walker in lane j passed a horizon.

    The source point must now come before the horizon. So it is read off the first stored trajectory
    that lasts at least `tau`, the exit time from the unit disc. If the walk goes on, each further
    interval between horizons gets a point of its own. Returns False if the walker passed the last
    horizon.
    """
    center = complex(lanes.last_x[j], lanes.last_y[j])
    spoke = complex(lanes.x[j], lanes.y[j]) - center
    duration, out.weights[k] = out.weights[k], 0.0
    rank = min(int(np.searchsorted(setting.durations, tau)), len(setting.durations) - 1)
    path = setting.trajectories[rank]
    since = entered = lanes.clock[j] - duration
    while True:
        until = min(lanes.deadline[j], lanes.clock[j])
        fraction = (since - entered + uniform(stream) * (until - since)) / duration
        position = path[max(min(int(fraction * len(path)), len(path) - 1), 0)]
        record_source(out, center + spoke * position, center, until - since, lanes.slots[j])
        if lanes.clock[j] < lanes.deadline[j]:
            return True
        if not next_horizon(setting, lanes, j):
            return False
        since = until
