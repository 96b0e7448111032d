"""What a walk asks of its domain: the nearest wall, the first wall on a move, a wall's normal.

A box has faces 2·axis (lower) and 2·axis + 1 (upper); a ball has one; a polygon's are its edges.
Points are arrays of shape (d,), which the caller owns.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from . import edges
from .edges import LENGTH, TX, TY, X, Y
from .jit import array_kernel, few, inline, kernel

BOX, BALL, POLYGON = range(3)
REFLECTING = -1
CELLS = 96  # a polygon's look-up grid has this many along each axis
WALL, EXIT = range(2)  # its distances to any wall, and to a Dirichlet one
GRADING = 3.0  # how fast the local size of a polygon grows with the distance to a feature


class Geometry(NamedTuple):
    kind: int
    lower: Array  # the bounding box
    upper: Array
    parts: Array  # for each face, its Dirichlet part or REFLECTING
    slack: float  # the size of rounding errors in a coordinate
    tree: Array = np.empty((0, 7))  # a polygon's edges
    grid: Array = np.empty((0, 0, 5))  # per cell: WALL, EXIT, and (x, y, size) of a feature


@inline
def center(geo: Geometry, axis: int) -> float:
    return 0.5 * (geo.lower[axis] + geo.upper[axis])


@inline
def radius(geo: Geometry) -> float:
    return 0.5 * (geo.upper[0] - geo.lower[0])


@inline
def fold(x: float, lower: float, upper: float) -> float:
    """Mirror x in both ends of an interval until it lies inside."""
    period = 2 * (upper - lower)
    x -= lower
    return min(lower + abs(x - period * np.rint(x * (1 / period))), upper)


@inline
def _from_center(geo: Geometry, point: Array) -> float:
    squared = 0.0
    for i in range(few(point)):
        squared += (point[i] - center(geo, i)) ** 2
    return np.sqrt(squared)


@inline
def face_depth(geo: Geometry, face: int, point: Array) -> float:
    """Distance to the face's plane or sphere, positive on the domain's side."""
    if geo.kind == BOX:
        axis = face >> 1
        return geo.upper[axis] - point[axis] if face & 1 else point[axis] - geo.lower[axis]
    if geo.kind == BALL:
        return radius(geo) - _from_center(geo, point)
    return edges.depth(geo.tree, edges.leaf(geo.tree, face), point[0], point[1])


@inline
def face_length(geo: Geometry, face: int) -> float:
    return geo.tree[edges.leaf(geo.tree, face), LENGTH] if geo.kind == POLYGON else np.inf


@inline
def project(geo: Geometry, face: int, point: Array, normal: Array, mirror: bool = False) -> None:
    """Move `point` onto the face, and fill in the outward normal there.

    Past the face's ends it stops at them, or with `mirror` is folded back.
    """
    if geo.kind == BOX:
        for i in range(few(point)):
            normal[i] = 0.0
            if not geo.lower[i] <= point[i] <= geo.upper[i]:
                x = fold(point[i], geo.lower[i], geo.upper[i]) if mirror else point[i]
                point[i] = min(max(x, geo.lower[i]), geo.upper[i])
        axis = face >> 1
        point[axis], normal[axis] = (geo.upper[axis], 1.0) if face & 1 else (geo.lower[axis], -1.0)
    elif geo.kind == BALL:
        distance = _from_center(geo, point)
        for i in range(few(point)):
            normal[i] = (point[i] - center(geo, i)) / distance if distance else 1.0 * (i == 0)
            point[i] = center(geo, i) + radius(geo) * normal[i]
    else:
        tree, node = geo.tree, edges.leaf(geo.tree, face)
        s, length = edges.along(tree, node, point[0], point[1]), tree[node, LENGTH]
        s = fold(s, 0.0, length) if mirror else min(max(s, 0.0), length)
        point[0], point[1] = tree[node, X] + s * tree[node, TX], tree[node, Y] + s * tree[node, TY]
        normal[0], normal[1] = tree[node, TY], -tree[node, TX]


@inline
def nearest(geo: Geometry, point: Array, within: float = np.inf) -> tuple[float, int]:
    """The distance to the nearest face, and that face; (within, -1) if none is that near."""
    if geo.kind == POLYGON:
        return edges.nearest_edge(geo.tree, geo.parts, point[0], point[1], within, geo.slack)
    best, found = within, -1
    for face in range(few(geo.parts)):
        distance = face_depth(geo, face, point)
        if distance < best or (distance == best and geo.parts[face] != REFLECTING):
            best, found = distance, face
    return best, found


@inline
def next_facing(geo: Geometry, point: Array, within: float, after: int) -> int:
    """The next face after `after` that is near, with `point` straight in front of it; else -1."""
    if geo.kind == POLYGON:
        return edges.next_facing(geo.tree, point[0], point[1], within, after, geo.slack)
    for face in range(after + 1, few(geo.parts)):
        if face_depth(geo, face, point) < within:
            return face
    return -1


@inline
def sees(geo: Geometry, point: Array, foot: Array) -> bool:
    """Whether no other wall stands between `point` and the boundary point `foot`."""
    if geo.kind != POLYGON:
        return True
    dx, dy = foot[0] - point[0], foot[1] - point[1]
    fraction = edges.first_crossing(geo.tree, point[0], point[1], dx, dy, geo.slack)[0]
    return (1 - fraction) * np.sqrt(dx * dx + dy * dy) <= 4 * geo.slack


@inline
def first_hit(geo: Geometry, point: Array, move: Array) -> tuple[float, int]:
    """The fraction of `move` at which it first leaves, and by which face; or (1, -1)."""
    if geo.kind == POLYGON:
        return edges.first_crossing(geo.tree, point[0], point[1], move[0], move[1], geo.slack)
    best, found = 1.0, -1
    if geo.kind == BOX:
        for i in range(few(point)):
            upward = move[i] > 0
            room = geo.upper[i] - point[i] if upward else point[i] - geo.lower[i]
            if room < best * abs(move[i]):
                best, found = max(room, 0.0) / abs(move[i]), 2 * i + upward
        return best, found
    a, b, c = 0.0, 0.0, -(radius(geo) ** 2)
    for i in range(few(point)):
        x = point[i] - center(geo, i)
        a, b, c = a + move[i] ** 2, b + x * move[i], c + x * x
    c = min(c, 0.0)
    if a + 2 * b + c > 0:
        best, found = min((np.sqrt(b * b - a * c) - b) / a, 1.0), 0
    return best, found


@inline
def _cell(geo: Geometry, axis: int, x: float) -> tuple[int, float]:
    """The grid cell that holds a coordinate, and the offset from that cell's middle."""
    width = (geo.upper[axis] - geo.lower[axis]) / CELLS
    index = min(max(int((x - geo.lower[axis]) * (1 / width)), 0), CELLS - 1)
    return index, x - geo.lower[axis] - (index + 0.5) * width


