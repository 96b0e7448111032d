"""Section 5.2.2: the constant by which a scheme shifts the solution of a pure Neumann problem.

The paper solves at the points of a Chebyshev grid, and finds the constant a that minimises the
squared misfit J(a) of estimate − exact − a. That is the mean error ā, and what it leaves is ρ.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array
from ..walks.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Offset:
    """The constant by which an estimate on a Chebyshev grid differs from the exact solution."""

    estimate: Estimate
    exact: Callable[[Array], Array]

    @property
    def errors(self) -> Array:
        """Estimate less exact, at each point of the grid."""
        return self._errors(self.estimate)

    @property
    def a_bar(self) -> float:
        """The constant ā."""
        return float(self.errors.mean())

    @property
    def rho(self) -> float:
        """The root mean square ρ of what the constant leaves."""
        return float(self.errors.std())

    def misfit(self, estimate: Estimate) -> Array:
        """The paper's B = |estimate − exact − ā|, at the points of another estimate."""
        return np.abs(self._errors(estimate) - self.a_bar)

    def _errors(self, estimate: Estimate) -> Array:
        if estimate.value.ndim > 1:
            raise ValueError("an offset belongs to one horizon; give a number, not a list")
        return np.asarray(estimate.value - self.exact(estimate.points.T))

    def __repr__(self) -> str:
        return f"<Offset ā = {self.a_bar:.3g}, ρ = {self.rho:.3g}>"
