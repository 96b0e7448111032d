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
