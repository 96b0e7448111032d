"""A polygon's compiled queries: a tree of its edges, and a grid for quick bounds."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import array_kernel, inline
from .. import queries
from ..details import local_size
from ..queries import fold, may_touch
from . import edges
from .edges import LENGTH, TX, TY, X, Y

CELLS = 96  # the number of grid cells along each axis
# A cell's entries, for its middle: the distances to any wall and to a Dirichlet one, and the
# place and size of the feature (a corner, or a tight bend) that limits steps there.
WALL, EXIT, FEATURE_X, FEATURE_Y, FEATURE_SIZE = range(5)
GRADING = 3.0  # how fast the local size grows with the distance to a feature


class PolygonGeometry(NamedTuple):
    """A polygon, as kernels read it."""

    lower: Array
    upper: Array
    parts: Array
    slack: float
    tree: Array  # see `edges`
    reflex: Array  # see `edges.reflex_neighbours`
    grid: Array  # (CELLS, CELLS, 5)


@array_kernel
def fill_grid(polygon: PolygonGeometry, exit_tree: Array, features: Array) -> None:
    """Fill the grid, given the tree of the Dirichlet edges and the features' rows (x, y, size)."""
    lower, upper, parts = polygon.lower, polygon.upper, polygon.parts
    for i in range(CELLS):
        for j in range(CELLS):
            x = lower[0] + (i + 0.5) * (upper[0] - lower[0]) / CELLS
            y = lower[1] + (j + 0.5) * (upper[1] - lower[1]) / CELLS
            cell, least = polygon.grid[i, j], np.inf
            cell[WALL] = edges.nearest_edge(polygon.tree, parts, x, y, np.inf, polygon.slack)[0]
            cell[EXIT] = edges.nearest_edge(exit_tree, parts, x, y, 1e150, 0.0)[0]
            cell[FEATURE_X], cell[FEATURE_Y], cell[FEATURE_SIZE] = x, y, np.inf
            for k in range(len(features)):
                fx, fy, size = features[k, 0], features[k, 1], features[k, 2]
                local = size + GRADING * np.sqrt((x - fx) ** 2 + (y - fy) ** 2)
                if local < least:
                    least = local
                    cell[FEATURE_X], cell[FEATURE_Y], cell[FEATURE_SIZE] = fx, fy, size


@inline
def _cell(polygon: PolygonGeometry, axis: int, x: float) -> tuple[int, float]:
    """The grid cell that holds a coordinate, and the offset from that cell's middle."""
    width = (polygon.upper[axis] - polygon.lower[axis]) / CELLS
    index = min(max(int((x - polygon.lower[axis]) * (1 / width)), 0), CELLS - 1)
    return index, x - polygon.lower[axis] - (index + 0.5) * width


@inline
def _clearances(polygon: PolygonGeometry, x: float, y: float) -> tuple[float, float]:
    """Quick lower bounds on the distances to the boundary and to its Dirichlet parts."""
    (i, dx), (j, dy) = _cell(polygon, 0, x), _cell(polygon, 1, y)
    offset = np.sqrt(dx * dx + dy * dy)
    return polygon.grid[i, j, WALL] - offset, polygon.grid[i, j, EXIT] - offset


@queries.face_depth.register(PolygonGeometry)
def _face_depth(polygon: PolygonGeometry, face: int, point: Array) -> float:
    return edges.depth(polygon.tree, edges.leaf(polygon.tree, face), point[0], point[1])


@queries.project.register(PolygonGeometry)
def _project(
    polygon: PolygonGeometry, face: int, point: Array, normal: Array, mirror: bool
) -> None:
    tree, node = polygon.tree, edges.leaf(polygon.tree, face)
    s, length = edges.along(tree, node, point[0], point[1]), tree[node, LENGTH]
    s = fold(s, 0.0, length) if mirror else min(max(s, 0.0), length)
    point[0], point[1] = tree[node, X] + s * tree[node, TX], tree[node, Y] + s * tree[node, TY]
    normal[0], normal[1] = tree[node, TY], -tree[node, TX]


@queries.first_hit.register(PolygonGeometry)
def _first_hit(polygon: PolygonGeometry, point: Array, move: Array) -> tuple[float, int]:
    return edges.first_crossing(
        polygon.tree, polygon.reflex, point[0], point[1], move[0], move[1], polygon.slack
    )


@queries.sees.register(PolygonGeometry)
def _sees(polygon: PolygonGeometry, point: Array, foot: Array) -> bool:
    dx, dy = foot[0] - point[0], foot[1] - point[1]
    fraction = edges.first_crossing(
        polygon.tree, polygon.reflex, point[0], point[1], dx, dy, polygon.slack
    )[0]
    return (1 - fraction) * np.sqrt(dx * dx + dy * dy) <= 4 * polygon.slack


@queries.nearest.register(PolygonGeometry)
def _nearest(polygon: PolygonGeometry, point: Array, within: float) -> tuple[float, int]:
    x, y = point[0], point[1]
    return edges.nearest_edge(polygon.tree, polygon.parts, x, y, within, polygon.slack)


@queries.next_facing.register(PolygonGeometry)
def _next_facing(polygon: PolygonGeometry, point: Array, within: float, after: int) -> int:
    return edges.next_facing(polygon.tree, point[0], point[1], within, after, polygon.slack)


@queries.face_length.register(PolygonGeometry)
def _face_length(polygon: PolygonGeometry, face: int) -> float:
    return polygon.tree[edges.leaf(polygon.tree, face), LENGTH]


@queries.exit_clearance.register(PolygonGeometry)
def _exit_clearance(polygon: PolygonGeometry, point: Array) -> float:
    return _clearances(polygon, point[0], point[1])[1]


@local_size.register(PolygonGeometry)
def _local_size(polygon: PolygonGeometry, x: Array, j: int) -> float:
    row, column = _cell(polygon, 0, x[0, j])[0], _cell(polygon, 1, x[1, j])[0]
    dx = x[0, j] - polygon.grid[row, column, FEATURE_X]
    dy = x[1, j] - polygon.grid[row, column, FEATURE_Y]
    return polygon.grid[row, column, FEATURE_SIZE] + GRADING * np.sqrt(dx * dx + dy * dy)


@queries.mark_near_wall.register(PolygonGeometry)
def _mark_near_wall(polygon: PolygonGeometry, x: Array, reach: float, marks: Array) -> None:
    for j in range(len(marks)):
        marks[j] = _clearances(polygon, x[0, j], x[1, j])[0] < reach


@queries.mark_moves.register(PolygonGeometry)
def _mark_moves(
    polygon: PolygonGeometry, x: Array, move: Array, variance: Array, scratch: Array, marks: Array
) -> None:
    for j in range(len(marks)):
        to_wall, to_exit = _clearances(polygon, x[0, j], x[1, j])
        length = np.sqrt(move[0, j] ** 2 + move[1, j] ** 2)
        marks[j] = (to_wall <= length) | may_touch(to_exit, length, variance[j])
