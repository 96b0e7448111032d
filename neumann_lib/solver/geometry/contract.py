"""The interface of a domain for Python code. Compiled code uses `queries` instead.

Users hold a `Domain`, which shows only its bounding box and its size. The library works with the
`Shape` inside it. The boundary of a shape is made of numbered *faces*, and each face either
reflects or belongs to a Dirichlet *part*. Points are the columns of an array of shape (d, m).
"""

from abc import ABC, abstractmethod
from functools import cached_property, singledispatch
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ...paper.checks import finite, show
from ...paper.domains import Domain
from ..runtime.arrays import Array
from .queries import REFLECTING, Geometry


class BoundaryPoints(NamedTuple):
    """Points on the boundary, with the outward normal and the face at each."""

    points: Array  # (d, m)
    normals: Array  # (d, m)
    faces: Array  # (m,), numbered as in the geometry


class Facets(NamedTuple):
    """Flat pieces that tile the boundary: points, segments or triangles, by the dimension."""

    vertices: Array  # (n, d, d): facet, vertex, axis
    normals: Array  # (n, d), outward
    faces: Array  # (n,), numbered as in the geometry


def slack_of(coordinates: ArrayLike) -> float:
    """A bound on the rounding errors of geometry that is computed from these coordinates."""
    return 4e-15 * float(np.abs(coordinates).max())


class Shape(ABC):
    """A bounded, connected region. A new domain implements the abstract methods."""

    fills_bounding_box = False  # if so, reflections and integrals can be done axis by axis
    is_convex = False
    is_curved = False  # if so, facets only approximate the boundary, and are split as needed
    step_cost = 1  # the default method counts one step here as this many steps of work

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self.dimension = lower, upper, len(lower)
        self.extent, self.least_extent = float(max(upper - lower)), float(min(upper - lower))
        self.slack = slack_of([lower, upper])
        if self.slack > 1e-4 * self.least_extent:
            raise ValueError(
                "the domain is too thin, or too far from the origin, for float64 to resolve it; "
                "shift or rescale its coordinates"
            )

    @property
    @abstractmethod
    def volume(self) -> float:
        """The length, area or volume."""

    @property
    @abstractmethod
    def width(self) -> float:
        """The length 2d · volume / surface, which is a cube's side and a ball's diameter."""

    @abstractmethod
    def face_probes(self) -> Array:
        """Points (d, faces, probes) of each face. One at the middle is enough for a flat face."""

    @abstractmethod
    def geometry(self, face_parts: Array) -> Geometry:
        """The named tuple that describes the shape to compiled kernels.

        `face_parts` holds the number of each face's Dirichlet part, or REFLECTING.
        """

    @abstractmethod
    def interior_points(self, cube: Array) -> Array:
        """Map uniform points of the unit cube, shape (d + 1, m), to uniform points inside."""

    @abstractmethod
    def boundary_points(self, cube: Array, geometry: Geometry) -> BoundaryPoints:
        """Map uniform points of the unit cube, shape (d + 1, m), to uniform boundary points."""

    @abstractmethod
    def facets(self, geometry: Geometry) -> Facets:
        """The boundary as flat pieces. This is only called in up to three dimensions."""

    @abstractmethod
    def pull_inside(self, x: Array) -> Array:
        """The nearest points of the closed domain. Points inside stay as they are."""

    @abstractmethod
    def signature(self, geometry: Geometry) -> list[Array]:
        """The arrays that identify this domain in a checkpoint: its kind, sizes and parts."""

    @property
    def step_length(self) -> float:
        """The length scale that limits the standard deviation of a step along one axis."""
        return self.width

    def contains(self, x: Array) -> Array:
        """Which points lie in the closed domain."""
        return (self.pull_inside(x) == x).all(axis=0)

    def all_reflecting(self) -> Array:
        """The `face_parts` of a boundary with no Dirichlet part."""
        return np.full(self.face_probes().shape[1], REFLECTING, np.int32)

    @cached_property
    def reflecting_geometry(self) -> Geometry:
        """The geometry with no Dirichlet part."""
        return self.geometry(self.all_reflecting())

    @property
    def surface(self) -> float:
        """The size of the boundary."""
        return 2 * self.dimension * self.volume / self.width

    def checked_points(self, points: ArrayLike, name: str = "point") -> Array:
        """Check a user's points, of shape (n, d) or (d,), and return them as columns.

        Points that lie outside the domain only by rounding are moved onto its boundary.
        """
        rows, d = finite(f"{name}s", points), self.dimension
        if rows.ndim < 2:
            rows = rows.reshape((-1, 1) if d == 1 else (1, -1))
        if rows.ndim != 2 or rows.shape[1] != d or not len(rows):
            raise ValueError(
                f"the domain has dimension {d}, so {name}s must have shape (n, {d}), or ({d},) "
                f"for one; got shape {np.shape(points)}"
            )
        inside = self.pull_inside(rows.T)
        miss = np.linalg.norm(inside - rows.T, axis=0)
        single_precision = np.asarray(points).dtype == np.float32
        allowed = 2e-7 * (self.extent + single_precision * np.abs(rows).max()) + 16 * self.slack
        if miss.max() > allowed:
            raise ValueError(
                f"the {name} {show(rows[miss.argmax()])} lies outside the domain, or in a hole, by "
                f"{miss.max():.3g}; the nearest point of the domain is "
                f"{show(inside[:, miss.argmax()])}"
            )
        return np.ascontiguousarray(inside)


@singledispatch
def shape_of(domain: Domain) -> Shape:
    """The shape behind a user's domain. Boxes and balls, which are the paper's, register theirs."""
    return cast(Any, domain)._shape
