"""Heat capacity, and sources that belong to materials."""

import numpy as np
import pytest
from cases import SQUARE, assert_agrees
from scipy.special import erf

import neumann_lib as nl

ROD = nl.Box([-1], [1])


def hand_on_steel():
    """Two bodies in contact meet at the mean of their temperatures, weighted by √(k ρc)."""
    steel = nl.Material(nl.Box([0], [1]), conductivity=4, capacity=9e3)
    return nl.Problem(
        ROD, conductivity=1, capacity=1e3, materials=[steel], initial=lambda x: 7.0 * (x[0] < 0)
    )


@pytest.mark.parametrize(("control", "tol"), [(True, 0.02), (False, 0.15)])
def test_the_contact_temperature(control, tol):
    x = np.array([-0.1, 0, 0.05])
    truth = 1 - np.where(x < 0, 6 * erf(x / 0.2), erf(x / (0.2 * 2 / 3)))
    result = nl.solve(hand_on_steel(), x[:, None], horizon=10, tol=tol, control=control, seed=1)
    assert_agrees(result, truth)


def test_its_gradient():
    result = nl.solve(
        hand_on_steel(), [-0.1], horizon=10, paths=80_000, gradient=True, control=False, seed=2
    )
    truth = -6 * 2 / np.sqrt(np.pi) / 0.2 * np.exp(-0.25)
    assert abs(result.gradient.item() - truth) < 4 * result.gradient_stderr.item() < 12


def test_a_capacity_that_is_a_function():
    """With C = 3 (2 + x) and f = 2 + x, all of the rod warms at the rate 1/3."""
    problem = nl.Problem(
        ROD, lambda x: 2 + x[0], conductivity=1, capacity=lambda x: 6 + 3 * x[0], initial=1
    )
    for control in True, False:
        result = nl.solve(problem, [[-1], [1]], horizon=[1.5, 6], tol=0.01, control=control, seed=3)
        assert_agrees(result, np.array([1.5, 3]), slack=1e-9)
    assert nl.field(problem, horizon=6, tol=0.01, seed=3)([0.3]) == pytest.approx(3, abs=0.01)


def test_a_heated_film_that_no_search_would_find():
    film = nl.Material(nl.Box([0.3, -1], [0.30001, 1]), 1, source=2e5)
    problem = nl.Problem(
        SQUARE, conductivity=1, materials=[film], dirichlet=nl.Dirichlet(lambda x: x[0] < -0.999)
    )
    assert_agrees(nl.solve(problem, [1, 0], tol=0.01, seed=4), 2 * 1.3, slack=2e-5)


def test_a_small_die_in_metal_in_air():
    die = nl.Material(nl.Ball([0, 0], 1e-3), 100, source=1e6)
    air = nl.Convection(h=1e-3, ambient=20)
    problem = nl.Problem(nl.Ball([0, 0], 1), conductivity=100, materials=[die], boundary=[air])
    result = nl.solve(problem, [1, 0], tol=0.05, seed=5)
    assert abs(result.value[0] - 520) < 4 * result.stderr[0] <= 0.2


def test_bad_capacities_are_refused():
    with pytest.raises(ValueError, match="capacity is -1 .* must be positive"):
        nl.Problem(ROD, capacity=-1)
    with pytest.raises(ValueError, match="capacity of material 1 is 0"):
        nl.Problem(ROD, conductivity=1, materials=[nl.Material(ROD, 2, capacity=0)])
    with pytest.raises(ValueError, match="take no account of a capacity"):
        nl.solve(nl.Problem(ROD, capacity=2, initial=1), [0], horizon=1, scheme=nl.Euler(0.01))
