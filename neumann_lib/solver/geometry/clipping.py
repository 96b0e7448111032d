"""Clipping by planes, in one to three dimensions: of facets, and of solid convex cells.

A facet is a ring of vertices, which a kernel clips. A solid cell must keep its faces closed, so it
is a list of edges, and NumPy cuts many at once.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, contiguous
from ..runtime.jit import array_kernel, inline
from .tables import distinct_rows, join, offsets, take


def clip_to_unit_box(simplices: Array) -> tuple[Array, Array]:
    """The pieces of simplices (n, d, d) in the unit box, and the simplex that each came from."""
    d = simplices.shape[1]
    faces = np.block([[-np.eye(d), np.zeros((d, 1))], [np.eye(d), np.ones((d, 1))]])
    return clip(simplices, faces[None], np.zeros(len(simplices), int))


def clip(simplices: Array, half_spaces: Array, owners: Array) -> tuple[Array, Array]:
    """The pieces of simplices (n, d, d) in convex sets, and the simplex that each came from.

    `half_spaces` has shape (sets, planes, d + 1), and each row is a normal and an offset. Simplex i
    is kept where normal · x ≤ offset for every row of half_spaces[owners[i]].
    """
    (n, d, _), cuts = simplices.shape, half_spaces.shape[1]
    room = (1 + cuts) * n if d == 3 else n
    pieces, origins = np.empty((room, d, d)), np.empty(room, np.int64)
    given = contiguous(simplices), contiguous(half_spaces), owners
    count = _clip(*given, np.empty((2, 2 * (d + cuts), d)), pieces, origins)
    return pieces[:count], origins[:count]


@array_kernel
def _clip(
    simplices: Array, half_spaces: Array, owners: Array, rings: Array, pieces: Array, origins: Array
) -> int:
    """Sutherland and Hodgman's clipping, then a fan of triangles. Returns the number of pieces."""
    d, cuts, count = simplices.shape[1], half_spaces.shape[1], 0
    for s in range(len(simplices)):
        vertices = d
        for v in range(d):
            for i in range(d):
                rings[0, v, i] = simplices[s, v, i]
        for k in range(cuts):
            vertices = _keep_side(rings, k % 2, vertices, half_spaces, owners[s], k)
        for fan in range(min(vertices - d + 1, len(pieces) - count)):
            for v in range(d):
                for i in range(d):
                    pieces[count, v, i] = rings[cuts % 2, v + fan if v else 0, i]
            origins[count] = s
            count += 1
    return count


@inline
def _keep_side(
    rings: Array, ring: int, vertices: int, half_spaces: Array, owner: int, k: int
) -> int:
    """Clip the polygon rings[ring] to half_spaces[owner, k], and write it to the other ring.

    Returns the number of vertices that are left. Below three dimensions the polygon is a point or a
    segment, and so has no edge from its last vertex back to its first.
    """
    d, kept = rings.shape[2], 0
    for v in range(vertices):
        w = (v + 1 if v + 1 < vertices else 0) if d == 3 else min(v + 1, vertices - 1)
        here = there = half_spaces[owner, k, d]
        for i in range(d):
            here -= half_spaces[owner, k, i] * rings[ring, v, i]
            there -= half_spaces[owner, k, i] * rings[ring, w, i]
        if here >= 0:
            for i in range(d):
                rings[1 - ring, kept, i] = rings[ring, v, i]
            kept += 1
        if here * there < 0:
            for i in range(d):
                along = rings[ring, w, i] - rings[ring, v, i]
                rings[1 - ring, kept, i] = rings[ring, v, i] + here / (here - there) * along
            kept += 1
    return kept


