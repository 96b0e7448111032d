"""The default method's walks: no kernel, no horizon, and steps that adapt to corners.

Each step lasts an exponential time. Then dt · f at its end is exactly, on average, the integral
of f along it, so with constant coefficients in a box there is next to no bias at any dt.

Where nothing ends a walk, it runs beside a partner drawn from the invariant law until the two
meet, and scores the difference. The partner's score has mean zero at all times, so the mean is the
zero-mean solution, and the variance is bounded (Douc, Jacob, Lee and Vats, arXiv:2206.05691).
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..blocks import SOURCE, Block, Scheme
from ..kernels.geometry import POLYGON
from ..kernels.walkers import ROUNDS, Rule
from ..problem import Problem
from .diffusion import MAX_ROUNDS, Diffusion, lanes
from .euler import longest_step


@dataclass(frozen=True)
class Coupled(Scheme):
    dt: float
    burn_in: float = 0.0  # how long a uniform point must walk to have the invariant law

    def batch_paths(self, problem: Problem, horizons: Array | None) -> int:
        return lanes(problem, horizons) // (2 if problem._pure else 1)

    def walk(
        self, problem: Problem, starts: Array, horizons: Array | None, rng: np.random.Generator
    ) -> Iterator[Block]:
        local_time = problem._needs_local_time
        rule = Rule(self.dt, exponential=True, paired=problem._pure, local_time=local_time)
        if problem._geometry.kind == POLYGON:
            size = problem.domain._width
            # So small at a corner that its error there falls as fast as dt does elsewhere.
            least = self.dt * problem._diffusion_range[1] / size**2
            rule = rule._replace(full_size=size, least_share=least)
        if problem._pure:
            partners = yield from self._settle(problem, starts.shape[1], rng)
            starts = np.hstack([starts, partners])
        yield from Diffusion(problem, rule, starts, rng).until(None)

    def _settle(
        self, problem: Problem, count: int, rng: np.random.Generator
    ) -> Generator[Block, None, Array]:
        """Points of the invariant law. The blocks on the way are empty, and only count work."""
        x = _uniform(problem, count, rng)
        if not self.burn_in:
            return x
        walk = Diffusion(problem, Rule(self.dt, local_time=False), x, rng)
        for block in walk.until(np.array([self.burn_in])):
            yield Block(SOURCE, x[:, :0], np.empty(0), block.slots[:0], steps=block.steps)
        return walk.walkers.x


@dataclass(frozen=True)
class Stationary(Coupled):
    """Walks that ignore their starts, and begin in the invariant law."""

    def walk(
        self, problem: Problem, starts: Array, horizons: Array | None, rng: np.random.Generator
    ) -> Iterator[Block]:
        starts = yield from self._settle(problem, starts.shape[1], rng)
        yield from Diffusion(problem, Rule(self.dt), starts, rng).until(horizons)


def first_step(problem: Problem) -> float:
    """Where the search for a step starts. Four times as long is still a fair step."""
    dt = longest_step(problem, 0.1)
    if problem._diffusion.constant is not None:
        return dt
    # Two steps that both jump over a change in the diffusion would agree, and both be wrong.
    x, a = problem._dense[0][:, :4096], problem._diffusion
    noise = np.random.default_rng(0).normal(size=x.shape) * problem._diffusion_range[1] ** 0.5
    for _ in range(4):
        here, there = a(x), a(problem.domain._pull_inside(x + dt**0.5 * noise))
        if here.ndim == 3:
            here, there = here.diagonal(), there.diagonal()
        if np.mean(np.abs(here - there) > np.minimum(here, there)) < 0.01:
            break
        dt /= 4
    return dt


def burn_in(problem: Problem) -> float:
    """A time after which a walk has forgotten its start, but for a chance of about 1e-4."""
    if problem._uniform_law or not problem._pure:
        return 0.0
    rng, rule = np.random.default_rng(0), Rule(first_step(problem), paired=True, local_time=False)
    walk = Diffusion(problem, rule, _uniform(problem, 2 * 512, rng), rng)
    for _ in walk.until(None):
        pass
    last_meeting = (MAX_ROUNDS - walk.walkers.counts[ROUNDS]) * rule.dt
    return float(1.5 * last_meeting)


def _uniform(problem: Problem, count: int, rng: np.random.Generator) -> Array:
    return problem.domain._interior(rng.random((problem.domain.dimension + 1, count)))
