"""The Chebyshev basis against NumPy's, and its three ways to apply an operator."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

import neumann_lib as nl
from neumann_lib.solver.fitting.operators import Term, derivative
from neumann_lib.solver.fitting.polynomials import Polynomials, tensor_degrees
from neumann_lib.solver.geometry.contract import shape_of

BASIS = Polynomials(shape_of(nl.Box([0, -3], [1, 5])), tensor_degrees(2, 6))
RNG = np.random.default_rng(0)
UNIT, COEFFICIENTS = RNG.uniform(-1, 1, (2, 600)), RNG.normal(size=(7, 7))
X = UNIT * [[0.5], [4]] + [[0.5], [1]]


@pytest.mark.parametrize("axes", [(), (0,), (1, 1), (0, 1)])
def test_derivatives_are_numpys(axes):
    series = COEFFICIENTS
    for axis in axes:
        series = chebyshev.chebder(series, scl=[2, 0.25][axis], axis=axis)
    found = BASIS.apply(derivative(*axes), X, COEFFICIENTS.ravel())
    np.testing.assert_allclose(found, chebyshev.chebval2d(*UNIT, series), atol=1e-9)


def test_sums_agree_with_the_rows():
    operator, weights = [*derivative(0, 0), Term((((1,), 2.0),), X[0])], RNG.random((3, 600))
    rows, coefficients = BASIS.rows(operator, X), COEFFICIENTS.ravel()
    np.testing.assert_allclose(BASIS.apply(operator, X, coefficients), coefficients @ rows)
    np.testing.assert_allclose(BASIS.integrate(operator, X, weights), rows @ weights.T, atol=1e-7)


def test_box_means_are_integrals():
    along = [chebyshev.chebval(1, chebyshev.chebint(row, lbnd=-1)) / 2 for row in np.eye(7)]
    np.testing.assert_allclose(BASIS.box_means(), np.outer(along, along).ravel(), atol=1e-14)
