"""What the walls do to one step: reflection, local time and the exit by a Dirichlet part.

A move bounces off the walls like a billiard ball, which is the paper's symmetrisation repeated.
It cannot cross a wall, however thin. Mirroring an overshoot y pushes the walker by 2y, and at a
flat wall that is on average exactly the push of the reflected motion: a local time with no kernel.
"""

import numpy as np

from ..arrays import Array
from . import geometry
from .geometry import BALL, BOX, POLYGON, REFLECTING, Geometry, face_depth, project
from .jit import few, inline, subroutine
from .random import Stream, normal, uniform
from .records import Records, record
from .walkers import CURSOR, DEAD, FILLED, INDEX, LIVE, MARKED, MAX_BOUNCES, Rule, Walkers

MOST_FACING = 8  # edges; the centre of a regular polygon faces all, and must not be tested on all
TOUCH = 6.0  # a bridge touches with probability below exp(−12) once r₀ r₁ > TOUCH · variance


@subroutine
def mark_near(geo: Geometry, w: Walkers, n: int) -> None:
    """Mark the walkers whose step might involve a wall."""
    near, variance = w.near, w.variance
    if geo.kind == BOX:
        for j in range(n):
            near[j] = False
        for i in range(len(w.x)):
            x, move, low, high = w.x[i], w.move[i], geo.lower[i], geo.upper[i]
            touch_low = TOUCH * (geo.parts[2 * i] != REFLECTING)
            touch_high = TOUCH * (geo.parts[2 * i + 1] != REFLECTING)
            for j in range(n):
                below, above = x[j] - low, high - x[j]
                near[j] |= (below * (below + move[j]) <= touch_low * variance[j]) | (
                    above * (above - move[j]) <= touch_high * variance[j]
                )
        return
    if geo.kind == BALL:
        before, after, radius = w.sums[0], w.sums[1], geometry.radius(geo)
        touch = TOUCH * (geo.parts[0] != REFLECTING)
        for j in range(n):
            before[j] = after[j] = 0.0
        for i in range(len(w.x)):
            x, move, middle = w.x[i], w.move[i], geometry.center(geo, i)
            for j in range(n):
                before[j] += (x[j] - middle) ** 2
                after[j] += (x[j] - middle + move[j]) ** 2
        for j in range(n):
            r0, r1 = radius - np.sqrt(before[j]), radius - np.sqrt(after[j])
            near[j] = max(r0, 0.0) * r1 <= touch * variance[j]
        return
    for j in range(n):
        wall, way_out = geometry.clearances(geo, w.x[0, j], w.x[1, j])
        length = np.sqrt(w.move[0, j] ** 2 + w.move[1, j] ** 2)
        near[j] = (wall <= length) | _may_touch(way_out, length, variance[j])


@inline
def _may_touch(distance: float, length: float, variance: float) -> bool:
    return max(distance, 0.0) * (distance - length) <= TOUCH * variance


@inline
def _first_passage(r0: float, r1: float, variance: float, stream: Stream) -> float:
    """When a Brownian bridge that meets a wall first does, as a fraction of the step.

    Its ends are r0 and r1 from the wall. The odds t / (1 − t) are inverse Gaussian, and are drawn
    as Michael, Schucany and Haas (1976) do.
    """
    product, h = r0 * r1, variance * (normal(stream) ** 2 + 1e-30) / 2
    root = product + h + np.sqrt(h * (h + 2 * product))
    early = uniform(stream) * (product + root) <= root
    return (r0 * r0 if early else root) / (root + (r0 * r0 if early else r1 * r1))


@inline
def _conormal(a: Array, j: int, outward: Array, out: Array) -> float:
    """Fill `out` with a n / (n·a n), and return n·a n."""
    k = j if a.shape[2] > 1 else 0
    if len(a) == 1:
        for i in range(few(out)):
            out[i] = outward[i]
        return a[0, 0, k]
    across = 0.0
    for i in range(few(out)):
        out[i] = 0.0
        for m in range(few(out)):
            out[i] += a[i, m, k] * outward[m]
        across += out[i] * outward[i]
    for i in range(few(out)):
        out[i] /= across
    return across


@inline
def _place(
    geo: Geometry, face: int, w: Walkers, j: int, now: float, then: float, stream: Stream
) -> None:
    """Draw the spot on `face` at which the bridge is at time `then`; the walker is at `now`."""
    point, move, spot, outward, conormal = _vectors(w)
    if geometry.face_length(geo, face) < 2 * w.spread[j]:
        _foot(geo, face, w)  # folded into a short edge, a spot would lose track of the walker
        return
    wobble = w.spread[j] * np.sqrt(then * (1 - then))
    for i in range(few(spot)):
        spot[i] = point[i] + (then - now) * move[i] + wobble * normal(stream)
    depth = face_depth(geo, face, spot)
    for i in range(few(spot)):
        spot[i] += depth * conormal[i]
    project(geo, face, spot, outward, True)


@inline
def _vectors(w: Walkers) -> tuple[Array, Array, Array, Array, Array]:
    return w.vectors[0], w.vectors[1], w.vectors[2], w.vectors[3], w.vectors[4]


@inline
def _foot(geo: Geometry, face: int, w: Walkers) -> None:
    point, _, spot, outward, _ = _vectors(w)
    for i in range(few(spot)):
        spot[i] = point[i]
    project(geo, face, spot, outward)


