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

The queries here do nothing for other kinds of diffusion.
"""

from typing import Any, NamedTuple

import numpy as np

from ...domains import queries
from ...domains.queries import NO_FACE, TOUCH, Geometry, may_touch, nearest_walls
from ...runtime.arrays import Array, contiguous
from ...runtime.jit import indices, inline, query, stage, subroutine
from ...runtime.random import Stream, uniform
from ...walks.flight import Flight, Lane, dot, time_at
from ...walks.moves import Tensor, conormal, factorise, split_diffusion
from ...walks.records import Records, new_records, record
from ...walks.walkers import Step
from ..domains.details import nearest_on_boundary
from ..domains.regions import (
    WALL_MARGIN,
    Regions,
    next_surface_crossed,
    next_surface_facing,
    region_inside,
    surface_clearance,
    surface_height,
    surface_owner,
)
from ..problem.materials import Media

MOST_FACING = 16  # surfaces that are tested for a touch


class Layered(NamedTuple):
    """The diffusion of a problem with materials, with the room that a batch needs for it."""

    geometry: Geometry
    regions: Regions
    materials: Array  # as `Media.diffusions`
    background: Array  # in that form: at each walker, or one for all
    background_at_wall: Array  # at the nearest wall or interface
    x: Array  # the walkers
    medium: Array  # of each
    # For each lane, a ball that no surface enters. A walker that stays in it needs no search.
    centers: Array
    radii: Array
    tensor: Tensor  # their diffusion, which is looked up at every step
    kinks: Records  # each arrival at an interface, weighted by its local time
    gaps: Records  # each passage through one
    vectors: Array  # room for five
    factors: Array  # and for two matrices


def new_layered(media: Media, x: Array, capacity: int) -> Layered:
    """For the walkers x. A background that varies must then be set by `with_background`."""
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
    """The same with the background at the live walkers x, and at any surface within their reach."""
    feet, _, faces = nearest_walls(media.geometry, x, reach)
    distances = np.where(faces == NO_FACE, reach, np.linalg.norm(feet - x, axis=0))
    for shape in media.shapes:
        own = nearest_on_boundary(shape, x)
        gaps = np.linalg.norm(own - x, axis=0)
        nearer = gaps < distances  # and so in the domain
        feet, distances = np.where(nearer, own, feet), np.minimum(gaps, distances)
    inside, at_wall = (contiguous(media.background_at(points)) for points in (x, feet))
    return layered._replace(background=inside, background_at_wall=at_wall)


@query
def has_room_at_interfaces(diffusion: Any, records: int) -> bool:
    """Whether this many more meetings with an interface can be recorded."""
    return True


@query
def mark_near_interface(diffusion: Any, step: Step, marks: Array) -> None:
    """Also mark the walkers whose move may meet or touch an interface."""


@query
def touch_interface(diffusion: Any, lane: Lane, flight: Flight, stream: Stream) -> bool:
    """Turn a move that only touches a better conductor into one that enters, by chance −R."""
    return False


@query
def first_interface(
    diffusion: Any, lane: Lane, point: Array, move: Array, before: float, normal: Array
) -> float:
    """The fraction of `move` at which it enters another medium, or `before` if that is less.

    The interface's normal, which points that way, is written to `normal`.
    """
    return before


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
    """Mirror or pass on a move that is at an interface at time `now`. Record what is asked for."""


@query
def look_up_diffusion(diffusion: Any, n: int) -> Any:
    """The diffusion at the first n walkers, in a form that `split_diffusion` reads at no cost."""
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
    point = layered.vectors[0]
    for j in range(n):
        if _room_in_ball(layered, j) <= WALL_MARGIN * layered.regions.nudge:
            for i in indices(point):
                point[i] = layered.x[i, j]
            found = region_inside(layered.regions, layered.geometry, point, layered.vectors[1])
            layered.medium[j], layered.radii[j] = found, 0.0
        medium = layered.medium[j]
        _copy_diffusion(layered, layered.background, medium, j, layered.tensor.inside)
        _copy_diffusion(layered, layered.background_at_wall, medium, j, layered.tensor.at_wall)


@inline
def _room_in_ball(layered: Layered, lane: int) -> float:
    squared = 0.0
    for i in indices(layered.vectors[0]):
        squared += (layered.x[i, lane] - layered.centers[i, lane]) ** 2
    return layered.radii[lane] - np.sqrt(squared)


@subroutine
def clearance(layered: Layered, lane: int, within: float) -> float:
    """A lower bound on a walker's distance to any surface, or `within` if that is less."""
    if _room_in_ball(layered, lane) < within:
        point = layered.vectors[0]
        for i in indices(point):
            point[i] = layered.centers[i, lane] = layered.x[i, lane]
        layered.radii[lane] = surface_clearance(layered.regions, point, 4 * within)
        return min(layered.radii[lane], within)
    return within


