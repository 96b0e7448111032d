"""What an interface between two materials does to one step.

Across a flat interface, the motion with generator ∇·(k∇) is a skew Brownian motion, once lengths
on each side are divided by √k (Lejay and Maire, 2013). Its law after a step is that of rays, as in
optics. With R = (√k − √k′) / (√k + √k′), for a walker in k that heads into k′:

- If R > 0, a move that meets the interface is mirrored with chance R. Else it goes on, slowed by
  the factor √(k′/k).
- If R < 0, every such move goes on, and faster. Besides, a move that ends on its own side, but
  whose Brownian bridge touches the interface, goes through with chance −R.

So the step across a flat interface is exact. Bends, corners and the motion along the interface
leave a small bias of order √dt. For a matrix, k stands for n·k n.

The diffusion of a problem with materials is a `Layered`. For any other type of diffusion, the
queries here do nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from ..geometry import queries
from ..geometry.details import nearest_on_boundary
from ..geometry.queries import NO_FACE, TOUCH, Geometry, may_touch, nearest_walls
from ..geometry.regions import (
    WALL_MARGIN,
    Regions,
    next_surface_crossed,
    next_surface_facing,
    region_inside,
    surface_clearance,
    surface_height,
    surface_owner,
)
from ..problems.materials import Media
from ..runtime.arrays import Array, contiguous
from ..runtime.jit import indices, inline, query, stage, subroutine
from ..runtime.random import Stream, uniform
from .blocks import Records, new_records, record
from .moves import Tensor, conormal, factorise, split_diffusion
from .walkers import Flight, Lane, Step, dot, time_at

MOST_FACING = 16  # the most surfaces that one move is tested for touching


class Layered(NamedTuple):
    """The diffusion of a problem with materials, with one batch's state and scratch space."""

    geometry: Geometry
    regions: Regions
    materials: Array  # each material's diffusion, with the shape of `Media.diffusions`
    # The background's diffusion. Its last axis runs over the walkers, or has length 1 if constant.
    background: Array
    background_at_wall: Array  # likewise, at each walker's nearest wall or interface
    x: Array  # (d, lanes): the walkers' positions
    medium: Array  # (lanes,): the medium that each walker is in
    # For each lane, a ball that no surface enters. A walker that stays in it needs no search.
    centers: Array  # (d, lanes)
    radii: Array  # (lanes,)
    tensor: Tensor  # the diffusion at each walker, which is looked up at every step
    kinks: Records  # each arrival at an interface, weighted by its local time
    gaps: Records  # each passage through an interface
    scratch_vectors: Array  # shape (5, d)
    scratch_matrices: Array  # shape (2, d, d)


def new_layered(media: Media, x: Array, capacity: int) -> Layered:
    """A `Layered` for the walkers x, whose buffers hold `capacity` records each.

    If the background's diffusion varies, it must then be set by `with_background`.
    """
    (d, lanes), size = x.shape, len(media.diffusions)
    inside, at_wall = np.ones((2, 1, 1, lanes + 1)) * np.eye(size)[..., None]
    tensor = Tensor(inside, at_wall, np.empty((d, d)), np.empty(d))
    background = contiguous(media.background_at(x[:, :1]))
    return Layered(
        media.geometry,
        media.regions,
        contiguous(media.diffusions),
        background,
        background,
        x,
        np.zeros(lanes, np.int64),
        np.zeros((d, lanes)),
        np.zeros(lanes),
        tensor,
        new_records(d, capacity),
        new_records(d, capacity),
        np.empty((5, d)),
        np.empty((2, d, d)),
    )


