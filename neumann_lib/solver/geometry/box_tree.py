"""A bounding volume hierarchy: nested boxes around many small items, in up to three dimensions.

The tree is a binary heap: the root is node 1, and the children of node k are 2k and 2k + 1.
Missing coordinates are zero, so that one scalar code serves all three dimensions.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import inline, subroutine

Triple = tuple[float, float, float]


class BoxTree(NamedTuple):
    """The tree's boxes. Leaf k holds the items numbered from starts[k] up to starts[k + 1]."""

    boxes: Array  # (nodes, 6): the lower corner, then the upper
    octets: Array  # (nodes / 8, 6, 8): the boxes in groups of eight, for the vector code of `rays`
    starts: Array


def padded(rows: Array) -> Array:
    """Coordinates along the last axis, with zeros added to make three."""
    zeros = np.zeros((*rows.shape[:-1], 3 - rows.shape[-1]))
    return rows if rows.shape[-1] == 3 else np.concatenate([rows, zeros], axis=-1)


def build_box_tree(lower: Array, upper: Array, leaf_size: int) -> tuple[BoxTree, Array]:
    """The tree of items with these bounds (n, d), and the order in which it numbers them."""
    from scipy.spatial import KDTree

    n, lower, upper = len(lower), padded(lower), padded(upper)
    order = np.arange(n)
    if n > leaf_size:  # a k-d tree splits at medians as we do, once ties are broken
        jitter = np.random.default_rng(0).random((n, 3)) * 1e-7 * (upper.max(0) - lower.min(0))
        order = KDTree(lower + upper - 2 * lower.min(0) + jitter, leaf_size).indices
    starts = np.array([0, n // 2, n])
    while np.diff(starts).max() > leaf_size:
        middles = (starts[:-1] + starts[1:]) // 2
        starts = np.append(np.column_stack([starts[:-1], middles]), n)
    return fitted_tree(starts, lower[order], upper[order]), order


def fitted_tree(starts: Array, lower: Array, upper: Array) -> BoxTree:
    """The tree whose leaves begin at `starts`, for items whose bounds (n, 3) are in tree order."""
    leaves, filled = len(starts) - 1, np.flatnonzero(np.diff(starts))
    boxes = np.tile(np.repeat([np.inf, -np.inf], 3), (max(2 * leaves, 8), 1))  # empty, so never met
    if len(filled):
        boxes[leaves + filled, :3] = np.minimum.reduceat(lower, starts[filled])
        boxes[leaves + filled, 3:] = np.maximum.reduceat(upper, starts[filled])
    level = leaves // 2
    while level:
        children = boxes[2 * level : 4 * level].reshape(level, 2, 6)
        boxes[level : 2 * level, :3] = children[:, :, :3].min(axis=1)
        boxes[level : 2 * level, 3:] = children[:, :, 3:].max(axis=1)
        level //= 2
    octets = np.ascontiguousarray(boxes.reshape(-1, 8, 6).transpose(0, 2, 1))
    return BoxTree(boxes, octets, starts)


@inline
def skip(node: int) -> int:
    """The next node in depth-first order that is not below this one; 1 after the last."""
    node += 1
    while not node & 1:
        node >>= 1
    return node


@inline
def triple(point: Array) -> Triple:
    """A point or a vector of up to three coordinates, as three numbers."""
    return point[0], point[1] if len(point) > 1 else 0.0, point[2] if len(point) > 2 else 0.0


@inline
def things_in(tree: BoxTree, leaf: int) -> range:
    """The numbers of the items in a leaf, which is given by its node number."""
    place = leaf - (len(tree.starts) - 1)
    return range(tree.starts[place], tree.starts[place + 1])


@inline
def squared_gap(tree: BoxTree, node: int, p: Triple) -> float:
    """The square of the distance from p to a node's box."""
    x = max(tree.boxes[node, 0] - p[0], p[0] - tree.boxes[node, 3], 0.0)
    y = max(tree.boxes[node, 1] - p[1], p[1] - tree.boxes[node, 4], 0.0)
    z = max(tree.boxes[node, 2] - p[2], p[2] - tree.boxes[node, 5], 0.0)
    return x * x + y * y + z * z


@inline
def squared_diagonal(tree: BoxTree, node: int) -> float:
    """The square of the length of a box's diagonal."""
    total = 0.0
    for axis in range(3):
        total += (tree.boxes[node, axis + 3] - tree.boxes[node, axis]) ** 2
    return total


@inline
def next_near(tree: BoxTree, node: int, p: Triple, squared: float) -> tuple[int, float]:
    """The next node, from this one on, that is near p and is a leaf or small for its distance.

    A node is near if its `squared_gap` is less than `squared`, and small if its diagonal is at most
    its distance. Returns the node and its squared gap, or (1, squared) if there is none.
    """
    leaves = len(tree.starts) - 1
    while node != 1:
        gap = squared_gap(tree, node, p)
        if gap >= squared:
            node = skip(node)
        elif node < leaves and squared_diagonal(tree, node) > gap:
            node *= 2
        else:
            return node, gap
    return node, squared


@subroutine
def rough_distance(tree: BoxTree, p: Triple, within: float) -> float:
    """A quick lower bound on the distance to the leaves' boxes, or `within` if that is less.

    The search stops at a box that is small for its distance, so it falls short by half at most.
    """
    node, squared = 2, within * within
    while True:
        node, squared = next_near(tree, node, p, squared)
        if node == 1:
            return np.sqrt(squared)
        node = skip(node)
