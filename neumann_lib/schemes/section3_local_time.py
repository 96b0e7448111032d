"""Section 3: the integral of g against the local time, smoothed by a kernel.

The paper replaces ∫ g dV by δ Σ g(π(X)) K_ξ, where π(X) is the nearest point of the wall. We take

    K_ξ(r) = 2 exp(−r² / 2ξ²) / (ξ √(2π))

in the distance r to the wall, which has mass 1 on r ≥ 0. The kernel as printed does not; see
docs/differences.md.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..domains import queries
from ..domains.queries import NO_FACE, REFLECTING, Geometry
from ..runtime.arrays import Array
from ..runtime.jit import indices, inline, kernel, subroutine
from ..walks.batch import Batch
from ..walks.blocks import FLUX, Block, drain
from ..walks.marks import Marks, list_marked, new_marks
from ..walks.records import Records, new_records, record

# The kernel is cut off at this many widths from the wall, beyond which its mass is 2e-9.
REACH = 6.0


@inline
def half_gaussian(distance: float, width: float) -> float:
    """K_ξ at this distance from the wall, with ξ the width."""
    r = distance / width
    return np.sqrt(2 / np.pi) * np.exp(-r * r / 2) / width


class KernelLocalTime:
    """Makes the FLUX blocks that go with SOURCE blocks of up to `capacity` points.

    Near a corner the paper counts only the nearest side. With `all_sides`, every side counts.
    """

    def __init__(self, geometry: Geometry, width: float, all_sides: bool, capacity: int) -> None:
        self.geometry, self.width, self.all_sides = geometry, width, all_sides
        self.d = len(geometry.lower)
        self.marks, self.vectors = new_marks(capacity), np.empty((3, self.d))
        self.records = new_records(self.d, capacity // 2)

    def flux_blocks(self, batch: Batch) -> Iterator[Block]:
        """The points π(X) with weights δ K_ξ, for the positions X in the batch's current block."""
        positions = batch.source_block()
        block = batch.sources.points, positions.points.shape[1], positions.weights, positions.slots
        while not _record_near_walls(
            self.geometry,
            self.width,
            self.all_sides,
            *block,
            self.marks,
            self.vectors,
            self.records,
        ):
            # The buffer overflowed.
            self.records = new_records(self.d, 2 * len(self.records.weights))
        return drain(FLUX, self.records)


@kernel
def _record_near_walls(
    geometry: Any,
    width: float,
    all_sides: bool,
    points: Array,
    count: int,
    weights: Array,
    slots: Array,
    marks: Marks,
    vectors: Array,
    out: Records,
) -> bool:
    """Record the local time at the first `count` of `points`. Returns False if `out` overflows."""
    queries.mark_near_wall(geometry, points, REACH * width, marks.flags[:count])
    for j in marks.listed[: list_marked(marks, count)]:
        for i in range(len(points)):
            vectors[0, i] = points[i, j]
        k = j % len(slots)  # the block may hold one round of weights and slots only
        if not _record_point(geometry, width, all_sides, vectors, weights[k], slots[k], j + 1, out):
            return False
    return True


@subroutine
def _record_point(
    geometry: Any,
    width: float,
    all_sides: bool,
    vectors: Array,
    dt: float,
    slot: int,
    tag: int,
    out: Records,
) -> bool:
    """Record δ K_ξ for the point in vectors[0], on each reflecting side that counts.

    The other two rows of `vectors` are scratch space. Returns False if `out` overflows.
    """
    point, foot, normal, reach = vectors[0], vectors[1], vectors[2], REACH * width
    nearest = NO_FACE if all_sides else queries.nearest(geometry, point, reach)[1]
    face = queries.next_facing(geometry, point, reach, NO_FACE)
    while face != NO_FACE:
        if geometry.parts[face] == REFLECTING and (all_sides or face == nearest):
            if out.size[0] == len(out.weights):
                return False
            for i in indices(point):
                foot[i] = point[i]
            queries.project(geometry, face, foot, normal, False)
            if queries.sees(geometry, point, foot):
                density = half_gaussian(queries.face_depth(geometry, face, point), width)
                record(out, foot, normal, dt * density, slot, tag)
        face = queries.next_facing(geometry, point, reach, face)
    return True
