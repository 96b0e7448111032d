"""The Euler scheme against series, and its measured order."""

import numpy as np
import pytest
from cases import SQUARE, assert_agrees

import neumann_lib as nl
from neumann_lib import examples

pytestmark = pytest.mark.usefixtures("by_the_solver")


def test_many_horizons_from_one_set_of_paths():
    """f = cos(πx/2 + π/2) is an eigenfunction, so even the rectangle rule's sum is known."""
    problem, rate, dt = nl.Problem(SQUARE, lambda x: -np.sin(np.pi * x[0] / 2)), np.pi**2 / 8, 0.05
    times = np.array([2.0, 0.1, 0.5, 0.5])
    estimate = nl.solve(problem, [-1, 0], scheme=nl.Euler(dt), horizon=times, paths=1e5, seed=1)
    assert_agrees(estimate, dt * np.expm1(-rate * times) / np.expm1(-rate * dt))
    assert estimate.value.shape == estimate.variance.shape == (1, 4)


def test_variance_grows_at_the_papers_rate():
    options = {"scheme": nl.Euler(0.005), "horizon": [4, 12], "paths": 40_000, "seed": 2}
    early, late = nl.solve(examples.bump(), [-0.5, -0.5], **options).variance[0]
    noise = np.sqrt(2 * (late**2 - early**2) / 40_000) / 8
    assert abs((late - early) / 8 - 32768 / 33075) < 4 * noise < 0.05


def test_local_time_from_reflections_is_unbiased():
    """½ u″ = 1 with the flux 1 at both ends: u = x² − ⅓, and the sum of dt · 1 is exact."""
    problem = nl.Problem(nl.Box([-1], [1]), -1, 1)
    estimate = nl.solve(problem, [[0], [1]], scheme=nl.Euler(0.25), horizon=4, paths=4e5, seed=3)
    assert_agrees(estimate, [-1 / 3, 2 / 3])


def test_exit_has_order_one():
    problem = nl.Problem(nl.Ball([0, 0], 1), 1, dirichlet=nl.Dirichlet())
    steps = np.array([0.08, 0.04, 0.02, 0.01])
    runs = [nl.solve(problem, [0, 0], scheme=nl.Euler(dt), paths=5e5, seed=4) for dt in steps]
    errors = np.array([run.value[0] - 0.5 for run in runs])
    assert errors.min() > 8 * runs[-1].stderr[0]
    assert abs(np.polyfit(np.log(steps), np.log(errors), 1)[0] - 1) < 0.15  # without the bridge, ½


def test_the_nearest_side_alone_loses_local_time_in_corners():
    """At a corner each side loses E[r] = ξ √(2/π) of its length."""
    problem, width, horizon = nl.Problem(SQUARE, flux=1, imbalance="keep"), 0.1, 10
    options = {"horizon": [horizon, 2 * horizon], "paths": 4000, "seed": 5}
    for corners, rate in ("mended", 2), ("paper", 2 * (1 - width * np.sqrt(2 / np.pi))):
        run = nl.solve(problem, [0, 0], scheme=nl.Euler(0.01, width, corners), **options)
        assert abs(np.diff(run.value[0])[0] - rate * horizon) < 4 * run.stderr[0, 1] < 0.8
