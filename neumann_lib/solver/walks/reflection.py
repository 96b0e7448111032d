"""What the walls do to one step: reflection, local time and the exit by a Dirichlet part.

A move bounces off the walls like a billiard ball, which is the paper's symmetrisation repeated;
see `bounce`. It cannot cross a wall, however thin. Mirroring an overshoot y *pushes* the walker
by 2y. At a flat wall that is on average exactly the push of the reflected diffusion, so it gives
the local time without the paper's smoothing kernel.

Between the ends of a step the path is a Brownian bridge. That tells when and where a wall was met,
and whether a Dirichlet wall was touched by a step that did not cross it. This test (Gobet, 2001)
gives exits order 1 in dt, in place of ½. Times are fractions of the step.
"""

from typing import Any, NamedTuple

import numpy as np

from ..geometry import queries
from ..geometry.queries import NO_FACE, REFLECTING, TOUCH, face_depth, may_touch, project
from ..problems.patches import Patches, patch_part_at
from ..runtime.arrays import Array, aligned, counters
from ..runtime.jit import indices, inline, stage, subroutine
from ..runtime.random import Stream, normal, uniform
from .blocks import Records, new_records, record
from .interfaces import (
    first_interface,
    has_room_at_interfaces,
    is_behind_interface,
    mark_near_interface,
    meet_interface,
    touch_interface,
)
from .moves import conormal
from .walkers import DEAD, NON_NEGATIVE, Flight, Lane, Step, Walkers, dot, time_at

# The most bounces in one step. Only a move that grazes the wall of a ball needs more, and it then
# stops on the wall.
MAX_BOUNCES = 1000
# A fraction of a step. Almost no walker meets a wall sooner, unless it has started on the wall.
AT_ONCE = 1e-4


NEVER = np.inf  # the exit time of a walker that does not exit in this step
# The most faces that are tested for a touch in a domain that is not convex. A point may face very
# many, as the centre of a regular polygon does.
MOST_FACING = 8


class Marks(NamedTuple):
    """A boolean flag for each point, and a buffer for the indices of the flagged points."""

    flags: Array
    words: Array  # `flags`, seen eight at a time as 64-bit integers
    listed: Array


