"""Section 5.2.2: the constant by which a scheme shifts the solution of a pure Neumann problem.

The paper solves at the points of a Chebyshev grid, and finds the constant a that minimises the
sum of squares J(a) of estimate − exact − a. The minimiser is the mean error ā, and ρ is the root
mean square of the errors once ā is subtracted.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array
from ..walks.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Offset:
    """The constant by which an estimate differs from the exact solution, as `offset` returns it.

    Attributes:
        estimate: the `Estimate` on the Chebyshev grid.
        exact: the exact solution, as a function of points of shape (d, m).

    Example:
        >>> problem = nl.examples.pure()
        >>> nl.offset(problem, problem.exact, order=2, tol=1e-4, seed=1).estimate.points.shape
        (4, 2)
    """

    estimate: Estimate
    exact: Callable[[Array], Array]

    @property
    def errors(self) -> Array:
        """The estimate minus the exact solution, at each point of the grid.

        Example:
            >>> problem = nl.examples.pure()
            >>> result = nl.offset(problem, lambda x: problem.exact(x) - 5, 2, tol=1e-4, seed=1)
            >>> print(result.errors.round(2))
            [5. 5. 5. 5.]
        """
        return self._errors(self.estimate)

    @property
    def a_bar(self) -> float:
        """The paper's constant ā, which is the mean of `errors`.

        Example:
            >>> problem = nl.examples.pure()
            >>> result = nl.offset(problem, lambda x: problem.exact(x) - 5, tol=1e-4, seed=1)
            >>> round(result.a_bar, 2)
            5.0
        """
        return float(self.errors.mean())

    @property
    def rho(self) -> float:
        """The paper's ρ, which is the root mean square of `errors` − ā.

        Example:
            >>> problem = nl.examples.pure()
            >>> result = nl.offset(problem, lambda x: problem.exact(x) - 5, tol=1e-4, seed=1)
            >>> round(result.rho, 2)
            0.0
        """
        return float(self.errors.std())

    def misfit(self, estimate: Estimate) -> Array:
        """Compute the error that is left in another estimate once ā is subtracted.

        Args:
            estimate: an `Estimate` for the same problem, at any points and for one horizon.

        Returns:
            The paper's B = |estimate − exact − ā| at each of those points.

        Example:
            >>> problem = nl.examples.pure()
            >>> result = nl.offset(problem, lambda x: problem.exact(x) - 5, tol=1e-4, seed=1)
            >>> print(result.misfit(nl.solve(problem, [0.2, 0.4], tol=1e-4, seed=2)).round(2))
            [0.]
        """
        return np.abs(self._errors(estimate) - self.a_bar)

    def _errors(self, estimate: Estimate) -> Array:
        if estimate.value.ndim > 1:
            raise ValueError("an offset belongs to one horizon; give a number, not a list")
        return np.asarray(estimate.value - self.exact(estimate.points.T))

    def __repr__(self) -> str:
        return f"<Offset ā = {self.a_bar:.3g}, ρ = {self.rho:.3g}>"
