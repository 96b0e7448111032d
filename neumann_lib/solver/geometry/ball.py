"""A ball. Its sphere is its one face."""

import math
from typing import NamedTuple

import numpy as np

from ...paper.domains import Ball
from ..runtime.arrays import Array
from ..runtime.jit import indices, inline
from . import queries
from .box import BoxShape
from .contract import BoundaryPoints, Facets, Shape, shape_of
from .queries import NO_FACE, REFLECTING, TOUCH, Geometry
from .sampling import even_cube


class BallGeometry(NamedTuple):
    """The description of a ball that compiled kernels use. Its bounding box determines it."""

    lower: Array
    upper: Array
    parts: Array
    slack: float


class BallShape(Shape):
    """The implementation of the `Shape` contract for a ball."""

    is_convex = is_curved = True

    def __init__(self, center: Array, radius: float) -> None:
        super().__init__(center - radius, center + radius)
        self.center, self.radius = center, radius

    @property
    def volume(self) -> float:
        d = self.dimension
        return float(np.power(np.pi**0.5 * self.radius, d) / math.gamma(d / 2 + 1))

    @property
    def width(self) -> float:
        return 2 * self.radius

    @property
    def step_length(self) -> float:
        # A step's components along all tangent directions add up to carry it off the sphere.
        return self.width / np.sqrt(self.dimension)

    def face_probes(self) -> Array:
        directions = self._directions(even_cube(self.dimension, 256))
        return (self.center[:, None] + self.radius * directions)[:, None, :]

    def geometry(self, face_parts: Array) -> BallGeometry:
        return BallGeometry(self.lower, self.upper, face_parts, self.slack)

    def interior_points(self, cube: Array) -> Array:
        distance = self.radius * cube[-1] ** (1 / self.dimension)
        return self.center[:, None] + distance * self._directions(cube)

    def boundary_points(self, cube: Array, geometry: Geometry) -> BoundaryPoints:
        normals, faces = self._directions(cube), np.zeros(cube.shape[1], int)
        return BoundaryPoints(self.center[:, None] + self.radius * normals, normals, faces)

    def facets(self, geometry: Geometry) -> Facets:
        from scipy.spatial import ConvexHull

        turns, heights = np.arange(200) / 200, np.linspace(-1, 1, 401)[1::2]
        if self.dimension == 3:  # Fibonacci's spiral
            turns = np.arange(200) * (np.sqrt(5) - 1) / 2
        vertices = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
        if self.dimension == 3:
            vertices = np.column_stack([vertices * np.sqrt(1 - heights[:, None] ** 2), heights])
        hull = ConvexHull(vertices)
        corners = self.center + self.radius * vertices[hull.simplices]
        return Facets(corners, hull.equations[:, :-1], np.zeros(len(corners), int))

    def contains(self, x: Array) -> Array:
        return sum(
            (row - middle) ** 2 for row, middle in zip(x, self.center, strict=True)
        ) <= np.square(self.radius)

    def pull_inside(self, x: Array) -> Array:
        offset = x - self.center[:, None]
        excess = np.maximum(np.linalg.norm(offset, axis=0) / self.radius, 1)
        return x - offset * (1 - 1 / excess)

    def signature(self, geometry: Geometry) -> list[Array]:
        return [np.array(1), self.lower, self.upper, geometry.parts, np.empty(0)]

    def _directions(self, cube: Array) -> Array:
        """Map uniform points of the unit cube to uniform unit vectors."""
        if self.dimension == 2:
            return np.array([np.cos(2 * np.pi * cube[0]), np.sin(2 * np.pi * cube[0])])
        from scipy.special import ndtri

        normals = ndtri(np.clip(cube[: self.dimension], 1e-16, 1 - 1e-16))
        return normals / np.linalg.norm(normals, axis=0)


@shape_of.register
def _shape(ball: Ball) -> Shape:
    if ball.dimension == 1:  # an interval, whose two ends are separate faces
        return BoxShape(ball.lower, ball.upper)
    return BallShape(ball.center, ball.radius)


@inline
def _center(ball: BallGeometry, axis: int) -> float:
    return 0.5 * (ball.lower[axis] + ball.upper[axis])


@inline
def _radius(ball: BallGeometry) -> float:
    return 0.5 * (ball.upper[0] - ball.lower[0])


@inline
def _distance_from_center(ball: BallGeometry, point: Array) -> float:
    squared = 0.0
    for i in indices(point):
        squared += (point[i] - _center(ball, i)) ** 2
    return np.sqrt(squared)


@queries.face_depth.register(BallGeometry)
def _face_depth(ball: BallGeometry, face: int, point: Array) -> float:
    return _radius(ball) - _distance_from_center(ball, point)


@queries.project.register(BallGeometry)
def _project(ball: BallGeometry, face: int, point: Array, normal: Array, mirror: bool) -> None:
    distance = _distance_from_center(ball, point)
    for i in indices(point):
        normal[i] = (point[i] - _center(ball, i)) / distance if distance else 1.0 * (i == 0)
        point[i] = _center(ball, i) + _radius(ball) * normal[i]


@queries.first_hit.register(BallGeometry)
def _first_hit(ball: BallGeometry, point: Array, move: Array) -> tuple[float, int]:
    # At the fraction t of the move, |point − centre|² − radius² = a t² + 2 b t + c.
    a, b, c = 0.0, 0.0, -(_radius(ball) ** 2)
    for i in indices(point):
        x = point[i] - _center(ball, i)
        a, b, c = a + move[i] ** 2, b + x * move[i], c + x * x
    c = min(c, 0.0)
    if a + 2 * b + c > 0:
        return min((np.sqrt(b * b - a * c) - b) / a, 1.0), 0
    return 1.0, NO_FACE


@queries.sees.register(BallGeometry)
def _sees(ball: BallGeometry, point: Array, foot: Array) -> bool:
    return True


@queries.is_convex.register(BallGeometry)
def _is_convex(ball: BallGeometry) -> bool:
    return True


@queries.mark_moves.register(BallGeometry)
def _mark_moves(
    ball: BallGeometry, x: Array, move: Array, variance: Array, scratch: Array, marks: Array
) -> None:
    before, after = scratch[0], scratch[1]  # squared distances from the centre
    for j in range(len(marks)):
        before[j] = after[j] = 0.0
    for i in range(len(x)):
        row, shift, middle = x[i], move[i], _center(ball, i)
        for j in range(len(marks)):
            before[j] += (row[j] - middle) ** 2
            after[j] += (row[j] - middle + shift[j]) ** 2
    radius, touch = _radius(ball), TOUCH * (ball.parts[0] != REFLECTING)
    for j in range(len(marks)):
        r0, r1 = radius - np.sqrt(before[j]), radius - np.sqrt(after[j])
        marks[j] = max(r0, 0.0) * r1 <= touch * variance[j]