def with_background(layered: Layered, media: Media, x: Array, reach: float) -> Layered:
    """A copy of `layered` with the background's diffusion evaluated for the live walkers x.

    It is evaluated at each walker, and at the nearest wall or interface within `reach` of it.
    """
    feet, _, faces = nearest_walls(media.geometry, x, reach)
    distances = np.where(faces == NO_FACE, reach, np.linalg.norm(feet - x, axis=0))
    for shape in media.shapes:
        own = nearest_on_boundary(shape, x)
        gaps = np.linalg.norm(own - x, axis=0)
        nearer = gaps < distances  # a surface that is nearer than the wall lies in the domain
        feet, distances = np.where(nearer, own, feet), np.minimum(gaps, distances)
    inside, at_wall = (contiguous(media.background_at(points)) for points in (x, feet))
    return layered._replace(background=inside, background_at_wall=at_wall)


@query
def has_room_at_interfaces(diffusion: Any, records: int) -> bool:
    """Whether this many more meetings with an interface can be recorded."""
    return True


@query
def mark_near_interface(diffusion: Any, step: Step, marks: Array) -> None:
    """Add to `marks` the walkers whose move may meet or touch an interface."""


@query
def touch_interface(diffusion: Any, lane: Lane, flight: Flight, stream: Stream) -> bool:
    """Mirror a move whose bridge touches a better conductor, with chance −R, so that it enters.

    Returns whether the move was changed.
    """
    return False


@query
def first_interface(
    diffusion: Any, lane: Lane, point: Array, move: Array, before: float, normal: Array
) -> float:
    """The fraction of `move` at which it enters another medium, or `before` if that is less.

    The interface's normal, which points into that medium, is written to `normal`.
    """
    return before


@query
def is_behind_interface(diffusion: Any, lane: Lane, flight: Flight) -> bool:
    """Whether an interface lies between the walker and `flight.spot`, which is overwritten."""
    return False


@query
def meet_interface(
    diffusion: Any,
    lane: Lane,
    flight: Flight,
    now: float,
    kink: bool,
    gap: bool,
    stream: Stream,
) -> None:
    """Mirror or refract a move that has reached an interface at the fraction `now` of its step.

    If `kink`, the local time is recorded. If `gap`, a passage through the interface is recorded.
    """


@query
def look_up_diffusion(diffusion: Any, n: int) -> Any:
    """The diffusion at the first n walkers, in a form that `split_diffusion` can read directly."""
    return diffusion


@look_up_diffusion.register(Layered)
def _look_up_layered(layered: Layered, n: int) -> Tensor:
    _look_up_media(layered, n)
    return layered.tensor


@split_diffusion.register(Layered)
def _split_layered(layered: Layered, step: Step, n: int, distinct: int, stream: Stream) -> None:
    _look_up_media(layered, n)
    split_diffusion(layered.tensor, step, n, distinct, stream)


@conormal.register(Layered)
def _layered_conormal(layered: Layered, lane: int, outward: Array, out: Array) -> float:
    return conormal(layered.tensor, lane, outward, out)


@has_room_at_interfaces.register(Layered)
def _has_room(layered: Layered, records: int) -> bool:
    return max(layered.kinks.size[0], layered.gaps.size[0]) + records <= len(layered.kinks.slots)


@subroutine
def _look_up_media(layered: Layered, n: int) -> None:
    """Find the media of the first n walkers, and copy their diffusions to `layered.tensor`."""
    point = layered.scratch_vectors[0]
    for j in range(n):
        if _room_in_ball(layered, j) <= WALL_MARGIN * layered.regions.nudge:
            for i in indices(point):
                point[i] = layered.x[i, j]
            found = region_inside(
                layered.regions, layered.geometry, point, layered.scratch_vectors[1]
            )
            layered.medium[j], layered.radii[j] = found, 0.0
        medium = layered.medium[j]
        _copy_diffusion(layered, layered.background, medium, j, layered.tensor.inside)
        _copy_diffusion(layered, layered.background_at_wall, medium, j, layered.tensor.at_wall)


