"""A global basis of polynomials and poles, and a linear combination of its functions."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..problems.equation import Equation
from ..runtime.arrays import Array
from .operators import Operator, derivative
from .poles import Poles
from .polynomials import Degrees, Polynomials

TERMS_PER_STEP = 150  # a step costs about as much as this many basis functions
NO_POLES = Poles(np.empty((0, 2)), np.empty(0), np.empty(0, complex))


@lru_cache(maxsize=32)
def total_degrees(dimension: int, degree: int, most_mixed: float = math.inf) -> Degrees:
    """The multi-indices of all polynomials up to a total degree.

    Powers of a single coordinate always go up to `degree`. Mixed terms go only up to the highest
    total degree whose complete basis has at most `most_mixed` terms.
    """
    mixed = max(k for k in range(degree + 1) if math.comb(dimension + k, k) <= most_mixed)
    axes = range(dimension)
    products = [(i,) * k for i in axes for k in range(degree + 1)]
    for k in range(2, mixed + 1):
        products += itertools.combinations_with_replacement(axes, k)
    return tuple(sorted({tuple(map(product.count, axes)) for product in products}))


class Basis:
    """Polynomials, the constant first; then poles, if the domain has corners or holes."""

    def __init__(self, equation: Equation, degrees: Degrees, poles: Poles | None = None) -> None:
        self.degree = max(map(max, degrees))
        self.polynomials = Polynomials(equation.shape, degrees)
        self.poles = poles or Poles.placed(equation, self.degree)
        self.families: list[Polynomials | Poles] = [self.polynomials]
        if self.poles.size:
            self.families.append(self.poles)
        self.size = sum(family.size for family in self.families)

    def record(self) -> dict[str, Array]:
        """The basis as plain arrays."""
        poles = {name: getattr(self.poles, name) for name in ("poles", "scales", "slopes")}
        return {"degrees": self.polynomials.degrees} | poles

    @property
    def cost_of_fit(self) -> float:
        """The work of a fit, in steps: Python's overhead, filling the matrix, and least squares.

        The three coefficients come from timings.
        """
        return 1e4 + 3 * self.size**2 + 0.004 * self.size**3

    def rows(self, operator: Operator, x: Array) -> Array:
        """The operator on each function at each point, shape (size, m)."""
        return np.vstack([family.rows(operator, x) for family in self.families])

    def apply(self, operator: Operator, x: Array, coefficients: Array) -> Array:
        """`coefficients @ self.rows(operator, x)`, shape (m,), without storing the rows."""
        out = self.polynomials.apply(operator, x, coefficients[: self.polynomials.size])
        if self.poles.size:
            out += self.poles.apply(operator, x, coefficients[self.polynomials.size :])
        return out

    def integrate(self, operator: Operator, x: Array, weights: Array) -> Array:
        """`self.rows(operator, x) @ weights.T`, without storing the rows.

        If `weights` has fewer columns than x, as for a block's single round, they are repeated.
        """
        return np.concatenate([family.integrate(operator, x, weights) for family in self.families])

    def box_means(self) -> Array:
        """The mean of each function over the domain, if that is a box. A box has no poles."""
        return self.polynomials.box_means()


class Approximation(NamedTuple):
    """A linear combination of the functions of a `Basis`: the result of a global fit."""

    basis: Basis
    coefficients: Array
    excess: float = 0.0  # the constant part of the source that the fit leaves unexplained

    def __call__(self, x: Array) -> Array:
        """The function's values at the columns of x."""
        return self.apply(derivative(), x)

    def apply(self, operator: Operator, x: Array) -> Array:
        """The operator applied to the function, at the columns of x."""
        return self.basis.apply(operator, x, self.coefficients)

    @property
    def rounding(self) -> float:
        """A bound on the rounding error in the function's values."""
        return 1e-14 * float(np.abs(self.coefficients).sum())

    @property
    def step_cost(self) -> float:
        """The work of scoring this control at one step, as a multiple of the step's own work."""
        return self.basis.size / TERMS_PER_STEP
