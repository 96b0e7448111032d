"""A global basis, and a function in it."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...bases.operators import Operator, derivative
from ...bases.polynomials import Degrees, Polynomials
from ...runtime.arrays import Array
from ..problem.equation import GeneralEquation
from .poles import Poles

TERMS_PER_STEP = 150  # a step costs about as much as this many basis functions


@lru_cache(maxsize=32)
def total_degrees(dimension: int, degree: int, most_mixed: float = math.inf) -> Degrees:
    """All terms up to a total degree; mixed ones only to the degree that `most_mixed` affords."""
    mixed = max(k for k in range(degree + 1) if math.comb(dimension + k, k) <= most_mixed)
    axes = range(dimension)
    products = [(i,) * k for i in axes for k in range(degree + 1)]
    for k in range(2, mixed + 1):
        products += itertools.combinations_with_replacement(axes, k)
    return tuple(sorted({tuple(map(product.count, axes)) for product in products}))


class Basis:
    """Polynomials, the constant first; then poles, if the domain has corners or holes.

    It has the methods of `Polynomials`, so either can serve the spectral method.
    """

    def __init__(
        self, equation: GeneralEquation, degrees: Degrees, poles: Poles | None = None
    ) -> None:
        self.degree = max(map(max, degrees))
        self.polynomials = Polynomials(equation.shape, degrees)
        self.poles = poles or Poles.placed(equation, self.degree)
        self.families: list[Polynomials | Poles] = [self.polynomials]
        if self.poles.size:
            self.families.append(self.poles)
        self.size = sum(family.size for family in self.families)

    @property
    def cost_of_fit(self) -> float:
        """In steps, from timings: Python's overhead, filling the matrix, and least squares."""
        return 1e4 + 3 * self.size**2 + 0.004 * self.size**3

    def rows(self, operator: Operator, x: Array) -> Array:
        """The operator on each function at each point, shape (size, m)."""
        return np.vstack([family.rows(operator, x) for family in self.families])

    def apply(self, operator: Operator, x: Array, coefficients: Array) -> Array:
        """coefficients @ rows, without the memory."""
        out = self.polynomials.apply(operator, x, coefficients[: self.polynomials.size])
        if self.poles.size:
            out += self.poles.apply(operator, x, coefficients[self.polynomials.size :])
        return out

    def integrate(self, operator: Operator, x: Array, weights: Array) -> Array:
        """rows @ weights.T, without the memory. As in a block, weights may hold one round only."""
        return np.concatenate([family.integrate(operator, x, weights) for family in self.families])

    def box_means(self) -> Array:
        """The mean of each function over the domain, if that is a box. A box has no poles."""
        return self.polynomials.box_means()


class Approximation(NamedTuple):
    """A combination of a basis's functions."""

    basis: Basis
    coefficients: Array
    excess: float = 0.0  # the constant in the source that it leaves unexplained

    def __call__(self, x: Array) -> Array:
        """Its values at the columns of x."""
        return self.apply(derivative(), x)

    def apply(self, operator: Operator, x: Array) -> Array:
        """An operator's values on it."""
        return self.basis.apply(operator, x, self.coefficients)

    @property
    def rounding(self) -> float:
        """A bound on the error in its values that float64 makes."""
        return 1e-14 * float(np.abs(self.coefficients).sum())

    @property
    def step_cost(self) -> float:
        """What scoring it adds to the cost of a step, in steps."""
        return self.basis.size / TERMS_PER_STEP
