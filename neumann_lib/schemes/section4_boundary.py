"""Section 4.3: what a walk on spheres does at a reflecting wall.

Each rule writes u on the wall as the mean of u after a jump of size about h, plus a score. With
−½Δu = f, ½ ∂u/∂n = g, the wall at x = 0 and the domain to its right:

F1       u(0, y) = u(h, y) + 2hg                                          section 4.3
F2       u(0, y) = ½ u(h, y ± h) + 2hg                                    Table 2
diamond  u(0, y) = ½ u(h, y) + ¼ u(0, y ± h) + hg + h²f/2                 section 4.3.2
F3       u(0, y) = ½ u(h, y ± h) + 2hg + h² f(h, y)                       section 4.3.2
kinetic  u(0, y) = E u(h t cos θ, y + h t sin θ) + 4hg/π + h²f            section 4.3.1

A term with ± stands for the sum of both. In the last, t is exponential and θ uniform on ±π/2.
The paper prints 2hg for the diamond; see docs/differences.md. A user's own rule is drawn in
advance, by `section4_custom_rule`.
"""

from typing import Any, NamedTuple

import numpy as np

from ..domains import queries
from ..domains.queries import NO_FACE, REFLECTING
from ..runtime.jit import inline, kernel
from ..runtime.random import Stream, uniform
from ..walks.records import Records, record
from .section4_lanes import SHRINK, Lanes, Setting, next_horizon, record_source

RULES = "fd1", "fd2", "diamond", "fd3", "kinetic"  # as users name them
F1, F2, DIAMOND, F3, KINETIC, CUSTOM = range(6)
SLIDE = 1e-9  # a jump along the wall goes this fraction of h inward, to stay clear of the wall
MOST_BOUNCES = 500  # the most reflections of one jump; a wedge of angle θ needs up to π/θ


class Jump(NamedTuple):
    """The jumps from a wall, and their scores, that a rule for `WalkOnSpheres` returns.

    A rule of your own is a function `rule(rng, n)`. It draws n independent jumps, in units of h,
    and must take all its random numbers from the NumPy generator `rng`. Each field is a number, or
    an array of n numbers.

    A rule has order 1 or more if the mean of `flux_weight` is twice that of `inward`, and the mean
    of `along` is zero. The library does not enforce that.

    Args:
        inward: the length of the jump along the inward normal.
        along: its length parallel to the wall.
        flux_weight: the walker scores h · `flux_weight` · g at the wall.
        time: the jump takes the time h² · `time`, and the walker scores f with that weight.
        source_depth: f is evaluated at the distance h · `source_depth` from the wall.

    Example:
        >>> def fd3(rng, n):
        ...     along = rng.choice([-1, 1], n)
        ...     return nl.Jump(inward=1, along=along, flux_weight=2, time=1, source_depth=1)
        >>> scheme = nl.WalkOnSpheres(0.1, rule=fd3)
        >>> estimate = nl.solve(nl.examples.mixed(0.1), [0, 0], scheme=scheme, tol=0.005, seed=1)
        >>> print(estimate.value.round(1))
        [1.]
    """

    inward: Any
    along: Any
    flux_weight: Any
    time: Any
    source_depth: Any


@inline
def draw_jump(rule: int, stream: Stream) -> Jump:
    """Draw one jump by one of the five rules in the table above."""
    if rule == F1:
        return Jump(inward=1.0, along=0.0, flux_weight=2.0, time=0.0, source_depth=0.0)
    u = uniform(stream)
    if rule == F2:
        side = np.copysign(1.0, u - 0.5)
        return Jump(inward=1.0, along=side, flux_weight=2.0, time=0.0, source_depth=1.0)
    if rule == F3:
        side = np.copysign(1.0, u - 0.5)
        return Jump(inward=1.0, along=side, flux_weight=2.0, time=1.0, source_depth=1.0)
    if rule == DIAMOND:
        # Half of the jumps go along the wall, just clear of it.
        inward, along = (1.0, 0.0) if u > 0.5 else (SLIDE, np.copysign(1.0, u - 0.25))
        return Jump(inward, along, flux_weight=1.0, time=0.5, source_depth=0.0)
    t, angle = -np.log(uniform(stream)), np.pi * (u - 0.5)
    inward, along = t * np.cos(angle), t * np.sin(angle)
    return Jump(inward, along, flux_weight=4 / np.pi, time=1.0, source_depth=0.0)


@inline
def _next_custom_jump(setting: Setting, lanes: Lanes) -> Jump:
    """Take the next unused jump from those that a user's rule drew in advance."""
    lanes.count.jumps -= 1
    row = setting.jumps[lanes.count.jumps]
    return Jump(row[0], row[1], row[2], row[3], row[4])