@inline
def _room_in_ball(layered: Layered, lane: int) -> float:
    """How far a walker is inside its surface-free ball; negative if it has left the ball."""
    squared = 0.0
    for i in indices(layered.scratch_vectors[0]):
        squared += (layered.x[i, lane] - layered.centers[i, lane]) ** 2
    return layered.radii[lane] - np.sqrt(squared)


@inline
def clearance(layered: Layered, lane: int, within: float) -> float:
    """A lower bound on a walker's distance to any surface, or `within` if that is less.

    If the walker's ball is too small to tell, a search renews it. The search looks four times as
    far as needed, so that the new ball can serve later steps too.
    """
    if _room_in_ball(layered, lane) < within:
        point = layered.scratch_vectors[0]
        for i in indices(point):
            point[i] = layered.centers[i, lane] = layered.x[i, lane]
        layered.radii[lane] = surface_clearance(layered.regions, point, 4 * within)
        return min(layered.radii[lane], within)
    return within


@inline
def _conducts_best(layered: Layered, lane: int) -> bool:
    """Whether a walker's medium is known to be the best conductor, so that R ≥ 0 everywhere.

    For matrices this depends on the normal, and the answer is always False.
    """
    if len(layered.materials) > 1:
        return False
    own = _normal_diffusion(layered, layered.medium[lane], lane, layered.scratch_vectors[0])
    for medium in range(layered.materials.shape[2] + 1):
        if _normal_diffusion(layered, medium, lane, layered.scratch_vectors[0]) > own:
            return False
    return True


@inline
def _diffusion_column(
    layered: Layered, background: Array, medium: int, lane: int
) -> tuple[Array, int]:
    """Where a medium's diffusion is stored: the array, and the index along its last axis."""
    if medium:
        return layered.materials, medium - 1
    return background, lane if background.shape[2] > 1 else 0


@inline
def _copy_diffusion(
    layered: Layered, background: Array, medium: int, lane: int, out: Array
) -> None:
    """Copy a medium's diffusion to out[:, :, lane]. That of medium 0 comes from `background`."""
    a, column = _diffusion_column(layered, background, medium, lane)
    for i in range(len(a)):
        for k in range(len(a)):
            out[i, k, lane] = a[i, k, column]


@inline
def _normal_diffusion(layered: Layered, medium: int, lane: int, normal: Array) -> float:
    """The diffusion n·a n of a medium along the normal n, at the surface nearest to a walker."""
    a, column = _diffusion_column(layered, layered.background_at_wall, medium, lane)
    if len(a) == 1:
        return a[0, 0, column]
    total = 0.0
    for i in indices(normal):
        for k in indices(normal):
            total += normal[i] * a[i, k, column] * normal[k]
    return total


@stage
def _medium_beyond(
    regions: Regions,
    geometry: Any,
    scratch_vectors: Array,
    point: Array,
    t: float,
    move: Array,
    normal: Array,
) -> int:
    """The medium just beyond the surface, with this normal, that lies at point + t · move."""
    probe = scratch_vectors[0]
    for i in indices(probe):
        probe[i] = point[i] + t * move[i] + regions.nudge * normal[i]
    return region_inside(regions, geometry, probe, scratch_vectors[1])


@mark_near_interface.register(Layered)
def _mark_near_interface(layered: Layered, step: Step, marks: Array) -> None:
    for j in range(len(marks)):
        length = 0.0
        for i in indices(layered.scratch_vectors[0]):
            length += step.move[i, j] ** 2
        length, variance = np.sqrt(length), step.variance[j] * (not _conducts_best(layered, j))
        room = clearance(layered, j, 1.01 * (length + np.sqrt(TOUCH * variance)))
        marks[j] |= room <= length or may_touch(room, length, variance)


@first_interface.register(Layered)
def _first_interface(
    layered: Layered, lane: Lane, point: Array, move: Array, before: float, normal: Array
) -> float:
    own = layered.medium[lane.number]
    return _next_medium_change(
        layered.regions, layered.geometry, layered.scratch_vectors, own, point, move, before, normal
    )


