"""The buffer into which kernels write what happens at the boundary."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import few, inline


class Records(NamedTuple):
    points: Array  # (d, capacity)
    normals: Array
    weights: Array
    slots: Array  # whose score each record adds to
    tags: Array  # an exit's Dirichlet part; a reflection's place among the source points
    size: Array  # one integer: the records in use


def new_records(dimension: int, capacity: int) -> Records:
    points, normals = np.empty((2, dimension, capacity))
    slots, tags = np.empty((2, capacity), np.int32)
    return Records(points, normals, np.empty(capacity), slots, tags, np.zeros(1, np.int64))


@inline
def record(out: Records, point: Array, normal: Array, weight: float, slot: int, tag: int) -> None:
    k = out.size[0]
    for i in range(few(point)):
        out.points[i, k], out.normals[i, k] = point[i], normal[i]
    out.weights[k], out.slots[k], out.tags[k] = weight, slot, tag
    out.size[0] = k + 1
