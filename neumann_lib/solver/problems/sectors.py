"""The surfaces that pass through a point, and the sectors into which they cut the space about it.

Close to the point each surface is a plane, and each sector a convex cone. A cone is held as its
edges: unit rays, as rows in order. There is one in one dimension, and two in the plane.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from ..geometry.contract import Shape
from ..geometry.details import distance_to_boundary
from ..geometry.facets import solid_angle_shares
from ..geometry.queries import nearest_walls
from ..runtime.arrays import Array

FLAT = 1e-9  # radians; a ray at a smaller angle to a plane lies in it, but for rounding
PARALLEL = 1e-3  # radians; planes at a smaller angle are treated as parallel when snapping


def planes_near(shapes: Iterable[Shape], point: Array, within: float) -> tuple[Array, Array]:
    """The planes of the shapes' surfaces that pass within this distance of a point.

    Returns their normals (n, d), and the signed distance (n,) from the point to each along its
    normal.
    """
    normals, heights = [np.empty((0, len(point)))], [np.empty(0)]
    for shape in shapes:
        if distance_to_boundary(shape, point[:, None])[0] > within:
            continue
        if shape.is_curved:
            foot, normal, _ = nearest_walls(
                shape.reflecting_geometry, shape.pull_inside(point[:, None])
            )
            corners, facing = foot.T[None], normal.T
        else:
            corners, facing, _ = shape.facets(shape.reflecting_geometry)
        offsets = corners - point
        height = np.einsum("fi,fi->f", offsets[:, 0], facing)
        beside = np.maximum(offsets.min(axis=1), -offsets.max(axis=1)).max(axis=1)
        near = (np.abs(height) <= within) & (beside <= within)
        normals.append(facing[near])
        heights.append(height[near])
    return np.concatenate(normals), np.concatenate(heights)


def snapped(shapes: Iterable[Shape], point: Array, within: float) -> Array:
    """The point, moved onto all the surfaces within this distance: a face, an edge or a vertex."""
    normals, heights = planes_near(shapes, point, within)
    return point + np.linalg.lstsq(normals, heights, PARALLEL)[0] if len(heights) else point


def sectors(normals: Array) -> tuple[Array, Array]:
    """Cut space into sectors by the coordinate planes and planes with these normals (m, d).

    All the planes pass through the origin. Returns a unit ray within each sector, shape (d, n), and
    each sector's share of the full angle, shape (n,).
    """
    d = normals.shape[1]
    cones = [np.diag(signs) for signs in itertools.product((-1.0, 1.0), repeat=d)]
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    for normal in normals[np.unique(normals.round(7), axis=0, return_index=True)[1]]:
        cones = [half for cone in cones for half in _halves(cone, normal)]
    middles = np.column_stack([cone.sum(axis=0) for cone in cones])
    # In space, a cone is measured as a fan of triangles.
    fans = [
        np.array([cone[[0, k, k + 1]] for k in range(1, len(cone) - 1)]) if d == 3 else cone[None]
        for cone in cones
    ]
    shares = np.array([solid_angle_shares(fan).sum() for fan in fans])
    return middles / np.linalg.norm(middles, axis=0), shares


def _halves(cone: Array, normal: Array) -> Iterator[Array]:
    """The cone's parts on either side of a plane."""
    heights = cone @ normal
    heights[np.abs(heights) < FLAT] = 0
    if heights.min() >= 0 or heights.max() <= 0:
        yield cone
        return
    rays, sides = [], []
    for k, following in enumerate(np.roll(np.arange(len(cone)), -1)):
        rays.append(cone[k])
        sides.append(heights[k])
        is_edge = following > 0 or len(cone) > 2  # a cone in the plane does not close on itself
        if is_edge and heights[k] * heights[following] < 0:
            crossing = cone[k] * abs(heights[following]) + cone[following] * abs(heights[k])
            rays.append(crossing / np.linalg.norm(crossing))
            sides.append(0.0)
    for sign in 1, -1:
        yield np.array(rays)[sign * np.array(sides) >= 0]
