"""An axis-aligned box."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, finite
from ..kernels.geometry import BOX, Geometry
from .domain import Domain, pick


class Box(Domain):
    """The box between two opposite corners, in 1 to 100 dimensions."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = np.atleast_1d(finite("lower", lower), finite("upper", upper))
        if low.ndim != 1 or low.shape != high.shape:
            raise ValueError(
                "lower and upper must be two corners of the same dimension, as in "
                f"Box([0, 0], [2, 1]); got shapes {low.shape} and {high.shape}"
            )
        if (low >= high).any():
            raise ValueError(
                f"the box is empty along axis {np.argmax(low >= high)}: give the lower corner "
                "first, then the upper, as in Box([0, 0], [2, 1])"
            )
        super().__init__(low, high)

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"

    @property
    def _volume(self) -> float:
        return float(np.prod(self.upper - self.lower))

    @property
    def _width(self) -> float:
        return float(1 / np.mean(1 / (self.upper - self.lower)))

    @property
    def _step_length(self) -> float:
        return self._width

    def _face_probes(self) -> Array:
        faces = np.arange(2 * self.dimension)
        middles = np.full((self.dimension, len(faces)), 0.5)
        middles[faces // 2, faces] = faces % 2
        return self._interior(middles)[:, :, None]

    def _geometry(self, parts: Array) -> Geometry:
        return Geometry(BOX, self.lower, self.upper, parts, self._slack)

    def _interior(self, cube: Array) -> Array:
        u = cube[: self.dimension]
        return self._pull_inside((1 - u) * self.lower[:, None] + u * self.upper[:, None])

    def _boundary(self, cube: Array, geometry: Geometry) -> tuple[Array, Array, Array]:
        faces, _ = pick(np.repeat(1 / (self.upper - self.lower), 2), cube[-1])
        unit, normals = cube[:-1].copy(), np.zeros_like(cube[:-1])
        across = faces // 2, np.arange(len(faces))
        unit[across], normals[across] = faces % 2, 2 * (faces % 2) - 1
        return self._interior(unit), normals, faces

    def _pull_inside(self, x: Array) -> Array:
        return np.clip(x, self.lower[:, None], self.upper[:, None])
