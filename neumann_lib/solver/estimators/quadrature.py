"""Integrals by ever larger lattices, until a goal is met."""

from collections.abc import Callable

import numpy as np

from ...runtime.runner import Runner
from ...walks.quadrature import LATTICES, SHIFTS, Average
from ..planning.goal import Goal


def by_growing_lattices(
    estimate: Callable[[int], Average], goal: Goal, runner: Runner, share: float, least: float = 0
) -> Average:
    """The `estimate` from ever larger lattices, until it meets the goal or the limits' `share`.

    Lattices of fewer than `least` points are not trusted.
    """
    sizes = [size for size in LATTICES if size >= min(least, LATTICES[-1])]
    most = np.inf if goal.paths is None else max(100 * goal.paths, 1e6)
    for size in sizes:
        cost = 2 * SHIFTS * size
        if size > sizes[0] and cost > min(runner.steps_left(share), most):
            break
        runner.spend(cost, "integrating")
        if (result := estimate(size)).stderr <= (goal.tol or 0):
            break
    return result
