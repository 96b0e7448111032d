"""A polygon's compiled queries: a strip tree of its edges (Ballard, 1981), and a grid for bounds.

The tree is a binary heap with the edges as its leaves, in order, the domain on their left. A node
holds the chord from the start of its first edge to the end of its last. It also holds the largest
distance of those edges from the chord (HALF_WIDTH), and the largest sine of their angle to it
(TILT).

A `facet_tree` could serve instead, but it compiles for longer, and the default method is then up to
three times slower on polygons with few edges or smooth outlines.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import array_kernel, inline, kernel
from .. import queries
from ..box_tree import skip
from ..details import local_size
from ..queries import NO_FACE, fold, may_touch

# The columns of a node: the chord's start, unit tangent and length, then the two bounds.
X, Y, TX, TY, LENGTH, HALF_WIDTH, TILT = range(7)

CELLS = 96  # the number of grid cells along each axis
# A cell's entries, for its middle: the distances to any wall and to a Dirichlet one, and the
# place and size of the feature (a corner, or a tight bend) that limits steps there.
WALL, EXIT, FEATURE_X, FEATURE_Y, FEATURE_SIZE = range(5)
GRADING = 3.0  # how fast the local size grows with the distance to a feature


@inline
def leaf(tree: Array, edge: int) -> int:
    """The node that holds an edge."""
    return len(tree) // 2 + edge


@inline
def along(tree: Array, node: int, x: float, y: float) -> float:
    """How far along the chord (x, y) lies, from the chord's start."""
    return (x - tree[node, X]) * tree[node, TX] + (y - tree[node, Y]) * tree[node, TY]


@inline
def depth(tree: Array, node: int, x: float, y: float) -> float:
    """Distance to the chord's line, positive on the domain's side."""
    return (y - tree[node, Y]) * tree[node, TX] - (x - tree[node, X]) * tree[node, TY]


@inline
def gap(tree: Array, node: int, x: float, y: float) -> float:
    """A lower bound on the distance to the edges below `node`; exact at a leaf."""
    s = along(tree, node, x, y)
    beyond = max(-s, s - tree[node, LENGTH], 0.0)
    return np.sqrt(beyond**2 + depth(tree, node, x, y) ** 2) - tree[node, HALF_WIDTH]


@array_kernel
def build_tree(starts: Array, ends: Array) -> Array:
    """The tree of the edges from starts[k] to ends[k], with a row for each node."""
    size = 2
    while size < len(starts):
        size *= 2
    tree = np.zeros((2 * size, 7))
    tree[:, HALF_WIDTH] = -np.inf  # an empty node is infinitely far
    level, span = size, 1
    while level:
        for first in range(0, len(starts), span):
            node, last = level + first // span, min(first + span, len(starts))
            dx, dy = ends[last - 1, 0] - starts[first, 0], ends[last - 1, 1] - starts[first, 1]
            length = np.hypot(dx, dy)
            tx, ty = (dx / length, dy / length) if length else (1.0, 0.0)
            for column, value in enumerate((starts[first, 0], starts[first, 1], tx, ty, length)):
                tree[node, column] = value
            half_width = tree[node, HALF_WIDTH] = 0.0
            for edge in range(first, last if span > 1 else first):
                half_width = max(half_width, gap(tree, node, starts[edge, 0], starts[edge, 1]))
                half_width = max(half_width, gap(tree, node, ends[edge, 0], ends[edge, 1]))
                sine = abs(tx * tree[size + edge, TY] - ty * tree[size + edge, TX])
                tree[node, TILT] = max(tree[node, TILT], sine)
            tree[node, HALF_WIDTH] = half_width
        level, span = level // 2, span * 2
    return tree


def reflex_neighbours(ring: Array) -> Array:
    """For the start and end of each edge, the vector of the adjacent edge: shape (n, 2, 2).

    It is zero unless the vertex is reflex, with more than a half turn of the domain around it.
    """
    own = np.roll(ring, -1, axis=0) - ring
    before, after = np.roll(own, 1, axis=0), np.roll(own, -1, axis=0)
    at_start = (before[:, 0] * own[:, 1] < before[:, 1] * own[:, 0])[:, None]
    return np.stack([before * at_start, after * np.roll(at_start, -1, axis=0)], axis=1)


@kernel
def nearest_edge(
    tree: Array, parts: Array, x: float, y: float, within: float, slack: float
) -> tuple[float, int]:
    """The distance to the nearest edge, and that edge; (within, NO_FACE) if none is that near.

    At a vertex, a Dirichlet edge wins the tie.
    """
    leaves, best, found = len(tree) // 2, within, NO_FACE
    node = 1
    while node < leaves:  # a greedy descent gives the bound that prunes the full search
        left, right = gap(tree, 2 * node, x, y), gap(tree, 2 * node + 1, x, y)
        if node == 1 and min(left, right) > within:
            return best, found
        node = 2 * node + (right < left)
    best = min(best, gap(tree, node, x, y))
    node = 2
    while node != 1:
        distance = gap(tree, node, x, y)
        if distance <= best + slack:
            if node < leaves:
                node *= 2
                continue
            if found < 0 or distance < best - slack or parts[node - leaves] > parts[found]:
                best, found = distance, node - leaves
        node = skip(node)
    return best, found


