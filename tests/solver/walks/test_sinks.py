"""Weak sinks: walks stay short, and right, as the Biot number or the absorption falls."""

from functools import partial

import numpy as np
import pytest
from cases import SQUARE, manufactured

import neumann_lib as nl
from neumann_lib.solver.fitting.splines.cells import Cells
from neumann_lib.solver.planning.goal import Goal
from neumann_lib.solver.planning.local_fit import first_fit
from neumann_lib.solver.planning.planner import Planner, shifted_to_balance
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.runtime.runner import Runner
from neumann_lib.solver.walks.sinks import sink_lattice, sink_points


def slab(h):
    """−u″ = 2x on the unit interval, cooled at both ends; and the solution."""
    slope, at_zero = np.linalg.solve([[-1, h], [1 + h, h]], [0, 1 + h / 3])
    problem = nl.Problem(nl.Box([0], [1]), lambda x: 2 * x[0], conductivity=1, robin=h)
    return problem, np.polynomial.Polynomial([at_zero, slope, 0, -1 / 3])


@pytest.fixture
def no_fit(monkeypatch):
    """Leaves all but the level to the walks, as a fit would solve these problems by itself."""
    monkeypatch.setattr(Planner, "choose_control", lambda self: None)


@pytest.mark.usefixtures("no_fit")
@pytest.mark.parametrize("h", [0.9, 1e-2, 1e-6])
def test_walks_alone_are_right_and_short_at_any_biot_number(h):
    """The solution varies by 0.13, so the tolerance tests the pairs and not just the level."""
    problem, u = slab(h)
    x = np.array([0.1, 0.9])
    estimate = nl.solve(problem, x, tol=2e-3, seed=1)
    assert np.all(np.abs(estimate.value - u(x)) < 4 * estimate.stderr)
    assert estimate.stderr.max() <= 2e-3 and estimate.steps < 2e7


@pytest.mark.usefixtures("no_fit")
def test_gradients():
    problem, u = slab(1e-5)
    estimate = nl.solve(problem, [0.1], tol=0.01, gradient=True, seed=2)
    assert (
        abs(estimate.gradient.item() - u.deriv()(0.1)) < 4 * estimate.gradient_stderr.item() < 0.05
    )


def test_integrals_and_fields():
    problem, u = slab(1e-5)
    integral = nl.integrate(problem, tol=1e-3, seed=2)
    assert abs(integral.value - u.integ()(1)) < 4 * integral.stderr <= 4e-3
    field = nl.field(problem, tol=1e-3, seed=2)
    assert abs(field([0.1])[0] - u(0.1)) <= field.error <= 1e-3


@pytest.mark.usefixtures("no_fit")
@pytest.mark.parametrize("terms", [{"c": lambda x: 0.05 * (1 + x[0]) ** 2}, {"c": 0.02, "r": 0.03}])
def test_uneven_sinks_in_the_plane(terms):
    problem, u = manufactured(SQUARE, [0.8, 0.5], **terms)
    assert sink_lattice(equation_of(problem), 0)
    estimate = nl.solve(problem, [[-1, 0], [0.5, 0.5]], tol=0.02, seed=3)
    assert np.all(np.abs(estimate.value - u(estimate.points.T)) < 4 * estimate.stderr)
    assert estimate.stderr.max() <= 0.02


def test_a_point_source_in_a_coated_ball():
    """The rise across each shell is that of a resistance; all the heat leaves by the surface."""
    core, h = nl.Material(nl.Ball([0, 0, 0], 0.5), 3), 1e-4
    ball, source = nl.Ball([0, 0, 0], 1), nl.PointSource([0, 0, 0], 4 * np.pi)
    problem = nl.Problem(ball, source, conductivity=1, materials=[core], robin=h)
    estimate = nl.solve(problem, [0.25, 0, 0], tol=0.02, seed=4)
    assert abs(estimate.value[0] - (1 / h + 1 + 2 / 3)) < 4 * estimate.stderr[0] <= 0.08


def test_partners_have_the_law_of_the_sinks():
    """The absorption x takes half a unit, and each end of the interval a quarter."""
    problem = nl.Problem(nl.Box([0], [1]), absorption=lambda x: x[0], robin=0.25)
    x = sink_points(equation_of(problem), 4096, 40_000, np.random.default_rng(5))[0]
    counts = np.histogram(x, [0, 1e-9, 0.5, 1 - 1e-9, 1])[0]
    expected = 40_000 * np.array([1 / 4, 1 / 8, 3 / 8, 1 / 4])
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))


@pytest.mark.parametrize(
    "terms", [{"robin": 1}, {"robin": 1e-3, "drift": [1, 0]}, {"robin": 1e-3, "initial": 0}]
)
def test_strong_sinks_a_drift_and_an_initial_state_leave_walks_single(terms):
    assert sink_lattice(equation_of(nl.Problem(SQUARE, **terms)), 0) == 0


def test_without_a_control_variate_walks_are_single_and_long():
    """Notebook 7 measures the price of penalisation in this way."""
    steps = [
        nl.solve(slab(h)[0], [0.5], paths=500, control=False, seed=6).steps for h in (0.1, 0.01)
    ]
    assert steps[1] > 5 * steps[0]


def heated_disc():
    """The heat balance gives its mean: a source of π · 0.3² against an absorption of 1e-3."""
    heater = lambda x: 1.0 * ((x[0] - 0.45) ** 2 + (x[1] - 0.4) ** 2 < 0.09)  # noqa: E731
    return nl.Problem(nl.Box([0, 0], [1, 1]), heater, conductivity=1, absorption=1e-3)


def test_a_levelled_spline_knows_its_new_mean():
    """`integrate` reads it."""
    equation = equation_of(heated_disc())
    fit = first_fit(Cells.over(equation))
    with Runner(seed=1, workers=1) as runner:
        control, error = shifted_to_balance(equation, fit, 4096, Goal(1, 0.01), runner, "u")
    assert control.mean == pytest.approx(90 * np.pi, abs=4 * error)
    assert control.mean - fit.mean == pytest.approx(
        (control(fit.tree.lower[:, None]) - fit(fit.tree.lower[:, None]))[0]
    )
    assert control.mean != fit.mean


def test_a_larger_budget_finds_the_level_afresh(tmp_path):
    call = partial(nl.integrate, heated_disc(), tol=0.015, seed=1, checkpoint=tmp_path / "c")
    with pytest.warns(RuntimeWarning, match="Raise budget"):
        call(budget=2e6)
    integral = call(budget=1e9)
    assert abs(integral.value - 90 * np.pi) <= 4 * integral.stderr <= 0.06


def test_the_budget_is_not_blamed_once_the_largest_lattice_is_reached():
    with pytest.warns(RuntimeWarning, match="More work would not help"):
        nl.solve(heated_disc(), [0.5, 0.5], tol=1e-3, seed=1)