def new_marks(points: int) -> Marks:
    """Buffers to mark this many points."""
    words = aligned(points // 8 + 2, dtype=np.uint64)
    return Marks(words.view(np.bool_), words, np.empty(points + 1, np.int32))


@stage
def list_marked(marks: Marks, points: int) -> int:
    """Write the marked indices below `points` into `marks.listed`, and return their count."""
    count = 0
    for j in range(points, points + 8):
        marks.flags[j] = False
    for word in range((points + 7) // 8):  # test eight flags at a time, since most are False
        if marks.words[word]:
            for j in range(8 * word, 8 * word + 8):
                marks.listed[count & NON_NEGATIVE] = j
                count += marks.flags[j & NON_NEGATIVE]
    return count


class Walls(NamedTuple):
    """The buffers for reflecting one step of a batch, and the local time that is recorded."""

    local_time: bool  # whether to record the local time
    pushes: Records  # each reflection, weighted by its local time
    push_times: Array  # when in its step each reflection took place
    marks: Marks  # the walkers that may meet a wall
    queue: Any  # counters: the .length of `marks.listed`, and the .next entry to follow
    flight: Flight
    patches: Patches | None


def new_walls(
    d: int, lanes: int, capacity: int, local_time: bool, patches: Patches | None
) -> Walls:
    """Buffers with room for `capacity` reflections, plus the most that one more walker can add."""
    pushes, times = new_records(d, capacity + MAX_BOUNCES), np.empty(capacity + MAX_BOUNCES)
    queue, flight = counters("length", "next"), Flight(*np.empty((5, d)))
    return Walls(local_time, pushes, times, new_marks(lanes), queue, flight, patches)


@inline
def is_unfinished(walls: Walls) -> bool:
    """Whether `reflect` ran out of room in the middle of a step, and must go on with it."""
    return walls.queue.next < walls.queue.length


@stage
def reflect(
    geometry: Any,
    diffusion: Any,
    walkers: Walkers,
    step: Step,
    walls: Walls,
    stream: Stream,
    exits: Records | None,
) -> bool:
    """Take every walker through its move, mirrored in the walls. One that exits becomes DEAD.

    Returns False if `walls.pushes` is full. Empty it and call again to finish the step.
    `exits` is None if there is no Dirichlet part, and then no code for exits is compiled.
    """
    n = walkers.count.live
    if not is_unfinished(walls):
        flags = walls.marks.flags[:n]
        queries.mark_moves(geometry, walkers.x, step.move, step.variance, step.scratch, flags)
        mark_near_interface(diffusion, step, flags)
        walls.queue.next, walls.queue.length = 0, list_marked(walls.marks, n)
    _follow_marked(geometry, diffusion, walkers, step, walls, stream, exits)
    if is_unfinished(walls):
        return False
    for i in range(len(walkers.x)):
        x, move = walkers.x[i], step.move[i]
        for j in range(n):
            x[j] += move[j]
    return True


@subroutine
def _follow_marked(
    geometry: Any,
    diffusion: Any,
    walkers: Walkers,
    step: Step,
    walls: Walls,
    stream: Stream,
    exits: Records | None,
) -> None:
    """Move the marked walkers one by one, for as long as the buffers have room for their records.

    Their entries in `step.move` are set to zero, so that `reflect` does not move them again.
    """
    queue, pushes, flight = walls.queue, walls.pushes, walls.flight
    while queue.next < queue.length and pushes.size[0] + MAX_BOUNCES <= len(pushes.weights):
        if not has_room_at_interfaces(diffusion, MAX_BOUNCES):
            break
        j = walls.marks.listed[queue.next] & NON_NEGATIVE
        queue.next += 1
        time_left = walkers.time_left[j] if len(walkers.time_left) else np.inf
        duration, spread, variance = step.duration[j], step.spread[j], step.variance[j]
        lane = Lane(
            j, walkers.slots[j], duration, spread, variance, time_left, walkers.count.filled
        )
        for i in indices(flight.point):
            flight.point[i], flight.move[i] = walkers.x[i, j], step.move[i, j]

        first_push = pushes.size[0]
        exit_time = bounce(walls, geometry, diffusion, lane, stream, exits)
        if exit_time < NEVER:
            walkers.slots[j] = DEAD
            for k in range(first_push, pushes.size[0]):  # a push after the exit does not count
                pushes.weights[k] *= walls.push_times[k] < exit_time

        for i in indices(flight.point):
            walkers.x[i, j] = min(max(flight.point[i], geometry.lower[i]), geometry.upper[i])
            step.move[i, j] = 0.0


@stage
def bounce(
    walls: Walls,
    geometry: Any,
    diffusion: Any,
    lane: Lane,
    stream: Stream,
    exits: Records | None,
) -> float:
    """Follow one walker's move through walls and interfaces; return its exit time, or NEVER."""
    flight, now, exit_time = walls.flight, 0.0, NEVER
    if exits is not None:
        exit_time = touch_test(walls, geometry, diffusion, lane, stream, exits)
    was_turned = touch_interface(diffusion, lane, flight, stream)
    for _ in range(MAX_BOUNCES):
        to_wall, face = next_wall(geometry, flight, now)
        sooner = first_interface(
            diffusion, lane, flight.point, flight.spot, to_wall, flight.outward
        )
        now = fly(flight, now, sooner)
        # The move meets an interface before any wall. A move that `touch_interface` turned does not
        # record a local time, because the moves that cross unaided account for all of it.
        if sooner < to_wall:
            is_scored = walls.local_time and now < exit_time
            meet_interface(
                diffusion, lane, flight, now, is_scored and not was_turned, is_scored, stream
            )
            was_turned = False
        elif face == NO_FACE:
            break
        else:
            exit_time = meet_wall(
                walls, geometry, diffusion, lane, face, now, exit_time, stream, exits
            )
    return exit_time


@stage
def next_wall(geometry: Any, flight: Flight, now: float) -> tuple[float, int]:
    """The fraction of the remaining move at which it meets a wall, and that face or NO_FACE.

    The remaining move is left in `flight.spot`, for `fly`.
    """
    for i in indices(flight.point):
        flight.spot[i] = (1 - now) * flight.move[i]
    return queries.first_hit(geometry, flight.point, flight.spot)


@stage
def fly(flight: Flight, now: float, fraction: float) -> float:
    """Move the walker by this fraction of its remaining move, and return the new time."""
    for i in indices(flight.point):
        flight.point[i] += fraction * flight.spot[i]
    return now + (1 - now) * fraction


@stage
def meet_wall(
    walls: Any,
    geometry: Any,
    diffusion: Any,
    lane: Lane,
    face: int,
    now: float,
    exit_time: float,
    stream: Stream,
    exits: Records | None,
) -> float:
    """Record the push or the exit at this face, and mirror the move. Returns the exit time."""
    flight, pushes = walls.flight, walls.pushes
    queries.project(geometry, face, flight.point, flight.outward, False)
    normal_diffusion = conormal(diffusion, lane.number, flight.outward, flight.conormal)
    part = patch_part_at(geometry, walls.patches, face, flight.point)
    speed, leaves = max(dot(flight.move, flight.outward), 0.0), part != REFLECTING
    if leaves or walls.local_time:
        contact = _contact_time(now, speed, normal_diffusion * lane.duration, leaves, stream)
        if contact < exit_time:
            draw_spot(geometry, face, flight, lane.spread, now, contact, stream)
            if now < AT_ONCE and not leaves:  # on an edge, the next face's data might be read
                queries.leave_rim(geometry, face, flight.spot, lane.spread * np.sqrt(contact))
            _keep_spot_on(geometry, walls.patches, face, part, flight)
            if not leaves:
                overshoot = (1 - now) * speed
                # The push is ½ a n dV, by equation (2).
                local_time = 4 * overshoot / normal_diffusion
                walls.push_times[pushes.size[0]] = contact
                tag, time = lane.sources_before, time_at(lane, contact)
                record(pushes, flight.spot, flight.outward, local_time, lane.slot, tag, time)
            elif exits is not None:
                record_exit(exits, flight, lane, part, contact, exit_time)
                exit_time = contact
    for i in indices(flight.move):  # the mirror, in the conormal direction
        flight.move[i] -= 2 * speed * flight.conormal[i]
    return exit_time


@stage
def _keep_spot_on(
    geometry: Any, patches: Patches | None, face: int, part: int, flight: Flight
) -> None:
    """If `flight.spot` has strayed off `part`, move it to the walker's projection on the face."""
    if patches is not None and patch_part_at(geometry, patches, face, flight.spot) != part:
        for i in indices(flight.spot):
            flight.spot[i] = flight.point[i]
        project(geometry, face, flight.spot, flight.outward, False)


@stage
def _contact_time(now: float, speed: float, variance: float, leaves: bool, stream: Stream) -> float:
    """Draw the time at which the Brownian bridge is at a wall that the move crosses at `now`.

    Times are fractions of the step. `speed` and `variance` are those of the whole move, along the
    normal. An exit (`leaves`) takes place at the first contact. A push is put at the last contact:
    weighted by the overshoot, that time has the law of the local time.
    """
    approach, overshoot = now * speed, (1 - now) * speed
    r0, r1 = (approach, overshoot) if leaves else (overshoot, approach)
    then = first_passage(r0, r1, variance, stream)
    return then if leaves else 1 - then


@inline
def first_passage(r0: float, r1: float, variance: float, stream: Stream) -> float:
    """Draw the time t at which a bridge first meets a wall, given that it does meet it.

    r0 and r1 are the distances of the bridge's ends from the wall. The odds t / (1 − t) have an
    inverse Gaussian law, which is sampled as by Michael, Schucany and Haas (1976).
    """
    product, h = r0 * r1, variance * (normal(stream) ** 2 + 1e-30) / 2
    root = product + h + np.sqrt(h * (h + 2 * product))
    early = uniform(stream) * (product + root) <= root
    return (r0 * r0 if early else root) / (root + (r0 * r0 if early else r1 * r1))


@stage
def draw_spot(
    geometry: Any, face: int, flight: Flight, spread: float, now: float, then: float, stream: Stream
) -> None:
    """Draw `flight.spot`, the point of the face at which the bridge is at the time `then`.

    `flight.point` is the walker's position at the time `now`.
    """
    spot = flight.spot
    # On a face that is short compared with the spread, a random spot would be folded back to an
    # unrelated place. There the walker's own projection onto the face is used.
    long_face = queries.face_length(geometry, face) >= 2 * spread
    if long_face:
        deviation = spread * np.sqrt(then * (1 - then))
        for i in indices(spot):
            spot[i] = flight.point[i] + (then - now) * flight.move[i] + deviation * normal(stream)
        depth = face_depth(geometry, face, spot)
        for i in indices(spot):
            spot[i] += depth * flight.conormal[i]
    else:
        for i in indices(spot):
            spot[i] = flight.point[i]
    project(geometry, face, spot, flight.outward, long_face)


@stage
def record_exit(
    exits: Records, flight: Flight, lane: Lane, part: int, then: float, found_before: float
) -> None:
    """Record an exit at `flight.spot` at the time `then`.

    If `found_before` is not NEVER, a later exit was already recorded for this step, and is
    replaced.
    """
    exits.size[0] -= found_before < NEVER
    record(exits, flight.spot, flight.outward, 1.0, lane.slot, part, time_at(lane, then))


@stage
def touch_test(
    walls: Any, geometry: Any, diffusion: Any, lane: Lane, stream: Stream, exits: Records
) -> float:
    """Test whether the bridge touches a Dirichlet face that the move does not cross.

    The earliest such touch is recorded as an exit. Returns its time, or NEVER.
    """
    flight = walls.flight
    point, length, exit_time = flight.point, np.sqrt(dot(flight.move, flight.move)), NEVER
    if not may_touch(queries.exit_clearance(geometry, point), length, lane.variance):
        return NEVER
    reach, face = length + np.sqrt(TOUCH * lane.variance), NO_FACE
    for _ in range(len(geometry.parts) if queries.is_convex(geometry) else MOST_FACING):
        face = queries.next_exit(geometry, point, reach, face)
        if face == NO_FACE:
            break
        if geometry.parts[face] == REFLECTING:
            continue
        then = _touch_time(walls, geometry, diffusion, face, lane, stream)
        if then >= exit_time:
            continue
        if then > 0:
            draw_spot(geometry, face, flight, lane.spread, 0.0, then, stream)
        part = patch_part_at(geometry, walls.patches, face, flight.spot)
        if part != REFLECTING:
            record_exit(exits, flight, lane, part, then, exit_time)
            exit_time = then
            if then == 0:
                break
    return exit_time


@stage
def _touch_time(
    walls: Any, geometry: Any, diffusion: Any, face: int, lane: Lane, stream: Stream
) -> float:
    """Draw the time at which the bridge touches this face: 0 if it starts there, or NEVER.

    If its ends are at distances r₀ and r₁ from the face's plane, the bridge touches with chance
    exp(−2 r₀ r₁ / variance).
    """
    flight = walls.flight
    point, spot = flight.point, flight.spot
    for i in indices(spot):
        spot[i] = point[i] + flight.move[i]
    r0, r1 = max(face_depth(geometry, face, point), 0.0), face_depth(geometry, face, spot)
    if r0 > geometry.slack and not 0 < r0 * r1 < TOUCH * lane.variance:
        return NEVER
    for i in indices(spot):
        spot[i] = point[i]
    project(geometry, face, spot, flight.outward, False)
    variance = conormal(diffusion, lane.number, flight.outward, flight.conormal) * lane.duration
    if r0 <= geometry.slack:
        return 0.0
    if uniform(stream) > np.exp(-2 * r0 * r1 / variance):
        return NEVER
    if not queries.sees(geometry, point, spot):
        return NEVER
    if is_behind_interface(diffusion, lane, flight):
        return NEVER
    return max(first_passage(r0, r1, variance, stream), 1e-300)
