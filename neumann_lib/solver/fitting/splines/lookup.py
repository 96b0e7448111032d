"""How to find the fragment of a cell that holds a point; see `fragments.py`."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array, contiguous
from ...runtime.jit import inline, kernel

OUTSIDE = -1  # the entry of a leaf that holds none of a medium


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
