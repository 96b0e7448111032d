"""The reflected Euler scheme of section 3."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, one_of, positive
from ..blocks import Block, Scheme
from ..kernels.walkers import Rule
from ..problem import Problem
from .diffusion import Diffusion, lanes


@dataclass(frozen=True)
class Euler(Scheme):
    """Steps of `dt`, mirrored in the conormal direction, with a bridge test on Dirichlet sides.

    With a `width` (the paper's ξ), local time is a half-Gaussian kernel in the distance to each
    wall; corners="paper" counts the nearest wall only, which loses mass in corners. Without one,
    it is read off the reflections. The scheme serves every problem, and has order 1 in dt where
    the solution is smooth.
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

    def check(self, problem: Problem) -> None:
        if self.dt > (largest := longest_step(problem, 1 / 3)):
            raise ValueError(
                f"dt = {self.dt:g} is too large for this domain and its coefficients; use "
                f"dt ≤ {largest:.2g}, or leave `scheme` out to have the step chosen"
            )
        if (self.width or 0) > (widest := problem.domain._width / 4):
            raise ValueError(
                f"width = {self.width:g} is too large for this domain; use width ≤ {widest:.2g}, "
                "or leave it out"
            )

    def batch_paths(self, problem: Problem, horizons: Array | None) -> int:
        return lanes(problem, horizons)

    def walk(
        self, problem: Problem, starts: Array, horizons: Array | None, rng: np.random.Generator
    ) -> Iterator[Block]:
        local_time = problem._needs_local_time
        smoothing = (self.width, self.corners == "mended") if self.width and local_time else None
        rule = Rule(self.dt, local_time=local_time and not smoothing)
        return Diffusion(problem, rule, starts, rng, smoothing).until(horizons)


def longest_step(problem: Problem, share: float) -> float:
    """The dt at which a step spans this share of the domain, or of the coefficients' scales."""
    least, most = problem._diffusion_range
    length = share * problem.domain._step_length
    speed, rate = (
        np.abs(problem._on_dense(f) if f.constant is None else f.constant).max()
        for f in (problem._drift, problem._absorption)
    )
    layer = 4 * share * least / (speed + 1e-100)  # a drift makes boundary layers of width a / 2b
    lifetime = min(5 * share, 1) ** 2 / (rate + 1e-200)
    return float(min(length**2 / most, layer**2 / least, lifetime))
