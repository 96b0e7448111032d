"""Find the leaves of a box tree that a ray passes through, descending three levels at a time.

Nodes 8k to 8k + 7 are the descendants of node k three levels down. Their eight boxes are tested
together, by vector instructions.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..runtime.jit import inline
from .box_tree import BoxTree, Triple

# The state of a search. The first number is the last leaf found, or 0. The second is a stack with a
# byte for each descent so far, whose set bits mark the nodes that are still to be visited.
Search = tuple[int, int]
# For each byte, the index of its lowest set bit.
LOWEST_BIT = np.array([(byte & -byte).bit_length() - 1 for byte in range(256)])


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
