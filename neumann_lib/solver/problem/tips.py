"""The places, other than a domain's own corners, at which the gradient is unbounded."""

from typing import NamedTuple

import numpy as np

from ...domains import Shape
from ...domains.queries import REFLECTING
from ...runtime.arrays import Array
from ..domains.box_tree import BoxTree, build_box_tree
from ..domains.details import reentrant_edges, rim_of
from ..tuning import MILD_EDGE
from .patches import PATCHED, Coverage


class Tips(NamedTuple):
    """Points close together along re-entrant edges and the rims of Dirichlet parts."""

    tree: BoxTree
    size: float  # to which the shortest steps are in proportion, as a share of the domain's width


def find_tips(shape: Shape, face_parts: Array, covered: dict[int, Coverage]) -> Tips | None:
    """The tips of a problem; None if it has none."""
    d = shape.dimension
    parts = np.setdiff1d(face_parts, [REFLECTING, PATCHED])
    rims = [(patch.rim, patch.size) for patch in covered.values()]
    rims += [rim_of(shape, face_parts, part) for part in parts]
    found = [(x, min(size ** (1 / (d - 1)), shape.width)) for x, size in rims if x.size]
    found.append((reentrant_edges(shape), MILD_EDGE * shape.width))
    found = [(points, size) for points, size in found if points.size]
    if not found:
        return None
    rows = np.hstack([points for points, _ in found]).T
    return Tips(build_box_tree(rows, rows, 1)[0], min(size for _, size in found) / shape.width)
