"""Evaluate data that end exactly at the boundary, where rounding puts some points outside them."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..geometry.contract import Shape
from ..geometry.sampling import even_cube
from ..runtime.arrays import Array, contiguous
from ..runtime.jit import kernel

WIDE = 1e-6  # this share of the domain also allows for coordinates that were stored as float32


class Margin(NamedTuple):
    """How points may be moved into a datum's range, which is taken to be convex.

    A grid fills a box, and scattered data their convex hull. A move is a share of the way to the
    `center`.
    """

    lower: Array  # (d, 1): the corners of the domain's bounding box
    upper: Array
    center: Array  # a point well inside the domain's convex hull
    narrow: float  # a move that undoes the rounding of float64
    wide: float  # the longest move
    fills: Array  # what the datum gives outside its range, other than NaN

    @classmethod
    def of(cls, shape: Shape, fills: Array) -> "Margin":
        """The margin of a domain, for a datum with these fill values."""
        center = shape.interior_points(even_cube(shape.dimension + 1, 64)).mean(axis=1)
        narrow = 4 * shape.slack / shape.least_extent
        lower, upper = contiguous(shape.lower[:, None]), contiguous(shape.upper[:, None])
        return cls(lower, upper, center[:, None], narrow, 2 * (WIDE + narrow), fills)

    def within(self, x: Array, share: float) -> Array:
        """The points, clipped to the bounding box after its walls have moved by this share."""
        return x.clip(*(end + share * (self.center - end) for end in (self.lower, self.upper)))

    def values(self, function: Callable[..., Array], x: Array, *normals: Array) -> Array:
        """The function at x, within the bounding box. A grid that ends short of that may raise."""
        if _leaves_box(contiguous(x), self.lower, self.upper):  # one layout is compiled only once
            x = self.within(x, 0)
        try:
            return function(x, *normals)
        except ValueError:
            with contextlib.suppress(ValueError):
                return function(self.within(x, self.narrow), *normals)
            return function(self.within(x, self.wide), *normals)

    def mended(
        self, values: Array, function: Callable[..., Array], x: Array, *normals: Array
    ) -> Array:
        """The function's `values` at x, with the points that just miss its range moved into it."""
        values, rows = values.copy(), np.flatnonzero(self._is_lost(values))
        for share in self.wide, self.narrow:  # the shorter move is better, where it is enough
            if not len(rows):
                break
            y, own = x[:, rows], [n[:, rows] for n in normals]
            found = self.values(function, y + share * (self.center - y), *own)
            is_found = ~self._is_lost(found)
            # Data that go on farther out do not end here, but have a singular point.
            with contextlib.suppress(ValueError), np.errstate(all="ignore"):
                is_found &= self._is_lost(function(y - share * (self.center - y), *own))
            rows = rows[is_found]
            values[..., rows] = found[..., is_found]
        return values

    def _is_lost(self, values: Array) -> Array:
        """Which points have a value that stands for no data."""
        axes = tuple(range(values.ndim - 1))
        return np.asarray(np.isnan(values).any(axes) | np.isin(values, self.fills).all(axes))


@kernel
def _leaves_box(x: Array, lower: Array, upper: Array) -> bool:
    """Whether any point lies outside a box. Every evaluation asks, and NumPy would slow walks."""
    count = 0
    for i in range(len(x)):
        low, high = lower[i, 0], upper[i, 0]
        for j in range(x.shape[1]):
            count += (x[i, j] < low) | (x[i, j] > high)
    return count > 0
