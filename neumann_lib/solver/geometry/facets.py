"""Sizes, bounding boxes and subdivision of facets, the simplices that tile a boundary."""

from functools import reduce

import numpy as np

from ..runtime.arrays import Array
from .chunks import by_rows
from .contract import Shape
from .details import nearest_on_boundary
from .queries import nearest_walls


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


def halved(shape: Shape | None, facets: Array) -> Array:
    """Split facets (n, d, d) at the midpoints of their edges, giving shape (n, 2 or 4, d, d).

    If a curved `shape` is given, the midpoints are projected onto its boundary.
    """
    n, d, _ = facets.shape
    middles = (facets + np.roll(facets, -1, axis=1)) / 2
    if shape is not None and shape.is_curved:
        middles = nearest_on_boundary(shape, middles.reshape(-1, d).T).T.reshape(n, d, d)
    corners = [[0, 2], [2, 1]] if d == 2 else [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
    return np.concatenate([facets, middles], axis=1)[:, corners]


def pulled_to_walls(shape: Shape, x: Array) -> Array:
    """A copy of x (d, m) in which the points outside are moved to the nearest boundary point.

    This implements `pull_inside` for a shape that has its own `contains`.
    """
    outside, x = ~shape.contains(x), x.copy()
    if outside.any():
        x[:, outside] = nearest_walls(shape.reflecting_geometry, x[:, outside]).feet
    return x


def solid_angle_shares(simplices: Array) -> Array:
    """The share of all rays from the origin that meet each point, segment or triangle (n, d, d)."""
    if (d := simplices.shape[1]) == 1:
        return np.full(len(simplices), 0.5)
    v = simplices / np.linalg.norm(simplices, axis=2, keepdims=True)
    cosines = np.einsum("fki,fki->fk", v, np.roll(v, 1, axis=1))
    # In space, this is Van Oosterom and Strackee's formula for half the solid angle.
    denominator = cosines[:, 0] if d == 2 else 1 + cosines.sum(axis=1)
    return np.arctan2(np.abs(np.linalg.det(v)), denominator) / (2 * np.pi)
