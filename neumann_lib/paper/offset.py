"""Section 5.2.2: the constant by which a scheme shifts the solution of a pure Neumann problem.

The paper solves at the points of a Chebyshev grid, and finds the constant a that minimises the sum
of squares J(a) of estimate − exact − a. The minimiser is the mean error ā, and ρ is the root mean
square of the errors once ā is subtracted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .kernels import Array
from .problem import Problem
from .solve import Estimate, solve
from .spectral import chebyshev_grid


@dataclass(frozen=True, eq=False)
class Offset:
    """The constant by which an `estimate` on the Chebyshev grid exceeds the `exact` solution."""

    estimate: Estimate
    exact: Any  # a function of points of shape (d, m)

    @property
    def errors(self) -> Array:
        """The estimate minus the exact solution, at each point of the grid."""
        return self._errors(self.estimate)

    @property
    def a_bar(self) -> float:
        """The paper's constant ā, which is the mean of `errors`."""
        return float(self.errors.mean())

    @property
    def rho(self) -> float:
        """The paper's ρ, which is the root mean square of `errors` − ā."""
        return float(self.errors.std())

    def misfit(self, estimate: Estimate) -> Array:
        """The paper's B = |estimate − exact − ā|, at each point of another estimate."""
        return np.abs(self._errors(estimate) - self.a_bar)

    def _errors(self, estimate: Estimate) -> Array:
        if estimate.value.ndim > 1:
            raise ValueError("an offset belongs to one horizon; give a number, not a list")
        return np.asarray(estimate.value - self.exact(estimate.points.T))

    def __repr__(self) -> str:
        return f"<Offset ā = {self.a_bar:.3g}, ρ = {self.rho:.3g}>"


def offset(problem: Problem, exact: Any, order: int = 3, **options: Any) -> Offset:
    """Solve on the `chebyshev_grid` of this order, with `solve`'s keywords, and compare with u."""
    if not (isinstance(problem, Problem) and callable(exact)) or np.ndim(options.get("horizon", 0)):
        raise TypeError("offset takes a Problem, its solution as a function, and one horizon")
    return Offset(solve(problem, chebyshev_grid(problem.domain, order), **options), exact)
