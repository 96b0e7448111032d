"""`trace`: one walk, with every position recorded."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..domains import Domain
from ..extension import solver
from ..problem import Equation, Problem, equation_of
from ..runtime.arrays import Array
from ..runtime.runner import checked_seed
from ..schemes.section3_euler import Euler
from ..walks.blocks import EXIT, FLUX, SOURCE, Block
from ..walks.limits import longest_step
from ..walks.scheme import Scheme
from .arguments import checked_horizons

MAX_POINTS = 10**7
# A traced step is this many times shorter than the default method's, so the path looks Brownian.
STEP_DIVISOR = 50


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """One walk, as `trace` returns it. `plot` draws it.

    Attributes:
        domain: the domain of the problem.
        points: the position before each step, of shape (k, d). If the walk ended on a Dirichlet
            part, the last row is its exit point.
        times: the time at each position, of shape (k,).
        local_time: the paper's local time V on the boundary up to each position, of shape (k,).

    Example:
        >>> path = nl.trace(nl.examples.pure(), [0.5, 0], horizon=1, seed=1)
        >>> print(path.points[0], path.times[0], path.local_time[0])
        [0.5 0. ] 0.0 0.0
    """

    domain: Domain
    points: Array
    times: Array
    local_time: Array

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
    """Follow one walk, and record its positions. Absorption and Robin terms are ignored.

    Args:
        problem: an `nl.Problem`.
        start: the starting point, of shape (d,).
        scheme: a named scheme. The default is `nl.Euler` with a short step.
        horizon: the time at which the walk stops. It is required if there is no Dirichlet part.
        seed: an integer that makes the walk repeatable.

    Returns:
        An `nl.Path`.

    Example:
        >>> path = nl.trace(nl.examples.mixed(), [0, 0], seed=1)
        >>> print(path.points[-1, 0].round(6))  # the walk ends on the Dirichlet side, x = 1
        1.0
    """
    equation = equation_of(problem)
    if scheme is None:
        scheme = Euler(_resolving_step(equation) / STEP_DIVISOR)
    if not equation.is_plain:
        equation = solver("this problem").motion_only(equation)
    if horizon is None and not equation.dirichlet_values:
        raise ValueError("with no Dirichlet part, nothing ends the walk; give a horizon")
    horizons, x = checked_horizons(equation, scheme, horizon), equation.shape.checked_points(start)
    if x.shape[1] > 1 or (horizons is not None and len(horizons) > 1):
        raise ValueError("trace follows one walk: give one start, and one horizon")
    blocks = scheme.walk(equation, x, horizons, np.random.default_rng(checked_seed(seed)))
    return Path(problem.domain, *_path_arrays(blocks))


def _resolving_step(equation: Equation) -> float:
    """A time step that is short enough to resolve the domain and the coefficients."""
    if equation.is_plain and equation.diffusion.constant is not None:
        return longest_step(equation, 0.1)
    return solver("choosing a step for this problem", "give a scheme").first_step(equation)


def _path_arrays(blocks: Iterable[Block]) -> tuple[Array, Array, Array]:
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
