"""How to find the fragment of a cell that holds a point; see `fragments.py`."""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array, contiguous
from ....runtime.jit import inline, kernel

OUTSIDE = -1  # the entry of a leaf that holds none of a medium


class Lookup(NamedTuple):
    """An entry is a fragment's number; or OUTSIDE; or OUTSIDE − 1 − k, if plane k must decide."""

    rows: Array  # (media, nodes): the entry for a medium on a cell
    planes: Array  # (n, d + 1): a normal, and its product with the points of the plane
    halves: Array  # (n, 2): the entries behind each plane and beyond it

    def fragments_at(self, x: Array, nodes: Array, media: Array | int) -> Array:
        """The fragments of these cells and media at the columns of x."""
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
    for j in range(len(entries)):
        entries[j] = resolve(lookup, entries[j], x, j)