@inline
def _leave(geo: Geometry, face: int, w: Walkers, j: int, exits: Records, again: bool) -> None:
    exits.size[0] -= again  # an earlier exit in the same step replaces the one found before
    record(exits, w.vectors[2], w.vectors[3], 1.0, w.slots[j], geo.parts[face])


@inline
def _touch(geo: Geometry, a: Array, w: Walkers, j: int, exits: Records, stream: Stream) -> float:
    """The Brownian-bridge test: when, if at all, the step touched a Dirichlet part uncrossed."""
    point, move, spot, outward, conormal = _vectors(w)
    length, exit_time = 0.0, np.inf
    for i in range(few(move)):
        length += move[i] ** 2
    length = np.sqrt(length)
    if geo.kind == POLYGON:
        way_out = geometry.clearances(geo, point[0], point[1])[1]
        if not _may_touch(way_out, length, w.variance[j]):
            return exit_time
    reach = length + np.sqrt(TOUCH * w.variance[j])
    face = -1
    for _ in range(MOST_FACING if geo.kind == POLYGON else len(geo.parts)):
        face = geometry.next_facing(geo, point, reach, face)
        if face < 0:
            break
        if geo.parts[face] != REFLECTING:
            for i in range(few(spot)):
                spot[i] = point[i] + move[i]
            r0, r1 = max(face_depth(geo, face, point), 0.0), face_depth(geo, face, spot)
            if r0 <= geo.slack or 0 < r0 * r1 < TOUCH * w.variance[j]:
                _foot(geo, face, w)
                variance = _conormal(a, j, outward, conormal) * w.duration[j]
                if r0 <= geo.slack:
                    _leave(geo, face, w, j, exits, exit_time < np.inf)
                    return 0.0
                chance = np.exp(-2 * r0 * r1 / variance)
                if uniform(stream) <= chance and geometry.sees(geo, point, spot):
                    then = _first_passage(r0, r1, variance, stream)
                    if then < exit_time:
                        _place(geo, face, w, j, 0.0, then, stream)
                        _leave(geo, face, w, j, exits, exit_time < np.inf)
                        exit_time = then
    return exit_time


@inline
def _bounce(
    geo: Geometry,
    a: Array,
    rule: Rule,
    w: Walkers,
    j: int,
    sign: float,
    hits: Records,
    exits: Records,
    stream: Stream,
) -> None:
    """Take walker j through its move, and record what happens on the way."""
    point, move, spot, outward, conormal = _vectors(w)
    for i in range(few(point)):
        point[i], move[i] = w.x[i, j], w.move[i, j]
    exit_time = _touch(geo, a, w, j, exits, stream) if len(exits.weights) else np.inf
    first, now = hits.size[0], 0.0
    for _ in range(MAX_BOUNCES):
        for i in range(few(point)):
            spot[i] = (1 - now) * move[i]
        fraction, face = geometry.first_hit(geo, point, spot)
        for i in range(few(point)):
            point[i] += fraction * spot[i]
        if face < 0:
            break
        now += (1 - now) * fraction
        project(geo, face, point, outward)
        across, speed = _conormal(a, j, outward, conormal), 0.0
        for i in range(few(point)):
            speed += move[i] * outward[i]
        speed = max(speed, 0.0)
        approach, overshoot, variance = now * speed, (1 - now) * speed, across * w.duration[j]
        leaves = geo.parts[face] != REFLECTING
        if leaves or rule.local_time:
            # Weighted by the overshoot, the last time at the wall has the law of the local time.
            r0, r1 = (approach, overshoot) if leaves else (overshoot, approach)
            then = _first_passage(r0, r1, variance, stream)
            then = then if leaves else 1 - then
            if then < exit_time:
                _place(geo, face, w, j, now, then, stream)
                if leaves:
                    _leave(geo, face, w, j, exits, exit_time < np.inf)
                    exit_time = then
                else:
                    w.times[hits.size[0] - first] = then
                    weight = sign * 4 * overshoot / across
                    record(hits, spot, outward, weight, w.slots[j], w.counts[FILLED])
        for i in range(few(point)):
            move[i] -= 2 * speed * conormal[i]
    if exit_time < np.inf:
        w.slots[j] = DEAD
        for k in range(first, hits.size[0]):
            hits.weights[k] *= w.times[k - first] < exit_time
    for i in range(few(point)):
        w.x[i, j], w.move[i, j] = min(max(point[i], geo.lower[i]), geo.upper[i]), 0.0


@subroutine
def meet_walls(
    geo: Geometry, a: Array, rule: Rule, w: Walkers, hits: Records, exits: Records, stream: Stream
) -> bool:
    """Move the marked walkers. If `hits` fills up, leave the cursor on the next; return False."""
    n, room = w.counts[LIVE], len(hits.weights) - MAX_BOUNCES - few(geo.parts)
    for k in range(w.counts[CURSOR], w.counts[MARKED]):
        if hits.size[0] > room:
            w.counts[CURSOR] = k
            return False
        j = w.marked[k] & INDEX
        _bounce(
            geo, a, rule, w, j, -1.0 if rule.paired and 2 * j >= n else 1.0, hits, exits, stream
        )
    return True


@subroutine
def list_marked(w: Walkers, n: int) -> None:
    count, words = 0, w.near_words
    for j in range(n, n + 8):
        w.near[j] = False
    for word in range((n + 7) // 8):  # eight marks at a time, as most are off
        if words[word]:
            for j in range(8 * word, 8 * word + 8):
                w.marked[count & INDEX] = j
                count += w.near[j & INDEX]
    w.counts[CURSOR], w.counts[MARKED] = 0, count
