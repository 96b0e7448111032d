"""An axis-aligned box. Faces 2·axis and 2·axis + 1 are the lower and upper ends of that axis."""

from typing import NamedTuple

import numpy as np

from ...paper.domains import Box
from ..runtime.arrays import Array
from ..runtime.jit import indices
from . import queries
from .contract import BoundaryPoints, Facets, Shape, shape_of
from .queries import NO_FACE, REFLECTING, TOUCH, Geometry, fold
from .sampling import pick


class BoxGeometry(NamedTuple):
    """The description of a box that compiled kernels use."""

    lower: Array
    upper: Array
    parts: Array
    slack: float


class BoxShape(Shape):
    """The implementation of the `Shape` contract for a box."""

    fills_bounding_box = is_convex = True

    @property
    def volume(self) -> float:
        return float(np.prod(self.upper - self.lower))

    @property
    def width(self) -> float:
        return float(1 / np.mean(1 / (self.upper - self.lower)))

    def face_probes(self) -> Array:
        faces = np.arange(2 * self.dimension)
        middles = np.full((self.dimension, len(faces)), 0.5)
        middles[faces // 2, faces] = faces % 2
        return self.interior_points(middles)[:, :, None]

    def geometry(self, face_parts: Array) -> BoxGeometry:
        return BoxGeometry(self.lower, self.upper, face_parts, self.slack)

    def interior_points(self, cube: Array) -> Array:
        share = cube[: self.dimension]
        return self.pull_inside((1 - share) * self.lower[:, None] + share * self.upper[:, None])

    def boundary_points(self, cube: Array, geometry: Geometry) -> BoundaryPoints:
        faces, _ = pick(np.repeat(1 / (self.upper - self.lower), 2), cube[-1])
        share, normals = cube[:-1].copy(), np.zeros_like(cube[:-1])
        across = faces // 2, np.arange(len(faces))
        share[across], normals[across] = faces % 2, 2 * (faces % 2) - 1
        return BoundaryPoints(self.interior_points(share), normals, faces)

    def facets(self, geometry: Geometry) -> Facets:
        d = self.dimension
        # The vertices of one face's facets, as corners of the unit cube in dimension d − 1.
        triangles = [[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]]
        on_face = np.array(triangles) if d == 3 else np.arange(d * (d - 1)).reshape(1, d, d - 1)
        faces = np.repeat(np.arange(2 * d), len(on_face))
        at_upper = [np.insert(on_face, face // 2, face % 2, axis=2) for face in range(2 * d)]
        normals = np.eye(d)[faces // 2] * (2 * (faces[:, None] % 2) - 1)
        return Facets(np.where(np.concatenate(at_upper), self.upper, self.lower), normals, faces)

    def pull_inside(self, x: Array) -> Array:
        return np.clip(x, self.lower[:, None], self.upper[:, None])

    def signature(self, geometry: Geometry) -> list[Array]:
        return [np.array(0), self.lower, self.upper, geometry.parts, np.empty(0)]


@shape_of.register
def _shape(box: Box) -> Shape:
    return BoxShape(box.lower, box.upper)


@queries.face_depth.register(BoxGeometry)
def _face_depth(box: BoxGeometry, face: int, point: Array) -> float:
    axis = face >> 1
    return box.upper[axis] - point[axis] if face & 1 else point[axis] - box.lower[axis]


@queries.project.register(BoxGeometry)
def _project(box: BoxGeometry, face: int, point: Array, normal: Array, mirror: bool) -> None:
    for i in indices(point):
        normal[i] = 0.0
        if not box.lower[i] <= point[i] <= box.upper[i]:
            x = fold(point[i], box.lower[i], box.upper[i]) if mirror else point[i]
            point[i] = min(max(x, box.lower[i]), box.upper[i])
    axis = face >> 1
    point[axis], normal[axis] = (box.upper[axis], 1.0) if face & 1 else (box.lower[axis], -1.0)


@queries.first_hit.register(BoxGeometry)
def _first_hit(box: BoxGeometry, point: Array, move: Array) -> tuple[float, int]:
    fraction, face = 1.0, NO_FACE
    for i in indices(point):
        upward = move[i] > 0
        room = box.upper[i] - point[i] if upward else point[i] - box.lower[i]
        if room < fraction * abs(move[i]):
            fraction, face = max(room, 0.0) / abs(move[i]), 2 * i + upward
    return fraction, face


@queries.sees.register(BoxGeometry)
def _sees(box: BoxGeometry, point: Array, foot: Array) -> bool:
    return True


@queries.is_convex.register(BoxGeometry)
def _is_convex(box: BoxGeometry) -> bool:
    return True


@queries.mark_near_wall.register(BoxGeometry)
def _mark_near_wall(box: BoxGeometry, x: Array, reach: float, marks: Array) -> None:
    for j in range(len(marks)):
        marks[j] = False
    for i in range(len(x)):
        row, low, high = x[i], box.lower[i] + reach, box.upper[i] - reach
        for j in range(len(marks)):
            marks[j] |= (row[j] < low) | (row[j] > high)


@queries.mark_moves.register(BoxGeometry)
def _mark_moves(
    box: BoxGeometry, x: Array, move: Array, variance: Array, scratch: Array, marks: Array
) -> None:
    for j in range(len(marks)):
        marks[j] = False
    for i in range(len(x)):
        row, shift, low, high = x[i], move[i], box.lower[i], box.upper[i]
        touch_low = TOUCH * (box.parts[2 * i] != REFLECTING)
        touch_high = TOUCH * (box.parts[2 * i + 1] != REFLECTING)
        for j in range(len(marks)):
            below, above = row[j] - low, high - row[j]
            meets_low = below * (below + shift[j]) <= touch_low * variance[j]
            meets_high = above * (above - shift[j]) <= touch_high * variance[j]
            marks[j] |= meets_low | meets_high
