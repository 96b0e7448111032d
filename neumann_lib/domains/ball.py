"""A ball."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, finite, positive
from ..kernels.geometry import BALL, Geometry
from .domain import Domain, even_cube


class Ball(Domain):
    """A ball in 1 to 100 dimensions. Its sphere is one face."""

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self.center = np.atleast_1d(finite("center", center))
        self.radius = positive("radius", radius)
        if self.center.ndim != 1:
            raise ValueError("center must be one point, as in Ball([0, 0], 1)")
        super().__init__(self.center - self.radius, self.center + self.radius)

    def __repr__(self) -> str:
        return f"Ball({self.center.tolist()}, {self.radius})"

    @property
    def _volume(self) -> float:
        return float(
            np.power(np.pi**0.5 * self.radius, self.dimension) / math.gamma(self.dimension / 2 + 1)
        )

    @property
    def _width(self) -> float:
        return 2 * self.radius

    @property
    def _step_length(self) -> float:
        # All the other axes together carry a step away from the tangent plane.
        return self._width / np.sqrt(self.dimension)

    def _face_probes(self) -> Array:
        directions = self._directions(even_cube(self.dimension, 256))
        return (self.center[:, None] + self.radius * directions)[:, None, :]

    def _geometry(self, parts: Array) -> Geometry:
        return Geometry(BALL, self.lower, self.upper, parts, self._slack)

    def _directions(self, cube: Array) -> Array:
        if self.dimension == 2:
            return np.array([np.cos(2 * np.pi * cube[0]), np.sin(2 * np.pi * cube[0])])
        from scipy.special import ndtri

        normals = ndtri(np.clip(cube[: self.dimension], 1e-16, 1 - 1e-16))
        return normals / np.linalg.norm(normals, axis=0)

    def _interior(self, cube: Array) -> Array:
        distance = self.radius * cube[-1] ** (1 / self.dimension)
        return self.center[:, None] + distance * self._directions(cube)

    def _boundary(self, cube: Array, geometry: Geometry) -> tuple[Array, Array, Array]:
        normals = self._directions(cube)
        return self.center[:, None] + self.radius * normals, normals, np.zeros(cube.shape[1], int)

    def _pull_inside(self, x: Array) -> Array:
        offset = x - self.center[:, None]
        excess = np.maximum(np.linalg.norm(offset, axis=0) / self.radius, 1)
        return x - offset * (1 - 1 / excess)
