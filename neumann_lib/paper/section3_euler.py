"""Section 3: the reflected Euler scheme. The step itself is `euler_steps`.

It discretises the reflected diffusion of equation (2) with steps of length δ:

1. X̃ = X + b(X) δ + σ(X) ΔW.
2. If X̃ is in the domain, the walker goes there.
3. If not, it goes to the mirror image of X̃ in the wall, in the conormal direction a n.

The integral of f in equation (1) becomes the rectangle rule δ Σ f(X). That of g is in
`section3_local_time`. On a Dirichlet side the walk ends, by a Brownian bridge test.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem import Equation
from ..runtime.arrays import Array
from ..runtime.checks import one_of, positive
from ..runtime.jit import kernel
from ..runtime.random import Stream
from ..walks.batch import Batch
from ..walks.blocks import SOURCE, Block, Scheme
from ..walks.folding import can_fold, fold_and_record
from ..walks.limits import lanes, longest_step
from ..walks.moves import add_isotropic_noise, renew_drift, split_diffusion, start_with_drift
from ..walks.records import Records
from ..walks.reflection import Walls, is_unfinished, reflect
from ..walks.walkers import Sources, Step, Walkers, drop_dead, record_sources
from .section3_local_time import KernelLocalTime


@kernel
def euler_steps(
    geometry: Any,
    drift: Array,
    drift_address: int,
    diffusion: Any,
    dt: float,
    most: int,
    walkers: Walkers,
    step: Step,
    walls: Walls,
    stream: Stream,
    sources: Sources,
    exits: Records | None,
) -> bool:
    """Take up to `most` steps with all the walkers. False if a buffer filled up first."""
    count = walkers.count
    for j in range(count.live):
        walkers.dt[j] = step.duration[j] = dt
    for _ in range(most):
        if not count.live:
            break
        if not is_unfinished(walls):
            # The rectangle rule: f will be scored where the step starts, with weight δ.
            if not record_sources(walkers, sources):
                return False
            # Item 1: the free move b δ + σ ΔW. The two calls after the drift make σ ΔW.
            renew_drift(drift_address, drift, walkers)
            start_with_drift(drift, step, count.live)
            split_diffusion(diffusion, step, count.live, count.live, stream)
            add_isotropic_noise(step, count.live, stream)
        # Items 2 and 3: make the move, mirrored in any wall that it crosses.
        if not reflect(geometry, diffusion, walkers, step, walls, stream, exits):
            return False
        drop_dead(walkers)  # those that met a Dirichlet side
        count.rounds -= 1
    return True


@dataclass(frozen=True)
class Euler(Scheme):
    """Steps of `dt`, mirrored in the conormal direction, with a bridge test on Dirichlet sides.

    With a `width` (the paper's ξ), local time is a half-Gaussian kernel in the distance to each
    wall; corners="paper" counts the nearest wall only, which loses mass in corners. Without one,
    it is read off the reflections. The scheme serves all but point sources, and has order 1 in dt
    where the solution is smooth.
    """

    dt: float
    width: float | None = None
    corners: str = "mended"

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", positive("dt", self.dt))
        if self.width is not None:
            object.__setattr__(self, "width", positive("width", self.width))
        one_of("corners", self.corners, "mended", "paper")
        if self.corners == "paper" and self.width is None:
            raise ValueError('corners="paper" is a variant of the kernel; give a width too')

    def check(self, equation: Equation) -> None:
        if self.dt > (largest := longest_step(equation, 1 / 3)):
            raise ValueError(
                f"dt = {self.dt:g} is too large for this domain and its coefficients; use "
                f"dt ≤ {largest:.2g}, or leave `scheme` out to have the step chosen"
            )
        if self.width and equation.patches:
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
        batch = EulerBatch(equation, self.dt, starts, rng, local_time and not self.width)
        if local_time and self.width:
            all_sides = self.corners == "mended"
            batch.kernel = KernelLocalTime(equation.geometry, self.width, all_sides, batch.capacity)
        batch.compile_drift()
        return batch.until(horizons)


class EulerBatch(Batch):
    """A batch of Euler walks. With a `kernel`, local time comes from that and not the mirror."""

    kernel: KernelLocalTime | None = None

    def take_steps(self, sources: Sources, most: int) -> bool:
        geometry, state = self.equation.geometry, (self.walkers, self.step, self.walls, self.stream)
        return euler_steps(
            geometry,
            self.drift,
            self.drift_address,
            self.diffusion,
            self.dt,
            most,
            *state,
            sources,
            self.exits,
        )

    def next_blocks(self, in_step: bool) -> list[Block]:
        blocks = super().next_blocks(in_step)
        if self.kernel and blocks and blocks[0].kind == SOURCE:
            blocks[1:1] = self.kernel.flux_blocks(blocks[0], self.sources.points)
        return blocks

    def fill(self, sources: Sources) -> None:
        """In a box with nothing to record at the walls, the same steps have a short cut."""
        equation, box, count = self.equation, self.equation.shape, self.walkers.count
        records_more = self.walls.local_time or len(sources.weights)
        if records_more or not can_fold(equation, self.dt, self.drift_address):
            super().fill(sources)
            return
        spread = (equation.most_diffusion * self.dt) ** 0.5
        walk = box.lower, box.upper, spread, self.walkers, self.stream, self.step.noise
        fold_and_record(*walk, sources.points, self.drift, self.drift_address, self.dt)
        count["filled"] = sources.points.shape[1]
        count["rounds"] -= count["filled"] // self.lanes
