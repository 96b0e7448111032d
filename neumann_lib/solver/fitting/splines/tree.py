"""A grid of boxes over a domain's bounding box, any of which may be halved along every axis.

A `Tree` leads from a point to its box, and a `Lookup` from there to its fragment of the box.
"""

from typing import NamedTuple

import numpy as np

from ...geometry.contract import Shape
from ...geometry.tables import offsets
from ...runtime.arrays import Array, contiguous
from ...runtime.jit import inline, kernel

LEAF = -1  # the first child of a box that has none
DEPTH = 30  # the number of halvings that integer coordinates resolve
# By dimension, the fewest and the most boxes of level 0 along the domain's longest axis.
BOXES_ALONG = {1: (16, 16), 2: (8, 64), 3: (4, 16)}

OUTSIDE = -1  # the entry of a leaf that holds none of a medium


class Tree(NamedTuple):
    """A forest of binary trees, quadtrees or octrees, whose nodes are numbered boxes.

    The boxes of level 0 come first, in C order. The 2^d children of a node follow one another, also
    in C order.
    """

    lower: Array  # (d,): the grid's lower corner
    side: Array  # (d,): the sides of a box of level 0
    counts: Array  # (d,): the number of boxes of level 0 along each axis
    first_child: Array  # (nodes,): each box's first child, or LEAF
    level: Array  # (nodes,): how many halvings led to each box
    place: Array  # (nodes, d): each box's integer index in the full grid of its level

    def sides(self, nodes: Array) -> Array:
        """The side lengths of these boxes, shape (m, d)."""
        return (self.side * 0.5 ** np.arange(DEPTH + 1)[:, None]).take(self.level[nodes], axis=0)

    def places(self, nodes: Array, local: Array | float) -> Array:
        """The points (d, m) with these `local` coordinates, from 0 to 1, in these boxes."""
        return np.ascontiguousarray(
            (self.lower + (self.place.take(nodes, axis=0) + local) * self.sides(nodes)).T
        )

    def local(self, nodes: Array, x: Array) -> Array:
        """The local coordinates (m, d) of points (d, m) in these boxes; the inverse of `places`."""
        return (x.T - self.lower) / self.sides(nodes) - self.place.take(nodes, axis=0)

    def find(self, levels: Array, index: Array) -> Array:
        """The node at each level (m,) and grid index (m, d), or the coarser leaf that covers it."""
        nodes = np.empty(len(levels), np.int64)
        _find_all(self, np.ascontiguousarray(index << (DEPTH - levels[:, None])), levels, nodes)
        return nodes

    def leaves_at(self, x: Array) -> Array:
        """The leaves that hold the columns of x."""
        index = ((x.T - self.lower) / self.side * 2.0**DEPTH).astype(np.int64)
        return self.find(np.full(len(index), DEPTH), np.clip(index, 0, (self.counts << DEPTH) - 1))

    def split(self, nodes: Array) -> "Tree":
        """A new tree in which these leaves have children, which are appended as its last nodes."""
        halves, first_child = offsets(0, 2, len(self.side)), self.first_child.copy()
        first_child[nodes] = len(first_child) + len(halves) * np.arange(len(nodes))
        index = (2 * self.place[nodes, None] + halves).reshape(-1, len(self.side))
        return self._replace(
            first_child=np.append(first_child, np.full(len(index), LEAF)),
            level=np.append(self.level, np.repeat(self.level[nodes] + 1, len(halves))),
            place=np.vstack([self.place, index]),
        )


def base_tree(shape: Shape) -> Tree:
    """The tree of level 0: a few boxes that tile the shape's bounding box, as cubic as possible."""
    least, most = BOXES_ALONG[shape.dimension]
    side = np.clip(shape.least_extent, shape.extent / most, shape.extent / least)
    counts = np.ceil((shape.upper - shape.lower) / side - 1e-9).astype(np.int64)
    index = np.ascontiguousarray(np.indices(counts).reshape(len(counts), -1).T)
    leaves, levels = np.full(len(index), LEAF), np.zeros(len(index), np.int64)
    return Tree(shape.lower, (shape.upper - shape.lower) / counts, counts, leaves, levels, index)


@inline
def integer_coordinate(tree: Tree, axis: int, x: float) -> int:
    """The index, along an axis, of the box of level DEPTH that holds the coordinate x."""
    index = int((x - tree.lower[axis]) / tree.side[axis] * 2.0**DEPTH)
    return min(max(index, 0), (tree.counts[axis] << DEPTH) - 1)


@inline
def descend(tree: Tree, i: int, j: int, k: int, level: int) -> int:
    """The node of this level, or the leaf above it, at integer coordinates (i, j, k).

    Coordinates beyond the dimension are ignored.
    """
    d, node = len(tree.side), i >> DEPTH
    if d > 1:
        node = node * tree.counts[1] + (j >> DEPTH)
    if d > 2:
        node = node * tree.counts[2] + (k >> DEPTH)
    bit = DEPTH - 1
    while bit >= DEPTH - level and tree.first_child[node] != LEAF:
        halves = ((i >> bit) & 1) << 2 | ((j >> bit) & 1) << 1 | ((k >> bit) & 1)
        node = tree.first_child[node] + (halves >> (3 - d))
        bit -= 1
    return node


@inline
def leaf_at(tree: Tree, x: Array, column: int) -> int:
    """The leaf that holds x[:, column]."""
    second, last = min(1, len(x) - 1), len(x) - 1
    i = integer_coordinate(tree, 0, x[0, column])
    j = integer_coordinate(tree, second, x[second, column])
    k = integer_coordinate(tree, last, x[last, column])
    return descend(tree, i, j, k, DEPTH)


@kernel
def _find_all(tree: Tree, places: Array, levels: Array, nodes: Array) -> None:
    """Fill `nodes` for `Tree.find`, given integer coordinates (m, d) at level DEPTH."""
    second, last = min(1, len(tree.side) - 1), len(tree.side) - 1
    for m in range(len(nodes)):
        nodes[m] = descend(tree, places[m, 0], places[m, second], places[m, last], levels[m])


class Lookup(NamedTuple):
    """A binary space partition of each cell, which leads from a point to its fragment.

    An *entry* is a fragment's number, or OUTSIDE, or OUTSIDE − 1 − k. The last means that the
    answer depends on which side of plane k the point lies.
    """

    rows: Array  # (media, nodes): the first entry for each medium in each cell
    planes: Array  # (n, d + 1): a normal and an offset; the plane is normal · x = offset
    halves: Array  # (n, 2): the entries behind each plane and beyond it

    def fragments_at(self, x: Array, nodes: Array, media: Array | int) -> Array:
        """The fragment at each column of x, given the cell and the medium of each point."""
        entries = np.array(self.rows[media, nodes])
        _resolve_all(self, contiguous(x), entries)
        return entries


@inline
def resolve(lookup: Lookup, entry: int, x: Array, column: int) -> int:
    """The fragment to which an entry leads at x[:, column]."""
    while entry < OUTSIDE:
        plane, height = OUTSIDE - 1 - entry, 0.0
        for i in range(len(x)):
            height += lookup.planes[plane, i] * x[i, column]
        entry = lookup.halves[plane, int(height > lookup.planes[plane, len(x)])]
    return entry


@kernel
def _resolve_all(lookup: Lookup, x: Array, entries: Array) -> None:
    """Replace each entry by the fragment to which it leads at the matching column of x."""
    for j in range(len(entries)):
        entries[j] = resolve(lookup, entries[j], x, j)