@is_behind_interface.register(Layered)
def _is_behind_interface(layered: Layered, lane: Lane, flight: Flight) -> bool:
    for i in indices(flight.spot):
        flight.spot[i] -= flight.point[i]
    return first_interface(layered, lane, flight.point, flight.spot, 1.0, flight.outward) < 1


@stage
def _next_medium_change(
    regions: Regions,
    geometry: Any,
    scratch_vectors: Array,
    own: int,
    point: Array,
    move: Array,
    before: float,
    normal: Array,
) -> float:
    """`first_interface` for a walker in the medium `own`.

    A surface is skipped if the same medium lies beyond it. That happens if the walker has just met
    the surface, if a later region covers it, or if it is flush with the wall.
    """
    there = scratch_vectors[2]
    t = -regions.nudge / (np.sqrt(dot(move, move)) + 1e-300)
    while True:
        t, surface = next_surface_crossed(regions, point, move, t, before)
        if surface == NO_FACE:
            return before
        for i in indices(point):
            there[i] = point[i] + t * move[i]
        surface_height(regions, surface, there, normal)
        sign = 1.0 if dot(normal, move) > 0 else -1.0
        for i in indices(normal):
            normal[i] *= sign
        if _medium_beyond(regions, geometry, scratch_vectors, point, t, move, normal) != own:
            return max(t, 0.0)


@touch_interface.register(Layered)
def _touch_interface(layered: Layered, lane: Lane, flight: Flight, stream: Stream) -> bool:
    if _conducts_best(layered, lane.number):
        return False
    reach = np.sqrt(dot(flight.move, flight.move)) + np.sqrt(TOUCH * lane.variance)
    surface = NO_FACE
    for _ in range(MOST_FACING):
        surface = next_surface_facing(layered.regions, flight.point, reach, surface)
        if surface == NO_FACE:
            break
        if _is_drawn_through(layered, surface, lane, flight, stream):
            return True
    return False


@stage
def _is_drawn_through(
    layered: Layered, surface: int, lane: Lane, flight: Flight, stream: Stream
) -> bool:
    """Test whether the bridge touches this surface and passes through it; if so, mirror the move.

    r0 and r1 are the distances of the move's start and end from the surface. One uniform draw
    decides both the touch, with chance exp(−2 r0 r1 / variance), and the passage, with chance −R.
    """
    regions, point, end, normal = layered.regions, flight.point, flight.spot, flight.outward
    to_foot, normal_at_end, j = layered.scratch_vectors[3], layered.scratch_vectors[4], lane.number
    for i in indices(point):
        end[i] = point[i] + flight.move[i]
    r1 = surface_height(regions, surface, end, normal_at_end)
    side = 1.0 if r1 > 0 else -1.0
    r0, r1 = side * surface_height(regions, surface, point, normal), side * r1
    if r0 < -regions.facets.tolerance or r0 * r1 > TOUCH * lane.variance:
        return False
    for i in indices(point):
        normal[i], normal_at_end[i] = -side * normal[i], -side * normal_at_end[i]
        to_foot[i] = max(r0 - 2 * regions.nudge, 0.0) * normal[i]
    own, draw = _normal_diffusion(layered, layered.medium[j], j, normal), uniform(stream)
    touch_chance = np.exp(-2 * r0 * r1 / (own * lane.duration))
    if draw > touch_chance:
        return False
    beyond = _medium_beyond(
        regions, layered.geometry, layered.scratch_vectors, point, r0, normal, normal
    )
    if draw > -_reflectance(own, _normal_diffusion(layered, beyond, j, normal)) * touch_chance:
        return False
    if (  # two regions may share this surface, or something may stand in front of it
        max(layered.medium[j], beyond) != surface_owner(regions, surface)
        or queries.first_hit(layered.geometry, point, to_foot)[1] != NO_FACE
        or (
            r0 > 2 * regions.nudge
            and first_interface(layered, lane, point, to_foot, 1.0, normal) < 1
        )
    ):
        return False
    conormal(layered.tensor, j, normal_at_end, flight.conormal)
    for i in indices(point):
        flight.move[i] += 2 * r1 * flight.conormal[i]
    return True