@inline
def leave_wall(
    geometry: Any,
    setting: Setting,
    lanes: Lanes,
    j: int,
    stream: Stream,
    sources: Records,
    fluxes: Records,
    exits: Records,
) -> bool:
    """Handle walker j, which has reached the absorption layer. Returns False if its walk ends.

    At a reflecting wall it scores and jumps back in. At a Dirichlet wall it exits.
    """
    point, normal = lanes.point, lanes.normal
    point[0], point[1] = lanes.x[j], lanes.y[j]
    face = queries.nearest(geometry, point, np.inf)[1]
    queries.project(geometry, face, point, normal, False)
    if not _is_dirichlet(geometry, face):
        jump = (
            _next_custom_jump(setting, lanes)
            if setting.rule == CUSTOM
            else draw_jump(setting.rule, stream)
        )
        h = _halved_h(geometry, setting, lanes, jump)
        # In the paper's variant, g counts for the horizon before which the excursion began.
        slot = lanes.slot_at_last_wall[j] if setting.as_paper else lanes.slots[j]
        flux_weight = jump.flux_weight * h * setting.slowness
        record(fluxes, point, normal, flux_weight, slot, sources.size[0])
        if not _advance_clock(geometry, setting, lanes, j, jump, h, sources):
            return False
        fraction, face = _set_move(geometry, lanes, h * jump.inward, h * jump.along)
        if face == NO_FACE:
            point[0] += lanes.move[0]
            point[1] += lanes.move[1]
        else:
            face = _mirror(geometry, setting, lanes, fraction, face, slot, sources.size[0], fluxes)
    if _is_dirichlet(geometry, face):
        if lanes.clock[j] < lanes.deadline[j]:
            record(exits, point, normal, 1.0, lanes.slots[j], geometry.parts[face])
        return False
    lanes.x[j], lanes.y[j] = point[0], point[1]
    lanes.radius[j] = SHRINK * queries.nearest(geometry, point, np.inf)[0]
    return True


@inline
def _is_dirichlet(geometry: Any, face: int) -> bool:
    return face != NO_FACE and geometry.parts[face] != REFLECTING


@inline
def _set_move(geometry: Any, lanes: Lanes, inward: float, along: float) -> tuple[float, int]:
    """Set `lanes.move` to this jump from the wall, and find the first wall in its way.

    Returns the fraction of the move at which it meets that wall, and the face or NO_FACE.
    """
    point, move, nx, ny = lanes.point, lanes.move, lanes.normal[0], lanes.normal[1]
    move[0], move[1] = -inward * nx - along * ny, -inward * ny + along * nx
    if queries.is_convex(geometry):  # then it is enough to look at the end, which is much quicker
        x, y = point[0] + move[0], point[1] + move[1]
        if queries.plane_distance(geometry, x, y, lanes.scratch) >= 0:
            return 1.0, NO_FACE
    return queries.first_hit(geometry, point, move)


@inline
def _halved_h(geometry: Any, setting: Setting, lanes: Lanes, jump: Jump) -> float:
    """The size h of this jump, halved until no wall blocks it; or the full h, if halving fails.

    The paper halves h until the jump that was drawn lands inside. That favours one direction along
    the wall. So the mended variant mirrors the jump instead, and halves h only while a jump in
    either direction would meet a Dirichlet wall.
    """
    h = setting.h
    while h > setting.layer:
        # The diamond is exempt: on a curved wall, its jump along the wall never lands inside.
        if setting.as_paper and setting.rule != DIAMOND:
            blocked = _set_move(geometry, lanes, h * jump.inward, h * jump.along)[1] != NO_FACE
        else:
            blocked = setting.mixed and (
                _is_dirichlet(geometry, _set_move(geometry, lanes, h, h)[1])
                or _is_dirichlet(geometry, _set_move(geometry, lanes, h, -h)[1])
            )
        if not blocked:
            return h
        h /= 2
    return setting.h


@inline
def _advance_clock(
    geometry: Any, setting: Setting, lanes: Lanes, j: int, jump: Jump, h: float, sources: Records
) -> bool:
    """Advance the walker's clock by the duration of the jump, and score f for that time.

    Returns False if the clock passes the last horizon.
    """
    foot = complex(lanes.point[0], lanes.point[1])
    fraction = _set_move(geometry, lanes, jump.source_depth * h, 0.0)[0]
    inner = foot + fraction * complex(lanes.move[0], lanes.move[1])
    end = lanes.clock[j] + jump.time * h * h * setting.slowness
    while end >= lanes.deadline[j]:
        record_source(sources, inner, foot, lanes.deadline[j] - lanes.clock[j], lanes.slots[j])
        lanes.clock[j] = lanes.deadline[j]
        if not next_horizon(setting, lanes, j):
            return False
    record_source(sources, inner, foot, end - lanes.clock[j], lanes.slots[j])
    lanes.clock[j], lanes.slot_at_last_wall[j] = end, lanes.slots[j]
    return True


@kernel
def _mirror(
    geometry: Any,
    setting: Setting,
    lanes: Lanes,
    fraction: float,
    face: int,
    slot: int,
    tag: int,
    fluxes: Records,
) -> int:
    """Finish a jump that meets `face`, by mirroring it in each reflecting wall that it crosses.

    Returns the Dirichlet face at which the jump stops, or NO_FACE. A target at depth d behind a
    wall has u(target) = u(image) + 4 d g + O(d³), so the rule keeps its order at a corner.
    """
    point, normal, move = lanes.point, lanes.normal, lanes.move
    for _ in range(MOST_BOUNCES):
        x, y = point[0] + fraction * move[0], point[1] + fraction * move[1]
        if face == NO_FACE or _is_dirichlet(geometry, face):
            point[0], point[1] = x, y
            return face
        target_x, target_y = point[0] + move[0], point[1] + move[1]
        point[0], point[1] = target_x, target_y
        behind = max(-queries.face_depth(geometry, face, point), 0.0)
        queries.project(geometry, face, point, normal, True)
        record(fluxes, point, normal, 4 * behind * setting.slowness, slot, tag)
        point[0], point[1] = x, y
        move[0] = target_x - 2 * behind * normal[0] - x
        move[1] = target_y - 2 * behind * normal[1] - y
        fraction, face = queries.first_hit(geometry, point, move)
    return NO_FACE
