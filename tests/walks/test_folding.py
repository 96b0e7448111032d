"""The fast variants of the Euler step walk the same paths as the step itself."""

import numba
import numpy as np
import pytest
from cases import SQUARE

import neumann_lib as nl
from neumann_lib import examples
from neumann_lib.paper import section3_euler
from neumann_lib.paper import section5_long_runs as fused


@pytest.mark.parametrize(
    "source",
    [
        examples.bump().source,
        numba.njit(examples.bump().source),
        lambda x: np.sum(x**4, axis=0) - 0.4,
    ],
)
def test_the_short_cuts_walk_the_same_paths(source, monkeypatch):
    def run(flux):
        problem = nl.Problem(SQUARE, source, flux)
        return nl.solve(problem, [1, 0], scheme=nl.Euler(0.01), horizon=[1, 3], paths=700, seed=6)

    folded = run(0)
    monkeypatch.setattr(fused, "WORTH_COMPILING", 0)
    monkeypatch.setattr(fused.Walks, "blocks", None)  # so only the fused loop can answer
    np.testing.assert_allclose(run(0).value, folded.value, rtol=1e-9)


@pytest.mark.parametrize(
    "problem", [examples.pure(1), examples.convection()], ids=["pure", "drift"]
)
def test_folding_is_the_general_scheme(problem, monkeypatch):
    def run_with(name, stand_in):
        with monkeypatch.context() as patched:
            patched.setattr(section3_euler, name, stand_in)
            scheme = nl.Euler(0.01, 0.02)
            return nl.solve(problem, [1, 0], scheme=scheme, horizon=[1, 3], paths=700, seed=6).value

    folded, general = run_with("euler_steps", None), run_with("can_fold", lambda *_: False)
    np.testing.assert_allclose(general, folded, rtol=1e-9)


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
