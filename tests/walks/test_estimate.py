"""How a result is printed."""

import numpy as np

import neumann_lib as nl


def test_an_estimate_shows_value_error_and_cost():
    value, stderr = np.array([1.23456789]), np.array([0.00123])
    estimate = nl.Estimate(np.zeros((1, 2)), value, stderr, stderr, np.array([2000]), 10**6, 0.5)
    assert repr(estimate) == "u(0, 0) = 1.2346 ± 0.0012\n2,000 paths, 1e+06 steps"
    assert "1.2346 ± 0.0012" in estimate._repr_html_()
