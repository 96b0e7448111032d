"""A large fixed set of points of a domain, at which the data are inspected before any walk."""

from functools import cached_property
from typing import Any

import numpy as np

from ..geometry.contract import BoundaryPoints, Shape
from ..geometry.queries import REFLECTING, Geometry
from ..geometry.sampling import even_cube
from ..runtime.arrays import Array
from .functions import PROBES, Function, as_probes
from .patches import Patches


class Survey:
    """Up to 65,536 points of the interior and as many of the boundary, made on first use.

    Args:
        patches: the parts that cover only some of a face, if there are any.
    """

    def __init__(self, shape: Shape, geometry: Geometry, patches: Patches | None = None) -> None:
        self.shape, self.geometry, self.patches = shape, geometry, patches
        self._boundaries: dict[int, BoundaryPoints] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # The points are quicker to remake than to send.
        return Survey, (self.shape, self.geometry, self.patches)

    def parts_at(self, x: Array, faces: Array) -> Array:
        """The Dirichlet part, or REFLECTING, at boundary points that lie on these faces."""
        parts = self.geometry.parts[faces]
        return parts if self.patches is None else self.patches.parts_at(x, parts)

    @cached_property
    def interior(self) -> Array:
        """Evenly distributed points of the domain, shape (d, m)."""
        return self.shape.interior_points(self._cube())

    @cached_property
    def boundary(self) -> BoundaryPoints:
        """Evenly distributed points of the boundary."""
        return self.shape.boundary_points(self._cube(), self.geometry)

    def boundary_of_size(self, count: int) -> BoundaryPoints:
        """`count` evenly distributed points of the boundary. The latest set is cached."""
        if count not in self._boundaries:
            cube = even_cube(self.shape.dimension + 1, count)
            self._boundaries = {count: self.shape.boundary_points(cube, self.geometry)}
        return self._boundaries[count]

    def boundary_probes(self) -> tuple[Array, Array, Array]:
        """A few boundary points, with their normals and their parts."""
        cube = even_cube(self.shape.dimension + 1, PROBES)
        points, normals, faces = self.shape.boundary_points(cube, self.geometry)
        return points, normals, self.parts_at(points, faces)

    def wall_probes(self) -> tuple[Array, Array]:
        """Points and normals at which to try out boundary data, on reflecting faces if any."""
        points, normals, parts = self.boundary_probes()
        keep = (parts == REFLECTING) | (parts != REFLECTING).all()
        return as_probes(points[:, keep]), as_probes(normals[:, keep])

    def inside(self, function: Function) -> Array:
        """The values of a function of x at the survey's interior points."""
        return function(self.interior)

    def on_part(self, function: Function, part: int) -> Array:
        """A function's values at the survey's points on one part, or [0] if there are none.

        The function takes x on a Dirichlet part, and x and n on the REFLECTING part.
        """
        points, normals, faces = self.boundary
        on_this_part = self.parts_at(points, faces) == part
        if not on_this_part.any():
            return np.zeros(1)
        if part == REFLECTING:
            return function(points[:, on_this_part], normals[:, on_this_part])
        return function(points[:, on_this_part])

    def _cube(self) -> Array:
        """The points of the unit cube that are mapped to the survey's points, shape (d + 1, m)."""
        d = self.shape.dimension
        return even_cube(d + 1, max(2**16 // d**2, 1000))
