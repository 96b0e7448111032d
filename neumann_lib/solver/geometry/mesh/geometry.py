"""A mesh's compiled queries: a tree of its triangles, and a grid for quick bounds."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import inline, kernel
from .. import facet_tree, queries
from ..box_tree import Triple, cell_at, cube_side, middle, triple
from ..facet_tree import ANY_GROUP, BEFORE, FacetTree, advanced, height, inset, is_over, side_of
from ..queries import NO_FACE, REFLECTING, may_touch
from .triangles import closest_point, difference, first_exit, nearest_triangle, normal_of, product

CELLS = 2**18  # the rough number of cells in the grid
AT_THE_RIM = 0.01  # `leave_rim` takes a point to be on an edge within this share of its `distance`
ROUGHLY = 0.85  # the true distance is at least this share of a rough `nearest_triangle`'s


class Grid(NamedTuple):
    """A uniform grid over the bounding box, with distances from its cells to the walls."""

    lower: Array
    cell: Array  # the sides of one cell
    # Lower bounds on the distance from each cell's middle to any wall, and to a Dirichlet wall.
    # `to_wall` is negated where the middle is outside the solid.
    to_wall: Array
    to_exit: Array


class MeshGeometry(NamedTuple):
    """A mesh, as kernels read it."""

    lower: Array
    upper: Array
    parts: Array
    slack: float
    tree: FacetTree
    exits: FacetTree  # like `tree`, but its boxes and its one group hold only the Dirichlet faces
    corners: Array  # (triangles, 3, 3)
    grid: Grid


def new_grid(lower: Array, upper: Array, tree: FacetTree, corners: Array) -> Grid:
    """The grid of a mesh with no Dirichlet part."""
    side = cube_side(upper - lower, CELLS)
    counts = np.maximum(np.round((upper - lower) / side), 1).astype(int)
    to_wall, to_exit = np.empty(counts, np.float32), np.full(counts, 1e30, np.float32)
    grid = Grid(lower, (upper - lower) / counts, to_wall, to_exit)
    fill_clearances(grid, tree, corners, signed=True, out=to_wall)
    return grid


@kernel
def fill_clearances(grid: Grid, tree: FacetTree, corners: Array, signed: bool, out: Array) -> None:
    """Fill `out` with lower bounds on the distance from each cell's middle to the triangles.

    If `signed`, the bound is negated outside the solid. It is then below minus half a cell's
    diagonal exactly when the middle is that far from every triangle, so that the cell holds no
    solid.
    """
    step, radius = grid.cell[2], np.sqrt(product(_sides(grid), _sides(grid))) / 2
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            measured, clearance, sign = 0.0, 0.0, 1.0
            for k in range(out.shape[2]):
                p = middle(grid.lower, _sides(grid), i, j, k)
                clearance -= step  # the previous cell's bound, less the step, still holds
                if signed and clearance <= 0:
                    sign = -1.0 if side_of(tree, p, 3, ANY_GROUP) == BEFORE else 1.0
                if clearance < max(0.7 * measured * (sign > 0), 1.01 * radius):
                    distance = nearest_triangle(tree, corners, p, np.inf, ROUGHLY)[0]
                    measured = clearance = ROUGHLY * distance
                    if sign < 0 and clearance < 1.01 * radius:
                        clearance = nearest_triangle(tree, corners, p, 1.01 * radius, 1.0)[0]
                out[i, j, k] = sign * 0.999999 * clearance


@inline
def _sides(grid: Grid) -> Triple:
    return grid.cell[0], grid.cell[1], grid.cell[2]


@inline
def _look_up(grid: Grid, table: Array, p: Triple) -> tuple[float, float]:
    """The entry of the cell that holds p, and the distance from p to that cell's middle."""
    i, j, k = cell_at(grid.lower, _sides(grid), grid.to_wall, p)
    offset = difference(p, middle(grid.lower, _sides(grid), i, j, k))
    return table[i, j, k], np.sqrt(product(offset, offset))


@inline
def _clearance(grid: Grid, table: Array, p: Triple) -> float:
    """A quick lower bound on the distance from p to the walls that the table is for."""
    entry, offset = _look_up(grid, table, p)
    return abs(entry) - offset


@kernel
def mark_contained(grid: Grid, tree: FacetTree, x: Array, out: Array) -> None:
    """Set out[j] to whether the point x[:, j] lies in the solid or on its surface."""
    for j in range(len(out)):
        p = x[0, j], x[1, j], x[2, j]
        entry, offset = _look_up(grid, grid.to_wall, p)
        is_clear = abs(entry) > offset + 16 * tree.tolerance
        out[j] = entry > 0 if is_clear else side_of(tree, p, 3, ANY_GROUP) != BEFORE


@queries.face_depth.register(MeshGeometry)
def _face_depth(mesh: MeshGeometry, face: int, point: Array) -> float:
    return -height(mesh.tree, face, 0, triple(point))


