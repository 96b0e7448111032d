"""Walk on spheres in the plane, many walkers in lock step.

A round moves every lane by one sphere, in loops that vectorise. Only the few lanes that then
stand at the wall or past a horizon are handled one by one.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .geometry import (
    BALL,
    BOX,
    REFLECTING,
    Geometry,
    center,
    face_depth,
    first_hit,
    nearest,
    project,
    radius,
)
from .jit import aligned, inline, kernel
from .random import Stream, fill_directions, uniform, variates
from .records import Records, record

FD1, FD2, DIAMOND, FD3, KINETIC = range(5)
MOST_BOUNCES = 500  # of one jump; a wedge of angle θ takes up to π/θ
SHRINK = 1 - 2e-6  # directions are float32: a sphere that touched the wall might cross it


class Setting(NamedTuple):
    rule: int
    h: float
    layer: float
    as_paper: bool
    mixed: bool  # whether any face is Dirichlet
    slowness: float  # 1 / diffusion: scales times and weights alike
    starts: Array  # (2, paths)
    horizons: Array  # ends with the time at which walks stop, perhaps infinity
    law: Array  # rows τ, x, y of the exit table, continued cyclically by one column a lane
    durations: Array  # of the stored trajectories, increasing
    trajectories: Array  # their positions, complex


class Lanes(NamedTuple):
    x: Array
    y: Array
    last_x: Array  # the centre of the sphere just crossed
    last_y: Array
    gap: Array  # distance to the boundary
    clock: Array
    deadline: Array  # the next horizon
    slots: Array
    left_wall: Array  # the slot in which the walker last left the wall
    flagged: Array  # room for the list of lanes that need attention
    counts: Array  # lanes in use, paths started
    cos: Array  # this round's directions
    sin: Array
    point: Array  # room for three vectors
    normal: Array
    move: Array


def new_lanes(n: int) -> Lanes:
    state = *aligned(7, n), *aligned(3, n, dtype=np.int32), np.zeros(2, np.int64)
    return Lanes._make([*state, variates(n), variates(n), *np.empty((3, 2))])


@kernel
def advance(
    geo: Geometry,
    setting: Setting,
    lanes: Lanes,
    stream: Stream,
    sources: Records,
    fluxes: Records,
    exits: Records,
    block: int,
) -> int:
    """Walk until about `block` records are written, and return the number of spheres.

    For a lone walker, the `normals` of the source records hold the centres of its spheres.
    """
    while lanes.counts[0] < len(lanes.x) and _start(setting, lanes, lanes.counts[0]):
        lanes.counts[0] += 1
    steps, samples = 0, setting.law.shape[1] - len(lanes.x)
    # Asked once, not once a path: from the centre of a regular polygon, all edges are nearest.
    lanes.point[0], lanes.point[1] = setting.starts[0, 0], setting.starts[1, 0]
    start, start_gap = complex(lanes.point[0], lanes.point[1]), nearest(geo, lanes.point)[0]
    # The table is in random order, so a block reads consecutive columns, which the cache likes.
    offset = int(uniform(stream) * samples)
    while lanes.counts[0] and max(sources.size[0], fluxes.size[0]) < block:
        n, first = lanes.counts[0], sources.size[0]
        column = (offset + steps) % samples
        fill_directions(stream, lanes.cos, lanes.sin, n)
        _cross_spheres(setting, lanes, column, sources)
        _measure_gaps(geo, lanes, n, start, start_gap)
        for k in range(_flag(lanes, setting.layer) - 1, -1, -1):  # the last lane may fill a hole
            j = lanes.flagged[k]
            alive = lanes.clock[j] < lanes.deadline[j] or _redo_sphere(
                setting, lanes, j, first + j, setting.law[0, column + j], stream, sources
            )
            if not alive and setting.as_paper:
                _finish_excursion(geo, setting, lanes, j, stream)
            if (alive or setting.as_paper) and lanes.gap[j] <= setting.layer:
                alive = _at_wall(geo, setting, lanes, j, stream, sources, fluxes, exits)
            if not alive and not _start(setting, lanes, j):
                _drop(lanes, j)
        steps += n
    return steps


@inline
def _start(setting: Setting, lanes: Lanes, j: int) -> bool:
    """Put the next path, if there is one, in lane j. Its first sphere has radius 0."""
    path = lanes.counts[1]
    if path == setting.starts.shape[1]:
        return False
    lanes.x[j], lanes.y[j], lanes.slots[j] = setting.starts[0, path], setting.starts[1, path], path
    lanes.gap[j], lanes.clock[j], lanes.deadline[j] = 0.0, 0.0, setting.horizons[0]
    lanes.left_wall[j], lanes.counts[1] = path, path + 1
    return True


@inline
def _drop(lanes: Lanes, j: int) -> None:
    last = lanes.counts[0] = lanes.counts[0] - 1
    for array in lanes.x, lanes.y, lanes.gap, lanes.clock, lanes.deadline:
        array[j] = array[last]
    lanes.slots[j], lanes.left_wall[j] = lanes.slots[last], lanes.left_wall[last]


@inline
def _cross_spheres(setting: Setting, lanes: Lanes, column: int, out: Records) -> None:
    """Move each lane to its sphere's rim, and record one point on the way, weighted by the time."""
    n, m, x, y, gap = lanes.counts[0], out.size[0], lanes.x, lanes.y, lanes.gap
    cos, sin = lanes.cos, lanes.sin
    tau, a, b = setting.law[0][column:], setting.law[1][column:], setting.law[2][column:]
    xs, ys, weights, slots = out.points[0][m:], out.points[1][m:], out.weights[m:], out.slots[m:]
    for j in range(n):
        weights[j] = gap[j] * gap[j] * setting.slowness * tau[j]
        lanes.clock[j] += weights[j]
        slots[j] = lanes.slots[j]
    for j in range(n):
        xs[j] = x[j] + gap[j] * (a[j] * cos[j] - b[j] * sin[j])
        ys[j] = y[j] + gap[j] * (a[j] * sin[j] + b[j] * cos[j])
    for j in range(n):
        lanes.last_x[j], lanes.last_y[j] = x[j], y[j]
        x[j] += gap[j] * cos[j]
        y[j] += gap[j] * sin[j]
    out.normals[0, m], out.normals[1, m] = lanes.last_x[0], lanes.last_y[0]
    out.size[0] = m + n


