"""The faces of PLY and OFF files, cut into triangles.

A checkpoint knows a mesh by its triangles in order, so the orders made here must not change.
"""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ...chunks import runs
from .faults import check_count


class Polygons(NamedTuple):
    """Faces of any number of corners."""

    corners: Array  # the vertex numbers of one face after another
    sizes: Array  # the number of corners of each face

    def fans(self) -> Array:
        """Triangles (m, 3) that cut each face in turn into a fan around its first corner."""
        counts = np.maximum(self.sizes - 2, 0)
        check_count(int(counts.sum()))
        faces, offsets = runs(counts)
        hubs = (np.cumsum(self.sizes) - self.sizes)[faces]
        return self.corners[np.column_stack([hubs, hubs + offsets + 1, hubs + offsets + 2])]

    def fans_by_size(self) -> Array:
        """The triangles of `fans`, in the order that trimesh gives them.

        Triangular faces come first, then the first halves of quadrilaterals, then their second
        halves, and then all larger faces.
        """
        triangles = self.fans()
        faces, offsets = runs(np.maximum(self.sizes - 2, 0))
        sizes = self.sizes[faces]
        ranks = np.select([sizes == 3, sizes == 4], [0, 1 + offsets], 3)
        triangles[ranks == 2] = np.roll(triangles[ranks == 2], -1, axis=1)
        return triangles[np.argsort(ranks, kind="stable")]