@inline
def clearances(geo: Geometry, x: float, y: float) -> tuple[float, float]:
    """Quick lower bounds on the distances to a polygon's boundary and to its Dirichlet parts."""
    (i, dx), (j, dy) = _cell(geo, 0, x), _cell(geo, 1, y)
    offset = np.sqrt(dx * dx + dy * dy)
    return geo.grid[i, j, WALL] - offset, geo.grid[i, j, EXIT] - offset


@inline
def local_size(geo: Geometry, x: float, y: float) -> float:
    """The length that a step must resolve at this point of a polygon: 0 at a singular corner."""
    i, j = _cell(geo, 0, x)[0], _cell(geo, 1, y)[0]
    dx, dy = x - geo.grid[i, j, 2], y - geo.grid[i, j, 3]
    return geo.grid[i, j, 4] + GRADING * np.sqrt(dx * dx + dy * dy)


@array_kernel
def fill_grid(geo: Geometry, exits: Array, features: Array) -> None:
    """Fill the look-up grid of a polygon from its tree of exits and features (x, y, size)."""
    for i in range(CELLS):
        for j in range(CELLS):
            x = geo.lower[0] + (i + 0.5) * (geo.upper[0] - geo.lower[0]) / CELLS
            y = geo.lower[1] + (j + 0.5) * (geo.upper[1] - geo.lower[1]) / CELLS
            cell, best = geo.grid[i, j], np.inf
            cell[WALL] = edges.nearest_edge(geo.tree, geo.parts, x, y, np.inf, geo.slack)[0]
            cell[EXIT] = edges.nearest_edge(exits, geo.parts, x, y, 1e150, 0.0)[0]
            cell[2], cell[3], cell[4] = x, y, np.inf
            for k in range(len(features)):
                fx, fy, size = features[k, 0], features[k, 1], features[k, 2]
                local = size + GRADING * np.sqrt((x - fx) ** 2 + (y - fy) ** 2)
                if local < best:
                    best, cell[2], cell[3], cell[4] = local, fx, fy, size


@kernel
def project_all(geo: Geometry, points: Array, within: float, normals: Array, faces: Array) -> None:
    """Move each row of `points` to the nearest wall, if that is near; else its face is -1."""
    for j in range(len(points)):
        faces[j] = nearest(geo, points[j], within)[1]
        if faces[j] >= 0:
            project(geo, faces[j], points[j], normals[j])
