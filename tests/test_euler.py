"""The Euler scheme against series, and its measured order."""

import numba
import numpy as np
import pytest
from cases import SQUARE, assert_agrees, manufactured

import neumann_lib as nl
from neumann_lib.paper import section5_long_runs as fused
from support import examples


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


@pytest.mark.parametrize(
    "source",
    [examples.bump_source, numba.njit(examples.bump_source), lambda x: np.sum(x**4, axis=0) - 0.4],
)
def test_the_short_cuts_walk_the_same_paths(source, monkeypatch):
    def run(flux):
        problem = nl.Problem(SQUARE, source, flux)
        return nl.solve(problem, [1, 0], scheme=nl.Euler(0.01), horizon=[1, 3], paths=700, seed=6)

    folded = run(0)
    monkeypatch.setattr(fused, "WORTH_COMPILING", 0)
    monkeypatch.setattr(fused.Walks, "blocks", None)  # so only the fused loop can answer
    np.testing.assert_allclose(run(0).value, folded.value, rtol=1e-9)


def test_folding_is_the_general_scheme():
    problem = examples.bump()
    options = {"horizon": 3, "paths": 700, "seed": 6}
    folded = nl.solve(problem, [1, 0], scheme=nl.Euler(0.01), **options)
    problem = nl.Problem(SQUARE, examples.bump_source, lambda x, n: 0 * x[0])
    general = nl.solve(problem, [1, 0], scheme=nl.Euler(0.01, 0.01), **options)
    np.testing.assert_allclose(general.value, folded.value, rtol=1e-9)


def test_offset_recovers_a_known_constant():
    problem, u = manufactured(SQUARE, [1, 1])
    found = nl.offset(problem, u, tol=1e-4, seed=7)
    assert len(found.errors) == 9
    assert abs(found.a_bar + np.sinh(1) ** 2) < 4e-4
    assert found.rho < 4e-4
    assert found.misfit(nl.solve(problem, [0.4, 0.4], tol=1e-4, seed=8))[0] < 8e-4


def test_a_trace_adds_up_to_its_path():
    """Tanaka: x + W = X + ½ V, so from 0 on a half-line, X − V/2 is a martingale."""
    problem = nl.Problem(nl.Box([0], [20]))
    paths = [nl.trace(problem, [0], scheme=nl.Euler(0.01), horizon=1, seed=s) for s in range(300)]
    pushes = np.array([path.local_time[-1] / 2 for path in paths])
    assert abs(pushes.mean() - np.sqrt(2 * 0.99 / np.pi)) < 4 * pushes.std() / np.sqrt(300) < 0.2
    np.testing.assert_allclose(paths[0].times, np.arange(100) * 0.01, atol=1e-12)


@pytest.mark.parametrize(
    "ending",
    [{"imbalance": "keep"}, {"absorption": 2}, {"dirichlet": nl.Dirichlet(lambda x: x[0] > 0.99)}],
    ids=["horizon", "absorption", "exit"],
)
def test_a_compiled_drift_gives_the_same_paths_without_being_called(ending):
    calls = []

    def polynomial(x):
        calls.append(1)
        return 0.3 * x[1] - x[0] * x[0] / 3, 0.5

    def opaque(x):
        return polynomial(np.asarray(x, float))

    values, counts = [], []
    for drift in polynomial, opaque:
        problem = nl.Problem(nl.Box([-1, -1], [1, 1]), lambda x: x[0], drift=drift, **ending)
        calls.clear()
        values.append(
            nl.solve(problem, [0, 0], scheme=nl.Euler(0.002), horizon=3, paths=500, seed=1).value
        )
        counts.append(len(calls))
    rounding = 1e-12 if "imbalance" in ending else 0  # a walk that never ends is folded
    assert abs(values[0] - values[1]) <= rounding
    assert counts[0] < 20 and counts[1] > 1000


@pytest.mark.parametrize("drift", [[0.5], lambda x: [0.5 + 0 * x[0]]], ids=["constant", "compiled"])
def test_the_short_cuts_of_a_long_run_in_a_box_keep_its_drift(drift):
    problem = nl.Problem(nl.Box([-1], [1]), lambda x: x[0], drift=drift, imbalance="keep")
    late = nl.solve(problem, [0], scheme=nl.Euler(0.002), horizon=[5, 15], paths=4000, seed=1)
    mean_position = 1 / np.tanh(1) - 1  # under the invariant density, which is proportional to eˣ
    assert abs(np.diff(late.value[0])[0] - 10 * mean_position) < 4 * late.stderr[0, 1] < 0.2
