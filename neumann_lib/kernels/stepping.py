"""The main loop of a reflected diffusion: passes over all walkers, then the few near a wall."""

from ..arrays import Array
from .geometry import Geometry
from .jit import inline, kernel, subroutine
from .moves import draw_durations, draw_moves
from .random import Stream
from .records import Records
from .walkers import CURSOR, DEAD, FILLED, INDEX, LIVE, ROUNDS, Coefficients, Rule, Walkers
from .walls import list_marked, mark_near, meet_walls


@inline
def _emit(w: Walkers, n: int, half: int, points: Array, weights: Array, slots: Array) -> None:
    start = w.counts[FILLED]
    for i in range(len(w.x)):
        x, out = w.x[i], points[i, start:]
        for j in range(n):
            out[j] = x[j]
    if len(weights):
        weights, slots = weights[start:], slots[start:]
        for j in range(n):
            weights[j], slots[j] = w.dt[j] if j < half else -w.dt[j], w.slots[j]
    w.counts[FILLED] += n


@subroutine
def _end_pairs_that_met(w: Walkers, half: int, rounding: float) -> None:
    apart, partners = w.sums[0], w.slots[half:]
    for j in range(half):
        apart[j] = 0.0
    for i in range(len(w.x)):
        x, y = w.x[i], w.x[i, half:]
        for j in range(half):
            apart[j] = max(apart[j], abs(x[j] - y[j]))
    for j in range(half):
        w.slots[j] = DEAD if apart[j] <= rounding else w.slots[j]
    for j in range(half):
        partners[j] = w.slots[j]


@inline
def _keep_living(values: Array, slots: Array, n: int) -> int:
    k = 0
    for j in range(n):
        alive = slots[j] != DEAD
        values[k & INDEX] = values[j]
        k += alive
    return k


@kernel
def drop_dead(w: Walkers) -> None:
    """Close up the ranks, keeping their order, and so the pairs."""
    n, dead = w.counts[LIVE], 0
    for j in range(n):
        dead += w.slots[j] == DEAD
    if dead:
        for i in range(len(w.x)):
            _keep_living(w.x[i], w.slots, n)
        _keep_living(w.dt, w.slots, n)
        w.counts[LIVE] = _keep_living(w.slots, w.slots, n)


@kernel
def advance(
    geo: Geometry,
    coef: Coefficients,
    rule: Rule,
    w: Walkers,
    stream: Stream,
    points: Array,
    weights: Array,
    slots: Array,
    hits: Records,
    exits: Records,
    once: bool,
) -> bool:
    """Step until a buffer is full or the walk is over; or `once`. True if there is room for more.

    A step that overflows `hits` is taken up again, from its cursor, by the next call.
    """
    counts = w.counts
    while counts[ROUNDS] and counts[LIVE]:
        n = counts[LIVE]
        half = n // 2 if rule.paired else n
        if counts[CURSOR] < 0:
            if counts[FILLED] + n > points.shape[1]:
                return False
            # An exponential step scores the source where it ends, and a fixed one where it starts.
            if rule.exponential:
                _emit(w, n, half, points, weights, slots)
            draw_durations(geo, rule, w, n, stream)
            if not rule.exponential:
                _emit(w, n, half, points, weights, slots)
            draw_moves(coef, rule, w, n, stream)
            mark_near(geo, w, n)
            list_marked(w, n)
        if not meet_walls(geo, coef.at_wall, rule, w, hits, exits, stream):
            return False
        for i in range(len(w.x)):
            x, move = w.x[i], w.move[i]
            for j in range(n):
                x[j] += move[j]
        if rule.paired:
            _end_pairs_that_met(w, half, 16 * geo.slack)
        drop_dead(w)
        counts[CURSOR] = -1
        counts[ROUNDS] -= 1
        if once:
            return counts[FILLED] + counts[LIVE] <= points.shape[1]
    return False