@queries.project.register(MeshGeometry)
def _project(mesh: MeshGeometry, face: int, point: Array, normal: Array, mirror: bool) -> None:
    point[0], point[1], point[2] = closest_point(mesh.tree, mesh.corners, face, triple(point))[0]
    normal[0], normal[1], normal[2] = normal_of(mesh.tree, face)


@queries.first_hit.register(MeshGeometry)
def _first_hit(mesh: MeshGeometry, point: Array, move: Array) -> tuple[float, int]:
    p, v = triple(point), triple(move)
    if _is_free(mesh.grid, p, v):
        return 1.0, NO_FACE
    return first_exit(mesh.tree, p, v)


@inline
def _is_free(grid: Grid, p: Triple, move: Triple) -> bool:
    """Whether the grid proves that the move meets no wall, by the ball with it as a diameter."""
    room = _clearance(grid, grid.to_wall, advanced(p, 0.5, move))
    return room > 0 and room * room > 0.251 * product(move, move)


@queries.sees.register(MeshGeometry)
def _sees(mesh: MeshGeometry, point: Array, foot: Array) -> bool:
    way = difference(triple(foot), triple(point))
    fraction = first_exit(mesh.tree, triple(point), way)[0]
    return (1 - fraction) * np.sqrt(product(way, way)) <= 16 * mesh.slack


@queries.nearest.register(MeshGeometry)
def _nearest(mesh: MeshGeometry, point: Array, within: float) -> tuple[float, int]:
    p, grid = triple(point), mesh.grid
    if _clearance(grid, grid.to_wall, p) > within:
        return within, NO_FACE
    distance, face = nearest_triangle(mesh.tree, mesh.corners, p, within, 1.0)
    is_reflecting = face != NO_FACE and mesh.parts[face] == REFLECTING
    if is_reflecting and _clearance(grid, grid.to_exit, p) <= distance:
        tied = nearest_triangle(mesh.exits, mesh.corners, p, distance + mesh.slack, 1.0)[1]
        return distance, face if tied == NO_FACE else tied
    return distance, face


@queries.next_facing.register(MeshGeometry)
def _next_facing(mesh: MeshGeometry, point: Array, within: float, after: int) -> int:
    while True:
        after = facet_tree.next_facing(mesh.tree, triple(point), within, after)
        if after == NO_FACE or height(mesh.tree, after, 0, triple(point)) <= mesh.slack:
            return after


@queries.next_exit.register(MeshGeometry)
def _next_exit(mesh: MeshGeometry, point: Array, within: float, after: int) -> int:
    """The one face to test for an exit: that straight ahead, towards the nearest Dirichlet wall."""
    if after != NO_FACE:
        return NO_FACE
    p = triple(point)
    distance, face = nearest_triangle(mesh.exits, mesh.corners, p, within, ROUGHLY)
    if face == NO_FACE or distance <= mesh.slack:
        return face
    if is_over(mesh.tree, face, p) and height(mesh.tree, face, 0, p) <= 0:
        return face
    way = advanced((0.0, 0.0, 0.0), min(1.5 * distance, within), normal_of(mesh.tree, face))
    return first_exit(mesh.tree, p, way)[1]


@queries.face_length.register(MeshGeometry)
def _face_length(mesh: MeshGeometry, face: int) -> float:
    return 0.0  # most edges lie within a smooth wall, so nothing should fold back at them


@queries.leave_rim.register(MeshGeometry)
def _leave_rim(mesh: MeshGeometry, face: int, point: Array, distance: float) -> None:
    tree, p, inwards = mesh.tree, triple(point), (0.0, 0.0, 0.0)
    for edge in range(1, 4):  # at a vertex, the sum of two edges' normals bisects its angle
        if height(tree, face, edge, p) < AT_THE_RIM * distance:
            inwards = advanced(inwards, 1.0, triple(tree.planes[face, edge]))
    while distance > tree.tolerance and inset(tree, face, advanced(p, distance, inwards)) <= 0:
        distance /= 2
    point[0], point[1], point[2] = advanced(p, distance, inwards)


@queries.exit_clearance.register(MeshGeometry)
def _exit_clearance(mesh: MeshGeometry, point: Array) -> float:
    return _clearance(mesh.grid, mesh.grid.to_exit, triple(point))


@queries.mark_near_wall.register(MeshGeometry)
def _mark_near_wall(mesh: MeshGeometry, x: Array, reach: float, marks: Array) -> None:
    for j in range(len(marks)):
        marks[j] = _clearance(mesh.grid, mesh.grid.to_wall, (x[0, j], x[1, j], x[2, j])) < reach


@queries.mark_moves.register(MeshGeometry)
def _mark_moves(
    mesh: MeshGeometry, x: Array, move: Array, variance: Array, scratch: Array, marks: Array
) -> None:
    grid = mesh.grid
    for j in range(len(marks)):
        p, v = (x[0, j], x[1, j], x[2, j]), (move[0, j], move[1, j], move[2, j])
        to_exit = _clearance(grid, grid.to_exit, p)
        marks[j] = may_touch(to_exit, np.sqrt(product(v, v)), variance[j]) or not _is_free(
            grid, p, v
        )
