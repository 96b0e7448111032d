"""Coefficients that vary strongly: local steps, their table, and walls at which they vanish."""

import numpy as np
import pytest
from cases import assert_agrees
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

import neumann_lib as nl
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.walks.time_scales import TimeScales

SQUARE = nl.Box([0, 0], [1, 1])


def end(at, value=0):
    return nl.Dirichlet(lambda x: x[0] == at, value)


def running(values, x):
    return cumulative_trapezoid(values, x, initial=0)


def double_well(depth):
    """The mean time to go from one well to the other, and its value at the first."""
    x = np.linspace(-2, 1, 200_001)
    density = np.exp(-depth * (x**2 - 1) ** 2)
    rise = running(running(density, x) / density, x)
    terms = {"conductivity": 1, "drift": lambda x: -4 * depth * x * (x**2 - 1)}
    return nl.Problem(nl.Box([-2], [1]), 1, boundary=[end(1)], **terms), rise[-1] - np.interp(
        -1, x, rise
    )


def test_the_time_to_cross_a_barrier_takes_few_steps():
    problem, truth = double_well(6)
    estimate = nl.solve(problem, [-1], tol=0.1, seed=1)
    assert_agrees(estimate, truth)
    assert estimate.stderr[0] <= 0.1 and estimate.steps < 2e7  # one step for all would need 2e8


def test_a_call_with_no_tol_fits_even_if_its_pilots_are_long():
    problem, truth = double_well(9)
    estimate = nl.solve(problem, [-1], seed=1)
    assert_agrees(estimate, truth)
    assert estimate.stderr[0] < 1e-3 * truth


def test_walks_alone_find_the_time_to_cross_a_barrier():
    """With no fit, the answer rests wholly on the table and on the local steps."""
    problem, truth = double_well(2)
    assert_agrees(nl.solve(problem, [-1], tol=0.01 * truth, control=False, seed=1), truth)


def test_walks_alone_cross_a_thin_smooth_barrier_in_the_plane():
    def k(x):
        return np.exp(-3 * np.exp(-(((x[0] - 0.47) / 0.03) ** 2)))

    x = np.linspace(0, 1, 100_001)
    resistance = running(1 / k(x[None]), x)
    problem = nl.Problem(SQUARE, conductivity=k, boundary=[end(0), end(1, 1)])
    estimate = nl.solve(problem, [0.35, 0.5], paths=8000, control=False, seed=1)
    assert_agrees(estimate, np.interp(0.35, x, resistance) / resistance[-1])  # 0.21, and not 0.35


def test_the_flow_through_an_exponential_conductor():
    hot = end(0, 1)
    problem = nl.Problem(SQUARE, conductivity=lambda x: np.exp(5 * x[0]), boundary=[hot, end(1)])
    flow = nl.flow(problem, hot, tol=0.005, seed=1)
    assert_agrees(flow, 5 / (1 - np.exp(-5)))
    assert flow.steps < 3e6


def test_a_pure_neumann_problem_with_two_wells():
    x = np.linspace(-1.6, 1.6, 200_001)
    density = np.exp(-3 * (x**2 - 1) ** 2)
    u = -running(running(x * density, x) / density, x)
    u -= trapezoid(u * density, x) / trapezoid(density, x)
    problem = nl.Problem(
        nl.Box([-1.6], [1.6]), lambda x: x[0], conductivity=1, drift=lambda x: -12 * x * (x**2 - 1)
    )
    assert_agrees(nl.solve(problem, [1], tol=1e-3, seed=1), np.interp(1, x, u))


def test_coefficients_that_are_too_rough_for_a_table_are_left_to_python():
    problem = nl.Problem(SQUARE, 1, drift=lambda x: 50 * np.sin(2000 * x), dirichlet=nl.Dirichlet())
    assert TimeScales(equation_of(problem)).coefficients[1] is None


def test_a_quenched_cylinder_in_its_plane_of_revolution():
    """The conductivity, the capacity and h carry a factor r, and the Biot number is 1."""
    air = nl.Convection(lambda x: x[0] == 1, h=1)
    weighted = {"conductivity": lambda x: x[0], "capacity": lambda x: x[0]}
    problem = nl.Problem(SQUARE, initial=1, boundary=[air], **weighted)
    brackets = zip([0, *jn_zeros(1, 5)], jn_zeros(0, 6), strict=True)
    z = np.array([brentq(lambda z: z * j1(z) - j0(z), *ends) for ends in brackets])
    terms = 2 / (z**2 + 1) / j0(z) * np.exp(-0.3 * z**2)
    estimate = nl.solve(problem, [[0, 0.5], [1, 0.5]], horizon=0.3, tol=2e-3, seed=1)
    assert_agrees(estimate, [terms.sum(), terms @ j0(z)])


def test_walks_alone_leave_the_centre_of_a_sphere():
    problem = nl.Problem(
        nl.Box([0], [1]),
        lambda x: 6 * x[0] ** 2,
        conductivity=lambda x: x[0] ** 2,
        boundary=[end(1)],
    )
    assert_agrees(nl.solve(problem, [[0], [0.5]], tol=0.01, control=False, seed=1), [1, 0.75])


@pytest.mark.parametrize(
    "part", [end(0), nl.Flux(value=1), nl.Convection(h=1)], ids=["held", "heated", "cooled"]
)
def test_a_wall_that_does_not_conduct_must_be_insulated(part):
    with pytest.raises(ValueError, match=r"conductivity is zero at \(0, .*insulated"):
        nl.Problem(SQUARE, conductivity=lambda x: x[0], boundary=[part])


def test_a_jump_is_still_refused_beside_a_wall_that_does_not_conduct():
    with pytest.raises(ValueError, match=r"conductivity jumps at \(0.(3|29999)"):
        nl.Problem(SQUARE, conductivity=lambda x: x[0] * (1 + (x[0] > 0.3)))


def test_no_message_blames_a_drift_that_the_user_did_not_give():
    problem = nl.Problem(SQUARE, 1, conductivity=lambda x: np.exp(12 * x[0]), boundary=[end(0)])
    with pytest.raises(RuntimeError, match="coefficients differ") as error:
        nl.solve(problem, [0.5, 0.5], budget=1e4)
    assert "drift" not in str(error.value)
