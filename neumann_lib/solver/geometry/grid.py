"""Uniform grids in up to three dimensions, whose tables make a search of a tree unnecessary."""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import inline
from .box_tree import Triple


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
