"""Section 3: the reflected Euler scheme. The step itself is `euler_steps`.

It discretises the reflected diffusion of equation (2) with steps of length δ:

1. X̃ = X + b(X) δ + σ(X) ΔW.
2. If X̃ is in the domain, the walker goes there.
3. If not, it goes to the mirror image of X̃ in the wall, in the conormal direction a n.

The integral of f in equation (1) becomes the rectangle rule δ Σ f(X). That of g is in
`section3_local_time`. On a Dirichlet side the walk ends, by a Brownian bridge test.

`Euler.walk` calls the step. In one case it calls a fast variant instead, `fold_block`, which
gives the same paths by folding free Brownian paths into the box. That is possible in a box with no
Dirichlet side, if no reflection need be recorded. It covers the paper's pure Neumann problems,
whose local time comes from the kernel. The long runs of Figures 1 and 2 use the same shortcut, in
`section5_long_runs`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..paper.checks import one_of, positive
from ..problem import Equation
from ..runtime.arrays import Array
from ..runtime.jit import kernel
from ..runtime.random import Stream
from ..walks.batch import new_batch
from ..walks.blocks import Block
from ..walks.folding import can_fold, fold_block
from ..walks.limits import lanes, longest_step
from ..walks.moves import add_isotropic_noise, renew_drift, split_diffusion, start_with_drift
from ..walks.records import Records
from ..walks.reflection import Walls, is_unfinished, reflect
from ..walks.scheme import Scheme
from ..walks.walkers import Sources, Step, Walkers, drop_dead, record_sources
from .section3_local_time import KernelLocalTime


@kernel
def euler_steps(
    geometry: Any,
    drift: Array,
    drift_address: int,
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
            renew_drift(drift_address, drift, walkers)
            start_with_drift(drift, step, count.live)
            split_diffusion(diffusion, step, count.live, count.live, stream)
            add_isotropic_noise(step, count.live, stream)
        # Items 2 and 3: make the move, mirrored in any wall that it crosses.
        if not reflect(geometry, diffusion, walkers, step, walls, stream, exits):
            return
        drop_dead(walkers)  # remove the walkers that met a Dirichlet side
        count.rounds -= 1


@dataclass(frozen=True)
class Euler(Scheme):
    """The reflected Euler scheme of section 3, which has order 1 where the solution is smooth.

    A step that leaves the domain is mirrored in the wall, in the conormal direction. A Brownian
    bridge test decides whether a step has touched a Dirichlet side.

    Args:
        dt: the time step.
        width: the paper's ξ. If it is given, the local time is approximated by a half-Gaussian
            kernel in the distance to each wall, and a start on a wall has a bias of about
            g · dt / width. If it is not, the local time is computed from the reflections.
        corners: `"mended"` adds up the kernels of all walls. `"paper"` counts the nearest wall
            only, which loses local time in corners; it needs a `width`.

    Example:
        >>> scheme = nl.Euler(dt=0.01, width=0.01)
        >>> estimate = nl.solve(nl.examples.mixed(0.1), [0, 0], scheme=scheme, tol=0.005, seed=1)
        >>> print(estimate.value.round(1))
        [1.]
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
        batch = new_batch(equation, self.dt, starts, horizons, rng, local_time and not self.width)
        batch.compile_drift()
        smoothing = None
        if local_time and self.width:
            all_sides = self.corners == "mended"
            smoothing = KernelLocalTime(equation.geometry, self.width, all_sides, batch.capacity)
        while batch.start_block():
            if not batch.walls.local_time and can_fold(equation, batch.dt, batch.drift_address):
                fold_block(batch)  # the fast variant
            else:
                for count in batch.step_counts():
                    motion = batch.drift, batch.drift_address, batch.diffusion, batch.dt
                    state = batch.walkers, batch.step, batch.walls, batch.stream
                    euler_steps(
                        equation.geometry, *motion, count, *state, batch.sources, batch.exits
                    )
            yield from batch.end_block(smoothing.flux_blocks(batch) if smoothing else ())
