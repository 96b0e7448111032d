"""Fronts and pulses that a drift carries, and the check of a field whose fit is wrong."""

import numpy as np
import pytest
from cases import assert_agrees
from scipy.special import erfc, erfcx

import neumann_lib as nl
from neumann_lib.solver.fitting.splines import evolution, galerkin
from neumann_lib.solver.planning import local_fit
from neumann_lib.solver.walks.blocks import SOURCE

K, X = 1e-3, np.linspace(0, 1, 1001)
INLET = nl.Dirichlet(lambda x: x[0] == 0, 1)
COLUMN = nl.Problem(nl.Box([0], [1]), conductivity=K, drift=[-1], initial=0, boundary=[INLET])


def front(x, time):
    """Ogata and Banks's solution."""
    ahead, mirrored = (x - time) / np.sqrt(4 * K * time), (x + time) / np.sqrt(4 * K * time)
    return (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(mirrored)) / 2


def pulse(x, time):
    variance = 0.03**2 + 2 * K * time
    return 0.03 / variance**0.5 * np.exp(-((x - 0.25 - time) ** 2) / (2 * variance))


PULSE = nl.Problem(nl.Box([0], [1]), conductivity=K, drift=[-1], initial=lambda x: pulse(x[0], 0))


@pytest.mark.parametrize(("problem", "truth", "time"), [(COLUMN, front, 0.1), (PULSE, pulse, 0.4)])
def test_a_field_follows_the_drift(problem, truth, time):
    u = nl.field(problem, horizon=time, tol=1e-3, seed=1)
    assert np.abs(u(X[:, None]) - truth(X, time)).max() <= u.error <= 1e-3
    assert u.steps < 1e7


def test_a_front_at_several_times_and_the_tracer_that_has_entered():
    times = np.array([0.08, 0.1, 0.12])
    estimate = nl.solve(COLUMN, [0.1], horizon=times, tol=1e-3, seed=1)
    assert_agrees(estimate, front(0.1, times))
    assert estimate.steps < 1e7
    total = nl.integrate(COLUMN, horizon=0.1, tol=2e-4, seed=1)
    assert_agrees(total, 0.1 + K)
    assert total.steps < 1e7


@pytest.fixture
def overconfident(monkeypatch):
    """Refinement claims that there is no error, so that only the walks can find it."""
    monkeypatch.setattr(local_fit, "estimated_error", lambda *_: 1e-9)
    monkeypatch.setattr(local_fit.Roughness, "worst_local_error", 0.0)


@pytest.mark.usefixtures("overconfident")
@pytest.mark.parametrize(("problem", "truth", "time"), [(COLUMN, front, 0.1), (PULSE, pulse, 0.4)])
def test_the_error_covers_a_fit_with_too_few_shapes(problem, truth, time, monkeypatch):
    monkeypatch.setattr(evolution, "MOST_SHAPES", 0)
    with pytest.warns(RuntimeWarning, match="was not reached"):
        u = nl.field(problem, horizon=time, tol=5e-3, budget=2e7, seed=1)
    error = np.abs(u(X[:, None]) - truth(X, time)).max()
    assert 0.02 < error <= u.error < 4 * error


@pytest.mark.usefixtures("overconfident")
def test_the_error_covers_a_fit_that_leaves_no_residual_at_the_horizon(monkeypatch):
    """The fit starts from a state that is 10% too low, and then obeys the equation."""
    data = evolution.regular_data
    monkeypatch.setattr(evolution, "regular_data", lambda *given: 0.9 * data(*given))
    with pytest.warns(RuntimeWarning, match="was not reached"):
        u = nl.field(PULSE, horizon=0.1, tol=5e-3, budget=2e7, seed=1)
    error = np.abs(u(X[:, None]) - pulse(X, 0.1)).max()
    assert 0.05 < error <= u.error < 4 * error


@pytest.mark.usefixtures("overconfident")
def test_the_error_covers_a_steady_fit_whose_residual_keeps_its_sign(monkeypatch):
    """The fit misses a wide source, whose effect far exceeds that of any one cell."""
    data = galerkin.regular_data

    def slightly_wrong(equation, block):
        return data(equation, block) - np.sin(np.pi * block.points[0]) * (block.kind == SOURCE)

    monkeypatch.setattr(galerkin, "regular_data", slightly_wrong)
    twin = nl.Material(nl.Box([0.9], [1]), 1)  # so that the fit is by splines
    rod = nl.Problem(
        nl.Box([0], [1]), 2, conductivity=1, materials=[twin], boundary=[nl.Dirichlet()]
    )
    with pytest.warns(RuntimeWarning, match="was not reached"):
        u = nl.field(rod, tol=5e-3, budget=1e7, seed=1)
    error = np.abs(u(X[:, None]) - X * (1 - X)).max()
    assert 0.02 < error <= u.error < 4 * error