@inline
def _conducts_best(layered: Layered, lane: int) -> bool:
    """Whether a walker's medium is surely the best conductor, so that no other draws it in."""
    if len(layered.materials) > 1:
        return False
    own = _across(layered, layered.medium[lane], lane, layered.vectors[0])
    for medium in range(layered.materials.shape[2] + 1):
        if _across(layered, medium, lane, layered.vectors[0]) > own:
            return False
    return True


@inline
def _source_of(layered: Layered, background: Array, medium: int, lane: int) -> tuple[Array, int]:
    """The array, and the place on its last axis, of a medium's diffusion."""
    if medium:
        return layered.materials, medium - 1
    return background, lane if background.shape[2] > 1 else 0


@inline
def _copy_diffusion(
    layered: Layered, background: Array, medium: int, lane: int, out: Array
) -> None:
    a, column = _source_of(layered, background, medium, lane)
    for i in range(len(a)):
        for k in range(len(a)):
            out[i, k, lane] = a[i, k, column]


@inline
def _across(layered: Layered, medium: int, lane: int, normal: Array) -> float:
    """n·a n in a medium."""
    a, column = _source_of(layered, layered.background_at_wall, medium, lane)
    if len(a) == 1:
        return a[0, 0, column]
    total = 0.0
    for i in indices(normal):
        for k in indices(normal):
            total += normal[i] * a[i, k, column] * normal[k]
    return total


@subroutine
def _medium_beyond(
    regions: Regions,
    geometry: Any,
    vectors: Array,
    point: Array,
    t: float,
    move: Array,
    normal: Array,
) -> int:
    """The medium just beyond the surface, with this normal, that lies at point + t · move."""
    probe = vectors[0]
    for i in indices(probe):
        probe[i] = point[i] + t * move[i] + regions.nudge * normal[i]
    return region_inside(regions, geometry, probe, vectors[1])


@mark_near_interface.register(Layered)
def _mark_near_interface(layered: Layered, step: Step, marks: Array) -> None:
    for j in range(len(marks)):
        length = 0.0
        for i in indices(layered.vectors[0]):
            length += step.move[i, j] ** 2
        length, variance = np.sqrt(length), step.variance[j] * (not _conducts_best(layered, j))
        room = clearance(layered, j, 1.01 * (length + np.sqrt(TOUCH * variance)))
        marks[j] |= room <= length or may_touch(room, length, variance)


@first_interface.register(Layered)
def _first_interface(
    layered: Layered, lane: Lane, point: Array, move: Array, before: float, normal: Array
) -> float:
    own = layered.medium[lane.number]
    return _next_change(
        layered.regions, layered.geometry, layered.vectors, own, point, move, before, normal
    )


@subroutine
def _next_change(
    regions: Regions,
    geometry: Any,
    vectors: Array,
    own: int,
    point: Array,
    move: Array,
    before: float,
    normal: Array,
) -> float:
    """Surfaces with the walker's own medium beyond them are passed over: one that it has just
    met, one that a later region covers, and one that is flush with the wall."""
    there = vectors[2]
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
        if _medium_beyond(regions, geometry, vectors, point, t, move, normal) != own:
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
    """Test one surface for a touch, and if that succeeds mirror the move's end in it."""
    regions, point, end, normal = layered.regions, flight.point, flight.spot, flight.outward
    to_foot, normal_at_end, j = layered.vectors[3], layered.vectors[4], lane.number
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
    own, draw = _across(layered, layered.medium[j], j, normal), uniform(stream)
    touches = np.exp(-2 * r0 * r1 / (own * lane.duration))
    if draw > touches:
        return False
    beyond = _medium_beyond(regions, layered.geometry, layered.vectors, point, r0, normal, normal)
    if draw > -_reflectance(own, _across(layered, beyond, j, normal)) * touches:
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
    """R, from n·a n on both sides."""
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
        layered.regions, layered.geometry, layered.vectors, point, 0.0, normal, normal
    )
    own, other = (
        conormal(layered.tensor, j, normal, flight.conormal),
        _across(layered, beyond, j, normal),
    )
    speed = dot(flight.move, normal)
    if kink:  # as at a wall, where nothing conducts on the other side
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
    """Carry a move σ w over into σ′ w′, for two matrices σσᵀ and σ′σ′ᵀ.

    w′ is w, turned by the least rotation that takes the direction of σᵀn into that of σ′ᵀn.
    """
    before, after = layered.factors[0], layered.factors[1]
    w, m, turned = layered.vectors[2], layered.vectors[3], layered.vectors[4]
    factorise(layered.tensor.at_wall, lane, 0.0, before)
    factorise(*_source_of(layered, layered.background_at_wall, beyond, lane), 0.0, after)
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
