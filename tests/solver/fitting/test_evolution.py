"""The heat equation from an initial state, against series."""

import warnings

import numpy as np
import pytest
from cases import assert_agrees
from scipy.special import exp1

import neumann_lib as nl
from yardsticks import problems
from yardsticks.problems import SQUARE

ROD = nl.Box([0], [1])
COOLING = nl.Problem(ROD, conductivity=1, initial=lambda x: np.cos(np.pi * x[0]))


@pytest.mark.parametrize("options", [{}, {"control": False}, {"scheme": nl.Euler(1e-3)}], ids=str)
def test_a_cooling_rod_at_times_in_any_order(options):
    times, x = np.array([0.1, 0.01, 0.05]), np.array([0.2, 1])
    estimate = nl.solve(COOLING, x, horizon=times, tol=4e-3, seed=1, **options)
    assert_agrees(estimate, np.outer(np.cos(np.pi * x), np.exp(-(np.pi**2) * times)))


@pytest.mark.parametrize("initial", [0, None])
def test_a_rod_heated_at_one_end_needs_no_balance(initial):
    times, n = np.array([0.02, 0.3, 20]), np.pi * np.arange(1, 400)[:, None]
    modes = (2 * np.cos(0.1 * n) / n**2 * np.exp(-(n**2) * times)).sum(axis=0)
    options = {"imbalance": "keep"} if initial is None else {"initial": initial}
    problem = nl.Problem(ROD, flux=lambda x, n: x[0] < 0.5, conductivity=1, **options)
    estimate = nl.solve(problem, [0.1], horizon=times, tol=1e-3, seed=2)
    assert_agrees(estimate, times + 0.81 / 2 - 1 / 6 - modes)


def test_walks_alone_on_a_quenched_ball():
    case = problems.quenched_ball(0.01, 0.8)
    assert_agrees(case.solve(control=False, seed=3), case.truth)


@pytest.mark.parametrize("control", [True, False])
def test_a_mode_with_absorption_and_robin_walls(control):
    m, c = 1.3, 0.7
    problem = nl.Problem(
        nl.Box([-1], [1]),
        conductivity=1,
        absorption=c,
        robin=m * np.tan(m),
        initial=lambda x: np.cos(m * x[0]),
    )
    estimate = nl.solve(problem, [0.7], horizon=0.4, tol=2e-3, control=control, seed=4)
    assert_agrees(estimate, np.cos(0.7 * m) * np.exp(-0.4 * (m * m + c)))


def test_a_point_source_switched_on():
    """By images. No heat is lost, so the integral is the time."""
    problem = nl.Problem(SQUARE, nl.PointSource([0.3, 0.3]), conductivity=1, initial=0)
    images = np.add.outer([0.3, -0.3], 2 * np.arange(-3, 4)).ravel()
    truth = exp1(np.add.outer((images - 0.4) ** 2, (images - 0.2) ** 2) / 0.2).sum() / (4 * np.pi)
    assert_agrees(nl.solve(problem, [0.4, 0.2], horizon=0.05, tol=1e-3, seed=5), truth)
    assert_agrees(nl.integrate(problem, horizon=0.05, tol=3e-4, seed=5), 0.05)
    u = nl.field(problem, horizon=0.05, tol=5e-3, seed=5)
    assert abs(u([0.4, 0.2])[0] - truth) <= u.error <= 5e-3


def test_a_narrow_initial_state_is_found():
    problem = nl.Problem(
        SQUARE, conductivity=1, initial=lambda x: problems.bump(x, (0.4, 0.5), 2e-3)
    )
    truth = problems.bump(np.array([0.5, 0.5]), (0.4, 0.5), np.sqrt(4e-6 + 0.01))
    assert_agrees(nl.solve(problem, [0.5, 0.5], horizon=0.005, tol=0.3, seed=6), truth)


def test_the_integral_sees_a_hot_spot_that_has_yet_to_spread():
    problem = nl.Problem(
        problems.SQUARE, conductivity=1, initial=lambda x: problems.bump(x, (0.4, 0.4), 0.0015)
    )
    for seed in range(4):
        assert_agrees(nl.integrate(problem, horizon=1e-7, tol=0.02, seed=seed), 1)


def test_a_constant_source_that_is_all_subtracted_gives_no_warning():
    problem = nl.Problem(nl.Box([0], [1]), 1, initial=2, imbalance="subtract")
    with warnings.catch_warnings(action="error"):
        assert_agrees(nl.solve(problem, [0.3], horizon=1, tol=1e-3, seed=1), 2, 1e-12)
