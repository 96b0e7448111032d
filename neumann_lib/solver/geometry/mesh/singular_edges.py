"""The edges of a mesh at which the gradient of a solution is unbounded."""

import numpy as np
from scipy.spatial import KDTree

from ...runtime.arrays import Array
from ..details import reentrant_edges, rim_of
from ..sampling import even_cube, pick
from .shape import MeshShape
from .stitching import Edges, distinct_rows

EDGE_POINTS = 4096  # the points that represent the edges, evenly spaced along them
# Past this interior angle between a Dirichlet wall and the next wall, ∇u counts as unbounded.
SINGULAR_RIM_ANGLE = np.radians(100)
# An edge is re-entrant if the solid fills more than this share of two balls around it, which is an
# angle of 245°. Their radii are shares of the local width, so that neither the facets of a rough
# scan nor a shallow crease count. There the map of the residual shortens the steps if need be.
REENTRANT_FILL, BALL_RADII, BALL_POINTS = 0.68, (0.05, 0.15), 64
# The local width starts as the solid's width. It is halved, up to MOST_HALVINGS times, while the
# solid fills less than THIN_FILL of a ball of that diameter.
THIN_FILL, MOST_HALVINGS = 0.45, 4
LEAST_BEND = np.radians(60)  # edges whose faces' normals differ by less are skipped


@rim_of.register(MeshShape)
def _rim(shape: MeshShape, face_parts: Array, part: int) -> tuple[Array, float]:
    mine = np.flatnonzero(face_parts == part)
    if len(mine) in (0, len(face_parts)):
        return np.empty((3, 0)), np.inf
    corners = shape.triangles.corners[mine]
    sides = _edges_of(corners).open_sides
    starts, normals = corners[sides // 3, sides % 3], shape.triangles.normals[mine[sides // 3]]
    along = corners[sides // 3, (sides + 1) % 3] - starts
    lengths = np.linalg.norm(along, axis=1)
    into_wall = np.cross(normals, along) / lengths[:, None]
    ray = np.cos(SINGULAR_RIM_ANGLE) * into_wall - np.sin(SINGULAR_RIM_ANGLE) * normals
    is_singular = shape.contains((starts + along / 2 + 1e-3 * lengths[:, None] * ray).T)
    if not is_singular.any():
        return np.empty((3, 0)), np.inf
    return _points_along(starts[is_singular], along[is_singular]), float(shape.areas[mine].sum())


@reentrant_edges.register(MeshShape)
def _reentrant_edges(shape: MeshShape) -> Array:
    corners, normals = shape.triangles.corners, shape.triangles.normals
    edges = _edges_of(corners)
    one, other = edges.pairs
    is_bent = (normals[one // 3] * normals[other // 3]).sum(axis=1) < np.cos(LEAST_BEND)
    one, other = one[is_bent], other[is_bent]
    across = corners[other // 3, (other + 2) % 3] - corners[one // 3, one % 3]
    is_concave = (across * normals[one // 3]).sum(axis=1) > 0
    # A side with no partner ends on the middle of others, at an angle that is not known.
    if not len(sides := np.concatenate([one[is_concave], edges.open_sides])):
        return np.empty((3, 0))
    starts = corners[sides // 3, sides % 3]
    x = _points_along(starts, corners[sides // 3, (sides + 1) % 3] - starts)
    height, turn = even_cube(2, BALL_POINTS)
    z, angle = 2 * height - 1, 2 * np.pi * turn
    rays = np.array([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])

    def fill(x: Array, radii: Array) -> Array:
        """The share of the sphere of this radius around each point that lies in the solid."""
        around = x[:, :, None] + radii[:, None] * rays[:, None]
        return shape.contains(around.reshape(3, -1)).reshape(-1, BALL_POINTS).mean(axis=1)

    widths, is_thin = np.full(x.shape[1], shape.width), np.ones(x.shape[1], bool)
    for _ in range(MOST_HALVINGS):
        is_thin[is_thin] = fill(x[:, is_thin], widths[is_thin] / 2) < THIN_FILL
        widths[is_thin] /= 2
    is_sharp = fill(x, BALL_RADII[0] * widths) > REENTRANT_FILL
    x, large = x[:, is_sharp], BALL_RADII[1] * widths[is_sharp]
    deep = x[:, fill(x, large) > REENTRANT_FILL]
    # Near the end of an edge the large ball sticks out of the solid, so its neighbours decide.
    return x[:, KDTree(deep.T).query(x.T)[0] < large] if deep.size else deep


def _edges_of(corners: Array) -> Edges:
    return Edges.of(distinct_rows(corners.reshape(-1, 3))[1].reshape(-1, 3))


def _points_along(starts: Array, along: Array) -> Array:
    """Evenly spaced points (3, EDGE_POINTS) on the segments with these starts and vectors."""
    places = (np.arange(EDGE_POINTS) + 0.5) / EDGE_POINTS
    edges, share = pick(np.linalg.norm(along, axis=1), places)
    return np.asarray((starts[edges] + share[:, None] * along[edges]).T)
