"""`trace`: one walk, with every position recorded."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import paper
from ...paper.solve import MOST_POINTS, Path
from ..problems.functions import ZERO
from ..problems.statement import AnyProblem, equation_of
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..walks.blocks import EXIT, FLUX, SOURCE, Block
from ..walks.time_scales import TimeScales
from . import handover
from .arguments import checked_horizons, general_scheme

# A traced step is this many times shorter than the default method's, so the path looks Brownian.
STEP_DIVISOR = 50


def trace(
    problem: AnyProblem,
    start: ArrayLike,
    *,
    scheme: Any = None,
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
    papers = (
        handover.papers_problem(problem)
        if isinstance(scheme, paper.Euler | paper.WalkOnSpheres | None)
        else None
    )
    if papers and (scheme or papers.a.constant is not None):  # if a varies, it may need short steps
        return paper.trace(papers, start, scheme=scheme, horizon=horizon, seed=seed)
    equation = equation_of(problem)
    scheme = general_scheme(scheme or paper.Euler(TimeScales(equation).first_step / STEP_DIVISOR))
    # These terms do not move a walker, but weight or end its path.
    equation = replace(equation, point_sources=None, initial=None, absorption=ZERO, robin=ZERO)
    if horizon is None and not equation.dirichlet_values:
        raise ValueError("with no Dirichlet part, nothing ends the walk; give a horizon")
    horizons, x = checked_horizons(equation, scheme, horizon), equation.shape.checked_points(start)
    if x.shape[1] > 1 or (horizons is not None and len(horizons) > 1):
        raise ValueError("trace follows one walk: give one start, and one horizon")
    blocks = scheme.walk(equation, x, horizons, np.random.default_rng(Runner(seed).seed))
    return Path(problem.domain, *_path_arrays(blocks))


def _path_arrays(blocks: Iterable[Block]) -> tuple[Array, Array, Array]:
    """The positions, times and local times of one walk, from its blocks."""
    points, durations, pushes, places, ends = [], [], [np.empty(0)], [np.empty(0, int)], []
    count = before = 0
    for block in blocks:
        m = block.points.shape[1]
        if block.kind == SOURCE:
            points.append((block.points if block.positions is None else block.positions).copy())
            durations.append(np.resize(block.weights, m))
            before, count = (
                count * (block.positions is None),
                count + m,
            )  # spheres count from the start
        elif block.kind == FLUX and block.tags is not None:
            pushes.append(block.weights.copy())
            places.append(before + block.tags)
        elif block.kind == EXIT:
            ends.append(block.points.copy())
        if count > MOST_POINTS:
            raise ValueError(f"the path has over {MOST_POINTS:,} points; shorten the horizon")
    positions = np.hstack(points + ends).T
    times = np.cumsum(np.concatenate([[0], *durations]))
    local_time = np.bincount(np.concatenate(places), np.concatenate(pushes), count + 1).cumsum()
    return positions, times[: len(positions)], local_time[: len(positions)]
