"""The constant of section 5.2.2."""

import numpy as np
from cases import SQUARE, manufactured

import neumann_lib as nl


def test_offset_recovers_a_known_constant():
    problem, u = manufactured(SQUARE, [1, 1])
    found = nl.offset(problem, u, tol=1e-4, seed=7)
    assert len(found.errors) == 9
    assert abs(found.a_bar + np.sinh(1) ** 2) < 4e-4
    assert found.rho < 4e-4
    assert found.misfit(nl.solve(problem, [0.4, 0.4], tol=1e-4, seed=8))[0] < 8e-4


def test_the_three_measures_of_known_errors():
    """With no data the estimate is 0, so the errors are x²: ¾, 0 and ¾ across the grid."""
    problem, options = nl.Problem(SQUARE), {"scheme": nl.Euler(0.1), "horizon": 1, "paths": 10}
    found = nl.offset(problem, lambda x: -(x[0] ** 2), seed=1, **options)
    np.testing.assert_allclose([found.a_bar, found.rho], [1 / 2, np.sqrt(1 / 8)])
    elsewhere = nl.solve(problem, [[0.5, 0], [1, 0]], seed=1, **options)
    np.testing.assert_allclose(found.misfit(elsewhere), [1 / 4, 1 / 2])