@inline
def _box_gap(geo: Geometry, x: float, y: float) -> float:
    return min(min(x - geo.lower[0], geo.upper[0] - x), min(y - geo.lower[1], geo.upper[1] - y))


@inline
def _measure_gaps(geo: Geometry, lanes: Lanes, n: int, start: complex, start_gap: float) -> None:
    x, y, gap = lanes.x, lanes.y, lanes.gap
    if geo.kind == BOX:
        for j in range(n):
            gap[j] = SHRINK * _box_gap(geo, x[j], y[j])
    elif geo.kind == BALL:
        cx, cy, rim = center(geo, 0), center(geo, 1), radius(geo)
        for j in range(n):
            gap[j] = SHRINK * (rim - np.sqrt((x[j] - cx) ** 2 + (y[j] - cy) ** 2))
    else:
        for j in range(n):
            lanes.point[0], lanes.point[1] = x[j], y[j]
            known = complex(x[j], y[j]) == start
            gap[j] = SHRINK * (start_gap if known else nearest(geo, lanes.point)[0])


@inline
def _flag(lanes: Lanes, layer: float) -> int:
    """List the lanes at the wall or past a horizon, without a branch to mispredict."""
    n, flagged, count = lanes.counts[0], lanes.flagged, np.uint32(0)
    for j in range(n):
        flagged[j] = (lanes.gap[j] <= layer) | (lanes.clock[j] >= lanes.deadline[j])
    for j in range(n):
        flag, flagged[count] = np.uint32(flagged[j]), j
        count += flag
    return int(count)


@inline
def _source(out: Records, point: complex, middle: complex, weight: float, slot: int) -> None:
    k = out.size[0]
    out.points[0, k], out.points[1, k] = point.real, point.imag
    out.normals[0, k], out.normals[1, k] = middle.real, middle.imag
    out.weights[k], out.slots[k], out.size[0] = weight, slot, k + 1