class ConvexCells(NamedTuple):
    """Many convex cells, stored as an unordered list of edges. Each array has a row per edge.

    Edges that meet at a vertex hold exactly the same coordinates for it. So they always agree on
    which side of a plane that vertex lies, and a cut leaves every face closed.
    """

    cells: Array  # the number of the edge's cell
    ends: Array  # (n, 2, d): the edge's two vertices
    # (n, d − 1): labels of the polygons that the edge bounds. In space those are two faces of the
    # cell. In the plane it is the cell itself, with the label 0.
    polygons: Array

    @classmethod
    def boxes(cls, lower: Array, upper: Array) -> "ConvexCells":
        """A box for each row of `lower` and `upper`. In 3D its faces have the labels 0 to 5."""
        count, d = lower.shape
        ends, polygons = [], []
        for axis in range(d):
            others = np.delete(np.arange(d), axis)
            for corner in offsets(0, 2, d)[offsets(0, 2, d)[:, axis] == 0]:
                ends.append([corner, corner + (np.arange(d) == axis)])
                polygons.append((2 * others + corner[others]) * (d == 3))
        return cls(
            np.repeat(np.arange(count), len(ends)),
            np.where(np.array(ends), upper[:, None, None], lower[:, None, None]).reshape(-1, 2, d),
            np.tile(polygons, (count, 1)),
        )

    def where(self, is_kept: Array) -> "ConvexCells":
        """The cells for which the mask is true, renumbered from 0 in the same order."""
        kept = take(self, is_kept[self.cells])
        return kept._replace(cells=np.cumsum(is_kept)[kept.cells] - 1)

    def middles(self, count: int) -> Array:
        """A point inside each of the `count` cells, shape (d, count); 0 for one with no edges."""
        sums = [np.bincount(self.cells, axis, count) for axis in self.ends.mean(axis=1).T]
        return np.array(sums) / np.maximum(np.bincount(self.cells, minlength=count), 1)

    def cut(self, planes: Array, label: int, rounding: float) -> "ConvexCells":
        """Cut cell k by the plane (normal, offset) in row k, into cell 2k behind it and 2k + 1.

        A vertex within `rounding` of the plane counts as on it. The new faces get the `label`.
        """
        halves = (self._behind(sign * planes, label, rounding) for sign in (1, -1))
        return join(*(half._replace(cells=2 * half.cells + k) for k, half in enumerate(halves)))

    def _behind(self, planes: Array, label: int, rounding: float) -> "ConvexCells":
        """Clip each cell to normal · x < offset."""
        own, d = planes[self.cells], self.ends.shape[2]
        heights = sum(self.ends[:, :, i] * own[:, i, None] for i in range(d)) - own[:, d:]
        is_behind = heights < -rounding
        whole = np.flatnonzero(is_behind[:, 0] & is_behind[:, 1])
        cut = np.flatnonzero(is_behind[:, 0] != is_behind[:, 1])
        first = is_behind[cut, 1].astype(int)  # the end that stays
        start, end = self.ends[cut, first], self.ends[cut, 1 - first]
        low, high = heights[cut, first, None], heights[cut, 1 - first, None]
        crossings = np.where(high <= rounding, end, start + low / (low - high) * (end - start))

        # The plane enters each polygon through one edge and leaves it through another.
        cells, polygons = np.repeat(self.cells[cut], d - 1), self.polygons[cut].ravel()
        pairs = np.lexsort((polygons, cells)).reshape(-1, 2)
        labels = np.column_stack([polygons[pairs[:, 0]], np.full(len(pairs), label)])
        new_ends = np.repeat(crossings, d - 1, axis=0)[pairs]
        return join(
            take(self, whole),
            ConvexCells(self.cells[cut], np.stack([start, crossings], axis=1), self.polygons[cut]),
            ConvexCells(cells[pairs[:, 0]], new_ends, labels[:, : d - 1]),
        )

    def simplices(self, rounding: float) -> tuple[Array, Array, Array]:
        """Split the cells into simplices, merging points that are equal within `rounding`.

        Returns the points (n, d), the positively oriented simplices (m, d + 1) as indices of
        points, and the cell of each simplex. Each polygon and each solid is split as a fan from its
        lowest-numbered point, so two cells that share a face split it in the same way.
        """
        d = self.ends.shape[2]
        distinct, numbers = distinct_rows(np.round(self.ends.reshape(-1, d) / rounding))
        points, rows, cells = self.ends.reshape(-1, d)[distinct], numbers.reshape(-1, 2), self.cells
        if d == 3:
            rows, cells = np.repeat(rows, 2, axis=0), np.repeat(cells, 2)
            faces = cells * (self.polygons.max() + 1) + self.polygons.ravel()
            rows, kept = _fans(rows, np.unique(faces, return_inverse=True)[1])
            cells = cells[kept]
        if d > 1:
            rows, kept = _fans(rows, cells)
            cells = cells[kept]
        sides = points[rows[:, 1:]] - points[rows[:, :1]]
        volumes = np.linalg.det(sides)
        rows[volumes < 0, :2] = rows[volumes < 0, 1::-1]
        is_solid = np.abs(volumes) > rounding * np.abs(sides).max(axis=(1, 2)) ** (d - 1)
        return points, rows[is_solid], cells[is_solid]


def _fans(rows: Array, groups: Array) -> tuple[Array, Array]:
    """Join each row of point indices to its group's lowest-numbered point, the apex of the fan.

    Degenerate rows, which already hold the apex or repeat a point, are dropped. Returns the
    extended rows, and the indices of the rows that were kept.
    """
    apexes = np.full(groups.max() + 1, rows.max())
    np.minimum.at(apexes, groups, rows.min(axis=1))
    rows = np.column_stack([apexes[groups], rows])
    kept = np.flatnonzero((rows[:, 1:] != rows[:, :1]).all(axis=1) & (rows[:, -1] != rows[:, -2]))
    return rows[kept], kept
