"""`Field`: a solution that can be evaluated anywhere, as `spectral` and `field` return it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bases.operators import derivative
from ..domains import Domain
from ..problem import Equation
from ..runtime.arrays import Array
from ..runtime.runner import Runner


class Field:
    """A solution that can be evaluated anywhere in its domain: u(points), points (n, d) or (d,).

    Attributes:
        domain: that of the problem.
        steps, seconds: what the solve cost.
    """

    def __init__(
        self,
        domain: Domain,
        equation: Equation,
        function: Any,  # with a method `apply(operator, x)`
        shift: float,
        error: float,
        runner: Runner,
    ) -> None:
        self.domain, self.steps, self.seconds = domain, runner.steps, runner.seconds
        self._equation, self._function, self._shift, self._error = equation, function, shift, error

    def __call__(self, points: ArrayLike) -> Array:
        """u at the points, shape (n,)."""
        return values_of(self, self._equation.checked_points(points))

    def gradient(self, points: ArrayLike) -> Array:
        """∇u at the points, shape (n, d). `error` does not bound its error."""
        x = self._equation.checked_points(points, gradient=True)
        return np.column_stack([self._function.apply(derivative(i), x) for i in range(len(x))])

    @property
    def error(self) -> float:
        """An estimate of the largest error, from walks that start where the field looks worst."""
        return self._error

    def __repr__(self) -> str:
        return f"<Field on {self.domain!r}: error about {self.error:.2g}, {self.steps:.2g} steps>"


def equation_behind(field: Field) -> Equation:
    """The equation that a field solves."""
    return field._equation


def known_error(field: Field) -> float:
    """Its `error`; or NaN, if that is yet to be computed."""
    return field._error


def values_of(field: Field, x: Array) -> Array:
    """u at the columns of x, which are trusted to lie in the domain."""
    return np.asarray(field._function.apply(derivative(), x) - field._shift)