@kernel
def first_crossing(
    tree: Array, reflex: Array, x: float, y: float, dx: float, dy: float, slack: float
) -> tuple[float, int]:
    """The fraction of the move (dx, dy) at which it leaves the polygon, and the edge crossed.

    Returns (1, NO_FACE) if the move stays inside.

    Edges count as longer and thicker by `slack`, so that rounding opens no gap at a vertex.
    `reflex` is the result of `reflex_neighbours`.
    """
    leaves, best, found = len(tree) // 2, 1.0, NO_FACE
    node = 2
    while node != 1:
        tx, ty, reach = tree[node, TX], tree[node, TY], tree[node, HALF_WIDTH] + slack
        # The move in the chord's frame: r is across the chord, and s along it.
        r, s = depth(tree, node, x, y), along(tree, node, x, y)
        dr, ds = dy * tx - dx * ty, dx * tx + dy * ty
        r1, s1, length = r + best * dr, s + best * ds, tree[node, LENGTH]
        # The distance of the chord's middle from the move's line, times the move's length.
        sideways = abs(ds * r + dr * (length / 2 - s))
        if (  # the move meets the box around the chord
            (min(r, r1) <= reach)
            & (max(r, r1) >= -reach)
            & (min(s, s1) <= length + reach)
            & (max(s, s1) >= -reach)
            & (sideways <= length / 2 * abs(dr) + 2 * reach * (abs(dr) + abs(ds)))
        ):
            if node < leaves:
                node *= 2
                continue
            if dr < 0 and r1 < 0:
                fraction = max(-r / dr, 0.0)
                at, edge = s + fraction * ds, node - leaves
                hit = -slack <= at <= length + slack
                if hit and not slack < at < length - slack:
                    # At a reflex vertex, a move leaves only if it heads out through both edges.
                    ux, uy = reflex[edge, int(at > slack), 0], reflex[edge, int(at > slack), 1]
                    hit = dy * ux - dx * uy < 0 or ux == uy == 0
                if hit:
                    best, found = fraction, edge
        node = skip(node)
    return best, found


@kernel
def next_facing(tree: Array, x: float, y: float, within: float, after: int, slack: float) -> int:
    """The first edge after number `after` that has (x, y) in front of it, nearer than `within`.

    Returns NO_FACE if there is none.
    """
    leaves = len(tree) // 2
    node = 2 if after < 0 else skip(leaves + after)
    while node != 1:
        s, r, tilt = along(tree, node, x, y), abs(depth(tree, node, x, y)), tree[node, TILT]
        half_width = tree[node, HALF_WIDTH]
        # How far from the chord's ends a normal of one of its edges can have fanned out.
        far = min(within, (r + half_width) * (1 + tilt)) if tilt < 0.8 else within
        margin = half_width + far * tilt + slack
        if (r < within + half_width) & (-margin <= s) & (s <= tree[node, LENGTH] + margin):
            if node < leaves:
                node *= 2
                continue
            if depth(tree, node, x, y) >= -slack:
                return node - leaves
        node = skip(node)
    return NO_FACE


class PolygonGeometry(NamedTuple):
    """A polygon, as kernels read it."""

    lower: Array
    upper: Array
    parts: Array
    slack: float
    tree: Array  # see `build_tree`
    reflex: Array  # see `reflex_neighbours`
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
            cell[WALL] = nearest_edge(polygon.tree, parts, x, y, np.inf, polygon.slack)[0]
            cell[EXIT] = nearest_edge(exit_tree, parts, x, y, 1e150, 0.0)[0]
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
    return depth(polygon.tree, leaf(polygon.tree, face), point[0], point[1])


@queries.project.register(PolygonGeometry)
def _project(
    polygon: PolygonGeometry, face: int, point: Array, normal: Array, mirror: bool
) -> None:
    tree, node = polygon.tree, leaf(polygon.tree, face)
    s, length = along(tree, node, point[0], point[1]), tree[node, LENGTH]
    s = fold(s, 0.0, length) if mirror else min(max(s, 0.0), length)
    point[0], point[1] = tree[node, X] + s * tree[node, TX], tree[node, Y] + s * tree[node, TY]
    normal[0], normal[1] = tree[node, TY], -tree[node, TX]


@queries.first_hit.register(PolygonGeometry)
def _first_hit(polygon: PolygonGeometry, point: Array, move: Array) -> tuple[float, int]:
    return first_crossing(
        polygon.tree, polygon.reflex, point[0], point[1], move[0], move[1], polygon.slack
    )


@queries.sees.register(PolygonGeometry)
def _sees(polygon: PolygonGeometry, point: Array, foot: Array) -> bool:
    dx, dy = foot[0] - point[0], foot[1] - point[1]
    fraction = first_crossing(
        polygon.tree, polygon.reflex, point[0], point[1], dx, dy, polygon.slack
    )[0]
    return (1 - fraction) * np.sqrt(dx * dx + dy * dy) <= 4 * polygon.slack


@queries.nearest.register(PolygonGeometry)
def _nearest(polygon: PolygonGeometry, point: Array, within: float) -> tuple[float, int]:
    x, y = point[0], point[1]
    return nearest_edge(polygon.tree, polygon.parts, x, y, within, polygon.slack)


@queries.next_facing.register(PolygonGeometry)
def _next_facing(polygon: PolygonGeometry, point: Array, within: float, after: int) -> int:
    return next_facing(polygon.tree, point[0], point[1], within, after, polygon.slack)


@queries.face_length.register(PolygonGeometry)
def _face_length(polygon: PolygonGeometry, face: int) -> float:
    return polygon.tree[leaf(polygon.tree, face), LENGTH]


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
