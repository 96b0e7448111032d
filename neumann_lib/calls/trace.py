"""`trace`: one walk, kept whole."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..domains import Domain
from ..extension import solver
from ..paper.section3_euler import Euler
from ..problem import Equation, Problem, equation_of
from ..runtime.arrays import Array
from ..runtime.runner import checked_seed
from ..walks.blocks import EXIT, FLUX, SOURCE, Block
from ..walks.limits import longest_step
from ..walks.scheme import Scheme
from .arguments import checked_horizons

MAX_POINTS = 10**7
FINER = 50  # than the default method's steps, so that the path looks like a Brownian one


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """Where a walker stood before each step, and last where it left, if it did."""

    domain: Domain
    points: Array  # (k, d)
    times: Array
    local_time: Array  # the paper's V, so far

    def __repr__(self) -> str:
        return f"<Path of {len(self.points)} points, to time {self.times[-1]:.3g}>"


def trace(
    problem: Problem,
    start: ArrayLike,
    *,
    scheme: Scheme | None = None,
    horizon: float | None = None,
    seed: int | None = None,
) -> Path:
    """Follow one walk, by default on fine Euler steps. Absorption and Robin terms are ignored."""
    equation = equation_of(problem)
    if scheme is None:
        scheme = Euler(_natural_step(equation) / FINER)
    if not equation.is_plain:
        equation = solver("this problem").motion_only(equation)
    if horizon is None and not equation.dirichlet_values:
        raise ValueError("with no Dirichlet part, nothing ends the walk; give a horizon")
    horizons, x = checked_horizons(equation, scheme, horizon), equation.shape.checked_points(start)
    if x.shape[1] > 1 or (horizons is not None and len(horizons) > 1):
        raise ValueError("trace follows one walk: give one start, and one horizon")
    blocks = scheme.walk(equation, x, horizons, np.random.default_rng(checked_seed(seed)))
    return Path(problem.domain, *_joined(blocks))


def _natural_step(equation: Equation) -> float:
    """A step that resolves the domain and the coefficients."""
    if equation.is_plain and equation.diffusion.constant is not None:
        return longest_step(equation, 0.1)
    return solver("choosing a step for this problem", "give a scheme").first_step(equation)


def _joined(blocks: Iterable[Block]) -> tuple[Array, Array, Array]:
    """The positions, times and local times of one walk, from its blocks."""
    points, durations, pushes, places, ends = [], [], [np.empty(0)], [np.empty(0, int)], []
    count = before = 0
    for block in blocks:
        m = block.points.shape[1]
        if block.kind == SOURCE:
            points.append((block.points if block.positions is None else block.positions).copy())
            durations.append(np.resize(block.weights, m))
            before, count = count, count + m
        elif block.kind == FLUX and block.tags is not None:
            pushes.append(block.weights.copy())
            places.append(before + block.tags)
        elif block.kind == EXIT:
            ends.append(block.points.copy())
        if count > MAX_POINTS:
            raise ValueError(f"the path has over {MAX_POINTS:,} points; shorten the horizon")
    positions = np.hstack(points + ends).T
    times = np.cumsum(np.concatenate([[0], *durations]))
    local_time = np.bincount(np.concatenate(places), np.concatenate(pushes), count + 1).cumsum()
    return positions, times[: len(positions)], local_time[: len(positions)]
