"""Score several problems on the same paths, as the paper does for its three values of α.

A scheme never sees f or g, so problems that differ only in those need one set of walks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

import neumann_lib as nl
from neumann_lib.automatic.compatibility import balanced_to_horizon
from neumann_lib.automatic.sampling import Method, Samples
from neumann_lib.automatic.time_scales import TimeScales
from neumann_lib.problem import Equation, equation_of
from neumann_lib.runtime.runner import Runner
from neumann_lib.solvers.arguments import checked_horizons, checked_starts
from neumann_lib.walks.blocks import Block, Scheme
from neumann_lib.walks.scoring import Walks, data


@dataclass(kw_only=True)
class SharedWalks(Walks):
    """The walks of `equation`, scored with the data of each of `equations`."""

    equations: Sequence[Equation]

    @property
    def scorers(self) -> Sequence[Callable[[Block], np.ndarray]]:
        return [partial(data, equation) for equation in self.equations]

    @property
    def needs_local_time(self) -> bool:
        return any(equation.needs_local_time for equation in self.equations)


def walk_alike(first: Equation, other: Equation) -> bool:
    """Whether two equations differ in nothing but their source, flux and Dirichlet values."""
    other = replace(
        other, source=first.source, flux=first.flux, dirichlet_values=first.dirichlet_values
    )
    return all(np.array_equal(a, b) for a, b in zip_longest(first.signature(), other.signature()))


def balanced(equation: Equation, seed: int) -> Equation:
    """The equation after `nl.solve`'s check that f and g balance, of which a runner makes one."""
    with Runner(seed=seed, progress=False) as runner:
        return balanced_to_horizon(equation, TimeScales(equation, runner.spend), runner)


def solve_together(
    problems: Sequence[nl.Problem],
    points: np.ndarray,
    *,
    scheme: Scheme,
    paths: int,
    seed: int,
    horizon: float | None = None,
    progress: bool = True,
    executor: Any = None,
) -> list[nl.Estimate]:
    """What `nl.solve` gives for each problem with this seed, without walking again for each.

    The problems may differ in their source, flux and Dirichlet values, and in nothing else.
    """
    equations = [equation_of(problem) for problem in problems]
    first = equations[0]
    if not all(walk_alike(first, other) for other in equations[1:]):
        raise ValueError(
            "problems share their paths only if they differ in nothing but source, flux and "
            "Dirichlet values; call nl.solve for each"
        )
    horizons, starts = checked_horizons(first, scheme, horizon), checked_starts(first, points)
    equations = [balanced(equation, seed) for equation in equations]
    jobs = [SharedWalks(first, scheme, x, horizons, equations=equations) for x in starts.T]
    with Runner(seed=seed, executor=executor, progress=progress) as runner:
        method = Method(lambda which, _: jobs[which[0]])
        found = Samples(runner, "u", method, len(jobs), len(problems))
        found.walk(paths, paths)
    return [
        nl.Estimate(starts.T, value, stderr, variance, found.paths, runner.steps, runner.seconds)
        for value, stderr, variance in zip(
            found.value.T, found.stderr.T, found.variance.T, strict=True
        )
    ]
