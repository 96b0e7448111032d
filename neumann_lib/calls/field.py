"""`Field`: a solution that can be evaluated anywhere, as `spectral` and `field` return it."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bases.operators import derivative
from ..domains import Domain
from ..extension import solver
from ..paper.checks import show
from ..problem import Equation
from ..runtime.arrays import Array
from ..runtime.runner import Runner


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

    _jumps: Array | None = None  # a default for fields that release 1.1 pickled

    def __init__(
        self,
        domain: Domain,
        equation: Equation,
        function: Any,  # any object with a method `apply(operator, x)`
        shift: float,
        error: float,
        runner: Runner,
        jumps: Array | None = None,  # shape (d, n); `error` does not hold near these points
    ) -> None:
        self.domain, self.steps, self.seconds = domain, runner.steps, runner.seconds
        self._equation, self._function, self._shift, self._error = equation, function, shift, error
        self._jumps = jumps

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
        return values_of(self, self._equation.checked_points(points))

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
        x = self._equation.checked_points(points, gradient=True)
        return np.column_stack([self._function.apply(derivative(i), x) for i in range(len(x))])

    @property
    def error(self) -> float:
        """An estimate of the largest error of the field anywhere in the domain.

        It comes from the residual, from how much the last refinement changed the field, and from
        walks at about ten points. It is usually two to ten times the true error, and more where
        the walks are too noisy to resolve that error.

        Example:
            >>> print(nl.field(nl.examples.mixed(), tol=1e-6, seed=1).error <= 1e-6)
            True
        """
        return self._error

    def max(self) -> Extreme:
        """Find the largest value of u, inside the domain or on its boundary.

        Where u is flat, the true maximum may lie far from the point that is found. The search
        leaves out the surroundings of a jump in the Dirichlet values, where `error` does not hold.

        Returns:
            An `Extreme`, whose `value` is accurate to `error`. If u is unbounded at a source, the
            `value` is `inf`, and the `point` is the source at which u grows fastest.

        Example:
            >>> rod = nl.Problem(nl.Box([0], [2]), 6, conductivity=1, dirichlet=nl.Dirichlet())
            >>> hottest = nl.field(rod, tol=1e-6, seed=1).max()
            >>> print(f"{hottest.value:.3f} at {hottest.point[0]:.2f}")
            3.000 at 1.00
        """
        return Extreme(*solver("u.max").extreme(self._for_solver("u.max"), +1))

    def min(self) -> Extreme:
        """Find the least value of u, inside the domain or on its boundary.

        Returns:
            An `Extreme`, as `max` does. If u is unbounded at a sink, the `value` is `-inf`.

        Example:
            >>> rod = nl.Problem(nl.Box([0], [2]), -6, conductivity=1, dirichlet=nl.Dirichlet())
            >>> print(f"{nl.field(rod, tol=1e-6, seed=1).min().value:.3f}")
            -3.000
        """
        return Extreme(*solver("u.min").extreme(self._for_solver("u.min"), -1))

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
        solver("u.export").export(self._for_solver("u.export"), self._error, path)

    def _for_solver(self, purpose: str) -> Any:
        return solver(purpose).fitted_from_parts(
            self._equation, self._function, self._shift, self._jumps
        )

    def __repr__(self) -> str:
        return f"<Field on {self.domain!r}: error about {self.error:.2g}, {self.steps:.2g} steps>"


def equation_of_field(field: Field) -> Equation:
    """The equation that a field solves."""
    return field._equation


def known_error(field: Field) -> float:
    """The `error` of a field, or NaN for a spectral field, which computes it only on request."""
    return field._error


def values_of(field: Field, x: Array) -> Array:
    """The values of a field at the columns of x, with no check that they lie in the domain."""
    return np.asarray(field._function.apply(derivative(), x) - field._shift)
