"""What passes from a scheme to an estimator.

A walk is a random quadrature rule (section 6.1 of the paper): its score is
Σ β f(z) + Σ α g(z, n) + value(exit). Schemes emit the points and weights in blocks and never see
the data, so one walk can score any callable, a control variate or a whole basis.
"""

from collections.abc import Iterator
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from ..problem import Equation
from ..runtime.arrays import Array, contiguous
from .records import Records

SOURCE, FLUX, EXIT = range(3)  # the kinds of block: its points score f, g or a Dirichlet value
BLOCK_NUMBERS = 2**19  # coordinates in a block: so many that threads seldom wait for Python


class Block(NamedTuple):
    """Points of one kind. Its arrays are the scheme's own, valid until the next block is drawn.

    A point adds weight × datum to the score in its slot, which is
    path + paths × (number of horizons already passed). Where walkers keep in step, `weights`
    and `slots` may hold one round only and stand for all the rounds in `points`.
    """

    kind: int
    points: Array  # (d, m)
    weights: Array
    slots: Array  # int32
    normals: Array | None = None  # (d, m), outward
    tags: Array | None = None  # EXIT: Dirichlet part. Else: source points before it in its block
    steps: int = 0  # the work that made this block
    calls: int = 0  # SOURCE: how often Python had to step in meanwhile
    positions: Array | None = None  # SOURCE: where the walker stood, if not at `points`
    times: Array | None = None  # if u depends on time, when it is read at each point


def drain(kind: int, records: Records | None, timed: bool = False) -> Iterator[Block]:
    """Empty `records` into a block, if there are any."""
    if records is not None and (m := records.size[0]):
        records.size[0] = 0
        points, normals, weights, slots, tags, times = (array[..., :m] for array in records[:6])
        yield Block(kind, points, weights, slots, normals, tags, times=times if timed else None)


def normals_of(block: Block) -> Array:
    """The normals of a block on a wall."""
    assert block.normals is not None
    return block.normals


@singledispatch
def data(equation: Equation, block: Block) -> Array:
    """What each point of a block scores. The solver registers its further kinds of block."""
    x = block.points
    if block.kind == EXIT:
        values = np.empty(x.shape[1])
        for part, value in enumerate(equation.dirichlet_values):
            if (mine := np.asarray(block.tags) == part).any():
                values[mine] = value(x[:, mine])
        return values
    values = equation.source(x) if block.kind == SOURCE else equation.flux(x, normals_of(block))
    return np.full(x.shape[1], values[0]) if len(values) == 1 else contiguous(values)
