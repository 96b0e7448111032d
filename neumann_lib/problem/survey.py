"""Many fixed points of a domain, at which data are looked at before any walk."""

from functools import cached_property
from typing import Any

import numpy as np

from ..domains import Shape
from ..domains.contract import BoundaryPoints
from ..domains.queries import REFLECTING, Geometry
from ..domains.sampling import even_cube
from ..runtime.arrays import Array
from .functions import Function


class Survey:
    """Up to 65,536 points inside and as many on the boundary, made on first use.

    Args:
        partition: None, unless a face is shared among parts. Then it has a method `parts_at`.
    """

    def __init__(self, shape: Shape, geometry: Geometry, partition: Any = None) -> None:
        self.shape, self.geometry, self.partition = shape, geometry, partition
        self._boundaries: dict[int, BoundaryPoints] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # The points are quicker to remake than to send.
        return Survey, (self.shape, self.geometry, self.partition)

    def parts_at(self, x: Array, faces: Array) -> Array:
        """The Dirichlet part, or REFLECTING, at boundary points that lie on these faces."""
        parts = self.geometry.parts[faces]
        return parts if self.partition is None else self.partition.parts_at(x, parts)

    @cached_property
    def interior(self) -> Array:
        """Evenly spread points of the domain, shape (d, m)."""
        return self.shape.interior_points(self._cube())

    @cached_property
    def boundary(self) -> BoundaryPoints:
        """Evenly spread points of the boundary."""
        return self.shape.boundary_points(self._cube(), self.geometry)

    def boundary_of_size(self, count: int) -> BoundaryPoints:
        """This many evenly spread points of the boundary."""
        if count not in self._boundaries:
            cube = even_cube(self.shape.dimension + 1, count)
            self._boundaries = {count: self.shape.boundary_points(cube, self.geometry)}
        return self._boundaries[count]

    def inside(self, function: Function) -> Array:
        """The values of a function of x in the domain."""
        return function(self.interior)

    def on_part(self, function: Function, part: int) -> Array:
        """The values of a function on a Dirichlet part, or of x and n on the REFLECTING one."""
        points, normals, faces = self.boundary
        mine = self.parts_at(points, faces) == part
        if not mine.any():
            return np.zeros(1)
        if part == REFLECTING:
            return function(points[:, mine], normals[:, mine])
        return function(points[:, mine])

    def _cube(self) -> Array:
        d = self.shape.dimension
        return even_cube(d + 1, max(2**16 // d**2, 1000))
