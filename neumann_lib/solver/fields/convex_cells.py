"""Convex cells in one to three dimensions: cutting many at once by planes, and into simplices."""

from typing import NamedTuple

import numpy as np

from ..fitting.splines.tree import offsets
from ..runtime.arrays import Array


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

    @classmethod
    def joined(cls, *parts: "ConvexCells") -> "ConvexCells":
        """Concatenate the edges of all the parts, without renumbering their cells."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, is_kept: Array) -> "ConvexCells":
        """The cells for which the mask is true, renumbered from 0 in the same order."""
        rows = np.flatnonzero(is_kept[self.cells])
        numbers = np.cumsum(is_kept) - 1
        return ConvexCells(numbers[self.cells[rows]], self.ends[rows], self.polygons[rows])

    def middles(self, count: int) -> Array:
        """A point inside each of the `count` cells, shape (d, count); 0 for one with no edges."""
        sums = [np.bincount(self.cells, axis, count) for axis in self.ends.mean(axis=1).T]
        return np.array(sums) / np.maximum(np.bincount(self.cells, minlength=count), 1)

    def behind(self, planes: Array, label: int, rounding: float) -> "ConvexCells":
        """Clip each cell to normal · x < offset, where (normal, offset) is its row of `planes`.

        A vertex within `rounding` of the plane counts as on it. The new face gets the `label`.
        """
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
        return self.joined(
            ConvexCells(*(column[whole] for column in self)),
            ConvexCells(self.cells[cut], np.stack([start, crossings], axis=1), self.polygons[cut]),
            ConvexCells(cells[pairs[:, 0]], new_ends, labels[:, : d - 1]),
        )

    def simplices(self, rounding: float) -> tuple[Array, Array, Array]:
        """Split the cells into simplices.

        Returns the points (n, d), the positively oriented simplices (m, d + 1) as indices of
        points, and the cell of each simplex. Each polygon and each solid is split as a fan from its
        lowest-numbered point, so two cells that share a face split it in the same way.
        """
        d = self.ends.shape[2]
        points, numbers = _merged(self.ends.reshape(-1, d), rounding)
        rows, cells = numbers.reshape(-1, 2), self.cells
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


def _merged(points: Array, rounding: float) -> tuple[Array, Array]:
    """Merge points (n, d) that round to the same point of a grid with the spacing `rounding`.

    Returns the distinct points, sorted, and the index among them of each given point.
    """
    keys = np.round(points / rounding)
    order = np.lexsort(keys.T)
    is_new = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
    numbers = np.empty(len(points), np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return points[order[is_new]], numbers
