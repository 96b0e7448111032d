"""A basis, and a function in it."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..domains import Box, Polygon
from ..problem import Problem
from .operators import Operator, derivative
from .poles import Poles
from .polynomials import Degrees, Polynomials


class Basis:
    """Polynomials, the constant first; on a polygon, poles too.

    Each method takes a differential operator and points x of shape (d, m).
    """

    def __init__(self, problem: Problem, degrees: Degrees) -> None:
        domain, self.degree = problem.domain, max(map(max, degrees))
        self.polynomials = Polynomials(domain, degrees)
        self.poles = Poles(problem, domain, self.degree) if isinstance(domain, Polygon) else None
        self.families: list[Polynomials | Poles] = [
            self.polynomials,
            *([self.poles] if self.poles else []),
        ]
        self.size = sum(family.size for family in self.families)
        known = isinstance(domain, Box) and problem._uniform_law
        self.exact_means = self.polynomials.box_means() if known else None

    def rows(self, operator: Operator, x: Array) -> Array:
        """The operator on each function at each point, shape (size, m)."""
        return np.vstack([family.rows(operator, x) for family in self.families])

    def apply(self, operator: Operator, x: Array, coefficients: Array) -> Array:
        """coefficients @ rows, without the memory."""
        out = self.polynomials.apply(operator, x, coefficients[: self.polynomials.size])
        if self.poles:
            out += self.poles.apply(operator, x, coefficients[self.polynomials.size :])
        return out

    def integrate(self, operator: Operator, x: Array, weights: Array) -> Array:
        """rows @ weights.T, without the memory. As in a block, weights may hold one round only."""
        return np.concatenate([family.integrate(operator, x, weights) for family in self.families])


class Approximation(NamedTuple):
    basis: Basis
    coefficients: Array
    excess: float = 0.0  # the constant in the source that it leaves unexplained

    def __call__(self, x: Array) -> Array:
        return self.apply(derivative(), x)

    def apply(self, operator: Operator, x: Array) -> Array:
        return self.basis.apply(operator, x, self.coefficients)

    @property
    def rounding(self) -> float:
        """A bound on the error in its values that float64 makes."""
        return 1e-14 * float(np.abs(self.coefficients).sum())
