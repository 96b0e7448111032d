"""`Field`: a solution that can be evaluated anywhere, as `spectral` and `field` return it."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...paper.checks import show
from ..fitting.control import KnownPart
from ..planning.plan import recorded_control
from ..problems.equation import Equation
from ..problems.statement import AnyProblem, equation_of
from ..runtime.arrays import Array
from .export import export
from .extremes import extreme
from .fitted import FittedField


@dataclass(frozen=True, eq=False, repr=False)
class Extreme:
    """A maximum or a minimum of a field, as `Field.max` and `Field.min` return it.

    Attributes:
        value: the extreme value.
        point: a point of shape (d,) at which the field has that value.

    Example:
        >>> rod = nl.Problem(nl.Box([0], [2]), 6, conductivity=1, dirichlet=nl.Dirichlet())
        >>> hottest = nl.field(rod, seed=1).max()
        >>> print(round(hottest.value, 1), hottest.point.round(1))
        3.0 [1.]
    """

    value: float
    point: Array

    def __repr__(self) -> str:
        return f"u{show(self.point)} = {self.value:.10g}"


class Field:
    """A solution that can be evaluated anywhere in its domain. `field` and `spectral` return one.

    Attributes:
        domain: the domain of the problem.
        steps: the work that the solve took, in steps.
        seconds: the wall time that the solve took.

    Example:
        >>> u = nl.field(nl.examples.mixed(), tol=1e-6, seed=1)
        >>> print(u.domain, u([0, 0]).round(3))
        Box([-1.0, -1.0], [1.0, 1.0]) [1.]
    """

    def __init__(
        self,
        problem: AnyProblem,
        fit: dict[str, Any],  # a `control_record`, with the `horizons` of a fit in time
        shift: float,
        error: float,
        jumps: Array,  # shape (d, n); `error` does not hold near these points
        cost: tuple[int, float],
    ) -> None:
        self.domain, (self.steps, self.seconds) = problem.domain, cost
        self._problem, self._fit = problem, fit
        self._shift, self._error, self._jumps = shift, error, jumps

    @cached_property
    def _fitted(self) -> FittedField:
        equation = equation_of(self._problem)
        record = {name: np.asarray(entry) for name, entry in self._fit.items()}
        control = recorded_control(record, replace(equation, horizons=record.get("horizons")))
        return FittedField(equation, KnownPart.of(equation, control), self._shift, self._jumps)

    def __call__(self, points: ArrayLike) -> Array:
        """Evaluate the field.

        Args:
            points: an array of shape (n, d), or (d,) for one point.

        Returns:
            The values of u, of shape (n,).

        Example:
            >>> rod = nl.Problem(nl.Box([0], [2]), 6, conductivity=1, dirichlet=nl.Dirichlet())
            >>> u = nl.field(rod, tol=1e-4, seed=1)
            >>> print(u([[0.5], [1]]).round(2))
            [2.25 3.  ]
        """
        return self._fitted(self._fitted.equation.checked_points(points))

    def gradient(self, points: ArrayLike) -> Array:
        """Evaluate the gradient of the field. It has no error estimate: `error` does not bound it.

        Args:
            points: an array of shape (n, d), or (d,) for one point.

        Returns:
            The values of ∇u, of shape (n, d).

        Example:
            >>> rod = nl.Problem(nl.Box([0], [2]), 6, conductivity=1, dirichlet=nl.Dirichlet())
            >>> print(nl.field(rod, tol=1e-4, seed=1).gradient([0.5]).round(1))
            [[3.]]
        """
        x = self._fitted.equation.checked_points(points, gradient=True)
        return np.column_stack([self._fitted.derivative(x, i) for i in range(len(x))])

    @property
    def error(self) -> float:
        """An estimate of the largest error of the field anywhere in the domain.

        It comes from the residual, from how much the last refinement changed the field, and from
        walks, which look for the worst places and measure the error there. It is usually two to ten
        times the true error, and more where the walks are too noisy to resolve that error.

        Example:
            >>> print(nl.field(nl.examples.mixed(), tol=1e-6, seed=1).error <= 1e-6)
            True
        """
        return self._error

    def max(self) -> Extreme:
        """Find the largest value of u, inside the domain or on its boundary.

        Where u is flat, the true maximum may lie far from the point that is found. Next to a jump
        in the Dirichlet values, where `error` does not hold, those values stand in for the field.

        Returns:
            An `Extreme`, whose `value` is accurate to `error`. If u is unbounded at a source, the
            `value` is `inf`, and the `point` is the source at which u grows fastest.

        Example:
            >>> rod = nl.Problem(nl.Box([0], [2]), 6, conductivity=1, dirichlet=nl.Dirichlet())
            >>> hottest = nl.field(rod, tol=1e-6, seed=1).max()
            >>> print(f"{hottest.value:.3f} at {hottest.point[0]:.2f}")
            3.000 at 1.00
        """
        return Extreme(*extreme(self._fitted, +1))

    def min(self) -> Extreme:
        """Find the least value of u, inside the domain or on its boundary.

        Returns:
            An `Extreme`, as `max` does. If u is unbounded at a sink, the `value` is `-inf`.

        Example:
            >>> rod = nl.Problem(nl.Box([0], [2]), -6, conductivity=1, dirichlet=nl.Dirichlet())
            >>> print(f"{nl.field(rod, tol=1e-6, seed=1).min().value:.3f}")
            -3.000
        """
        return Extreme(*extreme(self._fitted, -1))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the field to a file that ParaView opens.

        The file holds segments, triangles or tetrahedra that fill the domain, with the values "u"
        at their vertices. The cells are small where u bends sharply; docs/pictures.md has details.

        Args:
            path: a name that ends in ".vtu", in a folder that exists. An earlier file is replaced,
                but only once the new one is complete.

        Example:
            >>> import pathlib, tempfile
            >>> rod = nl.Problem(nl.Box([0], [2]), 6, conductivity=1, dirichlet=nl.Dirichlet())
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     nl.field(rod, seed=1).export(path := pathlib.Path(folder, "u.vtu"))
            ...     print(path.exists())
            True
        """
        export(self._fitted, self._error, path)

    def __repr__(self) -> str:
        return f"<Field on {self.domain!r}: error about {self.error:.2g}, {self.steps:.2g} steps>"


def equation_of_field(field: Field) -> Equation:
    """The equation that a field solves."""
    return field._fitted.equation


def known_error(field: Field) -> float:
    """The `error` of a field, or NaN for a spectral field, which computes it only on request."""
    return field._error


def values_of(field: Field, x: Array) -> Array:
    """The values of a field at the columns of x, with no check that they lie in the domain."""
    return field._fitted(x)
