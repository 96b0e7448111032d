"""The reflected Euler scheme for any domain, and for the terms that the paper's equation lacks.

`paper/euler.py` explains the scheme, and runs it on the paper's problems. This is the same scheme
over the solver's own mirror, which knows polygons, meshes, patches and materials.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...paper import euler
from ..geometry import queries
from ..geometry.queries import NO_FACE, REFLECTING, Geometry
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.jit import indices, kernel, subroutine
from ..runtime.random import Stream
from ..schemes.scheme import Scheme
from ..walks.batch import Batch, lanes
from ..walks.blocks import FLUX, Block, Records, drain, new_records, record
from ..walks.moves import add_isotropic_noise, split_diffusion, start_with_drift
from ..walks.reflection import Marks, Walls, is_unfinished, list_marked, new_marks, reflect
from ..walks.time_scales import longest_step
from ..walks.walkers import Sources, Step, Walkers, drop_dead, record_sources


@kernel
def euler_steps(
    geometry: Any,
    drift: Array,
    diffusion: Any,
    dt: float,
    max_steps: int,
    walkers: Walkers,
    step: Step,
    walls: Walls,
    stream: Stream,
    sources: Sources,
    exits: Records | None,
) -> None:
    """Take `max_steps` steps with all the walkers, or fewer if a buffer fills up."""
    count = walkers.count
    for j in range(count.live):
        walkers.dt[j] = step.duration[j] = dt
    for _ in range(max_steps):
        if not count.live:
            break
        if not is_unfinished(walls):
            # The rectangle rule: f will be scored where the step starts, with weight δ.
            if not record_sources(walkers, sources):
                return
            # Item 1: the free move b δ + σ ΔW. The two calls after the drift make σ ΔW.
            start_with_drift(drift, step, count.live)
            split_diffusion(diffusion, step, count.live, count.live, stream)
            add_isotropic_noise(step, count.live, stream)
        # Items 2 and 3: make the move, mirrored in any wall that it crosses.
        if not reflect(geometry, diffusion, walkers, step, walls, stream, exits):
            return
        drop_dead(walkers)  # remove the walkers that met a Dirichlet side
        count.rounds -= 1


@dataclass(frozen=True)
class GeneralEuler(Scheme):
    """The solver's form of an `nl.Euler`, which has the same fields."""

    dt: float
    width: float | None
    corners: str

    def check(self, equation: Equation) -> None:
        if self.dt > (largest := longest_step(equation, 1 / 3)):
            raise ValueError(
                f"dt = {self.dt:g} is too large for this domain and its coefficients; use "
                f"dt ≤ {largest:.2g}, or leave `scheme` out to have the step chosen"
            )
        if self.width and "partial_faces" in equation.features():
            raise ValueError(
                "the kernel of nl.Euler serves whole faces, but a Dirichlet region covers a piece "
                "of one; leave out `width`, or `scheme` for the default method"
            )
        if (self.width or 0) > (widest := equation.shape.width / 4):
            raise ValueError(
                f"width = {self.width:g} is too large for this domain; use width ≤ {widest:.2g}, "
                "or leave it out"
            )

    def batch_paths(self, equation: Equation, horizons: Array | None) -> int:
        return lanes(equation, horizons)

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        batch = Batch(equation, self.dt, starts, horizons, rng, local_time and not self.width)
        smoothing = None
        if local_time and self.width:
            all_sides = self.corners == "mended"
            smoothing = KernelLocalTime(equation.geometry, self.width, all_sides, batch.capacity)
        while batch.start_block():
            for count in batch.step_counts():
                motion = equation.geometry, batch.drift, batch.diffusion, batch.dt
                state = batch.walkers, batch.step, batch.walls, batch.stream
                euler_steps(*motion, count, *state, batch.sources, batch.exits)
            yield from batch.end_block(smoothing.flux_blocks(batch) if smoothing else ())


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
    queries.mark_near_wall(geometry, points, euler.KERNEL_REACH * width, marks.flags[:count])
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
    point, foot, normal, reach = vectors[0], vectors[1], vectors[2], euler.KERNEL_REACH * width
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
                density = euler.half_gaussian(queries.face_depth(geometry, face, point), width)
                record(out, foot, normal, dt * density, slot, tag)
        face = queries.next_facing(geometry, point, reach, face)
    return True