@inline
def _next_horizon(setting: Setting, lanes: Lanes, j: int) -> bool:
    """Turn to the next horizon; false after the last."""
    paths = setting.starts.shape[1]
    passed = lanes.slots[j] // paths + 1
    if passed == len(setting.horizons):
        return False
    lanes.slots[j] += paths
    lanes.deadline[j] = setting.horizons[passed]
    return True


@inline
def _redo_sphere(
    setting: Setting, lanes: Lanes, j: int, k: int, tau: float, stream: Stream, out: Records
) -> bool:
    """Lane j passed a horizon inside the sphere of record k. Score that sphere again, one point
    between horizons, along the stored trajectory whose duration is next to `tau`."""
    middle = complex(lanes.last_x[j], lanes.last_y[j])
    spoke = complex(lanes.x[j], lanes.y[j]) - middle
    duration, out.weights[k] = out.weights[k], 0.0
    rank = min(int(np.searchsorted(setting.durations, tau)), len(setting.durations) - 1)
    path = setting.trajectories[rank]
    since = entered = lanes.clock[j] - duration
    while True:
        until = min(lanes.deadline[j], lanes.clock[j])
        fraction = (since - entered + uniform(stream) * (until - since)) / duration
        position = path[max(min(int(fraction * len(path)), len(path) - 1), 0)]
        _source(out, middle + spoke * position, middle, until - since, lanes.slots[j])
        if lanes.clock[j] < lanes.deadline[j]:
            return True
        if not _next_horizon(setting, lanes, j):
            return False
        since = until


@inline
def _finish_excursion(
    geo: Geometry, setting: Setting, lanes: Lanes, j: int, stream: Stream
) -> None:
    """Walk on from the last horizon to the wall, with the clock stopped and no source."""
    lanes.clock[j] = lanes.deadline[j]
    while lanes.gap[j] > setting.layer:
        angle = 2 * np.pi * uniform(stream)
        lanes.x[j] = lanes.point[0] = lanes.x[j] + lanes.gap[j] * np.cos(angle)
        lanes.y[j] = lanes.point[1] = lanes.y[j] + lanes.gap[j] * np.sin(angle)
        lanes.gap[j] = SHRINK * nearest(geo, lanes.point)[0]


@inline
def _draw_jump(rule: int, stream: Stream) -> tuple[float, float, float, float, float]:
    """A rule of section 4.3 for h = 1: the step inward and the step along the wall; the weight of
    g; the time, which is the weight of f; and how far inward f is taken."""
    if rule == FD1:
        return 1.0, 0.0, 2.0, 0.0, 0.0
    u = uniform(stream)
    if rule == KINETIC:
        flight, angle = -np.log(uniform(stream)), np.pi * (u - 0.5)
        return flight * np.cos(angle), flight * np.sin(angle), 4 / np.pi, 1.0, 0.0
    if rule == DIAMOND:
        if u > 0.5:
            return 1.0, 0.0, 1.0, 0.5, 0.0
        return 1e-9, np.copysign(1.0, u - 0.25), 1.0, 0.5, 0.0  # a slide, just clear of the wall
    return 1.0, np.copysign(1.0, u - 0.5), 2.0, 1.0 if rule == FD3 else 0.0, 1.0


@inline
def _aim(geo: Geometry, lanes: Lanes, inward: float, along: float) -> tuple[float, int]:
    """Set `lanes.move`, and find the first wall in its way."""
    nx, ny = lanes.normal[0], lanes.normal[1]
    lanes.move[0], lanes.move[1] = -inward * nx - along * ny, -inward * ny + along * nx
    x, y = lanes.point[0] + lanes.move[0], lanes.point[1] + lanes.move[1]
    if geo.kind == BOX and _box_gap(geo, x, y) >= 0:  # the common case, and much the quickest
        return 1.0, -1
    return first_hit(geo, lanes.point, lanes.move)


@inline
def _ends_walk(geo: Geometry, face: int) -> bool:
    return face >= 0 and geo.parts[face] != REFLECTING


