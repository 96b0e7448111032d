"""The geometric queries that kernels may make of a domain. Python code uses `contract.Shape`.

Each domain has a named tuple, its *geometry*, and registers implementations for that type:

    @queries.face_depth.register(BallGeometry)
    def _face_depth(ball, face, point): ...

Four queries are required; the comments below say when the defaults of the others suffice.
Points are arrays of shape (d,), which the caller owns.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import indices, inline, kernel, query

REFLECTING = -1  # the part number of a face that belongs to no Dirichlet part
NO_FACE = -1
# A Brownian bridge whose ends are at distances r₀ and r₁ from a wall touches that wall with
# probability exp(−2 r₀ r₁ / variance). That is neglected if r₀ r₁ > TOUCH · variance.
TOUCH = 6.0


class Geometry(Protocol):
    """The fields that every geometry has. It may add any numbers and arrays of its own."""

    @property
    def lower(self) -> Array:
        """The lower corner of the bounding box."""

    @property
    def upper(self) -> Array:
        """The upper corner of the bounding box."""

    @property
    def parts(self) -> Array:
        """For each face, the number of its Dirichlet part, or REFLECTING."""

    @property
    def slack(self) -> float:
        """The size of rounding errors in a coordinate."""


# Every domain must register these four queries.


@query
def face_depth(geometry: Any, face: int, point: Array) -> float:
    """The distance from `point` to the face's plane or sphere, positive on the domain's side."""
    raise NotImplementedError("the domain must register face_depth")


@query
def project(geometry: Any, face: int, point: Array, normal: Array, mirror: bool) -> None:
    """Move `point` onto the face, and write the outward normal there into `normal`.

    A point that would land beyond the edge of the face stops at that edge. With `mirror`, it should
    be mirrored back across the edge instead, as a walker would be. A domain may ignore `mirror`, at
    some cost in accuracy.
    """
    raise NotImplementedError("the domain must register project")


@query
def first_hit(geometry: Any, point: Array, move: Array) -> tuple[float, int]:
    """The fraction of `move` at which it first leaves the domain, and the face that it crosses.

    Returns (1, NO_FACE) if the move stays inside. `point` may lie on a wall, or just outside by
    rounding; a move inwards from there does not hit that wall.
    """
    raise NotImplementedError("the domain must register first_hit")


@query
def sees(geometry: Any, point: Array, foot: Array) -> bool:
    """Whether no wall stands between `point` and the boundary point `foot`."""
    raise NotImplementedError("the domain must register sees")


# The defaults of the next two queries scan all faces, and use `face_depth` as the distance to a
# face. Register them if `face_depth` can be negative inside the domain, or if there are many faces.


@query
def nearest(geometry: Any, point: Array, within: float) -> tuple[float, int]:
    """The distance to the nearest face and that face, or (within, NO_FACE) if none is that near.

    A Dirichlet face wins a tie.
    """
    best, found = within, NO_FACE
    for face in indices(geometry.parts):
        distance = face_depth(geometry, face, point)
        if distance < best or (distance == best and geometry.parts[face] != REFLECTING):
            best, found = distance, face
    return best, found


@query
def next_facing(geometry: Any, point: Array, within: float, after: int) -> int:
    """The first face after number `after` that has `point` in front of it, closer than `within`.

    Returns NO_FACE if there is none. Start a scan with `after` = NO_FACE.
    """
    for face in range(after + 1, len(geometry.parts)):
        if face_depth(geometry, face, point) < within:
            return face
    return NO_FACE


# The next three queries make walks more accurate where they apply.


@query
def is_convex(geometry: Any) -> bool:
    """True only if every domain of this type is convex.

    For other domains, the bridge test for exits looks at a limited number of faces.
    """
    return False


@query
def face_length(geometry: Any, face: int) -> float:
    """The size of the face, or infinity if it can never be smaller than a step."""
    return np.inf


@query
def leave_rim(geometry: Any, face: int, point: Array, distance: float) -> None:
    """If `point` is at the rim of such a face, move it into the face by about this distance."""


# The remaining queries are registered only for speed.


@query
def next_exit(geometry: Any, point: Array, within: float, after: int) -> int:
    """Like `next_facing`, but for the bridge test for exits, so it may skip reflecting faces."""
    return next_facing(geometry, point, within, after)


@query
def exit_clearance(geometry: Any, point: Array) -> float:
    """A cheap lower bound on the distance from `point` to the Dirichlet parts."""
    return 0.0


@query
def mark_near_wall(geometry: Any, x: Array, reach: float, marks: Array) -> None:
    """Set marks[j] for each point x[:, j] within `reach` of a wall. Extra marks are harmless."""
    for j in range(len(marks)):
        marks[j] = True


@query
def mark_moves(
    geometry: Any, x: Array, move: Array, variance: Array, scratch: Array, marks: Array
) -> None:
    """Set marks[j] if the move from x[:, j] may meet a wall. Extra marks are harmless.

    A move meets a wall if it crosses it, or if the wall is Dirichlet and a Brownian bridge of this
    variance along the move may touch it (see TOUCH). `scratch` has two rows.
    """
    for j in range(len(marks)):
        marks[j] = True


# The functions below are not queries, and are the same for all domains.


@inline
def fold(x: float, lower: float, upper: float) -> float:
    """Mirror x in both ends of an interval until it lies inside."""
    period = 2 * (upper - lower)
    x -= lower
    return min(lower + abs(x - period * np.rint(x * (1 / period))), upper)


@inline
def may_touch(distance: float, length: float, variance: float) -> bool:
    """Whether a Brownian bridge along a move of this length may touch a wall this far away."""
    return max(distance, 0.0) * (distance - length) <= TOUCH * variance


class NearestWalls(NamedTuple):
    """The boundary points that are nearest to m given points."""

    feet: Array  # (d, m)
    normals: Array  # (d, m)
    faces: Array  # (m,)


def nearest_walls(
    geometry: Geometry, x: Array, within: float = np.inf, face: int = NO_FACE
) -> NearestWalls:
    """The nearest boundary points to x, of shape (d, m), with the normals and faces there.

    A point with no wall closer than `within` stays where it is, and its face is NO_FACE. If a
    `face` is given, all the points are projected onto that face.
    """
    feet = np.array(x.T, order="C")
    normals, faces = np.zeros_like(feet), np.full(len(feet), face, np.int64)
    _project_rows(geometry, feet, within, normals, faces)
    return NearestWalls(feet.T, normals.T, faces)


@kernel
def _project_rows(geometry: Any, rows: Array, within: float, normals: Array, faces: Array) -> None:
    """Project each row in place onto faces[j], or onto its nearest face if that is NO_FACE."""
    for j in range(len(rows)):
        if faces[j] == NO_FACE:
            faces[j] = nearest(geometry, rows[j], within)[1]
        if faces[j] != NO_FACE:
            project(geometry, faces[j], rows[j], normals[j], False)
