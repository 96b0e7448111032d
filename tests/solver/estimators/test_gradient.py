"""Gradients with error bars, against closed forms."""

import numpy as np
import pytest
from cases import SQUARE, manufactured

import neumann_lib as nl
from yardsticks import problems

K = np.array([1, -0.5])
TERMS = {
    "pure": {},
    "mixed": {"where": lambda x: x[0] < -0.999},
    "damped": {"r": 2.0, "c": 0.5},
    "tensor": {"a": np.array([[2, 0.7], [0.7, 1]]), "b": K, "where": lambda x: x[0] < -0.999},
}


def assert_slopes(estimate, truth):
    """Within four standard errors, which are small enough to expose a sign or a factor of 2."""
    assert np.all(np.abs(estimate.gradient - truth) <= 4 * estimate.gradient_stderr), estimate
    assert 8 * estimate.gradient_stderr.max() < np.abs(truth).max() / 2


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.filterwarnings("error")
def test_inside_and_next_to_walls(name):
    problem, u = manufactured(SQUARE, K, **TERMS[name])
    points = np.array([[0, 0], [-0.9999, 0.3], [0.999, 0.999]])
    estimate = nl.solve(problem, points, tol=1e-3, gradient=True, seed=1)
    assert_slopes(estimate, np.outer(u(points.T), K))
    assert estimate.gradient_stderr.max() <= 1e-3 / 2


@pytest.mark.parametrize("name", TERMS)
def test_by_walks_alone(name):
    problem, u = manufactured(SQUARE, K, **TERMS[name])
    estimate = nl.solve(problem, [0.5, -0.5], tol=0.2, gradient=True, control=False, seed=2)
    assert_slopes(estimate, u(np.array([0.5, -0.5])) * K)


@pytest.mark.parametrize("options", [{"tol": 2e-3}, {"tol": 0.05, "control": False}], ids=str)
def test_where_the_source_jumps(options):
    problem = nl.Problem(SQUARE, lambda x: np.sign(x[0]), conductivity=1)
    estimate = nl.solve(problem, [[0, 0], [0.01, 0.5]], gradient=True, seed=3, **options)
    assert_slopes(estimate, np.array([[1, 0], [0.99, 0]]))


def test_on_both_sides_of_an_interface():
    problem = problems.layered_wall(2, 10).problem
    estimate = nl.solve(problem, [[0.499, 0.5], [0.501, 0.5]], tol=1e-3, gradient=True, seed=4)
    assert_slopes(estimate, np.array([[0.501, 0], [0.0499, 0]]))


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"tol": 0.05, "control": False}], ids=str)
def test_at_two_times(options):
    problem = nl.Problem(nl.Box([0], [1]), conductivity=1, initial=lambda x: np.cos(np.pi * x[0]))
    times = np.array([0.01, 0.1])
    estimate = nl.solve(problem, [0.2], horizon=times, gradient=True, seed=5, **options)
    assert estimate.gradient.shape == (1, 2, 1)
    assert_slopes(estimate, -np.pi * np.sin(0.2 * np.pi) * np.exp(-(np.pi**2) * times)[:, None])


def test_the_error_bars_cover_the_truth():
    """Of 120 components, a true coverage of 95% gives fewer than 106 once in 1,000 runs."""
    problem = nl.Problem(SQUARE, lambda x: np.sign(x[0]), conductivity=1)
    points, truth = [[0, 0], [0.5, 0.999], [-0.999, 0]], [[1, 0], [0.5, 0], [0.001, 0]]
    runs = [nl.solve(problem, points, tol=0.02, gradient=True, seed=seed) for seed in range(20)]
    scores = np.array([(run.gradient - truth) / run.gradient_stderr for run in runs])
    assert np.sum(np.abs(scores) <= 2) >= 106
    assert np.sqrt(np.mean(scores**2)) > 1 / 3  # nor are they over three times too wide
