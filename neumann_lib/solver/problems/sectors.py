"""The surfaces that pass through a point, and the sectors into which they cut the space about it.

Close to the point each surface is a plane, and each sector a convex cone.
"""

from collections.abc import Iterable

import numpy as np

from ..geometry.clipping import ConvexCells
from ..geometry.contract import Shape
from ..geometry.details import distance_to_boundary
from ..geometry.facets import solid_angle_shares
from ..geometry.queries import nearest_walls
from ..geometry.tables import offsets
from ..runtime.arrays import Array

FLAT = 1e-9  # a point of the unit cube that is this near to a plane lies in it, but for rounding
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
        corners = corners - point
        height = np.einsum("fi,fi->f", corners[:, 0], facing)
        beside = np.maximum(corners.min(axis=1), -corners.max(axis=1)).max(axis=1)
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
    cells, count = ConvexCells.boxes(offsets(-1, 1, d) * 1.0, offsets(0, 2, d) * 1.0), 2**d
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    normals = normals[np.unique(normals.round(7), axis=0, return_index=True)[1]]
    for label, normal in enumerate(normals, start=2 * d):
        cells = cells.cut(np.tile([*normal, 0], (count, 1)), label, FLAT)
        exists = np.bincount(cells.cells) > 0
        cells, count = cells.where(exists), exists.sum()
    # A cell's angle is the sum of those of its simplices that have a vertex at the origin.
    points, simplices, owners = cells.simplices(FLAT)
    is_origin = (points[simplices] == 0).all(axis=2)
    rows = is_origin.any(axis=1)
    bases = points[simplices[rows][~is_origin[rows]]].reshape(-1, d, d)
    shares, rays = np.bincount(owners[rows], solid_angle_shares(bases), count), cells.middles(count)
    return rays / np.linalg.norm(rays, axis=0), shares
