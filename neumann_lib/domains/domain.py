"""What all domains share."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, finite, show
from ..kernels.geometry import REFLECTING, Geometry

MAX_DIMENSION = 100


class Domain(ABC):
    """A bounded, connected region. Methods take and give points as columns, shape (d, m)."""

    def __init__(self, lower: Array, upper: Array) -> None:
        if not 1 <= len(lower) <= MAX_DIMENSION:
            raise ValueError(f"the dimension must be from 1 to {MAX_DIMENSION}; got {len(lower)}")
        self.lower, self.upper, self.dimension = lower, upper, len(lower)
        self._extent = float((upper - lower).max())
        self._slack = 4e-15 * float(np.abs([lower, upper]).max())
        if self._slack > 1e-4 * (upper - lower).min():
            raise ValueError(
                "the domain is too thin, or too far from the origin, for float64 to resolve it; "
                "shift or rescale its coordinates"
            )

    @property
    @abstractmethod
    def _volume(self) -> float: ...

    @property
    @abstractmethod
    def _width(self) -> float:
        """2d · volume / surface: the side of a cube, the diameter of a ball."""

    @property
    @abstractmethod
    def _step_length(self) -> float:
        """The length with which a step's spread along one axis is compared."""

    @abstractmethod
    def _face_probes(self) -> Array:
        """The points at which `where` is asked about each face, shape (d, faces, probes)."""

    @abstractmethod
    def _geometry(self, parts: Array) -> Geometry:
        """The kernels' view of the domain, given each face's Dirichlet part."""

    @abstractmethod
    def _interior(self, cube: Array) -> Array:
        """Map points (d + 1, m), uniform in the unit cube, to uniform points of the domain."""

    @abstractmethod
    def _boundary(self, cube: Array, geometry: Geometry) -> tuple[Array, Array, Array]:
        """Likewise for the boundary: points, outward normals and faces."""

    @abstractmethod
    def _pull_inside(self, x: Array) -> Array:
        """The nearest points of the closed domain."""

    def _reflecting(self) -> Array:
        return np.full(self._face_probes().shape[1], REFLECTING, np.int32)

    def _points(self, points: ArrayLike) -> Array:
        """A user's points, (n, d) or (d,), as columns. Those outside by rounding are moved in."""
        rows, d = finite("points", points), self.dimension
        if rows.ndim < 2:
            rows = rows.reshape((-1, 1) if d == 1 else (1, -1))
        if rows.ndim != 2 or rows.shape[1] != d or not len(rows):
            raise ValueError(
                f"the domain has dimension {d}, so points must have shape (n, {d}), or ({d},) "
                f"for one; got shape {np.shape(points)}"
            )
        inside = self._pull_inside(rows.T)
        miss = np.linalg.norm(inside - rows.T, axis=0)
        single = np.asarray(points).dtype == np.float32
        if miss.max() > 2e-7 * (self._extent + single * np.abs(rows).max()) + 16 * self._slack:
            raise ValueError(
                f"the point {show(rows[miss.argmax()])} lies outside the domain, or in a hole, by "
                f"{miss.max():.3g}; the nearest point of the domain is "
                f"{show(inside[:, miss.argmax()])}"
            )
        return np.ascontiguousarray(inside)


def pick(sizes: Array, u: Array) -> tuple[Array, Array]:
    """Choose pieces in proportion to their sizes by uniforms `u`, and rescale those for reuse."""
    ends = np.cumsum(sizes)
    index = np.minimum(np.searchsorted(ends, u * ends[-1], side="right"), len(sizes) - 1)
    return index, np.clip(1 - (ends[index] - u * ends[-1]) / sizes[index], 0, 1)


def even_cube(dimension: int, count: int, shift: Array | float = 0.5) -> Array:
    """Evenly spread points (dimension, count) of the unit cube; uniform if `shift` is."""
    if dimension > 6:  # a short Kronecker sequence is worse than chance there
        seed = np.atleast_1d(np.multiply(shift, 2**32)).astype(np.int64).ravel()
        return np.random.default_rng(seed).random((dimension, count))
    irrational = np.sqrt([5, 2, 3, 7, 11, 13][:dimension])[:, None] / 2
    return 1 - np.abs(2 * ((shift + irrational * np.arange(1, count + 1)) % 1) - 1)