@inline
def _reflectance(own: float, other: float) -> float:
    """The reflection coefficient R, given n·a n in the walker's own medium and in the other."""
    return (np.sqrt(own) - np.sqrt(other)) / (np.sqrt(own) + np.sqrt(other))


@meet_interface.register(Layered)
def _meet_interface(
    layered: Layered,
    lane: Lane,
    flight: Flight,
    now: float,
    kink: bool,
    gap: bool,
    stream: Stream,
) -> None:
    j, point, normal, time = lane.number, flight.point, flight.outward, time_at(lane, now)
    beyond = _medium_beyond(
        layered.regions, layered.geometry, layered.scratch_vectors, point, 0.0, normal, normal
    )
    own = conormal(layered.tensor, j, normal, flight.conormal)
    other = _normal_diffusion(layered, beyond, j, normal)
    speed = dot(flight.move, normal)
    if kink:  # with `other` = 0, this is the formula for the local time at a wall
        local_time = 4 * (1 - now) * speed / (own + np.sqrt(own * other))
        record(layered.kinks, point, normal, local_time, lane.slot, lane.sources_before, time)
    if uniform(stream) <= _reflectance(own, other):
        for i in indices(point):
            flight.move[i] -= 2 * speed * flight.conormal[i]
        return
    if gap:
        record(layered.gaps, point, normal, 1.0, lane.slot, lane.sources_before, time)
    a = layered.tensor.at_wall
    if len(a) == 1:
        for i in indices(point):
            flight.move[i] *= np.sqrt(other / own)
    else:
        _refract(layered, beyond, j, normal, flight.move)
    layered.medium[j], layered.radii[j] = beyond, 0.0
    _copy_diffusion(layered, layered.background_at_wall, beyond, j, a)


@stage
def _refract(layered: Layered, beyond: int, lane: int, normal: Array, move: Array) -> None:
    """Refract a move, in place, from the diffusion matrix σσᵀ into the matrix σ′σ′ᵀ `beyond`.

    The move σ w becomes σ′ w′. Here w′ is w, turned by the smallest rotation that takes the
    direction of σᵀn to that of σ′ᵀn.
    """
    before, after = layered.scratch_matrices[0], layered.scratch_matrices[1]
    w, m, turned = (
        layered.scratch_vectors[2],
        layered.scratch_vectors[3],
        layered.scratch_vectors[4],
    )
    factorise(layered.tensor.at_wall, lane, 0.0, before)
    factorise(*_diffusion_column(layered, layered.background_at_wall, beyond, lane), 0.0, after)
    # Solve σ w = move by forward substitution, and form m = σᵀn and turned = σ′ᵀn.
    for i in indices(w):
        w[i], m[i], turned[i] = move[i], 0.0, 0.0
        for k in range(i):
            w[i] -= before[i, k] * w[k]
        w[i] /= before[i, i]
        for k in range(i, len(w)):
            m[i] += before[k, i] * normal[k]
            turned[i] += after[k, i] * normal[k]
    length, turned_length = np.sqrt(dot(m, m)), np.sqrt(dot(turned, turned))
    for i in indices(w):
        m[i], turned[i] = m[i] / length, turned[i] / turned_length
    along, shared = dot(m, w), (dot(m, w) + dot(turned, w)) / (1 + dot(m, turned))
    for i in indices(w):
        w[i] += 2 * along * turned[i] - shared * (m[i] + turned[i])
        move[i] = 0.0
        for k in range(i + 1):
            move[i] += after[i, k] * w[k]
