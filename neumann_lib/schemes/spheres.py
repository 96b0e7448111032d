"""Walk on spheres, with the boundary rules of section 4."""

import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..arrays import Array, one_of, positive, whole
from ..blocks import BLOCK_NUMBERS, EXIT, FLUX, SOURCE, Block, Scheme, drain
from ..kernels.random import new_stream
from ..kernels.records import new_records
from ..kernels.spheres import MOST_BOUNCES, Setting, advance, new_lanes
from ..problem import Problem
from .exit_law import Table, exit_table, trajectory_table

RULES = "fd1", "fd2", "diamond", "fd3", "kinetic"  # in the kernel's order
LANES = 512
BLOCK = BLOCK_NUMBERS // 2  # source points
NO_TRAJECTORIES = Table(np.empty(0), np.empty((0, 0), np.complex64))


@dataclass(frozen=True)
class WalkOnSpheres(Scheme):
    """The paper's walk on spheres, for a constant multiple of the Laplacian in the plane.

    A walk within `layer` of a reflecting wall, as a fraction of the domain's half-width, scores
    and jumps back in by a length of about `h`::

        rule       jump (inward, along the wall)           score                  bias
        "fd1"      (h, 0)                                  2hg                    O(h)
        "fd2"      (h, ±h)                                 2hg                    O(h)
        "diamond"  (h, 0) or, half of the time, (0, ±h)    hg + h²f/2             O(h²)
        "fd3"      (h, ±h)                                 2hg + h²f, f at h in   O(h²)
        "kinetic"  exponential of mean h, any way inward   4hg/π + h²f            O(h²)

    A jump near a corner may meet another wall. With `corners="mended"` it is mirrored there and
    scores the flux for that, and h is halved near a Dirichlet wall. With "paper", h is halved until
    the jump drawn fits (except the diamond's, which the paper does not halve), and a walk that
    meets its horizon goes on to score g at the wall once more. That reproduces the paper's
    tables, and adds a bias O(h).

    Times and source points come from a table of 10^6 exits from a disc, and in a sphere
    that holds a horizon from `trajectories` stored paths of `positions` points. The tables take a
    few seconds to make on first use, and about 100 MB of the user's cache folder.
    """

    h: float
    rule: str = "fd3"
    layer: float = 1e-6
    corners: str = "mended"
    _: KW_ONLY
    trajectories: int = 10**5
    positions: int = 100

    def __post_init__(self) -> None:
        one_of("rule", self.rule, *RULES)
        one_of("corners", self.corners, "mended", "paper")
        checked = {
            "h": positive("h", self.h),
            "layer": positive("layer", self.layer),
            "trajectories": whole("trajectories", self.trajectories, 1, 1e6),
            "positions": whole("positions", self.positions, 1, 5e7 // self.trajectories),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def check(self, problem: Problem) -> None:
        least, most = problem._diffusion_range
        obstacles = {
            f"dimension {problem.domain.dimension}": problem.domain.dimension != 2,
            "a drift": not problem._drift.is_zero,
            "a variable diffusion": problem._diffusion.constant is None,
            "an anisotropic diffusion": least != most,
            "absorption": not problem._absorption.is_zero,
            "a Robin condition": not problem._robin.is_zero,
        }
        for obstacle, present in obstacles.items():
            if present:
                raise ValueError(
                    "nl.WalkOnSpheres serves the Laplacian in the plane, but this problem has "
                    f"{obstacle}; use nl.Euler, or leave out `scheme` for the default method"
                )
        if self.h > (half_width := problem.domain._width / 2) * (1 + 1e-9):
            raise ValueError(
                f"h = {self.h:g} is too large for a domain of half-width {half_width:.3g}; "
                f"take h well below that, such as {half_width / 10:.2g}"
            )
        if self.h < 10 * (layer := self._thickness(problem)):
            raise ValueError(
                f"h = {self.h:g} must be at least ten times the absorption layer, here "
                f"{layer:.3g} thick, or walks would not get clear of it; raise h or lower `layer`"
            )

    def batch_paths(self, problem: Problem, horizons: Array | None) -> int:
        # Lanes stand idle as a batch ends, so it holds many paths a lane, unless they are long.
        width, diffusion = problem.domain._width, problem._diffusion_range[0]
        ends = [width**2 / diffusion] if horizons is None else horizons
        spheres = 50 + 40 * ends[-1] * diffusion / (width * self.h) + 100 * len(ends)
        return LANES * int(np.clip(4e4 / spheres, 1, 16))

    def walk(
        self, problem: Problem, starts: Array, horizons: Array | None, rng: np.random.Generator
    ) -> Iterator[Block]:
        setting, n = self._setting(problem, starts, horizons), LANES
        lanes = new_lanes(n)
        # Room for a block and the most that one more round can write.
        sources = new_records(2, BLOCK + n * (len(setting.horizons) + 3))
        fluxes = new_records(2, BLOCK + n * (MOST_BOUNCES + 1))
        exits, stream = new_records(2, BLOCK + n), new_stream(rng)
        geometry = problem._geometry
        while steps := advance(geometry, setting, lanes, stream, sources, fluxes, exits, BLOCK):
            for block in drain(SOURCE, sources):
                centers = block.normals if starts.shape[1] == 1 else None
                yield block._replace(normals=None, tags=None, steps=steps, positions=centers)
            yield from drain(FLUX, fluxes)
            yield from drain(EXIT, exits)

    def _thickness(self, problem: Problem) -> float:
        return max(self.layer * problem.domain._width / 2, 4 * problem._geometry.slack)

    def _setting(self, problem: Problem, starts: Array, horizons: Array | None) -> Setting:
        stored = NO_TRAJECTORIES
        if horizons is not None:
            stored = trajectory_table(self.trajectories, self.positions)
        return Setting(
            RULES.index(self.rule),
            self.h,
            self._thickness(problem),
            self.corners == "paper",
            bool(problem._values),
            1 / problem._diffusion_range[0],
            np.array(starts, float, order="C"),
            np.array([np.inf] if horizons is None else horizons, float),
            _columns(),
            *stored,
        )


@functools.cache
def _columns() -> Array:
    """The exit table as the kernel reads it."""
    durations, positions = exit_table()
    law = np.array([durations, positions[:, 0].real, positions[:, 0].imag], np.float32)
    return np.hstack([law, law[:, :LANES]])
