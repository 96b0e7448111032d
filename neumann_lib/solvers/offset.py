"""Section 5.2.2's measure of the constant by which a scheme shifts the solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, whole
from ..domains import Box
from ..problem import Problem
from .pointwise import solve
from .results import Estimate
from .spectral import MAX_NODES, chebyshev_grid


@dataclass(frozen=True, eq=False)
class Offset:
    """The fit of estimate = exact + constant, on a Chebyshev grid."""

    estimate: Estimate
    exact: Callable[[Array], Array]

    @property
    def errors(self) -> Array:
        return self._errors(self.estimate)

    @property
    def a_bar(self) -> float:
        """The constant."""
        return float(self.errors.mean())

    @property
    def rho(self) -> float:
        """The root mean square of what the constant leaves."""
        return float(self.errors.std())

    def misfit(self, estimate: Estimate) -> Array:
        """The paper's B, at the points of another estimate."""
        return np.abs(self._errors(estimate) - self.a_bar)

    def _errors(self, estimate: Estimate) -> Array:
        if estimate.value.ndim > 1:
            raise ValueError("an offset belongs to one horizon; give a number, not a list")
        return np.asarray(estimate.value - self.exact(estimate.points.T))

    def __repr__(self) -> str:
        return f"<Offset ā = {self.a_bar:.3g}, ρ = {self.rho:.3g}>"


def offset(
    problem: Problem, exact: Callable[[Array], Array], order: int = 3, **options: Any
) -> Offset:
    """Solve on the order^d Chebyshev points of a box, with the `options` of `solve`."""
    box, order = problem.domain, whole("order", order)
    if not isinstance(box, Box) or order**box.dimension > MAX_NODES:
        raise ValueError(f"offset needs a Box, and an order that gives at most {MAX_NODES} points")
    return Offset(solve(problem, chebyshev_grid(box, order).T, **options), exact)
