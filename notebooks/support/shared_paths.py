"""Score several problems on the same paths, as the paper does for its three values of α.

A scheme never sees f or g, so problems that differ only in those need one set of walks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import neumann_lib as nl
from neumann_lib.automatic.sampling import Method, Samples
from neumann_lib.problem import Equation, equation_of
from neumann_lib.runtime.limits import Leash
from neumann_lib.runtime.runner import Runner
from neumann_lib.runtime.tally import Tally
from neumann_lib.walks.blocks import Scheme
from neumann_lib.walks.scoring import Walks, add_scores, data, finite_tally


@dataclass(kw_only=True)
class SharedWalks(Walks):
    """The walks of `equation`, scored with the data of each of `equations`."""

    equations: Sequence[Equation]

    def sample(self, paths: int, rng: np.random.Generator, leash: Leash) -> Tally:
        scores, steps = np.zeros((len(self.equations), paths)), 0
        for block in self.blocks(self.starts(paths), rng, leash):
            steps += block.steps
            for row, equation in zip(scores, self.equations, strict=True):
                add_scores(row, data(equation, block), block.weights, block.slots)
        return finite_tally(scores, steps)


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
    horizons = None if horizon is None else np.array([horizon], float)
    jobs = [SharedWalks(equations[0], scheme, x, horizons, equations=equations) for x in points]
    with Runner(seed=seed, executor=executor, progress=progress) as runner:
        method = Method(lambda which, _: jobs[which[0]])
        found = Samples(runner, "u", method, len(points), len(problems))
        found.walk(paths, paths)
    return [
        nl.Estimate(points, value, stderr, variance, found.paths, runner.steps, runner.seconds)
        for value, stderr, variance in zip(
            found.value.T, found.stderr.T, found.variance.T, strict=True
        )
    ]
