"""Queries on a polygon's edges in logarithmic time, by a strip tree (Ballard, 1981).

The tree is a binary heap with the edges as its leaves, in order, the domain on their left. A node
holds the chord from the start of its first edge to the end of its last. It also holds the largest
distance of those edges from the chord (HALF_WIDTH), and the largest sine of their angle to it
(TILT).
"""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import array_kernel, inline, kernel
from ..box_tree import skip
from ..queries import NO_FACE

# The columns of a node: the chord's start, unit tangent and length, then the two bounds.
X, Y, TX, TY, LENGTH, HALF_WIDTH, TILT = range(7)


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
