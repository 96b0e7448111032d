"""At a flat wall one step of any length has the exact law, so a long one shows its details.

Each test takes a single step of length 1, from 0.5 off the wall x = 0. The other walls are too far.
"""

import numpy as np
import pytest
from cases import assert_agrees
from scipy.integrate import quad
from scipy.special import erf, erfc
from scipy.stats import norm

import neumann_lib as nl

pytestmark = pytest.mark.usefixtures("by_either")

ROOM, GAP = nl.Box([0, -20], [40, 20]), 0.5
FULL = np.array([[1.0, 0.8], [0.8, 2.0]])


def one_step(domain=ROOM, start=(GAP, 0), **terms):
    problem = nl.Problem(domain, imbalance="keep", **terms)
    return nl.solve(problem, start, scheme=nl.Euler(1), horizon=1, paths=200_000, seed=1)


def held(value):
    return nl.Dirichlet(lambda x: x[0] == 0, value)


def local_time_rate(t):
    """The density of the reflected motion at the wall."""
    return 2 * norm.pdf(GAP, scale=np.sqrt(t))


def exit_rate(t):
    """Lévy's density of the first passage."""
    return GAP / t * norm.pdf(GAP, scale=np.sqrt(t))


def test_when_and_where_the_wall_pushes():
    """At the time t, y² has the mean t."""
    truth = quad(lambda t: t * local_time_rate(t), 0, 1)[0]
    assert_agrees(one_step(flux=lambda x, n: x[1] ** 2), truth)


def test_when_and_where_a_walk_leaves():
    truth = quad(lambda t: t * exit_rate(t), 0, 1)[0]
    assert_agrees(one_step(dirichlet=held(lambda x: x[1] ** 2)), truth)


def test_pushes_under_a_full_diffusion_matrix():
    """y − 0.8 x is a martingale that is independent of x, so y has the mean −0.4 at the wall."""
    truth = -0.8 * GAP * quad(local_time_rate, 0, 1)[0]
    assert_agrees(one_step(flux=lambda x, n: x[1], diffusion=FULL), truth)


@pytest.mark.parametrize(("value", "mean"), [(1, 1), (lambda x: x[1], -0.8 * GAP)], ids=["1", "y"])
def test_exits_under_a_full_diffusion_matrix(value, mean):
    estimate = one_step(dirichlet=held(value), diffusion=FULL)
    assert_agrees(estimate, mean * erfc(GAP / np.sqrt(2)))


def test_in_a_corner_only_the_pushes_before_the_exit_count():
    """Here y = 0 is a wall too. The two coordinates are independent."""
    truth = quad(lambda t: local_time_rate(t) * erf(GAP / np.sqrt(2 * t)), 0, 1)[0]
    assert_agrees(one_step(nl.Box([0, 0], [40, 40]), (GAP, GAP), flux=1, dirichlet=held(0)), truth)