@inline
def _halve(geo: Geometry, setting: Setting, lanes: Lanes, inward: float, along: float) -> float:
    """The h of this jump. If none is small enough, as at a sharp vertex, it stays whole."""
    h = setting.h
    while h > setting.layer:
        if setting.as_paper and setting.rule != DIAMOND:  # no slide fits along a bent wall
            blocked = _aim(geo, lanes, h * inward, h * along)[1] >= 0
        else:  # both sides are tried: a test of the side drawn would push walks one way
            blocked = setting.mixed and (
                _ends_walk(geo, _aim(geo, lanes, h, h)[1])
                or _ends_walk(geo, _aim(geo, lanes, h, -h)[1])
            )
        if not blocked:
            return h
        h /= 2
    return setting.h


@inline
def _at_wall(
    geo: Geometry,
    setting: Setting,
    lanes: Lanes,
    j: int,
    stream: Stream,
    sources: Records,
    fluxes: Records,
    exits: Records,
) -> bool:
    """Lane j is in the absorption layer: end its walk, or score and jump. False if it ended."""
    point, normal = lanes.point, lanes.normal
    slot = lanes.left_wall[j] if setting.as_paper else lanes.slots[j]
    point[0], point[1] = lanes.x[j], lanes.y[j]
    face = nearest(geo, point)[1]
    project(geo, face, point, normal)
    if not _ends_walk(geo, face):
        inward, along, flux, time, depth = _draw_jump(setting.rule, stream)
        h = _halve(geo, setting, lanes, inward, along)
        record(fluxes, point, normal, flux * h * setting.slowness, slot, sources.size[0])

        foot = complex(point[0], point[1])
        inner = foot + _aim(geo, lanes, depth * h, 0.0)[0] * complex(lanes.move[0], lanes.move[1])
        end = lanes.clock[j] + time * h * h * setting.slowness
        while end >= lanes.deadline[j]:
            _source(sources, inner, foot, lanes.deadline[j] - lanes.clock[j], lanes.slots[j])
            lanes.clock[j] = lanes.deadline[j]
            if not _next_horizon(setting, lanes, j):
                return False
        _source(sources, inner, foot, end - lanes.clock[j], lanes.slots[j])
        lanes.clock[j], lanes.left_wall[j] = end, lanes.slots[j]

        fraction, face = _aim(geo, lanes, h * inward, h * along)
        if face < 0:
            point[0] += lanes.move[0]
            point[1] += lanes.move[1]
        else:
            face = _mirror(geo, setting, lanes, fraction, face, slot, sources.size[0], fluxes)
    if _ends_walk(geo, face):
        if lanes.clock[j] < lanes.deadline[j]:
            record(exits, point, normal, 1.0, lanes.slots[j], geo.parts[face])
        return False
    gap = _box_gap(geo, point[0], point[1]) if geo.kind == BOX else nearest(geo, point)[0]
    lanes.x[j], lanes.y[j], lanes.gap[j] = point[0], point[1], SHRINK * gap
    return True


@kernel
def _mirror(
    geo: Geometry,
    setting: Setting,
    lanes: Lanes,
    fraction: float,
    face: int,
    slot: int,
    tag: int,
    fluxes: Records,
) -> int:
    """Finish a move that meets `face`, by images. Returns the Dirichlet face it stops at, or -1.

    A target at depth d behind a wall has u(target) = u(image) + 4 d g + O(d³), so the rule
    keeps its order at a corner.
    """
    point, normal, move = lanes.point, lanes.normal, lanes.move
    for _ in range(MOST_BOUNCES):
        x, y = point[0] + fraction * move[0], point[1] + fraction * move[1]
        if face < 0 or _ends_walk(geo, face):
            point[0], point[1] = x, y
            return face
        target_x, target_y = point[0] + move[0], point[1] + move[1]
        point[0], point[1] = target_x, target_y
        behind = max(-face_depth(geo, face, point), 0.0)
        project(geo, face, point, normal, True)
        record(fluxes, point, normal, 4 * behind * setting.slowness, slot, tag)
        point[0], point[1] = x, y
        move[0] = target_x - 2 * behind * normal[0] - x
        move[1] = target_y - 2 * behind * normal[1] - y
        fraction, face = first_hit(geo, point, move)
    return -1
