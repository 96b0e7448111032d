"""Facets, the simplices that tile a boundary: their sizes, subdivision, quadrature and cutting."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, contiguous
from .contract import BoundaryPoints, Facets, Shape
from .details import nearest_on_boundary
from .queries import Geometry, nearest_walls
from .sampling import pick
from .tables import Table, by_rows, join, take

BISECTIONS = 45  # enough to locate a cut on an edge to within rounding
Test = Callable[[Array, Array], Array]  # true or false for boundary points (d, m) and their faces


@by_rows
def measures(simplices: Array) -> Array:
    """The lengths or areas of facets (n, d, d). In one dimension a facet has measure 1."""
    edges = simplices[:, 1:] - simplices[:, :1]
    if simplices.shape[1] == 3:
        return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
    return np.linalg.norm(edges[:, 0], axis=1) if edges.size else np.ones(len(simplices))


def bounds(simplices: Array) -> tuple[Array, Array]:
    """The lower and upper corners of a box around each facet; quicker than `min` and `max`."""
    vertices = simplices.swapaxes(0, 1)
    return reduce(np.minimum, vertices), reduce(np.maximum, vertices)


def halved(shape: Shape | None, facets: Table) -> Table:
    """Split a table's facets, its column `vertices` (n, d, d), at the midpoints of their edges.

    Each row becomes two or four. If a curved `shape` is given, the midpoints are projected onto
    its boundary.
    """
    vertices = facets._asdict()["vertices"]
    n, d, _ = vertices.shape
    middles = (vertices + np.roll(vertices, -1, axis=1)) / 2
    if shape is not None and shape.is_curved:
        middles = nearest_on_boundary(shape, middles.reshape(-1, d).T).T.reshape(n, d, d)
    corners = [[0, 2], [2, 1]] if d == 2 else [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
    halves = np.concatenate([vertices, middles], axis=1)[:, corners].reshape(-1, d, d)
    return take(facets, np.repeat(np.arange(n), len(corners)))._replace(vertices=halves)


def pulled_to_walls(shape: Shape, x: Array) -> Array:
    """A copy of x (d, m) in which the points outside are moved to the nearest boundary point.

    This implements `pull_inside` for a shape that has its own `contains`.
    """
    outside, x = ~shape.contains(x), x.copy()
    if outside.any():
        x[:, outside] = nearest_walls(shape.reflecting_geometry, x[:, outside]).feet
    return x


def bisected(is_like_near: Callable[[Array], Array], near: Array, far: Array) -> Array:
    """The points (..., d) at which a predicate that is true at `near` ends, on the way to `far`."""
    for _ in range(BISECTIONS if near.size else 0):
        middles = (near + far) / 2
        holds = is_like_near(middles)[..., None]
        near, far = np.where(holds, middles, near), np.where(holds, far, middles)
    return near


def solid_angle_shares(simplices: Array) -> Array:
    """The share of all rays from the origin that meet each point, segment or triangle (n, d, d)."""
    if (d := simplices.shape[1]) == 1:
        return np.full(len(simplices), 0.5)
    v = simplices / np.linalg.norm(simplices, axis=2, keepdims=True)
    cosines = np.einsum("fki,fki->fk", v, np.roll(v, 1, axis=1))
    # In space, this is Van Oosterom and Strackee's formula for half the solid angle.
    denominator = cosines[:, 0] if d == 2 else 1 + cosines.sum(axis=1)
    return np.arctan2(np.abs(np.linalg.det(v)), denominator) / (2 * np.pi)


class Cuts(NamedTuple):
    """The pieces at whose vertices a test differs. The *tip* is the vertex unlike the others."""

    rows: Array  # the numbers of those pieces
    vertices: Array  # (n, d, d), with the tip first
    ends: Array  # (n, d − 1, d): where the answer changes, from the tip to each other vertex
    holds_tip: Array  # the answer at the tip


class Pieces(NamedTuple):
    """A subset of a shape's boundary, as points, segments or triangles in 1, 2 or 3 dimensions.

    On a ball, a piece stands for its projection from the centre onto the sphere.
    """

    shape: Shape
    facets: Facets

    @classmethod
    def of(cls, shape: Shape, geometry: Geometry) -> "Pieces":
        """The pieces of the shape's whole boundary, with faces numbered as in `geometry`."""
        return cls(shape, shape.facets(geometry))

    @classmethod
    def joined(cls, several: Sequence["Pieces"]) -> "Pieces":
        """The concatenation of several sets of pieces of one shape."""
        return cls(several[0].shape, join(*(pieces.facets for pieces in several)))

    @property
    def sizes(self) -> Array:
        """The length or the area of each piece."""
        if self.shape.is_curved:
            return self.shape.surface * solid_angle_shares(self.facets.vertices - self._center)
        return measures(self.facets.vertices)

    def chosen(self, rows: Array, vertices: Array | None = None) -> "Pieces":
        """The pieces that `rows` selects.

        If `vertices` are given, they replace those of the selected pieces. That makes sub-pieces,
        which keep the normals and the faces of the pieces from which they were cut.
        """
        own, normals, faces = (column[rows] for column in self.facets)
        return Pieces(self.shape, Facets(own if vertices is None else vertices, normals, faces))

    def halved(self) -> "Pieces":
        """The same surface in smaller pieces, made by halving every edge."""
        return Pieces(self.shape, halved(self.shape, self.facets))

    def on_surface(self, x: Array) -> Array:
        """Project points (d, m) of the flat pieces onto the boundary, if the shape is curved."""
        return nearest_on_boundary(self.shape, x) if self.shape.is_curved else x

    def answers(self, holds: Test, points: Array, rows: Array | slice = slice(None)) -> Array:
        """A test's answers (n, k) at points (n, k, d) of the pieces that `rows` selects."""
        n, k, d = points.shape
        x, faces = points.reshape(-1, d).T, self.facets.faces[rows].repeat(k)
        return holds(self.on_surface(x), faces).reshape(n, k) if n else np.zeros((0, k), bool)

    def rule(self, cube: Array, shares: Array) -> tuple[BoundaryPoints, Array]:
        """A quadrature rule on the pieces: boundary points, and weights that sum to about the area.

        The points are made from `cube`, which holds points of the unit cube as columns. Each piece
        gets points in proportion to its entry in `shares`, which must be positive.
        """
        if (pairs := cube.shape[1] // 2) >= 2 * len(shares):
            # Round the shares so that each piece gets whole pairs of the folded lattice's points.
            # Then a jump of the integrand between two pieces adds no error.
            ends = np.round(np.cumsum(shares) / shares.sum() * (pairs - len(shares)))
            shares = 1 + np.diff(ends, prepend=0)
        rows, along = pick(shares, cube[0])
        (vertices, normals, faces), d = self.chosen(rows).facets, self.shape.dimension
        corners, weights = vertices.transpose(1, 2, 0), shares.sum() / shares[rows] / len(rows)
        x = corners[0]
        if d == 2:
            x = x + along * (corners[1] - x)
        elif d == 3:
            x = x + np.sqrt(along) * (corners[1] - x + cube[1] * (corners[2] - corners[1]))
        if not self.shape.is_curved:
            # Undo rounding, so that points of an axis-aligned face pass a test like x[2] == 0.
            x = x.clip(vertices.min(axis=1).T, vertices.max(axis=1).T)
            return BoundaryPoints(contiguous(x), normals.T, faces), weights * measures(vertices)
        rays, radius = x - self._center[:, None], self.shape.width / 2
        lengths = np.linalg.norm(rays, axis=0)
        cones = np.abs(np.linalg.det(vertices - self._center)) / math.factorial(d - 1)
        x = contiguous(self._center[:, None] + radius * rays / lengths)
        projected_sizes = cones * radius ** (d - 1) / lengths**d
        return BoundaryPoints(x, rays / lengths, faces), weights * projected_sizes

    def cuts(self, holds: Test) -> tuple[Array, Cuts]:
        """A test's answers (n, d) at the vertices, and where it changes along the edges."""
        vertices, d = self.facets.vertices, self.shape.dimension
        held = self.answers(holds, vertices)
        rows = np.flatnonzero(held.any(axis=1) & ~held.all(axis=1))
        first = (held[rows] == (held[rows].sum(axis=1, keepdims=True) == 1)).argmax(axis=1)
        turned = vertices[rows[:, None], (first[:, None] + np.arange(d)) % d]
        holds_tip, tips = held[rows, first], np.repeat(turned[:, :1], d - 1, axis=1)
        ends = bisected(
            lambda x: self.answers(holds, x, rows) == holds_tip[:, None], tips, turned[:, 1:]
        )
        return held, Cuts(rows, turned, ends, holds_tip)

    def cut(self, holds: Test) -> tuple["Pieces", "Pieces"]:
        """Split the surface into the pieces on which a test is true, and the rest.

        If the test differs between a piece's vertices, the piece is cut straight between the points
        on its edges at which the answer changes. That is exact if the test describes a half-space.
        """
        (held, cuts), d = self.cuts(holds), self.shape.dimension
        whole = self.chosen(held.sum(axis=1) == d), self.chosen(held.sum(axis=1) == 0)
        if not len(cuts.rows):
            return whole
        points = np.concatenate([cuts.vertices, cuts.ends], axis=1)
        # The d sub-pieces, as indices into `points`. The first sub-piece has the tip.
        corners = [[0, 2], [2, 1]] if d == 2 else [[0, 3, 4], [3, 1, 2], [3, 2, 4]]
        parts = self.chosen(np.repeat(cuts.rows, d), points[:, corners].reshape(-1, d, d))
        is_held = ((np.arange(d) == 0) == cuts.holds_tip[:, None]).ravel()
        return (
            Pieces.joined([whole[0], parts.chosen(is_held)]),
            Pieces.joined([whole[1], parts.chosen(~is_held)]),
        )

    @property
    def _center(self) -> Array:
        return (self.shape.lower + self.shape.upper) / 2
