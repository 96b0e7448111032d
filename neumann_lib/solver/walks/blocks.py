"""The blocks of weighted points that pass from a scheme to an estimator.

A walk is a random quadrature rule (section 6.1 of the paper): its score is
Σ β f(z) + Σ α g(z, n) + value(exit). Schemes emit the points and weights in blocks and never see
the data, so one walk can score any callable, a control variate or a whole basis.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..problems.equation import Equation
from ..problems.functions import ZERO
from ..runtime.arrays import Array, contiguous
from ..runtime.jit import indices, inline

SOURCE, FLUX, EXIT = range(3)  # the kinds of block, whose points score f, g or a Dirichlet value
# The points of an INITIAL block score the initial state. The points of KINK and GAP blocks lie on
# an interface, with normals in the direction that the walker went. KINK scores the jump in the flux
# there, and GAP the jump in the value. The solution has neither jump, so they matter only to a
# control variate.
INITIAL, KINK, GAP = range(EXIT + 1, EXIT + 4)
KINDS = range(GAP + 1)
BLOCK_NUMBERS = 2**19  # coordinates in a block: enough that threads seldom wait for the GIL


class Block(NamedTuple):
    """Weighted points of one kind. The scheme reuses the arrays when it makes its next block.

    A point adds weight × datum to the score in its *slot*, which is path + paths × (number of
    horizons already passed). If no walk can end early, `weights` and `slots` may hold just one
    round, that is one step of every walker. They then repeat for all the rounds in `points`.
    """

    kind: int
    points: Array  # (d, m)
    weights: Array
    slots: Array  # int32
    normals: Array | None = None  # (d, m), outward
    # For EXIT, each point's Dirichlet part. For FLUX, how many points of the matching SOURCE block
    # came before it, which puts the two blocks in order.
    tags: Array | None = None
    steps: int = 0  # the work that it took to make this block
    calls: int = 0  # for SOURCE, how many single steps were driven from Python
    positions: Array | None = None  # for SOURCE, where the walker stood, if not at `points`
    times: Array | None = None  # if u depends on time, the time at which each point reads it


class Records(NamedTuple):
    """Arrays for the fields of a `Block`, and the number of their entries that are in use."""

    points: Array  # (d, capacity)
    normals: Array
    weights: Array
    slots: Array
    tags: Array
    times: Array
    size: Array  # one integer: the records in use


def new_records(dimension: int, capacity: int) -> Records:
    """An empty buffer for `capacity` records."""
    points, normals = np.empty((2, dimension, capacity))
    slots, tags = np.empty((2, capacity), np.int32)
    weights, times = np.empty((2, capacity))
    return Records(points, normals, weights, slots, tags, times, np.zeros(1, np.int64))


@inline
def record(
    out: Records, point: Array, normal: Array, weight: float, slot: int, tag: int, time: float = 0.0
) -> None:
    """Append one record. The caller makes sure that there is room."""
    k = out.size[0]
    for i in indices(point):
        out.points[i, k], out.normals[i, k] = point[i], normal[i]
    out.weights[k], out.slots[k], out.tags[k], out.times[k] = weight, slot, tag, time
    out.size[0] = k + 1


def drain(kind: int, records: Records, timed: bool = False) -> Iterator[Block]:
    """Yield the contents of `records` as one block, unless it is empty, and reset its size."""
    if m := records.size[0]:
        records.size[0] = 0
        points, normals, weights, slots, tags, times = (array[..., :m] for array in records[:6])
        yield Block(kind, points, weights, slots, normals, tags, times=times if timed else None)


def normals_of(block: Block) -> Array:
    """The normals (d, m) of a block of boundary points."""
    assert block.normals is not None
    return block.normals


def data(equation: Equation, block: Block) -> Array:
    """The datum at each point of a block, shape (m,): f, g, or the Dirichlet or initial value."""
    x = block.points
    if block.kind == EXIT:
        values = np.empty(x.shape[1])
        for part, value in enumerate(equation.dirichlet_values):
            if (on_part := np.asarray(block.tags) == part).any():
                values[on_part] = value(x[:, on_part])
        return values
    if block.kind == FLUX:
        values = equation.flux(x, normals_of(block))
    else:
        values = ({SOURCE: equation.source, INITIAL: equation.initial}.get(block.kind) or ZERO)(x)
    return np.full(x.shape[1], values[0]) if len(values) == 1 else contiguous(values)
