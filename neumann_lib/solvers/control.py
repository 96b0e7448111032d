"""The choice of a control variate.

Walks on the residual of a smooth approximation v estimate u − v, and their noise and their bias
both shrink with it. v is fitted without walks. Short pilot runs then compare ever larger bases
with having none, and the paths that give the answer are new ones.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..approximation.basis import Approximation, Basis
from ..approximation.fit import fit
from ..approximation.polynomials import total_degrees
from ..problem import Problem

LADDER = (4, 250), (8, 250), (13, 600), (20, 600)  # degree; and most terms, in high dimensions
TERMS_PER_STEP = 150  # a step costs about as much as this many basis functions


def best_control(
    problem: Problem, variance: Callable[[Approximation | None], float], enough: float
) -> Approximation | None:
    """The candidate of least variance × cost; or the first whose `variance` is `enough`."""
    best, least, failures = None, np.inf, 0
    for candidate in _candidates(problem):
        measured = variance(candidate)
        cost = measured * (1 + (candidate.basis.size / TERMS_PER_STEP if candidate else 0))
        failures = 0 if cost < 0.7 * least else failures + 1
        if cost < least:
            best, least = candidate, cost
        if measured <= max(enough, candidate.rounding**2 if candidate else 0) or failures == 2:
            break
    return best


def _candidates(problem: Problem) -> Iterator[Approximation | None]:
    yield None
    for degree, most in LADDER:
        degrees = total_degrees(problem.domain.dimension, degree, most)
        if len(degrees) <= most + 250:
            yield fit(problem, Basis(problem, degrees))
