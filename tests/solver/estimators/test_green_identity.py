"""The flow's estimator gives the flow with any two fits, if the exact e takes the walks' place."""

from dataclasses import replace

import numpy as np
import pytest
from cases import SQUARE, drifting

import neumann_lib as nl
from neumann_lib.solver.calls.arguments import equation_at_horizons
from neumann_lib.solver.estimators.flows import adjoint_record, recorded_flows
from neumann_lib.solver.fitting.splines.cells import Cells
from neumann_lib.solver.planning.goal import Goal
from neumann_lib.solver.planning.local_fit import first_fit
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.runtime.runner import Runner
from neumann_lib.solver.walks.time_scales import TimeScales


def spoil(fit, rng):
    """Make a fit miss every one of its equations by much, but stay smooth in each medium."""
    if fit.powers.shape[1] > 4 ** len(fit.tree.side):  # several shapes, side by side
        fit.powers[:] *= 0.6
        return
    d = len(fit.tree.side)
    for rows in fit.lookup.rows:
        (nodes,), (scale, level, curve) = np.nonzero(rows >= 0), rng.uniform(0.3, 0.7, 3)
        start, side = fit.tree.places(nodes, 0.0)[0], fit.tree.sides(nodes)[:, 0]
        fit.powers[rows[nodes]] *= scale
        added = [level + curve * start**2, 2 * curve * start * side, curve * side**2]
        for power, coefficients in enumerate(added):
            fit.powers[rows[nodes], power * 4 ** (d - 1)] += coefficients


def flows_by_identity(problem, u, horizon=None):
    """For each part: the known term, and the walks' term with u(x, time) − v for their mean."""
    rng, found = np.random.default_rng(0), []
    with Runner(workers=1) as runner:
        equation = equation_at_horizons(equation_of(problem), horizon, runner)
        cells, parts = Cells.over(equation), range(1, len(equation.partition.dirichlet_index))
        v = first_fit(cells)
        spoil(v.shapes if horizon else v, rng)
        record = adjoint_record(equation, parts, cells, runner)
        for flow in recorded_flows(TimeScales(equation), parts, record):
            if flow.adjoint is not None:
                spoil(flow.adjoint.fit, rng)
            flow, rest = replace(flow, control=v), 0.0
            for x, factors, baselines, times in flow.terms(2**16, 5, rng):
                e = u(x, times) - (v.at(times) if horizon else v)(x)
                rest += factors @ (e - baselines)
            found.append((flow.known(0.0, Goal(1, 1e-3), runner, rng)[0].value, rest))
    known, rest = np.array(found).T
    assert np.all(abs(rest) > 0.03 * abs(known))  # so that the test says something of that term
    return known + rest


def test_with_anisotropic_materials_and_a_drift_across_them():
    """u depends on x alone. The flux k₁₁ u′ is 3 exp(−∫ b / k₁₁), with b = 1."""

    def slope(x):
        return np.where(x[0] < 0, 3 * np.exp(-x[0]), np.exp(-x[0] / 3))

    def u(x, time=None):
        return np.where(x[0] < 0, 3 - 3 * np.exp(-x[0]), 3 - 3 * np.exp(-x[0] / 3))

    leaving, end = 3 * np.exp(-1 / 3), 3 - 3 * np.exp(-1 / 3)
    held = nl.Dirichlet(lambda x: x[0] < -0.999, 3 - 3 * np.e)
    air = nl.Convection(lambda x: x[0] > 0.999, h=2, ambient=end + leaving / 2)
    problem = nl.Problem(
        SQUARE,
        flux=lambda x, n: n[1] * np.where(x[0] < 0, 0.5, -1) * slope(x),
        drift=[1, 0],
        conductivity=[[1, 0.5], [0.5, 2]],
        materials=[nl.Material(nl.Box([0, -1], [1, 1]), [[3, -1], [-1, 2]])],
        boundary=[held, air],
    )
    assert flows_by_identity(problem, u) == pytest.approx([-6 * np.e, 2 * leaving], rel=2e-3)


@pytest.mark.parametrize("name", ["conductivity", "diffusion"])
def test_with_coefficients_that_vary(name):
    problem, _, u, truth = drifting(name)
    assert flows_by_identity(problem, lambda x, time: u(x)) == pytest.approx(truth, rel=2e-3)


def test_with_an_initial_state_and_two_capacities():
    """k and the capacity are both four times as large on the right, so that the mode is a sine."""
    wave = np.arctan(0.5)

    def u(x, time=0.0):
        right = np.tan(wave) * np.cos(wave * (1 - x[0]))
        return np.where(x[0] < 0, np.sin(wave * (1 + x[0])), right) * np.exp(-4 * wave**2 * time)

    held, metal = nl.Dirichlet(lambda x: x[0] < 0), nl.Material(nl.Box([0], [1]), 4, capacity=4)
    rod = nl.Problem(
        nl.Box([-1], [1]), conductivity=1, materials=[metal], boundary=[held], initial=u
    )
    truth = -wave * np.exp(-(wave**2) * 2)
    assert flows_by_identity(rod, u, np.array([2.0])) == pytest.approx([truth], rel=2e-3)
