"""Spatial indices in up to three dimensions: a bounding volume hierarchy, and uniform grids.

The hierarchy is a binary heap: the root is node 1, and the children of node k are 2k and 2k + 1.
A ray descends it three levels at a time, to nodes 8k to 8k + 7, whose boxes are tested together by
vector instructions. A grid's table of distances saves most searches of a tree.

Missing coordinates are zero, so that one scalar code serves all three dimensions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..runtime.arrays import Array
from ..runtime.jit import inline, subroutine

Triple = tuple[float, float, float]

# The state of a search. The first number is the last leaf found, or 0. The second is a stack with a
# byte for each descent so far, whose set bits mark the nodes that are still to be visited.
Search = tuple[int, int]
# For each byte, the index of its lowest set bit.
LOWEST_BIT = np.array([(byte & -byte).bit_length() - 1 for byte in range(256)])


class BoxTree(NamedTuple):
    """The tree's boxes. Leaf k holds the items numbered from starts[k] up to starts[k + 1]."""

    boxes: Array  # (nodes, 6): the lower corner, then the upper
    octets: Array  # (nodes / 8, 6, 8): the boxes in groups of eight, for `next_leaf`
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


@inline
def new_search(tree: BoxTree) -> Search:
    """The state of a search that has visited nothing yet.

    It starts with all the nodes of one of the top three levels: the level from which descents of
    three levels end exactly at the leaves.
    """
    first = len(tree.starts) - 1
    while first >= 8:
        first >>= 3
    return 0, ((1 << first) - 1) << first


@inline
def reciprocals(move: Triple) -> Triple:
    """The componentwise 1 / move, kept finite where a component is zero."""
    return 1 / (move[0] + 1e-280), 1 / (move[1] + 1e-280), 1 / (move[2] + 1e-280)


@inline
def next_leaf(
    tree: BoxTree, search: Search, p: Triple, inverse: Triple, t0: float, t1: float
) -> Search:
    """Advance the search to the next leaf whose box meets p + t · move, for t0 ≤ t ≤ t1.

    `inverse` is `reciprocals(move)`. The leaf in the returned state is 0 if none is left.
    """
    leaves, node, pending = len(tree.starts) - 1, search[0] >> 3, search[1]
    while pending:
        while not pending & 255:
            node, pending = node >> 3, pending >> 8
        node, pending = 8 * node + LOWEST_BIT[pending & 255], pending & (pending - 1)
        if node >= leaves:
            return node, pending
        pending = pending << 8 | _boxes_met(tree.octets, node, p, inverse, t0, t1)
    return 0, 0


@intrinsic
def _slab_test(typing: Any, octets: Any, row: Any, p: Any, inverse: Any, t0: Any, t1: Any) -> Any:
    """The slab test of a ray against the eight boxes of `octets[row]`; see `_boxes_met`.

    It is written in LLVM's IR, because LLVM unrolls so short a loop and does not vectorise it.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        eight, index = ir.VectorType(ir.DoubleType(), 8), ir.IntType(64)
        data = context.make_array(octets)(context, builder, args[0]).data
        # A row has 6 planes × 8 boxes.
        first = builder.gep(data, [builder.mul(args[1], index(48))])

        def repeated(number: Any) -> Any:
            one = builder.insert_element(eight(None), number, index(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), 8)(None))

        def pick(order: str, a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(order, a, b), a, b)

        enters, leaves = repeated(args[4]), repeated(args[5])
        for axis in range(3):
            start, scale = (builder.extract_value(triple, axis) for triple in args[2:4])
            forwards, times = builder.fcmp_ordered(">", scale, scale.type(0)), []
            for side, other in (axis, axis + 3), (axis + 3, axis):
                place = builder.gep(
                    first, [builder.select(forwards, index(8 * side), index(8 * other))]
                )
                planes = builder.load(builder.bitcast(place, eight.as_pointer()), align=8)
                times.append(builder.fmul(builder.fsub(planes, repeated(start)), repeated(scale)))
            enters, leaves = pick(">", times[0], enters), pick("<", times[1], leaves)
        met = builder.bitcast(builder.fcmp_ordered("<=", enters, leaves), ir.IntType(8))
        return builder.zext(met, index)

    return numba.int64(octets, numba.int64, p, inverse, numba.float64, numba.float64), lower


# Returns a bit for each of the eight boxes in a row of `octets`, which is set if the ray meets that
# box for some t from t0 to t1.
_boxes_met = cast(Callable[..., int], _slab_test)


def cube_side(sizes: Array, cubes: int) -> float:
    """The side of the cubes of which about `cubes` cover a box of these sizes.

    An axis along which the box is thinner than a cube still takes one layer of cubes.
    """
    sizes, d = np.sort(sizes), len(sizes)
    return float(max((sizes[k:].prod() / cubes) ** (1 / (d - k)) for k in range(d)))


@inline
def middle(lower: Array, cell: Triple, i: int, j: int, k: int) -> Triple:
    """The middle of cell (i, j, k), in a grid with this lower corner and cells of sides `cell`."""
    return (
        lower[0] + (i + 0.5) * cell[0],
        lower[1] + (j + 0.5) * cell[1],
        lower[2] + (k + 0.5) * cell[2],
    )


@inline
def cell_at(lower: Array, cell: Triple, table: Array, p: Triple) -> tuple[int, int, int]:
    """The index of the cell nearest to p, in a `table` with an entry for each cell of a grid."""
    return (
        int(min(max((p[0] - lower[0]) / cell[0], 0.0), table.shape[0] - 1.0)),
        int(min(max((p[1] - lower[1]) / cell[1], 0.0), table.shape[1] - 1.0)),
        int(min(max((p[2] - lower[2]) / cell[2], 0.0), table.shape[2] - 1.0)),
    )
